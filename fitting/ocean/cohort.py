"""One year's cohort as a differentiable function of a study's values, in three stages.

`simulate_trajectory` moves the fish, `replay_fates` grows them and adds up their risks along those paths, and
`cohort_outcomes` applies the mortality. A change to a value needs only the stages that its role reaches. The last two
work in JAX's current precision.
"""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from fitting.ocean.model import AnnualValues, Assembly, Changes, OceanModel, PlannedRelease
from ibm.arrays import Numbers, in_precision, pytree
from ibm.faults import NO_FAULT
from ibm.fish import Fish
from ibm.habitat import Fields
from ibm.losses import Risks
from ibm.tally import EARLY_DAYS
from ibm.trajectory import Trajectory, Whereabouts, replay, simulate_paths


@pytree
class Entrants:
    """One year's cohort, padded with batches of no worth so that all years have one shape.

    Where the fish avoid predators, its batches are there once for each scenario.
    """

    release: PlannedRelease
    """Its shares are those of the fullest scenario."""
    annual: AnnualValues
    shares: Numbers
    """Each batch's share of the worth, as (scenario, batch)."""
    days: Numbers
    """The days from the cohort's first entry on, counted from the run's first. They are padded with NO_DAY."""

    @property
    def counts(self) -> Array:
        """Whether each fish is part of the cohort in any scenario."""
        return self.release.by_fish(jnp.any(self.shares > 0, axis=0))

    @property
    def ages(self) -> Array:
        """Each fish's age in days, as (day, fish). It is 1 on the day of entry."""
        ages = self.days[:, None] - self.release.by_fish(self.release.entry_day)[None] + 1
        return jnp.where(self.counts[None], ages, 0)

    @property
    def days_at_sea(self) -> Array:
        """The days from each fish's entry to the end of the run."""
        return self.days.max() + 1 - self.release.by_fish(self.release.entry_day)


@pytree
class Fates:
    """What comes of a cohort before alpha and background mortality are applied."""

    end: Risks
    day90: Risks
    lengths_mm: dict[str, Array]
    fault: Array | None


def fish_at_entry(model: OceanModel, changes: Changes, entrants: Entrants) -> Fish:
    """Give the fish that `simulate_trajectory` starts from."""
    return _assemble_for_paths(model, changes, entrants).year.fish_at_entry()


def simulate_trajectory(
    model: OceanModel,
    changes: Changes,
    entrants: Entrants,
    fish: Fish,
    days: Array,
    ocean: Fields,
    most_repeats: int = 0,
) -> tuple[Fish, Trajectory]:
    """Move the fish through some days. Both `ocean` and the trajectory hold the ocean as it was read.

    `most_repeats` is as `ibm.repeats` has it.
    """
    assembly = _assemble_for_paths(model, changes, entrants)
    year = replace(assembly.year, habitat=replace(model.habitat, most_repeats=most_repeats))
    changed = assembly.ocean_change.apply(ocean)
    fish, whereabouts, layers_m = simulate_paths(year, fish, days, changed, model.steps_per_day)
    return fish, trajectory_through(model, whereabouts, ocean, layers_m)


def trajectory_through(
    model: OceanModel, whereabouts: Whereabouts, ocean: Fields, layers_m: Array | None = None
) -> Trajectory:
    """Keep what a replay along these paths needs of the ocean."""
    if model.has_local_surveys:
        return Trajectory.at_fish(whereabouts, ocean, model.processes.depth)
    return Trajectory.on_grid(whereabouts, ocean, model.processes.depth, layers_m)


def replay_fates(model: OceanModel, changes: Changes, entrants: Entrants, trajectory: Trajectory) -> Fates:
    """Grow the fish and add up their risks along a trajectory, with these changes to the study's values."""
    assembly = model.assemble(changes, entrants.release, entrants.annual, jnp.result_type(float))
    lives = replay(assembly.year, assembly.ocean_change, entrants.ages, trajectory)
    shares = entrants.release.by_fish(assembly.year.release.share)
    lengths_mm = {
        "length_day90_mm": _if_old_enough(entrants, jnp.average(lives.day90.length_mm, weights=shares)),
        "length_end_mm": jnp.average(lives.end.length_mm, weights=shares),
        "length_by_day_mm": lives.mean_length_mm,
    }
    return Fates(Risks.run_by(lives.end), Risks.run_by(lives.day90), lengths_mm, lives.end.fault)


def cohort_outcomes(
    model: OceanModel, changes: Changes, entrants: Entrants, kept: Trajectory | Fates
) -> dict[str, Array]:
    """Give the cohort's losses in each scenario, and its lengths. Fates will do if the changes alter no exposure."""
    precision = jnp.result_type(float)
    fates = replay_fates(model, changes, entrants, kept) if isinstance(kept, Trajectory) else kept
    fates, shares = in_precision((fates, entrants.shares), precision)
    mortality = model.mortality(changes, entrants.annual, precision)
    days_at_sea = entrants.days_at_sea.astype(precision)
    losses = [
        mortality.cohort_losses(scenario, fates.end, fates.day90, days_at_sea, entrants.release.by_fish(share))
        for scenario, share in zip(model.scenarios, shares, strict=True)
    ]
    by_scenario = jax.tree.map(lambda *values: jnp.stack(values), *losses)
    outcomes = {
        "log_survival": by_scenario.log_survival,
        "predation_mortality": by_scenario.predation_mortality,
        "predation_mortality_90d": _if_old_enough(entrants, by_scenario.predation_mortality_90d),
        "further_mortality": by_scenario.further_mortality,
        **fates.lengths_mm,
    }
    if fates.fault is None:
        return outcomes
    # Values that JAX traces cannot be refused. Those at which a user's process fails give no number.
    return jax.tree.map(partial(jnp.multiply, jnp.where(jnp.all(fates.fault == NO_FAULT), 1.0, jnp.nan)), outcomes)


def _assemble_for_paths(model: OceanModel, changes: Changes, entrants: Entrants) -> Assembly:
    """The fish move in float32, with no gradient. Risks that cannot alter their paths are left out, to save time."""
    assembly = model.assemble(lax.stop_gradient(dict(changes)), entrants.release, entrants.annual, jnp.float32)
    if model.paths_sense_risks:
        return assembly
    unhunted = replace(assembly.year.model, predators=(), states={}, causes={})
    return replace(assembly, year=replace(assembly.year, model=unhunted))


def _if_old_enough(entrants: Entrants, value: Array) -> Array:
    """Give a value at day 90, or NaN if some of the cohort never gets that old."""
    return jnp.where(jnp.all(entrants.days_at_sea >= EARLY_DAYS, where=entrants.counts), value, jnp.nan)
