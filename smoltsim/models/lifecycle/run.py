"""A fit of the life cycle is run from here, from the study to its results."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fitting.core.status import ConvergenceError
from fitting.core.verdict import AT_LOWER, UNDETERMINED
from fitting.lifecycle.estimates import estimate
from fitting.lifecycle.fitter import LifecycleFitter, LifecycleOptimum, candidates, ranking
from fitting.lifecycle.forecast import Forecaster, past_forecasts, skill
from fitting.lifecycle.model import NATURAL, TERMS
from smoltsim.models.input_tables import open_study
from smoltsim.models.lifecycle import tables
from smoltsim.models.lifecycle.inputs import LifecycleInputs
from smoltsim.models.lifecycle.result import LifecycleResult
from smoltsim.models.lifecycle.settings import LifecycleStudy
from smoltsim.results.fit import Fit
from smoltsim.runtime.trace_store import model_device
from smoltsim.runtime.workers import Pool
from smoltsim.settings.write import new_study


def template(changes: Mapping[str, object]) -> str:
    """Write the commented study file that `smoltsim init lifecycle` gives."""
    heading = (
        "The life cycle, after Friedman et al. (2019). Run it with: smoltsim fit lifecycle study.toml\n\n"
        "As it stands it runs on a simulated stock. For your own, fill in annual.file, annual.columns and "
        "river_temperature.file."
    )
    return new_study(LifecycleStudy, heading, {}, changes)


def prepare(study: object, changes: Mapping[str, object], is_search: bool) -> LifecycleInputs:
    """Load a study with some settings changed, and read and check its tables."""
    return open_study(LifecycleInputs, LifecycleStudy, study, {**changes, "search.run": True} if is_search else changes)


def run(inputs: LifecycleInputs, device: str, pool: Pool, kept_in: Path | None) -> LifecycleResult:
    """Fit the model or search the candidates, then bootstrap the best and work out its tables.

    The whole search takes seconds, so there is nothing to resume and `kept_in` is not used.
    """
    study, history, outputs = inputs.study, inputs.history, dict[str, pd.DataFrame]()
    fitter = LifecycleFitter(inputs.parameters, inputs.own_starts, model_device(device))
    mapper = pool.mapper("Forecasting past years")
    models = candidates(inputs.searched) if study.search.run else [inputs.terms]
    pool.say(f"Compiling and fitting {len(models)} candidates" if study.search.run else "Compiling and fitting")
    optima = fitter.solve(history, models)
    place = ranking(optima)["place"].iloc[0]
    fit, best = estimate(Fit, fitter, optima[place], study.intervals == "profile")
    if study.search.run:
        optima[place] = best
        outputs["models"] = ranking(optima).drop(columns="place")
        outputs["weights"] = tables.weights(outputs["models"], inputs.searched)

    rng, bootstrap = np.random.default_rng([study.seed, 1]), study.bootstrap
    replicates = fitter.bootstrap(best, fitter.resampled(best, bootstrap.replicates, bootstrap.block_years, rng))
    if (failed := bootstrap.replicates - len(replicates[NATURAL])) > bootstrap.replicates / 5:
        raise ConvergenceError(f"{failed} of {bootstrap.replicates} bootstrap fits did not converge. Fit fewer terms.")
    outputs["predictions"], outputs["survival"] = tables.predictions(best, replicates), tables.survival(best, fit)
    outputs["importance"] = tables.importance(fitter, best)
    outputs["scenarios"], outputs["scenario_totals"] = tables.scenarios(best, replicates, study.scenarios)
    if coming := [history.fitted_years[-1] + ahead + 1 for ahead in range(study.forecast.years_ahead)]:
        rate = study.forecast.harvest_rate
        forecasts = Forecaster(best, replicates).forecast(coming, rng, None if rate is None else 1 - rate)
        outputs["forecasts"] = forecasts.assign(observed=history.table.loc[coming, "escapement"].to_numpy())
    if study.forecast.skill:
        past = past_forecasts(fitter, best, study.forecast.least_years, bootstrap.block_years, study.seed, mapper)
        if len(past):
            outputs |= {"past_forecasts": past, "skill": skill(past)}

    outputs = {name: table for name, table in outputs.items() if len(table)}
    notes = [*inputs.notes, *_run_warnings(inputs, best, fit, outputs)]
    if failed:
        notes.append(f"{failed} of {bootstrap.replicates} bootstrap fits did not converge, and are left out.")
    return LifecycleResult(inputs, fitter, best, replace(fit, details=_details(inputs, best)), outputs, notes)


def _details(inputs: LifecycleInputs, best: LifecycleOptimum) -> dict[str, object]:
    """Gather what `fit.json` holds besides the estimates."""
    summary, standard = best.summary(), best.history.means_and_sds
    return {
        "terms": list(best.terms),
        "years": list(best.history.fitted_years),
        **{name: score for name, score in summary.items() if name in ("sse", "r_squared", "squared_correlation")},
        "standardised": standard[standard.index.isin(best.terms)].to_dict("index"),
        **({"ocean_scenario": inputs.scenario} if inputs.scenario else {}),
    }


def _run_warnings(
    inputs: LifecycleInputs, best: LifecycleOptimum, fit: Fit, outputs: Mapping[str, pd.DataFrame]
) -> Iterator[str]:
    """Say where the fit or its forecasts should not be taken at face value."""
    study, residuals = inputs.study, best.residuals
    statuses = {name: parameter.status for name, parameter in fit.parameters.items()}
    if statuses[NATURAL] == AT_LOWER and statuses.get("T_crit", statuses.get("K")) == UNDETERMINED:
        names = " and ".join(name for name in ("T_crit", "K") if statuses.get(name) == UNDETERMINED)
        yield (
            f"Natural production is at its lower bound: hatchery releases alone fit best. That leaves {names} "
            "undetermined."
        )
    if undetermined := [term for term in best.terms if statuses[TERMS[term]] == UNDETERMINED]:
        yield f"What is shown for {' and '.join(undetermined)} rests on an undetermined value. Do not rely on it."
    if residuals.std() > 1e-6 and study.bootstrap.block_years == 1:
        autocorrelation = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
        if autocorrelation > 2 / np.sqrt(residuals.size):
            yield (
                f"Each year's error is like the last one's (r = {autocorrelation:.2f}), so the intervals are too "
                "narrow and AIC favours too many terms. bootstrap.block_years = 3 allows for that in the predictions."
            )
    if study.forecast.skill and "skill" not in outputs:
        yield "The forecasts' skill is not measured: there are too few years. See forecast.least_years."
    if "skill" in outputs and outputs["skill"]["skill"].iloc[0] <= 0:
        yield 'In past years the forecasts did no better than "the same as last year".'
    if "models" in outputs:
        if failed := int((~outputs["models"]["converged"]).sum()):
            yield f"{failed} candidates did not converge: see `converged` in models.csv."
        yield "Intervals and skill are those of the best candidate, which was chosen on all the years. They flatter it."
