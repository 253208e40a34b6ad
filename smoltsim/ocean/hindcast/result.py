"""What a hindcast returns."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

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
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.results.result import Result
from smoltsim.results.tables import ShownTable
from smoltsim.runtime.workers import Pool

if TYPE_CHECKING:
    from smoltsim.results.page import Panel

FILES = (
    "summary.json",
    *(f"{name}.csv" for name in ("annual", "by_predator", "by_cause", "by_group", "what_if", "by_release")),
    *("hindcast.nc", "report.html", "study.toml", "tracks.nc", "cohort.gif"),
)


class Hindcast(Result[OceanStudy]):
    """The results of `smoltsim.hindcast`. Its `study` holds the alphas and maxima, so a what-if run can start from it.

    Attributes:
        dataset: Every result with its units and meaning, as in `hindcast.nc`.

    Example:
        >>> import os
        >>> import smoltsim
        >>> result = smoltsim.hindcast(changes={"release.per_day": 1}, years=1995)
        >>> tracks = result.tracks(1995)
        >>> tracks.sizes["trajectory"], round(float(tracks["length"][0, 0]), 1)
        (61, 87.1)
        >>> result.save("one_year", tracks=True)
        >>> sorted(name for name in os.listdir("one_year") if name.endswith(".nc"))
        ['hindcast.nc', 'tracks.nc']
    """

    _FILES = FILES

    def __init__(self, engine: Engine, alphas: Alphas, dataset: xr.Dataset, notes: list[str]) -> None:
        plan, self._engine, self._alphas = engine.plan, engine, alphas
        super().__init__(plan, filled_in(plan, alphas), tabulate.tables(dataset), notes)
        self.dataset = dataset.assign_attrs(self._attrs("hindcast"))
        self._overview = tabulate.summary(plan, self.study, alphas, dataset)
        provenance = record.provenance(plan, self.study, FILES)
        self.summary = storage.without_nan({**provenance, **self._overview, "notes": self.notes})

    @property
    def annual(self) -> pd.DataFrame:
        """The table of `annual.csv`, which has a row for each year and scenario."""
        return self.tables["annual"]

    def tracks(self, year: int) -> xr.Dataset:
        """Run one year again, and give each fish's daily position, size and worth.

        Args:
            year: One of the years that were run.

        Returns:
            CF trajectories, laid out as in `tracks.nc`. Record k is the state k days after entry.

        Raises:
            InputError: That year was not run, or its tracks would not fit in memory.

        Warns:
            StudyWarning: An input file has changed since the hindcast.
        """
        self._engine.plan.check_year(year)
        sizes.check_tracks(self._engine.plan)
        warn_of(changed_input_warnings(self._engine.plan.sources))
        return xr.decode_cf(self._year_tracks(year).assign_attrs(self._attrs("tracks")), decode_timedelta=False)

    def animate(self, year: int, path: str | os.PathLike[str]) -> None:
        """Run one year again, and write a GIF of its cohort moving over its prey, in the fullest scenario.

        Args:
            year: One of the years that were run.
            path: A name that ends in `.gif`. A file of that name is replaced.

        Raises:
            InputError: That year was not run, the name has another ending, or the file cannot be written.

        Example:
            >>> import smoltsim
            >>> five_days = {"release.per_day": 1, "release.last_day": "05-01", "time.end": "05-05"}
            >>> smoltsim.hindcast(changes=five_days, years=1995).animate(1995, "cohort.gif")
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
        report: bool = True,
    ) -> None:
        """Write the files that `smoltsim hindcast` writes.

        Args:
            folder: Where they go. It is made if need be.
            figures: `"pdf"`, `"svg"` or `"png"`: also write each figure, for publication.
            overwrite: Replace another study's results. Inputs, an edited `study.toml` and files of your own are never
                replaced.
            tracks: Also write `tracks.nc`, for which every year is run again.
            animate: A year for which to write `cohort.gif` too.
            progress: Show a progress bar on standard error while the tracks are written.
            report: Write `report.html`. Without it, the report of an earlier run in the folder is removed.

        Raises:
            InputError: A file that must stay is in the way, another run is using the folder, or it cannot be written.
                The folder is then as it was.

        Warns:
            StudyWarning: Years are run again, and an input file has changed since the hindcast.
        """
        writers = self._writers() | {"hindcast.nc": record.netcdf_writer(self.dataset)}
        if tracks or animate is not None:  # they run the years again
            warn_of(note for note in changed_input_warnings(self._engine.plan.sources) if note not in self.notes)
        if tracks:
            sizes.check_tracks(self._engine.plan, Path(folder))
            writers["tracks.nc"] = lambda path: self._write_tracks(path, progress)
        if animate is not None:
            writers["cohort.gif"] = self._animation_writer(animate)
        self._save(Path(folder), writers, figures, overwrite, report)

    def _title(self) -> str:
        return f"Hindcast of {span_of_years(self.study.years)}"

    def _lead(self) -> str:
        plan = self._engine.plan
        fullest = plan.scenarios[-1].number
        calibrated = min(self.study.calibrate.scenario or fullest, fullest)
        return headlines.lead(self._overview, len(plan.passes) > 1, calibrated)

    def _shown(self) -> list[ShownTable]:
        return headlines.tables(self.dataset, self._overview)

    def _panels(self) -> Iterable["Panel"]:
        from smoltsim.ocean.hindcast.figures import draw_figures

        return draw_figures(self.dataset, self.study, self._overview)

    def _attrs(self, title: str) -> dict[str, object]:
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
