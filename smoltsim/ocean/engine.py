"""A plan on a device: the compiled model, run a year at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from forcing.grid import Floats
from ibm.habitat import Fields
from ibm.hindcast import NO_DAY, Log, State, Year, simulate_days, start
from ibm.summaries import Cohort, degrees_of, summarise
from ibm.tally import EARLY_DAYS, Watch
from smoltsim.ocean.plan import Plan
from smoltsim.workers import compiler_options, count_workers, find_device

SAMPLE_TRACKS = 12

# A year's fields are read and run in blocks of days, so that memory hardly depends on the grid or on the workers.
_BLOCK_CELL_DAYS = 1_200_000

# Rough estimates, not measurements.
_BYTES_PER_FISH = 400
_BYTES_PER_CELL = 400
_BYTES_PER_TRACK_DAY = 200
_BYTES_PER_TRAIL_STEP = 60

Block = tuple[NDArray[np.int32], Fields]
"""Some days, counted from the run's first, and their fields."""


@dataclass(frozen=True, eq=False)
class YearResult:
    cohort: Cohort
    days_to_escape_if_held: Floats
    early_prey: Floats
    """The mean over the 90 days from the cohort's middle entry."""
    track_lon: Floats
    track_lat: Floats
    """(track, age), for a sample of the cohort."""
    reached_cut_edge: bool


@dataclass(frozen=True, eq=False)
class Engine:
    plan: Plan
    platform: str

    def count_workers(self, wanted: int | None, with_tracks: bool = False, with_trails: bool = False) -> int:
        plan, cells = self.plan, self.plan.ocean.sea.size
        season = plan.seasons[plan.study.years[0]]
        fish = len(season.entry_dates) * plan.study.release.per_day
        tracks = len(season.entry_dates) * plan.tracks_per_day * with_tracks
        bytes_each = _BYTES_PER_FISH * fish + _BYTES_PER_CELL * cells + _BYTES_PER_TRACK_DAY * tracks * season.days
        steps = int(season.in_cohort.sum()) * plan.study.release.per_day * season.days * plan.study.time.steps_per_day
        bytes_each += _BYTES_PER_TRAIL_STEP * steps * with_trails
        what = (
            f"a year of {fish:,} super-individuals on {cells:,} cells. Lower "
            f"{'analysis.tracks_per_day' if with_tracks else 'release.per_day'}, or set a smaller ocean.region"
        )
        return count_workers(wanted, len(plan.seasons), bytes_each, what)

    def blocks(self, year: int) -> Iterator[Block]:
        run_days = self.plan.seasons[year].days
        return ((days, self.read(year, days)) for days in self.split_days(0, run_days, run_days))

    def split_days(self, first: int, end: int, room: int) -> NDArray[np.int32]:
        """(block, day), padded to hold `room` days. Blocks are of one length, so that they share compiled code."""
        count = -(-room // max(_BLOCK_CELL_DAYS // self.plan.ocean.sea.size, 1))
        days = first + np.arange(count * -(-room // count), dtype=np.int32).reshape(count, -1)
        return np.where(days < end, days, np.int32(NO_DAY))

    def read(self, year: int, days: NDArray[np.int32]) -> Fields:
        """One block. Its padding repeats a day that exists."""
        real = int(np.count_nonzero(days != NO_DAY))
        fields = self.plan.fields(year, max(int(days[0]), 0), max(real, 1))
        if real < days.size:
            fields = jax.tree.map(partial(np.take, indices=np.arange(days.size), axis=0, mode="clip"), fields)
        return fields

    def simulate(
        self, year: int, tracked: NDArray[np.int32], blocks: Iterable[Block] | None = None
    ) -> tuple[State, Log]:
        """With the results as NumPy arrays."""
        plan, device = self.plan, find_device(self.platform)
        watch: Any = plan.escape_length_mm, plan.seasons[year].middle_entry_day, tracked
        fixed = jax.device_put(Year(plan.model, plan.habitat, plan.release(year), Watch(*watch)), device)
        compiled_start, compiled_days = _compiled(self.platform)
        state, logs = compiled_start(fixed), []
        for block in self.blocks(year) if blocks is None else blocks:
            # The next block is read while this one runs, but reading never gets farther ahead than that.
            jax.block_until_ready(state)
            state, log = compiled_days(fixed, state, *jax.device_put(block, device), plan.study.time.steps_per_day)
            logs.append(log)
        log = jax.tree.map(lambda *parts: np.concatenate(parts)[: plan.seasons[year].days], *logs)
        return jax.device_get(state), log

    def run_year(self, year: int) -> YearResult:
        plan, grid, season = self.plan, self.plan.ocean.grid, self.plan.seasons[year]
        batches = np.flatnonzero(season.in_cohort)
        sampled = batches[np.unique(np.linspace(0, batches.size - 1, SAMPLE_TRACKS).round().astype(int))]
        end, log = self.simulate(year, (sampled * plan.study.release.per_day).astype(np.int32))

        cohort = summarise(end, log.daily, plan.release(year), grid, plan.study.time.steps_per_day)
        at_age = sampled[:, None] + np.arange(cohort.length_at_age_mm.size), np.arange(sampled.size)[:, None]
        lon, lat = degrees_of(log.tracks.position, grid)
        early_prey = np.asarray(end.held.early_prey) / min(season.days - season.middle_entry_day, EARLY_DAYS)
        at_edge = any(
            plan.ocean.cut_edge.take(fish.position.cell).any() for fish in (end.fish, end.early.fish, log.tracks)
        )
        return YearResult(cohort, np.asarray(end.held.days_to_escape), early_prey, lon[at_age], lat[at_age], at_edge)


@cache
def _compiled(platform: str) -> tuple[Any, Any]:
    options = compiler_options(platform)
    return jax.jit(start), jax.jit(simulate_days, static_argnames="steps_per_day", compiler_options=options)
