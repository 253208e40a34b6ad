"""Finds records of temperature that are 0 everywhere, as a failed download or an unfinished model run leaves them."""

import numpy as np

from forcing.errors import InputError
from forcing.grid import Floats, Mask
from forcing.gridded.records import Records
from forcing.gridded.window import Indices

# A sea that is this near 0 everywhere, just before and just after, may truly be at 0, as under ice.
_NEAR_ZERO_C = 1.0


def are_zero(records: Records, values: Floats, cells: Mask) -> Mask:
    """Say of each record whether it is 0 wherever it has a value among the cells."""
    is_zero = np.zeros(len(values), dtype=bool)
    if records.reader.source.mask == "" or not cells.any():
        return is_zero
    packing = records.reader.field.packing
    rounding = abs(packing.scale) / 2 if packing.dtype.kind in "iu" else 0
    # One cell rules out nearly every record, at no cost.
    row, column = divmod(int(cells.argmax()), cells.shape[1])
    first = np.abs(values[:, row, column])
    for index in np.flatnonzero(~(np.isfinite(first) & (first > rounding))):
        known = values[index][cells & np.isfinite(values[index])]
        is_zero[index] = known.size > 0 and np.abs(known).max() <= rounding
    return is_zero


def refuse_unwritten_records(records: Records, used: Indices) -> None:
    """Refuse records of zeros that their neighbours belie, and name all of them, so that they are mended at one go."""
    reader, key, count = records.reader, records.reader.source.key, len(records.places)
    cells = reader.unmasked
    zero = np.concatenate([chunk[are_zero(records, values, cells)] for chunk, values in records.chunks(used)])
    unwritten: list[int] = []
    for spell in np.split(zero, np.flatnonzero(np.diff(zero) > 1) + 1) if zero.size else ():
        beside = [spell[0] - 1, spell[-1] + 1, *([0, count - 1] if zero.size == used.size else [])]
        values = records.read([record for record in beside if 0 <= record < count])[:, cells]
        if (np.abs(values[np.isfinite(values)]) > _NEAR_ZERO_C).any():
            unwritten += spell.tolist()
    if unwritten:
        raise InputError(
            f"{key}: {records.describe(unwritten[0])} is exactly 0 everywhere at sea, like a record that was never "
            f"written. The records of zeros are: {records.list_dates(unwritten)}. Fetch them again, or bridge them "
            f'with {key}.missing_value = 0 and {key}.gaps = "interpolate". If they are real, set {key}.mask = "".'
        )
