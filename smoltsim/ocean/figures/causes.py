"""Our own figure of what the cohort dies of."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from smoltsim.ocean.settings.mortality import BACKGROUND_CAUSE
from smoltsim.results.lettering import shorten
from smoltsim.results.style import GREY, PALE, as_per_cent, new_figure, series_styles, whole_years

_HATCHES = ("", "//", "..", "xx")


def deaths_by_cause(results: xr.Dataset) -> Figure:
    """Stack the shares of the cohort that each cause took: for each scenario, and for each year of the fullest."""
    figure = new_figure(12, 4.8)
    by_scenario, by_year = figure.subplots(1, 2, width_ratios=[1, 2.6], sharey=True)
    fullest, causes = results["scenario"].values[-1], results["cause"].values
    panes = (
        (by_scenario, results["died"].mean("year"), "scenario"),
        (by_year, results["died"].sel(scenario=fullest), "year"),
    )
    for axes, died, along in panes:
        places, below, colours, bars = died[along].values, np.zeros(died.sizes[along]), list[object](), []
        for cause, style in zip(causes, series_styles(), strict=False):
            colour = GREY if cause == BACKGROUND_CAUSE else style["color"]
            hatch, shares = _HATCHES[colours.count(colour) % len(_HATCHES)], died.sel(cause=cause).values
            bars.append(
                axes.bar(places, shares, bottom=below, color=colour, hatch=hatch, edgecolor="white", linewidth=0.4)
            )
            below, colours = below + shares, [*colours, colour]
        bars.append(axes.bar(places, 1 - below, bottom=below, color=PALE, edgecolor="white", linewidth=0.4))
    by_scenario.set(title="a  Mean of the years", xlabel="scenario", ylabel="share of the cohort", ylim=(0, 1))
    by_scenario.set_xticks(results["scenario"].values)
    by_year.set(title=f"b  Each year, in scenario {fullest}", xlim=(places.min() - 1, places.max() + 1))
    as_per_cent(by_scenario.yaxis)
    whole_years(by_year.xaxis)
    labels = [*(shorten(str(cause), 30) for cause in causes), "alive at the end"]
    figure.legend(bars, labels, loc="outside upper center", ncols=min(len(labels), 6))
    return figure
