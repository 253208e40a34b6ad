"""Reads the records that have nothing to mark as missing at sea, as nearly all of a model's output has.

Marking a record's land as missing, only to clear it afterwards, takes longer than reading the record. So the land is
cleared first. The least and the greatest of what is left then show whether any value can be a code, a hole or an
unwritten zero. If one can, the record is left to the usual way, which alone fills and refuses.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from forcing.grid import Floats, Mask
from forcing.gridded.reader import Reader
from forcing.gridded.stores import UNDECLARED_FILL, Store
from forcing.gridded.window import Indices, even_runs


class Cleared(NamedTuple):
    """Holds (record, row, column) values that are finite at sea and zero on land, and each record's extremes."""

    values: Floats
    least: Floats
    greatest: Floats


@dataclass(frozen=True, eq=False)
class UnmarkedReader:
    """Reads a field that its files hold unpacked, on the model's grid and in the model's units."""

    reader: Reader
    sea_bits: NDArray[np.uint32]
    """All ones at sea and zeros on land, so that one `and` clears the land, whatever it holds."""
    unseen: Indices
    """The flat indices of the cells that count as land only because they have had no value."""

    @classmethod
    def build(cls, reader: Reader, sea: Mask, unseen: Indices) -> "UnmarkedReader | None":
        """Give None for a field whose values are averaged over levels or faces, or whose cells dry out."""
        if reader.faces or reader.wet_mask or reader.levels.weights is not None:
            return None
        return cls(reader, sea * np.uint32(0xFFFF_FFFF), unseen)

    def read(self, store: Store, indices: Indices, out: Floats | None = None) -> Cleared | None:
        """Read some records of an open file, or give None if they need more than their land cleared.

        They are put in `out`, if that is given. It is overwritten even if the answer is None.
        """
        reader, field = self.reader, store[self.reader.field.name]
        (records, direction), *other_runs = even_runs(indices)
        is_packed = field.dtype.kind != "f" or "scale_factor" in field.attrs or "add_offset" in field.attrs
        if is_packed or field.encoding or other_runs:
            return None
        index = {reader.time_dim: records, **reader.levels.index} if reader.time_dim else reader.levels.index
        stored = reader.window.raw(field, reader.horizontal, index)
        if stored.dtype != np.float32:
            with np.errstate(over="ignore"):
                stored = stored.astype("f4")
        stored = stored.reshape(-1, *self.sea_bits.shape)[::direction]
        if self.unseen.size and (abs(stored.reshape(len(stored), -1).take(self.unseen, 1)) <= UNDECLARED_FILL).any():
            return None
        values = np.empty(stored.shape, dtype="f4") if out is None else out
        np.bitwise_and(stored.view("u4"), self.sea_bits, out=values.view("u4"))
        least, greatest = (extreme.reduce(values, (1, 2), keepdims=True) for extreme in (np.minimum, np.maximum))
        for low, high in zip(least.flat, greatest.flat, strict=True):
            if low == high == 0 or not reader.missing.keeps_all_between(field, float(low), float(high)):
                return None
        return Cleared(values, least, greatest)
