"""One year's cohort as a differentiable function of a study's settings, which go by their dotted keys."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp

from fitting.core.parameters import Values
from forcing.grid import Floats, Grid
from forcing.hotspots import hotspot_density
from ibm.arrays import pytree
from ibm.fish import Body, Exposure, Fish
from ibm.growth import DebKiss
from ibm.habitat import Fields, Habitat
from ibm.model import Model, Movement
from ibm.predation import GapeLimited
from ibm.release import Release
from ibm.scenarios import Scenario, hazard, predation_mortality
from ibm.tally import EARLY_DAYS
from ibm.trail import Trail, replay, walk

WARMING = "ocean.temperature.offset_c"
PREY_FACTORS = ("ocean.prey.factor", "ocean.prey.constant")
BACKGROUND = "mortality.background_per_day"
MULTIPLIER = "alpha_multiplier"
"""Followed by a kind of scenario, it scales every predator's alpha. It is no setting of a study."""
HOTSPOT_KEYS = ("lon", "lat", "radius_km", "weight")


def changes_paths(key: str) -> bool:
    """Longer fish swim faster, so whatever alters growth alters the paths."""
    return key.startswith(("growth.", "release.", "ocean."))


def changes_exposure(key: str) -> bool:
    return key != BACKGROUND and not key.endswith((".size_only", ".with_map"))


@pytree
class Entrants:
    """One year's cohort. It is padded so that all years have one shape: only batches that are `in_cohort` count."""

    release: Release
    days: Array
    """From its first day of entry, counted from the run's first. Padded with NO_DAY."""
    pressures: Array
    """(scenario, predator)"""

    @property
    def counts(self) -> Array:
        return self.release.by_fish(self.release.in_cohort[:, None])

    @property
    def ages(self) -> Array:
        """(day, fish)"""
        ages = self.days[:, None] - self.release.by_fish(self.release.entry_day[:, None])[None] + 1
        return jnp.where(self.counts[None], ages, 0)

    @property
    def days_at_sea(self) -> Array:
        return self.days.max() + 1 - self.release.by_fish(self.release.entry_day[:, None])


@pytree
class Fates:
    """What comes of a cohort before alpha and background mortality are applied."""

    exposures_end: tuple[Exposure, ...]
    exposures_day90: tuple[Exposure, ...]
    lengths_mm: dict[str, Array]


@dataclass(frozen=True, eq=False)
class PredatorMap:
    key: str
    density: Floats | None
    """Over its maximum, which is held."""
    maximum: float
    hotspots: int


