"""Reports what is understood of a table."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from forcing.errors import InputError
from forcing.tables.cells import fold
from forcing.tables.dated import (
    DatedValues,
    Dates,
    number_columns,
    read_dated_values,
    read_dates,
    value_columns,
)
from forcing.tables.months import misspelt_months, month_columns
from forcing.tables.table import Table, describe_format, read_table
from smoltsim.settings.sources import TableFile
from smoltsim.settings.write import literal

_SPACINGS = {"year": "annual", "month": "monthly", "day": "daily", "time": "within the day, averaged to days"}


def inspect_table(settings: TableFile, key: str, path: Path, at: str | None) -> dict[str, object]:
    """Read a table as a run would, and report its format, dates and numbers, with any value asked for."""
    notes: list[str] = []
    table = read_table(settings.to_source(key), [settings.column] if settings.column else [], notes.append)
    if {"adults", "smolts"} <= set(map(fold, table.columns)):
        table.counts("adults", at_most="smolts")
    # A table is refused for the column that is asked for. Of the others, a fault is only noted.
    dated = read_dated_values(table, settings.column) if at else None
    when = read_dates(table)
    is_wide = bool(when and when.resolution == "year" and not settings.column and month_columns(table))
    names = [settings.column] if settings.column else number_columns(table, when)
    groups = {"months across the columns": list(month_columns(table))} if is_wide else {name: [name] for name in names}
    for problem in misspelt_months(table).values() if is_wide else ():
        table.warn(problem)
    for name in table.duplicate_headings:
        table.warn(table.describe_duplicate(name))
    columns = {}
    for name, group in groups.items():
        try:
            columns[name] = _describe_values(pd.Series(table.numbers(*group).ravel()))
        except InputError as error:
            if len(groups) == 1:
                raise
            notes.append(str(error))

    study_columns = [] if is_wide or settings.column else value_columns(table, when)
    report: dict[str, object] = {
        "kind": "table",
        "format": describe_format(table),
        "header_line": table.body.header.line,
        "rows": len(table.rows),
        "lines_left_out": [row.line for row in table.body.left_out],
        "columns": [name for name in table.columns if name],
        "dates": when and _describe_dates(when, is_wide),
        "numbers": columns,
        "notes": list(dict.fromkeys(notes)),
        "study": _study_line(settings, table, path, when, names if settings.column else study_columns),
    }
    return report | (_value_at(table, dated, at) if dated and at else {})


def _describe_values(values: pd.Series) -> dict[str, object]:
    extremes = [float(values.min()), float(values.max())] if values.count() else None
    return {"range": extremes, "missing": int(values.isna().sum())}


def _describe_dates(when: Dates, is_wide: bool) -> dict[str, object]:
    digits = {"year": 4, "month": 7}.get(when.resolution, 10)
    return {
        "columns": when.columns,
        "spacing": "monthly" if is_wide else _SPACINGS[when.resolution],
        "period": " to ".join(moment.isoformat()[:digits] for moment in (when.starts.min(), when.starts.max())),
        "repeated": int(when.starts.duplicated().sum()),
    }


def _value_at(table: Table, dated: DatedValues, at: str) -> dict[str, object]:
    """Report the value of the period that holds `at`, or the mean of those that it holds."""
    try:
        if not re.fullmatch(r"\d{4}(-\d\d?){0,2}", at):
            raise ValueError(at)
        asked = pd.Period(at)
    except ValueError:
        raise InputError(f"{at!r} is not a date. In a table, give one as 2005, 2005-06 or 2005-06-30.") from None
    for month, problem in dated.misspelt.items():
        if "-" not in at or asked.month == month:
            raise table.error(problem)
    periods = dated.values.index
    overlap = (periods.asfreq("D", "start") <= asked.asfreq("D", "end")) & (
        periods.asfreq("D", "end") >= asked.asfreq("D", "start")
    )
    values = dated.values[overlap].dropna()
    return {
        "value": float(np.mean(values)) if values.size else None,
        "column": dated.column,
        "values_averaged": values.size,
    }


def _study_line(settings: TableFile, table: Table, path: Path, when: Dates | None, columns: list[str]) -> str:
    """Write the line of a study file that would use this table as a series."""
    keys: dict[str, object] = {"file": path.as_posix(), **({"sheet": table.sheet} if table.sheet else {})}
    keys |= {"column": columns[0]} if columns else {}
    keys |= settings.changed("file")
    if when and (when.resolution != "year" or not columns):
        keys["statistic"] = "mean"
    choice = f", and any of the {len(columns)} columns" if len(columns) > 1 else ""
    return f"abundance = {literal(keys)}  # or diet, scale or survival{choice}"
