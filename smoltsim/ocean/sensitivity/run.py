"""The derivatives of a study's survival and lengths, from the study to its results."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
import xarray as xr

from fitting.ocean.gradients import LENGTHS, Gradients, differentiate
from ibm.day_loop import NO_DAY
from smoltsim.errors import warn_of
from smoltsim.ocean.inputs.input_warnings import input_warnings
from smoltsim.ocean.outputs.dataset import scenario_labels
from smoltsim.ocean.outputs.run_warnings import alpha_warnings, run_warnings
from smoltsim.ocean.outputs.variables import label
from smoltsim.ocean.run.cohorts import Baseline, CohortRunner
from smoltsim.ocean.run.engine import Engine
from smoltsim.ocean.run.prepare import Years, prepare
from smoltsim.ocean.run.year_checks import YearChecks
from smoltsim.ocean.sensitivity import outputs
from smoltsim.ocean.sensitivity.result import Sensitivity
from smoltsim.ocean.settings.loading import StudyLike
from smoltsim.runtime.workers import Pool, open_pool


def sensitivity(
    study: StudyLike = None,
    changes: Mapping[str, Any] | None = None,
    *,
    years: Years | None = None,
    seed: int | None = None,
    device: str = "cpu",
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Sensitivity:
    """Differentiate survival and length by every continuous parameter, and survival by the ocean at each place and day.

    The arguments, errors and warnings are those of `hindcast`. Alpha is solved once and then held, as are the paths.
    """
    engine = prepare(study, changes, years, seed, device)
    with open_pool(workers, scheduler, progress) as pool:
        result = run(engine, pool)
    warn_of(result.notes)
    return result


def run(engine: Engine, pool: Pool) -> Sensitivity:
    cohorts, plan = CohortRunner(engine, pool), engine.plan
    baseline = cohorts.baseline()
    values = {key: np.float32(parameter.value) for key, parameter in baseline.model.parameters.items()}
    compiled = cohorts.device.jit(partial(differentiate, baseline.model))

    def of_year(year: int) -> tuple[Gradients, dict[int, YearChecks]]:
        checks: dict[int, YearChecks] = {}
        found = compiled(values, cohorts.entrants[year], cohorts.simulate_paths(year, {}, checks))
        return jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), found), checks

    total, by_day, checked = None, [], list[tuple[int, YearChecks]]()
    for found, checks in cohorts.each_year(of_year, "Differentiating years"):
        checked += checks.items()
        total = found if total is None else jax.tree.map(np.add, total, found)
        by_day.append(found.by_day)
    dataset = _assemble(cohorts, baseline, jax.tree.map(lambda leaf: leaf / len(by_day), total), by_day)
    notes = [
        *plan.inputs.notes,
        *input_warnings(plan),
        *run_warnings(plan, checked, dataset["mean"].sel(output="survival")),
        *alpha_warnings(baseline.study, baseline.solved),
    ]
    if "length_day90_mm" not in dataset["output"]:
        notes.append("The run ends before the whole cohort is 90 days at sea, so length_day90_mm is left out.")
    if len(plan.passes) > 1:
        notes.append(f"The fish avoid predators, and the lengths are those of scenario {plan.scenarios[-1].number}.")
    if none_left := [str(number) for number in dataset["scenario"].values[dataset["mean"].values[0] == 0]]:
        notes.append(f"No fish survives in scenario {', '.join(none_left)}, so survival there has no elasticities.")
    return Sensitivity(plan, baseline.study, dataset, notes)


def _assemble(cohorts: CohortRunner, baseline: Baseline, mean: Gradients, by_day: list[Any]) -> xr.Dataset:
    plan, known, ocean = cohorts.plan, baseline.model.parameters, cohorts.plan.ocean
    scenarios = len(plan.scenarios)
    # Lengths are the same in every scenario, unless the fish avoid predators.
    rows = np.array([range(scenarios), *([scenarios + place] * scenarios for place in range(len(LENGTHS)))])
    means, slopes = np.asarray(mean.outputs)[rows], np.stack([mean.by_parameter[key] for key in known], axis=-1)[rows]
    scale = np.array([parameter.scale for parameter in known.values()])

    days = {year: blocks.ravel() for year, blocks in cohorts.blocks.items()}
    of_year = [days[year][days[year] != NO_DAY] + s.first_day.timetuple().tm_yday for year, s in plan.seasons.items()]
    calendar = np.arange(min(each[0] for each in of_year), max(each[-1] for each in of_year) + 1, dtype="i4")

    def on_calendar(field: str) -> Any:
        laid_out = np.zeros((scenarios, len(by_day), calendar.size))
        for place, (found, dates) in enumerate(zip(by_day, of_year, strict=True)):
            laid_out[:, place, dates - calendar[0]] = getattr(found, field)[:scenarios, : dates.size]
        return laid_out

    def on_map(field: str) -> Any:
        return np.where(ocean.sea, getattr(mean.by_cell, field)[:scenarios].reshape(-1, *ocean.sea.shape), np.nan)

    values = {
        **scenario_labels(plan),
        "year": np.array(plan.study.years, dtype="i4"),
        "lon": ocean.grid.lon,
        "lat": ocean.grid.lat,
        "output": ["survival", *LENGTHS],
        "parameter": list(known),
        "day": calendar,
        "mean": means,
        "value": [parameter.value for parameter in known.values()],
        "unit": [parameter.unit for parameter in known.values()],
        "scale": scale,
        "derivative": slopes + 0.0,  # no negative zeros
        "elasticity": slopes * scale / np.where(means > 0, means, np.nan)[..., None] + 0.0,
        "warming_map": on_map("temperature_c"),
        "prey_map": on_map("prey"),
        "warming_calendar": on_calendar("temperature_c"),
        "prey_calendar": on_calendar("prey"),
        "sea": ocean.sea.astype("i1"),
        "depth_m": ocean.depth_m,
        "release_lon": plan.site_degrees[0],
        "release_lat": plan.site_degrees[1],
    }
    dataset = label(outputs.SENSITIVITY, values, tuple(outputs.COORDINATES))
    return dataset.isel(
        output=[name != LENGTHS[0] or np.isfinite(row[0]) for name, row in zip(values["output"], means, strict=True)]
    )
