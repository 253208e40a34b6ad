"""Reads the records that have nothing to mark as missing at sea, as nearly all of a model's output has.

Marking a record's land as missing, only to clear it afterwards, takes longer than reading the record. So the land is
cleared first. The least and the greatest of what is left then show whether any value can be a code, a hole or an
unwritten zero. If one can, the record is left to the usual way, which alone fills holes and refuses them.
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
    """Holds a record's values, which are finite at sea and zero on land, and the least and the greatest of them."""

    values: Floats
    least: float
    greatest: float


@dataclass(frozen=True, eq=False)
class UnmarkedReader:
    """Reads a field that its files hold unpacked, on the model's grid and in the model's units."""

    reader: Reader
    index: dict[str, int | slice]
    """What is taken along each dimension. A record takes the place of the 0 along time."""
    is_transposed: bool
    directions: tuple[slice, slice]
    """Whether the rows and the columns are reversed."""
    sea_bits: NDArray[np.uint32]
    """All ones at sea and zeros on land, so that one `and` clears the land, whatever it holds."""
    unseen: Indices
    """The flat indices of the cells that count as land only because they have had no value."""

    @classmethod
    def build(cls, reader: Reader, sea: Mask, unseen: Indices) -> "UnmarkedReader | None":
        """Give None for a field that is averaged over levels or faces, dries out, or lies across its file's seam."""
        (rows, row_step), *other_rows = even_runs(reader.window.rows)
        (columns, column_step), *other_columns = even_runs(reader.window.columns)
        if reader.faces or reader.wet_mask or reader.levels.weights is not None or other_rows or other_columns:
            return None
        dims, (row_dim, column_dim) = reader.field.dims, reader.horizontal
        index = {**dict.fromkeys(dims, 0), **reader.levels.index, row_dim: rows, column_dim: columns}
        directions = slice(None, None, row_step), slice(None, None, column_step)
        is_transposed = dims.index(row_dim) > dims.index(column_dim)
        return cls(reader, index, is_transposed, directions, sea * np.uint32(0xFFFF_FFFF), unseen)

    def read(self, store: Store, record: int, out: Floats | None = None) -> Cleared | None:
        """Read the record at this index of an open file, or give None if it needs more than its land cleared.

        It is put in `out`, if that is given, which may be overwritten even if the answer is None.
        """
        first, time_dim = self.reader.field, self.reader.time_dim
        field = store[first.name]
        is_packed = field.dtype.kind != "f" or "scale_factor" in field.attrs or "add_offset" in field.attrs
        if is_packed or field.encoding or field.dims != first.dims:
            return None
        stored = field.raw({**self.index, time_dim: record} if time_dim else self.index)
        if stored.dtype != np.float32:
            with np.errstate(over="ignore"):
                stored = stored.astype("f4")
        stored = (stored.T if self.is_transposed else stored)[self.directions]
        if self.unseen.size and (abs(stored.take(self.unseen)) <= UNDECLARED_FILL).any():
            return None
        values = np.empty(stored.shape, dtype="f4") if out is None else out
        np.bitwise_and(stored.view(np.uint32), self.sea_bits, values.view(np.uint32))
        least, greatest = float(np.minimum.reduce(values, None)), float(np.maximum.reduce(values, None))
        if least == greatest == 0 or not self.reader.missing.keeps_all_between(field, least, greatest):
            return None
        return Cleared(values, least, greatest)
