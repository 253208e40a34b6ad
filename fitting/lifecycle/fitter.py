"""The candidate models are fitted here, to the observed years and to resampled ones, by one compiled function."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import TypedDict

import numpy as np
import pandas as pd

from fitting.core import selection
from fitting.core.device import Device
from fitting.core.least_squares import LeastSquares, Optima, normal_nll
from fitting.core.parameters import Parameter, Space, Values
from fitting.lifecycle import model
from fitting.lifecycle.eggs import Numbers
from fitting.lifecycle.history import History
from fitting.lifecycle.model import HATCHERY, NATURAL, TERMS
from forcing.grid import Floats, Mask

Terms = tuple[str, ...]

_CRITICAL_STARTS = (0.3, 0.55, 0.8, 0.1)
"""The starts of `T_crit`, as shares of the way from its lower bound to its upper."""
_NATURAL_STARTS = ((0.5, 1.0), (0.05, 10.0), (0.9, 0.01))
"""The natural share of the returns, and the capacity over the usual number of females."""
_STARTS_IN_A_REPLICATE = 3


def candidates(terms: Collection[str]) -> list[Terms]:
    """List every subset of the terms. The paper's five give its 32 candidates.

    The simulated ocean and the predation index stand for the same deaths, so no candidate has both.
    """
    ordered = [term for term in TERMS if term in terms]
    subsets = (subset for size in range(len(ordered) + 1) for subset in combinations(ordered, size))
    return [subset for subset in subsets if not {"ocean", "predation"} <= set(subset)]


class CandidateScores(TypedDict):
    """Says how well a candidate fits: a row of Table 3 in Friedman et al. (2019)."""

    terms: str
    nll: float
    free_parameters: int
    aic: float
    aicc: float
    sse: float
    r_squared: float
    squared_correlation: float
    converged: bool


@dataclass(frozen=True, eq=False)
class LifecycleOptimum:
    """Holds one candidate's best parameters, with the history that they were fitted to."""

    history: History
    terms: Terms
    working: Floats
    """All the fitter's parameters, on the scales that the optimiser uses."""
    values: Values
    """The estimates of the parameters that its terms have, on their natural scales."""
    free_parameters: int
    converged: bool

    def returns(self, history: History | None = None, warming_c: float = 0.0) -> tuple[Numbers, Numbers]:
        """Predict the males and the females in each of the history's `return_years`, by the paper's own equations."""
        history = history or self.history
        eggs = history.egg_survival(self.values["T_crit"], warming_c) if "temperature" in self.terms else 1.0
        return model.returns(self.values, model.switches(self.terms), history.drivers, eggs)

    @cached_property
    def residuals(self) -> Floats:
        """These are `ln E_t - ln E'_t` in the fitted years."""
        is_fitted = self.history.is_fitted
        return self.history.log_observed[is_fitted] - np.log(np.add(*self.returns())[is_fitted])

    @property
    def residual_df(self) -> int:
        """The residual degrees of freedom are the fitted years less the free parameters."""
        return len(self.history.fitted_years) - self.free_parameters

    def summary(self) -> CandidateScores:
        """Score the fit.

        Friedman et al. (2019), Table 3, gives no formulas, but its rows agree with these for n years and EP parameters:

            nll = (n / 2) * ln(SSE / n)        AIC = 2 * nll + 2 * EP

        Its EP counts three background survivals and ours the two products, so our AIC is 2 lower. Its R2 is probably a
        squared correlation, so both kinds are given.
        """
        residuals, observed = self.residuals, self.history.log_observed[self.history.is_fitted]
        sse, years = float(residuals @ residuals), residuals.size
        nll = float(normal_nll(sse, years))
        with np.errstate(divide="ignore", invalid="ignore"):
            explained = 1 - sse / (years * observed.var())
            correlation = np.corrcoef(observed, observed - residuals)[0, 1]
        return {
            "terms": model.label(self.terms),
            "nll": nll,
            "free_parameters": self.free_parameters,
            "aic": selection.aic(nll, self.free_parameters),
            "aicc": selection.aicc(nll, self.free_parameters, years),
            "sse": sse,
            "r_squared": float(explained),
            "squared_correlation": float(correlation**2),
            "converged": self.converged,
        }


