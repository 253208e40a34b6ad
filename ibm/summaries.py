"""A year's run cut down to what is said of its cohort, in float64 NumPy. Alpha is applied later."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from forcing.grid import EARTH_RADIUS_M, Floats, Grid, unit_vectors
from ibm.fish import Exposure, Position
from ibm.hindcast import State
from ibm.release import Release
from ibm.tally import EARLY_DAYS, Daily


@dataclass(frozen=True)
class Cohort:
    """Values at day 90 are NaN when the run ends before the youngest fish is that old."""

    length_day90_mm: float
    length_end_mm: float
    days_to_escape: float
    share_escaped: float
    feeding_level: float
    share_on_shelf: float
    share_moves_blocked: float
    spread_day90_km: float
    spread_end_km: float

    # For each fish.
    days_at_sea: Floats
    exposures_day90: tuple[Exposure, ...]
    exposures_end: tuple[Exposure, ...]

    # For each age in days that every fish reaches, from 1.
    length_at_age_mm: Floats
    exposure_rates_at_age: tuple[Exposure, ...]
    """The mean over the fish on the shelf; NaN where there are none."""

    # For each cell, over the first 90 days.
    visits: Floats
    exposure_rates_summed: tuple[Exposure, ...]


def summarise(state: State, daily: Daily, release: Release, grid: Grid, steps_per_day: int) -> Cohort:
    """From the state at the end of the run, with NumPy arrays throughout."""
    run_days, members = daily.length_mm.shape[0], release.key.shape[1]
    batches = np.flatnonzero(release.in_cohort)
    entry_day = np.asarray(release.entry_day)[batches]
    days_at_sea = np.repeat(run_days - entry_day, members).astype(float)
    in_cohort = np.repeat(release.in_cohort, members)

    def of_cohort(values: Any) -> Any:
        return values[in_cohort].astype(float)

    end, day90 = jax.tree.map(of_cohort, (state.fish, state.early.fish))
    days_small = of_cohort(state.days_small)
    escaped = days_small < days_at_sea
    if_old_enough = 1.0 if days_at_sea.min() >= EARLY_DAYS else np.nan

    day_at_age = entry_day + np.arange(int(days_at_sea.min()))[:, None]
    at_age = jax.tree.map(lambda sums: sums[day_at_age, batches].sum(axis=1, dtype=float), daily)
    on_shelf_at_age = np.where(at_age.on_shelf > 0, at_age.on_shelf, np.nan)

    def mean_over_fish_days(sums: Any) -> float:
        at_sea = np.arange(run_days)[:, None] >= entry_day
        return float(sums[:, batches][at_sea].sum(dtype=float) / days_at_sea.sum())

    return Cohort(
        length_day90_mm=if_old_enough * day90.length_mm.mean(),
        length_end_mm=end.length_mm.mean(),
        days_to_escape=days_small[escaped].mean() + 1 if escaped.any() else np.nan,
        share_escaped=escaped.mean(),
        feeding_level=mean_over_fish_days(daily.feeding_level),
        share_on_shelf=mean_over_fish_days(daily.on_shelf),
        share_moves_blocked=end.blocked_moves.sum() / (days_at_sea.sum() * steps_per_day),
        spread_day90_km=if_old_enough * _spread_km(day90.position, grid),
        spread_end_km=_spread_km(end.position, grid),
        days_at_sea=days_at_sea,
        exposures_day90=jax.tree.map(lambda exposure: if_old_enough * exposure, day90.exposures),
        exposures_end=end.exposures,
        length_at_age_mm=at_age.length_mm / days_at_sea.size,
        exposure_rates_at_age=jax.tree.map(lambda gained: gained / on_shelf_at_age, at_age.shelf_exposures),
        visits=np.reshape(state.early.visits, grid.shape),
        exposure_rates_summed=jax.tree.map(lambda rates: rates.reshape(grid.shape), state.early.exposure_rates),
    )


def degrees_of(position: Position, grid: Grid) -> tuple[Floats, Floats]:
    """Longitude and latitude."""
    row, column = np.divmod(np.asarray(position.cell, dtype=float), grid.shape[1])
    return grid.degrees_at(row + np.asarray(position.row_offset), column + np.asarray(position.column_offset))


def _spread_km(position: Position, grid: Grid) -> float:
    """The root-mean-square distance from the centroid."""
    return float(np.sqrt(unit_vectors(*degrees_of(position, grid)).var(axis=0).sum()) * EARTH_RADIUS_M / 1000)
