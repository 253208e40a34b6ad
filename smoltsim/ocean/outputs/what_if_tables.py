"""The what-if runs' differences from the baseline, as tables."""

import numpy as np
import pandas as pd
import xarray as xr

from smoltsim.ocean.outputs import variables

BASELINE = "baseline"


def differences(results: xr.Dataset) -> pd.DataFrame:
    """Tabulate each change, year and scenario: the mean over the seeds, and its difference from the baseline."""
    columns: dict[str, xr.DataArray] = {}
    for name in variables.WHAT_IF_OUTPUTS:
        values = results[f"what_if_{name}"].reset_coords(drop=True)
        change = values - values.sel(what_if=BASELINE, drop=True)
        columns |= {name: values.mean("seed"), f"{name}_difference": change.mean("seed")}
        columns[f"{name}_difference_sd"] = sd_among_seeds(change)
    return xr.Dataset(columns).to_dataframe(["what_if", "year", "scenario"]).reset_index()


def by_release(results: xr.Dataset) -> pd.DataFrame:
    """Tabulate survival for each year, scenario, day of entry and length at entry."""
    survival = results["survival_by_release"].reset_coords(drop=True)
    table = xr.Dataset({"survival": survival.mean("seed"), "survival_sd": sd_among_seeds(survival)})
    return table.to_dataframe(list(survival.dims[1:])).reset_index()


def sd_among_seeds(values: xr.DataArray) -> xr.DataArray:
    """Give the sample standard deviation among the seeds, which is NaN if there is only one."""
    return values.std("seed", ddof=1, skipna=False) if values.sizes["seed"] > 1 else values.mean("seed") * np.nan
