"""The few numbers by which one year of any run is checked: a hindcast's, a what-if run's, or a fit's."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from fitting.ocean.cohort import Entrants
from fitting.ocean.model import Changes
from forcing.grid import Floats, Mask
from ibm.arrays import in_precision
from ibm.fish import Fish
from ibm.summaries import share_wasted
from ibm.trajectory import Trajectory
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.ocean.run.engine import Passes
from smoltsim.ocean.run.temperature_range import TemperatureRange

_STORED_AS = "check_"


@dataclass(frozen=True)
class YearChecks:
    """What became of one year's cohort. Where the fish avoid predators, the means are the fullest scenario's.

    A checkpoint holds these under the names of the fields, so a field that is renamed must keep its stored name.
    """

    feeding_level: float
    share_escaped: float
    share_on_shelf: float
    share_moves_blocked: float
    share_wasted: float
    reached_cut_edge: bool
    shortest_mm: float
    longest_mm: float
    fastest_growth_mm_per_day: float
    """These three are the least or the greatest of the batches' means, at the end of the run."""
    coldest_c: float
    warmest_c: float
    """These two are the range of the daily means near the release. They are NaN where a checkpoint lacks them."""
    half_saturation: float
    escape_length_mm: float
    """These two are the run's own, which a what-if run or a fit may have changed."""


def from_hindcast(plan: Plan, year: int, passes: Passes) -> YearChecks:
    """The checks of a year that the hindcast's engine ran."""
    fullest = passes[plan.scenarios[-1]]
    cohort, season = fullest.cohort, plan.seasons[year]
    entry_mm = season.batches["length_mm"].to_numpy(float)[season.in_cohort]
    return YearChecks(
        cohort.feeding_level,
        cohort.share_escaped,
        cohort.share_on_shelf,
        cohort.share_moves_blocked,
        max(each.share_wasted for each in passes.values()),
        any(each.reached_cut_edge for each in passes.values()),
        float(cohort.lengths_end_mm.min()),
        float(cohort.lengths_end_mm.max()),
        float(((cohort.lengths_end_mm - entry_mm) / cohort.days_at_sea).max()),
        fullest.coldest_c,
        fullest.warmest_c,
        plan.half_saturation,
        plan.escape_length_mm,
    )


def from_paths(
    plan: Plan, changes: Changes, entrants: Entrants, end: Fish, trajectory: Trajectory, temperatures: TemperatureRange
) -> YearChecks:
    """The checks of a year that was run for its gradients, with these changes to the study's values.

    The ocean that the fish met is taken at each day's last step. `temperatures` are of the ocean as it was read.
    """
    changes = {key: float(value) for key, value in changes.items()}
    assembly, values = (
        plan.model.assemble(changes, entrants.release, entrants.annual, float),
        plan.model.baseline | changes,
    )
    release, ocean_change = assembly.year.release, assembly.ocean_change

    def by_batch(by_fish: ArrayLike) -> Floats:
        return np.asarray(by_fish, dtype=float).reshape(release.key.shape).mean(axis=1)

    share, days = np.asarray(release.share, dtype=float), np.asarray(entrants.days)
    counts, is_at_sea = share > 0, days[:, None] >= np.asarray(release.entry_day)
    days_at_sea = is_at_sea.sum(axis=0)

    def mean_over_fish_days(by_day: Floats | Mask) -> float:
        means = by_day.reshape(days.size, *release.key.shape).mean(axis=2)
        return float(np.average(means, weights=is_at_sea * share))

    cells, ocean = jax.tree.map(lambda steps: np.asarray(steps)[:, -1], (trajectory.cell, trajectory.ocean_at_fish))
    prey = np.asarray(ocean_change.apply(in_precision(ocean, float)).prey)
    lengths_mm, entry_mm = by_batch(end.length_mm)[counts], np.asarray(release.length_mm)[counts]
    half_saturation, escape_length_mm = float(values["growth.half_saturation"]), plan.escape_length_mm
    warming_c = float(ocean_change.offset_c)
    return YearChecks(
        mean_over_fish_days(prey / (prey + half_saturation)),
        float(np.average(by_batch(np.asarray(end.length_mm) >= escape_length_mm), weights=share)),
        mean_over_fish_days(np.take(np.asarray(plan.habitat.on_shelf), cells)),
        float(by_batch(end.blocked_moves) @ share / (days_at_sea @ share * plan.study.time.steps_per_day)),
        share_wasted(end, release, float(values["growth.shape"])),
        mean_over_fish_days(plan.ocean.cut_edge.take(cells)) > 0,
        float(lengths_mm.min()),
        float(lengths_mm.max()),
        float(((lengths_mm - entry_mm) / days_at_sea[counts]).max()),
        temperatures.coldest_c + warming_c,
        temperatures.warmest_c + warming_c,
        half_saturation,
        escape_length_mm,
    )


def to_arrays(by_seed: Iterable[YearChecks]) -> dict[str, Floats]:
    """The checks of several seeds, as a checkpoint holds them."""
    rows = list(map(asdict, by_seed))
    return {_STORED_AS + name: np.array([row[name] for row in rows]) for name in rows[0]}


def from_arrays(stored: Mapping[str, NDArray[np.generic]]) -> list[YearChecks]:
    """The checks of each seed. There are none in a checkpoint of the first release."""
    keys = [_STORED_AS + each.name for each in fields(YearChecks)]
    if not all(key in stored for key in keys):
        return []
    return [YearChecks(*row) for row in zip(*(stored[key].tolist() for key in keys), strict=True)]
