"""The derivatives of a study's survival and lengths, from the study to its results."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import jax
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fitting.ocean.gradients import LENGTHS, Gradients, differentiate
from forcing.grid import Floats
from ibm.day_loop import NO_DAY
from ibm.habitat import Fields
from smoltsim.errors import warn_of
from smoltsim.ocean.inputs.input_warnings import SLOW_STARVATION, input_warnings
from smoltsim.ocean.outputs.dataset import plan_labels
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

if TYPE_CHECKING:
    from distributed import Client


def sensitivity(
    study: StudyLike = None,
    changes: Mapping[str, object] | None = None,
    *,
    years: Years | None = None,
    seed: int | None = None,
    device: str = "cpu",
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    progress: bool = False,
) -> Sensitivity:
    """Differentiate survival and length by every continuous parameter, and survival by the ocean at each place and day.

    Alpha is solved once and then held, as are the paths. So the settings of movement have no derivative, and those by
    growth, temperature and prey leave out any change of path. For the mean `y` of an output over the years:

        elasticity = dy/dp * scale / y

    The scale is the parameter's value `p`, or a stated step where its zero is arbitrary, as a degree for a temperature.

    Args:
        study: A study file's path, a dictionary laid out like one, or a result's `study`. None is the built-in ocean.
        changes: New values by dotted key, as in `{"release.per_day": 200}`. `files` may be an xarray Dataset,
            and an annual series a pandas Series.
        years: Run only these, such as `"1995-2000"`. The maxima of abundance and diet stay those of the study's years.
        seed: The random seed, in the place of the study's.
        device: Where the work runs: `"cpu"` or `"gpu"`.
        workers: How many years run at once. By default, one for each core. The numbers do not depend on it.
        scheduler: A Dask scheduler's address or a Dask Client, whose workers then differentiate the years.
        progress: Show a progress bar on standard error.

    Returns:
        A `Sensitivity`, with the derivatives and elasticities in each scenario.

    Raises:
        InputError: The study or its files cannot be used.
        ConvergenceError: No alpha gives the target mortality.

    Warns:
        StudyWarning: For each of the result's `notes`.

    Example:
        >>> import smoltsim
        >>> result = smoltsim.sensitivity(changes={"release.per_day": 1}, years=1995)
        >>> elasticity = result.dataset["elasticity"].sel(output="survival", scenario=1)
        >>> round(float(elasticity.sel(parameter="predators.murre.alpha.size_only")), 1)
        -2.2
    """
    engine = prepare(study, changes, years, seed, device, scheduler=scheduler)
    with open_pool(workers, scheduler, progress) as pool:
        result = run(engine, pool)
    warn_of(result.notes)
    return result


def run(engine: Engine, pool: Pool) -> Sensitivity:
    """Differentiate each year along its own paths, and take the mean over the years."""
    cohorts, plan = CohortRunner(engine, pool), engine.plan
    baseline = cohorts.baseline()
    values = {key: np.float32(parameter.value) for key, parameter in baseline.model.parameters.items()}
    compiled = cohorts.device.jit(partial(differentiate, baseline.model))

    def differentiate_year(year: int) -> tuple[Gradients, dict[int, YearChecks]]:
        checks: dict[int, YearChecks] = {}
        gradients = compiled(values, cohorts.entrants[year], cohorts.simulate_paths(year, {}, checks))
        return jax.tree.map(lambda leaf: np.asarray(leaf, dtype=float), gradients), checks

    total, by_day, checked = None, [], list[tuple[int, YearChecks]]()
    for gradients, checks in cohorts.each_year(differentiate_year, "Differentiating years"):
        checked += checks.items()
        total = gradients if total is None else jax.tree.map(np.add, total, gradients)
        by_day.append(gradients.by_day)
    dataset = _assemble(cohorts, baseline, jax.tree.map(lambda leaf: leaf / len(by_day), total), by_day)
    notes = [
        *plan.inputs.notes,
        *input_warnings(plan),
        *run_warnings(plan, checked, dataset["mean"].sel(output="survival")),
        *alpha_warnings(baseline.study, baseline.solved),
    ]
    if plan.study.growth.model == "debkiss" and plan.study.growth.own is None:
        notes.append(f"The derivatives by warming and by prey rest on DEBkiss. {SLOW_STARVATION}")
    if "length_day90_mm" not in dataset["output"]:
        notes.append("The run ends before the whole cohort is 90 days at sea, so length_day90_mm is left out.")
    if not np.isfinite(dataset["derivative"]).all():
        notes.append(
            "Some derivatives are not finite. Look in your own processes for a root, a power or a logarithm of a value "
            "that can be 0, and add a small number to it."
        )
    if len(plan.passes) > 1:
        notes.append(f"The fish avoid predators, and the lengths are those of scenario {plan.scenarios[-1].number}.")
    if none_left := [str(number) for number in dataset["scenario"].values[dataset["mean"].values[0] == 0]]:
        notes.append(f"No fish survives in scenario {', '.join(none_left)}, so survival there has no elasticities.")
    return Sensitivity(plan, baseline.study, dataset, notes)


def _assemble(cohorts: CohortRunner, baseline: Baseline, mean: Gradients, by_day: list[Fields]) -> xr.Dataset:
    """Lay out sensitivity.nc, from the mean of the years' gradients and each year's derivatives by day."""
    plan, parameters, ocean = cohorts.plan, baseline.model.parameters, cohorts.plan.ocean
    scenarios = len(plan.scenarios)
    # Lengths are the same in every scenario, unless the fish avoid predators.
    rows = np.array([range(scenarios), *(np.full(scenarios, scenarios + place) for place in range(len(LENGTHS)))])
    means = np.asarray(mean.outputs)[rows]
    slopes = np.stack([mean.by_parameter[key] for key in parameters], axis=-1)[rows]
    scale = np.array([parameter.scale for parameter in parameters.values()])

    days_by_year = [
        blocks[blocks != NO_DAY] + plan.seasons[year].first_day.timetuple().tm_yday
        for year, blocks in cohorts.blocks.items()
    ]
    calendar = np.arange(min(map(min, days_by_year)), max(map(max, days_by_year)) + 1, dtype="i4")

    def on_calendar(field: str) -> Floats:
        laid_out = np.zeros((scenarios, len(by_day), calendar.size))
        for place, (fields, days) in enumerate(zip(by_day, days_by_year, strict=True)):
            laid_out[:, place, days - calendar[0]] = getattr(fields, field)[:scenarios, : days.size]
        return laid_out

    def on_map(field: str) -> Floats:
        return np.where(ocean.sea, getattr(mean.by_cell, field)[:scenarios].reshape(-1, *ocean.sea.shape), np.nan)

    names = ["survival", *LENGTHS]
    values: dict[str, ArrayLike | None] = {
        **plan_labels(plan),
        "output": names,
        "parameter": list(parameters),
        "day": calendar,
        "mean": means,
        "value": [parameter.value for parameter in parameters.values()],
        "unit": [parameter.unit for parameter in parameters.values()],
        "scale": scale,
        "derivative": slopes + 0.0,  # no negative zeros
        "elasticity": slopes * scale / np.where(means > 0, means, np.nan)[..., None] + 0.0,
        "warming_map": on_map("temperature_c"),
        "prey_map": on_map("prey"),
        "warming_calendar": on_calendar("temperature_c"),
        "prey_calendar": on_calendar("prey"),
    }
    dataset = label(outputs.SENSITIVITY, values, tuple(outputs.COORDINATES))
    reaches_day90 = np.isfinite(means[names.index("length_day90_mm"), 0])
    return dataset if reaches_day90 else dataset.drop_sel(output="length_day90_mm")
