"""One step of every fish."""

from dataclasses import replace
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm import coast
from ibm.arrays import Scalar, gather, pytree
from ibm.draws import Draws
from ibm.fish import Body, Fish, Position
from ibm.habitat import Habitat
from ibm.model import Model, Stride, Survey

SECONDS_PER_DAY = 86_400

B = TypeVar("B", bound=Body)


@pytree
class Tick:
    """The step's place in each fish's life."""

    days: Scalar
    key: Array
    steps_since_entry: Array
    """Negative for a fish that has yet to enter: it waits, unchanged."""


def step(model: Model, survey: Survey, habitat: Habitat, fish: Fish, tick: Tick) -> Fish:
    """Each fish grows and is hunted in the cell where it starts the step, and then swims."""
    here = gather(survey, fish.position.cell)
    days = jnp.where(tick.steps_since_entry >= 0, jnp.float32(tick.days), 0.0)
    position, blocked = _swim(model, here, habitat, fish, tick)
    grown = grow_and_risk(model, here, fish, days)
    return replace(grown, position=position, blocked_moves=fish.blocked_moves + blocked.astype(jnp.int32))


def grow_and_risk(model: Model, here: Survey, body: B, days: Array) -> B:
    grown_cm = days * model.growth.rate_cm_per_day(here.growth, body.structure_cm)
    structure_cm = jnp.maximum(body.structure_cm + grown_cm, 0.0)
    length_mm = jnp.maximum(body.length_mm, structure_cm * (10 / model.growth.shape))
    # The length at mid-step makes the summed hazard second-order accurate.
    rates = model.exposures_per_day(here, (body.length_mm + length_mm) / 2)
    exposures = jax.tree.map(lambda total, rate: total + days * rate, body.exposures, rates)
    return replace(body, structure_cm=structure_cm, length_mm=length_mm, exposures=exposures)


def _swim(model: Model, here: Survey, habitat: Habitat, fish: Fish, tick: Tick) -> tuple[Position, Array]:
    spacing = gather(habitat.spacing, fish.position.cell)
    east_m = north_m = jnp.zeros_like(fish.length_mm)
    for stream, (movement, values) in enumerate(zip(model.movements, here.movements, strict=True)):
        stride = Stride(tick.days * SECONDS_PER_DAY, spacing, Draws(tick.key, tick.steps_since_entry, stream))
        east, north = movement.displacement_m(values, fish, stride)
        east_m, north_m = east_m + east, north_m + north
    rows, columns = (jnp.where(tick.steps_since_entry >= 0, cells, 0.0) for cells in spacing.to_cells(east_m, north_m))
    # Gradients hold the path fixed: the choice of a cell has no useful derivative.
    return coast.move(fish.position, lax.stop_gradient(rows), lax.stop_gradient(columns), habitat)
