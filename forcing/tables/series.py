"""Makes a value for each year from a table, and says which years are held or bridged."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from forcing.errors import InputError, span_of_years
from forcing.tables.dated import DatedValues, read_dated_values
from forcing.tables.table import Table

Statistic = Literal["mean", "median", "sum"]

# A month with fewer of its days than this is missing. For a sum it needs them all.
_LEAST_SHARE_OF_DAYS = 0.8


@dataclass(frozen=True)
class AnnualSeries:
    """Holds a value for each of some years."""

    key: str
    """The setting that it came from, for messages."""
    origin: str
    values: Mapping[int, float]
    """Without the years that are missing."""

    def __post_init__(self) -> None:
        if not self.values:
            raise InputError(f"{self.key}: {self.origin} holds no values.")

    def at(self, years: Sequence[int], *, interpolate: bool, hold: bool) -> dict[int, float]:
        """Give the years' values, and refuse those that are missing unless they may be filled.

        `interpolate` bridges missing years, and `hold` carries the first and last values outward.
        """
        known = sorted(self.values)
        outside = [year for year in years if not known[0] <= year <= known[-1]]
        gaps = [year for year in years if year not in self.values and year not in outside]
        for lacking, allowed, advice in (
            (outside, hold, 'outside = "hold"'),
            (gaps, interpolate, 'gaps = "interpolate"'),
        ):
            if lacking and not allowed:
                raise InputError(
                    f"{self.key}: {self.origin} has no value for {span_of_years(lacking)}; it has "
                    f"{span_of_years(known)}. Add the values, change the years, or set {self.key}.{advice}."
                )
        return dict(zip(years, np.interp(years, known, [self.values[year] for year in known]).tolist(), strict=True))


def describe_filling(series: AnnualSeries, years: Collection[int], run_days: Mapping[int, int]) -> Iterator[str]:
    """Yield warnings for the years that the series lacks: one for each end that is held, and one for its gaps.

    `run_days` has the number of days in each year that is run, for a model that runs by the day.
    """
    key, first, last = series.key, min(series.values), max(series.values)
    lacking = [year for year in years if year not in series.values]
    held = 'the value of {} is held there, as {}.outside = "hold" allows'
    bridged = f'the gap is bridged by a straight line, as {key}.gaps = "interpolate" allows'
    for filled, how in (
        ([year for year in lacking if year < first], held.format(first, key)),
        ([year for year in lacking if year > last], held.format(last, key)),
        ([year for year in lacking if first < year < last], bridged),
    ):
        if filled:
            extent = f"{len(filled)} years" if len(filled) > 1 else "1 year"
            if days := sum(run_days.get(year, 0) for year in filled):
                extent += f", with {days:,} days of the run"
            yield f"{key}: {series.origin} has no value for {span_of_years(filled)} ({extent}), so {how}."


def describe_filled_days(key: str, days: pd.PeriodIndex | pd.DatetimeIndex, how: str) -> str:
    """Word a warning for the days that a daily series lacks. `how` says what was done, and which setting allows it."""
    count = f"{len(days):,} days" if len(days) > 1 else "1 day"
    return f"{key} has no value for {count} in {span_of_years(days.year)}. Such days are {how}."


def read_annual_amounts(
    table: Table, column: str | None, statistic: Statistic | None, months: Sequence[int] | None
) -> AnnualSeries:
    """Read annual values that cannot be negative, such as an abundance or a share."""
    dated = read_dated_values(table, column, check=table.refuse_negative)
    values = by_year(table, dated, statistic, months)
    return AnnualSeries(table.source.key, f"{dated.column!r} in {table.origin}", values)


def by_year(
    table: Table, dated: DatedValues, statistic: Statistic | None, months: Sequence[int] | None
) -> dict[int, float]:
    """Reduce a series to a value for each year, by a statistic of some months.

    Months that run over the new year, such as [12, 1, 2], count in the year of the last. A year needs them all.
    """
    key, values = table.source.key, dated.values
    if dated.resolution == "year" and months:
        raise table.error(f"the values are annual, so {key}.months cannot be used. Remove it.")
    if problems := [dated.misspelt[month] for month in months or range(1, 13) if month in dated.misspelt]:
        raise table.error(problems[0])
    if not (months or values.index.year.has_duplicates):
        return {int(period.year): float(value) for period, value in values.dropna().items()}
    if statistic is None:
        raise table.error(
            f'there are several values in a year. Set {key}.statistic to "mean", "median" or "sum", and for a season, '
            f"{key}.months."
        )
    is_daily = dated.resolution != "month" and values.size > 1 and np.median(np.diff(values.index.asi8)) == 1
    months = list(months or range(1, 13))
    values = values[values.index.month.isin(months)].dropna()
    if is_daily:
        share = values.groupby(values.index.asfreq("M")).transform("size") / values.index.days_in_month
        values = values[share >= (1 if statistic == "sum" else _LEAST_SHARE_OF_DAYS)]
    seasons = values.groupby(values.index.year + (values.index.month > months[-1]))
    whole = {
        int(year): float(season.agg(statistic))
        for year, season in seasons
        if season.index.month.nunique() == len(months)
    }
    if not whole:
        raise table.error(
            f"no year has enough values in every month. Name the months that were sampled with {key}.months."
        )
    return whole
