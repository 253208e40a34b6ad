"""Tells a table's header and data from the titles, comments, units and notes around them."""

import calendar
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise

from forcing.errors import InputError
from forcing.tables.cells import Row, fold
from forcing.tables.dates import DATE_HEADINGS, is_month_name, looks_like_date, looks_like_year
from forcing.tables.numbers import MISSING_WORDS, has_value, is_value, looks_numeric
from forcing.tables.strays import labelled_rows, may_be_labelled

_SAMPLE_ROWS = 500
_HEADER_WITHIN_ROWS = 4
_SUMMARY_ROW = re.compile(r"(grand )?totals?|sum|mean|average|median|(notes?|source)\b.*", re.IGNORECASE)


@dataclass(frozen=True)
class TableBody:
    """Holds a table's header and its rows of data."""

    header: Row
    rows: list[Row]
    left_out: list[Row]
    """The rows below the header that are not data."""
    score: int
    """The values in a sample of it. The right delimiter gives the most."""


@dataclass(frozen=True)
class _RowPattern:
    """Describes what the bulk of the rows look like."""

    sample: list[list[str]]
    valued: list[int]
    """The columns of dates, and then those of numbers with the sparse ones last."""
    used: list[int]

    @classmethod
    def from_rows(cls, rows: list[Row]) -> "_RowPattern | None":
        """Describe the rows that hold values and have the commonest width, if any do."""
        sample = [row.cells for row in rows[:_SAMPLE_ROWS] if has_value(row.cells)]
        if not sample:
            return None
        width = max(Counter(map(len, sample)).items(), key=lambda pair: pair[::-1])[0]
        sample = [cells for cells in sample if len(cells) == width]
        present = [[cell for cell in column if _is_present(cell)] for column in zip(*sample, strict=True)]
        values = [sum(map(is_value, column)) for column in present]
        dates = [sum(looks_like_date(cell) or looks_like_year(cell) for cell in column) for column in present]
        valued = [n for n in range(width) if values[n] > len(present[n]) / 2]
        valued.sort(key=lambda n: (dates[n] <= len(sample) / 2, values[n] < max(values) / 2))
        return cls(sample, valued, [n for n in range(width) if any(cells[n] for cells in sample)])

    @property
    def width(self) -> int:
        return len(self.sample[0])

    def is_data(self, row: Row, by_spaces: bool) -> bool:
        """Say whether a row is as full as the others, with numbers or dates wherever they have them."""
        cells = [cell for column, cell in enumerate(row.cells) if column in self.valued and _is_present(cell)]
        is_full = len(row.cells) == self.width if by_spaces else sum(map(bool, row.cells)) >= min(len(self.used), 2)
        return is_full and bool(cells) and all(map(is_value, cells))

    def is_note(self, row: Row) -> bool:
        """Say whether a row at the end is a note.

        One that may be data is kept, and is refused later if it cannot be read.
        """
        lead = next(filter(None, row.cells))
        key = "".join(row.cells[column] for column in self.valued[:1] if column < len(row.cells))
        if not has_value(row.cells) or is_value(key) or re.match(r"\W?\d", key) or not _is_present(lead):
            return not has_value(row.cells)
        return row.cells.index(lead) in self.valued or bool(_SUMMARY_ROW.fullmatch(lead))


def find_body(rows: list[Row], by_spaces: bool, hints: Collection[str], header_line: int | None) -> TableBody | None:
    """Find the header and the data, if the rows hold a table. `hints` are headings that the caller expects."""
    rows = _without_row_names(_with_month_headings(rows) if by_spaces else rows)
    body = _find_among_plain_rows(rows, by_spaces, hints, header_line)
    if not (marked := [row for row in rows if may_be_labelled(row) and has_value(row.cells[1:])]):
        return body
    # Every row of the data may start with #.
    guess = body or _find_among_plain_rows(_as_data(rows, {row.line for row in marked}), by_spaces, hints, header_line)
    if guess and (lines := labelled_rows(marked, guess.header, body.rows if body else [], by_spaces)):
        return _find_among_plain_rows(_as_data(rows, lines), by_spaces, hints, header_line)
    return body


