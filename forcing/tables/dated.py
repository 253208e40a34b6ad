"""Places a table's rows in time, from one column of dates or several, or from months across the columns."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from forcing.grid import Floats
from forcing.tables import dates
from forcing.tables.cells import fold
from forcing.tables.date_column import parse_dates, parse_each, plain_heading
from forcing.tables.dates import Moment, Resolution
from forcing.tables.months import misspelt_months, month_columns
from forcing.tables.numbers import looks_like_quantity, looks_numeric
from forcing.tables.table import Table, first_row

_IDENTIFIER = re.compile(r"site|station|sensor|_(no|id|cd|code)$|^(lon|lat)")
_FREQUENCIES = {"year": "Y", "month": "M", "day": "D", "time": "D"}


@dataclass(frozen=True, eq=False)
class Dates:
    """Holds the start of each row's year, month, day or moment."""

    columns: list[str]
    """Those that the dates were read from."""
    starts: pd.DatetimeIndex
    resolution: Resolution


@dataclass(frozen=True, eq=False)
class DatedValues:
    """Holds one series of a table, with a value for each year, month or day."""

    values: pd.Series
    """In order, on a PeriodIndex of years, months or days. NaN where missing."""
    column: str
    resolution: Resolution
    """Of the table. Readings within a day have been averaged."""
    misspelt: dict[int, str] = field(default_factory=dict)
    """What is wrong with the heading of each month that could not be read. It stops only what needs that month."""


def read_dates(table: Table, *, as_written: bool = False) -> Dates | None:
    """Read each row's date, or give None if no column holds dates.

    Unless `as_written`, days that are a month apart stand for their months.
    """
    named = _date_columns(table)
    if "date" not in named and "year" not in named:
        return None

    if "date" in named:
        columns, moments = [named["date"]], parse_dates(table, named["date"])
        if "year" in named:
            _check_years_agree(table, named, moments)
    else:
        columns, moments = _parse_parts(table, named)
    if "time" in named and moments[0].resolution == "day" and len(set(moments)) < len(moments):
        clock = [named[role] for role in ("time", "minute") if role in named]
        times = parse_each(
            table, clock, lambda *cells: dates.parse_clock(":".join(c.zfill(2) for c in cells)), "a time of day"
        )
        columns = columns + clock
        moments = [Moment(day + time, "time") for (day, _), time in zip(moments, times, strict=True)]
    return Dates(columns, *_at_one_resolution(table, moments, columns, as_written))


def _date_columns(table: Table) -> dict[str, str]:
    """Find the columns that hold the date, by the part of it that each holds."""
    chosen = table.source.date_column
    if chosen and not isinstance(chosen, str) and chosen[1:]:
        return dict(zip(("year", "month", "day", "time", "minute"), chosen, strict=False))
    headings = {
        role: [name for name in table.columns if plain_heading(name) in names] for role, names in dates.HEADINGS.items()
    }
    if headings["time"]:  # NDBC has MM for the month and mm for the minute
        headings["minute"] += headings["month"][1:]
    named = {role: matches[0] for role, matches in headings.items() if matches}
    if chosen:
        name = chosen if isinstance(chosen, str) else chosen[0]
        role = "year" if all(map(dates.looks_like_year, table.cells(name))) else "date"
        others = {part: other for part, other in named.items() if part not in ("date", "year")}
        return {part: other for part, other in others.items() if fold(other) != fold(name)} | {role: name}
    same_name = [name for name in headings["date"] if plain_heading(name) == plain_heading(named["date"])]
    for rivals in (headings["year"], same_name):
        _refuse_rivals(table, rivals)
    if "date" in named or "year" in named:
        return named
    return _by_content(table) | {role: name for role, name in named.items() if not _holds_dates(table, name)}


def _refuse_rivals(table: Table, names: list[str]) -> None:
    if len({tuple(table.cells(name)) for name in names}) > 1:
        raise table.error(
            f"{' and '.join(map(repr, names))} could each be the date. Name one with {table.source.key}.date_column."
        )


def read_dated_values(
    table: Table, column: str | None, check: Callable[[Floats, str], None] | None = None
) -> DatedValues:
    """Read a series from `column`, or else from the months across the columns or the only column of numbers.

    `check` is given the values row by row, before they are sorted or averaged.
    """
    when = _need_dates(table)
    months = month_columns(table) if column is None and when.resolution == "year" else {}
    names = list(months) or [column or _only_numbers(table, when)]
    values = table.numbers(*names)
    if check:
        check(values, names[0] if len(names) == 1 else "of months")
    _refuse_repeats(table, when)
    if months:
        _refuse_months_of_seasons(table, when.columns[0])
        for problem in (misspelt := misspelt_months(table)).values():
            table.warn(problem)
        is_water_year = _is_water_year(when.columns[0])
        if not is_water_year and list(months.values()) != sorted(months.values()):
            raise table.error(
                "the months run over the new year. If they are a water year's, "
                f"rename {when.columns[0]!r} to water_year."
            )
        pairs = [
            (year - (is_water_year and month >= 10), month) for year in when.starts.year for month in months.values()
        ]
        index = pd.PeriodIndex([pd.Period(year=year, month=month, freq="M") for year, month in pairs])
        by_month = pd.Series(values.ravel(), index).sort_index()
        return DatedValues(by_month, "months across the columns", "month", misspelt)
    by_period = pd.Series(values[:, 0]).groupby(when.starts.to_period(_FREQUENCIES[when.resolution])).mean()
    return DatedValues(by_period, names[0], when.resolution)


