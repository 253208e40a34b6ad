"""Puts records that are means over many years of one month, day or season into a single year.

The bounds of such a record run from the start of its period in the first year to the end of it in the last (CF 7.4).
CF names them in the `climatology` attribute. CDO writes them as plain `bounds`.
"""

import cftime
import numpy as np

from forcing.grid import Floats
from forcing.gridded.times import EPOCH, days_since_epoch

# Stamps and bounds move by up to a day or two with leap years and with the way that a program rounds them.
_SLACK_DAYS = 2.0


def periods_of_records(times: Floats, calendar: str, is_declared: bool) -> tuple[Floats, bool]:
    """Give each record's start and end, and say whether together they are a climatology of one year.

    Args:
        times: Each record's two bounds and its stamp, in days since 1970.
        calendar: The CF calendar of those days.
        is_declared: Whether the file itself calls the bounds climatological.
    """
    bounds, stamps = times[:, :2], times[:, 2]
    as_given = times[:, [2, 2]] if is_declared else bounds
    long = np.unique(bounds[bounds[:, 1] - bounds[:, 0] > 362], axis=0)
    # Successive or running means of several years do not all share a moment, as the records of a climatology do.
    if len(long) < max(2, len(bounds) / 4) or long[:, 0].max() >= long[:, 1].min():
        return as_given, bool(is_declared and len(times) > 1 and 31 < np.ptp(stamps) < 366)
    year = _choose_year(bounds, calendar)
    year_days = days_since_epoch(year + 1, 1, 1, calendar) - days_since_epoch(year, 1, 1, calendar)
    periods = _folded(bounds, year, year_days, calendar)
    if is_declared and np.ptp(stamps) < 366:
        # Stamps that already lie mid-period are exact, and so are those that the bounds contradict.
        middles, half_days = periods.mean(axis=1), np.diff(periods).ravel() / 2
        apart_days = np.abs((_in_year(stamps, year, calendar) - middles + year_days / 2) % year_days - year_days / 2)
        if (apart_days <= _SLACK_DAYS).all() or (apart_days > half_days + _SLACK_DAYS).any():
            return as_given, True
    return periods, True


def _choose_year(bounds: Floats, calendar: str) -> int:
    """Choose the last of the years that has a 29 February only if some record is of that day."""
    first, last = (date.year for date in cftime.num2date([bounds.min(), bounds.max() - _SLACK_DAYS], EPOCH, calendar))
    has_leap_day = any((start.month, start.day) == (2, 29) for start in cftime.num2date(bounds[:, 0], EPOCH, calendar))
    for year in range(last, first - 1, -1):
        if (cftime.datetime(year, 2, 1, calendar=calendar).daysinmonth == 29) == has_leap_day:
            return year
    return last


def _in_year(days: Floats, year: int, calendar: str) -> Floats:
    """Move times to the same month, day and hour of one year."""
    dates = cftime.num2date(np.floor(days), EPOCH, calendar)
    return np.array([days_since_epoch(year, date.month, date.day, calendar) for date in dates]) + days % 1


def _folded(bounds: Floats, year: int, year_days: float, calendar: str) -> Floats:
    """Give each record's start and end within the one year, from bounds that span many."""
    starts, ends = (_in_year(side, year, calendar) for side in bounds.T)
    lengths = np.maximum((ends - starts + _SLACK_DAYS) % year_days - _SLACK_DAYS, 0)
    usual_days = float(np.median(lengths))
    if usual_days <= 1:
        lengths[:] = usual_days
    is_odd = np.abs(lengths - usual_days) > 10
    if len(starts) == 4 and is_odd.sum() == 1:
        # The data's first or last day splits a season, most often winter. It belongs in the gap that the others leave.
        others = np.column_stack([starts, starts + lengths])[~is_odd][np.argsort(starts[~is_odd])]
        gaps_days = (np.roll(others[:, 0], -1) - others[:, 1] + _SLACK_DAYS) % year_days - _SLACK_DAYS
        starts[is_odd], lengths[is_odd] = others[gaps_days.argmax(), 1], gaps_days.max()
    middles = starts + lengths / 2
    if np.median(np.diff(np.sort(middles))) > usual_days + _SLACK_DAYS:
        # Where its input had no bounds, CDO gives the first and the last stamp, which span less than the period.
        return np.column_stack([middles, middles])
    return np.column_stack([starts, starts + lengths])
