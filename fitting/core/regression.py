"""A curve with normal errors, fitted and reported as R's lm and nls do."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array
from scipy import stats

from fitting.core.device import Device
from fitting.core.likelihood import LEVEL, Likelihood
from fitting.core.optimise import minimise
from fitting.core.parameters import Parameter, Values
from fitting.core.result import LikelihoodFit
from forcing.grid import Floats

F = TypeVar("F", bound=LikelihoodFit)

SD = "sd"


def regress(
    kind: type[F],
    curve: Callable[[Values, Any], Array],
    parameters: Mapping[str, Parameter],
    covariates: Any,
    observed: Floats,
    device: Device,
) -> F:
    """`sd` is one more parameter, at its most likely value. Errors are Gauss-Newton's, with the variance on n - k."""

    def nll(values: Values, data: tuple[Any, Array]) -> Array:
        return -jax.scipy.stats.norm.logpdf(data[1], curve(values, data[0]), values[SD])

    count, spare, scale = observed.size, observed.size - len(parameters), float(np.abs(observed).max()) or 1.0
    sd = Parameter(float(observed.std()) + 1e-3 * scale, lower=1e-7 * scale, transform="log")
    likelihood = Likelihood.build(nll, {**parameters, SD: sd}, (covariates, observed), count, device)
    optimum, ends = minimise(likelihood)
    space, working = likelihood.space, optimum.point.working
    with device.float64():
        slopes = np.asarray(device.jit(jax.jacfwd(lambda at: curve(space.values(at), covariates)))(working))
    hessian = slopes.T @ slopes * spare / (count * float(space.values(working)[SD]) ** 2)
    hessian[-1, -1] = 2 * spare
    likelihood = replace(likelihood, deviate=float(stats.t.ppf((1 + LEVEL) / 2, spare)))
    return kind.from_optimum(likelihood, replace(optimum, hessian=hessian), ends)


def intervals(fit: LikelihoodFit, curve: Callable[[Values], Array]) -> dict[str, Floats]:
    """The curve's `estimate`, with its interval and the prediction interval of one observation."""
    count, found = fit.observations or 0, fit.derive(curve)
    spare, centre, error = count - fit.free_parameters + 1, found["estimate"].to_numpy(), found["se"].to_numpy()
    whole, deviate = np.sqrt(error**2 + fit.values[SD] ** 2 * count / spare), stats.t.ppf((1 + LEVEL) / 2, spare)
    errors = {"estimate": 0, "lower": -error, "upper": error, "prediction_lower": -whole, "prediction_upper": whole}
    return {name: centre + deviate * each for name, each in errors.items()}
