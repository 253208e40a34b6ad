"""The stock-recruit figure of Munsch et al. (2020)."""

from collections.abc import Iterator, Mapping

import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from smoltsim.results.page import Panel
from smoltsim.results.style import BLUE, GREY, INK, new_figure, plain_numbers, whole_years


def draw_figures(tables: Mapping[str, pd.DataFrame]) -> Iterator[Panel]:
    """Draw the report's figures, each with its caption."""
    caption = (
        "After the paper's Fig. 4: the reported model and its best rival. The thick line is at the median flow, with a "
        "95% interval. Any dashed ones are at its 10th and 90th percentiles."
    )
    yield Panel("recruitment", "Spawners and flow", caption, _curves(tables["curves"], tables["predictions"]))
    caption = "The fitted index, with the 95% interval for a single year."
    yield Panel("by_year", "By year", caption, _by_year(tables["predictions"]))


def _curves(curves: pd.DataFrame, years: pd.DataFrame) -> Figure:
    """Draw two models' curves over the observed index, coloured by flow: Munsch et al. (2020), Fig. 4."""
    figure, has_flow = new_figure(12, 4.8), "flow" in years
    scale = LogNorm(years["flow"].min(), years["flow"].max()) if has_flow else LogNorm()
    for axes, (name, rows) in zip(figure.subplots(1, 2, sharey=True), curves.groupby("terms", sort=False), strict=True):
        lines = list(rows.groupby("flow")) if has_flow else [(0, rows)]
        for place, (flow, line) in enumerate(lines):
            colour = colormaps["viridis_r"](scale(flow)) if has_flow else BLUE
            if place == len(lines) // 2:
                axes.plot(line["spawners"], line["index"], "-", color=colour, linewidth=2.5)
                axes.fill_between(line["spawners"], line["lower"], line["upper"], color=colour, alpha=0.15, linewidth=0)
            else:
                axes.plot(line["spawners"], line["index"], "--", color=colour, linewidth=1.5)
        shading = {"c": years["flow"], "norm": scale, "cmap": "viridis_r"} if has_flow else {"color": INK}
        dots = axes.scatter(years["spawners"], years["observed"], 45, edgecolors=INK, zorder=3, **shading)
        axes.set(title=name, xlabel="spawners", xlim=(0, None), ylim=(0, 1.25 * years["observed"].max()))
        axes.xaxis.set_major_formatter("{x:,g}")
        axes.locator_params(axis="x", nbins=5)
    figure.axes[0].set_ylabel("index of fry")
    if has_flow:
        bar = figure.colorbar(dots, label="median flow, as given", ticks=LogLocator(subs=(1, 2, 3, 5, 7)))
        plain_numbers(bar.ax.yaxis)
    return figure


def _by_year(years: pd.DataFrame) -> Figure:
    """Draw each year's fitted and observed index."""
    figure = new_figure(12, 4)
    axes = figure.subplots()
    axes.vlines(years["year"], years["prediction_lower"], years["prediction_upper"], color=BLUE, alpha=0.3, linewidth=6)
    axes.plot(years["year"], years["index"], "D", color=BLUE, label="fitted")
    axes.plot(years["year"], years["observed"], "o", color=INK, markeredgecolor=GREY, label="observed")
    axes.set(xlabel="year of the fry", ylabel="index of fry", ylim=(0, None))
    whole_years(axes.xaxis)
    figure.legend(loc="outside upper center", ncols=2)
    return figure
