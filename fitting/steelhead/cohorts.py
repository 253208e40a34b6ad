"""Each site-year's competition and food are fitted from emergence to the survey, and its lengths grown to spring.

These are the two steps of Lopez Arriaza et al. (2017), "Estimating YOY size-distribution on 1 April". How they are
fitted is ours.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from fitting.core.device import Device, Effort
from fitting.core.least_squares import LeastSquares
from fitting.core.parameters import Parameter, Space, Values
from fitting.steelhead.growth import Bioenergetics, Site, grow
from forcing.grid import Floats

SCORES = np.linspace(-3.5, 3.5, 29)
"""A cohort is followed at these standard scores of its lengths, and no fish overtakes another."""
SHARES = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
"""The share of a cohort's fish that each score stands for."""
UNIT_SCORES = SCORES / np.sqrt(SHARES @ SCORES**2)
"""The scores, stretched so that their sd is exactly 1."""
MOST_BETA_PER_MM = 0.1

# Food is fitted as the half-saturation activity (see `grow`) of a fish of mean length, which hardly depends on beta.
_SPACE = Space.from_parameters(
    {"beta": Parameter(0.005, 0.0, MOST_BETA_PER_MM), "half_saturation": Parameter(1.0, 1e-3, 100.0, "log")}
)
# Past this, the interval for food spans eight powers of ten.
_MOST_LOG_FOOD_SE = 5.0
_AT_ONCE = 64

Batched = TypeVar("Batched")


class Cohorts(NamedTuple):
    """Holds what the survey and the loggers say of the young. Every field has a row for each site-year."""

    site: Site
    mean_mm: Floats
    sd_mm: Floats
    """The mean and the sd are those of the young of the year, at the survey."""
    measured: Floats
    """How many of them those rest on."""
    summer_c: Floats
    """Each day's temperature from emergence to the survey, padded with NaN."""
    winter_c: Floats
    """Each day's temperature from the survey to spring, padded likewise."""


class GrowthFitter:
    """Fits `beta` and `eta_H` to many site-years at once, and grows their fish on to spring.

    Fish emerge with a spread of lengths. Identical fish would stay identical, and `beta` could not be found.
    """

    def __init__(self, fish: Bioenergetics, emergence_mm: float, emergence_sd_mm: float, device: Device) -> None:
        self._device, model = device, _CohortModel(fish, emergence_mm + emergence_sd_mm * UNIT_SCORES)
        self._least_squares = LeastSquares(model.residuals, _SPACE, device)
        self._slopes = device.program(jax.vmap(model.errors_and_slopes), Effort.LEAST)  # it runs once
        self._spring = device.program(jax.vmap(model.in_spring))

    def fit(self, cohorts: Cohorts) -> pd.DataFrame:
        """Find each site-year's `beta` and `eta_H`, with their standard errors and a `status`.

        Two parameters meet two statistics, the mean and the sd, so the errors follow from the sample's.
        """
        optima = self._least_squares.minimise(None, cohorts, np.tile(_SPACE.start, (len(cohorts.mean_mm), 1, 1)), False)
        beta = optima.working[:, 0]
        food, residuals, slopes = self._in_batches(self._slopes, cohorts, optima.working)
        is_inside = (optima.working > _SPACE.lower) & (optima.working < _SPACE.upper)
        se = np.sqrt(np.sum(np.linalg.pinv(np.nan_to_num(slopes)) ** 2, axis=2))
        se[~(is_inside.all(axis=1) & optima.converged)] = np.nan
        statuses = {
            "no food gives the mean length": np.abs(residuals[:, 0]) > 2,
            "did not converge": ~optima.converged,
            "no food is singled out by the lengths": se[:, 1] > _MOST_LOG_FOOD_SE,
            "beta is at a bound": ~is_inside[:, 0],
        }
        columns = {"beta_per_mm": beta, "beta_se_per_mm": se[:, 0], "eta_H": food, "eta_H_se": food * se[:, 1]}
        return pd.DataFrame(columns).assign(status=np.select(list(statuses.values()), list(statuses), "fitted"))

    def in_spring(
        self, cohorts: Cohorts, beta: Floats, food: Floats, warming_c: float = 0.0, food_factor: float = 1.0
    ) -> Floats:
        """Project the lengths to spring, as (site-year, score).

        They start from the surveyed lengths, moved by what the changes in temperature and food would have done by then.
        """
        return self._in_batches(self._spring, cohorts, beta, food, np.tile([warming_c, food_factor], (beta.size, 1)))

    def _in_batches(self, compiled: Callable[..., Batched], cohorts: Cohorts, *more: Floats) -> Batched:
        """Run a compiled function over the site-years in batches of one size, so that it compiles once."""
        rows, count, parts = (cohorts, *more), len(cohorts.mean_mm), []
        with self._device.float64():
            for first in range(0, count, _AT_ONCE):
                chosen = np.arange(first, first + _AT_ONCE).clip(max=count - 1)
                parts.append(jax.device_get(compiled(*jax.tree.map(lambda leaf, at=chosen: leaf[at], rows))))
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *parts)


