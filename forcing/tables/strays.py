"""Sorts out rows below a header that may or may not be data: those that start with #, and units, totals and notes."""

import re
from collections.abc import Iterator, Sequence

from forcing.errors import list_at_most
from forcing.tables.cells import Row
from forcing.tables.dates import looks_like_date, looks_like_year
from forcing.tables.numbers import UNITS, has_value, is_value

_MOST_LISTED = 8
_FIELD_WIDTH = r"\d+[sdn]"  # as in the USGS's files
_UNIT_CELL = re.compile(
    rf"[(\[].*[)\]]|{_FIELD_WIDTH}|{UNITS}|[a-z]+[23]?/[a-z]+\^?[23]?|[ymdhs]+([-/:. ][ymdhs]+)*|utc|units?|-+|=+|",
    re.IGNORECASE,
)
_NOTE_LEAD = re.compile(r"\W*(notes?|sources?)\b.*", re.IGNORECASE)


def may_be_labelled(row: Row) -> bool:
    """Say whether the row's # may be part of a label, as in '#1 raceway'. With a space and a word, it is a comment."""
    return bool(row.cells[0]) and (row.mark == "#" or (row.mark == "# " and row.cells[0][0].isdigit()))


def labelled_rows(marked: Sequence[Row], header: Row, plain: Sequence[Row], by_spaces: bool) -> set[int]:
    """Find the lines of those `marked` rows that are data, in a table whose other rows are `plain`.

    A row is taken as commented out if, without its #, it would start as the others do.
    """
    leads = {row.cells[0] for row in plain}
    are_dates = sum(looks_like_date(lead) or looks_like_year(lead) for lead in leads) > len(leads) / 2
    are_values = sum(map(is_value, leads)) > len(leads) / 2
    least = min((len(row.cells) for row in plain), default=len(header.cells))
    return {
        row.line
        for row in marked
        if row.line > header.line
        and len(row.cells) >= least
        and _fits(row, header, by_spaces)
        and not (are_dates or row.cells[0] in leads or (are_values and is_value(row.cells[0])))
    }


def describe_strays(header: Row, rows: Sequence[Row], left_out: Sequence[Row], by_spaces: bool) -> Iterator[str]:
    """Yield warnings of the rows that were left out, or were read in spite of a #."""
    if read := [row for row in rows if row.was_marked and not re.match(r"# ?\d", row.cells[0])]:
        yield (
            f"these lines start with # but have the cells of a row, and are read as data: {_listed(read)}. To leave "
            "one out, delete it or put a space after its #."
        )
    if comments := [row for row in left_out if row.mark and _is_like_a_row(row, header, by_spaces)]:
        yield (
            f"these lines have the cells of a row but are taken as comments, and are left out: {_listed(comments)}. "
            "To have one read, remove the mark at its start."
        )
    if others := [row for row in left_out if not row.mark and _may_be_data(row, header, rows[0].line)]:
        yield (
            f"these lines are taken as units, totals or notes, and are left out: {_listed(others)}. If one is data, "
            "write its date and its numbers as the other rows do."
        )


def _fits(row: Row, header: Row, by_spaces: bool) -> bool:
    width = len(header.cells)
    if by_spaces:
        return len(row.cells) == width
    return sum(map(bool, row.cells)) >= min(width, 2) and not any(row.cells[width:])


def _is_like_a_row(comment: Row, header: Row, by_spaces: bool) -> bool:
    """A comment of words alone is like one if it fills every column, and is not the header's units."""
    is_full = not by_spaces and sum(map(bool, comment.cells)) == len(header.cells) > 1 and may_be_labelled(comment)
    is_unit_row = all(map(_UNIT_CELL.fullmatch, comment.cells))
    return _fits(comment, header, by_spaces) and (has_value(comment.cells) or (is_full and not is_unit_row))


def _may_be_data(row: Row, header: Row, first_line: int) -> bool:
    """Only what is plainly a heading, a row of units or a sentence is passed over in silence."""
    filled = list(filter(None, row.cells))
    if has_value(row.cells):
        return True
    if _NOTE_LEAD.fullmatch(filled[0]) or all(map(_UNIT_CELL.fullmatch, row.cells)):
        return False
    if row.cells == header.cells or (
        row.line < first_line and all(cell in name for cell, name in zip(row.cells, header.cells, strict=False))
    ):
        return False  # the header again, or its second row
    is_sentence = len(filled) == 1 and len(filled[0].split()) > 3
    return not is_sentence


def _listed(rows: Sequence[Row]) -> str:
    def shown(row: Row) -> str:
        text = row.mark + ", ".join(filter(None, row.cells))
        return f"{row.line} ({text if len(text) <= 50 else text[:47] + '...'!r})"

    return list_at_most([shown(row) for row in rows], _MOST_LISTED)
