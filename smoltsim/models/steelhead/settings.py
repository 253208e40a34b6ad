"""The settings of a study of steelhead are declared here. Each section's docstring is shown to users."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from smoltsim.settings.declare import REQUIRED, Section, StudyFile, section, setting
from smoltsim.settings.sources import TableFile
from smoltsim.settings.values import MonthDay, Years

PAPER, RAND, OURS = "Lopez Arriaza et al. 2017", "Rand et al. 1993", "ours"


def _lengths(value: object) -> float | dict[str, float]:
    """Check the sites' lengths, which are one number or a table by site."""
    if isinstance(value, dict):
        return {str(site): _metres(length) for site, length in value.items()}
    return _metres(value)


def _metres(length: object) -> float:
    if (type(length) is int or type(length) is float) and 0 < length < 1e9:
        return float(length)
    raise ValueError("give metres above 0: one number, or one for each site, as in { Garland = 120, Scarlett = 95 }")


# `pass` is a word of Python's, so this class cannot be written in the usual way.
SurveyColumns: Any = type(
    "SurveyColumns",
    (Section,),
    {
        "__doc__": "The survey's columns. Those after length_mm are used if the table has them.",
        "__module__": __name__,
        "__annotations__": dict.fromkeys(("year", "site", "pass", "length_mm", "fish", "date", "site_length_m"), str),
        "year": setting("year", "The year. With no such column, that of the date."),
        "site": setting("site", 'The site\'s name. With "", the survey is of one site.'),
        "pass": setting("pass", "The number of the pass, from 1."),
        "length_mm": setting("length_mm", "The fish's length. A fish without one still counts."),
        "fish": setting("fish", "How many fish the row stands for. 0 records a pass that caught none."),
        "date": setting("date", 'The day of the survey, for growth. With "", survey.day serves.'),
        "site_length_m": setting("site_length_m", "The length of channel that was fished."),
    },
)


class SurveySettings(TableFile):
    """A row for each fish that was caught. With no file, the whole river is simulated."""

    inline = False

    years: Years | None = setting(None, "The years to use. Unset, all.", example="1996-2013")
    passes: int | None = setting(
        None, "How many were made at every site. Unset, each site-year's highest with a row.", example=3, ge=2, le=20
    )
    day: MonthDay = setting("10-15", "The day of the survey, if the table has no dates.", basis=OURS)
    site_length_m: Annotated[float | dict[str, float], PlainValidator(_lengths)] | None = setting(
        None, "If the table has no such column: one for all the sites, or one for each.", unit="m", example=100
    )
    channel_length_m: float | None = setting(
        None, "That of the river which the sites stand for.", unit="m", example=40000, gt=0
    )
    columns: SurveyColumns = section()


class Ages(Section):
    """A normal mixture of each site-year's lengths, chosen by BIC."""

    most_classes: int = setting(4, "The most that are tried.", basis=PAPER, ge=2, le=8)
    least_sd_mm: float = setting(1.0, "No class is narrower.", unit="mm", basis=OURS, ge=0.01)
    least_fish: int = setting(
        10, "With fewer measured, a site's fish are aged by the mixtures of that year's other sites.", basis=OURS, ge=2
    )
    yoy_most_mm: float | None = setting(
        None,
        "Every class with a mean up to this is young of the year, and no other. Unset, the smallest class is.",
        unit="mm",
        example=110,
        gt=0,
    )


class TemperatureColumns(Section):
    """The table's other headings."""

    site: str | None = setting(None, "The site's name. Unset, `site` if there is one.", example="site")


class StreamTemperatureSettings(TableFile):
    """Daily or more frequent readings, from emergence to the next spring. For growth."""

    inline = False

    column: str | None = setting(None, "The column of temperatures, if there are several.", example="temperature_c")
    longest_gap_days: int = setting(7, "Gaps up to this are interpolated.", unit="days", basis=OURS, ge=0)
    longer_gaps: Literal["skip", "mean"] = setting(
        "skip", "Skip that site-year's growth, or give such days their mean over the other years."
    )
    columns: TemperatureColumns = section()


