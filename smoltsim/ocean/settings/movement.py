"""The settings of movement."""

from functools import partial
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, model_validator

from fitting.ocean.roles import Role
from smoltsim.ocean.settings import OURS, PAPER
from smoltsim.ocean.settings.own import OwnMovement
from smoltsim.settings.declare import REQUIRED, Section, section, setting
from smoltsim.settings.values import MonthDay, as_list

# Each takes one of the 16 streams of random draws.
_MOST_OWN = 14
_MOST_WAYPOINTS = 50
_USUAL_MIGRATION_LENGTHS_PER_S = 0.5

_steering = partial(setting, role=Role.PATHS)
_from_roms = partial(_steering, basis="the fish module of ROMS")


class KinesisSettings(Section):
    """For behaviour = "kinesis", after Humston et al. (2000). Once a day a fish keeps more of its course the nearer its
    cue is to the best, and otherwise swims off at random."""

    cue: Literal["feeding", "temperature"] = _steering("feeding", "What it senses: its feeding level, or temperature.")
    best_feeding: float = _from_roms(0.8, "The best feeding level. Any higher one is as good.", ge=0, le=1)
    sigma_feeding: float = _from_roms(0.3, "The width of the response to it.", ge=1e-6, le=1e6)
    best_c: float = _steering(
        15.0, "The best temperature.", unit="degrees C", basis="ours: where a Chinook's appetite peaks", ge=-5, le=40
    )
    sigma_c: float = _from_roms(2.0, "The width of the response to it.", unit="degrees C", ge=1e-6, le=1e6)


class Waypoint(Section):
    """A place at sea that migrating fish swim to."""

    inline = True

    lon: float = _steering(REQUIRED, "Its longitude.", unit="degrees east", ge=-180, le=360)
    lat: float = _steering(REQUIRED, "Its latitude.", unit="degrees north", ge=-90, le=90)


class MigrationSettings(Section):
    """It is off unless there are waypoints or a heading. Meanwhile the behaviour moves a fish only across its way. The
    form is ours, and has not been checked against fish at sea."""

    waypoints: Annotated[list[Waypoint], BeforeValidator(as_list)] = _steering(
        [],
        "Fish take the shortest way by water to each in turn. After the last, they only search.",
        example=[{"lon": -122.7, "lat": 37.75}, {"lon": -124.1, "lat": 39.3}],
    )
    heading_deg: float | None = _steering(
        None,
        'Or a compass heading, clockwise from north. It leads round no headland, so use it with coast = "slide".',
        unit="degrees",
        example=340.0,
        ge=-360,
        le=360,
    )
    speed_lengths_per_s: float | None = _steering(
        None,
        f"Its speed. Unset, {_USUAL_MIGRATION_LENGTHS_PER_S}.",
        unit="body lengths/s",
        basis=OURS,
        example=_USUAL_MIGRATION_LENGTHS_PER_S,
        ge=0,
        le=100,
    )
    on_shelf: bool = _steering(False, "Keep the way within analysis.shelf_depth_m where that can be done.")
    within_km: float = _steering(
        0.0, "A waypoint is reached in its own cell, or this near to it by water.", unit="km", example=10.0, ge=0
    )
    first_day: MonthDay | None = _steering(None, "No fish migrates before this day.", example="06-01")
    last_day: MonthDay | None = _steering(None, "Nor after this one.", example="09-30")
    start_days_at_sea: float | None = _steering(None, "A fish starts after so long.", unit="days", example=30.0, ge=0)
    end_days_at_sea: float | None = _steering(None, "It stops after so long.", unit="days", example=150.0, gt=0)
    start_length_mm: float | None = _steering(None, "A fish starts at this length.", unit="mm", example=110.0, ge=0)
    end_length_mm: float | None = _steering(None, "It stops at this length.", unit="mm", example=200.0, gt=0)

    @model_validator(mode="after")
    def _has_one_way(self) -> Self:
        if self.waypoints and self.heading_deg is not None:
            raise ValueError("give waypoints or heading_deg, not both")
        if not self.is_on and (given := self.changed()):
            raise ValueError(
                f"{next(iter(given))} is set, but the fish have nowhere to go. Add waypoints or heading_deg"
            )
        if not self.waypoints and (self.on_shelf or self.within_km):
            raise ValueError("on_shelf and within_km are for waypoints. Remove them, or give waypoints for the heading")
        if len(self.waypoints) > _MOST_WAYPOINTS:
            raise ValueError(
                f"there is room for {_MOST_WAYPOINTS} waypoints. Give fewer: fish find the way between them"
            )
        for measure in ("days_at_sea", "length_mm"):
            start, end = getattr(self, f"start_{measure}"), getattr(self, f"end_{measure}")
            if start is not None and end is not None and end <= start:
                raise ValueError(f"end_{measure} must be above start_{measure}, or no fish would migrate")
        return self

    @property
    def is_on(self) -> bool:
        return bool(self.waypoints) or self.heading_deg is not None

    @property
    def speed(self) -> float:
        """The speed in body lengths a second, whether or not it is set."""
        return _USUAL_MIGRATION_LENGTHS_PER_S if self.speed_lengths_per_s is None else self.speed_lengths_per_s


