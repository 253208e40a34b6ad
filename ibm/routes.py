"""The shortest ways by water to a migration's waypoints. They are worked out once, in NumPy."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from forcing.grid import Floats, Grid, Mask, distance_km
from ibm.arrays import Numbers, pytree

if TYPE_CHECKING:
    from scipy.sparse import csr_array

REACH_CELLS = 2
"""A way is made of hops of up to so many rows and columns. Those 16 directions make it at most 3% too long."""
_HOPS = [
    (rows, columns)
    for rows in range(-REACH_CELLS, REACH_CELLS + 1)
    for columns in range(-REACH_CELLS, REACH_CELLS + 1)
    if math.gcd(rows, columns) == 1
]
# Ours: a way that keeps to the shelf leaves it only where that saves this many times the distance.
_OFF_SHELF_COST = 10.0


@pytree
class Routes:
    """For each waypoint and cell, the next hop of the shortest way there, as (waypoint, row, column) arrays."""

    rows: Numbers
    columns: Numbers
    """These two lead to the cell at whose centre a fish aims. Both are 0 where it has arrived, or has no way."""
    beyond_m: Numbers
    """How far the way goes on from that centre. It is infinite where there is no way."""

    @classmethod
    def find(cls, grid: Grid, sea: Mask, cells: Sequence[int], within_km: float, shelf: Mask | None) -> "Routes":
        """Find the ways to these cells, by Dijkstra's method. With a `shelf`, they keep to it where they can."""
        from scipy.sparse.csgraph import dijkstra

        cost = 1.0 if shelf is None else np.where(shelf, 1.0, _OFF_SHELF_COST)
        graph = _hops(grid, np.where(sea, cost, np.inf))
        costs, aims = dijkstra(graph, indices=cells, return_predecessors=True)
        own = np.arange(sea.size)
        aims = np.where(aims < 0, own, aims)
        distances_m = np.where(np.isfinite(costs), _metres_along(grid, aims), np.inf)
        aims = np.where(distances_m <= 1000 * within_km, own, aims)
        rows, columns = (
            there - here for there, here in zip(*(np.divmod(c, sea.shape[1]) for c in (aims, own)), strict=True)
        )
        tables = rows, columns, np.take_along_axis(distances_m, aims, axis=1)
        return cls(*(table.astype("f4").reshape(len(cells), *sea.shape) for table in tables))

    def has_way(self, waypoint: int, cell: int) -> bool:
        """Say whether a fish can swim from a cell to a waypoint, which is counted from 0."""
        return bool(np.isfinite(np.asarray(self.beyond_m)[waypoint].flat[cell]))


def _metres_along(grid: Grid, aims: NDArray[np.integer]) -> Floats:
    """Add up the true lengths of the hops from each cell to its waypoint. Each pass doubles those counted."""
    metres = 1000 * distance_km(grid.lon.ravel(), grid.lat.ravel(), grid.lon.take(aims), grid.lat.take(aims))
    while ((further := np.take_along_axis(aims, aims, axis=1)) != aims).any():
        metres, aims = metres + np.take_along_axis(metres, aims, axis=1), further
    return metres


def _hops(grid: Grid, cost: Floats) -> "csr_array":
    """Give the length in metres of every hop, times the cost of the dearest cell in the box that it spans.

    Land costs infinitely much. So a hop has sea in its whole box, and is clear from any place in its first cell.
    """
    from scipy.sparse import csr_array

    ringed, lon, lat = np.pad(cost, REACH_CELLS, constant_values=np.inf), grid.lon.ravel(), grid.lat.ravel()
    hops = []
    for rows, columns in _HOPS:
        dearest = np.zeros(cost.shape)
        for row in range(REACH_CELLS + min(rows, 0), REACH_CELLS + max(rows, 0) + 1):
            for column in range(REACH_CELLS + min(columns, 0), REACH_CELLS + max(columns, 0) + 1):
                dearest = np.maximum(dearest, ringed[row : row + cost.shape[0], column : column + cost.shape[1]])
        start = np.flatnonzero(np.isfinite(dearest))
        end = start + rows * cost.shape[1] + columns
        hops.append((start, end, 1000 * distance_km(lon[start], lat[start], lon[end], lat[end]) * dearest.take(start)))
    starts, ends, lengths_m = map(np.concatenate, zip(*hops, strict=True))
    return csr_array((lengths_m, (starts, ends)), (cost.size, cost.size))
