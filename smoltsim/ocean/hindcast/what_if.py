"""What-if runs: each change with each seed, and their differences from the baseline."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import chain

import jax
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from forcing.grid import Floats
from smoltsim.ocean.hindcast import variants
from smoltsim.ocean.hindcast.what_if_limits import check_size
from smoltsim.ocean.hindcast.what_if_warnings import BY_RELEASE, gather_warnings, kind_of, name_runs
from smoltsim.ocean.inputs.input_warnings import input_warnings
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.ocean.outputs import variables
from smoltsim.ocean.outputs.run_warnings import run_warnings, short_run_warnings
from smoltsim.ocean.outputs.what_if_tables import BASELINE
from smoltsim.ocean.run import sizes, year_checks
from smoltsim.ocean.run.alphas import Alphas, filled_in, given_alphas
from smoltsim.ocean.run.checkpoint import Checkpoint
from smoltsim.ocean.run.engine import Engine, Passes
from smoltsim.ocean.run.losses import year_losses
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.ocean.settings.what_if import USUAL_SEEDS
from smoltsim.runtime.devices import find_device
from smoltsim.runtime.workers import Pool

_SURVIVAL_COLUMN = variables.WHAT_IF_OUTPUTS.index("survival")
# Seeds that run in step share the reading of the ocean, but each holds its own fish.
_MOST_SEEDS_IN_STEP, _MOST_FISH_IN_STEP = 8, 200_000


@dataclass(frozen=True, eq=False)
class _WhatIfRunner:
    """Runs a what-if task: one change, for some years and seeds.

    A worker makes each change's plan for itself when it comes to it, and keeps only the latest.
    """

    baseline: Engine
    held: OceanStudy
    _latest: list[tuple[str, Engine]] = field(default_factory=list)

    def __call__(self, task: tuple[str, tuple[int, ...], list[int]]) -> list[dict[str, Floats]]:
        """Give what is stored of each year: its checks, and its `values` as (seed, scenario, output or batch)."""
        name, years, seeds = task
        engine = dict(self._latest).get(name) or self.engine(name)
        self._latest[:] = [(name, engine)]
        plan, alphas = engine.plan, given_alphas(engine.plan)

        def outcomes(year: int, passes: Passes) -> ArrayLike:
            assert alphas
            by_scenario = year_losses(plan, alphas, year, passes)
            if name == BY_RELEASE:
                return [losses.survival_by_batch for losses in by_scenario]
            annual = [losses.annual_outputs() for losses in by_scenario]
            return [[outputs[column] for column in variables.WHAT_IF_OUTPUTS] for outputs in annual]

        return [
            {"values": np.array([outcomes(year, passes) for passes in by_seed])}
            | year_checks.to_arrays(year_checks.from_hindcast(plan, year, passes) for passes in by_seed)
            for year, by_seed in zip(years, engine.run_years(years, seeds), strict=True)
        ]

    def engine(self, name: str) -> Engine:
        """Set up the run of this name."""
        plan = self.baseline.plan
        with jax.default_device(find_device(self.baseline.platform)):
            if name == BY_RELEASE:
                plan = variants.by_release(plan, self.held)
            elif name == BASELINE:
                plan = replace(plan, study=self.held)
            else:
                plan = variants.changed(plan, self.held, name, self.held.what_if.variants[name])
            return replace(self.baseline, plan=plan)


def check(engine: Engine) -> None:
    """Check every change against its files before any fish is run.

    Their notes join the baseline's. So do their files, so that a change to one of them is noticed too.
    """
    plan, names = engine.plan, _names(engine.plan.study)
    if not names:
        return
    check_size(plan, sum(name != BY_RELEASE for name in names))
    stand_ins = Alphas({scenario.kind: [1.0] * len(plan.predators) for scenario in plan.scenarios}, ())
    runner, by_run = _WhatIfRunner(engine, filled_in(plan, stand_ins)), {}
    for name in names:
        run_plan = runner.engine(name).plan
        sizes.years_in_memory(run_plan)
        plan.inputs.sources += [source for source in run_plan.sources if source not in plan.sources]
        plan.inputs.own_digests += run_plan.inputs.own_digests if name not in (BASELINE, BY_RELEASE) else []
        by_run[name] = [*run_plan.inputs.notes, *input_warnings(run_plan)]
        if name != BY_RELEASE:
            by_run[name] += short_run_warnings(run_plan)
    already_said = {*plan.inputs.notes, *input_warnings(plan), *short_run_warnings(plan)}
    plan.inputs.notes += gather_warnings(by_run, already_said)


def run(
    engine: Engine, alphas: Alphas, pool: Pool, checkpoint: Checkpoint, baseline_notes: Collection[str]
) -> tuple[xr.Dataset, list[str]]:
    """Do the what-if runs that the checkpoint lacks. Give all their results, and any warning the baseline lacks."""
    plan, study = engine.plan, engine.plan.study
    if not (names := _names(study)):
        return xr.Dataset(), []
    seeds = [(study.seed + n) % 2**63 for n in range(study.what_if.seeds or USUAL_SEEDS)]
    in_step = int(np.clip(_MOST_FISH_IN_STEP // sizes.count_fish(plan), 1, _MOST_SEEDS_IN_STEP))
    bunches = [seeds[first : first + in_step] for first in range(0, len(seeds), in_step)]

    def part(name: str, year: int, bunch: list[int]) -> str:
        return f"what_if-{names.index(name)}-{year}-{bunch[0]}"

    tasks = [
        (name, years, bunch)
        for name in names
        for bunch in bunches
        for years in engine.bunches(
            [year for year in study.years if part(name, year, bunch) not in checkpoint], in_step
        )
    ]
    parts = [part(name, year, bunch) for name, years, bunch in tasks for year in years]
    finished = chain.from_iterable(pool.each(_WhatIfRunner(engine, filled_in(plan, alphas)), tasks))
    for key, arrays in zip(parts, pool.shown(finished, len(parts), "What-if runs"), strict=True):
        checkpoint[key] = arrays

    outcomes, by_run, unchecked = {}, {}, []
    for name in names:
        stored = {year: [checkpoint[part(name, year, bunch)] for bunch in bunches] for year in study.years}
        # The axes are (seed, year, scenario, output or batch).
        outcomes[name] = np.stack(
            [np.concatenate([arrays["values"] for arrays in stored[year]]) for year in stored], axis=1
        )
        checked = [
            (year, checks) for year in stored for arrays in stored[year] for checks in year_checks.from_arrays(arrays)
        ]
        survival = outcomes[name].mean(axis=3) if name == BY_RELEASE else outcomes[name][..., _SURVIVAL_COLUMN]
        own_study = variants.changed_study(study, study.what_if.variants.get(name, {}))
        by_run[name] = list(run_warnings(plan, checked, survival.mean(axis=(0, 1)), own_study))
        if len(checked) < len(seeds) * len(study.years):
            unchecked.append(name)

    # The baseline's further seeds are worth a word only where they show something that its first did not.
    baseline_kinds = set(map(kind_of, baseline_notes))
    by_run[BASELINE] = [warning for warning in by_run.get(BASELINE, []) if kind_of(warning) not in baseline_kinds]
    warnings = list(gather_warnings(by_run, baseline_notes))
    if unchecked:
        warnings.append(
            f"Feeding, growth, temperature and movement were not checked in all of {name_runs(unchecked)}, because "
            "an earlier version of smoltsim ran them and did not keep what the checks need. To have them checked, run "
            "the study again now that it is finished."
        )
    return _labelled(plan, seeds, outcomes), warnings


def _names(study: OceanStudy) -> list[str]:
    """List the runs that a study asks for: the baseline and its changes, and then that by release date and size."""
    settings = study.what_if
    names = [BASELINE, *settings.variants] if settings.variants or (settings.seeds and not settings.by_release) else []
    return [*names, BY_RELEASE] if settings.by_release else names


def _labelled(plan: Plan, seeds: list[int], outcomes: dict[str, Floats]) -> xr.Dataset:
    """Make a Dataset of each run's outcomes, which are as (seed, year, scenario, output or batch)."""
    values: dict[str, ArrayLike] = {"seed": np.array(seeds, dtype="i8")}
    if BY_RELEASE in outcomes:
        days, lengths_mm = variants.release_grid(plan)
        survival = outcomes.pop(BY_RELEASE)
        values |= {"release_day": days, "release_length_mm": lengths_mm}
        values["survival_by_release"] = survival.reshape(*survival.shape[:3], len(days), len(lengths_mm))
    if outcomes:
        by_output = np.moveaxis(np.array(list(outcomes.values())), -1, 0)
        values |= {f"what_if_{name}": array for name, array in zip(variables.WHAT_IF_OUTPUTS, by_output, strict=True)}
        values["what_if"] = list(outcomes)
    return variables.label(variables.WHAT_IF, values, tuple(variables.WHAT_IF_COORDINATES))
