"""From dates, daily flow and yearly spawners to what a haul's day was like."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from fitting.fry.design import Integers
from forcing.grid import Mask
from forcing.tables.cells import fold
from forcing.tables.date_column import are_spans_of_years
from forcing.tables.dated import read_dated_values, read_dates
from forcing.tables.series import describe_filled_days
from smoltsim.models.fry.settings import FLOW_MEAN, FLOW_RANGE, SPAWNERS, FrySeasonSettings, Gauge, Spawners
from smoltsim.models.input_tables import Sources

_LONGEST_GAP_DAYS = 7
_LEAST_SHARE_OF_DAYS = 0.8


def water_years(days: pd.DatetimeIndex, season: FrySeasonSettings) -> Integers:
    """Give each date's water year, which is named for the calendar year in which it ends."""
    years = days.year.to_numpy()
    if season.water_year_starts == "01-01":
        return years
    return years + (_month_day(days) >= _number(season.water_year_starts))


def season_days(days: pd.DatetimeIndex, season: FrySeasonSettings) -> Integers:
    """Count the days since the season last began. This is t in Munsch et al. (2020), Table A2."""
    years = days.year.to_numpy() - (_month_day(days) < _number(season.first_day))
    firsts = {year: np.datetime64(f"{year:04d}-{season.first_day}") for year in np.unique(years)}
    return (days.to_numpy().astype("M8[D]") - np.array([firsts[year] for year in years], "M8[D]")).astype(int)


def is_in_season(days: pd.DatetimeIndex, season: FrySeasonSettings) -> Mask:
    """Mark the dates within the season, which may run over the new year."""
    is_after, is_before = _month_day(days) >= _number(season.first_day), _month_day(days) <= _number(season.last_day)
    return is_after & is_before if season.first_day <= season.last_day else is_after | is_before


def read_gauge(sources: Sources, key: str, gauge: Gauge) -> pd.Series:
    """Read a gauge's flow in m3/s, for every day of its span. Short gaps are filled if the study allows it."""
    source = replace(gauge.to_source(key), units="cfs" if gauge.units == "cfs" else None)
    table = sources.read(source, [gauge.column] if gauge.column else [])
    dated = read_dated_values(table, gauge.column)
    if dated.resolution in ("year", "month"):
        raise table.error(f"it has one value a {dated.resolution}. Give daily flow.")
    # 00060 is the USGS's code for discharge in cubic feet.
    if gauge.units is None and re.search(r"cfs|ft3|cubic.f|00060", fold(dated.column)):
        raise table.error(
            f'{dated.column!r} seems to be in cubic feet. Set {key}.units = "cfs", or "m3/s" if it is not.'
        )
    flow = dated.values.to_timestamp().asfreq("D")
    if flow.isna().all():
        raise table.error(f"{dated.column!r} holds no flows.")
    if gauge.gaps == "refuse":
        return flow
    gap_days = flow.isna().groupby(flow.notna().cumsum()).transform("sum")
    filled = flow.interpolate(limit_area="inside").where(flow.notna() | (gap_days <= _LONGEST_GAP_DAYS))
    if len(bridged := flow.index[flow.isna() & filled.notna()]):
        sources.notes.append(describe_filled_days(key, bridged, f'interpolated, as {key}.gaps = "interpolate" allows'))
    return filled


def windows(flow: pd.Series, season: FrySeasonSettings) -> pd.DataFrame:
    """Give each day the mean flow and the range of flow that led up to it.

    Munsch et al. (2020), Table A1, with their windows, which are the defaults:

        v = the mean of the flow over 30 days
        z = the highest flow less the lowest, over 7 days

    Each window ends with its own day, and needs all its days.
    """
    pulse = flow.rolling(season.range_days)
    return pd.DataFrame({FLOW_MEAN: flow.rolling(season.mean_days).mean(), FLOW_RANGE: pulse.max() - pulse.min()})


def in_seasons(flow: pd.Series, season: FrySeasonSettings) -> pd.DataFrame:
    """Give a row for each day of each season that has flow on most of its days."""
    days = pd.date_range(flow.index[0] - pd.Timedelta(days=366), flow.index[-1] + pd.Timedelta(days=366))
    days = days[is_in_season(days, season)]
    table = pd.DataFrame(
        {"water_year": water_years(days, season), "date": days, "flow_m3s": flow.reindex(days).to_numpy()}
    )
    share_known = table["flow_m3s"].notna().groupby(table["water_year"]).transform("mean")
    return table[share_known >= _LEAST_SHARE_OF_DAYS].dropna()


def read_spawners(sources: Sources, spawners: Spawners) -> pd.DataFrame:
    """Read the spawners by the water year of their fry, with each year's `class` if the table has that."""
    table = sources.table("spawners", spawners, [spawners.column] if spawners.column else [])
    water_headings = [name for name in table.columns if fold(name) in ("water_year", "wy")]
    if water_headings and not spawners.date_column and spawners.years_are != "spawning":
        table = replace(table, source=replace(table.source, date_column=water_headings[0]))
    named = SPAWNERS if SPAWNERS in map(fold, table.columns) else None
    dated, dates = read_dated_values(table, spawners.column or named, table.refuse_negative), read_dates(table)
    assert dates is not None
    if dates.starts.year.has_duplicates:
        raise table.error("it has several rows for a year. Add them up, or choose rows with spawners.where.")
    is_water = dates.columns[0] in water_headings
    # A season such as 2001-02 gives both years, and has been read as the later one.
    is_season = are_spans_of_years(table, dates.columns[0])
    if not is_season and (
        (spawners.years_are is None and not is_water) or (spawners.years_are == "spawning" and is_water)
    ):
        raise table.error(
            f"are the years in {dates.columns[0]!r} those of spawning, or the water years of the fry, which are one "
            "later? "
            'Set spawners.years_are = "spawning" or "water" to match.'
        )
    by_year = pd.DataFrame({SPAWNERS: dated.values.to_numpy()}, dated.values.index.year)
    if spawners.columns.year_class:
        by_year["class"] = pd.Series(table.cells(spawners.columns.year_class), dates.starts.year)
    if spawners.years_are == "spawning" and not is_season:
        by_year.index += 1
    return by_year


def _month_day(days: pd.DatetimeIndex) -> Integers:
    """Write each date's month and day as one number, such as 1201, so that they can be compared."""
    return 100 * days.month.to_numpy() + days.day.to_numpy()


def _number(month_day: str) -> int:
    return int(month_day.replace("-", ""))
