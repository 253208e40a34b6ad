"""One search from one start: Newton's method with BFGS updates, and L-BFGS-B wherever that stalls.

Distances are in standard errors, so that nothing depends on the parameters' units.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize

from fitting.core.curvature import Curvature, can_move, made_convex
from fitting.core.likelihood import Likelihood, Point
from fitting.core.parameters import Space
from fitting.core.probes import FADED, LONGEST_STEP, look_around
from forcing.grid import Floats

Watcher = Callable[[int, Point], None]
"""Is shown each iteration, with its number."""

CONVERGED_WITHIN = 1e-3

_MAX_ROUNDS = 12
_MAX_NEWTON_STEPS, _MAX_HALVINGS, _MAX_LBFGS_EVALUATIONS = 50, 12, 400
_NEAR_ENOUGH = 1e-6
_HESSIAN_HOLDS_WITHIN = 1e-4
# An eigenvalue below this may be a ridge's. There, any distance that is left looks like curvature along it.
_RIDGE, _NEAR_ENOUGH_ON_A_RIDGE, _HESSIAN_HOLDS_ON_A_RIDGE = 1e-4, 1e-11, 1e-9


@dataclass(frozen=True, eq=False)
class Optimum:
    point: Point
    hessian: Floats
    has_settled: bool
    has_no_effect: Any
    """For each parameter: the nll is the same all over its range."""
    limits: Any
    """-1 or 1 for each that has gone to its transform's lower or upper limit, and otherwise 0."""
    iterations: list[tuple[Floats, float]]


