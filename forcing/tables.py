"""Delimited tables, as people and spreadsheets save them."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from forcing.errors import InputError, did_you_mean
from forcing.text import read_text

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "---", "."}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")

_HEADER_WITHIN_ROWS = 200

T = TypeVar("T")

Row = tuple[int, list[str]]
"""A line's number in the file, and its cells."""


@dataclass(frozen=True)
class Table:
    path: Path
    delimiter: str
    header: list[str]
    key_column: str
    rows: list[Row]

    def cells(self, name: str) -> list[str]:
        """A column, found whatever the case and spacing of its name."""
        found = [index for index, heading in enumerate(self.header) if _fold(heading) == _fold(name)]
        if len(found) > 1:
            raise InputError(f"{self.path} has {len(found)} columns named {name!r}. Rename all but one.")
        if not found:
            held = ", ".join(filter(None, self.header))
            raise InputError(f"{self.path} has no column {name!r}.{did_you_mean(name, self.header)} It has: {held}.")
        return [cells[found[0]] if found[0] < len(cells) else "" for _, cells in self.rows]

    def keyed(self, parse: Callable[[str], T | None]) -> tuple["Table", list[T]]:
        """The rows of data, and their keys. Units under the header and notes below the data are left out."""
        cells = self.cells(self.key_column)
        keys = [parse(cell) for cell in cells]
        data = [index for index, key in enumerate(keys) if key is not None]
        for index, ((line, row), key) in enumerate(zip(self.rows, keys, strict=True)):
            amid_data = bool(data) and data[0] < index < data[-1]
            if key is None and (amid_data or _NUMBER.match(cells[index])) and any(map(_NUMBER.fullmatch, row)):
                raise InputError(
                    f"{self.path}, line {line}: {cells[index]!r} in column {self.key_column!r} cannot be read. "
                    "Write it in full, as in 2005, or remove the row."
                )
        return replace(self, rows=[self.rows[index] for index in data]), [key for key in keys if key is not None]

    def numbers(self, name: str) -> list[float]:
        """NaN where a value is missing."""
        cells = [cell.replace("\N{MINUS SIGN}", "-") for cell in self.cells(name)]
        decimal = self._decimal_mark(name, cells)
        thousands = re.escape(",.".replace(decimal, ""))
        values = []
        for (line, _), cell in zip(self.rows, cells, strict=True):
            grouped = re.fullmatch(rf"([+-]?[1-9]\d{{0,2}}(?:[ '{thousands}]\d{{3}})+)(\D\d*)?", cell)
            plain = re.sub(r"[ ',.]", "", grouped[1]) + (grouped[2] or "") if grouped else cell
            if cell.lower() in _MISSING:
                values.append(math.nan)
            elif _NUMBER.fullmatch(number := plain.replace(decimal, ".")) and math.isfinite(float(number)):
                values.append(float(number))
            else:
                raise InputError(
                    f"{self.path}, line {line}: {cell!r} in column {name!r} is not a number. "
                    "Write a plain number, or leave the cell empty."
                )
        return values

    def _decimal_mark(self, name: str, cells: list[str]) -> str:
        """A cell such as 0,25 or 1,234.5 settles it. One such as 1,234 does not."""
        marked = [cell for cell in cells if re.search(r"\d[.,]\d", cell)]
        for cell in marked:
            marks = re.findall("[.,]", cell)
            if not _MAYBE_THOUSANDS.fullmatch(cell):
                return ",.".replace(marks[-1], "") if marks.count(marks[-1]) > 1 else marks[-1]
        if marked and ("," in marked[0] or self.delimiter == ";"):
            raise InputError(
                f"{self.path}: in column {name!r}, {marked[0]!r} could be a decimal or a number of thousands. "
                "Save the table with commas between cells, decimal points and no thousands separators."
            )
        return "."


def read_table(path: Path, key_columns: Sequence[str]) -> Table:
    """The header is the first row that names one of the key columns, so titles above it do no harm."""
    text = read_text(path)
    keys = {_fold(name) for name in key_columns}
    for delimiter in "\t;,| ":
        rows = _split(text, delimiter, path)
        for index, (_, header) in enumerate(rows[:_HEADER_WITHIN_ROWS]):
            body = [row for row in rows[index + 1 :] if not row[1][0].startswith("#")]
            header = [header[0].lstrip("# "), *header[1:]]
            key_column = next((heading for heading in header if _fold(heading) in keys), None)
            if key_column and len(header) > 1 and _starts_data(body, delimiter, len(header)):
                return _checked(Table(path, delimiter, header, key_column, body))
    raise InputError(
        f"{path} has no header row with a column named {key_columns[0]!r} and rows of numbers below it. "
        "Add that header, or name the column with year_column."
    )


def _split(text: str, delimiter: str, path: Path) -> list[Row]:
    if delimiter == " ":
        lines = [(number, line.split()) for number, line in enumerate(text.split("\n"), start=1)]
    else:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            lines = [(reader.line_num, cells) for cells in reader]
        except csv.Error:
            raise InputError(f"{path}, line {reader.line_num}: a quotation mark is never closed.") from None
    rows = [(number, [unicodedata.normalize("NFKC", cell).strip() for cell in cells]) for number, cells in lines]
    return [row for row in rows if any(row[1])]


def _starts_data(body: list[Row], delimiter: str, columns: int) -> bool:
    """Whether numbers follow at once, or after a row of units. If not, the would-be header is a title."""
    if not body or len(body[0][1]) < 2 or (delimiter == " " and len(body[0][1]) != columns):
        return False
    return any(_NUMBER.fullmatch(cell.strip("[]*")) for _, cells in body[:2] for cell in cells)


def _checked(table: Table) -> Table:
    for line, cells in table.rows:
        shifted = len(cells) != len(table.header) if table.delimiter == " " else any(cells[len(table.header) :])
        if shifted and _NUMBER.fullmatch(cells[0]):
            raise InputError(
                f"{table.path}, line {line}: {len(cells)} cells stand under {len(table.header)} headings. "
                "Write NA for a missing value, and quote any cell that holds the separator."
            )
    return table


def _fold(name: str) -> str:
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())
