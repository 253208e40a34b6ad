"""Link 5: the fish that go to sea each spring, and the adults that they give."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from fitting.core.likelihood import LEVEL
from fitting.core.regression import intervals
from fitting.steelhead.cohorts import SCORES, SHARES
from fitting.steelhead.regressions import SIZE_CONDITIONAL, adult_models, by_return_year
from smoltsim.models.steelhead.inputs import SteelheadInputs
from smoltsim.models.steelhead.projection import Projection, smolts_of
from smoltsim.models.steelhead.ranking import Ranking
from smoltsim.models.steelhead.settings import SteelheadWhatIfSettings

AS_IT_WAS = SteelheadWhatIfSettings(name="as it was")


@dataclass(frozen=True, eq=False)
class Springs:
    inputs: SteelheadInputs
    surveyed: pd.DataFrame
    river: pd.DataFrame
    projection: Projection | None

    def entering(self, change: SteelheadWhatIfSettings = AS_IT_WAS) -> pd.DataFrame:
        """By year of ocean entry: the numbers, and those numbers times their chance of returning."""
        columns = {"wild": self.river["yoy"].set_axis(self.river.index + 1)}
        if self.projection:
            spring = self.projection.in_spring(change.warming_c, change.food_factor, change.wild_extra_mm)
            sites = self.surveyed.join(spring, how="inner").dropna(subset="yoy_per_m")
            # The young of a site that has no projection are like those of the year's other sites.
            summed = (sites["yoy_per_m"] * sites["returning"]).groupby(sites["year"] + 1).sum()
            share = summed / sites["yoy_per_m"].groupby(sites["year"] + 1).sum()
            columns["wild_returning"] = columns["wild"] * share.reindex(columns["wild"].index).mask(
                columns["wild"] == 0, 0.0
            )
        if self.inputs.has_captives:
            released = self.inputs.annual["captive_releases"]
            smolts, lengths = smolts_of(self.inputs.study.smolting), map(self._captive_lengths, released.index)
            share = np.array(
                [np.average(smolts.returning(mm + change.captive_extra_mm), weights=weights) for mm, weights in lengths]
            )
            columns["captive"] = change.captive_factor * released
            columns["captive_returning"] = columns["captive"] * np.where(released == 0, 0.0, share)
        table = pd.DataFrame(columns)
        return table.reindex(range(table.index.min(), table.index.max() + 3)).rename_axis("year")

    def returning(self, change: SteelheadWhatIfSettings = AS_IT_WAS) -> pd.DataFrame:
        """By year of return, with the adults that were counted."""
        table = by_return_year(self.entering(change), self.inputs.study.smolting.one_year_share)
        return table.assign(adults=self.inputs.annual["adults"])

    def captive_sizes(self) -> pd.DataFrame:
        released, rows = self.inputs.annual["captive_releases"], []
        for year in released.index[released > 0]:
            lengths, weights = self._captive_lengths(year)
            order = np.argsort(lengths)
            places = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
            rows.append([year, released[year], *np.interp([0.25, 0.5, 0.75], places, lengths[order])])
        return pd.DataFrame(rows, columns=["year", "released", "lower_quartile_mm", "median_mm", "upper_quartile_mm"])

    def _captive_lengths(self, year: int) -> tuple[Any, Any]:
        if year in self.inputs.captive_lengths:
            return self.inputs.captive_lengths[year], np.ones(self.inputs.captive_lengths[year].size)
        mean, sd = self.inputs.annual.loc[year].reindex(["captive_mean_mm", "captive_sd_mm"])
        return mean + sd * SCORES, SHARES


def predictions(springs: Springs, adults: Ranking) -> pd.DataFrame:
    """By each model, the best first. Years without a count are forecasts."""
    models, parts = {model.name: model for model in adult_models(springs.inputs.has_captives)}, []
    every = springs.returning()
    for name in adults.table["terms"]:
        model, fit = models[name], adults.fits[name]
        years = every.dropna(subset=model.columns)
        found = pd.DataFrame(intervals(fit, lambda values, m=model, t=years: m.curve(values, m.arrays(t))), years.index)  # type: ignore[misc]
        shares = {
            column.removesuffix("_returning"): fit.values[rate] * years[column] for rate, column in model.slopes.items()
        }
        about = pd.DataFrame({"terms": name, "observed": years["adults"]})
        parts.append(about.join(found.rename(columns={"estimate": "adults"})).assign(**shares).reset_index())
    return pd.concat(parts)


def what_if(springs: Springs, adults: Ranking, change: SteelheadWhatIfSettings) -> dict[str, Any]:
    """The mean over the fitted years, by the size-conditional model. The interval has only the doubt in its rates."""
    fit = adults.fits[SIZE_CONDITIONAL]
    slopes = list(adult_models(springs.inputs.has_captives))[-1].slopes
    usual, changed = (
        springs.returning(each).loc[adults.years.index, list(slopes.values())].mean().to_numpy()
        for each in (AS_IT_WAS, change)
    )
    rates, moved = np.array([fit.values[name] for name in slopes]), changed - usual
    error = np.sqrt(moved @ fit.covariance.loc[list(slopes), list(slopes)].to_numpy() @ moved)
    margin = stats.t.ppf((1 + LEVEL) / 2, len(adults.years) - len(slopes)) * error
    found = {
        "adults": rates @ changed,
        "change": rates @ moved,
        "change_lower": rates @ moved - margin,
        "change_upper": rates @ moved + margin,
    }
    return {
        "name": change.name,
        **found,
        "ratio": rates @ changed / (rates @ usual),
        **change.model_dump(exclude={"name"}),
    }
