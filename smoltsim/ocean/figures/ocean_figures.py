"""The six figures of Vasbinder et al. (2024), and two of our own, drawn from a hindcast's Dataset."""

from dataclasses import dataclass
from functools import cached_property

import jax.numpy as jnp
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.special import ndtr

from forcing.errors import span_of_years
from forcing.grid import Floats
from ibm.tally import EARLY_DAYS
from smoltsim.ocean.figures.taylor import MarkerStyle, draw_taylor
from smoltsim.ocean.outputs.skill import FEWEST_YEARS, comparable_survival, measure_skill
from smoltsim.ocean.outputs.variables import ON_OBSERVED_SCALE
from smoltsim.ocean.settings.predators import PredatorSettings
from smoltsim.ocean.settings.study import OceanStudy
from smoltsim.results.lettering import shorten
from smoltsim.results.maps import Chart
from smoltsim.results.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    PALE,
    RED,
    as_per_cent,
    new_figure,
    say_absent,
    series_styles,
    whole_years,
)

_COLOURS = {1: INK, 2: RED, 3: BLUE, 4: GREEN}
_MARKERS = {1: "o", 2: "s", 3: "^", 4: "D"}
_NESTED_SIZES = {1: 17, 2: 9, 3: 11, 4: 9}  # scenarios 1 and 2 often coincide
PALE_GREENS = LinearSegmentedColormap.from_list("pale greens", ["#fbfdf6", "#d3e9c0", "#7fbf96"])
_AGE = "days since entry"
_MOST_NAMES_IN_AXES = 5


