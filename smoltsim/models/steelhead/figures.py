"""This module draws Figs 3-7 of Lopez Arriaza et al. (2017), and each site's abundance."""

from collections.abc import Callable, Iterator, Mapping
from math import ceil

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smoltsim.models.steelhead.survey import AgeComposition, SiteYear
from smoltsim.results.page import Panel
from smoltsim.results.style import BLUE, GREEN, GREY, INK, PALE, PINK, RED, new_figure, shared_panes, whole_years

_MOST_SITES = 24


def draw_figures(tables: Mapping[str, pd.DataFrame], ages: Mapping[SiteYear, AgeComposition]) -> Iterator[Panel]:
    """Draw each figure that the chain has a table for, with its caption."""
    surveyed, trends = tables["survey"], tables.get("trends", pd.DataFrame(columns=["site"])).set_index("site")
    caption = f"All ages, with 1.96 standard errors. At most {_MOST_SITES} sites are drawn, here and below."
    yield Panel("abundance", "Abundance", caption, _estimates(surveyed, "abundance", "fish at the site"))
    if aged := [key for key, sample in ages.items() if sample.candidates]:
        caption = "After the paper's Fig. 3: the largest, median and smallest samples. The young are green."
        ordered = sorted(aged, key=lambda key: -ages[key].lengths_mm.size)
        chosen = dict.fromkeys(ordered[place] for place in (0, len(ordered) // 2, -1))
        yield Panel("age_classes", "Age classes", caption, _mixtures({key: ages[key] for key in chosen}))

        caption = "After the paper's Fig. 4. A trend is solid and red where p is under 0.05."
        yield Panel("lengths", "Length of the young", caption, _lengths(surveyed, trends))
    if "eta_H" in tables.get("growth", ()) and tables["growth"]["eta_H"].notna().any():
        caption = (
            "After the paper's Fig. 5, by our own model of growth, with 1.96 standard errors. eta_H is the food of the "
            "whole site, so it is greater where more fish grew as well."
        )
        yield Panel("food", "Food", caption, _estimates(tables["growth"], "eta_H", "eta_H"))
    if "models" in tables:
        caption = "After the paper's Fig. 6, with the best model first. A year with no dot has no count."
        yield Panel("adults", "Adult returns", caption, _adults(tables["predictions"]))
    if "captives" in tables:
        caption = "After the paper's Fig. 7. The median length at release, with the quartiles."
        yield Panel("captives", "Captive-reared fish", caption, _captives(tables["captives"]))


def _by_site(table: pd.DataFrame, label: str, draw: Callable[[Axes, pd.DataFrame], None]) -> Figure:
    """Lay out a pane for each site, on shared axes, and let `draw` fill each from that site's rows."""
    groups = list(table.groupby("site", observed=True))[:_MOST_SITES]
    columns = min(len(groups), 3 if len(groups) < 10 else 4)
    figure = new_figure(12, 1.0 + 2.3 * ceil(len(groups) / columns))
    panes = shared_panes(figure, len(groups), columns, "year", label)
    for axes, (site, rows) in zip(panes, groups, strict=True):
        draw(axes, rows)
        axes.set_title(str(site)[:30])
    panes[0].set_xlim(table["year"].min() - 1, table["year"].max() + 1)
    whole_years(panes[0].xaxis)
    return figure


def _estimates(table: pd.DataFrame, column: str, label: str) -> Figure:
    """Draw a column by site and year, with 1.96 standard errors. For `eta_H` it is the paper's Fig. 5."""

    def draw(axes: Axes, rows: pd.DataFrame) -> None:
        values, margin = rows[column], 1.96 * rows[f"{column}_se"]
        axes.vlines(rows["year"], values - margin, values + margin, color=BLUE, alpha=0.4, linewidth=2.5)
        axes.plot(rows["year"], values, "o", color=BLUE, markersize=4)

    axes = (figure := _by_site(table, label, draw)).axes[0]
    # One huge error must not flatten all the estimates.
    axes.set_ylim(0, min(axes.get_ylim()[1], 1.5 * np.nan_to_num(table[column]).max() + 1))
    return figure


def _lengths(surveyed: pd.DataFrame, trends: pd.DataFrame) -> Figure:
    """Draw Fig. 4 of Lopez Arriaza et al. (2017): each site's mean lengths of the young, with their trend."""

    def draw(axes: Axes, rows: pd.DataFrame) -> None:
        axes.plot(rows["year"], rows["yoy_mean_mm"], "o", color=INK, markersize=4)
        if (site := rows["site"].iloc[0]) in trends.index:
            rows, trend = rows.dropna(subset="yoy_mean_mm"), trends.loc[site]
            line = rows["yoy_mean_mm"].mean() + trend["slope_mm_per_year"] * (rows["year"] - rows["year"].mean())
            style, colour = ("-", RED) if trend["p"] < 0.05 else ("--", GREY)
            axes.plot(rows["year"], line, style, color=colour)

    return _by_site(surveyed, "mean length (mm)", draw)


def _mixtures(ages: Mapping[SiteYear, AgeComposition]) -> Figure:
    """Draw Fig. 3 of Lopez Arriaza et al. (2017): samples of lengths, each with its chosen mixture."""
    figure = new_figure(12, 3.8)
    for axes, ((year, site), aged) in zip(figure.subplots(1, len(ages), squeeze=False)[0], ages.items(), strict=True):
        lengths, best = aged.lengths_mm, aged.best
        width = max(1.0, round(np.ptp(lengths) / 40))
        edges = np.arange(np.floor(lengths.min()) - 0.5 - width, lengths.max() + 2 * width, width)
        axes.hist(lengths, edges.tolist(), color=PALE)
        curves = width * best.fish * np.exp(best.log_densities(along := np.linspace(edges[0], edges[-1], 400)))
        axes.plot(along, curves.sum(axis=1), color=BLUE, linewidth=2.5)
        for number, is_young in enumerate(aged.is_young):
            colour = GREEN if is_young else (INK, RED, PINK)[number % 3]
            axes.plot(along, curves[:, number], color=colour, linewidth=1.2)
        axes.set(title=f"{site[:24]}, {year}", xlabel="length (mm)", ylabel="fish")
    return figure


def _adults(table: pd.DataFrame) -> Figure:
    """Draw Fig. 6 of Lopez Arriaza et al. (2017): each model's wild and captive-reared adults, and the counts."""
    groups = table.groupby("terms", sort=False)
    figure = new_figure(12, 4.4)
    for axes, (name, rows) in zip(figure.subplots(1, len(groups), sharey=True, squeeze=False)[0], groups, strict=True):
        axes.bar(rows["year"], rows["wild"], color=BLUE, label="wild")
        if "captive" in rows:
            below = rows["wild"].where(rows["wild"] * rows["captive"] > 0, 0.0)
            axes.bar(rows["year"], rows["captive"], bottom=below, color=RED, label="captive-reared")
        axes.plot(rows["year"], rows["adults"], "_", color=INK, markersize=11, label="their sum")
        axes.plot(rows["year"], rows["observed"], "o", color=INK, markeredgecolor="white", label="counted")
        axes.set(title=name, xlabel="year of return")
        whole_years(axes.xaxis)
    figure.axes[0].set_ylabel("adults")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _captives(table: pd.DataFrame) -> Figure:
    """Draw Fig. 7 of Lopez Arriaza et al. (2017): the captive-reared fish's lengths at release."""
    axes = (figure := new_figure(12, 3.6)).subplots()
    lower, upper = table["lower_quartile_mm"], table["upper_quartile_mm"]
    axes.vlines(table["year"], lower, upper, color=RED, alpha=0.35, linewidth=6)
    axes.plot(table["year"], table["median_mm"], "o", color=RED)
    axes.set(xlabel="year of release", ylabel="length (mm)")
    whole_years(axes.xaxis)
    return figure
