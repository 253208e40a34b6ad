"""Turns records into daily fields on the model's grid, in known units, with every value at sea checked."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from forcing.errors import InputError
from forcing.grid import Floats, Grid, Mask, from_nearest
from forcing.gridded.coverage import Coverage
from forcing.gridded.records import Records, by_part, in_chunks
from forcing.gridded.regrid import Regridder
from forcing.gridded.stores import Store, opened
from forcing.gridded.timeline import Weights
from forcing.gridded.unmarked import Cleared, UnmarkedReader
from forcing.gridded.window import Indices
from forcing.gridded.zeros import are_zero, refuse_unwritten_records

_SEA_TEMPERATURE_C = (-5.0, 45.0)
# Transport schemes undershoot zero a little. More than this share of the greatest value is a code or an anomaly.
_UNDERSHOOT = 0.05
_FILL_HOLES = 'To fill such holes from the nearest cell with a value, set {}.holes = "nearest".'
_TO_CELSIUS = {
    ("", "c", "celsius", "celcius", "centigrade"): (0.0, 1.0),
    ("k", "kelvin", "kelvins"): (273.15, 1.0),
    ("f", "fahrenheit"): (32.0, 1 / 1.8),
}


@dataclass(frozen=True, eq=False)
class Field:
    """Reads any number that is known at every sea cell. A subclass converts its units and checks its range."""

    coverage: Coverage
    regrid: Regridder
    grid: Grid
    sea: Mask
    """The cells of the model's grid in which the field is known."""
    needed: Mask | None = None
    """The cells of the model's grid in which it would be used if it were known. None is all of them."""

    @property
    def records(self) -> Records:
        return self.coverage.records

    @property
    def wet(self) -> Mask:
        """Mark the sea on the records' own grid."""
        return self.coverage.wet

    def weights(self, first_day: date, days: int) -> Weights:
        """Give each record's weight in each day, and refuse days that the records do not cover."""
        timeline = self.records.timeline
        return timeline.weights(first_day, days) if timeline else {0: [(day, 1.0) for day in range(days)]}

    def read(self, records: Indices) -> Floats:
        return self.finish(self.records.read(records), records)

    def each_record(self, records: Sequence[int]) -> Iterator[tuple[int, Floats]]:
        """Yield each record with its values, and read only a few at a time."""
        for chunk in in_chunks(np.array(records), max(self.wet.size, self.sea.size)):
            yield from zip(chunk.tolist(), self.read(chunk), strict=True)

    def finish(self, values: Floats, records: Indices) -> Floats:
        """Turn the values that a file gave, which may be changed, into checked ones on the grid with zero on land."""
        values = self.fill_holes(values, records)
        if self.records.reader.wet_mask:
            values = np.array([_filled(record, self.wet & np.isinf(record), self.wet) for record in values])
        return self.put_on_grid(values, records)

    def fill_holes(self, values: Floats, records: Indices) -> Floats:
        """Check that a file's values agree with the coast that was found, and fill their holes if the study asks."""
        self._check_unseen(values, records)
        if self.records.reader.source.holes == "nearest":
            return np.array([_filled(record, self.wet & np.isnan(record), self.wet) for record in values])
        return values

    def put_on_grid(self, values: Floats, records: Indices) -> Floats:
        """Regrid, convert and check values that have no dry cells left."""
        own, values = values, self.convert(self.regrid(values))
        np.copyto(values, 0, where=self._land)
        least, greatest = values.min(axis=(1, 2), keepdims=True), values.max(axis=(1, 2), keepdims=True)
        if not (is_whole := np.isfinite(least + greatest).ravel()).all():
            first = int(is_whole.argmin())
            is_empty = not np.isfinite(own[first][self.wet]).any()
            self.refuse(~np.isfinite(values), values, records, self._advise_on_hole(records[first], is_empty))
        return self.check(values, least, greatest, records)

    @cached_property
    def unmarked(self) -> UnmarkedReader | None:
        """Give the quicker reader, if the field needs neither regridding nor converting."""
        if self.regrid.weights is not None or not self.has_model_units:
            return None
        return UnmarkedReader.build(self.records.reader, self.sea, self._unseen)

    @property
    def has_model_units(self) -> bool:
        """Whether `convert` is known to leave the values as they are."""
        return False

    def convert(self, values: Floats) -> Floats:
        """Convert values to the model's units."""
        return values

    def check(self, values: Floats, least: Floats, greatest: Floats, records: Indices) -> Floats:
        """Refuse impossible values. `least` and `greatest` are those of each record."""
        return values

    def accepts(self, least: float, greatest: float) -> bool:
        """Say whether `check` is known to leave alone all values from the least to the greatest."""
        return False

    def refuse(self, wrong: Mask, values: Floats, records: Indices, advice: str) -> None:
        """Raise an error that gives the date, the place and the value of the first that is wrong."""
        index, cell = divmod(int(wrong.argmax()), self.sea.size)
        shown = f"{value:g}" if np.isfinite(value := values[index].flat[cell]) else "missing"
        raise InputError(
            f"{self.records.reader.source.key}: {self.records.describe(records[index])} is {shown} at sea, "
            f"at {self.grid.describe_cell(cell)}. {advice}"
        )

    def _advise_on_hole(self, record: int, is_empty: bool) -> str:
        """Name the setting that would deal with a missing value, among those that are not yet set."""
        reader = self.records.reader
        source, key = reader.source, reader.source.key
        cause = ""
        if reader.missing.range_units:
            cause = f"A value outside {reader.missing.describe_range(reader.field)} counts as missing. "
        if not is_empty:
            return cause + _FILL_HOLES.format(key)
        cause += "The whole record is empty, as on a day of cloud."
        if source.gaps != "interpolate" and self.records.timeline:
            return f'{cause} To bridge it from the records on either side, set {key}.gaps = "interpolate".'
        if self.records.timeline and not source.check_every_file and record in self.coverage.used:
            return f"{cause} To find all such records before the run, set {key}.check_every_file = true."
        return f"{cause} Remove it from the files."

    def _check_unseen(self, values: Floats, records: Indices) -> None:
        """A value in a cell that was taken for land shows that it is sea, with holes in the sampled records."""
        if not self._unseen.size:
            return
        has_value = np.isfinite(values.reshape(len(values), -1).take(self._unseen, axis=1))
        for index in np.flatnonzero(has_value.any(axis=1)):
            reader, has_appeared = self.records.reader, np.zeros_like(self.wet)
            has_appeared.flat[self._unseen[has_value[index]]] = True
            if records[index] not in self.coverage.used:
                continue
            if self.needed is not None:
                reached = Regridder.build(reader.grid, has_appeared, self.grid).known
                if not (reached & self.needed).any():
                    continue
            key = reader.source.key
            advice = _FILL_HOLES.format(key)
            if reader.source.holes == "nearest" or reader.wet_mask:
                advice = f"To find the sea from every record, set {key}.check_every_file = true."
            raise InputError(
                f"{key}: {self.records.describe(records[index])} has a value at "
                f"{reader.grid.describe_cell(int(has_appeared.argmax()))}, so that cell is sea. But it is missing "
                f"there in other records, such as {self.records.describe(self.coverage.used[0])}. {advice}"
            )

    @cached_property
    def _unseen(self) -> Indices:
        return np.flatnonzero(self.coverage.unseen)

    @cached_property
    def _land(self) -> Mask:
        return ~self.sea


