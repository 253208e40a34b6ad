"""What a hindcast returns."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from forcing.errors import InputError, span_of_years
from smoltsim.errors import warn_of
from smoltsim.io import record, storage
from smoltsim.io.provenance import changed_input_warnings
from smoltsim.ocean.hindcast import headlines
from smoltsim.ocean.outputs import tabulate
from smoltsim.ocean.outputs.tracks import write_tracks, year_tracks
from smoltsim.ocean.run import sizes
from smoltsim.ocean.run.alphas import Alphas, filled_in
from smoltsim.ocean.run.engine import Engine
from smoltsim.results.result import Result
from smoltsim.results.tables import ShownTable
from smoltsim.runtime.workers import Pool

if TYPE_CHECKING:
    from smoltsim.results.page import Panel

FILES = (
    "summary.json",
    *(f"{name}.csv" for name in ("annual", "by_predator", "by_group", "what_if", "by_release")),
    *("hindcast.nc", "report.html", "study.toml", "tracks.nc", "cohort.gif"),
)


class Hindcast(Result):
    """The results of `smoltsim.hindcast`. Its `study` holds the alphas and maxima, so a what-if run can start from it.

    Attributes:
        dataset: Every result with its units and meaning, as in `hindcast.nc`.
    """

    _FILES = FILES

    def __init__(self, engine: Engine, alphas: Alphas, dataset: xr.Dataset, notes: list[str]) -> None:
        plan, self._engine, self._alphas = engine.plan, engine, alphas
        super().__init__(plan, filled_in(plan, alphas), tabulate.tables(dataset), notes)
        self.dataset = dataset.assign_attrs(self._attrs("hindcast"))
        summary = tabulate.summary(plan, self.study, alphas, dataset)
        self.summary = storage.without_nan(record.provenance(plan, self.study, FILES) | summary | {"notes": self.notes})

    @property
    def annual(self) -> pd.DataFrame:
        """A row for each year and scenario, as in `annual.csv`."""
        return self.tables["annual"]

    def tracks(self, year: int) -> xr.Dataset:
        """One year of daily positions, sizes and worth, laid out as in `tracks.nc`. That year is run again."""
        self._engine.plan.check_year(year)
        sizes.check_tracks(self._engine.plan)
        warn_of(changed_input_warnings(self._engine.plan.sources))
        return xr.decode_cf(self._year_tracks(year).assign_attrs(self._attrs("tracks")), decode_timedelta=False)

    def animate(self, year: int, path: str | os.PathLike[str]) -> None:
        """Write a GIF of one year's cohort moving over its prey, in the fullest scenario.

        That year is run again. A file of that name is replaced.
        """
        path = Path(path)
        if path.suffix.lower() != ".gif":
            raise InputError(f"The animation is a GIF. Give a name that ends in .gif, not {path.name}.")
        storage.write_file(path, self._animation_writer(year))

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        figures: str | None = None,
        overwrite: bool = False,
        tracks: bool = False,
        animate: int | None = None,
        progress: bool = False,
    ) -> None:
        """As for any result. `tracks` adds `tracks.nc`, and a year to `animate` adds `cohort.gif`."""
        writers = self._writers() | {"hindcast.nc": record.netcdf_writer(self.dataset)}
        if tracks or animate is not None:  # they run the years again
            warn_of(note for note in changed_input_warnings(self._engine.plan.sources) if note not in self.notes)
        if tracks:
            sizes.check_tracks(self._engine.plan, Path(folder))
            writers["tracks.nc"] = lambda path: self._write_tracks(path, progress)
        if animate is not None:
            writers["cohort.gif"] = self._animation_writer(animate)
        self._save(Path(folder), writers, figures, overwrite)

    def _title(self) -> str:
        return f"Hindcast of {span_of_years(self.study.years)}"

    def _lead(self) -> str:
        plan = self._engine.plan
        fullest = plan.scenarios[-1].number
        return headlines.lead(
            self.summary, len(plan.passes) > 1, min(self.study.calibrate.scenario or fullest, fullest)
        )

    def _shown(self) -> list[ShownTable]:
        return headlines.tables(self.dataset, self.summary)

    def _panels(self) -> Iterable["Panel"]:
        from smoltsim.ocean.hindcast.figures import draw_figures

        return draw_figures(self.dataset, self.study, self.summary)

    def _attrs(self, title: str) -> dict[str, Any]:
        return record.attributes(self._engine.plan, self.study, title, self.notes)

    def _year_tracks(self, year: int) -> xr.Dataset:
        return year_tracks(self._engine, self._alphas, year)

    def _write_tracks(self, path: Path, progress: bool) -> None:
        # Compressing is slower than running, so one worker keeps the writer busy.
        years = Pool(1, progress).mapper("Writing tracks")(self._year_tracks, self.study.years)
        write_tracks(path, years, self._attrs("tracks"))

    def _animation_writer(self, year: int) -> storage.Writer:
        from smoltsim.ocean.figures.animation import MOST_FISH, write_animation

        plan = self._engine.plan
        plan.check_year(year)
        per_batch = min(plan.study.release.per_day, max(MOST_FISH // int(plan.seasons[year].in_cohort.sum()), 1))
        tracks = year_tracks(self._engine, self._alphas, year, per_batch)
        return lambda path: write_animation(path, plan, self.dataset, tracks)
