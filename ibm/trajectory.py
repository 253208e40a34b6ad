"""Gradients hold the paths fixed. So the paths are simulated once, and growth and predation are replayed along them.

The paths come from the hindcast's own loop, in float32. The replay is cheap, smooth, and in the precision of its
parameters, and is all that is ever differentiated.
"""

from dataclasses import replace
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import gather, in_precision, pytree, static
from ibm.currents import EAST, NORTH
from ibm.day_loop import PastDay, Stepping, Year, loop_over_days
from ibm.fish import Body, Fish
from ibm.habitat import Fields, Habitat
from ibm.model import Model, Survey
from ibm.ocean_change import OceanChange
from ibm.step import grow_and_risk
from ibm.tally import is_in_early_life

T = TypeVar("T")


@pytree
class Trajectory:
    """Where each fish began each step, and the ocean that a replay needs, as it was read."""

    cell: Array
    """Its axes are (day, step, fish)."""
    ocean: Fields
    """The values in those cells, or else the whole grid as (day, row, column)."""
    has_whole_grid: bool = static()
    """The whole grid is kept for a process whose survey of one cell depends on others."""

    @classmethod
    def through(cls, cells: Array, ocean: Fields, has_whole_grid: bool) -> "Trajectory":
        """Keep what a replay through these cells needs of the ocean."""
        if has_whole_grid:
            return cls(cells, ocean, has_whole_grid)
        return cls(cells, lax.map(lambda day: gather(*day), (without_currents(ocean), cells)), has_whole_grid)

    @property
    def ocean_at_fish(self) -> Fields:
        """The ocean in the cells where the fish were, as (day, step, fish), whether or not the whole grid is kept."""
        return Trajectory.through(self.cell, self.ocean, False).ocean if self.has_whole_grid else self.ocean


@pytree
class Lives:
    """What a replay makes of each fish."""

    end: Body
    day90: Body
    """Each fish at the end of its 90th day, or of its last if it is younger."""
    mean_length_mm: Array
    """The mean over the fish at sea, for each day. It is zero on a day with none."""


def without_currents(ocean: Fields) -> Fields:
    """Leave out the fields that only move the fish."""
    return replace(ocean, others={name: values for name, values in ocean.others.items() if name not in (EAST, NORTH)})


def at_cells(tree: T, grid_shape: tuple[int, ...], cell: Array) -> T:
    """Look up these cells in each leaf that covers the grid, and leave the other leaves as they are."""
    return jax.tree.map(lambda leaf: gather(leaf, cell) if jnp.shape(leaf) == grid_shape else leaf, tree)


def simulate_paths(year: Year, fish: Fish, days: Array, ocean: Fields, steps_per_day: int) -> tuple[Fish, Array]:
    """Go on through some days, counted from the run's first. Give the fish, and their cells as (day, step, fish)."""

    def note_cells(_: None, day: PastDay) -> tuple[None, Array]:
        assert day.cells is not None
        return None, day.cells

    stepping = Stepping(steps_per_day, keeps_cells=True)
    (fish, _), cells = loop_over_days(year, (fish, None), days, ocean, stepping, note_cells)
    return fish, cells


def replay(year: Year, ocean_change: OceanChange, ages: Array, trajectory: Trajectory) -> Lives:
    """Grow the fish and expose them to predators along a trajectory, by the same function as the step does.

    `ages` is (day, fish). It is 1 on a fish's day of entry, and less when the fish is not at sea.
    """
    model, habitat = replace(year.model, movements=(), currents=None), year.habitat
    fish = year.release.fish(model.predators)
    entry = Body(fish.structure_cm, fish.length_mm, fish.exposures)
    steps_per_day, precision = trajectory.cell.shape[1], entry.length_mm.dtype
    shares = year.release.by_fish(year.release.share).astype(precision)

    # Only each dawn is kept for the reverse pass, which runs the day again.
    @jax.checkpoint
    def live_day(bodies: tuple[Body, Body], inputs: tuple[Array, Trajectory]) -> tuple[tuple[Body, Body], Array]:
        (dawn, early), (age, today) = bodies, inputs
        at_sea = (age >= 1).astype(precision)

        def changed(ocean: Fields) -> Fields:
            return ocean_change.apply(in_precision(ocean, precision))

        survey = model.survey(changed(today.ocean), habitat) if trajectory.has_whole_grid else None

        def advance(body: Body, inputs: tuple[Array, Fields | None]) -> tuple[Body, None]:
            cell, at_fish = inputs
            here = _survey_at_fish(model, habitat, cell, changed(at_fish)) if at_fish else gather(survey, cell)
            assert here is not None
            return grow_and_risk(model, here, body, at_sea / steps_per_day), None

        dusk = lax.scan(advance, dawn, (today.cell, None if survey else today.ocean))[0]
        early = jax.tree.map(lambda new, old: jnp.where(is_in_early_life(age), new, old), dusk, early)
        return (dusk, early), jnp.sum(at_sea * shares * dusk.length_mm) / jnp.maximum(jnp.sum(at_sea * shares), 1e-9)

    (end, day90), mean_length_mm = lax.scan(live_day, (entry, entry), (ages, trajectory))
    return Lives(end, day90, mean_length_mm)


def _survey_at_fish(model: Model, habitat: Habitat, cell: Array, ocean_at_fish: Fields) -> Survey:
    """Survey only the cells that have fish. That is right where `ibm.locality` finds every survey to be local."""
    model_at_fish, habitat_at_fish = at_cells((model, habitat), habitat.on_shelf.shape, cell)
    return model_at_fish.survey(ocean_at_fish, habitat_at_fish)
