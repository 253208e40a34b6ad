"""Records turned into daily fields on the model's grid, in known units, with every value at sea checked."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np
from scipy.sparse import csc_array

from forcing.errors import InputError
from forcing.grid import Floats, Grid, Mask
from forcing.records import Records
from forcing.regrid import Regridder

_CHUNK_VALUES = 4_000_000
_SEA_TEMPERATURE_C = (-5.0, 45.0)
# Transport schemes undershoot zero a little. More than this share of the greatest value is a code or an anomaly.
_UNDERSHOOT = 0.05


@dataclass(frozen=True, eq=False)
class FileField:
    """A `DailyField` that reads only the records in use, a few at a time."""

    records: Records
    regrid: Regridder
    grid: Grid
    sea: Mask

    def __call__(self, first_day: date, days: int) -> Floats:
        weights = self.weights(first_day, days)
        used = np.flatnonzero(np.diff(weights.indptr))
        daily = np.zeros((days, self.sea.size), dtype="f4")
        chunk_records = max(_CHUNK_VALUES // max(self.records.layout.grid.lon.size, self.sea.size), 1)
        for chunk in np.split(used, range(chunk_records, used.size, chunk_records)):
            part = weights[:, chunk].tocsr()
            touched = np.flatnonzero(np.diff(part.indptr))
            daily[touched] += part[touched] @ self.read(chunk).reshape(chunk.size, -1)
        return daily.reshape(days, *self.sea.shape)

    def weights(self, first_day: date, days: int) -> csc_array:
        """(day, record). It refuses days that the records do not cover."""
        timeline = self.records.timeline
        return timeline.weights(first_day, days) if timeline else csc_array(np.ones((days, 1), dtype="f4"))

    def read(self, records: np.ndarray) -> Floats:
        """With zero on land."""
        values = self.regrid(self.records.read(records))
        self.refuse(np.isnan(values), values, records, "Fill the hole, or mask that cell in every record.")
        return np.where(self.sea, self.convert(values, records), np.float32(0))

    def convert(self, values: Floats, records: np.ndarray) -> Floats:
        """An amount, such as prey or predators, in its file's own units."""
        greatest = np.max(values, where=self.sea, initial=0)
        mend = "An amount cannot be negative: declare a code as _FillValue, or convert an anomaly or a logarithm."
        self.refuse(values < -_UNDERSHOOT * greatest, values, records, mend)
        return np.maximum(values, 0)

    def refuse(self, wrong: Mask, values: Floats, records: np.ndarray, mend: str) -> None:
        wrong = wrong & self.sea
        if wrong.any():
            index, cell = divmod(int(wrong.argmax()), self.sea.size)
            value = values[index].flat[cell]
            found = "missing" if np.isnan(value) else f"{value:g}"
            raise InputError(
                f"{self.records.key}: {self.records.describe_record(records[index])} is {found} at sea, "
                f"at {self.grid.describe_cell(cell)}. {mend}"
            )


@dataclass(frozen=True, eq=False)
class TemperatureField(FileField):
    units: str

    def convert(self, values: Floats, records: np.ndarray) -> Floats:
        celsius = _to_celsius(values, self.units, self.records)
        coldest, warmest = _SEA_TEMPERATURE_C
        mend = (
            f"No sea has that temperature in {self.units or 'degrees C'}. If the units are wrong, set "
            f"{self.records.key}.units; if it is a code for a missing value, declare it as _FillValue."
        )
        self.refuse((celsius < coldest) | (celsius > warmest), values, records, mend)
        return celsius


def _to_celsius(values: Floats, units: str, records: Records) -> Floats:
    scale = re.sub(r"^(degrees?|deg\.?|°)?[ _]*", "", units.strip().lower())
    if scale in ("", "c", "celsius", "celcius", "centigrade"):
        return values
    if scale in ("k", "kelvin", "kelvins"):
        return values - np.float32(273.15)
    if scale in ("f", "fahrenheit"):
        return (values - 32) / np.float32(1.8)
    raise InputError(
        f"{records.key}: {records.origin} is in {units!r}, which is no unit of temperature. "
        f'Name another variable with {records.key}.variable, or set {records.key}.units to "degC" or "K".'
    )
