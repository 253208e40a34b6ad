"""A plan on a device: the compiled model, run a year at a time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import chain, compress
from threading import Lock
from typing import TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

from fitting.core.device import Effort
from fitting.core.program import Program
from forcing.grid import Floats
from ibm.arrays import in_precision
from ibm.day_loop import NO_DAY, Stepping
from ibm.habitat import Fields
from ibm.hindcast import HindcastYear, Log, State, simulate_days, start
from ibm.release import Release
from ibm.scenarios import Scenario
from ibm.summaries import Cohort, at_day90, degrees_of, summarise
from ibm.tally import EARLY_DAYS, DeathTally, OutputSpec
from smoltsim.io.provenance import input_paths
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.ocean.run import batched, findings, sizes
from smoltsim.ocean.run.alphas import Alphas
from smoltsim.ocean.run.block_loop import CompiledModel, run_blocks
from smoltsim.ocean.run.repeat_bound import RepeatBound
from smoltsim.ocean.run.temperature_range import TemperatureRange
from smoltsim.runtime.devices import find_device, fitting_device, stepping_options
from smoltsim.runtime.workers import Pool

T = TypeVar("T")

SAMPLE_TRACKS = 12

# A year's fields are read and run in blocks of days, so that memory hardly depends on the grid or on the workers.
_BLOCK_CELL_DAYS = 1_200_000
# About so many fish fit in a core's own cache, with all that a step works out for them.
_TILE_FISH = 6144
# Several fields in float32, for the block that runs and the one that waits.
_BYTES_PER_FIELD_VALUE = 48

_COMPILING = Lock()
"""Two threads that miss a cache together would each fill it, and so compile the step twice."""

Block = tuple[NDArray[np.int32], Fields]
"""Some days, counted from the run's first, and their fields."""


@dataclass(frozen=True, eq=False)
class YearResult:
    """This is all that is kept of one run of the fish through one year."""

    cohort: Cohort
    days_to_escape_if_held: Floats
    early_prey: Floats
    """The mean over the 90 days from the cohort's middle entry."""
    track_lon: Floats
    track_lat: Floats
    """These two are the tracks of a sample of the cohort, as (track, age)."""
    track_batch: NDArray[np.int32]
    reached_cut_edge: bool
    coldest_c: float = np.nan
    warmest_c: float = np.nan
    """The range of the daily means near the release. A checkpoint of the first release lacks these two."""
    findings_text: str = ""
    """What is not believable about its groups, as `findings.to_text` writes it. It is empty where that is not known."""


Passes = dict[Scenario, YearResult]
"""A year has a result for every scenario. Those with the same paths share one."""


