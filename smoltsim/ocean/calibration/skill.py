"""How well a calibration predicts the observations, in the years that it saw and in years that it did not."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fitting.core.descent import Optimum
from fitting.core.device import Mapper
from fitting.core.optimise import refit
from fitting.ocean.likelihood import Evidence, Observations
from forcing.errors import Note, span_of_years
from forcing.grid import Floats
from smoltsim.ocean.calibration.outer_loop import OuterLoop
from smoltsim.ocean.calibration.problem import Problem

FEWEST_YEARS = 4

PREDICTORS = {
    "before": "The study as it stood",
    "fitted": "Fitted to all years",
    "left_out": "Each year left out of the fit",
    "other_years": "The mean of the other years",
}


def predictions(
    outer_loop: OuterLoop, problem: Problem, optimum: Optimum, years: tuple[int, ...], mapper: Mapper | None, note: Note
) -> pd.DataFrame:
    """Make predictions.csv: a row for each observation, with each of the PREDICTORS.

    The years are left out one at a time through `mapper`. With none, no year is left out.
    """
    evidence, likelihood = problem.evidence, outer_loop.likelihood
    scale = outer_loop.baseline.study.calibrate.survival_scale

    def predict(working: Floats) -> Floats:
        return _flat(outer_loop.expected(likelihood.space.values(working), likelihood.data))

    def predict_without(place: int) -> Floats | None:
        fewer = likelihood.with_data(replace(likelihood.data, evidence=evidence.without_year(place)))
        point, has_settled = refit(fewer, optimum)
        return predict(point.working) if has_settled else None

    place = np.concatenate([evidence.survival.year, evidence.lengths_mm.year])
    is_survival = np.arange(place.size) < evidence.survival.year.size
    table = pd.DataFrame(
        {
            "output": np.where(is_survival, "survival", "length_mm"),
            "year": np.array(years)[place],
            "date": [None] * evidence.survival.year.size + [day.isoformat() for day in problem.length_dates],
            "observed": np.concatenate([evidence.survival.value, evidence.lengths_mm.value]),
            "before": _flat(_on_the_observed_scale(outer_loop.before, evidence.survival, scale)),
            "fitted": predict(optimum.point.working),
            "left_out": np.nan,
            "other_years": np.nan,
        }
    )
    places = np.unique(place).tolist()
    if mapper is None or not places:
        return table
    if len(places) < FEWEST_YEARS:
        note(f"Skill in years left out of the fit needs observations in {FEWEST_YEARS} years or more.")
        return table
    failed = []
    for left_out, predicted in zip(places, mapper(predict_without, places), strict=True):
        rows = place == left_out
        # A fit to the other years says nothing of a kind that was observed in this year alone.
        rows &= np.where(is_survival, (is_survival & ~rows).any(), (~is_survival & ~rows).any())
        if predicted is None:
            failed.append(years[left_out])
        else:
            table.loc[rows, "left_out"] = predicted[rows]
    if failed:
        note(f"The fits without {span_of_years(failed)} did not converge, so the skill in years left out lacks them.")
    if (logs := np.log(evidence.survival.value)).size > 1:
        table.loc[is_survival, "other_years"] = np.exp((logs.sum() - logs) / (logs.size - 1))
    table["other_years"] = table["other_years"].where(table["left_out"].notna())
    return table


def measure(table: pd.DataFrame) -> dict[str, dict[str, dict[str, float]]]:
    """Give the correlation and RMSE by output and predictor. Survival's error is that of its log, as was fitted."""
    skill: dict[str, dict[str, dict[str, float]]] = {}
    for output, rows in table.groupby("output", sort=False):
        for predictor in PREDICTORS:
            if len(pairs := rows[[predictor, "observed"]].dropna().to_numpy(dtype=float)):
                varies = len(pairs) > 2 and (np.ptp(pairs, axis=0) > 1e-5 * pairs.max(axis=0)).all()
                # The mean of the others always runs against the one left out, so its correlation says nothing.
                has_correlation = varies and predictor != "other_years"
                fitted_as = np.log(np.maximum(pairs, 1e-300)) if output == "survival" else pairs
                skill.setdefault(output, {})[predictor] = {
                    "correlation": float(np.corrcoef(pairs.T)[0, 1]) if has_correlation else np.nan,
                    "rmse": float(np.sqrt(np.mean(np.diff(fitted_as) ** 2))),
                    "observations": len(pairs),
                }
    return skill


def _flat(expected: Evidence) -> Floats:
    """Give the predicted survivals and then the lengths, in the order of the table's rows."""
    return np.concatenate([np.exp(expected.survival.value), expected.lengths_mm.value])


def _on_the_observed_scale(expected: Evidence, observed: Observations, scale: float | None) -> Evidence:
    """Scale predicted survival by the given or else the best factor, so that lacking one is not counted as error."""
    if not (logs := expected.survival.value).size:
        return expected
    shift = np.log(scale) if scale else np.mean(np.log(observed.value) - logs)
    return replace(expected, survival=replace(expected.survival, value=logs + shift))