def read_days(table: Table, hint: str = "") -> tuple[pd.DatetimeIndex, Dates]:
    """Read each row's day, which may repeat."""
    if (when := _need_dates(table, as_written=True)).resolution in ("year", "month"):
        raise table.error(
            f"the dates give only the {when.resolution}. Give the day too, or set {table.source.key}.date_column.{hint}"
        )
    return when.starts, when


def read_dated_rows(table: Table, column: str | None) -> tuple[pd.DatetimeIndex, str]:
    """Read each row's day, and name the column of values: with no `column`, the only one of numbers."""
    days, when = read_days(table)
    return days, column or _only_numbers(table, when)


def _need_dates(table: Table, *, as_written: bool = False) -> Dates:
    if (when := read_dates(table, as_written=as_written)) is None:
        if duplicates := table.duplicate_headings:
            raise table.error(f"no column can be taken for the dates, and {table.describe_duplicate(duplicates[0])}")
        raise table.error(
            f"no column holds years or dates. It has: {', '.join(table.columns)}. Set {table.source.key}.date_column."
        )
    return when


def number_columns(table: Table, when: Dates | None) -> list[str]:
    """List the columns, besides the dates, in which most of what is written is numbers."""

    def is_numeric(name: str) -> bool:
        present = [cell for cell in table.cells(name) if not table.is_missing(cell)]
        return sum(map(looks_numeric, present)) > len(present) / 2

    skipped = {fold(name) for name in (*(when.columns if when else ()), *table.source.where, "")}
    return [name for name in _unique_headings(table) if fold(name) not in skipped and is_numeric(name)]


def _unique_headings(table: Table) -> list[str]:
    return [name for name in table.columns if table.columns.count(name) == 1]


def value_columns(table: Table, when: Dates | None) -> list[str]:
    """List the columns of numbers, without those that only identify a station or a sensor."""
    names = number_columns(table, when)
    return [name for name in names if len(set(table.cells(name))) > 1 or not _IDENTIFIER.search(fold(name))]


def _only_numbers(table: Table, when: Dates) -> str:
    """Name the one column of values, and refuse if there are none or several."""
    names = value_columns(table, when)
    for problem in _passed_over(table):
        if not names:
            raise table.error(problem)
        if len(names) == 1:
            table.warn(f"the values are taken from {names[0]!r}, but {problem} {table.source.key}.column chooses.")
    if len(names) != 1:
        several = f"several columns hold numbers: {', '.join(names)}"
        problem = several if names else "no column besides the dates holds numbers"
        raise table.error(f"{problem}. Name one with {table.source.key}.column.")
    return names[0]


def _passed_over(table: Table) -> Iterator[str]:
    """Say why each column that may have been meant for the values is not among the columns of numbers."""
    for place, name in enumerate(table.columns):
        cells = [row.cells[place] for row in table.rows if place < len(row.cells)]
        cells = [cell for cell in cells if not table.is_missing(cell)]
        if name in table.duplicate_headings:
            if any(map(looks_numeric, cells)):
                yield table.describe_duplicate(name)
        elif cells and sum(map(looks_like_quantity, cells)) >= len(cells) / 2:
            example = next(filter(looks_like_quantity, cells))
            yield f"{example!r} in column {name!r} is not a number. Write it alone, with any unit in the heading."


def _is_water_year(heading: str) -> bool:
    """Say whether the heading is of water years, which start on 1 October of the year before."""
    return plain_heading(heading) in ("water_year", "wy")


def _holds_dates(table: Table, name: str) -> bool:
    cells = table.cells(name)[:50]
    return sum(dates.looks_like_date(cell) and not looks_numeric(cell) for cell in cells) > len(cells) / 2


def _by_content(table: Table) -> dict[str, str]:
    """Find the column of dates or years from its cells, where no usual heading names it."""
    unique = _unique_headings(table)
    for role, matches in (
        ("date", [name for name in unique if _holds_dates(table, name)]),
        ("year", [name for name in unique if re.fullmatch(r"\w+_year|wy", plain_heading(name))]),
    ):
        _refuse_rivals(table, matches)
        if matches:
            return {role: matches[0]}
    # Whatever its language, a first column of years is the date.
    first = unique[0] if unique else ""
    return {"year": first} if first and all(map(dates.looks_like_year, table.cells(first))) else {}


