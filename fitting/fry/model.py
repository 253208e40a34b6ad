"""One part of the hurdle as a mixed model.

The effects have unit variance, and are multiplied by their sds and their smooths' bases. A haul lies in one bin or
level of each, so their Hessian comes from a table of summed weights, and all the work grows as the hauls do.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, TypedDict

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.linalg import block_diag
from scipy.special import expit

from fitting.core.algebra import Dense
from fitting.core.descent import Descent, Optimum
from fitting.core.device import Device
from fitting.core.laplace import LaplaceModel
from fitting.core.likelihood import Likelihood
from fitting.core.parameters import Parameter, Scale, Values
from fitting.fry import families
from fitting.fry.design import Design, Integers
from forcing.errors import InputError
from forcing.grid import Floats


class _Indexing(TypedDict):
    mode: str
    wrap_negative_indices: bool


THETA = "theta"
_EFFECTS, _PRIOR_TAIL = "unit effects", 0.1
_EXACT_STEPS = 8
_UNCHECKED: _Indexing = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class Hauls(NamedTuple):
    """The arrays that one part's likelihood reads. Under `jit` they are JAX's.

    A place is a bin of a smooth or a level of a grouping. They are all numbered in one run. A cell is a set of
    places that some hauls share, such as one site in one year.
    """

    response: Floats
    """Each haul's catch, or for presence 1 or 0."""
    fixed: Floats
    """The fixed effects' columns, as (column, haul)."""
    cells: Integers
    """Each haul's cell."""
    places: Integers
    """Each cell's places, as (smooth or grouping, cell). One past the last stands for none."""
    pairs: Integers
    """Each pair of a cell's places, as (pair, cell), in the flattened table of places by places."""
    basis: Floats | None
    """The matrix from effects to places, or None if they are the same."""
    tally: tuple[Floats, Floats]
    """The distinct responses, and how often each occurs."""