@dataclass(frozen=True, eq=False)
class Engine:
    """An engine runs a plan's years on one kind of device."""

    plan: Plan
    platform: str
    is_batched: bool = False
    """Whether years and seeds run side by side on a device, as suits a GPU. Otherwise each core runs a year."""
    is_on_workers: bool = False
    """Whether only a cluster's workers need have the device."""
    repeat_bound: RepeatBound = field(default_factory=RepeatBound)

    @property
    def local(self) -> "Engine":
        """Give the engine for the work that is not sent to a cluster."""
        return Engine(self.plan, "cpu") if self.is_on_workers else self

    def fit_in(self, pool: Pool) -> Pool:
        """Give the pool with as many threads as memory and the devices allow."""
        pool = pool.reading(input_paths(self.plan.sources)).at_most(sizes.years_in_memory(self.plan))
        return replace(pool, workers=pool.room_on(self.platform).devices) if self.is_batched else pool

    def with_enough_repeats(self, work: Callable[[int], T]) -> T:
        """Do some work that moves fish, and takes the habitat's `most_repeats`. That is 0 unless years are batched."""
        return self.repeat_bound.run(self.plan, work) if self.is_batched else work(0)

    def bunches(self, years: Sequence[int], pool: Pool, seeds: int = 1) -> list[tuple[int, ...]]:
        """Group the years into those that run together."""
        size = 1
        if self.is_batched:
            block_bytes = _BYTES_PER_FIELD_VALUE * max(_BLOCK_CELL_DAYS, sizes.count_cells(self.plan))
            year_bytes = seeds * sizes.year_bytes(self.plan) + block_bytes
            size = batched.count_lanes(self.platform, pool.room_on(self.platform), year_bytes, len(years))
        return [tuple(years[first : first + size]) for first in range(0, len(years), size)]

    def blocks(self, year: int, first: int = 0) -> Iterator[Block]:
        """Read the year's ocean a block at a time, from the block with that number. Every year has as many."""
        room = max(season.days for season in self.plan.seasons.values())
        return (
            (days, self.read(year, days)) for days in self.split_days(0, self.plan.seasons[year].days, room)[first:]
        )

    def split_days(self, first: int, end: int, room: int) -> NDArray[np.int32]:
        """Lay out days as (block, day), padded to hold `room`. Blocks of one length share compiled code."""
        count = -(-room // max(_BLOCK_CELL_DAYS // sizes.count_cells(self.plan), 1))
        days = first + np.arange(count * -(-room // count), dtype=np.int32).reshape(count, -1)
        return np.where(days < end, days, np.int32(NO_DAY))

    def read(self, year: int, days: NDArray[np.int32]) -> Fields:
        """Read one block of the ocean that the fish meet."""
        return self.plan.ocean_change(year).apply(self.read_unchanged(year, days))

    def read_unchanged(self, year: int, days: NDArray[np.int32]) -> Fields:
        """Read one block without the study's warming and its factors on prey. Its padding repeats a day that exists."""
        real = int(np.count_nonzero(days != NO_DAY))
        fields = self.plan.read_ocean(year, max(int(days[0]), 0), max(real, 1))
        if real < days.size:
            fields = jax.tree.map(partial(np.take, indices=np.arange(days.size), axis=0, mode="clip"), fields)
        return fields

    def hindcast_year(
        self,
        year: int,
        tracked: NDArray[np.int32],
        scenario: Scenario | None = None,
        seed: int | None = None,
        alphas: Alphas | None = None,
        most_repeats: int = 0,
        cohort_only: bool = False,
    ) -> HindcastYear:
        """Assemble one year, and say what is to be noted of it. With alphas, the deaths by each cause are counted."""
        plan, tally = self.plan, None
        if alphas:
            mortality = plan.mortality(year, alphas.by_key(plan))
            is_served = np.array([plan.pass_of(other) == scenario for other in plan.scenarios])
            served = tuple(compress(plan.scenarios, is_served))
            tally = DeathTally(replace(mortality, scenarios=served, weights=mortality.weights[is_served]))
        outputs = OutputSpec(plan.escape_length_mm, np.int32(plan.seasons[year].middle_entry_day), tracked, tally)
        assembled = plan.assemble(year, scenario, seed, cohort_only).year
        habitat = replace(assembled.habitat, most_repeats=most_repeats)
        return HindcastYear(assembled.model, habitat, assembled.release, in_precision(outputs, "f4"))

    def simulate(
        self, year: int, members: Sequence[HindcastYear], blocks: Iterable[Block] | None = None
    ) -> list[tuple[State, Log]]:
        """Take the members through the year in step, so that its ocean is read once. The results are in NumPy."""
        with _COMPILING:
            compiled, run_days = _compiled(self.platform, self.plan.own_code), self.plan.seasons[year].days
        stepping = Stepping(self.plan.study.time.steps_per_day, 0 if self.is_batched else _TILE_FISH)
        blocks = self.blocks(year) if blocks is None else blocks
        ends = run_blocks(compiled, members, blocks, stepping, find_device(self.platform))
        return [(end, jax.tree.map(lambda by_day: by_day[:run_days], log)) for end, log in ends]

    def run_years(
        self,
        years: Sequence[int],
        seeds: Sequence[int],
        alphas: Alphas | None = None,
        first_blocks: list[Block] | None = None,
    ) -> list[list[Passes]]:
        """Run the cohort's fish, and give a result for each year and seed.

        `first_blocks` has each year's first block, if those were read ahead. It is emptied, to free their memory.
        """
        return self.with_enough_repeats(partial(self._run_years, years, seeds, alphas, first_blocks))

    def _run_years(
        self,
        years: Sequence[int],
        seeds: Sequence[int],
        alphas: Alphas | None,
        first_blocks: list[Block] | None,
        most_repeats: int,
    ) -> list[list[Passes]]:
        plan, sampled = self.plan, {year: self._sample(year) for year in years}
        members = [
            [
                self.hindcast_year(year, sampled[year], scenario, seed, alphas, most_repeats, cohort_only=True)
                for seed in seeds
                for scenario in plan.passes
            ]
            for year in years
        ]
        blocks: list[Iterable[Block]] = [
            chain(iter([first_blocks.pop(0)]), self.blocks(year, 1)) if first_blocks else self.blocks(year)
            for year in years
        ]
        ranges = {year: TemperatureRange(plan, year) for year in years}
        blocks = [map(ranges[year].note, in_year) for year, in_year in zip(years, blocks, strict=True)]
        ends: Iterable[list[tuple[State, Log]]] = (
            batched.simulate(plan, self.platform, years, members, blocks)
            if self.is_batched
            else map(self.simulate, years, members, blocks)
        )

        def by_seed(year: int, in_year: list[HindcastYear], ends: list[tuple[State, Log]]) -> list[Passes]:
            results = (self._result(year, run, *end, ranges[year]) for run, end in zip(in_year, ends, strict=True))
            by_pass = [{scenario: next(results) for scenario in plan.passes} for _ in seeds]
            return [{scenario: run[plan.pass_of(scenario)] for scenario in plan.scenarios} for run in by_pass]

        return list(map(by_seed, years, members, ends))

    def _sample(self, year: int) -> NDArray[np.int32]:
        """Pick the cohort's fish to track: from across its batches, and several of each where those are few."""
        batches, per_day = self.plan.seasons[year].in_cohort.sum(), self.plan.study.release.per_day
        sampled = np.linspace(0, batches - 1, SAMPLE_TRACKS).round().astype(int)
        member = np.arange(SAMPLE_TRACKS) - np.searchsorted(sampled, sampled)
        return (sampled * per_day + member % per_day).astype("i4")

    def _result(
        self, year: int, member: HindcastYear, end: State, log: Log, temperatures: TemperatureRange
    ) -> YearResult:
        """Check one finished run, and cut it down to what is kept."""
        plan, grid, season = self.plan, self.plan.ocean.grid, self.plan.seasons[year]
        fish, totals = end
        plan.check_fish(year, member.release, fish.fault, fish.length_mm)
        batches = np.flatnonzero(season.in_cohort).astype("i4")
        sampled = batches[np.asarray(member.outputs.tracked) // plan.study.release.per_day]
        cohort = summarise(end, log.daily, member.release, grid, plan.study.time.steps_per_day)
        days = season.entry_day[sampled][:, None] + np.arange(cohort.length_at_age_mm.size)
        lon, lat = (by_day[days, np.arange(sampled.size)[:, None]] for by_day in degrees_of(log.tracks.position, grid))
        early_days = min(season.days - season.middle_entry_day, EARLY_DAYS)
        cells = (state.position.cell for state in (fish, totals.early.fish, log.tracks))
        return YearResult(
            cohort=cohort,
            days_to_escape_if_held=np.reshape(totals.stationary.days_to_escape, grid.shape),
            early_prey=np.reshape(totals.stationary.early_prey, grid.shape) / early_days,
            track_lon=lon,
            track_lat=lat,
            track_batch=sampled,
            reached_cut_edge=any(plan.ocean.cut_edge.take(cell).any() for cell in cells),
            coldest_c=temperatures.coldest_c,
            warmest_c=temperatures.warmest_c,
            findings_text=findings.to_text(findings.find(plan, year, _histories(member.release, end, log))),
        )


def _histories(release: Release, end: State, log: Log) -> findings.FishHistories:
    """Pick out what the cohort's fish are judged by."""
    (fish, totals), batches = end, np.flatnonzero(release.share)
    day90 = at_day90(end, release, len(log.daily.length_mm))
    has_left = np.zeros(release.key.size, dtype=bool) if fish.has_left is None else fish.has_left
    hardship, cells = totals.hardship, (day90.position.cell, fish.position.cell)
    by_fish = *cells, has_left, hardship.least_condition, hardship.days_too_warm
    is_at_sea = np.arange(len(log.daily.feeding_level))[:, None] >= np.asarray(release.entry_day)[batches]
    feeding_level = np.asarray(log.daily.feeding_level)[:, batches].mean(axis=0, where=is_at_sea) / release.key.shape[1]
    cell_day90, cell_end, has_left, least_condition, days_too_warm = (
        np.reshape(values, release.key.shape)[batches] for values in by_fish
    )
    return findings.FishHistories(cell_day90, cell_end, has_left, least_condition, days_too_warm, feeding_level)


@cache
def _compiled(platform: str, own_code: str) -> CompiledModel:
    """Compile the model. JAX keeps traces by function, so each `own_code` gets a new one."""
    # The first state is made once a year, and does not repay optimised code.
    first = jax.jit(
        partial(start), compiler_options=fitting_device(platform, small_matrices=True).options(Effort.LEAST)
    )
    if own_code:  # a plain jit, which a user can turn off to debug a process
        options = stepping_options(platform)
        return first, jax.jit(partial(simulate_days), static_argnames="stepping", compiler_options=options)

    @cache
    def program(stepping: Stepping) -> Program:
        """Unlike a jit, a program is compiled once when two threads ask for it together."""
        days = partial(simulate_days, stepping=stepping)
        return Program(days, stepping_options(platform))

    def simulate(
        year: HindcastYear, state: State, days: jax.Array, ocean: Fields, stepping: Stepping
    ) -> tuple[State, Log]:
        with _COMPILING:
            compiling = program(stepping).start_compiling(year, state, days, ocean)
        return compiling.result()(year, state, days, ocean)

    return first, simulate
