"""Finds which way a grid's own x and y run in a file, for currents that are given along them."""

import re
from dataclasses import dataclass

import numpy as np

from forcing.gridded.layout import Layout
from forcing.gridded.stores import Variable

_X_DIMS = r"xi.*|n?[xi]|x[chqtu](_\w+)?|rlon"


@dataclass(frozen=True)
class Orientation:
    """Says how a grid's own x and y, along which its currents may be given, lie in the file."""

    is_x_first: bool
    """Whether x changes from row to row. It usually changes from column to column."""
    row_sign: int
    """It is 1 if the coordinate grows from row to row, and -1 if it falls."""
    column_sign: int
    is_stated: bool
    """Whether the file has such coordinates. Without them, x and y are taken to grow with the indices."""


def find_orientation(layout: Layout) -> Orientation:
    """Find which way the grid's own x and y run, from the coordinates along its two dimensions."""
    coordinates = [_coordinate_along(layout, dim) for dim in layout.horizontal]
    first = coordinates[0]
    is_x_first = bool(re.fullmatch(_X_DIMS, layout.horizontal[0].lower()))
    if first and (axis := _projected_axis(first)):
        is_x_first = axis == "x"
    # Plain axes of longitude and latitude are put in ascending order as they are read.
    row_sign, column_sign = (
        -1 if along and len(layout.lon.dims) > 1 and (np.diff(along.read()) < 0).all() else 1 for along in coordinates
    )
    return Orientation(is_x_first, row_sign, column_sign, any(coordinates))


def _coordinate_along(layout: Layout, dim: str) -> Variable | None:
    along = layout.along(dim)
    return next(iter([*filter(_projected_axis, along), *(other for other in along if other.name == dim)]), None)


def _projected_axis(variable: Variable) -> str:
    """It is "x" or "y" if the attributes say which of a grid's own axes this is, and otherwise empty."""
    standard_name = variable.text("standard_name")
    if standard_name.startswith(("projection_x", "grid_longitude")):
        return "x"
    axis = "y" if standard_name.startswith(("projection_y", "grid_latitude")) else variable.text("axis").lower()
    return axis if axis in ("x", "y") else ""
