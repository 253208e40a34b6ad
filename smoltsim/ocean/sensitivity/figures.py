"""The sensitivity analysis's report."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from numpy.typing import NDArray

from smoltsim.ocean.figures.ocean_figures import draw_year_rows
from smoltsim.ocean.sensitivity import headlines
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.results.lettering import shorten
from smoltsim.results.maps import Chart
from smoltsim.results.page import Panel
from smoltsim.results.style import BLUE, GREY, INK, PALE, RED, new_figure, say_absent

_MOST_BARS = 30
# For each field: its name in the results, the change that is shown, and that change in the derivative's unit.
_FIELDS = (("warming", "A degree warmer", 1.0), ("prey", f"{headlines.MORE_PREY:.0%} more prey", headlines.MORE_PREY))
_NO_EFFECT = "no effect on survival"


def draw_figures(results: xr.Dataset, study: OceanStudy) -> list[Panel]:
    """Draw the report's figures, which are of the fullest scenario. None of them is in the paper."""
    fullest = headlines.fullest(results)
    per_cent = 100 / (float(fullest["mean"].sel(output="survival")) or 1)
    cut = ""
    if fullest.sizes["parameter"] > _MOST_BARS:
        cut = f" The {_MOST_BARS} that matter most to survival are drawn, and sensitivity.csv has them all."
    return [
        Panel(
            "elasticities",
            "Elasticities",
            f"The per cent change in each output for 1% more of a parameter, in scenario {int(fullest['scenario'])}. "
            "For a temperature it is the relative change for a degree, and for a hotspot's place, for a move of "
            f"one radius. The axes are logarithmic beyond 0.1.{cut}",
            _ranked(fullest.isel(parameter=slice(_MOST_BARS))),
        ),
        Panel(
            "where",
            "Where the ocean matters",
            "The change in mean survival, as a per cent of itself, if one cell alone were changed on every day. The "
            "cells add up to the effect of a change everywhere. A cell that no fish visits has no effect here, "
            "though more prey in it might draw fish there.",
            _maps(fullest, Chart.from_dataset(results, study.analysis.shelf_depth_m), per_cent),
        ),
        Panel(
            "when",
            "When the ocean matters",
            "The change in survival, as a per cent of its mean, if the whole sea were changed on one day. Growth "
            "counts only while the fish are small enough to be swallowed. (a, b) The mean of the years. (c, d) Each.",
            _calendars(fullest, per_cent),
        ),
    ]


def _ranked(fullest: xr.Dataset) -> Figure:
    """Draw each output's elasticities as bars, in the order of the parameters."""
    figure, places = new_figure(13, 1.3 + 0.27 * fullest.sizes["parameter"]), np.arange(fullest.sizes["parameter"])
    panes = figure.subplots(1, fullest.sizes["output"], sharey=True)
    for axes, output in zip(panes, fullest["output"].values, strict=True):
        sizes = np.nan_to_num(fullest["elasticity"].sel(output=output).values)
        axes.barh(places, sizes, color=np.where(sizes > 0, BLUE, RED), height=0.7)
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.set_xscale("symlog", linthresh=0.1, linscale=0.6)
        reach = 1.5 * max(np.abs(sizes).max(), 1)
        ticks = [sign * size for sign in (-1, 1) for size in (0.1, 1, 10, 100) if size < reach]
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks], fontsize=10)
        axes.set(title=headlines.LABELS[output], xlabel="elasticity", xlim=(-reach, reach))
        axes.grid(color=PALE, linewidth=0.5)
        axes.set_axisbelow(True)
    panes[0].set_yticks(places, [shorten(key, 50) for key in fullest["parameter"].values], fontsize=10)
    panes[0].set_ylim(places.size - 0.4, -0.6)
    return figure


def _maps(fullest: xr.Dataset, chart: Chart, per_cent: float) -> Figure:
    """Map the effect on mean survival of warming one cell, and of more prey in it."""
    figure = new_figure(13, 6)
    for axes, pane, (field, title, size) in zip(figure.subplots(1, 2), "ab", _FIELDS, strict=True):
        change = per_cent * size * fullest[f"{field}_map"].values
        axes.set_title(f"{pane}  {title}")
        if not (most := np.nanmax(np.abs(change))) > 0:
            say_absent(axes, _NO_EFFECT)
            continue
        matters = np.abs(change) > most / 1000
        window = chart.window(chart.grid.lon[matters], chart.grid.lat[matters])
        least = -most if np.nanmin(change) < -most / 1000 else 0.0
        norm = SymLogNorm(10 ** np.floor(np.log10(most / 30)), vmin=least, vmax=most)
        shown = np.where(change == 0, np.nan, np.maximum(change, least))
        chart.draw(axes, shown, window, "change in survival (% a cell)", cmap="RdBu" if least else "YlGnBu", norm=norm)
        chart.add_key(axes)
    return figure


def _calendars(fullest: xr.Dataset, per_cent: float) -> Figure:
    """Draw the effect on survival of warming the whole sea on one day, and of more prey on that day."""
    figure = new_figure(13, 7)
    panes = figure.subplots(2, 2, sharex=True, height_ratios=[1, 1.4])
    days = fullest["day"].values
    for (mean_axes, year_axes), letters, (field, title, size) in zip(panes.T, ("ac", "bd"), _FIELDS, strict=True):
        change = per_cent * size * fullest[f"{field}_calendar"]
        mean_axes.fill_between(days, change.mean("year"), color=BLUE, alpha=0.2, linewidth=0)
        mean_axes.plot(days, change.mean("year"), color=BLUE)
        mean_axes.axhline(0, color=GREY, linewidth=0.8)
        mean_axes.set(title=f"{letters[0]}  {title}, for one day", ylabel="change in survival (%)")
        most = float(abs(change).max()) or 1.0
        cmap, least = ("RdBu", -most) if change.min() < -change.max() / 1000 else ("YlGnBu", 0.0)
        mesh = draw_year_rows(year_axes, np.append(days, days[-1] + 1), change, cmap, least, most)
        figure.colorbar(mesh, label="change in survival (%)", location="bottom", aspect=35).outline.set_visible(False)
        year_axes.set_title(f"{letters[1]}  By year")
        _mark_months(year_axes, days)
    return figure


def _mark_months(axes: Axes, days: NDArray[np.integer]) -> None:
    """Label days of the year with their months, or with dates if the run is short."""
    dates = pd.Timestamp("2000-12-31") + pd.to_timedelta(days, "D")
    marked = dates.day == 1 if days.size > 70 else np.arange(days.size) % max(days.size // 5, 1) == 0
    axes.set_xticks(days[marked], dates[marked].strftime("%b" if days.size > 70 else "%d %b"))
