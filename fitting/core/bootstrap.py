"""The bootstrap repeats a fit on data that are drawn again and again."""

from collections.abc import Callable

import jax
import numpy as np
import pandas as pd

from fitting.core.descent import Optimum
from fitting.core.device import Mapper
from fitting.core.likelihood import Likelihood
from fitting.core.optimise import refit
from fitting.core.parameters import Values
from fitting.core.status import ConvergenceError
from forcing.errors import InputError
from forcing.grid import Floats

Simulate = Callable[[Values, np.random.Generator], object]
"""A simulator takes the fitted values and a random generator, and gives new data."""

_MOST_FAILED_SHARE = 0.2


def bootstrap_draws(
    likelihood: Likelihood, optimum: Optimum, replicates: int, simulate: Simulate | None, seed: int, mapper: Mapper
) -> tuple[pd.DataFrame, list[str]]:
    """Give a row of natural values for each replicate that converged, and a warning if any did not."""
    if likelihood.data is None:
        raise InputError("A bootstrap needs the data apart from the likelihood. Fit nll(values, data), with data.")
    if replicates < 2:
        raise InputError("A bootstrap needs at least 2 replicates, and a few hundred for a steady interval.")
    refits = mapper(lambda number: _replicate(likelihood, optimum, simulate, seed, number), range(replicates))
    columns = zip(likelihood.space.names, likelihood.space.owners, np.array(list(refits)).T, strict=True)
    draws = pd.DataFrame({name: parameter.to_natural(working) for name, parameter, working in columns})
    draws = draws.rename_axis("replicate").dropna()
    failures = f"{replicates - len(draws)} of {replicates} bootstrap fits did not converge"
    if len(draws) < (1 - _MOST_FAILED_SHARE) * replicates:
        raise ConvergenceError(f"{failures}. The data may be too few for so many parameters: fix some.")
    return draws, [f"{failures}, and are left out."] if len(draws) < replicates else []


def _replicate(likelihood: Likelihood, optimum: Optimum, simulate: Simulate | None, seed: int, number: int) -> Floats:
    """Refit to one new data set, and give the working values, or NaN if the fit failed.

    Each replicate has its own stream of random numbers, so the result does not depend on the workers.
    """
    rng = np.random.default_rng([seed, number])
    with likelihood.device.float64():
        values = likelihood.space.values(optimum.point.working)
        data = simulate(values, rng) if simulate else _resample_rows(likelihood.data, rng)
    point, has_settled = refit(likelihood.with_data(data), optimum)
    return np.where(has_settled, point.working, np.nan)


def _resample_rows(data: object, rng: np.random.Generator) -> object:
    """Draw rows with replacement, the same ones from every array of the data."""
    lengths = {leaf.shape[0] for leaf in jax.tree.leaves(data) if leaf.ndim}
    if len(lengths) != 1:
        raise InputError(
            "To resample rows, the fit needs `data` whose arrays all have one length. Otherwise give `simulate`, a "
            "function of the fitted values and a random generator that returns new data. (The life cycle's own "
            "bootstrap is in its study.)"
        )
    count = lengths.pop()
    rows = rng.integers(count, size=count)
    return jax.tree.map(lambda leaf: np.asarray(leaf)[rows] if leaf.ndim else leaf, data)
