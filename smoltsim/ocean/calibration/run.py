"""A calibration, from a study to its results."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fitting.core.device import Mapper
from fitting.core.parameters import Values
from fitting.core.verdict import AT_LOWER, UNDETERMINED
from fitting.ocean.likelihood import SCALE, Data
from fitting.ocean.model import MULTIPLIER
from fitting.ocean.roles import Role
from forcing.errors import InputError
from smoltsim.errors import warn_of
from smoltsim.ocean.calibration import skill
from smoltsim.ocean.calibration.outer_loop import OuterLoop
from smoltsim.ocean.calibration.problem import Problem, alpha_kinds, build_problem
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

if TYPE_CHECKING:
    from distributed import Client

# In standard errors: how far new paths may still move the estimates before that is worth a note, and a failure.
_NOTABLE_MOVE, _WORST_MOVE = 0.25, 1.5
_NOTABLE_MISS_SDS = 2.0


def calibrate(
    study: StudyLike = None,
    changes: Mapping[str, object] | None = None,
    *,
    years: Years | None = None,
    seed: int | None = None,
    device: str = "cpu",
    workers: int | None = None,
    scheduler: "str | Client | None" = None,
    progress: bool = False,
    throw: bool = True,
) -> Calibration:
    """Fit the settings that a study's `calibrate` table names. With none, tune alpha to the paper's target.

    The fit is by maximum likelihood, with any priors, to targets, observed survival and observed lengths. Gradients
    hold the paths fixed, so the paths are brought up to date between fits until the estimates settle.

    Args:
        study: A study file's path, a dictionary laid out like one, or a result's `study`. None is the built-in ocean.
        changes: New values by dotted key, as in `{"release.per_day": 200}`. `files` may be an xarray Dataset,
            and an annual series a pandas Series.
        years: Run only these, such as `"1995-2000"`. The maxima of abundance and diet stay those of the study's years.
        seed: The random seed, in the place of the study's.
        device: Where the work runs: `"cpu"` or `"gpu"`.
        workers: How many years run at once. By default, one for each core. The numbers do not depend on it.
        scheduler: A Dask scheduler's address or a Dask Client, whose workers then find the profile or bootstrap
            intervals and do the fits that leave a year out.
        progress: Show a progress bar and the iterations on standard error.
        throw: Raise an error if the fit fails. Otherwise it is returned, and `fit.verdict` says what went wrong.

    Returns:
        A `Calibration`, with the estimates in its `fit` and the fitted values in its `study`.

    Raises:
        InputError: The study or its files cannot be used.
        ConvergenceError: No optimum was found and `throw` is set, or an alpha that is not fitted cannot be solved.

    Warns:
        StudyWarning: For each of the fit's `notes`.

    Example:
        >>> import smoltsim
        >>> target = {"output": "survival", "value": 0.05, "sd": 0.005, "scenario": 1}
        >>> study = {"years": 1995, "release": {"per_day": 1}, "calibrate": {"targets": [target], "starts": 1}}
        >>> result = smoltsim.calibrate(study)
        >>> result.fit.converged, list(result.fit.parameters)
        (True, ['predators.murre.alpha.size_only'])
        >>> round(result.fit.details["targets"][0]["fitted"], 3)
        0.05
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
    """Fit the problem, find its intervals and its skill, and put the estimates into a study."""
    plan, options, cohorts = engine.plan, engine.plan.study.calibrate, CohortRunner(engine, pool)
    outer_loop = OuterLoop(cohorts, problem)
    result = outer_loop.run(pool.local.each)
    fit = Fit.from_optimum(outer_loop.likelihood, result.optimum, result.nll_by_start)
    notes = [*plan.inputs.notes, *problem.notes]
    if result.last_move > _NOTABLE_MOVE:
        advice = f"New paths still move the estimates by {result.last_move:.2g} standard errors. Raise release.per_day."
        if result.last_move > _WORST_MOVE and fit.converged:
            fit = replace(fit, converged=False, verdict=f"The fit did not converge. {advice}")
        else:
            notes.append(advice)
    if fit.converged:
        interval_pool = pool.local if options.intervals == "posterior" else pool
        fit = _with_intervals(fit, outer_loop, interval_pool.mapper("Finding intervals"))

    leave_out_mapper = pool.mapper("Leaving years out") if options.leave_one_out and fit.converged else None
    predictions = skill.predictions(
        outer_loop, problem, result.optimum, plan.study.years, leave_out_mapper, notes.append
    )
    fitted_targets = np.exp(outer_loop.expected(fit.values, outer_loop.likelihood.data).targets).tolist()
    numbers = [scenario.number for scenario in plan.scenarios]
    kinds = alpha_kinds(plan)
    fitted = _fitted_study(outer_loop.baseline, kinds, {key: float(value) for key, value in fit.values.items()})
    details = {
        "years": list(plan.study.years),
        "scenario": numbers[problem.scenario],
        "before": {key: outer_loop.baseline.model.baseline.get(key, 1.0) for key in problem.free},
        "targets": [
            vars(target) | {"scenario": numbers[target.scenario], "fitted": value}
            for target, value in zip(problem.targets, fitted_targets, strict=True)
        ],
        "skill": skill.measure(predictions),
        "iterations": outer_loop.iterations,
        "path_simulations": outer_loop.path_simulations,
    }
    fit = replace(fit, details=details)
    notes += [*_fit_warnings(fit, outer_loop.baseline, kinds), *_fitted_study_warnings(fitted, fit, outer_loop)]
    return Calibration(plan, fit, {"predictions": predictions}, [*notes, *fit.notes], fitted)


