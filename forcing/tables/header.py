"""Tells a table's header and data from the titles, comments, units and notes around them."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from forcing.errors import InputError
from forcing.tables.cells import Row, fold
from forcing.tables.dates import DATE_HEADINGS, looks_like_date
from forcing.tables.numbers import MISSING_WORDS, looks_numeric

_SAMPLE_ROWS = 500
_HEADER_WITHIN_ROWS = 4
_SUMMARY_ROW = re.compile(r"(grand )?totals?|sum|mean|average|median|(notes?|source)\b.*", re.IGNORECASE)


@dataclass(frozen=True)
class Body:
    header: Row
    rows: list[Row]
    """Each as wide as the header, or wider if its cells have slipped."""
    left_out: list[int]
    """The lines below the header that are not data."""
    score: int
    """The values in a sample of it. The right delimiter gives the most."""


def find_body(rows: list[Row], by_spaces: bool, hints: Collection[str], header_line: int | None) -> Body | None:
    """`hints` are headings that the caller expects."""
    rows = _without_row_names(rows)
    plain = [row for row in rows if not row.is_comment and row.line > (header_line or 0)]
    sample = [row.cells for row in plain[:_SAMPLE_ROWS] if any(map(_is_value, row.cells))]
    if not sample:
        return None
    width = max(Counter(map(len, sample)).items(), key=lambda pair: pair[::-1])[0]
    sample = [cells for cells in sample if len(cells) == width]
    valued = [column for column in range(width) if _mostly_values([cells[column] for cells in sample])]
    used = sum(any(cells[column] for cells in sample) for column in range(width))

    def is_data(row: Row) -> bool:
        cells = [
            cell for column, cell in enumerate(row.cells) if column in valued and cell.lower() not in MISSING_WORDS
        ]
        is_full = len(row.cells) == width if by_spaces else sum(map(bool, row.cells)) >= min(used, 2)
        return is_full and bool(cells) and all(map(_is_value, cells))

    wanted = {*map(fold, hints), *DATE_HEADINGS}

    def could_be_header(row: Row) -> bool:
        """Not a row of data with some faulty cells."""
        leads_with_value = _is_value(next(filter(None, row.cells)))
        return not wanted.isdisjoint(map(fold, row.cells)) or (_count_words(row) > 0 and not leads_with_value)

    first = next((row.line for row in plain if is_data(row)), 0)
    if header_line is not None:
        above = [row for row in rows if row.line == header_line]
    else:
        above = [row for row in rows if row.line < first and could_be_header(row)][-_HEADER_WITHIN_ROWS:]
    above = [_as_header(row, width) if by_spaces else row for row in above]

    def likelihood(row: Row) -> tuple[bool, bool, bool, int]:
        fits = len(row.cells) == width if by_spaces else sum(map(bool, row.cells)) > used / 2
        return fits, not wanted.isdisjoint(map(fold, row.cells)), not row.is_comment, min(_count_words(row), width)

    # Of equals the first is the header, and the others are its units.
    header = max(above, key=likelihood, default=None)
    if header is None or not (likelihood(header)[0] or header_line):
        return None
    return _below(header, [row for row in plain if row.line > header.line], valued, sample)


def _below(header: Row, rows: list[Row], valued: list[int], sample: list[list[str]]) -> Body:
    def has_no_value(row: Row) -> bool:
        return not any(map(_is_value, row.cells))

    def is_note(row: Row) -> bool:
        lead = next(filter(None, row.cells))
        starts_with_words = (
            not _is_value(lead) and not re.match(r"\W?\d\S*$", lead) and lead.lower() not in MISSING_WORDS
        )
        is_out_of_place = row.cells.index(lead) in valued[:1] or len(row.cells) < len(sample[0])
        return has_no_value(row) or (starts_with_words and (is_out_of_place or bool(_SUMMARY_ROW.fullmatch(lead))))

    start = next((index for index, row in enumerate(rows) if not has_no_value(row)), len(rows))
    stop = next((index + 1 for index in reversed(range(len(rows))) if not is_note(rows[index])), 0)
    # Files that were joined repeat their header.
    kept = [row for row in rows[start:stop] if row.cells != header.cells]
    left_out = sorted({row.line for row in rows} - {row.line for row in kept})
    width = len(header.cells)
    score = sum(_is_value(cell) for cells in sample for cell in cells[:width])
    return Body(header, kept, left_out, score)


def check_widths(body: Body, by_spaces: bool) -> None:
    width = len(body.header.cells)
    for row in body.rows:
        if len(row.cells) != width if by_spaces else any(row.cells[width:]):
            raise InputError(
                f"line {row.line}: {len(row.cells)} cells stand under the {width} headings of line {body.header.line}. "
                "Write NA for a missing value, and put quotes round any cell that holds the separator."
            )


def _without_row_names(rows: list[Row]) -> list[Row]:
    """R numbers its rows in a column that has no heading."""
    if all(len(row.cells) == len(rows[0].cells) + 1 and row.cells[0] == str(n) for n, row in enumerate(rows[1:], 1)):
        return [*rows[:1], *(Row(row.line, row.cells[1:]) for row in rows[1:])]
    return rows


def _as_header(row: Row, width: int) -> Row:
    """Between spaces, the one heading after the date's may be several words, as in 'YEAR MONTH NPGO index'."""
    dates = row.cells[: width - 1]
    if len(row.cells) > width > 1 and DATE_HEADINGS.issuperset(map(fold, dates)):
        return Row(row.line, [*dates, " ".join(row.cells[width - 1 :])], row.is_comment)
    return row


def _is_value(cell: str) -> bool:
    return looks_numeric(cell.strip("[]*")) or looks_like_date(cell)


def _mostly_values(cells: list[str]) -> bool:
    present = [cell for cell in cells if cell.lower() not in MISSING_WORDS]
    return sum(map(_is_value, present)) > len(present) / 2


def _count_words(row: Row) -> int:
    return len({cell for cell in row.cells if cell.lower() not in MISSING_WORDS and not _is_value(cell)})