class Amount(Field):
    """Reads prey or predators, in the file's own units. A slight undershoot of zero counts as zero."""

    @property
    def has_model_units(self) -> bool:
        return True

    def accepts(self, least: float, greatest: float) -> bool:
        return least >= 0

    def check(self, values: Floats, least: Floats, greatest: Floats, records: Indices) -> Floats:
        if self.accepts(least.min(), greatest.max()):
            return values
        if (least < -_UNDERSHOOT * greatest).any():
            advice = (
                f"An amount cannot be negative. If that is a code, set {self.records.reader.source.key}.missing_value. "
                "Convert an anomaly or a logarithm to a plain amount."
            )
            self.refuse(values < -_UNDERSHOOT * greatest, values, records, advice)
        return np.maximum(values, 0)


class TemperatureField(Field):
    """Reads temperature in degrees C, and refuses records of zeros and values that no sea has."""

    def fill_holes(self, values: Floats, records: Indices) -> Floats:
        if not self.coverage.are_zeros_checked and are_zero(self.records, values, self.wet).any():
            refuse_unwritten_records(self.records, np.union1d(self.coverage.used, records))
            self.coverage.are_zeros_checked = True
        return super().fill_holes(values, records)

    @property
    def has_model_units(self) -> bool:
        return celsius_conversion(self.records.reader.units) == (0, 1)

    def convert(self, values: Floats) -> Floats:
        reader = self.records.reader
        if (conversion := celsius_conversion(reader.units)) is None:
            key = reader.source.key
            raise InputError(
                f"{key}: {reader.origin} is in {reader.units!r}, which is no unit of temperature. "
                f'Name another variable with {key}.variable, or set {key}.units to "degC" or "K".'
            )
        zero, scale = conversion
        return (values - np.float32(zero)) * np.float32(scale) if zero else values

    def accepts(self, least: float, greatest: float) -> bool:
        return _SEA_TEMPERATURE_C[0] <= least and greatest <= _SEA_TEMPERATURE_C[1]

    def check(self, values: Floats, least: Floats, greatest: Floats, records: Indices) -> Floats:
        coldest, warmest = _SEA_TEMPERATURE_C
        if not self.accepts(least.min(), greatest.max()):
            reader = self.records.reader
            key = reader.source.key
            advice = (
                f"That is in degrees C, read from {reader.units or 'no units'!r}, and no sea has it. If the units are "
                f'wrong, set {key}.units, as to "K". If it is a code, set {key}.missing_value to the number stored.'
            )
            self.refuse((values < coldest) | (values > warmest), values, records, advice)
        return values


