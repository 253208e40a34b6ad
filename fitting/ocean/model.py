"""One year's cohort as a differentiable function of a study's settings, which go by their dotted keys."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.nn import logsumexp

from fitting.core.parameters import Values
from fitting.ocean.processes import PredatorParameters, with_values
from forcing.grid import Grid
from ibm.arrays import in_precision, pytree
from ibm.fish import Body, Exposure, Fish
from ibm.habitat import Fields, Habitat
from ibm.model import Model
from ibm.release import Release
from ibm.scenarios import Scenario, avoidance_weights, hazard, predation_mortality
from ibm.tally import EARLY_DAYS
from ibm.trajectory import Trajectory, replay, simulate_paths

WARMING = "ocean.temperature.offset_c"
PREY_FACTORS = ("ocean.prey.factor", "ocean.prey.constant")
BACKGROUND = "mortality.background_per_day"
MULTIPLIER = "alpha_multiplier"
"""Followed by a kind of scenario, it scales every predator's alpha. It is no setting of a study."""


def changes_growth(key: str) -> bool:
    return key.startswith(("growth.", "release.", "ocean."))


@pytree
class Entrants:
    """One year's cohort, padded with batches of no worth so that all years have one shape.

    Where the fish avoid predators, its batches are there once for each scenario.
    """

    release: Release
    """Its shares are those of the fullest scenario."""
    shares: Array
    """(scenario, batch)"""
    sizes: dict[str, Array]
    """For each batch, by the names of the release's settings."""
    days: Array
    """From its first day of entry, counted from the run's first. Padded with NO_DAY."""
    pressures: Array
    """(scenario, predator), before any switching."""
    other_prey: dict[str, Array]

    @property
    def counts(self) -> Array:
        return self.release.by_fish(jnp.any(self.shares > 0, axis=0))

    @property
    def ages(self) -> Array:
        """(day, fish)"""
        ages = self.days[:, None] - self.release.by_fish(self.release.entry_day)[None] + 1
        return jnp.where(self.counts[None], ages, 0)

    @property
    def days_at_sea(self) -> Array:
        return self.days.max() + 1 - self.release.by_fish(self.release.entry_day)


@pytree
class Fates:
    """What comes of a cohort before alpha and background mortality are applied."""

    exposures_end: tuple[Exposure, ...]
    exposures_day90: tuple[Exposure, ...]
    lengths_mm: dict[str, Array]


