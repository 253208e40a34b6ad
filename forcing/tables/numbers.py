"""Reads numbers as people write them, and the many ways of writing that there is none."""

import math
import re
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from forcing.grid import Floats
from forcing.tables.dates import looks_like_date

_BLANKS = ("", "-", "--", "---", "\u2013", "\u2014", ".", "?")
_GAUGE_CODES = ("ice", "eqp", "ssn", "dis", "bkw", "mnt", "***", "art", "brt", "m", "mm")  # of USGS, CDEC and NDBC
MISSING_WORDS = frozenset(
    (*_BLANKS, *_GAUGE_CODES, "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "nd", "missing")
)

_GROUP_MARKS = " '\u2019"
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_ANY_STYLE = re.compile(rf"[+-]?(\d+([.,{_GROUP_MARKS}]\d{{3}})*([.,]\d*)?|[.,]\d+)(e[+-]?\d+)? ?%?", re.IGNORECASE)
_NINES = re.compile(r"-?9{2,}(\.9+)?|-9\.9+|-999+[08]")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MONTH_DAY = re.compile(r"(0[1-9]|1[0-2])-[0-3]\d")

UNITS = (
    r"(?:[kcm]?m|(?:kilo|centi|milli)?met(?:er|re)s?|mi(?:les?)?|nmi?|rkm|ft|feet|in(?:ch(?:es)?)?|[kmu\u03bc]?g|lbs?"
    r"|m?l|ha|cfs|cms|[tm]?af|ntu|psu|pp[tm]|[um\u03bc]s|(?:\u00b0|deg(?:rees?)?)[ _]?[cfnsew]?|[cf]|%|percent"
    r"|s(?:ec)?|min|h(?:rs?|ours?)?|days?|y(?:rs?|ears?)|kn(?:ots)?|mph|fish|count|number)\^?[23]?"
    r"(?: ?/ ?[a-z]+\^?[23]?)?"
)
"""A pattern for the units that turn up in tables of fish and water."""
_NUMBER = r"[+-]?(?:\d[\d,]*\.?\d*|\.\d+)"
_QUANTITY = re.compile(
    # One letter straight after a whole number is as likely to make a label, as in 3C, unless it is for metres.
    rf"(?!\d+[a-ln-z]$){_NUMBER} ?{UNITS}\.?|[+-]?\d*[.,]\d+ ?[^\W\d_].*"
    rf"|(?:[~<>\u2248\u2264\u2265$]=?|ca?\.|about|approx\.?) ?{_NUMBER}(?: ?{UNITS})?",
    re.IGNORECASE,
)


def looks_numeric(cell: str) -> bool:
    return bool(_ANY_STYLE.fullmatch(cell))


def looks_like_quantity(cell: str) -> bool:
    """Say whether a cell is a number with a unit or a qualifier, as '9.5 km' and '~5000' are."""
    return len(cell) < 50 and bool(_QUANTITY.fullmatch(cell)) and not looks_numeric(cell)


@lru_cache(maxsize=4096)  # the search for a header asks about the same cells many times
def is_value(cell: str) -> bool:
    """Say whether a cell is a number or a date, as a heading is not."""
    return looks_numeric(cell.strip("[]*")) or looks_like_date(cell) or bool(_MONTH_DAY.fullmatch(cell))


def has_value(cells: Iterable[str]) -> bool:
    return any(map(is_value, cells))


def parse_number(cell: str, decimal: str) -> float | None:
    """Read a number with this decimal mark, or give None. A percentage becomes a share."""
    if decimal == "." and _PLAIN.fullmatch(cell):
        return value if math.isfinite(value := float(cell)) else None
    if cell.endswith("%"):
        return None if (percent := parse_number(cell[:-1].rstrip(), decimal)) is None else percent / 100
    marks = _GROUP_MARKS + ",.".replace(decimal, "")
    if grouped := re.fullmatch(rf"([+-]?[1-9]\d{{0,2}}(?:[{marks}]\d{{3}})+)(\{decimal}\d*)?", cell):
        cell = re.sub(f"[{marks}]", "", grouped[1]) + (grouped[2] or "")
    plain = "" if any(mark in cell for mark in marks) else cell.replace(decimal, ".")
    return parse_number(plain, ".") if _PLAIN.fullmatch(plain) else None


def decimal_marks_shown(cells: Iterable[str]) -> set[str]:
    """Find the decimal marks that the cells prove.

    A cell such as 0,25 or 1,234.5 shows which mark is the decimal one. One such as 1,234 does not.
    """
    shown = set()
    for cell in cells:
        if ("." in cell or "," in cell) and looks_numeric(cell) and not could_be_thousands(cell):
            marks = re.findall("[.,]", cell)
            shown.add(",.".replace(marks[-1], "") if marks.count(marks[-1]) > 1 else marks[-1])
    return shown


def could_be_thousands(cell: str) -> bool:
    return bool(_MAYBE_THOUSANDS.fullmatch(cell))


def find_codes(values: Floats) -> tuple[list[float], list[float]]:
    """Find runs of nines that stand apart from the other values: those that must mean missing, and those that may."""
    known = np.unique(values[np.isfinite(values)])
    is_code = np.array([bool(_NINES.fullmatch(f"{value:.10g}")) or abs(value) > 1e19 for value in known], dtype=bool)
    others, certain, doubtful = known[~is_code], list[float](), list[float]()
    low, high = (others[0], others[-1]) if others.size else (0.0, 0.0)
    size = max(abs(low), abs(high))
    for code in known[is_code].tolist():
        is_sole_negative = code < 0 <= low
        is_apart = (low - code if code < 0 else code - high) > 1.5 * max(high - low, size / 4)
        # A whole positive number could be a count.
        is_unnatural = code <= -99 or code > 1e19 or (code > 0 and not code.is_integer())
        if is_unnatural and (is_sole_negative or abs(code) > 5 * size):
            certain.append(code)
        elif is_sole_negative or is_apart or code <= -999:
            doubtful.append(code)
    return certain, doubtful
