"""The search for an optimum: L-BFGS-B to come near, and then Newton's method on the exact Hessian."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.optimize

from fitting.core.curvature import NEGATIVE, Curvature, can_move
from fitting.core.likelihood import Likelihood, Mapper, Point
from fitting.core.parameters import Values
from forcing.errors import InputError
from forcing.grid import Floats

Watcher = Callable[[int, Point], None]
"""Is shown each iteration, with its number."""

SAME_OPTIMUM = 1e-4
"""Values of the nll that differ by less than this are alike."""

_MAX_ROUNDS = 10
_MAX_QUASI_NEWTON_STEPS = 400
_MAX_NEWTON_STEPS = 25
_MAX_HALVINGS = 12

# Distances from the optimum, in standard errors. On a ridge, any that is left looks like curvature along it.
_NEAR_ENOUGH, _NEAR_ENOUGH_ON_A_RIDGE = 1e-6, 1e-11
_HESSIAN_HOLDS_WITHIN = 1e-4
_RIDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Optimum:
    point: Point
    hessian: Floats
    has_no_effect: Any
    """For each parameter: the nll is the same all over its range."""
    iterations: list[Point]


def minimise(
    likelihood: Likelihood,
    starts: int | Sequence[Values] = 1,
    seed: int = 0,
    watch: Watcher | None = None,
    mapper: Mapper = map,
) -> tuple[Optimum, list[float]]:
    """The best optimum, and where each start ended. The first is the parameters' own, and alone is watched."""
    space = likelihood.space
    given = [] if isinstance(starts, int | np.integer) else [space.working(values) for values in starts]
    count = int(starts) if isinstance(starts, int | np.integer) else len(given)
    if count < 1:
        raise InputError("A fit needs at least one start.")
    first = likelihood.at(given[0] if given else space.start)
    if first.value == np.inf:
        raise InputError(likelihood.explain_not_finite(first))
    scale = _scales(likelihood, first, likelihood.hessian(first.working))
    others = given[1:] or _drawn_starts(likelihood, scale, count - 1, seed)
    points = [point for point in (first, *map(likelihood.at, others)) if point.value < np.inf]
    optima = list(
        mapper(lambda point: Descent(likelihood, point, watch if point is first else None).run(scale), points)
    )
    ends = [optimum.point.value for optimum in optima]
    # Along a ridge the first start stays nearest to what the user gave.
    return next(optimum for optimum in optima if optimum.point.value <= min(ends) + 1e-7), ends


def refit(likelihood: Likelihood, near: Optimum, start: Floats | None = None) -> tuple[Point, bool]:
    """For a problem much like one that is solved, whose Hessian then serves. Also says whether it settled."""
    descent = Descent(likelihood, likelihood.at(near.point.working if start is None else start))
    if descent.point.value == np.inf:
        return descent.point, False
    if descent.newton(near.hessian, 1e-4) < 1e-3:
        return descent.point, True
    hessian = descent.run(_scales(likelihood, descent.point, near.hessian)).hessian
    return descent.point, descent.newton(hessian, 1e-4) < 1e-3


