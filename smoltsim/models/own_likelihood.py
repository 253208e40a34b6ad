"""Users fit a likelihood of their own on the core here, and compare fits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Literal

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fitting.core import selection
from fitting.core.device import Device
from fitting.core.laplace import LaplaceModel
from fitting.core.likelihood import Likelihood
from fitting.core.optimise import minimise
from fitting.core.parameters import Space, Values
from fitting.core.terms import Nll, Terms
from forcing.errors import InputError
from smoltsim.results.fit import Fit
from smoltsim.runtime.devices import fitting_device


def fit_likelihood(
    nll: Callable[..., Terms],
    parameters: Mapping[str, object],
    data: object = None,
    *,
    random: Mapping[str, ArrayLike] | None = None,
    observations: int | None = None,
    starts: int | Sequence[Values] = 5,
    seed: int = 0,
    device: str = "cpu",
    throw: bool = True,
) -> Fit:
    """Fit a JAX likelihood of your own, in float64.

    Args:
        nll: `nll(values, data)`, or `nll(values)` without data. It takes the parameters by name and gives the
            negative log likelihood: a number, an array of terms or a dictionary of named ones, which are summed.
        parameters: By name, each a `Parameter` or just its start.
        data: NumPy arrays, alone or in a dictionary, tuple or DataFrame.
        random: Arrays of random effects by name, with their starts. `nll` then takes them among the values and
            includes their own density. They are integrated out by the Laplace approximation.
        observations: For AICc and BIC. By default the terms, if `nll` gives one array, or else the rows of `data`.
        starts: How many starts are tried, the parameters' own and others drawn around them; or the starts, by name.
        seed: Seeds those draws.
        device: `"cpu"` or `"gpu"`.
        throw: Raise if the fit does not converge. Otherwise see its `converged`.

    Returns:
        The `Fit`, with errors from the Hessian.

    Raises:
        InputError: A parameter is ill-defined, or the likelihood is not finite at the start.
        ConvergenceError: No optimum was found.

    Example:
        >>> import numpy as np
        >>> import smoltsim
        >>> from jax.scipy.stats import norm
        >>> data = {"day": np.array([10, 30, 50, 70, 90, 110]), "mm": np.array([92, 106, 115, 131, 137, 152])}
        >>> def nll(p, data):
        ...     return -norm.logpdf(data["mm"], p["entry_mm"] + p["mm_per_day"] * data["day"], p["sd"])
        >>> parameters = {"entry_mm": 80.0, "mm_per_day": 1.0, "sd": smoltsim.Parameter(5.0, transform="log")}
        >>> growth = smoltsim.fit_likelihood(nll, parameters, data).parameters["mm_per_day"]
        >>> print(f"{growth.estimate:.2f} mm a day, with a standard error of {growth.se:.2f}")
        0.58 mm a day, with a standard error of 0.02
    """
    if observations is not None and not (isinstance(observations, Integral) and observations >= 1):
        raise InputError(f"observations must be a whole number from 1, not {observations!r}.")
    function: Nll = (lambda values, _: nll(values)) if data is None else nll
    where, effects = fitting_device(device), dict(random or {})
    if both := effects.keys() & set(parameters):
        raise InputError(f"{min(both)} is both a parameter and a random effect. Remove one.")
    space, data = Space.from_parameters(parameters), where.put(data)
    terms = _trace_terms(function, space, effects, data, where)
    model = LaplaceModel(function, effects) if effects else function
    likelihood = Likelihood.build(model, parameters, data, observations or _count_observations(terms, data), where)
    optimum, ends = minimise(likelihood, starts, seed)
    fit = replace(Fit.from_optimum(likelihood, optimum, ends), details={"seed": seed, "inputs": []})
    if throw:
        fit.raise_if_failed()
    return fit


def _trace_terms(nll: Nll, space: Space, effects: Mapping[str, ArrayLike], data: object, where: Device) -> object:
    """Give the shapes of the nll's terms. The usual slips get advice, and keep the traceback into the user's code."""
    values = {name: np.asarray(value, float) for name, value in {**space.values(space.start), **effects}.items()}
    try:
        with where.float64():
            return jax.eval_shape(lambda values, data: (nll(values, data), space.log_prior(values)), values, data)[0]
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise InputError(
            "JAX cannot differentiate the likelihood or a prior. In them, use jax.numpy and jax.scipy in the place of "
            "NumPy, SciPy and math, and jnp.where in the place of an `if` on a parameter or on the data."
        ) from error
    except KeyError as error:
        raise InputError(
            f"The likelihood asks for {error}, which it was not given. The parameters are {', '.join(values)}."
        ) from error


def _count_observations(terms: object, data: object) -> int | None:
    """Count the terms if they are one array, or else the rows of the data if it has rows."""
    if isinstance(terms, jax.ShapeDtypeStruct) and terms.size > 1:
        return terms.size
    shapes = [leaf.shape for leaf in jax.tree.leaves(data) if leaf.ndim]
    is_rows = len({shape[0] for shape in shapes}) == 1 and min(map(len, shapes)) == 1
    return shapes[0][0] if is_rows else None


def compare(fits: Mapping[str, Fit], by: Literal["aic", "aicc", "bic"] = "aic") -> pd.DataFrame:
    """Rank fits to the same data by an information criterion.

    Args:
        fits: The fits by name.
        by: `"aic"`, `"aicc"` or `"bic"`.

    Returns:
        A row for each fit, best first, with its name in `terms`, its criteria, `weight` and `evidence_ratio`, which is
        the best fit's weight over its own. A fit that did not converge comes last, with no weight.

    Raises:
        InputError: The fits are to different numbers of observations, or one lacks the criterion.

    Example:
        >>> import numpy as np
        >>> import smoltsim
        >>> from jax.scipy.stats import norm
        >>> day, mm = np.array([10.0, 30.0, 50.0, 70.0]), np.array([92.0, 106.0, 115.0, 131.0])
        >>> def nll(p):
        ...     return -norm.logpdf(mm, p["entry_mm"] + p["mm_per_day"] * day, 10.0)
        >>> rates = {"no growth": smoltsim.Parameter(0.0, fixed=True), "growth": smoltsim.Parameter(1.0)}
        >>> fits = {
        ...     name: smoltsim.fit_likelihood(nll, {"entry_mm": 80.0, "mm_per_day": rate})
        ...     for name, rate in rates.items()
        ... }
        >>> smoltsim.compare(fits)[["terms", "delta_aic", "weight"]].round(2)
               terms  delta_aic  weight
        0     growth       0.00    0.95
        1  no growth       5.94    0.05
    """
    if by not in (criteria := ("aic", "aicc", "bic")):
        raise InputError(f"Fits are compared by aic, aicc or bic, not {by!r}.")
    if not isinstance(fits, Mapping) or not fits:
        raise InputError('Give the fits by name, as in {"linear": one, "quadratic": other}.')
    if len(counts := {fit.observations for fit in fits.values()} - {None}) > 1:
        raise InputError(
            f"These fits are to different data, of {' and '.join(map(str, counts))} observations. "
            "Refit them to the same."
        )
    columns = ("nll", "free_parameters", *criteria, "converged")
    table = pd.DataFrame([{"terms": name} | {key: getattr(fit, key) for key in columns} for name, fit in fits.items()])
    if lacking := table.loc[table[by].isna(), "terms"].tolist():
        raise InputError(f"{lacking[0]} has no {by}. Give its `observations`, at least two more than its parameters.")
    return selection.ranked(table, by)
