"""Locks a folder that a run is working in against other runs, and keeps there what has been done so far."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from forcing.errors import InputError
from smoltsim.io.storage import ASIDE, RANDOM_PART, explained

_KEPT, _LOCK = ".unfinished", ".lock"


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Lock the folder for the block, which may be nested in another claim of it.

    The system lifts the lock when its process ends, so one that is killed leaves none to clear. Folders that were made
    for the lock are removed again if they stay empty.
    """
    with explained(folder):
        made = [parent for parent in (folder, *folder.parents) if not parent.exists()]
        (folder / _KEPT).mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock((folder / _KEPT / _LOCK).resolve(), timeout=0, is_singleton=True)
        is_outermost = not lock.is_locked
        try:
            lock.acquire()
            if not Path(lock.lock_file).exists():  # its holder removed it just as we took it
                lock.release()
                raise filelock.Timeout(lock.lock_file)
        except filelock.Timeout:
            raise InputError(
                f"Another run is writing in {folder}. Wait for it, or choose another with --out."
            ) from None
    try:
        if is_outermost:
            for left_by_a_kill in (*folder.glob(ASIDE + RANDOM_PART), *folder.glob(f"{_KEPT}/*/{ASIDE}*")):
                shutil.rmtree(left_by_a_kill, ignore_errors=True)
        yield
    finally:
        if is_outermost:
            with suppress(OSError):
                Path(lock.lock_file).unlink()
        lock.release()
        if is_outermost:
            for empty in (folder / _KEPT, *made):
                with suppress(OSError):
                    empty.rmdir()


def place_of(folder: Path, digest: str) -> Path:
    """Give the folder in which one study's finished parts are kept."""
    return folder / _KEPT / digest


def others(folder: Path, digest: str) -> list[str]:
    """List the digests of the other studies that have parts there."""
    return [place.name for place in (folder / _KEPT).glob("*") if place.is_dir() and place.name != digest]


def discard(folder: Path, digests: Iterable[str]) -> None:
    for digest in digests:
        shutil.rmtree(place_of(folder, digest), ignore_errors=True)
