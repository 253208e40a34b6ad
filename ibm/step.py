"""One step of every fish."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from ibm.arrays import gather, settled
from ibm.faults import FaultLog
from ibm.fish import Exposure, Fish
from ibm.habitat import Habitat
from ibm.model import Day, Model, Survey
from ibm.senses import SeenFish
from ibm.swimming import swim_and_drift
from ibm.tick import Tick

# No fish survives a tenth of this. A greater sum would only overflow, or swamp the predators' hazards in rounding.
_MOST_HAZARD = 1e4


def step(day: Day, fish: Fish, tick: Tick) -> Fish:
    """Each fish grows and runs its risks in the cell where it starts the step. Then it swims, and then it drifts."""
    here = survey_at(day.survey, day.habitat, fish)
    grown = grow_and_risk(day.model, here, fish, tick)
    moved = swim_and_drift(day, here, replace(fish, fault=grown.fault), tick)
    return replace(
        grown,
        position=moved.position,
        blocked_moves=moved.blocked_moves,
        has_left=moved.has_left,
        states={**moved.states, **{name: grown.states[name] for name in day.model.states}},
        fault=moved.fault,
    )


def survey_at(survey: Survey, habitat: Habitat, fish: Fish) -> Survey:
    """Look up a day's survey where each fish is. The compiler drops whatever is not used."""
    return gather(survey, habitat.in_layer(fish.position.cell, fish.layer))


def grow_and_risk(model: Model, here: Survey, fish: Fish, tick: Tick) -> Fish:
    """Grow each fish through a step, change its states, and add the risks that it ran meanwhile.

    L        += dL/dt * dt
    length    = max(length, L / shape)          a starving fish loses weight, but not length
    state    += change * dt
    exposure += density * vulnerability * dt
    hazard   += hazard per day * dt

    Growth and the states take their rates at the start of the step. The risks are taken at its middle, which makes
    their sums second-order accurate.
    """
    days = jnp.where(tick.is_at_sea, jnp.asarray(tick.days, fish.length_mm.dtype), 0.0)
    log = FaultLog(model.own_keys, fish.fault, tick.steps_since_entry, fish.length_mm)
    start = model.see(fish, tick.days_at_sea(days.dtype), here)

    structure_cm = settled(model.structure_after_cm(here, start, days, log))
    length_mm = jnp.maximum(fish.length_mm, structure_cm * (10 / model.growth.shape))
    states = {}
    for name, state in model.states.items():
        change_per_day = log.checked(f"states.{name}", state.change_per_day(here.states[name], start))
        states[name] = fish.states[name] + days * change_per_day
        log.checked(f"states.{name}", states[name])  # finite changes may still add up to an overflow

    middle = replace(
        start,
        structure_cm=(fish.structure_cm + structure_cm) / 2,
        length_mm=(fish.length_mm + length_mm) / 2,
        states={**fish.states, **{name: (fish.states[name] + value) / 2 for name, value in states.items()}},
        days_at_sea=start.days_at_sea + tick.days / 2,
    )
    rates = _exposures_per_day(model, here, middle, log)
    hazards = {}
    for key, cause in model.causes.items():
        per_day = log.checked(key, cause.hazard_per_day(here.causes[key], middle), may_be_negative=False)
        hazards[key] = jnp.minimum(fish.hazards[key] + days * per_day, _MOST_HAZARD)
    return replace(
        fish,
        structure_cm=structure_cm,
        length_mm=length_mm,
        exposures=jax.tree.map(lambda total, rate: total + days * rate, fish.exposures, rates),
        states={**fish.states, **states},
        hazards={**fish.hazards, **hazards},
        fault=log.fault,
    )


def take_depth(day: Day, fish: Fish, tick: Tick) -> Fish:
    """Put each fish in the layer that the study's rule gives it for this step, if fish have a depth."""
    model, layers_m = day.model, day.survey.depth_m
    if model.depth is None or layers_m is None or fish.layer is None:
        return fish

    def in_layer(layer: Array) -> Fish:
        depth_m = gather(layers_m, day.habitat.in_layer(fish.position.cell, layer))
        return replace(fish, layer=layer, depth_m=jnp.where(tick.is_at_sea, depth_m, 0.0))

    def growth_in(layer: int) -> Array:
        there = in_layer(jnp.full_like(fish.blocked_moves, layer))
        here = survey_at(day.survey, day.habitat, there)
        return model.growth_cm_per_day(here.for_growth, model.see(there, tick.days_at_sea(jnp.float32), here))

    if model.depth.kind == "growth":  # the shallowest wins a tie
        return in_layer(jnp.argmax(jnp.stack(list(map(growth_in, range(len(layers_m))))), axis=0).astype(jnp.int32))
    return in_layer(jnp.full_like(fish.layer, tick.step_of_day if model.depth.kind == "day_and_night" else 0))


def _exposures_per_day(model: Model, here: Survey, fish: SeenFish, log: FaultLog) -> tuple[Exposure, ...]:
    def checked(key: str, rate: Exposure) -> Exposure:
        return jax.tree.map(lambda values: log.checked(key, values, may_be_negative=False), rate)

    rates = model.exposures_per_day(here.predators, fish)
    return tuple(checked(f"{term.key}.own", rate) for term, rate in zip(model.predators, rates, strict=True))
