"""The years' results and the alphas, joined into one labelled Dataset."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from forcing.grid import Floats
from ibm.scenarios import Scenario, hazard, predation_mortality
from ibm.summaries import Cohort
from smoltsim.ocean import outputs
from smoltsim.ocean.alphas import Alphas
from smoltsim.ocean.engine import YearResult
from smoltsim.ocean.plan import Plan


def assemble(plan: Plan, results: dict[int, YearResult], alphas: Alphas) -> xr.Dataset:
    ocean, years = plan.ocean, list(results)
    cohorts = {year: result.cohort for year, result in results.items()}
    # A run over a leap day is a day longer, and may have another day of entry.
    ages = min(cohort.length_at_age_mm.size for cohort in cohorts.values())
    tracks = min(len(result.track_lon) for result in results.values())
    visits = np.sum([cohort.visits for cohort in cohorts.values()], axis=0)
    held = np.median([result.days_to_escape_if_held for result in results.values()], axis=0)

    def tabulate(exposures: str, summary: Callable[[Any, Cohort], Any]) -> Floats:
        """(year, scenario, ...)"""

        def one(year: int, scenario: Scenario) -> Any:
            weights = alphas.weights(plan, scenario, year)
            return summary(hazard(getattr(cohorts[year], exposures), scenario.kind, weights), cohorts[year])

        return np.array([[one(year, scenario) for scenario in plan.scenarios] for year in years])

    def background(cohort: Cohort) -> Floats:
        return plan.study.mortality.background_per_day * cohort.days_at_sea

    def by_year(values: dict[int, float] | None) -> list[float]:
        return [(values or {}).get(year, np.nan) for year in years]

    worth = tabulate("exposures_end", lambda total, cohort: np.exp(-total - background(cohort)).sum())
    same_in_every_scenario = [name for name, output in outputs.ANNUAL.items() if "scenario" not in output.dims]
    unknown = np.full(ocean.sea.shape, np.nan)
    values = {
        **{name: [getattr(cohort, name) for cohort in cohorts.values()] for name in same_in_every_scenario},
        **scenario_labels(plan),
        "year": np.array(years, dtype="i4"),
        "age": np.arange(1, ages + 1, dtype="i4"),
        "predator": list(plan.predators),
        "lon": ocean.grid.lon,
        "lat": ocean.grid.lat,
        "survival": worth / np.array([[cohort.days_at_sea.size] for cohort in cohorts.values()]),
        "survivors": worth * plan.study.release.worth,
        "predation_mortality": tabulate("exposures_end", lambda total, c: predation_mortality(total, background(c))),
        "predation_mortality_90d": tabulate("exposures_day90", lambda total, _: predation_mortality(total, 0 * total)),
        "observed_survival": by_year(plan.observed_survival) if plan.observed_survival else None,
        "length_at_age_mm": [cohort.length_at_age_mm[:ages] for cohort in cohorts.values()],
        "predation_at_age_per_day": tabulate("exposure_rates_at_age", lambda rate, _: rate[:ages]),
        "predation_map_per_day": tabulate("exposure_rates_summed", lambda rate, _: rate).sum(axis=0)
        / np.where(visits > 0, visits, np.nan),
        "fish_days": visits,
        "days_to_escape_if_held": np.where(ocean.sea & np.isfinite(held), held, np.nan),
        "prey": np.where(ocean.sea, np.mean([result.early_prey for result in results.values()], axis=0), np.nan),
        "sea": ocean.sea.astype("i1"),
        "depth_m": ocean.depth_m,
        "alpha_size_only": alphas.per_day["size_only"],
        "alpha_with_map": alphas.per_day.get("with_map"),
        "predator_map": [
            unknown if p.map is None else np.where(ocean.sea, p.map, np.nan) for p in plan.predators.values()
        ],
        "predator_abundance": [by_year(predator.abundance) for predator in plan.predators.values()],
        "predator_diet": [by_year(predator.diet) for predator in plan.predators.values()],
        "release_lon": plan.site_degrees[0],
        "release_lat": plan.site_degrees[1],
        "track_lon": np.array([result.track_lon[:tracks, :ages] for result in results.values()], dtype="f4"),
        "track_lat": np.array([result.track_lat[:tracks, :ages] for result in results.values()], dtype="f4"),
    }
    dataset = outputs.label(outputs.HINDCAST, values, tuple(outputs.HINDCAST_COORDINATES))
    if ocean.prey_units:
        dataset["prey"].attrs["units"] = ocean.prey_units
    return dataset


def scenario_labels(plan: Plan) -> dict[str, Any]:
    return {
        "scenario": np.array([scenario.number for scenario in plan.scenarios], dtype="i4"),
        "scenario_name": [scenario.label for scenario in plan.scenarios],
    }
