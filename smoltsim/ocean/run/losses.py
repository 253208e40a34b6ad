"""A hindcast's losses in one year and scenario, in float64."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter

import jax
import numpy as np

from forcing.grid import Floats, Mask
from ibm.fish import Exposure
from ibm.hazards import TRANSIT
from ibm.losses import Mortality
from ibm.scenarios import Scenario
from ibm.summaries import Cohort
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.ocean.inputs.season import Season
from smoltsim.ocean.run.alphas import Alphas
from smoltsim.ocean.run.engine import Passes


@dataclass(frozen=True, eq=False)
class YearLosses:
    """A cohort's exposures, with the year's mortality applied."""

    mortality: Mortality
    scenario: Scenario
    season: Season
    cohort: Cohort

    def hazard(self, exposures: tuple[Exposure, ...]) -> Floats:
        """Turn exposures, or rates of exposure, into this scenario's predation mortality."""
        return np.asarray(self.mortality.predation_hazard(self.scenario, exposures))

    @property
    def survival_by_batch(self) -> Floats:
        """The share of each of the cohort's batches that is alive at the end."""
        days_at_sea = self.cohort.days_at_sea[:, None]
        alive = self.mortality.share_alive(self.scenario, self.cohort.risks_end, days_at_sea)
        return np.asarray(alive).mean(axis=1)

    def annual_outputs(self, batches: Mask | slice = slice(None)) -> dict[str, float]:
        """Give the annual outputs for some of the cohort's batches. They are NaN if there are none."""
        cohort = self.cohort
        if not (share := cohort.share[batches]).size:
            return dict.fromkeys(self.annual_outputs(), np.nan)
        at_end, at_day90 = jax.tree.map(itemgetter(batches), (cohort.risks_end, cohort.risks_day90))
        losses = self.mortality.cohort_losses(
            self.scenario, at_end, at_day90, cohort.days_at_sea[batches, None], share[:, None]
        )
        survival = float(np.exp(losses.log_survival))
        return {
            "survival": survival,
            "predation_mortality": float(losses.predation_mortality),
            "predation_mortality_90d": float(losses.predation_mortality_90d),
            "length_day90_mm": float(np.average(cohort.lengths_day90_mm[batches], weights=share)),
            "length_end_mm": float(np.average(cohort.lengths_end_mm[batches], weights=share)),
            "survivors": survival * self.season.batches["number"].to_numpy()[self.season.in_cohort][batches].sum(),
        }

    @property
    def eaten(self) -> Floats:
        """The share of the cohort that each predator took."""
        return self._taken[: len(self.cohort.exposures_end)]

    def died(self, further_keys: Sequence[str]) -> Floats:
        """Give the share of the cohort that died of each cause: the predators, the further causes, and background.

        Background mortality takes what the tally leaves. The tally is in float32, so where there is no such mortality
        it is scaled by its rounding error, and the shares always add up to the deaths.
        """
        taken, deaths = self._taken, 1 - self.annual_outputs()["survival"]
        if TRANSIT in further_keys:
            survival = self.season.batches["transit_survival"].to_numpy(float)[self.season.in_cohort]
            place = len(self.cohort.exposures_end) + further_keys.index(TRANSIT)
            taken[place] = np.average(1 - survival, weights=self.cohort.share)
        background = max(deaths - taken.sum(), 0.0) if self.mortality.background_per_day else 0.0
        shares = np.append(taken, background)
        return shares * deaths / (shares.sum() or 1)

    @property
    def _taken(self) -> Floats:
        assert self.cohort.taken is not None
        # Where each scenario has paths of its own, their tally is of that scenario alone.
        place = self.mortality.scenarios.index(self.scenario) if len(self.cohort.taken) > 1 else 0
        return np.average(self.cohort.taken[place], axis=1, weights=self.cohort.share)


def year_losses(plan: Plan, alphas: Alphas, year: int, passes: Passes) -> list[YearLosses]:
    """Give a finished year's losses in each scenario."""
    mortality = plan.mortality(year, alphas.by_key(plan))
    return [YearLosses(mortality, scenario, plan.seasons[year], passes[scenario].cohort) for scenario in plan.scenarios]
