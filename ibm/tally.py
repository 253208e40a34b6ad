"""What is noted at the end of each day. Nothing here depends on alpha, so one pass serves every scenario."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import Scalar, gather, pytree
from ibm.fish import Exposure, Fish
from ibm.habitat import Fields, Habitat
from ibm.model import Model, Survey
from ibm.release import Release

EARLY_DAYS = 90


@pytree
class Watch:
    """What the summaries look for."""

    escape_length_mm: Scalar
    held_from_day: Array
    tracked: Array
    """The flat indices of the fish whose whole state is kept each day."""


@pytree
class Daily:
    """Sums over the members of each batch at the day's end, whether or not the batch has entered."""

    length_mm: Array
    feeding_level: Array
    on_shelf: Array
    shelf_exposures: tuple[Exposure, ...]
    """Gained that day, by the fish that end it on the shelf."""


@pytree
class Early:
    """What the first 90 days of each fish's life leave behind."""

    fish: Fish
    """Each fish at the end of its 90th day, or of its latest if it is younger."""
    visits: Array
    """(cell,): the days that the cohort's fish ended there, on the shelf."""
    exposure_rates: tuple[Exposure, ...]
    """(cell,): summed over those visits."""

    @classmethod
    def start(cls, fish: Fish, habitat: Habitat) -> "Early":
        empty = jnp.zeros(habitat.on_shelf.size, dtype=jnp.float32)
        return cls(fish, empty, jax.tree.map(lambda _: empty, fish.exposures))


@pytree
class Held:
    """A fish that is held in each cell, as (row, column) arrays."""

    structure_cm: Array
    days_to_escape: Array
    """Infinite until it does."""
    early_prey: Array
    """Summed over its first 90 days."""

    @classmethod
    def start(cls, fish: Fish, habitat: Habitat) -> "Held":
        values = fish.structure_cm.mean(), jnp.inf, 0.0
        return cls(*(jnp.full(habitat.on_shelf.shape, value, dtype=jnp.float32) for value in values))


def note_held(held: Held, model: Model, survey: Survey, today: Fields, watch: Watch, day: Array) -> Held:
    """Growth is so nearly linear within a day that one step serves."""
    age_days = (day - watch.held_from_day + 1).astype(jnp.float32)
    rate_cm_per_day = model.growth.rate_cm_per_day(survey.growth, held.structure_cm)
    structure_cm = held.structure_cm + jnp.where(age_days >= 1, rate_cm_per_day, 0.0)
    is_free = (age_days >= 1) & (structure_cm >= watch.escape_length_mm * model.growth.shape / 10)
    return Held(
        structure_cm,
        jnp.minimum(held.days_to_escape, jnp.where(is_free, age_days, jnp.inf)),
        held.early_prey + jnp.where((age_days >= 1) & (age_days <= EARLY_DAYS), today.prey, 0.0),
    )


def sum_batches(model: Model, survey: Survey, habitat: Habitat, release: Release, dawn: Fish, dusk: Fish) -> Daily:
    on_shelf, feeding = gather((habitat.on_shelf, survey.growth), dusk.position.cell)
    gained = jax.tree.map(
        lambda before, after: jnp.where(on_shelf, after - before, 0.0), dawn.exposures, dusk.exposures
    )
    values = Daily(dusk.length_mm, model.growth.feeding_level(feeding), on_shelf.astype(jnp.float32), gained)
    return jax.tree.map(lambda value: value.reshape(release.key.shape).sum(axis=1), values)


def note_early_life(
    early: Early, model: Model, survey: Survey, habitat: Habitat, release: Release, fish: Fish, day: Array
) -> Early:
    age_days = day - release.entry_day + 1
    is_early = (age_days >= 1) & (age_days <= EARLY_DAYS)

    def note() -> Early:
        cell, young = fish.position.cell, release.by_fish(is_early[:, None])
        counted = (young & release.by_fish(release.in_cohort[:, None]) & gather(habitat.on_shelf, cell)).astype("f4")
        rates = model.exposures_per_day(gather(survey, cell), fish.length_mm)

        def add(totals: Array, values: Array) -> Array:
            return totals.at[cell].add(values, mode="promise_in_bounds", wrap_negative_indices=False)

        return Early(
            jax.tree.map(lambda new, old: jnp.where(young, new, old), fish, early.fish),
            add(early.visits, counted),
            jax.tree.map(lambda totals, rate: add(totals, counted * rate), early.exposure_rates, rates),
        )

    return lax.cond(jnp.any(is_early), note, lambda: early)
