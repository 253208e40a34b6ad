"""Declares kinds of value that any study may hold: years, days of the year and paths."""

import os
import re
from collections.abc import Iterable
from dataclasses import is_dataclass
from datetime import date
from pathlib import Path
from typing import Annotated

import pandas as pd
import xarray as xr
from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from forcing.errors import span_of_years
from forcing.tables.cells import InMemory
from smoltsim.settings.path_text import escaped, path_to_text, restored

IN_MEMORY = "<a Dataset in memory>"


def _years(value: object) -> tuple[int, ...]:
    """Read years given as 1995, "1995-2000", "1995-1997, 2000" or a list of those."""
    years: set[int] = set()
    for item in value if isinstance(value, Iterable) and not isinstance(value, str | dict) else str(value).split(","):
        match = re.fullmatch(r"\s*(\d{4})\s*(?:[-\N{EN DASH}]\s*(\d{4})\s*)?", str(item))
        if not match or not 0 < int(match[1]) <= int(match[2] or match[1]) < 9999:
            raise ValueError(
                'write years in full, as 1995, "1995-2000" or "1995-1997, 2000", with the earlier year first'
            )
        years.update(range(int(match[1]), int(match[2] or match[1]) + 1))
    if not years:
        raise ValueError("give at least one year")
    return tuple(sorted(years))


def _month_day(value: object) -> str:
    try:
        month, day = map(int, value.split("-") if isinstance(value, str) else ())
        return date(2001, month, day).strftime("%m-%d")
    except (ValueError, OverflowError):
        raise ValueError(
            'write the month and then the day, in quotes, as in "05-31"; every year must have it'
        ) from None


def to_path(value: object, info: ValidationInfo) -> Path:
    """Make a path absolute, from the study file's folder, and refuse one that cannot be a file here."""
    if not isinstance(value, str | os.PathLike) or not (text := os.fspath(value)):
        raise ValueError("give a path, in quotes")
    if text in (IN_MEMORY, str(InMemory(""))):
        raise ValueError("that run was given its data from Python. Name a file that holds it")
    if re.search(r"[\x00-\x1f]", text) or ("\\" in text and os.sep != "\\"):
        raise ValueError('write a path with forward slashes, as in "data/ocean.nc"')
    if re.match(r"\w+://", text):
        raise ValueError("files are read from disk, not from a server. Download them first")
    if re.match(r"[A-Za-z]:/", text) and os.sep != "\\":
        raise ValueError("that is a path on a Windows drive. Give the path on this machine")
    whole = Path((info.context or {}).get("folder", Path.cwd()), os.path.expanduser(text))  # noqa: PTH111
    return restored(Path(os.path.normpath(whole)))


def to_table(value: object, info: ValidationInfo) -> Path | InMemory:
    """Read a table's path, or keep a DataFrame as the text of a CSV file."""
    if isinstance(value, pd.DataFrame):
        table = value.rename_axis("date") if isinstance(value.index, pd.DatetimeIndex) else value
        return InMemory(table.to_csv(index=any(table.index.names), lineterminator="\n"))
    return value if isinstance(value, InMemory) else to_path(value, info)


def table_name(file: Path | InMemory) -> str:
    return escaped(str(file).replace(os.sep, "/"))


def as_list(value: object) -> object:
    """Make a list of one item, or of text with commas, as a shell leaves it. Anything else stays as it is."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    return [value] if isinstance(value, dict) or is_dataclass(value) else value


def _files(value: object, info: ValidationInfo) -> list[Path] | xr.Dataset:
    if isinstance(value, xr.DataArray):
        return value.to_dataset(name=value.name or "field")
    if isinstance(value, xr.Dataset):
        return value
    return [to_path(item, info) for item in (value if isinstance(value, list) and value else [value])]


def _write_files(files: list[Path] | xr.Dataset) -> str | list[str]:
    if isinstance(files, xr.Dataset):
        return IN_MEMORY
    return path_to_text(files[0]) if len(files) == 1 else list(map(path_to_text, files))


Years = Annotated[tuple[int, ...], PlainValidator(_years), PlainSerializer(span_of_years)]
MonthDay = Annotated[str, PlainValidator(_month_day)]
FilePath = Annotated[Path, PlainValidator(to_path), PlainSerializer(path_to_text)]
Files = Annotated[list[Path] | xr.Dataset, PlainValidator(_files), PlainSerializer(_write_files)]
TablePath = Annotated[Path | InMemory, PlainValidator(to_table), PlainSerializer(table_name)]
