"""Each site-year's young are grown to spring here, which gives the share of them that should return."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fitting.core.device import Device
from fitting.steelhead.cohorts import SHARES, Cohorts, GrowthFitter
from fitting.steelhead.growth import Bioenergetics, Site
from fitting.steelhead.mixture import FISH_PER_CLASS
from fitting.steelhead.smolts import SmoltCurves
from forcing.grid import Floats
from forcing.tables.rivers import gap_days
from forcing.tables.series import describe_filled_days
from smoltsim.models.steelhead.fish import SITE_YEAR
from smoltsim.models.steelhead.settings import Smolting, SteelheadStudy, StreamTemperatureSettings
from smoltsim.models.steelhead.survey import AgeComposition, SiteYear

USABLE = ("fitted", "beta is at a bound")
_LEAST_DAYS = 30


def smolt_curves(settings: Smolting) -> SmoltCurves:
    """Make the curves of smolting and marine survival that a study's [smolting] describes."""
    return SmoltCurves(**settings.model_dump(exclude={"one_year_share"}))


def growth_fitter(study: SteelheadStudy, device: Device) -> GrowthFitter:
    fish = Bioenergetics(**dict(study.energetics))
    return GrowthFitter(fish, study.growth.emergence_mm, study.growth.emergence_sd_mm, device)


class Projection:
    """Fits growth to every site-year that has the data for it, and projects its young to spring.

    Attributes:
        table: A row for each site-year, as in `growth.csv`. Its `status` says why one has no growth.
        notes: Which days' temperatures were filled in.
    """

    def __init__(
        self,
        study: SteelheadStudy,
        surveyed: pd.DataFrame,
        ages: dict[SiteYear, AgeComposition],
        temperatures: dict[str, pd.Series],
        device: Device,
    ) -> None:
        self._study, self._fitter, self._smolts = study, growth_fitter(study, device), smolt_curves(study.smolting)
        self.table = surveyed[SITE_YEAR].assign(status="", filled_days=0)
        cohorts, gaps = {}, []
        for index, row in surveyed.iterrows():
            cohort_or_reason = self._cohort(row, ages[row["year"], row["site"]], temperatures.get(row["site"]))
            if isinstance(cohort_or_reason, str):
                self.table.loc[index, "status"] = cohort_or_reason
            else:
                cohorts[index], filled = cohort_or_reason
                self.table.loc[index, "filled_days"] = len(filled)
                gaps.append(filled)
        self.notes = list(_describe_gaps(gaps, study.temperature))
        self._cohorts, self._rows = stack_cohorts(list(cohorts.values())) if cohorts else None, list(cohorts)
        if self._cohorts:
            fitted = self._fitter.fit(self._cohorts).set_axis(self._rows)
            self.table.loc[self._rows, "status"] = fitted.pop("status")
            # Food is in proportion to the competitors, and so shares the error in their number.
            from_abundance = (surveyed["abundance_se"] / surveyed["abundance"])[self._rows] * fitted["eta_H"]
            fitted["eta_H_se"] = np.hypot(fitted["eta_H_se"], from_abundance)
            self.table = self.table.join(fitted.where(self.table["status"].isin(USABLE), axis=0))
            self.table = self.table.join(self.in_spring())

    @property
    def is_empty(self) -> bool:
        """This is true if no site-year's growth could be fitted."""
        return not self.table["status"].isin(USABLE).any()

    def in_spring(self, warming_c: float = 0.0, food_factor: float = 1.0, extra_mm: float = 0.0) -> pd.DataFrame:
        """Summarise the spring of each site-year that was fitted, with a what-if's changes."""
        assert self._cohorts is not None
        beta, food = self.table.loc[self._rows, ["beta_per_mm", "eta_H"]].to_numpy().T
        lengths = self._fitter.in_spring(self._cohorts, beta, food, warming_c, food_factor) + extra_mm
        return summarise_spring(lengths, self._smolts).set_axis(self._rows)[np.isfinite(beta)]

    def _cohort(
        self, row: pd.Series, aged: AgeComposition, record_c: pd.Series | None
    ) -> tuple[Cohorts, pd.Series] | str:
        """Gather one site-year's data, with the days that `_daily` filled in; or say why it cannot be fitted."""
        growth, year = self._study.growth, row["year"]
        if not aged.candidates or not row["yoy_share"] * row["measured"] >= FISH_PER_CLASS:
            return "too few young were measured"
        if not row["abundance"] > 0:
            return "no abundance"
        if record_c is None:
            return "no temperatures for the site"
        first, surveyed, last = (
            pd.Period(day, "D").ordinal
            for day in (f"{year}-{growth.emergence_day}", row["day"], f"{year + 1}-{growth.spring_day}")
        )
        if surveyed - first < _LEAST_DAYS:
            return f"surveyed under {_LEAST_DAYS} days after emergence"
        daily, filled = _daily(record_c, np.arange(first, last), self._study.temperature)
        if np.isnan(daily).any():
            return f"no temperature for {np.datetime64(first + int(np.isnan(daily).argmax()), 'D')}, in a long gap"
        best, older = aged.best, np.zeros((3, self._study.ages.most_classes))
        competitors = np.where(~aged.is_young & growth.older_fish_compete, row["abundance"] * best.shares, 0.0)
        older[:, : competitors.size] = competitors, best.means_mm - row["yoy_mean_mm"], best.sds_mm
        young_sample = row["yoy_mean_mm"], row["yoy_sd_mm"], row["yoy_share"] * row["measured"]
        return Cohorts(Site(row["yoy"] * SHARES, *older), *young_sample, *np.split(daily, [surveyed - first])), filled


