"""The figures of Munsch et al. (2020), and the check of fit."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle, product
from math import ceil

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike

from smoltsim.models.fry.settings import DAY, FLOW_MEAN, FLOW_RANGE
from smoltsim.results import style
from smoltsim.results.page import Panel
from smoltsim.results.style import BLUE, GREEN, GREY, INK, PINK, RED

Tables = Mapping[str, pd.DataFrame]

_MOST_SITES, _MOST_LINES, _MOST_COLUMNS = 8, 6, 12
_LABELS = {"presence": "presence", "catch_if_present": "fry, if present", "catch": "fry a haul", "index": "fry a haul"}


def draw_figures(tables: Tables, over: Sequence[str], flow: pd.DataFrame, first_day: str) -> Iterator[Panel]:
    """Draw the report's figures, each with its caption.

    `over` names the sides of the grid of predictions, `flow` is one region's daily flow, and `first_day` is the
    season's.
    """
    colours = dict(zip(tables["hauls"]["region"].cat.categories, cycle([BLUE, RED, GREEN, PINK, INK])))
    names = {DAY: f"days since {pd.Timestamp(f'2001-{first_day}'):%d %b}".replace(" 0", " ")}
    names |= {FLOW_MEAN: "mean flow (m3/s)", FLOW_RANGE: "range of flow (m3/s)"}
    points = tables.get("turning_points", pd.DataFrame(columns=["column", "region", "value", "lower"]))
    knees = points[points["column"] == FLOW_MEAN].dropna(subset=["value", "lower"]).set_index("region")["value"]
    if len(flow):
        caption = (
            "After the paper's Fig. 2. Daily flow in the season. Boxes hold the middle half of the days, and the "
            "dashed line is the median of them all."
        )
        region = flow["region"].iloc[0]
        yield Panel("flow", f"Flow: {region}", caption, _flow(flow, knees.get(region)))
    if "effects" in tables:
        caption = (
            "After the paper's Fig. 3. One column varies, with the rest at the region's means and on the day of the "
            "predictions, at a typical site in a typical year. Bands are 95% intervals. A dotted line marks the flow "
            "below which presence falls away."
        )
        yield Panel("effects", "Effects", caption, _effects(tables["effects"], colours, names, knees))
    caption = (
        "After the paper's Fig. 5. The band is the middle line's 95% interval for any one year, and at a new site for "
        f"any one such site. At most {_MOST_SITES} sites are drawn."
    )
    yield Panel("sites", "At the sites", caption, _sites(tables["predictions"], over, names))
    if "annual_index" in tables:
        caption = (
            "At a typical site on a typical day, with 95% intervals. smoltsim fit recruitment draws the paper's Fig. 4 "
            "from this."
        )
        yield Panel("annual_index", "The annual index", caption, _index(tables["annual_index"], colours))
    caption = (
        "Each haul's place among hauls simulated from the fit. If the model is right these residuals are uniform, so "
        "the bars are level, and the quartiles lie on the grey lines."
    )
    yield Panel("residuals", "Check of fit", caption, _residuals(tables["hauls"], names))


def _band(
    axes: Axes, x: ArrayLike, table: pd.DataFrame, name: str, colour: ColorType, label: str, alpha: float = 0.14
) -> None:
    """Draw the table's column `name` as a line, over a band for its interval."""
    axes.fill_between(x, table[f"{name}_lower"], table[f"{name}_upper"], color=colour, alpha=alpha, linewidth=0)
    axes.plot(x, table[name], color=colour, linewidth=1.8, label=f" {label[:30]}")


def _label_axes(axes: Axes, name: str, xlabel: str = "") -> None:
    axes.set(ylabel=_LABELS[name], xlabel=xlabel[:36], ylim=(0, 1.02 if name == "presence" else None))
    axes.locator_params(axis="x", nbins=4 if axes.get_xlim()[1] < 1e4 else 3)
    if name == "presence":
        style.as_per_cent(axes.yaxis)


