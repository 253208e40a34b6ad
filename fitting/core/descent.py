"""One search from one start takes Newton's steps with BFGS updates, and turns to L-BFGS-B wherever those stall.

Distances are in standard errors, so that nothing depends on the parameters' units.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fitting.core.curvature import Curvature, can_move, made_convex
from fitting.core.likelihood import Likelihood, Point
from fitting.core.parameters import Sides, Space
from fitting.core.probes import FADED, LONGEST_STEP, probe
from forcing.grid import Floats, Mask

Watcher = Callable[[int, Point], None]
"""A callback that is given each iteration's number and point."""

CONVERGED_WITHIN = 1e-3

_MAX_PROBES = 12
_MAX_NEWTON_STEPS, _MAX_HALVINGS, _MAX_LBFGS_EVALUATIONS = 50, 12, 400
_NEAR_ENOUGH = 1e-6
_HESSIAN_HOLDS_WITHIN = 1e-4
# An eigenvalue below this may be a ridge's. There, any distance that is left looks like curvature along it.
_RIDGE, _NEAR_ENOUGH_ON_A_RIDGE, _HESSIAN_HOLDS_ON_A_RIDGE = 1e-4, 1e-11, 1e-9


@dataclass(frozen=True, eq=False)
class Optimum:
    """This is where a search ended, with the exact Hessian there and the working values and nll on the way."""

    point: Point
    hessian: Floats
    has_settled: bool
    has_no_effect: Mask
    """It marks each parameter for which the nll is the same all over its range."""
    limits: Sides
    iterations: list[tuple[Floats, float]]


