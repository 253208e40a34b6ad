"""Joins one field across many files into a single run of records in time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from forcing.errors import InputError
from forcing.grid import Floats
from forcing.gridded.climatology import periods_of_records
from forcing.gridded.reader import Reader
from forcing.gridded.stores import Part, Store, name_of, opened
from forcing.gridded.timeline import SECOND_IN_DAYS, Timeline
from forcing.gridded.window import Indices

# Opening a file takes as long as reading it. So of many, a sample is opened first: if those fall in one even sequence,
# the times of the rest are taken from it, and are checked when a file is opened for its values.
_MANY_FILES = 50
_SAMPLED_FILES = 9
_MOST_DATES_LISTED = 12

# About so many values are read at once.
_CHUNK_VALUES = 1_000_000

Times = dict[int, tuple[str, Floats]]
"""The calendar and the start, end and stamp of the records of each part, by its number."""


@dataclass(frozen=True, eq=False)
class Records:
    """Holds a field's records in the order of time. Values are read on demand, and no file stays open."""

    reader: Reader
    timeline: Timeline | None
    """None for a field that does not change."""
    places: Indices
    """(record, 2): the part that holds each record, and its index there."""
    repeats: Indices
    """(repeat, 3): a record, and the place of another that has the same time."""
    inferred: Times
    """Of the parts that have not been opened."""

    @classmethod
    def undated(cls, reader: Reader) -> "Records":
        """Take the first file's records, as they come."""
        count = reader.field.sizes[reader.time_dim] if reader.time_dim else 1
        return cls(reader, None, np.array([(0, index) for index in range(count)]), np.empty((0, 3), dtype=np.intp), {})

    def read(self, records: Indices | list[int]) -> Floats:
        return self._read_at(self.places[records])

    def chunks(self, records: Indices) -> Iterator[tuple[Indices, Floats]]:
        """Read the records a few at a time, and give each few with their values."""
        return ((chunk, self.read(chunk)) for chunk in in_chunks(records, self.reader.values_per_record))

    def without(self, empty: Iterable[int]) -> "Records":
        """Give the same records, with those that hold no value counted as missing from the timeline."""
        assert self.timeline
        return replace(self, timeline=replace(self.timeline, empty=frozenset(empty)))

    def check_times(self, store: Store, part_number: int) -> None:
        """Check the times and the layout of the part that is open, if they were only inferred."""
        if (expected := self.inferred.get(part_number)) and not _agree(self.reader.periods_in(store, False), expected):
            raise InputError(
                "the times are not those that its place among the other files foretold. To sort the files by what "
                f"they hold, set {self.reader.source.key}.check_every_file = true."
            )

    def check_repeats(self, records: Indices) -> None:
        """Refuse two records of one time that differ.

        Files often share a record where they join. That is harmless only if both say the same.
        """
        reader = self.reader
        for record, *place in self.repeats[np.isin(self.repeats[:, 0], records)]:
            one, other = self.read([record]), self._read_at(np.array([place]))
            # Files that are packed apart round one value differently.
            rounding = 2 * abs(sum(reader.field.numbers("scale_factor")))
            sea = reader.unmasked[None]
            if not np.allclose(one[sea], other[sea], rtol=1e-6, atol=rounding, equal_nan=True):
                raise InputError(
                    f"{reader.source.key}: {self.describe(record)} is also in {name_of(reader.parts[place[0]])}, with "
                    "other values. Leave one of the two out, or remove the repeated record."
                )

    def describe(self, record: int) -> str:
        when = f" on {self.timeline.describe_record(record)}" if self.timeline else ""
        return f"{self.reader.field.name!r} in {name_of(self.reader.parts[self.places[record, 0]])}{when}"

    def list_dates(self, records: Sequence[int]) -> str:
        named = [
            self.timeline.describe_record(record) if self.timeline else f"number {record + 1}" for record in records
        ]
        if (more := len(named) - _MOST_DATES_LISTED) <= 0:
            return ", ".join(named)
        return f"{', '.join(named[:_MOST_DATES_LISTED])} and {more:,} more up to {named[-1]}"

    def _read_at(self, places: Indices) -> Floats:
        values = np.empty((len(places), *self.reader.grid.shape), dtype="f4")
        for part in np.unique(places[:, 0]):
            with opened(self.reader.parts[part], self.reader.source.key) as store:
                self.check_times(store, part)
                values[places[:, 0] == part] = self.reader.read(store, places[places[:, 0] == part, 1])
        return values


