"""What all the commands put on record: where results came from, and which checkpoint is a run's."""

import json
from collections.abc import Iterator, Sequence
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
from smoltsim.io.provenance import SYNTHETIC_NOTICE
from smoltsim.runtime.progress import say
from smoltsim.settings.declare import StudyFile
from smoltsim.settings.path_text import escaped
from smoltsim.settings.values import IN_MEMORY
from smoltsim.settings.write import to_toml
from smoltsim.version import FORMAT_VERSION, VERSION


class Run(Protocol):
    @property
    def study(self) -> Any: ...

    @property
    def sources(self) -> list[dict[str, Any]]: ...

    @property
    def is_synthetic(self) -> bool: ...


def provenance(run: Run, written: StudyFile, files: Sequence[str]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "smoltsim_version": VERSION,
        "seed": run.study.seed,
        "synthetic": run.is_synthetic,
        "inputs": run.sources,
        "study_digests": sorted({digest(study, run.sources, files) for study in (run.study, written)}),
        "file_names": list(files),
    }


def attributes(run: Run, written: StudyFile, title: str, notes: Sequence[str]) -> dict[str, Any]:
    return {
        "Conventions": "CF-1.11",
        "title": f"smoltsim {title}{' (synthetic)' * run.is_synthetic}",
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
    return to_toml(written, f"{STUDY_HEADING}\n\n{SYNTHETIC_NOTICE * run.is_synthetic}")


def netcdf_writer(dataset: xr.Dataset) -> storage.Writer:
    def write(path: Path) -> None:
        encoding: dict[Any, Any] = {name: {"zlib": True, "complevel": 1} for name in dataset if dataset[name].ndim > 1}
        # In CF a coordinate has numbers and no gaps. Names are labels, which xarray still reads as an index.
        for name in dataset.indexes:
            encoding[name] = {"_FillValue": None} if dataset[name].dtype.kind in "if" else {"dtype": "S1"}
        with NETCDF_LOCK, netcdf_path(path) as name:
            dataset.to_netcdf(name, engine="netcdf4", encoding=encoding)

    return write


def rests_on_python_objects(run: Run) -> bool:
    """Whether the run was given a Dataset in memory or a process of the user's own, which no digest sees into."""
    return getattr(run.study, "has_own", False) or any(source["source"] == IN_MEMORY for source in run.sources)


@contextmanager
def working_in(run: Run, folder: Path | None, files: Sequence[str]) -> Iterator[Path | None]:
    """Lock the folder, and give the place in it for this study's checkpoint."""
    if folder is None:
        yield None
        return
    if rests_on_python_objects(run):
        raise InputError(
            "resume_in cannot tell whether a Dataset in memory or a process of your own has changed. Leave it out, or "
            "write the Dataset to a file."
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


def discard_checkpoints(run: Run, folder: Path, files: Sequence[str], of_every_study: bool) -> None:
    own = _checkpoint_digest(run, folder, files)
    unfinished.discard(folder, [own, *unfinished.others(folder, own)] if of_every_study else [own])


def _checkpoint_digest(run: Run, folder: Path, files: Sequence[str]) -> str:
    """A run that version 0.1.0 left unfinished goes on under the digest that it had."""
    earlier = digest(run.study, run.sources, files, form=1)
    place = unfinished.place_of(folder, earlier)
    return earlier if place.is_dir() and is_form_1_enough(run.sources, place) else digest(run.study, run.sources, files)
