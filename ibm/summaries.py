"""A year's run cut down to what is said of its cohort, in float64 NumPy. Alpha is applied later."""

from dataclasses import dataclass

import jax
import numpy as np

from forcing.grid import EARTH_RADIUS_M, Floats, Grid, unit_vectors
from ibm.arrays import Numbers
from ibm.fish import Exposure, Position
from ibm.hindcast import State
from ibm.losses import Risks
from ibm.release import Release
from ibm.tally import EARLY_DAYS, Daily


@dataclass(frozen=True)
class Cohort:
    """This is all that is kept of one year's cohort, the fish that Vasbinder et al. (2024), section 2.5, analyse.

    Means weigh each fish by its worth at entry. Values at day 90 are NaN where a fish does not get that old.
    """

    length_day90_mm: float
    length_end_mm: float
    days_to_escape: float
    share_escaped: float
    feeding_level: float
    share_on_shelf: float
    share_moves_blocked: float
    spread_day90_km: float
    spread_end_km: float

    # For each batch of the cohort.
    share: Floats
    days_at_sea: Floats
    lengths_day90_mm: Floats
    lengths_end_mm: Floats
    taken: Floats | None
    """The share of each batch's fish that died at sea, as (scenario, cause, batch). `DeathTally` lists the causes."""

    # For each fish, as (batch, member) in float32.
    exposures_day90: tuple[Exposure, ...]
    exposures_end: tuple[Exposure, ...]

    # For each age in days that every fish reaches, from 1.
    length_at_age_mm: Floats
    exposure_rates_at_age: tuple[Exposure, ...]
    """The mean over the fish on the shelf; NaN where there are none."""

    # For each cell, over the first 90 days.
    visits: Floats
    exposure_rates_summed: tuple[Exposure, ...]

    # Each of these is None unless the study has the process.
    further_hazard_day90: Numbers | None = None
    further_hazard_end: Numbers | None = None
    share_left: float | None = None
    states_end: Floats | None = None
    """The mean of each state at the end, in the order of their names."""

    @property
    def risks_day90(self) -> Risks:
        return Risks(self.exposures_day90, self.further_hazard_day90)

    @property
    def risks_end(self) -> Risks:
        return Risks(self.exposures_end, self.further_hazard_end)


def summarise(state: State, daily: Daily, release: Release, grid: Grid, steps_per_day: int) -> Cohort:
    """Summarise the cohort from the state at the end of the run and the daily sums, which are NumPy arrays."""
    fish, totals = state
    run_days, members = daily.length_mm.shape[0], release.key.shape[1]
    batches = np.flatnonzero(release.share)
    entry_day, share = np.asarray(release.entry_day)[batches], np.asarray(release.share, dtype=float)[batches]
    days_at_sea = (run_days - entry_day).astype(float)
    if_old_enough = np.where(days_at_sea >= EARLY_DAYS, 1.0, np.nan)

    def mean(by_batch: Floats) -> float:
        return float(np.average(by_batch, weights=share))

    end, day90, days_small = jax.tree.map(
        lambda values: values.reshape(-1, members)[batches], (fish, totals.early.fish, totals.days_small)
    )
    escaped = days_small < days_at_sea[:, None]
    lengths_day90_mm = if_old_enough * day90.length_mm.mean(axis=1, dtype=float)
    lengths_end_mm = end.length_mm.mean(axis=1, dtype=float)

    day_at_age = entry_day + np.arange(int(days_at_sea.min()))[:, None]
    at_age = jax.tree.map(lambda sums: (sums[day_at_age, batches] * share).sum(axis=1), daily)
    on_shelf_at_age = np.where(at_age.on_shelf > 0, at_age.on_shelf, np.nan)

    def mean_over_fish_days(sums: Numbers) -> float:
        at_sea = np.arange(run_days)[:, None] >= entry_day
        return mean(np.asarray(sums)[:, batches].sum(axis=0, where=at_sea, dtype=float)) / mean(days_at_sea * members)

    share_escaped = mean(escaped.mean(axis=1))
    state_means = [mean(end.states[name].mean(axis=1, dtype=float)) for name in sorted(end.states)]
    return Cohort(
        length_day90_mm=mean(lengths_day90_mm),
        length_end_mm=mean(lengths_end_mm),
        days_to_escape=mean((days_small * escaped).mean(axis=1)) / share_escaped + 1 if share_escaped else np.nan,
        share_escaped=share_escaped,
        feeding_level=mean_over_fish_days(daily.feeding_level),
        share_on_shelf=mean_over_fish_days(daily.on_shelf),
        share_moves_blocked=mean(end.blocked_moves.mean(axis=1)) / mean(days_at_sea * steps_per_day),
        spread_day90_km=mean(if_old_enough) * _spread_km(day90.position, share, grid),
        spread_end_km=_spread_km(end.position, share, grid),
        share=share,
        days_at_sea=days_at_sea,
        lengths_day90_mm=lengths_day90_mm,
        lengths_end_mm=lengths_end_mm,
        taken=None if totals.taken is None else np.asarray(totals.taken, dtype=float)[..., batches] / members,
        exposures_day90=jax.tree.map(lambda exposure: if_old_enough[:, None].astype("f4") * exposure, day90.exposures),
        exposures_end=end.exposures,
        length_at_age_mm=at_age.length_mm / (share.sum() * members),
        exposure_rates_at_age=jax.tree.map(lambda gained: gained / on_shelf_at_age, at_age.shelf_exposures),
        visits=np.reshape(totals.early.visits, grid.shape),
        exposure_rates_summed=jax.tree.map(lambda rates: rates.reshape(grid.shape), totals.early.exposure_rates),
        further_hazard_day90=day90.further_hazard,
        further_hazard_end=end.further_hazard,
        share_left=None if end.has_left is None else mean(end.has_left.mean(axis=1)),
        states_end=np.array(state_means) if state_means else None,
    )


def degrees_of(position: Position, grid: Grid) -> tuple[Floats, Floats]:
    """Convert positions on the grid to longitudes and latitudes."""
    row, column = np.divmod(np.asarray(position.cell, dtype=float), grid.shape[1])
    return grid.degrees_at(row + np.asarray(position.row_offset), column + np.asarray(position.column_offset))


def _spread_km(position: Position, share: Floats, grid: Grid) -> float:
    """Give the root-mean-square distance of the fish from their centroid."""
    points = unit_vectors(*degrees_of(position, grid))
    centroid = np.average(points.mean(axis=1), axis=0, weights=share)
    squares = ((points - centroid) ** 2).sum(axis=-1).mean(axis=1)
    return float(np.sqrt(np.average(squares, weights=share)) * EARTH_RADIUS_M / 1000)
