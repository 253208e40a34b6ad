"""These functions find the best optimum from several starts, and that of a problem much like one that is solved."""

from collections.abc import Mapping, Sequence

import numpy as np

from fitting.core.descent import CONVERGED_WITHIN, Descent, Optimum, Watcher, scales
from fitting.core.device import Mapper
from fitting.core.likelihood import Likelihood, Point
from fitting.core.parameters import Values
from forcing.errors import InputError
from forcing.grid import Floats


def minimise(
    likelihood: Likelihood,
    starts: int | Sequence[Values] = 1,
    seed: int = 0,
    watch: Watcher | None = None,
    mapper: Mapper = map,
) -> tuple[Optimum, list[float]]:
    """Give the best optimum, and the objective at which each start ended. `watch` sees the first start alone.

    `starts` is a list of values by name, or a count: the parameters' own start, and others that are drawn.
    """
    space, given, drawn = likelihood.space, [], 0
    if isinstance(starts, Sequence) and starts and all(isinstance(start, Mapping) for start in starts):
        given = [space.working(values) for values in starts]
    elif isinstance(starts, int | np.integer) and starts >= 1:
        drawn = int(starts) - 1
    else:
        raise InputError('starts is a whole number from 1, or a list of starts by name, as in [{"mean": 1.0}].')
    first = likelihood.at(given[0] if given else space.start)
    if first.value == np.inf:
        raise InputError(likelihood.explain_not_finite(first))
    hessian = likelihood.hessian(first)
    others = given[1:] if given else _drawn_starts(likelihood, scales(space, first, hessian), drawn, seed)

    def descend(point: Point) -> Optimum:
        return Descent(likelihood, point, watch).run(hessian) if point is first else Descent(likelihood, point).run()

    points = [point for point in (first, *map(likelihood.at, others)) if point.value < np.inf]
    optima = list(mapper(descend, points))
    return _best_optimum(optima), [optimum.point.value for optimum in optima]


def _best_optimum(optima: Sequence[Optimum]) -> Optimum:
    """Choose the lowest optimum. A search that failed comes last.

    Among equals the first is taken, which along a ridge is nearest to what the user gave.
    """
    settled = [optimum for optimum in optima if optimum.has_settled] or optima
    least = min(optimum.point.value for optimum in settled)
    return next(optimum for optimum in settled if optimum.point.value <= least + 1e-7)


def refit(likelihood: Likelihood, near: Optimum, start: Floats | None = None) -> tuple[Point, bool]:
    """Fit a problem much like one that is solved, and say whether the search settled.

    The solved problem's Hessian serves if it can, which saves computing another.
    """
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
    """Draw starts across a parameter's range where it has one, and otherwise around its first start."""
    space, rng = likelihood.space, np.random.default_rng(seed)
    is_ranged = np.isfinite(space.upper - space.lower) & ~space.is_transformed
    spread = np.where(space.is_transformed, 1.0, np.maximum(np.abs(space.start), 3 * scale))
    around = space.start + spread * rng.normal(size=(count, scale.size))
    around = np.where(around < space.lower, 2 * space.lower - around, around)
    around = np.where(around > space.upper, 2 * space.upper - around, around)
    lower, upper = np.where(is_ranged, [space.lower, space.upper], 0.0)
    return list(np.where(is_ranged, rng.uniform(lower, upper, size=around.shape), around))
