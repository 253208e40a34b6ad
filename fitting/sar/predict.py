"""What follows from a fitted model: survival by day and year, the effect of timing, forecasts and new data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import expit

from fitting.core.algebra import BlockTridiagonal, Dense
from fitting.core.likelihood import TAILS
from fitting.core.parameters import Values
from fitting.core.result import LikelihoodFit
from fitting.core.verdict import UNDETERMINED
from fitting.sar.model import Counts, SarModel
from forcing.grid import Floats

_FORECAST_DRAWS = 4000


@dataclass(frozen=True, eq=False)
class FittedSar:
    """A model of smolt-to-adult returns, with the counts that it was fitted to and its estimates."""

    model: SarModel
    counts: Counts
    fit: LikelihoodFit

    def derived(self, shifts_days: Sequence[int]) -> dict[str, pd.DataFrame]:
        """Estimate survival by cell, day and year, and its change with timing, with errors by the delta method.

        These are what Chasco et al. (2021) draw in Figs 3-5. With w_jt the share of year t's smolts that pass on day j:

            cell        eta_jt, over days and then years
            day         mu + v_j
            year        logit(sum over j of w_jt * s_jt)
            mean_logit  sum over j of w_jt * eta_jt, which is what the paper draws for a year
            shift       the log of mean survival with w moved by 0 days and by each of `shifts_days`, over that unmoved

        Years without fish are weighted by the mean timing, and are left out of `shift`, which is ours.
        """
        model, counts = self.model, self.counts
        has_fish = counts.smolts.any(axis=0)
        weights = np.where(has_fish, counts.smolts, self.timing[:, None])
        weights = weights / weights.sum(axis=0)
        observed_weights = np.where(has_fish, weights, 0.0)

        def quantities(values: Values) -> dict[str, Array]:
            logits, effects = model.logits(values, counts), model.effects(values)
            survival = jax.nn.sigmoid(logits)
            means = [jnp.sum(shifted(observed_weights, days) * survival) for days in (0, *shifts_days)]
            return {
                "cell": logits.ravel(),
                "day": values["mu"] + jnp.broadcast_to(effects.get("day", 0.0), logits.shape)[:, 0],
                "year": jax.scipy.special.logit(jnp.sum(weights * survival, axis=0)),
                "mean_logit": jnp.sum(weights * logits, axis=0),
                "shift": jnp.log(jnp.array(means) / means[0]),
            }

        table = self.fit.derive_with(quantities, partial(_variance_of_cells_and_days, model, counts.smolts.shape))
        return {
            str(name): rows.reset_index(drop=True) for name, rows in table.groupby(lambda name: name.partition("[")[0])
        }

    @property
    def timing(self) -> Floats:
        """The share of a year's smolts that pass on each day, as the mean of the years."""
        smolts = self.counts.smolts[:, self.counts.smolts.any(axis=0)]
        return np.mean(smolts / smolts.sum(axis=0), axis=1)

    def forecasts(self, scores: Floats, years_ahead: Floats, shifts_days: Sequence[int], seed: int) -> Floats:
        """Forecast a new year's survival in each case, as (case, 3): the median, and the ends of its interval.

        This is ours. It allows for the errors in mu, the betas and the fitted effects, and for the new year's own
        effects. What the last year's effects still tell fades with `years_ahead`, which may be infinite:

            effect = r * last year's + sqrt(1 - r^2) * a new draw,    r = (correlation between years) ^ years_ahead

        The day effect is the same in every year. All cases share their draws.
        """
        model, rng = self.model, np.random.default_rng(seed)
        days, fixed_count = len(self.counts.smolts), 1 + len(model.betas)

        def fixed_and_last_year(values: Values) -> Array:
            last = [jnp.broadcast_to(effect[:, -1], days) for effect in model.effects(values).values()]
            return jnp.concatenate([jnp.array([values[name] for name in ("mu", *model.betas)]), *last])

        mean, covariance = self.fit.joint_normal(fixed_and_last_year)
        drawn = rng.multivariate_normal(mean, covariance, _FORECAST_DRAWS, method="eigh", check_valid="ignore")
        last_year = drawn[:, fixed_count:].reshape(_FORECAST_DRAWS, len(model.random), days)
        new = model.draw_effects(self.fit.values, (_FORECAST_DRAWS, days, 1), rng)
        determined = {
            name: value.estimate for name, value in self.fit.parameters.items() if value.status != UNDETERMINED
        }
        rho_years = {
            "day": 1.0,
            "year": determined.get("rho_year", 0.0),
            "day_year": determined.get("rho_dy_year", 0.0),
        }
        rows = []
        for score, ahead, shift in zip(scores, years_ahead, shifts_days, strict=True):
            logits = np.repeat(drawn[:, :fixed_count] @ np.append(1.0, score)[:, None], days, axis=1)
            for place, effect in enumerate(model.random):
                r = rho_years[effect] ** ahead  # infinitely far ahead, that is 1 for the day effect and else 0
                logits += r * last_year[:, place] + np.sqrt(1 - r**2) * new[effect][..., 0]
            rows.append(np.quantile(expit(logits) @ shifted(self.timing, shift), [0.5, *TAILS]))
        return np.array(rows)


def _variance_of_cells_and_days(
    model: SarModel, shape: tuple[int, ...], values: Values, inverse: BlockTridiagonal | Dense
) -> Array:
    """The variance that the random effects give each cell's logit and then each day's, with the parameters held.

    `inverse` is that of the effects' Hessian. A cell's variance is the slope of the log determinant by that cell's
    weight, which takes no solve.
    """
    _, pull_back = jax.vjp(lambda weights: model.effects_hessian(values, weights), jnp.zeros(shape))
    (cells,) = pull_back(inverse.folded())
    days = jnp.zeros(shape[0])
    if "day" in model.random and isinstance(inverse, BlockTridiagonal):
        days = values["sd_day"] ** 2 * inverse.blocks[:, -1, -1]
    return jnp.concatenate([cells.ravel(), days])


def shifted(by_day: Floats, days: int) -> Floats:
    """Move passage later by so many days. Fish that would leave the window pass on its first or last day."""
    moved = np.zeros_like(by_day)
    np.add.at(moved, np.clip(np.arange(len(by_day)) + days, 0, len(by_day) - 1), by_day)
    return moved


def area_under_curve(logits: Floats, counts: Counts) -> float:
    """The AUC: the chance that a fish that returned was given better odds than one that did not.

    Chasco et al. (2021), "Model validation". It is per fish and in sample, and ties count a half.
    """
    ranks = np.unique(np.round(np.ravel(logits), 9), return_inverse=True)[1]
    returned, lost = (np.bincount(ranks, np.ravel(fish)) for fish in (counts.adults, counts.smolts - counts.adults))
    return float(returned @ (np.cumsum(lost) - lost / 2) / (returned.sum() * lost.sum()))


def simulate(model: SarModel, values: Values, counts: Counts, rng: np.random.Generator) -> Counts:
    """Draw new effects and new adults, for the same smolts and covariates: Chasco et al. (2021), Eqs 1-7."""
    fixed = values["mu"] + counts.covariates @ np.array([values[name] for name in model.betas])
    logits = sum(model.draw_effects(values, counts.smolts.shape, rng).values(), fixed)
    adults = rng.binomial(counts.smolts.astype(int), expit(logits))
    return Counts.from_arrays(counts.smolts, adults.astype(float), counts.covariates)
