"""The links of the steelhead chain, one at a time. Keyword settings are a study's, without their section."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from fitting.steelhead import regressions
from fitting.steelhead.cohorts import SHARES, Cohorts
from fitting.steelhead.depletion import carle_strub, estimate
from fitting.steelhead.growth import Bioenergetics, Site
from fitting.steelhead.regressions import Regression
from forcing.errors import InputError
from forcing.grid import Floats
from smoltsim.models.steelhead import survey
from smoltsim.models.steelhead.projection import USABLE, grower_of, in_spring, smolts_of, stacked
from smoltsim.models.steelhead.ranking import Ranking, rank, trends
from smoltsim.models.steelhead.settings import Ages, Energetics, Smolting, SteelheadStudy
from smoltsim.runtime.devices import fitting_device
from smoltsim.runtime.workers import Pool
from smoltsim.settings.load import load

_SERIES = ("adults", "translocations", "flow", "wild", "captive", "wild_returning", "captive_returning")


def depletion(catches: Sequence[int], *, always_carle_strub: bool = False) -> pd.Series:
    """`abundance`, `se`, `catchability`, `method` and any `remark`, from each pass's catch in order."""
    counts = _numbers("catches", catches)
    if counts.ndim != 1 or counts.size < 2 or not ((counts >= 0) & (counts % 1 == 0)).all():
        raise InputError(
            f"Give the catches of two passes or more as whole numbers, as in [38, 26, 12], not {catches!r}."
        )
    whole = counts.astype(int).tolist()
    found = estimate(whole)
    return pd.Series(asdict(carle_strub(whole, found.remark) if always_carle_strub and sum(whole) else found))


def age_classes(lengths_mm: Iterable[float], *, seed: int = 0, **settings: Any) -> pd.DataFrame:
    """Every class of the best mixture of each size. `chosen` marks the least BIC. Its first class is the young."""
    lengths, wanted = _numbers("lengths_mm", lengths_mm).ravel(), load(Ages, settings, {})
    if (lengths := lengths[~np.isnan(lengths)]).size < wanted.least_fish or not (
        (lengths > 0) & (lengths < np.inf)
    ).all():
        raise InputError(
            f"A mixture needs at least {wanted.least_fish} lengths, all above zero. There are {lengths.size}."
        )
    (aged,) = survey.age([lengths], wanted, seed, fitting_device("cpu", small_matrices=True))
    return survey.classes({(0, ""): aged}).drop(columns=["year", "site"])


def temperature_factor(temperature_c: Any, **settings: float) -> Any:
    """The share of its greatest ration that a fish can eat, by Thornton and Lessem (1978)."""
    return Bioenergetics(**dict(load(Energetics, settings, {}))).temperature_factor(
        _numbers("temperature_c", temperature_c)
    )


def fit_growth(
    mean_mm: float,
    sd_mm: float,
    young: float,
    summer_c: Iterable[float],
    winter_c: Iterable[float] = (),
    *,
    older: Sequence[tuple[float, float, float]] = (),
    settings: Mapping[str, Any] | None = None,
) -> pd.Series:
    """One site's `beta_per_mm` and `eta_H`, its young's lengths in spring, and their chance of smolting and returning.

    Args:
        mean_mm: Of the young of the year, at the survey.
        sd_mm: Of their lengths.
        young: How many there are at the site. The errors take them all to have been measured.
        summer_c: Each day's temperature from emergence to the survey.
        winter_c: And from then to spring.
        older: The number, the mean length and the sd of each older class.
        settings: By the study's dotted keys, as in `{"growth.emergence_mm": 30}`.
    """
    study, rivals = load(SteelheadStudy, None, settings or {}), _numbers("older", older or [(0, mean_mm, 0)])
    summer, winter, about = (
        _numbers("summer_c", summer_c),
        _numbers("winter_c", winter_c),
        _numbers("The young", [mean_mm, sd_mm, young]),
    )
    if not ((about > 0) & (about < np.inf)).all() or rivals.shape[1:] != (3,) or not (rivals >= 0).all():
        raise InputError("mean_mm, sd_mm and young must be above zero, and `older` a list of (number, mean_mm, sd_mm).")
    if (
        summer.ndim != 1
        or winter.ndim != 1
        or not summer.size
        or not (np.abs(np.append(summer, winter) - 15) < 17).all()
    ):
        raise InputError("Give a temperature in C for every day, with none missing.")
    site = Site(young * SHARES, rivals[:, 0], rivals[:, 1] - mean_mm, rivals[:, 2])
    grower, cohort = (
        grower_of(study, fitting_device("cpu", True)),
        stacked([Cohorts(site, mean_mm, sd_mm, young, summer, winter)]),
    )
    fitted = grower.fit(cohort)
    if fitted["status"].item() not in USABLE:
        raise InputError(
            f"Growth cannot be fitted: {fitted['status'].item()}. Check the lengths, the days and the settings."
        )
    lengths = grower.in_spring(cohort, fitted["beta_per_mm"].to_numpy(), fitted["eta_H"].to_numpy())
    return fitted.join(in_spring(lengths, smolts_of(study.smolting))).iloc[0].rename(None)