def _with_intervals(fit: Fit, outer_loop: OuterLoop, mapper: Mapper) -> Fit:
    """Find the intervals by the study's method. Those from the Hessian are there already."""
    study, data = outer_loop.baseline.study, outer_loop.likelihood.data
    method, draws = study.calibrate.intervals, study.calibrate.draws
    if method == "bootstrap":
        expected = outer_loop.expected(fit.values, data)

        def simulate(values: Values, rng: np.random.Generator) -> Data:
            return replace(data, evidence=outer_loop.nll.draw(values, expected, rng))

        return fit.bootstrap(draws, simulate=simulate, seed=study.seed, mapper=mapper)
    if method == "posterior":
        return fit.sample(draws, warmup=min(max(draws, 150), 1000), seed=study.seed, throw=False, mapper=mapper)
    return fit.profile(mapper=mapper) if method == "profile" else fit


def _fitted_study(baseline: Baseline, kinds: Mapping[str, str], estimates: dict[str, float]) -> OceanStudy:
    """Put the estimates into the study. A multiplier is folded into the alphas of its kind, which `kinds` gives."""
    changes = {key: value for key, value in estimates.items() if key in baseline.model.parameters}
    for key, parameter in baseline.model.parameters.items():
        if parameter.role is Role.ALPHA and (factor := estimates.get(f"{MULTIPLIER}.{kinds[key]}")) is not None:
            changes[key] = min(factor * estimates.get(key, parameter.value), parameter.upper)
    if SCALE in estimates:
        # Under its own key it would be held by the next calibration, and not fitted again.
        changes["observed.survival_scale"] = estimates[SCALE]
    study = load_study(baseline.study, changes)
    # The model takes a fish that is heavier than full condition to be in full condition. A study must say so itself.
    full_g = (study.growth.shape * study.release.length_mm / 10) ** 3
    return load_study(study, {"release.weight_g": full_g}) if (study.release.weight_g or 0) > full_g else study


def _fitted_study_warnings(fitted: OceanStudy, fit: Fit, outer_loop: OuterLoop) -> Iterator[str]:
    """Give the warnings that a hindcast would give at the estimates."""
    try:
        plan = make_plan(fitted)
    except InputError as error:
        yield f"The fitted study cannot be run as it is. {error}"
        return
    yield from input_warnings(plan)
    checks, escape_mm = dict(outer_loop.checks), plan.escape_length_mm
    for year, check in outer_loop.checks.items():
        if check.escape_length_mm != escape_mm:  # a gape was fitted
            checks[year] = replace(
                check, escape_length_mm=escape_mm, share_escaped=float(check.shortest_mm >= escape_mm)
            )
    yield from run_warnings(plan, sorted(checks.items()), outer_loop.mean_survival(fit.values))
    yield from large_alpha_warnings(fitted, list(dict.fromkeys(scenario.kind for scenario in plan.scenarios)))


def _fit_warnings(fit: Fit, baseline: Baseline, kinds: Mapping[str, str]) -> Iterator[str]:
    """Warn of missed targets, estimates that mean little, values that were held, and a lack of skill."""
    details, free = fit.details, list(fit.details["before"])
    alphas = {key: kinds[key] for key in free if key in kinds}
    for target in details["targets"]:
        if abs(np.log(target["fitted"] / target["value"])) > _NOTABLE_MISS_SDS * target["sd"] / target["value"]:
            yield (
                f"The target of {target['value']:g} for {target['output']} is not met: the fit gives "
                f"{target['fitted']:.4g}. It is out of these parameters' reach, or at odds with the other data."
            )
    if undetermined := [key for key in free if fit.parameters[key].status == UNDETERMINED]:
        yield f"The fitted study's {', '.join(undetermined)} is where the search stopped. Other values fit as well."
    if held := [kind for kind in baseline.solved if kind not in alphas.values()]:
        yield (
            f"Alpha ({' and '.join(held)}) is not fitted. It was solved for the study as it stood and is held, so the "
            "fitted study may miss mortality.predation_target. Clear its alpha to solve it anew."
        )
    if gone := [key for key in alphas if fit.parameters[key].status == AT_LOWER and fit.values[key] < 1e-4]:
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