class DepthSettings(Section):
    """How deep the fish swim, which is never below the bed. They feel the ocean there if ocean.depths_m is set. Smolts
    off the Columbia keep mostly to the top 12 m (Emmett et al. 2004). The forms are ours."""

    day_m: float | None = _steering(
        None, "Their depth by day. Unset, as by night.", unit="m", example=8.0, ge=0, lt=12e3
    )
    night_m: float | None = _steering(None, "By night. Unset, as by day.", unit="m", example=3.0, ge=0, lt=12e3)
    choose: Literal["growth", "temperature"] | None = _steering(
        None, "Or each fish takes the one of ocean.depths_m at which it would grow fastest.", example="growth"
    )
    preferred_c: float | None = _steering(
        None, "Or fish take the depth that is nearest this temperature.", unit="degrees C", example=12.0, ge=-5, le=40
    )

    @model_validator(mode="after")
    def _has_one_rule(self) -> Self:
        is_stated = self.day_m is not None or self.night_m is not None
        if sum([is_stated, self.choose == "growth", self.preferred_c is not None]) > 1:
            raise ValueError('give one rule: day_m and night_m, or choose = "growth", or preferred_c')
        if self.choose == "temperature" and self.preferred_c is None:
            raise ValueError('choose = "temperature" needs preferred_c')
        return self


class MovementSettings(Section):
    """In each step a fish swims by its behaviour, migrates, is scattered by diffusion, and drifts with any currents."""

    behaviour: Literal["search", "growth", "kinesis", "random_walk", "none"] = setting(
        "search",
        "search heads for the richest of the nine cells around, and growth for the one where the fish would grow "
        "fastest. kinesis senses only its own place, and keeps a cohort spread out. random_walk takes a new direction "
        "at each step.",
        basis=PAPER,
        role=Role.PATHS,
    )
    speed_lengths_per_s: float = setting(
        1.0, "Swimming speed.", unit="body lengths/s", basis=OURS, ge=0, le=100, role=Role.PATHS
    )
    turn_sd_deg: float = setting(
        22.5, "The sd of the error in heading.", unit="degrees", basis=OURS, ge=0, le=3600, role=Role.PATHS
    )
    turn_limit_deg: float = setting(
        45.0, "The greatest error either way.", unit="degrees", basis=PAPER, ge=0, le=180, role=Role.PATHS
    )
    avoidance: float = setting(
        0.0,
        "The share of its prey or growth that a fish gives up to escape predators that can all take it, at their "
        "densest and at pressure 1. Above 0, each scenario is run apart.",
        example=2.0,
        ge=0,
        le=1e6,
        role=Role.PATHS,
    )
    softness: float = setting(
        0.0,
        "Makes the choice of a cell random: one that is better by this share is e times as likely.",
        example=0.1,
        ge=0,
        le=1e6,
        role=Role.PATHS,
    )
    diffusivity_m2_per_s: float = setting(
        0.0, "K: horizontal diffusion.", unit="m2/s", example=50.0, ge=0, le=1e5, role=Role.PATHS
    )
    coast: Literal["stop", "slide"] = _steering(
        "stop",
        "A swim that meets the coast is not made, or slides: it keeps the part that runs along it.",
        example="slide",
    )
    edge: Literal["wall", "open"] = _steering(
        "wall",
        "Whether fish can leave the grid, or its data. One that has left grows on in the ocean of its last cell, and "
        "predators with a map no longer reach it.",
        example="open",
    )
    own: Annotated[list[OwnMovement], BeforeValidator(as_list)] = setting(
        [], "From Python: movements of your own, which are made after those.", rare=True, role=Role.PATHS
    )
    kinesis: KinesisSettings = section()
    migration: MigrationSettings = section()
    depth: DepthSettings = section()

    @model_validator(mode="after")
    def _has_cells_to_score(self) -> Self:
        for name in ("avoidance", "softness"):
            if getattr(self, name) and self.behaviour not in ("search", "growth"):
                raise ValueError(
                    f'{name} weighs cells, and "{self.behaviour}" chooses none. Remove it, or change behaviour'
                )
        if len(self.own) > _MOST_OWN:
            raise ValueError(f"there is room for {_MOST_OWN} movements of your own. Join some of them")
        return self

    @property
    def idle(self) -> list[str]:
        """The dotted keys of kinesis that were changed, although the behaviour or the cue is another."""
        ending = "_feeding" if self.kinesis.cue == "temperature" else "_c"
        names = [name for name in self.kinesis.changed() if self.behaviour != "kinesis" or name.endswith(ending)]
        return [f"movement.kinesis.{name}" for name in names]