class LifecycleFitter:
    """Fits any subset of the terms by least squares on logs, many fits at a time.

    All the candidates share one vector of parameters, in which those that a candidate lacks are pinned.
    """

    def __init__(self, parameters: Mapping[str, Parameter], own_starts: Collection[str], device: Device) -> None:
        """`parameters` has those of every term that will be fitted. `own_starts` names those that the user starts."""
        self.parameters, self.device = parameters, device
        self.space = Space.from_parameters({name: replace(param, fixed=False) for name, param in parameters.items()})
        self._own_starts, self._least_squares = own_starts, LeastSquares(model.residuals, self.space, device)

    def names(self, terms: Terms) -> list[str]:
        """List the parameters of the candidate that has these terms."""
        return [NATURAL, HATCHERY, *(TERMS[term] for term in terms)]

    def is_pinned(self, terms: Terms) -> Mask:
        """Mark the parameters that are fixed, or that this candidate lacks."""
        return np.array([param.fixed or name not in self.names(terms) for name, param in self.parameters.items()])

    def values(self, terms: Terms, working: Floats) -> dict[str, Floats]:
        """Put a candidate's parameters on their natural scales. `working` may have a row for each of many fits."""
        columns = dict(zip(self.parameters, np.moveaxis(working, -1, 0), strict=True))
        return {name: self.parameters[name].to_natural(columns[name]) for name in self.names(terms)}

    def optimum_at(self, history: History, terms: Terms, working: Floats, converged: bool) -> LifecycleOptimum:
        free = int(np.sum(~self.is_pinned(terms)))
        return LifecycleOptimum(history, terms, working, self.values(terms, working), free, converged)

    def solve(self, history: History, models: Sequence[Terms]) -> list[LifecycleOptimum]:
        """Fit each model from many starts, and then again from the optima of those that differ from it by one term."""
        observed = np.tile(history.log_observed, (len(models), 1))
        pinned = np.array([self.is_pinned(terms) for terms in models])
        optima = self.minimise(history, models, observed, self.starts(history, models), pinned)
        if len(models) > 1:
            differences = np.array([[len({*one} ^ {*other}) for other in models] for one in models])
            nearest = np.argsort(differences, axis=1, kind="stable")[:, : 1 + len(TERMS)]
            starts = np.where(pinned[:, None], self.space.start, optima.working[nearest])
            optima = self.minimise(history, models, observed, starts, pinned)
        rows = zip(models, optima.working, optima.converged.tolist(), strict=True)
        return [self.optimum_at(history, *row) for row in rows]

    def minimise(
        self, history: History, models: Sequence[Terms], observed: Floats, starts: Floats, pinned: Mask
    ) -> Optima:
        """Run one fit for each model, with its own row of log escapements and its own starts."""
        is_on = {term: np.array([term in terms for terms in models]) for term in TERMS}
        return self._least_squares.minimise(history.drivers, (is_on, observed), starts, pinned)

    def starts(self, history: History, models: Sequence[Terms]) -> Floats:
        """Choose working values to start from, as (model, start, parameter).

        The two background survivals are scaled to give about the escapement that was observed.
        """
        space, drivers, is_fitted = self.space, history.drivers, history.is_fitted
        females = max(history.table.loc[history.years_used("females"), "females"].median(), 1.0)
        share, capacity, critical = np.array([(*pair, at) for pair in _NATURAL_STARTS for at in _CRITICAL_STARTS]).T
        values = {name: np.full(share.size, parameter.start) for name, parameter in self.parameters.items()}
        if "K" in values and not self.parameters["K"].fixed:
            values["K"] = capacity * females
        if (t_crit := self.parameters.get("T_crit")) and not t_crit.fixed:
            values["T_crit"] = t_crit.lower + critical * (t_crit.upper - t_crit.lower)
        mean_observed = np.exp(history.log_observed[is_fitted]).mean()
        starts = np.empty((len(models), share.size, len(values)))
        for row, terms in enumerate(models):
            scaled = dict(values)
            for name, other, target_share in ((NATURAL, HATCHERY, share), (HATCHERY, NATURAL, 1 - share)):
                alone = values | {name: np.ones(share.size), other: np.zeros(share.size)}
                mean = model.escapement(alone, model.switches(terms), drivers)[:, is_fitted].mean(axis=1)
                scaled[name] = target_share * mean_observed / np.maximum(mean, 1e-30)
            columns = [parameter.to_working(scaled[name]) for name, parameter in self.parameters.items()]
            starts[row] = np.where(self.is_pinned(terms), space.start, np.transpose(columns))
        if self._own_starts:
            own = np.where(np.isin(space.names, list(self._own_starts)), space.start, starts[:, :1])
            starts = np.concatenate([own, starts], axis=1)
        return np.clip(starts, space.lower, space.upper)

    def resampled(self, best: LifecycleOptimum, replicates: int, block_years: int, rng: np.random.Generator) -> Floats:
        """Draw log escapements for the bootstrap, a row each: the fitted ones, plus runs of the residuals.

        The parents stay as observed. The paper does not say how it resamples, so this scheme is ours.
        """
        residuals, history = best.residuals, best.history
        years, observed = residuals.size, np.tile(history.log_observed, (replicates, 1))
        # Residuals are smaller than errors, by the parameters that were fitted to them.
        errors = (residuals - residuals.mean()) * np.sqrt(years / best.residual_df)
        firsts = rng.integers(years, size=(replicates, -(-years // block_years), 1))
        chosen = ((firsts + np.arange(block_years)) % years).reshape(replicates, -1)[:, :years]
        observed[:, history.is_fitted] += errors[chosen] - residuals
        return observed

    def replicate_starts(self, best: LifecycleOptimum) -> Floats:
        """Start a replicate from the optimum and a few other points, since a survival at its bound has no slope."""
        return np.vstack([best.working, self.starts(best.history, [best.terms])[0, :_STARTS_IN_A_REPLICATE]])

    def bootstrap(self, best: LifecycleOptimum, observed: Floats) -> dict[str, Floats]:
        """Refit to each row of `observed`, and give each parameter's estimates from the fits that converged."""
        starts = np.tile(self.replicate_starts(best), (len(observed), 1, 1))
        optima = self.minimise(best.history, [best.terms] * len(observed), observed, starts, self.is_pinned(best.terms))
        return self.values(best.terms, optima.working[optima.converged])


def ranking(optima: Sequence[LifecycleOptimum]) -> pd.DataFrame:
    """Rank the candidates by AIC, best first, with their estimates and their `place` among those given.

    This is Table 3 of Friedman et al. (2019).
    """
    rows = [
        {**optimum.summary(), **{name: float(value) for name, value in optimum.values.items()}} for optimum in optima
    ]
    table = selection.ranked(pd.DataFrame(rows).assign(place=range(len(rows))), "aic")
    estimates = [name for name in (NATURAL, HATCHERY, *TERMS.values()) if name in table]
    return table[[*table.columns.drop(estimates), *estimates]]


def importance_models(terms: Terms) -> dict[tuple[str, str], Terms]:
    """List the models that show what each term adds, by the term and the change to it.

    They are those of Fig. 4 in Friedman et al. (2019), and the model with a trend that its Discussion tries.
    """
    models = {("", "none"): (), ("", "fitted"): terms}
    for term in terms:
        models[term, "alone"] = (term,)
        models[term, "left out"] = tuple(other for other in terms if other != term)
    if "trend" not in terms:
        models["trend", "added"] = tuple(term for term in TERMS if term in (*terms, "trend"))
    return models
