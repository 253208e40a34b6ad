"""Counts and covariates of our own making, for a study with no files. They are like the paper's wild fish."""

import numpy as np
import pandas as pd

from fitting.sar.model import Counts, SarModel
from fitting.sar.predict import simulate

YEARS, DAYS = np.arange(2000, 2016), np.arange(100, 191)
MODEL = SarModel(("day", "day_year"), ("upwelling.spr", "sst.sum"))
TRUTH = {
    "mu": -4.5,
    "beta_upwelling.spr": 0.45,
    "beta_sst.sum": -0.6,
    "sd_day": 0.7,
    "rho_day": 0.97,
    "sd_dy": 0.6,
    "rho_dy_day": 0.93,
    "rho_dy_year": -0.4,
}
_WITHOUT_EFFECT = ("flow.spr", "wind.aut")
_SMOLTS_A_YEAR, _YEARS_TO_FORECAST = 4000, 3


def simulated_tables(seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate the passages from `TRUTH`, and the covariates by year, with a few more years to forecast."""
    rng, names = np.random.default_rng(seed), [*MODEL.covariates, *_WITHOUT_EFFECT]
    years = np.arange(YEARS[0], YEARS[-1] + 1 + _YEARS_TO_FORECAST)
    environment = pd.DataFrame(rng.normal(size=(years.size, len(names))), years, names)
    acting = environment.loc[YEARS, list(MODEL.covariates)]
    timing = np.exp(-(((DAYS[:, None] - rng.normal(135, 5, YEARS.size)) / 14) ** 2) / 2)
    smolts = rng.poisson(_SMOLTS_A_YEAR * timing / timing.sum(axis=0)).astype(float)
    scores = ((acting - acting.mean()) / acting.std()).to_numpy()
    drawn = simulate(MODEL, TRUTH, Counts.from_arrays(smolts, 0 * smolts, scores), rng)
    day, year = np.meshgrid(DAYS, YEARS, indexing="ij")
    columns = {"year": year, "day": day, "smolts": smolts, "adults": drawn.adults}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}).assign(group=""), environment
