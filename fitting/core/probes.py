"""What the gradient does not show. It vanishes on a saddle, on a plateau and on the way to a transform's limit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fitting.core.curvature import NEGATIVE, ROUNDING, SINGULAR, Curvature, can_move
from fitting.core.likelihood import Likelihood, Point
from forcing.grid import Floats

SAME_NLL = 1e-4
FADED = 1e-5
"""A slope below this, on a transform's scale, leaves about as little to gain on the way to its limit."""
LONGEST_STEP = 3.0
"""In spans."""

# A slope and a curvature, in spans, below which a parameter's whole range is worth a look.
_SLACK_SLOPE, _SLACK_CURVATURE = 0.01, 0.05
_STEPS_TO_A_LIMIT = 6


@dataclass(frozen=True, eq=False)
class Seen:
    point: Point
    """A better one if there is one, or else the same with any faded parameters taken nearer to their limits."""
    has_no_effect: Any
    limits: Any


def look_around(likelihood: Likelihood, here: Point, hessian: Floats) -> Seen:
    space = likelihood.space
    has_no_effect, limits = np.zeros(here.working.size, dtype=bool), np.zeros(here.working.size, dtype=int)
    found = [likelihood.at(here.working + step, here) for step in _doubtful_steps(likelihood, here, hessian)]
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
        found += [point for point in across if point.value < here.value - SAME_NLL / 10]
    best = min(found, key=lambda point: point.value, default=here)
    if best.value < here.value - 1e-8 - 1e-12 * abs(here.value):
        return Seen(best, has_no_effect, limits * (best.working == here.working))
    for index in np.flatnonzero(limits).tolist():
        here = _toward_limit(likelihood, here, index, limits[index])
    return Seen(here, has_no_effect, limits)


def _doubtful_steps(likelihood: Likelihood, here: Point, hessian: Floats) -> list[Floats]:
    """Off a saddle, and the whole of Newton's step where it is too long to be taken on trust."""
    curvature = Curvature.from_hessian(hessian, likelihood.space, can_move(here, likelihood.space))
    steps = [
        size * curvature.directions[:, 0] for size in (1, -1, 0.1, -0.1, 0.01, -0.01) * (curvature.least < NEGATIVE)
    ]
    if abs(curvature.least) < SINGULAR:
        along = here.gradient @ curvature.directions / np.maximum(np.abs(curvature.eigenvalues), ROUNDING)
        steps += [-share * curvature.directions @ along for share in (1, 0.3)]
    return [step for step in steps if (np.abs(step) <= LONGEST_STEP * likelihood.space.span).all()]


def _across_range(likelihood: Likelihood, here: Point, index: int) -> Floats:
    space, value = likelihood.space, here.working[index]
    if np.isinf(space.span[index]):
        return value + (1 + abs(value)) * np.array([-10, -1, 1, 10])
    if space.upper[index] - space.lower[index] < 25 * space.span[index]:
        return np.linspace(space.lower[index], space.upper[index], 5)
    return np.append(space.start[index] + LONGEST_STEP * np.array([-1, 0, 1]), (space.start[index] + value) / 2)


def _toward_limit(likelihood: Likelihood, here: Point, index: int, side: int) -> Point:
    """For as long as the nll falls just as its slope foretells, and the slope still counts."""
    for _ in range(_STEPS_TO_A_LIMIT):
        if (slope := -side * here.gradient[index]) < 1e-14:
            break
        there = _moved(likelihood, here, index, here.working[index] + side * LONGEST_STEP)
        rounding = 1e-12 * (1 + abs(here.value))
        is_foretold = -rounding <= here.value - there.value <= 2 * slope + rounding
        if not (is_foretold and 0 <= -side * there.gradient[index] < slope / 3):
            break
        here = there
    return here


def _moved(likelihood: Likelihood, here: Point, index: int, value: float) -> Point:
    return likelihood.at(np.where(np.arange(here.working.size) == index, value, here.working), here)
