"""The fish that go to sea each spring are counted here, with the adults that they give."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from fitting.core.regression import intervals, t_deviate
from fitting.steelhead.cohorts import SCORES, SHARES
from fitting.steelhead.regressions import SIZE_CONDITIONAL, adult_models, by_return_year
from forcing.grid import Floats
from smoltsim.models.steelhead.inputs import SteelheadInputs
from smoltsim.models.steelhead.projection import Projection, smolt_curves
from smoltsim.models.steelhead.ranking import Ranking
from smoltsim.models.steelhead.settings import SteelheadWhatIfSettings

NO_CHANGE = SteelheadWhatIfSettings(name="as it was")


@dataclass(frozen=True, eq=False)
class SmoltProduction:
    """Joins the survey, the projected growth and the captive releases into the fish that could go to sea each year."""

    inputs: SteelheadInputs
    surveyed: pd.DataFrame
    river: pd.DataFrame
    projection: Projection | None

    def entering(self, change: SteelheadWhatIfSettings = NO_CHANGE) -> pd.DataFrame:
        """Tabulate the fish by year of ocean entry, with a what-if's changes.

        Lopez Arriaza et al. (2017), Eqs 3 and 5, call the columns `J_t` (`wild`), `C_t` (`captive`), `J*_t`
        (`wild_returning`) and `C*_t` (`captive_returning`):

            J*_t = J_t * the mean over the fish of smolting(L) * marine_survival(L)

        and likewise for `C*_t`. Each site counts in that mean by its density of young.
        """
        wild = self.river["yoy"].set_axis(self.river.index + 1)
        columns = {"wild": wild}
        if self.projection:
            spring = self.projection.in_spring(change.warming_c, change.food_factor, change.wild_extra_mm)
            sites = self.surveyed.join(spring, how="inner").dropna(subset="yoy_per_m")
            # The young of a site that has no projection are like those of the year's other sites.
            summed = (sites["yoy_per_m"] * sites["returning"]).groupby(sites["year"] + 1).sum()
            share = summed / sites["yoy_per_m"].groupby(sites["year"] + 1).sum()
            columns["wild_returning"] = wild * share.reindex(wild.index).mask(wild == 0, 0.0)
        if self.inputs.has_captives:
            released = self.inputs.annual["captive_releases"]
            smolts, lengths = smolt_curves(self.inputs.study.smolting), map(self._captive_lengths, released.index)
            share = np.array(
                [np.average(smolts.returning(mm + change.captive_extra_mm), weights=weights) for mm, weights in lengths]
            )
            columns["captive"] = change.captive_factor * released
            columns["captive_returning"] = columns["captive"] * np.where(released == 0, 0.0, share)
        table = pd.DataFrame(columns)
        return table.reindex(range(table.index.min(), table.index.max() + 3)).rename_axis("year")

    def returning(self, change: SteelheadWhatIfSettings = NO_CHANGE) -> pd.DataFrame:
        """Tabulate the same fish by year of return, beside the adults that were counted."""
        table = by_return_year(self.entering(change), self.inputs.study.smolting.one_year_share)
        return table.assign(adults=self.inputs.annual["adults"])

    def captive_sizes(self) -> pd.DataFrame:
        """Give each release's quartiles of length, for Fig. 7 of Lopez Arriaza et al. (2017)."""
        released, rows = self.inputs.annual["captive_releases"], []
        for year in released.index[released > 0]:
            lengths, weights = self._captive_lengths(year)
            order = np.argsort(lengths)
            places = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
            rows.append([year, released[year], *np.interp([0.25, 0.5, 0.75], places, lengths[order])])
        return pd.DataFrame(rows, columns=["year", "released", "lower_quartile_mm", "median_mm", "upper_quartile_mm"])

    def _captive_lengths(self, year: int) -> tuple[Floats, Floats]:
        """Give a release's lengths and their weights: the measured fish, or a normal curve of its mean and sd."""
        if year in self.inputs.captive_lengths:
            return self.inputs.captive_lengths[year], np.ones(self.inputs.captive_lengths[year].size)
        mean, sd = self.inputs.annual.loc[year].reindex(["captive_mean_mm", "captive_sd_mm"])
        return mean + sd * SCORES, SHARES


def predictions(production: SmoltProduction, adults: Ranking) -> pd.DataFrame:
    """Predict the adults by each model, the best first, for Fig. 6 of Lopez Arriaza et al. (2017).

    Years without a count are forecasts.
    """
    models, parts = {model.name: model for model in adult_models(production.inputs.has_captives)}, []
    by_year = production.returning()
    for name in adults.table["terms"]:
        model, fit = models[name], adults.fits[name]
        years = by_year.dropna(subset=model.columns)
        predicted = pd.DataFrame(intervals(fit, partial(model.curve, table=model.arrays(years))), years.index)
        shares = {
            column.removesuffix("_returning"): fit.values[rate] * years[column] for rate, column in model.slopes.items()
        }
        observed = pd.DataFrame({"terms": name, "observed": years["adults"]})
        parts.append(observed.join(predicted.rename(columns={"estimate": "adults"})).assign(**shares).reset_index())
    return pd.concat(parts)


def what_if(production: SmoltProduction, adults: Ranking, change: SteelheadWhatIfSettings) -> dict[str, object]:
    """Predict the mean adults of the fitted years under a change, by the size-conditional model.

    The interval has only the error in its transition rates. The paper has no such scenarios.
    """
    fit = adults.fits[SIZE_CONDITIONAL]
    slopes = adult_models(production.inputs.has_captives)[-1].slopes
    baseline, changed = (
        production.returning(case).loc[adults.years.index, list(slopes.values())].mean().to_numpy()
        for case in (NO_CHANGE, change)
    )
    rates, difference = np.array([fit.values[name] for name in slopes]), changed - baseline
    error = np.sqrt(difference @ fit.covariance.loc[list(slopes), list(slopes)].to_numpy() @ difference)
    margin = t_deviate(len(adults.years) - len(slopes)) * error
    return {
        "name": change.name,
        "adults": rates @ changed,
        "change": rates @ difference,
        "change_lower": rates @ difference - margin,
        "change_upper": rates @ difference + margin,
        "ratio": rates @ changed / (rates @ baseline),
        **change.model_dump(exclude={"name"}),
    }
