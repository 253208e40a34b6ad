"""Reads an Excel workbook as rows of text. The cost follows the cells that hold something, wherever they lie."""

import re
import warnings
import zipfile
import zlib
from bisect import bisect_right
from collections.abc import Iterator
from datetime import date, datetime, time
from pathlib import Path
from typing import TYPE_CHECKING

from forcing.errors import InputError
from forcing.tables.cells import Row, to_rows
from forcing.tables.dates import looks_like_year
from forcing.tables.numbers import looks_numeric

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet
    from openpyxl.worksheet.cell_range import CellRange

MOST_UNPACKED_MB, MOST_CELLS = 1000, 50_000_000

# Empty columns are kept this far, so that a column with no heading goes by its true number.
_COLUMNS_IN_PLACE = 64
_DAMAGE = (OSError, EOFError, LookupError, ValueError, TypeError, SyntaxError, zipfile.BadZipFile, zlib.error)

Filled = dict[int, dict[int, str]]
"""The text of the cells that have any, by row and then by column, both from 1."""


def is_workbook(path: Path) -> bool:
    return path.is_file() and zipfile.is_zipfile(path) and path.suffix.lower() != ".zip"


def sheets(path: Path) -> dict[str, list[Row]]:
    """Read each sheet's rows, by its name."""
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that it skips
            with zipfile.ZipFile(file) as archive:
                unpacked_mb = sum(member.file_size for member in archive.infolist()) / 1e6
            if unpacked_mb > MOST_UNPACKED_MB:
                raise InputError(
                    f"{path} unpacks to {unpacked_mb:,.0f} MB, over the limit of {MOST_UNPACKED_MB:,} MB for a "
                    "workbook. Save the sheet that is needed as .csv."
                )
            book = openpyxl.load_workbook(file, read_only=True, rich_text=True, keep_links=False)
            return {sheet.title: _sheet_rows(sheet, path) for sheet in book.worksheets}
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} cannot be read as an Excel workbook ({error}). Save it again, as .xlsx or .csv."
        ) from None


def _sheet_rows(sheet: "ReadOnlyWorksheet", path: Path) -> list[Row]:
    """Read a sheet's filled rows, with each merged label copied down, and refuse a sheet over the limit."""
    filled, merged = _read_cells(sheet)
    lines = sorted(filled)
    # A label or a year that is merged down several rows belongs to each of them. A count does not.
    for block in merged:
        label = filled.get(block.min_row, {}).get(block.min_col, "")
        for line in lines[bisect_right(lines, block.min_row - 1) : bisect_right(lines, block.max_row)]:
            # Some programs keep what the merging hid.
            filled[line] = {n: text for n, text in filled[line].items() if not block.min_col <= n <= block.max_col}
            if line == block.min_row or looks_like_year(label) or not looks_numeric(label):
                filled[line][block.min_col] = label
    used = {column for cells in filled.values() for column in cells}
    columns = sorted(used.union(range(1, min(max(used, default=0), _COLUMNS_IN_PLACE))))
    if len(lines) * len(columns) > MOST_CELLS:
        raise InputError(
            f"{path}, sheet {sheet.title!r}, has values in {len(lines):,} rows and {len(columns):,} columns, over the "
            f"limit of {MOST_CELLS:,} cells. Copy the table that is needed to a workbook of its own."
        )
    return [row for line in lines for row in to_rows(line, [filled[line].get(column, "") for column in columns])]


def _read_cells(sheet: "ReadOnlyWorksheet") -> tuple[Filled, list["CellRange"]]:
    """Read the cells that hold something, and the merged ranges.

    openpyxl's parser is called directly, because its public readers make an object for every place up to the last
    cell that is formatted, or for every place in a merged range.
    """
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    class Parser(WorkSheetParser):  # type: ignore[misc]
        def parse_cell(self, element: "Element") -> dict[str, object]:
            cell = super().parse_cell(element)
            # A formula that no spreadsheet has worked out shows as itself, and is refused if a number is wanted.
            if cell["value"] is None and cell["data_type"] == "n" and element.find(FORMULA_TAG) is not None:
                cell["value"] = f"={element.findtext(FORMULA_TAG)}"
            return cell

    def written() -> Iterator[ReadOnlyCell]:
        for _, cells in parser.parse():
            yield from (ReadOnlyCell(sheet, **cell) for cell in cells if cell["value"] is not None)

    book, filled = sheet.parent, Filled()
    with sheet._get_source() as source:
        parser = Parser(
            source,
            sheet._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
            rich_text=True,
        )
        for cell in written():
            filled.setdefault(cell.row, {})[cell.column] = _text(cell)
    return filled, list(parser.merged_cells.mergeCell) if parser.merged_cells else []


def _text(cell: "ReadOnlyCell") -> str:
    """Write a cell's value as text that the table reader cannot mistake."""
    value = cell.value
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, list):  # text in several styles
        return "".join(
            f"^{run}" if getattr(getattr(run, "font", None), "vertAlign", None) == "superscript" else str(run)
            for run in value
        )
    if isinstance(value, int | float) and cell.number_format.endswith("%"):
        return f"{100 * value:.15e}%"
    if isinstance(value, float):
        # With an exponent, 1.234 cannot be taken for thousands.
        return str(int(value)) if value.is_integer() else re.sub(r"^(-?\d+\.\d{3})$", r"\1e0", repr(value))
    return value.isoformat() if isinstance(value, date | time) else str(value)