class Descent:
    """A descent is one search in progress. `point` is the best that it has reached."""

    def __init__(self, likelihood: Likelihood, point: Point, watch: Watcher | None = None) -> None:
        self._unpinned, self._likelihood, self._watch = likelihood, likelihood, watch
        self._iterations: list[tuple[Floats, float]] = []
        self.hessian: Floats = np.eye(point.working.size)
        """The approximate Hessian, as the last steps of `newton` left it."""
        self._move(point)

    def run(self, hessian: Floats | None = None) -> Optimum:
        """Search to the end. `hessian` need be only roughly that at the start."""
        self._approach(self._likelihood.hessian(self.point) if hessian is None else hessian, _HESSIAN_HOLDS_WITHIN / 2)
        return self.finish()

    def finish(self) -> Optimum:
        """End a search that is near an optimum, probing for what the gradient does not show.

        A parameter that has gone to its transform's limit is pinned there while the others settle.
        """
        space, limits = self._unpinned.space, np.zeros(self.point.working.size, dtype=int)
        for probes_left in reversed(range(_MAX_PROBES)):
            hessian = self._likelihood.hessian(self.point)
            if not np.isfinite(hessian).all():
                return Optimum(self.point, hessian, False, np.zeros(limits.size, dtype=bool), limits, self._iterations)
            probed = probe(self._unpinned, self.point, hessian)
            if not probes_left:
                break
            before, limits = self.point, probed.limits
            self._likelihood = self._unpinned.pinned(limits != 0, probed.point.working[limits != 0])
            if probed.point is not before:
                self._move(probed.point)
            if probed.point.value < before.value - 1e-8:
                self._approach(self._likelihood.hessian(self.point), _HESSIAN_HOLDS_WITHIN / 2)
                continue
            curvature, distance = self._distance_left(hessian)
            is_ridge = curvature.least < _RIDGE
            self._approach(hessian, _NEAR_ENOUGH_ON_A_RIDGE if is_ridge else _NEAR_ENOUGH)
            if self.point is before or distance < (_HESSIAN_HOLDS_ON_A_RIDGE if is_ridge else _HESSIAN_HOLDS_WITHIN):
                break
        has_settled = (
            self._distance_left(hessian)[1] < CONVERGED_WITHIN
            and not (space.at_edge(self.point.working, limits) & ~probed.has_no_effect).any()
        )
        return Optimum(self.point, hessian, has_settled, probed.has_no_effect, limits, self._iterations)

    def newton(
        self, hessian: Floats, near_enough: float, give_up: Callable[[Point, float], bool] | None = None
    ) -> float:
        """Take Newton's steps until `near_enough`, and give the distance that is left, in standard errors.

        It stops early, with an infinite distance, if a parameter is fading toward its transform's limit, or if
        `give_up` is true of the new point and the last distance.
        """
        space, distance = self._likelihood.space, np.inf
        if not np.isfinite(hessian).all():
            return distance
        self.hessian = made_convex(hessian, space)
        for _ in range(_MAX_NEWTON_STEPS):
            here, previous = self.point, distance
            curvature = Curvature.from_hessian(self.hessian, space, can_move(here, space))
            step, distance = curvature.newton_step(here.gradient)
            is_rounding = previous <= distance < _NEAR_ENOUGH
            if distance < near_enough or is_rounding or not (there := self._line_search(step)):
                break
            self._move(there)
            if self._is_fading or (give_up and give_up(there, distance)):
                return np.inf
            if distance > _NEAR_ENOUGH:
                self.hessian = _bfgs_update(self.hessian, there.working - here.working, there.gradient - here.gradient)
        return distance

    def _distance_left(self, hessian: Floats) -> tuple[Curvature, float]:
        space = self._likelihood.space
        curvature = Curvature.from_hessian(hessian, space, can_move(self.point, space))
        return curvature, curvature.newton_step(self.point.gradient)[1]

    def _approach(self, hessian: Floats, near_enough: float) -> None:
        """Go toward the optimum by Newton's method, and by L-BFGS-B if that stalls."""
        self._is_fading = False
        if self.newton(hessian, near_enough) > CONVERGED_WITHIN and not self._is_fading:
            self._lbfgs(scales(self._likelihood.space, self.point, hessian))

    def _move(self, point: Point) -> None:
        # Far toward a limit, rounding can make a likelihood seem to improve. `probe` goes there with care.
        moved = point.working - (self._iterations[-1][0] if self._iterations else point.working)
        is_fading = self._likelihood.space.is_transformed & (np.abs(moved) > 0.2) & (np.abs(point.gradient) < FADED)
        self.point, self._is_fading = point, bool(is_fading.any())
        self._iterations.append((point.working, point.value))
        if self._watch:
            self._watch(len(self._iterations) - 1, point)

    def _line_search(self, step: Floats) -> Point | None:
        """Give the farthest of some ever shorter steps that does not go uphill by more than rounding."""
        here, span = self.point, self._likelihood.space.span
        step = step / np.max(np.abs(step) / np.where(span > 0, LONGEST_STEP * span, 1.0), initial=1.0)
        for halvings in range(_MAX_HALVINGS):
            there = self._likelihood.at(here.working + step / 2**halvings, here)
            if there.value <= here.value + 1e-12 * (1 + abs(here.value)):
                return there if (there.working != here.working).any() else None
        return None

    def _lbfgs(self, scale: Floats) -> None:
        """Run SciPy's L-BFGS-B in units of `scale`, within a few spans of the start on a transformed scale."""
        import scipy.optimize  # it is slow to import, and most fits never need it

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
    """Give for each parameter a step that has about the same effect on the nll."""
    diagonal = np.abs(np.diag(hessian))
    is_curved = (diagonal > 0) & np.isfinite(diagonal)
    scale = np.where(is_curved, np.where(is_curved, diagonal, 1.0) ** -0.5, np.maximum(np.abs(point.working), 1.0))
    return np.minimum(scale, np.where(space.span > 0, space.span, 1.0))


def _bfgs_update(hessian: Floats, moved: Floats, change: Floats) -> Floats:
    """Update the Hessian by BFGS, with Powell's damping where the nll was not convex along the move."""
    expected = hessian @ moved
    if not (rise := moved @ expected) > 0:
        return hessian
    if moved @ change < 0.2 * rise:
        change = expected + 0.8 * rise / (rise - moved @ change) * (change - expected)
    with np.errstate(over="ignore", invalid="ignore"):
        updated = hessian + np.outer(change, change / (moved @ change)) - np.outer(expected, expected / rise)
    return updated if np.isfinite(updated).all() else hessian
