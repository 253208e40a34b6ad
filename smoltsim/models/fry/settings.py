"""The settings of a study of fry in seine hauls."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from smoltsim.settings.declare import REQUIRED, Section, StudyFile, section, setting
from smoltsim.settings.sources import TableFile
from smoltsim.settings.values import MonthDay, Years, as_list

PAPER = "Munsch et al. 2020"
DAY, SPAWNERS, FLOW_MEAN, FLOW_RANGE = "season_day", "spawners", "flow_mean_m3s", "flow_range_m3s"
IN_WORDS = {
    DAY: "the day of the season",
    SPAWNERS: "the number of spawners",
    FLOW_MEAN: "the mean flow",
    FLOW_RANGE: "the range of flow",
    "site": "the site",
    "water_year": "the water year",
}
"""What messages call the columns that a study may use without having named them."""


def _names(value: object) -> object:
    """Read a list of names, in which a whole number stands for its digits, since sites are often numbered."""
    names = as_list([value] if type(value) is int else value)
    return [str(name) if type(name) is int else name for name in names] if isinstance(names, list) else names


Names = Annotated[list[str], BeforeValidator(_names)]
Grid = Annotated[list[float | str], BeforeValidator(lambda value: value if isinstance(value, list) else [value])]


class HaulsTable(TableFile):
    """A row for each haul. With no file, the hauls, the sites, the flow and the spawners are simulated."""

    inline = False

    catch: str = setting("catch", "The column with the number of fry.")
    site: str = setting("site", "The column that names the site.")
    region: str = setting("region", "The column that names its region, here or among the sites. There may be none.")
    years: Years | None = setting(None, "The water years to fit. Unset, all.", example="1999-2016")
    round_catch: bool = setting(False, "Round catches that were expanded from a subsample.")
    without_flow: Literal["refuse", "drop"] = setting("refuse", "What to do with a haul that lacks flow before it.")


class Sites(TableFile):
    """A row for each site, sampled or not, with columns such as its distances. It is optional."""

    inline = False

    site: str | None = setting(None, "The column that names the site. Unset, as in the hauls.", example="site")


class Gauge(TableFile):
    """Daily flow, in m3/s unless `units` says otherwise."""

    inline = False

    where: dict[str, Any] = setting({}, "Rows to keep.", rare=True)
    column: str | None = setting(None, "The column of flows, if there are several.", example="flow")
    units: Literal["cfs", "m3/s"] | None = setting(None, "Those of the file.", example="cfs")  # type: ignore[assignment]
    gaps: Literal["refuse", "interpolate"] = setting("refuse", "What to do with up to 7 missing days in a row.")


class SpawnerColumns(Section):
    """The table's other headings."""

    year_class: str | None = setting(None, "Each water year's class, such as wet or dry.", example="class")


class Spawners(TableFile):
    """A row for each year."""

    inline = False

    column: str | None = setting(None, "The column of spawners, if there are several.", example="spawners")
    years_are: Literal["water", "spawning"] | None = setting(
        None,
        "Whether a row has the water year of the fry, or the year before, when their parents spawned. It is needed "
        "unless the table has a column named water_year.",
        example="spawning",
    )
    columns: SpawnerColumns = section()


class FrySeasonSettings(Section):
    """It gives season_day, water_year and the windows of flow. Hauls outside it are left out if it is changed,
    or if season_day or the index is used."""

    first_day: MonthDay = setting("12-01", "Day 0 of the season, as month and day.", basis=PAPER)
    last_day: MonthDay = setting("05-31", "Its last day.", basis=PAPER)
    water_year_starts: MonthDay = setting("10-01", "A water year is named for the year of its end.", basis=PAPER)
    mean_days: int = setting(30, "The window of mean flow, up to and with the haul's day.", basis=PAPER, ge=1, le=366)
    range_days: int = setting(7, "That of the highest flow less the lowest.", basis=PAPER, ge=2, le=366)

    @model_validator(mode="after")
    def _is_in_one_water_year(self) -> Self:
        # A day that comes before the water year's first in the calendar comes after it in the water year.
        first, last = ((day < self.water_year_starts, day) for day in (self.first_day, self.last_day))
        if first >= last:
            raise ValueError("first_day must come before last_day within a water year. See water_year_starts")
        return self


class CovariateSettings(Section):
    """A standard score of a column, and zero outside its regions."""

    column: str | None = setting(None, "Unset, the one of its own name.", rare=True)
    regions: Names | None = setting(None, "Where it applies. Unset, everywhere.", rare=True)
    standardise: bool | None = setting(None, "Unset, yes, but for season_day.", rare=True)
    log: bool = setting(False, "Take the logarithm first.", rare=True)
    category: bool = setting(False, "Its numbers are labels. Text always is.", rare=True)
    bin: float | None = setting(
        None,
        "As a smooth, the width of its bins. Unset, 0.1 of its sd, or 1 for season_day.",
        basis=PAPER,
        rare=True,
        gt=0,
    )
    sd_limit: float | None = setting(
        None,
        "As a smooth, U in the prior P(sd > U) = 0.1. Unset, 0.1 for flow and otherwise 1.",
        basis=PAPER,
        rare=True,
        gt=0,
    )


