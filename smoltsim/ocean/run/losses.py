"""A cohort's losses in one scenario: its exposures, with alpha and background mortality applied."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from forcing.grid import Floats
from ibm.scenarios import Scenario, hazard, predation_mortality
from ibm.summaries import Cohort
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.ocean.run.alphas import Alphas


def background_hazard(plan: Plan, cohort: Cohort) -> Floats:
    """(batch, 1), with each batch's worth at entry as part of it."""
    return (plan.study.mortality.background_per_day * cohort.days_at_sea - np.log(cohort.share))[:, None]


@dataclass(frozen=True, eq=False)
class Losses:
    plan: Plan
    alphas: Alphas
    year: int
    scenario: Scenario
    cohort: Cohort

    def hazard(self, exposures: Any) -> Floats:
        return hazard(exposures, self.scenario, self.alphas.weights(self.plan, self.scenario, self.year))

    @cached_property
    def survival_by_batch(self) -> Floats:
        return np.exp(-self._at_end - background_hazard(self.plan, self.cohort)).mean(axis=1) / self.cohort.share

    def of(self, batches: Any = slice(None)) -> dict[str, float]:
        """The annual outputs for some of the cohort's batches."""
        cohort, season = self.cohort, self.plan.seasons[self.year]
        if not (share := cohort.share[batches]).size:
            return dict.fromkeys(self.of(), np.nan)
        at_end, at_day90 = self._at_end[batches], self.hazard(cohort.exposures_day90)[batches]
        background, at_entry = background_hazard(self.plan, cohort)[batches], -np.log(share)[:, None]
        survival = np.average(self.survival_by_batch[batches], weights=share)
        return {
            "survival": survival,
            "predation_mortality": predation_mortality(at_end, np.broadcast_to(background, at_end.shape)),
            "predation_mortality_90d": predation_mortality(at_day90, np.broadcast_to(at_entry, at_end.shape)),
            "length_day90_mm": np.average(cohort.lengths_day90_mm[batches], weights=share),
            "length_end_mm": np.average(cohort.lengths_end_mm[batches], weights=share),
            "survivors": survival * season.batches["number"].to_numpy()[season.in_cohort][batches].sum(),
        }

    @property
    def eaten(self) -> Floats:
        """The share of the cohort that each predator took."""
        assert self.cohort.taken is not None
        place = 0 if len(self.plan.passes) > 1 else self.plan.scenarios.index(self.scenario)
        return np.average(self.cohort.taken[place], axis=1, weights=self.cohort.share)

    @cached_property
    def _at_end(self) -> Floats:
        return self.hazard(self.cohort.exposures_end)