@dataclass
class Descent:
    """One search, from one start."""

    likelihood: Likelihood
    point: Point
    watch: Watcher | None = None
    iterations: list[Point] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._move(self.point)

    def run(self, scale: Floats) -> Optimum:
        self._quasi_newton(scale)
        return self.finish()

    def finish(self) -> Optimum:
        """From near an optimum."""
        space = self.likelihood.space
        for rounds_left in reversed(range(_MAX_ROUNDS)):
            before, hessian = self.point, self.likelihood.hessian(self.point.working)
            if not np.isfinite(hessian).all():
                return Optimum(before, hessian, np.zeros(space.start.size, dtype=bool), self.iterations)
            curvature = Curvature.of(hessian, space, can_move(before, space))
            leap, has_no_effect = self._look_around(hessian, curvature)
            if not rounds_left:
                break
            if leap:
                self._move(leap)
                self._quasi_newton(_scales(self.likelihood, leap, hessian))
                continue
            is_ridge, distance = curvature.least < _RIDGE, curvature.newton_step(before.gradient)[1]
            left = self.newton(hessian, _NEAR_ENOUGH_ON_A_RIDGE if is_ridge else _NEAR_ENOUGH)
            if left > 1e-3:
                self._quasi_newton(_scales(self.likelihood, self.point, hessian))
            if self.point is before or distance < (1e-9 if is_ridge else _HESSIAN_HOLDS_WITHIN):
                break
        return Optimum(self.point, hessian, has_no_effect, self.iterations)

    def newton(self, hessian: Floats, near_enough: float) -> float:
        """Steps that keep the Hessian up to date by BFGS. Returns the distance that is left, in standard errors."""
        space, distance = self.likelihood.space, np.inf
        for _ in range(_MAX_NEWTON_STEPS if np.isfinite(hessian).all() else 0):
            here, previous = self.point, distance
            step, distance = Curvature.of(hessian, space, can_move(here, space)).newton_step(here.gradient)
            is_rounding = previous <= distance < _NEAR_ENOUGH
            if distance < near_enough or is_rounding or not (there := self._along(step)):
                break
            self._move(there)
            moved, change = there.working - here.working, there.gradient - here.gradient
            if distance > _NEAR_ENOUGH and moved @ change > 0 and moved @ (expected := hessian @ moved) > 0:
                hessian = hessian + np.outer(change, change / (moved @ change))
                hessian = hessian - np.outer(expected, expected / (moved @ expected))
        return distance

    def _move(self, point: Point) -> None:
        self.point = point
        self.iterations.append(point)
        if self.watch:
            self.watch(len(self.iterations) - 1, point)

    def _along(self, step: Floats) -> Point | None:
        """The farthest of some ever shorter steps that does not go uphill by more than rounding."""
        here, span = self.point, self.likelihood.space.span
        step = step / np.max(np.abs(step) / np.where(span > 0, 3 * span, 1.0), initial=1.0)
        for halvings in range(_MAX_HALVINGS):
            there = self.likelihood.at(here.working + step / 2**halvings)
            if there.value <= here.value + 1e-12 * (1 + abs(here.value)):
                return there if (there.working != here.working).any() else None
        return None

    def _quasi_newton(self, scale: Floats) -> None:
        space, start = self.likelihood.space, self.point
        latest = start

        def evaluate(steps: Floats) -> tuple[float, Floats]:
            nonlocal latest
            working = np.where(steps <= lower, space.lower, start.working + scale * steps)
            latest = self.likelihood.at(np.where(steps >= upper, space.upper, working)) if steps.any() else start
            if latest.value == np.inf:  # the line search can back away from a wall, but not from infinity
                return start.value + abs(start.value) + 1e3, np.zeros_like(steps)
            return latest.value, latest.gradient * scale

        def accept(_: Floats) -> None:
            if latest.value < self.point.value:
                self._move(latest)

        lower, upper = (space.lower - start.working) / scale, (space.upper - start.working) / scale
        options = {"maxfun": _MAX_QUASI_NEWTON_STEPS, "maxcor": 30, "ftol": 1e-12, "gtol": 1e-5}
        with np.errstate(over="ignore", invalid="ignore"):
            scipy.optimize.minimize(
                evaluate,
                np.zeros_like(scale),
                jac=True,
                method="L-BFGS-B",
                bounds=scipy.optimize.Bounds(lower, upper),
                callback=accept,
                options=options,
            )

    def _look_around(self, hessian: Floats, curvature: Curvature) -> tuple[Point | None, Any]:
        """A better point that the gradient does not show, and the parameters that have no effect.

        The gradient vanishes on a saddle, on a plateau, and on the way to a transform's limit.
        """
        here, space = self.point, self.likelihood.space
        has_no_effect = (here.gradient == 0) & ~hessian.any(axis=0) & np.isinf(space.span)
        found, at_limits = [], []
        if curvature.least < NEGATIVE:
            steps = (size * curvature.directions[:, 0] for size in (1, -1, 0.1, -0.1, 0.01, -0.01))
            found = [self.likelihood.at(here.working + step) for step in steps]
        span = np.where(np.isfinite(space.span), space.span, 0.0)
        is_slack = (span > 0) & (np.abs(here.gradient) * span < 0.01) & (np.diag(hessian) * span**2 < 0.05)
        for index in np.flatnonzero(is_slack).tolist():
            limit, *others = self._across_range(index)
            has_no_effect[index] = all(abs(point.value - here.value) < SAME_OPTIMUM for point in (limit, *others))
            found += others
            is_new = limit.working[index] != here.working[index]
            if is_new and limit.value <= here.value + 1e-9 and not has_no_effect[index]:
                at_limits.append(limit)
        better = [point for point in found if point.value < here.value - SAME_OPTIMUM / 10]
        return min(better + at_limits, key=lambda point: point.value, default=None), has_no_effect

    def _across_range(self, index: int) -> Iterator[Point]:
        """One parameter at the limit that it is heading for, and then at a few other values."""
        space, working = self.likelihood.space, self.point.working
        lower, start, upper = space.lower[index], space.start[index], space.upper[index]
        others = (
            start + np.array([-3, 0, 3]) if upper - lower > 25 * space.span[index] else np.linspace(lower, upper, 5)
        )
        slope = self.point.gradient[index]
        is_falling = working[index] < start if abs(slope) < 1e-9 else slope > 0
        for value in (lower if is_falling else upper, *others):
            yield self.likelihood.at(np.where(np.arange(working.size) == index, value, working))


def _scales(likelihood: Likelihood, point: Point, hessian: Floats) -> Floats:
    """A step of like effect for each parameter, so that the search does not depend on their units."""
    diagonal, span = np.abs(np.diag(hessian)), likelihood.space.span
    is_curved = (diagonal > 0) & np.isfinite(diagonal)
    scale = np.where(is_curved, np.where(is_curved, diagonal, 1.0) ** -0.5, np.maximum(np.abs(point.working), 1.0))
    return np.minimum(scale, np.where(span > 0, span, 1.0))


def _drawn_starts(likelihood: Likelihood, scale: Floats, count: int, seed: int) -> list[Floats]:
    """Across the range where there is one. Otherwise around the first start."""
    space, rng = likelihood.space, np.random.default_rng(seed)
    is_ranged = np.isfinite(space.upper - space.lower) & ~space.is_transformed
    spread = np.where(space.is_transformed, 1.0, np.maximum(np.abs(space.start), 3 * scale))
    around = space.start + spread * rng.normal(size=(count, scale.size))
    around = np.where(around < space.lower, 2 * space.lower - around, around)
    around = np.where(around > space.upper, 2 * space.upper - around, around)
    lower, upper = np.where(is_ranged, [space.lower, space.upper], 0.0)
    across = rng.uniform(lower, upper, size=around.shape)
    return list(np.where(is_ranged, across, around))
