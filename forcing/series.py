"""A value for each year."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from forcing.errors import InputError, span_of_years
from forcing.tables import read_table

_YEAR_COLUMNS = ("year", "yr")


@dataclass(frozen=True)
class AnnualSeries:
    key: str
    """The setting that it came from, for messages."""
    origin: str
    values: Mapping[int, float]
    """Without the years that are missing."""

    def __post_init__(self) -> None:
        if not self.values:
            raise InputError(f"{self.key}: {self.origin} holds no values.")
        for year, value in self.values.items():
            if value < 0:
                raise InputError(
                    f"{self.key}: {self.origin} is {value:g} in {year}, and cannot be negative. Leave out a "
                    "missing value, and convert an anomaly or a logarithm to a plain amount."
                )

    def at(self, years: Sequence[int], *, interpolate: bool, hold: bool) -> dict[int, float]:
        """`interpolate` bridges missing years, and `hold` carries the first and last values outward."""
        known = sorted(self.values)
        outside = [year for year in years if not known[0] <= year <= known[-1]]
        gaps = [year for year in years if year not in self.values and year not in outside]
        for lacking, allowed, mend in (
            (outside, hold, 'outside = "hold"'),
            (gaps, interpolate, 'gaps = "interpolate"'),
        ):
            if lacking and not allowed:
                raise InputError(
                    f"{self.key}: {self.origin} has no value for {span_of_years(lacking)}; it has "
                    f"{span_of_years(known)}. Add the values, change the years, or set {self.key}.{mend}."
                )
        return dict(zip(years, np.interp(years, known, [self.values[year] for year in known]).tolist(), strict=True))


def read_annual_series(key: str, path: Path, column: str, year_column: str | None = None) -> AnnualSeries:
    try:
        values = _read_values(path, column, [year_column] if year_column else _YEAR_COLUMNS)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return AnnualSeries(key, f"column {column!r} of {path}", values)


def _read_values(path: Path, column: str, year_columns: Sequence[str]) -> dict[int, float]:
    table, years = read_table(path, year_columns).keyed(_parse_year)
    values: dict[int, float] = {}
    lines: dict[int, int] = {}
    for (line, _), year, value in zip(table.rows, years, table.numbers(column), strict=True):
        if year in lines:
            raise InputError(f"{path}: {year} is on line {lines[year]} and on line {line}. Keep one row for each year.")
        lines[year] = line
        if not math.isnan(value):
            values[year] = value
    return values


def _parse_year(cell: str) -> int | None:
    """Brackets and stars mark a provisional year."""
    match = re.fullmatch(r"\[?(\d{4})(?:[.,]0+)?[\]*]*", cell)
    return int(match[1]) if match else None
