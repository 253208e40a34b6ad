"""An optimum gets one verdict, from its gradient, its Hessian and its standard errors together."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fitting.core.curvature import NEGATIVE, ROUNDING, SINGULAR, Curvature, can_move
from fitting.core.descent import CONVERGED_WITHIN, Optimum
from fitting.core.likelihood import Likelihood, Point
from fitting.core.status import Status
from forcing.grid import Floats, Mask

ESTIMATED, FIXED, UNDETERMINED = "estimated", "fixed", "undetermined"
AT_LOWER, AT_UPPER = "at lower bound", "at upper bound"

_USELESS_ERROR_SPANS = 10.0
_CLOSE_CORRELATION = 0.999


@dataclass(frozen=True, eq=False)
class Errors:
    """These are independent directions in which the estimates may be wrong, each a column one standard error long."""

    firm: Floats
    loose: Floats
    """The directions that the data leave open."""

    def propagate(self, slopes: Floats, more_variance: float | Floats = 0.0) -> Floats:
        """Give standard errors by the delta method, from a row of slopes for each quantity.

        An error is NaN where the directions that the data leave open make most of it.
        """
        firm, loose = (np.sum((slopes @ part) ** 2, axis=-1) for part in (self.firm, self.loose))
        return np.sqrt(np.where(loose <= firm + more_variance, firm + more_variance, np.nan))


@dataclass(frozen=True, eq=False)
class Verdict:
    """A verdict says whether a fit converged, and how well the data determine each free number."""

    status: Status
    """Its advice also names the parameters that are on a bound or undetermined, which is no failure."""
    states: list[str]
    confounded: list[list[str]]
    """The groups that cannot be told apart."""
    errors: Errors
    """These are on the working scales."""


def diagnose(likelihood: Likelihood, optimum: Optimum) -> Verdict:
    """Decide whether the search converged, and which parameters are estimated, on a bound or undetermined."""
    space, point, names = likelihood.space, optimum.point, np.array(likelihood.space.names)
    hessian = np.nan_to_num(optimum.hessian, nan=0, posinf=0, neginf=0)
    is_pinned, is_idle = space.lower == space.upper, optimum.has_no_effect
    at_lower = (point.working <= space.lower) | (optimum.limits < 0)
    at_upper = (point.working >= space.upper) | (optimum.limits > 0)
    # A ridge may run into a bound. The gradient does not press on it there, and the ridge is still a ridge.
    is_active = can_move(point, space) | (point.gradient**2 < 1e-8 * np.diag(hessian))
    is_active &= ~is_idle & ~is_pinned & (optimum.limits == 0)
    runs_off = _runs_off(likelihood, optimum, Curvature.from_hessian(hessian, space, is_active).errors)
    curvature = Curvature.from_hessian(hessian, space, is_active & ~runs_off)

    errors = _errors(likelihood, point, curvature, is_idle | runs_off)
    se = errors.propagate(np.eye(names.size))
    is_open = ~(se <= _USELESS_ERROR_SPANS * space.span)
    states = np.select([is_pinned, is_open, at_lower, at_upper], [FIXED, UNDETERMINED, AT_LOWER, AT_UPPER], ESTIMATED)
    correlations = _correlations(np.hstack([errors.firm, errors.loose]))
    groups = _groups(names, is_open & ~is_idle, correlations > 0.05)
    confounded = [group for group in groups if group[1:]]
    is_wide = (states == ESTIMATED) & (se > space.span)
    close = [group for group in _groups(names, is_wide, correlations > _CLOSE_CORRELATION) if group[1:]]

    advice = "Fix one, give it a prior or, for coefficients, centre the covariates."
    findings = [f"{_listed(group)} cannot be told apart. {advice}" for group in confounded]
    findings += [f"{_listed(group)} can hardly be told apart." for group in close]
    if alone := [group[0] for group in groups if not group[1:]]:
        findings.append(f"The data set no useful limit on {_listed(alone)}.")
    if is_idle.any():
        findings.append(f"The data cannot determine {_listed(names[is_idle])}: no value fits better than another.")
    for name, owner, state in zip(names, space.owners, states, strict=True):
        if state in (AT_LOWER, AT_UPPER):
            side, bound = ("lower", owner.lower) if state == AT_LOWER else ("upper", owner.upper)
            findings.append(f"{name} is at its {side} bound, {bound:g}.")
    if failure := next(_failures(likelihood, optimum, curvature, is_active), ""):
        return Verdict(Status(False, f"The fit did not converge: {failure}"), states.tolist(), confounded, errors)
    return Verdict(Status(True, " ".join(["The fit converged.", *findings])), states.tolist(), confounded, errors)


def _errors(likelihood: Likelihood, point: Point, curvature: Curvature, is_unknown: Mask) -> Errors:
    """Sort the Hessian's directions into those that the data determine and those that they leave open.

    An eigenvalue that may be zero is believed only if the nll rises by about a half over one standard error.
    """
    directions, eigenvalues = curvature.errors, curvature.eigenvalues
    is_endless = (np.abs(directions) > 10 * _USELESS_ERROR_SPANS * likelihood.space.span[:, None]).any(axis=0)
    is_endless &= eigenvalues < 1 - _CLOSE_CORRELATION
    is_loose = is_endless | (eigenvalues < 10 * SINGULAR)
    for column in np.flatnonzero(is_loose & ~is_endless & (eigenvalues > ROUNDING)).tolist():
        error = curvature.directions[:, column] / np.sqrt(eigenvalues[column])
        if all(0.2 < likelihood.at(point.working + side, point).value - point.value < 1 for side in (error, -error)):
            directions[:, column], is_loose[column] = error, False
    unknown = np.diag(_USELESS_ERROR_SPANS * np.minimum(likelihood.space.span, 1 + np.abs(point.working)))
    return Errors(directions[:, ~is_loose], np.hstack([directions[:, is_loose], unknown[:, is_unknown]]))


def _failures(likelihood: Likelihood, optimum: Optimum, curvature: Curvature, is_active: Mask) -> Iterator[str]:
    """Give each reason why the point is no optimum, with advice, the most telling first."""
    space, point, names = likelihood.space, optimum.point, np.array(likelihood.space.names)

    def chiefly(step: Floats) -> str:
        shares = np.abs(step) * np.sqrt(np.abs(np.diag(optimum.hessian)))
        return _listed(names[shares >= 0.3 * shares.max()] if shares.any() else names[step != 0])

    advice = "Try other start values, more starts or fewer parameters."
    if (bad := ~np.isfinite(optimum.hessian).all(axis=0)).any():
        yield f"the second derivatives by {_listed(names[bad])} are not finite. Keep them away from that point."
    if (endless := space.at_edge(point.working, optimum.limits) & ~optimum.has_no_effect).any():
        yield (
            f"the nll falls without end as {_listed(names[endless])} goes to its limit. The fit may be exact: fix or "
            "bound that parameter. Or the likelihood lacks its minus sign."
        )
    step, distance = curvature.newton_step(point.gradient)
    if distance > CONVERGED_WITHIN:
        yield f"the gradient is not zero, chiefly for {chiefly(step)}. The nll may have a kink or no minimum. {advice}"
    if curvature.least < NEGATIVE:
        yield f"it ended on a saddle, along {chiefly(curvature.directions[:, 0])}. {advice}"
    if (flat := is_active & np.isinf(space.span) & (np.diag(optimum.hessian) == 0)).any():
        yield (
            f"the nll has no curvature in {_listed(names[flat])} there, so it gives no errors. Use a smooth likelihood."
        )


def _runs_off(likelihood: Likelihood, optimum: Optimum, directions: Floats) -> Mask:
    """Mark unbounded parameters whose nll falls for ever, ever more slowly, as when a covariate separates 0s from 1s.

    Their errors dwarf their estimates, and yet the nll is far worse at zero, and no worse farther out.
    """
    point, variances = optimum.point, np.sum(directions**2, axis=1)
    is_faint = np.diag(optimum.hessian) * point.working**2 < 0.01
    runs_off = (
        np.isinf(likelihood.space.span) & is_faint & (variances > (30 * point.working) ** 2) & (point.working != 0)
    )
    for index in np.flatnonzero(runs_off):
        outward = directions @ directions[index] * (point.working[index] / variances[index])
        at_zero, farther = (likelihood.at(point.working + step, point).value for step in (-outward, outward))
        runs_off[index] = at_zero > point.value + 0.1 > farther
    return runs_off


def _correlations(directions: Floats) -> Floats:
    """Give the absolute correlations between the estimates."""
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    rows = directions / np.where(lengths > 0, lengths, 1.0)
    return np.abs(rows @ rows.T)


def _groups(names: NDArray[np.str_], among: Mask, are_joined: Mask) -> list[list[str]]:
    """Group the names that `among` marks, so that any two that are joined are in one group."""
    if not among.any():
        return []
    from scipy.sparse.csgraph import connected_components  # it is slow to import, and most fits never need it

    count, labels = connected_components(are_joined[np.ix_(among, among)])
    return [names[among][labels == label].tolist() for label in range(count)]


def _listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else str(last)
