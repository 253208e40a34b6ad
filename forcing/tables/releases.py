"""Reads a table of releases: a row for each, with its date and whatever else it gives."""

import re
from collections.abc import Mapping
from datetime import date, datetime

import numpy as np
import pandas as pd

from forcing.errors import Note
from forcing.tables import dates
from forcing.tables.cells import fold
from forcing.tables.dated import read_days
from forcing.tables.identifiers import check_identifiers, warn_of_shared_tags
from forcing.tables.labels import labels
from forcing.tables.table import Table, first_row

EVERY_YEAR = 0

_RANGES = {
    "lon": (-180, 360),
    "lat": (-90, 90),
    "number": (0, 1e30),
    "length_mm": (10, 2000),
    "length_sd_mm": (0, 500),
    "weight_g": (1e-3, 1e6),
    "transit_days": (0, 365),
    "transit_survival": (0, 1),
}
# A heading like these holds what was meant for that column, and passing over it would be a silent misread.
_NEAR_MISSES = {
    "lon": r"lon.*|x|easting",
    "lat": r"lat(itude.*|[_ ].*)?|y|northing",
    "number": r"n|no|(total[_ ]?)?num\w*|count|fish|smolts|total|quantity|qty|(total|n)?[_ ]?released.*|.*_released",
    "length_mm": r"(mean[_ ]|avg[_ ])?((fork[_ ]?)?length|fl|size)(?!.*sd)([_ (].*)?",
    "length_sd_mm": r"(.*[_ ])?sd([_ (].*)?",
    "weight_g": r"(mean[_ ]|avg[_ ])?(weight|mass)([_ (].*)?",
    "group": r"groups|origin|rear(ing)?([_ ]?type)?",
}


def read_releases(table: Table, headings: Mapping[str, str], note: Note) -> pd.DataFrame:
    """Read and check the releases.

    `headings` are by our names for them. The result has those that the table has, with `year`, `month_day`, and the
    `row` for messages.
    """
    key, held = table.source.key, set(map(fold, table.columns))
    given = {
        name: heading for name, heading in headings.items() if heading and (heading != name or fold(heading) in held)
    }
    unused = [heading for heading in table.columns if fold(heading) not in map(fold, given.values())]
    for name in [name for name in _NEAR_MISSES if headings[name] and name not in given]:
        if heading := next((other for other in unused if re.fullmatch(_NEAR_MISSES[name], other.lower())), None):
            raise table.error(
                f'there is no column {name!r}. If {heading!r} is that, set {key}.columns.{name} = "{heading}". '
                f'If not, set {key}.columns.{name} = "".'
            )
    if ("lon" in given) != ("lat" in given):
        raise table.error(f"a site needs both lon and lat. Add the other, or name it in {key}.columns.")

    passed_over = [heading for heading in unused if heading and fold(heading) not in dates.DATE_HEADINGS]
    if passed_over and "number" not in given and headings["number"]:
        note(
            f"{key} has no column of numbers released, so every row is worth per_day times release.worth. If one of "
            f"{', '.join(map(repr, passed_over))} is that, name it in {key}.columns.number."
        )

    for heading in [heading for heading in unused if "transit" in heading.lower()]:
        note(
            f"{key}: the column {heading!r} is not used. If it is the days from release to the sea, or the share that "
            f"survive them, name it in {key}.columns.transit_days or transit_survival."
        )

    rows = pd.DataFrame(_dates(table), columns=["year", "month_day"]).assign(row=range(len(table.rows)))
    for name in [name for name in given if name in _RANGES]:
        values, (least, most) = table.numbers(given[name])[:, 0], _RANGES[name]
        is_right = ((values >= least) & (values <= most)) | (np.isnan(values) & (name == "weight_g"))
        if (row := first_row(~is_right)) is not None:
            if np.isnan(values[row]):
                raise table.error(f"{given[name]!r} is missing. Fill it in.", row)
            raise table.error(f"{given[name]!r} is {values[row]:g}, but must be from {least:g} to {most:g}.", row)
        rows[name] = values
    if "group" in given:
        cells = table.cells(given["group"])
        if (row := first_row(list(map(table.is_missing, cells)))) is not None:
            raise table.error(f"{given['group']!r} is missing. Fill it in.", row)
        rows["group"] = labels(pd.Series(cells)).astype(str)
    # Fish with one code may be let go on several days or at several sites. Each row then has its own share of them.
    for same in (rows.columns.intersection(["year", "month_day", "lon", "lat"]), rows.columns.intersection(["number"])):
        if len(same):
            check_identifiers(table, "release", list(zip(rows["year"], *(rows[name] for name in same), strict=True)))
    warn_of_shared_tags(table, "release")
    return rows


def _dates(table: Table) -> list[tuple[int, str]]:
    """Read each row's year and month-day. A date with no year stands for every year."""
    source = table.source

    def column(role: str) -> str | None:
        return next((name for name in table.columns if fold(name) in dates.HEADINGS[role]), None)

    named = source.date_column if isinstance(source.date_column, str) else column("date")
    parts = [column("month"), column("day")]
    if named and source.date_format and not re.search("%[YyFDxc]", source.date_format):
        pairs, years = [_month_and_day(cell, source.date_format) for cell in table.cells(named)], None
    elif named and not source.date_format and any(re.fullmatch(r"\d\d?-\d\d?", cell) for cell in table.cells(named)):
        pairs = [cell.partition("-")[::2] for cell in table.cells(named)]
        years = [dates.parse_whole(cell) for cell in table.cells(year)] if (year := column("year")) else None
    elif parts[0] and parts[1] and not (named or source.date_column or column("year")):
        pairs, years = list(zip(table.cells(parts[0]), table.cells(parts[1]), strict=True)), None
    else:
        return [(day.year, f"{day:%m-%d}") for day in read_days(table)[0]]

    days = []
    for row, (month, day) in enumerate(pairs):
        try:
            release_year = (years[row] or -1) if years else EVERY_YEAR
            released = date(release_year or 2001, dates.parse_month(month) or 0, dates.parse_whole(day) or 0)
            days.append((release_year, f"{released:%m-%d}"))
        except ValueError:
            raise table.error(
                f"{month}-{day} is not a day of every year. Write all the dates as month-day, as in 05-15, or all in "
                "full, as in 2005-05-15.",
                row,
            ) from None
    return days


def _month_and_day(cell: str, date_format: str) -> tuple[str, str]:
    try:
        day = datetime.strptime(f"2000 {cell}", f"%Y {date_format}")
    except ValueError:
        return cell, "?"
    return str(day.month), str(day.day)
