"""The Laplace approximation: random effects integrated out around their mode (Kristensen et al. 2016).

The mode is found by Newton's method and never differentiated through: its derivatives, of any order, come from the
implicit function theorem.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fitting.core.algebra import Dense, Factor, Matrix
from fitting.core.parameters import Values, split_by_name
from fitting.core.terms import Nll, total
from ibm.arrays import pytree

# Squared distances from the mode, in conditional standard errors: near enough, and as near as rounding may allow.
_AT_MODE, _NEAR_MODE = 1e-16, 1e-10
# An old factor serves for as long as each step cuts that distance by this much.
_LEAST_PROGRESS = 0.02
_MAX_STEPS = 200
_SHORTEST_STEP = 1e-9


@pytree
class Mode:
    """The random effects at one set of parameters. It is also where the search starts for the next."""

    effects: Array
    factor: Factor


@pytree
class _Search:
    mode: Mode
    value: Array
    gradient: Array
    distance: Array
    needs_factor: Array
    is_done: Array
    steps: Array


@dataclass(frozen=True, eq=False)
class LaplaceModel:
    """A model with random effects. Its functions take the parameters and the effects together, by name."""

    joint: Nll
    """The negative log density of the data and the effects."""
    starts: Mapping[str, Any]
    """Each array of effects."""
    curvature: Callable[[Values, Any], Matrix] | None = None
    """Its Hessian by the effects, flattened in that order. By default it is dense, by automatic differentiation."""

    def named(self, effects: Array) -> dict[str, Array]:
        return split_by_name(effects, {name: np.shape(start) for name, start in self.starts.items()})

    def cold(self, values: Values, data: Any) -> Mode:
        """A guess for when there is no better."""
        effects: Any = np.concatenate([np.ravel(np.asarray(start, float)) for start in self.starts.values()])
        shapes = jax.eval_shape(lambda *arguments: self._hessian(*arguments).factor(), values, effects, data)
        return Mode(effects, jax.tree.map(lambda shape: np.full(shape.shape, np.nan, shape.dtype), shapes))

    def marginal(self, values: Values, data: Any, guess: Any) -> tuple[Array, Mode]:
        """The nll, which is NaN if no mode is found. It can be differentiated by the values, but not by the data."""
        held = lax.stop_gradient(dict(values))
        effects = self._find_mode(held, data, guess)
        value, factor = self.marginal_at(values, data, effects)
        return value, lax.stop_gradient(Mode(effects, factor))

    def marginal_at(self, values: Values, data: Any, effects: Array) -> tuple[Array, Factor]:
        """The effects must be the mode at these values."""
        return _marginal(self, dict(values), data, effects)

    def following(self, values: Values, data: Any, effects: Array) -> Array:
        """The effects, which must be the mode at these values, with the derivatives that the mode has."""
        return _following(self, dict(values), data, effects)

    def _joint(self, values: Values, effects: Array, data: Any) -> Array:
        return total(self.joint({**values, **self.named(effects)}, data))

    def _hessian(self, values: Values, effects: Array, data: Any) -> Matrix:
        if self.curvature is None:
            return Dense(jax.hessian(self._joint, argnums=1)(values, effects, data))
        return self.curvature({**values, **self.named(effects)}, data)

    def _find_mode(self, values: Values, data: Any, guess: Mode) -> Array:
        """A factor costs as much as ten steps, so the guess's is used until it stops giving good ones."""
        evaluate = jax.value_and_grad(lambda effects: self._joint(values, effects, data))

        def improve(last: _Search) -> _Search:
            here = last.mode.effects
            factor = lax.cond(
                last.needs_factor, lambda: self._hessian(values, here, data).factor(), lambda: last.mode.factor
            )
            step = -factor.solve(last.gradient)
            distance = -step @ last.gradient
            # Where the joint is not convex, go straight downhill.
            step = jnp.where(distance >= 0, step, -last.gradient)

            def is_uphill(trial: tuple[Array, Array, Array]) -> Array:
                return (trial[0] > _SHORTEST_STEP) & ~(trial[1] <= last.value + 1e-11 * (1 + jnp.abs(last.value)))

            def halve(trial: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
                return trial[0] / 2, *evaluate(here + trial[0] / 2 * step)

            share, value, gradient = lax.while_loop(
                is_uphill, halve, (jnp.array(2.0), jnp.array(jnp.nan), last.gradient)
            )
            is_slow = ~(distance < _LEAST_PROGRESS * last.distance)
            is_rounding = last.needs_factor & (distance < _NEAR_MODE) & (last.distance < _NEAR_MODE)
            is_done = (distance >= 0) & ((distance < _AT_MODE) | is_rounding)
            is_stuck = last.needs_factor & (share <= _SHORTEST_STEP) | ~jnp.isfinite(value)
            needs_factor = (share < 1) | ~(distance >= 0) | (is_slow & ~last.needs_factor)
            steps = jnp.where(is_stuck, _MAX_STEPS, last.steps + 1)
            return _Search(Mode(here + share * step, factor), value, gradient, distance, needs_factor, is_done, steps)

        is_cold = jnp.isnan(guess.factor.log_determinant)
        first = _Search(guess, *evaluate(guess.effects), jnp.array(jnp.inf), is_cold, jnp.array(False), jnp.array(0))
        found = lax.while_loop(lambda search: ~search.is_done & (search.steps < _MAX_STEPS), improve, first)
        return jnp.where(found.is_done, found.mode.effects, jnp.nan)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _following(model: LaplaceModel, values: Values, data: Any, effects: Array) -> Array:
    return effects


@_following.defjvp
def _(
    model: LaplaceModel, primals: tuple[Values, Any, Array], tangents: tuple[Values, Any, Array]
) -> tuple[Array, Array]:
    values, data, _ = primals
    effects = _following(model, *primals)
    pull = jax.jvp(lambda moved: jax.grad(model._joint, argnums=1)(moved, effects, data), (values,), tangents[:1])[1]
    return effects, -model._hessian(values, effects, data).factor().solve(pull)


def _approximation(joint: Array, factor: Factor, effects: Array) -> Array:
    return joint + (factor.log_determinant - effects.size * math.log(2 * math.pi)) / 2


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _marginal(model: LaplaceModel, values: Values, data: Any, effects: Array) -> tuple[Array, Factor]:
    factor = model._hessian(values, effects, data).factor()
    return _approximation(model._joint(values, effects, data), factor, effects), factor


@_marginal.defjvp
def _(model: LaplaceModel, primals: tuple[Values, Any, Array], tangents: tuple[Values, Any, Array]) -> tuple[Any, Any]:
    """The log determinant's slope is the inverse, of which only the Hessian's own places are needed."""
    values, data, _ = primals
    effects = _following(model, *primals)
    hessian, pull_back = jax.vjp(lambda values, effects: model._hessian(values, effects, data), values, effects)
    factor = hessian.factor()
    direct, by_effects = pull_back(factor.inverse().folded())
    shift = factor.solve(by_effects)

    def with_mode_moving(values: Values) -> tuple[Array, Array]:
        joint, along = jax.jvp(lambda effects: model._joint(values, effects, data), (effects,), (shift,))
        return joint - along / 2, joint

    slopes, joint = jax.grad(with_mode_moving, has_aux=True)(values)
    change = sum(jnp.sum((slopes[name] + direct[name] / 2) * tangents[0][name]) for name in values)
    return (_approximation(joint, factor, effects), factor), (change, jax.tree.map(jnp.zeros_like, factor))
