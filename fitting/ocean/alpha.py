"""Alpha, solved so that the cohort's predation mortality meets a target."""

from dataclasses import dataclass

import jax
import numpy as np
from jax import Array

from fitting.core.status import Status
from forcing.grid import Floats
from ibm.scenarios import predation_mortality

# A fish with less exposure than this has met no predator: float32 cannot tell it from none.
_NEVER_MET_DAYS = 1e-6
_TOLERANCE = 1e-10
_MAX_ITERATIONS = 200


@dataclass(frozen=True)
class Solution:
    alpha: float
    status: Status


def solve_alpha(exposure_days: Floats, background_hazard: Floats, target: float, *, throw: bool = True) -> Solution:
    """The factor on every fish's exposure that gives the target mortality, by Newton's method in float64.

    Mortality rises with alpha and is concave in it, so from zero no step overshoots.
    """
    solution = _out_of_reach(exposure_days, background_hazard, target) or _newton(
        exposure_days, background_hazard, target
    )
    if throw:
        solution.status.raise_if_failed()
    return solution


def _out_of_reach(exposure_days: Floats, background_hazard: Floats, target: float) -> Solution | None:
    safe = exposure_days < _NEVER_MET_DAYS
    if not safe.any():
        return None
    most = float(predation_mortality(np.where(safe, 0.0, np.inf), background_hazard))
    if most > target:
        return None
    advice = (
        f"A predation mortality of {target:g} is out of reach: {100 * safe.mean():.3g}% of the cohort never meets a "
        f"predator that can swallow it, so the most that can be had is {most:.4g}."
    )
    return Solution(np.nan, Status(False, advice))


def _newton(exposure_days: Floats, background_hazard: Floats, target: float) -> Solution:
    alpha = 0.0
    with jax.enable_x64(True):
        for _ in range(_MAX_ITERATIONS):
            mortality, slope = map(float, _mortality_and_slope(alpha, exposure_days, background_hazard))
            if abs(target - mortality) <= _TOLERANCE * max(target, 1.0):
                return Solution(alpha, Status(True))
            if not slope > 0:
                break
            alpha += (target - mortality) / slope
    advice = f"Predation mortality stalled at {mortality:.4g}, short of {target:g}, with alpha at {alpha:.4g}."
    return Solution(np.nan, Status(False, advice))


@jax.jit
@jax.value_and_grad
def _mortality_and_slope(alpha: float, exposure_days: Array, background_hazard: Array) -> Array:
    return predation_mortality(alpha * exposure_days, background_hazard)
