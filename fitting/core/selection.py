"""Information criteria and weights compare models (Burnham and Anderson 2002). Here k counts the free parameters."""

import math

import numpy as np
import pandas as pd
from scipy.special import softmax


def aic(nll: float, parameters: int) -> float:
    """Give Akaike's information criterion.

    AIC = 2 nll + 2 k
    """
    return 2 * nll + 2 * parameters


def aicc(nll: float, parameters: int, observations: int | None) -> float:
    """Give the AIC corrected for a small sample of n, or NaN without at least two more observations than parameters.

    AICc = AIC + 2 k (k + 1) / (n - k - 1)
    """
    spare = (observations or 0) - parameters - 1
    return aic(nll, parameters) + 2 * parameters * (parameters + 1) / spare if spare > 0 else math.nan


def bic(nll: float, parameters: int, observations: int | None) -> float:
    """Give the Bayesian information criterion, or NaN if the number of observations n is unknown.

    BIC = 2 nll + k log(n)
    """
    return 2 * nll + parameters * math.log(observations) if observations else math.nan


def ranked(models: pd.DataFrame, criterion: str) -> pd.DataFrame:
    """Sort the models, best first, and add their weights. A fit that did not converge gets no weight.

    With delta a model's criterion less the best one's:

        weight = exp(-delta / 2) / sum(exp(-delta / 2))
        evidence ratio = the best model's weight / weight = exp(delta / 2)
    """
    delta, weight = np.array(models[criterion].where(models["converged"]), dtype=float), np.zeros(len(models))
    if (is_ranked := np.isfinite(delta)).any():
        delta -= delta[is_ranked].min()
        weight[is_ranked] = softmax(-delta[is_ranked] / 2)
    with np.errstate(over="ignore"):
        columns = {f"delta_{criterion}": delta, "weight": weight, "evidence_ratio": np.exp(delta / 2)}
    return models.assign(**columns).sort_values(f"delta_{criterion}", kind="stable").reset_index(drop=True)
