"""A value for each year."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from forcing.errors import InputError, span_of_years
from forcing.tables.dated import DatedValues, read_dated_values
from forcing.tables.table import CONVERSIONS, Table

Statistic = Literal["mean", "median", "sum"]

# A month with fewer of its days than this is missing. For a sum it needs them all.
_LEAST_SHARE_OF_DAYS = 0.8


@dataclass(frozen=True)
class AnnualSeries:
    key: str
    """The setting that it came from, for messages."""
    origin: str
    values: Mapping[int, float]
    """Without the years that are missing."""

    def __post_init__(self) -> None:
        if not self.values:
            raise InputError(f"{self.key}: {self.origin} has no value for any whole year.")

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


def read_annual_amounts(
    table: Table, column: str | None, units: str | None, statistic: Statistic | None, months: Sequence[int] | None
) -> AnnualSeries:
    """Values that cannot be negative, such as an abundance or a share."""
    dated = read_dated_values(table, column, check=table.refuse_negative)
    values = by_year(table, dated, statistic, months, units)
    return AnnualSeries(table.source.key, f"{dated.column!r} in {table.origin}", values)


def converted(values: pd.Series, units: str | None) -> pd.Series:
    offset, scale = CONVERSIONS[units] if units else (0.0, 1.0)
    return (values + offset) * scale


def by_year(
    table: Table, dated: DatedValues, statistic: Statistic | None, months: Sequence[int] | None, units: str | None
) -> dict[int, float]:
    """Months that run over the new year, such as [12, 1, 2], count in the year of the last. A year needs them all."""
    key, values = table.source.key, converted(dated.values, units)
    if dated.resolution == "year" and months:
        raise table.error(f"the values are annual, so {key}.months cannot be used. Remove it.")
    if dated.resolution == "year" or not (statistic or months or values.index.year.has_duplicates):
        return {int(period.year): float(value) for period, value in values.dropna().items()}
    if statistic is None:
        raise table.error(
            f'there are several values in a year. Set {key}.statistic to "mean", "median" or "sum", and for a season, '
            f"{key}.months."
        )
    months = list(months or range(1, 13))
    values = values[values.index.month.isin(months)].dropna()
    month_of = values.index.asfreq("M")
    if dated.resolution != "month":
        share = values.groupby(month_of).transform("size") / month_of.days_in_month
        values = values[share >= (1 if statistic == "sum" else _LEAST_SHARE_OF_DAYS)]
    years = values.index.year + (values.index.month > months[-1])
    return {
        int(year): float(season.agg(statistic))
        for year, season in values.groupby(years)
        if season.index.month.nunique() == len(months)
    }
