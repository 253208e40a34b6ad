"""Alpha, solved so that the cohort's predation mortality meets a target."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from fitting.core.status import Status
from ibm.arrays import Numbers
from ibm.losses import log_worth

FishInParts = Callable[[], Iterable[tuple[Numbers, Numbers]]]
"""It gives the fish's exposures in days and their hazards from all else. All at once might not fit in memory."""

# A fish with less exposure than this has met no predator: float32 cannot tell it from none.
_NEVER_MET_DAYS = 1e-6
_TOLERANCE = 1e-10
_MAX_ITERATIONS = 200


@dataclass(frozen=True)
class AlphaSolution:
    """A solution holds alpha, or NaN and the reason why there is none."""

    alpha: float
    status: Status


def solve_alpha(fish: FishInParts, target: float, *, throw: bool = True) -> AlphaSolution:
    """Find the factor on every fish's exposure that gives the target mortality, by Newton's method in float64.

    Vasbinder et al. (2024), section 2.3.2, tune the `alpha` of Eq. 3 so that predation mortality is 2.171 at `f = 1`.
    With each fish's exposure `E` and hazard `B` from all else, this solves:

        target = ln(sum(exp(-B))) - ln(sum(exp(-B - alpha * E)))

    Mortality rises with alpha and is concave in it, so from zero no step overshoots.
    """
    solution = _out_of_reach(fish, target) or _newton(fish, target)
    if throw:
        solution.status.raise_if_failed()
    return solution


def _out_of_reach(fish: FishInParts, target: float) -> AlphaSolution | None:
    """Give the failure, if so many fish never meet a predator that no alpha is enough."""
    log_whole, log_safe, safe_count, count = -np.inf, -np.inf, 0, 0
    for exposure_days, background_hazard in fish():
        is_safe = exposure_days < _NEVER_MET_DAYS
        log_whole = np.logaddexp(log_whole, float(log_worth(background_hazard)))
        if is_safe.any():
            log_safe = np.logaddexp(log_safe, float(log_worth(background_hazard[is_safe])))
        safe_count, count = safe_count + int(is_safe.sum()), count + is_safe.size
    if (most := log_whole - log_safe) > target:
        return None
    advice = (
        f"A predation mortality of {target:g} is out of reach: {100 * safe_count / count:.3g}% of the cohort "
        f"never meets a predator that can swallow it, so the most that can be had is {most:.4g}."
    )
    return AlphaSolution(np.nan, Status(False, advice))


def _newton(fish: FishInParts, target: float) -> AlphaSolution:
    alpha, log_worth_unhunted = 0.0, None
    for _ in range(_MAX_ITERATIONS):
        logs, exposures_days = np.array([_log_worth_and_mean_exposure(alpha, *part) for part in fish()]).T
        log_worth_left = float(np.logaddexp.reduce(logs))
        log_worth_unhunted = log_worth_left if log_worth_unhunted is None else log_worth_unhunted
        mortality, slope = log_worth_unhunted - log_worth_left, float(np.exp(logs - log_worth_left) @ exposures_days)
        if abs(target - mortality) <= _TOLERANCE * max(target, 1.0):
            return AlphaSolution(alpha, Status(True))
        if not slope > 0:
            break
        alpha += (target - mortality) / slope
    advice = f"Predation mortality stalled at {mortality:.4g}, short of {target:g}, with alpha at {alpha:.4g}."
    return AlphaSolution(np.nan, Status(False, advice))


def _log_worth_and_mean_exposure(alpha: float, exposure_days: Numbers, other_hazard: Numbers) -> tuple[float, float]:
    """The survivors' mean exposure is the slope of mortality by alpha."""
    hazard = alpha * np.asarray(exposure_days, dtype=float) + np.asarray(other_hazard)
    log_worth_left = float(log_worth(hazard))
    return log_worth_left, float(np.sum(np.exp(-hazard - log_worth_left) * exposure_days))
