"""A calibration, from a study to its results."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fitting.core.device import Mapper
from fitting.core.verdict import AT_LOWER, UNDETERMINED
from fitting.ocean.likelihood import SCALE, Data
from fitting.ocean.model import MULTIPLIER
from forcing.errors import InputError
from smoltsim.errors import warn_of
from smoltsim.ocean.calibration import skill
from smoltsim.ocean.calibration.outer_loop import OuterLoop
from smoltsim.ocean.calibration.problem import Problem, build_problem
from smoltsim.ocean.calibration.result import Calibration
from smoltsim.ocean.inputs.input_warnings import input_warnings
from smoltsim.ocean.inputs.plan import make_plan
from smoltsim.ocean.outputs.run_warnings import large_alpha_warnings, run_warnings
from smoltsim.ocean.run.cohorts import HELD_PATHS, Baseline, CohortRunner
from smoltsim.ocean.run.engine import Engine
from smoltsim.ocean.run.prepare import Years, prepare
from smoltsim.ocean.settings.loading import StudyLike, load_study
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.results.fit import Fit
from smoltsim.runtime.workers import Pool, open_pool

# In standard errors: how far new paths may still move the estimates before that is worth a note, and a failure.
_NOTABLE_MOVE, _WORST_MOVE = 0.25, 1.5
_NOTABLE_MISS_SDS = 2.0


def calibrate(
    study: StudyLike = None,
    changes: Mapping[str, Any] | None = None,
    *,
    years: Years | None = None,
    seed: int | None = None,
    device: str = "cpu",
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
    throw: bool = True,
) -> Calibration:
    """Fit the settings that a study's `calibrate` table names. With none, tune alpha to the paper's target.

    The arguments are those of `hindcast`, and `progress` also shows the iterations.

    Raises:
        InputError: The study or its files cannot be used.
        ConvergenceError: No optimum was found, and `throw` is set.

    Warns:
        StudyWarning: For each of the fit's `notes`.
    """
    engine = prepare(study, changes, years, seed, device, tunes_alpha=True)
    problem = build_problem(engine.plan)
    with open_pool(workers, scheduler, progress) as pool:
        result = run(engine, problem, pool)
    if throw:
        result.fit.raise_if_failed()
    warn_of(result.fit.notes)
    return result


def run(engine: Engine, problem: Problem, pool: Pool) -> Calibration:
    plan, wanted, cohorts = engine.plan, engine.plan.study.calibrate, CohortRunner(engine, pool)
    search = OuterLoop(cohorts, problem)
    found = search.run(pool.local.each)
    fit, notes = (
        Fit.from_optimum(search.likelihood, found.optimum, found.nll_by_start),
        [*plan.inputs.notes, *problem.notes],
    )
    if found.last_move > _NOTABLE_MOVE:
        advice = f"New paths still move the estimates by {found.last_move:.2g} standard errors. Raise release.per_day."
        if found.last_move > _WORST_MOVE and fit.converged:
            fit = replace(fit, converged=False, verdict=f"The fit did not converge. {advice}")
        else:
            notes.append(advice)
    if fit.converged:
        fit = _with_intervals(
            fit, search, (pool.local if wanted.intervals == "posterior" else pool).mapper("Finding intervals")
        )

    leaves_out = pool.mapper("Leaving years out") if wanted.leave_one_out and fit.converged else None
    predictions = skill.predictions(search, problem, found.optimum, plan.study.years, leaves_out, notes.append)
    met = np.exp(search.expected(fit.values, search.likelihood.data).targets).tolist()
    numbers = [scenario.number for scenario in plan.scenarios]
    fitted = _fitted_study(search.baseline, {key: float(value) for key, value in fit.values.items()})
    details = {
        "years": list(plan.study.years),
        "scenario": numbers[problem.scenario],
        "before": {key: search.baseline.model.baseline.get(key, 1.0) for key in problem.free},
        "targets": [
            vars(target) | {"scenario": numbers[target.scenario], "fitted": value}
            for target, value in zip(problem.targets, met, strict=True)
        ],
        "skill": skill.measure(predictions),
        "iterations": search.iterations,
        "path_simulations": search.walks,
    }
    notes += [*_fit_warnings(fit, details, search.baseline), *_fitted_study_warnings(fitted, fit, search)]
    return Calibration(plan, replace(fit, details=details), {"predictions": predictions}, [*notes, *fit.notes], fitted)


def _with_intervals(fit: Fit, search: OuterLoop, mapper: Mapper) -> Fit:
    study, data = search.baseline.study, search.likelihood.data
    method, draws = study.calibrate.intervals, study.calibrate.draws
    if method == "bootstrap":
        expected = search.expected(fit.values, data)

        def simulate(values: Any, rng: np.random.Generator) -> Data:
            return replace(data, evidence=search.nll.draw(values, expected, rng))

        return fit.bootstrap(draws, simulate=simulate, seed=study.seed, mapper=mapper)
    if method == "posterior":
        return fit.sample(draws, warmup=min(max(draws, 150), 1000), seed=study.seed, throw=False, mapper=mapper)
    return fit.profile(mapper=mapper) if method == "profile" else fit


def _fitted_study(baseline: Baseline, estimates: dict[str, float]) -> OceanStudy:
    changes = {key: value for key, value in estimates.items() if key in baseline.model.parameters}
    for key, parameter in baseline.model.parameters.items():
        if (factor := estimates.get(f"{MULTIPLIER}.{key.rpartition('.alpha.')[2]}")) is not None:
            changes[key] = min(factor * estimates.get(key, parameter.value), parameter.upper)
    if SCALE in estimates:
        # Under its own key it would be held by the next calibration, and not fitted again.
        changes["observed.survival_scale"] = estimates[SCALE]
    study = load_study(baseline.study, changes)
    # The model takes a fish that is heavier than full condition to be in full condition. A study must say so itself.
    full_g = (study.growth.shape * study.release.length_mm / 10) ** 3
    return load_study(study, {"release.weight_g": full_g}) if (study.release.weight_g or 0) > full_g else study


def _fitted_study_warnings(fitted: OceanStudy, fit: Fit, search: OuterLoop) -> Iterator[str]:
    """The checks of a hindcast, at the estimates."""
    try:
        plan = make_plan(fitted)
    except InputError as error:
        yield f"The fitted study cannot be run as it is. {error}"
        return
    yield from input_warnings(plan)
    checks, escape_mm = dict(search.checks), plan.escape_length_mm
    for year, each in search.checks.items():
        if each.escape_length_mm != escape_mm:  # a gape was fitted
            checks[year] = replace(each, escape_length_mm=escape_mm, share_escaped=float(each.shortest_mm >= escape_mm))
    yield from run_warnings(plan, sorted(checks.items()), search.mean_survival(fit.values))
    yield from large_alpha_warnings(fitted, list(dict.fromkeys(scenario.kind for scenario in plan.scenarios)))


def _fit_warnings(fit: Fit, details: dict[str, Any], baseline: Baseline) -> Iterator[str]:
    free = list(details["before"])
    for target in details["targets"]:
        if abs(np.log(target["fitted"] / target["value"])) > _NOTABLE_MISS_SDS * target["sd"] / target["value"]:
            yield (
                f"The target of {target['value']:g} for {target['output']} is not met: the fit gives "
                f"{target['fitted']:.4g}. It is out of these parameters' reach, or at odds with the other data."
            )
    if undetermined := [key for key in free if fit.parameters[key].status == UNDETERMINED]:
        yield f"The fitted study's {', '.join(undetermined)} is where the search stopped. Other values fit as well."
    if held := [kind for kind in baseline.solved if not any(key.endswith(kind) for key in free)]:
        yield (
            f"Alpha ({' and '.join(held)}) is not fitted. It was solved for the study as it stood and is held, so the "
            "fitted study may miss mortality.predation_target. Clear its alpha to solve it anew."
        )
    if gone := [
        key for key in free if "alpha" in key and fit.parameters[key].status == AT_LOWER and fit.values[key] < 1e-4
    ]:
        yield f"{gone[0]} went to zero: the data are fitted best with no predation, and the fitted study has none."
    if (scale := baseline.study.observed.survival_scale) and "survival" not in details["skill"]:
        yield (
            f"observed.survival_scale = {scale:.3g} is kept from the study as it stood, and may not suit the fitted "
            "values. To fit it again, add survival to calibrate.to."
        )
    if any(map(baseline.model.changes_paths, free)):
        yield f"{HELD_PATHS} The standard errors do too."
    survival = details["skill"].get("survival", {})
    if "left_out" in survival and survival["left_out"]["rmse"] >= 0.999 * survival["other_years"]["rmse"]:
        yield "In years left out of the fit, the model predicts survival no better than the mean of the other years."
