"""Finds which of a field's cells are sea and which of its records are empty, by looking at its values.

A model's coast shows in any record, so three are enough, and the rest are checked against them as they are read.
Where cloud or the tide hides cells, a cell is sea if it is ever seen, and more records must be looked at first.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from forcing.errors import InputError, Note
from forcing.grid import Mask
from forcing.gridded.reader import DRY
from forcing.gridded.records import Records
from forcing.gridded.window import Indices
from forcing.gridded.zeros import are_zero, refuse_unwritten_records

# If so many records, spread over the run, all have the same coast, the rest are not looked at before the run.
MOST_RECORDS_SURVEYED = 400


@dataclass(eq=False)
class Coverage:
    """Holds what a look at some or all of the records in use has shown."""

    records: Records
    """Their timeline leaves out those that were found empty."""
    used: Indices
    wet: Mask
    """The cells that the mask leaves and that have had a value, on the records' own grid."""
    are_zeros_checked: bool = False
    """Whether records that are 0 everywhere have been sought already, and none was refused."""

    @property
    def unseen(self) -> Mask:
        """Mark the cells that count as land only because no value was found in them."""
        return self.records.reader.unmasked & ~self.wet


class _CellCounts:
    """Counts what each cell has held in the records read so far, so that memory does not grow with the records."""

    def __init__(self, records: Records, is_temperature: bool) -> None:
        self.records, self.is_temperature = records, is_temperature
        shape, self.unmasked = records.reader.grid.shape, records.reader.unmasked
        self.times_missing, self.times_zero = np.zeros((2, *shape), dtype="i4")
        self.seen, self.ever_dry = np.zeros((2, *shape), dtype=bool)
        self.looked_at, self.empty, self.zero = set[int](), set[int](), set[int]()

    def add(self, records: Indices) -> None:
        """Read and count those of the records that have not been read yet."""
        for chunk, values in self.records.chunks(np.setdiff1d(records, list(self.looked_at))):
            self.looked_at.update(chunk.tolist())
            has_value = np.isfinite(values) & self.unmasked
            is_empty = ~has_value.any(axis=(1, 2))
            self.empty.update(chunk[is_empty].tolist())
            if self.is_temperature:
                self.zero.update(chunk[are_zero(self.records, values, self.unmasked)].tolist())
            self.seen |= has_value.any(axis=0)
            self.times_missing += np.isnan(values[~is_empty]).sum(axis=0)
            self.times_zero += (values == 0).sum(axis=0)
            if self.records.reader.wet_mask:
                self.ever_dry |= np.isinf(values).any(axis=0)
                if self.records.reader.mask is not None:
                    self.seen |= (values == DRY).any(axis=0) & self.unmasked

    @property
    def count_with_values(self) -> int:
        return len(self.looked_at) - len(self.empty)

    @property
    def has_holes(self) -> bool:
        return bool(self.empty or self.times_missing[self.seen].any())


