"""The settings of a study of the life cycle are declared here. Each section's docstring is shown to users."""

from datetime import date
from pathlib import Path
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, BeforeValidator, PlainSerializer, PlainValidator, ValidationInfo, model_validator

from fitting.lifecycle.model import TERMS
from forcing.tables.cells import InMemory
from smoltsim.settings.declare import Section, StudyFile, section, setting
from smoltsim.settings.sources import Annual, TableFile
from smoltsim.settings.values import MonthDay, Years, as_list, table_name, to_table

PAPER = "Friedman et al. 2019"

Terms = Annotated[
    list[Literal["temperature", "capacity", "flow", "productivity", "predation", "trend", "ocean"]],
    BeforeValidator(as_list),
    AfterValidator(lambda names: [name for name in TERMS if name in names]),
]

_SERIES = {
    "escapement": "Spawners of both sexes, jacks included. Unset, the adults plus the jacks.",
    "females": "Female spawners. Unset, from adults or jacks, as [females] says.",
    "adults": "Spawners that are not jacks.",
    "jacks": "Spawners of age 2.",
    "hatchery_releases": "Young released in that year.",
    "ocean_harvest": "Fish caught at sea, in the season before that year's spawning.",
    "abundance_index": "The fish that they were caught from. For a harvest given as a rate, 1.",
    "flow": "River flow while that year's young go to sea.",
    "productivity": "An index of the ocean's productivity, such as the NPGO.",
    "predation": "An index of predation on the young that enter the sea in that year.",
}
SERIES = tuple(_SERIES)


class LifecycleColumns(Section):
    """The column of each series. Unset, the one of the same name, if there is one."""

    escapement: str | None = setting(None, _SERIES["escapement"], example="escapement")
    females: str | None = setting(None, _SERIES["females"], example="females")
    adults: str | None = setting(None, _SERIES["adults"], example="adults")
    jacks: str | None = setting(None, _SERIES["jacks"], example="jacks")
    hatchery_releases: str | None = setting(None, _SERIES["hatchery_releases"], example="hatchery_releases")
    ocean_harvest: str | None = setting(None, _SERIES["ocean_harvest"], example="ocean_harvest")
    abundance_index: str | None = setting(None, _SERIES["abundance_index"], example="abundance_index")
    flow: str | None = setting(None, _SERIES["flow"], example="flow")
    productivity: str | None = setting(None, _SERIES["productivity"], example="productivity")
    predation: str | None = setting(None, _SERIES["predation"], example="predation")


class LifecycleTable(TableFile):
    """A row for each calendar year. With no file here or in [series], the stock is simulated."""

    inline = False

    gaps: Literal["refuse", "interpolate"] = setting(
        "refuse", "What to do with a missing year between two others. Escapement is never interpolated."
    )
    columns: LifecycleColumns = section()


class OwnSeries(Section):
    """Series from elsewhere than the annual table: another file, daily or monthly too, or one number."""

    escapement: Annual = setting({}, "As in annual.columns.", rare=True)
    females: Annual = setting({}, "As in annual.columns.", rare=True)
    adults: Annual = setting({}, "As in annual.columns.", rare=True)
    jacks: Annual = setting({}, "As in annual.columns.", rare=True)
    hatchery_releases: Annual = setting({}, "For a stock with no hatchery, 0.", example=0)
    ocean_harvest: Annual = setting({}, "For a stock that is not fished, 0.", example=0)
    abundance_index: Annual = setting({}, "As in annual.columns.", rare=True)
    flow: Annual = setting(
        {}, "The paper has February's median.", example={"file": "flow.csv", "statistic": "median", "months": [2]}
    )
    productivity: Annual = setting(
        {}, "The paper has the year's mean NPGO.", example={"file": "npgo.txt", "statistic": "mean"}
    )
    predation: Annual = setting({}, "As in annual.columns.", rare=True)


class Females(Section):
    """For a study with no series of females. They are half the adults, unless a regression gives the adult males' share
    of the escapement from the jacks' share."""

    adult_males_intercept: float = setting(0.5, "That regression's intercept.", basis="ours", ge=0, le=1)
    adult_males_slope: float = setting(-0.5, "Its slope.", basis="ours")


class RiverTemperature(TableFile):
    """Daily or more frequent readings where the eggs lie, in degrees C unless `units` says otherwise."""

    inline = False

    column: str | None = setting(None, "The column of temperatures, if there are several.", example="temperature_c")
    gaps: Literal["refuse", "interpolate"] = setting("refuse", "What to do with missing days during incubation.")
    longest_gap_days: int = setting(
        31, "A brood with a longer gap in its incubation is missing.", unit="days", basis="ours", ge=1
    )
    missing_broods: Literal["refuse", "mean"] = setting(
        "refuse", 'With "mean", a brood with no temperatures takes the mean egg survival of the others.'
    )


