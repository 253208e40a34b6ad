"""A study's cohorts on a device, ready to be walked, replayed and differentiated."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from fitting.core.parameters import Values
from fitting.ocean.model import Entrants, Fates, OceanModel, PredatorMap, changes_exposure, changes_paths
from forcing.errors import InputError
from ibm.trail import Trail
from smoltsim.ocean.alphas import filled_in, settle_alphas
from smoltsim.ocean.engine import Engine
from smoltsim.ocean.knobs import Knob, find_knobs
from smoltsim.ocean.study import Study
from smoltsim.progress import with_progress
from smoltsim.settings.write import dotted
from smoltsim.workers import fitting_device, in_threads

T = TypeVar("T")

HELD_PATHS = "Gradients hold the paths fixed, so those for growth, temperature and prey leave out a change of path."


@dataclass(frozen=True, eq=False)
class Baseline:
    """The study with its alphas solved, which everything after holds."""

    study: Study
    knobs: dict[str, Knob]
    model: OceanModel
    solved: tuple[str, ...]
    """The kinds of alpha that the study left open."""


class Cohorts:
    def __init__(self, engine: Engine, workers: int | None, progress: bool) -> None:
        plan = engine.plan
        self.engine, self.plan, self.progress = engine, plan, progress
        self.workers = engine.count_workers(workers, with_trails=True)
        self.device = fitting_device(engine.platform)
        self.knobs = find_knobs(plan, plan.study)
        first_days = {year: int(np.argmax(season.in_cohort)) for year, season in plan.seasons.items()}
        room = max(season.days - first_days[year] for year, season in plan.seasons.items())
        self.blocks = {
            year: engine.split_days(first_days[year], season.days, room) for year, season in plan.seasons.items()
        }
        """(block, day) for each year."""
        with jax.default_device(self.device.device):
            self.entrants = {year: self._entrants(year) for year in plan.seasons}
        model = self._model(self.knobs)
        self._set_out, self._walk = self.device.jit(model.set_out), self.device.jit(model.walk)
        self._fates, self._through = self.device.jit(model.fates), self.device.jit(Trail.through)

    def each_year(self, work: Callable[[int], T], description: str) -> Iterator[T]:
        """In float32, as the fish run."""

        def on_device(year: int) -> T:
            with jax.enable_x64(False), jax.default_device(self.device.device):
                return jax.block_until_ready(work(year))

        years = self.plan.study.years
        return with_progress(in_threads(on_device, years, self.workers), len(years), description, self.progress)

    def walk(self, year: int, values: Values) -> Trail:
        values, entrants = self._numbers(values, changes_paths), self.entrants[year]
        fish, parts = self._set_out(values, entrants), []
        for days in self.blocks[year]:
            ocean = self.engine.read(year, days)
            fish, part = self._walk(values, entrants, jax.block_until_ready(fish), days, ocean)
            parts.append(part)
        return _joined(parts)

    def retrace(self, year: int, cells: Any) -> Trail:
        """From the cells of an earlier walk, which take far less room than its trail. No fish is moved."""
        blocks = zip(self.blocks[year], np.split(cells.astype("i4"), len(self.blocks[year])), strict=True)
        return _joined([self._through(part, self.engine.read(year, days)) for days, part in blocks])

    def fates(self, year: int, values: Values, trail: Trail) -> Fates:
        """As NumPy arrays."""
        values = self._numbers(values, lambda key: changes_exposure(key) and (".hotspots." not in key or key in values))
        fates = jax.device_get(self._fates(values, self.entrants[year], trail))
        if not fates.lengths_mm["length_end_mm"] < np.inf:
            raise InputError(f"Growth overflowed in {year}. Check the growth settings and the scale of the prey.")
        return fates

    def baseline(self, fates: list[Fates] | None = None) -> Baseline:
        """`fates` are at the study's own values. Without them the fish are run, if there is an alpha to solve."""
        plan = self.plan
        days_at_sea, exposures = [], []
        if plan.study.mortality.solve_multiplier or any(np.isnan(knob.value) for knob in self.knobs.values()):
            for entrants, of_year in zip(self.entrants.values(), fates or self.run({}), strict=True):
                counts = np.asarray(entrants.counts)
                days_at_sea.append(np.asarray(entrants.days_at_sea, dtype=float)[counts])
                exposures.append(
                    jax.tree.map(lambda each, kept=counts: each[kept].astype(float), of_year.exposures_end)
                )
        with jax.default_device(self.device.device):
            alphas = settle_alphas(plan, days_at_sea, exposures)
        knobs = find_knobs(plan, study := filled_in(plan, alphas))
        return Baseline(study, knobs, self._model(knobs), alphas.solved)

    def run(self, values: Values) -> list[Fates]:
        return list(self.each_year(lambda year: self.fates(year, values, self.walk(year, values)), "Running years"))

    def _numbers(self, values: Values, matters: Callable[[str], bool]) -> dict[str, Any]:
        """Always the same keys, so that nothing is compiled again."""
        return {key: np.float32(values.get(key, knob.value)) for key, knob in self.knobs.items() if matters(key)}

    def _entrants(self, year: int) -> Entrants:
        plan, release = self.plan, self.plan.release(year)
        batches = np.flatnonzero(release.in_cohort)
        places = np.arange(max(season.in_cohort.sum() for season in plan.seasons.values()))
        padded: Any = batches.take(places, mode="clip")
        in_cohort: Any = places < batches.size
        release = replace(release, key=release.key[padded], entry_day=release.entry_day[padded], in_cohort=in_cohort)
        pressures: Any = np.array(
            [[each.in_scenario(s) for each in plan.pressures(year)] for s in plan.scenarios], "f4"
        )
        return Entrants(release, self.blocks[year].reshape(-1), pressures)  # type: ignore[arg-type]

    def _model(self, knobs: dict[str, Knob]) -> OceanModel:
        plan, study = self.plan, self.plan.study
        predators = tuple(
            PredatorMap(dotted(("predators", name)), given.map, given.maxima.get("map", 1.0), len(wanted.hotspots))
            for (name, given), wanted in zip(plan.predators.items(), study.predators.values(), strict=True)
        )
        values = {key: knob.value for key, knob in knobs.items()}
        return OceanModel(
            values,
            plan.model.movements,
            plan.habitat,
            plan.ocean.grid,
            predators,
            plan.scenarios,
            study.time.steps_per_day,
        )


def by_year(parts: list[T]) -> T:
    """Like pytrees as one, with the year first."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *parts)


def _joined(parts: list[Trail]) -> Trail:
    return jax.tree.map(lambda *blocks: jnp.concatenate(blocks), *parts)
