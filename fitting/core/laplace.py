"""The Laplace approximation integrates random effects out around their mode, as in TMB (Kristensen et al. 2016).

With f the negative log density of the data and the n effects u, u* its minimum at the parameters theta, and H its
Hessian by the effects there:

    nll(theta) = f(theta, u*) + log det(H) / 2 - n log(2 pi) / 2

The mode u* is found by Newton's method and never differentiated through. Its derivatives, of any order, come from the
implicit function theorem:

    du*/dtheta = -inv(H) d2f/(du dtheta)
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
from numpy.typing import ArrayLike

from fitting.core.algebra import Dense, Factor, Matrix
from fitting.core.parameters import ValueDict, Values, split_by_name
from fitting.core.program import TraceStore
from fitting.core.terms import Nll, total
from ibm.arrays import pytree

# Squared distances from the mode, in conditional standard errors: near enough, and as near as rounding may allow.
_AT_MODE, _NEAR_MODE = 1e-16, 1e-10
# An old factor serves for as long as each step cuts that distance by this much.
_LEAST_PROGRESS = 0.02
_MAX_STEPS = 200
_SHORTEST_STEP = 1e-9

_Arguments = tuple[Values, object, Array]  # the values, the data and the effects
_Marginal = tuple[Array, Factor]  # the nll, and the factor of the effects' Hessian


@pytree
class Mode:
    """The mode is the most likely random effects at one set of parameters. The search for the next starts there."""

    effects: Array
    factor: Factor


@pytree
class _ModeSearch:
    """This is the state of Newton's method between two steps toward the mode."""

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
    starts: Mapping[str, ArrayLike]
    """Each array of effects by name, at the values where the first search for their mode starts."""
    curvature: Callable[[Values, Any], Matrix] | None = None
    """The joint's Hessian by the effects, flattened in that order. By default it is dense, by autodiff."""

    def named(self, effects: Array) -> dict[str, Array]:
        """Split the flat vector of effects into its arrays by name."""
        return split_by_name(effects, {name: np.shape(start) for name, start in self.starts.items()})

    def cold(self, values: Values, data: object, store: TraceStore | None = None) -> Mode:
        """Guess the mode from `starts`, for when there is no better guess. Its factor is NaN. Call it in float64."""
        effects = jax.device_put(np.concatenate([np.asarray(start, float).ravel() for start in self.starts.values()]))

        def blank_factor(values: Values, effects: Array, data: object) -> Factor:
            return jax.tree.map(jnp.zeros_like, self._hessian(values, effects, data).factor())

        arguments = values, effects, data
        shapes = jax.eval_shape(store.traced(blank_factor, arguments) if store else blank_factor, *arguments)
        return Mode(effects, jax.tree.map(lambda shape: np.full(shape.shape, np.nan, shape.dtype), shapes))

    def marginal(self, values: Values, data: object, guess: Mode) -> tuple[Array, Mode]:
        """Find the mode, and give the marginal nll with it. The nll is NaN if no mode is found.

        It can be differentiated by the values, but not by the data.
        """
        effects = self.find_mode(lax.stop_gradient(dict(values)), data, guess)
        value, factor = _marginal(self, dict(values), data, effects)
        return value, lax.stop_gradient(Mode(effects, factor))

    def slopes(self, values: Values, data: object, effects: Array) -> tuple[ValueDict, _Marginal]:
        """Give the marginal nll's slope by each value, and then the nll and the factor. The effects must be the mode.

        The log determinant's slope is the inverse, of which only the Hessian's own places are needed.
        """
        hessian, pull_back = jax.vjp(lambda values, effects: self._hessian(values, effects, data), values, effects)
        factor = hessian.factor()
        direct, by_effects = pull_back(factor.inverse().folded())
        shift = factor.solve(by_effects)

        def with_mode_moving(values: Values) -> tuple[Array, Array]:
            joint, along = jax.jvp(lambda effects: self._joint(values, effects, data), (effects,), (shift,))
            return joint - along / 2, joint

        slopes, joint = jax.grad(with_mode_moving, has_aux=True)(values)
        marginal = _approximation(joint, factor, effects), factor
        return {name: slopes[name] + direct[name] / 2 for name in values}, marginal

    def following(self, values: Values, data: object, mode: Mode) -> Array:
        """Give the effects of the mode at these values, with its first derivatives. Its factor is used as it is."""
        return _following_once(self, dict(values), data, mode)

    def _mode_change(self, values: Values, change: Values, data: object, mode: Mode) -> Array:
        """Give the change in the mode that a small change in the values makes, by the second equation above."""
        slope = jax.grad(self._joint, argnums=1)
        return -mode.factor.solve(jax.jvp(lambda moved: slope(moved, mode.effects, data), (values,), (change,))[1])

    def _joint(self, values: Values, effects: Array, data: object) -> Array:
        return total(self.joint({**values, **self.named(effects)}, data))

    def _hessian(self, values: Values, effects: Array, data: object) -> Matrix:
        if self.curvature is None:
            return Dense(jax.hessian(self._joint, argnums=1)(values, effects, data))
        return self.curvature({**values, **self.named(effects)}, data)

    def find_mode(self, values: Values, data: object, guess: Mode) -> Array:
        """Find the mode by Newton's method with step halving, or give NaN.

        A factor costs as much as ten steps, so the guess's is used until it stops giving good ones.
        """
        evaluate = jax.value_and_grad(lambda effects: self._joint(values, effects, data))

        def improve(last: _ModeSearch) -> _ModeSearch:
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
            return _ModeSearch(
                Mode(here + share * step, factor), value, gradient, distance, needs_factor, is_done, steps
            )

        is_cold = jnp.isnan(guess.factor.log_determinant)
        first = _ModeSearch(
            guess, *evaluate(guess.effects), jnp.array(jnp.inf), is_cold, jnp.array(False), jnp.array(0)
        )
        search = lax.while_loop(lambda search: ~search.is_done & (search.steps < _MAX_STEPS), improve, first)
        return jnp.where(search.is_done, search.mode.effects, jnp.nan)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _following_once(model: LaplaceModel, values: Values, data: object, mode: Mode) -> Array:
    return mode.effects


