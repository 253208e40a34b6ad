"""Defines the ocean that a run needs, whatever its source."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from forcing.grid import Floats, Grid, Mask, Region, with_neighbours

# Ours: water is enclosed if land lies within this distance in so many of the directions around it.
_BAY_REACH_KM, _DIRECTIONS, _LEAST_DIRECTIONS_TO_LAND = 100.0, 16, 13


@dataclass(frozen=True, eq=False)
class Ocean:
    """An ocean is a grid and its coast, with fields that are made or read only when asked for."""

    grid: Grid
    sea: Mask
    depth_m: Floats | None
    """Positive down, and NaN where unknown."""
    read: Callable[[date, int], tuple[Floats, Floats]]
    """Temperature in degrees C and prey, from a first day for some days: float32 (day, row, column), finite on land.

    One that is read at several depths is (day, level, row, column).
    """
    prey_units: str
    cut_edge: Mask
    """The outermost cells, on the sides where the source goes on."""
    extent: Region
    """Of the whole source, for messages."""
    knows_land: bool = True
    """Whether `depth_m` tells land from sea. An ocean model's own depths may go on under its land."""

    @cached_property
    def unread_sea(self) -> Mask:
        """The cells that have no data, although the bathymetry says that they are sea.

        Two sources seldom agree on a coast to the cell, so a cell beside the bathymetry's land does not count.
        """
        if self.depth_m is None or not self.knows_land:
            return np.zeros_like(self.sea)
        return ~self.sea & (self.depth_m > 0) & ~with_neighbours(self.depth_m == 0)

    @cached_property
    def by_edge(self) -> Mask:
        """The sea cells that border on the rim of the grid, or on sea that has no data."""
        return self.sea & with_neighbours(np.pad(self.unread_sea, 1, constant_values=True))[1:-1, 1:-1]

    def is_enclosed(self, cells: NDArray[np.integer]) -> Mask:
        """Say whether each of some cells, given by its flat index, is in a bay: whether land lies nearly all round."""
        distinct, inverse = np.unique(cells, return_inverse=True)
        if new := [cell for cell in distinct.tolist() if cell not in self._is_enclosed]:
            self._is_enclosed.update(zip(new, self._has_land_around(np.array(new)).tolist(), strict=True))
        return np.array([self._is_enclosed[cell] for cell in distinct.tolist()])[inverse].reshape(np.shape(cells))

    @cached_property
    def _is_enclosed(self) -> dict[int, bool]:
        """The answers so far, since every year asks of the same places of release."""
        return {}

    def _has_land_around(self, cells: NDArray[np.integer]) -> Mask:
        land = np.pad(~self.sea & ~self.unread_sea, 1)
        column_east, column_north, row_east, row_north = (
            metres.take(cells)[:, None] for metres in self.grid.spacing_m()
        )
        angle = 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
        east, north = 1000 * _BAY_REACH_KM * np.array([np.cos(angle), np.sin(angle)])
        area_m2 = column_east * row_north - row_east * column_north
        rays = np.array([north * column_east - east * column_north, east * row_north - north * row_east]) / area_m2
        # Each ray is followed half a cell at a time, and no farther than across the whole grid.
        lengths, starts = np.abs(rays).max(axis=0), np.array(np.unravel_index(cells, self.sea.shape))[..., None]
        meets_land = np.zeros(lengths.shape, dtype=bool)
        for cells_along in np.arange(0.5, min(lengths.max(), max(land.shape)), 0.5):
            row, column = np.round(starts + rays * np.minimum(cells_along / lengths, 1)).astype(int) + 1
            meets_land |= land[row.clip(0, land.shape[0] - 1), column.clip(0, land.shape[1] - 1)]
        return meets_land.sum(axis=1) >= _LEAST_DIRECTIONS_TO_LAND
