"""Adults out of smolts, by day and year: a logistic model with AR(1) effects of the day, the year and both.

The effects have unit variance and are multiplied by their sds, so nothing is singular when an sd is zero. In the order
of the days their Hessian is block tridiagonal, and a year effect adds a border.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag
from scipy.special import gammaln, logit

from fitting.core.algebra import BlockTridiagonal, Dense, Matrix
from fitting.core.device import Device
from fitting.core.laplace import LaplaceModel
from fitting.core.likelihood import Likelihood
from fitting.core.parameters import Parameter, Values
from forcing.grid import Floats
from ibm.arrays import pytree

EFFECTS = {
    "day": ("sd_day", "rho_day"),
    "year": ("sd_year", "rho_year"),
    "day_year": ("sd_dy", "rho_dy_day", "rho_dy_year"),
}
"""Each effect's parameters, with its sd first."""

STARTS = {
    "sd_day": 0.4,
    "rho_day": 0.9,
    "sd_year": 0.5,
    "rho_year": 0.0,
    "sd_dy": 0.5,
    "rho_dy_day": 0.9,
    "rho_dy_year": 0.0,
}
MOST_CORRELATION = 0.9999


@pytree
class Counts:
    smolts: Any
    adults: Any
    """(day, year), over the whole window. Empty cells hold zero."""
    covariates: Any
    """(year, covariate), as standard scores."""
    log_coefficients: Any
    """Of the binomial, summed."""

    @classmethod
    def of(cls, smolts: Floats, adults: Floats, covariates: Floats) -> "Counts":
        return cls(
            smolts, adults, covariates, np.sum(gammaln(smolts + 1) - gammaln(adults + 1) - gammaln(smolts - adults + 1))
        )

    @property
    def pooled_logit(self) -> float:
        return float(logit((np.sum(self.adults) + 0.5) / (np.sum(self.smolts) + 1)))


