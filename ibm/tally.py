"""What a hindcast notes at the end of each day.

Only the tally of deaths depends on alpha, so one run of the fish serves every scenario.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ibm.arrays import Numbers, Scalar, gather, pytree
from ibm.day_loop import PastDay, Year
from ibm.fish import Exposure, Fish
from ibm.habitat import Habitat
from ibm.losses import Mortality
from ibm.release import Release
from ibm.scenarios import Scenario
from ibm.senses import condition
from ibm.step import survey_at

EARLY_DAYS = 90
TOO_WARM_C = 21.0
"""Above this a Chinook's appetite falls (Plumb and Moffitt 2015)."""


def is_in_early_life(age_days: Array) -> Array:
    """Say whether a fish is in its first 90 days at sea. Its day of entry is day 1."""
    return (age_days >= 1) & (age_days <= EARLY_DAYS)


@pytree
class DeathTally:
    """The tally counts how many fish each predator and each further cause takes."""

    mortality: Mortality

    def taken(self, release: Release, day: PastDay) -> Array:
        """Sum each member's chance of dying that day, as (scenario, cause, batch).

        The causes are the predators, and then the further hazards in the order of their keys. The day's losses are
        split among them and background mortality in the ratio of the day's hazards.
        """
        background_per_day = self.mortality.background_per_day
        earlier = background_per_day * release.by_fish(jnp.maximum(day.number - release.entry_day, 0)).astype("f4")

        def by_cause(scenario: Scenario, weights: Array) -> Array:
            def hazards(fish: Fish) -> Array:
                hunted = [scenario.pick(exposure) * weights[place] for place, exposure in enumerate(fish.exposures)]
                return jnp.stack([*hunted, *(fish.hazards[key] for key in sorted(fish.hazards))])

            before, after = hazards(day.dawn), hazards(day.dusk)
            today = (after - before).sum(axis=0) + background_per_day + 1e-20
            lost_per_hazard = jnp.exp(-before.sum(axis=0) - earlier) * -jnp.expm1(-today) / today
            return ((after - before) * lost_per_hazard[None]).reshape(-1, *release.key.shape).sum(axis=2)

        return jnp.stack(list(map(by_cause, self.mortality.scenarios, self.mortality.weights)))


@pytree
class OutputSpec:
    """What the summaries look for."""

    escape_length_mm: Scalar
    stationary_from_day: np.int32 | Array
    """The day on which the stationary fish enter."""
    tracked: Numbers
    """The flat indices of the fish whose whole state is kept each day."""
    death_tally: DeathTally | None = None


@pytree
class Daily:
    """Sums over the members of each batch at the day's end, whether or not the batch has entered."""

    length_mm: Array
    feeding_level: Array
    on_shelf: Array
    shelf_exposures: tuple[Exposure, ...]
    """The exposure gained that day by the fish that end it on the shelf."""


@pytree
class Early:
    """What the first 90 days of each fish's life leave behind."""

    fish: Fish
    """Each fish at the end of its 90th day, or of its latest if it is younger."""
    visits: Array
    """For each cell, the days that the cohort's fish ended there, if it is on the shelf."""
    exposure_rates: tuple[Exposure, ...]
    """For each cell, the sum over those visits."""

    @classmethod
    def start(cls, fish: Fish, habitat: Habitat) -> "Early":
        """Give the state before the run's first day, with no cell visited."""
        empty = jnp.zeros(habitat.on_shelf.size, dtype=jnp.float32)
        return cls(fish, empty, jax.tree.map(lambda _: empty, fish.exposures))


@pytree
class Hardship:
    """How hungry and how warm each fish has been at dusk. The warnings judge by it."""

    least_condition: Array
    days_too_warm: Array

    @classmethod
    def start(cls, fish: Fish) -> "Hardship":
        return cls(jnp.ones_like(fish.length_mm), jnp.zeros_like(fish.length_mm))

    def after(self, year: Year, day: PastDay, is_at_sea: Array) -> "Hardship":
        """Take note of another day."""
        fish = day.dusk
        is_too_warm = is_at_sea & (survey_at(day.survey, year.habitat, fish).temperature_c > TOO_WARM_C)
        return Hardship(
            jnp.minimum(self.least_condition, condition(fish.structure_cm, fish.length_mm, year.model.growth.shape)),
            self.days_too_warm + is_too_warm.astype(jnp.float32),
        )


def is_on_shelf(fish: Fish, habitat: Habitat) -> Array:
    """Say whether each fish is on the shelf. One that has left the grid is not."""
    on_shelf = gather(habitat.on_shelf, fish.position.cell)
    return on_shelf if fish.has_left is None else on_shelf & ~fish.has_left


def sum_batches(year: Year, day: PastDay) -> Daily:
    """Sum each batch's lengths, feeding levels and presence on the shelf at dusk, and its exposure there that day."""
    on_shelf, feeding = is_on_shelf(day.dusk, year.habitat), survey_at(day.survey, year.habitat, day.dusk).for_growth[0]
    gained = jax.tree.map(
        lambda before, after: jnp.where(on_shelf, after - before, 0.0), day.dawn.exposures, day.dusk.exposures
    )
    values = Daily(day.dusk.length_mm, year.model.growth.feeding_level(feeding), on_shelf.astype(jnp.float32), gained)
    return jax.tree.map(lambda value: value.reshape(year.release.key.shape).sum(axis=1), values)


def note_early_life(early: Early, year: Year, day: PastDay) -> Early:
    """Note the state and the place of each fish that is in its first 90 days."""
    release, fish = year.release, day.dusk
    is_early = is_in_early_life(day.number - release.entry_day + 1)

    def note() -> Early:
        cell, is_young = fish.position.cell, release.by_fish(is_early)
        counted = jnp.where(is_young & is_on_shelf(fish, year.habitat), release.by_fish(release.share), 0.0)
        here, age_days = survey_at(day.survey, year.habitat, fish), release.by_fish(day.number - release.entry_day + 1)
        seen = year.model.see(fish, jnp.maximum(age_days, 1).astype(jnp.float32), here)
        rates = year.model.exposures_per_day(here.predators, seen)

        def add(totals: Array, values: Array) -> Array:
            return totals.at[cell].add(values, mode="promise_in_bounds", wrap_negative_indices=False)

        return Early(
            jax.tree.map(lambda new, old: jnp.where(is_young, new, old), fish, early.fish),
            add(early.visits, counted),
            jax.tree.map(
                lambda totals, rate: add(totals, jnp.where(counted > 0, counted * rate, 0.0)),
                early.exposure_rates,
                rates,
            ),
        )

    return lax.cond(jnp.any(is_early), note, lambda: early)
