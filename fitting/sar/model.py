"""The model of smolt-to-adult returns (SAR): a logistic regression with AR(1) effects of the day, the year and both.

It is that of Chasco et al. (2021), Eqs 1-8. Their symbols (Table 3) have these names here:

    effect           symbol   sd               correlation between days   between years
    day              v_j      psi: sd_day      tau: rho_day
    year             omega_t  phi: sd_year                                pi: rho_year
    day_year         xi_jt    sigma: sd_dy     rho: rho_dy_day            gamma: rho_dy_year

Our sds are marginal, as in the authors' program and so in their estimates. Eqs 4-7 print them otherwise.

The effects have unit variance and are multiplied by their sds, so nothing is singular when an sd is zero. In the order
of the days their Hessian is block tridiagonal, and a year effect adds a border.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag
from scipy.special import gammaln, logit

from fitting.core.algebra import BlockTridiagonal, Dense, Matrix
from fitting.core.device import Device
from fitting.core.laplace import LaplaceModel
from fitting.core.likelihood import Likelihood
from fitting.core.parameters import Parameter, Values
from fitting.core.terms import softplus
from forcing.grid import Floats
from ibm.arrays import Scalar, pytree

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
"""This limit on a correlation's size is ours."""


@pytree
class Counts:
    """The data of one group of fish, over every day and year of the window. Under `jit` its arrays are JAX's."""

    smolts: Floats
    """The smolts that passed, n_jt, as (day, year). Empty cells hold zero."""
    adults: Floats
    """Those of them that returned, k_jt."""
    covariates: Floats
    """The standard scores X, as (year, covariate)."""
    log_coefficients: float
    """The sum of the logs of the binomial coefficients."""

    @classmethod
    def from_arrays(cls, smolts: Floats, adults: Floats, covariates: Floats) -> "Counts":
        """Work out the binomial coefficients once, since no parameter changes them."""
        log_coefficients = np.sum(gammaln(smolts + 1) - gammaln(adults + 1) - gammaln(smolts - adults + 1))
        return cls(smolts, adults, covariates, log_coefficients)

    @property
    def pooled_logit(self) -> float:
        """The logit of the share of all smolts that returned, at which mu starts."""
        return float(logit((np.sum(self.adults) + 0.5) / (np.sum(self.smolts) + 1)))


