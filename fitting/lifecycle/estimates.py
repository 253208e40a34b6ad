"""A candidate's optimum becomes a fit here, with its verdict and its profile-likelihood intervals."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.core.descent import Descent
from fitting.core.device import Device, Effort
from fitting.core.least_squares import normal_nll
from fitting.core.likelihood import Likelihood
from fitting.core.parameters import Parameter, Values
from fitting.core.probes import SAME_NLL
from fitting.core.regression import t_deviate
from fitting.core.result import Estimate, FitClass
from fitting.core.terms import Nll
from fitting.core.verdict import FIXED, UNDETERMINED
from fitting.lifecycle import model
from fitting.lifecycle.fitter import LifecycleFitter, LifecycleOptimum
from forcing.grid import Floats

_SHARES_OF_THE_WAY = np.append(0, 2.0 ** np.arange(-8, 1))
_BISECTIONS, _MAX_RESTARTS = 6, 3


def deviate(years: int, residual_df: int) -> float:
    """Give what stands for 1.96 when the variance is estimated: the root of the likelihood ratio at the F test's limit.

    With n years, and Student's t on df degrees of freedom, it is

        sqrt(n * ln(1 + t^2 / df))
    """
    return float(np.sqrt(years * np.log1p(t_deviate(residual_df) ** 2 / residual_df)))


def build_likelihood(
    nll: Nll, parameters: dict[str, Parameter], data: object, years: int, device: Device
) -> Likelihood:
    """Compile a likelihood whose intervals use `deviate`. Fixed parameters are pinned, since all may be fixed."""
    is_fixed = np.array([parameter.fixed for parameter in parameters.values()])
    free = {name: replace(parameter, fixed=False) for name, parameter in parameters.items()}
    likelihood = Likelihood.build(nll, free, data, years, replace(device, effort=Effort.LEAST))
    likelihood.start_compiling()
    likelihood = likelihood.pinned(is_fixed, likelihood.space.start[is_fixed])
    return replace(likelihood, deviate=deviate(years, years - int(np.sum(~is_fixed))))


def estimate(
    kind: type[FitClass], fitter: LifecycleFitter, best: LifecycleOptimum, with_profiles: bool
) -> tuple[FitClass, LifecycleOptimum]:
    """Polish an optimum and give its fit. The optimum comes back too, since a profile may come upon a better one."""
    history, terms, names = best.history, best.terms, fitter.names(best.terms)
    places = [fitter.space.names.index(name) for name in names]

    def nll(values: Values, data: tuple[model.Drivers, Array]) -> Array:
        errors, years = model.residuals(values, data[0], (model.switches(terms), data[1]))
        return normal_nll(errors @ errors, years, jnp)

    parameters, data = {name: fitter.parameters[name] for name in names}, (history.drivers, history.log_observed)
    likelihood = build_likelihood(nll, parameters, data, len(history.fitted_years), fitter.device)
    working, limits = best.working.copy(), dict[str, Floats]()
    for restarts_left in reversed(range(_MAX_RESTARTS)):
        optimum = Descent(likelihood, likelihood.at(working[places])).run()
        working[places] = optimum.point.working
        best = fitter.optimum_at(history, terms, working.copy(), optimum.has_settled)
        if not (with_profiles and best.free_parameters):
            break
        limits, better = profile(fitter, best, optimum.point.value, likelihood.deviate)
        if better is None or not restarts_left:
            break
        working = better
    fit = replace(kind.from_optimum(likelihood, optimum), nll=best.summary()["nll"])
    return _with_limits(fit, limits, parameters) if fit.converged else fit, best


def profile(
    fitter: LifecycleFitter, best: LifecycleOptimum, least_nll: float, deviate: float
) -> tuple[dict[str, Floats], Floats | None]:
    """Find each free parameter's 95% limits by profile likelihood, and any better optimum that is met on the way.

    These are the intervals of Table 1 in Friedman et al. (2019). A profile may dip again beyond its first crossing. So
    it is tried all the way to each bound, from all the starts, and the limit is its outermost crossing.
    """
    space, is_pinned, history = fitter.space, fitter.is_pinned(best.terms), best.history
    index = np.repeat(np.flatnonzero(~is_pinned), 2)
    centre, edge = best.working[index], np.where(np.arange(index.size) % 2, space.upper[index], space.lower[index])
    starts, lowest_points = np.vstack([best.working, fitter.starts(history, [best.terms])[0]]), []

    def excess(shares: Floats) -> Floats:
        """Give how far past its limit each profile is at those shares of the way to its bound, as (limit, try).

        The scale is that of the signed root of the likelihood ratio, on which a profile is nearly straight.
        """
        is_held = np.repeat(np.eye(is_pinned.size, dtype=bool)[index], shares.shape[1], axis=0)
        held_at = (centre[:, None] + shares * (edge - centre)[:, None]).reshape(-1, 1, 1)
        observed, tried = np.tile(history.log_observed, (shares.size, 1)), np.where(is_held[:, None], held_at, starts)
        optima = fitter.minimise(history, [best.terms] * shares.size, observed, tried, is_pinned | is_held)
        rise = np.nan_to_num(optima.nll - least_nll, nan=1e6, posinf=1e6)
        lowest_points.append((rise.min(), optima.working[rise.argmin()]))
        return np.sqrt(2 * np.maximum(rise, 0)).reshape(shares.shape) - deviate

    rows, tries = np.arange(index.size), _SHARES_OF_THE_WAY.size
    along = np.hstack([np.full((index.size, 1), -deviate), excess(np.tile(_SHARES_OF_THE_WAY[1:], (index.size, 1)))])
    last_inside = tries - 1 - np.argmax(along[:, ::-1] <= 0, axis=1)
    ends = np.minimum(last_inside[:, None] + [0, 1], tries - 1)
    shares, excesses = _SHARES_OF_THE_WAY[ends], along[rows[:, None], ends]
    for _ in range(_BISECTIONS):
        middle = shares.mean(axis=1)
        at_middle = excess(middle[:, None])[:, 0]
        side = (at_middle > 0).astype(int)
        shares[rows, side], excesses[rows, side] = middle, at_middle
    crossing = np.array([np.interp(0, *pair) for pair in zip(excesses, shares, strict=True)])
    working = (centre + crossing * (edge - centre)).reshape(-1, 2)
    reaches_bound, limits = (last_inside == tries - 1).reshape(-1, 2), {}
    for row, place in enumerate(index[::2]):
        parameter = fitter.parameters[name := space.names[place]]
        bounds = [parameter.lower, parameter.upper]
        limits[name] = np.where(reaches_bound[row], bounds, parameter.to_natural(working[row]))
    rise, where = min(lowest_points, key=lambda point: point[0])
    return limits, where if rise < -SAME_NLL else None


def _with_limits(fit: FitClass, limits: dict[str, Floats], parameters: dict[str, Parameter]) -> FitClass:
    """Put the profiles' limits in the fit. A parameter whose limits are both its bounds becomes undetermined."""
    estimates, unlimited = dict(fit.parameters), []
    for name, (lower, upper) in limits.items():
        current, parameter = estimates[name], parameters[name]
        if current.status in (FIXED, UNDETERMINED):
            continue
        if (lower, upper) == (parameter.lower, parameter.upper):
            estimates[name] = Estimate(current.estimate, status=UNDETERMINED)
            unlimited.append(name)
        else:
            estimates[name] = replace(current, lower=float(lower), upper=float(upper), interval="profile")
    more = f" Undetermined, since the interval would run from bound to bound: {', '.join(unlimited)}."
    return replace(fit, parameters=estimates, verdict=fit.verdict + more if unlimited else fit.verdict)
