"""The two fitted parts of the hurdle together: what they predict, with intervals from draws of their estimates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from fitting.core.likelihood import TAILS
from fitting.core.result import LikelihoodFit
from fitting.core.verdict import UNDETERMINED
from fitting.fry.families import mean_if_present
from fitting.fry.model import HurdlePart
from forcing.grid import Floats

DRAWS = 2000
_ROWS_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class FittedPart:
    """One part of the hurdle, with its fit and draws from the normal approximation to its estimates."""

    part: HurdlePart
    fit: LikelihoodFit
    coefficients: Floats
    """Draws of `HurdlePart.coefficients`, as (coefficient, draw). The first draw is the estimate itself."""
    new_levels: dict[str, Floats]
    """For each grouping, the effect of a new level in each draw."""

    @classmethod
    def from_fit(cls, part: HurdlePart, fit: LikelihoodFit, rng: np.random.Generator) -> "FittedPart":
        """Draw the coefficients, and the effects of new sites and years. The latter allow for the error in their sd."""
        estimates, covariance = fit.joint_normal(part.coefficients)
        new_levels = {}
        for name in part.design.random:
            sd = fit.parameters[f"sd_{name}"]
            sd_factor = np.exp(np.nan_to_num(sd.se / sd.estimate).clip(max=1) * rng.standard_normal(DRAWS))
            new_levels[name] = np.append(0, sd.estimate * sd_factor * rng.standard_normal(DRAWS))
        return cls(part, fit, normal_draws(estimates, covariance, rng), new_levels)

    @property
    def theta(self) -> Floats:
        """The count's theta in each draw."""
        return np.exp(self.coefficients[-1].clip(-12, 12))

    def at_hauls(self, rows: pd.DataFrame) -> Floats:
        """The estimated linear predictor of hauls that were fitted, with each in its own bins."""
        return self.part.design.matrix(rows, is_binned=True) @ self.coefficients[:-1, 0]

    def predictor(self, rows: pd.DataFrame, with_new_levels: bool) -> Floats:
        """Draws of the linear predictor, as (row, draw).

        A new site or year is either a typical one or, `with_new_levels`, any of them. A row with a category that was
        never seen is NaN. One that depends on an undetermined parameter has its estimate, and NaN for the other draws.
        """
        design = self.part.design
        predictor, places = design.matrix(rows, is_binned=False) @ self.coefficients[:-1], design.places(rows)
        for name in self.new_levels if with_new_levels else ():
            predictor += np.outer(places[name] < 0, self.new_levels[name])
        is_undetermined = [self.fit.parameters[name].status == UNDETERMINED for name in design.fixed_names]
        predictor[design.fixed(rows, is_binned=False)[:, is_undetermined].any(axis=1), 1:] = np.nan
        return np.where(design.knows(rows)[:, None], predictor.clip(-30, 30), np.nan)


@dataclass(frozen=True, eq=False)
class Hurdle:
    """The fitted hurdle model. It has no `count` if presence alone was fitted."""

    presence: FittedPart
    count: FittedPart | None

    def draws(self, rows: pd.DataFrame, with_new_levels: bool = False) -> dict[str, Floats]:
        """Draws of presence, the catch if present and the expected catch, each as (row, draw).

        Munsch et al. (2020), Appendix A1, print E(y) = pi * mu. We allow for the truncation:

            E(y) = pi * mu / (1 - P(0))

        The catches are NaN in a row that the count part does not cover.
        """
        presence = expit(self.presence.predictor(rows, with_new_levels))
        if self.count is None:
            return {"presence": presence}
        if_present = mean_if_present(self.count.predictor(rows, with_new_levels), self.count.theta)
        if_present[~rows["is_counted"].to_numpy()] = np.nan
        return {"presence": presence, "catch_if_present": if_present, "catch": presence * if_present}

    def predict(self, rows: pd.DataFrame, with_new_levels: bool = False) -> pd.DataFrame:
        """Tabulate each row's estimates and intervals. `with_new_levels` adds the means over all sites and years."""
        chunks = (rows[first : first + _ROWS_AT_ONCE] for first in range(0, len(rows), _ROWS_AT_ONCE))
        return pd.concat(
            pd.DataFrame(dict(summarise(self.draws(chunk, with_new_levels), with_new_levels)), chunk.index)
            for chunk in chunks
        )


def normal_draws(estimates: Floats, covariance: Floats, rng: np.random.Generator) -> Floats:
    """Draw from a multivariate normal, as (estimate, draw), with the estimates themselves as the first draw.

    The covariance may be singular, as a smooth's is.
    """
    covariance = np.nan_to_num(covariance)
    errors = np.sqrt(np.abs(np.diag(covariance)))
    scale = np.where(errors > 0, errors, 1.0)
    variances, directions = np.linalg.eigh(covariance / scale / scale[:, None])
    # The symmetric root, since the directions themselves can flip with rounding.
    root = scale[:, None] * (directions * np.sqrt(variances.clip(0))) @ directions.T
    noise = np.hstack([np.zeros((estimates.size, 1)), rng.standard_normal((estimates.size, DRAWS))])
    return estimates[:, None] + root @ noise


def summarise(draws: dict[str, Floats], with_means: bool = False) -> Iterator[tuple[str, Floats]]:
    """Yield named columns for each quantity: its estimate, the ends of its interval and, if asked, its mean."""
    for name, values in draws.items():
        yield name, values[:, 0]
        yield from zip((f"{name}_lower", f"{name}_upper"), np.quantile(values[:, 1:], TAILS, axis=1), strict=True)
        if with_means and name != "catch_if_present":
            yield f"{name}_mean", values[:, 1:].mean(axis=1)


def knee(values: Floats, curves: Floats) -> Floats:
    """For each column of `curves`, find the value at which a rising curve is farthest above its chord.

    It is NaN if the curve does not bend that way. This is our definition of the flow below which presence falls away.
    """
    rise = curves[-1] - curves[0]
    above = curves - curves[0] - np.outer((values - values[0]) / np.ptp(values), rise)
    bends_over = (rise > 0) & (above.max(axis=0) > np.maximum(0.05 * rise, -above.min(axis=0)))
    return np.where(bends_over, values[above.argmax(axis=0)], np.nan)
