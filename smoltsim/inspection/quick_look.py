"""Draws one record of a field on a map, to show at a glance that it was read aright."""

from pathlib import Path

import numpy as np

from forcing.errors import InputError
from forcing.grid import Floats, Grid, Mask, wrap_degrees
from smoltsim.io import storage
from smoltsim.results.lettering import set_fonts
from smoltsim.results.maps import Chart
from smoltsim.results.style import house_style, new_figure

_FORMATS = (".png", ".pdf", ".svg")


def save_quick_look(path: Path, grid: Grid, sea: Mask, values: Floats, title: str, units: str) -> None:
    """Save a map of the values at sea, in the format that the path's suffix names."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"A map is saved as {', '.join(_FORMATS)}. Name it as in {path.with_suffix('.png').name}.")
    window = grid.lon.min(), grid.lon.max(), grid.lat.min(), grid.lat.max()
    with house_style():
        figure = new_figure(10, 7)
        axes = figure.subplots()
        if window[1] - window[0] > 180 and not grid.is_rectilinear:
            # A global curvilinear grid has cells round a pole and across a seam, which no mesh can show flat.
            dots = axes.scatter(
                wrap_degrees(grid.lon[sea]), grid.lat[sea], 4, values[sea], linewidths=0, rasterized=True
            )
            figure.colorbar(dots, label=units)
            axes.set(xlabel="degrees east", ylabel="degrees north")
        else:
            limits = {"vmin": np.nanmin(values), "vmax": np.nanmax(values)} if np.isfinite(values).any() else {}
            Chart(grid, sea, None, 0, None).draw(axes, values, window, units or "no units", cmap="viridis", **limits)
        axes.set_title(title)
        set_fonts(figure)
        storage.write_file(path, lambda aside: figure.savefig(aside, dpi=130, bbox_inches="tight"))