@_following_once.defjvp
def _(
    model: LaplaceModel, primals: tuple[Values, object, Mode], tangents: tuple[Values, object, Mode]
) -> tuple[Array, Array]:
    values, data, mode = primals
    return mode.effects, model._mode_change(values, tangents[0], data, mode)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _following(model: LaplaceModel, values: Values, data: object, effects: Array) -> Array:
    """Give the effects, which must be the mode at these values, the mode's derivatives of every order."""
    return effects


@_following.defjvp
def _(model: LaplaceModel, primals: _Arguments, tangents: _Arguments) -> tuple[Array, Array]:
    values, data, _ = primals
    effects = _following(model, *primals)
    mode = Mode(effects, model._hessian(values, effects, data).factor())
    return effects, model._mode_change(values, tangents[0], data, mode)


def _approximation(joint: Array, factor: Factor, effects: Array) -> Array:
    """Give the marginal nll from the joint nll at the mode, by the first equation above."""
    return joint + (factor.log_determinant - effects.size * math.log(2 * math.pi)) / 2


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _marginal(model: LaplaceModel, values: Values, data: object, effects: Array) -> _Marginal:
    factor = model._hessian(values, effects, data).factor()
    return _approximation(model._joint(values, effects, data), factor, effects), factor


@_marginal.defjvp
def _(model: LaplaceModel, primals: _Arguments, tangents: _Arguments) -> tuple[_Marginal, _Marginal]:
    values, data, _ = primals
    slopes, (value, factor) = model.slopes(values, data, _following(model, *primals))
    change = sum(jnp.sum(slopes[name] * tangents[0][name]) for name in values)
    return (value, factor), (jnp.asarray(change), jax.tree.map(jnp.zeros_like, factor))
