"""Links 3 and 4: each site-year's growth to spring, and the share of its young that should return."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fitting.core.device import Device
from fitting.steelhead.cohorts import SHARES, Cohorts, Grower
from fitting.steelhead.growth import Bioenergetics, Site
from fitting.steelhead.mixture import FISH_PER_CLASS
from fitting.steelhead.smolts import Smolts
from forcing.grid import Floats
from forcing.tables.rivers import gap_days
from forcing.tables.series import describe_filled_days
from smoltsim.models.steelhead.fish import SITE_YEAR
from smoltsim.models.steelhead.settings import Smolting, SteelheadStudy, StreamTemperatureSettings
from smoltsim.models.steelhead.survey import Aged, SiteYear

USABLE = ("fitted", "beta is at a bound")
_LEAST_DAYS = 30


def smolts_of(wanted: Smolting) -> Smolts:
    return Smolts(**wanted.model_dump(exclude={"one_year_share"}))


def grower_of(study: SteelheadStudy, device: Device) -> Grower:
    return Grower(
        Bioenergetics(**dict(study.energetics)), study.growth.emergence_mm, study.growth.emergence_sd_mm, device
    )


class Projection:
    def __init__(
        self,
        study: SteelheadStudy,
        surveyed: pd.DataFrame,
        ages: dict[SiteYear, Aged],
        temperatures: dict[str, pd.Series],
        device: Device,
    ) -> None:
        self._study, self._grower, self._smolts = study, grower_of(study, device), smolts_of(study.smolting)
        self.table = surveyed[SITE_YEAR].assign(status="", filled_days=0)
        cohorts, gaps = {}, []
        for index, row in surveyed.iterrows():
            found = self._cohort(row, ages[row["year"], row["site"]], temperatures.get(row["site"]))
            if isinstance(found, str):
                self.table.loc[index, "status"] = found
            else:
                cohorts[index], filled = found
                self.table.loc[index, "filled_days"] = len(filled)
                gaps.append(filled)
        self.notes = list(_describe_gaps(gaps, study.temperature))
        self._cohorts, self._rows = stacked(list(cohorts.values())) if cohorts else None, list(cohorts)
        if self._cohorts:
            fitted = self._grower.fit(self._cohorts).set_axis(self._rows)
            self.table.loc[self._rows, "status"] = fitted.pop("status")
            # Food is in proportion to the competitors, and so shares the doubt in their number.
            in_number = (surveyed["abundance_se"] / surveyed["abundance"])[self._rows] * fitted["eta_H"]
            fitted["eta_H_se"] = np.hypot(fitted["eta_H_se"], in_number)
            self.table = self.table.join(fitted.where(self.table["status"].isin(USABLE), axis=0))
            self.table = self.table.join(self.in_spring())

    @property
    def is_empty(self) -> bool:
        return not self.table["status"].isin(USABLE).any()

    def in_spring(self, warming_c: float = 0.0, food_factor: float = 1.0, extra_mm: float = 0.0) -> pd.DataFrame:
        """For the site-years that were fitted."""
        assert self._cohorts is not None
        beta, food = self.table.loc[self._rows, ["beta_per_mm", "eta_H"]].to_numpy().T
        lengths = self._grower.in_spring(self._cohorts, beta, food, warming_c, food_factor) + extra_mm
        return in_spring(lengths, self._smolts).set_axis(self._rows)[np.isfinite(beta)]

    def _cohort(self, row: pd.Series, aged: Aged, known: pd.Series | None) -> tuple[Cohorts, pd.Series] | str:
        """With the days that were filled in, as `_daily` gives them; or why there is none."""
        growth, year = self._study.growth, row["year"]
        if not aged.candidates or not row["yoy_share"] * row["measured"] >= FISH_PER_CLASS:
            return "too few young were measured"
        if not row["abundance"] > 0:
            return "no abundance"
        if known is None:
            return "no temperatures for the site"
        first, surveyed, last = (
            pd.Period(day, "D").ordinal
            for day in (f"{year}-{growth.emergence_day}", row["day"], f"{year + 1}-{growth.spring_day}")
        )
        if surveyed - first < _LEAST_DAYS:
            return f"surveyed under {_LEAST_DAYS} days after emergence"
        daily, filled = _daily(known, np.arange(first, last), self._study.temperature)
        if np.isnan(daily).any():
            return f"no temperature for {np.datetime64(first + int(np.isnan(daily).argmax()), 'D')}, in a long gap"
        best, older = aged.best, np.zeros((3, self._study.ages.most_classes))
        is_rival = ~aged.is_young * growth.older_fish_compete
        older[:, : is_rival.size] = (
            row["abundance"] * best.shares * is_rival,
            best.means_mm - row["yoy_mean_mm"],
            best.sds_mm,
        )
        about = row["yoy_mean_mm"], row["yoy_sd_mm"], row["yoy_share"] * row["measured"]
        return Cohorts(Site(row["yoy"] * SHARES, *older), *about, *np.split(daily, [surveyed - first])), filled


def in_spring(lengths_mm: Floats, smolts: Smolts) -> pd.DataFrame:
    mean = lengths_mm @ SHARES
    columns = {
        "spring_mean_mm": mean,
        "spring_sd_mm": np.sqrt((lengths_mm - mean[:, None]) ** 2 @ SHARES),
        "smolting": smolts.smolting(lengths_mm) @ SHARES,
        "returning": smolts.returning(lengths_mm) @ SHARES,
    }
    return pd.DataFrame(columns)


def stacked(cohorts: list[Cohorts]) -> Cohorts:
    def padded(rows: Any) -> Floats:
        longest = max(max(map(len, rows)), 1)
        return np.array([np.append(row, np.full(longest - len(row), np.nan)) for row in rows])

    sites, means, sds, measured, summers, winters = zip(*cohorts, strict=True)
    site = Site(*(np.array(each, float) for each in zip(*sites, strict=True)))
    return Cohorts(
        site, np.array(means, float), np.array(sds, float), np.array(measured, float), padded(summers), padded(winters)
    )


def _daily(known: pd.Series, days: Any, wanted: StreamTemperatureSettings) -> tuple[Floats, pd.Series]:
    """Each day's temperature; and for each day that was filled in, the length of its gap in days."""
    gaps, daily = gap_days(known, days), np.interp(days, known.index.asi8, known.to_numpy())
    usual = np.full(days.size, np.nan)
    if wanted.longer_gaps == "mean" and (gaps > wanted.longest_gap_days).any():
        by_day = known.groupby(np.minimum(known.index.day_of_year, 365)).mean()
        usual = by_day.reindex(np.minimum(pd.PeriodIndex.from_ordinals(days, freq="D").day_of_year, 365)).to_numpy()
    return np.where(gaps > wanted.longest_gap_days, usual, daily), pd.Series(gaps, days)[gaps > 0]


def _describe_gaps(gaps: list[pd.Series], wanted: StreamTemperatureSettings) -> Iterator[str]:
    """A day that several sites lack is counted once."""
    every = pd.concat(gaps) if gaps else pd.Series(dtype=float)
    is_short = every <= wanted.longest_gap_days
    for filled, how in (
        (every[is_short], f"interpolated, as temperature.longest_gap_days = {wanted.longest_gap_days} allows"),
        (every[~is_short], 'given the mean of that day in other years, as temperature.longer_gaps = "mean" allows'),
    ):
        if len(filled):
            yield describe_filled_days(
                "temperature", pd.PeriodIndex.from_ordinals(filled.index.unique(), freq="D"), how
            )
