"""Reads the fish that passed a place by year and day, and how many came back: as counts, or one row a fish."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forcing.grid import Floats
from forcing.tables.cells import fold
from forcing.tables.dated import read_days
from forcing.tables.dates import HEADINGS
from forcing.tables.identifiers import check_identifiers
from forcing.tables.table import Table, first_row

ADULTS_HEADINGS = ("adults", "adult", "returned", "survived")
_WORDS = {"true": 1, "t": 1, "yes": 1, "y": 1, "false": 0, "f": 0, "no": 0, "n": 0}
_COUNT_HEADINGS = ("n", "count", "freq", "frequency", "number", "released", "tagged", "smolt", "fish", "juveniles")


@dataclass(frozen=True)
class PassageColumns:
    """Names the columns, where the study does."""

    year: str
    day: str | None
    smolts: str | None
    """Empty if each row is one fish."""
    adults: str | None
    group: str | None


def read_passages(table: Table, columns: PassageColumns) -> pd.DataFrame:
    """Read the table into a row for each `group`, `year` and `day`, with its `smolts` and `adults`."""
    key, headings = table.source.key, set(map(fold, table.columns))
    adults = columns.adults or next((name for name in ADULTS_HEADINGS if name in headings), ADULTS_HEADINGS[0])
    smolts_column = _smolts_column(table, columns, headings)
    smolts = _whole(table, smolts_column, table.counts(smolts_column)) if smolts_column else np.ones(len(table.rows))
    returned = (
        _whole(table, adults, table.counts(adults, at_most=smolts_column))
        if smolts_column
        else _yes_or_no(table, adults)
    )
    groups = table.cells(columns.group) if columns.group else [""] * len(table.rows)
    if columns.group and (row := first_row(list(map(table.is_missing, groups)))) is not None:
        raise table.error(f"{columns.group!r} is missing. Fill it in, or choose rows with {key}.where.", row)
    # One spelling for each group, as a filter would have it.
    spelling = {fold(group): group for group in reversed(groups)}
    year, day = _years_and_days(table, columns, headings)
    if smolts_column:
        # A batch of fish that share a code may pass on many days.
        check_identifiers(table, "batch", list(zip(year, day, strict=True)))
    else:
        check_identifiers(table, "fish", year.tolist(), tags_recur=False)
    groups = [spelling[fold(group)] for group in groups]
    rows = pd.DataFrame({"group": groups, "year": year, "day": day, "smolts": smolts, "adults": returned})
    if smolts_column and (row := first_row(rows.duplicated(["group", "year", "day"]).to_numpy())) is not None:
        raise table.error(
            f"day {day[row]} of {year[row]} is there twice. Add such rows up, choose among them with {key}.where, or "
            f"fit their groups apart with {key}.by.",
            row,
        )
    return rows.groupby(["group", "year", "day"], as_index=False).sum()


def _smolts_column(table: Table, columns: PassageColumns, headings: set[str]) -> str:
    """Name the column of smolts. The name is empty if each row is one fish."""
    key = table.source.key
    if columns.smolts is not None or "smolts" in headings:
        return "smolts" if columns.smolts is None else columns.smolts
    if name := next((heading for heading in _COUNT_HEADINGS if heading in headings), None):
        raise table.error(
            f'there is no column of smolts. If {name!r} counts them, set {key}.columns.smolts = "{name}", with the '
            f'adults counted in the same row. If each row is one fish, set {key}.columns.smolts = "".'
        )
    table.note(
        f"{key}: with no column of smolts, each of the {len(table.rows):,} rows is taken as one fish. "
        f'{key}.columns.smolts = "" says so.'
    )
    return ""


def _years_and_days(
    table: Table, columns: PassageColumns, headings: set[str]
) -> tuple[NDArray[np.int_], NDArray[np.int_]]:
    """Read each row's year and day of the year, from columns of those or from its date."""
    key = table.source.key
    # Beside a month or a date, a column named day is not the day of the year.
    is_dated = table.source.date_column or "day" not in headings or headings & {*HEADINGS["month"], "date"}
    if columns.day is None and is_dated:
        if columns.year != "year":
            raise table.error(
                f"{key}.columns.year needs {key}.columns.day, for the day of the year. For a year, a month and a day, "
                f"list their columns in {key}.date_column."
            )
        days = read_days(table, f" For days of the year, name their column with {key}.columns.day.")[0]
        return days.year.to_numpy(dtype=int), days.day_of_year.to_numpy(dtype=int)
    if table.source.date_column:
        raise table.error(f"give {key}.date_column or {key}.columns.day, not both.")
    year, day = (_whole(table, name, table.counts(name)).astype(int) for name in (columns.year, columns.day or "day"))
    if (row := first_row((year < 1000) | (year > 9998))) is not None:
        raise table.error(f"{year[row]} is no year. Write years in full.", row)
    return year, day


def _whole(table: Table, name: str, values: Floats) -> Floats:
    if (row := first_row(values != np.round(values))) is not None:
        problem = "is missing" if np.isnan(values[row]) else f"is {values[row]:g}, which is not a whole number"
        raise table.error(f"{name} {problem}. Mend the row, or remove it.", row)
    return values


def _yes_or_no(table: Table, name: str) -> Floats:
    """Read whether each fish came back, from words or from 0 and 1."""
    cells = table.cells(name)
    if all(cell.lower() in _WORDS for cell in set(cells)):
        return np.array([_WORDS[cell.lower()] for cell in cells], dtype=float)
    values = _whole(table, name, table.counts(name))
    if (row := first_row(values > 1)) is not None:
        raise table.error(
            f"{name} is {values[row]:g}, but with no column of smolts each row is one fish. Name that column with "
            f"{table.source.key}.columns.smolts.",
            row,
        )
    return values
