"""A file's times, as days since 1970 in its own calendar."""

import re
from functools import lru_cache
from typing import Any

import cftime
import numpy as np
import pandas as pd

from forcing.errors import InputError, did_you_mean
from forcing.grid import Floats
from forcing.gridded.source import Source
from forcing.gridded.stores import Store, Variable

EPOCH = "days since 1970-01-01"

_CALENDAR_NAMES = {
    "gregorian_proleptic": "proleptic_gregorian",
    "no_leap": "noleap",
    "360.0 days in every year": "360_day",
    "": "standard",
}
_FIRST_GREGORIAN_DAY = -141_427


class UndatedError(InputError):
    """The records have times, but nothing says from when they count."""

    unit = "seconds"


def find_time(store: Store, field: Variable, horizontal: tuple[str, str], source: Source) -> Variable | None:
    """A variable along one of the field's other dimensions, or the single time of a file with one record."""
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
    found = [other for other in along if _is_dated(other) or (is_named_time(other) and other.dtype.kind in "iuf")]
    return min((*found, *single), key=rank, default=None)


def decode_periods(store: Store, time: Variable, source: Source) -> tuple[str, Floats]:
    """The calendar, and each record's start and end. They are equal where the file has no bounds."""
    count = int(np.prod(time.shape))
    if count == 0:
        raise InputError("there are no records. Leave that file out.")
    bounds = store.get(time.text("bounds"))
    has_bounds = bounds is not None and set(time.dims) < set(bounds.dims) and np.prod(bounds.shape) == 2 * count
    stored = bounds if bounds and has_bounds else time
    order = sorted(stored.dims, key=lambda dim: dim not in time.dims)

    if stored.dtype.kind == "M":
        moments = pd.to_datetime(stored.raw(None, order).ravel(), utc=True).tz_localize(None).to_numpy()
        calendar, days = "standard", (moments - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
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
    else:
        units = source.time_units or (stored.text("units") if _is_dated(stored) else time.text("units"))
        calendar = (source.calendar or time.text("calendar")).lower()
        calendar, days = _decode_numbers(stored.read(None, order), stored.dtype, units, calendar, time.name, source.key)
    days = np.reshape(days, (count, -1)).astype(float)
    if not (np.abs(days) < 3e6).all():
        raise InputError(
            f"{time.name!r} has a missing or an impossible time. Check {source.key}.time_units, or remove the record."
        )
    # The two Gregorian calendars agree since 1582, so files may mix them.
    if calendar == "proleptic_gregorian" and days.min() > _FIRST_GREGORIAN_DAY:
        calendar = "standard"
    return calendar, np.sort(days[:, [0, -1]], axis=1)


@lru_cache(maxsize=4096)
def days_since_epoch(year: int, month: int, day: int, calendar: str) -> float:
    """A day that the calendar lacks, such as 29 February, is the last of its month."""
    first = cftime.datetime(year, month, 1, calendar=calendar)
    epoch = cftime.datetime(1970, 1, 1, calendar=calendar)
    return float(first.toordinal() - epoch.toordinal() + min(day, first.daysinmonth) - 1)


def _is_dated(variable: Variable) -> bool:
    if variable.dtype.kind == "O":
        return all(variable.shape) and isinstance(variable.raw().flat[0], cftime.datetime)
    return variable.dtype.kind == "M" or bool(re.search(" since |^day as ", variable.text("units").lower()))


def _decode_numbers(values: Floats, dtype: Any, units: str, calendar: str, name: str, key: str) -> tuple[str, Floats]:
    unit, since, start = units.lower().partition(" since ")
    if not since:
        example = f"{unit.rstrip('s')}s" if re.fullmatch(r"(second|minute|hour|day)s?", unit) else "seconds"
        undated = UndatedError(
            f"{name!r} is in {units or 'no units'!r} with no epoch, so its records have no dates. "
            f'Give the epoch, as in {key}.time_units = "{example} since 1990-01-01".'
        )
        undated.unit = example
        raise undated
    calendar = _CALENDAR_NAMES.get(calendar, calendar)
    in_months = unit.strip() in ("month", "months")
    try:
        calendar, origin_days, unit_days = _origin_and_unit("days" if in_months else unit, start.upper(), calendar)
        if in_months:
            return calendar, _months_later(cftime.num2date(origin_days, EPOCH, calendar), values)
    except (ValueError, TypeError, OverflowError, KeyError) as error:
        raise InputError(
            f"the times in {name!r} ({units!r}, calendar {calendar!r}) cannot be read: {str(error).rstrip('.')}. "
            f"Set {key}.time_units or {key}.calendar."
        ) from None
    days = origin_days + values * unit_days
    if dtype == "f4":
        # Rounding must not move midnight into the day before.
        on_the_hour = np.round(days * 24) / 24
        days = np.where(
            np.abs(days - on_the_hour) <= np.spacing(np.abs(values).astype("f4")) * unit_days, on_the_hour, days
        )
    return calendar, days


@lru_cache(maxsize=64)
def _origin_and_unit(unit: str, start: str, calendar: str) -> tuple[str, float, float]:
    start = re.sub(r"^(\d+)/(\d+)/", r"\1-\2-", start.strip())
    start = re.sub(r"([ T]\d\d?)$", r"\1:00", start)  # cftime drops an hour that has no minutes
    origin, next_unit = cftime.num2date([0, 1], f"{unit} since {start}", calendar)
    epoch = cftime.datetime(1970, 1, 1, calendar=origin.calendar, has_year_zero=origin.has_year_zero)
    return origin.calendar, (origin - epoch).total_seconds() / 86_400, (next_unit - origin).total_seconds() / 86_400


def _months_later(origin: Any, months: Floats) -> Floats:
    """Months of the calendar, with 0.5 as the middle of the first."""

    def day_in(later: int) -> float:
        years, month = divmod(origin.month - 1 + later, 12)
        return days_since_epoch(origin.year + years, month + 1, origin.day, origin.calendar)

    whole = np.floor(months).astype(int)
    first, last = np.vectorize(day_in)(whole), np.vectorize(day_in)(whole + 1)
    return first + (months - whole) * (last - first)
