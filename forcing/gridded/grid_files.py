"""Matches a field with a grid file, which gives true coordinates where the field has none or only nominal ones."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from forcing.errors import InputError
from forcing.grid import Floats, Grid, index_on_axis
from forcing.gridded.layout import Layout, Quantity, is_axis
from forcing.gridded.stores import Store, Variable

_MOM_AXES = r"[xy]([hq]|[tu]_ocean)(_sub\d+)?"


def with_grid_files(layout: Layout, quantity: Quantity, given: list[Store], spare: list[Store]) -> Layout:
    """Check that the field's own grid file fits it, and let go of another field's if that does not."""
    source, own = layout.source, layout.own
    plain = None
    if (given or spare) and not (source.lon or source.lat):
        with suppress(InputError):  # the field's own file may have no coordinates
            plain = Layout.find(source, quantity, own, (own,))
    # If its own grid file holds the coordinates of these very cells, the layout has them already.
    if plain and given and (true := _on_true_grid(plain, given[0])) and true.lon is not given[0].get(true.lon.name):
        return true
    if given and not layout.fits(given[0]):
        raise InputError(
            f"the grid is not that of {source.grid_file}: their shapes or coordinates differ, or run in another "
            f"order. Remove {source.key}.grid_file, or give the right one."
        )
    if plain and spare and len(layout.lon.dims) == 1 and (true := _on_true_grid(plain, spare[0])):
        return replace(true, stores=(*given, *true.stores))
    if spare and not layout.fits(spare[0]):
        return Layout.find(source, quantity, own, (*given, own))
    return layout


def is_nominal(axis: Variable) -> bool:
    """Say whether an axis only labels a model's rows or columns, as MOM's `xh` and `yh` do."""
    is_named_so = re.fullmatch(_MOM_AXES, axis.name) or "nominal" in axis.text("long_name").lower()
    return len(axis.dims) == 1 and bool(is_named_so)


def _on_true_grid(layout: Layout, grid_file: Store) -> Layout | None:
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
    true_degrees = Grid(lon.read(), lat.read()).degrees_at(*np.meshgrid(row, column, indexing="ij"))
    lon, lat = (
        Variable(name, layout.horizontal, degrees.shape, degrees.dtype, {}, degrees)
        for name, degrees in zip((lon.name, lat.name), true_degrees, strict=True)
    )
    # The grid file's mask and depths are of other cells than these.
    return replace(layout, lon=lon, lat=lat, stores=(layout.own,))


def _coordinate_pairs(grid_file: Store) -> list[tuple[Variable, Variable]]:
    """List a file's longitudes and latitudes in two dimensions.

    Those of the cells' centres have the shortest names, and lead.
    """
    flat = sorted(
        (variable for variable in grid_file.values() if len(variable.dims) == 2),
        key=lambda variable: len(variable.name),
    )
    lons, lats = ([variable for variable in flat if is_axis(variable, axis)] for axis in ("lon", "lat"))
    return [(lon, lat) for lon in lons for lat in lats if lon.dims == lat.dims]


def _is_on_faces(layout: Layout) -> bool:
    return any(dim[1:2] in ("q", "u") for dim in layout.horizontal)


def _are_equal(ours: Variable, theirs: Variable) -> bool:
    return ours.shape == theirs.shape and np.allclose(ours.read(), theirs.read(), rtol=0, atol=1e-4)


def _indices(axis: Variable, dim: str, size: int, grid_file: Store) -> Floats | None:
    """Locate the axis's values among the grid file's cells along a dimension. Give None if that is not known."""
    if dim in grid_file and grid_file[dim].shape == (size,):
        indices = index_on_axis(grid_file[dim].read(), axis.read())
        return indices if ((indices > -1) & (indices < size)).all() else None
    if axis.name[1:2] in ("q", "u") and axis.shape[0] - size in (0, 1):
        # Each cell has the face after it. A symmetric grid also has the one before its first cell.
        return np.arange(size - axis.shape[0], size) + 0.5
    return np.arange(float(size)) if axis.shape == (size,) else None
