"""The settings of the release."""

from collections.abc import Mapping
from typing import Literal, Self

from pydantic import model_validator

from fitting.ocean.roles import Role
from ibm.draws import MAX_FISH_PER_DAY
from smoltsim.ocean.settings import PAPER
from smoltsim.settings.declare import Section, setting
from smoltsim.settings.sources import TableFile
from smoltsim.settings.values import MonthDay


class ReleaseColumns(Section):
    """The table's headings. It needs a date; what else it lacks comes from the settings of `release`."""

    inline = True

    lon: str = setting("lon", "The site's longitude.")
    lat: str = setting("lat", "Its latitude.")
    number: str = setting("number", "The fish released. Without it, per_day times worth.")
    length_mm: str = setting("length_mm", "Their mean length.")
    length_sd_mm: str = setting("length_sd_mm", "Its sd.")
    weight_g: str = setting("weight_g", "The wet weight of a fish of that length, if they enter thin.")
    group: str = setting("group", "A name, such as hatchery or wild. Groups are reported apart.")
    transit_days: str = setting("transit_days", "The days from its date to its entry into the sea, as down a river.")
    transit_survival: str = setting("transit_survival", "The share of the fish that survive those days.")


class ReleaseTable(TableFile):
    """A row for each release, which becomes per_day super-individuals. A date with no year, as in 05-15, is for every
    year."""

    columns: ReleaseColumns = setting({}, "Its headings, if they are not the usual ones.")
    other_years: Literal["refuse", "skip"] = setting("refuse", "What to do with rows of years that the study lacks.")

    @classmethod
    def from_shorthand(cls, value: object) -> object:
        return value if isinstance(value, Mapping | cls | int | float) else {"file": value}

    @model_validator(mode="after")
    def _describes_releases(self) -> Self:
        if (given := self.changed()) and self.file is None:
            raise ValueError(f"{next(iter(given))} describes a table, but there is no file")
        if self.column or self.units:
            raise ValueError('name the headings in columns, as in { number = "released" }, and give lengths in mm')
        return self


class ReleaseSettings(Section):
    """Super-individuals enter at the start of their day: at one place on each day, or as a table says."""

    lon: float = setting(
        -122.65, "Longitude.", unit="degrees east", basis="off the Golden Gate", ge=-180, le=360, role=Role.PATHS
    )
    lat: float = setting(
        37.76, "Latitude.", unit="degrees north", basis="off the Golden Gate", ge=-90, le=90, role=Role.PATHS
    )
    move_to_sea: bool = setting(False, "If that place is on land or off the grid, use the nearest sea cell.")
    first_day: MonthDay = setting("04-01", "The first day of entry, as month-day. The run starts then.", basis=PAPER)
    last_day: MonthDay = setting("05-31", "The last day of entry.", basis=PAPER)
    per_day: int = setting(
        100,
        "Super-individuals that enter each day, or for each row of a table.",
        basis=PAPER,
        ge=1,
        le=MAX_FISH_PER_DAY,
    )
    worth: float = setting(
        1e6, "The fish that one super-individual stands for.", unit="fish", basis=PAPER, gt=0, le=1e30
    )
    length_mm: float = setting(87.1, "Length at entry.", unit="mm", basis=PAPER, ge=10, le=2000, role=Role.GROWTH)
    weight_g: float | None = setting(
        None,
        "Wet weight at entry, for fish that enter thin. Unset, it follows from length and shape: 7.4 g at 87.1 mm.",
        unit="g",
        example=7.0,
        gt=0,
        role=Role.GROWTH,
    )
    length_sd_mm: float = setting(
        0.0, "The sd of the length at entry, which is normal.", unit="mm", ge=0, le=500, role=Role.GROWTH
    )
    table: ReleaseTable = setting(
        {}, "Several sites, dates, numbers or sizes, in the place of the daily release.", example="releases.csv"
    )
    delay_days: int = setting(
        0, "Moves every entry, and the cohort with it, for what-if runs.", unit="days", ge=-180, le=365
    )
    extra_length_mm: float = setting(
        0.0, "Added to every length, for what-if runs.", unit="mm", ge=-500, le=500, role=Role.GROWTH, step=1.0
    )
