"""True coordinates for a field whose own axes are only nominal, as MOM's are, from a grid file that has both."""

import re
from dataclasses import replace

import numpy as np

from forcing.grid import Floats, Grid, index_on_axis
from forcing.gridded.layout import Layout, is_axis
from forcing.gridded.stores import Store, Variable

_MOM_AXES = r"[xy]([hq]|[tu]_ocean)(_sub\d+)?"


def is_nominal(axis: Variable) -> bool:
    is_named_so = re.fullmatch(_MOM_AXES, axis.name) or "nominal" in axis.text("long_name").lower()
    return len(axis.dims) == 1 and bool(is_named_so)


def on_true_grid(layout: Layout, grid_file: Store) -> Layout | None:
    """Give a layout that has two plain axes the grid file's coordinates, if that file is of the same model's grid.

    The field may be a part of that grid, or lie on its cells' faces, as MOM's currents do.
    """
    ours = layout.lat, layout.lon
    if any(len(axis.dims) != 1 for axis in ours):
        return None
    pairs = _coordinate_pairs(grid_file)
    are_nominal = all(map(is_nominal, ours))
    for lon, lat in sorted(pairs, key=lambda pair: set(pair[0].dims) != set(layout.horizontal)):
        dims = layout.dims_of(lon)
        theirs = [grid_file.get(dim) for dim in dims or ()]
        if dims and (
            all(their is not None and _are_equal(our, their) for our, their in zip(ours, theirs, strict=True))
            or (theirs == [None, None] and (dims == layout.horizontal or (are_nominal and not _is_on_faces(layout))))
        ):
            return replace(layout, lon=lon, lat=lat, stores=(layout.own, grid_file))
    if not (are_nominal and pairs):
        return None
    lon, lat = pairs[0]
    row, column = (_indices(axis, dim, lon.sizes[dim], grid_file) for axis, dim in zip(ours, lon.dims, strict=True))
    if row is None or column is None:
        return None
    lon, lat = (
        Variable(variable.name, layout.horizontal, degrees.shape, degrees.dtype, {}, degrees)
        for variable, degrees in zip(
            (lon, lat),
            Grid(lon.read(), lat.read()).degrees_at(*np.meshgrid(row, column, indexing="ij")),
            strict=True,
        )
    )
    # The grid file's mask and depths are of other cells than these.
    return replace(layout, lon=lon, lat=lat, stores=(layout.own,))


def _coordinate_pairs(grid_file: Store) -> list[tuple[Variable, Variable]]:
    """Its longitudes and latitudes in two dimensions. Those of the cells' centres have the shortest names, and lead."""
    flat = sorted((each for each in grid_file.values() if len(each.dims) == 2), key=lambda each: len(each.name))
    lons, lats = ([each for each in flat if is_axis(each, axis)] for axis in ("lon", "lat"))
    return [(lon, lat) for lon in lons for lat in lats if lon.dims == lat.dims]


def _is_on_faces(layout: Layout) -> bool:
    return any(dim[1:2] in ("q", "u") for dim in layout.horizontal)


def _are_equal(ours: Variable, theirs: Variable) -> bool:
    return ours.shape == theirs.shape and np.allclose(ours.read(), theirs.read(), rtol=0, atol=1e-4)


def _indices(axis: Variable, dim: str, size: int, grid_file: Store) -> Floats | None:
    """Where the axis's values lie among the grid file's cells along a dimension, or None if that is not known."""
    if dim in grid_file and grid_file[dim].shape == (size,):
        indices = index_on_axis(grid_file[dim].read(), axis.read())
        return indices if ((indices > -1) & (indices < size)).all() else None
    if axis.name[1:2] in ("q", "u") and axis.shape[0] - size in (0, 1):
        # Each cell has the face after it. A symmetric grid also has the one before its first cell.
        return np.arange(size - axis.shape[0], size) + 0.5
    return np.arange(float(size)) if axis.shape == (size,) else None
