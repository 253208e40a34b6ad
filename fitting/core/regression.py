"""A curve with normal errors is fitted and reported here as R's lm and nls do."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

import jax
import numpy as np
from jax import Array
from scipy.special import stdtrit

from fitting.core.device import Device, Effort
from fitting.core.likelihood import LEVEL, Likelihood
from fitting.core.optimise import minimise
from fitting.core.parameters import Parameter, Values
from fitting.core.result import FitClass, LikelihoodFit
from forcing.grid import Floats

Covariates = TypeVar("Covariates")

SD = "sd"


def t_deviate(residual_df: int) -> float:
    """Give the half-width of an interval in standard errors, by Student's t. With many observations it is 1.96."""
    return float(stdtrit(residual_df, (1 + LEVEL) / 2))


def regress(
    kind: type[FitClass],
    curve: Callable[[Values, Covariates], Array],
    parameters: Mapping[str, Parameter],
    covariates: Covariates,
    observed: Floats,
    device: Device,
) -> FitClass:
    """Fit the curve by maximum likelihood, and give a fit of class `kind`.

    `sd` is one more parameter, at its most likely value. With J the curve's slopes by its k parameters at the n
    observations, the errors are Gauss-Newton's, and intervals use Student's t on n - k degrees of freedom:

        covariance = inv(J' J) SSE / (n - k)
    """

    def nll(values: Values, data: tuple[Covariates, Array]) -> Array:
        return -jax.scipy.stats.norm.logpdf(data[1], curve(values, data[0]), values[SD])

    count, residual_df, scale = observed.size, observed.size - len(parameters), float(np.abs(observed).max()) or 1.0
    sd = Parameter(float(observed.std()) + 1e-3 * scale, lower=1e-7 * scale, transform="log")
    device = replace(device, effort=Effort.LEAST)
    likelihood = Likelihood.build(nll, {**parameters, SD: sd}, (covariates, observed), count, device)
    likelihood.start_compiling()
    optimum, ends = minimise(likelihood)
    space, working = likelihood.space, optimum.point.working
    with device.float64():
        slopes = np.asarray(device.program(jax.jacfwd(lambda at: curve(space.values(at), covariates)))(working))
    hessian = slopes.T @ slopes * residual_df / (count * float(space.values(working)[SD]) ** 2)
    hessian[-1, -1] = 2 * residual_df
    likelihood = replace(likelihood, deviate=t_deviate(residual_df))
    return kind.from_optimum(likelihood, replace(optimum, hessian=hessian), ends)


def intervals(fit: LikelihoodFit, curve: Callable[[Values], Array]) -> dict[str, Floats]:
    """Give the curve's `estimate`, with its interval and the prediction interval of one observation."""
    count, derived = fit.observations or 0, fit.derive_with(curve, None)
    residual_df = count - fit.free_parameters + 1
    centre, error = derived["estimate"].to_numpy(), derived["se"].to_numpy()
    predictive = np.sqrt(error**2 + fit.values[SD] ** 2 * count / residual_df)
    deviate = t_deviate(residual_df)
    errors = {
        "estimate": 0,
        "lower": -error,
        "upper": error,
        "prediction_lower": -predictive,
        "prediction_upper": predictive,
    }
    return {name: centre + deviate * offset for name, offset in errors.items()}