def _flow(flow: pd.DataFrame, knee: float | None) -> Figure:
    """Draw the season's flows by year, their spread, and the days above the knee: Munsch et al. (2020), Fig. 2.

    With no knee, the last pane counts the days above the median.
    """
    figure = style.new_figure(13, 4.4)
    years, spread, above = figure.subplots(1, 3, width_ratios=[2.2, 1, 1.3])
    by_year, median = flow.groupby("water_year")["flow_m3s"], flow["flow_m3s"].median()
    flow = flow.assign(kind=flow["class"].fillna("").replace("", "no class") if "class" in flow else "")
    kinds = flow.groupby("kind")["flow_m3s"].median().sort_values().index
    palette = colormaps["cividis_r"](np.linspace(0.1, 1, kinds.size)) if kinds.size > 1 else [BLUE]
    shades = dict(zip(kinds, palette, strict=True))
    colours = [shades[kind] for kind in flow.groupby("water_year")["kind"].first()]
    boxes = years.boxplot(
        [flows for _, flows in by_year],
        positions=list(by_year.groups),
        widths=0.7,
        whis=(0, 100),
        patch_artist=True,
        manage_ticks=False,
        medianprops={"color": "white"},
    )
    for box, colour in zip(boxes["boxes"], colours, strict=True):
        box.set(facecolor=colour, edgecolor=GREY)
    edges, limit = np.histogram_bin_edges(flow["flow_m3s"], 25), median if knee is None else knee
    for kind in kinds:
        outline = {"histtype": "step", "orientation": "horizontal", "linewidth": 1.6, "label": f" {kind[:20]}"}
        spread.hist(flow.loc[flow["kind"] == kind, "flow_m3s"], edges.tolist(), color=shades[kind], **outline)
    above.bar(list(by_year.groups), by_year.agg(lambda flows: (flows > limit).mean()), color=colours)
    for axes in (years, spread):
        axes.axhline(median, color=INK, linestyle="--", linewidth=1)
    spread.sharey(years)
    years.set(xlabel="water year", ylabel="flow (m3/s)")
    spread.set(xlabel="days")
    above.set(xlabel="water year", ylabel=f"days above {limit:,.0f} m3/s", ylim=(0, 1))
    style.as_per_cent(above.yaxis)
    style.whole_years(years.xaxis)
    above.locator_params(axis="x", nbins=4, integer=True)
    style.legend_above(figure)
    return figure


def _effects(table: pd.DataFrame, colours: Mapping[str, str], names: Mapping[str, str], knees: pd.Series) -> Figure:
    """Draw presence and the catch if present along each column that moves them: Munsch et al. (2020), Fig. 3."""
    order = sorted(table["column"].unique(), key=lambda name: name not in (*names, "spawners"))[:_MOST_COLUMNS]
    panes = []
    for name, column in product(table.columns.intersection(["presence", "catch_if_present"]), order):
        rows = table[table["column"] == column].dropna(subset=name)
        if rows.groupby("region")[name].agg(np.ptp).max() > 1e-12:
            panes.append((name, column, rows))
    lines = max(ceil(len(panes) / 4), 1)
    figure = style.new_figure(13, 0.5 + 2.8 * lines)
    for place, (name, column, rows) in enumerate(panes, start=1):
        axes = figure.add_subplot(lines, 4, place)
        for region, curve in rows.groupby("region", sort=False):
            _band(axes, curve["value"], curve, name, colours[region], region)
            if (name, column) == ("presence", FLOW_MEAN) and region in knees:
                axes.axvline(knees[region], color=colours[region], linestyle=":")
        _label_axes(axes, name, names.get(column, column))
        axes.set_ylim(0, min(axes.get_ylim()[1], 2.5 * rows[name].max()))
    style.legend_above(figure)
    return figure


