"""Defines the ocean that a run needs, whatever its source."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

from forcing.grid import Floats, Grid, Mask, Region


@dataclass(frozen=True, eq=False)
class Ocean:
    """An ocean is a grid and its coast, with fields that are made or read only when asked for."""

    grid: Grid
    sea: Mask
    depth_m: Floats | None
    """Positive down, and NaN where unknown."""
    read: Callable[[date, int], tuple[Floats, Floats]]
    """Temperature in degrees C and prey, from a first day for some days: float32 (day, row, column), finite on land."""
    prey_units: str
    cut_edge: Mask
    """The outermost cells, on the sides where the source goes on."""
    extent: Region
    """Of the whole source, for messages."""
