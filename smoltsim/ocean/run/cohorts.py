"""A study's cohorts on a device, ready to be moved, replayed and differentiated."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from fitting.ocean.cohort import Entrants, Fates, fish_at_entry, replay_fates, simulate_trajectory, trajectory_through
from fitting.ocean.model import Changes, OceanModel
from fitting.ocean.roles import Role
from ibm.arrays import in_precision
from ibm.scenarios import Scenario
from ibm.trajectory import Trajectory, Whereabouts
from smoltsim.io.provenance import input_paths
from smoltsim.ocean.run import sizes
from smoltsim.ocean.run.alphas import ExposedFish, filled_in, given_alphas, settle_alphas
from smoltsim.ocean.run.engine import Engine
from smoltsim.ocean.run.repeat_bound import check_enough_repeats
from smoltsim.ocean.run.temperature_range import TemperatureRange
from smoltsim.ocean.run.year_checks import YearChecks, from_paths
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.runtime.devices import device_of_workers, find_devices, fitting_device
from smoltsim.runtime.workers import Pool

T = TypeVar("T")

HELD_PATHS = "Gradients hold the paths fixed, so those for growth, temperature and prey leave out a change of path."


@dataclass(frozen=True, eq=False)
class Baseline:
    """The study with its alphas solved, which every gradient and fit then holds."""

    study: OceanStudy
    model: OceanModel
    solved: tuple[str, ...]
    """The kinds of alpha that the study left open."""


class CohortRunner:
    """Runs the stages of `fitting.ocean.cohort` for each year, and reads the ocean for them a block at a time.

    Attributes:
        blocks: For each year, the cohort's days as (block, day).
        entrants: For each year, its cohort.
    """

    def __init__(self, engine: Engine, pool: Pool) -> None:
        self.engine, self.plan, self.model = engine, engine.plan, engine.plan.model
        self.pool = pool.reading(input_paths(self.plan.sources)).at_most(
            sizes.years_in_memory(self.plan, with_trajectories=True)
        )
        self.device = (device_of_workers if engine.is_on_workers else fitting_device)(engine.platform)
        seasons = self.plan.seasons
        first_days = {year: int(season.cohort_days[0]) for year, season in seasons.items()}
        room = max(season.days - first_days[year] for year, season in seasons.items())
        self.blocks = {year: engine.split_days(first_days[year], seasons[year].days, room) for year in seasons}
        self.entrants = {year: self._entrants(year) for year in seasons}
        self._fish_at_entry, self._through, self._replay = (
            self.device.jit(partial(stage, self.model)) for stage in (fish_at_entry, trajectory_through, replay_fates)
        )
        self._simulate_with: dict[int, jax.stages.Wrapped] = {}

    def each_year(self, work: Callable[[int], T], description: str, here: bool = False) -> Iterable[T]:
        """Do some work for each year, in float32 as the fish run. `here` keeps it off a cluster.

        The years take this machine's devices in turn.
        """

        def on_device(year: int) -> T:
            devices = [self.device.device] if self.engine.is_on_workers else find_devices(self.engine.platform)
            with jax.enable_x64(False), jax.default_device(devices[self.plan.study.years.index(year) % len(devices)]):
                return jax.block_until_ready(work(year))

        return (self.pool.local if here else self.pool).mapper(description)(on_device, self.plan.study.years)

    def simulate_paths(self, year: int, changes: Changes, checks: dict[int, YearChecks] | None = None) -> Trajectory:
        """Move the year's fish. If `checks` is given, those of this year are put in it."""
        return self.engine.with_enough_repeats(partial(self._simulate_paths, year, changes, checks))

    def _simulate_paths(
        self, year: int, changes: Changes, checks: dict[int, YearChecks] | None, most_repeats: int
    ) -> Trajectory:
        simulate = self.device.jit(partial(simulate_trajectory, self.model, most_repeats=most_repeats))
        simulate = self._simulate_with.setdefault(most_repeats, simulate)
        values, entrants = self._traced_values(changes, self.model.changes_paths), self.entrants[year]
        fish, parts = self._fish_at_entry(values, entrants), []
        temperatures = TemperatureRange(self.plan, year)
        for days in self.blocks[year]:
            _, ocean = temperatures.note((days, self.engine.read_unchanged(year, days)))
            fish, part = simulate(values, entrants, jax.block_until_ready(fish), days, ocean)
            parts.append(part)
        check_enough_repeats(fish, most_repeats)
        trajectory = _joined(parts)
        self.plan.check_fish(year, entrants.release, fish.fault, fish.length_mm)
        if checks is not None:
            checks[year] = from_paths(self.plan, year, changes, entrants, fish, trajectory, temperatures)
        return trajectory

    def retrace(self, year: int, whereabouts: Whereabouts) -> Trajectory:
        """Make a trajectory again from where its fish were, which takes far less room. No fish is moved."""
        blocks, whereabouts = self.blocks[year], replace(whereabouts, cell=whereabouts.cell.astype("i4"))
        by_block = jax.tree.map(lambda values: values.reshape(*blocks.shape, *values.shape[1:]), whereabouts)
        return _joined(
            [
                self._through(jax.tree.map(itemgetter(number), by_block), self.engine.read_unchanged(year, days))
                for number, days in enumerate(blocks)
            ]
        )

    def fates(self, year: int, changes: Changes, trajectory: Trajectory) -> Fates:
        """Replay growth and risk along the year's trajectory. The result is in NumPy arrays."""
        values = self._traced_values(changes, self.model.changes_exposure)
        fates = jax.device_get(self._replay(values, self.entrants[year], trajectory))
        self.plan.check_fish(year, self.entrants[year].release, fates.fault, fates.lengths_mm["length_end_mm"])
        return fates

    def run(self, changes: Changes, checks: dict[int, YearChecks] | None = None) -> list[Fates]:
        """Give each year's fates. If `checks` is given, it is filled, and the years are kept off a cluster."""

        def run_year(year: int) -> Fates:
            return self.fates(year, changes, self.simulate_paths(year, changes, checks))

        return list(self.each_year(run_year, "Running years", here=checks is not None))

    def baseline(self, fates: list[Fates] | None = None) -> Baseline:
        """Solve the open alphas from each year's fates at the study's own values. Without those, the fish are run."""
        plan = self.plan
        fates = [] if given_alphas(plan) else fates or self.run({})

        def exposed_fish(scenario: Scenario) -> Iterator[ExposedFish]:
            for (year, entrants), fate in zip(self.entrants.items(), fates, strict=True):
                shares = np.repeat(entrants.shares[plan.scenarios.index(scenario)], plan.study.release.per_day)
                counts, days_at_sea = shares > 0, np.asarray(entrants.days_at_sea, dtype=float)
                risks = jax.tree.map(itemgetter(counts), fate.end)
                background = plan.mortality(year).background_hazard(days_at_sea[counts], shares[counts])
                yield risks.added_to(background), risks.exposures

        alphas = settle_alphas(plan, exposed_fish)
        study = filled_in(plan, alphas)
        return Baseline(study, replace(plan, study=study).model, alphas.solved)

    def _traced_values(self, changes: Changes, matters: Callable[[str], bool]) -> dict[str, np.float32]:
        """Every value that matters is passed, so that nothing is compiled again. A map is built only if it must be."""
        return {
            key: np.float32(changes.get(key, parameter.value))
            for key, parameter in self.model.parameters.items()
            if matters(key) and (key in changes or parameter.role is not Role.MAP)
        }

    def _entrants(self, year: int) -> Entrants:
        """Give the year's cohort, once for each pass, and padded to the size of the largest year's."""
        plan, passes = self.plan, self.plan.passes
        by_pass = [plan.planned_release(year, scenario, cohort_only=True) for scenario in passes]
        release = jax.tree.map(lambda *parts: np.concatenate(parts), *by_pass)
        pass_of_batch = np.repeat(np.arange(len(passes)), by_pass[0].share.size)
        pass_numbers = [passes.index(plan.pass_of(scenario)) for scenario in plan.scenarios]
        shares = np.array([np.where(pass_of_batch == number, release.share, 0) for number in pass_numbers])
        days = self.blocks[year].reshape(-1)
        return in_precision(Entrants(replace(release, share=shares[-1]), plan.annual_values(year), shares, days), "f4")


def by_year(parts: list[T]) -> T:
    """Stack like pytrees into one, with the year as the first axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *parts)


def _joined(parts: list[Trajectory]) -> Trajectory:
    """Join the trajectories through successive blocks of days."""
    return jax.tree.map(lambda *blocks: jnp.concatenate(blocks), *parts)
