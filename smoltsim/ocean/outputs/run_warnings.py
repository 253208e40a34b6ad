"""What a reader should know before trusting a run's numbers. Every threshold here is ours."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from forcing.errors import span_of_years
from ibm.tally import EARLY_DAYS, TOO_WARM_C
from smoltsim.ocean.inputs.plan import HALF_SATURATION_PER_PREY, NEAR_RELEASE_KM, Plan
from smoltsim.ocean.outputs.believability import believability_warnings
from smoltsim.ocean.run.findings import HUNGRY_FEEDING_LEVEL, from_text
from smoltsim.ocean.run.year_checks import YearChecks
from smoltsim.ocean.settings.study import OceanStudy

_MOST_BLOCKED = 0.2
_USUAL_FEEDING_LEVELS = (HUNGRY_FEEDING_LEVEL, 0.97)
_FREEZING_C = -2.0
# The paper's fish grow 0.6 mm a day, to 219 mm.
_FASTEST_GROWTH_MM_PER_DAY, _LONGEST_MM = 2.0, 1000.0
_LEAST_SURVIVAL = 1e-6
# A hundred times what the murres need: the fish then meet the predator only in the tail of its gape or its map.
_IMPLAUSIBLE_ALPHA_PER_DAY = 20.0

Checked = Sequence[tuple[int, YearChecks]]
"""Each year with its checks. A year comes once for each seed that it was run with."""


def run_warnings(plan: Plan, checked: Checked, survival: ArrayLike, study: OceanStudy | None = None) -> Iterator[str]:
    """Warn of what became of the fish.

    `survival` is the mean over the years, for each scenario. A what-if run gives its own `study`, beside the baseline's
    plan.
    """
    study = study or plan.study
    if checked:
        yield from _growth_warnings(checked, study)
        yield from _place_warnings(plan, checked, study)
        judged = [(year, from_text(check.findings_text)) for year, check in checked if check.findings_text]
        yield from believability_warnings(study, judged)
    pairs = zip(plan.scenarios, np.asarray(survival), strict=True)
    if none_left := [str(scenario.number) for scenario, share in pairs if share < _LEAST_SURVIVAL]:
        yield (
            f"Fewer than one fish in a million survives in scenario {', '.join(none_left)}. Check alpha and "
            "mortality.background_per_day, which are rates for a day, and not for a year or in per cent."
        )


def short_run_warnings(plan: Plan) -> Iterator[str]:
    """Warn of a run that reports values at day 90, and ends before it."""
    if short := [year for year, season in plan.seasons.items() if season.days - season.cohort_days[-1] < EARLY_DAYS]:
        yield (
            f"The run ends before the whole cohort is {EARLY_DAYS} days at sea, so values at day {EARLY_DAYS} are "
            f"missing in {span_of_years(short)}."
        )


def alpha_warnings(study: OceanStudy, solved: Sequence[str]) -> Iterator[str]:
    """Warn of what solving these kinds of alpha cancelled, and of their size. `study` has them filled in."""
    meant_as_changes = {
        "ocean.prey.factor": study.ocean.prey.factor != 1,
        "ocean.temperature.offset_c": study.ocean.temperature.offset_c,
        "ocean.currents.factor": study.ocean.currents.factor != 1,
        "release.delay_days": study.release.delay_days,
        "release.extra_length_mm": study.release.extra_length_mm,
        "movement.avoidance": study.movement.avoidance,
    }
    for key, is_set in meant_as_changes.items():
        if solved and is_set:
            yield (
                f"Alpha was solved anew, which cancels the effect of {key} on survival. To see that effect, list it in "
                "what_if.changes, or start from the study.toml that the baseline wrote."
            )
    yield from large_alpha_warnings(study, solved)


def large_alpha_warnings(study: OceanStudy, kinds: Sequence[str]) -> Iterator[str]:
    """Warn of alphas of these kinds that are too large to be believed."""
    for kind in kinds:
        if (
            alpha := max(getattr(predator.alpha, kind) for predator in study.predators.values())
        ) > _IMPLAUSIBLE_ALPHA_PER_DAY:
            yield f"Alpha ({kind}) is {alpha:.3g} a day: the fish barely meet the predator. Check its gape and map."


def observation_warnings(plan: Plan) -> Iterator[str]:
    """Warn of faults in how a hindcast is compared with observed survival."""
    study = plan.study
    if study.observed.survival_scale:
        return
    if max(plan.observed_survival.values(), default=np.nan) > 1:
        yield "observed.survival goes above 1. If it is in per cent, the correlations hold, but not the other skill."
    if plan.observed_survival and (scale := study.calibrate.survival_scale) not in (None, 1):
        yield (
            "calibrate.survival_scale does nothing in a hindcast, so observed.survival is compared with the model's "
            f"survival as it is. To compare them on that scale, set observed.survival_scale = {scale:g}."
        )


def _growth_warnings(checked: Checked, study: OceanStudy) -> Iterator[str]:
    """Warn of fish that feed too little or too well, stay small or grow implausibly."""
    checks = [check for _, check in checked]
    level = float(np.mean([check.feeding_level for check in checks]))
    if study.growth.own is None and not _USUAL_FEEDING_LEVELS[0] <= level <= _USUAL_FEEDING_LEVELS[1]:
        advice = "check the prey's units and growth.half_saturation"
        if level == 0:
            advice = "they meet no prey at all. Check ocean.prey, with its factor and its scale"
        elif 1e-6 < level < 1 - 1e-6:
            prey_met = checks[0].half_saturation * level / (1 - level)
            advice += f"; about {HALF_SATURATION_PER_PREY * prey_met:.3g} would give the paper's growth"
        state = "go hungry" if level < 0.5 else "are always full"
        yield f"The mean feeding level is {level:.2f}, so the fish {state}: {advice}."
    if years := _years_when(checked, lambda check: check.share_escaped < 1 - 1e-12):
        yield (
            f"Part of the cohort never reaches {checks[0].escape_length_mm:g} mm in {years}. "
            "days_to_escape describes those that do: see share_escaped, and analysis.escape_length_mm."
        )
    longest_mm = max(check.longest_mm for check in checks)
    advice = "Check the temperature, the length at entry and the growth settings."
    if years := _years_when(checked, lambda check: check.longest_mm > _LONGEST_MM):
        yield (
            f"In {years} fish grow to a length of {longest_mm:.0f} mm, which is implausible for a first year at sea: "
            f"the paper's reach 219 mm. {advice}"
        )
    elif years := _years_when(checked, lambda check: check.fastest_growth_mm_per_day > _FASTEST_GROWTH_MM_PER_DAY):
        yield (
            f"In {years} fish grow by up to {max(check.fastest_growth_mm_per_day for check in checks):.2f} mm a day, "
            f"to a length of {longest_mm:.0f} mm, which is implausible: the paper's grow 0.6 mm a day. {advice}"
        )


def _place_warnings(plan: Plan, checked: Checked, study: OceanStudy) -> Iterator[str]:
    """Warn of implausible temperatures, and of fish that leave the shelf or are held by a coast or an edge."""
    checks = [check for _, check in checked]
    advice = "Check the variable, depth and units of ocean.temperature, and its offset_c."
    if years := _years_when(checked, lambda check: check.warmest_c > TOO_WARM_C):
        yield (
            f"In {years} the temperature within {NEAR_RELEASE_KM:g} km of the release reaches "
            f"{np.nanmax([check.warmest_c for check in checks]):.1f} C, which is too warm for salmon. {advice}"
        )
    if years := _years_when(checked, lambda check: check.coldest_c < _FREEZING_C):
        yield (
            f"In {years} the temperature within {NEAR_RELEASE_KM:g} km of the release falls to "
            f"{np.nanmin([check.coldest_c for check in checks]):.1f} C, at which the sea would be ice. {advice}"
        )
    if years := _years_when(checked, lambda check: math.isnan(check.warmest_c)):
        yield (
            f"The temperature and the groups were not checked in {years}, because an earlier version of smoltsim began "
            "this run and did not keep what that needs. To have them checked, run the study again now that it is "
            "finished."
        )
    if (on_shelf := np.mean([check.share_on_shelf for check in checks])) < 0.5:
        yield f"Only {on_shelf:.0%} of the cohort's days are on the shelf. Mortality by age and the maps rest on those."
    if years := _years_when(checked, lambda check: check.reached_cut_edge):
        effect = "where they leave" if study.movement.edge == "open" else "which stops them as a coast would"
        yield (
            f"In {years} fish reached the edge of the region that was read, {effect}. Set a wider ocean.region than "
            f"the study's ({plan.ocean.grid.extent})."
        )
    if (blocked := np.mean([check.share_moves_blocked for check in checks])) > _MOST_BLOCKED:
        mends = ['movement.coast = "slide"'] if study.movement.coast == "stop" else []
        mends += ['movement.edge = "open"'] if study.movement.edge == "wall" else []
        yield (
            f"The coast or the edge of the grid blocked {blocked:.0%} of the moves, so fish may be held there: see the "
            f"tracks. To free them, set {' and '.join(mends) or 'movement.migration.waypoints'}."
        )


def _years_when(checked: Checked, condition: Callable[[YearChecks], bool]) -> str:
    """Name the years whose checks meet a condition, as in "1995-1997". The text is empty if none does."""
    return span_of_years(year for year, check in checked if condition(check))
