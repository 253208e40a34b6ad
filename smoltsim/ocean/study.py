"""The settings of an ocean study."""

import math
from typing import Any, ClassVar, Self

from pydantic import Field, field_validator, model_validator

from ibm.draws import MAX_FISH_PER_DAY
from smoltsim.calibration.settings import Calibrate, Lengths
from smoltsim.settings.declare import REQUIRED, Section, StudyFile, section, setting
from smoltsim.settings.sources import FieldFiles, FloorFiles, MapFile, Series
from smoltsim.settings.values import MonthDay, Years

PAPER = "Vasbinder et al. 2024"
OURS = "ours"
ADD_MY_PET = "Add-my-Pet, Chinook, 2017"


class Temperature(FieldFiles):
    """Its grid is the model's grid. What goes unset is found in the files: `smoltsim inspect FILE` shows it."""

    offset_c: float = setting(0.0, "Added everywhere and always, for what-if runs.", unit="degrees C", ge=-20, le=20)

    not_of_files: ClassVar[set[str]] = {"offset_c"}


class Prey(FieldFiles):
    """Krill, or whatever the fish eat, in any units."""

    constant: float | None = setting(None, "One value everywhere, in the place of files.", example=1.0, ge=0, le=1e18)
    scale: Series = setting(
        {}, "A factor on the prey for each year's run.", example={"file": "indices.csv", "column": "krill_factor"}
    )
    factor: float = setting(1.0, "A further factor for all years, for what-if runs.", ge=0, le=1e12)

    not_of_files: ClassVar[set[str]] = {"constant", "scale", "factor"}

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.files is not None and self.constant is not None:
            raise ValueError("give files or constant, not both")
        return self


class Bathymetry(FloorFiles):
    """Depth or elevation in metres, which says where the shelf is. Unset, it is the `h` that ROMS keeps with the
    temperature or in its grid file. With neither, all the sea counts as shelf."""


class Region(Section):
    """A box. It may cross the 180th meridian."""

    inline = True

    lon: list[float] = setting([], "West and east.", unit="degrees east")
    lat: list[float] = setting([], "South and north.", unit="degrees north")

    @model_validator(mode="after")
    def _is_a_box(self) -> Self:
        is_pairs = len(self.lon) == len(self.lat) == 2
        if (self.lon or self.lat) and not (is_pairs and self.lon[0] != self.lon[1] and self.lat[0] < self.lat[1]):
            raise ValueError("give west and east, and south and north: { lon = [-126, -121], lat = [35, 40] }")
        return self


class Ocean(Section):
    """With no temperature files, the ocean is the built-in one: a synthetic central California."""

    synthetic_seed: int = setting(0, "Picks the built-in ocean's years and patches.", ge=0)
    region: Region = setting(
        {},
        "The part of the files that is read. Unset, 1,000 km each way from the release.",
        example={"lon": [-126.0, -121.0], "lat": [35.0, 40.0]},
    )
    temperature: Temperature = section()
    prey: Prey = section()
    bathymetry: Bathymetry = section()

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.is_built_in and (self.prey.files is not None or self.bathymetry.files is not None or self.region.lon):
            raise ValueError(
                "other files or a region are given, but no files for temperature. Add ocean.temperature.files"
            )
        if not self.is_built_in and self.prey.files is None and self.prey.constant is None:
            raise ValueError("there is temperature but no prey. Add ocean.prey.files, or ocean.prey.constant")
        return self

    @property
    def is_built_in(self) -> bool:
        return self.temperature.files is None


class Release(Section):
    """Super-individuals enter at one place, at the start of each day."""

    lon: float = setting(-122.65, "Longitude.", unit="degrees east", basis="off the Golden Gate", ge=-180, le=360)
    lat: float = setting(37.76, "Latitude.", unit="degrees north", basis="off the Golden Gate", ge=-90, le=90)
    move_to_sea: bool = setting(False, "If that place is on land or off the grid, use the nearest sea cell.")
    first_day: MonthDay = setting("04-01", "The first day of entry, as month-day. The run starts then.", basis=PAPER)
    last_day: MonthDay = setting("05-31", "The last day of entry.", basis=PAPER)
    per_day: int = setting(100, "Super-individuals that enter each day.", basis=PAPER, ge=1, le=MAX_FISH_PER_DAY)
    worth: float = setting(
        1e6, "The fish that one super-individual stands for.", unit="fish", basis=PAPER, gt=0, le=1e30
    )
    length_mm: float = setting(87.1, "Length at entry.", unit="mm", basis=PAPER, ge=10, le=2000)
    weight_g: float | None = setting(
        None,
        "Wet weight at entry, for fish that enter thin. Unset, it follows from length and shape: 7.4 g at 87.1 mm.",
        unit="g",
        example=7.0,
        gt=0,
    )