@dataclass(frozen=True)
class SarModel:
    """Its effects are `by_day`, with a column for each year's day-by-year effect and then the day's, and `by_year`."""

    random: tuple[str, ...]
    covariates: tuple[str, ...]

    @property
    def betas(self) -> list[str]:
        return [f"beta_{name}" for name in self.covariates]

    def likelihood(self, counts: Counts, device: Device | None = None) -> Likelihood:
        parameters: dict[str, Any] = {"mu": counts.pooled_logit, **dict.fromkeys(self.betas, 0.0)}
        for effect in self.random:
            sd, *correlations = EFFECTS[effect]
            parameters[sd] = Parameter(STARTS[sd], transform="log")
            parameters |= {
                name: Parameter(STARTS[name], -MOST_CORRELATION, MOST_CORRELATION, "logit") for name in correlations
            }
        days, years = counts.smolts.shape
        width = years * ("day_year" in self.random) + ("day" in self.random)
        starts = {"by_day": np.zeros((days, width)), "by_year": np.zeros(years * ("year" in self.random))}
        nll = LaplaceModel(self.joint, starts, self.curvature) if self.random else self.joint
        return Likelihood.build(nll, parameters, counts, int(np.count_nonzero(counts.smolts)), device)

    def parts(self, values: Values) -> dict[str, Array]:
        """Each effect on the logit scale, ready to broadcast to (day, year)."""
        return {effect: values[EFFECTS[effect][0]] * unit for effect, unit in self._units(values).items()}

    def logits(self, values: Values, counts: Counts) -> Array:
        """(day, year)"""
        fixed = values["mu"] + counts.covariates @ jnp.array([values[name] for name in self.betas])
        return jnp.broadcast_to(sum(self.parts(values).values(), fixed[None]), counts.smolts.shape)

    def joint(self, values: Values, counts: Counts) -> dict[str, Array]:
        logits, units = self.logits(values, counts), self._units(values)
        terms = {"adults": binomial_nll(logits, counts)}
        for effect, (by_day, by_year) in self._correlations(values).items():
            terms[effect] = _ar1_nll(units[effect], by_day, by_year)
        return terms

    def curvature(self, values: Values, counts: Counts) -> Matrix:
        survival = jax.nn.sigmoid(self.logits(values, counts))
        return self.with_weights(values, counts.smolts * survival * (1 - survival))

    def with_weights(self, values: Values, weights: Array) -> Matrix:
        """The effects' Hessian, given the data's second derivative by each cell's logit."""
        (days, years), correlations = weights.shape, self._correlations(values)
        if "year" in self.random:
            sd_year = values["sd_year"]
            corner = _ar1_precision(values["rho_year"], years) + jnp.diag(sd_year**2 * weights.sum(axis=0))
            if len(self.random) == 1:
                return Dense(corner)

        # For each effect that runs over the days: its part of a block, and how it loads on each year's logit.
        ends, middles, belows, loadings = [], [], [], []
        for effect, size in (("day_year", years), ("day", 1)):
            if effect in self.random:
                by_day, by_year = correlations[effect]
                end = _ar1_precision(by_year, size) / (1 - by_day**2)
                ends.append(end)
                middles.append(by_day**2 * end)
                belows.append(-by_day * end)
                loadings.append(
                    values[EFFECTS[effect][0]] * (jnp.eye(years) if effect == "day_year" else jnp.ones((1, years)))
                )
        loading = jnp.concatenate(loadings)
        weighted = loading[None] * weights[:, None]
        seen = (weighted.reshape(-1, years) @ loading.T).reshape(days, len(loading), -1)
        blocks = block_diag(*ends)[None] + _inner_share(days)[:, None, None] * block_diag(*middles)[None] + seen
        below = jnp.broadcast_to(block_diag(*belows), (days - 1, *blocks.shape[1:]))
        if "year" in self.random:
            return BlockTridiagonal(blocks, below, sd_year * weighted, corner)
        return BlockTridiagonal(blocks, below, weighted[..., :0], jnp.zeros((0, 0)))

    def _units(self, values: Values) -> dict[str, Array]:
        units = {}
        if "day" in self.random:
            units["day"] = values["by_day"][:, -1:]
        if "year" in self.random:
            units["year"] = values["by_year"][None]
        if "day_year" in self.random:
            units["day_year"] = values["by_day"][:, : -1 if "day" in self.random else None]
        return units

    def _correlations(self, values: Values) -> dict[str, tuple[Any, Any]]:
        """Between days, and between years."""
        names = {"day": ("rho_day", ""), "year": ("", "rho_year"), "day_year": ("rho_dy_day", "rho_dy_year")}
        return {
            effect: (values.get(names[effect][0], 0.0), values.get(names[effect][1], 0.0)) for effect in self.random
        }

    def draw_effects(self, values: Values, shape: Sequence[int], rng: np.random.Generator) -> dict[str, Floats]:
        """New effects on the logit scale, ready to broadcast to `shape`, which ends with (day, year)."""
        drawn = {}
        for effect, (by_day, by_year) in self._correlations(values).items():
            field = rng.normal(
                size=(*shape[:-2], 1 if effect == "year" else shape[-2], 1 if effect == "day" else shape[-1])
            )
            for correlation, along in ((by_day, np.moveaxis(field, -2, 0)), (by_year, np.moveaxis(field, -1, 0))):
                for lag in range(1, len(along)):
                    along[lag] = correlation * along[lag - 1] + np.sqrt(1 - correlation**2) * along[lag]
            drawn[effect] = values[EFFECTS[effect][0]] * field
        return drawn


def binomial_nll(logits: Array, counts: Counts) -> Array:
    return jnp.sum(counts.smolts * jax.nn.softplus(logits) - counts.adults * logits) - counts.log_coefficients


def _ar1_nll(field: Array, by_row: Any, by_column: Any) -> Array:
    """Of a field with unit variance and separable correlations."""
    log_determinant = 0.0
    for correlation in (by_row, by_column):
        innovations = (field[1:] - correlation * field[:-1]) / jnp.sqrt(1 - correlation**2)
        log_determinant += innovations.size * jnp.log1p(-(correlation**2))
        field = jnp.concatenate([field[:1], innovations]).T
    return (jnp.sum(field**2) + log_determinant + field.size * math.log(2 * math.pi)) / 2


def _ar1_precision(correlation: Any, size: int) -> Array:
    beside = np.eye(size, k=1) + np.eye(size, k=-1)
    return (np.eye(size) + correlation**2 * np.diag(_inner_share(size)) - correlation * beside) / (1 - correlation**2)


def _inner_share(size: int) -> Floats:
    """Each place's neighbours, less one."""
    places = np.arange(size)
    return (places > 0) + (places < size - 1).astype(float) - 1
