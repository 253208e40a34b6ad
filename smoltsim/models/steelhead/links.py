"""The links of the steelhead chain are offered here one at a time. Keyword settings are a study's, without their
section.
"""

from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import asdict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fitting.steelhead import regressions
from fitting.steelhead.cohorts import SHARES, Cohorts
from fitting.steelhead.depletion import carle_strub, estimate
from fitting.steelhead.growth import Bioenergetics, Site
from fitting.steelhead.regressions import Regression
from forcing.errors import InputError
from forcing.grid import Floats
from ibm.wisconsin import thornton_lessem
from smoltsim.models.steelhead import survey
from smoltsim.models.steelhead.projection import USABLE, growth_fitter, smolt_curves, stack_cohorts, summarise_spring
from smoltsim.models.steelhead.ranking import Ranking, rank, trends
from smoltsim.models.steelhead.settings import Ages, Energetics, Smolting, SteelheadStudy
from smoltsim.runtime.trace_store import model_device
from smoltsim.runtime.workers import Pool
from smoltsim.settings.load import load

_SERIES = ("adults", "translocations", "flow", "wild", "captive", "wild_returning", "captive_returning")


def depletion(catches: Sequence[int], *, always_carle_strub: bool = False) -> pd.Series:
    """Estimate a site's abundance from the catches of successive electrofishing passes.

    Two passes of which the second caught fewer take Seber and Le Cren's method, and all others Carle and Strub's.

    Args:
        catches: Each pass's catch, in order.
        always_carle_strub: Use Carle and Strub's method for two passes too.

    Returns:
        The `abundance` and its `se`; the `catchability`, which is the chance that one pass catches a fish; the
        `method`; and a `remark`, which is empty unless there were no fish or the estimate is unreliable.

    Raises:
        InputError: There are under two passes, or a catch is not a whole number from 0 up.

    Example:
        >>> import smoltsim
        >>> site = smoltsim.steelhead.depletion([38, 26, 12])
        >>> site["abundance"], site["method"]
        (91.0, 'Carle-Strub')
    """
    counts = _numbers("catches", catches)
    if counts.ndim != 1 or counts.size < 2 or not ((counts >= 0) & (counts % 1 == 0)).all():
        raise InputError(
            f"Give the catches of two passes or more as whole numbers, as in [38, 26, 12], not {catches!r}."
        )
    whole = counts.astype(int).tolist()
    estimated = estimate(whole)
    return pd.Series(asdict(carle_strub(whole, estimated.remark) if always_carle_strub and sum(whole) else estimated))


def age_classes(lengths_mm: Iterable[float], *, seed: int = 0, **settings: float | None) -> pd.DataFrame:
    """Split a sample of lengths into age classes, by the normal mixture of Lopez Arriaza et al. (2017), Eq. 1.

    Args:
        lengths_mm: Each fish's length. NaN is passed over.
        seed: Seeds the starts of the fits.
        **settings: The keys of a study's [ages]: `most_classes` (4), `least_sd_mm` (1) and `least_fish` (10).
            `yoy_most_mm` is accepted too, but changes nothing in this table.

    Returns:
        A row for every `class` of the best mixture of each size, with its `share`, `mean_mm` and `sd_mm`, and the
        mixture's `age_classes`, `log_likelihood` and `bic`. `chosen` marks the mixture with the least BIC, whose first
        class is the young of the year. A mixture has at most one class for each five fish.

    Raises:
        InputError: There are under `least_fish` lengths, one is not above zero, or a setting is unknown or out of
            range.

    Example:
        >>> import numpy as np, smoltsim
        >>> rng = np.random.default_rng(0)
        >>> lengths = np.append(rng.normal(70, 8, 150), rng.normal(150, 15, 50)).round()
        >>> classes = smoltsim.steelhead.age_classes(lengths, most_classes=2)
        >>> classes.loc[classes["chosen"], "share"].round(2).tolist()
        [0.75, 0.25]
    """
    lengths, age_settings = _numbers("lengths_mm", lengths_mm).ravel(), load(Ages, settings, {})
    lengths = lengths[~np.isnan(lengths)]
    if lengths.size < age_settings.least_fish or not _are_positive(lengths):
        raise InputError(
            f"A mixture needs at least {age_settings.least_fish} lengths, all above zero. There are {lengths.size}."
        )
    (aged,) = survey.age([lengths], age_settings, seed, model_device("cpu"))
    return survey.classes({(0, ""): aged}).drop(columns=["year", "site"])


