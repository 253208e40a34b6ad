"""The settings of predators."""

from typing import Annotated, Self

from pydantic import BeforeValidator, model_validator

from fitting.ocean.roles import Role
from smoltsim.ocean.settings import OURS
from smoltsim.ocean.settings.own import OwnPredator, has_survey
from smoltsim.settings.declare import REQUIRED, Section, section, setting
from smoltsim.settings.sources import MapFile, Series
from smoltsim.settings.values import MonthDay, as_list


class Hotspot(Section):
    """Adds weight * exp(-d^2 / (2 radius^2)) to a predator's density, at a distance d."""

    inline = True

    lon: float = setting(REQUIRED, "The centre's longitude.", unit="degrees east", ge=-180, le=360, role=Role.MAP)
    lat: float = setting(REQUIRED, "The centre's latitude.", unit="degrees north", ge=-90, le=90, role=Role.MAP)
    radius_km: float = setting(REQUIRED, "The radius.", unit="km", gt=0, role=Role.MAP)
    weight: float = setting(
        1.0, "The density at the centre, relative to the other hotspots.", ge=0, le=1e30, role=Role.MAP
    )


class Colony(Section):
    """Adds weight * (1 - d / range)^2 to a predator's density, at a distance d within the range. That form is ours."""

    inline = True

    lon: float = setting(REQUIRED, "Its longitude.", unit="degrees east", ge=-180, le=360, role=Role.MAP)
    lat: float = setting(REQUIRED, "Its latitude.", unit="degrees north", ge=-90, le=90, role=Role.MAP)
    range_km: float = setting(REQUIRED, "The farthest that its members forage.", unit="km", gt=0, le=2e4, role=Role.MAP)
    weight: float = setting(
        1.0, "The density at the colony, relative to the other places.", ge=0, le=1e30, role=Role.MAP
    )


class OtherPreySettings(Section):
    """What a predator eats besides salmon. It hunts each prey in proportion to (preference * abundance)^exponent, which
    for salmon is 1. Give abundance or map."""

    abundance: Series = setting({}, "In each year.", example={"file": "indices.csv", "column": "rockfish"})
    map: MapFile = setting({}, "Or as a gridded field.", example={"files": "rockfish.nc"})
    preference: float = setting(
        1.0,
        "One over the abundance at which it is hunted as much as salmon are.",
        basis=OURS,
        ge=1e-30,
        le=1e30,
        role=Role.DIET,
    )
    overlap: float = setting(
        0.0, "The salmon share of what is caught while it is hunted.", basis=OURS, ge=0, le=1, role=Role.DIET
    )

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.abundance.is_given == (self.map.files is not None):
            raise ValueError("give abundance or map, but not both")
        return self


class Alpha(Section):
    """A predator's hazard to a fish that all its kind can swallow, where it is densest and at pressure 1."""

    inline = True

    size_only: float | None = setting(None, "For scenario 1.", unit="1/day", ge=0, le=1e12, role=Role.ALPHA)
    with_map: float | None = setting(None, "For scenarios 2 to 4.", unit="1/day", ge=0, le=1e12, role=Role.ALPHA)

    @classmethod
    def from_shorthand(cls, value: object) -> object:
        return {"size_only": value, "with_map": value} if isinstance(value, int | float) else value


class Maxima(Section):
    """What a predator's inputs are divided by."""

    inline = True

    map: float | None = setting(None, "Unset, the greatest density at sea.", gt=0)
    abundance: float | None = setting(None, "Unset, the greatest over `normalise_over`.", gt=0)
    diet: float | None = setting(None, "Unset, the greatest over `normalise_over`.", gt=0)


class PredatorSettings(Section):
    """The one named `murre` has a default gape and, on the built-in ocean, synthetic hotspots, abundance and diet."""

    gape_limited: bool = setting(True, "False for an apex predator, which no fish outgrows.")
    gape_mean_mm: float | None = setting(
        None,
        "m: the mean of the longest prey taken. Murre: 104.",
        unit="mm",
        example=104.0,
        gt=0,
        le=1e6,
        role=Role.EXPOSURE,
    )
    gape_sd_mm: float | None = setting(
        None, "s: its sd. Murre: 15.", unit="mm", example=15.0, ge=0.001, le=1e6, role=Role.EXPOSURE
    )
    hotspots: list[Hotspot] = setting(
        [], "Its map, as a sum of hotspots.", example=[{"lon": -122.95, "lat": 37.8, "radius_km": 20.0, "weight": 1.0}]
    )
    colonies: Annotated[list[Colony], BeforeValidator(as_list)] = setting(
        [], "Where a central-place forager sets out from.", example=[{"lon": -123.0, "lat": 37.7, "range_km": 80.0}]
    )
    map: MapFile = setting(
        {},
        "Its map, as a gridded density. With several records, it migrates.",
        example={"files": "murre.nc", "variable": "density"},
    )
    own: OwnPredator | None = setting(
        None, "From Python: a process of your own, for its gape and, if it has a survey, its map.", rare=True
    )
    greatest_depth_m: float | None = setting(
        None, "It takes no fish that is deeper than this. Unset, it has no limit.", unit="m", example=10.0, ge=0
    )
    season: list[MonthDay] | None = setting(
        None, "Its first and last days of hunting. Unset, all year.", example=["04-01", "08-15"]
    )
    factor: float = setting(1.0, "A factor on its numbers in every scenario, for what-if runs.", ge=0, le=1e6)
    abundance: Series = setting({}, "Its numbers in each year.", example={"file": "indices.csv", "column": "murre"})
    diet: Series = setting({}, "The salmon share of its diet.", example={"file": "indices.csv", "column": "diet"})
    switching_exponent: float = setting(
        2.0, "With other_prey: above 1, it turns to whatever is common.", basis=OURS, gt=0, le=20, role=Role.DIET
    )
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
    other_prey: dict[str, OtherPreySettings] = section()

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        has_gape = [value is not None for value in (self.gape_mean_mm, self.gape_sd_mm)]
        maps = [name for name in ("hotspots", "colonies") if getattr(self, name)]
        if self.map.files is not None:
            maps.append("map")
        if self.own is not None and ((maps and has_survey(self.own)) or any(has_gape) or not self.gape_limited):
            raise ValueError("a process of your own gives the gape, and its survey gives the map. Remove those")
        if self.own is None and self.gape_limited and not all(has_gape):
            raise ValueError("give gape_mean_mm and gape_sd_mm, or for an apex predator set gape_limited = false")
        if not self.gape_limited and any(has_gape):
            raise ValueError("it has a gape, but gape_limited is false. Remove one or the other")
        if "map" in maps[1:]:
            raise ValueError(f"give {maps[0]} or map, not both")
        if self.season is not None and len(self.season) != 2:
            raise ValueError('season is the first day and the last, as in ["04-01", "08-15"]')
        if self.other_prey and self.diet.is_given:
            raise ValueError("with other_prey the salmon share is worked out, so diet cannot be given. Set diet = {}")
        return self

    @property
    def places(self) -> dict[str, Hotspot | Colony]:
        """Its hotspots and colonies, by their dotted keys within this table."""
        hotspots = {f"hotspots.{number}": place for number, place in enumerate(self.hotspots, start=1)}
        return hotspots | {f"colonies.{number}": place for number, place in enumerate(self.colonies, start=1)}
