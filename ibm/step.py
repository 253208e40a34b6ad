"""One step of every fish."""

from dataclasses import replace
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm import coast
from ibm.arrays import SECONDS_PER_DAY, Scalar, gather, pytree
from ibm.draws import Draws
from ibm.fish import Body, Fish, Position
from ibm.model import Day, Model, Stride, Survey

B = TypeVar("B", bound=Body)


@pytree
class Tick:
    """The step's place in each fish's life."""

    days: Scalar
    """The length of the step. The paper's is 6 hours."""
    key: Array
    steps_since_entry: Array
    """It is negative for a fish that has yet to enter, which waits unchanged."""


def step(day: Day, fish: Fish, tick: Tick) -> Fish:
    """Each fish grows and is hunted in the cell where it starts the step. Then it swims, and then it drifts."""
    days = jnp.where(tick.steps_since_entry >= 0, jnp.float32(tick.days), 0.0)
    grown = grow_and_risk(day.model, gather(day.survey, fish.position.cell), fish, days)
    position, blocked = _swim(day, fish, tick)
    if day.model.currents is not None and day.survey.currents is not None:
        position, stranded = day.model.currents.drift(day.survey.currents, day.habitat, position, days)
        blocked |= stranded
    return replace(grown, position=position, blocked_moves=fish.blocked_moves + blocked.astype(jnp.int32))


def grow_and_risk(model: Model, here: Survey, body: B, days: Array) -> B:
    """Grow each fish for so many days, and add what it was exposed to meanwhile.

    L        += dL/dt * dt
    length    = max(length, L / shape)          a starving fish loses weight, but not length
    exposure += density * vulnerability(length at mid-step) * dt
    """
    grown_cm = days * model.growth.rate_cm_per_day(here.growth, body.structure_cm)
    structure_cm = jnp.maximum(body.structure_cm + grown_cm, 0.0)
    length_mm = jnp.maximum(body.length_mm, structure_cm * (10 / model.growth.shape))
    # The length at mid-step makes the summed hazard second-order accurate.
    rates = model.exposures_per_day(here.predators, (body.length_mm + length_mm) / 2)
    exposures = jax.tree.map(lambda total, rate: total + days * rate, body.exposures, rates)
    return replace(body, structure_cm=structure_cm, length_mm=length_mm, exposures=exposures)


def _swim(day: Day, fish: Fish, tick: Tick) -> tuple[Position, Array]:
    """Make each movement in turn. The coast rule takes each apart, so one that is blocked does not cancel the rest."""
    blocked = jnp.zeros(fish.length_mm.shape, dtype=bool)
    for stream, (movement, surveyed) in enumerate(zip(day.model.movements, day.survey.movements, strict=True)):
        if movement is None:
            continue
        here, spacing = gather((surveyed, day.habitat.spacing), fish.position.cell)
        stride = Stride(tick.days * SECONDS_PER_DAY, spacing, Draws(tick.key, tick.steps_since_entry, stream), day)
        metres = (jnp.asarray(part).astype(jnp.float32) for part in movement.displacement_m(here, fish, stride))
        cells = spacing.to_cells(*metres)
        # Gradients hold the path fixed: the choice of a cell has no useful derivative.
        rows, columns = (lax.stop_gradient(jnp.where(tick.steps_since_entry >= 0, part, 0.0)) for part in cells)
        position, is_stopped = coast.move(fish.position, rows, columns, day.habitat)
        fish, blocked = replace(fish, position=position), blocked | is_stopped
    return fish.position, blocked
