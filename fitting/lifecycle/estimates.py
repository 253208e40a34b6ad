"""From a candidate's optimum to a fit, with its verdict and its profile-likelihood intervals."""

from dataclasses import replace
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from scipy import stats

from fitting.core.descent import Descent
from fitting.core.least_squares import nll_of
from fitting.core.likelihood import LEVEL, Likelihood
from fitting.core.parameters import Parameter, Space, Values
from fitting.core.probes import SAME_NLL
from fitting.core.result import Estimate, LikelihoodFit
from fitting.core.terms import Nll
from fitting.core.verdict import FIXED, UNDETERMINED
from fitting.lifecycle import model
from fitting.lifecycle.fitter import LifecycleFitter, Solved
from forcing.grid import Floats

F = TypeVar("F", bound=LikelihoodFit)

_SHARES_OF_THE_WAY = np.append(0, 2.0 ** np.arange(-8, 1))
_BISECTIONS, _MAX_RESTARTS = 6, 3


def deviate(years: int, spare_years: int) -> float:
    """What stands for 1.96 when the variance is estimated: the likelihood ratio at the F test's limit."""
    return float(np.sqrt(years * np.log1p(stats.t.ppf((1 + LEVEL) / 2, spare_years) ** 2 / spare_years)))


def likelihood_of(nll: Nll, parameters: dict[str, Parameter], data: Any, years: int, device: Any) -> Likelihood:
    """Fixed parameters are pinned, since all of them may be."""
    is_fixed = np.array([each.fixed for each in parameters.values()])
    free = {name: replace(each, fixed=False) for name, each in parameters.items()}
    likelihood = Likelihood.build(nll, free, data, years, device).pinned(
        is_fixed, Space.from_parameters(free).start[is_fixed]
    )
    return replace(likelihood, deviate=deviate(years, years - int(np.sum(~is_fixed))))


def estimate(kind: type[F], fitter: LifecycleFitter, best: Solved, with_profiles: bool) -> tuple[F, Solved]:
    """Also the optimum again, since a profile may come upon a better one."""
    history, terms, names = best.history, best.terms, fitter.names(best.terms)
    places = [fitter.space.names.index(name) for name in names]

    def nll(values: Values, data: Any) -> Any:
        errors, years = model.residuals(values, data[0], (model.switches(terms), data[1]))
        return nll_of(errors @ errors, years, jnp)

    parameters, data = {name: fitter.parameters[name] for name in names}, (history.drivers, history.log_observed)
    likelihood = likelihood_of(nll, parameters, data, len(history.fitted_years), fitter.device)
    working, limits = best.working.copy(), dict[str, Floats]()
    for restarts_left in reversed(range(_MAX_RESTARTS)):
        optimum = Descent(likelihood, likelihood.at(working[places])).run()
        working[places] = optimum.point.working
        best = fitter.solved(history, terms, working.copy(), optimum.has_settled)
        if not (with_profiles and best.free_parameters):
            break
        limits, better = profile(fitter, best, optimum.point.value, likelihood.deviate)
        if better is None or not restarts_left:
            break
        working = better
    fit = replace(kind.from_optimum(likelihood, optimum), nll=best.summary()["nll"])
    return _with_limits(fit, limits, parameters) if fit.converged else fit, best


def profile(
    fitter: LifecycleFitter, best: Solved, least_nll: float, deviate: float
) -> tuple[dict[str, Floats], Floats | None]:
    """Each free parameter's limits, and any better optimum that was met.

    A profile may dip again beyond its first crossing. So it is tried all the way to each bound, from all the starts,
    and the limit is its outermost crossing.
    """
    space, is_pinned, history = fitter.space, fitter.is_pinned(best.terms), best.history
    index = np.repeat(np.flatnonzero(~is_pinned), 2)
    centre, edge = best.working[index], np.where(np.arange(index.size) % 2, space.upper[index], space.lower[index])
    starts, met = np.vstack([best.working, fitter.starts(history, [best.terms])[0]]), []

    def excess(shares: Floats) -> Floats:
        """(limit, try), on the scale of the signed root, which is nearly straight."""
        is_held = np.repeat(np.eye(is_pinned.size, dtype=bool)[index], shares.shape[1], axis=0)
        held_at = (centre[:, None] + shares * (edge - centre)[:, None]).reshape(-1, 1, 1)
        observed, tried = np.tile(history.log_observed, (shares.size, 1)), np.where(is_held[:, None], held_at, starts)
        found = fitter.minimise(history, [best.terms] * shares.size, observed, tried, is_pinned | is_held)
        rise = np.nan_to_num(found.nll - least_nll, nan=1e6, posinf=1e6)
        met.append((rise.min(), found.working[rise.argmin()]))
        return np.sqrt(2 * np.maximum(rise, 0)).reshape(shares.shape) - deviate

    rows, tries = np.arange(index.size), _SHARES_OF_THE_WAY.size
    along = np.hstack([np.full((index.size, 1), -deviate), excess(np.tile(_SHARES_OF_THE_WAY[1:], (index.size, 1)))])
    last_inside = tries - 1 - np.argmax(along[:, ::-1] <= 0, axis=1)
    ends = np.minimum(last_inside[:, None] + [0, 1], tries - 1)
    shares, excesses = _SHARES_OF_THE_WAY[ends], along[rows[:, None], ends]
    for _ in range(_BISECTIONS):
        middle = shares.mean(axis=1)
        there = excess(middle[:, None])[:, 0]
        side = (there > 0).astype(int)
        shares[rows, side], excesses[rows, side] = middle, there
    crossing = np.array([np.interp(0, *pair) for pair in zip(excesses, shares, strict=True)])
    limits = {}
    for name, working, reach in zip(
        np.array(space.names)[index[::2]].tolist(),
        (centre + crossing * (edge - centre)).reshape(-1, 2),
        (last_inside == tries - 1).reshape(-1, 2),
        strict=True,
    ):
        owner = fitter.parameters[name]
        limits[name] = np.where(reach, [owner.lower, owner.upper], owner.to_natural(working))
    rise, where = min(met, key=lambda each: each[0])
    return limits, where if rise < -SAME_NLL else None


def _with_limits(fit: F, limits: dict[str, Floats], parameters: dict[str, Parameter]) -> F:
    estimates, unlimited = dict(fit.parameters), []
    for name, (lower, upper) in limits.items():
        known, given = estimates[name], parameters[name]
        if known.status in (FIXED, UNDETERMINED):
            continue
        if (lower, upper) == (given.lower, given.upper):
            estimates[name] = Estimate(known.estimate, status=UNDETERMINED)
            unlimited.append(name)
        else:
            estimates[name] = replace(known, lower=float(lower), upper=float(upper), interval="profile")
    more = f" Undetermined, since the interval would run from bound to bound: {', '.join(unlimited)}."
    return replace(fit, parameters=estimates, verdict=fit.verdict + more * bool(unlimited))
