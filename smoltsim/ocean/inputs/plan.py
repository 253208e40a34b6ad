"""A study, checked against its files and turned into the engine's arrays. Nothing is compiled until this is done."""

from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from fitting.ocean.model import AnnualValues, Assembly, Changes, OceanModel, PlannedRelease
from forcing import synthetic
from forcing.errors import InputError, span_of_years
from forcing.grid import Floats, Mask, distance_km
from forcing.ocean import Ocean
from ibm.draws import fish_keys
from ibm.fish import Position
from ibm.habitat import Fields, Habitat
from ibm.locality import has_local_survey
from ibm.losses import Mortality
from ibm.model import Model
from ibm.ocean_change import OceanChange
from ibm.release import StatedSize
from ibm.scenarios import SCENARIOS, Scenario
from ibm.summaries import degrees_of
from smoltsim.io.provenance import SYNTHETIC
from smoltsim.ocean.inputs.files import Layer, OceanInputs
from smoltsim.ocean.inputs.parameters import find_parameters
from smoltsim.ocean.inputs.predators import PredatorInputs
from smoltsim.ocean.inputs.processes import build_model, check_own
from smoltsim.ocean.inputs.releases import Releases
from smoltsim.ocean.inputs.season import Season
from smoltsim.ocean.settings.growth import GrowthSettings
from smoltsim.ocean.settings.loading import MURRE_GAPE
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.settings.declare import declarations
from smoltsim.settings.write import dotted

# K over the prey met, for a feeding level of 0.7.
HALF_SATURATION_PER_PREY = 0.43
NEAR_RELEASE_KM = 50.0
_MOST_LIKELY_WARMING_C = 3.0
# Heavier than any fish, and so no limit on its condition.
_FULL_CONDITION_G = 1e30
_POSITION = ["cell", "row_offset", "column_offset"]


