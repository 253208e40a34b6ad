"""Gradients hold the paths fixed. So the paths are simulated once, and growth and risk are replayed along them.

The paths come from the hindcast's own loop, in float32. The replay is cheap, smooth, and in the precision of its
parameters, and is all that is ever differentiated.
"""

from collections.abc import Mapping
from dataclasses import field, fields, replace
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import gather, in_precision, pytree, static
from ibm.currents import EAST, NORTH
from ibm.day_loop import PastDay, Stepping, Year, loop_over_days
from ibm.depth import DepthRule
from ibm.fish import Body, Fish, Position
from ibm.habitat import Fields, Habitat
from ibm.model import Model, Survey
from ibm.ocean_change import OceanChange
from ibm.step import grow_and_risk, survey_at
from ibm.tally import is_in_early_life
from ibm.tick import Tick

T = TypeVar("T")


@pytree
class Whereabouts:
    """All that the moves have made of each fish at the start of each step, as (day, step, fish).

    Only the cell is always kept. The offsets, the blocked moves and the movements' states are for a user's processes.
    """

    cell: Array
    layer: Array | None = None
    depth_m: Array | None = None
    has_left: Array | None = None
    offsets: tuple[Array, Array] | None = None
    blocked_moves: Array | None = None
    states: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def keep(cls, fish: Fish, model: Model) -> "Whereabouts":
        """Keep what a replay of this model may need to know of the fish."""
        kept = cls(fish.position.cell, fish.layer, fish.depth_m, fish.has_left)
        if not model.own_keys:
            return kept
        offsets = fish.position.row_offset, fish.position.column_offset
        states = {name: values for name, values in fish.states.items() if name not in model.states}
        return replace(kept, offsets=offsets, blocked_moves=fish.blocked_moves, states=states)

    def place(self, body: Body) -> Fish:
        """Put bodies here, at one step."""
        zeros = jnp.zeros_like(body.length_mm)
        return Fish(
            **vars(replace(body, states={**body.states, **self.states})),
            position=Position(self.cell, *(self.offsets or (zeros, zeros))),
            blocked_moves=jnp.zeros_like(self.cell) if self.blocked_moves is None else self.blocked_moves,
            has_left=self.has_left,
            layer=self.layer,
            depth_m=self.depth_m,
        )


@pytree
class Trajectory:
    """Where each fish began each step, and the ocean that a replay needs, as it was read."""

    whereabouts: Whereabouts
    ocean: Fields
    """The values that the fish felt, or else the whole grid as (day, row, column), with any layers before the rows."""
    has_whole_grid: bool = static()
    """The whole grid is kept for a process whose survey of one cell depends on others."""

    @classmethod
    def at_fish(cls, whereabouts: Whereabouts, ocean: Fields, depth: DepthRule | None) -> "Trajectory":
        """Keep the ocean only where the fish were."""

        def felt(day: tuple[Fields, Whereabouts]) -> Fields:
            today, there = day
            if depth is None or there.depth_m is None:
                return gather(today, there.cell)
            return depth.at_depth(today, there.depth_m, there.cell)

        return cls(whereabouts, lax.map(felt, (without_currents(ocean), whereabouts)), has_whole_grid=False)

    @classmethod
    def on_grid(
        cls, whereabouts: Whereabouts, ocean: Fields, depth: DepthRule | None, layers_m: Array | None
    ) -> "Trajectory":
        """Keep the whole ocean. Where fish have a depth, it is taken to each day's layers."""
        if depth is not None and layers_m is not None:
            ocean = jax.vmap(jax.vmap(depth.at_depth, in_axes=(None, 0)))(ocean, layers_m)
        return cls(whereabouts, ocean, has_whole_grid=True)

    @property
    def cell(self) -> Array:
        return self.whereabouts.cell

    def felt(self, habitat: Habitat) -> Fields:
        """Give the temperature and the prey that the fish felt, as (day, step, fish), whatever else is kept."""
        ocean = Fields(self.ocean.temperature_c, self.ocean.prey)
        if not self.has_whole_grid:
            return ocean
        return lax.map(lambda day: gather(*day), (ocean, habitat.in_layer(self.cell, self.whereabouts.layer)))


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


