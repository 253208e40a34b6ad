"""One variable across many NetCDF files, or in a Dataset in memory, as a single run of records."""

import glob
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from forcing.errors import InputError
from forcing.grid import Floats, Mask
from forcing.layout import Layout, Quantity, decode_periods, find_layout
from forcing.text import describe_missing
from forcing.timeline import SECOND_IN_DAYS, Timeline, TimeRules

NETCDF_LOCK = threading.RLock()
"""The NetCDF library is not safe in threads."""

Part = Path | xr.Dataset


@dataclass(frozen=True)
class Source:
    """Where a field comes from."""

    key: str
    """Its setting in the study, for messages."""
    files: Sequence[Path] | xr.Dataset
    """Paths may be globs."""
    variable: str | None
    time_rules: TimeRules


@dataclass(frozen=True, eq=False)
class Records:
    """Opening reads coordinates and times. Values are read when they are asked for, and no file stays open."""

    key: str
    parts: list[Part]
    layout: Layout
    timeline: Timeline | None
    """None for a field that does not change."""
    places: NDArray[np.intp]
    """(record, 2): the part that holds each record, and its index there."""

    @classmethod
    def open(cls, source: Source, quantity: Quantity) -> "Records":
        key = source.key
        parts: list[Part] = [source.files] if isinstance(source.files, xr.Dataset) else [*expand(source.files, key)]
        first, calendar, periods = _scan(parts[0], quantity, source.variable, key)
        if periods is None:
            if len(parts) > 1:
                raise InputError(f"{key}: {_name(parts[0])} has no times, so files cannot be joined. Give one file.")
            return cls(key, parts, first, None, np.zeros((1, 2), dtype=np.intp))

        all_periods = [periods]
        for part in parts[1:]:
            layout, its_calendar, periods = _scan(part, quantity, first.variable, key)
            if periods is None or (difference := _difference(first, layout, calendar == its_calendar)):
                raise InputError(
                    f"{key}: {_name(parts[0])} and {_name(part)} differ in their "
                    f"{'time axis' if periods is None else difference}. Give files of one product."
                )
            all_periods.append(periods)
        places = np.array([(part, index) for part, held in enumerate(all_periods) for index in range(len(held))])
        return cls(key, parts, first, None, places)._in_order(calendar, np.vstack(all_periods), source.time_rules)

    @property
    def origin(self) -> str:
        more = f" (with {len(self.parts) - 1} more)" if len(self.parts) > 1 else ""
        return f"{self.layout.variable!r} in {_name(self.parts[0])}{more}"

    def read(self, records: Sequence[int] | NDArray[np.intp]) -> Floats:
        """(record, row, column) values in float32, NaN where missing."""
        part_of, index_of = self.places[np.asarray(records)].T
        values = np.empty((len(records), *self.layout.grid.shape), dtype="f4")
        for part in np.unique(part_of):
            with _opened(self.parts[part], self.key) as dataset:
                values[part_of == part] = self.layout.read(dataset, index_of[part_of == part])
        return values

    def wet(self) -> Mask:
        """The dataset's land mask, or else the cells with a value in the first, the middle or the last record."""
        if self.layout.mask is not None:
            return self.layout.mask
        count = len(self.places)
        return np.asarray(np.isfinite(self.read(sorted({0, count // 2, count - 1}))).any(axis=0))

    def describe_record(self, record: int) -> str:
        when = f" on {self.timeline.describe_record(record)}" if self.timeline else ""
        return f"{self.layout.variable!r} in {_name(self.parts[self.places[record, 0]])}{when}"

    def _in_order(self, calendar: str, periods: Floats, rules: TimeRules) -> "Records":
        """Sorted by time, and without the repeats that files have where they join."""
        times = periods.mean(axis=1)
        order = np.argsort(times, kind="stable")
        repeated = np.diff(times[order], prepend=-np.inf) < SECOND_IN_DAYS
        for position in np.flatnonzero(repeated):
            pair = order[position - 1 : position + 1]
            one, other = self.read(pair)
            if not np.array_equal(one, other, equal_nan=True):
                names = " and ".join(_name(self.parts[part]) for part in self.places[pair, 0])
                day = Timeline(self.key, "", calendar, periods, rules).describe_record(pair[0])
                raise InputError(f"{self.key}: {names} hold different values for one time on {day}. Leave one out.")
        kept = order[~repeated]
        timeline = Timeline.build(self.key, self.origin, calendar, periods[kept], rules)
        return Records(self.key, self.parts, self.layout, timeline, self.places[kept])


def _scan(part: Part, quantity: Quantity, variable: str | None, key: str) -> tuple[Layout, str, Floats | None]:
    with _opened(part, key) as dataset:
        layout = find_layout(dataset, quantity, variable, key)
        if layout.time is None:
            return layout, "", None
        if layout.time.size == 0:
            raise InputError("it holds no records. Leave it out.")
        return layout, *decode_periods(dataset, layout.time)


def _difference(first: Layout, other: Layout, same_calendar: bool) -> str:
    same = {
        "calendar": same_calendar,
        "grid": first.grid.matches(other.grid) and first.horizontal == other.horizontal,
        "levels": first.levels == other.levels,
        "units": first.attrs.get("units") == other.attrs.get("units"),
        "time axis": first.time is not None and other.time is not None and first.time.dims == other.time.dims,
    }
    return " and ".join(name for name, agrees in same.items() if not agrees)


@contextmanager
def _opened(part: Part, key: str) -> Iterator[xr.Dataset]:
    """Also puts the setting and the file in front of any complaint about the dataset."""
    try:
        with NETCDF_LOCK:
            if isinstance(part, xr.Dataset):
                yield part
            else:
                with xr.open_dataset(part, engine="netcdf4", decode_times=False, decode_timedelta=False) as dataset:
                    yield dataset
    except InputError as error:
        raise InputError(f"{key}: in {_name(part)}, {error}") from None
    except (OSError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{key}: {_name(part)} cannot be read as NetCDF ({reason}). It may be cut short, or be another kind of "
            "file, such as a web page. Fetch it again."
        ) from None


def expand(patterns: Sequence[Path], key: str) -> list[Path]:
    """The files that paths and globs name."""
    paths: list[Path] = []
    for pattern in patterns:
        # The folders that exist are taken as they are, whatever brackets their names hold.
        root = next(folder for folder in pattern.absolute().parents if folder.is_dir())
        rest = str(pattern.absolute().relative_to(root))
        found = [pattern] if pattern.exists() else sorted(root.glob(rest))
        if not found:
            cause = (
                f"no file matches {pattern}. Check the pattern." if glob.has_magic(rest) else describe_missing(pattern)
            )
            raise InputError(f"{key}.files: {cause}")
        if found[0].is_dir():
            raise InputError(f"{key}.files: {found[0]} is a folder. Name its files, as in {found[0] / '*.nc'}.")
        paths += found
    return list(dict.fromkeys(paths))


def _name(part: Part) -> str:
    return "the Dataset" if isinstance(part, xr.Dataset) else str(part)