class Time(Section):
    """Years are independent. Each is named for the year of its first day of entry."""

    end: MonthDay = setting(
        "12-31", "The run's last day. One before release.first_day is in the next year.", basis=PAPER
    )
    step_hours: float = setting(6.0, "The step. It must divide a day.", unit="hours", basis=PAPER, ge=0.001, le=24)

    @field_validator("step_hours")
    @classmethod
    def _divides_day(cls, hours: float) -> float:
        if not math.isclose(24 / hours, round(24 / hours), rel_tol=1e-4):
            raise ValueError(f"a day must be a whole number of steps. The nearest is {24 / round(24 / hours):.6g}")
        return hours

    @property
    def steps_per_day(self) -> int:
        return round(24 / self.step_hours)


class Growth(Section):
    """DEBkiss. Fluxes are in dry weight, at the reference temperature."""

    half_saturation: float | None = setting(
        None,
        "K: the prey at which a fish feeds at half its greatest rate. Prey of your own needs it: 0.43 times the prey "
        "that fish meet gives the paper's growth.",
        unit="the prey field's units",
        basis="ours, on the built-in ocean only",
        example=1.0,
        ge=1e-30,
        le=1e30,
    )
    assimilation_g_per_cm2_day: float = setting(
        0.0775, "J_Am: the greatest assimilation.", unit="g/cm2/day", basis="ours, for 219 mm at f = 0.7", ge=0, le=10
    )
    maintenance_g_per_cm3_day: float = setting(
        6.69e-4, "j_M: maintenance.", unit="g/cm3/day", basis=f"from the growth rate in {ADD_MY_PET}", ge=0, le=0.1
    )
    kappa: float = setting(0.4612, "The share of assimilation that goes to the body.", basis=ADD_MY_PET, gt=0, le=1)
    growth_yield: float = setting(0.8, "y_VA: structure built from a unit of assimilate.", basis=ADD_MY_PET, gt=0, le=1)
    starvation_yield: float = setting(0.8, "y_AV: assimilate won from a unit of structure.", basis=OURS, ge=0.1, le=1)
    dry_density_g_per_cm3: float = setting(0.2, "d_V: dry density.", unit="g/cm3", basis=ADD_MY_PET, ge=0.01, le=1)
    arrhenius_k: float = setting(10_000.0, "T_A: the Arrhenius temperature.", unit="K", basis=ADD_MY_PET, ge=0, le=3e4)
    reference_temperature_k: float = setting(293.15, "T_ref.", unit="K", basis=ADD_MY_PET, ge=270, le=320)
    shape: float = setting(
        0.2237,
        "Structural length over body length.",
        basis="from the paper's length and weight at entry",
        ge=0.01,
        le=1,
    )


class Movement(Section):
    """Area-restricted search: a fish heads for the richest of the nine cells around it."""

    speed_lengths_per_s: float = setting(1.0, "Swimming speed.", unit="body lengths/s", basis=OURS, ge=0, le=100)
    turn_sd_deg: float = setting(22.5, "The sd of the error in heading.", unit="degrees", basis=OURS, ge=0, le=3600)
    turn_limit_deg: float = setting(45.0, "The greatest error either way.", unit="degrees", basis=PAPER, ge=0, le=180)


class Mortality(Section):
    """Losses besides the named predators, and the target that alpha is solved for."""

    background_per_day: float = setting(
        -math.log(0.25) / 245, "M.", unit="1/day", basis="the paper's 25% survival, read as 1 May to 31 December", ge=0
    )
    predation_target: float = setting(
        2.171,
        "The cohort's predation mortality at pressure 1, with worth summed over all the years run.",
        basis="with M, it leaves about the paper's 3% alive",
        ge=0,
        le=100,
    )
    solve_multiplier: bool = setting(False, "Scale every predator's alpha by one factor, to meet the target.")


class Hotspot(Section):
    """Adds weight * exp(-d^2 / (2 radius^2)) to a predator's density, at a distance d."""

    inline = True

    lon: float = setting(REQUIRED, "The centre's longitude.", unit="degrees east", ge=-180, le=360)
    lat: float = setting(REQUIRED, "The centre's latitude.", unit="degrees north", ge=-90, le=90)
    radius_km: float = setting(REQUIRED, "The radius.", unit="km", gt=0)
    weight: float = setting(1.0, "The density at the centre, relative to the other hotspots.", ge=0, le=1e30)