@dataclass(frozen=True, eq=False)
class OceanFigures:
    """Draws a hindcast's figures. `results` has one set of paths, as `on_fullest_paths` gives it."""

    results: xr.Dataset
    study: OceanStudy
    escape_length_mm: float
    entry_length_mm: float

    def survival(self) -> Figure:
        """Draw our own figure of survival by year and the observations. With a scale between them, it has two panes."""
        results, titles = self.results, {"survival": ""}
        if ON_OBSERVED_SCALE in results:
            scaled = f"b  On the observed scale: times {self.study.observed.survival_scale:.3g}"
            titles = {"survival": "a  On the model's scale", ON_OBSERVED_SCALE: scaled}
        figure = new_figure(12, 4.6)
        for axes, (name, title) in zip(figure.subplots(1, len(titles), squeeze=False)[0], titles.items(), strict=True):
            for scenario in self.scenarios:
                axes.plot(*every_year(results[name].sel(scenario=scenario)), markersize=5, **self._style(scenario))
            if "observed_survival" in results and name == comparable_survival(results).name:
                axes.plot(*every_year(results["observed_survival"]), "*:", color=GREY, markersize=11, label="observed")
            label = "survival to the end of the run" if name == "survival" else "survival, as observed"
            axes.set(title=title, ylabel=label, ylim=(0, None), xlim=self._year_limits)
            as_per_cent(axes.yaxis)
            axes.grid(axis="y", color=PALE, linewidth=0.5)
            whole_years(axes.xaxis)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5, columnspacing=1.4)
        return figure

    def predator(self, name: str) -> Figure:
        """Draw Vasbinder et al. (2024), Fig. 1 for one predator.

        Its panes are the gape (Fig. 1a), the map (1b), the salmon share of the diet (1c) and the abundance (1d).
        """
        figure = new_figure(12, 8)
        panes = figure.subplot_mosaic("ab;cb;db", width_ratios=[1, 1.15])
        results, predator = self.results.sel(predator=name), self.study.predators[name]
        _gape(panes["a"], predator)

        panes["b"].set_title(f"b  Distribution: {shorten(name, 30)}")
        if (relative := results["predator_map"].values)[self.chart.sea].max() >= 0:
            dense = relative >= 0.1 * np.nanmax(relative)
            window = self.chart.window(self.chart.grid.lon[dense], self.chart.grid.lat[dense])
            label, top = "density over its maximum", max(np.nanmax(relative), 1)
            self.chart.draw(panes["b"], relative, window, label, cmap="GnBu", vmin=0, vmax=top)
            self.chart.add_key(panes["b"])
        else:
            say_absent(panes["b"], "no map in this study" if predator.own is None else "a process of your own")

        for pane, variable, title in (
            ("c", "predator_diet", "Salmon in the diet"),
            ("d", "predator_abundance", "Abundance"),
        ):
            panes[pane].set_title(f"{pane}  {title}")
            if results[variable].isnull().all():
                say_absent(panes[pane], "no series in this study")
                continue
            panes[pane].plot(*every_year(results[variable]), "o-", color=BLUE, markersize=4, clip_on=False)
            panes[pane].set(ylabel="over its maximum", ylim=(0, None), xlim=self._year_limits)
            whole_years(panes[pane].xaxis)
        return figure

    def growth_and_risk(self) -> Figure:
        """Draw Vasbinder et al. (2024), Fig. 2.

        Its panes are length at age (Fig. 2a), hazard by length (2b), the days to the escape length in each cell (2c),
        and the maps of predation in scenarios 1 (2d) and 2 (2e).
        """
        figure = new_figure(14, 8.6)
        upper, lower = figure.subfigures(2, 1, height_ratios=[1, 1.15], squeeze=False).flat
        length_axes, hazard_axes = upper.subplots(1, 2, width_ratios=[1.4, 1])
        self._length_at_age(length_axes)
        self._hazard_by_length(hazard_axes, figure)

        held_axes, *risk_axes = lower.subplots(1, 3)
        held = self.results["days_to_escape_if_held"].values
        self.chart.draw(held_axes, held, self._visited_window, "days", cmap="viridis_r")
        self.chart.add_key(held_axes)
        held_axes.set_title(f"c  Days to {self.escape_length_mm:g} mm, if held")
        for axes, pane, scenario in zip(risk_axes, "de", (1, 2), strict=True):
            axes.set_title(f"{pane}  Predation, scenario {scenario}")
            if scenario not in self.scenarios:
                say_absent(axes, "no map in this study")
                continue
            rates = self.results["predation_map_per_day"].sel(scenario=scenario).values
            self.chart.draw(axes, rates, self._visited_window, "hazard (1/day)", cmap="magma_r", vmin=0)
        return figure

    def scenario(self, scenario: int) -> Figure:
        """Draw Vasbinder et al. (2024), Fig. 3, Fig. 4 or Fig. 5, which are of scenarios 2, 3 and 4.

        The panes are each year's anomaly in early predation mortality (a), the mean hazard by age (b) and the hazard
        by age and year (c). The paper has no such figure for scenario 1.
        """
        figure = new_figure(12, 7.4)
        panes = figure.subplot_mosaic("aa;bc", width_ratios=[1, 1.7], height_ratios=[1, 1.35])
        results = self.results.sel(scenario=scenario)
        mortality = results["predation_mortality_90d"]
        panes["a"].set_title(f"a  Predation in the first {EARLY_DAYS} days, scenario {self._style(scenario)['label']}")
        if mortality.count() > 1:
            anomaly = (mortality - mortality.mean()).values
            panes["a"].bar(results["year"], anomaly, color=np.where(anomaly > 0, RED, BLUE), width=0.75)
            panes["a"].axhline(0, color=GREY, linewidth=0.8)
            panes["a"].set(ylabel=f"anomaly from {float(mortality.mean()):.2f}", xlim=self._year_limits)
            whole_years(panes["a"].xaxis)
        else:
            say_absent(panes["a"], f"needs two years or more, of {EARLY_DAYS} days at sea")

        rates = results["predation_at_age_per_day"].isel(age=slice(EARLY_DAYS))
        panes["b"].set_title("b  Mean hazard by age")
        panes["c"].set_title("c  Hazard by age and year")
        if not (rates > 0).any():
            for pane in "bc":
                say_absent(panes[pane], "no predation on the shelf")
            return figure
        mean = rates.mean("year")
        panes["b"].fill_between(rates["age"], mean / mean.max(), color=_COLOURS[scenario], alpha=0.15, linewidth=0)
        panes["b"].plot(rates["age"], mean / mean.max(), color=_COLOURS[scenario], linewidth=2)
        panes["b"].set(xlabel=_AGE, ylabel=f"over its peak of {float(mean.max()):.2g} a day")
        panes["b"].set(xlim=(0, rates.sizes["age"]), ylim=(0, 1.03))
        mesh = draw_year_rows(panes["c"], np.arange(rates.sizes["age"] + 1), rates / rates.max(), "magma_r", 0, 1)
        bar = figure.colorbar(mesh, label=f"over its peak of {float(rates.max()):.2g} a day", pad=0.02)
        bar.outline.set_visible(False)
        panes["c"].set_xlabel(_AGE)
        return figure

    def taylor(self, period: list[int]) -> Figure:
        """Draw Vasbinder et al. (2024), Fig. 6: Taylor diagrams for all years (a) and for the period (b).

        With no observed survival, the fullest scenario stands in as the reference.
        """
        survival = comparable_survival(self.results)
        if "observed_survival" in self.results:
            reference, name = self.results["observed_survival"], "observations"
        else:
            reference, name = survival.sel(scenario=self.scenarios[-1]), f"scenario {self.scenarios[-1]}"
        spans = self.study.years, [year for year in period if year in self.study.years]
        skills = [measure_skill(survival, reference, years) for years in spans]
        drawn = [skill for by_scenario in skills for skill in by_scenario.values() if np.isfinite(skill.correlation)]
        reach = 1.05 * max([1.2, *(skill.sd_ratio for skill in drawn)])
        least_correlation = min([0, *(skill.correlation for skill in drawn)])

        figure = new_figure(12, 1.6 + 5.4 / (1 - least_correlation) if drawn else 1.6)
        for axes, pane, years, by_scenario in zip(figure.subplots(1, 2), "ab", spans, skills, strict=True):
            axes.set_title(f"{pane}  {span_of_years(years)[:40] or 'no years in the period'}")
            points = [
                (skill.correlation, skill.sd_ratio, _NESTED_SIZES[scenario], self._style(scenario))
                for scenario, skill in by_scenario.items()
            ]
            if points:
                draw_taylor(axes, points, reach, least_correlation, name)
            else:
                say_absent(axes, f"needs {FEWEST_YEARS} years or more,\nin which survival varies")
        if skills[0]:
            lines, labels = figure.axes[0].get_legend_handles_labels()
            figure.legend(lines, labels, loc="outside upper center", ncols=5, columnspacing=1)
        return figure

    def tracks(self) -> Figure:
        """Draw our own figure of sample tracks over the mean prey, in the years of poorest, median and best growth."""
        figure = new_figure(14, 5.2)
        results = self.results
        by_growth = results["year"].values[np.argsort(results["length_end_mm"].values)]
        chosen = {by_growth[by_growth.size // 2]: "median", by_growth[-1]: "best", by_growth[0]: "poorest"}
        years = [year for year in by_growth.tolist() if year in chosen]
        shown = results.sel(year=years)
        window = self.chart.window(shown["track_lon"].values, shown["track_lat"].values)
        label = f"mean prey ({shorten(results['prey'].attrs.get('original_units', 'as given'), 32)})"
        for axes, year in zip(figure.subplots(1, len(years), squeeze=False)[0], years, strict=True):
            self.chart.draw(axes, results["prey"].values, window, label if year == years[-1] else "", cmap=PALE_GREENS)
            lon, lat = (results[name].sel(year=year).values for name in ("track_lon", "track_lat"))
            sites = results["track_site"].sel(year=year).values[:, None]
            start_lon, start_lat = (results[name].values[sites] for name in ("release_lon", "release_lat"))
            early = np.hstack([start_lon, lon[:, :EARLY_DAYS]]).T, np.hstack([start_lat, lat[:, :EARLY_DAYS]]).T
            axes.plot(lon[:, EARLY_DAYS - 1 :].T, lat[:, EARLY_DAYS - 1 :].T, color=BLUE, linewidth=0.7, zorder=4)
            axes.plot(*early, color=RED, linewidth=0.8, zorder=5)
            axes.plot(lon[:, -1], lat[:, -1], "o", color=INK, markeredgecolor="white", zorder=6)
            growth = f", {chosen[year]} growth" if len(years) > 1 else ""
            axes.set_title(f"{year}{growth}: {float(results['length_end_mm'].sel(year=year)):.0f} mm")
        self.chart.add_key(figure.axes[0])
        return figure

    @property
    def scenarios(self) -> list[int]:
        return self.results["scenario"].values.tolist()

    @cached_property
    def chart(self) -> Chart:
        return Chart.from_dataset(self.results, self.study.analysis.shelf_depth_m)

    @cached_property
    def _visited_window(self) -> tuple[float, ...]:
        visited = self.results["fish_days"].values > 0
        return self.chart.window(self.chart.grid.lon[visited], self.chart.grid.lat[visited])

    @property
    def _year_limits(self) -> tuple[float, float]:
        return self.study.years[0] - 0.7, self.study.years[-1] + 0.7

    def _style(self, scenario: int) -> MarkerStyle:
        name = self.results["scenario_name"].sel(scenario=scenario).item()
        return {"color": _COLOURS[scenario], "marker": _MARKERS[scenario], "label": f"{scenario}: {name}"}

    def _length_at_age(self, axes: Axes) -> None:
        """Draw Vasbinder et al. (2024), Fig. 2a: length at age, and the days on which the escape length is reached."""
        lengths, days = self.results["length_at_age_mm"], self.results["days_to_escape"].dropna("year")
        axes.plot(lengths["age"], lengths.T, color=BLUE, alpha=0.3, linewidth=0.8)[0].set_label("each year")
        axes.plot(lengths["age"], lengths.mean("year"), color=INK, linewidth=2.2, label="mean")
        axes.axhline(self.escape_length_mm, color=RED, linewidth=1, label=f"escape, {self.escape_length_mm:g} mm")
        if days.size:
            escapes = [float(value) for value in (days.min(), days.mean(), days.max())]
            label = "reached on day {:.0f}, {:.0f}, {:.0f} (least, mean, most)".format(*escapes)
            bottom = axes.get_ylim()[0]
            axes.vlines(escapes, bottom, self.escape_length_mm, color=RED, linestyle="--", linewidth=1, label=label)
            axes.set_ylim(bottom=bottom)
        axes.set(title="a  Length at age", xlabel=_AGE, ylabel="length (mm)", xlim=(0, lengths.sizes["age"]))
        axes.legend(loc="upper left")

    def _hazard_by_length(self, axes: Axes, figure: Figure) -> None:
        """Draw Vasbinder et al. (2024), Fig. 2b: each predator's hazard by the fish's length, in scenario 1."""
        predators, entry_mm = self.study.predators, self.entry_length_mm
        gapes_mm = ((predator.gape_mean_mm or 0) + 4 * (predator.gape_sd_mm or 0) for predator in predators.values())
        length_mm = np.linspace(entry_mm / 2, max(*gapes_mm, 1.5 * entry_mm), 200)
        lines, are_many = [], len(predators) > _MOST_NAMES_IN_AXES
        weight = {"linewidth": 1.2, "markevery": 25} if are_many else {"linewidth": 2.2, "marker": ""}
        for predator, style in zip(predators.values(), series_styles(), strict=False):
            hazard = (predator.alpha.size_only or 0) * _vulnerability(predator, length_mm)
            lines += axes.plot(length_mm, hazard, **style | weight)
        lines.append(axes.axvline(entry_mm, color=GREY, linestyle=":"))
        lines.append(axes.axvline(self.escape_length_mm, color=GREY, linewidth=1))
        labels = [*(shorten(name, 30) for name in predators), "entry", "escape"]
        if are_many:
            figure.legend(lines, labels, loc="outside upper center", ncols=6, title="The lines in b", handlelength=3)
        else:
            axes.legend(lines, labels, loc="upper right")
        axes.set(title="b  Hazard by length, scenario 1", xlabel="length (mm)", ylabel="hazard (1/day)", ylim=(0, None))


def _vulnerability(predator: PredatorSettings, length_mm: Floats) -> Floats:
    """Give the share of a predator's attacks that fish of these lengths are small enough for.

    With a gape of mean `m` and sd `s`, this is the size term of Vasbinder et al. (2024), Eqs 1-2:

        (1 - Phi((length - m) / s)) / Phi(m / s)

    It is worked out with SciPy, so that a figure compiles nothing.
    """
    if predator.gape_mean_mm and predator.gape_sd_mm:
        mean_mm, sd_mm = predator.gape_mean_mm, predator.gape_sd_mm
        return ndtr((mean_mm - length_mm) / sd_mm) / ndtr(mean_mm / sd_mm)
    if hasattr(predator.own, "vulnerability_of"):  # it has no curve by length alone
        return np.full(length_mm.shape, np.nan)
    share = 1.0 if predator.own is None else predator.own.vulnerability(jnp.asarray(length_mm, "f4"))
    return np.broadcast_to(share, length_mm.shape)


def _gape(axes: Axes, predator: PredatorSettings) -> None:
    """Draw Vasbinder et al. (2024), Fig. 1a: the density of the gape. With no gape, draw the vulnerability."""
    mean_mm, sd_mm = predator.gape_mean_mm, predator.gape_sd_mm
    if hasattr(predator.own, "vulnerability_of"):
        axes.set_title("a  Vulnerability")
        say_absent(axes, "it depends on more than length")
        return
    if not (mean_mm and sd_mm):
        length_mm = np.linspace(20, 400, 200)
        axes.plot(length_mm, _vulnerability(predator, length_mm), color=BLUE)
        title = "a  No gape limit" if predator.own is None else "a  Vulnerability"
        axes.set(title=title, xlabel="prey length (mm)", ylabel="share that can take it", ylim=(0, None))
        return
    length_mm = np.linspace(max(mean_mm - 4 * sd_mm, 0), mean_mm + 4 * sd_mm, 200)
    density = np.exp(-(((length_mm - mean_mm) / sd_mm) ** 2) / 2) / (sd_mm * np.sqrt(2 * np.pi))
    axes.fill_between(length_mm, density, color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(length_mm, density, color=BLUE)
    for offset_mm, line in ((-sd_mm, ":"), (0, "-"), (sd_mm, ":")):
        axes.axvline(mean_mm + offset_mm, color=INK, linestyle=line, linewidth=1)
    axes.set(title=f"a  Gape: {mean_mm:g} ± {sd_mm:g} mm", xlabel="prey length (mm)", ylabel="density (1/mm)")
    axes.set_ylim(bottom=0)


def every_year(values: xr.DataArray) -> tuple[NDArray[np.integer], Floats]:
    """Give all years from first to last, and the values with NaN in those not run, so that no line bridges them."""
    years = np.arange(values["year"].values[0], values["year"].values[-1] + 1)
    return years, values.reindex(year=years).values


def draw_year_rows(
    axes: Axes, day_edges: NDArray[np.integer], values: xr.DataArray, cmap: str, least: float, most: float
) -> QuadMesh:
    """Draw a heat map with a row for each year and a column for each day."""
    years, rows = every_year(values)
    whole_years(axes.yaxis)
    year_edges = np.append(years, years[-1] + 1) - 0.5
    return axes.pcolormesh(day_edges, year_edges, rows, cmap=cmap, vmin=least, vmax=most, rasterized=True)