def _sites(table: pd.DataFrame, over: Sequence[str], names: Mapping[str, str]) -> Figure:
    """Draw presence and catch at each site over the grid: Munsch et al. (2020), Fig. 5.

    The grid's longest side runs along the axis, and the others make the lines.
    """
    sites, outputs = table["site"].unique()[:_MOST_SITES], table.columns.intersection(["presence", "catch"])
    sides = sorted((name for name in over if table[name].nunique() > 1), key=lambda name: table[name].nunique())
    if not sides:
        return _points(table[table["site"].isin(sites)], outputs)
    *others, along = sides
    columns = min(max(sites.size, 2), 4)
    lines = ceil(sites.size / columns) * outputs.size
    figure = style.new_figure(13, 0.9 + 2.8 * lines)
    for (number, site), (line, name) in product(enumerate(sites), enumerate(outputs)):
        block, column = divmod(number, columns)
        axes = figure.add_subplot(lines, columns, (block * outputs.size + line) * columns + column + 1)
        axes.set_title(site[:28] if line == 0 else "")
        rows = table[table["site"] == site].sort_values(along)
        if rows[name].isna().all():
            style.say_absent(axes, "no count part here")
            continue
        groups = list(rows.groupby(others)) if others else [((), rows)]
        evenly_spread = np.unique(np.linspace(0, len(groups) - 1, _MOST_LINES).round().astype(int))
        groups = [groups[index] for index in evenly_spread]
        for shade, (key, curve) in zip(colormaps["viridis"](np.linspace(0.8, 0, len(groups))), groups, strict=True):
            text = ", ".join(value if isinstance(value, str) else f"{value:,g}" for value in key)
            _band(axes, curve[along], curve, name, shade, text, alpha=0.14 if key == groups[len(groups) // 2][0] else 0)
        _label_axes(axes, name, names.get(along, along))
        axes.set_ylim(0, 1.02 if name == "presence" else min(axes.get_ylim()[1], 2.5 * rows[name].max()))
    style.legend_above(figure, ", ".join(names.get(side, side) for side in others))
    return figure


def _points(table: pd.DataFrame, outputs: pd.Index) -> Figure:
    """Draw each site's prediction as a point with its interval, where there is no grid."""
    figure, places = style.new_figure(12, 1.4 + 0.4 * len(table)), np.arange(len(table))
    for axes, name in zip(figure.subplots(1, outputs.size, sharey=True, squeeze=False)[0], outputs, strict=True):
        axes.hlines(places, table[f"{name}_lower"], table[f"{name}_upper"], color=BLUE, alpha=0.4, linewidth=5)
        axes.plot(table[name], places, "o", color=BLUE)
        axes.set(xlabel=_LABELS[name], xlim=(0, 1 if name == "presence" else None), ylim=(len(table) - 0.5, -0.5))
        axes.set_yticks(places, table["site"].str[:30])
    style.as_per_cent(figure.axes[0].xaxis)
    return figure


def _index(table: pd.DataFrame, colours: Mapping[str, str]) -> Figure:
    """Draw each region's annual index, or its presence if it has no count part."""
    groups = table.groupby("region", sort=False)
    lines = ceil(len(groups) / 3)
    figure = style.new_figure(13, 0.4 + 3.2 * lines)
    for place, (region, rows) in enumerate(groups, start=1):
        axes, years, colour = figure.add_subplot(lines, min(len(groups), 3), place), rows["water_year"], colours[region]
        name = "index" if "index" in rows and rows["index"].notna().any() else "presence"
        axes.vlines(years, rows[f"{name}_lower"], rows[f"{name}_upper"], color=colour, alpha=0.35, linewidth=4)
        axes.plot(years, rows[name], "o", color=colour, markersize=5, clip_on=False)
        _label_axes(axes, name, "water year")
        axes.set_title(region[:30])
        axes.locator_params(axis="x", integer=True)
    return figure


def _residuals(hauls: pd.DataFrame, names: Mapping[str, str]) -> Figure:
    """Draw the residuals' histogram, and their quartiles along the fitted values and the day."""
    sides = {"presence": "fitted presence", "expected_catch": "fitted fry a haul", DAY: names[DAY]}
    sides = {name: text for name, text in sides.items() if name in hauls and hauls[name].nunique() > 1}
    figure = style.new_figure(13, 3.6)
    spread, *others = figure.subplots(1, 1 + len(sides), squeeze=False)[0]
    spread.hist(hauls["residual"], np.linspace(0, 1, 21).tolist(), color=BLUE, rwidth=0.9)
    spread.axhline(len(hauls) / 20, color=GREY)
    spread.set(xlabel="residual", ylabel="hauls")
    for axes, (name, text) in zip(others, sides.items(), strict=True):
        groups = hauls.groupby(np.ceil(hauls[name].rank(pct=True) * np.clip(len(hauls) // 50, 2, 20)))
        for share in (0.25, 0.5, 0.75):
            axes.axhline(share, color=GREY, linewidth=0.8)
            axes.plot(groups[name].median(), groups["residual"].quantile(share), ".-", color=BLUE)
        axes.set(xlabel=text, ylabel="quartiles of the residual", ylim=(0, 1))
        if name == "expected_catch" and hauls[name].max() > 100 * hauls[name].quantile(0.05):
            axes.set_xscale("log")
            style.plain_numbers(axes.xaxis)
    return figure