def temperature_factor(temperature_c: ArrayLike, **settings: float) -> Floats:
    """Give the share of its greatest ration that a fish can eat, by Thornton and Lessem (1978).

    Args:
        temperature_c: A temperature, or an array of them.
        **settings: The keys of a study's [energetics]. These shape the curve: it rises from `ration_when_cold` (0.33)
            at `cold_c` (5) to 0.98 at `best_from_c` (20), and falls from 0.98 at `best_to_c` (20) to `ration_when_hot`
            (0.2) at `hot_c` (24). The others change nothing here.

    Returns:
        The share, from 0 to 1, in the shape of `temperature_c`.

    Raises:
        InputError: A temperature is not a number, or a setting is unknown or out of range.

    Example:
        >>> import smoltsim
        >>> smoltsim.steelhead.temperature_factor([5, 20, 24]).round(2).tolist()
        [0.33, 0.96, 0.2]
    """
    fish = Bioenergetics(**dict(load(Energetics, settings, {})))
    return np.asarray(thornton_lessem(fish, _numbers("temperature_c", temperature_c), np))[()]


def fit_growth(
    mean_mm: float,
    sd_mm: float,
    young: float,
    summer_c: Iterable[float],
    winter_c: Iterable[float] = (),
    *,
    older: Sequence[tuple[float, float, float]] = (),
    settings: Mapping[str, object] | None = None,
) -> pd.Series:
    """Fit one site's competition and food to its surveyed young, and grow them on to spring.

    The competition is Eq. 2 of Lopez Arriaza et al. (2017). The rest of the model of growth is our own.

    Args:
        mean_mm: The mean length of the young of the year, at the survey.
        sd_mm: The sd of their lengths.
        young: How many there are at the site. The errors take them all to have been measured.
        summer_c: Each day's temperature from emergence to the survey.
        winter_c: Each day's temperature from then to spring. With none, the lengths in spring are those surveyed.
        older: The number, the mean length and the sd of each older class.
        settings: Changes to a study's [growth], [energetics] or [smolting] by dotted key, as in
            `{"growth.emergence_mm": 30}`.

    Returns:
        `beta_per_mm` and `eta_H`, with `beta_se_per_mm` and `eta_H_se`; the `status`, which is "fitted" or "beta is at
        a bound"; `spring_mean_mm` and `spring_sd_mm`; and the shares of the young that should be `smolting` and
        `returning`.

    Raises:
        InputError: A length, a number or a setting is out of range, a temperature is missing or not between -2 and 32,
            or no food gives those lengths.

    Example:
        >>> import smoltsim
        >>> site = smoltsim.steelhead.fit_growth(75, 12, 200, summer_c=[16] * 167, winter_c=[11] * 168)
        >>> site["status"], round(float(site["beta_per_mm"]), 3), round(site["spring_mean_mm"])
        ('fitted', 0.016, 110)
    """
    study, older_classes = load(SteelheadStudy, None, settings or {}), _numbers("older", older or [(0, mean_mm, 0)])
    summer, winter = _numbers("summer_c", summer_c), _numbers("winter_c", winter_c)
    surveyed = _numbers("The young", [mean_mm, sd_mm, young])
    if not _are_positive(surveyed) or older_classes.shape[1:] != (3,) or not (older_classes >= 0).all():
        raise InputError("mean_mm, sd_mm and young must be above zero, and `older` a list of (number, mean_mm, sd_mm).")
    days_c = np.append(summer, winter)
    if summer.ndim != 1 or winter.ndim != 1 or not summer.size or not ((days_c > -2) & (days_c < 32)).all():
        raise InputError("Give a temperature in C for every day, with none missing.")
    site = Site(young * SHARES, older_classes[:, 0], older_classes[:, 1] - mean_mm, older_classes[:, 2])
    fitter = growth_fitter(study, model_device("cpu"))
    cohort = stack_cohorts([Cohorts(site, surveyed[0], surveyed[1], surveyed[2], summer, winter)])
    fitted = fitter.fit(cohort)
    if (status := fitted["status"].item()) not in USABLE:
        raise InputError(f"Growth cannot be fitted: {status}. Check the lengths, the days and the settings.")
    lengths = fitter.in_spring(cohort, fitted["beta_per_mm"].to_numpy(), fitted["eta_H"].to_numpy())
    return fitted.join(summarise_spring(lengths, smolt_curves(study.smolting))).iloc[0].rename(None)