@dataclass(frozen=True, eq=False)
class OceanModel:
    """Its methods take the values that differ from the baseline's. They work in JAX's current precision."""

    baseline: Mapping[str, float]
    movements: tuple[Movement, ...]
    habitat: Habitat
    grid: Grid
    predators: tuple[PredatorMap, ...]
    scenarios: tuple[Scenario, ...]
    steps_per_day: int

    def set_out(self, values: Values, entrants: Entrants) -> Fish:
        length_mm, structure_cm = self._size_at_entry(self._for_walking(values))
        return replace(entrants.release, length_mm=length_mm, structure_cm=structure_cm).fish(predators=0)

    def walk(self, values: Values, entrants: Entrants, fish: Fish, days: Array, ocean: Fields) -> tuple[Fish, Trail]:
        """The trail holds the baseline's ocean, whatever the values."""
        every = self._for_walking(values)
        model = Model(self._growth(every), self.movements, ())
        fish, cells = walk(
            model, self.habitat, entrants.release, fish, days, self._altered(every, ocean), self.steps_per_day
        )
        return fish, Trail.through(cells, ocean)

    def fates(self, values: Values, entrants: Entrants, trail: Trail) -> Fates:
        every, counts = self._all(values), entrants.counts
        hunters = tuple(self._predator(predator, every, values) for predator in self.predators)
        length_mm, structure_cm = (jnp.broadcast_to(size, counts.shape) for size in self._size_at_entry(every))
        none = jnp.zeros_like(length_mm)
        entry = Body(structure_cm, length_mm, (Exposure(none, none),) * len(hunters))
        model = Model(self._growth(every), (), hunters)
        lives = replay(model, self.habitat, entry, entrants.ages, trail, lambda felt: self._altered(every, felt))
        lengths_mm = {
            "length_day90_mm": _if_old_enough(entrants, jnp.mean(lives.day90.length_mm, where=counts)),
            "length_end_mm": jnp.mean(lives.end.length_mm, where=counts),
            "length_by_day_mm": lives.mean_length_mm,
        }
        return Fates(lives.end.exposures, lives.day90.exposures, lengths_mm)

    def outcomes(self, values: Values, entrants: Entrants, fates: Fates) -> dict[str, Array]:
        """Survival is given as its logarithm, which keeps a gradient where few fish or none are left."""
        every, precision = self._all(values), jnp.result_type(float)
        absent = jnp.where(entrants.counts, 0.0, jnp.inf).astype(precision)
        background = every[BACKGROUND] * entrants.days_at_sea.astype(precision) + absent
        fates = jax.tree.map(lambda leaf: leaf.astype(precision), fates)

        def of(scenario: Scenario, pressures: Array) -> tuple[Array, Array, Array]:
            factor = every.get(f"{MULTIPLIER}.{scenario.kind}", 1.0)
            alphas = (factor * every[f"{predator.key}.alpha.{scenario.kind}"] for predator in self.predators)
            weights = [alpha * pressure for alpha, pressure in zip(alphas, pressures, strict=True)]
            whole, early = (
                hazard(each, scenario.kind, weights) for each in (fates.exposures_end, fates.exposures_day90)
            )
            log_survival = logsumexp(-background - whole) - logsumexp(-absent)
            return log_survival, predation_mortality(whole, background), predation_mortality(early, absent)

        rows = map(of, self.scenarios, jnp.asarray(entrants.pressures, precision))
        log_survival, mortality, early_mortality = (jnp.stack(column) for column in zip(*rows, strict=True))
        return {
            "log_survival": log_survival,
            "predation_mortality": mortality,
            "predation_mortality_90d": _if_old_enough(entrants, early_mortality),
            **fates.lengths_mm,
        }

    def run(self, values: Values, entrants: Entrants, kept: Trail | Fates) -> dict[str, Array]:
        """From fates, if the values alter no exposure."""
        return self.outcomes(values, entrants, self.fates(values, entrants, kept) if isinstance(kept, Trail) else kept)

    def _all(self, values: Values, precision: Any = float) -> dict[str, Array]:
        return {key: jnp.asarray(value, precision) for key, value in {**self.baseline, **values}.items()}

    def _for_walking(self, values: Values) -> dict[str, Array]:
        return self._all(lax.stop_gradient(dict(values)), jnp.float32)

    def _altered(self, every: Values, ocean: Fields) -> Fields:
        """The ocean is read with the baseline's offset and factors in it."""
        prey = ocean.prey
        for key in PREY_FACTORS:
            prey = prey * (every[key] / self.baseline[key]) if key in every else prey
        return Fields(ocean.temperature_c + (every[WARMING] - self.baseline[WARMING]), prey)

    def _predator(self, predator: PredatorMap, every: Values, changed: Values) -> GapeLimited:
        key, precision = predator.key, jnp.result_type(float)
        # Cast by NumPy: JAX remembers the precision in which it first saw an array, even once that has changed.
        density: Any = np.asarray(1.0 if predator.density is None else predator.density, precision)
        if any(name.startswith(f"{key}.hotspots.") for name in changed):
            numbers = range(1, predator.hotspots + 1)
            hotspots = [[every[f"{key}.hotspots.{number}.{name}"] for name in HOTSPOT_KEYS] for number in numbers]
            lon, lat = (np.asarray(degrees, precision) for degrees in (self.grid.lon, self.grid.lat))
            density = hotspot_density(hotspots, lon, lat, jnp) / predator.maximum
        return GapeLimited(every[f"{key}.gape_mean_mm"], every[f"{key}.gape_sd_mm"], density)

    @staticmethod
    def _growth(every: Values) -> DebKiss:
        return DebKiss(**{each.name: every[f"growth.{each.name}"] for each in fields(DebKiss)})

    @staticmethod
    def _size_at_entry(every: Values) -> tuple[Array, Array]:
        """Body length and structural length."""
        length_mm = every["release.length_mm"]
        full_cm = every["growth.shape"] * length_mm / 10
        if "release.weight_g" in every:
            return length_mm, jnp.minimum(jnp.cbrt(every["release.weight_g"]), full_cm)
        return length_mm, full_cm


def _if_old_enough(entrants: Entrants, value: Array) -> Array:
    return jnp.where(jnp.all(entrants.days_at_sea >= EARLY_DAYS, where=entrants.counts), value, jnp.nan)
