"""The making of a plan: opening a study's files, and checking the study against them."""

from dataclasses import replace
from datetime import timedelta
from functools import lru_cache

import jax
import numpy as np

from forcing import synthetic
from forcing.errors import InputError
from forcing.grid import Floats, Grid, Mask, distance_km
from forcing.ocean import Ocean
from ibm.habitat import Habitat
from ibm.locality import has_local_survey
from ibm.scenarios import SCENARIOS, Scenario
from smoltsim.ocean.inputs.files import OceanInputs
from smoltsim.ocean.inputs.movements import check_migration_span
from smoltsim.ocean.inputs.own import own_processes, try_own_processes, values_digest
from smoltsim.ocean.inputs.plan.arrays import Plan
from smoltsim.ocean.inputs.predators import PredatorInputs
from smoltsim.ocean.inputs.processes import build_model
from smoltsim.ocean.inputs.releases import Releases
from smoltsim.ocean.inputs.season import Season
from smoltsim.ocean.settings.growth import GrowthSettings
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.settings.declare import declarations
from smoltsim.settings.write import dotted

# K over the prey met, for a feeding level of 0.7.
HALF_SATURATION_PER_PREY = 0.43
NEAR_RELEASE_KM = 50.0


def make_plan(study: OceanStudy, releases: Releases | None = None) -> Plan:
    """Open and check all that a study names. If `releases` are given, they take the place of the study's own."""
    inputs = OceanInputs()
    releases = releases or Releases.from_study(study, inputs)
    runs = [(season.first_day, season.days) for season in releases.seasons().values()]
    ocean = inputs.ocean(study, releases.region, runs)
    releases = releases.placed(ocean, inputs.notes.append)
    seasons, currents = releases.seasons(), inputs.currents(study, ocean, runs)
    prey_scale = inputs.series("ocean.prey.scale", study.ocean.prey.scale, study.years) or {}
    predators = {name: PredatorInputs.open(name, study, ocean, runs, inputs) for name in study.predators}
    observed = inputs.observations("observed.survival", study.observed.survival, study.years)
    scenarios = _scenarios(predators, inputs)
    _check_alphas(study, scenarios)
    check_migration_span(study, study.years[0], seasons[study.years[0]])

    depth_m = np.zeros(ocean.sea.shape) if ocean.depth_m is None else ocean.depth_m
    on_shelf = ocean.sea & (depth_m <= study.analysis.shelf_depth_m)
    habitat = Habitat.build(ocean.grid, ocean.sea, on_shelf)
    half_saturation = _half_saturation(study, ocean, seasons[study.years[0]])
    terms = [predator.term for predator in predators.values()]
    model = build_model(study, half_saturation, terms, ocean, on_shelf, releases, inputs.notes.append)
    plan = Plan(
        study,
        inputs,
        releases,
        seasons,
        ocean,
        currents,
        inputs.further_fields(study, ocean, runs),
        prey_scale,
        predators,
        observed,
        scenarios,
        half_saturation,
        habitat,
        model,
    )
    return _with_own_processes_checked(plan) if study.has_own else plan


def _with_own_processes_checked(plan: Plan) -> Plan:
    """Try a user's own processes on the first day's ocean, and note what the engine must know of them."""
    first_year = plan.study.years[0]
    year = plan.assemble(first_year).year
    today = jax.tree.map(lambda days: days[0], plan.fields(first_year, days=1))
    own_code = try_own_processes(year, today, plan.seasons[first_year].first_day)
    plan.inputs.own_digests += [own_code, values_digest(plan.processes)]
    if (depth := year.model.depth) is not None:
        today = jax.eval_shape(depth.at_depth, today, plan.habitat.lon)
        today = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), today)
    replayed = [process for key, process in own_processes(year.model).items() if not key.startswith("movement.")]
    is_local = all(has_local_survey(process, today, plan.habitat) for process in replayed)
    return replace(plan, own_code=own_code, has_local_surveys=is_local)


def near_release(ocean: Ocean, season: Season) -> Mask:
    """Mark the sea cells around the place where the year's first fish enter."""
    away_km = _away_km(ocean.grid, season.batches["lon"].iloc[0], season.batches["lat"].iloc[0])
    return ocean.sea & (away_km <= away_km[ocean.sea].min() + NEAR_RELEASE_KM)


@lru_cache(maxsize=1)  # every year usually has the same place
def _away_km(grid: Grid, lon: float, lat: float) -> Floats:
    return distance_km(grid.lon, grid.lat, lon, lat)


def _half_saturation(study: OceanStudy, ocean: Ocean, season: Season) -> float | None:
    """Give the study's K, or the built-in ocean's. If there is neither, refuse the study and suggest a value."""
    if study.growth.half_saturation is not None:
        return study.growth.half_saturation
    if study.ocean.is_built_in:
        return synthetic.HALF_SATURATION
    senses_feeding = study.movement.behaviour == "kinesis" and study.movement.kinesis.cue == "feeding"
    if study.growth.own is not None and not senses_feeding:
        return None
    if (prey_met := study.ocean.prey.constant) is None:
        near = near_release(ocean, season)
        days = (season.first_day + timedelta(days=day) for day in range(0, season.days, 14))
        prey_met = float(np.mean([ocean.read(day, 1)[1][..., near].max() for day in days]))
    least, most = declarations(GrowthSettings)["half_saturation"].bounds
    if least <= HALF_SATURATION_PER_PREY * prey_met <= most:
        advice = (
            f"For the paper's growth, start from growth.half_saturation = {HALF_SATURATION_PER_PREY * prey_met:.3g}."
        )
    else:
        advice = (
            "No value can be suggested from that. Check ocean.prey and the place of release, or give "
            f"{HALF_SATURATION_PER_PREY} times the prey that fish usually meet."
        )
    raise InputError(
        f"growth.half_saturation is needed, in the prey's own units, because prey products differ several-fold. In "
        f"{season.first_day.year} the richest prey within {NEAR_RELEASE_KM:g} km of the release averages "
        f"{f'{prey_met:.3g} {ocean.prey_units}'.strip()}. {advice}"
    )


def _scenarios(predators: dict[str, PredatorInputs], inputs: OceanInputs) -> tuple[Scenario, ...]:
    """List the scenarios for which some predator has every input. The others' missing inputs count as 1."""
    given = [predator.given for predator in predators.values()]
    scenarios = tuple(scenario for scenario in SCENARIOS if any(set(scenario.inputs) <= names for names in given))
    for predator, names in zip(predators, given, strict=True):
        if unused := names - set(scenarios[-1].inputs):
            lacking = SCENARIOS[len(scenarios)].inputs[-1]
            inputs.notes.append(
                f"No scenario uses the {' or '.join(sorted(unused))} of {predator}: each builds on the one before, "
                f"and scenario {len(scenarios) + 1} needs its {lacking}."
            )
    return scenarios


def _check_alphas(study: OceanStudy, scenarios: tuple[Scenario, ...]) -> None:
    """Refuse a study of several predators in which one lacks an alpha."""
    if len(study.predators) == 1:
        return
    for name, predator in study.predators.items():
        for scenario in scenarios:
            if getattr(predator.alpha, scenario.kind) is None:
                raise InputError(
                    f"{dotted(('predators', name))}.alpha is needed for {scenario.kind}: one target cannot settle "
                    "several alphas. Give each predator one. With mortality.solve_multiplier = true they are "
                    "scaled together."
                )
