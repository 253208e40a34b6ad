"""The two fitted parts together: what they predict, and with what doubt."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from fitting.core.likelihood import LEVEL
from fitting.core.result import LikelihoodFit
from fitting.core.verdict import UNDETERMINED
from fitting.fry.families import mean_if_present
from fitting.fry.model import Part
from forcing.grid import Floats

DRAWS = 2000
TAILS = ((1 - LEVEL) / 2, (1 + LEVEL) / 2)
_ROWS_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class FittedPart:
    part: Part
    fit: LikelihoodFit
    coefficients: Floats
    """(coefficient, draw), as `Part.coefficients` has them. The first draw is the estimate itself."""
    unseen: dict[str, Floats]
    """For each grouping, the effect of a new level in each draw."""

    @classmethod
    def of(cls, part: Part, fit: LikelihoodFit, rng: np.random.Generator) -> "FittedPart":
        estimates, covariance = fit.joint_normal(part.coefficients)
        unseen = {}
        for name in part.design.random:
            sd = fit.parameters[f"sd_{name}"]
            doubt = np.exp(np.nan_to_num(sd.se / sd.estimate).clip(max=1) * rng.standard_normal(DRAWS))
            unseen[name] = np.append(0, sd.estimate * doubt * rng.standard_normal(DRAWS))
        return cls(part, fit, normal_draws(estimates, covariance, rng), unseen)

    @property
    def theta(self) -> Floats:
        return np.exp(self.coefficients[-1].clip(-12, 12))

    def at_hauls(self, rows: pd.DataFrame) -> Floats:
        return self.part.design.matrix(rows, is_binned=True) @ self.coefficients[:-1, 0]

    def predictor(self, rows: pd.DataFrame, with_unseen: bool) -> Floats:
        """(row, draw). A new site or year is either a typical one or, `with_unseen`, any of them."""
        design = self.part.design
        predictor, places = design.matrix(rows, is_binned=False) @ self.coefficients[:-1], design.places(rows)
        for name in self.unseen if with_unseen else ():
            predictor += np.outer(places[name] < 0, self.unseen[name])
        is_open = [self.fit.parameters[name].status == UNDETERMINED for name in design.fixed_names]
        predictor[design.fixed(rows, is_binned=False)[:, is_open].any(axis=1), 1:] = np.nan
        return np.where(design.knows(rows)[:, None], predictor.clip(-30, 30), np.nan)


@dataclass(frozen=True, eq=False)
class Hurdle:
    presence: FittedPart
    count: FittedPart | None

    def draws(self, rows: pd.DataFrame, with_unseen: bool = False) -> dict[str, Floats]:
        presence = expit(self.presence.predictor(rows, with_unseen))
        if self.count is None:
            return {"presence": presence}
        is_counted = rows["is_counted"].to_numpy()[:, None]
        if_present = np.where(
            is_counted, mean_if_present(self.count.predictor(rows, with_unseen), self.count.theta), np.nan
        )
        return {"presence": presence, "catch_if_present": if_present, "catch": presence * if_present}

    def predict(self, rows: pd.DataFrame, with_unseen: bool = False) -> pd.DataFrame:
        """With `with_unseen`, also the means over the population of sites and years."""
        chunks = (rows[first : first + _ROWS_AT_ONCE] for first in range(0, len(rows), _ROWS_AT_ONCE))
        return pd.concat(
            pd.DataFrame(dict(summarise(self.draws(each, with_unseen), with_unseen)), each.index) for each in chunks
        )


def normal_draws(estimates: Floats, covariance: Floats, rng: np.random.Generator) -> Floats:
    """(estimate, draw), led by the estimates. The covariance may be singular, as a smooth's is."""
    errors = np.sqrt(np.abs(np.diag(covariance := np.nan_to_num(covariance))))
    scale = np.where(errors > 0, errors, 1.0)
    variances, directions = np.linalg.eigh(covariance / scale / scale[:, None])
    # The symmetric root, since the directions themselves can flip with rounding.
    root = scale[:, None] * (directions * np.sqrt(variances.clip(0))) @ directions.T
    noise = np.hstack([np.zeros((estimates.size, 1)), rng.standard_normal((estimates.size, DRAWS))])
    return estimates[:, None] + root @ noise


def summarise(draws: dict[str, Floats], with_means: bool = False) -> Iterator[tuple[str, Floats]]:
    for name, each in draws.items():
        yield name, each[:, 0]
        yield from zip((f"{name}_lower", f"{name}_upper"), np.quantile(each[:, 1:], TAILS, axis=1), strict=True)
        if with_means and name != "catch_if_present":
            yield f"{name}_mean", each[:, 1:].mean(axis=1)


def knee(values: Floats, curves: Floats) -> Any:
    """For each column, where a rising curve is farthest above its chord. NaN if it does not bend that way."""
    rise = curves[-1] - curves[0]
    above = curves - curves[0] - np.outer((values - values[0]) / np.ptp(values), rise)
    return np.where(
        (rise > 0) & (above.max(axis=0) > np.maximum(0.05 * rise, -above.min(axis=0))),
        values[above.argmax(axis=0)],
        np.nan,
    )