def smolting(length_mm: ArrayLike, **settings: float) -> Floats:
    """Give the chance that a fish of that length in spring goes to sea.

    Lopez Arriaza et al. (2017), "Size-conditional model", not numbered:

        1 / (1 + exp(-(length_mm - threshold_mm) / spread_mm))

    Args:
        length_mm: A length, or an array of them.
        **settings: The keys of a study's [smolting]. `threshold_mm` (120) and `spread_mm` (10) shape this curve, and
            the others change nothing here.

    Returns:
        The chance, in the shape of `length_mm`.

    Raises:
        InputError: A length is not a number, or a setting is unknown or out of range.

    Example:
        >>> import smoltsim
        >>> smoltsim.steelhead.smolting([100, 120, 150]).round(2).tolist()
        [0.12, 0.5, 0.95]
        >>> float(smoltsim.steelhead.smolting(150, threshold_mm=150))
        0.5
    """
    return smolt_curves(load(Smolting, settings, {})).smolting(_numbers("length_mm", length_mm))


def marine_survival(length_mm: ArrayLike, **settings: float) -> Floats:
    """Give the chance that a smolt of that length returns as an adult.

    Lopez Arriaza et al. (2017), Eq. 4:

        min(marine_cap, marine_ceiling / (1 + exp(marine_intercept - marine_slope_per_mm * length_mm)))

    Args:
        length_mm: A length at ocean entry, or an array of them.
        **settings: The keys of a study's [smolting]. `marine_cap` (0.35), `marine_ceiling` (0.84), `marine_intercept`
            (8.657) and `marine_slope_per_mm` (0.0369) shape this curve, and the others change nothing here.

    Returns:
        The chance, in the shape of `length_mm`.

    Raises:
        InputError: A length is not a number, or a setting is unknown or out of range.

    Example:
        >>> import smoltsim
        >>> smoltsim.steelhead.marine_survival([150, 200, 250]).round(3).tolist()
        [0.035, 0.183, 0.35]
    """
    return smolt_curves(load(Smolting, settings, {})).marine_survival(_numbers("length_mm", length_mm))