@dataclass(frozen=True)
class SarModel:
    """One choice of random effects and covariates.

    The random effects are held in two arrays of unit variance. `by_day` has a column for each year's day-by-year effect
    and then one for the day effect. `by_year` has the year effect.
    """

    random: tuple[str, ...]
    covariates: tuple[str, ...]

    @property
    def betas(self) -> list[str]:
        return [f"beta_{name}" for name in self.covariates]

    def likelihood(self, counts: Counts, device: Device | None = None) -> Likelihood:
        """Build the marginal likelihood of the counts, with each parameter at its usual start.

        Chasco et al. (2021), Eq. 8, for fixed effects theta, variance parameters kappa and random effects epsilon:

            L[Data] = integral of Pr(Data | theta, epsilon) Pr(epsilon | kappa) d epsilon

        The integrand is `joint`. As in the paper, the integral is by the Laplace approximation, and there are no
        priors.
        """
        parameters: dict[str, float | Parameter] = {"mu": counts.pooled_logit, **dict.fromkeys(self.betas, 0.0)}
        for effect in self.random:
            sd, *correlations = EFFECTS[effect]
            parameters[sd] = Parameter(STARTS[sd], transform="log")
            parameters |= {
                name: Parameter(STARTS[name], -MOST_CORRELATION, MOST_CORRELATION, "logit") for name in correlations
            }
        days, years = counts.smolts.shape
        columns = {"day": 1, "day_year": years, "year": 0}
        starts = {
            "by_day": np.zeros((days, sum(columns[effect] for effect in self.random))),
            "by_year": np.zeros(years if "year" in self.random else 0),
        }
        nll = LaplaceModel(self.joint, starts, self.curvature) if self.random else self.joint
        return Likelihood.build(nll, parameters, counts, int(np.count_nonzero(counts.smolts)), device)

    def effects(self, values: Values) -> dict[str, Array]:
        """Scale each random effect by its sd. They are on the logit scale, and broadcast to (day, year)."""
        return {effect: values[EFFECTS[effect][0]] * unit for effect, unit in self._unit_effects(values).items()}

    def logits(self, values: Values, counts: Counts) -> Array:
        """The logit of survival on each day j of each year t, as (day, year).

        Chasco et al. (2021), Eq. 2, with the effects that this model has:

            eta_jt = mu + beta . x_t + v_j + omega_t + xi_jt
        """
        fixed = values["mu"] + counts.covariates @ jnp.array([values[name] for name in self.betas])
        return jnp.broadcast_to(sum(self.effects(values).values(), fixed[None]), counts.smolts.shape)

    def joint(self, values: Values, counts: Counts) -> dict[str, Array]:
        """The joint nll of the adults and the random effects, term by term."""
        terms, years = {"adults": binomial_nll(self.logits(values, counts), counts)}, counts.smolts.shape[1]
        has_year_before = np.arange(years) > 0
        # The effects that run over the days are taken together, which halves the code that is compiled for them.
        rho_days, rho_years = [], []
        if "day_year" in self.random:
            rho_days.append(jnp.full(years, values["rho_dy_day"]))
            rho_years.append(jnp.where(has_year_before, values["rho_dy_year"], 0.0))
        if "day" in self.random:
            rho_days.append(jnp.full(1, values["rho_day"]))
            rho_years.append(jnp.zeros(1))
        if rho_days:
            terms["by_day"] = _ar1_nll(values["by_day"], jnp.concatenate(rho_days), jnp.concatenate(rho_years))
        if "year" in self.random:
            rho_year = jnp.where(has_year_before, values["rho_year"], 0.0)
            terms["by_year"] = _ar1_nll(values["by_year"][None], jnp.zeros(years), rho_year)
        return terms

    def curvature(self, values: Values, counts: Counts) -> Matrix:
        """The Hessian of `joint` by the random effects, which the Laplace approximation needs."""
        survival = jax.nn.sigmoid(self.logits(values, counts))
        return self.effects_hessian(values, jnp.multiply(counts.smolts, survival) * (1 - survival))

    def effects_hessian(self, values: Values, weights: Array) -> Matrix:
        """Assemble the effects' Hessian from `weights`, the data's second derivative by each cell's logit."""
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
                rho_days, rho_years = correlations[effect]
                end = _ar1_precision(rho_years, size) / (1 - rho_days**2)
                ends.append(end)
                middles.append(rho_days**2 * end)
                belows.append(-rho_days * end)
                unit_loading = jnp.eye(years) if effect == "day_year" else jnp.ones((1, years))
                loadings.append(values[EFFECTS[effect][0]] * unit_loading)
        loading = jnp.concatenate(loadings)
        weighted = loading[None] * weights[:, None]
        from_data = (weighted.reshape(-1, years) @ loading.T).reshape(days, len(loading), -1)
        blocks = (
            block_diag(*ends)[None] + _extra_neighbours(days)[:, None, None] * block_diag(*middles)[None] + from_data
        )
        below = jnp.broadcast_to(block_diag(*belows), (days - 1, *blocks.shape[1:]))
        if "year" in self.random:
            return BlockTridiagonal(blocks, below, sd_year * weighted, corner)
        return BlockTridiagonal(blocks, below, weighted[..., :0], jnp.zeros((0, 0)))

    def _unit_effects(self, values: Values) -> dict[str, Array]:
        """Pick each effect out of `by_day` and `by_year`, still with unit variance."""
        units = {}
        if "day" in self.random:
            units["day"] = values["by_day"][:, -1:]
        if "year" in self.random:
            units["year"] = values["by_year"][None]
        if "day_year" in self.random:
            units["day_year"] = values["by_day"][:, : -1 if "day" in self.random else None]
        return units

    def _correlations(self, values: Values) -> dict[str, tuple[Scalar, Scalar]]:
        """Each effect's correlation between days, and between years. It is 0 along an axis that the effect lacks."""
        names = {"day": ("rho_day", ""), "year": ("", "rho_year"), "day_year": ("rho_dy_day", "rho_dy_year")}
        return {
            effect: (values.get(names[effect][0], 0.0), values.get(names[effect][1], 0.0)) for effect in self.random
        }

    def draw_effects(self, values: Values, shape: Sequence[int], rng: np.random.Generator) -> dict[str, Floats]:
        """Draw new effects on the logit scale. They broadcast to `shape`, which ends with (day, year).

        Chasco et al. (2021), Eqs 4-7, as a recursion along each axis of a field u, which is then multiplied by its sd:

            u_i = correlation * u_(i-1) + sqrt(1 - correlation^2) * Normal(0, 1)
        """
        drawn = {}
        for effect, (rho_days, rho_years) in self._correlations(values).items():
            days = 1 if effect == "year" else shape[-2]
            years = 1 if effect == "day" else shape[-1]
            field = rng.normal(size=(*shape[:-2], days, years))
            for correlation, along in ((rho_days, np.moveaxis(field, -2, 0)), (rho_years, np.moveaxis(field, -1, 0))):
                for lag in range(1, len(along)):
                    along[lag] = correlation * along[lag - 1] + np.sqrt(1 - correlation**2) * along[lag]
            drawn[effect] = values[EFFECTS[effect][0]] * field
        return drawn


