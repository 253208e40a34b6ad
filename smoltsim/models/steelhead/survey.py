"""Links 1 and 2: each site-year's abundance and age classes, and the river's young."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fitting.core.device import Device, Mapper
from fitting.steelhead import depletion
from fitting.steelhead.mixture import FISH_PER_CLASS, Mixture, fit_mixtures
from forcing.grid import Floats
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
class Aged:
    lengths_mm: Floats
    candidates: list[Mixture]
    """Empty if it had too few fish."""
    yoy_most_mm: float | None

    @property
    def best(self) -> Mixture:
        return min(self.candidates, key=lambda each: each.bic)

    @property
    def is_young(self) -> Any:
        means = self.best.means_mm
        return np.arange(means.size) == 0 if self.yoy_most_mm is None else means <= self.yoy_most_mm

    def young(self) -> dict[str, float]:
        best, shares = self.best, self.best.shares * self.is_young
        if not shares.any():
            return {"yoy_share": 0.0}
        mean = np.average(best.means_mm, weights=shares)
        variance = np.average(best.sds_mm**2 + (best.means_mm - mean) ** 2, weights=shares)
        return {"yoy_share": shares.sum(), "yoy_mean_mm": mean, "yoy_sd_mm": np.sqrt(variance)}

    def doubts(self) -> Iterator[str]:
        best, young = self.best, int(self.is_young.sum())
        if not best.converged:
            yield "the mixture had not settled"
        if young and best.shares[:young].sum() * best.fish < FISH_PER_CLASS:
            yield f"the youngest class has under {FISH_PER_CLASS} fish"
        elif 0 < young < best.shares.size:
            pair = slice(young - 1, young + 1)
            if np.diff(best.means_mm[pair])[0] < _OVERLAP_SDS * np.sqrt(np.mean(best.sds_mm[pair] ** 2)):
                yield _SPLIT


def age(samples: list[Floats], wanted: Ages, seed: int, device: Device, mapper: Mapper = map) -> list[Aged]:
    enough = [each for each in samples if each.size >= wanted.least_fish]
    fitted = iter(fit_mixtures(enough, wanted.most_classes, wanted.least_sd_mm, seed, device, mapper))
    return [Aged(each, next(fitted) if each.size >= wanted.least_fish else [], wanted.yoy_most_mm) for each in samples]


def survey(
    fish: pd.DataFrame, study: SteelheadStudy, device: Device, mapper: Mapper
) -> tuple[pd.DataFrame, dict[SiteYear, Aged]]:
    """A row for each site-year, and their ages."""
    groups = dict(list(fish.groupby(SITE_YEAR, observed=True)))
    measured = [
        np.repeat(rows["length_mm"].to_numpy(), rows["fish"] * rows["length_mm"].notna()) for rows in groups.values()
    ]
    ages = dict(zip(groups, age(measured, study.ages, study.seed, device, mapper), strict=True))
    usual_passes = int(fish.groupby(SITE_YEAR, observed=True)["pass"].max().mode().max())
    table = pd.DataFrame(_row(key, rows, ages, study, usual_passes) for key, rows in groups.items())
    table = table.reindex(columns=[*SITE_YEAR, *_COLUMNS]).astype({"age_classes": "Int64"})
    if study.ages.yoy_most_mm is None:
        is_long = table["yoy_mean_mm"] > _UNUSUAL_LENGTH * table["yoy_mean_mm"].median()
        table.loc[is_long, "remarks"] += "; the youngest class is unusually long, and may be older fish"
        seconds = [np.append(each.best.means_mm, np.inf)[1] if each.candidates else np.inf for each in ages.values()]
        is_split = (np.array(seconds) < _USUAL_LENGTH * table["yoy_mean_mm"].median()) & ~table["remarks"].str.contains(
            _SPLIT
        )
        table.loc[is_split, "remarks"] += f"; {_SPLIT}"
    young = table["abundance"] * table["yoy_share"].mask(table["abundance"] == 0, 0.0)
    table = table.assign(site=pd.Categorical(table["site"], fish["site"].cat.categories), yoy=young)
    return table.assign(yoy_per_m=young / table["site_length_m"], remarks=table.pop("remarks").str.lstrip("; ")), ages


_COLUMNS = (
    *("abundance", "abundance_se", "age_classes", "log_likelihood", "yoy_share", "yoy_mean_mm", "yoy_sd_mm"),
    *("catches", "method", "catchability", "measured", "day", "site_length_m", "remarks"),
)


def _row(
    key: SiteYear, rows: pd.DataFrame, ages: dict[SiteYear, Aged], study: SteelheadStudy, usual_passes: int
) -> dict[str, Any]:
    catches = np.bincount(rows["pass"] - 1, rows["fish"], minlength=study.survey.passes or 0).astype(int).tolist()
    recorded, days = int(rows["pass"].max()), rows["day"].dropna().sort_values()
    remarks = [f"{len(catches)} of the usual {usual_passes} passes have rows"] * (len(catches) < usual_passes)
    if len(catches) == 1 and catches[0] <= _FEW_FISH and usual_passes > 1:
        catches, remarks = [*catches, 0], ["a second pass is taken to have caught nothing"]
    elif recorded < len(catches) and catches[recorded - 1] > _MANY_FISH:
        catches, remarks = (
            catches[:recorded],
            ["a pass with no rows follows a large catch, and is taken not to have been made"],
        )
    found, own = depletion.estimate(catches), ages[key]
    if len(days) and (days.iloc[-1] - days.iloc[0]).days > _LONGEST_VISIT_DAYS:
        remarks.append(
            f"its dates span over {_LONGEST_VISIT_DAYS} days, so visits may be pooled: choose one with survey.where"
        )
    if own.candidates:
        aged = {"age_classes": own.best.shares.size, "log_likelihood": own.best.log_likelihood, **own.young()}
        remarks += own.doubts()
    else:
        others = [each for (year, _), each in ages.items() if year == key[0] and each.candidates]
        aged = _by_others(own.lengths_mm, others)
        how = "aged by the year's other sites" if aged else "not aged"
        remarks += [f"only {own.lengths_mm.size} fish measured, so {how}"] * bool(sum(catches))
    if (lengths := rows["site_length_m"].dropna()).nunique() > 1:
        remarks.append("the site has several lengths, whose median is used")
    return (
        dict(zip(SITE_YEAR, key, strict=True))
        | aged
        | {
            "abundance": found.abundance,
            "abundance_se": found.se,
            "catches": " ".join(map(str, catches)),
            "method": found.method,
            "catchability": found.catchability,
            "measured": own.lengths_mm.size,
            "day": days.iloc[len(days) // 2] if len(days) else pd.Timestamp(f"{key[0]}-{study.survey.day}"),
            "site_length_m": lengths.median(),
            "remarks": "; ".join(filter(None, [found.remark, *remarks])),
        }
    )


def _by_others(lengths_mm: Floats, others: list[Aged]) -> dict[str, float]:
    if not others:
        return {}
    if not lengths_mm.size:
        return {"yoy_share": float(np.median([each.young()["yoy_share"] for each in others]))}
    is_young = np.median([each.best.memberships(lengths_mm) @ each.is_young for each in others], axis=0)
    mean = {"yoy_mean_mm": float(np.average(lengths_mm, weights=is_young))} if is_young.sum() >= 0.5 else {}
    return {"yoy_share": float(is_young.mean())} | mean


def classes(ages: dict[SiteYear, Aged]) -> pd.DataFrame:
    """Every class of every mixture that was tried."""
    rows = [
        (*key, each.shares.size, each is aged.best, each.log_likelihood, each.bic, number + 1, *own)
        for key, aged in ages.items()
        for each in aged.candidates
        for number, own in enumerate(zip(each.shares, each.means_mm, each.sds_mm, strict=True))
    ]
    return pd.DataFrame(
        rows,
        columns=[*SITE_YEAR, "age_classes", "chosen", "log_likelihood", "bic", "class", "share", "mean_mm", "sd_mm"],
    )


def river(table: pd.DataFrame, channel_length_m: float | None) -> pd.DataFrame:
    """By year. The total's error is that of a mean of the sites."""
    years = table.groupby("year")
    found = pd.DataFrame(
        {"sites": years.size(), "yoy_mean_mm": years["yoy_mean_mm"].mean(), "yoy_per_m": years["yoy_per_m"].mean()}
    )
    scale = channel_length_m or np.nan
    return found.assign(yoy=scale * found["yoy_per_m"], yoy_se=scale * years["yoy_per_m"].sem())
