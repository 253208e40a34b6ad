"""Declares how a study names its inputs: gridded files, tables and annual series."""

from collections.abc import Mapping
from itertools import pairwise
from numbers import Integral
from typing import Annotated, ClassVar, Literal, Self

import pandas as pd
from pydantic import AfterValidator, BeforeValidator, PlainValidator, field_validator, model_validator

from forcing.gridded.source import Source
from forcing.paths import expand
from forcing.tables.table import TableSource
from smoltsim.settings.declare import Section, setting
from smoltsim.settings.values import FilePath, Files, TablePath


def _depths(value: object) -> list[float]:
    given = value if isinstance(value, list) else [value]
    depths = [float(depth) for depth in given if (type(depth) is int or type(depth) is float) and 0 <= depth < 12_000]
    if len(given) not in (1, 2) or given != sorted(depths):
        raise ValueError("give metres below the surface, as 10, or as [0, 50] with the shallower first")
    return depths


def _codes(value: object) -> list[float | str]:
    given = value if isinstance(value, list) else [value]
    codes = [code for code in given if isinstance(code, int | float | str) and not isinstance(code, bool)]
    if len(codes) < len(given):
        raise ValueError('give numbers or text, as in [-999, "Ice"]')
    return [code if isinstance(code, str) else float(code) for code in codes]


def _months(months: list[int]) -> list[int]:
    steps = [(later - month) % 12 for month, later in pairwise(months)]
    if not months or not set(months) <= set(range(1, 13)) or 0 in steps or sum(steps) > 11:
        raise ValueError("give months from 1 to 12 in the order of the season, as in [12, 1, 2]")
    return months


def _by_year(values: object) -> object:
    if not isinstance(values, dict):
        return values
    if not all(isinstance(year, Integral) or str(year).isdecimal() for year in values):
        raise ValueError("the keys must be years, as in { 1995 = 0.4, 1996 = 0.7 }")
    return {int(year): value for year, value in values.items()}


class GriddedFiles(Section):
    """What goes unset is found in the files. `smoltsim inspect FILE` shows what that is."""

    files: Files | None = setting(
        None,
        "NetCDF or Zarr: a path, a glob or a list of them. From Python, also an xarray Dataset.",
        example="data/*.nc",
    )
    variable: str | None = setting(None, "The variable.", example="name")
    grid_file: FilePath | None = setting(
        None,
        "A file with the coordinates, mask and depths. The temperature's serves the other fields too.",
        example="data/grid.nc",
    )
    lon: str | None = setting(None, "The variable of longitudes.", example="lon_rho", rare=True)
    lat: str | None = setting(None, "The variable of latitudes.", example="lat_rho", rare=True)
    mask: str | None = setting(None, 'The variable that tells sea from land; "" for none.', example="mask", rare=True)
    mask_land: float | None = setting(
        None, "The mask's value on land. Unset, by its flags, or 0.", example=1, rare=True
    )
    missing_value: float | None = setting(None, "A code for land that the files do not declare.", example=0, rare=True)
    units: str | None = setting(None, "The units, if the files' are missing or wrong.", example="K", rare=True)

    not_of_files: ClassVar[set[str]] = set()
    """Keys that mean something without files."""
    not_of_source: ClassVar[set[str]] = set()
    """Other keys that the reader does not take."""

    @model_validator(mode="after")
    def _has_files_if_described(self) -> Self:
        if self.files is None and (given := self.changed(*self.not_of_files)):
            raise ValueError(f"{next(iter(given))} is set, but no files are. Add files")
        return self

    def to_source(self, key: str) -> Source | None:
        """Give what the reader takes, with globs expanded, or None if no files are named."""
        if self.files is None:
            return None
        given = {name: value for name, value in self if name not in self.not_of_files | self.not_of_source}
        if isinstance(self.files, list):
            given["files"] = expand(self.files, f"{key}.files")
        if self.grid_file:
            given["grid_file"] = expand([self.grid_file], f"{key}.grid_file")[0]
        return Source(key, **given)


class FieldFiles(GriddedFiles):
    depth_m: Annotated[list[float], PlainValidator(_depths)] | None = setting(
        None,
        "A depth, or two to average between. Unset, the top level. Shallower sea gives its deepest level.",
        unit="m",
        example=[0, 30],
    )
    level: int | None = setting(None, "A level by its index from 0, in the place of depth_m.", example=0, rare=True)
    holes: Literal["refuse", "nearest"] = setting("refuse", "What to do where a sea cell has no value in some record.")
    time: str | None = setting(None, "The variable of times.", example="ocean_time", rare=True)
    time_units: str | None = setting(
        None, "Their units, if the files' have no epoch.", example="seconds since 1990-01-01", rare=True
    )
    calendar: str | None = setting(None, "Their CF calendar.", example="noleap", rare=True)
    stamp: Literal["start", "middle", "end"] | None = setting(
        None,
        "Where a record's time stamp lies in the period that it is the mean of. Time bounds in the file come first. "
        "With neither, a record applies at its stamp.",
        example="start",
    )
    repeat_yearly: bool = setting(False, "The files cover one year: use it for every year.")
    outside: Literal["refuse", "hold"] = setting("refuse", "What to do before the first record and after the last.")
    gaps: Literal["refuse", "interpolate"] = setting("refuse", "What to do where records are missing or wholly empty.")
    check_every_file: bool = setting(
        False,
        "Open every file before the first step. Otherwise, of more than 50 that are evenly spaced in time, only a "
        "sample is, and the rest are checked as they are read. With holes or gaps set, it also reads every record "
        "first, to find the sea.",
        rare=True,
    )

    @model_validator(mode="after")
    def _has_one_level(self) -> Self:
        if self.level is not None and self.depth_m is not None:
            raise ValueError("give depth_m or level, not both")
        return self


