"""The years' results and the alphas, joined into one labelled Dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from smoltsim.ocean.inputs.plan import Plan
from smoltsim.ocean.outputs import variables
from smoltsim.ocean.outputs.units import unit_attributes
from smoltsim.ocean.run.alphas import Alphas
from smoltsim.ocean.run.engine import Passes, YearResult
from smoltsim.ocean.run.losses import YearLosses, year_losses


def assemble(plan: Plan, results: Mapping[int, Passes], alphas: Alphas) -> xr.Dataset:
    """The years are read one at a time, and only what is small is kept of each."""
    ocean, years = plan.ocean, list(results)
    # A run over a leap day is a day longer.
    ages = min(season.days - int(season.cohort_days[-1]) for season in plan.seasons.values())
    rows, rates, visits, prey = [], *np.zeros((3, 1))
    for year, passes in results.items():
        losses = year_losses(plan, alphas, year, passes)
        rates = rates + np.array([each.hazard(each.cohort.exposure_rates_summed) for each in losses])
        visits = visits + np.array([each.cohort.visits for each in losses])
        fullest = passes[plan.scenarios[-1]]
        prey = prey + fullest.early_prey
        of_paths = _stacked([_path_outputs(passes[each], ages) for each in plan.passes])
        rows.append(
            _stacked([_loss_outputs(plan, each, ages) for each in losses])
            | {name: values if len(plan.passes) > 1 else values[0] for name, values in of_paths.items()}
            | {"held": fullest.days_to_escape_if_held, "track_site": _sites_of(plan, year, fullest)}
        )
    table, are_apart = _stacked(rows), len(plan.passes) > 1

    def by_year(values: dict[int, float] | None) -> list[float]:
        return [(values or {}).get(year, np.nan) for year in years]

    unknown, scale = np.full(ocean.sea.shape, np.nan), plan.study.observed.survival_scale
    values = {
        **table,
        "predation_map_per_day": rates / np.where(visits > 0, visits, np.nan),
        "fish_days": (visits if are_apart else visits[-1]).astype("f4"),
        **scenario_labels(plan),
        "year": np.array(years, dtype="i4"),
        "age": np.arange(1, ages + 1, dtype="i4"),
        "predator": list(plan.predators),
        "group": plan.groups or None,
        "lon": ocean.grid.lon,
        "lat": ocean.grid.lat,
        variables.ON_OBSERVED_SCALE: None if scale is None else scale * table["survival"],
        "observed_survival": by_year(plan.observed_survival) if plan.observed_survival else None,
        "days_to_escape_if_held": _finite_at_sea(plan, np.median(table["held"], axis=0)),
        "prey": _finite_at_sea(plan, prey / len(years)).astype("f4"),
        "sea": ocean.sea.astype("i1"),
        "depth_m": ocean.depth_m,
        "alpha_size_only": alphas.per_day["size_only"],
        "alpha_with_map": alphas.per_day.get("with_map"),
        "predator_map": [unknown if p.map is None else _finite_at_sea(plan, p.map) for p in plan.predators.values()],
        "predator_abundance": [by_year(predator.abundance) for predator in plan.predators.values()],
        "predator_diet": [by_year(predator.diet) for predator in plan.predators.values()],
        "salmon_share": [np.multiply(by_year(p.diet), p.maxima.get("diet", 1)) for p in plan.predators.values()],
        "release_lon": plan.site_degrees[0],
        "release_lat": plan.site_degrees[1],
    }
    declared = variables.BY_SCENARIO if are_apart else variables.HINDCAST
    dataset = variables.label(declared, values, tuple(variables.HINDCAST_COORDINATES))
    if ocean.prey_units:
        dataset["prey"].attrs |= unit_attributes(ocean.prey_units)
    return dataset


def scenario_labels(plan: Plan) -> dict[str, Any]:
    return {
        "scenario": np.array([scenario.number for scenario in plan.scenarios], dtype="i4"),
        "scenario_name": [scenario.label for scenario in plan.scenarios],
    }


def _path_outputs(result: YearResult, ages: int) -> dict[str, Any]:
    annual = [name for name, output in variables.ANNUAL.items() if "scenario" not in output.dims]
    return {
        **{name: getattr(result.cohort, name) for name in annual},
        "length_at_age_mm": result.cohort.length_at_age_mm[:ages],
        "track_lon": result.track_lon[:, :ages].astype("f4"),
        "track_lat": result.track_lat[:, :ages].astype("f4"),
    }


def _loss_outputs(plan: Plan, losses: YearLosses, ages: int) -> dict[str, Any]:
    cohort, season = losses.cohort, losses.season
    groups = [
        losses.annual_outputs(season.batches["group"].to_numpy()[season.in_cohort] == name) for name in plan.groups
    ]
    whole = losses.annual_outputs()
    found: dict[str, Any] = {name: whole[name] for name in whole if name not in variables.OF_PATHS}
    found |= {f"group_{name}": [group[name] for group in groups] for name in whole if groups}
    if cohort.taken is not None:
        found |= {"eaten": losses.eaten, "predator_share": losses.eaten / (losses.eaten.sum() or np.nan)}
    return found | {"predation_at_age_per_day": losses.hazard(cohort.exposure_rates_at_age)[:ages]}


def _stacked(rows: list[dict[str, Any]]) -> dict[str, Any]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _finite_at_sea(plan: Plan, values: Any) -> Any:
    return np.where(plan.ocean.sea & np.isfinite(values), values, np.nan)


def _sites_of(plan: Plan, year: int, result: YearResult) -> Any:
    by_batch = plan.sites_in(year)
    return np.array([plan.sites.index(by_batch[batch]) for batch in result.track_batch], dtype="i4")
