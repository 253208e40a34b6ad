"""Reads columns that name things, such as sites, however those are spelt."""

import re
from collections import Counter
from collections.abc import Callable

import pandas as pd

from forcing.tables.cells import fold
from forcing.tables.numbers import looks_like_quantity, looks_numeric
from forcing.tables.table import Table


def label(value: object) -> str:
    """Give a key that is the same for "Delta" and "delta.", and for 7 and "7.0"."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", fold(str(value)).rstrip("."))


def labels(cells: pd.Series) -> pd.Series:
    """Make categories, each in its first spelling. Whole numbers are in order, and text is in the alphabet's."""
    spellings: dict[str, str] = {}
    for cell in cells.dropna().unique():
        spellings.setdefault(label(cell), label(cell) if label(cell).isdecimal() else cell)
    ordered = [spellings[key] for key in sorted(spellings, key=lambda key: (len(key) if key.isdecimal() else 0, key))]
    spelt = cells.map({cell: spellings[label(cell)] for cell in cells.dropna().unique()})
    return pd.Series(pd.Categorical(spelt, ordered), cells.index)


def is_text(table: Table, column: str) -> bool:
    """Say whether under half of a column is numbers, with or without a unit. Otherwise a word or a unit is a fault."""
    return _share(table, column, lambda cell: looks_numeric(cell) or looks_like_quantity(cell)) < 0.5


def may_be_numbers(table: Table, column: str) -> bool:
    """Say whether most of a column of text starts with a digit or holds a decimal, as '5 to 10' and 'RM 9.5' do."""
    return _share(table, column, lambda cell: bool(re.search(r"^\W?\d|\d[.,]\d", cell))) >= 0.5


def _share(table: Table, column: str, test: Callable[[str], bool]) -> float:
    """Give the share of the cells that pass the test, among those that are not missing. It is 1 if all are missing."""
    counts = {cell: count for cell, count in Counter(table.cells(column)).items() if not table.is_missing(cell)}
    return sum(count for cell, count in counts.items() if test(cell)) / sum(counts.values()) if counts else 1.0