@dataclass(frozen=True, eq=False)
class HurdlePart:
    """The presence or the count part of the hurdle of Munsch et al. (2020), with the hauls that it is fitted to.

    `Design` shows its linear predictor, and `families` its distribution.
    """

    design: Design
    rows: pd.DataFrame
    """The hauls, with their `catch` and the design's columns."""
    is_count: bool

    def likelihood(self, device: Device) -> Likelihood:
        """Build the likelihood, with the effects integrated out by the Laplace approximation. The paper uses INLA."""
        design, place_count = self.design, sum(self.design.sizes.values())
        response = self.rows["catch"].to_numpy(float) if self.is_count else (self.rows["catch"] > 0).to_numpy(float)
        firsts = np.cumsum([0, *design.sizes.values()])[:-1, None]
        within = np.array(list(design.places(self.rows).values()), dtype=int).reshape(firsts.size, response.size)
        places, cells = _distinct_columns(np.where(within < 0, place_count, within + firsts))
        one, other = np.triu_indices(firsts.size)
        pairs = places[one] * (place_count + 1) + places[other]
        distinct, times = np.array(np.unique(response, return_counts=True), dtype=float)
        hauls = Hauls(response, design.fixed(self.rows).T.copy(), cells, places, pairs, self._basis, (distinct, times))
        starts = {_EFFECTS: np.zeros(self._owners.size)}
        model = LaplaceModel(self._joint, starts, self._curvature) if place_count else self._joint
        return Likelihood.build(model, self._parameters(hauls), hauls, len(response), device)

    def optimum(self, likelihood: Likelihood) -> Optimum:
        """Find the optimum. Without smooths a Hessian costs only a few gradients, so each first step has its own."""
        likelihood.start_compiling()
        descent = Descent(likelihood, likelihood.at(likelihood.space.start))
        if descent.point.value == np.inf:
            raise InputError(likelihood.explain_not_finite(descent.point))
        for _ in range(0 if self.design.smooths else _EXACT_STEPS):
            hessian = likelihood.hessian(descent.point)
            if descent.newton(hessian, 0.5, give_up=lambda *_: True) < 0.5:
                return descent.run(hessian)
        return descent.run()

    def coefficients(self, values: Values) -> Array:
        """The vector that `Design.matrix` takes, followed by the log of theta, or for presence by 0."""
        log_theta = jnp.log(values[THETA])[None] if self.is_count else jnp.zeros(1)
        return jnp.concatenate([self._fixed(values), self._by_place(values, self._basis), log_theta])

    @cached_property
    def _basis(self) -> Floats | None:
        bases = [smooth.basis for smooth in self.design.smooths.values()]
        return block_diag(*bases, *(np.eye(levels.size) for levels in self.design.random.values())) if bases else None

    @cached_property
    def _owners(self) -> Integers:
        """The number of each effect's smooth or grouping. A smooth has two effects fewer than it has bins."""
        counts = [size - 2 if name in self.design.smooths else size for name, size in self.design.sizes.items()]
        return np.repeat(np.arange(len(counts)), counts)

    def _parameters(self, hauls: Hauls) -> dict[str, Parameter]:
        """Declare the parameters, with their starts and priors.

        Munsch et al. (2020), Appendix A1, give each walk's sd a penalised-complexity prior, which is exponential:

            Prob(sigma_xi > U) = alpha = 0.1,    so its rate is -log(alpha) / U

        The other parameters have none here, where the paper's have vague ones.
        """
        design = self.design
        parameters = dict(zip(design.fixed_names, map(Parameter, _rough_fit(hauls, self.is_count)), strict=True))
        if self.is_count:
            parameters[THETA] = Parameter(0.5, 1e-4, 1e5, "log")
        for name, smooth in design.smooths.items():
            rate = -math.log(_PRIOR_TAIL) / smooth.sd_limit
            # This start lets the walk stray from its straight line by about 0.5.
            start = min(0.5 / np.sqrt(np.sum(smooth.basis**2) / smooth.bins), smooth.sd_limit)
            parameters[f"sd_{name}"] = Scale(start, transform="log", prior=partial(_exponential_log_density, rate))
        return parameters | {f"sd_{name}": Parameter(0.7, transform="log") for name in design.random}

    def _fixed(self, values: Values) -> Array:
        return jnp.stack([values[name] for name in self.design.fixed_names])

    def _sds(self, values: Values) -> Array:
        return jnp.stack([values[f"sd_{name}"] for name in self.design.sizes])[self._owners]

    def _by_place(self, values: Values, basis: Floats | None) -> Array:
        """The value of each bin and each level, on the scale of the predictor."""
        effects = self._sds(values) * values[_EFFECTS] if self._owners.size else jnp.zeros(0)
        return effects if basis is None else jnp.matmul(basis, effects)

    def _predictor(self, values: Values, hauls: Hauls) -> Array:
        """Each haul's logit(pi) or log(mu), as `Design` shows them."""
        by_place = jnp.append(self._by_place(values, hauls.basis), 0.0)
        by_cell = by_place.at[hauls.places].get(**_UNCHECKED).sum(axis=0)
        return self._fixed(values) @ hauls.fixed + by_cell.at[hauls.cells].get(**_UNCHECKED)

    def _joint(self, values: Values, hauls: Hauls) -> dict[str, Array]:
        """The joint nll of the hauls and of the effects, which are standard normal.

        Munsch et al. (2020), Appendix A1, for a site m and a water year w, once each is multiplied by its sd:

            m_a ~ Normal(0, sigma_a^2),    w_b ~ Normal(0, sigma_b^2)
        """
        predictor, effects = self._predictor(values, hauls), values.get(_EFFECTS, jnp.zeros(0))
        if self.is_count:
            nll = families.count_nll(predictor, hauls.response, values[THETA], hauls.tally)
        else:
            nll = families.presence_nll(predictor, hauls.response)
        return {"hauls": nll, "effects": (effects @ effects + effects.size * math.log(2 * math.pi)) / 2}

    def _curvature(self, values: Values, hauls: Hauls) -> Dense:
        """The Hessian of `_joint` by the effects, from the hauls' weights summed over each pair of places."""
        predictor, sds, side = self._predictor(values, hauls), self._sds(values), sum(self.design.sizes.values()) + 1
        if self.is_count:
            weights = families.count_curvature(predictor, hauls.response, values[THETA])
        else:
            weights = families.presence_curvature(predictor)
        by_cell = jnp.zeros(hauls.places.shape[1]).at[hauls.cells].add(weights, **_UNCHECKED)
        upper = jnp.zeros(side**2).at[hauls.pairs].add(by_cell[None], **_UNCHECKED)
        upper = upper.reshape(side, side)[:-1, :-1]
        table = upper + upper.T * (1 - jnp.eye(side - 1))
        if hauls.basis is not None:
            table = jnp.matmul(hauls.basis.T, table) @ hauls.basis
        return Dense(jnp.outer(sds, sds) * table + jnp.eye(sds.size))


def _exponential_log_density(rate: float, sd: Array) -> Array:
    return math.log(rate) - rate * sd


def _distinct_columns(places: Integers) -> tuple[Integers, Integers]:
    """Give the distinct columns, and which of them each column is."""
    cells = np.zeros(places.shape[1], dtype=int)
    for row in places:
        cells = pd.factorize(cells * (row.max() + 1) + row)[0]
    return places[:, np.unique(cells, return_index=True)[1]], cells


def _rough_fit(hauls: Hauls, is_count: bool) -> list[float]:
    """Estimate the fixed effects alone, as a start, by a few steps of weighted least squares."""
    scale = np.maximum(np.abs(hauls.fixed).max(axis=1), 1e-300)
    fixed, estimates = hauls.fixed.T / scale, np.zeros(scale.size)
    if is_count:
        return (np.linalg.lstsq(fixed, np.log(hauls.response))[0] / scale).tolist()
    for _ in range(4):
        share = expit(fixed @ estimates)
        estimates += np.linalg.lstsq(fixed.T * (share * (1 - share)) @ fixed, fixed.T @ (hauls.response - share))[0]
    return (estimates / scale).tolist()