class SteelheadGrowthSettings(Section):
    """The young's first year. The model is our own, after the paper's description."""

    emergence_day: MonthDay = setting("05-01", "When they start to feed.", basis=OURS)
    emergence_mm: float = setting(28.0, "Their mean length then.", unit="mm", basis=OURS, ge=10, le=200)
    emergence_sd_mm: float = setting(
        4.0,
        "Its spread, with that from their dates of emergence. The less it is, the more competition must widen it, and "
        "goes on to.",
        unit="mm",
        basis=OURS,
        ge=0.05,
    )
    spring_day: MonthDay = setting("04-01", "When they smolt, in the next year.", basis=PAPER)
    older_fish_compete: bool = setting(True, "Whether the older classes count as competitors.", basis=PAPER)

    @model_validator(mode="after")
    def _has_lengths(self) -> Self:
        if self.emergence_sd_mm > self.emergence_mm / 5:
            raise ValueError("emergence_sd_mm is over a fifth of emergence_mm. Lower it")
        return self


class Energetics(Section):
    """A fish's ration and its costs. The defaults are steelhead's, as Fish Bioenergetics 4.0 lists them."""

    ration_g_per_day: float = setting(0.628, "CA: the most that a fish of 1 g eats.", basis=RAND, gt=0)
    ration_exponent: float = setting(-0.3, "CB: of weight, for the ration of each gram.", basis=RAND, gt=-1, le=0)
    cold_c: float = setting(5.0, "CQ: where the ration is ration_when_cold.", unit="C", basis=RAND)
    best_from_c: float = setting(20.0, "CTO: where it has risen to 0.98.", unit="C", basis=RAND)
    best_to_c: float = setting(20.0, "CTM: where it has fallen to 0.98.", unit="C", basis=RAND)
    hot_c: float = setting(24.0, "CTL: where it is ration_when_hot.", unit="C", basis=RAND)
    ration_when_cold: float = setting(0.33, "CK1: as a share of the most.", basis=RAND, gt=0, lt=0.98)
    ration_when_hot: float = setting(0.2, "CK4: as a share of the most.", basis=RAND, gt=0, lt=0.98)
    oxygen_g_per_day: float = setting(0.00264, "RA: what a resting fish of 1 g uses at 0 C.", basis=RAND, gt=0)
    oxygen_exponent: float = setting(-0.217, "RB: of weight, for each gram's.", basis=RAND, gt=-1, le=0)
    oxygen_per_c: float = setting(0.06818, "RQ: its exponential rise.", basis=RAND, ge=0, le=1)
    prey_j_per_g: float = setting(3000.0, "The energy in wet prey.", basis=OURS, gt=0)
    usable_share: float = setting(0.6, "What is left of it after waste and digestion.", basis=OURS, gt=0, le=1)
    fish_j_per_g: float = setting(5763.0, "The energy in a small fish.", basis=RAND, gt=0)
    condition: float = setting(1.1, "Fulton's K: 100 times the grams over the cubed centimetres.", basis=OURS, gt=0)

    @model_validator(mode="after")
    def _is_a_hump(self) -> Self:
        if not (self.cold_c < self.best_from_c and self.best_to_c < self.hot_c):
            raise ValueError("cold_c must be below best_from_c, and best_to_c below hot_c")
        return self


class Smolting(Section):
    """By length in spring. Marine survival is min(cap, ceiling * logistic(slope * length - intercept))."""

    threshold_mm: float = setting(120.0, "Half the fish of this length smolt.", unit="mm", basis=PAPER, gt=0)
    spread_mm: float = setting(10.0, "The scale of that logistic curve.", unit="mm", basis=PAPER, gt=0)
    marine_ceiling: float = setting(0.84, "Of marine survival.", basis=PAPER, gt=0, le=1)
    marine_intercept: float = setting(8.657, "Of marine survival.", basis=PAPER)
    marine_slope_per_mm: float = setting(0.0369, "Of marine survival.", basis=PAPER)
    marine_cap: float = setting(0.35, "Of marine survival.", basis=PAPER, gt=0, le=1)
    one_year_share: float = setting(
        0.53, "The adults that spent one year at sea. The rest spent two.", basis=PAPER, ge=0, le=1
    )