def summarise_spring(lengths_mm: Floats, smolts: SmoltCurves) -> pd.DataFrame:
    """Reduce each cohort's lengths to their mean and sd, and the shares of its fish that should smolt and return."""
    mean = lengths_mm @ SHARES
    columns = {
        "spring_mean_mm": mean,
        "spring_sd_mm": np.sqrt((lengths_mm - mean[:, None]) ** 2 @ SHARES),
        "smolting": smolts.smolting(lengths_mm) @ SHARES,
        "returning": smolts.returning(lengths_mm) @ SHARES,
    }
    return pd.DataFrame(columns)


def stack_cohorts(cohorts: list[Cohorts]) -> Cohorts:
    """Stack single cohorts into rows, and pad their days with NaN to one length."""

    def padded(rows: Sequence[Floats]) -> Floats:
        longest = max(max(map(len, rows)), 1)
        return np.array([np.append(row, np.full(longest - len(row), np.nan)) for row in rows])

    sites, means, sds, measured, summers, winters = zip(*cohorts, strict=True)
    site = Site(*(np.array(field, float) for field in zip(*sites, strict=True)))
    means_mm, sds_mm, counts = np.array([means, sds, measured], float)
    return Cohorts(site, means_mm, sds_mm, counts, padded(summers), padded(winters))


def _daily(
    record_c: pd.Series, days: NDArray[np.int64], settings: StreamTemperatureSettings
) -> tuple[Floats, pd.Series]:
    """Give each day's temperature; and for each day that was filled in, the length of its gap in days."""
    gaps, daily = gap_days(record_c, days.astype(float)), np.interp(days, record_c.index.asi8, record_c.to_numpy())
    climatology = np.full(days.size, np.nan)
    if settings.longer_gaps == "mean" and (gaps > settings.longest_gap_days).any():
        by_day = record_c.groupby(np.minimum(record_c.index.day_of_year, 365)).mean()
        climatology = by_day.reindex(
            np.minimum(pd.PeriodIndex.from_ordinals(days, freq="D").day_of_year, 365)
        ).to_numpy()
    return np.where(gaps > settings.longest_gap_days, climatology, daily), pd.Series(gaps, days)[gaps > 0]


def _describe_gaps(gaps: list[pd.Series], settings: StreamTemperatureSettings) -> Iterator[str]:
    """Say which days were filled in, and how. A day that several sites lack is counted once."""
    gap_lengths = pd.concat(gaps) if gaps else pd.Series(dtype=float)
    is_short = gap_lengths <= settings.longest_gap_days
    for filled, how in (
        (gap_lengths[is_short], f"interpolated, as temperature.longest_gap_days = {settings.longest_gap_days} allows"),
        (
            gap_lengths[~is_short],
            'given the mean of that day in other years, as temperature.longer_gaps = "mean" allows',
        ),
    ):
        if len(filled):
            days = pd.PeriodIndex.from_ordinals(filled.index.unique(), freq="D")
            yield describe_filled_days("temperature", days, how)