def smolting(length_mm: Any, **settings: float) -> Any:
    """The chance that a fish of that length in spring goes to sea."""
    return smolts_of(load(Smolting, settings, {})).smolting(_numbers("length_mm", length_mm))


def marine_survival(length_mm: Any, **settings: float) -> Any:
    """The chance that a smolt of that length returns."""
    return smolts_of(load(Smolting, settings, {})).marine_survival(_numbers("length_mm", length_mm))


def adult_models(years: pd.DataFrame, *, one_year_share: float = 0.53) -> Ranking:
    """The fixed-rate and the size-conditional model, as far as there are columns for them.

    Args:
        years: By `year`: the `adults` counted that spring; the `wild` young of the October before it and the `captive`
            releases; and as `wild_returning` and `captive_returning`, those times their chance of returning.
        one_year_share: The adults that spent one year at sea. The rest spent two.
    """
    table, share = _by_year(years, "adults"), load(Smolting, {"one_year_share": one_year_share}, {}).one_year_share
    lagged = regressions.by_return_year(table, share).assign(adults=table["adults"])
    models = regressions.adult_models(bool(table.filter(like="captive").any(axis=None)))
    if not (possible := [model for model in models if set(model.columns) <= set(table)]):
        raise InputError(
            "The table needs the column wild or wild_returning, and the captives' column to match if it has any."
        )
    return _rank(possible, lagged, "adults")


def length_models(years: pd.DataFrame) -> Ranking:
    """Regressions of `yoy_mean_mm` on up to two of that `year`'s `adults`, `translocations` and `flow`."""
    return _rank(regressions.length_models(table := _by_year(years, "yoy_mean_mm")), table, "yoy_mean_mm")


def abundance_models(years: pd.DataFrame) -> Ranking:
    """Models of October's `yoy` from that `year`'s `adults` and `translocations`."""
    return _rank(regressions.abundance_models(table := _by_year(years, "yoy")), table, "yoy")


def length_trends(site_years: pd.DataFrame) -> pd.DataFrame:
    """Each `site`'s trend in `yoy_mean_mm` by `year`."""
    if not isinstance(site_years, pd.DataFrame) or not {"site", "year", "yoy_mean_mm"} <= set(site_years):
        raise InputError("Give a DataFrame with the columns site, year and yoy_mean_mm.")
    return trends(site_years.assign(**{name: _numbers(name, site_years[name]) for name in ("year", "yoy_mean_mm")}))


def _rank(models: Iterable[Regression], years: pd.DataFrame, response: str) -> Ranking:
    try:
        return rank(models, years, response, fitting_device("cpu", small_matrices=True), Pool().each)
    except InputError as error:
        raise InputError(f"The models cannot be fitted: {error}") from None


def _by_year(years: Any, response: str) -> pd.DataFrame:
    if not isinstance(years, pd.DataFrame) or response not in years or years.empty:
        raise InputError(f"Give a DataFrame with a row for each year, and the column {response}.")
    table = years.set_index("year") if "year" in years else years
    for name in table.columns.intersection(_SERIES).difference(table.select_dtypes("number").columns):
        raise InputError(f"The column {name} holds text. Give numbers, with NaN for what is missing.")
    table = table.select_dtypes("number")
    if (
        response not in table
        or table.index.dtype.kind not in "iu"
        or table.index.has_duplicates
        or np.ptp(table.index) > 9999
    ):
        raise InputError(
            f"The table needs numbers in {response}, and each year once, in the column year or as its index."
        )
    return table.reindex(range(table.index.min(), table.index.max() + 1))


def _numbers(name: str, values: Any) -> Floats:
    try:
        return np.asarray(values if hasattr(values, "__len__") or np.isscalar(values) else list(values), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers.") from None
