"""`smoltsim.fit` and `smoltsim.calibrate` give a `ModelResult` for any model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import pandas as pd

from smoltsim.io import record, storage
from smoltsim.io.ownership import CHECKSUMS
from smoltsim.results.fit import FILE, Fit
from smoltsim.results.result import Result, Study_co


def result_files(tables: Iterable[str]) -> tuple[str, ...]:
    """Name the files that a fit with these tables may write, with the JSON file first."""
    return (FILE, "report.html", "study.toml", *(f"{name}.csv" for name in tables))


class ModelResult(Result[Study_co]):
    """This is the `Result` of `smoltsim.fit`: a fit, with its tables and figures. Each model adds its own parts.

    Attributes:
        fit: The estimates.

    Example:
        >>> import smoltsim
        >>> result = smoltsim.fit("recruitment")
        >>> result.fit.converged, result.summary["model"]
        (True, 'recruitment')
        >>> {"year", "observed", "index"} <= set(result.predictions)
        True
    """

    _MODEL: ClassVar[str]
    _TITLE: ClassVar[str]

    def __init__(
        self,
        inputs: record.Run,
        fit: Fit,
        tables: Mapping[str, pd.DataFrame],
        notes: Sequence[str],
        study: Study_co | None = None,
    ) -> None:
        super().__init__(inputs, study or inputs.study, tables, [*notes, *fit.notes])
        details = {"model": self._MODEL, **record.provenance(inputs, self.study, self._FILES), **fit.details}
        self.fit = replace(fit, notes=self.notes, details=details)
        self.summary = self.fit.to_dict()

    @property
    def predictions(self) -> pd.DataFrame:
        """The predictions are the table that `predictions.csv` holds."""
        return self.tables["predictions"]

    def _description_writer(self, checksums: dict[str, str]) -> storage.Writer:
        self.fit.details[CHECKSUMS] = checksums
        return super()._description_writer(checksums)

    def _title(self) -> str:
        return self._TITLE
