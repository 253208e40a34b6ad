"""The loop over days, and within each day over its steps. Every fish that moves, in any command, moves here.

These are pure functions, to be compiled by the caller.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import pytree
from ibm.fish import Exposure, Fish
from ibm.habitat import Fields, Habitat
from ibm.model import Day, Model, Survey
from ibm.release import Release
from ibm.step import step, take_depth
from ibm.tick import Tick

NO_DAY = -1
"""A day on which nothing happens, to fill out a block of days."""

Totals = TypeVar("Totals")
Record = TypeVar("Record")


@pytree
class Year:
    """All that decides what becomes of one year's fish, besides the ocean."""

    model: Model
    habitat: Habitat
    release: Release

    def fish_at_entry(self) -> Fish:
        """Give every fish's whole state at entry."""
        return self.model.entering(self.release.fish(self.model.predators))


@dataclass(frozen=True)
class Stepping:
    """How each day is stepped through. A change to any of these compiles anew."""

    steps_per_day: int
    tile_fish: int = 0
    """If set, about so many fish at a time take all of a day's steps, so that they stay in a CPU's cache."""
    keeps_steps: bool = False
    """Whether the fish are wanted at every step. Such a run is not split into tiles."""


@pytree
class PastDay:
    """A day that the fish have just lived through."""

    number: Array
    """It is counted from the run's first day."""
    survey: Survey
    dawn: Fish
    dusk: Fish
    steps: Fish | None
    """Each fish as it began each step, as (step, fish), if those are kept."""


def loop_over_days(
    year: Year,
    start: tuple[Fish, Totals],
    days: Array,
    ocean: Fields,
    stepping: Stepping,
    note_day: Callable[[Totals, PastDay], tuple[Totals, Record]],
) -> tuple[tuple[Fish, Totals], Record]:
    """Take the fish through some days. A large ocean is fed to this a block of days at a time.

    Args:
        year: The processes, the grid and the release.
        start: The fish, and whatever totals `note_day` keeps.
        days: The days' numbers, counted from the run's first.
        ocean: Their fields.
        stepping: How each day is stepped through.
        note_day: Called at each dusk. It gives the new totals, and that day's record.

    Returns:
        The fish and the totals at the end, and the records with the day as their first axis.
    """
    model, habitat, release = year.model, year.habitat, year.release
    entry_day = release.by_fish(release.entry_day)
    avoidance_weights = jax.tree.map(release.by_fish, release.avoidance_weights)

    def live_day(carried: tuple[Fish, Totals], inputs: tuple[Array, Fields]) -> tuple[tuple[Fish, Totals], Record]:
        (dawn, totals), (day, today) = carried, inputs
        survey = survey_day(model, today, habitat)

        def take_steps(swimmers: _Swimmers) -> tuple[Fish, Fish | None]:
            this_day = Day(model, habitat, survey, swimmers.avoidance_weights)

            def tick(step_of_day: Array) -> Tick:
                return Tick(stepping.steps_per_day, step_of_day, day - swimmers.entry_day, swimmers.key)

            def advance(carried: tuple[Array, Fish], _: None) -> tuple[tuple[Array, Fish], Fish | None]:
                step_of_day, fish = carried
                fish = take_depth(this_day, fish, tick(step_of_day))
                moved = step(this_day, fish, tick(step_of_day))
                return (step_of_day + 1, moved), fish if stepping.keeps_steps else None

            (_, fish), steps = lax.scan(advance, (jnp.int32(0), swimmers.fish), length=stepping.steps_per_day)
            # The last move may have taken a fish over a shallower bed.
            return take_depth(this_day, fish, tick(jnp.int32(stepping.steps_per_day - 1))), steps

        everyone = _Swimmers(dawn, jnp.ravel(release.key), entry_day, avoidance_weights)
        if stepping.keeps_steps or not 0 < 2 * stepping.tile_fish <= entry_day.size:
            dusk, steps = take_steps(everyone)
        else:
            at_sea = jnp.sum(release.entry_day <= day, dtype=jnp.int32) * release.key.shape[1]
            dusk, steps = _in_tiles(lambda tile: take_steps(tile)[0], everyone, at_sea, stepping.tile_fish), None
        totals, record = note_day(totals, PastDay(day, survey, dawn, dusk, steps))
        return (dusk, totals), record

    return lax.scan(live_day, start, (days, ocean))


def survey_day(model: Model, today: Fields, habitat: Habitat) -> Survey:
    """Survey a day's ocean: in each of its layers, where fish have a depth."""
    if (depth := model.depth) is None:
        return model.survey(today, habitat)
    return model.survey_layers(jax.vmap(partial(depth.at_depth, today))(depth.layers_m(today, habitat)), habitat)


@pytree
class _Swimmers:
    """Some fish, with all else that their steps need to know of each."""

    fish: Fish
    key: Array
    entry_day: Array
    avoidance_weights: tuple[Exposure, ...]


def _in_tiles(take_steps: Callable[[_Swimmers], Fish], everyone: _Swimmers, at_sea: Array, tile_fish: int) -> Fish:
    """Step the fish a tile at a time. They are in the order of entry, so tiles past the first `at_sea` are skipped."""
    count = everyone.key.size
    size = -(-count // (count // tile_fish))

    def step_tile(number: Array, dusk: Fish) -> Fish:
        first = jnp.minimum(number * size, count - size)  # the last may overlap the one before, and agrees with it
        tile = take_steps(jax.tree.map(lambda values: lax.dynamic_slice_in_dim(values, first, size), everyone))
        return jax.tree.map(lambda whole, new: lax.dynamic_update_slice_in_dim(whole, new, first, 0), dusk, tile)

    return lax.fori_loop(jnp.int32(0), -(-at_sea // size), step_tile, everyone.fish)