def _as_data(rows: list[Row], lines: Collection[int]) -> list[Row]:
    return [row.as_data() if row.line in lines else row for row in rows]


def _find_among_plain_rows(
    rows: list[Row], by_spaces: bool, hints: Collection[str], header_line: int | None
) -> TableBody | None:
    """Find the first row of data, and take the likeliest of the rows just above it for the header."""
    expected = {*map(fold, hints), *DATE_HEADINGS}

    def names_a_column(row: Row) -> bool:
        return not expected.isdisjoint(map(fold, row.cells))

    plain = [row for row in rows if not row.mark]
    # Lines such as "Station,1234" above a plain header are not data.
    leading = pairwise(plain[:_SAMPLE_ROWS])
    start = header_line or next(
        (r.line for r, below in leading if names_a_column(r) and not has_value(r.cells) and has_value(below.cells)),
        0,
    )
    plain = [row for row in plain if row.line > start]
    if (shape := _RowPattern.from_rows(plain)) is None:
        return None

    first = next((row.line for row in plain if shape.is_data(row, by_spaces)), 0)
    # A row that leads with a number is data with some faulty cells, unless it names a column that is sought.
    above = [r for r in rows if r.line < first and (names_a_column(r) or not is_value(next(filter(None, r.cells))))]
    near = above[-_HEADER_WITHIN_ROWS:]
    if near and not any(map(names_a_column, near)):
        # Many rows of words, with no break, may lie between the header and the first row that can be read.
        unbroken = [row for count, row in enumerate(above[::-1]) if row.line == above[-1].line - count]
        near += [row for row in unbroken if names_a_column(row) and not row.mark and all(row.cells[: shape.width])][:1]
    above = [row for row in rows if row.line == header_line] if header_line else near

    def likelihood(row: Row) -> tuple[bool, bool, bool, int]:
        present = filter(None if names_a_column(row) else _is_present, row.cells)
        words = len({cell for cell in present if not is_value(cell)})
        named = sum(map(bool, row.cells)) + (row.cells[0] == "")  # pandas leaves its index unnamed
        fits = len(row.cells) == shape.width if by_spaces else named > len(shape.used) / 2
        return fits and words > 0, names_a_column(row), not row.mark, min(words, shape.width)

    # Of equals the first is the header, and the others are its units.
    header = max((_as_header(row, shape.width) if by_spaces else row for row in above), key=likelihood, default=None)
    if header is None or not (likelihood(header)[0] or header_line):
        return None
    return _below(header, [row for row in rows if row.line > header.line], shape)


def find_list(rows: list[Row], by_spaces: bool, key: str, header_line: int | None) -> TableBody | None:
    """Find a list of named things, such as sites, whose rows need hold no numbers. `key` heads the names."""
    rows = _without_row_names(rows)
    headers = (
        row for row in rows if row.line == header_line or (not header_line and fold(key) in map(fold, row.cells))
    )
    if (header := next(headers, None)) is None:
        return None
    below, least = [row for row in rows if row.line > header.line], min(2, sum(map(bool, header.cells)))
    plain = [row for row in below if not row.mark]
    below = _as_data(below, labelled_rows(list(filter(may_be_labelled, below)), header, plain, by_spaces))
    kept = [row for row in below if not row.mark and row.cells != header.cells and sum(map(bool, row.cells)) >= least]
    lines = {row.line for row in kept}
    score = sum(len(row.cells) == len(header.cells) for row in kept)
    return TableBody(header, kept, [row for row in below if row.line not in lines], score)


def check_rows(body: TableBody, delimiter: str) -> None:
    """Refuse a row whose cells do not fit under the headings, or whose quotation mark swallows other rows."""
    width = len(body.header.cells)
    for row in body.rows:
        if len(row.cells) != width if delimiter == " " else any(row.cells[width:]):
            raise InputError(
                f"line {row.line}: {len(row.cells)} cells stand under the {width} headings of line {body.header.line}. "
                "Write NA for a missing value, and put quotes round any cell that holds the separator."
            )
        if any(line.count(delimiter) >= width - 1 and re.search(r"\d", line) for line in row.inner_lines):
            raise InputError(f"line {row.line}: a quotation mark there takes in the rows below it. Remove it.")