def _results(value: object, info: ValidationInfo) -> Path | InMemory:
    """Find the annual table of a hindcast, which may be given as a result, a simulation, a folder or a file."""
    table = to_table(getattr(value, "annual", value) if hasattr(type(value), "annual") else value, info)
    return table / "annual.csv" if isinstance(table, Path) and table.is_dir() else table


class OceanTermSettings(Section):
    """For the term "ocean", which multiplies a brood's survival by exp(-predation_mortality) of its year of entry."""

    results: Annotated[Path | InMemory, PlainValidator(_results), PlainSerializer(table_name)] | None = setting(
        None, "A hindcast's folder, or its annual.csv. From Python, also a Hindcast or a Simulation.", example="results"
    )
    scenario: int | None = setting(None, "Unset, the most complete one that was run.", example=4, ge=1, le=4)
    fit_multiplier: bool = setting(False, "Fit a factor on that mortality, which counts as one more parameter.")


class StockSettings(Section):
    """The stock's constants."""

    eggs_per_female: float = setting(5401.0, "Y: fecundity.", basis=PAPER, gt=0)
    survival_age2: float = setting(0.6, "S_2: survival at sea at age 2.", basis=PAPER, gt=0, le=1)
    survival_age3: float = setting(0.7, "S_3: at age 3.", basis=PAPER, gt=0, le=1)
    survival_age4: float = setting(0.8, "S_4: at age 4.", basis=PAPER, gt=0, le=1)
    males_age2: float = setting(0.22, "R_m2: the share of males that return at age 2.", basis=PAPER, ge=0, le=1)
    males_age3: float = setting(0.583, "R_m3: at age 3. The rest return at 4.", basis=PAPER, ge=0, le=1)
    females_age3: float = setting(
        0.665, "R_f3: the share of females that return at age 3. The rest return at 4.", basis=PAPER, ge=0, le=1
    )

    @model_validator(mode="after")
    def _has_shares(self) -> Self:
        if self.males_age2 + self.males_age3 > 1:
            raise ValueError("males_age2 and males_age3 add up to more than 1. Lower one")
        return self


class Eggs(Section):
    """Spawning and incubation. A brood's year is that of its first day of spawning."""

    first_day: MonthDay = setting("10-01", "Of spawning, as month and day.", basis=PAPER)
    peak_day: MonthDay = setting("11-15", "When most redds are made.", basis=PAPER)
    last_day: MonthDay = setting("12-01", "Of spawning.", basis=PAPER)
    spawning_sd_days: float = setting(13.7, "The spread about that peak.", unit="days", basis="ours", ge=0.1)
    mortality_per_c_day: float = setting(
        0.024, "b_T: the hazard for each degree above T_crit.", unit="per C per day", basis="Martin et al. 2017", gt=0
    )
    development_per_c_day: float = setting(
        0.001044, "The rate of development for each degree.", unit="per C per day", basis=PAPER, gt=0
    )
    development_per_day: float = setting(0.00056, "That rate at 0 C.", unit="per day", basis=PAPER)

    def days_to(self, day: str) -> int:
        """Count the days from the first of spawning to that one."""
        return (date.fromisoformat(f"2001-{day}") - date.fromisoformat(f"2001-{self.first_day}")).days % 365

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if not self.days_to(self.peak_day) <= self.days_to(self.last_day) <= 240:
            raise ValueError("first_day, peak_day and last_day must come in that order, within 240 days")
        return self


class Limits(Section):
    """How one parameter is fitted. A bare number fixes it."""

    inline: ClassVar[bool] = True

    fixed: float | None = setting(None, "Hold it at this value.")
    start: float | None = setting(None, "A start to try besides the usual ones.")
    lower: float | None = setting(None, "The least that it may be.")
    upper: float | None = setting(None, "The most.")

    @classmethod
    def from_shorthand(cls, value: object) -> object:
        return {"fixed": value} if isinstance(value, int | float) else value


