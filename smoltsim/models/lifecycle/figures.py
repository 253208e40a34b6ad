"""This module draws Figs 3-6 of Friedman et al. (2019), and the forecasts."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fitting.core.verdict import UNDETERMINED
from fitting.lifecycle.model import TERMS
from smoltsim.results.fit import Fit
from smoltsim.results.page import Panel
from smoltsim.results.style import BLUE, GREY, INK, PALE, RED, new_figure, say_absent, whole_years

Tables = Mapping[str, pd.DataFrame]

_SPAWNERS, _RETURN_YEAR = "spawners", "year of return"
# Each term's covariate, and the year that it belongs to.
_AXES = {
    "temperature": ("median temperature (C)", "brood year"),
    "capacity": ("females", "brood year"),
    "flow": ("flow, as given", "year of entry"),
    "productivity": ("productivity, as given", "year of entry"),
    "predation": ("predation, as given", "year of entry"),
    "trend": ("year", "year of entry"),
    "ocean": ("predation mortality", "year of entry"),
    "harvest": ("harvest rate", _RETURN_YEAR),
}


def draw_figures(tables: Tables, fit: Fit) -> Iterator[Panel]:
    """Draw each figure that the fit has a table for, with its caption."""
    undetermined = [term for term in fit.details["terms"] if fit.parameters[TERMS[term]].status == UNDETERMINED]
    caption = (
        "After the paper's Fig. 3. Each year is predicted from its observed parents. The lines are 95% bootstrap "
        "intervals of the prediction, which leave out the year's own error."
    )
    yield Panel("escapement", "Escapement", caption, _escapement(tables["predictions"]))
    if fit.details["terms"]:
        caption = (
            "After the paper's Fig. 4. The squared correlation of the logs, refitted with each term alone and with "
            "each left out."
        )
        yield Panel("importance", "Importance", caption, _importance(tables["importance"], tables.get("weights")))
    caption = (
        "After the paper's Fig. 5. Each covariate with its median, and the factor on survival that it gives. The bands "
        "span the 95% interval of the term's parameter. An inverse-logit term is 0.5 at its covariate's mean, which "
        "the background survivals make up for."
    )
    yield Panel("survival", "Survival by term", caption, _survival(tables["survival"], undetermined))
    if "scenarios" in tables:
        caption = (
            "After the paper's Fig. 6. Each year's parents stay as they were, so these are the effects on one "
            "generation. Large changes go beyond what the data have seen."
        )
        yield Panel("scenarios", "Scenarios", caption, _scenarios(tables, undetermined))
    if tables.keys() & {"forecasts", "past_forecasts"}:
        caption = (
            "Medians and 95% intervals, which include the year's own error. A past year is forecast from the earlier "
            "years alone, without its harvest. A coming year uses whatever the tables hold."
        )
        yield Panel("forecasts", "Forecasts", caption, _forecasts(tables))


def _count_axis(axes: Axes) -> None:
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.set(xlabel=_RETURN_YEAR, ylabel=_SPAWNERS)
    whole_years(axes.xaxis)


def _unbroken(table: pd.DataFrame) -> pd.DataFrame:
    """Index a table by every year in its span, so that a line breaks where one is missing."""
    return table.set_index("year").reindex(range(table["year"].min(), table["year"].max() + 1))


def _escapement(table: pd.DataFrame) -> Figure:
    """Draw Fig. 3 of Friedman et al. (2019): the observed and the predicted escapement."""
    axes = (figure := new_figure(12, 4.8)).subplots()
    axes.bar(table["year"] - 0.2, table["observed"], 0.4, color=INK, label="observed")
    axes.bar(table["year"] + 0.2, table["escapement"], 0.4, color=BLUE, label="predicted")
    axes.vlines(table["year"] + 0.2, table["lower"], table["upper"], color=GREY, linewidth=1.2)
    _count_axis(axes)
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def _importance(table: pd.DataFrame, weights: pd.DataFrame | None) -> Figure:
    """Draw Fig. 4 of Friedman et al. (2019), and after a search each term's summed Akaike weight."""
    scores = table.set_index(["change", "term"])["squared_correlation"]
    terms, figure = scores["alone"].index, new_figure(12, 4.2)
    axes, *others = figure.subplots(1, 1 if weights is None else 2, squeeze=False)[0]
    for offset, change, colour in ((-0.2, "alone", PALE), (0.2, "left out", BLUE)):
        axes.barh(np.arange(terms.size) + offset, scores[change][terms], 0.38, color=colour, label=change)
    axes.axvline(scores["fitted", ""], color=RED, label="all the terms")
    axes.axvline(scores["none", ""], color=GREY, linestyle=":", label="none")
    axes.set(yticks=range(terms.size), yticklabels=terms, xlabel="squared correlation", xlim=(0, 1))
    axes.invert_yaxis()
    figure.legend(loc="outside upper left", ncols=4)
    if weights is not None:
        others[0].barh(weights["term"], weights["weight"], 0.6, color=GREY)
        others[0].set(xlabel="summed weight in the search", xlim=(0, 1))
        others[0].invert_yaxis()
    return figure


