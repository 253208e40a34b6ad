"""One part of the hurdle as a mixed model.

The effects have unit variance, and are multiplied by their sds and their smooths' bases. A haul lies in one bin or
level of each, so their Hessian comes from a table of summed weights, and all the work grows as the hauls do.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.scipy.stats import expon
from scipy.linalg import block_diag
from scipy.special import expit

from fitting.core.algebra import Dense
from fitting.core.descent import Descent, Optimum
from fitting.core.device import Device
from fitting.core.laplace import LaplaceModel
from fitting.core.likelihood import Likelihood
from fitting.core.parameters import Parameter, Scale, Values
from fitting.fry import families
from fitting.fry.design import Design
from forcing.errors import InputError

THETA = "theta"
_EFFECTS, _PRIOR_TAIL = "unit effects", 0.1
_EXACT_STEPS = 8


class Hauls(NamedTuple):
    response: Any
    fixed: Any
    """(column, haul)"""
    places: Any
    """(smooth or grouping, haul), among all their bins and levels. One past the last stands for none."""
    pairs: Any
    """(pair of those, haul), in the flattened table of places by places."""
    basis: Any
    """(place, effect), or None if they are the same."""
    tally: tuple[Any, Any]


@dataclass(frozen=True, eq=False)
class Part:
    design: Design
    rows: pd.DataFrame
    """With their `catch`."""
    is_count: bool

    def likelihood(self, device: Device) -> Likelihood:
        design, none = self.design, sum(self.design.sizes.values())
        response = self.rows["catch"].to_numpy(float) if self.is_count else (self.rows["catch"] > 0).to_numpy(float)
        firsts = np.cumsum([0, *design.sizes.values()])[:-1, None]
        own = np.array(list(design.places(self.rows).values()), dtype=int).reshape(firsts.size, response.size)
        places, (one, other) = np.where(own < 0, none, own + firsts), np.triu_indices(firsts.size)
        tally = tuple(np.array(np.unique(response, return_counts=True), dtype=float))
        hauls = Hauls(
            response,
            design.fixed(self.rows).T.copy(),
            places,
            places[one] * (none + 1) + places[other],
            self._basis,
            tally,
        )
        model = (
            LaplaceModel(self._joint, {_EFFECTS: np.zeros(self._owners.size)}, self._curvature) if none else self._joint
        )
        return Likelihood.build(model, self._parameters(hauls), hauls, len(response), device)

    def optimum(self, likelihood: Likelihood) -> Optimum:
        """Without smooths a Hessian costs only a few gradients, so each of the first steps has its own."""
        descent = Descent(likelihood, likelihood.at(likelihood.space.start))
        if descent.point.value == np.inf:
            raise InputError(likelihood.explain_not_finite(descent.point))
        for _ in range(0 if self.design.smooths else _EXACT_STEPS):
            hessian = likelihood.hessian(descent.point)
            if descent.newton(hessian, 0.5, give_up=lambda *_: True) < 0.5:
                return descent.run(hessian)
        return descent.run()

    def coefficients(self, values: Values) -> Array:
        """What `Design.matrix` takes, and last the log of theta, or 0."""
        log_theta = jnp.log(values[THETA])[None] if self.is_count else jnp.zeros(1)
        return jnp.concatenate([self._fixed(values), self._by_place(values, self._basis), log_theta])

    @cached_property
    def _basis(self) -> Any:
        bases = [smooth.basis for smooth in self.design.smooths.values()]
        return block_diag(*bases, *(np.eye(levels.size) for levels in self.design.random.values())) if bases else None

    @cached_property
    def _owners(self) -> Any:
        """Of each effect, the number of its smooth or grouping."""
        counts = [size - 2 * (name in self.design.smooths) for name, size in self.design.sizes.items()]
        return np.repeat(np.arange(len(counts)), counts)

    def _parameters(self, hauls: Hauls) -> dict[str, Parameter]:
        design = self.design
        parameters = dict(zip(design.fixed_names, map(Parameter, _rough_fit(hauls, self.is_count)), strict=True))
        if self.is_count:
            parameters[THETA] = Parameter(0.5, 1e-4, 1e5, "log")
        for name, smooth in design.smooths.items():
            rate = -math.log(_PRIOR_TAIL) / smooth.sd_limit
            # This start lets the walk stray from its straight line by about 0.5.
            start = min(0.5 / np.sqrt(np.sum(smooth.basis**2) / smooth.bins), smooth.sd_limit)
            parameters[f"sd_{name}"] = Scale(start, transform="log", prior=partial(expon.logpdf, scale=1 / rate))
        return parameters | {f"sd_{name}": Parameter(0.7, transform="log") for name in design.random}

    def _fixed(self, values: Values) -> Array:
        return jnp.stack([values[name] for name in self.design.fixed_names])

    def _sds(self, values: Values) -> Array:
        return jnp.stack([values[f"sd_{name}"] for name in self.design.sizes])[self._owners]

    def _by_place(self, values: Values, basis: Any) -> Array:
        effects = self._sds(values) * values[_EFFECTS] if self._owners.size else jnp.zeros(0)
        return effects if basis is None else basis @ effects

    def _predictor(self, values: Values, hauls: Hauls) -> Array:
        by_place = jnp.append(self._by_place(values, hauls.basis), 0.0)
        return self._fixed(values) @ hauls.fixed + by_place.at[hauls.places].get(mode="promise_in_bounds").sum(axis=0)

    def _joint(self, values: Values, hauls: Hauls) -> dict[str, Array]:
        predictor, effects = self._predictor(values, hauls), values.get(_EFFECTS, jnp.zeros(0))
        if self.is_count:
            nll = families.count_nll(predictor, hauls.response, values[THETA], hauls.tally)
        else:
            nll = families.presence_nll(predictor, hauls.response)
        return {"hauls": nll, "effects": (effects @ effects + effects.size * math.log(2 * math.pi)) / 2}

    def _curvature(self, values: Values, hauls: Hauls) -> Dense:
        predictor, sds, side = self._predictor(values, hauls), self._sds(values), sum(self.design.sizes.values()) + 1
        if self.is_count:
            weights = families.count_curvature(predictor, hauls.response, values[THETA])
        else:
            weights = families.presence_curvature(predictor)
        upper = jnp.zeros(side**2).at[hauls.pairs].add(weights[None], mode="promise_in_bounds")
        upper = upper.reshape(side, side)[:-1, :-1]
        table = upper + upper.T * (1 - jnp.eye(side - 1))
        table = table if hauls.basis is None else hauls.basis.T @ table @ hauls.basis
        return Dense(jnp.outer(sds, sds) * table + jnp.eye(sds.size))


def _rough_fit(hauls: Hauls, is_count: bool) -> list[float]:
    """The fixed effects alone, by a few rounds of weighted least squares."""
    scale = np.maximum(np.abs(hauls.fixed).max(axis=1), 1e-300)
    fixed, estimates = hauls.fixed.T / scale, np.zeros(scale.size)
    if is_count:
        return (np.linalg.lstsq(fixed, np.log(hauls.response))[0] / scale).tolist()
    for _ in range(4):
        share = expit(fixed @ estimates)
        estimates += np.linalg.lstsq(fixed.T * (share * (1 - share)) @ fixed, fixed.T @ (hauls.response - share))[0]
    return (estimates / scale).tolist()
