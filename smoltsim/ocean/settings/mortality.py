"""The settings of the causes of death other than predators."""

import math
from functools import partial
from typing import Self

from pydantic import field_validator, model_validator

from fitting.ocean.roles import Role
from smoltsim.ocean.settings.own import OwnCause
from smoltsim.settings.declare import Section, section, setting

BACKGROUND_CAUSE, TRANSIT_CAUSE = "background", "transit"
BUILT_IN_CAUSES = (BACKGROUND_CAUSE, "starvation", "heat", TRANSIT_CAUSE)
"""Their names in by_cause.csv."""

_from_insalmo = partial(setting, basis="inSALMO's Chinook in streams", role=Role.EXPOSURE)
_temperature = partial(_from_insalmo, unit="degrees C", ge=-5, le=45, step=1.0)


class StarvationSettings(Section):
    """Thin fish die. Condition is weight over the weight of a well-fed fish of that length. Under DEBkiss's defaults a
    fish grows thin far too slowly, so use it with growth.model = "wisconsin"."""

    enabled: bool = setting(False, "Whether fish die of hunger.")
    survival_90_at: float = _from_insalmo(0.6, "The condition at which 90% survive a day.", gt=0, le=1)
    survival_10_at: float = _from_insalmo(0.3, "The condition at which 10% do.", ge=0, le=1)

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.survival_10_at >= self.survival_90_at:
            raise ValueError("thinner fish survive less, so survival_10_at must be below survival_90_at")
        return self


class HeatSettings(Section):
    """Fish die in warm water."""

    enabled: bool = setting(False, "Whether fish die of heat.")
    survival_90_at_c: float = _temperature(24.0, "The temperature at which 90% survive a day.")
    survival_10_at_c: float = _temperature(28.0, "The temperature at which 10% do.")

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.survival_10_at_c <= self.survival_90_at_c:
            raise ValueError("warmer fish survive less, so survival_10_at_c must be above survival_90_at_c")
        return self


class MortalitySettings(Section):
    """Losses besides the named predators, and the target that alpha is solved for."""

    background_per_day: float = setting(
        -math.log(0.25) / 245,
        "M.",
        unit="1/day",
        basis="the paper's 25% survival, read as 1 May to 31 December",
        ge=0,
        role=Role.DEATHS,
    )
    predation_target: float = setting(
        2.171,
        "The cohort's predation mortality at pressure 1, with worth summed over all the years run.",
        basis="with M, it leaves about the paper's 3% alive",
        ge=0,
        le=100,
    )
    solve_multiplier: bool = setting(False, "Scale every predator's alpha by one factor, to meet the target.")
    own: dict[str, OwnCause] = setting({}, "From Python: causes of death of your own, by name.", rare=True)
    starvation: StarvationSettings = section()
    heat: HeatSettings = section()

    @field_validator("own")
    @classmethod
    def _has_new_names(cls, own: dict[str, OwnCause]) -> dict[str, OwnCause]:
        if taken := [name for name in own if name in BUILT_IN_CAUSES or not name.strip()]:
            raise ValueError(f"a cause of your own cannot be called {taken[0]!r}. Give it another name")
        return own

    @property
    def idle(self) -> list[str]:
        """The dotted keys that were changed, although their cause of death is off."""
        tables: dict[str, StarvationSettings | HeatSettings] = {"starvation": self.starvation, "heat": self.heat}
        return [
            f"mortality.{name}.{key}" for name, table in tables.items() if not table.enabled for key in table.changed()
        ]
