"""The ocean that a run needs, whatever its source."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np

from forcing.grid import Floats, Grid, Mask

DailyField = Callable[[date, int], Floats]
"""Given a first day and a number of days, float32 (day, row, column) values that are finite on land too."""


@dataclass(frozen=True, eq=False)
class Ocean:
    """A grid and its coast, with fields that are made or read only when asked for."""

    grid: Grid
    sea: Mask
    depth_m: Floats | None
    """Positive down, and NaN where unknown."""
    temperature_c: DailyField
    prey: DailyField
    prey_units: str


def constant_field(value: float, grid: Grid) -> DailyField:
    return lambda first_day, days: np.full((days, *grid.shape), value, dtype="f4")
