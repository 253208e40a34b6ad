"""The few numbers by which one year of any run is checked: a hindcast's, a what-if run's, or a fit's."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike, NDArray

from fitting.ocean.cohort import Entrants
from fitting.ocean.model import Changes
from forcing.grid import Floats, Mask
from ibm.arrays import in_precision
from ibm.day_loop import NO_DAY
from ibm.fish import Fish
from ibm.senses import condition
from ibm.tally import EARLY_DAYS, TOO_WARM_C
from ibm.trajectory import Trajectory
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.ocean.run import findings
from smoltsim.ocean.run.engine import Passes
from smoltsim.ocean.run.temperature_range import TemperatureRange

STORED_KEYS = {
    "check_feeding_level": "feeding_level",
    "check_share_escaped": "share_escaped",
    "check_share_on_shelf": "share_on_shelf",
    "check_share_moves_blocked": "share_moves_blocked",
    "check_reached_cut_edge": "reached_cut_edge",
    "check_shortest_mm": "shortest_mm",
    "check_longest_mm": "longest_mm",
    "check_fastest_growth_mm_per_day": "fastest_growth_mm_per_day",
    "check_coldest_c": "coldest_c",
    "check_warmest_c": "warmest_c",
    "check_half_saturation": "half_saturation",
    "check_escape_length_mm": "escape_length_mm",
    "check_findings": "findings_text",
}
"""A checkpoint's keys are a file format, and are fixed for good. When a field is renamed, change only its name here."""


@dataclass(frozen=True)
class YearChecks:
    """These say what became of one year's cohort. Where the fish avoid predators, means are the fullest scenario's."""

    feeding_level: float
    share_escaped: float
    share_on_shelf: float
    share_moves_blocked: float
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
    findings_text: str
    """What is not believable about the groups, as `findings.to_text` writes it. It is empty where that is not known."""


def from_hindcast(plan: Plan, year: int, passes: Passes) -> YearChecks:
    """Give the checks of a year that the hindcast's engine ran."""
    fullest = passes[plan.scenarios[-1]]
    cohort, season = fullest.cohort, plan.seasons[year]
    entry_mm = season.batches["length_mm"].to_numpy(float)[season.in_cohort]
    return YearChecks(
        feeding_level=cohort.feeding_level,
        share_escaped=cohort.share_escaped,
        share_on_shelf=cohort.share_on_shelf,
        share_moves_blocked=cohort.share_moves_blocked,
        reached_cut_edge=any(result.reached_cut_edge for result in passes.values()),
        shortest_mm=float(cohort.lengths_end_mm.min()),
        longest_mm=float(cohort.lengths_end_mm.max()),
        fastest_growth_mm_per_day=float(((cohort.lengths_end_mm - entry_mm) / cohort.days_at_sea).max()),
        coldest_c=fullest.coldest_c,
        warmest_c=fullest.warmest_c,
        half_saturation=plan.half_saturation or np.nan,
        escape_length_mm=plan.escape_length_mm,
        findings_text=fullest.findings_text,
    )


