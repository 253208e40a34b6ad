"""A study, checked against its files and turned into the engine's arrays. Nothing is compiled until this is done."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import jax
import numpy as np

from forcing import synthetic
from forcing.errors import InputError
from forcing.grid import distance_km
from forcing.ocean import Ocean
from ibm.draws import fish_keys
from ibm.fish import Position
from ibm.growth import DebKiss
from ibm.habitat import Fields, Habitat
from ibm.model import Model
from ibm.movement import AreaSearch
from ibm.predation import GapeLimited
from ibm.release import Release
from ibm.scenarios import SCENARIOS, Pressure, Scenario
from ibm.summaries import degrees_of
from smoltsim.ocean.inputs import Inputs, PredatorInputs
from smoltsim.ocean.season import Season
from smoltsim.ocean.study import Study
from smoltsim.provenance import SYNTHETIC

# K over the prey met, for a feeding level of 0.7.
HALF_SATURATION_PER_PREY = 0.43


@dataclass(frozen=True, eq=False)
class Plan:
    study: Study
    inputs: Inputs
    seasons: dict[int, Season]
    ocean: Ocean
    prey_scale: dict[int, float]
    predators: dict[str, PredatorInputs]
    observed_survival: dict[int, float]
    scenarios: tuple[Scenario, ...]
    site: Position
    half_saturation: float
    habitat: Habitat
    model: Model

    @property
    def sources(self) -> list[dict[str, Any]]:
        return self.inputs.sources

    @property
    def is_synthetic(self) -> bool:
        return any(source["source"] == SYNTHETIC for source in self.inputs.sources)

    @property
    def escape_length_mm(self) -> float:
        widest_mm = max(predator.gape_mean_mm + predator.gape_sd_mm for predator in self.study.predators.values())
        return self.study.analysis.escape_length_mm or widest_mm

    @property
    def tracks_per_day(self) -> int:
        return min(self.study.analysis.tracks_per_day or self.study.release.per_day, self.study.release.per_day)

    @property
    def site_degrees(self) -> tuple[float, float]:
        lon, lat = degrees_of(self.site, self.ocean.grid)
        return float(lon), float(lat)

    def fields(self, year: int, first: int = 0, days: int | None = None) -> Fields:
        """From so many days after the run's first; by default, the whole run."""
        season = self.seasons[year]
        read: Any = self.ocean.read(season.first_day + timedelta(days=first), days or season.days - first)
        temperature_c, prey = read
        if (constant := self.study.ocean.prey.constant) is not None:
            prey.fill(constant)
        prey *= np.float32(self.prey_scale[year])
        if offset_c := self.study.ocean.temperature.offset_c:
            temperature_c += np.float32(offset_c)
        return Fields(temperature_c, prey)

    def release(self, year: int) -> Release:
        season, wanted = self.seasons[year], self.study.release
        day_of_year = np.array([day.timetuple().tm_yday for day in season.entry_dates], dtype=np.int32)
        key = fish_keys(self.study.seed, year, day_of_year[:, None], np.arange(wanted.per_day, dtype=np.int32))
        entry_day = np.arange(day_of_year.size, dtype=np.int32)
        parts: Any = key, entry_day, season.in_cohort, self.site, wanted.length_mm, _entry_structure_cm(self.study)
        return _in_float32(Release(*parts))

    def pressures(self, year: int) -> list[Pressure]:
        return [
            Pressure(*(series[year] if series else 1.0 for series in (predator.abundance, predator.diet)))
            for predator in self.predators.values()
        ]


def make_plan(study: Study) -> Plan:
    inputs = Inputs()
    seasons = {year: Season.of(study, year) for year in study.years}
    _entry_structure_cm(study)
    ocean = inputs.ocean(study, [(season.first_day, season.days) for season in seasons.values()])
    site = _release_site(study, ocean, inputs)
    by_year = inputs.series("ocean.prey.scale", study.ocean.prey.scale, study.years) or {}
    prey_scale = {year: study.ocean.prey.factor * by_year.get(year, 1.0) for year in study.years}
    predators = {name: inputs.predator(name, study, ocean) for name in study.predators}
    observed = inputs.observations("observed.survival", study.observed.survival, study.years)
    scenarios = _scenarios(predators, inputs)
    _check_alphas(study, scenarios)

    depth_m = np.zeros(ocean.sea.shape) if ocean.depth_m is None else ocean.depth_m
    habitat = Habitat.build(ocean.grid, ocean.sea, ocean.sea & (depth_m <= study.analysis.shelf_depth_m))
    half_saturation = _half_saturation(study, ocean, seasons[study.years[0]])
    model = _model(study, half_saturation, predators)
    return Plan(
        study, inputs, seasons, ocean, prey_scale, predators, observed, scenarios, site, half_saturation, habitat, model
    )


