"""One year of every fish: a scan over days, and within each day over its steps."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import gather, pytree
from ibm.fish import Fish
from ibm.habitat import Fields, Habitat
from ibm.model import Model
from ibm.release import Release
from ibm.step import Tick, body_length_mm, step
from ibm.tally import Daily, Early, Watch, note_early_life, sum_batches


@pytree
class Year:
    fish: Fish
    """At the end of the last day."""
    days_small: Array
    """The days at sea that each fish ended short of the escape length."""
    early: Early
    daily: Daily
    """(day, batch)"""
    tracks: Fish
    """(day, tracked fish), at each day's end."""


def simulate_year(
    model: Model, habitat: Habitat, release: Release, fields: Fields, watch: Watch, steps_per_day: int
) -> Year:
    """A pure function, to be compiled or differentiated by the caller. Only `steps_per_day` is static."""
    key, entry_day = release.key.reshape(-1), release.by_fish(release.entry_day[:, None])

    def live_day(
        state: tuple[Fish, Array, Early], inputs: tuple[Array, Fields]
    ) -> tuple[tuple[Fish, Array, Early], tuple[Daily, Fish]]:
        (dawn, days_small, early), (day, today) = state, inputs
        survey = model.survey(today, habitat)

        def advance(step_of_day: Array, fish: Fish) -> Fish:
            tick = Tick(1 / steps_per_day, key, (day - entry_day) * steps_per_day + step_of_day)
            return step(model, survey, habitat, fish, tick)

        dusk = lax.fori_loop(0, steps_per_day, advance, dawn)
        days_small += ((day >= entry_day) & (dusk.length_mm < watch.escape_length_mm)).astype(jnp.int32)
        early = note_early_life(early, model, survey, habitat, release, dusk, day)
        daily = sum_batches(model, survey, habitat, release, dawn, dusk)
        return (dusk, days_small, early), (daily, gather(dusk, watch.tracked))

    fish = release.fish(len(model.predators))
    start = fish, jnp.zeros(key.size, dtype=jnp.int32), Early.start(fish, habitat)
    days = jnp.arange(fields.prey.shape[0], dtype=jnp.int32)
    end, records = lax.scan(live_day, start, (days, fields))
    return Year(*end, *records)


def days_to_escape_if_held(
    model: Model, habitat: Habitat, release: Release, fields: Fields, watch: Watch, entry_day: Array
) -> Array:
    """For a fish held in each cell from `entry_day`, the days to reach the escape length; infinite if it never does.

    Growth is so nearly linear within a day that one step a day serves.
    """
    last_day = fields.prey.shape[0] - 1

    def live_day(state: tuple[Array, ...]) -> tuple[Array, ...]:
        day, structure_cm, length_mm, days = state
        here = model.growth.survey(jax.tree.map(lambda field: field[day], fields), habitat)
        structure_cm += model.growth.rate_cm_per_day(here, structure_cm)
        length_mm = body_length_mm(model.growth, structure_cm, length_mm)
        age_days = (day - entry_day + 1).astype(jnp.float32)
        days = jnp.minimum(days, jnp.where(length_mm >= watch.escape_length_mm, age_days, jnp.inf))
        return day + 1, structure_cm, length_mm, days

    def everywhere(value: Array) -> Array:
        return jnp.full(habitat.on_shelf.shape, jnp.mean(value), dtype=jnp.float32)

    start = (entry_day, *(everywhere(jnp.asarray(x)) for x in (release.structure_cm, release.length_mm, jnp.inf)))
    return lax.while_loop(lambda state: state[0] <= last_day, live_day, start)[-1]
