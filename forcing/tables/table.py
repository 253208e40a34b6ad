"""Reads a table, and gives its columns by name, as text or as numbers, with the line that each row came from."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from forcing.errors import InputError, Note, did_you_mean
from forcing.grid import Floats
from forcing.tables.cells import DELIMITERS, InMemory, Row, fold, splittings
from forcing.tables.header import TableBody, check_rows, find_body, find_list
from forcing.tables.numbers import (
    MISSING_WORDS,
    could_be_thousands,
    decimal_marks_shown,
    find_codes,
    looks_like_quantity,
    parse_number,
)
from forcing.tables.strays import describe_strays
from forcing.tables.workbooks import is_workbook, sheets

# What to add and then what to multiply by, for degrees C, cubic metres a second, and shares.
CONVERSIONS = {"degF": (-32.0, 1 / 1.8), "cfs": (0.0, 0.3048**3), "percent": (0.0, 0.01)}


@dataclass(frozen=True)
class TableSource:
    """The fields after `key` are the study's settings of the same names."""

    key: str
    """The table's place in the study, for messages."""
    file: Path | InMemory
    sheet: str | None = None
    header_line: int | None = None
    where: Mapping[str, object] = field(default_factory=dict)
    decimal: Literal[".", ","] | None = None
    missing: Sequence[float | str] | None = None
    units: Literal["degF", "cfs", "percent"] | None = None
    date_column: str | Sequence[str] | None = None
    date_format: str | None = None
    lists: str | None = None
    """Not a setting: for a table with a row for each of some named things, the heading of their names."""


