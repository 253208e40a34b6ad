"""A file as rows of text. Nothing is known yet of which row is the header."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

from forcing.errors import InputError
from forcing.tables.dates import looks_like_year
from forcing.tables.numbers import looks_numeric
from forcing.text import read_text

DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\u00ad"))
_PAST_THE_END = "\0"


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]
    is_comment: bool = False
    inner_lines: tuple[str, ...] = ()
    """The later lines of cells that run over several."""


def is_workbook(path: Path) -> bool:
    return path.is_file() and zipfile.is_zipfile(path) and path.suffix.lower() != ".zip"


@dataclass(frozen=True)
class InMemory:
    """A table that was given as a DataFrame, as comma-separated text."""

    text: str = field(repr=False)

    def __str__(self) -> str:
        return "<a DataFrame in memory>"


def splittings(path: Path | InMemory) -> Iterator[tuple[str, list[Row] | InputError]]:
    """The rows under each delimiter that the text holds, the likeliest first, or why it gives none."""
    text = path.text if isinstance(path, InMemory) else read_text(path)
    for delimiter in DELIMITERS:
        if delimiter == " " or delimiter in text:
            yield delimiter, _split_on_spaces(text) if delimiter == " " else _split(text, delimiter)


def sheets(path: Path) -> dict[str, list[Row]]:
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that it skips
            values, formulas = (
                openpyxl.load_workbook(file, data_only=computed, rich_text=True) for computed in (True, False)
            )
    except (OSError, KeyError, ValueError, TypeError, SyntaxError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} cannot be read as an Excel workbook ({error}). Save it again, as .xlsx or .csv."
        ) from None
    return {sheet.title: _sheet_rows(sheet, formulas[sheet.title]) for sheet in values.worksheets}


def fold(name: str) -> str:
    """So that names match whatever their case and spacing."""
    return re.sub(r"[\s_]+", "_", tidy(name).casefold())


def tidy(cell: str) -> str:
    if not cell.isascii():
        # A footnote's mark must not become one more digit.
        cell = re.sub("(?<=[0-9])(?=[\u00b2\u00b3\u00b9\u2070-\u2089\u00bc-\u00be\u2460-\u2473])", "^", cell)
        cell = unicodedata.normalize("NFKC", cell).translate(_INVISIBLE).replace("\N{MINUS SIGN}", "-")
    cell = cell.strip()
    # Spreadsheets mark text as ="007" or '007.
    if cell.startswith(("=", "'", '"')) and (marked := re.fullmatch(r"""=?"(.*)"|'(.*)'|'([-+.\d].*)""", cell)):
        return "".join(marked.groups("")).strip()
    return cell


def _row(line: int, cells: list[str]) -> Iterator[Row]:
    inner_lines = tuple(text for cell in cells if "\n" in cell for text in cell.split("\n")[1:])
    cells = [tidy(cell) for cell in cells]
    is_comment = bool(cells) and bool(
        re.match(r"#(?![A-Z/0]+[!?]?$|\d{1,3}[A-Za-z]?$)|#(YY|YR|YEAR|DATE)$|//|%\s", cells[0])
    )
    if is_comment:
        cells[0] = cells[0].lstrip("#/% ")
    if any(cells):
        yield Row(line, cells, is_comment, inner_lines)


def _split(text: str, delimiter: str) -> list[Row] | InputError:
    # A quotation mark in a comment must not swallow the lines below it.
    text = re.sub(r"(?m)^#(?!N/A).*", lambda line: line[0].replace('"', ""), text)
    reader = csv.reader(io.StringIO(f"{text}\n{_PAST_THE_END}"), delimiter=delimiter, skipinitialspace=True)
    rows, line = list[Row](), 1
    try:
        for cells in reader:
            if cells == [_PAST_THE_END]:
                return rows
            rows += _row(line, cells)
            line, opened_at = reader.line_num + 1, line
    except csv.Error:
        opened_at = line
    return InputError(f"line {opened_at}: a quotation mark is never closed. Close it, or remove it.")


def _split_on_spaces(text: str) -> list[Row]:
    rows: list[Row] = []
    for line, content in enumerate(text.split("\n"), start=1):
        cells = re.findall(r'"[^"]*"|[^\s"]\S*', re.sub(r"^\s*(#+)\s*", r"\1", content))
        if cells and cells[0].startswith("#") and not cells[0].startswith("#N/A"):
            cells[0] = f"# {cells[0].lstrip('#')}"
        rows += _row(line, cells)
    return rows


def _sheet_rows(sheet: Any, formulas: Any) -> list[Row]:
    grid = [[_text(cell, formulas) for cell in cells] for cells in sheet.iter_rows(min_row=1, min_col=1)]
    # A label or a year that is merged down several rows belongs to each of them. A count does not.
    for merged in sheet.merged_cells.ranges:
        label = grid[merged.min_row - 1][merged.min_col - 1]
        if looks_like_year(label) or not looks_numeric(label):
            for row in range(merged.min_row, min(merged.max_row, len(grid))):
                grid[row][merged.min_col - 1] = label
    return [row for line, cells in enumerate(grid, start=1) for row in _row(line, cells)]


def _text(cell: Any, formulas: Any) -> str:
    value = cell.value
    if value is None:
        # A formula that no spreadsheet has worked out shows as itself, and is refused if a number is wanted.
        formula = formulas.cell(cell.row, cell.column)
        return str(formula.value) if formula.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, list):  # text in several styles
        return "".join(
            "^" * bool(getattr(getattr(run, "font", None), "vertAlign", None) == "superscript") + str(run)
            for run in value
        )
    if isinstance(value, int | float) and cell.number_format.endswith("%"):
        return f"{100 * value:.15e}%"
    if isinstance(value, float):
        # With an exponent, 1.234 cannot be taken for thousands.
        return str(int(value)) if value.is_integer() else re.sub(r"^(-?\d+\.\d{3})$", r"\1e0", repr(value))
    return value.isoformat() if isinstance(value, date | time) else str(value)