@dataclass(frozen=True, eq=False)
class _CohortModel:
    """These are the functions of one cohort that `GrowthFitter` compiles."""

    fish: Bioenergetics
    emerging_mm: Floats

    def _at_survey(self, cohort: Cohorts, beta: Array, food: Array, warming_c: float | Array = 0.0) -> Array:
        """Grow one cohort from emergence to the day of the survey."""
        return grow(self.fish, cohort.site, jnp.asarray(self.emerging_mm), cohort.summer_c + warming_c, beta, food)

    def in_spring(self, cohort: Cohorts, beta: Array, food: Array, change: Array) -> Array:
        """Project one cohort. `change` holds the warming and the factor on food."""
        moved = self._at_survey(cohort, beta, food * change[1], change[0]) - self._at_survey(cohort, beta, food)
        surveyed = jnp.maximum(cohort.mean_mm + cohort.sd_mm * UNIT_SCORES + moved, self.emerging_mm[0])
        return grow(self.fish, cohort.site, surveyed, cohort.winter_c + change[0], beta, food * change[1])

    def _food(self, values: Values, cohort: Cohorts) -> Array:
        """Turn the fitted half-saturation activity into `eta_H`."""
        return cohort.site.competition(jnp.zeros(SCORES.size), values["beta"])[0] / values["half_saturation"]

    def _errors(self, beta: Array, food: Array, cohort: Cohorts) -> Array:
        """Give how far the model is from the surveyed mean and sd, each in its standard errors."""
        lengths = self._at_survey(cohort, beta, food)
        sd = jnp.sqrt(SHARES @ (lengths - SHARES @ lengths) ** 2)
        errors = jnp.stack([(SHARES @ lengths - cohort.mean_mm) / cohort.sd_mm, 2**0.5 * jnp.log(sd / cohort.sd_mm)])
        return errors * jnp.sqrt(cohort.measured)

    def residuals(self, values: Values, _: None, cohort: Cohorts) -> tuple[Array, Array]:
        # The errors can be zero. A constant one keeps their estimated variance from going there too.
        return jnp.append(self._errors(values["beta"], self._food(values, cohort), cohort), 1.0), jnp.array(1.0)

    def errors_and_slopes(self, cohort: Cohorts, working: Array) -> tuple[Array, Array, Array]:
        """Give `eta_H`, the two errors, and their derivatives by `beta` and by the log of `eta_H`."""

        def errors_twice(at: Array) -> tuple[Array, Array]:
            errors = self._errors(at[0], jnp.exp(at[1]), cohort)
            return errors, errors

        food = self._food(_SPACE.values(working), cohort)
        slopes, residuals = jax.jacfwd(errors_twice, has_aux=True)(jnp.stack([working[0], jnp.log(food)]))
        return food, residuals, slopes
