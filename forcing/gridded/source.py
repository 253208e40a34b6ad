"""Holds what a study says of a gridded field. Whatever it leaves unset is found in the files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import xarray as xr

Stamp = Literal["start", "middle", "end"]


@dataclass(frozen=True, eq=False)
class Source:
    """The fields after `key` are the study's settings of the same names."""

    key: str
    """The field's table in the study, for messages."""
    files: Sequence[Path] | xr.Dataset
    """Files that exist: globs have been expanded."""
    variable: str | None = None
    units: str | None = None
    missing_value: float | None = None
    holes: Literal["refuse", "nearest"] = "refuse"
    positive: Literal["up", "down"] | None = None

    grid_file: Path | None = None
    lon: str | None = None
    lat: str | None = None
    mask: str | None = None
    mask_land: float | None = None
    level: int | None = None
    depth_m: Sequence[float] | None = None

    time: str | None = None
    time_units: str | None = None
    calendar: str | None = None
    stamp: Stamp | None = None
    repeat_yearly: bool = False
    outside: Literal["refuse", "hold"] = "refuse"
    gaps: Literal["refuse", "interpolate"] = "refuse"
    check_every_file: bool = False

    spare_grid_file: Path | None = None
    """Another field's grid file, which serves if it fits and this field's own files lack something."""
