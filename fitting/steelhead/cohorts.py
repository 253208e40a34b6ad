"""Each site-year's competition and food, fitted from emergence to the survey, and its lengths projected to spring."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from fitting.core.device import Device
from fitting.core.least_squares import LeastSquares
from fitting.core.parameters import Parameter, Space, Values
from fitting.steelhead.growth import Bioenergetics, Site, grow
from forcing.grid import Floats

SCORES = np.linspace(-3.5, 3.5, 29)
"""A cohort is followed at these standard scores of its lengths, and no fish overtakes another."""
SHARES = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
MOST_BETA_PER_MM = 0.1

# Food is fitted as the hardship that it gives a middling fish, which hardly depends on beta.
_SPACE = Space.from_parameters(
    {"beta": Parameter(0.005, 0.0, MOST_BETA_PER_MM), "hardship": Parameter(1.0, 1e-3, 100.0, "log")}
)
UNIT_SCORES = SCORES / np.sqrt(SHARES @ SCORES**2)
# Past this, the interval for food spans eight powers of ten.
_MOST_LOG_FOOD_SE = 5.0
_AT_ONCE = 64


class Cohorts(NamedTuple):
    """Every field has a row for each site-year."""

    site: Site
    mean_mm: Any
    sd_mm: Any
    """Of the young of the year, at the survey."""
    measured: Any
    """How many of them those rest on."""
    summer_c: Any
    """From emergence to the survey, padded with NaN."""
    winter_c: Any
    """From the survey to spring."""


class Grower:
    def __init__(self, fish: Bioenergetics, emergence_mm: float, emergence_sd_mm: float, device: Device) -> None:
        self._fish, self._device, self._emerging_mm = fish, device, emergence_mm + emergence_sd_mm * UNIT_SCORES
        self._squares = LeastSquares(self._residuals, _SPACE, device)
        self._slopes, self._spring = (device.jit(jax.vmap(each)) for each in (self._misses_and_slopes, self._in_spring))

    def fit(self, cohorts: Cohorts) -> pd.DataFrame:
        """Two parameters meet two statistics, the mean and the sd, so the errors follow from the sample's."""
        found = self._squares.minimise(None, cohorts, np.tile(_SPACE.start, (len(cohorts.mean_mm), 1, 1)), False)
        beta = found.working[:, 0]
        food, misses, slopes = self._in_batches(self._slopes, cohorts, found.working)
        is_inside = (found.working > _SPACE.lower) & (found.working < _SPACE.upper)
        errors = np.sqrt(np.sum(np.linalg.pinv(np.nan_to_num(slopes)) ** 2, axis=2))
        errors[~(is_inside.all(axis=1) & found.converged)] = np.nan
        statuses = {
            "no food gives the mean length": np.abs(misses[:, 0]) > 2,
            "did not converge": ~found.converged,
            "no food is singled out by the lengths": errors[:, 1] > _MOST_LOG_FOOD_SE,
            "beta is at a bound": ~is_inside[:, 0],
        }
        columns = {"beta_per_mm": beta, "beta_se_per_mm": errors[:, 0], "eta_H": food, "eta_H_se": food * errors[:, 1]}
        return pd.DataFrame(columns).assign(status=np.select(list(statuses.values()), list(statuses), "fitted"))

    def in_spring(
        self, cohorts: Cohorts, beta: Floats, food: Floats, warming_c: float = 0.0, food_factor: float = 1.0
    ) -> Floats:
        """(site-year, score). It starts from the surveyed lengths, moved by what the changes would do by then."""
        return self._in_batches(self._spring, cohorts, beta, food, np.tile([warming_c, food_factor], (beta.size, 1)))

    def _at_survey(self, cohort: Cohorts, beta: Array, food: Array, warming_c: Any = 0.0) -> Array:
        return grow(self._fish, cohort.site, jnp.asarray(self._emerging_mm), cohort.summer_c + warming_c, beta, food)

    def _in_spring(self, cohort: Cohorts, beta: Array, food: Array, change: Array) -> Array:
        moved = self._at_survey(cohort, beta, food * change[1], change[0]) - self._at_survey(cohort, beta, food)
        surveyed = jnp.maximum(cohort.mean_mm + cohort.sd_mm * UNIT_SCORES + moved, self._emerging_mm[0])
        return grow(self._fish, cohort.site, surveyed, cohort.winter_c + change[0], beta, food * change[1])

    def _food(self, values: Values, cohort: Cohorts) -> Array:
        return cohort.site.competition(jnp.zeros(SCORES.size), values["beta"])[0] / values["hardship"]

    def _misses(self, beta: Array, food: Array, cohort: Cohorts) -> Array:
        """Of the mean and the sd, in their standard errors."""
        lengths = self._at_survey(cohort, beta, food)
        sd = jnp.sqrt(SHARES @ (lengths - SHARES @ lengths) ** 2)
        errors = jnp.stack([(SHARES @ lengths - cohort.mean_mm) / cohort.sd_mm, 2**0.5 * jnp.log(sd / cohort.sd_mm)])
        return errors * jnp.sqrt(cohort.measured)

    def _residuals(self, values: Values, _: None, cohort: Cohorts) -> tuple[Array, Array]:
        # The misses can be zero. A constant one keeps their estimated variance from going there too.
        return jnp.append(self._misses(values["beta"], self._food(values, cohort), cohort), 1.0), jnp.array(1.0)

    def _misses_and_slopes(self, cohort: Cohorts, working: Array) -> tuple[Array, Array, Array]:
        def misses(at: Array) -> tuple[Array, Array]:
            return (self._misses(at[0], jnp.exp(at[1]), cohort),) * 2

        food = self._food(_SPACE.values(working), cohort)
        slopes, missed = jax.jacfwd(misses, has_aux=True)(jnp.stack([working[0], jnp.log(food)]))
        return food, missed, slopes

    def _in_batches(self, compiled: Any, *rows: Any) -> Any:
        count, parts = len(rows[1]), []
        with self._device.float64():
            for first in range(0, count, _AT_ONCE):
                chosen = np.arange(first, first + _AT_ONCE).clip(max=count - 1)
                parts.append(jax.device_get(compiled(*jax.tree.map(lambda leaf, at=chosen: leaf[at], rows))))
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[:count], *parts)
