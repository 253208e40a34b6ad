"""Reads a field at several depths, as one source for each."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date

import numpy as np

from forcing.errors import InputError, Note
from forcing.grid import Floats, Region
from forcing.gridded.layout import Quantity
from forcing.gridded.reader import Reader
from forcing.gridded.source import Source

DailyReader = Callable[[date, int], Floats]
"""It takes a first day and a number of days, and gives an array whose first axis is the day."""


def at_depths(
    source: Source, quantity: Quantity, region: Region, depths_m: Sequence[float], note: Note
) -> list[Source]:
    """Give a source for each depth. A field that has one level, or has a level chosen for it, stays one source."""
    if not depths_m:
        return [source]
    if source.depth_m is not None or source.level is not None:
        note(f"{source.key} has its own depth_m or level, so it is the same at every one of ocean.depths_m.")
        return [source]
    reader = Reader.open(source, quantity, region)
    if all(reader.field.sizes[dim] == 1 for dim in reader.levels.index):
        note(f"{source.key}: {reader.origin} has a single level, so it is the same at every one of ocean.depths_m.")
        return [source]
    sources = [replace(source, depth_m=[depth_m]) for depth_m in depths_m]
    with _naming_depths(source.key):
        for extreme in (sources[0], sources[-1]):
            Reader.open(extreme, quantity, region)
    return sources


def stacked(by_depth: Sequence[Floats]) -> Floats:
    """Join some days of a field at each depth into (day, level, row, column). A single one gets no axis of levels."""
    return by_depth[0] if len(by_depth) == 1 else np.stack(by_depth, axis=1)


@contextmanager
def _naming_depths(key: str) -> Iterator[None]:
    """Let an error name the setting that the user gave, and not the one that stands in for it here."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace(f"{key}.depth_m", "ocean.depths_m")) from None