def adult_models(years: pd.DataFrame, *, one_year_share: float = 0.53) -> Ranking:
    """Fit and rank the fixed-rate and the size-conditional model of adults, as far as there are columns for them.

    They are Eqs 3 and 5 of Lopez Arriaza et al. (2017), and the ranking is its Table 4.

    Args:
        years: By `year`, as a column or the index: the `adults` counted that spring; the `wild` young of the October
            before it and the `captive` releases; and as `wild_returning` and `captive_returning`, those times their
            chance of returning. The models do the lagging.
        one_year_share: The share of the adults that spent one year at sea. The rest spent two.

    Returns:
        The `Ranking`. The rates are `q1` and `q2` in "fixed-rate", and `q3` and `q4` in "size-conditional".

    Raises:
        InputError: A column is missing or holds text, a year is there twice, too few years have all their values, the
            adults never vary, or `one_year_share` is not from 0 to 1.

    Example:
        >>> import pandas as pd, smoltsim
        >>> years = pd.DataFrame({
        ...     "year": range(2000, 2008),
        ...     "wild": [50_000, 80_000, 30_000, 60_000, 90_000, 40_000, 70_000, 55_000],
        ...     "adults": [None, None, 270, 205, 190, 300, 245, 230],
        ... })
        >>> ranking = smoltsim.steelhead.adult_models(years)
        >>> round(float(ranking.fits["fixed-rate"].values["q1"]), 4)
        0.004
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
    """Fit and rank linear models of the young's mean length, as in Table 5 of Lopez Arriaza et al. (2017).

    Args:
        years: By `year`, as a column or the index: October's `yoy_mean_mm`, and any of that year's `adults`,
            `translocations` and `flow`. Each model has an intercept and up to two of those three.

    Returns:
        The `Ranking`. A model is named by its columns, as in "adults + flow", and each slope by its own.

    Raises:
        InputError: `yoy_mean_mm` is missing or never varies, a column holds text, a year is there twice, or too few
            years have all their values.

    Example:
        >>> import pandas as pd, smoltsim
        >>> years = pd.DataFrame({
        ...     "year": range(2000, 2008),
        ...     "flow": [2, 9, 4, 12, 6, 3, 10, 7],
        ...     "yoy_mean_mm": [69, 82, 74, 90, 76, 70, 86, 78],
        ... })
        >>> smoltsim.steelhead.length_models(years).table["terms"].tolist()
        ['flow', 'intercept only']
    """
    return _rank(regressions.length_models(table := _by_year(years, "yoy_mean_mm")), table, "yoy_mean_mm")


def abundance_models(years: pd.DataFrame) -> Ranking:
    """Fit and rank the models of October's number of young, as in Tables 3 and 7 of Lopez Arriaza et al. (2017).

    They are "fixed production", "proportional" and "logistic capacity", each also with " + translocations".

    Args:
        years: By `year`, as a column or the index: October's `yoy`, and that year's `adults` and `translocations`. A
            model whose column is absent is not tried.

    Returns:
        The `Ranking`, with the paper's `K`, `r` and `s`. A logistic model's row also has `peak_yoy`, which is `K / 4`,
        and `adults_at_peak`.

    Raises:
        InputError: `yoy` is missing or never varies, a column holds text, a year is there twice, or too few years have
            all their values.

    Example:
        >>> import pandas as pd, smoltsim
        >>> years = pd.DataFrame({
        ...     "year": range(2000, 2008),
        ...     "adults": [100, 450, 250, 700, 350, 150, 600, 500],
        ...     "yoy": [25_000, 70_000, 50_000, 62_000, 64_000, 34_000, 69_000, 71_000],
        ... })
        >>> smoltsim.steelhead.abundance_models(years).best
        'logistic capacity'
    """
    return _rank(regressions.abundance_models(table := _by_year(years, "yoy")), table, "yoy")


def length_trends(site_years: pd.DataFrame) -> pd.DataFrame:
    """Fit a straight line through each site's mean lengths of the young, as in Fig. 4 of Lopez Arriaza et al. (2017).

    Args:
        site_years: A row for each `site` and `year`, with `yoy_mean_mm`. A result's `survey` table is one.

    Returns:
        A row for each `site` that has four years or more, with the number of `years`, the `slope_mm_per_year`, its `se`
        and its two-sided `p`.

    Raises:
        InputError: One of the three columns is missing, or the years or the lengths are not numbers.

    Example:
        >>> import pandas as pd, smoltsim
        >>> survey = pd.DataFrame({"site": "Garland", "year": range(2000, 2005), "yoy_mean_mm": [90, 87, 86, 83, 82]})
        >>> smoltsim.steelhead.length_trends(survey)["slope_mm_per_year"].round(1).tolist()
        [-2.0]
    """
    if not isinstance(site_years, pd.DataFrame) or not {"site", "year", "yoy_mean_mm"} <= set(site_years):
        raise InputError("Give a DataFrame with the columns site, year and yoy_mean_mm.")
    return trends(site_years.assign(**{name: _numbers(name, site_years[name]) for name in ("year", "yoy_mean_mm")}))


def _rank(models: Iterable[Regression], years: pd.DataFrame, response: str) -> Ranking:
    """Rank the models on the CPU, and word a failure for the caller of a link."""
    try:
        return rank(models, years, response, model_device("cpu"), Pool().each)
    except InputError as error:
        raise InputError(f"The models cannot be fitted: {error}") from None


def _by_year(years: pd.DataFrame, response: str) -> pd.DataFrame:
    """Check a caller's table, and give its numeric columns for every year from its first to its last."""
    if not isinstance(years, pd.DataFrame) or response not in years or years.empty:
        raise InputError(f"Give a DataFrame with a row for each year, and the column {response}.")
    table = years.set_index("year") if "year" in years else years
    if len(text := table.columns.intersection(_SERIES).difference(table.select_dtypes("number").columns)):
        raise InputError(f"The column {text[0]} holds text. Give numbers, with NaN for what is missing.")
    table = table.select_dtypes("number")
    has_years = table.index.dtype.kind in "iu" and table.index.is_unique and np.ptp(table.index) <= 9999
    if response not in table or not has_years:
        raise InputError(
            f"The table needs numbers in {response}, and each year once, in the column year or as its index."
        )
    return table.reindex(range(table.index.min(), table.index.max() + 1))


def _numbers(name: str, values: object) -> Floats:
    """Turn a caller's number, array or iterator into an array of floats."""
    try:
        if isinstance(values, Iterable) and not isinstance(values, Sized):
            values = list(values)
        if values is None:
            raise TypeError
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers.") from None


def _are_positive(values: Floats) -> bool:
    return bool(((values > 0) & (values < np.inf)).all())
