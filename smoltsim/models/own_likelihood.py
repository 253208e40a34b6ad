"""A user's own likelihood on the core, and the comparison of fits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal

import jax
import numpy as np
import pandas as pd

from fitting.core import selection
from fitting.core.device import Device
from fitting.core.laplace import LaplaceModel
from fitting.core.likelihood import Likelihood
from fitting.core.optimise import minimise
from fitting.core.parameters import Space
from fitting.core.terms import Nll
from forcing.errors import InputError
from smoltsim.results.fit import Fit
from smoltsim.runtime.devices import fitting_device


def fit_likelihood(
    nll: Callable[..., Any],
    parameters: Mapping[str, Any],
    data: Any = None,
    *,
    random: Mapping[str, Any] | None = None,
    observations: int | None = None,
    starts: int | Sequence[Mapping[str, Any]] = 5,
    seed: int = 0,
    device: str = "cpu",
    throw: bool = True,
) -> Fit:
    """Fit a JAX likelihood, in float64.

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

    Raises:
        InputError: A parameter is ill-defined, or the likelihood is not finite at the start.
        ConvergenceError: No optimum was found.
    """
    if observations is not None and not (isinstance(observations, Integral) and observations >= 1):
        raise InputError(f"observations must be a whole number from 1, not {observations!r}.")
    function: Nll = (lambda values, _: nll(values)) if data is None else nll
    where, effects = fitting_device(device), dict(random or {})
    if both := effects.keys() & set(parameters):
        raise InputError(f"{min(both)} is both a parameter and a random effect. Remove one.")
    terms = _try_out(function, Space.from_parameters(parameters), effects, data := where.put(data), where)
    model = LaplaceModel(function, effects) if effects else function
    likelihood = Likelihood.build(model, parameters, data, observations or _count(terms, data), where)
    fit = replace(
        Fit.from_optimum(likelihood, *minimise(likelihood, starts, seed)), details={"seed": seed, "inputs": []}
    )
    if throw:
        fit.raise_if_failed()
    return fit


def _try_out(nll: Nll, space: Space, effects: Mapping[str, Any], data: Any, where: Device) -> Any:
    """The shapes of its terms. The usual slips get advice, and keep the traceback into the user's own code."""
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


def _count(terms: Any, data: Any) -> int | None:
    if getattr(terms, "size", 0) > 1:
        return terms.size
    shapes = [leaf.shape for leaf in jax.tree.leaves(data) if leaf.ndim]
    is_rows = len({shape[0] for shape in shapes}) == 1 and min(map(len, shapes)) == 1
    return shapes[0][0] if is_rows else None


def compare(fits: Mapping[str, Fit], by: Literal["aic", "aicc", "bic"] = "aic") -> pd.DataFrame:
    """Rank fits to the same data, best first, with their weights and evidence ratios.

    The evidence ratio is the best fit's weight over each one's. A fit that did not converge comes last, with no weight.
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
