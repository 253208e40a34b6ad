"""The life cycle predicts each year's spawners from the females of two, three and four years before.

This is Eqs 1, 4 and 5 of Friedman et al. (2019). Every series is by calendar year, on its last axis, so all the timing
is in `returns`. Wherever there is an `xp`, it is NumPy or jax.numpy.
"""

from collections.abc import Collection, Mapping
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.core.parameters import Values
from fitting.lifecycle.eggs import EggTable, Numbers

OLDEST_AGE = 4
NATURAL, HATCHERY = "S_bN_S_bphi", "S_bH_S_bphi"
TERMS = {
    "temperature": "T_crit",
    "capacity": "K",
    "flow": "beta_W",
    "productivity": "beta_O",
    "predation": "beta_P",
    "trend": "beta_trend",
    "ocean": "ocean_multiplier",
}
"""The optional terms, each with the name of its parameter. "trend" and "ocean" are ours."""
INDICES = ("flow", "productivity", "predation")
"""The paper's W, O and P. A study gives them in any unit, and they may be negative."""
COVARIATES = (*INDICES, "trend")
LAGS = {"females": (2, 3, 4), "temperature": (2, 3, 4), "harvest_survival": (0, 1)} | dict.fromkeys(
    ("hatchery_releases", *COVARIATES, "ocean"), (1, 2, 3)
)
"""How many years before a return each series counts."""


class Stock(NamedTuple):
    """Holds the constants of Table 1 in Friedman et al. (2019): Y, S_2, S_3, S_4, R_m2, R_m3 and R_f3, in order."""

    eggs_per_female: float | Array
    survival_age2: float | Array
    survival_age3: float | Array
    survival_age4: float | Array
    males_age2: float | Array
    males_age3: float | Array
    females_age3: float | Array


class Drivers(NamedTuple):
    """Holds all that the equations need besides the fitted parameters, as a pytree."""

    stock: Stock
    series: Mapping[str, Numbers]
    """Those of `LAGS` but temperature. Covariates are standard scores, and `ocean` is predation mortality."""
    eggs: EggTable


def years_used(series: str, return_years: Collection[int]) -> list[int]:
    """List the years in which a series bears on those returns."""
    return sorted({year - lag for year in return_years for lag in LAGS[series]})


def switches(terms: Collection[str]) -> Values:
    """Flag each term as on or off. The flags are data, so that one compiled function serves every candidate."""
    return {term: np.array(term in terms) for term in TERMS}


def label(terms: Collection[str]) -> str:
    """Name a candidate by its terms, as in "flow + predation"."""
    return " + ".join(term for term in TERMS if term in terms) or "none"


def term_survival(term: str, parameter: float | Numbers, series: Numbers, xp: ModuleType = np) -> Numbers:
    """Give the factor on survival of any term but temperature.

    Friedman et al. (2019), Eq. 4, is "capacity", whose series is the females `F`. `returns` applies `S_bN`:

        S_N = S_bN / (1 + F / K)

    Friedman et al. (2019), Eq. 5, takes the inverse logit of a covariate's standard score in the year of ocean entry:

        il(beta_W * W) = 1 / (1 + exp(-beta_W * W))

    and likewise for `O` and `P`. That is 0.5 when beta is 0, so leaving a term out differs from zeroing it. Two
    terms are ours: "trend" is the same function of the year, and "ocean" is exp(-multiplier * predation mortality).
    """
    if term == "capacity":
        return 1 / (1 + series / parameter)
    if term == "ocean":
        return xp.exp(-parameter * series)
    return 1 / (1 + xp.exp(-parameter * series))