def in_chunks(records: Indices, values_each: int) -> list[Indices]:
    """Split records into as many as may be read at once."""
    size = max(_CHUNK_VALUES // values_each, 1)
    return [records[start : start + size] for start in range(0, records.size, size)]


def scan(readers: Sequence[Reader]) -> list[Records]:
    """Find the times of the files, and open each at most once however many of the fields it holds."""
    for reader in readers:
        if reader.time is None and len(reader.parts) > 1:
            key = reader.source.key
            raise InputError(
                f"{key}: {reader.origin} has no times to join its files by. Set {key}.time, "
                "or if the dates are only in their names, join them along time with xarray or ncecat."
            )
    seen: dict[Reader, Times] = {reader: {} for reader in readers if reader.time}

    def look_at(uses: list[tuple[Reader, int]], compare_grid: bool) -> None:
        for part, users in by_part(uses):
            with opened(part, users[0][0].source.key) as store:
                for reader, number in users:
                    seen[reader][number] = reader.periods_in(store, compare_grid and number > 0)

    samples = {reader: np.unique(np.linspace(0, len(reader.parts) - 1, _SAMPLED_FILES).astype(int)) for reader in seen}
    look_at([(reader, number) for reader, numbers in samples.items() for number in numbers], compare_grid=True)
    inferred = {reader: _infer_times(reader, times) for reader, times in seen.items()}
    rest = [(r, n) for r in seen for n in range(len(r.parts)) if n not in seen[r] and n not in inferred[r]]
    look_at(rest, compare_grid=False)
    return [_in_order(r, seen[r], inferred[r]) if r.time else Records.undated(r) for r in readers]


def by_part(uses: Sequence[tuple[Reader, int]]) -> Iterator[tuple[Part, list[tuple[Reader, int]]]]:
    """Group readers' parts, given by number, that are the same file or Dataset."""
    groups: dict[int | Path, list[tuple[Reader, int]]] = {}
    for reader, number in uses:
        part = reader.parts[number]
        groups.setdefault(id(part) if isinstance(part, xr.Dataset) else part, []).append((reader, number))
    return ((users[0][0].parts[users[0][1]], users) for users in groups.values())


def _infer_times(reader: Reader, sampled: Times) -> Times:
    """Give the times of the files that were not sampled, if there are many and the sample is evenly spaced."""
    count, (calendar, first) = len(reader.parts), sampled[0]
    if count <= _MANY_FILES or reader.source.check_every_file:
        return {}
    step_days = (sampled[count - 1][1][0, 0] - first[0, 0]) / (count - 1)
    even = {number: (calendar, first + number * step_days) for number in range(count)}
    if not all(_agree(times, even[number]) for number, times in sampled.items()):
        return {}
    return {number: times for number, times in even.items() if number not in sampled}


def _agree(one: tuple[str, Floats], other: tuple[str, Floats]) -> bool:
    if one[0] != other[0] or one[1].shape != other[1].shape:
        return False
    return one[1].tobytes() == other[1].tobytes() or np.abs(one[1] - other[1]).max() < SECOND_IN_DAYS


def _in_order(reader: Reader, seen: Times, inferred: Times) -> Records:
    """Sort the records of all the files by time, and set aside those that repeat a time."""
    by_number, calendar = dict(sorted((seen | inferred).items())), seen[0][0]
    for number, (part_calendar, _) in by_number.items():
        if part_calendar != calendar:
            raise InputError(
                f"{reader.source.key}: {name_of(reader.parts[0])} has the calendar {calendar!r}, and "
                f"{name_of(reader.parts[number])} has {part_calendar!r}. Give files of one product."
            )
    is_declared = bool(reader.time and reader.time.text("climatology"))
    times = np.vstack([held for _, held in by_number.values()])
    periods, is_climatology = periods_of_records(times, calendar, is_declared)
    places = np.array([(number, index) for number, (_, held) in by_number.items() for index in range(len(held))])
    order = np.argsort(periods.mean(axis=1), kind="stable")
    periods, places = periods[order], places[order]
    is_new = np.diff(periods.mean(axis=1), prepend=-np.inf) >= SECOND_IN_DAYS
    repeats = np.column_stack([np.cumsum(is_new) - 1, places])[~is_new]
    timeline = Timeline.build(reader.source, reader.origin, calendar, periods[is_new], is_climatology)
    return Records(reader, timeline, places[is_new], repeats, inferred)
