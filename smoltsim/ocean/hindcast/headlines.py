"""A hindcast in a sentence and a few tables, for the terminal and for the report."""

from datetime import date

import numpy as np
import xarray as xr

from ibm.scenarios import SCENARIOS
from smoltsim.ocean.outputs.tabulate import HindcastSummary
from smoltsim.ocean.outputs.variables import ON_OBSERVED_SCALE
from smoltsim.ocean.outputs.what_if_tables import BASELINE, sd_among_seeds
from smoltsim.results.tables import ShownTable

_MOST_ALPHAS_LISTED = 4


def lead(summary: HindcastSummary, has_own_paths: bool, calibrated_scenario: int) -> str:
    """Say what was run, and what a reader must know to read its survival."""
    days = (date.fromisoformat(f"2000-{month_day}") for month_day in summary["cohort"].values())
    first, last = (f"{day.day} {day:%B}" for day in days)
    sentences = ["The ocean model of Vasbinder et al. (2024).", f"The cohort enters from {first} to {last}."]
    if fixed := [str(scenario.number) for scenario in SCENARIOS[:2] if scenario.kind in summary["alpha_solved"]]:
        which = f"{'scenarios' if len(fixed) > 1 else 'scenario'} {' and '.join(fixed)}"
        sentences.append(f"Alpha is solved for the target mortality, which sets the mean survival in {which}.")
    else:
        sentences.append("Alpha is as the study gives it.")
    if has_own_paths:
        sentences.append(
            "The fish avoid predators, so each scenario has its own paths. Growth and tracks are the last one's."
        )
    if scale := summary.get("survival_scale"):
        means = summary["mean"][str(calibrated_scenario)]
        sentences.append(
            f"In scenario {calibrated_scenario}, which is the one that a calibration fits, mean survival is "
            f"{means['survival']:.1%} in the model and {_per_cent(means[ON_OBSERVED_SCALE])} on the scale of the "
            f"observations (observed.survival_scale = {scale:.3g}). Skill is measured on that scale. Any survival "
            "that is not marked so is the model's own."
        )
    return " ".join(sentences)


def tables(results: xr.Dataset, summary: HindcastSummary) -> list[ShownTable]:
    """Make the tables that head the report. Those after the first are of the fullest scenario."""
    fullest = results.isel(scenario=-1)
    further = {"eaten": _predator_table, "died": _cause_table, "group": _group_table, "what_if": _what_if_table}
    return [
        _scenario_table(results, summary),
        _cohort_table(fullest, summary),
        *(table(fullest) for name, table in further.items() if name in results),
    ]


def _scenario_table(results: xr.Dataset, summary: HindcastSummary) -> ShownTable:
    header = ["Scenario", "Survival", "Range", "Predation mortality", "Alpha (1/day)"]
    if is_scaled := ON_OBSERVED_SCALE in results:
        header.insert(3, "Survival on the observed scale")
    if summary["skill"]:
        header.append("r with observed")
    rows = []
    for scenario in results["scenario"].values:
        in_scenario = results.sel(scenario=scenario)
        row = [
            f"{scenario}: {in_scenario['scenario_name'].item()}",
            *_mean_and_range(in_scenario["survival"], "{:.1%}"),
        ]
        if is_scaled:
            row.append(_per_cent(float(in_scenario[ON_OBSERVED_SCALE].mean())))
        row.append(f"{float(in_scenario['predation_mortality'].mean()):.2f}")
        if (alphas := in_scenario[f"alpha_{SCENARIOS[scenario - 1].kind}"].values).size > _MOST_ALPHAS_LISTED:
            row.append(f"{alphas.min():.3g} to {alphas.max():.3g}")
        else:
            row.append(", ".join(f"{alpha:.3g}" for alpha in alphas))
        if skill := summary["skill"].get(str(scenario)):
            row.append(_finite(skill["correlation"], "{:.2f}"))
        rows.append(row)
    return ShownTable(header, rows)


def _per_cent(share: float) -> str:
    """Write a share in per cent. Observed survival is often well under 1%, where one decimal would hide it."""
    return f"{share:.1%}" if share >= 0.01 else f"{100 * share:.2g}%"


