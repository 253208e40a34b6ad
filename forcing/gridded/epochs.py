"""Parses the moment from which a file counts its times, since cftime skips what it does not know."""

import re
from functools import lru_cache

_MOMENT = re.compile(
    r"""(?P<year>[+-]?\d+)[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)(?!\d)
    (?:(?:\s*[T_:,]\s*|\s+|-(?=\d\d:\d\d:))
        (?P<hour>\d\d?)(?::?\s?(?P<minute>(?<=:)\d\d?|\d\d)(?::?(?P<second>\d\d?(?:\.\d*)?))?)?(?:\.0*)?
        \s*(?P<half>[AP]M\b)?
    )?(?P<zone>.*)""",
    re.VERBOSE,
)
_OFFSET = re.compile(r"(?P<sign>[+-]?)\s*(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?(?::00)?(?:\s*[A-Z]{1,4}T)?")
_MAY_BE_A_ZONE = re.compile(r"[1-9/]|\b[A-Z]{1,4}T\b|^[A-Z]{3,4}$|LOCAL|TIME|PACIFIC|MOUNTAIN|CENTRAL|EASTERN|ALASKA")
# Names with more than one common meaning, such as CST, AST, BST and IST, are left out.
_HOURS_AHEAD_OF_UTC = {
    **{"HST": -10, "AKST": -9, "AKDT": -8, "PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "EST": -5, "EDT": -4},
    **{"WET": 0, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9, "KST": 9, "AEST": 10, "NZST": 12, "NZDT": 13},
}


@lru_cache(maxsize=64)
def parse_epoch(text: str) -> tuple[str, str]:
    """Split what follows "since" into a date and time as cftime reads them, and the time zone, which may be empty.

    Raises:
        ValueError: The text does not start with a date.
    """
    if not (parts := _MOMENT.fullmatch(text.strip().upper())):
        raise ValueError("the epoch is not written as year-month-day")
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"] == "PM" else 0)
    clock = f"{hour:02d}:{int(parts['minute'] or 0):02d}:{float(parts['second'] or 0):09.6f}"
    return f"{parts['year']}-{parts['month']}-{parts['day']} {clock}", parts["zone"].strip()


@lru_cache(maxsize=64)
def hours_ahead_of_utc(zone: str) -> float:
    """Read a time zone such as "-08:00", "UTC+8" or "PST". An empty one is UTC.

    Raises:
        ValueError: The zone is unknown, or could be one of several.
    """
    rest = re.sub(r"UTC?|GMT|ZULU|^[ZT]$|(?<=\d)Z|[(),;]", "", zone.upper()).strip()
    if rest in _HOURS_AHEAD_OF_UTC:
        return _HOURS_AHEAD_OF_UTC[rest]
    if not _MAY_BE_A_ZONE.search(rest):  # such as a remark on the calendar
        return 0
    if (offset := _OFFSET.fullmatch(rest)) and int(offset["hours"]) <= 14:
        hours = int(offset["hours"]) + int(offset["minutes"] or 0) / 60
        return -hours if offset["sign"] == "-" else hours
    raise ValueError(f"{zone!r} is not a time zone of one known meaning. Write its offset from UTC, as in -08:00")
