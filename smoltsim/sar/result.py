"""What a fit of smolt-to-adult returns gives, and how it is saved."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fitting.sar.predict import simulate
from smoltsim import record, storage
from smoltsim.fits.journal import Journal
from smoltsim.fits.result import FILE, Fit
from smoltsim.sar import headlines
from smoltsim.sar.group import GroupResult
from smoltsim.sar.inputs import Inputs
from smoltsim.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLES = (
    "predictions",
    "annual",
    "daily",
    "timing",
    "deviance",
    "forecasts",
    "simulation_study",
    "models",
    "importance",
)
FILES = (FILE, "report.html", "study.toml", *(f"{name}.csv" for name in TABLES))


class SarResult:
    """The results of `smoltsim.fit("sar")`.

    Attributes:
        fit: The estimates. With several groups, their names lead the parameters', and the nll is their sum.
        fits: Each group's own fit, which can also be profiled or sampled. A lone group's name is "".
        tables: DataFrames by name, as in the CSV files.
        study: The study with its defaults filled in.
    """

    def __init__(self, inputs: Inputs, fit: Fit, groups: list[GroupResult], journal: Journal) -> None:
        self._inputs, self._groups, self._journal = inputs, groups, journal
        self.fit, self.study = fit, inputs.study
        self.fits = {group.data.name: group.fitted.fit for group in groups}
        names = dict.fromkeys(name for group in groups for name in group.tables)
        self.tables = {name: self._stacked([group.tables.get(name) for group in groups]) for name in names}

    def __repr__(self) -> str:
        return f"{headlines.title(self.fit)}\n{self.fit!r}"

    @property
    def predictions(self) -> pd.DataFrame:
        """Survival on each day of each year, as in `predictions.csv`."""
        return self.tables["predictions"]

    def simulate(self, seed: int = 0) -> pd.DataFrame:
        """New counts from the fitted model, with new random effects. They can be given back as `counts.file`."""
        rng, tables = np.random.default_rng(seed), []
        for group in self._groups:
            fitted = group.fitted
            drawn = simulate(fitted.model, fitted.fit.values, fitted.counts, rng)
            years, days = np.nonzero(drawn.smolts.T)
            counts = {name: getattr(drawn, name)[days, years].astype(int) for name in ("smolts", "adults")}
            tables.append(pd.DataFrame({"year": group.data.years[years], "day": group.data.days[days], **counts}))
        return (
            self._stacked(list(tables))
            .assign(inputs="synthetic")
            .rename(columns={"group": self.study.counts.by or "rear_type"})
        )

    def headlines(self) -> tuple[str, str, list[Table]]:
        """A title, a sentence and some tables of text, as the command prints them."""
        return headlines.title(self.fit), headlines.lead(self.fit, self.fits), headlines.tables(self.fit, self.tables)

    def figures(self) -> dict[str, "Figure"]:
        """The report's figures by name, to restyle or to save in any format."""
        from smoltsim.report.sar import draw_figures

        return {panel.name: panel.figure for panel in draw_figures(self._groups, self._inputs.is_synthetic)}

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `fit.json`, `report.html`, `study.toml` and a CSV file for each table.

        Raises:
            InputError: The folder holds another study's results and `overwrite` is not set, or it cannot be written.
        """
        from smoltsim.report.page import render_page
        from smoltsim.report.sar import draw_figures

        inputs, (title, lead, tables) = self._inputs, self.headlines()
        record.check_destination(inputs, Path(folder), FILES, overwrite)
        content = {"title": title, "lead": lead, "tables": tables}
        writers = {
            FILE: storage.json_writer(stored := self.fit.to_dict()),
            "report.html": storage.text_writer(
                lambda: render_page(draw_figures(self._groups, inputs.is_synthetic), self.study, stored, **content)
            ),
            "study.toml": storage.text_writer(lambda: record.study_text(inputs, self.study)),
            **{f"{name}.csv": storage.csv_writer(table) for name, table in self.tables.items()},
        }
        storage.write_files(Path(folder), writers, stale=set(FILES) - set(writers))
        self._journal.remove()

    def _stacked(self, tables: list[pd.DataFrame | None]) -> pd.DataFrame:
        stacked = pd.concat(dict(zip(self.fits, tables, strict=True)), names=["group"]).reset_index("group")
        stacked = stacked.reset_index(drop=True).assign(inputs="synthetic" if self._inputs.is_synthetic else "files")
        return stacked if len(tables) > 1 else stacked.drop(columns="group")
