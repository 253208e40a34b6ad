"""The figures that compare predators, groups, what-if runs and releases. All are of one scenario."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smoltsim.ocean.figures.ocean_figures import every_year
from smoltsim.ocean.outputs.what_if_tables import sd_among_seeds
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.results.lettering import shorten
from smoltsim.results.page import Panel
from smoltsim.results.style import BLUE, GREY, INK, PALE, as_per_cent, new_figure, series_styles, whole_years

_MOST_LINES, _MOST_ROWS, _MOST_WORD_TICKS = 30, 60, 12
_HATCHES = ("", "//", "..", "xx", "\\\\", "oo", "--", "||")
_YEARS_IN_A_ROW = 6


def comparisons(results: xr.Dataset, study: OceanStudy) -> Iterator[Panel]:
    """Draw those of these figures that the results have something for. None of them is in the paper."""
    which = f"In scenario {results['scenario'].item()}."
    if "eaten" in results:
        caption = f"{which} The share of each year's cohort that each predator ate. The rest survive, or die otherwise."
        yield Panel("eaten", "Who ate them", caption, _eaten(results["eaten"]))
    if "group" in results:
        cut = _say_if_cut(results.sizes["group"], _MOST_LINES, "groups", "by_group.csv")
        yield Panel("groups", "Groups", f"{which} Each group of the release table, apart.{cut}", _groups(results))
    if results.sizes.get("what_if", 0) > 1 and study.what_if.changes:
        caption = (
            f"{which} Each change less the baseline, with the same random draws and the same alphas and maxima. A "
            "small dot is a year and the large one their mean. Its bar is two sd either way among the "
            f"{results.sizes['seed']} seeds, and is often too short to see."
        )
        caption += _say_if_cut(len(study.what_if.changes), _MOST_ROWS, "changes", "what_if.csv")
        yield Panel("what_if", "What if", caption, _changes(results, list(study.what_if.changes)[:_MOST_ROWS]))
    if study.what_if.sweep:
        caption = (
            f"{which} The mean over years and seeds, with alphas and maxima held. Bars are two sd either way among the "
            "seeds, and a lone line's band is the range of the years. what_if.csv has every combination."
        )
        lines = math.prod(map(len, list(study.what_if.sweep.values())[1:]))
        caption += _say_if_cut(lines, _MOST_LINES, "lines", "what_if.csv")
        yield Panel("sweep", "Sweep", caption, _sweep(results, study.what_if.sweep))
    if "release_day" in results:
        caption = (
            f"{which} Survival to the end of the run for fish in full condition that enter on one day, at the site "
            "where most do. The run ends on one date, so later fish also have fewer days of background mortality. What "
            "they risk in the hatchery or the river meanwhile is not counted."
        )
        survival = results["survival_by_release"].mean("seed")
        yield Panel("by_release", "Release date and size", caption, _by_release(survival))


def _say_if_cut(count: int, most: int, what: str, file: str) -> str:
    return f" Only the first {most} of the {count:,} {what} are drawn, and {file} has them all." if count > most else ""


def _wrapped(name: object, width: int = 34) -> str:
    """Put a name on one line if it fits, and otherwise on two, broken at a space if one is near the middle."""
    if shorten(name, width) == (text := " ".join(str(name).split())):
        return text
    text = shorten(text, 2 * width - 8)
    middle = len(text) // 2
    at = min((space.start() for space in re.finditer(" ", text)), key=lambda place: abs(place - middle), default=middle)
    at = at if abs(at - middle) <= 6 else middle
    return f"{text[:at]}\n{text[at:].lstrip()}"


def _eaten(eaten: xr.DataArray) -> Figure:
    """Draw the share of each year's cohort that each predator ate, as stacked bars."""
    figure = new_figure(12, 4.6)
    axes, below, bars = figure.subplots(), np.zeros(eaten.sizes["year"]), []
    for place, (shares, style) in enumerate(zip(eaten.T.values, series_styles(), strict=False)):
        hatch = _HATCHES[place // 5 % len(_HATCHES)]
        bars.append(
            axes.bar(eaten["year"], shares, bottom=below, color=style["color"], edgecolor="white", hatch=hatch)[0]
        )
        below = below + shares
    axes.set_ylabel("share of the cohort eaten")
    as_per_cent(axes.yaxis)
    whole_years(axes.xaxis)
    figure.legend(bars, map(_wrapped, eaten["predator"].values), loc="outside upper center", ncols=5, handleheight=1.3)
    return figure


def _groups(results: xr.Dataset) -> Figure:
    """Draw each release group's survival and final length by year."""
    figure, names = new_figure(12, 4.6), results["group"].values[:_MOST_LINES]
    shown = (("group_survival", "survival to the end of the run"), ("group_length_end_mm", "length at the end (mm)"))
    for axes, (key, label) in zip(figure.subplots(1, 2), shown, strict=True):
        for name, style in zip(names, series_styles(), strict=False):
            axes.plot(*every_year(results[key].sel(group=name)), markersize=5, **style)
        axes.set(ylabel=label, xlim=(results["year"][0] - 0.7, results["year"][-1] + 0.7))
        whole_years(axes.xaxis)
    figure.axes[0].set_ylim(bottom=0)
    as_per_cent(figure.axes[0].yaxis)
    figure.legend(figure.axes[0].lines, map(_wrapped, names), loc="outside upper center", ncols=4, handlelength=3)
    return figure


def _changes(results: xr.Dataset, names: list[str]) -> Figure:
    """Draw each what-if run's difference from the baseline, in survival and in final length."""
    figure, rows = new_figure(12, 1.5 + 0.5 * len(names)), np.arange(len(names))
    shown = (("survival", 100, "change in survival (points)"), ("length_end_mm", 1, "change in length at the end (mm)"))
    for axes, (key, scale, label) in zip(figure.subplots(1, 2, sharey=True), shown, strict=True):
        values = results[f"what_if_{key}"]
        change = scale * (values.sel(what_if=names) - values.isel(what_if=0, drop=True))
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.plot(change.mean("seed").values, rows, "o", color=BLUE, alpha=0.35, markersize=5, markeredgewidth=0)
        by_seed = change.mean("year")
        axes.errorbar(by_seed.mean("seed"), rows, xerr=2 * sd_among_seeds(by_seed), fmt="D", color=INK, capsize=6)
        axes.set(xlabel=label, ylim=(len(names) - 0.5, -0.5))
        axes.set_yticks(rows, list(map(_wrapped, names)))
        axes.grid(axis="y", color=PALE, linewidth=0.5)
    return figure


def _sweep(results: xr.Dataset, sweep: Mapping[str, Sequence[object]]) -> Figure:
    """Draw survival and final length along the sweep's first key, with a line for each combination of the others."""
    figure = new_figure(12, 4.8)
    (key, *other_keys), (along, *others) = sweep.keys(), sweep.values()
    lines = [", ".join(f"{k} = {v}" for k, v in zip(other_keys, row, strict=True)) for row in product(*others)]
    is_numeric = all(type(value) in (int, float) for value in along)
    order = np.array(along).argsort() if is_numeric else np.arange(len(along))
    places = np.array(along)[order] if is_numeric else order
    swept = results.isel(what_if=slice(-len(along) * len(lines), None))
    shown = (("survival", "survival to the end of the run"), ("length_end_mm", "length at the end (mm)"))
    for axes, (name, label) in zip(figure.subplots(1, 2), shown, strict=True):
        baseline = float(results[f"what_if_{name}"][0].mean())
        # A legend takes the containers of error bars, though matplotlib's types say that it does not.
        handles: list[Any] = [axes.axhline(baseline, color=GREY, linestyle=":")]
        for line, style in zip(range(min(len(lines), _MOST_LINES)), series_styles(), strict=False):
            values = swept[f"what_if_{name}"].isel(what_if=order * len(lines) + line)
            by_seed, by_year = values.mean("year"), values.mean("seed")
            handles.append(axes.errorbar(places, by_seed.mean("seed"), 2 * sd_among_seeds(by_seed), **style))
            if len(lines) == 1:
                axes.fill_between(places, by_year.min("year"), by_year.max("year"), color=BLUE, alpha=0.15, linewidth=0)
        axes.set(xlabel=shorten(key, 50), ylabel=label)
        if not is_numeric:
            marked = places[:: math.ceil(len(along) / _MOST_WORD_TICKS)]
            words = [shorten(along[place], 20) for place in marked]
            is_long = sum(map(len, words)) > 40
            axes.set_xticks(marked, words, rotation=35 if is_long else 0, ha="right" if is_long else "center")
    figure.axes[0].set_ylim(bottom=0)
    as_per_cent(figure.axes[0].yaxis)
    labels = ["baseline", *(_wrapped(line, 50) or "sweep" for line in lines[:_MOST_LINES])]
    figure.legend(handles, labels, loc="outside upper center", ncols=3)
    return figure


def _by_release(survival: xr.DataArray) -> Figure:
    """Draw survival by day of entry and length at entry: for the mean of the years, and then for each."""
    years, days, lengths_mm = (survival[name].values for name in ("year", "release_day", "release_length_mm"))
    columns = min(len(years), _YEARS_IN_A_ROW)
    rows = math.ceil(len(years) / columns)
    figure = new_figure(12, 5.2 + 1.7 * rows)
    upper, lower = figure.subfigures(2, 1, height_ratios=[4.2, 1 + 1.7 * rows], squeeze=False).flat

    def label_days(axes: Axes, most: int) -> None:
        places = np.arange(0, len(days), math.ceil(len(days) / most))
        axes.set_xticks(places, days[places])

    axes, drawn_lengths = upper.subplots(), np.unique(np.linspace(0, len(lengths_mm) - 1, 8).round().astype(int))
    for place, style in zip(drawn_lengths[::-1], series_styles(), strict=False):
        axes.plot(survival.mean("year").values[:, place], label=f"{lengths_mm[place]:g} mm", **style)
    axes.set(title="a  The mean of the years", xlabel="day of entry", ylabel="survival", ylim=(0, None))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), title="length at entry")
    as_per_cent(axes.yaxis)
    label_days(axes, 12)

    panes = lower.subplots(rows, columns, squeeze=False)
    ticks = drawn_lengths[::2] if len(drawn_lengths) > 5 else drawn_lengths
    highest = float(survival.max()) or 1
    for place, axes in enumerate(panes.flat):
        if place >= len(years):
            axes.set_axis_off()
            continue
        mesh = axes.imshow(survival.values[place].T, origin="lower", aspect="auto", vmin=0, vmax=highest)
        label_days(axes, 3)
        axes.set_yticks(ticks, [f"{mm:g}" for mm in lengths_mm[ticks]])
        axes.tick_params(labelsize=9, labelleft=place % columns == 0, labelbottom=place + columns >= len(years))
        axes.set_title(f"b  {years[0]}" if place == 0 else str(years[place]), fontsize=11)
    lower.supylabel("length at entry (mm)", fontsize=11.5)
    bar = lower.colorbar(mesh, ax=panes, label="survival", pad=0.015, aspect=10 + 8 * rows)
    as_per_cent(bar.ax.yaxis)
    return figure
