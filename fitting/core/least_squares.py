"""Thousands of small least-squares fits at once, by Levenberg's method with bounds, inside one compiled loop.

It gives optima and no verdicts. That suits a search, a profile or a bootstrap, where Python between the steps of
`descent` would cost far more than the likelihood does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from fitting.core.device import Device
from fitting.core.parameters import Space, Values
from forcing.grid import Floats

Residuals = Callable[[Values, Any, Any], tuple[Array, Array]]
"""Takes the values, the data that all the problems share, and one problem's own. Gives the residuals, with zeros for
any padding, and how many of them count."""

# One size of batch compiles once. Between rounds, the searches that have ended make room for the others.
_LANES, _STEPS_IN_A_ROUND, _MAX_ROUNDS = 64, 8, 60
_FIRST_DAMPING, _LEAST_DAMPING, _SLIGHT_DAMPING, _HOPELESS_DAMPING = 10.0, 1e-7, 10.0, 1e12
_LONGEST_STEP_SPANS, _NEAR_NLL, _NOTHING_TO_GAIN = 1.5, 0.1, 1e-10


@dataclass(frozen=True, eq=False)
class Optima:
    """A row for each problem."""

    working: Floats
    nll: Floats
    converged: Any


def nll_of(sse: Any, count: Any, xp: Any = np) -> Any:
    """With the variance at its estimate, and without constants. Data with no noise still give a finite value."""
    return count / 2 * xp.log(sse / count + 1e-12)


class _State(NamedTuple):
    working: Any
    damping: Any
    nll: Any
    settled: Any
    moved: Any
    """The last step."""
    gradient: Any
    """Before it."""
    neglected: Any
    """An estimate of the curvature that Gauss-Newton leaves out."""

    @classmethod
    def at(cls, working: Floats) -> "_State":
        count, size = working.shape
        flags = np.full(count, _FIRST_DAMPING), np.zeros(count), np.zeros(count, bool)
        return cls(working, *flags, np.zeros_like(working), np.zeros_like(working), np.zeros((count, size, size)))


class LeastSquares:
    def __init__(self, residuals: Residuals, space: Space, device: Device) -> None:
        self._residuals, self._space, self._device = residuals, space, device
        self._round = device.jit(jax.vmap(self._some_steps, in_axes=(None, 0, 0, 0)))

    def minimise(self, shared: Any, own: Any, starts: Floats, is_pinned: Any) -> Optima:
        """The best of each problem's starts, which are (problem, start, parameter) on the working scales.

        The leaves of `own` have a row for each problem, and so has `is_pinned`, which holds parameters at their starts.
        """
        problems, tries, size = starts.shape
        owner = np.repeat(np.arange(problems), tries)
        is_pinned = np.broadcast_to(is_pinned, (problems, size))[owner]
        working = np.clip(starts.reshape(-1, size), self._space.lower, self._space.upper)
        state, shared = _State.at(working), self._device.put(shared)
        with self._device.float64():
            for _ in range(_MAX_ROUNDS):
                going = np.flatnonzero(~state.settled & (state.damping < _HOPELESS_DAMPING))
                for first in range(0, going.size, _LANES):
                    lanes = np.resize(going[first : first + _LANES], _LANES)
                    theirs = jax.tree.map(itemgetter(owner[lanes]), own)
                    found = self._round(shared, theirs, is_pinned[lanes], jax.tree.map(itemgetter(lanes), state))
                    for part, new in zip(state, found, strict=True):
                        part[lanes] = new
        nll, settled = state.nll, state.settled
        ranks = np.where(np.isfinite(nll), nll, np.inf).reshape(problems, tries)
        # Of equals, the first that settled.
        is_best = ranks <= ranks.min(axis=1, keepdims=True) + 1e-6
        best = tries * np.arange(problems) + np.argmax(is_best * (1 + settled.reshape(problems, tries)), axis=1)
        return Optima(working[best], nll[best], settled[best])

    def _some_steps(self, shared: Any, own: Any, is_pinned: Array, state: _State) -> _State:
        space = self._space

        def residuals(working: Array) -> tuple[Array, Any]:
            errors, count = self._residuals(space.values(working), shared, own)
            return errors, (errors, nll_of(errors @ errors, count, jnp), count)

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
            foretold = -moved @ (gradient + hessian @ moved / 2)
            is_taken = (there <= value + 1e-13 * (1 + jnp.abs(value))) & ~settled
            settled |= (gain < _NOTHING_TO_GAIN) & (damping <= _SLIGHT_DAMPING) & jnp.isfinite(value)
            change = jnp.select([~is_taken, value - there < 0.3 * foretold - 1e-12], [6.0, 2.0], 0.25)
            damping = jnp.maximum(damping * change, _LEAST_DAMPING)
            working, value = jnp.where(is_taken, trial, working), jnp.where(is_taken, there, value)
            return _State(working, damping, value, settled, working - state.working, gradient, neglected)

        return lax.fori_loop(0, _STEPS_IN_A_ROUND, step, state)


def _secant(state: _State, gradient: Array, gauss_newton: Array) -> Array:
    """The update of Dennis, Gay and Welsch. Without it, large residuals make a search zigzag along a ridge."""
    moved, change = state.moved, gradient - state.gradient
    unexplained, along = change - gauss_newton @ moved, change @ moved
    kept = state.neglected * jnp.minimum(
        1, jnp.abs(moved @ unexplained) / (jnp.abs(moved @ state.neglected @ moved) + 1e-300)
    )
    miss, toward = unexplained - kept @ moved, change / along
    updated = kept + jnp.outer(miss, toward) + jnp.outer(toward, miss) - (miss @ moved) * jnp.outer(toward, toward)
    is_near = (along > 1e-14) & (along < _NEAR_NLL)
    return jnp.where(is_near, updated, state.neglected / 2)
