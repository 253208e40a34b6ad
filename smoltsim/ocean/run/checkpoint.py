"""The finished parts of a run. On disk they outlive a kill, and leave memory flat in the years."""

import dataclasses
import io
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from forcing.errors import InputError
from smoltsim.io import storage
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.ocean.run import stored_year
from smoltsim.ocean.run.engine import Passes
from smoltsim.ocean.run.stored_year import Arrays
from smoltsim.runtime import limits
from smoltsim.runtime.progress import say

CHECKPOINT_VERSION = 2
"""Version 1 does not state its number. Raise this when a released version gains a key, or one changes its meaning."""
_VERSION_KEY = "checkpoint_version"

_MOST_BYTES_IN_MEMORY = 40_000_000


class _DamagedPartError(Exception):
    """A part's file cannot be trusted."""


class Checkpoint:
    """A checkpoint maps each finished part's name to its arrays. On disk a part is an .npz file.

    One that is lasting writes every part. A temporary one writes only those that memory should not hold.
    """

    def __init__(self, folder: Path, is_lasting: bool) -> None:
        self._folder, self._is_lasting = folder, is_lasting
        self._in_memory: dict[str, Arrays] = {}
        self._bytes_free = _MOST_BYTES_IN_MEMORY
        self.oldest_version = CHECKPOINT_VERSION
        """The oldest version among the parts that have been read."""

    def __contains__(self, name: str) -> bool:
        """A file that is damaged counts as none, and its part is run again."""
        try:
            return name in self._in_memory or (self._path(name).exists() and bool(self._load(name)))
        except _DamagedPartError:
            self.say_damaged(name)
            return False

    def __getitem__(self, name: str) -> Arrays:
        try:
            return self._in_memory[name] if name in self._in_memory else self._load(name)
        except _DamagedPartError:
            raise InputError(
                f"{self._path(name)} was damaged or removed during the run. Run the same command again."
            ) from None

    def __setitem__(self, name: str, arrays: Arrays) -> None:
        self._in_memory.pop(name, None)
        if not self._keep_in_memory(name, arrays) or self._is_lasting:
            stored: dict[str, Any] = {_VERSION_KEY: CHECKPOINT_VERSION, **arrays}
            storage.write_file(self._path(name), lambda path: np.savez(path, **stored))

    def say_damaged(self, name: str) -> None:
        say(f"Warning: The checkpoint {self._path(name)} is damaged, so that part is run again.", shown=True)

    def check_room(self, needed_bytes: float) -> None:
        """Refuse to start if what is to be written would not fit on the disk."""
        if self._is_lasting or needed_bytes > self._bytes_free:
            limits.check_disk(
                self._folder, needed_bytes, "the finished years. Free some space, or lower release.per_day"
            )

    def _path(self, name: str) -> Path:
        return self._folder / f"{name}.npz"

    def _load(self, name: str) -> Arrays:
        arrays = _read_whole(self._path(name))
        version = int(arrays.pop(_VERSION_KEY, 1))
        if version > CHECKPOINT_VERSION:
            raise InputError(
                f"{self._path(name)} was left by a later smoltsim. Upgrade smoltsim to go on from it, or choose "
                "another folder with --out."
            )
        self.oldest_version = min(self.oldest_version, version)
        self._keep_in_memory(name, arrays)
        return arrays

    def _keep_in_memory(self, name: str, arrays: Arrays) -> bool:
        """Keep a part in memory if there is room for it, and say whether there was."""
        size = sum(values.nbytes for values in arrays.values())
        if size > self._bytes_free:
            return False
        self._in_memory[name], self._bytes_free = arrays, self._bytes_free - size
        return True


def _read_whole(path: Path) -> Arrays:
    """Read every array of a part, and make sure that none is damaged or missing.

    `np.load` may stop short of an array's checksum, and overlooks the arrays that a damaged directory hides.
    """
    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            arrays = {name.removesuffix(".npy"): np.load(io.BytesIO(archive.read(name))) for name in archive.namelist()}
            file.seek(-12, io.SEEK_END)  # a zip file ends with the number of its members
            is_whole = int.from_bytes(file.read(2), "little") == len(arrays)
    except Exception as error:  # zipfile has a different error for nearly each byte that may be wrong
        raise _DamagedPartError from error
    if not is_whole:
        raise _DamagedPartError
    return arrays


@contextmanager
def open_checkpoint(folder: Path | None) -> Iterator[Checkpoint]:
    """Open the checkpoint in a folder. With no folder, what memory should not hold goes in a temporary one."""
    if folder:
        yield Checkpoint(folder, is_lasting=True)
        return
    with tempfile.TemporaryDirectory(prefix="smoltsim-") as temporary:
        yield Checkpoint(Path(temporary), is_lasting=False)


@dataclasses.dataclass(frozen=True, eq=False)
class CheckpointedYears(Mapping[int, Passes]):
    """These are the finished years of one stage of a hindcast. Each is read from the checkpoint when asked for."""

    plan: Plan
    checkpoint: Checkpoint
    stage: str

    def __len__(self) -> int:
        return len(self.plan.seasons)

    def __iter__(self) -> Iterator[int]:
        return iter(self.plan.seasons)

    def __getitem__(self, year: int) -> Passes:
        arrays = self.checkpoint[self._part(year)]
        by_pass = {run: stored_year.from_arrays(arrays, run.number) for run in self.plan.passes}
        return {scenario: by_pass[self.plan.pass_of(scenario)] for scenario in self.plan.scenarios}

    @property
    def missing(self) -> list[int]:
        """The years that are still to be run."""
        return [year for year in self if not self._is_finished(year)]

    def add(self, year: int, passes: Passes) -> None:
        parts = (stored_year.to_arrays(passes[run], run.number) for run in self.plan.passes)
        self.checkpoint[self._part(year)] = {key: values for part in parts for key, values in part.items()}

    def _part(self, year: int) -> str:
        return f"{self.stage}-{year}"

    def _is_finished(self, year: int) -> bool:
        try:
            return self._part(year) in self.checkpoint and bool(self[year])
        except KeyError:
            self.checkpoint.say_damaged(self._part(year))
            return False