@dataclass(frozen=True, eq=False)
class Table:
    """Holds the rows that a filter has kept. Its errors and warnings name the setting, the file and the line."""

    source: TableSource
    sheet: str | None
    delimiter: str | None
    """None in a workbook."""
    body: TableBody
    """The whole table, before any filter."""
    rows: list[Row]
    note: Note

    @property
    def columns(self) -> list[str]:
        return self.body.header.cells

    @property
    def origin(self) -> str:
        return f"{self.source.file}{f', sheet {self.sheet!r}' if self.sheet else ''}"

    def error(self, problem: str, row: int | None = None) -> InputError:
        """Make an error that names the table, and the line of `row` if one is given."""
        where = "" if row is None else f", {self.name_row(row)}"
        return InputError(f"{self.source.key}: {self.origin}{where}: {problem}")

    def name_row(self, row: int) -> str:
        return f"{'row' if self.sheet else 'line'} {self.rows[row].line}"

    def warn(self, problem: str, row: int | None = None) -> None:
        """Tell the user of a problem that stops nothing, with its place named as in an error."""
        self.note(str(self.error(problem, row)))

    @property
    def duplicate_headings(self) -> list[str]:
        return [name for name, count in Counter(self.columns).items() if name and count > 1]

    def describe_duplicate(self, name: str) -> str:
        places = [str(place) for place, heading in enumerate(self.columns, start=1) if fold(heading) == fold(name)]
        return f"{len(places)} columns are named {name!r} (columns {' and '.join(places)}). Rename all but one."

    def cells(self, name: str, rows: list[Row] | None = None) -> list[str]:
        """Give a column's text, found whatever the case and spacing of its name."""
        places = [index for index, heading in enumerate(self.columns) if heading == name]
        places = places or [index for index, heading in enumerate(self.columns) if fold(heading) == fold(name)]
        if len(places) > 1:
            raise self.error(self.describe_duplicate(name))
        if not places:
            raise self.error(
                f"there is no column {name!r}.{did_you_mean(name, self.columns)} The header, on line "
                f"{self.body.header.line}, has: {', '.join(filter(None, self.columns))}."
            )
        (place,) = places
        if rows is not None and rows is not self.rows:
            return _column(rows, place)
        if place not in self._columns_read:
            self._columns_read[place] = _column(self.rows, place)
        return self._columns_read[place].copy()

    @cached_property
    def _columns_read(self) -> dict[int, list[str]]:
        """Reading a column's numbers asks for its text several times, and going down the rows is slow."""
        return {}

    def where(self, conditions: Mapping[str, object]) -> "Table":
        """Keep the rows in which each column has its value, or one of its list of values."""
        table = self
        for name, condition in conditions.items():
            choices = [str(value) for value in (condition if isinstance(condition, list) else [condition])]
            cells, allowed = table.cells(name), set(map(_comparable, choices))
            matches = {cell: _comparable(cell) in allowed for cell in set(cells)}
            for choice in choices:
                if _comparable(choice) not in map(_comparable, matches):
                    held = ", ".join(map(repr, sorted(matches)[:20])) + (", ..." if len(matches) > 20 else "")
                    among = "" if table is self else " among the rows chosen so far"
                    raise self.error(
                        f"no row has {name} = {choice!r}{among}.{did_you_mean(choice, matches)} There are: {held}."
                    )
            labels = [cell for cell in cells if cell]
            if cells[0] and "" not in choices and len(set(labels)) == len(labels) < len(cells):
                raise table.error(
                    f"{name!r} is blank, as if each label stood for the rows below it. Fill it in.", cells.index("")
                )
            table = replace(table, rows=[row for row, cell in zip(table.rows, cells, strict=True) if matches[cell]])
        return table

    def numbers(self, *names: str) -> Floats:
        """Read (row, column) numbers, with NaN where missing. Columns that are read together share their codes."""
        values = np.column_stack([self._parse(name) for name in names])
        if self.source.missing is not None and not self.source.missing:
            return self._converted(values, names)
        given = [number for code in self.source.missing or () if (number := parse_number(str(code), ".")) is not None]
        values = np.where(np.isin(values, given), np.nan, values)
        certain, doubtful = find_codes(values)
        what, key = f"column {names[0]!r}" if len(names) == 1 else "the columns", self.source.key
        if doubtful and not given:
            code = doubtful[0]
            raise self.error(
                f"{code:g} is far from the other values in {what}. If it marks a missing value, set {key}.missing = "
                f"[{code:g}]. If it is real, set {key}.missing = [].",
                first_row(values == code),
            )
        for code in certain:
            self.note(
                f"{key}: {code:g} in {what} of {self.origin} is taken to mean missing. {key}.missing = [] keeps it."
            )
        return self._converted(np.where(np.isin(values, certain), np.nan, values), names)

    def counts(self, name: str, at_most: str | None = None) -> Floats:
        """Read numbers that are never negative, nor above the column `at_most`, as adults are never above smolts."""
        values = self.numbers(name)[:, 0]
        self.refuse_negative(values, name)
        limits = self.counts(at_most) if at_most else values
        if (row := first_row(values > limits)) is not None:
            raise self.error(f"{values[row]:g} {name} is more than the {limits[row]:g} {at_most}. Mend the row.", row)
        return values

    def refuse_negative(self, values: Floats, name: str) -> None:
        if (row := first_row(values < 0)) is not None:
            raise self.error(
                f"{np.nanmin(values[row]):g} in column {name!r} cannot be negative. If it marks a missing value, add "
                f"it to {self.source.key}.missing. Convert an anomaly or a logarithm to a plain amount.",
                row,
            )

    def is_missing(self, cell: str) -> bool:
        return cell.lower() in MISSING_WORDS or cell in (self.source.missing or ())

    def _converted(self, values: Floats, names: Sequence[str]) -> Floats:
        """Convert from the study's units. A value with a per cent sign is a share already."""
        has_sign = np.array([[cell.endswith("%") for cell in self.cells(name)] for name in names], dtype=bool).T
        if has_sign.any() and self.source.units != "percent" and (bare := ~has_sign & (np.abs(values) > 0)).any():
            advice = f'Write them all alike, or set {self.source.key}.units = "percent".'
            raise self.error(f"some values have a per cent sign and this one has none. {advice}", first_row(bare))
        offset, scale = CONVERSIONS[self.source.units] if self.source.units else (0.0, 1.0)
        return np.where(has_sign, values, (values + offset) * scale)

    def _parse(self, name: str) -> Floats:
        """Read a column's numbers, and refuse the first cell that is neither a number nor missing."""
        cells, decimal = self.cells(name), self._decimal_mark(name)
        values = {cell: np.nan if self.is_missing(cell) else parse_number(cell, decimal) for cell in set(cells)}
        for row, cell in enumerate(cells if None in values.values() else ()):
            if values[cell] is None:
                advice = f"Write a plain number, or if it marks a missing value, add it to {self.source.key}.missing."
                if looks_like_quantity(cell):
                    advice = (
                        "Write the number alone, and put its unit or any remark in the heading or in another column."
                    )
                elif cell.startswith("="):
                    advice = "Open the workbook in a spreadsheet and save it, so that its formulas have values."
                raise self.error(f"{cell!r} in column {name!r} is not a number. {advice}", row)
        return np.array([values[cell] for cell in cells], dtype=float)

    def _decimal_mark(self, name: str) -> str:
        """Find the decimal mark from the column, or else from the whole table, and ask if nothing settles it."""
        if self.source.decimal:
            return self.source.decimal
        cells = dict.fromkeys(self.cells(name, self.body.rows))
        doubtful = next(filter(could_be_thousands, cells), None)
        shown = decimal_marks_shown(cells) or (self._decimal_marks_shown if doubtful else {"."})
        if len(shown) == 1:
            return next(iter(shown))
        if not doubtful or self.delimiter == ",":
            return "."
        is_fixed = all("." in cell and "," not in cell for cell in cells if not self.is_missing(cell))
        if is_fixed and self.delimiter in ("\t", " ", "|"):
            key = self.source.key
            self.note(
                f"{key}: {doubtful} in {self.origin} is taken as a decimal. If it is thousands, "
                f'set {key}.decimal = ",".'
            )
            return "."
        raise self.error(
            f"{doubtful!r} in column {name!r} could be a decimal or a number of thousands. "
            f'Set {self.source.key}.decimal to "." or ",".'
        )

    @cached_property
    def _decimal_marks_shown(self) -> set[str]:
        return decimal_marks_shown({cell for row in self.body.rows for cell in row.cells})