def _below(header: Row, rows: list[Row], shape: _RowPattern) -> TableBody:
    """Sort the rows below a header into data and the rest: comments, units, repeated headers and closing notes."""
    plain = [row for row in rows if not row.mark]
    start = next((index for index, row in enumerate(plain) if has_value(row.cells)), len(plain))

    def is_data(row: Row) -> bool:
        """A stray value that stands under no heading makes no row."""
        is_headed = row.cells[0] or any(cell and name for cell, name in zip(row.cells, header.cells, strict=False))
        return bool(is_headed or sum(map(bool, row.cells)) > 1) and not shape.is_note(row)

    stop = next((index + 1 for index in reversed(range(len(plain))) if is_data(plain[index])), 0)
    # Files that were joined repeat their header.
    kept = [row for row in plain[start:stop] if row.cells != header.cells]
    kept_lines = {row.line for row in kept}
    score = sum(is_value(cell) for cells in shape.sample for cell in cells[: len(header.cells)])
    names = _name_every_column(header.cells, plain[0].cells if start else [], shape.used)
    return TableBody(replace(header, cells=names), kept, [row for row in rows if row.line not in kept_lines], score)


def _name_every_column(headings: list[str], next_row: list[str], used: list[int]) -> list[str]:
    """A heading over several columns is joined to the headings below it. A column with none goes by its number."""
    below = [*next_row, *[""] * len(headings)]
    is_two_rows = any(below[n] and not headings[n] for n in used if n < len(headings))
    names, spanning = [], ""
    for number, heading in enumerate(headings):
        spanning = heading or spanning
        joined = f"{spanning} {below[number]}".strip() if is_two_rows and below[number] else heading
        names.append(joined or (f"column {number + 1}" if number in used else ""))
    return names


def _without_row_names(rows: list[Row]) -> list[Row]:
    """Drop the rows' numbers. R numbers its rows in a column that has no heading."""
    names = [row.cells[0] for row in rows[1:] if len(row.cells) == len(rows[0].cells) + 1]
    if names and len(set(names)) == len(rows) - 1 and all(map(str.isdecimal, names)) and len(names[0]) < 4:
        return [rows[0], *(replace(row, cells=row.cells[1:]) for row in rows[1:])]
    return rows


def _with_month_headings(rows: list[Row]) -> list[Row]:
    """Give a table of years and months a header that can be read.

    NOAA's indices have a row for each year, with twelve months or as many as there have been so far.
    """

    def is_year(row: Row) -> bool:
        return looks_like_year(row.cells[0]) and all(map(looks_numeric, row.cells))

    years = [index for index, row in enumerate(rows) if len(row.cells) == 13 and is_year(row)]
    if not years or years[0] == 0:
        return rows
    above, last = rows[years[0] - 1], years[-1] + 1
    so_far = [replace(row, cells=(row.cells + [""] * 12)[:13]) for row in rows[last : last + 1] if is_year(row)]
    if len(above.cells) == 2 and all(map(looks_like_year, above.cells)):
        # PSL gives the first and last year, and below the data its code for a missing value.
        faulty = [row for row in rows[last:] if len(row.cells) == 13 and looks_like_year(row.cells[0])]
        begun = [row for row in so_far if row.cells[1]]
        return [Row(above.line, ["Year", *calendar.month_abbr[1:]]), *rows[years[0] : last], *begun, *faulty]
    # A misspelt month is named later, when the months are read.
    if len(above.cells) in (12, 13) and sum(map(is_month_name, above.cells[-12:])) >= 9:
        headed = replace(above, cells=["Year", *above.cells][-13:])
        return [*rows[: years[0] - 1], headed, *rows[years[0] : last], *so_far, *rows[last + len(so_far) :]]
    return rows


def _as_header(row: Row, width: int) -> Row:
    """Between spaces, the one heading after the date's may be several words, as in 'YEAR MONTH NPGO index'."""
    dates = row.cells[: width - 1]
    if len(row.cells) > width > 1 and DATE_HEADINGS.issuperset(map(fold, dates)):
        return replace(row, cells=[*dates, " ".join(row.cells[width - 1 :])])
    return row


def _is_present(cell: str) -> bool:
    return cell.lower() not in MISSING_WORDS
