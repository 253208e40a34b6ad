"""What a fitted life cycle says, as tables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fitting.lifecycle import model
from fitting.lifecycle.fitter import LifecycleFitter, Solved, neighbours
from fitting.lifecycle.forecast import QUANTILES
from fitting.lifecycle.history import History
from fitting.lifecycle.model import HATCHERY, OLDEST_AGE, TERMS
from forcing.grid import Floats
from smoltsim.models.lifecycle.settings import Scenarios
from smoltsim.results.fit import Fit

Replicates = dict[str, Floats]


def predictions(best: Solved, replicates: Replicates) -> pd.DataFrame:
    history, (males, females) = best.history, best.returns()
    natural = np.add(*replace(best, values=best.values | {HATCHERY: 0.0}).returns())
    columns = {
        "year": history.return_years,
        "observed": history.table["escapement"].to_numpy()[OLDEST_AGE:],
        "escapement": males + females,
        **_interval(_replayed(best, replicates, history)),
        "males": males,
        "females": females,
        "natural": natural,
    }
    table = pd.DataFrame(columns)[history.is_fitted]
    return table.assign(natural_share=table.pop("natural") / table["escapement"], residual=best.residuals)


def survival(best: Solved, fit: Fit) -> pd.DataFrame:
    """Each term's factor in the years that count, with its range over its parameter's interval."""
    history, scored, parts = best.history, best.history.scored, []

    def factor(term: str, value: float) -> Floats:
        if term == "temperature":
            return history.egg_survival(value) if np.isfinite(value) else np.full(len(scored), np.nan)
        return (
            1 / (1 + scored["females"] / value) if term == "capacity" else model.survival_of(term, value, scored[term])
        )

    for term in best.terms:
        known, series = fit.parameters[TERMS[term]], "females" if term == "capacity" else term
        ends = [factor(term, end) for end in (known.lower, known.upper)]
        table = pd.DataFrame({"covariate": _covariate(history, series), "survival": factor(term, known.estimate)})
        table = table.assign(term=term, lower=np.minimum(*ends), upper=np.maximum(*ends))
        parts.append(table.loc[history.counting(series)])
    harvest = scored.loc[history.counting("harvest_survival"), "harvest_survival"]
    parts.append(pd.DataFrame({"term": "harvest", "covariate": 1 - harvest, "survival": harvest}))
    columns = ["term", "year", "covariate", "survival", "lower", "upper"]
    return pd.concat(parts).rename_axis("year").reset_index().reindex(columns=columns)


def importance(fitter: LifecycleFitter, best: Solved) -> pd.DataFrame:
    models = neighbours(best.terms)
    distinct = list(dict.fromkeys(models.values()))
    solved = dict(zip(distinct, fitter.solve(best.history, distinct), strict=True)) | {best.terms: best}
    rows = [
        {"term": term, "change": change, **solved[terms].summary()}
        for (term, change), terms in models.items()
        if solved[terms].spare_years > 1
    ]
    table = pd.DataFrame(rows).assign(delta_aic=lambda table: table["aic"] - best.summary()["aic"])
    trends = [solved[models[row["term"], row["change"]]].values.get("beta_trend", np.nan) for row in rows]
    return table.assign(beta_trend=np.array(trends, dtype=float))


def weights(ranked: pd.DataFrame, terms: Sequence[str]) -> pd.DataFrame:
    """The summed Akaike weight of the candidates that have each term, and the share of the candidates that do."""
    has = pd.DataFrame(
        {term: ranked["terms"].str.split(" + ", regex=False).map(lambda each, t=term: t in each) for term in terms}
    )
    return (
        pd.DataFrame({"weight": ranked["weight"] @ has, "share_of_candidates": has.mean()})
        .rename_axis("term")
        .reset_index()
    )


def scenarios(best: Solved, replicates: Replicates, wanted: Scenarios) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each year's escapement under each change; and the ratio of their sum to the fitted one, with its interval."""
    history, is_fitted, by_year, summed = best.history, best.history.is_fitted, [], []
    usual, usual_replicates = np.add(*best.returns())[is_fitted], _replayed(best, replicates, history)[:, is_fitted]
    changes = {"temperature": wanted.warming_c, "flow": wanted.flow_sd}
    for term, change in [(name, by) for name in changes if name in best.terms for by in sorted({*changes[name]})]:
        warming_c, shift_sd = (change, 0.0) if term == "temperature" else (0.0, change)
        changed = history.warmed(warming_c) if warming_c else replace(history, flow_shift_sd=shift_sd)
        escapement = np.add(*best.returns(changed, warming_c))[is_fitted]
        again = _replayed(best, replicates, changed)[:, is_fitted]
        names = {"term": term, "change": change, "unit": "C" if term == "temperature" else "sd"}
        columns = {
            "year": history.fitted_years,
            "escapement": escapement,
            **_interval(again),
            "ratio": escapement / usual,
        }
        by_year.append(pd.DataFrame(names | columns))
        ratios = again.sum(axis=1) / usual_replicates.sum(axis=1)
        summed.append(names | {"ratio": escapement.sum() / usual.sum(), **_interval(ratios)})
    return pd.concat(by_year) if by_year else pd.DataFrame(), pd.DataFrame(summed)


def _replayed(best: Solved, replicates: Replicates, history: History) -> Floats:
    return model.escapement(replicates, model.switches(best.terms), history.drivers)


def _interval(draws: Floats) -> dict[str, Floats]:
    return {name: np.quantile(draws, share, axis=0) for name, share in QUANTILES.items()}


def _covariate(history: History, name: str) -> pd.Series:
    """For temperature, the median from the first day of spawning to a month after the last."""
    if name != "temperature" or not (eggs := history.incubation):
        return history.table[name]
    medians = np.median(eggs.temperature_c[:, : eggs.spawning.size + 30], axis=1)
    return pd.Series(medians, eggs.broods).reindex(history.table.index)
