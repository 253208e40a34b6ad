"""Gradients hold the paths fixed. So a year is walked once, and growth and predation are replayed along its trail.

The walk is the hindcast's own step, in float32. The replay is cheap, smooth, and in the precision of its parameters.
"""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import gather, pytree
from ibm.currents import EAST, NORTH
from ibm.fish import Body, Fish
from ibm.habitat import Fields, Habitat
from ibm.model import Day, Model, Survey
from ibm.release import Release
from ibm.step import Tick, grow_and_risk, step
from ibm.tally import EARLY_DAYS


@pytree
class Trajectory:
    """Where each fish began each step, and the ocean that it felt there: (day, step, fish)."""

    cell: Array
    felt: Fields

    @classmethod
    def through(cls, cells: Array, fields: Fields) -> "Trajectory":
        others = {name: values for name, values in fields.others.items() if name not in (EAST, NORTH)}
        return cls(cells, lax.map(lambda day: gather(*day), (replace(fields, others=others), cells)))


@pytree
class Lives:
    end: Body
    day90: Body
    """At the end of each fish's 90th day, or of its last if it is younger."""
    mean_length_mm: Array
    """(day,): of the fish at sea. Zero on a day with none."""


def simulate_paths(
    model: Model, habitat: Habitat, release: Release, fish: Fish, days: Array, fields: Fields, steps_per_day: int
) -> tuple[Fish, Array]:
    """Go on through some days, counted from the run's first. Also gives the cells, as (day, step, fish)."""
    key, entry_day = release.key.reshape(-1), release.by_fish(release.entry_day)
    fears = jax.tree.map(release.by_fish, release.fears)

    def walk_day(dawn: Fish, inputs: tuple[Array, Fields]) -> tuple[Fish, Array]:
        day, today = inputs
        survey = model.survey(today, habitat)

        def advance(fish: Fish, step_of_day: Array) -> tuple[Fish, Array]:
            tick = Tick(1 / steps_per_day, key, (day - entry_day) * steps_per_day + step_of_day)
            return step(Day(model, habitat, survey, fears), fish, tick), fish.position.cell

        return lax.scan(advance, dawn, jnp.arange(steps_per_day, dtype=jnp.int32))

    return lax.scan(walk_day, fish, (days, fields))


def replay(
    model: Model,
    habitat: Habitat,
    entry: Body,
    ages: Array,
    shares: Array,
    trail: Trajectory,
    alter: Callable[[Fields], Fields],
) -> Lives:
    """`ages` is (day, fish): 1 on a fish's day of entry, and less when it is not at sea. `shares` weigh the fish in
    the mean length. `alter` changes the ocean that is felt.

    The processes are surveyed at the fish rather than over the grid, so they must depend on the cell's own values.
    """
    steps_per_day, precision = trail.cell.shape[1], entry.length_mm.dtype

    # Only each dawn is kept for the reverse pass, which runs the day again.
    @jax.checkpoint
    def live_day(bodies: tuple[Body, Body], inputs: tuple[Array, Trajectory]) -> tuple[tuple[Body, Body], Array]:
        (dawn, early), (age, today) = bodies, inputs
        at_sea = (age >= 1).astype(precision)

        def advance(body: Body, stop: Trajectory) -> tuple[Body, None]:
            felt = alter(jax.tree.map(lambda values: values.astype(precision), stop.felt))
            hunters, place = jax.tree.map(
                lambda leaf: gather(leaf, stop.cell) if jnp.shape(leaf) == habitat.on_shelf.shape else leaf,
                (model.predators, habitat),
            )
            here = Survey(model.growth.survey(felt, place), (), tuple(each.survey(felt, place) for each in hunters))
            return grow_and_risk(model, here, body, at_sea / steps_per_day), None

        dusk = lax.scan(advance, dawn, today)[0]
        early = jax.tree.map(lambda new, old: jnp.where((age >= 1) & (age <= EARLY_DAYS), new, old), dusk, early)
        return (dusk, early), jnp.sum(at_sea * shares * dusk.length_mm) / jnp.maximum(jnp.sum(at_sea * shares), 1e-9)

    (end, day90), mean_length_mm = lax.scan(live_day, (entry, entry), (ages, trail))
    return Lives(end, day90, mean_length_mm)
