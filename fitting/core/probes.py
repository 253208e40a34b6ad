"""Probes find what the gradient hides: it vanishes on a saddle, on a plateau and on the way to a transform's limit."""

from dataclasses import dataclass

import numpy as np

from fitting.core.curvature import NEGATIVE, ROUNDING, SINGULAR, Curvature, can_move
from fitting.core.likelihood import Likelihood, Point
from fitting.core.parameters import Sides
from forcing.grid import Floats, Mask

SAME_NLL = 1e-4
FADED = 1e-5
"""A slope below this, on a transform's scale, leaves about as little to gain on the way to its limit."""
LONGEST_STEP = 3.0
"""No step is longer than this many spans."""

# A slope and a curvature, in spans, below which a parameter's whole range is worth a look.
_SLACK_SLOPE, _SLACK_CURVATURE = 0.01, 0.05
_STEPS_TO_A_LIMIT = 6


@dataclass(frozen=True, eq=False)
class Probed:
    """This is what the probes around a point showed. The last two fields are as in `Optimum`."""

    point: Point
    """A better point if there is one, or else the same with any faded parameters taken nearer to their limits."""
    has_no_effect: Mask
    limits: Sides


def probe(likelihood: Likelihood, here: Point, hessian: Floats) -> Probed:
    """Try steps off a saddle, and values across the range of each parameter that has little slope or curvature."""
    space = likelihood.space
    has_no_effect, limits = np.zeros(here.working.size, dtype=bool), np.zeros(here.working.size, dtype=int)
    candidates = [likelihood.at(here.working + step, here) for step in _doubtful_steps(likelihood, here, hessian)]
    span, diagonal = np.where(np.isfinite(space.span), space.span, 0.0), np.abs(np.diag(hessian))
    is_slack = (span > 0) & (np.abs(here.gradient) * span < _SLACK_SLOPE) & (diagonal * span**2 < _SLACK_CURVATURE)
    is_slack |= np.isinf(space.span) & (here.gradient == 0) & (diagonal == 0)
    for index in np.flatnonzero(is_slack).tolist():
        across = [_moved(likelihood, here, index, value) for value in _across_range(likelihood, here, index)]
        has_no_effect[index] = all(abs(point.value - here.value) < SAME_NLL for point in across)
        has_faded = abs(here.gradient[index]) < FADED and diagonal[index] < 10 * FADED
        if space.is_transformed[index] and has_faded and not has_no_effect[index]:
            worst = max(across, key=lambda point: point.value)
            limits[index] = np.sign(here.working[index] - worst.working[index])
        candidates += [point for point in across if point.value < here.value - SAME_NLL / 10]
    best = min(candidates, key=lambda point: point.value, default=here)
    if best.value < here.value - 1e-8 - 1e-12 * abs(here.value):
        return Probed(best, has_no_effect, np.where(best.working == here.working, limits, 0))
    for index in np.flatnonzero(limits).tolist():
        here = _toward_limit(likelihood, here, index, limits[index])
    return Probed(here, has_no_effect, limits)


def _doubtful_steps(likelihood: Likelihood, here: Point, hessian: Floats) -> list[Floats]:
    """List steps off a saddle, and the whole of Newton's step where it is too long to be taken on trust."""
    curvature = Curvature.from_hessian(hessian, likelihood.space, can_move(here, likelihood.space))
    steps = []
    if curvature.least < NEGATIVE:
        steps += [size * curvature.directions[:, 0] for size in (1, -1, 0.1, -0.1, 0.01, -0.01)]
    if abs(curvature.least) < SINGULAR:
        along = here.gradient @ curvature.directions / np.maximum(np.abs(curvature.eigenvalues), ROUNDING)
        steps += [-share * curvature.directions @ along for share in (1, 0.3)]
    return [step for step in steps if (np.abs(step) <= LONGEST_STEP * likelihood.space.span).all()]


def _across_range(likelihood: Likelihood, here: Point, index: int) -> Floats:
    """Choose a few working values that cover a parameter's range, or lie far to each side if it has none."""
    space, value = likelihood.space, here.working[index]
    if np.isinf(space.span[index]):
        return value + (1 + abs(value)) * np.array([-10, -1, 1, 10])
    if space.upper[index] - space.lower[index] < 25 * space.span[index]:
        return np.linspace(space.lower[index], space.upper[index], 5)
    return np.append(space.start[index] + LONGEST_STEP * np.array([-1, 0, 1]), (space.start[index] + value) / 2)


def _toward_limit(likelihood: Likelihood, here: Point, index: int, side: int) -> Point:
    """Go toward a transform's limit for as long as the nll falls as its slope predicts, and the slope counts."""
    for _ in range(_STEPS_TO_A_LIMIT):
        if (slope := -side * here.gradient[index]) < 1e-14:
            break
        there = _moved(likelihood, here, index, here.working[index] + side * LONGEST_STEP)
        rounding = 1e-12 * (1 + abs(here.value))
        is_predicted = -rounding <= here.value - there.value <= 2 * slope + rounding
        if not (is_predicted and 0 <= -side * there.gradient[index] < slope / 3):
            break
        here = there
    return here


def _moved(likelihood: Likelihood, here: Point, index: int, value: float) -> Point:
    return likelihood.at(np.where(np.arange(here.working.size) == index, value, here.working), here)
