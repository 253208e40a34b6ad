"""Fish that passed a place, by year and day, with how many of them came back: as counts, or one row a fish."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from forcing.grid import Floats
from forcing.tables.cells import fold
from forcing.tables.dated import read_days
from forcing.tables.table import Table

ADULTS_HEADINGS = ("adults", "adult", "returned", "survived")
_WORDS = {"true": 1, "t": 1, "yes": 1, "y": 1, "false": 0, "f": 0, "no": 0, "n": 0}
_LAST_DAY = 9999


@dataclass(frozen=True)
class Columns:
    year: str
    day: str
    smolts: str
    adults: str | None
    group: str | None


def read_passages(table: Table, columns: Columns) -> pd.DataFrame:
    """A row for each `group`, `year` and `day`, with its `smolts` and `adults`."""
    key, headings = table.source.key, set(map(fold, table.columns))
    adults = columns.adults or next((name for name in ADULTS_HEADINGS if name in headings), ADULTS_HEADINGS[0])
    is_by_fish = fold(columns.smolts) not in headings and columns.smolts == "smolts"
    smolts: Floats
    if is_by_fish:
        smolts, returned = np.ones(len(table.rows)), _yes_or_no(table, adults)
    else:
        smolts = _whole(table, columns.smolts, table.counts(columns.smolts))
        returned = _whole(table, adults, table.counts(adults, at_most=columns.smolts))
    groups = table.cells(columns.group) if columns.group else [""] * len(table.rows)
    if columns.group and "" in groups:
        raise table.error(f"{columns.group!r} is blank. Fill it in, or choose rows with {key}.where.", groups.index(""))
    # One spelling for each group, as a filter would have it.
    spelling = {fold(group): group for group in reversed(groups)}
    year, day = _years_and_days(table, columns, headings)
    rows = pd.DataFrame(
        {
            "group": [spelling[fold(each)] for each in groups],
            "year": year,
            "day": day,
            "smolts": smolts,
            "adults": returned,
        }
    )
    if not is_by_fish and (repeated := rows.duplicated(["group", "year", "day"])).any():
        row = int(repeated.to_numpy().argmax())
        raise table.error(
            f"day {day[row]} of {year[row]} is there twice. Add such rows up, choose among them with {key}.where, or "
            f"fit their groups apart with {key}.by.",
            row,
        )
    return rows.groupby(["group", "year", "day"], as_index=False).sum()


def _years_and_days(table: Table, columns: Columns, headings: set[str]) -> tuple[np.ndarray, np.ndarray]:
    has_month = "month" in headings  # and then its day is the month's
    if table.source.date_column or (columns.day == "day" and ("day" not in headings or has_month)):
        days = read_days(table, f" For days of the year, name their column with {table.source.key}.day_column.")[0]
        return days.year.to_numpy(dtype=int), days.day_of_year.to_numpy(dtype=int)
    year, day = (_whole(table, name, table.counts(name)).astype(int) for name in (columns.year, columns.day))
    for row in np.flatnonzero((year < 1000) | (year > 9998) | (day > _LAST_DAY))[:1].tolist():
        raise table.error(f"day {day[row]} of {year[row]} is no date. Write years in full, and days of the year.", row)
    return year, day


def _whole(table: Table, name: str, values: Floats) -> Floats:
    for row in np.flatnonzero(values != np.round(values))[:1].tolist():
        problem = "is missing" if np.isnan(values[row]) else f"is {values[row]:g}, which is not a whole number"
        raise table.error(f"{name} {problem}. Mend the row, or remove it.", row)
    return values


def _yes_or_no(table: Table, name: str) -> Floats:
    cells = table.cells(name)
    if all(cell.lower() in _WORDS for cell in set(cells)):
        return np.array([_WORDS[cell.lower()] for cell in cells], dtype=float)
    values = _whole(table, name, table.counts(name))
    for row in np.flatnonzero(values > 1)[:1].tolist():
        raise table.error(
            f"{name} is {values[row]:g}, but with no column of smolts each row is one fish. Name that column with "
            f"{table.source.key}.smolts_column.",
            row,
        )
    return values
