"""Reads a column of dates. The whole column settles what one cell leaves open, such as the order of its parts."""

import re
from collections.abc import Callable
from datetime import datetime
from functools import cache
from typing import TypeVar

from forcing.tables import dates
from forcing.tables.cells import fold
from forcing.tables.dates import Moment
from forcing.tables.table import Table

T = TypeVar("T")


def plain_heading(heading: str) -> str:
    """Fold a heading, and drop a note such as (UTC) or [yyyy-mm-dd]."""
    return fold(re.sub(r"[(\[].*", "", heading)).replace("/", "_").replace("-", "_")


def parse_each(table: Table, columns: list[str], parse: Callable[..., T], what: str) -> list[T]:
    """Parse each row's cells in the columns. A row that fails is refused as not being `what`."""
    parsed, parse = [], cache(parse)
    for row, cells in enumerate(zip(*map(table.cells, columns), strict=True)):
        try:
            parsed.append(parse(*cells))
        except (ValueError, TypeError, OverflowError, re.error):
            raise table.error(
                f"{' '.join(cells)!r} in {' and '.join(map(repr, columns))} is not {what}.", row
            ) from None
    return parsed


def are_spans_of_years(table: Table, column: str) -> bool:
    """Say whether cells such as 2001-02 are seasons, not months. They are if each ends in the year after its first."""
    cells = list(filter(dates.looks_like_span, dict.fromkeys(table.cells(column, table.body.rows))))
    spans, heading = list(filter(dates.end_of_span, cells)), plain_heading(column)
    if table.source.date_format or not spans:
        return False
    can_be_months = all(re.fullmatch(r"\W?\d{4}[-/](0[1-9]|1[0-2])\W*", cell) for cell in spans)
    if not can_be_months:
        if odd := [row for row, cell in enumerate(table.cells(column)) if cell in cells and cell not in spans]:
            raise table.error(
                f"{table.cells(column)[odd[0]]!r} in {column!r} is not two years in a row, as {spans[0]!r} is. Write "
                "each season so, or as the one year of its end.",
                odd[0],
            )
        return True
    if "month" in heading or heading in dates.HEADINGS["month"]:
        return False
    if spans == cells:
        return len(spans) > 1 or bool(re.search("season|winter|year|^wy$|^yr$", heading))
    if len(spans) > len(cells) / 2 and len({cell[:5] for cell in cells}) == len(cells):
        odd_cell = next(cell for cell in cells if cell not in spans)
        table.warn(
            f"dates such as {spans[0]!r} are read as a year and a month, because {odd_cell!r} is not two years in a "
            f'row. If they are seasons, mend it. If they are months, {table.source.key}.date_format = "%Y-%m" says so.'
        )
    return False


def _order_of_parts(table: Table, column: str) -> dates.Order:
    """Find the one order of month, day and year that suits the whole column, and ask if several do."""
    key, cells = table.source.key, dict.fromkeys(table.cells(column, table.body.rows))
    orders, example = dates.possible_orders(cells)
    if len(orders) > 1:
        mark, year = re.findall(r"[-/.]", example)[0], "Y" if re.search(r"\d{4}", example) else "y"
        time = " %H:%M:%S"[: 3 * example.count(":") + 3] if ":" in example else ""
        time = f"{time.replace('H', 'I')} %p" if example.endswith(("am", "pm")) else time
        # The day's order goes last, as the likeliest of those that are left.
        first, *others = sorted(orders, key=lambda order: order == "dmy")
        forms = {order: mark.join(f"%{part}" for part in order.replace("y", year)) + time for order in orders}
        choices = [f'"{forms[first]}" if the {dates.ORDERS[first]} comes first']
        choices += [f'or "{forms[order]}" if the {dates.ORDERS[order]} does' for order in others]
        raise table.error(
            f"{example!r} in column {column!r} could be read in more than one order. Set {key}.date_format = "
            f"{', '.join(choices)}."
        )
    if short := next(filter(dates.has_short_year, cells), None):
        table.warn(
            f"dates such as {short!r} are read with the {dates.ORDERS[orders[0]]} first, and in the years 1969 to "
            "2068. For other years, write them in full."
        )
    return orders[0]


def parse_dates(table: Table, column: str) -> list[Moment]:
    """Parse each row's date, and warn of seasons, which count in the year of their end."""
    cells, form, key = table.cells(column), table.source.date_format, table.source.key
    order = "mdy" if form else _order_of_parts(table, column)
    has_spans = are_spans_of_years(table, column)
    if has_spans and (span := next(filter(dates.end_of_span, cells), None)):
        as_months = "%Y/%m" if "/" in span else "%Y-%m"
        table.note(
            f"{key}: a season such as {span!r} in {table.origin} is counted in the year of its end, "
            f'{dates.end_of_span(span)}. If it is a year and a month, set {key}.date_format = "{as_months}".'
        )

    def moment(cell: str) -> Moment:
        if has_spans and (year := dates.end_of_span(cell)):
            return Moment(datetime(year, 1, 1), "year")
        return dates.parse_date(cell, order, form)

    if season := next(filter(dates.is_season, cells), None):
        table.note(f"{key}: a season such as {season!r} in {table.origin} is counted in the year of its end.")
    what = f"a date that can be read. Write it as in 2005 or 2005-06-30, or set {key}.date_format"
    if form:
        what = f"a date like {form}"
    elif re.fullmatch(r"[2-7]\d{4}([.,]\d+)?", cells[0]):
        what = f'a date. If it is a spreadsheet\'s count of days, set {key}.date_format = "excel"'
    return parse_each(table, [column], moment, what)