class Parameters(Section):
    """Only the products of the paper's background survivals can be fitted, since S_bphi multiplies both the others."""

    S_bN_S_bphi: Limits = setting({}, "Background survival from egg to sea. Fitted from 1e-8 to 1.", example=0.0106)
    S_bH_S_bphi: Limits = setting({}, "That of hatchery releases. From 1e-8 to 1.", example={"upper": 0.5})
    T_crit: Limits = setting({}, "Eggs die above this. From 8 to 16.", unit="C", example={"lower": 10, "upper": 14})
    K: Limits = setting({}, "The females at which egg survival is halved. From 100 to 1e8.", rare=True)
    beta_W: Limits = setting({}, "Of flow. From -10 to 10.", rare=True)
    beta_O: Limits = setting({}, "Of productivity. From -10 to 10.", rare=True)
    beta_P: Limits = setting({}, "Of predation. From -10 to 10.", rare=True)
    beta_trend: Limits = setting({}, "Of the year. From -10 to 10.", rare=True)
    ocean_multiplier: Limits = setting({}, "With ocean.fit_multiplier, from 0 to 10. Otherwise 1.", rare=True)


class LifecycleSearchSettings(Section):
    """For --search, which fits every set of the terms to the same years."""

    run: bool = setting(False, "The same as --search.")
    terms: Terms | None = setting(
        None,
        'Unset, "capacity", those in `terms`, and all that there are data for but "trend".',
        example=["temperature", "flow", "ocean"],
    )


class Bootstrap(Section):
    """The residuals are resampled, for the intervals of predictions, scenarios and forecasts."""

    replicates: int = setting(1000, "How many.", basis="ours", ge=20, le=100_000)
    block_years: int = setting(1, "Resample runs of this many years, if errors last.", basis="ours", ge=1, le=10)


class Scenarios(Section):
    """What each year's escapement would have been, with its parents as they were."""

    warming_c: list[float] = setting([-3.0, -2.0, -1.0, 1.0, 2.0, 3.0], "In incubation.", unit="C", basis=PAPER)
    flow_sd: list[float] = setting([-3.0, -2.0, -1.0, 1.0, 2.0, 3.0], "Changes in flow.", unit="sd", basis=PAPER)


class LifecycleForecastSettings(Section):
    """The years after those fitted. They use whatever the tables hold, and the rest is drawn."""

    years_ahead: int = setting(3, "How many.", ge=0, le=20)
    harvest_rate: float | None = setting(
        None, "For the years with no harvest in the tables. Unset, it wanders from the last.", example=0.5, ge=0, lt=1
    )
    skill: bool = setting(True, "Also forecast each fitted year from the earlier ones alone.")
    least_years: int = setting(10, "The fewest earlier years for that.", basis="ours", ge=4)


class LifecycleStudy(StudyFile):
    """Everything that decides a fit of the life cycle."""

    stored_name = "LifecycleStudy"

    seed: int = setting(0, "Seeds the bootstrap, the forecasts and a simulated stock.", ge=0, le=2**63 - 1)
    years: Years | None = setting(
        None, "The years of return to fit. Unset, all that the data allow.", example="1988-2016"
    )
    terms: Terms | None = setting(
        None,
        'Any of "temperature", "capacity", "flow", "productivity", "predation", "trend" and "ocean". Unset, the '
        'paper\'s temperature, flow and predation, with "ocean" for the last if there is a hindcast.',
        example=["temperature", "flow", "predation"],
    )
    standardise_over: Years | None = setting(
        None, "The years of the covariates' means and sds. Unset, those that bear on the fit.", example="1983-2016"
    )
    intervals: Literal["profile", "hessian"] = setting("profile", "How the parameters' 95% intervals are found.")
    annual: LifecycleTable = section()
    series: OwnSeries = section()
    females: Females = section()
    river_temperature: RiverTemperature = section()
    ocean: OceanTermSettings = section()
    stock: StockSettings = section()
    eggs: Eggs = section()
    parameters: Parameters = section()
    search: LifecycleSearchSettings = section()
    bootstrap: Bootstrap = section()
    scenarios: Scenarios = section()
    forecast: LifecycleForecastSettings = section()

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if {"ocean", "predation"} <= set(self.terms or ()):
            raise ValueError('terms has "ocean" and "predation", which stand for the same deaths. Keep one')
        if self.search.terms == []:
            raise ValueError("search.terms is empty. Name some, or remove it")
        if self.standardise_over and len(self.standardise_over) < 3:
            raise ValueError('standardise_over needs at least three years, as in "1983-2016"')
        if self.annual.column or self.annual.units:
            raise ValueError("annual.column and annual.units do not apply to a table of many columns. Remove them")
        for name, table in (("annual", self.annual), ("river_temperature", self.river_temperature)):
            if table.file is None and table.changed("columns"):
                raise ValueError(f"{name} is described, but has no file. Add {name}.file")
        for name, column in self.annual.columns:
            if column and (self.annual.file is None or getattr(self.series, name) != Annual()):
                raise ValueError(
                    f"{name} is in both annual.columns and series. Remove one"
                    if self.annual.file
                    else f"annual.columns.{name} is set, but there is no table. Add annual.file"
                )
        return self