class HurdlePartSettings(Section):
    """Whether a haul has fry. With none of these set, the paper's model, as far as the data allow."""

    terms: Names | None = setting(
        None,
        'Columns as they are, or covariates. "a:b" is a product, "a*b" has a and b too, and "a^2" is a square. There '
        "is always an intercept.",
        example=["region"],
    )
    smooths: Names | None = setting(None, "Second-order random walks.", example=[DAY])
    random: Names | None = setting(None, "Groupings that have random intercepts.", example=["site", "water_year"])

    @property
    def is_unset(self) -> bool:
        return self.terms is None and self.smooths is None and self.random is None


class Count(HurdlePartSettings):
    """How many fry a haul has, if any. With no terms, smooths or random set, as for presence."""

    fit: bool = setting(True, "With false, presence alone is fitted.")
    where: dict[str, Any] = setting({}, "The hauls that it covers.", example={"region": ["river", "delta"]})


class NewSite(Section):
    """A site that is in no table."""

    inline = True

    name: str = setting(REQUIRED, "What to call it.")
    region: str | None = setting(None, "Its region, if there are several.")
    values: dict[str, float | str] = setting({}, "By column, such as its distances. The rest are the region's means.")


class Predict(Section):
    """Presence and catch at some sites, over a grid. With no sites, a new one in each region."""

    sites: Names = setting([], "From the hauls or the table of sites.", example=["river 1"])
    new_sites: list[NewSite] = setting(
        [], "Others.", example=[{"name": "planned marsh", "region": "delta", "values": {"off_main_stem_km": 12}}]
    )
    over: dict[str, Grid] | None = setting(
        None,
        "The grid, by column. Unset, the range of spawners and flow_mean_m3s.",
        example={SPAWNERS: [100000, 300000], FLOW_MEAN: [300, 500, 900]},
    )
    day: MonthDay | None = setting(None, "Unset, 10 January as in the paper, or else the middle day.", example="02-15")
    values: dict[str, float | str] = setting(
        {}, "Other columns to hold. The rest are at the region's means.", rare=True
    )
    extrapolate: bool = setting(False, "Allow values outside the range of the hauls.")


class Index(Section):
    """Each region's annual index, for smoltsim fit recruitment."""

    run: bool | None = setting(None, "Unset, if the study has gauges or spawners.", example=True)
    least_hauls: int = setting(30, "A year with fewer has no index.", basis=PAPER, ge=1)
    presence_only_months: list[int] = setting([2, 3], "Those that count in a region with no count part.", basis=PAPER)


class FryStudy(StudyFile):
    """Everything that decides a fit of fry in seine hauls."""

    stored_name = "FryStudy"

    seed: int = setting(0, "Seeds the intervals, the residuals and all that is simulated.", ge=0, le=2**63 - 1)
    regions: dict[str, Names] = setting(
        {},
        "The regions to fit, each with the gauges whose flows it sums. Unset, all of them, with the one gauge.",
        example={"river": ["sacramento"]},
    )
    hauls: HaulsTable = section()
    sites: Sites = section()
    gauges: dict[str, Gauge] = section()
    spawners: Spawners = section()
    season: FrySeasonSettings = section()
    covariates: dict[str, CovariateSettings] = section()
    presence: HurdlePartSettings = section()
    count: Count = section()
    predict: Predict = section()
    index: Index = section()

    @property
    def site_heading(self) -> str:
        return self.sites.site or self.hauls.site

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        by_key = {f"gauges.{name}": gauge for name, gauge in self.gauges.items()}
        for key, table in {"sites": self.sites, "spawners": self.spawners, **by_key}.items():
            if table.file and self.hauls.file is None:
                raise ValueError(f"{key} has a file, but there are no hauls. Add hauls.file")
            if self.hauls.file and table.file is None and (key.startswith("gauges") or table.changed()):
                raise ValueError(f"{key} has no file. Add {key}.file, or remove it")
        for key, table in (("hauls", self.hauls), ("sites", self.sites)):
            if table.column or table.units:
                raise ValueError(f"{key}.column and {key}.units do not apply to a table of many columns. Remove them")
        for region, gauges in self.regions.items() if self.hauls.file else ():
            if unknown := [name for name in gauges if name not in self.gauges]:
                raise ValueError(
                    f"regions.{region} names the gauge {unknown[0]!r}. Add [gauges.{unknown[0]}], with its file"
                )
        if self.hauls.file and len(self.gauges) > 1 and not self.regions:
            raise ValueError('there are several gauges. Say whose each is, as in regions = { bay = ["one", "other"] }')
        return self
