"""The plan, which gives the engine each year's release, ocean and annual values as arrays."""

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property

import jax
import numpy as np
import pandas as pd

from fitting.ocean.model import AnnualValues, Assembly, Changes, OceanModel, PlannedRelease
from forcing.errors import InputError, span_of_years
from forcing.grid import Floats
from forcing.gridded.depths import DailyReader
from forcing.ocean import Ocean
from ibm.arrays import Numbers
from ibm.day_loop import Year
from ibm.draws import fish_keys
from ibm.faults import first_fault
from ibm.fish import Position
from ibm.habitat import Fields, Habitat
from ibm.hazards import HEAT, STARVATION, TRANSIT
from ibm.losses import Mortality
from ibm.model import Model
from ibm.ocean_change import OceanChange
from ibm.release import Batches, StatedSize
from ibm.scenarios import Scenario
from ibm.summaries import degrees_of
from smoltsim.io.provenance import SYNTHETIC
from smoltsim.ocean.inputs import movements
from smoltsim.ocean.inputs.files import Layer, OceanInputs, Sources
from smoltsim.ocean.inputs.parameters import find_parameters
from smoltsim.ocean.inputs.predators import PredatorInputs
from smoltsim.ocean.inputs.releases import Releases
from smoltsim.ocean.inputs.season import Season
from smoltsim.ocean.settings.loading import MURRE_GAPE
from smoltsim.ocean.settings.mortality import TRANSIT_CAUSE
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.settings.write import dotted

# Heavier than any fish, and so no limit on its condition.
_FULL_CONDITION_G = 1e30
# A transit that none survive still needs a logarithm.
_LEAST_TRANSIT_SURVIVAL = 1e-30
_POSITION = ["cell", "row_offset", "column_offset"]