def _cohort_table(results: xr.Dataset, summary: HindcastSummary) -> ShownTable:
    escape = f"{summary['escape_length_mm']:g} mm"
    lines = (
        ("Length at day 90 (mm)", "length_day90_mm", "{:.1f}"),
        ("Length at the end (mm)", "length_end_mm", "{:.1f}"),
        (f"Days to {escape}", "days_to_escape", "{:.1f}"),
        (f"Share that reach {escape}", "share_escaped", "{:.0%}"),
        ("Feeding level", "feeding_level", "{:.2f}"),
        ("Days on the shelf", "share_on_shelf", "{:.0%}"),
        ("Moves blocked", "share_moves_blocked", "{:.2%}"),
        ("Spread at day 90 (km)", "spread_day90_km", "{:.1f}"),
        ("Spread at the end (km)", "spread_end_km", "{:.1f}"),
        ("Share that left the grid", "share_left", "{:.1%}"),
    )
    rows = [[label, *_mean_and_range(results[name], form)] for label, name, form in lines if name in results]
    return ShownTable(["The cohort", "Mean", "Range"], rows)


def _predator_table(results: xr.Dataset) -> ShownTable:
    eaten, rows = results["eaten"], []
    for name in results["predator"].values:
        by_year = eaten.sel(predator=name)
        share = f"{float(by_year.sum() / eaten.sum()):.1%}" if eaten.any() else "none"
        rows.append([str(name), share, *_mean_and_range(by_year, "{:.1%}")])
    return ShownTable([_heading("Predator", results), "Share of those eaten", "Share of the cohort", "Range"], rows)


def _cause_table(results: xr.Dataset) -> ShownTable:
    rows = [
        [str(name), *_mean_and_range(results["died"].sel(cause=name), "{:.1%}")] for name in results["cause"].values
    ]
    return ShownTable([_heading("Cause of death", results), "Share of the cohort", "Range"], rows)


def _group_table(results: xr.Dataset) -> ShownTable:
    rows = []
    for name in results["group"].values:
        group = results.sel(group=name)
        means = (("survivors", "{:,.0f}"), ("predation_mortality", "{:.2f}"), ("length_day90_mm", "{:.1f}"))
        others = (_mean_and_range(group[f"group_{key}"], form)[0] for key, form in means)
        rows.append([str(name), *_mean_and_range(group["group_survival"], "{:.1%}"), *others])
    header = ["Survival", "Range", "Survivors", "Predation mortality", "Length at day 90 (mm)"]
    return ShownTable([_heading("Group", results), *header], rows)


def _what_if_table(results: xr.Dataset) -> ShownTable:
    """Set each what-if run against the baseline. A change in survival is in percentage points."""
    survival, lengths_mm = results["what_if_survival"], results["what_if_length_day90_mm"]
    baseline_sd = sd_among_seeds(100 * survival[0].mean("year"))
    rows = [[BASELINE, _finite(survival[0].mean(), "{:.2%}"), "", _finite(baseline_sd, "{:.2g}"), "", ""]]
    for place, name in enumerate(results["what_if"].values[1:], start=1):
        points = 100 * (survival[place] - survival[0])
        by_year = points.mean("seed")
        rows.append(
            [
                str(name),
                _finite(survival[place].mean(), "{:.2%}"),
                _finite(points.mean(), "{:+.2f}"),
                _finite(sd_among_seeds(points.mean("year")), "{:.2g}"),
                f"{float(by_year.min()):+.2f} to {float(by_year.max()):+.2f}",
                _finite((lengths_mm[place] - lengths_mm[0]).mean(), "{:+.1f}"),
            ]
        )
    header = ["Survival", "Change (points)", "sd among seeds", "Range over years", "Change in length at day 90 (mm)"]
    return ShownTable([_heading("What if", results), *header], rows)


def _finite(value: xr.DataArray | float, form: str) -> str:
    return form.format(float(value)) if np.isfinite(value) else "none"


def _heading(what: str, results: xr.Dataset) -> str:
    return f"{what}, in scenario {results['scenario'].item()}"


def _mean_and_range(by_year: xr.DataArray, form: str) -> tuple[str, str]:
    values = by_year.values[np.isfinite(by_year.values)]
    if not values.size:
        return "none", ""
    return form.format(values.mean()), f"{form.format(values.min())}-{form.format(values.max())}"
