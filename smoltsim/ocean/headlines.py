"""A hindcast in a sentence and two tables, for the terminal and for the report."""

from datetime import date
from typing import Any

import numpy as np
import xarray as xr

from forcing.errors import span_of_years
from ibm.scenarios import SCENARIOS
from smoltsim.tables import Table


def title(summary: dict[str, Any]) -> str:
    return f"Hindcast of {span_of_years(summary['years'])}{' (synthetic)' * summary['synthetic']}"


def lead(summary: dict[str, Any]) -> str:
    days = (date.fromisoformat(f"2000-{month_day}") for month_day in summary["cohort"].values())
    first, last = (f"{day.day} {day:%B}" for day in days)
    alpha = "Alpha is as the study gives it."
    if fixed := [str(s.number) for s in SCENARIOS[:2] if s.kind in summary["alpha_solved"]]:
        which = f"scenario{'s' * (len(fixed) > 1)} {' and '.join(fixed)}"
        alpha = f"Alpha is solved for the target mortality, which sets the mean survival in {which}."
    return f"The cohort enters from {first} to {last}. {alpha}"


def scenario_table(results: xr.Dataset, summary: dict[str, Any]) -> Table:
    header = ["Scenario", "Survival", "Range", "Predation mortality", "Alpha (1/day)"]
    rows = []
    for scenario in results["scenario"].values:
        one = results.sel(scenario=scenario)
        alphas = one[f"alpha_{SCENARIOS[scenario - 1].kind}"].values
        row = [f"{scenario}: {one['scenario_name'].item()}", *_mean_and_range(one["survival"], "{:.1%}")]
        row += [f"{float(one['predation_mortality'].mean()):.2f}", ", ".join(f"{alpha:.3g}" for alpha in alphas)]
        if skill := summary["skill"].get(str(scenario)):
            row.append("none" if skill["correlation"] is None else f"{skill['correlation']:.2f}")
        rows.append(row)
    return Table(header + ["r with observed"] * bool(summary["skill"]), rows)


def cohort_table(results: xr.Dataset, summary: dict[str, Any]) -> Table:
    escape = f"{summary['escape_length_mm']:g} mm"
    lines = (
        ("Length at day 90 (mm)", "length_day90_mm", "{:.1f}"),
        ("Length at the end (mm)", "length_end_mm", "{:.1f}"),
        (f"Days to {escape}", "days_to_escape", "{:.1f}"),
        (f"Share that reach {escape}", "share_escaped", "{:.0%}"),
        ("Feeding level", "feeding_level", "{:.2f}"),
        ("Days on the shelf", "share_on_shelf", "{:.0%}"),
        ("Moves blocked by the coast", "share_moves_blocked", "{:.2%}"),
        ("Spread at day 90 (km)", "spread_day90_km", "{:.1f}"),
        ("Spread at the end (km)", "spread_end_km", "{:.1f}"),
    )
    rows = [[label, *_mean_and_range(results[name], form)] for label, name, form in lines]
    return Table(["The cohort", "Mean", "Range"], rows)


def _mean_and_range(by_year: xr.DataArray, form: str) -> tuple[str, str]:
    values = by_year.values[np.isfinite(by_year.values)]
    if not values.size:
        return "none", ""
    return form.format(values.mean()), f"{form.format(values.min())}-{form.format(values.max())}"
