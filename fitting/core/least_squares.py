"""Thousands of small least-squares fits run at once here, by Levenberg's method with bounds, in one compiled loop.

It gives optima and no verdicts. That suits a search, a profile or a bootstrap, where Python between the steps of
`descent` would cost far more than the likelihood does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fitting.core.device import Device
from fitting.core.parameters import Space, Values
from forcing.grid import Floats, Mask

Numbers = TypeVar("Numbers", bound=float | Floats | Array)

Residuals = Callable[[Values, Any, Any], tuple[Array, Array]]
"""A model takes the values, the data that all the problems share, and one problem's own. It gives the residuals, with
zeros for any padding, and how many of them count."""

# One size of batch compiles once. Between calls, the searches that have ended make room for the others.
_LANES, _STEPS_IN_A_CALL, _MAX_CALLS = 64, 8, 60
_FIRST_DAMPING, _LEAST_DAMPING, _SLIGHT_DAMPING, _HOPELESS_DAMPING = 10.0, 1e-7, 10.0, 1e12
_LONGEST_STEP_SPANS, _NEAR_NLL, _NOTHING_TO_GAIN = 1.5, 0.1, 1e-10


@dataclass(frozen=True, eq=False)
class Optima:
    """These are the best points of many problems, with a row for each."""

    working: Floats
    nll: Floats
    converged: Mask


def normal_nll(sse: Numbers, count: float | Array, xp: ModuleType = np) -> Numbers:
    """Give the normal nll of n residuals from their sum of squares, with the variance at its estimate.

    Constants are left out. `xp` is NumPy or jax.numpy. The small term keeps the value finite for data with no noise:

        nll = n / 2 log(SSE / n + 1e-12)
    """
    return count / 2 * xp.log(sse / count + 1e-12)


class _State(NamedTuple):
    """This is one search between two of its steps."""

    working: Array
    damping: Array
    nll: Array
    settled: Array
    moved: Array
    """The last step."""
    gradient: Array
    """The gradient before that step."""
    neglected: Array
    """An estimate of the curvature that Gauss-Newton leaves out."""


class LeastSquares:
    """This solver fits one model to many problems, and compiles once for all of them."""

    def __init__(self, residuals: Residuals, space: Space, device: Device) -> None:
        self._space, self._device = space, device

        def some_steps(shared: object, own: object, is_pinned: Array, state: _State) -> _State:
            return _some_steps(residuals, space, shared, own, is_pinned, state)

        self._advance = device.program(jax.vmap(some_steps, in_axes=(None, 0, 0, 0)))

    def minimise(self, shared: object, own: object, starts: Floats, is_pinned: Mask | bool) -> Optima:
        """Give the best of each problem's starts, which are (problem, start, parameter) on the working scales.

        The leaves of `own` have a row for each problem, and so has `is_pinned`, which holds parameters at their starts.
        """
        problems, tries, size = starts.shape
        owner = np.repeat(np.arange(problems), tries)
        is_pinned = np.broadcast_to(is_pinned, (problems, size))[owner]
        working = np.clip(starts.reshape(-1, size), self._space.lower, self._space.upper)
        damping, nll, settled = np.full(owner.size, _FIRST_DAMPING), np.zeros(owner.size), np.zeros(owner.size, bool)
        moved, gradient = np.zeros((2, *working.shape))
        state = working, damping, nll, settled, moved, gradient, np.zeros((owner.size, size, size))
        shared = self._device.put(shared)
        with self._device.float64():
            for _ in range(_MAX_CALLS):
                unfinished = np.flatnonzero(~settled & (damping < _HOPELESS_DAMPING))
                for first in range(0, unfinished.size, _LANES):
                    lanes = np.resize(unfinished[first : first + _LANES], _LANES)
                    batch = jax.tree.map(itemgetter(owner[lanes]), own)
                    before = _State(*jax.tree.map(itemgetter(lanes), state))
                    for part, after in zip(state, self._advance(shared, batch, is_pinned[lanes], before), strict=True):
                        part[lanes] = after
        ranks = np.where(np.isfinite(nll), nll, np.inf).reshape(problems, tries)
        # Among equals, take the first that settled.
        is_best = ranks <= ranks.min(axis=1, keepdims=True) + 1e-6
        best = tries * np.arange(problems) + np.argmax(
            np.where(is_best, 1 + settled.reshape(problems, tries), 0), axis=1
        )
        return Optima(working[best], nll[best], settled[best])


def _some_steps(model: Residuals, space: Space, shared: object, own: object, is_pinned: Array, state: _State) -> _State:
    """Take a few damped steps of one search. The damping falls after a good step and rises after a poor one."""

    def residuals(working: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        errors, count = model(space.values(working), shared, own)
        return errors, (errors, normal_nll(errors @ errors, count, jnp), count)

    def step(_: int, state: _State) -> _State:
        working, damping, settled = state.working, state.damping, state.settled
        slopes, (errors, value, count) = jax.jacfwd(residuals, has_aux=True)(working)
        precision = jnp.exp(-2 * value / count)
        gradient, hessian = precision * errors @ slopes, precision * slopes.T @ slopes
        neglected = _secant(state, gradient, hessian)
        hessian = hessian + neglected
        is_held = ((working <= space.lower) & (gradient > 0)) | ((working >= space.upper) & (gradient < 0))
        span = jnp.where(np.isfinite(space.span), space.span, 1 + jnp.abs(working))
        span = jnp.where(is_held | is_pinned, 0.0, span)
        damped = span[:, None] * hessian * span[None, :] + damping * jnp.eye(working.size)
        move = -jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(damped), True), span * gradient)
        gain = -move @ (span * gradient)
        move = move / jnp.maximum(1.0, jnp.max(jnp.abs(move)) / _LONGEST_STEP_SPANS)
        trial = jnp.clip(working + span * move, space.lower, space.upper)
        there, moved = residuals(trial)[1][1], trial - working
        predicted_fall = -moved @ (gradient + hessian @ moved / 2)
        is_taken = (there <= value + 1e-13 * (1 + jnp.abs(value))) & ~settled
        settled |= (gain < _NOTHING_TO_GAIN) & (damping <= _SLIGHT_DAMPING) & jnp.isfinite(value)
        change = jnp.select([~is_taken, value - there < 0.3 * predicted_fall - 1e-12], [6.0, 2.0], 0.25)
        damping = jnp.maximum(damping * change, _LEAST_DAMPING)
        working, value = jnp.where(is_taken, trial, working), jnp.where(is_taken, there, value)
        return _State(working, damping, value, settled, working - state.working, gradient, neglected)

    return lax.fori_loop(0, _STEPS_IN_A_CALL, step, state)


def _secant(state: _State, gradient: Array, gauss_newton: Array) -> Array:
    """Update the curvature that Gauss-Newton neglects, by the secant method of Dennis, Gay and Welsch.

    Without it, large residuals make a search zigzag along a ridge.
    """
    moved, change = state.moved, gradient - state.gradient
    unexplained, along = change - gauss_newton @ moved, change @ moved
    kept = state.neglected * jnp.minimum(
        1, jnp.abs(moved @ unexplained) / (jnp.abs(moved @ state.neglected @ moved) + 1e-300)
    )
    miss, toward = unexplained - kept @ moved, change / along
    updated = kept + jnp.outer(miss, toward) + jnp.outer(toward, miss) - (miss @ moved) * jnp.outer(toward, toward)
    is_near = (along > 1e-14) & (along < _NEAR_NLL)
    return jnp.where(is_near, updated, state.neglected / 2)
