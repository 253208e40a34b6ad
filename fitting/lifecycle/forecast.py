"""The escapement of coming years, and how well the same method would have done in the past."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fitting.core.device import Mapper
from fitting.core.likelihood import LEVEL
from fitting.lifecycle import model
from fitting.lifecycle.fitter import LifecycleFitter, Solved
from fitting.lifecycle.model import LAGS, OLDEST_AGE
from forcing.grid import Floats

QUANTILES = {"lower": (1 - LEVEL) / 2, "upper": (1 + LEVEL) / 2}

_DRAWS, _REPLICATES_IN_A_PAST_YEAR = 4000, 100


@dataclass(frozen=True, eq=False)
class Forecaster:
    best: Solved
    replicates: dict[str, Floats]
    """The bootstrap's estimates."""

    def forecast(
        self, years: list[int], rng: np.random.Generator, harvest_survival: float | None = None
    ) -> pd.DataFrame:
        """The median and the interval, with the errors of the parameters, of the model and of the unknown inputs.

        `harvest_survival` serves the years whose own is unknown.
        """
        best, history = self.best, self.best.history
        calendar, chosen = history.table.index.to_numpy(), np.arange(_DRAWS) % len(self.replicates[model.NATURAL])
        values = {name: each[chosen, None] for name, each in self.replicates.items()}
        series, is_unknown = self._inputs(values, rng, harvest_survival)
        drivers = history.drivers._replace(series=series)
        sd = np.sqrt(np.sum(best.residuals**2) / rng.chisquare(best.spare_years, _DRAWS))
        rows = []
        # A year whose females were not counted takes those that are forecast for it, so the years go in order.
        for place in np.flatnonzero((calendar > history.counting("females")[-1]) & (calendar <= years[-1])):
            both = model.returns(values, model.switches(best.terms), drivers, series["temperature"])
            males, females = (each[:, place - OLDEST_AGE] for each in both)
            error = np.exp(sd * rng.standard_normal(_DRAWS))
            if is_unknown["females"][place]:
                series["females"][:, place] = females * error
            assumed = [name for name, unknown in is_unknown.items() if unknown[place - np.array(LAGS[name])].any()]
            spread = np.quantile((males + females) * error, [0.5, *QUANTILES.values()])
            rows.append([calendar[place], *spread, ", ".join(assumed)])
        table = pd.DataFrame(rows, columns=["year", "escapement", *QUANTILES, "assumed"])
        return table[table["year"].isin(years)].reset_index(drop=True)

    def _inputs(
        self, values: dict[str, Floats], rng: np.random.Generator, harvest_survival: float | None
    ) -> tuple[dict[str, Floats], dict[str, Any]]:
        """Each series as (draw, year), and the years in which it is unknown."""
        history, scored = self.best.history, self.best.history.scored
        names = [name for name in LAGS if name not in model.TERMS or name in self.best.terms]
        is_unknown = {name: scored[name].isna().to_numpy() for name in names if name in scored}
        series = {name: np.tile(scored[name].fillna(1.0).to_numpy(), (_DRAWS, 1)) for name in is_unknown}
        shape = series["females"].shape
        # One past year lends all its covariates, which keeps their correlation.
        lender = rng.choice(scored.index.get_indexer(history.counting("trend")), shape)
        for name in is_unknown.keys() & model.TERMS.keys():
            series[name] = np.where(is_unknown[name], series[name][0, lender], series[name])
        past = (
            scored.loc[history.counting("females")[0] :, ["females", "hatchery_releases"]].ffill().reindex(scored.index)
        )
        series |= {name: np.tile(column.fillna(1.0).to_numpy(), (_DRAWS, 1)) for name, column in past.items()}
        harvest = _wandering(scored["harvest_survival"], rng) if harvest_survival is None else harvest_survival
        series["harvest_survival"] = np.where(is_unknown["harvest_survival"], harvest, series["harvest_survival"])
        series["temperature"] = np.ones(shape)
        if "temperature" in self.best.terms and history.incubation and history.incubation.broods.size:
            eggs, is_known = history.drivers.eggs, np.isin(scored.index, history.incubation.broods)
            by_brood = eggs._replace(survival=history.eggs_by_brood).at(values["T_crit"][:, 0])
            drawn = np.take_along_axis(by_brood, rng.integers(by_brood.shape[1], size=shape), axis=1)
            series["temperature"] = np.where(is_known, eggs.at(values["T_crit"][:, 0]), drawn)
            is_unknown["temperature"] = ~is_known
        return series, is_unknown


def _wandering(survival: pd.Series, rng: np.random.Generator) -> Floats:
    """(draw, year): from the last year that is known, by the past's yearly changes either way, within its range."""
    changes, path = survival.diff().dropna().to_numpy(), np.tile(survival.bfill().to_numpy(), (_DRAWS, 1))
    for place in np.flatnonzero(survival.isna() & survival.ffill().notna()):
        step = rng.choice(np.append(changes, -changes), _DRAWS)
        path[:, place] = np.clip(path[:, place - 1] + step, survival.min(), survival.max())
    return path


def past_forecasts(
    fitter: LifecycleFitter, best: Solved, least_years: int, block_years: int, seed: int, mapper: Mapper = map
) -> pd.DataFrame:
    """Each fitted year that has enough before it, forecast by a fit to the earlier years alone."""
    history, observed = best.history, best.history.table["escapement"]

    def forecast(year: int) -> dict[str, Any]:
        rng, (earlier,) = np.random.default_rng([seed, year]), fitter.solve(history.until(year - 1), [best.terms])
        replicates = fitter.bootstrap(earlier, fitter.resampled(earlier, _REPLICATES_IN_A_PAST_YEAR, block_years, rng))
        if not (earlier.converged and len(replicates[model.NATURAL])):
            return {}
        forecaster = Forecaster(earlier, replicates)
        (blind,) = forecaster.forecast([year], rng).drop(columns="assumed").to_dict("records")
        told = forecaster.forecast([year], rng, history.table.loc[year, "harvest_survival"])["escapement"].item()
        rivals = {"last_year": observed[year - 1], "earlier_mean": np.exp(np.nanmean(earlier.history.log_observed))}
        return blind | {"observed": observed[year], "given_harvest": told} | rivals

    years = history.fitted_years[max(least_years, best.free_parameters + 2) :]
    return pd.DataFrame(filter(None, mapper(forecast, years)))


def skill(past: pd.DataFrame) -> pd.DataFrame:
    """On the log scale, over the years that every method has. Skill is 1 less the ratio of mean squared errors."""
    methods = {
        "escapement": "the model",
        "given_harvest": "the model, told the year's harvest rate",
        "last_year": "the same as last year",
        "earlier_mean": "the mean of the earlier years",
    }
    past = past[(past[list(methods)] > 0).all(axis=1)]
    errors = np.log(past[list(methods)].div(past["observed"], axis=0))
    squared = (errors**2).mean()
    columns = {
        "method": methods,
        "years": len(past),
        "rmse_log": np.sqrt(squared),
        "bias_log": errors.mean(),
        "skill": 1 - squared / squared["last_year"],
        "coverage": {"escapement": past["observed"].between(past["lower"], past["upper"]).mean()},
    }
    return pd.DataFrame(columns, list(methods)).reset_index(drop=True)
