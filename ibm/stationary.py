"""A fish that stays in each cell, which gives the map of Vasbinder et al. (2024), Fig. 2c."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import pytree
from ibm.day_loop import PastDay, Year
from ibm.fish import Fish, Position
from ibm.model import Day
from ibm.step import grow_and_risk, survey_at, take_depth
from ibm.tally import OutputSpec, is_in_early_life
from ibm.tick import Tick


@pytree
class StationaryFish:
    """There is a fish of the cohort's mean size in every cell. These are (row, column) arrays."""

    structure_cm: Array
    days_to_escape: Array
    """It is infinite until the fish reaches the escape length."""
    early_prey: Array
    """The prey, summed over the fish's first 90 days."""
    whole: Fish | None
    """Their whole state is kept only where growth may depend on it: with a depth, or a user's own growth."""

    @classmethod
    def start(cls, year: Year) -> "StationaryFish":
        """Give the state before the run's first day."""
        model, release, shape = year.model, year.release, year.habitat.on_shelf.shape
        values = jnp.average(release.structure_cm, weights=release.share), jnp.inf, 0.0
        structure_cm, days_to_escape, early_prey = (jnp.full(shape, value, dtype=jnp.float32) for value in values)
        if model.own_growth is None and model.depth is None:
            return cls(structure_cm, days_to_escape, early_prey, None)
        zeros, cell = early_prey.ravel(), jnp.arange(early_prey.size, dtype=jnp.int32)
        fish = Fish(
            structure_cm=structure_cm.ravel(),
            length_mm=zeros + jnp.average(release.length_mm, weights=release.share),
            exposures=tuple(predator.exposure(zeros) for predator in model.predators),
            position=Position(cell, zeros, zeros),
            blocked_moves=jnp.zeros_like(cell),
        )
        return cls(structure_cm, days_to_escape, early_prey, model.entering(fish))

    def after(self, year: Year, outputs: OutputSpec, day: PastDay, steps_per_day: int) -> "StationaryFish":
        """Grow the fish through a day. The built-in growth is so nearly linear within one that a single step serves."""
        model, age_days = year.model, day.number - outputs.stationary_from_day + 1
        if self.whole is None:
            rate_cm_per_day = model.growth.rate_cm_per_day(day.survey.for_growth[0], self.structure_cm)
            structure_cm = self.structure_cm + jnp.where(age_days >= 1, rate_cm_per_day, 0.0)
            whole, prey = None, day.survey.prey
        else:
            whole, prey = _live_in_place(Day(model, year.habitat, day.survey, ()), self.whole, age_days, steps_per_day)
            structure_cm, prey = (values.reshape(self.structure_cm.shape) for values in (whole.structure_cm, prey))
        has_escaped = (age_days >= 1) & (structure_cm >= outputs.escape_length_mm * model.growth.shape / 10)
        return replace(
            self,
            structure_cm=structure_cm,
            days_to_escape=jnp.minimum(self.days_to_escape, jnp.where(has_escaped, age_days.astype("f4"), jnp.inf)),
            early_prey=self.early_prey + jnp.where(is_in_early_life(age_days), prey, 0.0),
            whole=whole,
        )


def _live_in_place(day: Day, dawn: Fish, age_days: Array, steps_per_day: int) -> tuple[Fish, Array]:
    """Take a day's steps without moving. Give the fish, and the mean prey that each met."""

    def advance(fish: Fish, step_of_day: Array) -> tuple[Fish, Array]:
        tick = Tick(steps_per_day, step_of_day, jnp.full_like(fish.blocked_moves, age_days - 1), fish.position.cell)
        fish = take_depth(day, fish, tick)
        here = survey_at(day.survey, day.habitat, fish)
        return grow_and_risk(day.model, here, fish, tick), jnp.asarray(here.prey)

    dusk, prey = lax.scan(advance, dawn, jnp.arange(steps_per_day, dtype=jnp.int32))
    return dusk, prey.mean(axis=0)
