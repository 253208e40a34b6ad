"""A profile-likelihood interval holds the values that a likelihood-ratio test would not reject."""

from functools import cache

import numpy as np

from fitting.core.descent import Optimum
from fitting.core.likelihood import Likelihood
from fitting.core.optimise import refit
from fitting.core.probes import SAME_NLL
from fitting.core.status import ConvergenceError

_MAX_DOUBLINGS = 40
_WALL = 1e3


def profile_limit(likelihood: Likelihood, optimum: Optimum, index: int, step: float) -> float:
    """Find one end of a parameter's profile interval, on its natural scale.

    It is the value x at which, with all else refitted:

        2 (nll(x) - nll(estimate)) = deviate^2

    It is sought in the direction of `step`, a guess at the distance on the working scale. With no such value, it is the
    parameter's bound.
    """
    from scipy.optimize import brentq  # it is slow to import, and most fits never need it

    space, best, deviate = likelihood.space, optimum.point, likelihood.deviate
    owner, centre = space.owners[index], best.working[index]
    edge, bound = (space.upper[index], owner.upper) if step > 0 else (space.lower[index], owner.lower)
    if optimum.limits[index] * step > 0:
        return bound
    solved = {centre: best.working}

    @cache
    def excess(value: float) -> float:
        """Give the root of twice the rise, less the deviate. On that scale the profile is nearly straight."""
        if value == centre:
            return -deviate
        nearest = solved[min(solved, key=lambda other: abs(other - value))]
        point, has_settled = refit(likelihood.pinned(index, value), optimum, nearest)
        rise, where = point.value - best.value, f"{space.names[index]} = {float(owner.to_natural(value)):.6g}"
        if rise < -10 * SAME_NLL:
            raise ConvergenceError(f"The profile found a better fit at {where}. Fit again from there.")
        if rise == np.inf:
            return _WALL
        # A search that did not settle gives too high a value, which is harmless below the threshold.
        if not has_settled and 2 * rise > deviate**2:
            raise ConvergenceError(f"The profile could not be fitted at {where}. Bound that parameter, or fix others.")
        solved[value] = point.working
        return float(np.sqrt(max(2 * rise, 0))) - deviate

    inner = centre
    for doublings in range(_MAX_DOUBLINGS):
        outer = float(np.clip(centre + step * 2**doublings, space.lower[index], space.upper[index]))
        if excess(outer) > 0:
            return float(owner.to_natural(brentq(excess, inner, outer, xtol=1e-4 * abs(step))))
        if (inner := outer) == edge:
            break
    return bound
