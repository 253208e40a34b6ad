"""One year of a hindcast: the loop over days, with all that a hindcast's outputs need noted at each dusk."""

import jax.numpy as jnp
from jax import Array

from ibm.arrays import gather, pytree
from ibm.day_loop import PastDay, Stepping, Year, loop_over_days
from ibm.fish import Fish
from ibm.habitat import Fields
from ibm.stationary import StationaryFish
from ibm.tally import Daily, Early, Hardship, OutputSpec, note_early_life, sum_batches


@pytree
class HindcastYear(Year):
    """A year, with what is to be noted of it."""

    outputs: OutputSpec


@pytree
class Totals:
    """What is summed or carried on from day to day."""

    days_small: Array
    """The days at sea that each fish ended short of the escape length."""
    early: Early
    stationary: StationaryFish
    hardship: Hardship
    taken: Array | None
    """`DeathTally.taken`, summed over the days."""


@pytree
class Log:
    """What is written down at each day's end."""

    daily: Daily
    """Sums over each batch, as (day, batch)."""
    tracks: Fish
    """The whole state of some fish, as (day, tracked fish)."""


State = tuple[Fish, Totals]


def start(year: HindcastYear) -> State:
    """Give the state before the run's first day."""
    fish, tally, taken = year.fish_at_entry(), year.outputs.death_tally, None
    if tally is not None:
        causes = len(fish.exposures) + len(fish.hazards)
        taken = jnp.zeros((len(tally.mortality.scenarios), causes, year.release.share.size), "f4")
    return fish, Totals(
        days_small=jnp.zeros(fish.length_mm.shape, dtype=jnp.int32),
        early=Early.start(fish, year.habitat),
        stationary=StationaryFish.start(year),
        hardship=Hardship.start(fish),
        taken=taken,
    )


def simulate_days(
    year: HindcastYear, state: State, days: Array, ocean: Fields, stepping: Stepping
) -> tuple[State, Log]:
    """Go on through some days, counted from the run's first."""
    release, outputs = year.release, year.outputs

    def note_day(totals: Totals, day: PastDay) -> tuple[Totals, Log]:
        is_at_sea = day.number >= release.by_fish(release.entry_day)
        is_small = is_at_sea & (day.dusk.length_mm < outputs.escape_length_mm)
        taken = totals.taken
        if taken is not None and outputs.death_tally:
            taken += outputs.death_tally.taken(release, day)
        totals = Totals(
            days_small=totals.days_small + is_small.astype(jnp.int32),
            early=note_early_life(totals.early, year, day),
            stationary=totals.stationary.after(year, outputs, day, stepping.steps_per_day),
            hardship=totals.hardship.after(year, day, is_at_sea),
            taken=taken,
        )
        return totals, Log(sum_batches(year, day), gather(day.dusk, outputs.tracked))

    return loop_over_days(year, state, days, ocean, stepping, note_day)
