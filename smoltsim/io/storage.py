"""Writes files so that no half-written one looks whole, and a set of them is replaced wholly or not at all."""

import errno
import json
import math
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, overload

from forcing.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Writer = Callable[[Path], object]

ASIDE = ".unfinished-"
"""Leads the name of a folder of files that are still being written."""
_REPLACED = ".replaced-"
"""Leads the name of a folder of old files, which wait there until all the new ones are in place."""
RANDOM_PART = "[0-9a-f]" * 8
"""Matches the rest of either name, and so no folder that a user is likely to have named."""

_WINDOWS_SHARING_ERRORS = (32, 33)


def write_file(path: Path, write: Writer) -> None:
    """Write one file aside, and then move it into place."""
    with written_aside(path.parent, {path.name: write}) as aside, explained(path.parent, path.name):
        (aside / path.name).replace(path)


@contextmanager
def written_aside(folder: Path, writers: Mapping[str, Writer]) -> Iterator[Path]:
    """Write every file in a hidden folder within `folder`. What is still there when the block ends is removed."""
    with explained(folder):
        aside = _new_folder(folder, ASIDE)
        try:
            for name, write in writers.items():
                write(aside / name)
            yield aside
        finally:
            shutil.rmtree(aside, ignore_errors=True)


def exchange(folder: Path, old: Sequence[str], aside: Path, new: Sequence[str]) -> None:
    """Take the old files out of the folder, and then move the new ones in, each in the order given.

    If a move fails, as on Windows when a file is open, the earlier moves are undone.
    """
    replaced = _new_folder(folder, _REPLACED)
    moves = [(folder / name, replaced / name) for name in old] + [(aside / name, folder / name) for name in new]
    begun: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            # It is noted first, because Ctrl-C during a move is raised only once that move has been made.
            begun.append((source, target))
            with explained(folder, source.name):
                source.replace(target)
    except BaseException as failure:
        try:
            for source, target in reversed(begun):
                if os.path.lexists(target) and not os.path.lexists(source):
                    target.replace(source)
        except OSError:
            raise InputError(f"{failure} The earlier results could not all be put back: see {replaced}.") from None
        with suppress(OSError):
            replaced.rmdir()
        if isinstance(failure, InputError):
            raise InputError(f"{failure} Nothing in the folder was changed.") from None
        raise
    # A kill may have left others.
    for leftover in folder.glob(_REPLACED + RANDOM_PART):
        shutil.rmtree(leftover, ignore_errors=True)


def _new_folder(parent: Path, prefix: str) -> Path:
    """Make a folder with a name of its own.

    On Windows, files made in a folder from `tempfile` stay their owner's alone, even once they are moved.
    """
    folder = parent / f"{prefix}{uuid.uuid4().hex[:8]}"
    folder.mkdir(parents=True)
    return folder


def text_writer(make_text: Callable[[], str]) -> Writer:
    """Make a writer of UTF-8 text, which is composed only when it is written."""
    return lambda path: path.write_text(make_text(), encoding="utf-8", newline="\n")


def csv_writer(table: "pd.DataFrame") -> Writer:
    """Make a writer of plain CSV. Text that a spreadsheet would run as a formula is led by an apostrophe."""

    def as_text(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value

    texts = {name: column.map(as_text) for name, column in table.items() if column.dtype.kind not in "biuf"}
    return lambda path: table.assign(**texts).to_csv(path, index=False, lineterminator="\n")


def json_writer(content: Mapping[str, object]) -> Writer:
    return text_writer(lambda: json_text(content))


def json_text(content: Mapping[str, object]) -> str:
    return json.dumps(without_nan(content), indent=2, allow_nan=False) + "\n"


@overload
def without_nan(value: Mapping[str, object]) -> dict[str, object]: ...
@overload
def without_nan(value: object) -> object: ...
def without_nan(value: object) -> object:
    """Copy nested data with None for NaN and infinity, for which JSON has no word but null."""
    if isinstance(value, Mapping):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def explained(folder: Path, name: str | None = None) -> Iterator[None]:
    """Turn a failure to write in the folder, or to replace the file of that name, into an error with advice."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "NetCDF" not in str(error):
            raise
        subject = f"{folder / name} cannot be replaced" if name else f"Files cannot be written in {folder}"
        reason = str(getattr(error, "strerror", None) or error).rstrip(".")
        raise InputError(f"{subject}: {reason}. {_advice(error, is_replacing=name is not None)}") from None


def _advice(error: OSError | RuntimeError, is_replacing: bool) -> str:
    """Say what the user can do about a failure to write."""
    # The NetCDF library reports a full disk as a RuntimeError.
    number = errno.ENOSPC if isinstance(error, RuntimeError) else error.errno
    is_denied = isinstance(error, PermissionError)
    is_in_use = getattr(error, "winerror", None) in _WINDOWS_SHARING_ERRORS or number in (errno.EBUSY, errno.ETXTBSY)
    if is_in_use or (is_denied and is_replacing):
        return (
            "It is open in another program, or protected. Close it wherever it is open, as in a viewer, a spreadsheet "
            "or a notebook, and try again."
        )
    if number in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "Free some space, or choose another folder."
    if is_denied or number == errno.EROFS:
        return "Choose a folder that you can write in."
    return "Check the folder and its disk, or choose another folder."
