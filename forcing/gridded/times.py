"""Reads a file's times, as days since 1970 in its own calendar."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import cftime
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import DTypeLike

from forcing.errors import InputError, did_you_mean
from forcing.grid import Floats
from forcing.gridded.epochs import hours_ahead_of_utc, parse_epoch
from forcing.gridded.source import Source
from forcing.gridded.stores import Store, Variable

EPOCH = "days since 1970-01-01"

_CALENDAR_NAMES = {
    "gregorian_proleptic": "proleptic_gregorian",
    "no_leap": "noleap",
    "360.0 days in every year": "360_day",
    "": "standard",
}
_MONTH_DAYS = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
_FIRST_GREGORIAN_DAY = -141_427
_LAST_DAY = 3e6
_NOT_PLAIN = frozenset(("bounds", "climatology", "missing_value", "scale_factor", "add_offset", "_Unsigned"))


class UndatedError(InputError):
    """The records have times, but nothing says from when they count."""

    unit = "seconds"


def find_time(store: Store, field: Variable, horizontal: tuple[str, str], source: Source) -> Variable | None:
    """Find a variable along one of the field's other dimensions, or the single time of a file with one record."""
    others = set(field.dims) - set(horizontal)
    named = [*field.text("coordinates").split(), field.text("time")]
    along = [other for other in store.values() if len(other.dims) == 1 and other.dims[0] in others]
    single = [other for other in store.values() if other.shape in ((), (1,)) and other not in along]
    if source.time is not None:
        choices = {other.name: other for other in (*along, *single)}
        if source.time not in choices:
            hint = did_you_mean(source.time, choices)
            raise InputError(f"{source.time!r} is no time of {field.name!r}.{hint} Change {source.key}.time.")
        return choices[source.time]

    def is_named_time(other: Variable) -> bool:
        return other.text("standard_name") == "time" or other.text("axis") == "T" or "time" in other.name.lower()

    def rank(other: Variable) -> tuple[bool, ...]:
        is_reference = "reference" in other.text("standard_name")
        return not _is_dated(other), is_reference, other not in along, other.name not in named, other.name not in others

    single = [other for other in single if _is_dated(other) and (other.name in named or other.name.lower() == "time")]
    candidates = [other for other in along if _is_dated(other) or (is_named_time(other) and other.dtype.kind in "iuf")]
    return min((*candidates, *single), key=rank, default=None)


def decode_periods(store: Store, time: Variable, source: Source) -> tuple[str, Floats]:
    """Read the calendar, and each record's start, end and stamp. All three are equal where there are no bounds."""
    if single := _decode_single(time, source):
        return single
    count = math.prod(time.shape)
    if count == 0:
        raise InputError("there are no records. Leave that file out.")
    bounds = store.get(time.text("climatology") or time.text("bounds"))
    has_bounds = bounds is not None and set(time.dims) < set(bounds.dims) and math.prod(bounds.shape) == 2 * count
    if time.text("climatology"):
        calendar, stamps = _decode(time, time, source)
        periods = stamps
        # Such bounds are often left unfilled, and then the stamps must do.
        with suppress(InputError):
            periods = _decode(bounds, time, source)[1] if bounds and has_bounds else stamps
        return calendar, np.column_stack([periods, stamps[:, 0]])
    calendar, periods = _decode(bounds if bounds and has_bounds else time, time, source)
    if count == 4 and not (has_bounds or source.stamp) and "yseas" in str(store.attrs().get("history")):
        periods = _bounds_of_seasons(periods, calendar)
    return calendar, np.concatenate([periods, (periods[:, :1] + periods[:, 1:]) / 2], axis=1)


def _decode_single(time: Variable, source: Source) -> tuple[str, Floats] | None:
    """Decode the one plain number of a file with one record, without the cost of arrays. Any other time gives None."""
    units = source.time_units or time.text("units")
    is_plain = time.dtype in ("f8", "i4", "i8") and not time.encoding and _NOT_PLAIN.isdisjoint(time.attrs)
    if time.shape != (1,) or not is_plain or "month" in units.lower() or time.text("units").startswith("day as"):
        return None
    number = np.float64(time.raw().item())
    calendar, day = _decode_numbers(number, time.dtype, units, time, source)  # type: ignore[arg-type]
    if number in time.numbers("_FillValue") or not _FIRST_GREGORIAN_DAY < day < _LAST_DAY:
        return None
    return "standard" if calendar == "proleptic_gregorian" else calendar, np.array([[day, day, day]])


