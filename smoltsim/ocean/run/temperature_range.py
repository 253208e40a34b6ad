"""The range of temperature around the release, noted as the ocean goes by, so that nothing is read twice."""

import math

import numpy as np
from numpy.typing import NDArray

from ibm.habitat import Fields, top_level
from smoltsim.ocean.inputs.plan import Plan, near_release


class TemperatureRange:
    """The least and the greatest of the daily means over the sea near the release, while the cohort is at sea."""

    def __init__(self, plan: Plan, year: int) -> None:
        season = plan.seasons[year]
        self._near, self._first_day = near_release(plan.ocean, season), season.cohort_days[0]
        self.coldest_c, self.warmest_c = math.inf, -math.inf

    def note(self, block: tuple[NDArray[np.int32], Fields]) -> tuple[NDArray[np.int32], Fields]:
        """Take note of a block of days, counted from the run's first, and pass it on."""
        days, fields = block
        near_c = np.asarray(top_level(fields).temperature_c)[:, self._near]
        means_c = near_c.mean(axis=1, dtype=float)[days >= self._first_day]
        self.coldest_c = float(means_c.min(initial=self.coldest_c))
        self.warmest_c = float(means_c.max(initial=self.warmest_c))
        return block
