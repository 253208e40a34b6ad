"""The calibration's report."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from smoltsim.ocean.calibration.outer_loop import Iteration
from smoltsim.ocean.calibration.skill import PREDICTORS
from smoltsim.ocean.figures.taylor import MarkerStyle
from smoltsim.results.fit import Fit
from smoltsim.results.lettering import shorten
from smoltsim.results.page import Panel
from smoltsim.results.style import (
    BLUE,
    GREY,
    INK,
    PALE,
    RED,
    as_per_cent,
    new_figure,
    plain_numbers,
    series_styles,
    whole_years,
)

_STYLES: dict[str, MarkerStyle] = {
    "before": {"color": GREY, "marker": "x"},
    "fitted": {"color": BLUE, "marker": "o"},
    "left_out": {"color": RED, "marker": "s", "markerfacecolor": "none"},
}
_LINES = {"before": ":", "fitted": "-", "left_out": ""}


def draw_figures(fit: Fit, predictions: pd.DataFrame) -> list[Panel]:
    """Draw the fit to each kind of observation, and the iterations. None of these is in the paper."""
    by_output = dict(list(predictions.groupby("output"))) if fit.details["skill"] else {}
    panels = []
    if "survival" in by_output:
        caption = "The model's survival times the fitted scale. The study as it stood is on its own best scale."
        if by_output["survival"]["left_out"].notna().any():
            caption += " Judge the fit by the red squares: each is predicted by a fit that did not see that year."
        panels.append(Panel("survival", "Survival", caption, _survival(by_output["survival"])))
    if "length_mm" in by_output:
        caption = "Each observed length against the cohort's mean on that day. A trend in (b) is a misfit in growth."
        panels.append(Panel("lengths", "Lengths", caption, _lengths(by_output["length_mm"])))
    caption = (
        "The search from the best start. (a) The negative log likelihood, with any priors, above the least that it "
        "reached. It can rise when the paths are brought up to date. (b) Each parameter over its estimate."
    )
    panels.append(Panel("iterations", "Iterations", caption, _iterations(fit.details["iterations"])))
    return panels


def _survival(rows: pd.DataFrame) -> Figure:
    """Draw observed and predicted survival, by year and against each other."""
    figure = new_figure(12, 4.8)
    series, scatter = figure.subplots(1, 2, width_ratios=[1.9, 1])
    by_year = rows.set_index("year").reindex(range(rows["year"].min(), rows["year"].max() + 1))
    series.plot(by_year["observed"], "*-", color=INK, markersize=11, linewidth=1, label="Observed")
    for name, style in _STYLES.items():
        if rows[name].notna().any():
            series.plot(by_year[name], linestyle=_LINES[name], markersize=5, label=PREDICTORS[name], **style)
    series.set(title="a  By year of entry", ylabel="survival", yscale="log")
    whole_years(series.xaxis)
    scatter.set(title="b  Against the observations", xlabel="predicted", ylabel="observed", xscale="log", yscale="log")
    _against_observed(scatter, rows)
    for axis in (series.yaxis, scatter.xaxis, scatter.yaxis):
        low, high = axis.get_view_interval()
        in_a_decade = (1, 3) if high < 1e3 * low else (1,)
        axis.set_major_locator(MaxNLocator(5) if high < 5 * low else LogLocator(subs=in_a_decade))
        as_per_cent(axis)
        axis.set_minor_formatter(NullFormatter())
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def _lengths(rows: pd.DataFrame) -> Figure:
    """Draw observed against predicted lengths, and their differences through the year."""
    figure = new_figure(12, 4.8)
    scatter, residuals = figure.subplots(1, 2, width_ratios=[1, 1.6])
    scatter.set(title="a  Against the observations", xlabel="predicted (mm)", ylabel="observed (mm)")
    _against_observed(scatter, rows)
    day = (pd.to_datetime(rows["date"]) - pd.to_datetime(rows["year"].astype(str), format="%Y")).dt.days + 1
    for name, style in _STYLES.items():
        if rows[name].notna().any():
            error_mm = rows["observed"] - rows[name]
            residuals.plot(day, error_mm, linestyle="", markersize=4, label=PREDICTORS[name], **style)
    residuals.axhline(0, color=INK, linewidth=0.8)
    residuals.set(title="b  What is left", xlabel="day of the year of entry", ylabel="observed less predicted (mm)")
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def _against_observed(axes: Axes, rows: pd.DataFrame) -> None:
    """Plot the observations against their predictions, over the line on which they would be equal."""
    for name in ("fitted", "left_out"):
        axes.plot(rows[name], rows["observed"], linestyle="", markersize=5, **_STYLES[name])
    ends = rows[["observed", "fitted", "left_out"]].stack().agg(["min", "max"]).to_numpy() * [0.97, 1.03]
    axes.plot(ends, ends, color=PALE, zorder=0)


def _iterations(iterations: list[Iteration]) -> Figure:
    """Draw the negative log likelihood and each parameter at every iteration."""
    values = pd.DataFrame([iteration["values"] for iteration in iterations])
    figure = new_figure(12, 4.7)
    descent, estimates = figure.subplots(1, 2)
    nll = np.array([iteration["nll"] for iteration in iterations])
    descent.plot(nll - nll.min(), "o-", color=INK, markersize=4, clip_on=False)
    descent.set_yscale("symlog", linthresh=1e-3)
    descent.set(title="a  The misfit", xlabel="iteration", ylabel="nll above the least", ylim=(0, None))
    ratios = values / values.iloc[-1].replace(0, np.nan)
    for name, style in zip(ratios, series_styles(), strict=False):
        estimates.plot(ratios[name], markersize=4, label=f" {shorten(name, 60)}", **style)
    estimates.set(title="b  The parameters", xlabel="iteration", ylabel="value over the estimate")
    if (ratios > 0).all(axis=None) and ratios.max(axis=None) > 10 * ratios.min(axis=None):
        estimates.set_yscale("log")
    for axes in (descent, estimates):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        plain_numbers(axes.yaxis)
    figure.legend(loc="outside upper center", ncols=2)
    return figure
