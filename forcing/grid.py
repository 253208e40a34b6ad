"""Describes a structured grid on the sphere, rectilinear or curvilinear, and converts between degrees and cells."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy  # it imports each of its parts on first use
from numpy.typing import ArrayLike, NDArray

EARTH_RADIUS_M = 6_371_000.0

Floats = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Number = TypeVar("Number", bound=np.generic)


def wrap_degrees(angle_deg: ArrayLike) -> Floats:
    """Bring angles into the range from -180 up to 180."""
    return np.asarray(angle_deg) - 360.0 * np.floor((np.asarray(angle_deg) + 180.0) / 360.0)


def unit_vectors(lon: ArrayLike, lat: ArrayLike) -> Floats:
    """Give points on the unit sphere, with x, y and z along a new last axis."""
    lon_rad, lat_rad = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    return np.stack([np.cos(lat_rad) * np.cos(lon_rad), np.cos(lat_rad) * np.sin(lon_rad), np.sin(lat_rad)], axis=-1)


def distance_km(lon_a: ArrayLike, lat_a: ArrayLike, lon_b: ArrayLike, lat_b: ArrayLike) -> Floats:
    """Give the distance along a great circle."""
    chord = np.linalg.norm(unit_vectors(lon_a, lat_a) - unit_vectors(lon_b, lat_b), axis=-1)
    return 2 * np.arcsin(np.minimum(chord / 2, 1.0)) * EARTH_RADIUS_M / 1000


def nearest_centre(lons: Floats, lats: Floats, lon: float, lat: float) -> int:
    """Find the flat index of the cell nearest a point, by distances on a flat map around it."""
    return int(np.nanargmin((wrap_degrees(lons - lon) * np.cos(np.radians(lat))) ** 2 + (lats - lat) ** 2))


def span_around(is_chosen: ArrayLike) -> slice:
    """Slice from two cells before the first that is chosen to two after the last. With none chosen, take all."""
    chosen, size = np.flatnonzero(is_chosen), np.size(is_chosen)
    return slice(max(chosen[0] - 2, 0), min(chosen[-1] + 3, size)) if chosen.size else slice(0, size)


def from_nearest(values: NDArray[Number], known: Mask) -> NDArray[Number]:
    """Each cell takes the value of the nearest one that is known."""
    return values[*scipy.ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)]


def with_neighbours(is_chosen: Mask) -> Mask:
    """Mark the chosen cells, and the eight around each."""
    return scipy.ndimage.binary_dilation(is_chosen, np.ones((3, 3), dtype=bool))


@dataclass(frozen=True)
class Region:
    """A region is a box in degrees. `east` is greater than `west`, so it may pass 180."""

    west: float
    east: float
    south: float
    north: float
    may_shift: bool = False
    """If its middle is off the grid, it moves to the nearest cell, so that the nearest sea can be named."""

    @classmethod
    def around(cls, lon: float, lat: float, reach_km: float) -> "Region":
        """Make the box that reaches so far each way from a point."""
        lat_deg = np.degrees(1000 * reach_km / EARTH_RADIUS_M)
        lon_deg = min(lat_deg / max(np.cos(np.radians(lat)), 1e-6), 180)
        return cls(lon - lon_deg, lon + lon_deg, lat - lat_deg, lat + lat_deg, may_shift=True)

    @property
    def middle(self) -> tuple[float, float]:
        return (self.west + self.east) / 2, (self.south + self.north) / 2

    @property
    def reach_deg(self) -> tuple[float, float]:
        return (self.east - self.west) / 2, (self.north - self.south) / 2

    def __str__(self) -> str:
        return f"lon {self.west:.2f} to {self.east:.2f}, lat {self.south:.2f} to {self.north:.2f}"


@dataclass(frozen=True, eq=False)
class Grid:
    """Holds cell centres in degrees, as (row, column) arrays. A cell reaches half an index either side of its centre.

    Longitudes are continuous across the grid, so they may pass 180 degrees.
    """

    lon: Floats
    lat: Floats

    @classmethod
    def from_degrees(cls, lon: ArrayLike, lat: ArrayLike) -> "Grid":
        """Make a grid from two axes, or from two (row, column) arrays, with longitudes in any convention."""
        lon, lat = np.asarray(lon, dtype=float), np.asarray(lat, dtype=float)
        if lon.ndim == 1:
            lon, lat = np.meshgrid(lon, lat)
        if np.ptp(lon) > 180:
            lon = np.unwrap(np.unwrap(lon, period=360, axis=0), period=360, axis=1)
        return cls(lon - 360 * np.round(lon.mean() / 360), lat)

    @property
    def shape(self) -> tuple[int, int]:
        return self.lon.shape[0], self.lon.shape[1]

    @cached_property
    def is_rectilinear(self) -> bool:
        return bool((self.lon == self.lon[:1]).all() and (self.lat == self.lat[:, :1]).all())

    def matches(self, other: "Grid") -> bool:
        """Say whether the centres are the same, to the few metres that float32 can hold."""
        if self.shape != other.shape:
            return False
        return bool(max(np.abs(wrap_degrees(self.lon - other.lon)).max(), np.abs(self.lat - other.lat).max()) < 5e-5)

    def spacing_m(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Give the metres east and north for one column, then east and north for one row, at each cell."""
        north_m_per_deg = np.radians(EARTH_RADIUS_M)
        east_m_per_deg = north_m_per_deg * np.cos(np.radians(self.lat))
        lon_per_row, lon_per_column = np.gradient(self.lon)
        lat_per_row, lat_per_column = np.gradient(self.lat)
        return (
            lon_per_column * east_m_per_deg,
            lat_per_column * north_m_per_deg,
            lon_per_row * east_m_per_deg,
            lat_per_row * north_m_per_deg,
        )

    def degrees_at(self, row: ArrayLike, column: ArrayLike) -> tuple[Floats, Floats]:
        """Interpolate longitude and latitude to fractional indices: bilinearly, and on past the outermost centres."""
        row, column = np.asarray(row, dtype=float), np.asarray(column, dtype=float)
        rows, columns = self.shape
        low_row = np.clip(np.floor(row), 0, rows - 2)
        low_column = np.clip(np.floor(column), 0, columns - 2)
        corner = (low_row * columns + low_column).astype(int)
        up, right = row - low_row, column - low_column

        def blend(values: Floats) -> Floats:
            below = values.take(corner) * (1 - right) + values.take(corner + 1) * right
            above = values.take(corner + columns) * (1 - right) + values.take(corner + columns + 1) * right
            return below * (1 - up) + above * up

        return blend(self.lon), blend(self.lat)

    def locate(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
        """Find the fractional row and column of each point, which are NaN where it lies in no cell."""
        lon, lat = np.asarray(lon, dtype=float), np.asarray(lat, dtype=float)
        if self.is_rectilinear:
            middle_lon = (self.lon[0, 0] + self.lon[0, -1]) / 2
            row = index_on_axis(self.lat[:, 0], lat)
            column = index_on_axis(self.lon[0], middle_lon + wrap_degrees(lon - middle_lon))
        else:
            row, column = self._invert_bilinear(lon, lat)
        rows, columns = self.shape
        inside = (row >= -0.5) & (row <= rows - 0.5) & (column >= -0.5) & (column <= columns - 0.5)
        return np.where(inside, row, np.nan), np.where(inside, column, np.nan)

    def cell_at(self, lon: float, lat: float) -> tuple[tuple[int, int], Floats] | None:
        """Find the row and column of the cell that holds a point, and the point's offsets from its centre."""
        indices = np.array(self.locate(lon, lat))
        if not np.isfinite(indices).all():
            return None
        row, column = np.clip(np.round(indices), 0, np.array(self.shape) - 1).astype(int).tolist()
        return (row, column), indices - (row, column)

    def _invert_bilinear(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        """Invert `degrees_at` by Newton's method, from the nearest centre. Where that fails, the result is NaN."""
        if lon.size == 1:
            nearest = np.reshape(nearest_centre(self.lon, self.lat, lon.item(), lat.item()), lon.shape)
        else:
            tree = scipy.spatial.KDTree(unit_vectors(self.lon, self.lat).reshape(-1, 3))
            _, nearest = tree.query(unit_vectors(lon, lat))
        row, column = (np.asarray(index, dtype=float) for index in np.unravel_index(nearest, self.shape))
        nudge = 1e-4
        for _ in range(10):
            here_lon, here_lat = self.degrees_at(row, column)
            up_lon, up_lat = self.degrees_at(row + nudge, column)
            right_lon, right_lat = self.degrees_at(row, column + nudge)
            miss_lon, miss_lat = wrap_degrees(lon - here_lon), lat - here_lat
            area = (right_lon - here_lon) * (up_lat - here_lat) - (up_lon - here_lon) * (right_lat - here_lat)
            scale = nudge / np.where(area == 0, np.inf, area)
            column_step = scale * (miss_lon * (up_lat - here_lat) - miss_lat * (up_lon - here_lon))
            row_step = scale * (miss_lat * (right_lon - here_lon) - miss_lon * (right_lat - here_lat))
            row, column = row + np.clip(row_step, -2, 2), column + np.clip(column_step, -2, 2)
        has_converged = np.hypot(miss_lon, miss_lat) < 1e-6
        return np.where(has_converged, row, np.nan), np.where(has_converged, column, np.nan)

    def describe_cell(self, cell: int) -> str:
        return f"lon = {wrap_degrees(self.lon.flat[cell]):.4f}, lat = {self.lat.flat[cell]:.4f}"

    @property
    def extent(self) -> Region:
        return Region(self.lon.min(), self.lon.max(), self.lat.min(), self.lat.max())


def index_on_axis(centres: Floats, values: Floats) -> Floats:
    """Find each value's fractional index among the centres. It goes no further than one cell past either end."""
    padded = np.concatenate([[2 * centres[0] - centres[1]], centres, [2 * centres[-1] - centres[-2]]])
    order = np.argsort(padded)
    return np.asarray(np.interp(values, padded[order], np.arange(-1.0, centres.size + 1)[order]))
