"""The figures of Chasco et al. (2021), with each group in a colour of its own."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from math import ceil

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.special import expit

from fitting.sar import recovery
from forcing.grid import Floats
from smoltsim.models.sar.group import GroupResult
from smoltsim.results import style
from smoltsim.results.page import Panel
from smoltsim.results.style import BLUE, GREEN, GREY, INK, PALE, PINK, RED

Groups = Sequence[GroupResult]

_MOST_BARS = 14
_DAY = "day of the year"


def draw_figures(groups: Groups) -> Iterator[Panel]:
    """Draw the report's figures, each with its caption."""
    if any(group.fitted.model.covariates for group in groups):
        caption = (
            "After the paper's Fig. 1. Survival over that at the covariate's mean, with a 95% interval. The ticks "
            "are the fitted years."
        )
        yield Panel("covariates", "Covariates", caption, _covariates(groups))
    if "importance" in groups[0].tables:
        caption = "After the paper's Fig. 2. The summed Akaike weights of the candidates that have each."
        yield Panel("importance", "Importance", caption, _importance(groups))
    caption = (
        "After the paper's Fig. 3. Lines are fitted, with 95% intervals, and dots are each day's own share, larger "
        "for more smolts. Days above the axis are not drawn. Each year gives its adults and smolts."
    )
    yield Panel("by_day_and_year", "By day and year", caption, _by_day_and_year(groups))
    caption = (
        "After the paper's Fig. 4. (a) Survival at mean covariates, with a 95% interval. It is flat in a model with no "
        "day effect. (b) When the smolts pass, as the mean of the years."
    )
    yield Panel("timing", "Timing", caption, _timing(groups))
    caption = (
        "After the paper's Fig. 5. Lines are the fitted survival, weighted by each day's smolts, with 95% intervals. "
        "Dots are the shares that returned."
    )
    yield Panel("annual", "By year", caption, _annual(groups))
    for number, group in enumerate(groups, start=1):
        if "simulation_study" in group.tables:
            caption = (
                "After the paper's S1 Fig and Fig. 6, on data simulated from this fit. Boxes hold the middle half of "
                "the estimates less the truth, and whiskers 95%. The last panel has the mean standard errors."
            )
            title = f"Simulation study: {group.data.name}" if group.data.name else "Simulation study"
            figure = _recovery(group.tables["simulation_study"])
            yield Panel(f"simulation_study_{number}", title, caption, figure)


def _coloured(groups: Groups) -> Iterator[tuple[GroupResult, str]]:
    """Pair each group with its colour. As in the paper, hatchery fish are red."""
    is_hatchery = [group.data.name.lower() == "hatchery" for group in groups]
    others = cycle([BLUE, GREEN, PINK, INK] if any(is_hatchery) else [BLUE, RED, GREEN, PINK, INK])
    return ((group, RED if is_red else next(others)) for group, is_red in zip(groups, is_hatchery, strict=True))


def _band(axes: Axes, x: ArrayLike, table: Mapping[str, Floats], colour: str, label: str, line: str = "-") -> None:
    """Draw the table's `survival` as a line, over a band from `lower` to `upper`."""
    axes.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.18, linewidth=0)
    axes.plot(x, table["survival"], line, color=colour, linewidth=1.8, label=f" {label[:40]}")


def _covariates(groups: Groups) -> Figure:
    """Draw the change in survival along each covariate, whose standard score is x.

    Chasco et al. (2021), Fig. 1:

        logistic(mu + beta * x) / logistic(mu) - 1
    """
    panes = [(group, colour, name) for group, colour in _coloured(groups) for name in group.fitted.model.covariates]
    columns = min(max(len(panes), 2), 4)
    rows = ceil(len(panes) / columns)
    figure = style.new_figure(12, 0.4 + 3.6 * rows)
    for place, (group, colour, name) in enumerate(panes, start=1):
        axes, fit = figure.add_subplot(rows, columns, place), group.fit
        observed, (mean, sd) = group.data.scores[name].dropna(), group.data.means_and_sds.loc[name]
        beta, mu = fit.parameters[f"beta_{name}"], fit.values["mu"]
        scores = np.linspace(observed.min(), observed.max(), 101)
        slopes = {"survival": beta.estimate, "lower": beta.lower, "upper": beta.upper}
        changes = {key: expit(mu + slope * scores) / expit(mu) - 1 for key, slope in slopes.items()}
        _band(axes, mean + sd * scores, changes, colour, group.data.name)
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.plot(
            mean + sd * observed, np.full(observed.size, 0.02), "|", color=INK, transform=axes.get_xaxis_transform()
        )
        axes.set(xlabel=name[:40], ylabel="change in survival" if place % columns == 1 else "")
        style.as_per_cent(axes.yaxis)
    style.legend_above(figure, even_for_one=len(groups) > 1)  # it may be that only one group has covariates
    return figure


def _importance(groups: Groups) -> Figure:
    """Draw the summed weights of each group's leading covariates: Chasco et al. (2021), Fig. 2."""
    tables = [group.tables["importance"].query("kind == 'covariate'").head(_MOST_BARS) for group in groups]
    columns = min(len(groups), 3)
    rows = ceil(len(groups) / columns)
    figure = style.new_figure(12, (1.4 + 0.3 * max(map(len, tables))) * rows)
    for place, ((group, colour), table) in enumerate(zip(_coloured(groups), tables, strict=True), start=1):
        axes = figure.add_subplot(rows, columns, place)
        axes.barh(range(len(table)), table["importance"], color=colour, height=0.7, tick_label=table["term"].str[:30])
        axes.set(title=group.data.name[:40], xlabel="summed weight", xlim=(0, 1))
        axes.invert_yaxis()
    return figure


