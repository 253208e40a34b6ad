"""What a hindcast notes at the end of each day.

Only the tally of predation depends on alpha, so one run of the fish serves every scenario.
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
from ibm.model import Model
from ibm.release import Release
from ibm.scenarios import Scenario

EARLY_DAYS = 90


def is_in_early_life(age_days: Array) -> Array:
    """Say whether a fish is in its first 90 days at sea. Its day of entry is day 1."""
    return (age_days >= 1) & (age_days <= EARLY_DAYS)


@pytree
class PredationTally:
    """The tally counts how many fish each predator takes."""

    mortality: Mortality

    def taken(self, release: Release, day: PastDay) -> Array:
        """Sum each member's chance of being eaten that day, as (scenario, predator, batch).

        The day's losses are split among their causes in the ratio of the day's hazards.
        """
        background_per_day = self.mortality.background_per_day
        earlier = background_per_day * release.by_fish(jnp.maximum(day.number - release.entry_day, 0)).astype("f4")

        def by_predator(scenario: Scenario, weights: Array) -> Array:
            before, after = (
                jnp.stack([scenario.pick(exposure) for exposure in fish.exposures]) * weights[:, None]
                for fish in (day.dawn, day.dusk)
            )
            today = (after - before).sum(axis=0) + background_per_day + 1e-20
            lost_per_hazard = jnp.exp(-before.sum(axis=0) - earlier) * -jnp.expm1(-today) / today
            return ((after - before) * lost_per_hazard[None]).reshape(-1, *release.key.shape).sum(axis=2)

        return jnp.stack(list(map(by_predator, self.mortality.scenarios, self.mortality.weights)))


@pytree
class OutputSpec:
    """What the summaries look for."""

    escape_length_mm: Scalar
    stationary_from_day: np.int32 | Array
    """The day on which the stationary fish enter."""
    tracked: Numbers
    """The flat indices of the fish whose whole state is kept each day."""
    predation_tally: PredationTally | None = None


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
class StationaryFish:
    """A fish that stays in each cell, as (row, column) arrays, gives the map of Vasbinder et al. (2024), Fig. 2c."""

    structure_cm: Array
    days_to_escape: Array
    """It is infinite until the fish reaches the escape length."""
    early_prey: Array
    """The prey, summed over the fish's first 90 days."""

    @classmethod
    def start(cls, release: Release, habitat: Habitat) -> "StationaryFish":
        """Put a fish of the cohort's mean size in every cell."""
        values = jnp.average(release.structure_cm, weights=release.share), jnp.inf, 0.0
        return cls(*(jnp.full(habitat.on_shelf.shape, value, dtype=jnp.float32) for value in values))


def note_stationary_fish(fish: StationaryFish, model: Model, outputs: OutputSpec, day: PastDay) -> StationaryFish:
    """Grow the fish in each cell. Growth is so nearly linear within a day that one step serves."""
    age_days = (day.number - outputs.stationary_from_day + 1).astype(jnp.float32)
    rate_cm_per_day = model.growth.rate_cm_per_day(day.survey.growth, fish.structure_cm)
    structure_cm = fish.structure_cm + jnp.where(age_days >= 1, rate_cm_per_day, 0.0)
    has_escaped = (age_days >= 1) & (structure_cm >= outputs.escape_length_mm * model.growth.shape / 10)
    return StationaryFish(
        structure_cm,
        jnp.minimum(fish.days_to_escape, jnp.where(has_escaped, age_days, jnp.inf)),
        fish.early_prey + jnp.where(is_in_early_life(age_days), day.ocean.prey, 0.0),
    )


def sum_batches(year: Year, day: PastDay) -> Daily:
    """Sum each batch's lengths, feeding levels and presence on the shelf at dusk, and its exposure there that day."""
    on_shelf, feeding = gather((year.habitat.on_shelf, day.survey.growth), day.dusk.position.cell)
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
        counted = jnp.where(is_young & gather(year.habitat.on_shelf, cell), release.by_fish(release.share), 0.0)
        rates = year.model.exposures_per_day(gather(day.survey.predators, cell), fish.length_mm)

        def add(totals: Array, values: Array) -> Array:
            return totals.at[cell].add(values, mode="promise_in_bounds", wrap_negative_indices=False)

        return Early(
            jax.tree.map(lambda new, old: jnp.where(is_young, new, old), fish, early.fish),
            add(early.visits, counted),
            jax.tree.map(lambda totals, rate: add(totals, counted * rate), early.exposure_rates, rates),
        )

    return lax.cond(jnp.any(is_early), note, lambda: early)
