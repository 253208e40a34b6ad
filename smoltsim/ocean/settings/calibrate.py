"""The settings of a calibration."""

import math
from collections.abc import Iterable
from datetime import date
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import BeforeValidator, PlainValidator, model_validator

from smoltsim.settings.declare import REQUIRED, Section, setting
from smoltsim.settings.sources import TableFile
from smoltsim.settings.values import as_list

TARGET_SD_SHARE = 0.05

DatedLengths = list[list[Any]]
"""Each is a date as text and a length in mm. They are lists because TOML has no pairs."""


def _dated_lengths(pairs: object) -> DatedLengths:
    """Check pairs of a date and a length, and write each date as text."""
    try:
        if isinstance(pairs, Iterable):
            dated = [(date.fromisoformat(str(day)[:10]).isoformat(), float(length_mm)) for day, length_mm in pairs]
            if all(0 < length_mm < math.inf for _, length_mm in dated):
                return [[day, length_mm] for day, length_mm in dated]
    except (TypeError, ValueError):
        pass
    raise ValueError('give dates with lengths above 0, as in [["1995-07-01", 121.5], ["1995-10-01", 190]]')


class Lengths(TableFile):
    """A row for each fish or each sample, with its date. It is compared with the cohort's mean length on that day."""

    values: Annotated[DatedLengths, PlainValidator(_dated_lengths)] | None = setting(
        None, 'The values themselves, as in `[["1995-07-01", 121.5]]`. From Python, a pandas Series indexed by date.'
    )

    @classmethod
    def from_shorthand(cls, value: object) -> object:
        value = list(value.dropna().items()) if isinstance(value, pd.Series) else value
        return {"values": value} if isinstance(value, list) else value

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        given = self.changed().keys()
        if (given and "file" not in given and given != {"values"}) or {"file", "values"} <= given:
            raise ValueError('give file or values, as in { file = "trawls.csv", column = "length_mm" }')
        if self.units:
            raise ValueError("lengths are read in mm, and units cannot convert them. Remove it")
        return self


class Free(Section):
    """A setting to fit. Its dotted key alone means the same."""

    inline = True

    key: str = setting(REQUIRED, "Its dotted key. A predator's `alpha` stands for the kinds that the data bear on.")
    start: float | None = setting(None, "Unset, the study's value.")
    lower: float | None = setting(
        None, "Unset, the least that the setting allows; but 5 radii for a place, and 5 degrees for a temperature."
    )
    upper: float | None = setting(None, "Unset, likewise.")
    prior_mean: float | None = setting(None, "Of a normal prior.")
    prior_sd: float | None = setting(None, "Of that prior.", gt=0)

    @classmethod
    def from_shorthand(cls, value: object) -> object:
        return {"key": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _has_whole_prior(self) -> Self:
        if (self.prior_mean is None) != (self.prior_sd is None):
            raise ValueError("a prior needs both prior_mean and prior_sd")
        return self


class TargetSettings(Section):
    """A value for an output's mean over the years. `predation_mortality` has worth summed over them."""

    inline = True

    output: Literal[
        "survival", "predation_mortality", "predation_mortality_90d", "length_day90_mm", "length_end_mm"
    ] = setting(REQUIRED, "Which.")
    value: float = setting(REQUIRED, "What it should be.", gt=0)
    sd: float | None = setting(None, f"How well that is known. Unset, {TARGET_SD_SHARE:.0%} of it.", basis="ours", gt=0)
    scenario: int | None = setting(None, "Unset, calibrate.scenario.", ge=1, le=4)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.output == "survival" and self.value >= 1:
            raise ValueError(f"survival is a share, below 1. For {self.value:g}%, write {self.value / 100:g}")
        return self


class CalibrateSettings(Section):
    """For `smoltsim calibrate` alone. With nothing set, it tunes alpha to mortality.predation_target."""

    parameters: Annotated[list[Free], BeforeValidator(as_list)] = setting(
        [], "The settings to fit. Unset, alpha.", example=["predators.murre.alpha", "growth.half_saturation"]
    )
    to: Annotated[list[Literal["targets", "survival", "lengths"]], BeforeValidator(as_list)] = setting(
        [],
        "What to fit them to: any of targets, survival and lengths. Unset, the targets, and also the observations if "
        "parameters is set.",
        example=["survival", "lengths"],
    )
    targets: Annotated[list[TargetSettings], BeforeValidator(as_list)] = setting(
        [],
        "Unset, mortality.predation_target in scenarios 1 and 2, if `to` asks for targets or there is nothing else.",
        example=[{"output": "length_end_mm", "value": 219.0, "sd": 3.0}],
    )
    scenario: int | None = setting(
        None, "The scenario that is compared with observed survival. Unset, the fullest.", example=4, ge=1, le=4
    )
    survival_scale: float | None = setting(
        None,
        "Observed survival over the model's, which lacks the river and later life. Unset, it is fitted.",
        example=1.0,
        gt=0,
    )
    survival_log_sd: float | None = setting(
        None, "The sd of the error in log survival. Unset, it is fitted.", example=0.5, gt=0
    )
    length_sd_mm: float | None = setting(
        None, "The sd of the error in one observed length. Unset, it is fitted.", unit="mm", example=10.0, gt=0
    )
    starts: int = setting(3, "How many starts are tried. The first is the study's.", ge=1, le=1000)
    intervals: Literal["hessian", "profile", "bootstrap", "posterior"] = setting(
        "hessian", "How the 95% intervals are found. The posterior needs the bayes extra."
    )
    draws: int = setting(500, "The bootstrap's replicates, or the draws in each of 4 chains.", ge=20, le=10**6)
    leave_one_out: bool = setting(True, "Also predict each observed year from a fit to the others.")
    sample_per_day: int = setting(
        10,
        "The derivatives by growth, gape and map come from this many of each day's fish. Values come from them all.",
        ge=1,
        rare=True,
    )