def returns(
    values: Values, is_on: Values, drivers: Drivers, egg_survival: float | Numbers, xp: ModuleType = np
) -> tuple[Numbers, Numbers]:
    """Predict the males `M'` and the females `F'` that spawn in each year but the first four.

    Friedman et al. (2019), Eq. 5, with the factor that its lines share written once, as `N` for brood year b:

        N_b  = (F_b * Y/2 * S_T,b * S_bN + H_b+1 / 2 * S_bH) * il(beta_W W_b+1) * il(beta_P P_b+1) * S_bphi * S_2

        M'_t = N_t-2 * R_m2 + N_t-3 * S_3 * S_V,t * R_m3 + N_t-4 * S_3 * S_4 * S_V,t-1 * S_V,t * (1 - R_m2 - R_m3)
        F'_t =                N_t-3 * S_3 * S_V,t * R_f3 + N_t-4 * S_3 * S_4 * S_V,t-1 * S_V,t * (1 - R_f3)

    Friedman et al. (2019), Eq. 1, the base model, is the same without `S_T` and the `il` terms.

    `F` is the observed females, `H` the hatchery releases and `S_V` the survival of the harvest. `S_bphi` multiplies
    both the other background survivals, so we fit only the products `S_bN * S_bphi` and `S_bH * S_bphi`. Terms that
    `values` lacks are off.
    """
    stock, series = drivers.stock, drivers.series

    def factor(term: str, survival: float | Numbers) -> Numbers:
        return xp.where(is_on[term], survival, 1.0)

    fry = series["females"] * stock.eggs_per_female * values[NATURAL] * factor("temperature", egg_survival)
    if "K" in values:
        fry = fry * factor("capacity", term_survival("capacity", values["K"], series["females"]))
    # From here on the series are by year of ocean entry, which is the one after the brood's.
    young = fry[..., :-1] + series["hatchery_releases"][..., 1:] * values[HATCHERY]
    for term in (*COVARIATES, "ocean"):
        if TERMS[term] in values:
            young = young * factor(term, term_survival(term, values[TERMS[term]], series[term][..., 1:], xp))
    of_each_sex, harvest = young / 2 * stock.survival_age2, series["harvest_survival"]
    age2 = of_each_sex[..., 2:-1]
    age3 = of_each_sex[..., 1:-2] * stock.survival_age3 * harvest[..., 4:]
    age4 = of_each_sex[..., :-3] * stock.survival_age3 * stock.survival_age4 * harvest[..., 3:-1] * harvest[..., 4:]
    males = age2 * stock.males_age2 + age3 * stock.males_age3 + age4 * (1 - stock.males_age2 - stock.males_age3)
    return males, age3 * stock.females_age3 + age4 * (1 - stock.females_age3)


def escapement(values: Values, is_on: Values, drivers: Drivers, xp: ModuleType = np) -> Numbers:
    """Predict each year's spawners, with egg survival from the spline.

    Friedman et al. (2019), Eqs 1 and 5, last line:

        E'_t = M'_t + F'_t

    In NumPy the values and switches may be vectors, which gives a row for each element.
    """
    egg_survival = drivers.eggs.at(xp.asarray(values["T_crit"]), xp) if "T_crit" in values else 1.0
    if xp is np:
        values = {name: np.asarray(value)[..., None] for name, value in values.items()}
        is_on = {term: np.asarray(flag)[..., None] for term, flag in is_on.items()}
    males, females = returns(values, is_on, drivers, egg_survival, xp)
    return males + females


def residuals(values: Values, drivers: Drivers, case: tuple[Values, Array]) -> tuple[Array, Array]:
    """Give each year's error on the log scale, which is 0 if it is not fitted, and the number of fitted years.

    Friedman et al. (2019), "Transformations, model fitting, and model selection", not numbered. The fit minimises

        SSE = sum over t of (ln E_t - ln E'_t)^2

    `case` holds the switches, and the log of each year's observed escapement or NaN if it is not fitted.
    """
    is_on, log_observed = case
    is_fitted = ~jnp.isnan(log_observed)
    predicted = jnp.where(is_fitted, escapement(values, is_on, drivers, jnp), 1.0)
    return jnp.where(is_fitted, log_observed, 0.0) - jnp.log(predicted), jnp.sum(is_fitted, dtype=predicted.dtype)
