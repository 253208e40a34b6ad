"""When a field's records apply, and the weights that turn them into days."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, Literal

import cftime
import numpy as np
from scipy.sparse import csc_array

from forcing.errors import InputError
from forcing.grid import Floats

EPOCH = "days since 1970-01-01"
SECOND_IN_DAYS = 1 / 86_400

# Records farther apart than this many usual spacings have one missing between them.
_GAP_SPACINGS = 1.5

Stamp = Literal["start", "middle", "end"]


@dataclass(frozen=True)
class TimeRules:
    """What the study says of a field's records."""

    stamp: Stamp | None = None
    repeat_yearly: bool = False
    hold_outside: bool = False
    bridge_gaps: bool = False


@dataclass(frozen=True, eq=False)
class Timeline:
    """Times are days since 1970 in the file's own calendar. A record applies at the middle of its period."""

    key: str
    """The setting that the field came from, for messages."""
    origin: str
    calendar: str
    periods: Floats
    """(record, 2), in order. The start and the end are equal for a snapshot."""
    rules: TimeRules

    @classmethod
    def build(cls, key: str, origin: str, calendar: str, periods: Floats, rules: TimeRules) -> "Timeline":
        timeline = cls(key, origin, calendar, periods, rules)
        if rules.stamp and timeline._only_snapshots:
            timeline = replace(timeline, periods=timeline._periods_from_stamps(rules.stamp))
        if rules.repeat_yearly and np.ptp(timeline.times) >= 366:
            raise InputError(
                f"{key}: repeat_yearly needs records from one year, and {origin} covers {timeline.describe_span()}. "
                "Remove repeat_yearly, or give one year's files."
            )
        return timeline

    @property
    def times(self) -> Floats:
        return self.periods.mean(axis=1)

    @property
    def spacing_days(self) -> float:
        """The lower median, so that one hole among three records is still seen."""
        return float(np.quantile(np.diff(self.times), 0.5, method="lower")) if len(self.periods) > 1 else 1.0

    @property
    def may_slip_half_a_month(self) -> bool:
        """Monthly records stamped on the 1st are most often means of the month that follows."""
        unexplained = self._is_monthly and self._only_snapshots and not self.rules.stamp
        return unexplained and all(self._date(time).day == 1 for time in self.times)

    def weights(self, first_day: date, days: int) -> csc_array:
        """(day, record): the mean of a day's records if they come at least daily, or else linear to its noon."""
        dates = [first_day + timedelta(days=day) for day in range(days)]
        periods, records = self._wrapped()
        times = periods.mean(axis=1)
        midnight = self._midnights(dates)
        noon = midnight + 0.5

        first, last = (np.searchsorted(times, edge - SECOND_IN_DAYS) for edge in (midnight, midnight + 1))
        own = np.where(self.spacing_days < 1.01, last - first, 0)
        before = np.clip(np.searchsorted(times, noon, side="right") - 1, 0, len(times) - 1)
        after = np.clip(np.searchsorted(times, noon, side="left"), 0, len(times) - 1)
        apart = times[after] - times[before]

        # A record speaks for the whole day that it is stamped on, and for its period.
        within = own > 0
        for near in (before, after):
            within |= (np.floor(times[near]) == midnight) | (periods[near, 0] <= noon) & (noon <= periods[near, 1])
        self._check(dates, ~within & (apart == 0), ~within & (apart > _GAP_SPACINGS * self.spacing_days))

        entries = [(day, index, 1 / own[day]) for day in np.flatnonzero(own) for index in range(first[day], last[day])]
        for day in np.flatnonzero(own == 0):
            later = (noon[day] - times[before[day]]) / apart[day] if apart[day] else 0.0
            entries += [(day, before[day], 1 - later), (day, after[day], later)]
        day_of, index_of, weight = zip(*(entry for entry in entries if entry[2] > 0), strict=True)
        return csc_array((weight, (day_of, records[list(index_of)])), shape=(days, len(self.periods)), dtype="f4")

    def describe_record(self, record: int) -> str:
        return self._day_text(self.times[record])

    def describe_span(self) -> str:
        end = max(self.periods[-1, 1] - SECOND_IN_DAYS, self.times[-1])
        return f"{self._day_text(self.periods[0, 0])} to {self._day_text(end)}"

    @property
    def _only_snapshots(self) -> bool:
        return bool((self.periods[:, 0] == self.periods[:, 1]).all())

    @property
    def _is_monthly(self) -> bool:
        return 27.5 < self.spacing_days < 31.5

    def _check(self, dates: list[date], outside: Any, missing: Any) -> None:
        if outside.any() and not self.rules.hold_outside:
            raise InputError(
                f"{self.key}: the run needs {dates[0]} to {dates[-1]}, but {self.origin} covers "
                f"{self.describe_span()}. Change the years or the dates, add files, or set "
                f'{self.key}.outside = "hold" to keep the nearest record.'
            )
        if missing.any() and not self.rules.bridge_gaps:
            days = np.flatnonzero(missing)
            raise InputError(
                f"{self.key}: the run needs {dates[0]} to {dates[-1]}, but {self.origin}, which covers "
                f"{self.describe_span()}, lacks records for {days.size} days from {dates[days[0]]} to "
                f'{dates[days[-1]]}. Add the files, or set {self.key}.gaps = "interpolate" to bridge the gap.'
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
        if not self.rules.repeat_yearly:
            return self.periods, records
        year = self._date(self.times[0]).year
        year_days = self._time(year + 1, 1, 1) - self._time(year, 1, 1)
        if not 0 < year_days - np.ptp(self.times) <= _GAP_SPACINGS * self.spacing_days:
            return self.periods, records
        periods = np.vstack([self.periods[-1] - year_days, self.periods, self.periods[0] + year_days])
        return periods, np.concatenate([records[-1:], records, records[:1]])

    def _midnights(self, dates: list[date]) -> Floats:
        """Each date in the file's calendar, and in its year if that is repeated."""
        if not self.rules.repeat_yearly:
            return np.array([self._time(day.year, day.month, day.day) for day in dates])
        years = range(self._date(self.times[0]).year, self._date(self.times[-1]).year + 1)
        choices = np.array([[self._time(year, day.month, day.day) for year in years] for day in dates])
        nearest = np.abs(choices - (self.times[0] + self.times[-1]) / 2).argmin(axis=1)
        return choices[np.arange(len(dates)), nearest]

    def _time(self, year: int, month: int, day: int) -> float:
        """A day that the calendar lacks, such as 29 February, takes the last of its month."""
        first = cftime.datetime(year, month, 1, calendar=self.calendar)
        epoch = cftime.datetime(1970, 1, 1, calendar=self.calendar)
        return float(first.toordinal() - epoch.toordinal() + min(day, first.daysinmonth) - 1)

    def _date(self, time: float) -> Any:
        return cftime.num2date(time, EPOCH, self.calendar)

    def _day_text(self, time: float) -> str:
        return self._date(time).strftime("%Y-%m-%d")
