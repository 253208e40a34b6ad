"""The escapement of coming years is forecast here, and the method is tried on past years. The paper does neither."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fitting.core.device import Mapper
from fitting.core.likelihood import TAILS
from fitting.lifecycle import model
from fitting.lifecycle.fitter import LifecycleFitter, LifecycleOptimum
from fitting.lifecycle.model import LAGS, OLDEST_AGE
from forcing.grid import Floats, Mask

QUANTILES = {"lower": TAILS[0], "upper": TAILS[1]}

_DRAWS, _REPLICATES_IN_A_PAST_YEAR = 4000, 100


@dataclass(frozen=True, eq=False)
class Forecaster:
    """Forecasts by simulation, from a fitted candidate and its bootstrap."""

    best: LifecycleOptimum
    replicates: dict[str, Floats]
    """The bootstrap's estimates."""

    def forecast(
        self, years: list[int], rng: np.random.Generator, harvest_survival: float | None = None
    ) -> pd.DataFrame:
        """Give each year's median and interval, with the errors of the parameters, the model and the unknown inputs.

        `harvest_survival` serves the years whose own is unknown. The column `assumed` names the unknown inputs.
        """
        best, history = self.best, self.best.history
        calendar, chosen = history.table.index.to_numpy(), np.arange(_DRAWS) % len(self.replicates[model.NATURAL])
        values = {name: sex[chosen, None] for name, sex in self.replicates.items()}
        series, is_unknown = self._inputs(values, rng, harvest_survival)
        drivers = history.drivers._replace(series=series)
        sd = np.sqrt(np.sum(best.residuals**2) / rng.chisquare(best.residual_df, _DRAWS))
        rows = []
        # A year whose females were not counted takes those that are forecast for it, so the years go in order.
        for place in np.flatnonzero((calendar > history.years_used("females")[-1]) & (calendar <= years[-1])):
            by_sex = model.returns(values, model.switches(best.terms), drivers, series["temperature"])
            males, females = (sex[:, place - OLDEST_AGE] for sex in by_sex)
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
    ) -> tuple[dict[str, Floats], dict[str, Mask]]:
        """Draw each series as (draw, year), and mark the years in which it is unknown.

        Releases stay at their last value, and a brood without temperatures takes the egg survival of a random other.
        """
        history, standardised = self.best.history, self.best.history.standardised
        names = [name for name in LAGS if name not in model.TERMS or name in self.best.terms]
        is_unknown = {name: standardised[name].isna().to_numpy() for name in names if name in standardised}
        series = {name: np.tile(standardised[name].fillna(1.0).to_numpy(), (_DRAWS, 1)) for name in is_unknown}
        shape = series["females"].shape
        # All of a year's unknown covariates come from one past year, which keeps their correlation.
        past_year = rng.choice(standardised.index.get_indexer(history.years_used("trend")), shape)
        for name in is_unknown.keys() & model.TERMS.keys():
            series[name] = np.where(is_unknown[name], series[name][0, past_year], series[name])
        first_brood = history.years_used("females")[0]
        past = standardised.loc[first_brood:, ["females", "hatchery_releases"]].ffill().reindex(standardised.index)
        series |= {name: np.tile(column.fillna(1.0).to_numpy(), (_DRAWS, 1)) for name, column in past.items()}
        harvest = _random_walk(standardised["harvest_survival"], rng) if harvest_survival is None else harvest_survival
        series["harvest_survival"] = np.where(is_unknown["harvest_survival"], harvest, series["harvest_survival"])
        series["temperature"] = np.ones(shape)
        if "temperature" in self.best.terms and history.incubation and history.incubation.broods.size:
            eggs, is_known = history.drivers.eggs, np.isin(standardised.index, history.incubation.broods)
            by_brood = np.asarray(eggs._replace(survival=history.eggs_by_brood).at(values["T_crit"][:, 0]))
            drawn = np.take_along_axis(by_brood, rng.integers(by_brood.shape[1], size=shape), axis=1)
            series["temperature"] = np.where(is_known, eggs.at(values["T_crit"][:, 0]), drawn)
            is_unknown["temperature"] = ~is_known
        return series, is_unknown


def _random_walk(survival: pd.Series, rng: np.random.Generator) -> Floats:
    """Draw harvest survival as (draw, year).

    It goes on from the last year that is known, by the past's yearly changes in either direction, within its past
    range.
    """
    changes, path = survival.diff().dropna().to_numpy(), np.tile(survival.bfill().to_numpy(), (_DRAWS, 1))
    for place in np.flatnonzero(survival.isna() & survival.ffill().notna()):
        step = rng.choice(np.append(changes, -changes), _DRAWS)
        path[:, place] = np.clip(path[:, place - 1] + step, survival.min(), survival.max())
    return path


def past_forecasts(
    fitter: LifecycleFitter, best: LifecycleOptimum, least_years: int, block_years: int, seed: int, mapper: Mapper = map
) -> pd.DataFrame:
    """Forecast each fitted year that has enough before it, by a fit to the earlier years alone."""
    history, observed = best.history, best.history.table["escapement"]

    def forecast(year: int) -> dict[str, float]:
        rng = np.random.default_rng([seed, year])
        (earlier,) = fitter.solve(history.until(year - 1), [best.terms])
        replicates = fitter.bootstrap(earlier, fitter.resampled(earlier, _REPLICATES_IN_A_PAST_YEAR, block_years, rng))
        if not (earlier.converged and len(replicates[model.NATURAL])):
            return {}
        forecaster = Forecaster(earlier, replicates)
        (row,) = forecaster.forecast([year], rng).drop(columns="assumed").to_dict("records")
        given_harvest = forecaster.forecast([year], rng, history.table.loc[year, "harvest_survival"])
        baselines = {"last_year": observed[year - 1], "earlier_mean": np.exp(np.nanmean(earlier.history.log_observed))}
        return row | {"observed": observed[year], "given_harvest": given_harvest["escapement"].item()} | baselines

    years = history.fitted_years[max(least_years, best.free_parameters + 2) :]
    return pd.DataFrame(filter(None, mapper(forecast, years)))


def skill(past: pd.DataFrame) -> pd.DataFrame:
    """Compare the past forecasts with two naive ones, on the log scale, over the years that every method has.

    Skill is 1 less the ratio of a method's mean squared error to that of "the same as last year".
    """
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