class Descent:
    def __init__(self, likelihood: Likelihood, point: Point, watch: Watcher | None = None) -> None:
        self._unpinned, self._likelihood, self._watch = likelihood, likelihood, watch
        self._iterations: list[tuple[Floats, float]] = []
        self.hessian: Floats = np.eye(point.working.size)
        """As the last steps of `newton` left it."""
        self._move(point)

    def run(self, hessian: Floats | None = None) -> Optimum:
        """`hessian` may be only roughly that at the start."""
        self._approach(self._likelihood.hessian(self.point) if hessian is None else hessian, _HESSIAN_HOLDS_WITHIN / 2)
        return self.finish()

    def finish(self) -> Optimum:
        """From near an optimum."""
        space, limits = self._unpinned.space, np.zeros(self.point.working.size, dtype=int)
        for rounds_left in reversed(range(_MAX_ROUNDS)):
            hessian = self._likelihood.hessian(self.point)
            if not np.isfinite(hessian).all():
                return Optimum(self.point, hessian, False, np.zeros(limits.size, dtype=bool), limits, self._iterations)
            seen = look_around(self._unpinned, self.point, hessian)
            if not rounds_left:
                break
            before, limits = self.point, seen.limits
            self._likelihood = self._unpinned.pinned(limits != 0, seen.point.working[limits != 0])
            if seen.point is not before:
                self._move(seen.point)
            if seen.point.value < before.value - 1e-8:
                self._approach(self._likelihood.hessian(self.point), _HESSIAN_HOLDS_WITHIN / 2)
                continue
            curvature, distance = self._left(hessian)
            is_ridge = curvature.least < _RIDGE
            self._approach(hessian, _NEAR_ENOUGH_ON_A_RIDGE if is_ridge else _NEAR_ENOUGH)
            if self.point is before or distance < (_HESSIAN_HOLDS_ON_A_RIDGE if is_ridge else _HESSIAN_HOLDS_WITHIN):
                break
        has_settled = (
            self._left(hessian)[1] < CONVERGED_WITHIN
            and not (space.at_edge(self.point.working, limits) & ~seen.has_no_effect).any()
        )
        return Optimum(self.point, hessian, has_settled, seen.has_no_effect, limits, self._iterations)

    def newton(
        self, hessian: Floats, near_enough: float, give_up: Callable[[Point, float], bool] | None = None
    ) -> float:
        """Returns the distance that is left. It stops early if a parameter is fading toward its transform's limit."""
        space, distance = self._likelihood.space, np.inf
        if not np.isfinite(hessian).all():
            return distance
        self.hessian = made_convex(hessian, space)
        for _ in range(_MAX_NEWTON_STEPS):
            here, previous = self.point, distance
            step, distance = Curvature.from_hessian(self.hessian, space, can_move(here, space)).newton_step(
                here.gradient
            )
            is_rounding = previous <= distance < _NEAR_ENOUGH
            if distance < near_enough or is_rounding or not (there := self._along(step)):
                break
            self._move(there)
            if self._is_fading or (give_up and give_up(there, distance)):
                return np.inf
            if distance > _NEAR_ENOUGH:
                self.hessian = _updated(self.hessian, there.working - here.working, there.gradient - here.gradient)
        return distance

    def _left(self, hessian: Floats) -> tuple[Curvature, float]:
        space = self._likelihood.space
        curvature = Curvature.from_hessian(hessian, space, can_move(self.point, space))
        return curvature, curvature.newton_step(self.point.gradient)[1]

    def _approach(self, hessian: Floats, near_enough: float) -> None:
        self._is_fading = False
        if self.newton(hessian, near_enough) > CONVERGED_WITHIN and not self._is_fading:
            self._lbfgs(scales(self._likelihood.space, self.point, hessian))

    def _move(self, point: Point) -> None:
        # Far toward a limit, rounding can make a likelihood seem to improve. `look_around` goes there with care.
        moved = point.working - (self._iterations[-1][0] if self._iterations else point.working)
        is_fading = self._likelihood.space.is_transformed & (np.abs(moved) > 0.2) & (np.abs(point.gradient) < FADED)
        self.point, self._is_fading = point, bool(is_fading.any())
        self._iterations.append((point.working, point.value))
        if self._watch:
            self._watch(len(self._iterations) - 1, point)

    def _along(self, step: Floats) -> Point | None:
        """The farthest of some ever shorter steps that does not go uphill by more than rounding."""
        here, span = self.point, self._likelihood.space.span
        step = step / np.max(np.abs(step) / np.where(span > 0, LONGEST_STEP * span, 1.0), initial=1.0)
        for halvings in range(_MAX_HALVINGS):
            there = self._likelihood.at(here.working + step / 2**halvings, here)
            if there.value <= here.value + 1e-12 * (1 + abs(here.value)):
                return there if (there.working != here.working).any() else None
        return None

    def _lbfgs(self, scale: Floats) -> None:
        space, start = self._likelihood.space, self.point
        latest, reach = start, np.where(space.is_transformed, 2 * LONGEST_STEP, np.inf)
        least, most = np.maximum(space.lower, start.working - reach), np.minimum(space.upper, start.working + reach)
        lower, upper = (least - start.working) / scale, (most - start.working) / scale

        def evaluate(steps: Floats) -> tuple[float, Floats]:
            nonlocal latest
            working = np.select([steps <= lower, steps >= upper], [least, most], start.working + scale * steps)
            latest = self._likelihood.at(working, self.point) if steps.any() else start
            if latest.value == np.inf:  # the line search can back away from a wall, but not from infinity
                return start.value + abs(start.value) + 1e3, np.zeros_like(steps)
            return latest.value, latest.gradient * scale

        def accept(_: Floats) -> None:
            if latest.value < self.point.value:
                self._move(latest)
            if self._is_fading:
                raise StopIteration

        options = {"maxfun": _MAX_LBFGS_EVALUATIONS, "maxcor": 30, "ftol": 1e-12, "gtol": 1e-5}
        bounds = scipy.optimize.Bounds(lower, upper)
        with np.errstate(over="ignore", invalid="ignore"):
            scipy.optimize.minimize(
                evaluate, 0 * scale, jac=True, method="L-BFGS-B", bounds=bounds, callback=accept, options=options
            )


def scales(space: Space, point: Point, hessian: Floats) -> Floats:
    """A step of like effect for each parameter."""
    diagonal = np.abs(np.diag(hessian))
    is_curved = (diagonal > 0) & np.isfinite(diagonal)
    scale = np.where(is_curved, np.where(is_curved, diagonal, 1.0) ** -0.5, np.maximum(np.abs(point.working), 1.0))
    return np.minimum(scale, np.where(space.span > 0, space.span, 1.0))


def _updated(hessian: Floats, moved: Floats, change: Floats) -> Floats:
    """By BFGS, with Powell's damping where the nll was not convex along the move."""
    expected = hessian @ moved
    if not (rise := moved @ expected) > 0:
        return hessian
    if moved @ change < 0.2 * rise:
        change = expected + 0.8 * rise / (rise - moved @ change) * (change - expected)
    with np.errstate(over="ignore", invalid="ignore"):
        updated = hessian + np.outer(change, change / (moved @ change)) - np.outer(expected, expected / rise)
    return updated if np.isfinite(updated).all() else hessian