def _by_day_and_year(groups: Groups) -> Figure:
    """Draw fitted and observed survival by day, in a pane for each year: Chasco et al. (2021), Fig. 3."""
    cells = pd.concat([group.tables["predictions"] for group in groups])
    years, top = np.unique(cells["year"]), min(1.8 * cells["survival"].max(), 1.0)
    columns = min(years.size, 4 if years.size <= 24 else 6)
    rows = ceil(years.size / columns)
    figure = style.new_figure(13, 0.9 + 2.3 * rows)
    for axes, year in zip(style.shared_panes(figure, years.size, columns, _DAY, "survival"), years, strict=True):
        for line, (group, colour) in enumerate(_coloured(groups)):
            table = group.tables["predictions"][group.tables["predictions"]["year"] == year]
            _band(axes, table["day"], table, colour, group.data.name)
            observed, most = table[table["smolts"] > 0], group.data.smolts.max()
            sizes = 2 + 25 * np.sqrt(observed["smolts"] / most)
            axes.scatter(
                observed["day"], observed["adults"] / observed["smolts"], sizes, colour, alpha=0.45, linewidths=0
            )
            text = f"{table['adults'].sum():,} of {table['smolts'].sum():,}"
            height = 0.97 - 0.11 * line
            axes.text(0.98, height, text, color=colour, ha="right", va="top", fontsize=9.5, transform=axes.transAxes)
        axes.set(title=str(year), ylim=(-0.02 * top, top))
        style.as_per_cent(axes.yaxis)
    style.legend_above(figure)
    return figure


def _timing(groups: Groups) -> Figure:
    """Draw the day effect above the timing of passage: Chasco et al. (2021), Fig. 4."""
    figure = style.new_figure(12, 6.4)
    survival, passage = figure.subplots(2, 1, sharex=True, height_ratios=[1.6, 1])
    for group, colour in _coloured(groups):
        table = group.tables["daily"]
        _band(survival, table["day"], table, colour, group.data.name)
        passage.plot(table["day"], table["share_of_smolts"], color=colour)
    survival.set(title="a  The day effect", ylabel="survival", ylim=(0, None))
    passage.set(title="b  Passage", xlabel=_DAY, ylabel="smolts a day", ylim=(0, None))
    style.as_per_cent(survival.yaxis)
    style.as_per_cent(passage.yaxis)
    style.legend_above(figure)
    return figure


def _annual(groups: Groups) -> Figure:
    """Draw each year's fitted and observed survival: Chasco et al. (2021), Fig. 5."""
    figure = style.new_figure(12, 4.6)
    axes = figure.subplots()
    for group, colour in _coloured(groups):
        table = group.tables["annual"].set_index("year").reindex(group.data.years)
        _band(axes, table.index, table, colour, group.data.name, "-" if len(table) > 1 else "_")
        axes.plot(table.index, table["adults"] / table["smolts"], "o", color=colour, markeredgecolor="white")
    axes.set(xlabel="year of passage", ylabel="survival", ylim=(0, None))
    style.as_per_cent(axes.yaxis)
    style.whole_years(axes.xaxis)
    style.legend_above(figure)
    return figure


def _recovery(study: pd.DataFrame) -> Figure:
    """Draw the simulation study's errors and standard errors: Chasco et al. (2021), S1 Fig and Fig. 6."""
    kept = study[study["converged"]].assign(label=study["trial"].where(study["model"] == recovery.MIXED, recovery.GLM))
    names, labels = study["parameter"].unique(), sorted(kept["label"].unique(), key=lambda label: label == recovery.GLM)
    rows = ceil((names.size + 1) / 3)
    figure = style.new_figure(13, 0.3 + (1.2 + 0.2 * len(labels)) * rows)
    for place, name in enumerate(names, start=1):
        axes, fits = figure.add_subplot(rows, 3, place), kept[kept["parameter"] == name]
        errors = [(fits["estimate"] - fits["truth"])[fits["label"] == label] for label in labels]
        ticks = labels if place % 3 == 1 else [""] * len(labels)
        axes.boxplot(errors, orientation="horizontal", whis=(2.5, 97.5), showfliers=False, medianprops={"color": RED})
        axes.set_yticks(range(1, len(labels) + 1), ticks, fontsize=10)
        axes.axvline(0, color=PALE, zorder=0)
        axes.set(title=name[:40], ylim=(len(labels) + 0.6, 0.4))
    axes = figure.add_subplot(rows, 3, names.size + 1)
    errors = recovery.summarise(study).pivot(index="parameter", columns="model", values="mean_se").dropna()
    if errors.shape[1] < 2:
        style.say_absent(axes, "too few fits converged")
        return figure
    for offset, model, colour in ((-0.2, recovery.MIXED, BLUE), (0.2, recovery.GLM, GREY)):
        axes.barh(np.arange(len(errors)) + offset, errors[model], 0.38, color=colour, label=model)
    axes.set_yticks(range(len(errors)), errors.index.str[:20], fontsize=10)
    axes.set_title("Standard errors")
    axes.legend()
    return figure