class Alpha(Section):
    """A predator's hazard to a fish that all its kind can swallow, where it is densest and at pressure 1."""

    inline = True

    size_only: float | None = setting(None, "For scenario 1.", unit="1/day", ge=0, le=1e12)
    with_map: float | None = setting(None, "For scenarios 2 to 4.", unit="1/day", ge=0, le=1e12)

    @classmethod
    def from_shorthand(cls, value: Any) -> Any:
        return {"size_only": value, "with_map": value} if isinstance(value, int | float) else value


class Maxima(Section):
    """What a predator's inputs are divided by."""

    inline = True

    map: float | None = setting(None, "Unset, the greatest density at sea.", gt=0)
    abundance: float | None = setting(None, "Unset, the greatest over `normalise_over`.", gt=0)
    diet: float | None = setting(None, "Unset, the greatest over `normalise_over`.", gt=0)


class Predator(Section):
    """A gape-limited predator. The one named `murre` has a default gape and, on the built-in ocean, synthetic
    hotspots, abundance and diet."""

    gape_mean_mm: float = setting(
        REQUIRED, "m: the mean of the longest prey taken. Murre: 104.", unit="mm", gt=0, le=1e6
    )
    gape_sd_mm: float = setting(REQUIRED, "s: its sd. Murre: 15.", unit="mm", ge=0.001, le=1e6)
    hotspots: list[Hotspot] = setting(
        [], "Its map, as a sum of hotspots.", example=[{"lon": -122.95, "lat": 37.8, "radius_km": 20.0, "weight": 1.0}]
    )
    map: MapFile = setting({}, "Its map, as a gridded density.", example={"files": "murre.nc", "variable": "density"})
    abundance: Series = setting({}, "Its numbers in each year.", example={"file": "indices.csv", "column": "murre"})
    diet: Series = setting({}, "The salmon share of its diet.", example={"file": "indices.csv", "column": "diet"})
    alpha: Alpha = setting(
        {},
        "One number, or one for each kind of scenario. Unset, it is solved for mortality.predation_target.",
        unit="1/day",
        example={"size_only": 0.07, "with_map": 0.19},
    )
    maxima: Maxima = setting(
        {},
        "Found by a run and written beside its results, so that a what-if run holds them. Remove it to find them anew.",
        example={"map": 1.0, "abundance": 1.0, "diet": 0.1},
    )

    @model_validator(mode="after")
    def _has_one_map(self) -> Self:
        if self.hotspots and self.map.files is not None:
            raise ValueError("give hotspots or map, not both")
        return self


class Analysis(Section):
    """What the summaries describe."""

    cohort_first_day: MonthDay | None = setting(
        None, "The cohort's first day of entry. Unset, 1 May.", basis=PAPER, example="05-01"
    )
    cohort_last_day: MonthDay | None = setting(
        None,
        "Its last. Unset, 31 May. If both are unset and no fish enters in May, the cohort is the whole release.",
        basis=PAPER,
        example="05-31",
    )
    shelf_depth_m: float = setting(
        200.0, "Mortality by age and maps use fish within this isobath.", unit="m", basis=PAPER, gt=0
    )
    escape_length_mm: float | None = setting(
        None, "Unset, the greatest m + s among the predators.", unit="mm", example=119.0, gt=0
    )
    tracks_per_day: int | None = setting(
        None, "How many of each day's super-individuals go into tracks.nc. Unset, all.", example=10, ge=1
    )


class Observed(Section):
    """What the hindcast is compared with."""

    survival: Series = setting(
        {},
        "Survival by year of ocean entry. Years without a value are left out.",
        example={"file": "indices.csv", "column": "cwt_survival"},
    )
    lengths: Lengths = setting(
        {},
        "Lengths of fish caught at sea, with their dates, for `smoltsim calibrate`.",
        unit="mm",
        example={"file": "trawls.csv", "column": "length_mm"},
    )
    period: Years | None = setting(
        None, "The years of the second Taylor diagram. Unset, the later half of the run.", example="2001-2010"
    )


class Study(StudyFile):
    """Everything that decides a hindcast's numbers."""

    years: Years = setting("1990-2010", 'The years to run: 1995, "1995-2000" or "1995-1997, 2000".', basis=PAPER)
    seed: int = setting(0, "Seeds the errors in heading.", ge=0, le=2**63 - 1)
    normalise_over: Years | None = setting(
        None,
        "The years in which the maxima of abundance and diet are sought. Unset, `years`, whatever --years says.",
        example="1990-2010",
    )
    ocean: Ocean = section()
    release: Release = section()
    time: Time = section()
    growth: Growth = section()
    movement: Movement = section()
    mortality: Mortality = section()
    predators: dict[str, Predator] = Field(min_length=1)
    analysis: Analysis = section()
    observed: Observed = section()
    calibrate: Calibrate = section()
