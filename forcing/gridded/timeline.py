"""When a field's records apply, and the weights that turn them into days."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import cftime
import numpy as np

from forcing.errors import InputError
from forcing.grid import Floats
from forcing.gridded.source import Source, Stamp
from forcing.gridded.times import EPOCH, days_since_epoch

SECOND_IN_DAYS = 1 / 86_400

# Records farther apart than this many usual spacings have one missing between them.
_GAP_SPACINGS = 1.5

Weights = dict[int, list[tuple[int, float]]]
"""For each record in use, the days that it goes into and its weight in each."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """Times are days since 1970 in the file's own calendar. A record applies at the middle of its period."""

    source: Source
    origin: str
    calendar: str
    periods: Floats
    """(record, 2), in order. The start and the end are equal for a snapshot."""

    @classmethod
    def build(cls, source: Source, origin: str, calendar: str, periods: Floats) -> "Timeline":
        timeline = cls(source, origin, calendar, periods)
        if source.stamp and timeline.only_snapshots:
            timeline = replace(timeline, periods=timeline._periods_from_stamps(source.stamp))
        if source.repeat_yearly and np.ptp(timeline.times) >= 366:
            raise InputError(
                f"{source.key}: repeat_yearly needs records from one year, "
                f"and {origin} covers {timeline.describe_span()}. "
                "Remove repeat_yearly, or give one year's files."
            )
        return timeline

    @cached_property
    def times(self) -> Floats:
        return self.periods.mean(axis=1)

    @cached_property
    def spacing_days(self) -> float:
        """The lower median, so that one hole among three records is still seen."""
        return float(np.quantile(np.diff(self.times), 0.5, method="lower")) if len(self.periods) > 1 else 1.0

    @property
    def may_slip_half_a_month(self) -> bool:
        """Monthly records stamped on the 1st are most often means of the month that follows."""
        unexplained = self._is_monthly and self.only_snapshots and not self.source.stamp
        return unexplained and all(self._date(time).day == 1 for time in self.times)

    def weights(self, first_day: date, days: int) -> Weights:
        """A day is the mean of its records if they come at least daily, or else linear to its noon."""
        dates = [first_day + timedelta(days=day) for day in range(days)]
        periods, records = self._wrapped()
        times = periods.mean(axis=1)
        midnight = self._midnights(dates)
        noon = midnight + 0.5

        first, last = (np.searchsorted(times, edge - SECOND_IN_DAYS) for edge in (midnight, midnight + 1))
        own = np.where((self.spacing_days < 1.01) | (last - first > 1), last - first, 0)
        before = np.clip(np.searchsorted(times, noon, side="right") - 1, 0, len(times) - 1)
        after = np.clip(np.searchsorted(times, noon, side="left"), 0, len(times) - 1)
        apart = times[after] - times[before]

        # A day is covered by half its usual records or more, by one of sparser records, or by a record's period.
        within = (last - first) * self.spacing_days > 0.49
        for near in (before, after):
            within |= (periods[near, 0] <= noon) & (noon < periods[near, 1])
        is_beyond = (midnight < times[0]) | (midnight + 1 > times[-1])
        unspanned_days = 0 if self.only_snapshots else periods[after, 0] - periods[before, 1]
        is_hole = (own > 0) | (apart > _GAP_SPACINGS * self.spacing_days) | (unspanned_days > _GAP_SPACINGS)
        self._check(dates, ~within & is_beyond, ~within & is_hole & ~is_beyond)

        shares: Weights = {}
        for day in range(days):
            later = float((noon[day] - times[before[day]]) / apart[day]) if apart[day] else 0.0
            mixed = [(index, 1 / int(own[day])) for index in range(first[day], first[day] + own[day])]
            for index, weight in mixed or [(before[day], 1 - later), (after[day], later)]:
                if weight > 0:
                    shares.setdefault(int(records[index]), []).append((day, weight))
        return shares

    def describe_record(self, record: int) -> str:
        return self._date(self.times[record]).strftime("%Y-%m-%dT%H:%M").removesuffix("T00:00")

    def describe_spacing(self) -> str:
        if len(self.periods) == 1:
            return "one record"
        hours = 24 * self.spacing_days
        return (
            "monthly" if self._is_monthly else f"every {hours:.3g} h" if hours < 23.9 else f"every {hours / 24:.3g} d"
        )

    def count_gaps(self) -> int:
        unspanned_days = self.periods[1:, 0] - self.periods[:-1, 1]
        is_far = (np.diff(self.times) > _GAP_SPACINGS * self.spacing_days) & (unspanned_days > SECOND_IN_DAYS)
        return int((is_far | ((unspanned_days > _GAP_SPACINGS) & (not self.only_snapshots))).sum())

    def nearest(self, year: int, month: int | None, day: int | None, hours: float | None) -> tuple[int, float]:
        """The record nearest a moment, and the days between them. A year, a month or a day takes its own first."""
        start = self._time(year, month or 1, day or 1) + (hours or 0) / 24
        end = start + 1 if day else self._time(year, month or 12, 31) + 1
        own = np.flatnonzero((self.times >= start - SECOND_IN_DAYS) & (self.times < end - SECOND_IN_DAYS))
        if own.size and hours is None:
            return int(own[0]), 0.0
        apart = np.abs(self.times - start)
        return int(apart.argmin()), float(apart.min())

    def describe_span(self) -> str:
        end = max(self.periods[-1, 1] - SECOND_IN_DAYS, self.times[-1])
        return f"{self._day_text(self.periods[0, 0])} to {self._day_text(end)}"

    @property
    def only_snapshots(self) -> bool:
        return bool((self.periods[:, 0] == self.periods[:, 1]).all())

    @property
    def _is_monthly(self) -> bool:
        return 27.5 < self.spacing_days < 31.5

    def _check(self, dates: list[date], outside: Any, missing: Any) -> None:
        if outside.any() and self.source.outside != "hold":
            raise InputError(
                f"{self.source.key}: the run needs {dates[0]} to {dates[-1]}, but {self.origin} covers "
                f"{self.describe_span()}. Change the years or the dates, add files, or set "
                f'{self.source.key}.outside = "hold" to keep the nearest record.'
            )
        if missing.any() and self.source.gaps != "interpolate":
            days = np.flatnonzero(missing)
            raise InputError(
                f"{self.source.key}: the run needs {dates[0]} to {dates[-1]}, but {self.origin}, which covers "
                f"{self.describe_span()}, lacks records for {days.size} days from {dates[days[0]]} to "
                f'{dates[days[-1]]}. Add the files, or set {self.source.key}.gaps = "interpolate" to bridge the gap.'
            )

    def _periods_from_stamps(self, stamp: Stamp) -> Floats:
        def one_period_from(time: float, direction: int) -> float:
            days = self._date(time + 14 * direction).daysinmonth if self._is_monthly else self.spacing_days
            return time + direction * days

        if stamp == "middle":
            return self.times[:, None] + np.array([-0.5, 0.5]) * (31 if self._is_monthly else self.spacing_days)
        return np.sort([[time, one_period_from(time, 1 if stamp == "start" else -1)] for time in self.times], axis=1)

    def _wrapped(self) -> tuple[Floats, Any]:
        """The periods and their records. A repeated year that is whole is joined to itself at both ends."""
        records = np.arange(len(self.periods))
        if not self.source.repeat_yearly:
            return self.periods, records
        year = self._date(self.times[0]).year
        year_days = self._time(year + 1, 1, 1) - self._time(year, 1, 1)
        if not 0 < year_days - np.ptp(self.times) <= _GAP_SPACINGS * self.spacing_days:
            return self.periods, records
        periods = np.vstack([self.periods[-1] - year_days, self.periods, self.periods[0] + year_days])
        return periods, np.concatenate([records[-1:], records, records[:1]])

    def _midnights(self, dates: list[date]) -> Floats:
        """Each date in the file's calendar, and in its year if that is repeated."""
        if not self.source.repeat_yearly:
            return np.array([self._time(day.year, day.month, day.day) for day in dates])
        years = range(self._date(self.times[0]).year, self._date(self.times[-1]).year + 1)
        choices = np.array([[self._time(year, day.month, day.day) for year in years] for day in dates])
        nearest = np.abs(choices - (self.times[0] + self.times[-1]) / 2).argmin(axis=1)
        return choices[np.arange(len(dates)), nearest]

    def _time(self, year: int, month: int, day: int) -> float:
        return days_since_epoch(year, month, day, self.calendar)

    def _date(self, time: float) -> Any:
        return cftime.num2date(time, EPOCH, self.calendar)

    def _day_text(self, time: float) -> str:
        return self._date(time).strftime("%Y-%m-%d")
