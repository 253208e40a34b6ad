"""A set of regressions, fitted to the same years and ranked by AICc."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import pandas as pd
from scipy import stats

from fitting.core import selection
from fitting.core.device import Device, Mapper
from fitting.core.regression import SD
from fitting.steelhead.regressions import Regression
from forcing.errors import InputError, span_of_years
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
    """Competing models of one thing.

    Attributes:
        table: The models, best first, with their AICc, weights and evidence ratios.
        fits: Each model's, by name.
        years: What they were fitted to.
        left_out: The models for which there were too few years.
    """

    table: pd.DataFrame
    fits: dict[str, Fit]
    years: pd.DataFrame
    left_out: list[str]

    def __repr__(self) -> str:
        return self.table.to_string()

    @property
    def best(self) -> str:
        return self.table["terms"].iloc[0]


def rank(
    models: Iterable[Regression], years: pd.DataFrame, response: str, device: Device, mapper: Mapper = map
) -> Ranking:
    """A column that leaves too few years is dropped with its models, the scarcest first."""
    models, every, dropped = list(models), years, list[str]()
    while True:
        columns = list(dict.fromkeys(column for model in models for column in model.columns))
        years, least = every[[response, *columns]].dropna(), max(model.size for model in models) + _SPARE_YEARS
        if len(years) >= least:
            break
        counts = every.loc[every[response].notna(), columns].count()
        rest = [model for model in models if len(counts) and counts.idxmin() not in model.columns]
        if not any(model.columns for model in rest):
            known = f" ({span_of_years(years.index)})" * bool(len(years))
            raise InputError(f"they need {least} years that have all their values, and have {len(years)}{known}.")
        models, dropped = rest, dropped + [model.name for model in models if model not in rest]
    if years[response].nunique() == 1:
        raise InputError(f"{_IN_WORDS.get(response, response)} is the same in every year.")
    fits = dict(
        zip(
            (model.name for model in models),
            mapper(lambda model: model.fit(Fit, years, response, device), models),
            strict=True,
        )
    )
    rows = []
    for model in models:
        fit, observed = fits[model.name], years[response]
        # About the mean, so that the models compare. With no intercept, R takes it about zero.
        unexplained = fit.values[SD] ** 2 * len(years) / (len(years) - model.size) / observed.var()
        criteria = {name: getattr(fit, name) for name in ("nll", "free_parameters", "aic", "aicc", "converged")}
        rows.append({"terms": model.name, **criteria, "adjusted_r_squared": 1 - unexplained})
        if model.is_logistic:
            peak = {
                "peak_yoy": float(fit.values["K"] / 4),
                "adults_at_peak": float(fit.values["K"] / fit.values["r"] / 2),
            }
            fits[model.name], rows[-1] = replace(fit, details=peak), rows[-1] | peak
    table = selection.ranked(pd.DataFrame(rows), "aicc")
    return Ranking(table.assign(delta_aic=table["aic"] - table["aic"].min()), fits, years, dropped)


def trends(surveyed: pd.DataFrame) -> pd.DataFrame:
    """A straight line through each site's mean lengths of the young, where it has four years or more."""
    rows = []
    for site, own in surveyed.dropna(subset="yoy_mean_mm").groupby("site", observed=True):
        if own["year"].nunique() >= _LEAST_YEARS_FOR_A_TREND:
            line = stats.linregress(own["year"], own["yoy_mean_mm"])
            rows.append((site, len(own), line.slope, line.stderr, line.pvalue))
    return pd.DataFrame(rows, columns=["site", "years", "slope_mm_per_year", "se", "p"])