def from_paths(
    plan: Plan,
    year: int,
    changes: Changes,
    entrants: Entrants,
    end: Fish,
    trajectory: Trajectory,
    temperatures: TemperatureRange,
) -> YearChecks:
    """Give the checks of a year that was run for its gradients, with these changes to the study's values.

    The ocean that the fish met is taken at each day's last step, and their condition at the end. `temperatures` are of
    the ocean as it was read.
    """
    changes = {key: float(value) for key, value in changes.items()}
    assembly = plan.model.assemble(changes, entrants.release, entrants.annual, float)
    values = plan.model.baseline | changes
    release, ocean_change = assembly.year.release, assembly.ocean_change

    def by_batch(by_fish: ArrayLike) -> Floats:
        return np.asarray(by_fish, dtype=float).reshape(release.key.shape).mean(axis=1)

    share, days = np.asarray(release.share, dtype=float), np.asarray(entrants.days)
    counts, is_at_sea = share > 0, days[:, None] >= np.asarray(release.entry_day)
    days_at_sea = is_at_sea.sum(axis=0)

    def mean_over_fish_days(by_day: Floats | Mask) -> float:
        means = by_day.reshape(days.size, *release.key.shape).mean(axis=2)
        return float(np.average(means, weights=np.where(is_at_sea, share, 0)))

    cells, ocean = jax.tree.map(
        lambda steps: np.asarray(steps)[:, -1], (trajectory.cell, trajectory.felt(plan.habitat))
    )
    ocean = ocean_change.apply(in_precision(ocean, float))
    lengths_mm, entry_mm = by_batch(end.length_mm)[counts], np.asarray(release.length_mm)[counts]
    half_saturation, escape_length_mm = float(values.get("growth.half_saturation", np.nan)), plan.escape_length_mm
    warming_c = float(ocean_change.offset_c)
    steps_at_sea = days_at_sea @ share * plan.study.time.steps_per_day
    feeding_level = np.asarray(ocean.prey / (ocean.prey + half_saturation))
    has_left = np.zeros(release.key.size, dtype=bool) if end.has_left is None else end.has_left
    is_fish_at_sea = np.repeat(is_at_sea, release.key.shape[1], axis=1)
    day90 = np.minimum(is_fish_at_sea.argmax(axis=0) + EARLY_DAYS, np.count_nonzero(days != NO_DAY)) - 1

    def in_cohort(by_fish: ArrayLike) -> NDArray[Any]:
        return np.asarray(by_fish).reshape(release.key.shape)[counts]

    histories = findings.FishHistories(
        cell_day90=in_cohort(cells[day90, np.arange(day90.size)]),
        cell_end=in_cohort(end.position.cell),
        has_left=in_cohort(has_left),
        least_condition=in_cohort(condition(*jax.device_get((end.structure_cm, end.length_mm)), float(values["growth.shape"]))),
        days_too_warm=in_cohort((is_fish_at_sea & (np.asarray(ocean.temperature_c) > TOO_WARM_C)).sum(axis=0)),
        feeding_level=in_cohort((feeding_level * is_fish_at_sea).sum(axis=0)).mean(axis=1) / days_at_sea[counts],
    )
    return YearChecks(
        feeding_level=mean_over_fish_days(feeding_level),
        share_escaped=float(np.average(by_batch(np.asarray(end.length_mm) >= escape_length_mm), weights=share)),
        share_on_shelf=mean_over_fish_days(np.take(np.asarray(plan.habitat.on_shelf), cells)),
        share_moves_blocked=float(by_batch(end.blocked_moves) @ share / steps_at_sea),
        reached_cut_edge=mean_over_fish_days(plan.ocean.cut_edge.take(cells)) > 0,
        shortest_mm=float(lengths_mm.min()),
        longest_mm=float(lengths_mm.max()),
        fastest_growth_mm_per_day=float(((lengths_mm - entry_mm) / days_at_sea[counts]).max()),
        coldest_c=temperatures.coldest_c + warming_c,
        warmest_c=temperatures.warmest_c + warming_c,
        half_saturation=half_saturation,
        escape_length_mm=escape_length_mm,
        findings_text=findings.to_text(findings.find(plan, year, histories)),
    )


def to_arrays(by_seed: Iterable[YearChecks]) -> dict[str, Floats]:
    """Give the checks of several seeds, as a checkpoint holds them."""
    by_seed = list(by_seed)
    return {key: np.array([getattr(checks, name) for checks in by_seed]) for key, name in STORED_KEYS.items()}


def from_arrays(stored: Mapping[str, NDArray[np.generic]]) -> list[YearChecks]:
    """Read back the checks of each seed. There are none in a checkpoint of the first release."""
    if not all(key in stored for key in STORED_KEYS):
        return []
    rows = zip(*(stored[key].tolist() for key in STORED_KEYS), strict=True)
    return [YearChecks(**dict(zip(STORED_KEYS.values(), row, strict=True))) for row in rows]