def simulate_paths(
    year: Year, fish: Fish, days: Array, ocean: Fields, steps_per_day: int
) -> tuple[Fish, Whereabouts, Array | None]:
    """Go on through some days, counted from the run's first. Give the fish, their paths, and any layers' depths."""

    def note_steps(_: None, day: PastDay) -> tuple[None, tuple[Whereabouts, Array | None]]:
        assert day.steps is not None
        layers_m = None if day.survey.depth_m is None else jnp.asarray(day.survey.depth_m)
        return None, (Whereabouts.keep(day.steps, year.model), layers_m)

    stepping = Stepping(steps_per_day, keeps_steps=True)
    (fish, _), paths = loop_over_days(year, (fish, None), days, ocean, stepping, note_steps)
    return fish, *paths


def replay(year: Year, ocean_change: OceanChange, ages: Array, trajectory: Trajectory) -> Lives:
    """Grow the fish and add up their risks along a trajectory, by the same function as the step does.

    `ages` is (day, fish). It is 1 on a fish's day of entry, and less when the fish is not at sea.
    """
    model, habitat = replace(year.model, movements=(), migration=None, currents=None, shore=None), year.habitat
    entry = _body(replace(year, model=model).fish_at_entry(), model)
    steps_per_day, precision = trajectory.cell.shape[1], entry.length_mm.dtype
    shares = year.release.by_fish(year.release.share).astype(precision)

    def changed(ocean: Fields) -> Fields:
        return ocean_change.apply(in_precision(ocean, precision))

    def advance(
        age: Array, survey: Survey | None, body: Body, inputs: tuple[Array, Whereabouts, Fields | None]
    ) -> tuple[Body, None]:
        step_of_day, whereabouts, felt = inputs
        fish = in_precision(whereabouts, precision).place(body)
        if survey is not None:
            here = survey_at(survey, habitat, fish)
        else:
            assert felt is not None
            here = _survey_at_fish(model, habitat, whereabouts.cell, changed(felt))
        tick = Tick(steps_per_day, step_of_day, (age - 1).astype(jnp.int32), whereabouts.cell)
        if not model.own_keys:
            return _body(grow_and_risk(model, here, fish, tick), model), None
        # A user's process may have no derivative at the state in which a fish waits, as the root of a state of 0 has
        # none. So the first fish stands in for those that wait, and what it makes of them is dropped.
        stand_in = jax.tree.map(lambda leaf: lax.stop_gradient(leaf[0]), (here, fish, tick.days_since_entry))
        here, fish, days = jax.tree.map(
            partial(jnp.where, tick.is_at_sea), (here, fish, tick.days_since_entry), stand_in
        )
        grown = _body(grow_and_risk(model, here, fish, replace(tick, days_since_entry=days)), model)
        return jax.tree.map(partial(jnp.where, tick.is_at_sea), grown, body), None

    # Only each dawn is kept for the reverse pass, which runs the day again.
    @jax.checkpoint
    def live_day(bodies: tuple[Body, Body], inputs: tuple[Array, Trajectory]) -> tuple[tuple[Body, Body], Array]:
        (dawn, early), (age, today) = bodies, inputs
        survey = None
        if trajectory.has_whole_grid:
            survey = (model.survey_layers if model.depth else model.survey)(changed(today.ocean), habitat)
        steps = jnp.arange(steps_per_day, dtype=jnp.int32), today.whereabouts, None if survey else today.ocean
        dusk = lax.scan(partial(advance, age, survey), dawn, steps)[0]
        early = jax.tree.map(lambda new, old: jnp.where(is_in_early_life(age), new, old), dusk, early)
        worth = jnp.where(age >= 1, shares, 0.0)
        return (dusk, early), jnp.sum(worth * dusk.length_mm) / jnp.maximum(jnp.sum(worth), 1e-9)

    (end, day90), mean_length_mm = lax.scan(live_day, (entry, entry), (ages, trajectory))
    return Lives(end, day90, mean_length_mm)


def _body(fish: Fish, model: Model) -> Body:
    """Leave out of a fish all that its moves decide."""
    parts = {part.name: getattr(fish, part.name) for part in fields(Body)}
    return replace(Body(**parts), states={name: fish.states[name] for name in model.states})


def _survey_at_fish(model: Model, habitat: Habitat, cell: Array, ocean_at_fish: Fields) -> Survey:
    """Survey only the cells that have fish. That is right where `ibm.locality` finds every survey to be local."""
    model_at_fish, habitat_at_fish = at_cells((model, habitat), habitat.on_shelf.shape, cell)
    survey = model_at_fish.survey(ocean_at_fish, habitat_at_fish)
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, cell.shape), survey)
