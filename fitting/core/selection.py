"""Information criteria and model weights (Burnham and Anderson 2002)."""

import math

import numpy as np
import pandas as pd
from scipy.special import softmax


def aic(nll: float, parameters: int) -> float:
    return 2 * nll + 2 * parameters


def aicc(nll: float, parameters: int, observations: int | None) -> float:
    """NaN without at least two more observations than parameters."""
    spare = (observations or 0) - parameters - 1
    return aic(nll, parameters) + 2 * parameters * (parameters + 1) / spare if spare > 0 else math.nan


def bic(nll: float, parameters: int, observations: int | None) -> float:
    return 2 * nll + parameters * math.log(observations) if observations else math.nan


def ranked(models: pd.DataFrame, criterion: str) -> pd.DataFrame:
    """Best first. The evidence ratio is the best model's weight over each one's. Unconverged fits get no weight."""
    delta, weight = np.array(models[criterion].where(models["converged"]), dtype=float), np.zeros(len(models))
    if (counts := np.isfinite(delta)).any():
        delta -= delta[counts].min()
        weight[counts] = softmax(-delta[counts] / 2)
    with np.errstate(over="ignore"):
        columns = {f"delta_{criterion}": delta, "weight": weight, "evidence_ratio": np.exp(delta / 2)}
    return models.assign(**columns).sort_values(f"delta_{criterion}", kind="stable").reset_index(drop=True)
