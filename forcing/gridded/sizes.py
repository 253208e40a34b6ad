"""Refuses a region with more cells than memory can hold, before anything of that size is allocated."""

from forcing.grid import Region
from forcing.gridded.layout import Layout, check_room
from forcing.gridded.window import Window

# Of a grid with more cells than this, a sample of the coordinates first shows how many lie in the region.
_MANY_CELLS = 10_000_000


def check_size(rows: int, columns: int, cell_bytes: int) -> None:
    check_room(
        rows * columns * cell_bytes,
        f"the {rows:,} x {columns:,} cells in the region. Set a smaller ocean.region, or coarsen the grid",
    )


def check_size_by_sample(layout: Layout, region: Region, cell_bytes: int) -> None:
    """Check the region's size from a sample of the coordinates.

    Coordinates in two dimensions may themselves take gigabytes, so a huge region is refused before they are read.
    """
    shape = [layout.field.sizes[dim] for dim in layout.horizontal]
    if len(layout.lon.dims) > 1 and shape[0] * shape[1] > _MANY_CELLS:
        stride = max(min(shape) // 100, 1)
        window = Window.choose(*layout.degrees(stride), region)
        # A window has two cells to spare on each side where it is cut.
        rows = window.rows.size - 3 * sum(window.is_cut[:2])
        columns = window.columns.size - 3 * sum(window.is_cut[2:])
        check_size(min(max(rows, 0) * stride, shape[0]), min(max(columns, 0) * stride, shape[1]), cell_bytes)
