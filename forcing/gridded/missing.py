"""Applies the ways besides `_FillValue` and `missing_value` in which a field's values are marked as missing.

They are not applied to coordinates, whose stated range is often just that of the file from which they were cut.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal

import netCDF4
import numpy as np

from forcing.grid import Floats
from forcing.gridded.stores import UNDECLARED_FILL, Variable

RangeUnits = Literal["packed", "unpacked"]

# Land, ice and cloud may each have a code. More distinct values than this outside a range are measurements.
_MOST_CODES = 4
# Transport schemes undershoot zero a little, and no code lies so near to it.
_UNDERSHOOT = 0.1


@dataclass(frozen=True)
class MissingValueRules:
    """Holds the rules by which one field's values are blanked, in every one of its files."""

    code: float | None = None
    """The study's own code, which may be the value as it is stored or as it is unpacked."""
    range_units: RangeUnits | None = None
    """How the valid range is read. With None it is not applied."""
    warning: str = ""
    """What the user should be told of the range, as the rest of a sentence that starts with the field's name."""

    @classmethod
    def by_convention(cls, field: Variable, code: float | None = None) -> "MissingValueRules":
        """Choose the rules from the attributes alone.

        A range of whole numbers is in packed units, as CF asks. One of floating type is taken to be unpacked.
        """
        stated = [field.attrs[name] for name in ("valid_range", "valid_min", "valid_max") if name in field.attrs]
        if not stated:
            return cls(code)
        is_packed = np.asarray(stated[0]).dtype.kind in "iu" or field.packing.dtype.kind == "f"
        return cls(code, "packed" if is_packed else "unpacked")

    @classmethod
    def by_sample(cls, field: Variable, code: float | None, samples: Iterable[Floats]) -> "MissingValueRules":
        """Choose the rules that fit the values.

        Real files break the convention both ways, and keep a range after a change of units. The samples are records
        read with no range. They are drawn only until one has a value within it.
        """
        usual = cls.by_convention(field, code)
        if usual.range_units is None:
            return usual
        choices = [usual, cls(code, "unpacked" if usual.range_units == "packed" else "packed")]
        has_values = False
        for sample in samples:
            distinct = np.unique(sample[np.isfinite(sample)])
            has_values |= distinct.size > 0
            outside = {}
            for choice in choices:
                low, high = choice.valid_range(field)
                if (count := int(((distinct < low) | (distinct > high)).sum())) < distinct.size:
                    outside[choice] = count
            for choice, count in outside.items():
                if count <= max(_MOST_CODES, distinct.size / 10):
                    return choice if count <= _MOST_CODES else choice._with_warning(field)
            if outside:
                return next(iter(outside))._with_warning(field)
        if not has_values:
            return usual
        return cls(code, None, f"has no value within {usual.describe_range(field)}, so that range is ignored.")

    def read(self, field: Variable, read: Callable[[Variable], Floats]) -> Floats:
        """Get the field's unpacked values from `read`, with NaN wherever they are marked as missing."""
        packing, codes = field.packing, _default_fill(field)
        is_unpacked_already = field.dtype.kind == "f" and packing.dtype.kind in "iu"
        if is_unpacked_already:
            # xarray has done so, and it misses default fills, and codes that are given with the other sign.
            if "_Unsigned" in field.encoding:
                codes += map(packing.as_stored, field.codes_when_stored)
            values = read(field)
            for code in map(packing.unpack, codes):
                values[np.abs(values - code) <= max(0.49 * abs(packing.scale), 2e-7 * abs(code))] = np.nan
        else:
            codes += [*field.numbers("missing_value"), *([] if self.code is None else [self.code])]
            values = read(replace(field, attrs={**field.attrs, "missing_value": codes}))
        if self.code is not None:
            values[values == np.float32(self.code)] = np.nan
        if self.range_units:
            low, high = self.valid_range(field)
            with np.errstate(over="ignore"):
                values[(values < low) | (values > high)] = np.nan
        return values

    def keeps_all_between(self, field: Variable, least: float, greatest: float) -> bool:
        """Say whether `read` would keep every float32 from the least to the greatest, in a field that is not packed."""
        if not -UNDECLARED_FILL < least <= greatest < UNDECLARED_FILL:  # which is so for NaN too
            return False
        codes = [*field.numbers("_FillValue"), *field.numbers("missing_value")]
        for code in codes if self.code is None else [*codes, self.code]:
            if abs(code) < 2 * UNDECLARED_FILL and least <= float(np.float32(code)) <= greatest:
                return False
        low, high = self.valid_range(field) if self.range_units else (least, greatest)
        return low <= least and greatest <= high

    def valid_range(self, field: Variable) -> tuple[float, float]:
        """Give the least and the greatest valid value once unpacked, with room for rounding."""
        packing, (low, high) = field.packing, _stated_range(field)
        if self.range_units == "packed":
            low, high = (packing.unpack(packing.as_stored(end)) for end in (low, high))
            # A range such as -128 to 127 says nothing of bytes that are read as unsigned.
            if (low > high) != (packing.scale < 0):
                return -np.inf, np.inf
        low, high = sorted((low, high))
        rounding = 0.51 * abs(packing.scale) if packing.dtype.kind in "iu" else 0.0
        below = _UNDERSHOOT if low == 0 and not rounding else max(rounding, 3e-7 * abs(low))
        return low - below, high + max(rounding, 3e-7 * abs(high))

    def describe_range(self, field: Variable) -> str:
        return "its stated valid range of {:g} to {:g}".format(*_stated_range(field))

    def _with_warning(self, field: Variable) -> "MissingValueRules":
        return replace(
            self,
            warning=f"has many different values outside {self.describe_range(field)}, and they count as missing. If "
            "they are real, remove its valid_range, valid_min and valid_max attributes.",
        )


def _stated_range(field: Variable) -> tuple[float, float]:
    if len(both := field.numbers("valid_range")) == 2:
        return both[0], both[1]
    return next(iter(field.numbers("valid_min")), -np.inf), next(iter(field.numbers("valid_max")), np.inf)


def _default_fill(field: Variable) -> list[float]:
    """Give what NetCDF leaves where no integer was written. Its guide assumes none for bytes, which are too few."""
    dtype = field.packing.dtype
    if dtype.kind not in "iu" or dtype.itemsize == 1 or "_FillValue" in {**field.encoding, **field.attrs}:
        return []
    return [int(netCDF4.default_fillvals[dtype.str[1:]])]
