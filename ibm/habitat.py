"""The grid and the day's ocean, as the fish meet them."""

from collections.abc import Mapping
from dataclasses import field
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from forcing.grid import Grid, Mask
from ibm.arrays import Numbers, pytree

Gridded = TypeVar("Gridded", Array, NDArray[np.int32])

# As (rows, columns). The cell itself comes first, so that it wins a tie.
NEIGHBOURS = ((0, 0), (-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1))

DEPTH, DAY_OF_YEAR = "depth_m", "day_of_year"
"""Where fish have a depth, these go by these names among a day's other fields."""


@pytree
class Fields:
    """Fields hold the ocean, as (row, column) for a day or (day, row, column) for a run. They are finite on land.

    One that was read at several depths has its levels before its rows, until `ibm.depth` takes it to the fish's depth.
    """

    temperature_c: Numbers
    prey: Numbers
    others: Mapping[str, Numbers] = field(default_factory=dict)
    """What a built-in process needs besides, by name. One that is the same in every cell has no rows or columns."""
    fields: Mapping[str, Numbers] = field(default_factory=dict)
    """The study's `ocean.fields`, by name."""


@pytree
class Spacing:
    """The metres east and north that one column and one row span: for each cell, or one value for all."""

    column_east_m: Array
    column_north_m: Array
    row_east_m: Array
    row_north_m: Array

    def to_metres(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Convert a move in rows and columns to metres east and north."""
        return (
            columns * self.column_east_m + rows * self.row_east_m,
            columns * self.column_north_m + rows * self.row_north_m,
        )

    def to_cells(self, east_m: Array, north_m: Array) -> tuple[Array, Array]:
        """Convert a move in metres east and north to rows and columns."""
        area_m2 = self.column_east_m * self.row_north_m - self.row_east_m * self.column_north_m
        return (
            (north_m * self.column_east_m - east_m * self.column_north_m) / area_m2,
            (east_m * self.row_north_m - north_m * self.row_east_m) / area_m2,
        )


@pytree
class Habitat:
    """A habitat is what stays the same all year, as (row, column) arrays."""

    spacing: Spacing
    open_water: Array
    """A bit for each of the nine cells around: set where that cell is sea. Read it with `is_open`."""
    on_shelf: Array
    lon: Array
    lat: Array

    @classmethod
    def build(cls, grid: Grid, sea: Mask, on_shelf: Mask) -> "Habitat":
        """Lay out a grid for the engine. A spacing that is the same in every cell is kept as one number."""
        ringed = np.pad(sea, 1).astype(np.int32)  # off the grid counts as land
        open_water = sum(neighbour_view(ringed, *offset) << _bit(*offset) for offset in NEIGHBOURS)
        spans_m = (metres.astype(np.float32) for metres in grid.spacing_m())
        spacing = Spacing(*(jnp.asarray(metres if np.ptp(metres) else metres[0, 0]) for metres in spans_m))
        degrees = (jnp.asarray(values, jnp.float32) for values in (grid.lon, grid.lat))
        return cls(spacing, jnp.asarray(open_water), jnp.asarray(on_shelf), *degrees)

    def beside(self, cell: Array, rows: Array | int, columns: Array | int) -> Array:
        """Give the cell so many rows and columns away. Off the grid it is some other cell, so ask `is_open` too."""
        return jnp.clip(cell + rows * self.open_water.shape[1] + columns, 0, self.open_water.size - 1)

    def in_layer(self, cell: Array, layer: Array | None) -> Array:
        """Give the flat index of a cell in a day's survey, which has several layers where fish have a depth."""
        return cell if layer is None else layer * self.open_water.size + cell


def top_level(run: Fields) -> Fields:
    """Keep only the shallowest level of a run's fields."""
    return jax.tree.map(lambda values: values[:, 0] if values.ndim == 4 else values, run)


def is_open(open_water: Array, rows: Array | int, columns: Array | int) -> Array:
    """Say whether the cell so many rows and columns away (each -1, 0 or 1) is sea."""
    return (open_water >> _bit(rows, columns)) & 1 == 1


def is_reachable(open_water: Array, rows: int, columns: int) -> Array:
    """Say whether a fish can swim to a neighbour. It cannot reach a diagonal one if both cells beside it are land."""
    has_way = is_open(open_water, rows, 0) | is_open(open_water, 0, columns) if rows and columns else True
    return is_open(open_water, rows, columns) & has_way


def neighbour_view(ringed: Gridded, rows: int, columns: int) -> Gridded:
    """Give each cell's neighbour, from an array that has been padded by one cell all round."""
    return ringed[1 + rows : ringed.shape[0] - 1 + rows, 1 + columns : ringed.shape[1] - 1 + columns]


def _bit(rows: Array | int, columns: Array | int) -> Array | int:
    return 3 * rows + columns + 4