Site = tuple[int, float, float]
"""A place of release is a cell, with a row offset and a column offset."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A plan holds a study with all its inputs open and checked. `make_plan` makes one."""

    study: OceanStudy
    inputs: OceanInputs
    releases: Releases
    seasons: dict[int, Season]
    ocean: Ocean
    currents: Layer | None
    further_fields: dict[str, DailyReader]
    prey_scale: dict[int, float]
    predators: dict[str, PredatorInputs]
    observed_survival: dict[int, float]
    scenarios: tuple[Scenario, ...]
    half_saturation: float | None
    """A study with its own growth may have none."""
    habitat: Habitat
    processes: Model
    """The processes with the study's own values, in float64."""
    own_code: str = ""
    """Tells apart processes of a user's own that JAX would take to be the same, and would not compile again."""
    has_local_surveys: bool = True
    """Whether growth and the risks in a cell depend on that cell alone. With a user's own processes they may not."""

    @cached_property
    def model(self) -> OceanModel:
        """The model that every command assembles its years from."""
        study, prey = self.study, self.study.ocean.prey
        parameters = find_parameters(
            study,
            self.predators.values(),
            self.scenarios,
            self.releases.given,
            self.entry_length_mm,
            self.half_saturation,
        )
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
            paths_sense_risks=bool(study.movement.avoidance or study.movement.own) or study.growth.own is not None,
            has_local_surveys=self.has_local_surveys,
        )

    @property
    def sources(self) -> Sources:
        """The record of every file or built-in input that the study uses."""
        return self.inputs.sources

    @property
    def is_synthetic(self) -> bool:
        return any(source["source"] == SYNTHETIC for source in self.inputs.sources)

    @property
    def own_digest(self) -> str:
        """Text that changes with the code or the values of any process of a user's. It is empty if there is none."""
        return "".join(self.inputs.own_digests)

    @property
    def further_causes(self) -> dict[str, str]:
        """The names of the causes of death besides predators and background, by their keys, in the tally's order."""
        names = {STARVATION: "starvation", HEAT: "heat", TRANSIT: TRANSIT_CAUSE}
        names |= {dotted(("mortality", "own", name)): name for name in self.study.mortality.own}
        keys = [*self.processes.causes, *([TRANSIT] if "transit_survival" in self.releases.given else [])]
        return {key: names[key] for key in sorted(keys)}

    @property
    def counts_deaths(self) -> bool:
        """Whether the deaths are split among their causes, which needs the alphas while the fish are run."""
        return self.study.analysis.by_cause or len(self.predators) > 1 or bool(self.further_causes)

    @cached_property
    def state_names(self) -> list[str]:
        """The names of the states that a fish carries, in order: a user's, and those of the movements."""
        if not (self.processes.states or self.processes.with_states):
            return []
        return sorted(jax.eval_shape(Year.fish_at_entry, self.assemble(self.study.years[0]).year).states)

    @property
    def passes(self) -> tuple[Scenario, ...]:
        """The scenarios that are run. Where the paths are the same in all, the fullest serves for the others."""
        return self.scenarios if self.study.movement.avoidance else self.scenarios[-1:]

    def pass_of(self, scenario: Scenario) -> Scenario:
        """Give the scenario whose run of the fish serves for this one."""
        return scenario if scenario in self.passes else self.passes[-1]

    @property
    def entry_length_mm(self) -> float:
        """The cohort's mean length at entry, over all the years."""
        entrants = pd.concat(season.batches[season.in_cohort] for season in self.seasons.values())
        return float(np.average(entrants["length_mm"], weights=entrants["number"]))

    @property
    def escape_length_mm(self) -> float:
        """The length at which a fish counts as having escaped: by default `m + s`, the paper's 119 mm for murre."""
        gapes = [
            (predator.gape_mean_mm or 0) + (predator.gape_sd_mm or 0) for predator in self.study.predators.values()
        ]
        return self.study.analysis.escape_length_mm or max(gapes) or sum(MURRE_GAPE.values())

    @property
    def tracks_per_day(self) -> int:
        return min(self.study.analysis.tracks_per_day or self.study.release.per_day, self.study.release.per_day)

    @property
    def groups(self) -> list[str]:
        """The names of the cohort's groups. There are none unless a table of releases names them."""
        if "group" not in self.releases.given:
            return []
        return sorted({name for season in self.seasons.values() for name in season.batches["group"][season.in_cohort]})

    @cached_property
    def sites(self) -> list[Site]:
        """The places of release in any year, in order."""
        return sorted({site for year in self.seasons for site in self.sites_in(year)})

    def sites_in(self, year: int) -> list[Site]:
        """Give each of the year's batches' places of release."""
        return list(self.seasons[year].batches[_POSITION].itertuples(index=False, name=None))

    @property
    def site_degrees(self) -> tuple[Floats, Floats]:
        """The longitudes and latitudes of `sites`, in the grid's own convention."""
        return degrees_of(Position(*np.array(self.sites).T), self.ocean.grid)

    @cached_property
    def most_batches(self) -> int:
        return max(len(season.batches) for season in self.seasons.values())

    def assemble(
        self, year: int, scenario: Scenario | None = None, seed: int | None = None, cohort_only: bool = False
    ) -> Assembly:
        """Assemble one year at the study's own values, by default for the fullest scenario and the study's seed.

        It is in float32, so that the fish run alike, and compile once, whether or not the caller has enabled float64.
        """
        return self.model.assemble(
            {}, self.planned_release(year, scenario, seed, cohort_only), self.annual_values(year), "f4"
        )

    def mortality(self, year: int, alphas: Changes | None = None) -> Mortality:
        """Give the strength of each cause of death, with these alphas in the place of the study's."""
        return self.model.mortality(alphas or {}, self.annual_values(year))

    def fields(self, year: int, first: int = 0, days: int | None = None) -> Fields:
        """Give the ocean that the fish meet, from so many days after the run's first, or else for the whole run."""
        return self.ocean_change(year).apply(self.read_ocean(year, first, days))

    def ocean_change(self, year: int) -> OceanChange:
        """Give the year's warming and its factors on prey."""
        return self.model.ocean_change({}, self.annual_values(year))

    def read_ocean(self, year: int, first: int = 0, days: int | None = None) -> Fields:
        """Read the ocean as `fields` does, but without the study's warming and its factors on prey."""
        season = self.seasons[year]
        span = season.first_day + timedelta(days=first), days or season.days - first
        temperature_c, prey = self.ocean.read(*span)
        if self.study.ocean.prey.constant is not None:
            prey.fill(1)
        others = movements.calendar(self.study, year, *span) | (self.currents(*span) if self.currents else {})
        for predator in self.predators.values():
            others |= predator.daily(year, *span)
        return Fields(temperature_c, prey, others, {name: read(*span) for name, read in self.further_fields.items()})

    def planned_release(
        self, year: int, scenario: Scenario | None = None, seed: int | None = None, cohort_only: bool = False
    ) -> PlannedRelease:
        """Give the year's batches. Some that never enter fill them out, so that all years share compiled code.

        Fish do not affect each other, so a run that reports only the cohort may leave out the others.
        """
        season, count = self.seasons[year], self.most_batches
        batches = season.batches
        if cohort_only:
            batches, count = batches[season.in_cohort], max(other.in_cohort.sum() for other in self.seasons.values())
        places = np.arange(count)
        rows = {name: column.to_numpy().take(places, mode="clip") for name, column in batches.items()}
        is_real = places < len(batches)
        worth = np.where(rows["in_cohort"] & is_real, rows["number"], 0)
        members = np.arange(self.study.release.per_day, dtype=np.int32)
        seed = self.study.seed if seed is None else seed
        transit_hazard = None
        if "transit_survival" in rows:
            transit_hazard = -np.log(np.maximum(rows["transit_survival"].astype(float), _LEAST_TRANSIT_SURVIVAL))
        return PlannedRelease(
            key=fish_keys(seed, year, rows["day_of_year"][:, None], members, rows["rank"][:, None]),
            entry_day=np.where(is_real, rows["entry_day"], season.days).astype("i4"),
            share=worth / worth[worth > 0].mean(),
            position=Position(rows["cell"].astype("i4"), rows["row_offset"], rows["column_offset"]),
            transit_hazard=transit_hazard,
            size=StatedSize(
                length_mm=rows["stated_length_mm"].astype(float),
                length_sd_mm=rows["length_sd_mm"].astype(float),
                weight_g=np.nan_to_num(rows["weight_g"].astype(float), nan=_FULL_CONDITION_G),
                extra_length_mm=np.full(places.size, self.study.release.extra_length_mm),
            ),
            steered_by=np.full(places.size, self.scenarios.index(scenario or self.scenarios[-1]), dtype="i4"),
        )

    def annual_values(self, year: int) -> AnnualValues:
        """Give what the study's annual series say of this year."""
        predators = self.predators.values()
        pressures = [
            [predator.pressure(year).in_scenario(scenario) for predator in predators] for scenario in self.scenarios
        ]
        other_prey = {key: float(values[year]) for predator in predators for key, values in predator.other_prey.items()}
        return AnnualValues(self.prey_scale.get(year, 1.0), np.array(pressures, dtype=float), other_prey)

    def check_year(self, year: int) -> None:
        """Refuse a year that is not run."""
        if year not in self.seasons:
            raise InputError(f"There are no tracks for {year}. The years run are {span_of_years(self.study.years)}.")

    def check_fish(self, year: int, release: Batches, fault: Numbers | None, length_mm: Numbers) -> None:
        """Refuse a year in which a user's process gave a value that cannot be, or in which growth overflowed."""
        if fault is not None:
            entry_day = np.repeat(release.entry_day, release.key.shape[1])
            if first := first_fault(self.processes.own_keys, fault, entry_day, self.study.time.steps_per_day):
                day = self.seasons[year].first_day + timedelta(days=first.day)
                if first.is_negative:
                    what = "a density or a vulnerability" if first.key.startswith("predators.") else "a hazard"
                    raise InputError(
                        f"{first.key} gave {what} below 0 on {day}. Clip it at 0. If its numbers are being fitted, "
                        "bound them with lower or upper in calibrate.parameters."
                    )
                raise InputError(
                    f"{first.key} gave a value that is not finite on {day}. Look for a division by zero, an overflow, "
                    "or the root or logarithm of a negative number."
                )
        if not np.max(length_mm) < np.inf:
            raise InputError(f"Growth overflowed in {year}. Check the growth settings and the scale of the prey.")
