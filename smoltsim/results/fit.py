"""The result of any fit, as users see it and store it."""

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
    """The result of any fit. It prints as a table.

    Attributes:
        converged: Whether an optimum was found. An estimate on a bound, or an undetermined one, is no failure.
        verdict: That in words, naming the parameters that are on a bound or cannot be told apart.
        parameters: By name, each with `estimate`, `se`, `lower`, `upper` and `status`. `table` has them as rows.
        confounded: The groups of parameters that cannot be told apart.
        nll: The negative log likelihood at the estimates, without the priors. `aic`, `aicc` and `bic` rest on it.
        nll_by_start: Where the search from each start ended.
        draws: After `bootstrap` or `sample`, every draw.
        notes: Caveats.
        details: What the model adds, and where the fit came from.
    """

    def __repr__(self) -> str:
        return "\n".join([parameter_text(self), "", criteria_line(self), self.verdict, *self.notes])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def to_dict(self) -> dict[str, Any]:
        """What `fit.json` holds."""
        versions = {"format_version": FORMAT_VERSION, "smoltsim_version": VERSION}
        return storage.without_nan(versions | super().to_dict())

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a `.json` file, or `fit.json` in a folder.

        Raises:
            InputError: The file holds something else and `overwrite` is not set, or it cannot be written.
        """
        path = _file(path)
        if path.exists() and not overwrite and _read(path) != storage.json_text(self.to_dict()):
            raise InputError(f"{path} exists, and is not this fit. Choose another name, or pass overwrite=True.")
        storage.write_file(path, storage.json_writer(self.to_dict()))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read what `save` or a command wrote. It has everything but the likelihood, so it cannot be refitted."""
        text = _read(path := _file(path))
        try:
            stored = json.loads(text)
            if stored["format_version"] <= FORMAT_VERSION:
                return cls.from_dict(stored)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{path} is not a whole fit as smoltsim writes it. Give a fit.json.") from None
        raise InputError(f"{path} was written by a later smoltsim. Upgrade smoltsim.")


def parameter_table(fit: Fit) -> ShownTable:
    is_sampled = any(math.isfinite(each.r_hat) for each in fit.parameters.values())
    rows = []
    for name, each in fit.parameters.items():
        remarks = [each.status] * (each.status != ESTIMATED) + [each.interval or ""] * (each.interval != "hessian")
        more = (
            int(min(math.log10(abs(each.estimate) / each.se) - 1, 11)) if abs(each.estimate) > 100 * each.se > 0 else 0
        )
        numbers = [
            _shown(each.estimate, 5 + more),
            _shown(each.se, 3),
            _shown(each.lower, 4 + more),
            _shown(each.upper, 4 + more),
        ]
        numbers += [_shown(round(each.r_hat, 3), 4), _shown(round(each.effective_size, 0), 6)] * is_sampled
        rows.append([name, *numbers, ", ".join(filter(None, remarks))])
    return ShownTable(["Parameter", "Estimate", "SE", "2.5%", "97.5%", *["R-hat", "ESS"] * is_sampled, ""], rows)


def parameter_text(fit: Fit) -> str:
    table = parameter_table(fit)
    return pd.DataFrame([row[1:] for row in table.rows], [row[0] for row in table.rows], table.header[1:]).to_string()


def criteria_line(fit: Fit) -> str:
    criteria = {"nll": fit.nll, "AIC": fit.aic, "AICc": fit.aicc, "BIC": fit.bic}
    parts = [f"{name} {value:.3f}" for name, value in criteria.items() if math.isfinite(value)]
    counts = f"{fit.free_parameters} free" + (f", {fit.observations:,} observed" if fit.observations else "")
    return f"{', '.join(parts)} ({counts})."


def _shown(value: float, digits: int) -> str:
    return "" if math.isnan(value) else f"{value:.{digits}g}"


def _read(path: Path) -> str:
    return read_text(path, kind="a fit", is_json=True)


def _file(path: str | os.PathLike[str]) -> Path:
    return Path(path) if Path(path).suffix == ".json" else Path(path, FILE)
