"""What a hindcast returns, and how it is saved."""

import os
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from forcing.errors import InputError, span_of_years
from smoltsim import record, storage
from smoltsim.ocean import outputs
from smoltsim.ocean.alphas import Alphas, filled_in
from smoltsim.ocean.engine import Engine
from smoltsim.ocean.skill import measure_skill
from smoltsim.ocean.tracks import write_tracks, year_tracks
from smoltsim.progress import with_progress
from smoltsim.settings.write import to_plain
from smoltsim.workers import in_threads

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("summary.json", "annual.csv", "hindcast.nc", "report.html", "study.toml", "tracks.nc")


class Hindcast:
    """The results of `smoltsim.hindcast`.

    Attributes:
        dataset: Every result, with its units and meaning. It is what `hindcast.nc` holds.
        study: The study with its defaults, alphas and maxima filled in. Start what-if runs from this.
        notes: Caveats on the inputs and the run.
    """

    def __init__(self, engine: Engine, alphas: Alphas, dataset: xr.Dataset, notes: list[str]) -> None:
        self._engine, self._alphas = engine, alphas
        self.notes = notes
        self.study = filled_in(engine.plan, alphas)
        self.dataset = dataset.assign_attrs(self._attrs("hindcast"))

    def __repr__(self) -> str:
        means = self.dataset["survival"].mean("year").to_series()
        survival = ", ".join(f"{mean:.3f} in scenario {scenario}" for scenario, mean in means.items())
        synthetic = " (synthetic)" if self._engine.plan.is_synthetic else ""
        return f"<Hindcast of {span_of_years(self.study.years)}{synthetic}: mean survival {survival}>"

    @property
    def annual(self) -> pd.DataFrame:
        """A row for each year and scenario, as in `annual.csv`."""
        table = self.dataset[list(outputs.ANNUAL)].reset_coords(drop=True).to_dataframe(["year", "scenario"])
        return table.reset_index().assign(inputs="synthetic" if self._engine.plan.is_synthetic else "files")

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        plan = self._engine.plan
        means = self.annual.drop(columns=["year", "inputs"]).groupby("scenario").mean()
        cohort_dates = plan.seasons[plan.study.years[0]].cohort_dates
        summary = {
            **record.provenance(plan, self.study, FILES),
            "years": list(plan.study.years),
            "cohort": {"first_day": f"{cohort_dates[0]:%m-%d}", "last_day": f"{cohort_dates[-1]:%m-%d}"},
            "escape_length_mm": plan.escape_length_mm,
            "alpha": {name: to_plain(predator.alpha) for name, predator in self.study.predators.items()},
            "alpha_solved": list(self._alphas.solved),
            "mean": {str(scenario): row.to_dict() for scenario, row in means.iterrows()},
            "skill": self._skill(plan.study.years),
            "period": list(self._period),
            "skill_in_period": self._skill(self._period),
            "notes": self.notes,
        }
        return storage.without_nan(summary)

    def figures(self) -> dict[str, "Figure"]:
        """The report's figures by name, to restyle or to save in any format."""
        from smoltsim.report.hindcast import draw_figures

        return {panel.name: panel.figure for panel in draw_figures(self.dataset, self.study, self.summary)}

    def tracks(self, year: int) -> xr.Dataset:
        """One year of daily positions, sizes and worth, laid out as in `tracks.nc`. That year is run again."""
        if year not in self.study.years:
            raise InputError(f"There are no tracks for {year}. The years run are {span_of_years(self.study.years)}.")
        return xr.decode_cf(self._year_tracks(year).assign_attrs(self._attrs("tracks")), decode_timedelta=False)

    def save(
        self, folder: str | os.PathLike[str], *, tracks: bool = False, overwrite: bool = False, progress: bool = False
    ) -> None:
        """Write `annual.csv`, `summary.json`, `hindcast.nc`, `report.html`, `study.toml` and, if asked, `tracks.nc`.

        Raises:
            InputError: The folder holds another study's results and `overwrite` is not set, or it cannot be written.
        """
        from smoltsim.report.hindcast import render_report

        folder = Path(folder)
        is_same_study = record.check_destination(self._engine.plan, folder, FILES, overwrite, self.study)
        writers = {
            "summary.json": storage.json_writer(self.summary),
            "annual.csv": storage.csv_writer(self.annual),
            "hindcast.nc": record.netcdf_writer(self.dataset),
            "report.html": storage.text_writer(lambda: render_report(self.dataset, self.study, self.summary)),
            "study.toml": storage.text_writer(lambda: record.study_text(self._engine.plan, self.study)),
        }
        if tracks:
            writers["tracks.nc"] = lambda path: self._write_tracks(path, progress)
        storage.write_files(folder, writers, stale=() if is_same_study else set(FILES) - set(writers))

    @property
    def _period(self) -> tuple[int, ...]:
        years = self.study.years
        return self.study.observed.period or years[(len(years) + 1) // 2 :]

    def _skill(self, years: tuple[int, ...]) -> dict[str, Any]:
        if "observed_survival" not in self.dataset:
            return {}
        skills = measure_skill(self.dataset["survival"], self.dataset["observed_survival"], years)
        return {str(scenario): asdict(skill) for scenario, skill in skills.items()}

    def _attrs(self, title: str) -> dict[str, Any]:
        return record.attributes(self._engine.plan, self.study, title, self.notes)

    def _year_tracks(self, year: int) -> xr.Dataset:
        return year_tracks(self._engine, self._alphas, year)

    def _write_tracks(self, path: Path, progress: bool) -> None:
        years = self.study.years
        # Compressing is slower than running, so one worker keeps the writer busy.
        done = in_threads(self._year_tracks, years, self._engine.count_workers(1, with_tracks=True))
        write_tracks(path, with_progress(done, len(years), "Writing tracks", progress), self._attrs("tracks"))
