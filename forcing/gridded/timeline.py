"""Says when a field's records apply, and gives the weights that turn them into days."""

from calendar import monthrange
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

import cftime
import numpy as np

from forcing.errors import InputError
from forcing.grid import Floats, Mask
from forcing.gridded.source import Source, Stamp
from forcing.gridded.times import EPOCH, days_since_epoch
from forcing.gridded.window import Indices

SECOND_IN_DAYS = 1 / 86_400

# Records farther apart than this many usual spacings have one missing between them.
_GAP_SPACINGS = 1.5

Weights = dict[int, list[tuple[int, float]]]
"""For each record in use, the days that it goes into and its weight in each."""

Run = tuple[date, int]
"""A first day and a number of days."""


class _Match(NamedTuple):
    """Says how some days are made from the records, and which of them no record covers."""

    weights: Weights
    is_outside: Mask
    is_in_gap: Mask


@dataclass(frozen=True, eq=False)
class Timeline:
    """Holds the period of each of a field's records.

    Times are days since 1970 in the file's own calendar. A record applies at the middle of its period.
    """

    source: Source
    origin: str
    calendar: str
    periods: Floats
    """(record, 2), in order. The start and the end are equal for a snapshot."""
    is_climatology: bool = False
    """Whether the file's bounds show each record to be a mean over many years."""
    empty: frozenset[int] = frozenset()
    """The records that hold no value, and so count as missing."""

    @classmethod
    def build(cls, source: Source, origin: str, calendar: str, periods: Floats, is_climatology: bool) -> "Timeline":
        """Make a timeline, with the periods that the study's `stamp` implies, and check `repeat_yearly`."""
        timeline = cls(source, origin, calendar, periods, is_climatology)
        if source.stamp and timeline.only_snapshots:
            timeline = replace(timeline, periods=timeline._periods_from_stamps(source.stamp))
        if source.repeat_yearly and np.ptp(timeline.times) >= 366:
            raise InputError(
                f"{source.key}: repeat_yearly needs records from one year, "
                f"and {origin} covers {timeline.describe_span()}. "
                "Remove repeat_yearly, or give one year's files."
            )
        return timeline

    @property
    def repeats_yearly(self) -> bool:
        return self.source.repeat_yearly or self.is_climatology

    @cached_property
    def times(self) -> Floats:
        return self.periods.mean(axis=1)

    @cached_property
    def spacing_days(self) -> float:
        """Give the usual spacing. It is the lower median, so that one hole among three records is still seen."""
        return float(np.quantile(np.diff(self.times), 0.5, method="lower")) if len(self.periods) > 1 else 1.0

    @property
    def may_slip_half_a_month(self) -> bool:
        """Monthly records stamped on the 1st are most often means of the month that follows."""
        unexplained = self._is_monthly and self.only_snapshots and not self.source.stamp
        return unexplained and all(self._date(time).day == 1 for time in self.times)

    def weights(self, first_day: date, days: int) -> Weights:
        """Give each record's weight in each day, and refuse days that the study does not let be held or bridged.

        A day is the mean of its records if they come at least daily, or else linear to its noon.
        """
        dates = [first_day + timedelta(days=day) for day in range(days)]
        match = self._match(dates)
        self._check(dates, match.is_outside, match.is_in_gap)
        return match.weights

    def describe_stand_ins(self, runs: Sequence[Run]) -> list[str]:
        """Say how many of the runs' days lie beyond the records or in gaps between them, a sentence for each kind."""
        if self.source.outside != "hold" and self.source.gaps != "interpolate":
            return []
        dates = sorted({first_day + timedelta(days=day) for first_day, days in runs for day in range(days)})
        match, key, sentences = self._match(dates), self.source.key, []

        def count(chosen: Mask) -> str:
            first, last = (dates[day] for day in np.flatnonzero(chosen)[[0, -1]])
            if first == last:
                return f"1 day of the {len(dates)} in the run ({first})"
            return f"{chosen.sum()} days of the {len(dates)} in the run (the first is {first} and the last {last})"

        if match.is_outside.any():
            sentences.append(
                f"{key}: the nearest record is held for {count(match.is_outside)}, because {self.origin} covers only "
                f"{self.describe_span()}."
            )
        if match.is_in_gap.any():
            sentences.append(
                f"{key}: gaps in {self.origin} are bridged for {count(match.is_in_gap)}, by interpolating between the "
                "records on either side."
            )
        return sentences

    def date_of(self, record: int) -> date:
        """Give a record's day in our calendar. One that we lack, such as 30 February, is the last of its month."""
        own = self._date(self.times[record])
        year = max(own.year, 1)
        return date(year, own.month, min(own.day, monthrange(year, own.month)[1]))

    def describe_record(self, record: int) -> str:
        return self._date(self.times[record]).strftime("%Y-%m-%dT%H:%M").removesuffix("T00:00")

    def describe_spacing(self) -> str:
        if len(self.periods) == 1:
            return "one record"
        hours = 24 * self.spacing_days
        if self._is_monthly:
            return "monthly"
        return f"every {hours:.3g} h" if hours < 23.9 else f"every {hours / 24:.3g} d"

    def count_gaps(self) -> int:
        """Count the places where records are missing, by their spacing or by their bounds."""
        unspanned_days = self.periods[1:, 0] - self.periods[:-1, 1]
        is_far = (np.diff(self.times) > _GAP_SPACINGS * self.spacing_days) & (unspanned_days > SECOND_IN_DAYS)
        return int((is_far | ((unspanned_days > _GAP_SPACINGS) & (not self.only_snapshots))).sum())

    def nearest(self, year: int, month: int | None, day: int | None, hours: float | None) -> tuple[int, float]:
        """Find the record nearest a moment, and the days between them. A year, month or day takes its own first."""
        if self.repeats_yearly:
            years = range(self._date(self.times[0]).year, self._date(self.times[-1]).year + 1)
            return min((self._nearest(own_year, month, day, hours) for own_year in years), key=lambda pair: pair[1])
        return self._nearest(year, month, day, hours)

    def _nearest(self, year: int, month: int | None, day: int | None, hours: float | None) -> tuple[int, float]:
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

    def _match(self, dates: list[date]) -> _Match:
        """Match the dates with the records, and pass over those that are empty."""
        periods, records = self._wrapped()
        midnight = self._midnights(dates)
        whole = self._match_among(periods, records, midnight)
        if not self.empty & whole.weights.keys() and not (self.empty and whole.is_in_gap.any()):
            return whole
        is_kept = ~np.isin(records, list(self.empty))
        kept = self._match_among(periods[is_kept], records[is_kept], midnight)
        # A day whose record is empty lies in a gap, even at either end of the files.
        return _Match(kept.weights, whole.is_outside, (kept.is_in_gap | kept.is_outside) & ~whole.is_outside)

    def _match_among(self, periods: Floats, records: Indices, midnight: Floats) -> _Match:
        """Match the days that start at these midnights with these records."""
        times, noon = periods.mean(axis=1), midnight + 0.5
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

        shares: Weights = {}
        later = np.divide(noon - times[before], apart, out=np.zeros(noon.shape), where=apart != 0)
        by_day = zip(first.tolist(), own.tolist(), before.tolist(), after.tolist(), later.tolist(), strict=True)
        for day, (first_own, count, earlier, following, share) in enumerate(by_day):
            mixed = [(index, 1 / count) for index in range(first_own, first_own + count)]
            for index, weight in mixed or [(earlier, 1 - share), (following, share)]:
                if weight > 0:
                    shares.setdefault(int(records[index]), []).append((day, weight))
        return _Match(shares, ~within & is_beyond, ~within & is_hole & ~is_beyond)

    def _check(self, dates: list[date], outside: Mask, missing: Mask) -> None:
        """Refuse days beyond the records or in gaps, unless the study allows them."""
        if outside.any() and self.source.outside != "hold":
            raise InputError(
                f"{self.source.key}: the run needs {dates[0]} to {dates[-1]}, but {self.origin} covers "
                f"{self.describe_span()}. Change the years or the dates, add files, or set "
                f'{self.source.key}.outside = "hold" to keep the nearest record.'
            )
        if missing.any() and self.source.gaps != "interpolate":
            days = np.flatnonzero(missing)
            empty = " A record with no value at sea, as under cloud, counts as missing." if self.empty else ""
            raise InputError(
                f"{self.source.key}: the run needs {dates[0]} to {dates[-1]}, but {self.origin}, which covers "
                f"{self.describe_span()}, lacks records for {days.size} days from {dates[days[0]]} to "
                f'{dates[days[-1]]}.{empty} Add the files, or set {self.source.key}.gaps = "interpolate" to bridge '
                "the gap."
            )

    def _periods_from_stamps(self, stamp: Stamp) -> Floats:
        """Give each record a month or the usual spacing, with its stamp at the start, middle or end."""

        def one_period_from(time: float, direction: int) -> float:
            days = self._date(time + 14 * direction).daysinmonth if self._is_monthly else self.spacing_days
            return time + direction * days

        if stamp == "middle":
            return self.times[:, None] + np.array([-0.5, 0.5]) * (31 if self._is_monthly else self.spacing_days)
        return np.sort([[time, one_period_from(time, 1 if stamp == "start" else -1)] for time in self.times], axis=1)

    def _wrapped(self) -> tuple[Floats, Indices]:
        """Give the periods and their records. A repeated year that is whole is joined to itself at both ends."""
        records = np.arange(len(self.periods))
        if not self.repeats_yearly:
            return self.periods, records
        year = self._date(self.times[0]).year
        year_days = self._time(year + 1, 1, 1) - self._time(year, 1, 1)
        if not 0 < year_days - np.ptp(self.times) <= _GAP_SPACINGS * self.spacing_days:
            return self.periods, records
        # The join reaches past any empty records at the ends.
        with_values = np.setdiff1d(records, list(self.empty))
        last, first = records[with_values[-1] :], records[: with_values[0] + 1]
        periods = np.vstack([self.periods[last] - year_days, self.periods, self.periods[first] + year_days])
        return periods, np.concatenate([last, records, first])

    def _midnights(self, dates: list[date]) -> Floats:
        """Put each date in the file's calendar, and in its year if that is repeated."""
        if not self.repeats_yearly:
            return np.array([self._time(day.year, day.month, day.day) for day in dates])
        years = range(self._date(self.times[0]).year, self._date(self.times[-1]).year + 1)
        choices = np.array([[self._time(year, day.month, day.day) for year in years] for day in dates])
        nearest = np.abs(choices - (self.times[0] + self.times[-1]) / 2).argmin(axis=1)
        return choices[np.arange(len(dates)), nearest]

    def _time(self, year: int, month: int, day: int) -> float:
        return days_since_epoch(year, month, day, self.calendar)

    def _date(self, time: float) -> cftime.datetime:
        return cftime.num2date(time, EPOCH, self.calendar)

    def _day_text(self, time: float) -> str:
        return self._date(time).strftime("%Y-%m-%d")