class MapFile(FieldFiles):
    """One map, or records that change in time. What goes unset is found in the files."""

    inline = True


class FloorFiles(GriddedFiles):
    positive: Literal["up", "down"] | None = setting(
        None, "Up for elevation, down for depth. Unset, by the attributes, the name and the values.", example="up"
    )


class TableFile(Section):
    """What goes unset is found in the file. `smoltsim inspect FILE` shows what that is."""

    inline = True

    file: TablePath | None = setting(
        None, "A table: delimited text, or .xlsx. From Python, also a DataFrame.", example="table.csv"
    )
    sheet: str | None = setting(None, "The workbook's sheet, if several hold tables.", rare=True)
    where: dict[str, object] = setting(
        {}, 'Rows to keep, as in `{ Run = "Fall", River = ["Yuba", "Feather"] }`.', example={"Run": "Fall"}
    )
    column: str | None = setting(None, "The column of values, if there are several.", rare=True)
    date_column: str | list[str] | None = setting(
        None, "The column of years or dates, or those of the year, month and day.", rare=True
    )
    date_format: str | None = setting(
        None, 'How dates are written, as in `"%d/%m/%Y"`, or `"excel"` for days counted from 1900.', rare=True
    )
    header_line: int | None = setting(None, "The line of the header, from 1.", ge=1, rare=True)
    decimal: Literal[".", ","] | None = setting(None, "The decimal mark.", rare=True)
    missing: Annotated[list[float | str], PlainValidator(_codes)] | None = setting(
        None,
        "Codes for a missing value. Those such as -999 are found where they stand far from the rest, "
        "unless this is `[]`.",
        rare=True,
    )
    units: Literal["degF", "cfs", "percent"] | None = setting(
        None, "Convert from these, to degrees C, m3/s or a share.", rare=True
    )

    def to_source(self, key: str) -> TableSource:
        """Give what the reader takes. `key` is the table's place in the study, for messages."""
        return TableSource(key, **{name: getattr(self, name) for name in TableFile.model_fields if name != "column"})


class Annual(TableFile):
    """A value for each year: from a table, written out, or one number for all. `{}` is no series."""

    statistic: Literal["mean", "median", "sum"] | None = setting(
        None, "How a daily or monthly table becomes annual. A month needs 80% of its days, or all of them for a sum."
    )
    months: Annotated[list[int], AfterValidator(_months)] | None = setting(
        None, "The months that count. `[12, 1, 2]` belongs to the year of its February. A year needs them all."
    )
    values: Annotated[dict[int, float] | None, BeforeValidator(_by_year)] = setting(
        None, "The values themselves, as in `{ 1995 = 0.4 }`. From Python, a pandas Series indexed by year."
    )
    constant: float | None = setting(None, "One value for every year. A bare number means the same.")
    gaps: Literal["refuse", "interpolate"] = setting("refuse", "What to do with a missing year between two others.")
    outside: Literal["refuse", "hold"] = setting("refuse", "What to do before the first year and after the last.")

    @classmethod
    def from_shorthand(cls, value: object) -> object:
        if isinstance(value, pd.Series):
            if not value.index.is_unique:
                raise ValueError("a year is in the index twice")
            value = value.dropna().to_dict() or {"values": {}}
        if isinstance(value, Mapping) and value and all(str(key)[:1].isdecimal() for key in value):
            return {"values": value}
        return {"constant": value} if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        given = self.changed().keys()
        if given and len(given & {"file", "values", "constant", "built_in"}) != 1:
            raise ValueError('give one of file, values and constant, as in { file = "indices.csv", column = "murre" }')
        if self.file is None and (stray := given & {*TableFile.model_fields, "statistic", "months"}):
            raise ValueError(f"{min(stray)} describes a table, but there is no file")
        return self

    @property
    def is_given(self) -> bool:
        return bool(self.changed())


class Series(Annual):
    """An amount for each year, which cannot be negative."""

    constant: float | None = setting(None, "One value for every year. A bare number means the same.", ge=0)
    built_in: Literal["murre_abundance", "murre_diet"] | None = setting(None, "One of the synthetic series.")

    @field_validator("values")
    @classmethod
    def _are_amounts(cls, values: dict[int, float] | None) -> dict[int, float] | None:
        if negative := [year for year, value in (values or {}).items() if value < 0]:
            raise ValueError(f"the value for {negative[0]} is negative. Give plain amounts")
        return values
