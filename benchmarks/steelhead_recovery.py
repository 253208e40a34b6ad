"""What the whole steelhead chain recovers from simulated rivers, made by each model of adults in turn.

python -m benchmarks.steelhead_recovery [--rivers 8]
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import smoltsim
from smoltsim.models.steelhead.result import SteelheadResult
from smoltsim.models.steelhead.simulated import RATES, River, simulate


def compare(river: River, result: SteelheadResult, made_by: str) -> pd.DataFrame:
    """Give a row for each estimate, with its truth and whether its interval covers that."""
    growth = (
        result.tables["growth"].astype({"site": str}).merge(river.truth, on=["year", "site"], suffixes=("", "_true"))
    )
    rates = result.rankings["adults"].fits[made_by].table.loc[list(RATES[made_by])].assign(truth=RATES[made_by])
    parts = [rates.reset_index()[["parameter", "truth", "estimate", "lower", "upper"]]]
    for name, error in (("beta_per_mm", "beta_se_per_mm"), ("eta_H", "eta_H_se"), ("spring_mean_mm", "")):
        estimate, margin = growth[name], 1.96 * growth.get(error, np.nan)
        limits = {"lower": estimate - margin, "upper": estimate + margin}
        parts.append(pd.DataFrame({"parameter": name, "truth": growth[f"{name}_true"], "estimate": estimate, **limits}))
    table = pd.concat(parts)
    covers = table["truth"].between(table["lower"], table["upper"]).astype(float).where(table["lower"].notna())
    return table.assign(ratio=table["estimate"] / table["truth"], coverage=covers)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rivers", type=int, default=8, help="for each model")
    rivers, tables = parser.parse_args().rivers, []
    warnings.simplefilter("ignore", smoltsim.StudyWarning)
    for place, made_by in enumerate(RATES):
        preferred = 0
        for seed in range(place * rivers, (place + 1) * rivers):
            river = simulate(seed, made_by)
            result = smoltsim.fit(
                "steelhead", river.settings, {"what_if": [], "annual.columns": {"flow": "", "translocations": ""}}
            )
            tables.append(compare(river, result, made_by))
            preferred += result.rankings["adults"].best == made_by
        print(f"Of {rivers} synthetic rivers made by the {made_by} model, it is preferred in {preferred}.", flush=True)
    by_parameter = pd.concat(tables).groupby("parameter")
    print(
        by_parameter["ratio"]
        .quantile([0.05, 0.5, 0.95])
        .unstack()
        .join(by_parameter["coverage"].agg(["mean", "count"]))
        .round(3)
    )


if __name__ == "__main__":
    main()