class AnnualColumns(Section):
    """The column of each series. Unset, the one of the same name, if there is one."""

    adults: str | None = setting(None, "Adults counted that spring.", example="adults")
    captive_releases: str | None = setting(
        None, "Captive-reared fish released in the winter before that spring.", example="released"
    )
    captive_mean_mm: str | None = setting(None, "Their mean length, if [captives] has none.", example="mean_mm")
    captive_sd_mm: str | None = setting(None, "Its sd.", example="sd_mm")
    translocations: str | None = setting(None, "Young that were moved that summer.", example="translocations")
    flow: str | None = setting(None, "Flow at the end of that summer, in any unit.", example="flow")


class SteelheadAnnualTable(TableFile):
    """A row for each calendar year. For the models of adults and of translocation."""

    inline = False

    columns: AnnualColumns = section()


class CaptiveColumns(Section):
    """The table's other headings."""

    year: str = setting("year", "The year of the spring after its release.")


class Captives(TableFile):
    """A row for each captive-reared fish that was measured at release."""

    inline = False

    column: str | None = setting("length_mm", "Its length.")
    columns: CaptiveColumns = section()


class SteelheadWhatIfSettings(Section):
    """A change in every year. The numbers of young stay as they were."""

    inline = True

    name: str = setting(REQUIRED, "What to call it.")
    warming_c: float = setting(0.0, "Of the river, from emergence on.", unit="C", ge=-15, le=15)
    food_factor: float = setting(1.0, "On eta_H.", gt=0, le=1000)
    wild_extra_mm: float = setting(0.0, "Added to wild fish's lengths in spring.", unit="mm")
    captive_factor: float = setting(1.0, "On the number of captives released.", ge=0)
    captive_extra_mm: float = setting(0.0, "Added to their lengths.", unit="mm")


_WHAT_IFS = [
    {"name": "2 C warmer", "warming_c": 2.0},
    {"name": "a tenth more food", "food_factor": 1.1},
    {"name": "no captive releases", "captive_factor": 0.0},
    {"name": "captives 20 mm longer", "captive_extra_mm": 20.0},
]


class SteelheadStudy(StudyFile):
    """Everything that decides a fit of steelhead. Each link of the chain runs if its inputs are given."""

    stored_name = "SteelheadStudy"

    seed: int = setting(0, "Seeds the mixtures' starts and a simulated river.", ge=0, le=2**63 - 1)
    what_if: Annotated[list[SteelheadWhatIfSettings], Field(max_length=100)] = setting(
        _WHAT_IFS, "For the adult returns.", basis=OURS
    )
    survey: SurveySettings = section()
    ages: Ages = section()
    temperature: StreamTemperatureSettings = section()
    growth: SteelheadGrowthSettings = section()
    energetics: Energetics = section()
    smolting: Smolting = section()
    annual: SteelheadAnnualTable = section()
    captives: Captives = section()

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        for key in ("survey", "temperature", "annual", "captives"):
            table = getattr(self, key)
            if table.file and self.survey.file is None:
                raise ValueError(f"{key} has a file, but there is no survey. Add survey.file")
            if table.file is None and table.changed("years"):
                raise ValueError(f"{key} is described, but has no file. Add {key}.file")
            if key in ("survey", "annual") and (table.column or table.units):
                raise ValueError(f"{key}.column and {key}.units do not apply to a table of many columns. Remove them")
        if len({change.name for change in self.what_if}) < len(self.what_if):
            raise ValueError("two of what_if have one name. Rename one")
        return self