def _parse_parts(table: Table, named: dict[str, str]) -> tuple[list[str], list[Moment]]:
    """Read dates from a year with a month and a day, or with a day of the year. Also list the columns used."""
    if "month" in named and _holds_dates(table, named["month"]):
        return [named["month"]], parse_dates(table, named["month"])
    if "month" in named:
        roles = ["year", "month", *(["day"] if "day" in named else [])]
    else:
        roles = ["year", *[role for role in ("day_of_year", "day") if role in named][:1]]
    columns = [named[role] for role in roles]
    if len(columns) == 1:
        return columns, parse_dates(table, columns[0])

    if roles[1] != "month" and (month_columns(table) or _is_water_year(columns[0])):
        raise table.error(
            f"{columns[1]!r} is not the day of the calendar year. Give the table a column of dates, "
            "with a row for each."
        )

    _refuse_months_of_seasons(table, columns[0])

    def moment(year: str, *rest: str) -> Moment:
        start = dates.parse_date(str(dates.end_of_span(year) or year), "mdy", None).start
        if roles[1] != "month":
            day = start + timedelta(days=(dates.parse_whole(rest[0]) or 0) - 1)
            return Moment(datetime(start.year, day.month, day.day if day.year == start.year else 0), "day")
        day_of_month = (dates.parse_whole(rest[1]) or 0) if rest[1:] else 1
        month = dates.parse_month(rest[0]) or 0
        calendar_year = start.year - (_is_water_year(columns[0]) and month >= 10)
        return Moment(datetime(calendar_year, month, day_of_month), "day" if rest[1:] else "month")

    return columns, parse_each(table, columns, moment, "a date, with its year in full")


def _refuse_months_of_seasons(table: Table, column: str) -> None:
    """Only a water year says in which of a season's two years each month lies."""
    if not _is_water_year(column) and (span := next(filter(dates.end_of_span, table.cells(column)), None)):
        raise table.error(
            f"in which year of a season such as {span!r} does each month lie? Give calendar years in {column!r}, or if "
            "the seasons start on 1 October, rename it to water_year."
        )


def _check_years_agree(table: Table, named: dict[str, str], moments: list[Moment]) -> None:
    for row, (year, moment) in enumerate(zip(table.cells(named["year"]), moments, strict=True)):
        if dates.parse_whole(year) != moment.start.year:
            raise table.error(
                f"{named['year']!r} and {named['date']!r} disagree. Name the one that counts with "
                f"{table.source.key}.date_column.",
                row,
            )


def _at_one_resolution(
    table: Table, moments: list[Moment], columns: list[str], as_written: bool
) -> tuple[pd.DatetimeIndex, Resolution]:
    """Give the dates' starts and the resolution that they share, and refuse a mixture."""
    starts = pd.DatetimeIndex(np.array([moment.start for moment in moments], dtype="M8[s]"))
    kinds = [_FREQUENCIES[moment.resolution] for moment in moments]
    for row, kind in enumerate(kinds):
        if kind != kinds[0]:
            raise table.error(f"{columns[0]!r} mixes years, months and days. Write all its dates alike.", row)
    if kinds[0] != "D":
        return starts, moments[0].resolution
    if starts.normalize().has_duplicates and (starts != starts.normalize()).any():
        return starts, "time"
    # A month or a year is often written as its first, its middle or its last day.
    gaps_days = np.diff(starts.normalize().unique().sort_values()).astype("m8[D]").astype(int)
    are_first_days = (starts.day == 1).all()
    is_monthly = gaps_days.size > 1 and (are_first_days or (gaps_days.min() >= 28 and np.median(gaps_days) <= 31))
    if is_monthly and not as_written:
        resolution: Resolution = "year" if (starts.day_of_year == 1).all() else "month"
        return starts.to_period(_FREQUENCIES[resolution]).to_timestamp(), resolution
    return starts.normalize(), "day"


def _refuse_repeats(table: Table, when: Dates) -> None:
    """Refuse a date that comes twice, and suggest a filter that would tell its rows apart."""
    # Local time has an hour twice on the night that summer time ends.
    repeated = when.starts.duplicated() & ~(when.starts.hour.isin([1, 2]) & when.starts.month.isin([10, 11]))
    if (row := first_row(repeated)) is None:
        return
    first, moment = int((when.starts == when.starts[row]).argmax()), when.starts[row]
    if when.resolution != "time":
        moment = moment.to_period(_FREQUENCIES[when.resolution])
    pairs = zip(table.columns, table.rows[first].cells, table.rows[row].cells, strict=False)
    apart = [f"{name} = {one!r}" for name, one, other in pairs if one != other and not looks_numeric(one)]
    by_filter = f"rows with {table.source.key}.where"
    advice = f"Choose {by_filter}, as by {apart[0]}" if apart else f"Keep one, or choose {by_filter}"
    raise table.error(f"{moment} is repeated from {table.name_row(first)}. {advice}.", row)