@dataclass(frozen=True, eq=False)
class Plan:
    study: OceanStudy
    inputs: OceanInputs
    releases: Releases
    seasons: dict[int, Season]
    ocean: Ocean
    currents: Layer | None
    prey_scale: dict[int, float]
    predators: dict[str, PredatorInputs]
    observed_survival: dict[int, float]
    scenarios: tuple[Scenario, ...]
    half_saturation: float
    habitat: Habitat
    processes: Model
    """The processes with the study's own values, in float64."""
    own_code: str = ""
    """Tells apart processes of a user's own that JAX would take to be the same, and would not compile again."""
    has_local_surveys: bool = True
    """Whether every predator's density in a cell depends on that cell alone. One of a user's own may not."""

    @cached_property
    def model(self) -> OceanModel:
        """The model that every command assembles its years from."""
        study, prey = self.study, self.study.ocean.prey
        parameters = find_parameters(
            study, self.predators.values(), self.scenarios, self.releases.given, self.entry_length_mm
        )
        parameters["growth.half_saturation"] = replace(parameters["growth.half_saturation"], value=self.half_saturation)
        constant = 1.0 if prey.constant is None else prey.constant
        return OceanModel(
            parameters=parameters,
            processes=self.processes,
            usual_ocean_change=OceanChange(study.ocean.temperature.offset_c, constant, prey.factor),
            habitat=self.habitat,
            grid=self.ocean.grid,
            predators=tuple(predator.layout for predator in self.predators.values()),
            scenarios=self.scenarios,
            steps_per_day=study.time.steps_per_day,
            avoids_predators=bool(study.movement.avoidance),
            senses_predators=bool(study.movement.avoidance or study.movement.own),
            has_local_surveys=self.has_local_surveys,
        )

    @property
    def sources(self) -> list[dict[str, Any]]:
        return self.inputs.sources

    @property
    def is_synthetic(self) -> bool:
        return any(source["source"] == SYNTHETIC for source in self.inputs.sources)

    @property
    def passes(self) -> tuple[Scenario, ...]:
        """The scenarios that are run. Where the paths are the same in all, the fullest serves for the others."""
        return self.scenarios if self.study.movement.avoidance else self.scenarios[-1:]

    def pass_of(self, scenario: Scenario) -> Scenario:
        return scenario if scenario in self.passes else self.passes[-1]

    @property
    def entry_length_mm(self) -> float:
        """The cohort's mean, over all the years."""
        entrants = pd.concat(season.batches[season.in_cohort] for season in self.seasons.values())
        return float(np.average(entrants["length_mm"], weights=entrants["number"]))

    @property
    def escape_length_mm(self) -> float:
        gapes = [(each.gape_mean_mm or 0) + (each.gape_sd_mm or 0) for each in self.study.predators.values()]
        return self.study.analysis.escape_length_mm or max(gapes) or sum(MURRE_GAPE.values())

    @property
    def tracks_per_day(self) -> int:
        return min(self.study.analysis.tracks_per_day or self.study.release.per_day, self.study.release.per_day)

    @property
    def groups(self) -> list[str]:
        """Empty unless a table names them."""
        if "group" not in self.releases.given:
            return []
        return sorted({name for each in self.seasons.values() for name in each.batches["group"][each.in_cohort]})

    @cached_property
    def sites(self) -> list[tuple[Any, ...]]:
        """Each one's cell and offsets."""
        return sorted({site for year in self.seasons for site in self.sites_in(year)})

    def sites_in(self, year: int) -> list[tuple[Any, ...]]:
        """For each batch."""
        return list(self.seasons[year].batches[_POSITION].itertuples(index=False, name=None))

    @property
    def site_degrees(self) -> tuple[Floats, Floats]:
        """Longitudes and latitudes, in the grid's own convention."""
        return degrees_of(Position(*np.array(self.sites).T), self.ocean.grid)

    @cached_property
    def most_batches(self) -> int:
        return max(len(season.batches) for season in self.seasons.values())

    def assemble(self, year: int, scenario: Scenario | None = None, seed: int | None = None) -> Assembly:
        """Assemble one year at the study's own values, by default for the fullest scenario and the study's seed.

        It is in float32, so that the fish run alike, and compile once, whether or not the caller has enabled float64.
        """
        return self.model.assemble({}, self.planned_release(year, scenario, seed), self.annual_values(year), "f4")

    def mortality(self, year: int, alphas: Changes | None = None) -> Mortality:
        """Give the strength of each cause of death, with these alphas in the place of the study's."""
        return self.model.mortality(alphas or {}, self.annual_values(year))

    def fields(self, year: int, first: int = 0, days: int | None = None) -> Fields:
        """Give the ocean that the fish meet, from so many days after the run's first, or else for the whole run."""
        return self.ocean_change(year).apply(self.read_ocean(year, first, days))

    def ocean_change(self, year: int) -> OceanChange:
        return self.model.ocean_change({}, self.annual_values(year))

    def read_ocean(self, year: int, first: int = 0, days: int | None = None) -> Fields:
        """Read the ocean as `fields` does, but without the study's warming and its factors on prey."""
        season = self.seasons[year]
        span = season.first_day + timedelta(days=first), days or season.days - first
        temperature_c, prey = self.ocean.read(*span)
        if self.study.ocean.prey.constant is not None:
            prey.fill(1)
        others = self.currents(*span) if self.currents else {}
        for predator in self.predators.values():
            others |= predator.daily(year, *span)
        return Fields(temperature_c, prey, others)

    def planned_release(self, year: int, scenario: Scenario | None = None, seed: int | None = None) -> PlannedRelease:
        """Give the year's batches. Some that never enter fill them out, so that all years share compiled code."""
        season, places = self.seasons[year], np.arange(self.most_batches)
        rows = {name: column.to_numpy().take(places, mode="clip") for name, column in season.batches.items()}
        is_real = places < len(season.batches)
        worth = np.where(rows["in_cohort"] & is_real, rows["number"], 0)
        members = np.arange(self.study.release.per_day, dtype=np.int32)
        seed = self.study.seed if seed is None else seed
        return PlannedRelease(
            key=fish_keys(seed, year, rows["day_of_year"][:, None], members, rows["rank"][:, None]),
            entry_day=np.where(is_real, rows["entry_day"], season.days).astype("i4"),
            share=worth / worth[worth > 0].mean(),
            position=Position(rows["cell"].astype("i4"), rows["row_offset"], rows["column_offset"]),
            size=StatedSize(
                length_mm=rows["stated_length_mm"].astype(float),
                length_sd_mm=rows["length_sd_mm"].astype(float),
                weight_g=np.nan_to_num(rows["weight_g"].astype(float), nan=_FULL_CONDITION_G),
                extra_length_mm=np.full(places.size, self.study.release.extra_length_mm),
            ),
            steered_by=np.full(places.size, self.scenarios.index(scenario or self.scenarios[-1]), dtype="i4"),
        )

    def annual_values(self, year: int) -> AnnualValues:
        predators = self.predators.values()
        pressures = [[each.pressure(year).in_scenario(scenario) for each in predators] for scenario in self.scenarios]
        other_prey = {key: float(values[year]) for each in predators for key, values in each.other_prey.items()}
        return AnnualValues(self.prey_scale.get(year, 1.0), np.array(pressures, dtype=float), other_prey)

    def check_year(self, year: int) -> None:
        if year not in self.seasons:
            raise InputError(f"There are no tracks for {year}. The years run are {span_of_years(self.study.years)}.")

    def check_finite(self, year: int, length_mm: Any, exposures: Any, position: Any = None) -> None:
        if not length_mm < np.inf:
            raise InputError(f"Growth overflowed in {year}. Check the growth settings and the scale of the prey.")
        if not self.study.has_own:
            return
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves((exposures, position))):
            raise InputError(
                f"A process of your own gave a value that is not finite in {year}. Look for a division by zero, or "
                "the root or logarithm of a negative number."
            )
        for predator, exposure in zip(self.predators.values(), exposures, strict=True):
            if any(np.any(leaf < 0) for leaf in jax.tree.leaves(exposure)):
                raise InputError(
                    f"{predator.key}.own gave a density or a vulnerability below 0 in {year}. Clip it at 0."
                )


