"""The settings of a study of smolt-to-adult returns."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from fitting.sar.model import EFFECTS
from smoltsim.settings.declare import REQUIRED, Section, StudyFile, section, setting
from smoltsim.settings.sources import TableFile
from smoltsim.settings.values import Years, as_list

PAPER = "Chasco et al. 2021"
SEASONS = {"win": (12, 1, 2), "spr": (3, 4, 5), "sum": (6, 7, 8), "aut": (9, 10, 11)}


def _days(value: object) -> tuple[int, int]:
    """Read the first and last day from "100-190" or [100, 190]."""
    text = "-".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    match = re.fullmatch(r"\s*(\d{1,4})\s*[-\N{EN DASH}]\s*(\d{1,4})\s*", text)
    if not match or int(match[1]) > int(match[2]):
        raise ValueError('give the first day of the year and the last, as in "100-190"')
    return int(match[1]), int(match[2])


def _covariates(value: object) -> list[str] | str:
    """Check that the value is "all", or names that are each given once."""
    if value == "all":
        return "all"
    names = as_list(value)
    if not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
        raise ValueError('give names in quotes, as in ["cui.spr", "pdo.sum"], or "all"')
    if len(set(names)) < len(names):
        raise ValueError("one is named twice")
    return names


Covariates = Annotated[list[str] | str, PlainValidator(_covariates)]
Effects = Annotated[
    list[Literal["day", "year", "day_year"]],
    BeforeValidator(as_list),
    AfterValidator(lambda names: [name for name in EFFECTS if name in names]),
]


class CountColumns(Section):
    """The table's headings, if they are not the usual ones."""

    year: str = setting("year", "The year of passage.")
    day: str | None = setting(None, "Its day of the year, from 1. Unset, `day`, or else the dates.", example="day")
    smolts: str | None = setting(
        None, 'Unset, `smolts`. With "", or with no such column, each row is one fish.', example="smolts"
    )
    adults: str | None = setting(
        None,
        "How many returned; for one fish, 1 or 0, or yes or no. Unset, adults, adult, returned or survived.",
        example="adults",
    )


class CountsTable(TableFile):
    """A row for each day and year with its smolts and adults, or a row for each fish. Dates may stand for the year
    and the day. With no file, the counts and the covariates are simulated."""

    inline = False

    years: Years | None = setting(None, "The years to fit. Unset, all.", example="2000-2015")
    days: (
        Annotated[tuple[int, int], PlainValidator(_days), PlainSerializer(lambda days: "{}-{}".format(*days))] | None
    ) = setting(None, "The days of the year to fit. Unset, from the first with fish to the last.", example="100-190")
    by: str | None = setting(
        None,
        'The column whose groups are each fitted alone. Unset, rear_type or origin. "" pools them.',
        example="rear_type",
    )
    columns: CountColumns = section()


class Monthly(TableFile):
    """A monthly or daily index. Its means give NAME.win (December to February), NAME.spr, NAME.sum and NAME.aut."""


class Environment(TableFile):
    """A row for each year, and a column for each covariate."""

    inline = False

    monthly: dict[str, Monthly] = setting(
        {}, "Indices by name, to make seasonal covariates from.", example={"pdo": {"file": "pdo.txt"}}
    )


class Group(Section):
    """A model of its own for one group, such as hatchery fish."""

    covariates: Covariates | None = setting(None, "Unset, the study's.")
    random: Effects | None = setting(None, "Unset, the study's.")


class SarSearchSettings(Section):
    """For --search, which takes `covariates` as its candidates and does not use `random`."""

    run: bool = setting(False, "The same as --search.")
    most_covariates: int = setting(2, "In one candidate.", basis=PAPER, ge=0, le=6)
    most_correlation: float = setting(
        0.7, "Covariates with a greater |r| never share a candidate.", basis=PAPER, ge=0, le=1
    )
    random: list[Effects] = setting(
        [["day"], ["year"], ["day_year"], ["day", "year"], ["day", "day_year"], ["year", "day_year"]],
        "The sets of effects.",
        basis=PAPER,
    )

    @model_validator(mode="after")
    def _has_effects(self) -> Self:
        if not self.random:
            raise ValueError("random is empty. For models with no random effect, write [[]]")
        return self


class Case(Section):
    """A new year to forecast."""

    inline = True

    name: str = setting(REQUIRED, "What to call it.")
    covariates: dict[str, float] = setting({}, "In their own units. Those left out are at their means.")
    shift_days: int = setting(0, "How much later than usual the smolts pass.", unit="days", ge=-366, le=366)


class SarForecastSettings(Section):
    """Survival in new years, and with other timing."""

    years: Years | None = setting(
        None, "Years after those fitted, whose covariates are in the environment.", example="2016"
    )
    cases: list[Case] = setting(
        [], "Years of your own making.", example=[{"name": "warm", "covariates": {"pdo.sum": 1.5}, "shift_days": -7}]
    )
    shifts_days: list[Annotated[int, Field(ge=-366, le=366)]] = setting(
        [-14, -7, 7, 14], "What if the fitted years' smolts had passed this much later.", unit="days"
    )


class SimulationStudy(Section):
    """The paper's test of the method, on data simulated from the fitted model."""

    replicates: int = setting(0, "For each of its nine trials. The paper has 500.", ge=0, le=100_000)


class SarStudy(StudyFile):
    """Everything that decides a fit of smolt-to-adult returns."""

    stored_name = "SarStudy"

    seed: int = setting(0, "Seeds the forecasts and all that is simulated.", ge=0, le=2**63 - 1)
    covariates: Covariates | None = setting(
        None,
        'Names from the environment, or "all". Unset, none; but all with --search.',
        example=["upwelling.spr", "sst.sum"],
    )
    random: Effects = setting(
        ["day", "day_year"], 'Any of "day", "year" and "day_year".', basis=f"the wild fish in {PAPER}"
    )
    intervals: Literal["hessian", "profile"] = setting("hessian", "How the parameters' 95% intervals are found.")
    counts: CountsTable = section()
    environment: Environment = section()
    groups: dict[str, Group] = section()
    search: SarSearchSettings = section()
    forecast: SarForecastSettings = section()
    simulation_study: SimulationStudy = section()

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        if self.counts.file is None and (self.environment.changed() or self.counts.changed("years", "days")):
            raise ValueError("tables are described, but there are no counts. Add counts.file")
        for name, table in (("counts", self.counts), ("environment", self.environment)):
            if table.column or table.units:
                raise ValueError(f"{name}.column and {name}.units do not apply to a table of many columns. Remove them")
        return self
