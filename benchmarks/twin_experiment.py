"""Simulate with known parameters on the built-in ocean, add noise, start far away, and calibrate.

    python -m benchmarks.twin_experiment [--seeds 1] [--per-day 100]

The observations are made by the hindcast, which shares no fitting code. It fails if a truth lies outside its interval
more often than chance explains.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from scipy.stats import binom

import smoltsim

TRUTH = {"predators.murre.alpha.with_map": 0.2, "predators.murre.gape_mean_mm": 110.0, "growth.half_saturation": 0.5}
FAR_AWAY = dict(zip(TRUTH, (0.02, 70.0, 0.1), strict=True))
SURVIVAL_SCALE, SURVIVAL_LOG_SD, LENGTH_SD_MM = 0.3, 0.03, 5.0
TRAWLS = ("06-15", "07-20", "08-25")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--per-day", type=int, default=100)
    arguments, misses = parser.parse_args(), dict.fromkeys(TRUTH, 0)
    warnings.simplefilter("ignore", smoltsim.StudyWarning)
    for seed in range(arguments.seeds):
        fit = run({"release": {"per_day": arguments.per_day}}, seed).fit
        for key, truth in TRUTH.items():
            fitted = fit.parameters[key]
            if not fitted.lower < truth < fitted.upper:
                misses[key] += 1
            print(
                f"seed {seed}  {key:32} {truth:5g}  found {fitted.estimate:.4g} ({fitted.lower:.4g} to "
                f"{fitted.upper:.4g})",
                flush=True,
            )
    print("Intervals that missed:", misses)
    if max(misses.values()) > binom.ppf(0.99, arguments.seeds, 0.05) or min(misses.values()) == arguments.seeds:
        sys.exit("That is too many.")


def run(study: dict[str, object], seed: int) -> smoltsim.Calibration:
    """Make noisy observations from a hindcast at the true values, and calibrate to them from far away."""
    rng = np.random.default_rng(seed)
    truth = smoltsim.hindcast(study, TRUTH, seed=seed)
    survival = truth.dataset["survival"].sel(scenario=4).to_series()
    lengths = pd.concat([_mean_lengths(truth, year) for year in survival.index])
    changes = {
        "observed.survival": SURVIVAL_SCALE * survival * np.exp(rng.normal(0, SURVIVAL_LOG_SD, survival.size)),
        "observed.lengths": lengths + rng.normal(0, LENGTH_SD_MM, lengths.size),
        "calibrate.parameters": list(TRUTH),
        "calibrate.leave_one_out": False,
    }
    # Another seed, so that the fit does not share the truth's paths.
    return smoltsim.calibrate(study, FAR_AWAY | changes, seed=seed + 1000)


def _mean_lengths(truth: smoltsim.Hindcast, year: int) -> pd.Series:
    """Give the cohort's mean length at the end of each day of trawling."""
    tracks, days = truth.tracks(year), pd.to_datetime([f"{year}-{day}" for day in TRAWLS])
    length_mm = tracks["length"].where(tracks["in_cohort"] == 1)
    return pd.Series(
        [float(length_mm.where(tracks["time"] == day + pd.Timedelta(days=1)).mean()) for day in days], days
    )


if __name__ == "__main__":
    main()
