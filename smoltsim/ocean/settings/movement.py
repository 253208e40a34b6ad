"""The settings of movement."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, model_validator

from fitting.ocean.roles import Role
from smoltsim.ocean.settings import OURS, PAPER
from smoltsim.ocean.settings.own import OwnMovement
from smoltsim.settings.declare import Section, setting
from smoltsim.settings.values import as_list

# Each takes one of the 16 streams of random draws.
_MOST_OWN = 14


class MovementSettings(Section):
    """In each step a fish swims by its behaviour, is scattered by diffusion, and drifts with any currents."""

    behaviour: Literal["search", "growth", "random_walk", "none"] = setting(
        "search",
        "search heads for the richest of the nine cells around, and growth for the one where the fish would grow "
        "fastest. random_walk takes a new direction at each step.",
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
    own: Annotated[list[OwnMovement], BeforeValidator(as_list)] = setting(
        [], "From Python: movements of your own, which are made after those.", rare=True, role=Role.PATHS
    )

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
