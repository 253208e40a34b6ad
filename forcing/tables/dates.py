"""Reads dates as people write them. Where the day and the month could be swapped, the user is asked."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

Resolution = Literal["year", "month", "day", "time"]
Order = Literal["mdy", "dmy", "ymd"]

ORDERS: dict[Order, str] = {"mdy": "month", "dmy": "day", "ymd": "year"}
"""The orders of a date's parts, each with the part that comes first."""
HEADINGS = {
    "year": ("year", "yr", "yyyy", "yy", "year_nu"),
    "month": ("month", "mon", "mo", "mm", "month_nu"),
    "day": ("day", "dd", "dy", "day_of_month", "day_nu"),
    "day_of_year": ("day_of_year", "doy", "yday", "julian_day", "jday"),
    "date": ("date", "datetime", "date_time", "timestamp", "obs_date", "sample_date"),
    "time": ("time", "time_of_day", "time_hhmm", "hour", "hr", "hh"),
    "minute": ("minute", "min", "mn"),
}
DATE_HEADINGS = frozenset(name for names in HEADINGS.values() for name in names)

_MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
_NAME = r"[a-z]{3,9}\.?"
_CLOCK = r"(?P<hour>\d{1,2})(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:\.\d+)?)?)? ?(?P<half>[ap]m)?"
_TIME = rf"(?:[t ,]+{_CLOCK} ?(?:z|utc|gmt|[a-z][sd]t|[+-]\d\d:?(?:\d\d)?)?)?"
_SWAPPABLE = re.compile(rf"(?P<first>\d\d?)[-/.](?P<second_part>\d\d?)[-/.](?P<year>\d{{4}}|\d\d){_TIME}")
_SEASON = re.compile(rf"{_NAME} \d{{4}} ?[-\u2013] ?{_NAME} (?P<year>\d{{4}})")
_SPAN = re.compile(r"([12]\d{3}) ?[-/\u2013] ?(\d\d|\d{4})")
_FORMS = tuple(
    re.compile(form)
    for form in (
        rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?|{_NAME})[-/.](?P<day>\d\d?){_TIME}",
        rf"(?P<year>\d{{4}})(?P<month>\d\d)(?P<day>\d\d){_TIME}",
        rf"(?P<day>\d\d?)[-/ .]*(?P<month>{_NAME})[-/ ,]*(?P<year>\d{{4}}){_TIME}",
        rf"(?P<month>{_NAME}) (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{{4}}){_TIME}",
        rf"(?P<year>\d{{4}})(?:[-/]|(?=\d\d$))(?P<month>\d\d?|{_NAME})",
        rf"(?P<month>\d\d?|{_NAME})[-/ ](?P<year>\d{{4}})",
    )
)


class Moment(NamedTuple):
    start: datetime
    resolution: Resolution


def looks_like_date(cell: str) -> bool:
    cell = _bare(cell)
    if len(cell) < 6 or not any(map(str.isdigit, cell)):
        return False
    if end_of_span(cell):
        return True
    match = _match_date(cell)
    return match is not None and parse_month(match.groupdict().get("month", "1")) is not None


def looks_like_year(cell: str) -> bool:
    return 1800 <= (parse_whole(cell) or 0) <= 2200


def is_month_name(cell: str) -> bool:
    return cell[:1].isalpha() and parse_month(cell) is not None


def parse_whole(cell: str) -> int | None:
    """Read a whole number, or give None.

    Brackets and stars mark a provisional value, and some programs write every number with an exponent.
    """
    match = re.fullmatch(r"\[?(\d+(?:[.,]\d*)?(?:e[+-]?\d{1,2})?)[\]*]*", cell.lower())
    if match and re.fullmatch(r"[12][.,]\d{3}", match[1]):
        return int(re.sub("[.,]", "", match[1]))  # a year with a thousands separator
    return int(value) if match and (value := float(match[1].replace(",", "."))).is_integer() else None


def parse_month(cell: str) -> int | None:
    """Read a month's number from its name, its first three letters or more, or its digits."""
    name = cell.lower().rstrip(".")
    named = (number for number, month in enumerate(_MONTHS, start=1) if len(name) >= 3 and month.startswith(name))
    return next(named, parse_whole(cell))


def parse_clock(cell: str) -> timedelta:
    if match := re.fullmatch(_CLOCK, cell.lower()):
        return _clock(match.groupdict())
    raise ValueError(cell)


