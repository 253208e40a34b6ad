"""Writes what every command puts on record: where results came from, and which checkpoint is a run's."""

import json
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

import xarray as xr

from fitting.core.status import ConvergenceError
from forcing.errors import InputError
from forcing.gridded.stores import NETCDF_LOCK
from forcing.netcdf_paths import netcdf_path
from smoltsim.io import storage, unfinished
from smoltsim.io.digests import digest, is_form_1_enough
from smoltsim.io.ownership import STUDY_HEADING
from smoltsim.io.provenance import SYNTHETIC_NOTICE, InputRecord
from smoltsim.runtime.progress import say
from smoltsim.settings.declare import StudyFile
from smoltsim.settings.path_text import escaped
from smoltsim.settings.values import IN_MEMORY
from smoltsim.settings.write import to_toml
from smoltsim.version import FORMAT_VERSION, VERSION


class Run(Protocol):
    """Is what saving must know of any command's run: its study, its inputs, and whether any is synthetic."""

    @property
    def study(self) -> Any: ...

    @property
    def sources(self) -> Sequence[InputRecord]: ...

    @property
    def is_synthetic(self) -> bool: ...


def provenance(run: Run, written: StudyFile, files: Sequence[str]) -> dict[str, object]:
    """Give the keys with which every JSON description starts. `written` is the study with its solved values."""
    return {
        "format_version": FORMAT_VERSION,
        "smoltsim_version": VERSION,
        "seed": run.study.seed,
        "synthetic": run.is_synthetic,
        "inputs": run.sources,
        "study_digests": sorted({digest(study, run.sources, files) for study in (run.study, written)}),
        "file_names": list(files),
    }


def attributes(run: Run, written: StudyFile, title: str, notes: Sequence[str]) -> dict[str, object]:
    """Give the global attributes of a NetCDF result, which include the whole study."""
    return {
        "Conventions": "CF-1.11",
        "title": f"smoltsim {title}{' (synthetic)' if run.is_synthetic else ''}",
        "source": f"smoltsim {VERSION}",
        "history": f"Written by smoltsim {VERSION}, from the study in the attribute of that name",
        "references": "Vasbinder et al. (2024)",
        "comment": escaped(" ".join([SYNTHETIC_NOTICE, *notes] if run.is_synthetic else notes)) or "No warnings.",
        "format_version": FORMAT_VERSION,
        "smoltsim_version": VERSION,
        "seed": run.study.seed,
        "inputs": json.dumps(run.sources),
        "study": study_text(run, written),
    }


def study_text(run: Run, written: StudyFile) -> str:
    """Write the `study.toml` that goes beside the results."""
    return to_toml(written, f"{STUDY_HEADING}\n\n{SYNTHETIC_NOTICE if run.is_synthetic else ''}")


def netcdf_writer(dataset: xr.Dataset) -> storage.Writer:
    """Make a writer that saves the Dataset as compressed CF NetCDF."""

    def write(path: Path) -> None:
        encoding: dict[Hashable, dict[str, object]] = {
            name: {"zlib": True, "complevel": 1} for name in dataset if dataset[name].ndim > 1
        }
        # In CF a coordinate has numbers and no gaps. Names are labels, which xarray still reads as an index.
        for name in dataset.indexes:
            encoding[name] = {"_FillValue": None} if dataset[name].dtype.kind in "if" else {"dtype": "S1"}
        with NETCDF_LOCK, netcdf_path(path) as name:
            dataset.to_netcdf(name, engine="netcdf4", encoding=encoding)

    return write


def rests_on_python_objects(run: Run) -> bool:
    """Say whether the run has a Dataset in memory or a process of the user's own, which no stored digest sees into."""
    return getattr(run.study, "has_own", False) or any(source["source"] == IN_MEMORY for source in run.sources)


@contextmanager
def working_in(run: Run, folder: Path | None, files: Sequence[str]) -> Iterator[Path | None]:
    """Lock the folder, and give the place in it for this study's checkpoint."""
    if folder is None:
        yield None
        return
    if any(source["source"] == IN_MEMORY for source in run.sources):
        raise InputError(
            "resume_in cannot tell whether a Dataset in memory has changed. Leave it out, or write the Dataset to a "
            "file."
        )
    with unfinished.claim(folder):
        own = _checkpoint_digest(run, folder, files)
        if unfinished.others(folder, own):
            say(
                f"{folder} holds an unfinished run of another study, or of input files that have since changed. It is "
                "not used. --overwrite removes it.",
                shown=True,
            )
        try:
            yield unfinished.place_of(folder, own)
        except ConvergenceError:
            unfinished.discard(folder, [own])  # going on would fail in the same way
            raise


def discard_checkpoints(run: Run, folder: Path, files: Sequence[str], for_every_study: bool) -> None:
    """Remove this study's checkpoint from the folder, or every study's."""
    own = _checkpoint_digest(run, folder, files)
    unfinished.discard(folder, [own, *unfinished.others(folder, own)] if for_every_study else [own])


def _checkpoint_digest(run: Run, folder: Path, files: Sequence[str]) -> str:
    """Name the run's checkpoint. One that version 0.1.0 left unfinished goes on under the digest it had."""
    if own_digest := getattr(run, "own_digest", ""):
        return digest(run.study, [*run.sources, {"setting": "own processes", "sha256": own_digest}], files)
    earlier = digest(run.study, run.sources, files, form=1)
    place = unfinished.place_of(folder, earlier)
    return earlier if place.is_dir() and is_form_1_enough(run.sources, place) else digest(run.study, run.sources, files)
