"""What the ocean model's commands all put on record: where results came from, and whose a folder's are."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from forcing.errors import InputError
from forcing.gridded.stores import NETCDF_LOCK
from forcing.text import read_text
from smoltsim import storage
from smoltsim.ocean.headlines import SYNTHETIC_NOTICE
from smoltsim.ocean.plan import Plan
from smoltsim.ocean.study import Study
from smoltsim.provenance import FORMAT_VERSION, VERSION
from smoltsim.settings.write import to_plain, to_toml

STUDY_HEADING = "The study that gave the results beside it, with every default and solved value filled in."


def provenance(plan: Plan, written: Study, files: Sequence[str]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "smoltsim_version": VERSION,
        "seed": plan.study.seed,
        "synthetic": plan.is_synthetic,
        "years": list(plan.study.years),
        "inputs": plan.inputs.sources,
        "study_digests": sorted({_digest(plan, study, files) for study in (plan.study, written)}),
    }


def attributes(plan: Plan, written: Study, title: str, notes: Sequence[str]) -> dict[str, Any]:
    return {
        "Conventions": "CF-1.11",
        "title": f"smoltsim {title}{' (synthetic)' * plan.is_synthetic}",
        "source": f"smoltsim {VERSION}",
        "references": "Vasbinder et al. (2024)",
        "comment": " ".join([*[SYNTHETIC_NOTICE] * plan.is_synthetic, *notes]),
        "format_version": FORMAT_VERSION,
        "smoltsim_version": VERSION,
        "seed": plan.study.seed,
        "inputs": json.dumps(plan.inputs.sources),
        "study": study_text(plan, written),
    }


def study_text(plan: Plan, written: Study) -> str:
    return to_toml(written, f"{STUDY_HEADING}\n\n{SYNTHETIC_NOTICE * plan.is_synthetic}")


def netcdf_writer(dataset: xr.Dataset) -> storage.Writer:
    def write(path: Path) -> None:
        packed = {name: {"zlib": True, "complevel": 1} for name, values in dataset.data_vars.items() if values.ndim > 1}
        with NETCDF_LOCK:
            dataset.to_netcdf(path, engine="netcdf4", encoding=packed)

    return write


def check_destination(plan: Plan, folder: Path, files: Sequence[str], overwrite: bool, *written: Study) -> bool:
    """Whether the folder holds these files from this study. A user's own study file is never replaced."""
    if (held := folder / "study.toml").is_file() and STUDY_HEADING not in read_text(held):
        raise InputError(f"The results' study.toml would replace your own {held}. Choose another folder with --out.")
    digests = [_digest(plan, study, files) for study in (plan.study, *written)]
    return storage.check_folder(folder, files, digests, overwrite)


def _digest(plan: Plan, study: Study, files: Sequence[str]) -> str:
    """Tells one study, with its input files and the command that ran it, from another."""
    whole = json.dumps([to_plain(study), plan.inputs.sources, files], sort_keys=True)
    return hashlib.sha256(whole.encode()).hexdigest()[:16]