def find_coverage(
    records: Records,
    in_use: Callable[[Records], Indices],
    note: Note,
    *,
    is_temperature: bool = False,
    warns_of_land: bool = True,
    most_records: int | None = None,
) -> Coverage:
    """Look at enough of a field's records to know its sea, and say what will be filled in or left out.

    Args:
        records: The field's records.
        in_use: Gives the records that are needed. It is asked again when empty ones have been left out.
        note: Takes what the user should be told.
        is_temperature: Whether zeros are suspect.
        warns_of_land: Whether to speak of cells that may be land although nothing marks them so.
        most_records: Look at this many records, however the field seems. By default the field decides.
    """
    source, used, counts = records.reader.source, in_use(records), _CellCounts(records, is_temperature)
    counts.add(used[[0, used.size // 2, -1]])
    may_fill = source.holes == "nearest" or source.gaps == "interpolate" or bool(records.reader.wet_mask)
    if may_fill or most_records or counts.has_holes or counts.zero:
        counts.add(_spread(used, most_records or MOST_RECORDS_SURVEYED))
    # Where no record is absent, empty ones are all that there can be to bridge.
    seeks_empty = source.gaps == "interpolate" and records.timeline is not None and not records.timeline.count_gaps()
    is_patchy = counts.has_holes or counts.ever_dry[~counts.seen & counts.unmasked].any()
    if not most_records and may_fill and (is_patchy or seeks_empty or source.check_every_file):
        counts.add(used)
    if not counts.count_with_values and source.gaps == "interpolate":
        # Either the region is all land, or the cloud outlasts the run.
        counts.add(_spread(np.arange(len(records.places)), MOST_RECORDS_SURVEYED))
    while counts.count_with_values and not most_records and records.timeline and counts.empty - records.timeline.empty:
        records = records.without(counts.empty)
        before, used = used, in_use(records)
        counts.add(np.setdiff1d(used, before))
    if counts.zero:
        refuse_unwritten_records(records, used)
    coverage = Coverage(records, used, counts.seen, bool(counts.zero))
    if counts.zero and len(counts.zero) == counts.count_with_values:
        note(f"{source.key}: {records.reader.origin} is exactly 0 everywhere and always. Check that it was written.")
    elif warns_of_land:
        _warn_of_unmarked_land(coverage, counts, note)
    _warn_of_filling(coverage, counts, note)
    return coverage


def _spread(records: Indices, most: int) -> Indices:
    """Choose at most so many of the records, evenly from the first to the last."""
    return records[np.unique(np.linspace(0, records.size - 1, min(most, records.size)).round().astype(int))]


def _warn_of_unmarked_land(coverage: Coverage, counts: _CellCounts, note: Note) -> None:
    """Warn of sea cells that never have a value or are always 0. In temperature, many such zeros are refused."""
    reader, wet = coverage.records.reader, coverage.wet
    key = reader.source.key
    if reader.mask is not None and (unseen := int(coverage.unseen.sum())):
        note(f"{key}: {unseen} cells that {reader.whole.mask!r} calls sea never have a value, and count as land.")
    is_zero = wet & (counts.times_zero == counts.count_with_values)
    if reader.source.mask != "" and 0 < is_zero.sum() < wet.sum():
        warning = (
            f"{key}: {reader.origin} is always exactly 0 in {is_zero.sum()} cells that nothing marks as land. "
            "If they are "
            f'land, give {key}.grid_file or {key}.mask, or set {key}.missing_value = 0. If not, set {key}.mask = "".'
        )
        # Zero prey is real, and so is 0 C by the ice. But zeros that outnumber the marked land are likely land too.
        is_likely_land = reader.mask is None and is_zero.sum() > (~wet).sum()
        if is_likely_land and counts.is_temperature:
            raise InputError(warning)
        if is_likely_land or (counts.is_temperature and scipy.ndimage.binary_erosion(is_zero, np.ones((2, 2))).any()):
            note(warning)


def _warn_of_filling(coverage: Coverage, counts: _CellCounts, note: Note) -> None:
    """Tell the user of the empty records that are left out, and of the holes and dry cells that are filled."""
    records, wet, reader = coverage.records, coverage.wet, coverage.records.reader
    field = f"{reader.source.key}: {reader.origin}"
    is_whole = counts.looked_at.issuperset(coverage.used.tolist())
    looked_at = "the records in use" if is_whole else f"the {len(counts.looked_at)} records that were looked at first"
    if records.timeline and (empty := sorted(records.timeline.empty)):
        note(f"{field} has no value at sea in these records, which are left out: {records.list_dates(empty)}.")
    holes = int(counts.times_missing[wet].sum())
    if reader.source.holes == "nearest" and holes:
        share = 100 * holes / (int(wet.sum()) * counts.count_with_values)
        note(
            f"{field} lacks {holes:,} of its values at sea ({share:.3g}%) in {looked_at}. Each hole takes the value "
            "of the nearest cell that has one."
        )
    elif reader.source.holes == "nearest" and not is_whole:
        note(
            f"{field} has no hole in {looked_at}. Any in the rest takes the value of the nearest cell that has one, "
            f"and is not counted unless you set {reader.source.key}.check_every_file = true."
        )
    dry = int((counts.ever_dry & wet).sum())
    if reader.wet_mask and (dry or not is_whole):
        note(
            f"{field} has {dry:,} sea cells that {reader.wet_mask!r} calls dry in some of {looked_at}. A day is the "
            "mean of a cell's wet records, and a cell that is dry all day takes the nearest wet cell's value."
        )
