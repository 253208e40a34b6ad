"""Reads a river's daily temperatures."""

import numpy as np
import pandas as pd

from forcing.grid import Floats
from forcing.tables.dated import read_dated_values
from forcing.tables.table import Table, first_row

_COLDEST_C, _WARMEST_C = -2.0, 31.0


def read_temperatures(table: Table, column: str | None) -> pd.Series:
    """Read degrees C by day, without the days that are missing."""
    key = table.source.key

    def check(values: Floats, name: str) -> None:
        if (row := first_row((values < _COLDEST_C) | (values > _WARMEST_C))) is not None:
            value = np.nanmax(values[row])
            raise table.error(
                f'{value:g} in {name!r} is no river\'s temperature in C. For Fahrenheit set {key}.units = "degF". '
                f"For a code or a fault, set {key}.missing = [{value:g}].",
                row,
            )

    dated = read_dated_values(table, column, check)
    if dated.resolution in ("year", "month"):
        raise table.error(f"it has one value a {dated.resolution}, and the model needs each day's. Give daily ones.")
    if (known := dated.values.dropna()).empty:
        raise table.error(f"{dated.column!r} holds no temperatures.")
    return known


def gap_days(known: pd.Series, days: Floats) -> Floats:
    """Measure the gap in which each day, counted from 1970, lies: 0 if it is known, infinite beyond the ends."""
    read = known.index.asi8
    gap_before = np.diff(read, prepend=-np.inf, append=np.inf) - 1
    return np.where(np.isin(days, read), 0, gap_before[np.searchsorted(read, days)])