def first_row(is_faulty: ArrayLike) -> int | None:
    """Find the first row that has a fault in any column."""
    places = np.argwhere(is_faulty)
    return int(places[0, 0]) if len(places) else None


def read_table(source: TableSource, columns: Collection[str], note: Note) -> Table:
    """Read delimited text or a workbook, warn of the rows that are left out, and apply the study's filter.

    `columns` are those that will be asked for. They help to find the header.
    """
    dates = [source.date_column] if isinstance(source.date_column, str) else source.date_column or ()
    hints = [*columns, *source.where, *dates]
    try:
        sheet = delimiter = None
        if isinstance(source.file, Path) and is_workbook(source.file):
            sheet, body = _from_workbook(source, source.file, hints)
        else:
            delimiter, body = _from_text(source, hints)
    except InputError as error:
        raise InputError(f"{source.key}: {error}") from None
    for stray in describe_strays(body.header, body.rows, body.left_out, delimiter == " "):
        note(f"{source.key}: in {source.file}, {stray}")
    return Table(source, sheet, delimiter, body, body.rows, note).where(source.where)


def describe_format(table: Table) -> str:
    if table.delimiter is None:
        return f"sheet {table.sheet!r} of a workbook"
    return f"text, with {DELIMITERS[table.delimiter]}"


def _from_text(source: TableSource, hints: list[str]) -> tuple[str, TableBody]:
    """Try each delimiter, and keep the one that gives the most values under a header."""
    if source.sheet is not None:
        raise InputError(f"{source.file} is text, and has no sheets. Remove {source.key}.sheet.")
    bodies, problems = dict[str, TableBody](), []
    for delimiter, rows in splittings(source.file):
        if isinstance(rows, InputError):
            problems.append(rows)
        elif (body := _find(source, rows, delimiter == " ", hints)) and body.rows:
            # A heading such as "year," shows that spaces only pad another delimiter.
            is_padding = delimiter == " " and any(name.endswith((",", ";", "|")) for name in body.header.cells)
            if not (is_padding and bodies):
                bodies[delimiter] = body
    best = max(bodies, key=lambda mark: (len(bodies[mark].header.cells) > 1, bodies[mark].score), default=None)
    try:
        if problems and best in (None, " "):
            raise problems[0]
        if best is not None:
            check_rows(bodies[best], best)
            return best, bodies[best]
    except InputError as error:
        raise InputError(f"{source.file}, {error}") from None
    raise _no_header(str(source.file), source)


def _from_workbook(source: TableSource, path: Path, hints: list[str]) -> tuple[str, TableBody]:
    """Find the sheet that the study names, or else the only one that holds such a table."""
    held = sheets(path)
    listed = f"It has: {', '.join(map(repr, held))}."
    names = [name for name in held if source.sheet is None or fold(name) == fold(source.sheet)]
    if source.sheet is not None and not names:
        raise InputError(f"{source.file} has no sheet {source.sheet!r}.{did_you_mean(source.sheet, held)} {listed}")
    bodies = {name: body for name in names if (body := _find(source, held[name], False, hints)) and body.rows}
    fitting = [name for name, body in bodies.items() if set(map(fold, hints)) <= set(map(fold, body.header.cells))]
    if len(candidates := fitting or list(bodies)) > 1:
        raise InputError(f"{source.file} has tables on several sheets. {listed} Name one with {source.key}.sheet.")
    if not candidates:
        raise _no_header(f"{source.file}{f', sheet {source.sheet!r},' if source.sheet else ''}", source)
    return candidates[0], bodies[candidates[0]]


def _find(source: TableSource, rows: list[Row], by_spaces: bool, hints: list[str]) -> TableBody | None:
    if source.lists:
        return find_list(rows, by_spaces, source.lists, source.header_line)
    return find_body(rows, by_spaces, hints, source.header_line)


def _no_header(origin: str, source: TableSource) -> InputError:
    if source.lists:
        return InputError(f"{origin} has no heading {source.lists!r} with rows below it. Add it, or name its column.")
    return InputError(
        f"{origin} has no row of headings with rows of numbers below it. Years must run down a column. Add a header, "
        f"such as year,value, or say where it is with {source.key}.header_line."
    )


def _column(rows: list[Row], place: int) -> list[str]:
    return [row.cells[place] if place < len(row.cells) else "" for row in rows]


def _comparable(cell: str) -> str | float:
    """Simplify a cell so that 02177000 matches 2177000, and [2015] matches 2015."""
    number = parse_number(re.sub(r"^\[(.*)\]$", r"\1", cell), ".")
    return fold(cell) if number is None else number
