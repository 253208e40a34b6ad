"""Each predator's alphas: as the study gives them, or solved from the cohort's exposures."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fitting.core.status import ConvergenceError
from fitting.ocean.alpha import solve_alpha
from forcing.errors import InputError
from ibm.arrays import Numbers
from ibm.fish import Exposure
from ibm.losses import weighted_exposure
from ibm.scenarios import Scenario
from smoltsim.ocean.inputs.input_warnings import predator_warnings
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.ocean.settings.loading import load_study
from smoltsim.ocean.settings.study import OceanStudy

# Ours. At this alpha a fish that the predator can swallow lasts about a minute where it is densest.
_ABSURD_ALPHA_PER_DAY = 1000.0


@dataclass(frozen=True)
class Alphas:
    """These are the predators' values of `alpha` in Vasbinder et al. (2024), Eq. 3, in 1/day."""

    per_day: dict[str, list[float]]
    """Each kind of scenario has a list, in the order of the study's predators."""
    solved: tuple[str, ...]
    """The kinds that were solved."""

    def by_key(self, plan: Plan) -> dict[str, float]:
        """Give the alphas by the dotted keys of their settings."""
        return {
            f"{predator.key}.alpha.{kind}": alphas[place]
            for place, predator in enumerate(plan.predators.values())
            for kind, alphas in self.per_day.items()
        }


ExposedFish = tuple[Numbers, Sequence[Exposure]]
"""One year's cohort at the end of the run: each fish's hazard from all else, and its exposure to each predator."""
ExposedFishByYear = Callable[[Scenario], Iterable[ExposedFish]]


def given_alphas(plan: Plan) -> Alphas | None:
    """Give the study's own alphas, or None if any is to be solved."""
    per_day = {scenario.kind: _stated(plan, scenario) for scenario in plan.scenarios}
    return Alphas(per_day, ()) if all(per_day.values()) and not plan.study.mortality.solve_multiplier else None


def settle_alphas(plan: Plan, exposed_fish: ExposedFishByYear) -> Alphas:
    """Take the alphas that the study gives, and solve the others so that predation meets its target.

    As in Vasbinder et al. (2024), section 2.3.2, one is tuned without the predator's map, and another with it.
    """
    mortality = plan.study.mortality
    per_day, solved = {}, []
    # The first two scenarios are the two kinds at pressure 1.
    for scenario in plan.scenarios[:2]:
        kind, alphas = scenario.kind, _stated(plan, scenario)
        if mortality.solve_multiplier or not alphas:
            shares = np.divide(alphas, max(alphas) or 1) if alphas else np.ones(1)  # only their ratios matter
            fish = partial(_weighted, exposed_fish, scenario, list(shares))
            try:
                factor = solve_alpha(fish, mortality.predation_target).alpha
            except ConvergenceError as error:
                problem = (
                    f"Alpha ({kind}) cannot be solved. {error} Lower mortality.predation_target, give "
                    f"{next(iter(plan.predators.values())).key}.alpha, or check the gape, the map and the release."
                )
                raise ConvergenceError(" ".join([problem, *predator_warnings(plan)])) from None
            alphas = [float(factor * share) for share in shares]
            _refuse_absurd(plan, kind, alphas)
            solved.append(kind)
        per_day[kind] = alphas
    return Alphas(per_day, tuple(solved))


def filled_in(plan: Plan, alphas: Alphas) -> OceanStudy:
    """Give the study with all that its run worked out, so that a run from it holds those values."""
    changes: dict[str, object] = {"growth.half_saturation": plan.half_saturation, "mortality.solve_multiplier": False}
    changes |= {f"{predator.key}.maxima": predator.maxima for predator in plan.predators.values()}
    changes |= alphas.by_key(plan)
    if plan.study.mortality.solve_multiplier and plan.study.what_if.variants:
        changes |= _multipliers(plan, alphas)
    return load_study(plan.study, changes)


def _refuse_absurd(plan: Plan, kind: str, alphas: Sequence[float]) -> None:
    """Refuse an alpha that meets the target by the far tail of a gape or a map. A user's own may have any scale."""
    for (name, predator), alpha in zip(plan.study.predators.items(), alphas, strict=True):
        if alpha > _ABSURD_ALPHA_PER_DAY and predator.own is None:
            key = f"{plan.predators[name].key}.alpha"
            problem = (
                f"mortality.predation_target = {plan.study.mortality.predation_target:g} can be met only with an "
                f"absurd alpha: {alpha:,.0f} a day for {key}.{kind}, where the paper's fish need 0.07 to 0.2. These "
                f"fish enter at {plan.entry_length_mm:.0f} mm, and are too large for the predator or barely meet it. "
                f"The default target is the paper's, for small Central Valley fish. Set {key} yourself, or lower the "
                "target. To fit alpha to observations, give it a value to start from, and name it in "
                "calibrate.parameters."
            )
            raise InputError(" ".join([problem, *predator_warnings(plan)]))


def _multipliers(plan: Plan, alphas: Alphas) -> dict[str, float]:
    """Give what the study's alphas were multiplied by. Those that its what-if runs give are in the same terms."""
    multipliers = {}
    for scenario in plan.scenarios[:2]:
        kind = scenario.kind
        pairs = zip(_stated(plan, scenario), alphas.per_day[kind], strict=False)  # none are stated if they were open
        if ratio := next((solved / stated for stated, solved in pairs if stated and solved), None):
            earlier = getattr(plan.study.what_if.alpha_multiplier, kind)
            multipliers[f"what_if.alpha_multiplier.{kind}"] = ratio * earlier
    return multipliers


def _stated(plan: Plan, scenario: Scenario) -> list[float]:
    """List the predators' alphas of this scenario's kind. There are none if the study leaves one open."""
    alphas = [getattr(predator.alpha, scenario.kind) for predator in plan.study.predators.values()]
    return [] if None in alphas else alphas


def _weighted(
    exposed_fish: ExposedFishByYear, scenario: Scenario, shares: list[float]
) -> Iterator[tuple[Numbers, Numbers]]:
    """Give each year's exposures, summed over the predators by their shares, and its background hazards."""
    for background, exposures in exposed_fish(scenario):
        exposure = weighted_exposure(scenario, exposures, shares)
        yield exposure, np.broadcast_to(background, exposure.shape)
