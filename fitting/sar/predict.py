"""What follows from a fitted model: survival by day and year, the effect of timing, forecasts and new data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import expit

from fitting.core.likelihood import LEVEL
from fitting.core.parameters import Values
from fitting.core.result import LikelihoodFit
from fitting.core.verdict import UNDETERMINED
from fitting.sar.model import Counts, SarModel
from forcing.grid import Floats

_FORECAST_DRAWS = 4000


@dataclass(frozen=True, eq=False)
class Fitted:
    model: SarModel
    counts: Counts
    fit: LikelihoodFit

    def derived(self, shifts_days: Sequence[int]) -> dict[str, pd.DataFrame]:
        """Estimates with their errors. All are logits, but `shift` holds the logs of ratios of mean survival.

        `cell` runs over days and then years. `year` is of the smolt-weighted mean survival, and `mean_logit` is the
        smolt-weighted mean of the logits, which the paper draws. Years without fish are weighted by the mean timing.
        """
        model, counts = self.model, self.counts
        has_fish = counts.smolts.any(axis=0)
        weights = np.where(has_fish, counts.smolts, self.timing[:, None])
        weights = weights / weights.sum(axis=0)

        def quantities(values: Values) -> dict[str, Array]:
            logits, parts = model.logits(values, counts), model.parts(values)
            survival = jax.nn.sigmoid(logits)
            means = [jnp.sum(shifted(weights * has_fish, days) * survival) for days in (0, *shifts_days)]
            return {
                "cell": logits.ravel(),
                "day": values["mu"] + jnp.broadcast_to(parts.get("day", 0.0), logits.shape)[:, 0],
                "year": jax.scipy.special.logit(jnp.sum(weights * survival, axis=0)),
                "mean_logit": jnp.sum(weights * logits, axis=0),
                "shift": jnp.log(jnp.array(means) / means[0]),
            }

        table = self.fit.derive_with(quantities, self._variance_of_cells_and_days)
        return {
            str(name): rows.reset_index(drop=True) for name, rows in table.groupby(lambda name: name.partition("[")[0])
        }

    @property
    def timing(self) -> Floats:
        """The share of a year's smolts that pass on each day, as the mean of the years."""
        smolts = self.counts.smolts[:, self.counts.smolts.any(axis=0)]
        return np.mean(smolts / smolts.sum(axis=0), axis=1)

    def forecasts(self, scores: Floats, years_ahead: Floats, shifts_days: Sequence[int], seed: int) -> Floats:
        """(case, 3): the median of a new year's survival, and the ends of its interval. All cases share their draws.

        It allows for the errors in mu, the betas and the fitted effects, and for the new year's own effects. What
        the last year's effects still tell fades with `years_ahead`, which may be infinite.
        """
        model, values, rng = self.model, self.fit.values, np.random.default_rng(seed)
        days, betas = len(self.counts.smolts), 1 + len(model.betas)

        def known(values: Values) -> Array:
            last = [jnp.broadcast_to(part[:, -1], days) for part in model.parts(values).values()]
            return jnp.concatenate([jnp.array([values[name] for name in ("mu", *model.betas)]), *last])

        drawn = rng.multivariate_normal(
            *self.fit.joint_normal(known), _FORECAST_DRAWS, method="eigh", check_valid="ignore"
        )
        last = dict(
            zip(
                model.random,
                drawn[:, betas:].reshape(_FORECAST_DRAWS, len(model.random), days).swapaxes(0, 1),
                strict=True,
            )
        )
        new = model.draw_effects(values, (_FORECAST_DRAWS, days, 1), rng)
        sure = {name: each.estimate for name, each in self.fit.parameters.items() if each.status != UNDETERMINED}
        lasting = {"day": 1.0, "year": sure.get("rho_year", 0.0), "day_year": sure.get("rho_dy_year", 0.0)}
        rows = []
        for score, ahead, shift in zip(scores, years_ahead, shifts_days, strict=True):
            logits = np.repeat(drawn[:, :betas] @ np.append(1.0, score)[:, None], days, axis=1)
            for effect in model.random:
                kept = lasting[effect] ** int(ahead) if np.isfinite(ahead) else float(effect == "day")
                logits += kept * last[effect] + np.sqrt(1 - kept**2) * new[effect][..., 0]
            rows.append(
                np.quantile(expit(logits) @ shifted(self.timing, shift), [0.5, (1 - LEVEL) / 2, (1 + LEVEL) / 2])
            )
        return np.array(rows)

    def _variance_of_cells_and_days(self, values: Values, inverse: Any) -> Array:
        """A cell's variance is the slope of the log determinant by that cell's weight, which takes no solve."""
        shape = self.counts.smolts.shape
        cells = jax.vjp(lambda weights: self.model.with_weights(values, weights), jnp.zeros(shape))[1](
            inverse.folded()
        )[0]
        days = values["sd_day"] ** 2 * inverse.blocks[:, -1, -1] if "day" in self.model.random else jnp.zeros(shape[0])
        return jnp.concatenate([cells.ravel(), days])


def shifted(by_day: Floats, days: int) -> Floats:
    """Later by so many days. Fish that would leave the window pass on its first or last day."""
    moved = np.zeros_like(by_day)
    np.add.at(moved, np.clip(np.arange(len(by_day)) + days, 0, len(by_day) - 1), by_day)
    return moved


def area_under_curve(logits: Floats, counts: Counts) -> float:
    """The chance that a fish that returned was given better odds than one that did not. Ties count a half."""
    ranks = np.unique(np.round(np.ravel(logits), 9), return_inverse=True)[1]
    returned, lost = (np.bincount(ranks, np.ravel(fish)) for fish in (counts.adults, counts.smolts - counts.adults))
    return float(returned @ (np.cumsum(lost) - lost / 2) / (returned.sum() * lost.sum()))


def simulate(model: SarModel, values: Values, counts: Counts, rng: np.random.Generator) -> Counts:
    """New effects and new adults, for the same smolts and covariates."""
    fixed = values["mu"] + counts.covariates @ np.array([values[name] for name in model.betas])
    logits = np.broadcast_to(
        sum(model.draw_effects(values, counts.smolts.shape, rng).values(), fixed), counts.smolts.shape
    )
    return Counts.of(
        counts.smolts, rng.binomial(counts.smolts.astype(int), expit(logits)).astype(float), counts.covariates
    )
