"""A plan on a device: the compiled model, run a year at a time."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from forcing.grid import Floats
from ibm.habitat import Fields
from ibm.hindcast import Year, days_to_escape_if_held, simulate_year
from ibm.release import Release
from ibm.summaries import Cohort, degrees_of, summarise
from ibm.tally import EARLY_DAYS, Watch
from smoltsim.ocean.plan import Plan
from smoltsim.workers import compiler_options, count_workers

SAMPLE_TRACKS = 12

# Rough, and a little above what runs were seen to take.
_BYTES_PER_FISH = 400
_BYTES_PER_CELL_DAY = 24
_BYTES_PER_TRACK_DAY = 200


@dataclass(frozen=True, eq=False)
class YearResult:
    cohort: Cohort
    days_to_escape_if_held: Floats
    early_prey: Floats
    """The mean over the 90 days from the cohort's middle entry."""
    track_lon: Floats
    track_lat: Floats
    """(track, age), for a sample of the cohort."""


@dataclass(frozen=True, eq=False)
class Engine:
    plan: Plan
    device: Any

    def count_workers(self, wanted: int | None, tracks_per_day: int = 0) -> int:
        plan = self.plan
        season = plan.seasons[plan.study.years[0]]
        fish = len(season.entry_dates) * plan.study.release.per_day
        bytes_each = _BYTES_PER_FISH * fish + season.days * (
            _BYTES_PER_CELL_DAY * plan.ocean.sea.size + _BYTES_PER_TRACK_DAY * tracks_per_day * len(season.entry_dates)
        )
        what = (
            f"a year of {fish:,} super-individuals on {plan.ocean.sea.size:,} cells. Lower "
            f"{'analysis.tracks_per_day' if tracks_per_day else 'release.per_day'}, or use a smaller region"
        )
        return count_workers(wanted, len(plan.seasons), bytes_each, what)

    def simulate(self, release: Release, fields: Fields, tracked: NDArray[np.int32]) -> Year:
        """With the results as NumPy arrays."""
        simulate, _ = _compiled(self.device.platform)
        arguments = self._arguments(release, fields, tracked)
        return jax.device_get(simulate(*arguments, self.plan.study.time.steps_per_day))

    def run_year(self, year: int) -> YearResult:
        plan, grid = self.plan, self.plan.ocean.grid
        release, fields = plan.release(year), plan.fields(year)
        batches, members = np.flatnonzero(release.in_cohort), release.key.shape[1]
        middle_day = np.int32(batches[batches.size // 2])
        early_prey = fields.prey[middle_day : middle_day + EARLY_DAYS].mean(axis=0)
        fields = jax.device_put(fields, self.device)

        sampled = batches[np.unique(np.linspace(0, batches.size - 1, SAMPLE_TRACKS).round().astype(int))]
        tracked = (sampled * members).astype(np.int32)
        result = self.simulate(release, fields, tracked)
        _, hold = _compiled(self.device.platform)
        held = hold(*self._arguments(release, fields, tracked), middle_day)

        cohort = summarise(result, release, grid, plan.study.time.steps_per_day)
        at_age = sampled[:, None] + np.arange(cohort.length_at_age_mm.size), np.arange(sampled.size)[:, None]
        lon, lat = degrees_of(result.tracks.position, grid)
        return YearResult(cohort, np.asarray(held), np.asarray(early_prey), lon[at_age], lat[at_age])

    def _arguments(self, release: Release, fields: Fields, tracked: Any) -> Any:
        watch = Watch(self.plan.escape_length_mm, tracked)
        return jax.device_put((self.plan.model, self.plan.habitat, release, fields, watch), self.device)


@cache
def _compiled(platform: str) -> tuple[Any, Any]:
    options = compiler_options(platform)
    return (
        jax.jit(simulate_year, static_argnames="steps_per_day", compiler_options=options),
        jax.jit(days_to_escape_if_held, compiler_options=options),
    )
