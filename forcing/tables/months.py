"""Reads the headings of tables with the months across their columns."""

import calendar
import re
from difflib import SequenceMatcher

from forcing.tables import dates
from forcing.tables.cells import fold
from forcing.tables.table import Table

_INITIALS = 2 * "jfmamjjasond"
_SUMMARY = re.compile(r"ann(ual)?|avg|ave(rage)?|mean|median|m(in|ax)(imum)?|sum|tot(al)?s?|sd|n|year|j-d|d-n")


def month_columns(table: Table) -> dict[str, int]:
    """Give each month's number by its heading. It is empty unless there are several months, each of them once."""
    months = {name: dates.parse_month(name) or 0 for name in table.columns if dates.is_month_name(name)}
    return months if len(set(months.values())) == len(months) > 1 else {}


def misspelt_months(table: Table) -> dict[int, str]:
    """Say of each month that has no column, but seems to have been meant, what is wrong and how to mend it."""
    months, columns, problems = month_columns(table), table.columns, {}
    others = [name for name in columns if name and name not in months and not _is_something_else(name)]
    for month in sorted(set(range(1, 13)) - set(months.values())) if months else ():
        before, after = (month - 2) % 12 + 1, month % 12 + 1
        beside = [
            columns[place + step]
            for place, name in enumerate(columns)
            for neighbour, step in ((before, 1), (after, -1))
            if months.get(name) == neighbour and place + step in range(1, len(columns))
        ]
        is_only_gap = len(months) == 11
        meant = [name for name in others if beside.count(name) == 2 or (name in beside and is_only_gap)]
        meant += [name for name in others if _likeness(name, month) >= (0.6 if name in beside else 0.8)]
        if meant:
            heading = max(meant, key=lambda name: _likeness(name, month))
            problems[month] = (
                f"the heading {heading!r} is not a month's name, so {calendar.month_name[month]} has no values. If it "
                f"is that month, write {calendar.month_abbr[month]!r}."
            )
    return problems


def _is_something_else(heading: str) -> bool:
    """Say whether it heads the years, a summary of each year, or a season such as DJF."""
    name = fold(heading)
    return name in dates.DATE_HEADINGS or name in _INITIALS or bool(_SUMMARY.fullmatch(name))


def _likeness(heading: str, month: int) -> float:
    spellings = calendar.month_abbr[month].lower(), calendar.month_name[month].lower()
    return max(SequenceMatcher(None, fold(heading), spelling).ratio() for spelling in spellings)
