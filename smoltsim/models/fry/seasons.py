"""From dates, daily flow and yearly spawners to what a haul's day was like."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from forcing.tables.cells import fold
from forcing.tables.date_column import are_spans_of_years
from forcing.tables.dated import read_dated_values, read_dates
from forcing.tables.series import describe_filled_days
from smoltsim.models.fry.settings import FLOW_MEAN, FLOW_RANGE, SPAWNERS, FrySeasonSettings, Gauge, Spawners
from smoltsim.models.input_tables import Sources

_LONGEST_GAP_DAYS = 7
_LEAST_SHARE_OF_DAYS = 0.8


def water_years(days: pd.DatetimeIndex, season: FrySeasonSettings) -> Any:
    return days.year.to_numpy() + (_month_day(days) >= _number(season.water_year_starts)) * (
        season.water_year_starts != "01-01"
    )


def season_days(days: pd.DatetimeIndex, season: FrySeasonSettings) -> Any:
    """Since the last first day of a season."""
    years = days.year.to_numpy() - (_month_day(days) < _number(season.first_day))
    firsts = {year: np.datetime64(f"{year:04d}-{season.first_day}") for year in np.unique(years)}
    return (days.to_numpy().astype("M8[D]") - np.array([firsts[year] for year in years], "M8[D]")).astype(int)


def is_in_season(days: pd.DatetimeIndex, season: FrySeasonSettings) -> Any:
    is_after, is_before = _month_day(days) >= _number(season.first_day), _month_day(days) <= _number(season.last_day)
    return is_after & is_before if season.first_day <= season.last_day else is_after | is_before


def read_gauge(sources: Sources, key: str, wanted: Gauge) -> pd.Series:
    """In m3/s, for every day of its span."""
    source = replace(wanted.to_source(key), units="cfs" if wanted.units == "cfs" else None)
    table = sources.read(source, [wanted.column] if wanted.column else [])
    dated = read_dated_values(table, wanted.column)
    if dated.resolution in ("year", "month"):
        raise table.error(f"it has one value a {dated.resolution}. Give daily flow.")
    # 00060 is the USGS's code for discharge in cubic feet.
    if wanted.units is None and re.search(r"cfs|ft3|cubic.f|00060", fold(dated.column)):
        raise table.error(
            f'{dated.column!r} seems to be in cubic feet. Set {key}.units = "cfs", or "m3/s" if it is not.'
        )
    flow = dated.values.to_timestamp().asfreq("D")
    if flow.isna().all():
        raise table.error(f"{dated.column!r} holds no flows.")
    if wanted.gaps == "refuse":
        return flow
    gap_days = flow.isna().groupby(flow.notna().cumsum()).transform("sum")
    filled = flow.interpolate(limit_area="inside").where(flow.notna() | (gap_days <= _LONGEST_GAP_DAYS))
    if len(bridged := flow.index[flow.isna() & filled.notna()]):
        sources.notes.append(describe_filled_days(key, bridged, f'interpolated, as {key}.gaps = "interpolate" allows'))
    return filled


def windows(flow: pd.Series, season: FrySeasonSettings) -> pd.DataFrame:
    """Each ends with its own day, and needs all its days."""
    pulse = flow.rolling(season.range_days)
    return pd.DataFrame({FLOW_MEAN: flow.rolling(season.mean_days).mean(), FLOW_RANGE: pulse.max() - pulse.min()})


def in_seasons(flow: pd.Series, season: FrySeasonSettings) -> pd.DataFrame:
    """A row for each day of each season that has most of its days."""
    days = pd.date_range(flow.index[0] - pd.Timedelta(days=366), flow.index[-1] + pd.Timedelta(days=366))
    days = days[is_in_season(days, season)]
    table = pd.DataFrame(
        {"water_year": water_years(days, season), "date": days, "flow_m3s": flow.reindex(days).to_numpy()}
    )
    return table[
        table["flow_m3s"].notna().groupby(table["water_year"]).transform("mean") >= _LEAST_SHARE_OF_DAYS
    ].dropna()


def read_spawners(sources: Sources, wanted: Spawners) -> pd.DataFrame:
    """By the water year of their fry, with each one's `class` if the table has that."""
    table = sources.table("spawners", wanted, [wanted.column] if wanted.column else [])
    own = [name for name in table.columns if fold(name) in ("water_year", "wy")]
    if own and not wanted.date_column and wanted.years_are != "spawning":
        table = replace(table, source=replace(table.source, date_column=own[0]))
    named = SPAWNERS if SPAWNERS in map(fold, table.columns) else None
    dated, when = read_dated_values(table, wanted.column or named, table.refuse_negative), read_dates(table)
    assert when is not None
    if when.starts.year.has_duplicates:
        raise table.error("it has several rows for a year. Add them up, or choose rows with spawners.where.")
    is_water = when.columns[0] in own
    # A season such as 2001-02 gives both years, and has been read as the later one.
    is_season = are_spans_of_years(table, when.columns[0])
    if not is_season and ((wanted.years_are is None and not is_water) or (wanted.years_are == "spawning" and is_water)):
        raise table.error(
            f"are the years in {when.columns[0]!r} those of spawning, or the water years of the fry, which are one "
            "later? "
            'Set spawners.years_are = "spawning" or "water" to match.'
        )
    found = pd.DataFrame({SPAWNERS: dated.values.to_numpy()}, dated.values.index.year)
    if wanted.columns.year_class:
        found["class"] = pd.Series(table.cells(wanted.columns.year_class), when.starts.year)
    return found.set_axis(found.index + (wanted.years_are == "spawning" and not is_season))


def _month_day(days: pd.DatetimeIndex) -> Any:
    return 100 * days.month.to_numpy() + days.day.to_numpy()


def _number(month_day: str) -> int:
    return int(month_day.replace("-", ""))
