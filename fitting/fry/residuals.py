"""A check of fit: where each haul lies among hauls simulated from the fitted model (Dunn and Smyth 1996)."""

import numpy as np
import pandas as pd
from scipy.special import expit

from fitting.core.likelihood import TAILS
from fitting.fry.families import draw_if_present, mean_if_present
from fitting.fry.hurdle import Hurdle
from forcing.grid import Floats, Mask

SIMULATIONS = 200


def check(hurdle: Hurdle, rows: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate the hauls from the fit, with the effects at their estimates, and compare. This check is ours.

    The first table has each haul's fitted values and its residual, which is uniform if the model is right:

        residual = (simulations below the catch + Uniform(0, 1) * (those equal to it + 1)) / (simulations + 1)

    The second has some statistics of the catches beside their simulated ranges.
    """
    presence, count = expit(hurdle.presence.at_hauls(rows)), hurdle.count
    is_counted = rows["is_counted"].to_numpy() & (count.part.design.knows(rows) if count else False)
    log_mean, theta = (count.at_hauls(rows), count.theta[0]) if count else (np.zeros(len(rows)), 1.0)
    observed = np.where(is_counted, rows["catch"], rows["catch"] > 0)
    below, equal, statistics = np.zeros(len(rows)), np.zeros(len(rows)), []
    for _ in range(SIMULATIONS):
        catch = (rng.uniform(size=len(rows)) < presence).astype(float)
        has_count = is_counted & (catch > 0)
        catch[has_count] = draw_if_present(log_mean[has_count], theta, rng)
        below, equal = below + (catch < observed), equal + (catch == observed)
        statistics.append(_statistics(catch, is_counted))
    if_present = np.where(is_counted, mean_if_present(log_mean, theta), np.nan)
    fitted = {
        "presence": presence,
        "catch_if_present": if_present,
        "expected_catch": presence * if_present,
        "residual": (below + rng.uniform(size=len(rows)) * (equal + 1)) / (SIMULATIONS + 1),
    }
    ranges = pd.DataFrame(statistics).quantile(TAILS).set_axis(["lower", "upper"]).T
    checks = pd.concat([pd.Series(_statistics(observed, is_counted), name="observed"), ranges], axis=1)
    return pd.DataFrame(fitted, rows.index), checks.rename_axis("statistic").reset_index()


def _statistics(catch: Floats, is_counted: Mask) -> dict[str, float]:
    """Describe a set of hauls: how many had fry, and the positive catches that the count part covers."""
    statistics = {"share of hauls with fry": float(np.mean(catch > 0))}
    if (counts := catch[is_counted & (catch > 0)]).size:
        statistics["share of catches that are 1"] = float(np.mean(counts == 1))
        statistics["median catch"] = float(np.median(counts))
        statistics["mean catch"] = float(counts.mean())
        statistics["99th percentile of catch"] = float(np.quantile(counts, 0.99))
    return statistics
