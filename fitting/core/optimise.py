"""The best optimum from several starts, and the optimum of a problem much like one that is solved."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from fitting.core.descent import CONVERGED_WITHIN, Descent, Optimum, Watcher, scales
from fitting.core.device import Mapper
from fitting.core.likelihood import Likelihood, Point
from forcing.errors import InputError
from forcing.grid import Floats


def minimise(
    likelihood: Likelihood,
    starts: Any = 1,
    seed: int = 0,
    watch: Watcher | None = None,
    mapper: Mapper = map,
) -> tuple[Optimum, list[float]]:
    """The best optimum, and where each start ended. The first alone is watched.

    `starts` is a list of values by name, or a count: the parameters' own start, and others that are drawn.
    """
    space, given = likelihood.space, []
    if isinstance(starts, Sequence) and starts and all(isinstance(start, Mapping) for start in starts):
        given = [space.working(values) for values in starts]
    elif not (isinstance(starts, Integral) and int(starts) >= 1):
        raise InputError('starts is a whole number from 1, or a list of starts by name, as in [{"mean": 1.0}].')
    first = likelihood.at(given[0] if given else space.start)
    if first.value == np.inf:
        raise InputError(likelihood.explain_not_finite(first))
    hessian = likelihood.hessian(first)
    others = given[1:] if given else _drawn_starts(likelihood, scales(space, first, hessian), int(starts) - 1, seed)

    def descend(point: Point) -> Optimum:
        return Descent(likelihood, point, watch).run(hessian) if point is first else Descent(likelihood, point).run()

    points = [point for point in (first, *map(likelihood.at, others)) if point.value < np.inf]
    optima = list(mapper(descend, points))
    return best_of(optima), [optimum.point.value for optimum in optima]


def best_of(optima: Sequence[Optimum]) -> Optimum:
    """Of equals the first, which along a ridge is nearest to what the user gave. A search that failed comes last."""
    settled = [optimum for optimum in optima if optimum.has_settled] or optima
    least = min(optimum.point.value for optimum in settled)
    return next(optimum for optimum in settled if optimum.point.value <= least + 1e-7)


def refit(likelihood: Likelihood, near: Optimum, start: Floats | None = None) -> tuple[Point, bool]:
    """The solved problem's Hessian serves, if it can. Also says whether the search settled."""
    working = near.point.working if start is None else start
    # At a transform's limit no gradient would show that the parameter should now leave it.
    is_stranded = (near.limits != 0) & (likelihood.space.span > 0)
    point = likelihood.at(np.where(is_stranded, likelihood.space.start, working), near.point)
    if point.value == np.inf:
        return point, False
    descent = Descent(likelihood, point)
    if not is_stranded.any() and descent.newton(near.hessian, CONVERGED_WITHIN / 10) < CONVERGED_WITHIN:
        return descent.point, True
    optimum = descent.run()
    return optimum.point, optimum.has_settled


def _drawn_starts(likelihood: Likelihood, scale: Floats, count: int, seed: int) -> list[Floats]:
    """Across the range where there is one. Otherwise around the first start."""
    space, rng = likelihood.space, np.random.default_rng(seed)
    is_ranged = np.isfinite(space.upper - space.lower) & ~space.is_transformed
    spread = np.where(space.is_transformed, 1.0, np.maximum(np.abs(space.start), 3 * scale))
    around = space.start + spread * rng.normal(size=(count, scale.size))
    around = np.where(around < space.lower, 2 * space.lower - around, around)
    around = np.where(around > space.upper, 2 * space.upper - around, around)
    lower, upper = np.where(is_ranged, [space.lower, space.upper], 0.0)
    return list(np.where(is_ranged, rng.uniform(lower, upper, size=around.shape), around))
