"""How often the loops within a step are repeated on a GPU, where that is fixed before they are compiled."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from forcing.errors import InputError
from ibm.arrays import SECONDS_PER_DAY
from ibm.fish import Fish
from smoltsim.ocean.inputs.plan import Plan

T = TypeVar("T")

# The first guess allows for a fish of this length, and for a current of this speed.
_USUAL_LENGTH_M, _USUAL_CURRENT_M_PER_S = 0.25, 0.3
_MOST_REPEATS = 4096


class RanShortError(Exception):
    """Some fish needed more repeats than the run was compiled for."""


def check_enough_repeats(end: Fish, most_repeats: int) -> None:
    """Raise a `RanShortError` if a fish is marked as having run short. A fault or an overflow is no such mark."""
    is_sound = np.isfinite(end.length_mm).all() and (end.fault is None or np.max(end.fault) < 0)
    if most_repeats and is_sound and np.isnan(end.position.row_offset).any():
        raise RanShortError


@dataclass
class RepeatBound:
    """A bound starts from the study's speeds and grid. It doubles, for all later runs, whenever one runs short."""

    doublings: int = 0

    def most_repeats(self, plan: Plan) -> int:
        """Give the cells that one move may cross, as far as is known."""
        movement, (column_east, column_north, row_east, row_north) = plan.study.movement, plan.ocean.grid.spacing_m()
        narrowest_m = np.minimum(np.hypot(column_east, column_north), np.hypot(row_east, row_north))[
            plan.ocean.sea
        ].min()
        speeds_m_per_s = (
            _USUAL_LENGTH_M * movement.speed_lengths_per_s if movement.behaviour in ("kinesis", "random_walk") else 0,
            _USUAL_LENGTH_M * movement.migration.speed if movement.migration.is_on else 0,
            _USUAL_CURRENT_M_PER_S if plan.currents else 0,
        )
        cells = max(speeds_m_per_s) * SECONDS_PER_DAY / plan.study.time.steps_per_day / narrowest_m
        return (math.ceil(cells) + 1) * 2**self.doublings

    def run(self, plan: Plan, work: Callable[[int], T]) -> T:
        """Do some work with the bound, and again with a greater one until that is enough."""
        while True:
            doublings, most_repeats = self.doublings, self.most_repeats(plan)
            try:
                return work(most_repeats)
            except RanShortError:
                if most_repeats > _MOST_REPEATS:
                    raise InputError(
                        f"A fish crosses over {_MOST_REPEATS:,} cells in one step. Check the speeds and the currents, "
                        "or set a shorter time.step_hours."
                    ) from None
                self.doublings = max(self.doublings, doublings + 1)
