"""The settings of an ocean study."""

import math
from typing import Self

from pydantic import Field, field_validator, model_validator

from smoltsim.ocean.settings import PAPER
from smoltsim.ocean.settings.calibrate import CalibrateSettings, Lengths
from smoltsim.ocean.settings.growth import GrowthSettings
from smoltsim.ocean.settings.mortality import MortalitySettings
from smoltsim.ocean.settings.movement import MovementSettings
from smoltsim.ocean.settings.own import OwnState, check_state_name
from smoltsim.ocean.settings.predators import PredatorSettings
from smoltsim.ocean.settings.release import ReleaseSettings
from smoltsim.ocean.settings.sea import OceanSettings
from smoltsim.ocean.settings.what_if import WhatIfSettings
from smoltsim.settings.declare import Section, StudyFile, section, setting
from smoltsim.settings.sources import Series
from smoltsim.settings.values import MonthDay, Years
from smoltsim.settings.write import dotted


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


class Analysis(Section):
    """What the summaries describe."""

    cohort_first_day: MonthDay | None = setting(
        None, "The cohort's first day of entry. Unset, 1 May.", basis=PAPER, example="05-01"
    )
    cohort_last_day: MonthDay | None = setting(
        None,
        "Its last. Unset, 31 May. If both are unset, and there is a release table or no fish enters in May, the cohort "
        "is the whole release.",
        basis=PAPER,
        example="05-31",
    )
    shelf_depth_m: float = setting(
        200.0, "Mortality by age and maps use fish within this isobath.", unit="m", basis=PAPER, gt=0
    )
    escape_length_mm: float | None = setting(
        None,
        "Unset, the greatest m + s among the predators, or the murre's if none has a gape.",
        unit="mm",
        example=119.0,
        gt=0,
    )
    tracks_per_day: int | None = setting(
        None, "How many of each day's or row's super-individuals go into tracks.nc. Unset, all.", example=10, ge=1
    )
    by_cause: bool = setting(
        False,
        "Write by_cause.csv even for the paper's model. Any study with more causes of death has it. Where alpha is "
        "solved, the fish are run twice for it.",
    )


class Observed(Section):
    """What the hindcast is compared with."""

    survival: Series = setting(
        {},
        "Survival by year of ocean entry. Years without a value are left out.",
        example={"file": "indices.csv", "column": "cwt_survival"},
    )
    survival_scale: float | None = setting(
        None,
        "Observed survival over the model's, which lacks the river and later life. A hindcast then gives survival on "
        "both scales, and measures its skill on the observed one. `smoltsim calibrate` writes the value that it used.",
        example=0.1,
        gt=0,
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


class OceanStudy(StudyFile):
    """Everything that decides a hindcast's numbers."""

    stored_name = "Study"

    years: Years = setting("1990-2010", 'The years to run: 1995, "1995-2000" or "1995-1997, 2000".', basis=PAPER)
    seed: int = setting(0, "Seeds the fish's random draws.", ge=0, le=2**63 - 1)
    normalise_over: Years | None = setting(
        None,
        "The years in which the maxima of abundance and diet are sought. Unset, `years`, whatever --years says.",
        example="1990-2010",
    )
    states: dict[str, OwnState] = setting({}, "From Python: numbers that each fish carries, by name.", rare=True)
    ocean: OceanSettings = section()
    release: ReleaseSettings = section()
    time: Time = section()
    growth: GrowthSettings = section()
    movement: MovementSettings = section()
    mortality: MortalitySettings = section()
    predators: dict[str, PredatorSettings] = Field(min_length=1)
    analysis: Analysis = section()
    observed: Observed = section()
    what_if: WhatIfSettings = section()
    calibrate: CalibrateSettings = section()

    @field_validator("states")
    @classmethod
    def _has_usable_names(cls, states: dict[str, OwnState]) -> dict[str, OwnState]:
        for name in states:
            check_state_name(name)
        return states

    @model_validator(mode="after")
    def _names_each_cause_once(self) -> Self:
        if shared := [name for name in self.mortality.own if name in self.predators]:
            raise ValueError(f"mortality.own and predators both have {shared[0]!r}. Rename one of the two")
        return self

    @property
    def own_processes(self) -> dict[str, object]:
        """A user's processes by the keys of their settings, in the order in which a step calls them."""
        processes: dict[str, object] = {"growth.own": self.growth.own}
        processes |= {f"states.{name}": state for name, state in self.states.items()}
        processes |= {dotted(("predators", name, "own")): predator.own for name, predator in self.predators.items()}
        processes |= {dotted(("mortality", "own", name)): cause for name, cause in self.mortality.own.items()}
        processes |= {f"movement.own.{number}": own for number, own in enumerate(self.movement.own, start=1)}
        return {key: process for key, process in processes.items() if process is not None}

    @property
    def has_own(self) -> bool:
        """Whether it has a process of the user's."""
        return bool(self.own_processes)
