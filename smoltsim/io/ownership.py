"""Finds which files in a folder smoltsim wrote, and whether they have been edited since.

A folder's description, `summary.json` or `fit.json`, has the checksum of every file that was saved with it. Version
0.1.0 kept none, so its files are known by the marks that it left in them.
"""

import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from forcing.errors import InputError
from forcing.text import read_text
from smoltsim.io.digests import digest
from smoltsim.settings.load import load

STUDY_FILE, REPORT_FILE = "study.toml", "report.html"
STUDY_HEADING = "The study that gave the results beside it, with every default and solved value filled in."
FIGURE = "figure_"
"""Leads the name of a figure's file."""
CHECKSUMS = "file_checksums"
"""The key of a description that holds them."""

_DESCRIPTIONS = ("summary.json", "fit.json")
_MOST_BYTES_OF_A_DESCRIPTION = 1_000_000_000
_BYTES_SEARCHED_FOR_A_MARK = 1_000_000
_MARKS = {".nc": b"smoltsim", ".gif": b"GIF8", ".html": b"smoltsim", ".toml": STUDY_HEADING.encode()}
# By the description's `model`. They lie in higher layers, and one is imported only to read a folder of version 0.1.0.
_STUDY_KINDS = {
    "ocean": "smoltsim.ocean.settings.study:OceanStudy",
    "sar": "smoltsim.models.sar.settings:SarStudy",
    "lifecycle": "smoltsim.models.lifecycle.settings:LifecycleStudy",
    "fry": "smoltsim.models.fry.settings:FryStudy",
    "recruitment": "smoltsim.models.recruitment.settings:RecruitmentStudy",
    "steelhead": "smoltsim.models.steelhead.settings:SteelheadStudy",
}


@dataclass(frozen=True)
class SavedRun:
    """Describes the results of one run, as a folder holds them now."""

    description: Path
    study_digests: list[str]
    checksums: dict[str, str | None]
    """Of the other files that it wrote and that are still there. None where version 0.1.0 wrote the file."""
    stored: dict[str, Any]
    """All that the description holds."""

    @property
    def names(self) -> list[str]:
        return [*self.checksums, self.description.name]

    def is_edited(self, name: str) -> bool:
        """Say whether a file has changed since it was saved. Of version 0.1.0's, only the study can be checked."""
        path = self.description.with_name(name)
        if (written := self.checksums.get(name)) is not None:
            return checksum(path) != written
        return name == STUDY_FILE and _is_unchecked_study_edited(path, self)


def saved_runs(folder: Path) -> list[SavedRun]:
    """Find the runs whose results the folder holds. There is one at most, unless a user has put two together."""
    runs = []
    for path in (folder / name for name in _DESCRIPTIONS):
        # Anything else of that name is the user's.
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            if path.is_file() and path.stat().st_size < _MOST_BYTES_OF_A_DESCRIPTION:
                stored = json.loads(path.read_bytes())
                written = stored.get(CHECKSUMS) or dict.fromkeys(_unchecked_files(folder, stored["file_names"]))
                # Listing the folder keeps a name such as ../data.csv from leading out of it.
                present = {entry.name for entry in folder.iterdir() if entry.is_file()} - {path.name}
                checksums = {name: value for name, value in written.items() if name in present}
                runs.append(SavedRun(path, list(map(str, stored.get("study_digests", []))), checksums, stored))
    return runs


def checksum(path: Path) -> str:
    """Hash a file. Text counts as the same with any line ends, since git changes them on Windows."""
    if path.suffix in (".toml", ".csv", ".html", ".svg"):
        return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _unchecked_files(folder: Path, possible: list[str]) -> Iterator[str]:
    """Yield the files that version 0.1.0 wrote.

    Version 0.1.0 listed every file that its command could write, and no figure.
    """
    report = folder / REPORT_FILE
    page = report.read_bytes() if report.is_file() else b""
    panels = {f"{FIGURE}{name.decode()}" for name in re.findall(rb'<h2 id="([\w-]+)">', page)}
    for path in folder.iterdir():
        is_figure = path.stem in panels and path.suffix in (".pdf", ".svg", ".png")
        if (is_figure or path.name in possible) and path.is_file() and _has_our_mark(path):
            yield path.name


def _has_our_mark(path: Path) -> bool:
    """Say whether a file holds, near its start or its end, what version 0.1.0 wrote in each of its kind."""
    with path.open("rb") as file:
        start = file.read(_BYTES_SEARCHED_FOR_A_MARK)
        file.seek(max(path.stat().st_size - _BYTES_SEARCHED_FOR_A_MARK, 0))
        end = file.read()
    if path.suffix == ".csv":
        return not start or start.splitlines()[0].endswith(b"inputs")
    return not start or _MARKS.get(path.suffix, b"Matplotlib") in start + end


def _is_unchecked_study_edited(path: Path, run: SavedRun) -> bool:
    """Say whether a study file that version 0.1.0 wrote has been edited.

    Its settings must still have the digest that was stored, and its comments must all be like ours.
    """
    text = read_text(path)
    without_ours = re.sub(r"(?m)^## .*$", "", text)
    if "#" in re.sub(r'"(\\.|[^"\\])*"', "", without_ours):  # within quotes it is no comment
        return True
    if re.search(r'"<[^"]*(in memory|from Python)>"', text):
        return False  # a study that was given data from Python cannot be loaded, so nobody edits it to run again
    kind = resolve_name(_STUDY_KINDS.get(str(run.stored.get("model")), _STUDY_KINDS["ocean"]))
    try:
        study = load(kind, path, {})
        return digest(study, run.stored["inputs"], run.stored["file_names"], form=1) not in run.study_digests
    except (InputError, KeyError, TypeError):
        return True
