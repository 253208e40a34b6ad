"""A study's days of the year, laid out on one year's calendar."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from forcing.errors import InputError
from forcing.grid import Mask
from smoltsim.ocean.study import Study

_MAY = ("05-01", "05-31")


@dataclass(frozen=True, eq=False)
class Season:
    first_day: date
    days: int
    entry_dates: list[date]
    in_cohort: Mask
    """For each entry date."""

    @classmethod
    def of(cls, study: Study, year: int) -> "Season":
        release = study.release
        first_day = _on_or_after(date(year, 1, 1), release.first_day)
        last_entry, last_day = _on_or_after(first_day, release.last_day), _on_or_after(first_day, study.time.end)
        if last_day < last_entry:
            raise InputError(
                f"Fish would enter from {first_day} to {last_entry}, but the run ends on {last_day}. "
                "Change release.first_day, release.last_day or time.end."
            )
        entry_dates = [first_day + timedelta(days=day) for day in range((last_entry - first_day).days + 1)]
        return cls(first_day, (last_day - first_day).days + 1, entry_dates, _cohort(study, entry_dates))

    @property
    def middle_entry_day(self) -> int:
        """Of the cohort, counted from the run's first day."""
        days = np.flatnonzero(self.in_cohort)
        return int(days[days.size // 2])

    @property
    def cohort_dates(self) -> list[date]:
        return [self.entry_dates[index] for index in np.flatnonzero(self.in_cohort)]


def _cohort(study: Study, entry_dates: list[date]) -> Mask:
    given = study.analysis.cohort_first_day, study.analysis.cohort_last_day
    first, last = given[0] or _MAY[0], given[1] or _MAY[1]
    days = [day.strftime("%m-%d") for day in entry_dates]
    in_cohort = np.array([first <= day <= last if first <= last else not last < day < first for day in days])
    if first > last and (None in given or days[0] <= days[-1]):
        raise InputError(
            f"The cohort would enter from {first} to {last}. Set both analysis.cohort_first_day and "
            "analysis.cohort_last_day, with the earlier one first."
        )
    if in_cohort.any():
        return in_cohort
    if given == (None, None):
        return ~in_cohort
    raise InputError(
        f"No fish enters between {first} and {last}, so the cohort is empty. Set analysis.cohort_first_day and "
        f"analysis.cohort_last_day within the release, which is from {days[0]} to {days[-1]}."
    )


def _on_or_after(start: date, month_day: str) -> date:
    month, day = map(int, month_day.split("-"))
    return date(start.year + ((month, day) < (start.month, start.day)), month, day)
