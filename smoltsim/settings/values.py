"""Kinds of value that any study may hold: years, days of the year, paths and annual series."""

import math
import os
import re
from collections.abc import Iterable
from datetime import date
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, PlainSerializer, PlainValidator, ValidationInfo, model_validator

from forcing.errors import span_of_years
from smoltsim.settings.declare import Section, setting

IN_MEMORY = "<a Dataset in memory>"


def _years(value: Any) -> tuple[int, ...]:
    years: set[int] = set()
    for item in value if isinstance(value, Iterable) and not isinstance(value, str | dict) else str(value).split(","):
        match = re.fullmatch(r"\s*(\d{1,4})\s*(?:[-\N{EN DASH}]\s*(\d{1,4})\s*)?", str(item))
        if not match or not 0 < int(match[1]) <= int(match[2] or match[1]) < 9999:
            raise ValueError('write years as 1995, "1995-2000" or "1995-1997, 2000", with the earlier year first')
        years.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    if not years:
        raise ValueError("give at least one year")
    return tuple(sorted(years))


def _month_day(value: Any) -> str:
    try:
        month, day = map(int, value.split("-"))
        return date(2001, month, day).strftime("%m-%d")
    except (AttributeError, TypeError, ValueError, OverflowError):
        raise ValueError(
            'write the month and then the day, in quotes, as in "05-31"; every year must have it'
        ) from None


def _path(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | os.PathLike) or not (text := os.fspath(value)):
        raise ValueError("give a path, in quotes")
    if text == IN_MEMORY:
        raise ValueError("that run was given a Dataset from Python. Name a file that holds it")
    if re.search(r"[\x00-\x1f]", text) or ("\\" in text and os.sep != "\\"):
        raise ValueError('write a path with forward slashes, as in "data/ocean.nc"')
    return Path((info.context or {}).get("folder", "."), os.path.expanduser(text)).absolute()  # noqa: PTH111


def _files(value: Any, info: ValidationInfo) -> list[Path] | xr.Dataset:
    if isinstance(value, xr.DataArray):
        return value.to_dataset(name=value.name or "field")
    if isinstance(value, xr.Dataset):
        return value
    return [_path(item, info) for item in (value if isinstance(value, list) and value else [value])]


def _write_files(files: list[Path] | xr.Dataset) -> str | list[str]:
    if isinstance(files, xr.Dataset):
        return IN_MEMORY
    return files[0].as_posix() if len(files) == 1 else [path.as_posix() for path in files]


def _by_year(values: Any) -> Any:
    if not isinstance(values, dict):
        return values
    if not all(isinstance(year, Integral) or str(year).isdecimal() for year in values):
        raise ValueError("the keys must be years, as in { 1995 = 0.4, 1996 = 0.7 }")
    return {int(year): value for year, value in values.items()}


Years = Annotated[tuple[int, ...], PlainValidator(_years), PlainSerializer(span_of_years)]
MonthDay = Annotated[str, PlainValidator(_month_day)]
FilePath = Annotated[Path, PlainValidator(_path), PlainSerializer(Path.as_posix)]
Files = Annotated[list[Path] | xr.Dataset, PlainValidator(_files), PlainSerializer(_write_files)]


class Series(Section):
    """A value for each year: from a table, written out, or one number for all. `{}` is no series."""

    inline = True

    file: FilePath | None = setting(None, "A table with a row for each year.")
    column: str | None = setting(None, "The table's column of values.")
    year_column: str | None = setting(None, "The table's column of years, if it is not named `year`.")
    values: Annotated[dict[int, float] | None, BeforeValidator(_by_year)] = setting(
        None, "The values themselves, as in `{ 1995 = 0.4 }`. From Python, a pandas Series indexed by year."
    )
    constant: float | None = setting(None, "One value for every year. A bare number means the same.", ge=0)
    built_in: Literal["murre_abundance", "murre_diet"] | None = setting(None, "One of the synthetic series.")
    gaps: Literal["refuse", "interpolate"] = setting("refuse", "What to do with a missing year between two others.")
    outside: Literal["refuse", "hold"] = setting("refuse", "What to do before the first year and after the last.")

    @model_validator(mode="before")
    @classmethod
    def _from_shorthand(cls, value: Any) -> Any:
        if isinstance(value, pd.Series):
            if not value.index.is_unique:
                raise ValueError("a year is in the index twice")
            return {"values": {year: float(item) for year, item in value.items() if not math.isnan(item)}}
        return {"constant": value} if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if sum(source is not None for source in (self.file, self.values, self.constant, self.built_in)) > 1:
            raise ValueError("give only one of file, values, constant and built_in")
        if (self.file is None) != (self.column is None):
            raise ValueError('a table needs both keys, as in { file = "indices.csv", column = "murre" }')
        return self

    @property
    def is_given(self) -> bool:
        return any(source is not None for source in (self.file, self.values, self.constant, self.built_in))
