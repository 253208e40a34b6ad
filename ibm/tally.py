"""What is noted at the end of each day. Only the toll depends on alpha, so one pass serves every scenario."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import Scalar, gather, pytree, static
from ibm.fish import Exposure, Fish
from ibm.habitat import Fields, Habitat
from ibm.model import Model, Survey
from ibm.release import Release
from ibm.scenarios import Scenario

EARLY_DAYS = 90


@pytree
class PredationTally:
    """What is needed to say how many fish each predator took."""

    scenarios: tuple[Scenario, ...] = static()
    weights: Array
    """(scenario, predator): alpha times pressure."""
    background_per_day: Scalar

    def taken(self, release: Release, dawn: Fish, dusk: Fish, day: Array) -> Array:
        """(scenario, predator, batch): the sum of each member's chance of being eaten that day.

        The day's losses are split in the ratio of its hazards."""
        earlier = self.background_per_day * release.by_fish(jnp.maximum(day - release.entry_day, 0)).astype("f4")

        def of(scenario: Scenario, weights: Array) -> Array:
            before, after = (
                jnp.stack([scenario.pick(each) for each in fish.exposures]) * weights[:, None] for fish in (dawn, dusk)
            )
            today = (after - before).sum(axis=0) + self.background_per_day + 1e-20
            lost_per_hazard = jnp.exp(-before.sum(axis=0) - earlier) * -jnp.expm1(-today) / today
            return ((after - before) * lost_per_hazard[None]).reshape(-1, *release.key.shape).sum(axis=2)

        return jnp.stack(list(map(of, self.scenarios, self.weights)))


@pytree
class OutputSpec:
    """What the summaries look for."""

    escape_length_mm: Scalar
    held_from_day: Array
    tracked: Array
    """The flat indices of the fish whose whole state is kept each day."""
    toll: PredationTally | None = None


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
class StationaryFish:
    """A fish that is held in each cell, as (row, column) arrays."""

    structure_cm: Array
    days_to_escape: Array
    """Infinite until it does."""
    early_prey: Array
    """Summed over its first 90 days."""

    @classmethod
    def start(cls, release: Release, habitat: Habitat) -> "StationaryFish":
        values = jnp.average(release.structure_cm, weights=release.share), jnp.inf, 0.0
        return cls(*(jnp.full(habitat.on_shelf.shape, value, dtype=jnp.float32) for value in values))


def note_stationary_fish(
    held: StationaryFish, model: Model, survey: Survey, today: Fields, watch: OutputSpec, day: Array
) -> StationaryFish:
    """Growth is so nearly linear within a day that one step serves."""
    age_days = (day - watch.held_from_day + 1).astype(jnp.float32)
    rate_cm_per_day = model.growth.rate_cm_per_day(survey.growth, held.structure_cm)
    structure_cm = held.structure_cm + jnp.where(age_days >= 1, rate_cm_per_day, 0.0)
    is_free = (age_days >= 1) & (structure_cm >= watch.escape_length_mm * model.growth.shape / 10)
    return StationaryFish(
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
        cell, young = fish.position.cell, release.by_fish(is_early)
        counted = jnp.where(young & gather(habitat.on_shelf, cell), release.by_fish(release.share), 0.0)
        rates = model.exposures_per_day(gather(survey.predators, cell), fish.length_mm)

        def add(totals: Array, values: Array) -> Array:
            return totals.at[cell].add(values, mode="promise_in_bounds", wrap_negative_indices=False)

        return Early(
            jax.tree.map(lambda new, old: jnp.where(young, new, old), fish, early.fish),
            add(early.visits, counted),
            jax.tree.map(lambda totals, rate: add(totals, counted * rate), early.exposure_rates, rates),
        )

    return lax.cond(jnp.any(is_early), note, lambda: early)
