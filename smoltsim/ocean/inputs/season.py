"""A study's releases, laid out on one year's calendar."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from forcing.errors import InputError
from forcing.grid import Mask
from smoltsim.ocean.settings.study import OceanStudy

_MAY = ("05-01", "05-31")


@dataclass(frozen=True, eq=False)
class Season:
    """A season is one year's run: its first day, its length, and the batches of fish that enter in it."""

    first_day: date
    days: int
    batches: pd.DataFrame
    """They have a row each, in the order of entry: the release's own columns, with `entry_day` and `in_cohort`.

    A batch's random draws go by `day_of_year` and `rank`, which no delay alters.
    """

    @classmethod
    def from_rows(cls, study: OceanStudy, year: int, rows: pd.DataFrame, is_daily: bool) -> "Season":
        """Lay out one year's releases. `rows` have each one's `date` before any delay, in order."""
        first_day, last_day = run_span(study, year)
        delay = timedelta(days=study.release.delay_days)
        if (last_entry := rows["date"].iloc[-1] + delay) > last_day:
            raise InputError(
                f"Fish would enter from {rows['date'].iloc[0] + delay} to {last_entry}, but the run ends on "
                f"{last_day}. "
                f"Change {'release.delay_days' if delay else 'release.first_day, release.last_day'} or time.end."
            )
        batches = rows.assign(
            entry_day=[(day - first_day).days for day in rows["date"]],
            day_of_year=[day.timetuple().tm_yday for day in rows["date"]],
            rank=rows.groupby("date").cumcount(),
            in_cohort=_cohort(study, list(rows["date"]), is_daily),
        )
        return cls(first_day + delay, (last_day - first_day - delay).days + 1, batches.reset_index(drop=True))

    @cached_property
    def entry_day(self) -> NDArray[np.int32]:
        return self.batches["entry_day"].to_numpy("i4")

    @cached_property
    def in_cohort(self) -> Mask:
        return self.batches["in_cohort"].to_numpy(bool)

    @property
    def cohort_days(self) -> NDArray[np.int32]:
        """The day of entry of each of the cohort's batches, counted from the run's first."""
        return self.entry_day[self.in_cohort]

    @property
    def middle_entry_day(self) -> int:
        return int(self.cohort_days[self.cohort_days.size // 2])

    @property
    def cohort_dates(self) -> list[date]:
        return [self.first_day + timedelta(days=int(day)) for day in self.cohort_days]


def run_span(study: OceanStudy, year: int) -> tuple[date, date]:
    """Give the run's first and last days, before any delay."""
    first_day = on_or_after(date(year, 1, 1), study.release.first_day)
    return first_day, on_or_after(first_day, study.time.end)


def is_between(month_day: str, first: str, last: str) -> bool:
    """Say whether a day, such as "05-15", is within a span, which may cross the new year."""
    return first <= month_day <= last if first <= last else not last < month_day < first


def on_or_after(start: date, month_day: str) -> date:
    """Give the first date from `start` on that has this month and day."""
    month, day = map(int, month_day.split("-"))
    has_passed = (month, day) < (start.month, start.day)
    return date(start.year + 1 if has_passed else start.year, month, day)


def _cohort(study: OceanStudy, entry_dates: list[date], is_daily: bool) -> Mask:
    """Mark the batches that are analysed. By default they are May's, as in Vasbinder et al. (2024), section 2.5."""
    given = study.analysis.cohort_first_day, study.analysis.cohort_last_day
    first, last = given[0] or _MAY[0], given[1] or _MAY[1]
    days = [day.strftime("%m-%d") for day in entry_dates]
    in_cohort = np.array([is_between(day, first, last) for day in days])
    if first > last and (None in given or (is_daily and days[0] <= days[-1])):
        raise InputError(
            f"The cohort would enter from {first} to {last}. Set both analysis.cohort_first_day and "
            "analysis.cohort_last_day, with the earlier one first."
        )
    if given == (None, None) and not (is_daily and in_cohort.any()):
        return np.ones_like(in_cohort)
    if in_cohort.any():
        return in_cohort
    raise InputError(
        f"No fish enters between {first} and {last} in {entry_dates[0].year}, so the cohort is empty. Set "
        "analysis.cohort_first_day and "
        f"analysis.cohort_last_day within the release, which is from {days[0]} to {days[-1]}."
    )
