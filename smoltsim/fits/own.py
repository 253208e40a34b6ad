"""A user's own likelihood on the core, and the comparison of fits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import jax
import pandas as pd

from fitting.core import selection
from fitting.core.likelihood import Likelihood
from fitting.core.optimise import minimise
from forcing.errors import InputError
from smoltsim.fits.result import Fit
from smoltsim.workers import fitting_device


def fit_likelihood(
    nll: Callable[..., Any],
    parameters: Mapping[str, Any],
    data: Any = None,
    *,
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
        observations: For AICc and BIC. By default the rows of `data`, if its arrays all have one length.
        starts: How many starts are tried, the parameters' own and others drawn around them; or the starts, by name.
        seed: Seeds those draws.
        device: `"cpu"` or `"gpu"`.
        throw: Raise if the fit does not converge. Otherwise see its `converged`.

    Raises:
        InputError: A parameter is ill-defined, or the likelihood is not finite at the start.
        ConvergenceError: No optimum was found.
    """
    data = {name: column for name, column in data.items()} if isinstance(data, pd.DataFrame) else data  # noqa: C416
    function = (lambda values, _: nll(values)) if data is None else nll
    likelihood = Likelihood.build(function, parameters, data, observations, fitting_device(device))
    lengths = {leaf.shape[0] for leaf in jax.tree.leaves(likelihood.data) if leaf.ndim}
    if observations is None and len(lengths) == 1:
        likelihood = replace(likelihood, observations=lengths.pop())
    fit = replace(Fit.of(likelihood, *minimise(likelihood, starts, seed)), details={"seed": seed, "inputs": []})
    if throw:
        fit.raise_if_failed()
    return fit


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
