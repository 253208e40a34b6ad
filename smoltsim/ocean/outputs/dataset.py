"""The years' results and the alphas, joined into one labelled Dataset."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from forcing.grid import Floats
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.ocean.outputs import variables
from smoltsim.ocean.outputs.units import unit_attributes
from smoltsim.ocean.run.alphas import Alphas
from smoltsim.ocean.run.engine import Passes, YearResult
from smoltsim.ocean.run.losses import YearLosses, year_losses
from smoltsim.ocean.settings.mortality import BACKGROUND_CAUSE


def assemble(plan: Plan, results: Mapping[int, Passes], alphas: Alphas) -> xr.Dataset:
    """Join the years into the Dataset of hindcast.nc. They are read one at a time, and only what is small is kept."""
    ocean, years = plan.ocean, list(results)
    # A run over a leap day is a day longer.
    ages = min(season.days - int(season.cohort_days[-1]) for season in plan.seasons.values())
    has_own_paths = len(plan.passes) > 1
    rows, hazard_sums, visits, prey_sum = [], *np.zeros((3, 1))
    for year, passes in results.items():
        by_scenario = year_losses(plan, alphas, year, passes)
        hazard_sums = hazard_sums + [losses.hazard(losses.cohort.exposure_rates_summed) for losses in by_scenario]
        visits = visits + [losses.cohort.visits for losses in by_scenario]
        fullest = passes[plan.scenarios[-1]]
        prey_sum = prey_sum + fullest.early_prey
        by_pass = [_path_outputs(passes[scenario], ages) for scenario in plan.passes]
        rows.append(
            {
                **_stacked([_loss_outputs(plan, losses, ages) for losses in by_scenario]),
                **(_stacked(by_pass) if has_own_paths else by_pass[0]),
                "days_to_escape_if_held": fullest.days_to_escape_if_held,
                "track_site": _track_sites(plan, year, fullest),
            }
        )
    table = _stacked(rows)

    def by_year(values: dict[int, float] | None) -> list[float]:
        return [(values or {}).get(year, np.nan) for year in years]

    unknown, scale = np.full(ocean.sea.shape, np.nan), plan.study.observed.survival_scale
    values: dict[str, ArrayLike | None] = {
        **table,
        "predation_map_per_day": hazard_sums / np.where(visits > 0, visits, np.nan),
        "fish_days": (visits if has_own_paths else visits[-1]).astype("f4"),
        **plan_labels(plan),
        "age": np.arange(1, ages + 1, dtype="i4"),
        "predator": list(plan.predators),
        "group": plan.groups or None,
        "cause": _cause_names(plan) if plan.counts_deaths else None,
        "state": plan.state_names or None,
        variables.ON_OBSERVED_SCALE: None if scale is None else scale * table["survival"],
        "observed_survival": by_year(plan.observed_survival) if plan.observed_survival else None,
        "days_to_escape_if_held": _finite_at_sea(plan, np.median(table["days_to_escape_if_held"], axis=0)),
        "prey": _finite_at_sea(plan, prey_sum / len(years)).astype("f4"),
        "alpha_size_only": alphas.per_day["size_only"],
        "alpha_with_map": alphas.per_day.get("with_map"),
        "predator_map": [unknown if p.map is None else _finite_at_sea(plan, p.map) for p in plan.predators.values()],
        "predator_abundance": [by_year(predator.abundance) for predator in plan.predators.values()],
        "predator_diet": [by_year(predator.diet) for predator in plan.predators.values()],
        "salmon_share": [np.multiply(by_year(p.diet), p.maxima.get("diet", 1)) for p in plan.predators.values()],
    }
    declared = variables.BY_SCENARIO if has_own_paths else variables.HINDCAST
    dataset = variables.label(declared, values, tuple(variables.HINDCAST_COORDINATES))
    if ocean.prey_units:
        dataset["prey"].attrs |= unit_attributes(ocean.prey_units)
    return dataset


def plan_labels(plan: Plan) -> dict[str, ArrayLike | None]:
    """Give what every file of maps holds: the scenarios, the years, the grid and the sites of release."""
    return {
        **scenario_labels(plan),
        "year": np.array(plan.study.years, dtype="i4"),
        "lon": plan.ocean.grid.lon,
        "lat": plan.ocean.grid.lat,
        "sea": plan.ocean.sea.astype("i1"),
        "depth_m": plan.ocean.depth_m,
        "release_lon": plan.site_degrees[0],
        "release_lat": plan.site_degrees[1],
    }


def scenario_labels(plan: Plan) -> dict[str, ArrayLike]:
    return {
        "scenario": np.array([scenario.number for scenario in plan.scenarios], dtype="i4"),
        "scenario_name": [scenario.label for scenario in plan.scenarios],
    }


def _path_outputs(result: YearResult, ages: int) -> dict[str, ArrayLike]:
    """Give one year's outputs that depend on the paths alone, up to the age that every year reaches."""
    annual = [name for name, output in variables.ANNUAL.items() if "scenario" not in output.dims]
    optional = {name: getattr(result.cohort, name) for name in annual} | {"state_at_end": result.cohort.states_end}
    return {
        **{name: values for name, values in optional.items() if values is not None},
        "length_at_age_mm": result.cohort.length_at_age_mm[:ages],
        "track_lon": result.track_lon[:, :ages].astype("f4"),
        "track_lat": result.track_lat[:, :ages].astype("f4"),
    }


def _loss_outputs(plan: Plan, losses: YearLosses, ages: int) -> dict[str, ArrayLike]:
    """Give one year's outputs that depend on the scenario: for the cohort, each group and each predator."""
    cohort, season = losses.cohort, losses.season
    groups = [
        losses.annual_outputs(season.batches["group"].to_numpy()[season.in_cohort] == name) for name in plan.groups
    ]
    whole = losses.annual_outputs()
    outputs: dict[str, ArrayLike] = {name: whole[name] for name in whole if name not in variables.PATH_OUTPUTS}
    outputs |= {f"group_{name}": [group[name] for group in groups] for name in whole if groups}
    if plan.counts_deaths:
        outputs["died"] = losses.died(list(plan.further_causes))
    if len(plan.predators) > 1:
        outputs |= {"eaten": losses.eaten, "predator_share": losses.eaten / (losses.eaten.sum() or np.nan)}
    return outputs | {"predation_at_age_per_day": losses.hazard(cohort.exposure_rates_at_age)[:ages]}


def _cause_names(plan: Plan) -> list[str]:
    """Name the causes of death in the order of `YearLosses.died`. A predator with another's name goes by its key."""
    others = [*plan.further_causes.values(), BACKGROUND_CAUSE]
    return [*(predator.key if name in others else name for name, predator in plan.predators.items()), *others]


def _stacked(rows: list[dict[str, ArrayLike]]) -> dict[str, Floats]:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _finite_at_sea(plan: Plan, values: Floats) -> Floats:
    return np.where(plan.ocean.sea & np.isfinite(values), values, np.nan)


def _track_sites(plan: Plan, year: int, result: YearResult) -> NDArray[np.int32]:
    """Give the site at which each of the sample tracks begins, as a place among the study's sites."""
    by_batch = plan.sites_in(year)
    return np.array([plan.sites.index(by_batch[batch]) for batch in result.track_batch], dtype="i4")
