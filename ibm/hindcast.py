"""One year of every fish: a scan over days, and within each day over its steps.

These are pure functions, to be compiled or differentiated by the caller. Only `steps_per_day` and `tile` are static.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import gather, pytree
from ibm.fish import Fish
from ibm.habitat import Fields, Habitat
from ibm.model import Day, Model
from ibm.release import Release
from ibm.step import Tick, step
from ibm.tally import Daily, Early, OutputSpec, StationaryFish, note_early_life, note_stationary_fish, sum_batches

NO_DAY = -1
"""A day on which nothing happens, to fill out a block of days."""


@pytree
class Year:
    """All that stays the same through a year."""

    model: Model
    habitat: Habitat
    release: Release
    watch: OutputSpec


@pytree
class State:
    fish: Fish
    days_small: Array
    """The days at sea that each fish ended short of the escape length."""
    early: Early
    held: StationaryFish
    taken: Array | None
    """As `Toll.taken`, summed over the days."""


@pytree
class Log:
    """What is written down at each day's end."""

    daily: Daily
    """(day, batch)"""
    tracks: Fish
    """(day, tracked fish)"""


def start(year: Year) -> State:
    fish, toll = year.release.fish(year.model.predators), year.watch.toll
    days_small = jnp.zeros(fish.length_mm.shape, dtype=jnp.int32)
    taken = None if toll is None else jnp.zeros((*toll.weights.shape, year.release.share.size), dtype=jnp.float32)
    return State(
        fish, days_small, Early.start(fish, year.habitat), StationaryFish.start(year.release, year.habitat), taken
    )


def simulate_days(
    year: Year, state: State, days: Array, fields: Fields, steps_per_day: int, tile: int = 0
) -> tuple[State, Log]:
    """Go on through some days, counted from the run's first. A large ocean is fed to this a block at a time.

    With `tile`, about so many fish at a time take all of a day's steps, so that they stay in a CPU's cache.
    """
    model, habitat, release, watch = year.model, year.habitat, year.release, year.watch
    key, entry_day = release.key.reshape(-1), release.by_fish(release.entry_day)
    fears = jax.tree.map(release.by_fish, release.fears)

    def live_day(dawn: State, inputs: tuple[Array, Fields]) -> tuple[State, Log]:
        day, today = inputs
        survey = model.survey(today, habitat)

        def steps(fish: Fish, key: Array, entry_day: Array, fears: Any) -> Fish:
            def advance(step_of_day: Array, fish: Fish) -> Fish:
                tick = Tick(1 / steps_per_day, key, (day - entry_day) * steps_per_day + step_of_day)
                return step(Day(model, habitat, survey, fears), fish, tick)

            return lax.fori_loop(0, steps_per_day, advance, fish)

        at_sea = jnp.sum(release.entry_day <= day, dtype=jnp.int32) * release.key.shape[1]
        fish = _in_tiles(steps, (dawn.fish, key, entry_day, fears), at_sea, tile)
        dusk = State(
            fish,
            dawn.days_small + ((day >= entry_day) & (fish.length_mm < watch.escape_length_mm)).astype(jnp.int32),
            note_early_life(dawn.early, model, survey, habitat, release, fish, day),
            note_stationary_fish(dawn.held, model, survey, today, watch, day),
            None
            if watch.toll is None or dawn.taken is None
            else dawn.taken + watch.toll.taken(release, dawn.fish, fish, day),
        )
        return dusk, Log(sum_batches(model, survey, habitat, release, dawn.fish, fish), gather(fish, watch.tracked))

    return lax.scan(live_day, state, (days, fields))


def _in_tiles(steps: Callable[..., Fish], by_fish: tuple[Any, ...], at_sea: Array, tile: int) -> Fish:
    """Batches are in the order of entry, so the tiles after the first `at_sea` fish have nothing to do."""
    count = by_fish[0].length_mm.size
    if not tile or count < 2 * tile:
        return steps(*by_fish)
    size = -(-count // (count // tile))

    def one(number: Array, dusk: Fish) -> Fish:
        first = jnp.minimum(number * size, count - size)  # the last may overlap the one before, and agrees with it
        part = steps(*jax.tree.map(lambda values: lax.dynamic_slice_in_dim(values, first, size), by_fish))
        return jax.tree.map(lambda whole, new: lax.dynamic_update_slice_in_dim(whole, new, first, 0), dusk, part)

    return lax.fori_loop(jnp.int32(0), -(-at_sea // size), one, by_fish[0])