@dataclass(frozen=True, eq=False)
class OceanModel:
    """Its methods take the values that differ from the baseline's. They work in JAX's current precision."""

    baseline: Mapping[str, float]
    processes: Model
    habitat: Habitat
    grid: Grid
    predators: tuple[PredatorParameters, ...]
    scenarios: tuple[Scenario, ...]
    steps_per_day: int
    avoids: bool
    senses_predators: bool
    """A movement of the user's own may."""

    def changes_paths(self, key: str) -> bool:
        """Longer fish swim faster, so whatever alters growth alters the paths."""
        if key.endswith((".size_only", ".with_map")):
            return self.avoids and len(self.predators) > 1 and not key.startswith(MULTIPLIER)
        return changes_growth(key) or (self.senses_predators and key.startswith("predators."))

    def changes_exposure(self, key: str) -> bool:
        is_weight = key == BACKGROUND or key.endswith((".size_only", ".with_map"))
        return self.changes_paths(key) or not (is_weight or any(each.switches_by(key) for each in self.predators))

    def set_out(self, values: Values, entrants: Entrants) -> Fish:
        release = self._release(self._for_walking(values), entrants, jnp.float32)
        return release.fish(self.processes.predators * self.senses_predators)

    def simulate_paths(
        self, values: Values, entrants: Entrants, fish: Fish, days: Array, ocean: Fields
    ) -> tuple[Fish, Trajectory]:
        """The trail holds the baseline's ocean, whatever the values."""
        every, release = self._for_walking(values), entrants.release
        model = self._processes(every, values, jnp.float32)
        model = replace(model, predators=model.predators * self.senses_predators)
        if self.avoids:
            release = replace(release, fears=self._fears(every, model, entrants))
        fish, cells = simulate_paths(
            model, self.habitat, release, fish, days, self._altered(every, ocean), self.steps_per_day
        )
        return fish, Trajectory.through(cells, ocean)

    def fates(self, values: Values, entrants: Entrants, trail: Trajectory) -> Fates:
        every, precision = self._all(values), jnp.result_type(float)
        model = replace(self._processes(every, values, precision), movements=(), currents=None)
        fish = self._release(every, entrants, precision).fish(model.predators)
        shares = entrants.release.by_fish(entrants.release.share).astype(precision)
        entry = Body(fish.structure_cm, fish.length_mm, fish.exposures)
        lives = replay(
            model, self.habitat, entry, entrants.ages, shares, trail, lambda felt: self._altered(every, felt)
        )
        lengths_mm = {
            "length_day90_mm": _if_old_enough(entrants, jnp.average(lives.day90.length_mm, weights=shares)),
            "length_end_mm": jnp.average(lives.end.length_mm, weights=shares),
            "length_by_day_mm": lives.mean_length_mm,
        }
        return Fates(lives.end.exposures, lives.day90.exposures, lengths_mm)

    def outcomes(self, values: Values, entrants: Entrants, fates: Fates) -> dict[str, Array]:
        """Survival is given as its logarithm, which keeps a gradient where few fish or none are left."""
        every, precision = self._all(values), jnp.result_type(float)
        fates = jax.tree.map(lambda leaf: leaf.astype(precision), fates)

        def of(scenario: Scenario, shares: Array, pressures: list[Array]) -> tuple[Array, Array, Array]:
            at_entry = entrants.release.by_fish(-jnp.log(shares))
            background = every[BACKGROUND] * entrants.days_at_sea.astype(precision) + at_entry
            factor = every.get(f"{MULTIPLIER}.{scenario.kind}", 1.0)
            weights = [factor * a * p for a, p in zip(self._alphas(every, scenario), pressures, strict=True)]
            whole, early = (hazard(each, scenario, weights) for each in (fates.exposures_end, fates.exposures_day90))
            log_survival = logsumexp(-background - whole) - logsumexp(-at_entry)
            return log_survival, predation_mortality(whole, background), predation_mortality(early, at_entry)

        shares = jnp.asarray(entrants.shares).astype(precision)
        rows = map(of, self.scenarios, shares, self._pressures(every, entrants, precision))
        log_survival, mortality, early_mortality = (jnp.stack(column) for column in zip(*rows, strict=True))
        return {
            "log_survival": log_survival,
            "predation_mortality": mortality,
            "predation_mortality_90d": _if_old_enough(entrants, early_mortality),
            **fates.lengths_mm,
        }

    def run(self, values: Values, entrants: Entrants, kept: Trajectory | Fates) -> dict[str, Array]:
        """From fates, if the values alter no exposure."""
        return self.outcomes(
            values, entrants, self.fates(values, entrants, kept) if isinstance(kept, Trajectory) else kept
        )

    def _all(self, values: Values, precision: Any = float) -> dict[str, Array]:
        return {key: jnp.asarray(value, precision) for key, value in {**self.baseline, **values}.items()}

    def _for_walking(self, values: Values) -> dict[str, Array]:
        return self._all(lax.stop_gradient(dict(values)), jnp.float32)

    def _altered(self, every: Values, ocean: Fields) -> Fields:
        """The ocean is read with the baseline's offset and factors in it."""
        prey = ocean.prey
        for key in PREY_FACTORS:
            prey = prey * (every[key] / self.baseline[key]) if key in every else prey
        return Fields(ocean.temperature_c + (every[WARMING] - self.baseline[WARMING]), prey, ocean.others)

    def _processes(self, every: Values, changed: Values, precision: Any) -> Model:
        model = in_precision(self.processes, precision)
        pairs = zip(self.predators, model.predators, strict=True)
        return replace(
            model,
            growth=with_values(model.growth, every, "growth", "growth.wisconsin"),
            predators=tuple(each.hunter(hunter, every, changed, self.grid, precision) for each, hunter in pairs),
        )

    def _alphas(self, every: Values, scenario: Scenario) -> list[Any]:
        return [every[f"{predator.key}.alpha.{scenario.kind}"] for predator in self.predators]

    def _pressures(self, every: Values, entrants: Entrants, precision: Any) -> list[list[Array]]:
        """(scenario, predator)"""
        others, pressures = jax.tree.map(
            lambda leaf: jnp.asarray(leaf).astype(precision), (entrants.other_prey, entrants.pressures)
        )
        diets = [predator.salmon_share(every, others) for predator in self.predators]
        return [
            [pressure * (diet if "diet" in scenario.inputs else 1.0) for pressure, diet in zip(row, diets, strict=True)]
            for scenario, row in zip(self.scenarios, pressures, strict=True)
        ]

    def _fears(self, every: Values, model: Model, entrants: Entrants) -> tuple[Exposure, ...]:
        pairs = zip(self.scenarios, self._pressures(every, entrants, jnp.float32), strict=True)
        by_scenario = (
            avoidance_weights(model.predators, each, self._alphas(every, each), pressures) for each, pressures in pairs
        )
        batches = entrants.release.share.size // len(self.scenarios)
        return jax.tree.map(lambda *weights: jnp.repeat(jnp.stack(weights), batches), *by_scenario)

    @staticmethod
    def _release(every: Values, entrants: Entrants, precision: Any) -> Release:
        """A size is the study's setting, unless a table gives it."""
        sizes = {
            name: jnp.broadcast_to(every.get(f"release.{name}", by_batch), by_batch.shape).astype(precision)
            for name, by_batch in entrants.sizes.items()
        }
        length_mm = sizes["length_mm"] + sizes["extra_length_mm"]
        structure_cm = jnp.minimum(jnp.cbrt(sizes["weight_g"]), every["growth.shape"] * sizes["length_mm"] / 10)
        structure_cm *= length_mm / sizes["length_mm"]
        return replace(
            entrants.release, length_mm=length_mm, length_sd_mm=sizes["length_sd_mm"], structure_cm=structure_cm
        )


def _if_old_enough(entrants: Entrants, value: Array) -> Array:
    return jnp.where(jnp.all(entrants.days_at_sea >= EARLY_DAYS, where=entrants.counts), value, jnp.nan)
