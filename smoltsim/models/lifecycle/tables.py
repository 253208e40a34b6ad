"""The tables of a fitted life cycle are worked out here. The figures are drawn from them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fitting.lifecycle import model
from fitting.lifecycle.eggs import Numbers
from fitting.lifecycle.fitter import LifecycleFitter, LifecycleOptimum, importance_models
from fitting.lifecycle.forecast import QUANTILES
from fitting.lifecycle.history import History
from fitting.lifecycle.model import HATCHERY, OLDEST_AGE, TERMS
from forcing.grid import Floats
from smoltsim.models.lifecycle.settings import Scenarios
from smoltsim.results.fit import Fit

Replicates = dict[str, Floats]


def predictions(best: LifecycleOptimum, replicates: Replicates) -> pd.DataFrame:
    """Tabulate each fitted year's escapement with its bootstrap interval, for Fig. 3 of Friedman et al. (2019).

    The natural share is what would return if no hatchery fish survived.
    """
    history, (males, females) = best.history, best.returns()
    natural = np.add(*replace(best, values={**best.values, HATCHERY: 0.0}).returns())
    columns = {
        "year": history.return_years,
        "observed": history.table["escapement"].to_numpy()[OLDEST_AGE:],
        "escapement": males + females,
        **_interval(_bootstrapped(best, replicates, history)),
        "males": males,
        "females": females,
        "natural": natural,
    }
    table = pd.DataFrame(columns)[history.is_fitted]
    return table.assign(natural_share=table.pop("natural") / table["escapement"], residual=best.residuals)


def survival(best: LifecycleOptimum, fit: Fit) -> pd.DataFrame:
    """Tabulate each term's factor on survival in the years that bear on the fit, for Fig. 5 of Friedman et al. (2019).

    `lower` and `upper` are its range over its parameter's interval.
    """
    history, standardised, parts = best.history, best.history.standardised, []

    def factor(term: str, series: str, value: float) -> Numbers:
        if term == "temperature":
            return history.egg_survival(value) if np.isfinite(value) else np.full(len(standardised), np.nan)
        return model.term_survival(term, value, standardised[series])

    for term in best.terms:
        parameter, series = fit.parameters[TERMS[term]], "females" if term == "capacity" else term
        at_lower, at_upper = factor(term, series, parameter.lower), factor(term, series, parameter.upper)
        fitted = factor(term, series, parameter.estimate)
        table = pd.DataFrame({"covariate": _covariate(history, series), "survival": fitted})
        table = table.assign(term=term, lower=np.minimum(at_lower, at_upper), upper=np.maximum(at_lower, at_upper))
        parts.append(table.loc[history.years_used(series)])
    harvest = standardised.loc[history.years_used("harvest_survival"), "harvest_survival"]
    parts.append(pd.DataFrame({"term": "harvest", "covariate": 1 - harvest, "survival": harvest}))
    columns = ["term", "year", "covariate", "survival", "lower", "upper"]
    return pd.concat(parts).rename_axis("year").reset_index().reindex(columns=columns)


def importance(fitter: LifecycleFitter, best: LifecycleOptimum) -> pd.DataFrame:
    """Refit with each term alone, with each left out and with a trend, for Fig. 4 of Friedman et al. (2019)."""
    models, rows = importance_models(best.terms), []
    distinct = list(dict.fromkeys(models.values()))
    optima = dict(zip(distinct, fitter.solve(best.history, distinct), strict=True)) | {best.terms: best}
    for (term, change), terms in models.items():
        if optima[terms].residual_df > 1:
            scores, trend = optima[terms].summary(), float(optima[terms].values.get("beta_trend", np.nan))
            delta_aic = scores["aic"] - best.summary()["aic"]
            rows.append({"term": term, "change": change, **scores, "delta_aic": delta_aic, "beta_trend": trend})
    return pd.DataFrame(rows)


def weights(ranked: pd.DataFrame, terms: Sequence[str]) -> pd.DataFrame:
    """Sum the Akaike weights of the candidates that have each term, and give the share of the candidates that do."""
    has = pd.DataFrame({term: [term in name.split(" + ") for name in ranked["terms"]] for term in terms}, ranked.index)
    summed = pd.DataFrame({"weight": ranked["weight"] @ has, "share_of_candidates": has.mean()})
    return summed.rename_axis("term").reset_index()


def scenarios(best: LifecycleOptimum, replicates: Replicates, settings: Scenarios) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Predict the escapement with warmer eggs or other flows, for Fig. 6 of Friedman et al. (2019).

    The first table has each year under each change. The second has the ratio of their sum to the fitted one, with its
    interval. A change in flow is added to the standard scores of the original series.
    """
    history, is_fitted, by_year, summed = best.history, best.history.is_fitted, [], []
    baseline = np.add(*best.returns())[is_fitted]
    baseline_draws = _bootstrapped(best, replicates, history)[:, is_fitted]
    changes = {"temperature": settings.warming_c, "flow": settings.flow_sd}
    for term, change in [(name, by) for name in changes if name in best.terms for by in sorted({*changes[name]})]:
        warming_c, shift_sd = (change, 0.0) if term == "temperature" else (0.0, change)
        changed = history.warmed(warming_c) if warming_c else replace(history, flow_shift_sd=shift_sd)
        escapement = np.add(*best.returns(changed, warming_c))[is_fitted]
        draws = _bootstrapped(best, replicates, changed)[:, is_fitted]
        names = {"term": term, "change": change, "unit": "C" if term == "temperature" else "sd"}
        columns = {"year": history.fitted_years, "escapement": escapement, **_interval(draws)}
        by_year.append(pd.DataFrame(names | columns).assign(ratio=escapement / baseline))
        ratios = draws.sum(axis=1) / baseline_draws.sum(axis=1)
        summed.append(names | {"ratio": escapement.sum() / baseline.sum(), **_interval(ratios)})
    return pd.concat(by_year) if by_year else pd.DataFrame(), pd.DataFrame(summed)


def _bootstrapped(best: LifecycleOptimum, replicates: Replicates, history: History) -> Numbers:
    """Predict the escapement by each bootstrap replicate, as (replicate, year)."""
    return model.escapement(replicates, model.switches(best.terms), history.drivers)


def _interval(draws: Numbers) -> dict[str, Floats]:
    return {name: np.quantile(draws, share, axis=0) for name, share in QUANTILES.items()}


def _covariate(history: History, name: str) -> pd.Series:
    """Give a series in its unit. Temperature's is the median from the start of spawning to a month after its end."""
    if name != "temperature" or not (eggs := history.incubation):
        return history.table[name]
    medians = np.median(eggs.temperature_c[:, : eggs.spawning.size + 30], axis=1)
    return pd.Series(medians, eggs.broods).reindex(history.table.index)
