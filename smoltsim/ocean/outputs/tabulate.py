"""A hindcast's Dataset, cut down to what its CSV files and summary.json hold."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import NotRequired, TypedDict

import pandas as pd
import xarray as xr

from smoltsim.ocean.inputs.plan import Plan
from smoltsim.ocean.outputs import variables, what_if_tables
from smoltsim.ocean.outputs.skill import comparable_survival, measure_skill
from smoltsim.ocean.run.alphas import Alphas
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.settings.write import to_plain

ByScenario = dict[str, dict[str, float]]
"""Named numbers for each scenario, whose number is text because it is a key in JSON."""


class HindcastSummary(TypedDict):
    """What summary.json holds of a hindcast, besides its provenance and notes."""

    years: list[int]
    cohort: dict[str, str]
    entry_length_mm: float
    escape_length_mm: float
    alpha: dict[str, dict[str, float | None]]
    alpha_solved: list[str]
    mean: ByScenario
    skill: ByScenario
    period: list[int]
    skill_in_period: ByScenario
    survival_scale: NotRequired[float]
    predator_share: NotRequired[ByScenario]
    died: NotRequired[ByScenario]


def tables(results: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Make the tables that this hindcast has results for, by the names of their CSV files."""
    by_name = {"annual": _annual(results)}
    if "eaten" in results:
        by_name["by_predator"] = _rows(results[["eaten", "predator_share"]], "predator")
    if "died" in results:
        by_name["by_cause"] = _rows(results[["died"]], "cause")
    if "group" in results:
        names = {f"group_{name}": name for name in variables.GROUP_OUTPUTS}
        by_name["by_group"] = _rows(results[list(names)].rename(names), "group")
    if "what_if" in results:
        by_name["what_if"] = what_if_tables.differences(results)
    if "release_day" in results:
        by_name["by_release"] = what_if_tables.by_release(results)
    return by_name


def summary(plan: Plan, study: OceanStudy, alphas: Alphas, results: xr.Dataset) -> HindcastSummary:
    """Summarise a hindcast. `study` is the plan's, filled in. By default the period is the later half of the years."""
    years, means = study.years, _annual(results).drop(columns="year").groupby("scenario").mean()
    period = study.observed.period or years[(len(years) + 1) // 2 :]
    days = sorted(
        (day.year - year, f"{day:%m-%d}") for year, season in plan.seasons.items() for day in season.cohort_dates
    )
    content: HindcastSummary = {
        "years": list(years),
        "cohort": {"first_day": days[0][1], "last_day": days[-1][1]},
        "entry_length_mm": plan.entry_length_mm,
        "escape_length_mm": plan.escape_length_mm,
        "alpha": {name: to_plain(predator.alpha) for name, predator in study.predators.items()},
        "alpha_solved": list(alphas.solved),
        "mean": _by_scenario(means),
        "skill": _skill(results, years),
        "period": list(period),
        "skill_in_period": _skill(results, period),
    }
    if study.observed.survival_scale:
        content["survival_scale"] = study.observed.survival_scale
    if "eaten" in results:
        eaten = results["eaten"].sum("year")
        content["predator_share"] = _by_scenario((eaten / eaten.sum("predator")).to_pandas())
    if "died" in results:
        content["died"] = _by_scenario(results["died"].mean("year").to_pandas())
    return content


def _annual(results: xr.Dataset) -> pd.DataFrame:
    return _rows(results[[name for name in (*variables.ANNUAL, variables.ON_OBSERVED_SCALE) if name in results]])


def _rows(values: xr.Dataset, *further_dims: str) -> pd.DataFrame:
    return values.reset_coords(drop=True).to_dataframe(["year", "scenario", *further_dims]).reset_index()


def _by_scenario(table: pd.DataFrame) -> ByScenario:
    return {str(scenario): row.to_dict() for scenario, row in table.iterrows()}


def _skill(results: xr.Dataset, years: Sequence[int]) -> ByScenario:
    if "observed_survival" not in results:
        return {}
    skills = measure_skill(comparable_survival(results), results["observed_survival"], years)
    return {str(scenario): asdict(skill) for scenario, skill in skills.items()}
