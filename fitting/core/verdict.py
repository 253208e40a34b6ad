"""One verdict on an optimum, from its gradient, its Hessian and its standard errors together."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from fitting.core.curvature import NEGATIVE, SINGULAR, Curvature, can_move
from fitting.core.likelihood import Likelihood
from fitting.core.optimise import Optimum
from fitting.core.status import Status
from forcing.grid import Floats

ESTIMATED, FIXED, UNDETERMINED = "estimated", "fixed", "undetermined"
AT_LOWER, AT_UPPER = "at lower bound", "at upper bound"

_FARTHEST_ERRORS = 1e-3
# In spans. An error of ten says nothing, and neither does one of one that comes from a trade-off with others.
_WIDEST_ERROR, _WIDEST_TRADE_OFF = 10.0, 1.0
_TRADE_OFF = 1e-3


@dataclass(frozen=True, eq=False)
class Errors:
    """Independent directions in which the estimates may be wrong, each a column one standard error long."""

    firm: Floats
    loose: Floats
    """Those that the data leave open."""

    def of(self, slopes: Floats) -> Floats:
        """The delta method, for a row of slopes for each quantity. NaN where open directions make most of the error."""
        firm, loose = (np.sum((slopes @ part) ** 2, axis=-1) for part in (self.firm, self.loose))
        return np.sqrt(np.where(loose < firm, firm + loose, np.nan))


@dataclass(frozen=True, eq=False)
class Verdict:
    status: Status
    """Its advice also names the parameters that are on a bound or undetermined, which is no failure."""
    states: list[str]
    confounded: list[list[str]]
    """The groups that cannot be told apart."""
    errors: Errors
    """On the working scales."""


def judge(likelihood: Likelihood, optimum: Optimum) -> Verdict:
    space, point, names = likelihood.space, optimum.point, np.array(likelihood.space.names)
    is_pinned, is_idle = space.lower == space.upper, optimum.has_no_effect
    at_lower, at_upper = point.working <= space.lower, point.working >= space.upper
    hessian = np.nan_to_num(optimum.hessian, nan=0, posinf=0, neginf=0)
    # A ridge may run into a bound. The gradient does not press on it there, and the ridge is still a ridge.
    diagonal = np.diag(hessian)
    only_touches = (point.gradient**2 < 1e-8 * diagonal) & (diagonal * np.minimum(space.span, 1e100) ** 2 > 0.05)
    is_inside = ~(at_lower | at_upper) | only_touches | (can_move(point, space) & (np.abs(point.gradient) > 1e-6))
    is_inside &= ~is_idle & ~is_pinned
    runs_off = _runs_off(likelihood, optimum, Curvature.of(hessian, space, is_inside).errors)
    curvature = Curvature.of(hessian, space, is_inside & ~runs_off)

    directions, eigenvalues = curvature.errors, curvature.eigenvalues
    in_spans = np.max(np.abs(directions) / np.where(is_pinned, 1.0, space.span)[:, None], axis=0, initial=0)
    is_loose = (eigenvalues < SINGULAR) | (
        in_spans > np.where(eigenvalues < _TRADE_OFF, _WIDEST_TRADE_OFF, _WIDEST_ERROR)
    )
    idle_errors = np.diag(_WIDEST_ERROR * np.minimum(space.span, 1 + np.abs(point.working)))[:, is_idle | runs_off]
    errors = Errors(directions[:, ~is_loose], np.hstack([directions[:, is_loose], idle_errors]))

    firm_variance, loose_variances = np.sum(errors.firm**2, axis=1), errors.loose**2
    is_open = loose_variances.sum(axis=1) > firm_variance
    groups = _groups(errors.loose, hessian, is_open & ~is_idle)
    confounded = [names[group].tolist() for group in groups if group.size > 1]
    conditions = [is_pinned, is_open, at_lower, at_upper]
    states = np.select(conditions, [FIXED, UNDETERMINED, AT_LOWER, AT_UPPER], ESTIMATED).tolist()

    findings = [f"{_listed(group)} cannot be told apart: fix one, or give it a prior." for group in confounded]
    if alone := [names[group[0]] for group in groups if group.size == 1]:
        findings.append(f"The data set no useful limit on {_listed(alone)}.")
    if is_idle.any():
        findings.append(f"The data cannot determine {_listed(names[is_idle])}: no value fits better than another.")
    for name, owner, state in zip(names, space.owners, states, strict=True):
        if state in (AT_LOWER, AT_UPPER):
            side, bound = ("lower", owner.lower) if state == AT_LOWER else ("upper", owner.upper)
            findings.append(f"{name} is at its {side} bound, {bound:g}, and has no standard error.")
    failure = _failure(optimum, curvature, names)
    lead = f"The fit did not converge: {failure}" if failure else "The fit converged."
    return Verdict(Status(not failure, " ".join([lead, *findings])), states, confounded, errors)


def _failure(optimum: Optimum, curvature: Curvature, names: Any) -> str:
    def chiefly(step: Floats) -> str:
        shares = np.abs(step) * np.sqrt(np.abs(np.diag(optimum.hessian)))
        return _listed(names[shares >= 0.3 * shares.max()] if shares.any() else names[step != 0])

    mend = "Try other start values, more starts or fewer parameters."
    if (bad := ~np.isfinite(optimum.hessian).all(axis=0)).any():
        return f"the second derivatives by {_listed(names[bad])} are not finite. Keep them away from that point."
    step, distance = curvature.newton_step(optimum.point.gradient)
    if distance > _FARTHEST_ERRORS:
        return f"the gradient is not zero, chiefly for {chiefly(step)}. The nll may have a kink or no minimum. {mend}"
    if curvature.least < NEGATIVE:
        return f"it ended on a saddle, along {chiefly(curvature.directions[:, 0])}. {mend}"
    return ""


def _runs_off(likelihood: Likelihood, optimum: Optimum, directions: Floats) -> Any:
    """Unbounded parameters whose nll falls for ever, and ever more slowly, as when a covariate separates 0s from 1s.

    Their errors dwarf their estimates, and yet the nll at zero is far worse.
    """
    point, variances = optimum.point, np.sum(directions**2, axis=1)
    runs_off = np.isinf(likelihood.space.span) & (variances > (30 * point.working) ** 2) & (point.working != 0)
    for index in np.flatnonzero(runs_off):
        to_zero = directions @ directions[index] * (-point.working[index] / variances[index])
        is_worse = likelihood.at(point.working + to_zero).value > point.value + 0.1
        # A curved ridge passes that test too, but there the parameter on its own is held fast.
        runs_off[index] = is_worse and optimum.hessian[index, index] * point.working[index] ** 2 < 0.01
    return runs_off


def _groups(loose: Floats, hessian: Floats, is_open: Any) -> list[Any]:
    """The undetermined parameters, joined where they move together."""
    members = np.flatnonzero(is_open)
    if not members.size:
        return []
    rows = loose[members] / np.linalg.norm(loose[members], axis=1, keepdims=True)
    count, labels = connected_components((np.abs(rows @ rows.T) > 0.05) & (hessian[np.ix_(members, members)] != 0))
    return [members[labels == label] for label in range(count)]


def _listed(names: Any) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else str(last)
