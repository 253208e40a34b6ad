"""Maps are drawn on the model's own grid, with its coast and the shelf's edge."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from forcing.grid import Floats, Grid, Mask, from_nearest, span_around, wrap_degrees
from smoltsim.results.style import GREY, INK, PALE, PINK, plain_numbers

if TYPE_CHECKING:  # a painter imports this file, and needs no xarray
    import xarray as xr

_LAND, _SEA = "#e6dfcf", "#f3f7fa"
_LEAST_SPAN_DEG = 1.3
_MARGIN = 0.15
_release_marker = partial(Line2D, marker="*", markersize=12, color=PINK, markeredgecolor="white", linestyle="")
_ISOBATH = (0, (4, 2))
# A colour bar's arrows, by whether there are values below it and above it.
_ARROWS = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}


@dataclass(frozen=True, eq=False)
class Chart:
    """A chart is what every map of a run shares: the grid, the coast, one isobath and the release sites."""

    grid: Grid
    sea: Mask
    depth_m: Floats | None
    isobath_m: float
    release: tuple[Floats, Floats] | None
    """The sites, with their longitudes in the grid's own convention."""

    @classmethod
    def from_dataset(cls, results: "xr.Dataset", isobath_m: float) -> "Chart":
        release = results["release_lon"].values, results["release_lat"].values
        depth_m = results["depth_m"].values if "depth_m" in results else None
        grid, sea = Grid(results["lon"].values, results["lat"].values), results["sea"].values == 1
        return cls(grid, sea, depth_m, isobath_m, release)

    def window(self, lon: Floats, lat: Floats) -> tuple[float, float, float, float]:
        """Give west, east, south and north: nearly square, around the points and the release, and within the grid."""
        if self.release:
            lon, lat = np.append(lon, self.release[0]), np.append(lat, self.release[1])
        squeeze = np.cos(np.radians(lat.mean()))
        half_deg = max(float(np.ptp(lat)), np.ptp(lon) * squeeze, _LEAST_SPAN_DEG) * (0.5 + _MARGIN)

        def span(points: Floats, half: float, whole: Floats) -> tuple[float, float]:
            low, high = min(whole.min(), points.min()), max(whole.max(), points.max())
            half = min(half, (high - low) / 2)
            middle = np.clip((points.min() + points.max()) / 2, low + half, high - half)
            return middle - half, middle + half

        return *span(lon, 0.9 * half_deg / squeeze, self.grid.lon), *span(lat, half_deg, self.grid.lat)

    def draw(
        self, axes: Axes, values: Floats, window: tuple[float, ...], label: str, **colours: Any
    ) -> Callable[[Floats], None]:
        """Draw a field, and give a function that shows other values in its place.

        `colours` go to `pcolormesh`. They span the values in the window, unless limits or a norm are given. No label
        means no colour bar.
        """
        west, east, south, north = window
        grid = self.grid
        in_window = (grid.lon >= west) & (grid.lon <= east) & (grid.lat >= south) & (grid.lat <= north)
        if not (shown := values[in_window & np.isfinite(values)]).size:
            axes.text(0.5, 0.1, "no values", ha="center", color=GREY, transform=axes.transAxes, zorder=7)
        elif "norm" not in colours:
            colours = {"vmin": np.quantile(shown, 0.01), "vmax": np.quantile(shown, 0.99)} | colours
            if colours["vmax"] <= colours["vmin"]:
                colours["vmax"] = max(shown.max(), colours["vmin"] + (abs(colours["vmin"]) / 10 or 1))
        rows, columns = (span_around(in_window.any(axis=axis)) for axis in (1, 0))
        edges = np.mgrid[rows.start : rows.stop + 1, columns.start : columns.stop + 1] - 0.5
        # The coast is drawn only as far as the outermost centres.
        corners = grid.degrees_at(*(np.clip(index, 0, size - 1) for index, size in zip(edges, grid.shape, strict=True)))
        # The coast cuts the corners of land cells, so those take the colour of the sea beside them.
        mesh = axes.pcolormesh(*corners, from_nearest(values, self.sea)[rows, columns], rasterized=True, **colours)
        if label and shown.size:
            below, above = shown.min() < mesh.norm.vmin, shown.max() > mesh.norm.vmax
            extend = _ARROWS[below, above]
            bar = axes.figure.colorbar(mesh, cax=axes.inset_axes((1.03, 0, 0.045, 1)), label=label, extend=extend)
            bar.outline.set_visible(False)
            if "norm" in colours:
                plain_numbers(bar.ax.yaxis)

        self._draw_coast(axes, (rows, columns))
        if self.release:
            axes.add_line(_release_marker(*self.release, zorder=6))
        axes.set(xlim=(west, east), ylim=(south, north), facecolor=_SEA)
        axes.set_aspect(1 / np.cos(np.radians((south + north) / 2)))
        axes.spines[:].set_visible(True)
        for axis, sides, bins in ((axes.xaxis, "EW", 3), (axes.yaxis, "NS", 5)):
            axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(partial(_degrees, sides))
        axes.tick_params(labelsize=10)
        return lambda others: mesh.set_array(from_nearest(others, self.sea)[rows, columns])

    def add_key(self, axes: Axes) -> None:
        handles: list[Line2D | Patch] = [_release_marker([], [], label="release")]
        if self.depth_m is not None:
            handles.append(Line2D([], [], color=INK, linewidth=1, linestyle=_ISOBATH, label=f"{self.isobath_m:g} m"))
        if self._unknown.any():
            handles.append(Patch(facecolor="white", edgecolor=PALE, hatch="////", label="no data"))
        axes.legend(handles=handles, loc="upper right", frameon=True, edgecolor="none", fontsize=9.5).set_zorder(7)

    @property
    def _unknown(self) -> Mask:
        """Mark what is water by the bathymetry, but is not covered by the ocean's fields."""
        return np.zeros_like(self.sea) if self.depth_m is None else ~self.sea & (self.depth_m > 0)

    def _draw_coast(self, axes: Axes, part: tuple[slice, slice]) -> None:
        lon, lat, unknown = self.grid.lon[part], self.grid.lat[part], self._unknown[part]
        land = ~self.sea[part] & ~unknown
        if unknown.any():
            axes.contourf(lon, lat, ~self.sea[part], [0.5, 1.5], colors="white", hatches=["////"], zorder=2)
        if land.any() and not land.all():
            axes.contourf(lon, lat, land, [0.5, 1.5], colors=_LAND, zorder=3)
            axes.contour(lon, lat, land, [0.5], colors=GREY, linewidths=0.9, zorder=3)
        if self.depth_m is not None:
            depth_m = self.depth_m[part]
            if (depth_m < self.isobath_m).any() and (depth_m > self.isobath_m).any():
                for colour, width, line in (("#ffffff90", 2.0, "solid"), (INK, 1.0, _ISOBATH)):
                    axes.contour(
                        lon, lat, depth_m, [self.isobath_m], colors=colour, linewidths=width, linestyles=[line]
                    )


def _degrees(sides: str, value: float, _: int) -> str:
    value = round(float(wrap_degrees(value)), 4)
    return f"{abs(value):g}°{sides[1] if value < 0 else sides[0]}"
