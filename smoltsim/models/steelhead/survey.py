"""The survey gives each site-year's abundance and age classes here, and the whole river's young of the year."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fitting.core.device import Device, Mapper
from fitting.steelhead import depletion
from fitting.steelhead.mixture import FISH_PER_CLASS, Mixture, fit_mixtures
from forcing.grid import Floats, Mask
from smoltsim.models.steelhead.fish import SITE_YEAR
from smoltsim.models.steelhead.settings import Ages, SteelheadStudy

SiteYear = tuple[int, str]

# A lone pass with no more fish than this is taken to have been followed by an empty one.
_FEW_FISH = 5
# After a catch of more than this, an empty pass is too unlikely to be assumed.
_MANY_FISH = 20
_OVERLAP_SDS, _UNUSUAL_LENGTH, _USUAL_LENGTH, _LONGEST_VISIT_DAYS = 2.0, 1.6, 1.25, 14
_SPLIT = "the youngest class is close to the next, and may be only part of the young"


@dataclass(frozen=True, eq=False)
class AgeComposition:
    """Holds one site-year's measured lengths and the mixtures that were fitted to them."""

    lengths_mm: Floats
    candidates: list[Mixture]
    """The best mixture of each size. There are none if too few fish were measured."""
    yoy_most_mm: float | None

    @property
    def best(self) -> Mixture:
        """This is the mixture with the least BIC, as the paper chooses it."""
        return min(self.candidates, key=lambda mixture: mixture.bic)

    @property
    def is_young(self) -> Mask:
        """This marks the classes that are young of the year: the smallest, or all up to `yoy_most_mm`."""
        means = self.best.means_mm
        return np.arange(means.size) == 0 if self.yoy_most_mm is None else means <= self.yoy_most_mm

    def young(self) -> dict[str, float]:
        """Pool the classes of the young into their share of the fish, their mean length and its sd."""
        best, shares = self.best, np.where(self.is_young, self.best.shares, 0.0)
        if not shares.any():
            return {"yoy_share": 0.0}
        mean = np.average(best.means_mm, weights=shares)
        variance = np.average(best.sds_mm**2 + (best.means_mm - mean) ** 2, weights=shares)
        return {"yoy_share": shares.sum(), "yoy_mean_mm": mean, "yoy_sd_mm": np.sqrt(variance)}

    def remarks(self) -> Iterator[str]:
        """Say why the young may have been told apart wrongly."""
        best, young = self.best, int(self.is_young.sum())
        if not best.converged:
            yield "the mixture had not settled"
        if young and best.shares[:young].sum() * best.fish < FISH_PER_CLASS:
            yield f"the youngest class has under {FISH_PER_CLASS} fish"
        elif 0 < young < best.shares.size:
            pair = slice(young - 1, young + 1)
            if np.diff(best.means_mm[pair])[0] < _OVERLAP_SDS * np.sqrt(np.mean(best.sds_mm[pair] ** 2)):
                yield _SPLIT


def age(samples: list[Floats], settings: Ages, seed: int, device: Device, mapper: Mapper = map) -> list[AgeComposition]:
    """Fit mixtures to each sample of lengths that has enough fish."""
    enough = [sample for sample in samples if sample.size >= settings.least_fish]
    fitted = iter(fit_mixtures(enough, settings.most_classes, settings.least_sd_mm, seed, device, mapper))
    return [
        AgeComposition(sample, next(fitted) if sample.size >= settings.least_fish else [], settings.yoy_most_mm)
        for sample in samples
    ]


def survey(
    fish: pd.DataFrame, study: SteelheadStudy, device: Device, mapper: Mapper
) -> tuple[pd.DataFrame, dict[SiteYear, AgeComposition]]:
    """Give a row for each site-year, as in `survey.csv`, and each one's age classes."""
    groups = dict(list(fish.groupby(SITE_YEAR, observed=True)))
    with_lengths = (rows.dropna(subset="length_mm") for rows in groups.values())
    measured = [np.repeat(rows["length_mm"].to_numpy(), rows["fish"]) for rows in with_lengths]
    ages = dict(zip(groups, age(measured, study.ages, study.seed, device, mapper), strict=True))
    usual_passes = int(fish.groupby(SITE_YEAR, observed=True)["pass"].max().mode().max())
    table = pd.DataFrame(_row(key, rows, ages, study, usual_passes) for key, rows in groups.items())
    table = table.reindex(columns=[*SITE_YEAR, *_COLUMNS]).astype({"age_classes": "Int64"})
    if study.ages.yoy_most_mm is None:
        is_long = table["yoy_mean_mm"] > _UNUSUAL_LENGTH * table["yoy_mean_mm"].median()
        table.loc[is_long, "remarks"] += "; the youngest class is unusually long, and may be older fish"
        second_mm = [np.append(aged.best.means_mm, np.inf)[1] if aged.candidates else np.inf for aged in ages.values()]
        is_split = np.array(second_mm) < _USUAL_LENGTH * table["yoy_mean_mm"].median()
        table.loc[is_split & ~table["remarks"].str.contains(_SPLIT), "remarks"] += f"; {_SPLIT}"
    young = table["abundance"] * table["yoy_share"].mask(table["abundance"] == 0, 0.0)
    table = table.assign(site=pd.Categorical(table["site"], fish["site"].cat.categories), yoy=young)
    return table.assign(yoy_per_m=young / table["site_length_m"], remarks=table.pop("remarks").str.lstrip("; ")), ages


