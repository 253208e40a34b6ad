"""A sensitivity analysis in a few sentences and a table, for the terminal and for the report."""

import numpy as np
import xarray as xr

from fitting.ocean.model import WARMING
from smoltsim.ocean.run.cohorts import HELD_PATHS
from smoltsim.results.tables import ShownTable

LABELS = {"survival": "Survival", "length_day90_mm": "Length at day 90", "length_end_mm": "Length at the end"}
MORE_PREY = 0.1


def fullest(results: xr.Dataset) -> xr.Dataset:
    """Give the last scenario, with its parameters ranked by their effect on survival."""
    ranked = results.isel(scenario=-1)
    return ranked.isel(parameter=np.argsort(-np.abs(ranked["elasticity"].sel(output="survival").values), kind="stable"))


def lead(results: xr.Dataset) -> str:
    """Say what a degree of warming and more prey do to survival, and what the gradients hold fixed."""
    ranked = fullest(results).sel(output="survival")
    survival = float(ranked["mean"])
    text = f"In scenario {int(ranked['scenario'])}, mean survival is {survival:.2%}."
    if survival:
        warmer, richer = float(ranked["derivative"].sel(parameter=WARMING)), MORE_PREY * float(ranked["prey_map"].sum())
        text += (
            f" To first order, a degree of warming changes it by {warmer / survival:+.1%} of itself, and "
            f"{MORE_PREY:.0%} more prey by {richer / survival:+.1%}."
        )
    return f"{text} Alpha is held. {HELD_PATHS} The movement settings and the place of release have no gradient."


def elasticity_table(results: xr.Dataset) -> ShownTable:
    ranked = fullest(results)
    columns = ranked["parameter"].values, ranked["value"].values, ranked["elasticity"].values.T
    rows = [
        [key, f"{value:.5g}", *(f"{elasticity:.3f}" for elasticity in row)]
        for key, value, row in zip(*columns, strict=True)
    ]
    return ShownTable(["Elasticity to", "Value", *(LABELS[name] for name in ranked["output"].values)], rows)