def binomial_nll(logits: Array, counts: Counts) -> Array:
    """The nll of the adults k that return from n smolts, summed over days j and years t.

    Chasco et al. (2021), Eq. 1:

        s_jt = exp(eta_jt) / (1 + exp(eta_jt))

    Chasco et al. (2021), Eq. 3:

        k_jt ~ Binomial(n_jt, s_jt)

    An empty cell adds nothing.
    """
    return jnp.sum(counts.smolts * softplus(logits) - counts.adults * logits) - counts.log_coefficients


def _ar1_nll(field: Array, rho_days: Array, rho_years: Array) -> Array:
    """The nll of a (day, year) field that has unit variance, and is AR(1) along each axis.

    Each column has its own correlation between days, and with the column before it. That is 0 where an effect begins.

    Chasco et al. (2021), Eq. 4, the day effect, which is one column:

        v_j ~ Normal(tau * v_(j-1), psi^2 / (1 - tau^2))

    Chasco et al. (2021), Eq. 5, the year effect, which is one row:

        omega_t ~ Normal(pi * omega_(t-1), phi^2 / (1 - pi^2))

    Chasco et al. (2021), Eq. 6, the day-by-year effect:

        xi_t ~ MVN(gamma * xi_(t-1), Sigma)

    Chasco et al. (2021), Eq. 7, its covariance between days that are delta apart:

        Sigma_(j, j+delta) = sigma^2 * rho^delta / (1 - rho^2)

    We depart from those variances, and follow the authors' program, in which each sd is the marginal one:

        Cov(v_j, v_j')         = psi^2 * tau^|j - j'|
        Cov(omega_t, omega_t') = phi^2 * pi^|t - t'|
        Cov(xi_jt, xi_j't')    = sigma^2 * rho^|j - j'| * gamma^|t - t'|
    """
    days, rho_days, rho_years = len(field), rho_days[None], rho_years[None]
    scale = jnp.where(np.arange(days)[:, None] > 0, lax.rsqrt(1 - rho_days**2), 1.0)
    by_days = (field - rho_days * lax.pad(field, 0.0, [(1, -1, 0), (0, 0, 0)])) * scale
    innovations = (by_days - rho_years * lax.pad(by_days, 0.0, [(0, 0, 0), (1, -1, 0)])) * lax.rsqrt(1 - rho_years**2)
    log_determinant = jnp.sum((days - 1) * jnp.log1p(-(rho_days**2)) + days * jnp.log1p(-(rho_years**2)))
    return (jnp.sum(innovations**2) + log_determinant + field.size * math.log(2 * math.pi)) / 2


def _ar1_precision(correlation: Scalar, size: int) -> Array:
    """The inverse of the covariance of an AR(1) series with unit variance. It is tridiagonal."""
    diagonal = np.eye(size) + correlation**2 * np.diag(_extra_neighbours(size))
    beside = np.eye(size, k=1) + np.eye(size, k=-1)
    return jnp.asarray((diagonal - correlation * beside) / (1 - correlation**2))


def _extra_neighbours(size: int) -> Floats:
    """Count each place's neighbours in a series, less one: 1 inside, 0 at an end, and -1 if it is alone."""
    places = np.arange(size)
    return (places > 0) + (places < size - 1).astype(float) - 1