def celsius_conversion(units: str) -> tuple[float, float] | None:
    """Give what to subtract and then what to multiply by, if these are units of temperature."""
    scale = re.sub(r"^(degrees?|deg\.?|°|º)?[ _-]*", "", units.strip().lower())
    return next((conversion for names, conversion in _TO_CELSIUS.items() if scale in names), None)


def read_days(fields: Sequence[Field], first_day: date, days: int) -> list[Floats]:
    """Read some days of each field, as (day, row, column).

    Only the records in use are read, and fields share the opening of a file.
    """
    # As one array, whose memory the allocator keeps for the next call. Several smaller ones it gives back each time.
    daily = np.empty((len(fields), days, *fields[0].sea.shape), dtype="f4") if fields else ()
    sums = {
        field.records.reader: (_TidalSum if field.records.reader.wet_mask else _DailySum)(field, first_day, own)
        for field, own in zip(fields, daily, strict=True)
    }
    for part, users in by_part([(reader, number) for reader, total in sums.items() for number in total.chunks]):
        chunks = [(sums[reader], chunk) for reader, number in users for chunk in sums[reader].chunks[number]]
        # A few chunks at a time, so that checking and regridding go on while another thread reads.
        for start in range(0, len(chunks), len(fields)):
            batch = chunks[start : start + len(fields)]
            with opened(part, users[0][0].source.key) as store:
                loaded = [total.read(store, chunk) for total, chunk in batch]
            for (total, chunk), values in zip(batch, loaded, strict=True):
                total.add(chunk, values)
    return [total.daily for total in sums.values()]