def _bounds_of_seasons(stamps: Floats, calendar: str) -> Floats:
    """Give the four records of `cdo yseasmean` the bounds of a climatology, from December-February on.

    CDO writes none, and stamps each season with the last record that went into it, which is weeks after its middle.
    """
    dates = cftime.num2date(stamps[:, 0], EPOCH, calendar)
    first_months = [date.month // 3 * 3 or 12 for date in dates]
    if len(set(first_months)) < 4 or all(date.month % 3 == 1 for date in dates):
        return stamps
    year = max(3, *(date.year for date in dates))
    starts = [days_since_epoch(year - 2, month, 1, calendar) for month in first_months]
    ends = [days_since_epoch(year, (month + 3) % 12 or 12, 1, calendar) for month in first_months]
    return np.column_stack([starts, ends])


def _decode(stored: Variable, time: Variable, source: Source) -> tuple[str, Floats]:
    """Read the calendar, and the earliest and the latest of each record's times, from `time` or from its bounds."""
    order = sorted(stored.dims, key=lambda dim: dim not in time.dims)

    if stored.dtype.kind == "M":
        moments = pd.to_datetime(stored.raw(None, order).ravel(), utc=True).tz_localize(None).to_numpy()
        calendar, days = "standard", (moments - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
        days = days + _days_missed_by_xarray(time, calendar, source)
    elif stored.text("units").startswith("day as %Y%m%d"):  # CDO's absolute time
        calendar, digits = source.calendar or time.text("calendar") or "standard", stored.read(None, order).ravel()
        days = np.array(
            [days_since_epoch(int(n // 10_000), int(n // 100 % 100), int(n % 100), calendar) + n % 1 for n in digits]
        )
    elif stored.dtype.kind in "mSU":
        raise InputError(
            f"{time.name!r} holds text or durations. Convert it to dates, or name another with {source.key}.time."
        )
    elif stored.dtype.kind == "O" and _is_dated(stored):
        dates = stored.raw(None, order).ravel()
        calendar, days = dates[0].calendar, cftime.date2num(dates, EPOCH, dates[0].calendar)
        days = days + _days_missed_by_xarray(time, calendar, source)
    else:
        units = source.time_units or stored.text("units")
        if not (source.time_units or _is_dated(stored)):
            units = time.text("units") or str(time.encoding.get("units", ""))
        calendar, days = _decode_numbers(stored.read(None, order), stored.dtype, units, time, source)
    days = np.asarray(days, dtype=float).reshape(math.prod(time.shape), -1)
    if not np.abs(days).max() < _LAST_DAY:
        raise InputError(
            f"{time.name!r} has a missing or an impossible time. Check {source.key}.time_units, or remove the record."
        )
    # The two Gregorian calendars agree since 1582, so files may mix them.
    if calendar == "proleptic_gregorian" and days.min() > _FIRST_GREGORIAN_DAY:
        calendar = "standard"
    return calendar, days.repeat(2, axis=1) if days.shape[1] == 1 else np.sort(days[:, [0, -1]], axis=1)


@lru_cache(maxsize=4096)
def days_since_epoch(year: int, month: int, day: int, calendar: str) -> float:
    """Count the days from 1970 to a date.

    A day that the calendar lacks, such as 29 February, is the last of its month.
    """
    first = cftime.datetime(year, month, 1, calendar=calendar)
    epoch = cftime.datetime(1970, 1, 1, calendar=calendar)
    return float(first.toordinal() - epoch.toordinal() + min(day, first.daysinmonth) - 1)


def _is_dated(variable: Variable) -> bool:
    if variable.dtype.kind == "O":
        return all(variable.shape) and isinstance(variable.raw().flat[0], cftime.datetime)
    return variable.dtype.kind == "M" or bool(re.search(" since |^day as ", variable.text("units").lower()))


def _find_calendar(time: Variable, source: Source) -> str:
    """Give the study's calendar, or the one that the file names, or the one that its month lengths amount to."""
    named = source.calendar or time.text("calendar") or time.encoding.get("calendar") or time.text("calendar_type")
    calendar = str(named).lower()
    calendar = _CALENDAR_NAMES.get(calendar, calendar)
    if source.calendar or not (month_days := time.numbers("month_lengths")):
        return calendar
    leap_years = time.numbers("leap_year")
    if month_days == _MONTH_DAYS and named and calendar in ("standard", "gregorian", "proleptic_gregorian", "julian"):
        return calendar
    if month_days == _MONTH_DAYS and not leap_years:
        return "noleap"
    if month_days == _MONTH_DAYS and leap_years[0] % 4 == 0 and time.numbers("leap_month") in ([], [2]):
        return "julian"
    if not leap_years and month_days in ([30] * 12, [31, 29, *_MONTH_DAYS[2:]]):
        return "360_day" if month_days[0] == 30 else "all_leap"
    raise InputError(
        f"{time.name!r} has a calendar of its own, with month_lengths of {', '.join(f'{n:g}' for n in month_days)} "
        f'days. Convert its times, or set {source.key}.calendar to the CF calendar to read them in, as to "noleap".'
    )


def _days_missed_by_xarray(time: Variable, calendar: str, source: Source) -> float:
    """Give the shift of a time zone that xarray passed over.

    It makes dates without heeding most names of zones, or month lengths, which are refused.
    """
    if time.numbers("month_lengths") and _find_calendar(time, source) not in (calendar, "proleptic_gregorian"):
        raise InputError(
            f"{time.name!r} has month_lengths, which xarray ignored when it made the dates. Give the file itself, or "
            "open it with decode_times=False."
        )
    units = str(time.encoding.get("units", ""))
    if source.time_units or not re.search(r" since .*\d[ (]*(?!UTC$|GMT$)[A-Z]{2}", units):
        return 0.0
    probe = xr.Dataset({"origin": ((), 0, {"units": units, "calendar": _find_calendar(time, source)})})
    taken = replace(time, dims=(), shape=(), attrs={}, encoding={}, stored=xr.decode_cf(probe)["origin"].variable)
    meant = _decode_numbers(np.zeros(1), "f8", units, time, source)[1]
    return float(meant[0] - _decode(taken, taken, source)[1][0, 0])


def _decode_numbers(values: Floats, dtype: DTypeLike, units: str, time: Variable, source: Source) -> tuple[str, Floats]:
    """Turn numbers in CF units, such as "hours since 1990-01-01 PST", into the calendar and days in UTC."""
    name, key, calendar = time.name, source.key, _find_calendar(time, source)
    unit, since, start = units.lower().partition(" since ")
    if not since:
        example = f"{unit.rstrip('s')}s" if re.fullmatch(r"(second|minute|hour|day)s?", unit) else "seconds"
        undated = UndatedError(
            f"{name!r} is in {units or 'no units'!r} with no epoch, so its records have no dates. "
            f'Give the epoch, as in {key}.time_units = "{example} since 1990-01-01".'
        )
        undated.unit = example
        raise undated
    in_months = unit.strip() in ("month", "months")
    try:
        moment, zone = parse_epoch(start)
        if not (zone or source.time_units) and time.text("time_zone").lower() not in ("none", "local"):
            zone = time.text("time_zone")
        ahead_days = hours_ahead_of_utc(zone) / 24
        calendar, origin_days, unit_days = _origin_and_unit("days" if in_months else unit, moment, calendar)
        if in_months:
            return calendar, _months_later(cftime.num2date(origin_days, EPOCH, calendar), values) - ahead_days
    except (ValueError, TypeError, OverflowError, KeyError) as error:
        raise InputError(
            f"the times in {name!r} ({units!r}, calendar {calendar!r}) cannot be read: {str(error).rstrip('.')}. "
            f"Set {key}.time_units or {key}.calendar."
        ) from None
    days = origin_days - ahead_days + values * unit_days
    if dtype == "f4":
        # Rounding must not move midnight into the day before.
        on_the_hour = np.round(days * 24) / 24
        rounding_days = np.spacing(np.abs(values).astype("f4")) * unit_days
        days = np.where(np.abs(days - on_the_hour) <= rounding_days, on_the_hour, days)
    return calendar, days


@lru_cache(maxsize=64)
def _origin_and_unit(unit: str, start: str, calendar: str) -> tuple[str, float, float]:
    """Give the calendar's usual name, the epoch in days since 1970, and the length of the unit in days."""
    origin, next_unit = cftime.num2date([0, 1], f"{unit} since {start}", calendar)
    epoch = cftime.datetime(1970, 1, 1, calendar=origin.calendar, has_year_zero=origin.has_year_zero)
    return origin.calendar, (origin - epoch).total_seconds() / 86_400, (next_unit - origin).total_seconds() / 86_400


def _months_later(origin: cftime.datetime, months: Floats) -> Floats:
    """Give the times that lie so many calendar months after the origin, with 0.5 as the middle of the first."""

    def day_in(later: int) -> float:
        years, month = divmod(origin.month - 1 + later, 12)
        return days_since_epoch(origin.year + years, month + 1, origin.day, origin.calendar)

    whole = np.floor(months).astype(int)
    first, last = np.vectorize(day_in)(whole), np.vectorize(day_in)(whole + 1)
    return first + (months - whole) * (last - first)
