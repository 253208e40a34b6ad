"""What all the commands put on record: where results came from, and whose a folder's are."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

import xarray as xr

from forcing.errors import InputError
from forcing.gridded.stores import NETCDF_LOCK
from forcing.text import read_text
from smoltsim import storage
from smoltsim.provenance import FORMAT_VERSION, SYNTHETIC_NOTICE, VERSION
from smoltsim.settings.declare import Section
from smoltsim.settings.write import to_plain, to_toml

STUDY_HEADING = "The study that gave the results beside it, with every default and solved value filled in."


class Run(Protocol):
    @property
    def study(self) -> Any: ...

    @property
    def sources(self) -> list[dict[str, Any]]: ...

    @property
    def is_synthetic(self) -> bool: ...


def provenance(run: Run, written: Section, files: Sequence[str]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "smoltsim_version": VERSION,
        "seed": run.study.seed,
        "synthetic": run.is_synthetic,
        "inputs": run.sources,
        "study_digests": sorted({digest(run, study, files) for study in (run.study, written)}),
    }


def attributes(run: Run, written: Section, title: str, notes: Sequence[str]) -> dict[str, Any]:
    return {
        "Conventions": "CF-1.11",
        "title": f"smoltsim {title}{' (synthetic)' * run.is_synthetic}",
        "source": f"smoltsim {VERSION}",
        "references": "Vasbinder et al. (2024)",
        "comment": " ".join([*[SYNTHETIC_NOTICE] * run.is_synthetic, *notes]),
        "format_version": FORMAT_VERSION,
        "smoltsim_version": VERSION,
        "seed": run.study.seed,
        "inputs": json.dumps(run.sources),
        "study": study_text(run, written),
    }


def study_text(run: Run, written: Section) -> str:
    return to_toml(written, f"{STUDY_HEADING}\n\n{SYNTHETIC_NOTICE * run.is_synthetic}")


def netcdf_writer(dataset: xr.Dataset) -> storage.Writer:
    def write(path: Path) -> None:
        packed = {name: {"zlib": True, "complevel": 1} for name, values in dataset.data_vars.items() if values.ndim > 1}
        with NETCDF_LOCK:
            dataset.to_netcdf(path, engine="netcdf4", encoding=packed)

    return write


def check_destination(run: Run, folder: Path, files: Sequence[str], overwrite: bool, *written: Section) -> bool:
    """Whether the folder holds these files from this study. A user's own study file is never replaced."""
    if (held := folder / "study.toml").is_file() and STUDY_HEADING not in read_text(held):
        raise InputError(f"The results' study.toml would replace your own {held}. Choose another folder with --out.")
    digests = [digest(run, study, files) for study in (run.study, *written)]
    return storage.check_folder(folder, files, digests, overwrite)


def digest(run: Run, study: Section, files: Sequence[str]) -> str:
    """Tells one study, with its input files and the command that ran it, from another."""
    whole = json.dumps([to_plain(study), run.sources, files], sort_keys=True)
    return hashlib.sha256(whole.encode()).hexdigest()[:16]