def _survival(table: pd.DataFrame, undetermined: list[str]) -> Figure:
    """Draw Fig. 5 of Friedman et al. (2019): for each term its covariate, its survival, and one against the other."""
    groups = table.groupby("term", sort=False)
    figure = new_figure(13, 0.3 + 2.8 * len(groups))
    panes = figure.subplots(len(groups), 3, squeeze=False)
    for (covariate, by_year, response), (term, rows) in zip(panes, groups, strict=True):
        (name, year), yearly = _AXES[term], _unbroken(rows)
        covariate.plot(yearly["covariate"], ".-", color=INK)
        covariate.axhline(rows["covariate"].median(), color=GREY, linestyle=":")
        covariate.set(title=term.capitalize(), xlabel=year, ylabel=name)
        covariate.set_xlim(yearly.index[0] - 1, yearly.index[-1] + 1)
        whole_years(covariate.xaxis)
        rows = rows.dropna(subset="covariate").sort_values("covariate")
        if term == "temperature":
            line = np.polynomial.Polynomial.fit(rows["year"], rows["covariate"], 1)
            covariate.plot(*line.linspace(2), "--", color=RED)
        if term in undetermined:
            for axes in (by_year, response):
                say_absent(axes, f"{TERMS[term]} is undetermined")
            continue
        by_year.fill_between(yearly.index, yearly["lower"], yearly["upper"], color=BLUE, alpha=0.18, linewidth=0)
        by_year.plot(yearly["survival"], ".-", color=BLUE)
        response.vlines(rows["covariate"], rows["lower"], rows["upper"], color=BLUE, alpha=0.3)
        response.plot(rows["covariate"], rows["survival"], "o", color=BLUE, markersize=4)
        by_year.set(xlabel=year, ylabel="survival", ylim=(0, 1.03))
        response.set(xlabel=name, ylabel="survival", ylim=(0, 1.03))
        response.locator_params(axis="x", nbins=5)
        whole_years(by_year.xaxis)
    return figure


def _scenarios(tables: Tables, undetermined: list[str]) -> Figure:
    """Draw Fig. 6 of Friedman et al. (2019): the escapement with other temperatures and flows."""
    groups, fitted = tables["scenarios"].groupby("term", sort=False), _unbroken(tables["predictions"])
    heights = [0.8 if term in undetermined else 4.0 for term, _ in groups]
    figure = new_figure(12, 0.5 + sum(heights))
    panes = figure.subplots(len(groups), squeeze=False, height_ratios=heights)[:, 0]
    for axes, (term, rows) in zip(panes, groups, strict=True):
        axes.set_title("Temperature in incubation" if term == "temperature" else "Flow")
        if term in undetermined:
            say_absent(axes, f"{TERMS[term]} is undetermined, so these data cannot say")
            continue
        shades = colormaps["RdBu_r" if term == "temperature" else "BrBG"]
        for change, changed in rows.groupby("change"):
            shade = shades(0.5 + np.sign(change) * (0.15 + 0.35 * abs(change) / max(rows["change"].abs().max(), 1e-9)))
            axes.plot(_unbroken(changed)["escapement"], color=shade, label=f"{change:+g} {changed['unit'].iloc[0]}")
        axes.plot(fitted["escapement"], color=INK, linewidth=2, label="fitted")
        axes.plot(fitted["observed"], "o", color=INK, markerfacecolor="white", label="observed")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), ncols=1 + rows["change"].nunique() // 11)
        axes.set_ylim(0, None)
        _count_axis(axes)
    return figure


def _forecasts(tables: Tables) -> Figure:
    """Draw the past and the coming forecasts against what was observed, on a log scale."""
    axes = (figure := new_figure(12, 4.8)).subplots()
    observed = pd.concat([tables[name] for name in ("predictions", "forecasts") if name in tables])
    axes.plot(_unbroken(observed)["observed"], "o-", color=INK, markersize=4, label="observed")
    styles = {"past_forecasts": (BLUE, "from earlier years alone"), "forecasts": (RED, "coming years")}
    for name, (colour, label) in styles.items():
        if name in tables:
            table = tables[name]
            axes.vlines(table["year"], table["lower"], table["upper"], color=colour, alpha=0.35, linewidth=5)
            axes.plot(table["year"], table["escapement"], "D", color=colour, markersize=5, label=label)
    axes.set_yscale("log")
    _count_axis(axes)
    axes.yaxis.set_minor_formatter("")
    figure.legend(loc="outside upper center", ncols=3)
    return figure