def _model(study: Study, half_saturation: float, predators: dict[str, PredatorInputs]) -> Model:
    def hunter(name: str) -> GapeLimited:
        density: Any = 1.0 if predators[name].map is None else predators[name].map
        return GapeLimited(study.predators[name].gape_mean_mm, study.predators[name].gape_sd_mm, density)

    growth = DebKiss(**study.growth.model_dump() | {"half_saturation": half_saturation})
    search = AreaSearch.build(**study.movement.model_dump())
    return _in_float32(Model(growth, (search,), tuple(map(hunter, predators))))


def _in_float32(tree: Any) -> Any:
    """So that the fish run alike, and compile once, whether or not the caller has enabled float64."""
    return jax.tree.map(lambda leaf: np.asarray(leaf, "f4") if np.asarray(leaf).dtype.kind == "f" else leaf, tree)


def _entry_structure_cm(study: Study) -> float:
    release = study.release
    full_cm = study.growth.shape * release.length_mm / 10
    if release.weight_g is None:
        return full_cm
    if release.weight_g > 1.01 * full_cm**3:
        raise InputError(
            f"release.weight_g = {release.weight_g:g} is more than the {full_cm**3:.3g} g of a {release.length_mm:g} "
            f"mm fish in full condition. For plumper fish set growth.shape = "
            f"{10 * release.weight_g ** (1 / 3) / release.length_mm:.4f}."
        )
    return min(release.weight_g ** (1 / 3), full_cm)


def _release_site(study: Study, ocean: Ocean, inputs: Inputs) -> Position:
    lon, lat, grid = study.release.lon, study.release.lat, ocean.grid
    where = f"off the grid ({grid.extent if study.ocean.region.lon else ocean.extent})"
    if found := grid.cell_at(lon, lat):
        cell, offsets = found
        if ocean.sea[cell]:
            return _position(np.ravel_multi_index(cell, grid.shape), *offsets)
        where = "on land, or where the ocean has no data"
    away_km = np.where(ocean.sea, distance_km(grid.lon, grid.lat, lon, lat), np.inf)
    problem = (
        f"The release at lon = {lon:g}, lat = {lat:g} is {where}. The nearest sea cell is {away_km.min():.1f} km away, "
        f"at {grid.describe_cell(int(away_km.argmin()))}."
    )
    if not study.release.move_to_sea:
        raise InputError(f"{problem} Change release.lon and release.lat, or set release.move_to_sea = true.")
    inputs.notes.append(f"{problem} The fish enter there.")
    return _position(away_km.argmin(), 0.0, 0.0)


def _position(cell: Any, row_offset: Any, column_offset: Any) -> Position:
    return Position(np.int32(cell), row_offset, column_offset)  # type: ignore[arg-type]


def _half_saturation(study: Study, ocean: Ocean, season: Season) -> float:
    if study.growth.half_saturation is not None:
        return study.growth.half_saturation
    if study.ocean.is_built_in:
        return synthetic.HALF_SATURATION
    away_km = distance_km(ocean.grid.lon, ocean.grid.lat, study.release.lon, study.release.lat)
    near = ocean.sea & (away_km <= away_km[ocean.sea].min() + 50)
    days = (season.first_day + timedelta(days=day) for day in range(0, season.days, 14))
    met = study.ocean.prey.constant or float(np.mean([ocean.read(day, 1)[1][0, near].max() for day in days]))
    raise InputError(
        f"growth.half_saturation is needed, in the prey's own units, because prey products differ several-fold. In "
        f"{season.first_day.year} the richest prey within 50 km of the release averages {met:.3g}"
        f"{ocean.prey_units and ' '}{ocean.prey_units}. For the paper's growth, start from "
        f"growth.half_saturation = {HALF_SATURATION_PER_PREY * met:.3g}."
    )


def _scenarios(predators: dict[str, PredatorInputs], inputs: Inputs) -> tuple[Scenario, ...]:
    """Those for which some predator has every input. The others' missing inputs count as 1."""
    given = [
        {name for name in SCENARIOS[-1].inputs if getattr(predator, name) is not None}
        for predator in predators.values()
    ]
    scenarios = tuple(scenario for scenario in SCENARIOS if any(set(scenario.inputs) <= names for names in given))
    for predator, names in zip(predators, given, strict=True):
        if unused := names - set(scenarios[-1].inputs):
            lacking = SCENARIOS[len(scenarios)].inputs[-1]
            inputs.notes.append(
                f"No scenario uses the {' or '.join(sorted(unused))} of {predator}: each builds on the one before, "
                f"and scenario {len(scenarios) + 1} needs its {lacking}."
            )
    return scenarios


def _check_alphas(study: Study, scenarios: tuple[Scenario, ...]) -> None:
    if len(study.predators) == 1:
        return
    for name, predator in study.predators.items():
        for scenario in scenarios:
            if getattr(predator.alpha, scenario.kind) is None:
                raise InputError(
                    f"predators.{name}.alpha is needed for {scenario.kind}: one target cannot settle several alphas. "
                    "Give each predator one. With mortality.solve_multiplier = true they are scaled together."
                )