def is_season(cell: str) -> bool:
    """Say whether a cell is like "Nov 1974 - Apr 1975"."""
    return bool(_SEASON.fullmatch(_bare(cell)))


def end_of_span(cell: str) -> int | None:
    """Give the second of two years in a row, as in 2001-02, 1999/00 or 2001-2002, and None for anything else."""
    match = _SPAN.fullmatch(_bare(cell))
    return int(match[1]) + 1 if match and str(int(match[1]) + 1).endswith(match[2]) else None


def looks_like_span(cell: str) -> bool:
    """Say whether a cell has the form of 2001-02, as a year and a month may have too."""
    return bool(_SPAN.fullmatch(_bare(cell)))


def possible_orders(cells: Iterable[str]) -> tuple[list[Order], str]:
    """List the orders in which dates such as 4/20/03 can all be read, and one such date to show, if there is any.

    Only a year of two digits may come first. If no order suits every date, the first date that suits just one decides.
    """
    matches = [match for cell in cells if (match := _SWAPPABLE.fullmatch(_bare(cell)))]
    suited = [[order for order in ORDERS if _suits(match, order)] for match in matches]
    orders = [order for order in ORDERS if all(order in possible for possible in suited if possible)]
    orders = orders or next((possible for possible in suited if len(possible) == 1), ["mdy"])
    example = next((m for m in matches if len(m["year"]) == 2 or int(m["first"]) != int(m["second_part"])), None)
    return (orders, example[0]) if example else (orders[:1], "")


def has_short_year(cell: str) -> bool:
    return bool((match := _SWAPPABLE.fullmatch(_bare(cell))) and len(match["year"]) == 2)


def _bare(cell: str) -> str:
    """Put a cell in lower case, without the brackets and stars that mark it as provisional."""
    return cell.strip("[]*").lower()


def _match_date(cell: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(cell) for form in (*_FORMS, _SWAPPABLE, _SEASON))), None)


def _in_order(match: re.Match[str], order: Order) -> dict[str, str]:
    return dict(zip(order, match.group("first", "second_part", "year"), strict=True))


def _suits(match: re.Match[str], order: Order) -> bool:
    parts = _in_order(match, order)
    return 1 <= int(parts["m"]) <= 12 and 1 <= int(parts["d"]) <= 31 and len(parts["y"]) > 1


def parse_date(cell: str, order: Order, form: str | None) -> Moment:
    """Read one date, by the study's format `form` if it has one.

    A time zone is ignored: a reading belongs to the day that is written. A season takes the year of its end.
    """
    if form == "excel":
        return Moment(datetime(1899, 12, 30) + timedelta(seconds=round(86_400 * float(cell.replace(",", ".")))), "time")
    if form:
        codes: dict[Resolution, str] = {"time": "%[HI]", "day": "%[dj]", "month": "%[mbB]", "year": ""}
        resolution = next(name for name, code in codes.items() if re.search(code, form))
        return Moment(datetime.strptime(cell, form).replace(tzinfo=None), resolution)
    cell = _bare(cell)
    if (year := parse_whole(cell)) and 1000 <= year <= 9999:
        return Moment(datetime(year, 1, 1), "year")
    match = _match_date(cell)
    if match is None:
        raise ValueError(cell)
    parts = {name: part for name, part in match.groupdict().items() if part}
    if "first" in parts:
        ordered = _in_order(match, order)
        year = datetime.strptime(ordered["y"], "%y" if len(ordered["y"]) == 2 else "%Y").year
        parts |= {"year": str(year), "month": ordered["m"], "day": ordered["d"]}
    start = datetime(int(parts["year"]), parse_month(parts.get("month", "1")) or 0, int(parts.get("day", 1)))
    if "hour" in parts:
        return Moment(start + _clock(parts), "time")
    if "day" in parts:
        return Moment(start, "day")
    return Moment(start, "month" if "month" in parts else "year")


def _clock(parts: dict[str, str]) -> timedelta:
    hour, minute, second = (int(parts.get(name) or 0) for name in ("hour", "minute", "second"))
    if parts.get("half"):
        hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
    if hour > 24 or minute > 59:
        raise ValueError(hour)
    # 24:00 closes the day that it is written on.
    return min(timedelta(hours=hour, minutes=minute, seconds=second), timedelta(seconds=86_399))