def make_plan(study: OceanStudy, releases: Releases | None = None) -> Plan:
    """`releases` take the place of the study's own."""
    inputs = OceanInputs()
    releases = releases or Releases.from_study(study, inputs)
    runs = [(season.first_day, season.days) for season in releases.seasons().values()]
    ocean = inputs.ocean(study, releases.region, runs)
    releases = releases.placed(ocean, inputs.notes.append)
    seasons, currents = releases.seasons(), inputs.currents(study, ocean, runs)
    prey_scale = inputs.series("ocean.prey.scale", study.ocean.prey.scale, study.years) or {}
    predators = {name: PredatorInputs.open(name, study, ocean, runs, inputs) for name in study.predators}
    observed = inputs.observations("observed.survival", study.observed.survival, study.years)
    scenarios = _scenarios(predators, inputs)
    _check_alphas(study, scenarios)
    if idle := study.growth.idle:
        inputs.notes.append(f"{idle[0]} does nothing, because growth.model is {study.growth.model}.")
    if study.ocean.temperature.offset_c > _MOST_LIKELY_WARMING_C and study.growth.model == "debkiss":
        inputs.notes.append(
            'In DEBkiss, growth rises with warmth without limit, and no fish dies of heat. growth.model = "wisconsin" '
            "has an optimum."
        )

    depth_m = np.zeros(ocean.sea.shape) if ocean.depth_m is None else ocean.depth_m
    habitat = Habitat.build(ocean.grid, ocean.sea, ocean.sea & (depth_m <= study.analysis.shelf_depth_m))
    half_saturation = _half_saturation(study, ocean, seasons[study.years[0]])
    model = build_model(study, half_saturation, [predator.term for predator in predators.values()], ocean.sea)
    plan = Plan(
        study,
        inputs,
        releases,
        seasons,
        ocean,
        currents,
        prey_scale,
        predators,
        observed,
        scenarios,
        half_saturation,
        habitat,
        model,
    )
    if not study.has_own:
        return plan
    year = plan.assemble(study.years[0]).year
    today = jax.tree.map(lambda days: days[0], plan.fields(study.years[0], days=1))
    own_code = check_own(study, year, today)
    is_local = all(has_local_survey(term.predator, today, habitat) for term in year.model.predators)
    return replace(plan, own_code=own_code, has_local_surveys=is_local)


def near_release(ocean: Ocean, season: Season) -> Mask:
    """The sea cells around the place where the year's first fish enter."""
    away_km = distance_km(ocean.grid.lon, ocean.grid.lat, *season.batches[["lon", "lat"]].iloc[0])
    return ocean.sea & (away_km <= away_km[ocean.sea].min() + NEAR_RELEASE_KM)


def _half_saturation(study: OceanStudy, ocean: Ocean, season: Season) -> float:
    if study.growth.half_saturation is not None:
        return study.growth.half_saturation
    if study.ocean.is_built_in:
        return synthetic.HALF_SATURATION
    if (met := study.ocean.prey.constant) is None:
        near = near_release(ocean, season)
        days = (season.first_day + timedelta(days=day) for day in range(0, season.days, 14))
        met = float(np.mean([ocean.read(day, 1)[1][0, near].max() for day in days]))
    least, most = declarations(GrowthSettings)["half_saturation"].bounds
    if least <= HALF_SATURATION_PER_PREY * met <= most:
        advice = f"For the paper's growth, start from growth.half_saturation = {HALF_SATURATION_PER_PREY * met:.3g}."
    else:
        advice = (
            "No value can be suggested from that. Check ocean.prey and the place of release, or give "
            f"{HALF_SATURATION_PER_PREY} times the prey that fish usually meet."
        )
    raise InputError(
        f"growth.half_saturation is needed, in the prey's own units, because prey products differ several-fold. In "
        f"{season.first_day.year} the richest prey within {NEAR_RELEASE_KM:g} km of the release averages "
        f"{f'{met:.3g} {ocean.prey_units}'.strip()}. {advice}"
    )


def _scenarios(predators: dict[str, PredatorInputs], inputs: OceanInputs) -> tuple[Scenario, ...]:
    """Those for which some predator has every input. The others' missing inputs count as 1."""
    given = [predator.given for predator in predators.values()]
    scenarios = tuple(scenario for scenario in SCENARIOS if any(set(scenario.inputs) <= names for names in given))
    for predator, names in zip(predators, given, strict=True):
        if unused := names - set(scenarios[-1].inputs):
            lacking = SCENARIOS[len(scenarios)].inputs[-1]
            inputs.notes.append(
                f"No scenario uses the {' or '.join(sorted(unused))} of {predator}: each builds on the one before, "
                f"and scenario {len(scenarios) + 1} needs its {lacking}."
            )
    return scenarios


def _check_alphas(study: OceanStudy, scenarios: tuple[Scenario, ...]) -> None:
    if len(study.predators) == 1:
        return
    for name, predator in study.predators.items():
        for scenario in scenarios:
            if getattr(predator.alpha, scenario.kind) is None:
                raise InputError(
                    f"{dotted(('predators', name))}.alpha is needed for {scenario.kind}: one target cannot settle "
                    "several alphas. Give each predator one. With mortality.solve_multiplier = true they are "
                    "scaled together."
                )
