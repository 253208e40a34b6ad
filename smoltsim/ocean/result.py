"""What a hindcast returns, and how it is saved."""

import hashlib
import json
import math
import os
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from forcing.errors import InputError, span_of_years
from forcing.gridded.stores import NETCDF_LOCK
from forcing.text import read_text
from smoltsim import storage
from smoltsim.ocean import outputs
from smoltsim.ocean.alphas import Alphas
from smoltsim.ocean.engine import Engine
from smoltsim.ocean.headlines import SYNTHETIC_NOTICE
from smoltsim.ocean.loading import load_study
from smoltsim.ocean.plan import Plan
from smoltsim.ocean.skill import measure_skill
from smoltsim.ocean.study import Study
from smoltsim.ocean.tracks import write_tracks, year_tracks
from smoltsim.progress import with_progress
from smoltsim.provenance import FORMAT_VERSION, VERSION
from smoltsim.settings.write import dotted, to_plain, to_toml
from smoltsim.workers import in_threads

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = (storage.SUMMARY, "annual.csv", "hindcast.nc", "report.html", "study.toml", "tracks.nc")
STUDY_HEADING = "The study that gave the results beside it, with every default and solved value filled in."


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
        self.study = _filled_in(engine.plan, alphas)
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
        plan, dataset = self._engine.plan, self.dataset
        means = self.annual.drop(columns=["year", "inputs"]).groupby("scenario").mean()
        cohort_dates = plan.seasons[plan.study.years[0]].cohort_dates
        summary = {
            "format_version": FORMAT_VERSION,
            "smoltsim_version": VERSION,
            "seed": plan.study.seed,
            "synthetic": plan.is_synthetic,
            "years": dataset["year"].values.tolist(),
            "cohort": {"first_day": f"{cohort_dates[0]:%m-%d}", "last_day": f"{cohort_dates[-1]:%m-%d}"},
            "escape_length_mm": plan.escape_length_mm,
            "alpha": {name: to_plain(predator.alpha) for name, predator in self.study.predators.items()},
            "alpha_solved": list(self._alphas.solved),
            "mean": {str(scenario): row.to_dict() for scenario, row in means.iterrows()},
            "skill": self._skill(plan.study.years),
            "period": list(self._period),
            "skill_in_period": self._skill(self._period),
            "notes": self.notes,
            "inputs": plan.inputs.sources,
            "study_digests": sorted({_digest(plan, plan.study), _digest(plan, self.study)}),
        }
        return _without_nan(summary)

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
        is_same_study = check_destination(self._engine.plan, folder, [self._engine.plan.study, self.study], overwrite)
        writers = {
            storage.SUMMARY: storage.text_writer(lambda: json.dumps(self.summary, indent=2, allow_nan=False) + "\n"),
            "annual.csv": lambda path: self.annual.to_csv(path, index=False, lineterminator="\n"),
            "hindcast.nc": self._write_dataset,
            "report.html": storage.text_writer(lambda: render_report(self.dataset, self.study, self.summary)),
            "study.toml": storage.text_writer(self._study_text),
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

    def _study_text(self) -> str:
        return to_toml(self.study, f"{STUDY_HEADING}\n\n{SYNTHETIC_NOTICE * self._engine.plan.is_synthetic}")

    def _attrs(self, title: str) -> dict[str, Any]:
        plan = self._engine.plan
        return {
            "Conventions": "CF-1.11",
            "title": f"smoltsim {title}{' (synthetic)' * plan.is_synthetic}",
            "source": f"smoltsim {VERSION}",
            "references": "Vasbinder et al. (2024)",
            "comment": " ".join([SYNTHETIC_NOTICE] * plan.is_synthetic + self.notes),
            "format_version": FORMAT_VERSION,
            "smoltsim_version": VERSION,
            "seed": plan.study.seed,
            "inputs": json.dumps(plan.inputs.sources),
            "study": self._study_text(),
        }

    def _write_dataset(self, path: Path) -> None:
        packed = {
            name: {"zlib": True, "complevel": 1} for name, values in self.dataset.data_vars.items() if values.ndim > 1
        }
        with NETCDF_LOCK:
            self.dataset.to_netcdf(path, engine="netcdf4", encoding=packed)

    def _year_tracks(self, year: int) -> xr.Dataset:
        return year_tracks(self._engine, self._alphas, year)

    def _write_tracks(self, path: Path, progress: bool) -> None:
        years = self.study.years
        # Compressing is slower than running, so one worker keeps the writer busy.
        done = in_threads(self._year_tracks, years, self._engine.count_workers(1, with_tracks=True))
        write_tracks(path, with_progress(done, len(years), "Writing tracks", progress), self._attrs("tracks"))


def check_destination(plan: Plan, folder: Path, studies: list[Study], overwrite: bool) -> bool:
    """Whether the folder holds the results of one of these studies. A user's own study file is never replaced."""
    if (held := folder / "study.toml").is_file() and STUDY_HEADING not in read_text(held):
        raise InputError(f"The results' study.toml would replace your own {held}. Choose another folder with --out.")
    return storage.check_folder(folder, FILES, [_digest(plan, study) for study in studies], overwrite)


def _digest(plan: Plan, study: Study) -> str:
    """Tells one study and its input files from another."""
    return hashlib.sha256(json.dumps([to_plain(study), plan.inputs.sources], sort_keys=True).encode()).hexdigest()[:16]


def _filled_in(plan: Plan, alphas: Alphas) -> Study:
    changes: dict[str, Any] = {"growth.half_saturation": plan.half_saturation, "mortality.solve_multiplier": False}
    for index, (name, inputs) in enumerate(plan.predators.items()):
        changes[dotted(("predators", name, "maxima"))] = inputs.maxima
        for kind, values in alphas.per_day.items():
            changes[dotted(("predators", name, "alpha", kind))] = values[index]
    return load_study(plan.study, changes)


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value
