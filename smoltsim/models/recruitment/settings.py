"""The settings of a study of recruitment."""

from typing import Literal, Self

from pydantic import model_validator

from smoltsim.settings.declare import Section, StudyFile, section, setting
from smoltsim.settings.sources import TableFile
from smoltsim.settings.values import Years


class RecruitmentColumns(Section):
    """The defaults are those of the annual_index.csv that smoltsim fit fry writes."""

    index: str = setting("index", "The index of fry. For the paper's own, paper_index.")
    spawners: str = setting("spawners", "Their parents.")
    flow: str | None = setting(
        None,
        'The median flow of their season, in any unit. Unset, flow_median_m3s or flow. "" for none.',
        example="flow",
    )


class RecruitmentTable(TableFile):
    """A row for each year of fry. With no file, the years are simulated."""

    inline = False

    columns: RecruitmentColumns = section()


class RecruitmentStudy(StudyFile):
    """Everything that decides a fit of recruitment."""

    stored_name = "RecruitmentStudy"

    seed: int = setting(0, "Seeds simulated years.", ge=0, le=2**63 - 1)
    years: Years | None = setting(None, "The years to fit. Unset, all that have every value.", example="1999-2016")
    model: (
        Literal["linear", "beverton_holt", "ricker", "linear + flow", "beverton_holt + flow", "ricker + flow", "flow"]
        | None
    ) = setting(None, "The one to report. Unset, the best. All are ranked.", example="ricker + flow")
    spawners_per_unit: float = setting(100_000.0, "a and b are for so many spawners.", basis="ours", gt=0)
    annual: RecruitmentTable = section()

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        if self.annual.file is None and self.annual != RecruitmentTable():
            raise ValueError("annual is described, but has no file. Add annual.file")
        if self.annual.column or self.annual.units:
            raise ValueError("annual.column and annual.units do not apply to a table of many columns. Remove them")
        return self
