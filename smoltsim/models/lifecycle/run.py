"""A fit of the life cycle, from the study to its results."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fitting.core.status import ConvergenceError
from fitting.core.verdict import AT_LOWER, UNDETERMINED
from fitting.lifecycle.estimates import estimate
from fitting.lifecycle.fitter import LifecycleFitter, Solved, candidates, ranking
from fitting.lifecycle.forecast import Forecaster, past_forecasts, skill
from fitting.lifecycle.model import NATURAL, TERMS
from smoltsim.models.input_tables import open_study
from smoltsim.models.lifecycle import tables
from smoltsim.models.lifecycle.inputs import LifecycleInputs
from smoltsim.models.lifecycle.result import FILES, LifecycleResult
from smoltsim.models.lifecycle.settings import LifecycleStudy
from smoltsim.results.fit import Fit
from smoltsim.runtime.devices import fitting_device
from smoltsim.runtime.workers import Pool
from smoltsim.settings.write import new_study

__all__ = ["FILES", "prepare", "run", "template"]


def template(changes: Mapping[str, Any]) -> str:
    heading = (
        "The life cycle, after Friedman et al. (2019). Run it with: smoltsim fit lifecycle study.toml\n\n"
        "As it stands it runs on a simulated stock. For your own, fill in annual.file, annual.columns and "
        "river_temperature.file."
    )
    return new_study(LifecycleStudy, heading, {}, changes)


def prepare(study: Any, changes: Mapping[str, Any], is_search: bool) -> LifecycleInputs:
    return open_study(
        LifecycleInputs, LifecycleStudy, study, {**changes, **({"search.run": True} if is_search else {})}
    )


def run(inputs: LifecycleInputs, device: str, pool: Pool, kept_in: Path | None) -> LifecycleResult:
    """The whole search takes seconds, so there is nothing to resume."""
    study, history, found = inputs.study, inputs.history, dict[str, pd.DataFrame]()
    fitter = LifecycleFitter(inputs.parameters, inputs.own_starts, fitting_device(device, small_matrices=True))
    mapper = pool.mapper("Forecasting past years")
    models = candidates(inputs.searched) if study.search.run else [inputs.terms]
    pool.say(f"Compiling and fitting{f' {len(models)} candidates' * study.search.run}")
    solved = fitter.solve(history, models)
    place = ranking(solved)["place"].iloc[0]
    fit, best = estimate(Fit, fitter, solved[place], study.intervals == "profile")
    if study.search.run:
        solved[place] = best
        found["models"] = ranking(solved).drop(columns="place")
        found["weights"] = tables.weights(found["models"], inputs.searched)

    rng, wanted = np.random.default_rng([study.seed, 1]), study.bootstrap
    replicates = fitter.bootstrap(best, fitter.resampled(best, wanted.replicates, wanted.block_years, rng))
    if (failed := wanted.replicates - len(replicates[NATURAL])) > wanted.replicates / 5:
        raise ConvergenceError(f"{failed} of {wanted.replicates} bootstrap fits did not converge. Fit fewer terms.")
    found["predictions"], found["survival"] = tables.predictions(best, replicates), tables.survival(best, fit)
    found["importance"] = tables.importance(fitter, best)
    found["scenarios"], found["scenario_totals"] = tables.scenarios(best, replicates, study.scenarios)
    if coming := [history.fitted_years[-1] + ahead + 1 for ahead in range(study.forecast.years_ahead)]:
        rate = study.forecast.harvest_rate
        forecasts = Forecaster(best, replicates).forecast(coming, rng, None if rate is None else 1 - rate)
        found["forecasts"] = forecasts.assign(observed=history.table.loc[coming, "escapement"].to_numpy())
    if study.forecast.skill:
        past = past_forecasts(fitter, best, study.forecast.least_years, wanted.block_years, study.seed, mapper)
        found |= {"past_forecasts": past, "skill": skill(past)} if len(past) else {}

    found = {name: table for name, table in found.items() if len(table)}
    notes = [*inputs.notes, *_caveats(inputs, best, fit, found)]
    notes += [f"{failed} of {wanted.replicates} bootstrap fits did not converge, and are left out."] * bool(failed)
    return LifecycleResult(inputs, fitter, best, replace(fit, details=_details(inputs, best)), found, notes)


def _details(inputs: LifecycleInputs, best: Solved) -> dict[str, Any]:
    summary, standard = best.summary(), best.history.standard
    return {
        "terms": list(best.terms),
        "years": list(best.history.fitted_years),
        **{name: summary[name] for name in ("sse", "r_squared", "squared_correlation")},
        "standardised": standard[standard.index.isin(best.terms)].to_dict("index"),
        **({"ocean_scenario": inputs.scenario} if inputs.scenario else {}),
    }


def _caveats(inputs: LifecycleInputs, best: Solved, fit: Fit, found: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    study, residuals = inputs.study, best.residuals
    states = {name: each.status for name, each in fit.parameters.items()}
    if states[NATURAL] == AT_LOWER and states.get("T_crit", states.get("K")) == UNDETERMINED:
        names = " and ".join(name for name in ("T_crit", "K") if states.get(name) == UNDETERMINED)
        yield (
            f"Natural production is at its lower bound: hatchery releases alone fit best. That leaves {names} "
            "undetermined."
        )
    if open_terms := [term for term in best.terms if states[TERMS[term]] == UNDETERMINED]:
        yield f"What is shown for {' and '.join(open_terms)} rests on an undetermined value. Do not rely on it."
    if residuals.std() > 1e-6 and study.bootstrap.block_years == 1:
        lasting = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
        if lasting > 2 / np.sqrt(residuals.size):
            yield (
                f"Each year's error is like the last one's (r = {lasting:.2f}), so the intervals are too narrow and "
                "AIC "
                "favours too many terms. bootstrap.block_years = 3 allows for that in the predictions."
            )
    if study.forecast.skill and "skill" not in found:
        yield "The forecasts' skill is not measured: there are too few years. See forecast.least_years."
    if "skill" in found and found["skill"]["skill"].iloc[0] <= 0:
        yield 'In past years the forecasts did no better than "the same as last year".'
    if "models" in found:
        if failed := int((~found["models"]["converged"]).sum()):
            yield f"{failed} candidates did not converge: see `converged` in models.csv."
        yield "Intervals and skill are those of the best candidate, which was chosen on all the years. They flatter it."
