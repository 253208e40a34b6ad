"""Checks the columns that identify each row's fish, haul or release. A repeat would be counted twice."""

import re
from collections.abc import Hashable, Iterator, Sequence

from forcing.tables.cells import fold
from forcing.tables.table import Table

_NAMED = r"(code|id|no|num|number|#)"
_TAG = re.compile(rf"(pit|cwt|acoustic|radio)(tag)?{_NAMED}?|tag{_NAMED}?|codedwiretag{_NAMED}?|hexid")
_NO_TAG = re.compile(r"0+|un(tagged|known|marked)|no.?tag|nt|no", re.IGNORECASE)
# A numbering may start again in each reach or on each day. Only one that seldom repeats is taken to identify a row.
_LEAST_DISTINCT_SHARE = 0.9


def check_identifiers(table: Table, thing: str, occasions: Sequence[Hashable], *, tags_recur: bool = True) -> None:
    """Refuse a tag code or an identifier that is there twice, or warn of it if rows may rightly share it.

    Args:
        table: Its headings say which columns are identifiers, as `tag_code`, `PIT tag` or `haul_id` do.
        thing: What a row stands for: "fish", "batch", "haul" or "release".
        occasions: A value for each row. An identifier may come again on another occasion, as a fish may be caught
            again in a later year.
        tags_recur: Whether that holds for tag codes too. Otherwise each may be in the table only once.
    """
    for heading, is_tag in _identifiers(table, thing):
        repeats, distinct_share = _repeats(table, heading, occasions if tags_recur or not is_tag else None)
        if not repeats:
            continue
        are_copies = all(table.rows[row].cells == table.rows[first].cells for row, first in repeats)
        problem, row = _describe(table, heading, repeats), repeats[0][0]
        if distinct_share >= (0.5 if is_tag or are_copies else _LEAST_DISTINCT_SHARE):
            raise table.error(
                f"{problem} One {thing} would be counted twice, so keep one row for each. If different rows may share "
                "a value there, rename or remove that column.",
                row,
            )
        table.warn(f"{problem} Each row is counted as another {thing}.", row)


def warn_of_shared_tags(table: Table, thing: str) -> None:
    """Warn of a tag code that is on several rows, whatever their occasions."""
    for heading, is_tag in _identifiers(table, thing):
        if is_tag and (repeats := _repeats(table, heading, None)[0]):
            table.warn(f"{_describe(table, heading, repeats)} Each row is counted as another {thing}.", repeats[0][0])


def _identifiers(table: Table, thing: str) -> Iterator[tuple[str, bool]]:
    """Yield the identifiers' headings, each with whether it is one of tag codes."""
    names = "haul|tow|set|seine|sample" if thing == "haul" else thing
    for heading in table.columns:
        plain = re.sub(r"[^a-z#]", "", fold(heading))
        is_tag = thing != "haul" and bool(_TAG.fullmatch(plain))
        is_numbering = re.fullmatch(rf"({names})(code|id)|(row|record|unique)?id", plain)
        if (is_tag or is_numbering) and heading not in table.duplicate_headings:
            yield heading, is_tag


def _repeats(table: Table, heading: str, occasions: Sequence[Hashable] | None) -> tuple[list[tuple[int, int]], float]:
    """Pair each row that repeats an earlier one with that one, and give the share of rows that repeat none."""
    cells = table.cells(heading)
    # Under a bare heading such as "tag", a word or one digit says how or whether a fish was tagged.
    is_named = bool(re.search(rf"{_NAMED}$", fold(heading)))
    codes = {
        cell: cell.casefold()
        for cell in set(cells)
        if not (table.is_missing(cell) or _NO_TAG.fullmatch(cell))
        and (is_named or (len(cell) > 1 and re.search(r"\d", cell)))
    }
    first_rows: dict[Hashable, int] = {}
    repeats = []
    for row, cell in enumerate(cells):
        if cell in codes:
            first = first_rows.setdefault((codes[cell], occasions[row] if occasions else None), row)
            if first != row:
                repeats.append((row, first))
    return repeats, len(first_rows) / max(len(first_rows) + len(repeats), 1)


def _describe(table: Table, heading: str, repeats: list[tuple[int, int]]) -> str:
    row, first = repeats[0]
    count = f", and {len(repeats):,} rows in all repeat an earlier one" if len(repeats) > 1 else ""
    return f"{table.cells(heading)[row]!r} in column {heading!r} is repeated from {table.name_row(first)}{count}."