_COLUMNS = (
    *("abundance", "abundance_se", "age_classes", "log_likelihood", "yoy_share", "yoy_mean_mm", "yoy_sd_mm"),
    *("catches", "method", "catchability", "measured", "day", "site_length_m", "remarks"),
)


def _catches(rows: pd.DataFrame, passes: int | None, usual_passes: int) -> tuple[list[int], str]:
    """Count each pass's catch, with a remark if a pass has no rows: it may have been empty, or not made."""
    catches = np.bincount(rows["pass"] - 1, rows["fish"], minlength=passes or 0).astype(int).tolist()
    recorded = int(rows["pass"].max())
    if len(catches) == 1 and catches[0] <= _FEW_FISH and usual_passes > 1:
        return [*catches, 0], "a second pass is taken to have caught nothing"
    if recorded < len(catches) and catches[recorded - 1] > _MANY_FISH:
        return catches[:recorded], "a pass with no rows follows a large catch, and is taken not to have been made"
    if len(catches) < usual_passes:
        return catches, f"{len(catches)} of the usual {usual_passes} passes have rows"
    return catches, ""


def _row(
    key: SiteYear, rows: pd.DataFrame, ages: dict[SiteYear, AgeComposition], study: SteelheadStudy, usual_passes: int
) -> dict[str, object]:
    """Work out one site-year's row of `survey.csv`, with a remark for each thing that is awkward in it."""
    catches, on_passes = _catches(rows, study.survey.passes, usual_passes)
    estimate, sample, days = depletion.estimate(catches), ages[key], rows["day"].dropna().sort_values()
    remarks = [estimate.remark, on_passes]
    if len(days) and (days.iloc[-1] - days.iloc[0]).days > _LONGEST_VISIT_DAYS:
        remarks.append(
            f"its dates span over {_LONGEST_VISIT_DAYS} days, so visits may be pooled: choose one with survey.where"
        )
    if sample.candidates:
        aged = {"age_classes": sample.best.shares.size, "log_likelihood": sample.best.log_likelihood, **sample.young()}
        remarks += sample.remarks()
    else:
        others = [other for (year, _), other in ages.items() if year == key[0] and other.candidates]
        aged = _age_by_other_sites(sample.lengths_mm, others)
        if sum(catches):
            how = "aged by the year's other sites" if aged else "not aged"
            remarks.append(f"only {sample.lengths_mm.size} fish measured, so {how}")
    if (lengths := rows["site_length_m"].dropna()).nunique() > 1:
        remarks.append("the site has several lengths, whose median is used")
    return {
        **dict(zip(SITE_YEAR, key, strict=True)),
        **aged,
        "abundance": estimate.abundance,
        "abundance_se": estimate.se,
        "catches": " ".join(map(str, catches)),
        "method": estimate.method,
        "catchability": estimate.catchability,
        "measured": sample.lengths_mm.size,
        "day": days.iloc[len(days) // 2] if len(days) else pd.Timestamp(f"{key[0]}-{study.survey.day}"),
        "site_length_m": lengths.median(),
        "remarks": "; ".join(filter(None, remarks)),
    }


def _age_by_other_sites(lengths_mm: Floats, others: list[AgeComposition]) -> dict[str, float]:
    """Age a small sample by the median of what that year's other mixtures say of each fish."""
    if not others:
        return {}
    if not lengths_mm.size:
        return {"yoy_share": float(np.median([other.young()["yoy_share"] for other in others]))}
    is_young = np.median([other.best.memberships(lengths_mm) @ other.is_young for other in others], axis=0)
    mean = {"yoy_mean_mm": float(np.average(lengths_mm, weights=is_young))} if is_young.sum() >= 0.5 else {}
    return {"yoy_share": float(is_young.mean())} | mean


def classes(ages: dict[SiteYear, AgeComposition]) -> pd.DataFrame:
    """Tabulate every class of every mixture that was tried."""
    rows = [
        (*key, mixture.shares.size, mixture is aged.best, mixture.log_likelihood, mixture.bic, number + 1, *age_class)
        for key, aged in ages.items()
        for mixture in aged.candidates
        for number, age_class in enumerate(zip(mixture.shares, mixture.means_mm, mixture.sds_mm, strict=True))
    ]
    columns = [*SITE_YEAR, "age_classes", "chosen", "log_likelihood", "bic", "class", "share", "mean_mm", "sd_mm"]
    return pd.DataFrame(rows, columns=columns)


def river(table: pd.DataFrame, channel_length_m: float | None) -> pd.DataFrame:
    """Scale each year's sites up to the river. The total's error is that of a mean of the sites.

    Lopez Arriaza et al. (2017), "Estimating ages, sizes and abundance of juveniles in October", not numbered:

        J = the mean over the sites of (young of the year / metres fished) * the channel's length
    """
    years = table.groupby("year")
    means = pd.DataFrame(
        {"sites": years.size(), "yoy_mean_mm": years["yoy_mean_mm"].mean(), "yoy_per_m": years["yoy_per_m"].mean()}
    )
    scale = channel_length_m or np.nan
    return means.assign(yoy=scale * means["yoy_per_m"], yoy_se=scale * years["yoy_per_m"].sem())