class _DailySum:
    """Builds up a field's days from its records in any order."""

    def __init__(self, field: Field, first_day: date, daily: Floats) -> None:
        self.field, self.records, self.weights = field, field.records, field.weights(first_day, len(daily))
        self.daily, self.begun, self.unmarked = daily, set[int](), field.unmarked
        self.awaited = Counter(day for shares in self.weights.values() for day, _ in shares)
        """For each day, how many records go into it. A tidal sum counts them down."""
        used, in_part = sorted(self.weights), defaultdict[int, list[int]](list)
        for record, number in zip(used, self.records.places[used, 0].tolist(), strict=True):
            in_part[number].append(record)
        values_each = max(self.records.reader.values_per_record, field.sea.size)
        self.chunks = {number: in_chunks(np.array(in_part[number]), values_each) for number in sorted(in_part)}
        """The records in use, by the number of the part that holds them."""

    def read(self, store: Store, records: Indices) -> Floats | Cleared:
        """Read records that all lie in the part that is open.

        Only a single record is read the quick way. Several cost less as one call to the library than as a call each.
        """
        places = self.records.places
        self.records.check_times(store, places.item(record := records.item(0), 0))
        if self.unmarked and records.size == 1:
            (day, weight), *other_days = self.weights[record]
            is_whole_day = weight == 1 and self.awaited[day] == 1 and not other_days
            if cleared := self.unmarked.read(store, places.item(record, 1), self.daily[day] if is_whole_day else None):
                return cleared
            self.unmarked = None  # the next records are likely to be of the same kind, and would be read twice
        return self.records.reader.read(store, places[records, 1])

    def add(self, records: Indices, values: Floats | Cleared) -> None:
        """Check what `read` gave, and add it to its days."""
        if not isinstance(values, Cleared):
            finished = self.field.finish(values, records)
        elif not self.field.accepts(values.least, values.greatest):
            least, greatest = np.array([values.least, values.greatest], dtype="f4").reshape(2, 1, 1, 1)
            finished = self.field.check(values.values[None], least, greatest, records)
        elif values.values.base is None:
            finished = values.values[None]
        else:  # a view of its own day, into which it was read
            return
        for record, checked in zip(records.tolist(), finished, strict=True):
            for day, weight in self.weights[record]:
                if day in self.begun:
                    self.daily[day] += weight * checked
                else:
                    np.multiply(checked, weight, out=self.daily[day])
                    self.begun.add(day)


class _TidalSum(_DailySum):
    """Builds the days of a field whose cells dry out, as the mean of each cell's wet records on the file's grid."""

    def __init__(self, field: Field, first_day: date, daily: Floats) -> None:
        super().__init__(field, first_day, daily)
        self.sums: dict[int, Floats] = {}
        """For each unfinished day, the weighted sum of the wet values and the sum of their weights."""

    def add(self, records: Indices, values: Floats | Cleared) -> None:
        """Add the records to their days' sums, and finish each day once its last record has come."""
        assert not isinstance(values, Cleared)
        field = self.field
        for record, own in zip(records, field.fill_holes(values, records), strict=True):
            is_dry, which = np.isinf(own), np.array([record])
            # This is for the checks, which name the record. Any wet cell's value passes them in a dry cell's place.
            if (wet_values := own[field.wet & np.isfinite(own)]).size:
                field.put_on_grid(np.where(is_dry, wet_values[0], own)[None], which)
            for day, weight in self.weights[record]:
                sums = self.sums.setdefault(day, np.zeros((2, *own.shape)))
                sums += weight * np.array([np.where(is_dry, 0, own), ~is_dry], dtype=float)
                self.awaited[day] -= 1
                if not self.awaited[day]:
                    total, share = self.sums.pop(day)
                    mean = (total / np.where(share > 0, share, np.nan)).astype("f4")
                    self.daily[day] = field.put_on_grid(_filled(mean, share == 0, field.wet)[None], which)[0]


def _filled(values: Floats, lacking: Mask, wet: Mask) -> Floats:
    """Give each lacking cell the value of the nearest wet cell that has one."""
    known = wet & np.isfinite(values)
    if not (known.any() and (lacking & wet).any()):
        return values
    return np.where(lacking, from_nearest(values, known), values)
