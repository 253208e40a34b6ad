"""Each predator's alphas: as the study gives them, or solved from the cohort's exposures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitting.core.status import ConvergenceError
from fitting.ocean.alpha import solve_alpha
from forcing.grid import Floats
from ibm.fish import Exposure
from ibm.scenarios import Scenario, hazard
from smoltsim.ocean.loading import load_study
from smoltsim.ocean.plan import Plan
from smoltsim.ocean.study import Study
from smoltsim.settings.write import dotted


@dataclass(frozen=True)
class Alphas:
    per_day: dict[str, list[float]]
    """For each kind of scenario, in the order of the study's predators."""
    solved: tuple[str, ...]
    """The kinds that were solved."""

    def weights(self, plan: Plan, scenario: Scenario, year: int) -> list[float]:
        """Alpha times pressure, for each predator."""
        pairs = zip(self.per_day[scenario.kind], plan.pressures(year), strict=True)
        return [alpha * float(pressure.in_scenario(scenario)) for alpha, pressure in pairs]


def settle_alphas(plan: Plan, days_at_sea: Sequence[Floats], exposures: Sequence[Sequence[Exposure]]) -> Alphas:
    """From each year's cohort, at the end of its run."""
    mortality = plan.study.mortality
    per_day, solved = {}, []
    for kind in dict.fromkeys(scenario.kind for scenario in plan.scenarios):
        alphas = [getattr(predator.alpha, kind) for predator in plan.study.predators.values()]
        if mortality.solve_multiplier or None in alphas:
            # Only their ratios matter.
            shares = [1.0] if None in alphas else [alpha / (max(alphas) or 1) for alpha in alphas]
            exposure = np.concatenate([hazard(of_year, kind, shares) for of_year in exposures])
            background = mortality.background_per_day * np.concatenate(days_at_sea)
            try:
                factor = solve_alpha(exposure, background, mortality.predation_target).alpha
            except ConvergenceError as error:
                raise ConvergenceError(
                    f"Alpha ({kind}) cannot be solved. {error} Lower mortality.predation_target, give "
                    f"predators.{next(iter(plan.predators))}.alpha, or check the gape, the map and the release."
                ) from None
            alphas = [factor * share for share in shares]
            solved.append(kind)
        per_day[kind] = alphas
    return Alphas(per_day, tuple(solved))


def filled_in(plan: Plan, alphas: Alphas) -> Study:
    """The study with all that its run worked out, so that a run from it holds those."""
    changes: dict[str, Any] = {"growth.half_saturation": plan.half_saturation, "mortality.solve_multiplier": False}
    for index, (name, inputs) in enumerate(plan.predators.items()):
        changes[dotted(("predators", name, "maxima"))] = inputs.maxima
        for kind, values in alphas.per_day.items():
            changes[dotted(("predators", name, "alpha", kind))] = values[index]
    return load_study(plan.study, changes)
