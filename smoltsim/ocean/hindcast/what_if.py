"""What-if runs: each change with each seed, and their differences from the baseline."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import jax
import numpy as np
import xarray as xr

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

_SURVIVAL = variables.OF_ANY_BATCHES.index("survival")
# Seeds that run in step share the reading of the ocean, but each holds its own fish.
_MOST_SEEDS_IN_STEP, _MOST_FISH_IN_STEP = 8, 200_000


@dataclass(frozen=True, eq=False)
class _Runs:
    """A worker makes each variant's plan for itself, when it comes to it."""

    baseline: Engine
    held: OceanStudy
    _latest: list[tuple[str, Engine]] = field(default_factory=list)

    def __call__(self, task: tuple[str, tuple[int, ...], list[int]]) -> list[dict[str, Floats]]:
        """What is kept of each year: its checks, and its `values` as (seed, scenario, output or batch)."""
        name, years, seeds = task
        engine = dict(self._latest).get(name) or self.engine(name)
        self._latest[:] = [(name, engine)]
        plan, alphas = engine.plan, given_alphas(engine.plan)

        def outcomes(year: int, passes: Passes) -> Any:
            assert alphas
            by_scenario = year_losses(plan, alphas, year, passes)
            if name == BY_RELEASE:
                return [losses.survival_by_batch for losses in by_scenario]
            return [list(map(losses.annual_outputs().get, variables.OF_ANY_BATCHES)) for losses in by_scenario]

        return [
            {"values": np.array([outcomes(year, passes) for passes in by_seed])}
            | year_checks.to_arrays(year_checks.from_hindcast(plan, year, passes) for passes in by_seed)
            for year, by_seed in zip(years, engine.run_years(years, seeds), strict=True)
        ]

    def engine(self, name: str) -> Engine:
        plan = self.baseline.plan
        with jax.default_device(find_device(self.baseline.platform)):
            if name == BY_RELEASE:
                return replace(self.baseline, plan=variants.by_release(plan, self.held))
            if name == BASELINE:
                return replace(self.baseline, plan=replace(plan, study=self.held))
            return replace(
                self.baseline, plan=variants.changed(plan, self.held, name, self.held.what_if.variants[name])
            )


def check(engine: Engine) -> None:
    """Every change is checked against its files before any fish is run.

    Their notes join the baseline's. So do their files, so that a change to one of them is noticed too.
    """
    plan, names = engine.plan, _names(engine.plan.study)
    if not names:
        return
    check_size(plan, sum(name != BY_RELEASE for name in names))
    stand_ins = Alphas({scenario.kind: [1.0] * len(plan.predators) for scenario in plan.scenarios}, ())
    runs, by_run = _Runs(engine, filled_in(plan, stand_ins)), {}
    for name in names:
        its = runs.engine(name).plan
        sizes.years_in_memory(its)
        plan.inputs.sources += [source for source in its.sources if source not in plan.sources]
        by_run[name] = [*its.inputs.notes, *input_warnings(its)]
        if name != BY_RELEASE:
            by_run[name] += short_run_warnings(its)
    said = {*plan.inputs.notes, *input_warnings(plan), *short_run_warnings(plan)}
    plan.inputs.notes += gather_warnings(by_run, said)


def run(
    engine: Engine, alphas: Alphas, pool: Pool, shelf: Checkpoint, baseline_notes: Collection[str]
) -> tuple[xr.Dataset, list[str]]:
    """The results of the what-if runs, and those of their warnings that the baseline did not give."""
    plan, study = engine.plan, engine.plan.study
    if not (names := _names(study)):
        return xr.Dataset(), []
    seeds = [(study.seed + n) % 2**63 for n in range(study.what_if.seeds or USUAL_SEEDS)]
    in_step = int(np.clip(_MOST_FISH_IN_STEP // sizes.count_fish(plan), 1, _MOST_SEEDS_IN_STEP))
    bunches = [seeds[first : first + in_step] for first in range(0, len(seeds), in_step)]

    def part(name: str, year: int, some: list[int]) -> str:
        return f"what_if-{names.index(name)}-{year}-{some[0]}"

    tasks = [
        (name, years, some)
        for name in names
        for some in bunches
        for years in engine.bunches([year for year in study.years if part(name, year, some) not in shelf], in_step)
    ]
    parts = [part(name, year, some) for name, years, some in tasks for year in years]
    done = chain.from_iterable(pool.each(_Runs(engine, filled_in(plan, alphas)), tasks))
    for key, arrays in zip(parts, pool.shown(done, len(parts), "What-if runs"), strict=True):
        shelf[key] = arrays

    found, by_run, unchecked = {}, {}, []
    for name in names:
        stored = {year: [shelf[part(name, year, some)] for some in bunches] for year in study.years}
        # The axes are (seed, year, scenario, output or batch).
        found[name] = np.stack([np.concatenate([each["values"] for each in stored[year]]) for year in stored], axis=1)
        checked = [
            (year, checks) for year in stored for each in stored[year] for checks in year_checks.from_arrays(each)
        ]
        survival = found[name].mean(axis=3) if name == BY_RELEASE else found[name][..., _SURVIVAL]
        by_run[name] = list(run_warnings(plan, checked, survival.mean(axis=(0, 1))))
        if len(checked) < len(seeds) * len(study.years):
            unchecked.append(name)

    # The baseline's further seeds are worth a word only where they show something that its first did not.
    known = set(map(kind_of, baseline_notes))
    by_run[BASELINE] = [warning for warning in by_run.get(BASELINE, []) if kind_of(warning) not in known]
    warnings = list(gather_warnings(by_run, baseline_notes))
    if unchecked:
        warnings.append(
            f"Feeding, growth, temperature and movement were not checked in all of {name_runs(unchecked)}, because "
            "an earlier version of smoltsim ran them and did not keep what the checks need. To have them checked, run "
            "the study again now that it is finished."
        )
    return _labelled(plan, seeds, found), warnings


def _names(study: OceanStudy) -> list[str]:
    wanted = study.what_if
    names = [BASELINE, *wanted.variants] if wanted.variants or (wanted.seeds and not wanted.by_release) else []
    return [*names, BY_RELEASE] if wanted.by_release else names


def _labelled(plan: Plan, seeds: list[int], found: dict[str, Floats]) -> xr.Dataset:
    values: dict[str, Any] = {"seed": np.array(seeds, dtype="i8")}
    if BY_RELEASE in found:
        days, lengths_mm = variants.release_grid(plan)
        survival = found.pop(BY_RELEASE)
        values |= {"release_day": days, "release_length_mm": lengths_mm}
        values["survival_by_release"] = survival.reshape(*survival.shape[:3], len(days), len(lengths_mm))
    if found:
        by_output = np.moveaxis(np.array(list(found.values())), -1, 0)
        values |= {f"what_if_{name}": each for name, each in zip(variables.OF_ANY_BATCHES, by_output, strict=True)}
        values["what_if"] = list(found)
    return variables.label(variables.WHAT_IF, values, tuple(variables.WHAT_IF_COORDINATES))
