"""Users see, save and load the result of any fit as a `Fit`."""

import html
import json
import math
import os
from pathlib import Path
from typing import Any, Self

import pandas as pd

from fitting.core import result
from fitting.core.verdict import ESTIMATED
from forcing.errors import InputError
from forcing.text import read_text
from smoltsim.io import storage
from smoltsim.results.tables import ShownTable
from smoltsim.version import FORMAT_VERSION, VERSION

FILE = "fit.json"


class Fit(result.LikelihoodFit):
    """A fit holds the estimates of any model, with their errors and a verdict. It prints as a table.

    Attributes:
        converged: Whether an optimum was found. An estimate on a bound, or an undetermined one, is no failure.
        verdict: That in words, naming the parameters that are on a bound or cannot be told apart.
        parameters: By name, each with `estimate`, `se`, `lower`, `upper` and `status`. `table` has them as rows.
        confounded: The groups of parameters that cannot be told apart.
        nll: The negative log likelihood at the estimates, without the priors. `aic`, `aicc` and `bic` rest on it.
        log_prior: The log density of the priors at the estimates.
        observations: The n of `aicc` and `bic`, if it is known.
        nll_by_start: Where the search from each start ended.
        draws: After `bootstrap` or `sample`, every draw.
        notes: Warnings about the inputs and the fit.
        details: What the model adds, and where the fit came from.

    Example:
        >>> import numpy as np
        >>> import smoltsim
        >>> from jax.scipy.stats import norm
        >>> length_mm = np.array([82.0, 91.0, 87.0, 95.0, 79.0, 88.0])
        >>> fit = smoltsim.fit_likelihood(lambda p, mm: -norm.logpdf(mm, p["mean"], 6.0), {"mean": 80.0}, length_mm)
        >>> fit.raise_if_failed()
        >>> print(f"{fit.values['mean']:.1f} mm, AIC {fit.aic:.0f}, nll at 90 mm {fit.nll_at({'mean': 90.0}):.1f}")
        87.0 mm, AIC 39, nll at 90 mm 19.4
        >>> fit.derive(lambda p: {"mean_cm": p["mean"] / 10}).round(2)
                 estimate    se  lower  upper
        mean_cm       8.7  0.24   8.22   9.18
        >>> round(fit.profile("mean").parameters["mean"].upper, 1)
        91.8
        >>> fit.bootstrap(20).draws.shape
        (20, 1)
        >>> fit.save("length.json")
        >>> smoltsim.Fit.load("length.json").to_dict() == fit.to_dict()
        True
    """

    def __repr__(self) -> str:
        return "\n".join([parameter_text(self), "", criteria_line(self), self.verdict, *self.notes])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def to_dict(self) -> dict[str, Any]:
        """Describe the fit in plain types.

        Returns:
            What `fit.json` holds, with None for NaN.
        """
        versions = {"format_version": FORMAT_VERSION, "smoltsim_version": VERSION}
        return storage.without_nan(versions | super().to_dict())

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the fit as JSON.

        Args:
            path: A `.json` file, or a folder for `fit.json`.
            overwrite: Replace a file that holds something else.

        Raises:
            InputError: The file holds something else and `overwrite` is not set, or it cannot be written.
        """
        path = _file(path)
        if path.exists() and not overwrite and _read(path) != storage.json_text(self.to_dict()):
            raise InputError(f"{path} exists, and is not this fit. Choose another name, or pass overwrite=True.")
        storage.write_file(path, storage.json_writer(self.to_dict()))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` or a command wrote.

        Args:
            path: A `.json` file, or a folder that holds `fit.json`.

        Returns:
            The fit. It has everything but the likelihood, so it cannot be refitted.

        Raises:
            InputError: The file is missing, is not a whole fit, or was written by a later smoltsim.
        """
        path = _file(path)
        text = _read(path)
        try:
            stored = json.loads(text)
            if stored["format_version"] <= FORMAT_VERSION:
                return cls.from_dict(stored)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{path} is not a whole fit as smoltsim writes it. Give a fit.json.") from None
        raise InputError(f"{path} was written by a later smoltsim. Upgrade smoltsim.")


def parameter_table(fit: Fit) -> ShownTable:
    """Lay out the estimates as text. One that is far larger than its error gets more digits."""
    is_sampled = any(math.isfinite(row.r_hat) for row in fit.parameters.values())
    rows = []
    for name, row in fit.parameters.items():
        more = int(min(math.log10(abs(row.estimate) / row.se) - 1, 11)) if abs(row.estimate) > 100 * row.se > 0 else 0
        numbers = [(row.estimate, 5 + more), (row.se, 3), (row.lower, 4 + more), (row.upper, 4 + more)]
        if is_sampled:
            numbers += [(round(row.r_hat, 3), 4), (round(row.effective_size, 0), 6)]
        cells = ["" if math.isnan(value) else f"{value:.{digits}g}" for value, digits in numbers]
        remarks = [remark for remark in (row.status, row.interval) if remark and remark not in (ESTIMATED, "hessian")]
        rows.append([name, *cells, ", ".join(remarks)])
    checks = ["R-hat", "ESS"] if is_sampled else []
    return ShownTable(["Parameter", "Estimate", "SE", "2.5%", "97.5%", *checks, ""], rows)


def parameter_text(fit: Fit) -> str:
    table = parameter_table(fit)
    return pd.DataFrame([row[1:] for row in table.rows], [row[0] for row in table.rows], table.header[1:]).to_string()


def criteria_line(fit: Fit) -> str:
    """Give the nll, the criteria that exist and the counts behind them, as one sentence."""
    criteria = {"nll": fit.nll, "AIC": fit.aic, "AICc": fit.aicc, "BIC": fit.bic}
    parts = [f"{name} {value:.3f}" for name, value in criteria.items() if math.isfinite(value)]
    counts = f"{fit.free_parameters} free" + (f", {fit.observations:,} observed" if fit.observations else "")
    return f"{', '.join(parts)} ({counts})."


def _read(path: Path) -> str:
    return read_text(path, kind="a fit", is_json=True)


def _file(path: str | os.PathLike[str]) -> Path:
    return Path(path) if Path(path).suffix == ".json" else Path(path, FILE)
