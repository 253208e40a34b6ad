"""Splits a file into rows of text. Nothing is known yet of which row is the header."""

import contextlib
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from forcing.errors import InputError
from forcing.text import read_text

DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\u00ad"))
_PAST_THE_END = "\0"
_NEEDS_CARE = re.compile("[='\"\n]")
# A spreadsheet's errors, such as #DIV/0!, and short labels, such as #12, start no comment.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$|\d{1,3}[A-Za-z]?$)|#(YY|YR|YEAR|DATE)$|//|%\s")


@dataclass(frozen=True)
class Row:
    """Holds the cells of one line of a file, or of one row of a sheet."""

    line: int
    cells: list[str]
    mark: str = ""
    """What makes the row a comment, such as "# ". It is taken off the first cell."""
    inner_lines: tuple[str, ...] = ()
    """The later lines of cells that run over several."""
    was_marked: bool = False

    def as_data(self) -> "Row":
        """Give the row with its mark put back, as the start of a label."""
        return replace(self, cells=[self.mark + self.cells[0], *self.cells[1:]], mark="", was_marked=True)


@dataclass(frozen=True)
class InMemory:
    """Holds a table that was given as a DataFrame, as comma-separated text."""

    text: str = field(repr=False)

    def __str__(self) -> str:
        return "<a DataFrame in memory>"


def splittings(path: Path | InMemory) -> Iterator[tuple[str, list[Row] | InputError]]:
    """Yield the rows under each delimiter that the text holds, the likeliest first, or why it gives none."""
    text = path.text if isinstance(path, InMemory) else read_text(path)
    for delimiter in DELIMITERS:
        if delimiter == " " or delimiter in text:
            yield delimiter, _split_on_spaces(text) if delimiter == " " else _split(text, delimiter)


def fold(name: str) -> str:
    """Simplify a name, so that names match whatever their case and spacing."""
    return re.sub(r"[\s_]+", "_", tidy(name).casefold())


def tidy(cell: str) -> str:
    """Strip a cell of padding, invisible characters and a spreadsheet's marks for text."""
    if not cell.isascii():
        # A footnote's mark must not become one more digit.
        cell = re.sub("(?<=[0-9])(?=[\u00b2\u00b3\u00b9\u2070-\u2089\u00bc-\u00be\u2460-\u2473])", "^", cell)
        cell = unicodedata.normalize("NFKC", cell).translate(_INVISIBLE).replace("\N{MINUS SIGN}", "-")
    cell = cell.strip()
    # Spreadsheets mark text as ="007" or '007.
    if cell.startswith(("=", "'", '"')) and (marked := re.fullmatch(r"""=?"(.*)"|'(.*)'|'([-+.\d].*)""", cell)):
        return "".join(marked.groups("")).strip()
    return cell


def to_rows(line: int, cells: list[str]) -> Iterator[Row]:
    """Yield the row that the cells make, unless they are all empty."""
    inner_lines: tuple[str, ...] = ()
    if (whole := "".join(cells)).isascii() and not _NEEDS_CARE.search(whole):  # most rows, at a fraction of the cost
        cells = list(map(str.strip, cells))
    else:
        inner_lines = tuple(text for cell in cells if "\n" in cell for text in cell.split("\n")[1:])
        cells = [tidy(cell) for cell in cells]
    mark = ""
    if cells and _COMMENT.match(cells[0]):
        rest = cells[0].lstrip("#/% ")
        cells[0], mark = tidy(rest), cells[0].removesuffix(rest)
    if any(cells):
        yield Row(line, cells, mark, inner_lines)


def _split(text: str, delimiter: str) -> list[Row] | InputError:
    """Split delimited text into rows, or return the error if a quotation mark is never closed."""

    def closed(line: re.Match[str]) -> str:
        """A quotation mark in a comment must not swallow the lines below it."""
        alone = csv.reader([line[0], ""], delimiter=delimiter, skipinitialspace=True)
        with contextlib.suppress(csv.Error):
            if next(alone) and alone.line_num == 1:
                return line[0]
        return line[0].replace('"', "")

    text = re.sub(r'(?m)^#(?!N/A).*".*', closed, text)
    reader = csv.reader(io.StringIO(f"{text}\n{_PAST_THE_END}"), delimiter=delimiter, skipinitialspace=True)
    rows, line = list[Row](), 1
    try:
        for cells in reader:
            if cells == [_PAST_THE_END]:
                return rows
            rows += to_rows(line, cells)
            line, opened_at = reader.line_num + 1, line
    except csv.Error:
        opened_at = line
    return InputError(f"line {opened_at}: a quotation mark is never closed. Close it, or remove it.")


def _split_on_spaces(text: str) -> list[Row]:
    """Split text whose cells are set apart by runs of spaces, as NOAA's indices are."""
    rows: list[Row] = []
    for line, content in enumerate(text.split("\n"), start=1):
        if "#" in content or '"' in content:
            cells = re.findall(r'"[^"]*"|[^\s"]\S*', re.sub(r"^\s*(#+)\s*", r"\1", content))
        else:
            cells = content.split()
        if cells and cells[0].startswith("#") and not cells[0].startswith("#N/A"):
            mark = "#" if re.match(r"\s*#[^\s#]", content) else "## "
            rows += [replace(row, mark=mark) for row in to_rows(line, [cells[0].lstrip("#/% "), *cells[1:]])]
        else:
            rows += to_rows(line, cells)
    return rows
