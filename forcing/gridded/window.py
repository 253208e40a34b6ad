"""Chooses the part of a file's grid that is read."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from forcing.grid import Floats, Grid, Mask, Region, distance_km, nearest_centre, span_around, wrap_degrees
from forcing.gridded.stores import Index, Variable

Indices = NDArray[np.intp]

_SAME_DEG = 1e-4


@dataclass(frozen=True, eq=False)
class Window:
    """Lists the file's rows and columns in the order of ours. Axes come out ascending, and joined across a seam."""

    rows: Indices
    columns: Indices
    is_cut: tuple[bool, ...] = (False, False, False, False)
    """Whether the file goes on before the first row, after the last, before the first column and after the last."""

    @classmethod
    def choose(cls, lon: Floats, lat: Floats, region: Region | None) -> "Window":
        """Choose the region's cells, with one or two to spare all round, for interpolation."""
        if lon.ndim == 2:
            return _curvilinear(lon, lat, region) if region else cls(np.arange(lon.shape[0]), np.arange(lon.shape[1]))
        columns, east_deg = _order_longitudes(lon, region)
        rows = np.argsort(lat)
        if region is None:
            return cls(rows, columns)
        middle_deg = (east_deg[0] + east_deg[-1]) / 2
        middle_lon = middle_deg + float(wrap_degrees(region.middle[0] - middle_deg))
        row_span = _span(lat[rows], region.middle[1], region.reach_deg[1], region.may_shift)
        column_span = _span(east_deg, middle_lon, region.reach_deg[0], region.may_shift)
        is_cut = row_span.start > 0, row_span.stop < rows.size, column_span.start > 0, column_span.stop < columns.size
        return cls(rows[row_span], columns[column_span], is_cut)

    def thinned(self, most_cells: int) -> "Window":
        stride = int(np.ceil(np.sqrt(self.rows.size * self.columns.size / most_cells)))
        return Window(self.rows[::stride], self.columns[::stride], self.is_cut)

    def grid(self, lon: Floats, lat: Floats) -> Grid:
        if lon.ndim == 1:
            return Grid.from_degrees(lon[self.columns], lat[self.rows])
        return Grid.from_degrees(*(degrees.take(self.rows, 0).take(self.columns, 1) for degrees in (lon, lat)))

    def cut_edge(self) -> Mask:
        """Mark the outermost cells, on the sides where the file goes on."""
        edge = np.zeros((self.rows.size, self.columns.size), dtype=bool)
        for side, is_cut in zip((edge[0], edge[-1], edge[:, 0], edge[:, -1]), self.is_cut, strict=True):
            side |= is_cut
        return edge

    def read(self, variable: Variable, horizontal: tuple[str, str], index: Index, dtype: str = "f8") -> Floats:
        """Read (..., row, column), after the dimensions that `index` slices. It takes the first along any other."""
        others = {dim: 0 for dim in variable.dims if dim not in horizontal} | dict(index)
        order = [*(dim for dim, part in index.items() if isinstance(part, slice)), *horizontal]

        def piece(rows: tuple[slice, int], columns: tuple[slice, int]) -> Floats:
            values = variable.read(others | {horizontal[0]: rows[0], horizontal[1]: columns[0]}, order, dtype)
            return values[..., :: rows[1], :: columns[1]]

        pieces = [[piece(rows, columns) for columns in self._runs[1]] for rows in self._runs[0]]
        return pieces[0][0] if len(pieces) == len(pieces[0]) == 1 else np.block(pieces)

    @cached_property
    def _runs(self) -> tuple[list[tuple[slice, int]], ...]:
        return list(even_runs(self.rows)), list(even_runs(self.columns))


def even_runs(indices: Indices) -> Iterator[tuple[slice, int]]:
    """Yield slices that together give the indices, each with the direction to read it in.

    Files are slow to index by list.
    """
    start, listed = 0, indices.tolist()
    while start < len(listed):
        step, stop = listed[start + 1] - listed[start] if start + 1 < len(listed) else 1, start + 1
        while stop < len(listed) and listed[stop] - listed[stop - 1] == step:
            stop += 1
        low, high = sorted((listed[start], listed[stop - 1]))
        yield slice(low, high + 1, abs(step)), 1 if step > 0 else -1
        start = stop


def _order_longitudes(lon: Floats, region: Region | None) -> tuple[Indices, Floats]:
    """Order columns west to east, with no meridian twice. A whole circle is cut on the far side from the region."""
    order = np.argsort(lon % 360, kind="stable")
    order = order[np.diff(lon[order] % 360, append=lon[order[0]] % 360 + 360) > _SAME_DEG]
    east_deg = lon[order] % 360
    gaps_deg = np.diff(east_deg, prepend=east_deg[-1] - 360)
    first = gaps_deg.argmax()
    if order.size > 2 and gaps_deg.max() < 1.5 * np.median(gaps_deg):
        first = np.searchsorted(east_deg, ((region.middle[0] if region else 0) + 180) % 360)
    return np.roll(order, -first), np.unwrap(np.roll(east_deg, -first), period=360)


def _span(centres: Floats, middle: float, reach: float, may_shift: bool) -> slice:
    middle = np.clip(middle, centres[0], centres[-1]) if may_shift else middle
    first = np.searchsorted(centres, middle - reach, side="right") - 1
    last = np.searchsorted(centres, middle + reach, side="left")
    return slice(int(np.clip(first, 0, centres.size - 2)), int(np.clip(last + 1, 2, centres.size)))


def _curvilinear(lon: Floats, lat: Floats, region: Region) -> Window:
    """Choose the block of rows and columns that holds the region, across the seam of a global grid."""
    nearest = np.unravel_index(nearest_centre(lon, lat, *region.middle), lon.shape)
    middle = (lon[nearest], lat[nearest]) if region.may_shift else region.middle
    lon_reach, lat_reach = region.reach_deg
    inside = (np.abs(wrap_degrees(lon - middle[0])) <= lon_reach) & (np.abs(lat - middle[1]) <= lat_reach)
    inside[nearest] = True
    order = np.arange(lon.shape[1])
    row_lon, row_lat = lon[nearest[0]], lat[nearest[0]]
    steps_km = distance_km(row_lon, row_lat, np.roll(row_lon, 1), np.roll(row_lat, 1))
    if order.size > 8 and steps_km[0] < 1.5 * steps_km[1:].max():
        # The row closes on itself, as on NEMO's global grids, which may repeat their first columns at the end.
        repeated = sum(
            distance_km(row_lon[-2:], row_lat[-2:], row_lon[index], row_lat[index]).min() < 0.01 for index in (0, 1)
        )
        order = order[: order.size - repeated]
        order = np.roll(order, order.size // 2 - nearest[1])

    rows = span_around(inside.any(axis=1))
    columns = span_around(inside[:, order].any(axis=0) | (order == nearest[1] % order.size))
    is_cut = rows.start > 0, rows.stop < lon.shape[0], columns.start > 0, columns.stop < order.size
    return Window(np.arange(lon.shape[0])[rows], order[columns], is_cut)
