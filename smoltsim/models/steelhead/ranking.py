"""A set of regressions is fitted to the same years here, and ranked by AICc."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import stdtr

from fitting.core import selection
from fitting.core.device import Device, Mapper
from fitting.core.regression import SD
from fitting.steelhead.regressions import Regression
from forcing.errors import InputError, span_of_years
from forcing.grid import Floats
from smoltsim.results.fit import Fit

# AICc needs two more years than parameters, and the variance is one of those.
_SPARE_YEARS = 3
_LEAST_YEARS_FOR_A_TREND = 4
_IN_WORDS = {
    "yoy": "the number of young",
    "yoy_mean_mm": "the mean length of the young",
    "adults": "the number of adults",
}


@dataclass(frozen=True, eq=False)
class Ranking:
    """A ranking holds competing models of one response, fitted to the same years and ordered by AICc.

    `smoltsim.steelhead.adult_models`, `length_models` and `abundance_models` each give one, and a steelhead result has
    its `rankings`.

    Attributes:
        table: The models, best first. It has their names as `terms`, with `nll`, `aicc`, `delta_aicc`, `weight`,
            `evidence_ratio` and `adjusted_r_squared`. `free_parameters` counts the variance.
        fits: Each model's `Fit`, by name.
        years: The rows of data that they were all fitted to, by year.
        left_out: The names of the models for which there were too few years.

    Example:
        >>> import pandas as pd, smoltsim
        >>> lengths = {"year": range(2000, 2006), "yoy_mean_mm": [69, 82, 74, 90, 76, 70]}
        >>> years = pd.DataFrame(lengths).assign(flow=[2, 9, 4, 12, 6, 3])
        >>> ranking = smoltsim.steelhead.length_models(years)
        >>> ranking.best, len(ranking.years), ranking.left_out
        ('flow', 6, [])
        >>> round(float(ranking.fits[ranking.best].values["flow"]), 1)
        2.1
    """

    table: pd.DataFrame
    fits: dict[str, Fit]
    years: pd.DataFrame
    left_out: list[str]

    def __repr__(self) -> str:
        return self.table.to_string()

    @property
    def best(self) -> str:
        """This is the name of the model with the least AICc, and its key in `fits`."""
        return self.table["terms"].iloc[0]


def rank(
    models: Iterable[Regression], years: pd.DataFrame, response: str, device: Device, mapper: Mapper = map
) -> Ranking:
    """Fit the models to the years that have all their values, and rank them.

    Lopez Arriaza et al. (2017), "Analytical approach", prints no formulas. Its Tables 4, 5 and 7 use these, for n years
    and K parameters, of which the variance is one:

        AICc = 2 nll + 2 K + 2 K (K + 1) / (n - K - 1)
        weight = exp(-delta / 2) / the sum of that over the models

    The evidence ratio is the best model's weight over each one's. A column that leaves too few years is dropped with
    its models, the scarcest first.
    """
    models, all_years, dropped = list(models), years, list[str]()
    while True:
        columns = list(dict.fromkeys(column for model in models for column in model.columns))
        years, least = all_years[[response, *columns]].dropna(), max(model.size for model in models) + _SPARE_YEARS
        if len(years) >= least:
            break
        counts = all_years.loc[all_years[response].notna(), columns].count()
        rest = [model for model in models if len(counts) and counts.idxmin() not in model.columns]
        if not any(model.columns for model in rest):
            span = f" ({span_of_years(years.index)})" if len(years) else ""
            raise InputError(f"they need {least} years that have all their values, and have {len(years)}{span}.")
        models, dropped = rest, dropped + [model.name for model in models if model not in rest]
    if years[response].nunique() == 1:
        raise InputError(f"{_IN_WORDS.get(response, response)} is the same in every year.")
    fits, rows, observed = {}, [], years[response]
    for model, fit in zip(models, mapper(lambda model: model.fit(Fit, years, response, device), models), strict=True):
        # About the mean, so that the models compare. With no intercept, R takes it about zero.
        unexplained = fit.values[SD] ** 2 * len(years) / (len(years) - model.size) / observed.var()
        criteria = {name: getattr(fit, name) for name in ("nll", "free_parameters", "aic", "aicc", "converged")}
        peak = {}
        if model.is_logistic:
            capacity = fit.values["K"]
            peak = {"peak_yoy": float(capacity / 4), "adults_at_peak": float(capacity / fit.values["r"] / 2)}
        fits[model.name] = replace(fit, details=peak) if peak else fit
        rows.append({"terms": model.name, **criteria, "adjusted_r_squared": 1 - unexplained, **peak})
    table = selection.ranked(pd.DataFrame(rows), "aicc")
    return Ranking(table.assign(delta_aic=table["aic"] - table["aic"].min()), fits, years, dropped)


def trends(surveyed: pd.DataFrame) -> pd.DataFrame:
    """Fit a straight line through each site's mean lengths of the young, where it has four years or more.

    These are the lines in Fig. 4 of Lopez Arriaza et al. (2017).
    """
    rows = []
    for site, at_site in surveyed.dropna(subset="yoy_mean_mm").groupby("site", observed=True):
        if at_site["year"].nunique() >= _LEAST_YEARS_FOR_A_TREND:
            years, lengths_mm = at_site[["year", "yoy_mean_mm"]].to_numpy(float).T
            rows.append((site, len(at_site), *_trend(years, lengths_mm)))
    return pd.DataFrame(rows, columns=["site", "years", "slope_mm_per_year", "se", "p"])


def _trend(years: Floats, lengths_mm: Floats) -> tuple[float, float, float]:
    """Give the slope, its standard error and its p value, as `scipy.stats.linregress` does without the slow import."""
    years, lengths_mm, residual_df = years - years.mean(), lengths_mm - lengths_mm.mean(), years.size - 2
    slope = years @ lengths_mm / (years @ years)
    se = np.sqrt(np.sum((lengths_mm - slope * years) ** 2) / residual_df / (years @ years))
    with np.errstate(divide="ignore", invalid="ignore"):  # the points may lie on the line
        return slope, se, 2 * stdtr(residual_df, -abs(slope) / se)
