"""A study's cohorts on a device, ready to be walked, replayed and differentiated."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from fitting.core.parameters import Values
from fitting.ocean.model import Entrants, Fates, OceanModel
from fitting.ocean.processes import PredatorParameters, is_of_place
from ibm.arrays import in_precision
from ibm.scenarios import Scenario
from ibm.trajectory import Trajectory
from smoltsim.io.provenance import input_paths
from smoltsim.ocean.inputs.parameters import OceanParameter, find_parameters
from smoltsim.ocean.run import sizes
from smoltsim.ocean.run.alphas import filled_in, given_alphas, settle_alphas
from smoltsim.ocean.run.engine import Engine
from smoltsim.ocean.run.temperature_range import TemperatureRange
from smoltsim.ocean.run.year_checks import YearChecks, from_paths
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.runtime.devices import fitting_device
from smoltsim.runtime.workers import Pool

T = TypeVar("T")

# Heavier than any fish, and so no limit on its condition.
_FULL_CONDITION_G = 1e30

HELD_PATHS = "Gradients hold the paths fixed, so those for growth, temperature and prey leave out a change of path."


@dataclass(frozen=True, eq=False)
class Baseline:
    """The study with its alphas solved, which everything after holds."""

    study: OceanStudy
    knobs: dict[str, OceanParameter]
    model: OceanModel
    solved: tuple[str, ...]
    """The kinds of alpha that the study left open."""


class CohortRunner:
    def __init__(self, engine: Engine, pool: Pool) -> None:
        plan, pool = engine.plan, pool.reading(input_paths(engine.plan.sources))
        self.engine, self.plan, self.pool = engine, plan, pool.at_most(sizes.years_in_memory(plan, with_trails=True))
        self.device = fitting_device(engine.platform)
        self.knobs = find_parameters(plan, plan.study)
        first_days = {year: int(season.cohort_days[0]) for year, season in plan.seasons.items()}
        room = max(season.days - first_days[year] for year, season in plan.seasons.items())
        self.blocks = {
            year: engine.split_days(first_days[year], season.days, room) for year, season in plan.seasons.items()
        }
        """(block, day) for each year."""
        with jax.default_device(self.device.device):
            self.entrants = {year: self._entrants(year) for year in plan.seasons}
        self.model = model = self._model(self.knobs)
        self._set_out, self._walk = self.device.jit(model.set_out), self.device.jit(model.simulate_paths)
        self._fates, self._through = self.device.jit(model.fates), self.device.jit(Trajectory.through)

    def each_year(self, work: Callable[[int], T], description: str, here: bool = False) -> Iterable[T]:
        """In float32, as the fish run. `here` keeps them off a cluster."""

        def on_device(year: int) -> T:
            with jax.enable_x64(False), jax.default_device(self.device.device):
                return jax.block_until_ready(work(year))

        return (self.pool.local if here else self.pool).mapper(description)(on_device, self.plan.study.years)

    def walk(self, year: int, values: Values, checks: dict[int, YearChecks] | None = None) -> Trajectory:
        """Move the year's fish. If `checks` is given, those of this year are put in it."""
        numbers, entrants = self._numbers(values, self.model.changes_paths), self.entrants[year]
        fish, parts = self._set_out(numbers, entrants), []
        temperatures = TemperatureRange(self.plan, year)
        for days in self.blocks[year]:
            _, ocean = temperatures.watch((days, self.engine.read(year, days)))
            fish, part = self._walk(numbers, entrants, jax.block_until_ready(fish), days, ocean)
            parts.append(part)
        trail = _joined(parts)
        if checks is not None:
            checks[year] = from_paths(self.plan, values, entrants, fish, trail, temperatures)
        return trail

    def retrace(self, year: int, cells: Any) -> Trajectory:
        """From the cells of an earlier walk, which take far less room than its trail. No fish is moved."""
        blocks = zip(self.blocks[year], np.split(cells.astype("i4"), len(self.blocks[year])), strict=True)
        return _joined([self._through(part, self.engine.read(year, days)) for days, part in blocks])

    def fates(self, year: int, values: Values, trail: Trajectory) -> Fates:
        """As NumPy arrays."""
        values = self._numbers(values, self.model.changes_exposure)
        fates = jax.device_get(self._fates(values, self.entrants[year], trail))
        self.plan.check_finite(year, fates.lengths_mm["length_end_mm"], fates.exposures_end)
        return fates

    def baseline(self, fates: list[Fates] | None = None) -> Baseline:
        """`fates` are at the study's own values. Without them the fish are run, if there is an alpha to solve."""
        plan = self.plan
        years = [] if given_alphas(plan) else list(zip(self.entrants.values(), fates or self.run({}), strict=True))

        def met(scenario: Scenario) -> Iterator[tuple[Any, Any]]:
            for entrants, of_year in years:
                shares = np.repeat(entrants.shares[plan.scenarios.index(scenario)], plan.study.release.per_day)
                counts, days_at_sea = shares > 0, np.asarray(entrants.days_at_sea, dtype=float)
                background = plan.study.mortality.background_per_day * days_at_sea[counts] - np.log(shares[counts])
                yield background, jax.tree.map(lambda each, kept=counts: each[kept], of_year.exposures_end)

        with jax.default_device(self.device.device):
            alphas = settle_alphas(plan, met)
        knobs = find_parameters(plan, study := filled_in(plan, alphas))
        return Baseline(study, knobs, self._model(knobs), alphas.solved)

    def run(self, values: Values, checks: dict[int, YearChecks] | None = None) -> list[Fates]:
        """Each year's fates. If `checks` is given, it is filled, and the years are kept off a cluster."""

        def one(year: int) -> Fates:
            return self.fates(year, values, self.walk(year, values, checks))

        return list(self.each_year(one, "Running years", here=checks is not None))

    def _numbers(self, values: Values, matters: Callable[[str], bool]) -> dict[str, Any]:
        """Always the same keys, so that nothing is compiled again."""
        keys = [key for key in self.knobs if matters(key) and (key in values or not is_of_place(key))]
        return {key: np.float32(values.get(key, self.knobs[key].value)) for key in keys}

    def _entrants(self, year: int) -> Entrants:
        plan, season, passes = self.plan, self.plan.seasons[year], len(self.plan.passes)
        batches = np.flatnonzero(season.in_cohort)
        places = np.arange(max(each.in_cohort.sum() for each in plan.seasons.values()))
        rows = np.tile(batches.take(places, mode="clip"), passes)
        release = jax.tree.map(lambda by_batch: by_batch[rows], replace(plan.release(year), fears=()))
        pass_of_batch = np.where(places < batches.size, np.arange(passes)[:, None], -1)
        shares = np.array(
            [release.share * (pass_of_batch.ravel() == plan.passes.index(plan.pass_of(s))) for s in plan.scenarios]
        )
        extra_mm, table = plan.study.release.extra_length_mm, season.batches.iloc[rows]
        at_entry = {
            "length_mm": table["length_mm"].to_numpy(float) - extra_mm,
            "extra_length_mm": np.full(rows.size, extra_mm),
            "length_sd_mm": table["length_sd_mm"].to_numpy(float),
            "weight_g": table["weight_g"].fillna(_FULL_CONDITION_G).to_numpy(float),
        }
        predators = plan.predators.values()
        pressures = [
            [each.pressure(year, before_switching=True).in_scenario(s) for each in predators] for s in plan.scenarios
        ]
        other_prey = {key: float(values[year]) for each in predators for key, values in each.other_prey.items()}
        parts: Any = shares, at_entry, self.blocks[year].reshape(-1), np.array(pressures, dtype=float), other_prey
        return in_precision(Entrants(replace(release, share=shares[-1]), *parts), "f4")

    def _model(self, knobs: dict[str, OceanParameter]) -> OceanModel:
        plan, study = self.plan, self.plan.study
        predators = tuple(
            PredatorParameters(
                given.key,
                wanted.own is not None,
                {f"{given.key}.{key}": tuple(dict(place)) for key, place in wanted.places.items()},
                given.maxima.get("map", 1.0),
                given.annual_switching,
            )
            for given, wanted in zip(plan.predators.values(), study.predators.values(), strict=True)
        )
        return OceanModel(
            {key: knob.value for key, knob in knobs.items()},
            plan.processes,
            plan.habitat,
            plan.ocean.grid,
            predators,
            plan.scenarios,
            study.time.steps_per_day,
            avoids=bool(study.movement.avoidance),
            senses_predators=bool(study.movement.avoidance or study.movement.own),
        )


def by_year(parts: list[T]) -> T:
    """Like pytrees as one, with the year first."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *parts)


def _joined(parts: list[Trajectory]) -> Trajectory:
    return jax.tree.map(lambda *blocks: jnp.concatenate(blocks), *parts)
