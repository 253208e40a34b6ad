"""How well the life cycle's parameters are recovered from stocks simulated at the paper's Table 1.

python -m benchmarks.lifecycle_recovery [--stocks 300]
"""

import argparse

import pandas as pd

from fitting.lifecycle.estimates import deviate, profile
from fitting.lifecycle.fitter import LifecycleFitter
from smoltsim.models.lifecycle.run import prepare
from smoltsim.models.lifecycle.simulated import TRUTH
from smoltsim.runtime.devices import fitting_device


def recover(stocks: int) -> pd.DataFrame:
    """Fit each simulated stock, and give a row for each stock and parameter."""
    fitter = LifecycleFitter(prepare(None, {}, False).parameters, (), fitting_device("cpu", small_matrices=True))
    rows = []
    for seed in range(stocks):
        inputs = prepare(None, {"seed": seed}, False)
        (best,) = fitter.solve(inputs.history, [inputs.terms])
        limits, _ = profile(fitter, best, best.summary()["nll"], deviate(best.residuals.size, best.residual_df))
        rows += [[name, truth, float(best.values[name]), *limits[name]] for name, truth in TRUTH.items()]
    table = pd.DataFrame(rows, columns=["parameter", "truth", "estimate", "lower", "upper"])
    return table.assign(coverage=table["truth"].between(table["lower"], table["upper"]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stocks", type=int, default=300)
    by_parameter = recover(parser.parse_args().stocks).groupby("parameter", sort=False)
    print("Synthetic stocks. The estimates and the limits are medians.")
    print(
        by_parameter[["truth", "estimate", "lower", "upper"]].median().join(by_parameter["coverage"].mean()).to_string()
    )
