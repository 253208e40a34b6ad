"""The candidates' optima, and the same fit to resampled years. One compiled function serves them all."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from fitting.core import selection
from fitting.core.device import Device
from fitting.core.least_squares import LeastSquares, Optima, nll_of
from fitting.core.parameters import Parameter, Space
from fitting.lifecycle import model
from fitting.lifecycle.history import History
from fitting.lifecycle.model import HATCHERY, NATURAL, TERMS
from forcing.grid import Floats

Terms = tuple[str, ...]

_CRITICAL_STARTS = (0.3, 0.55, 0.8, 0.1)
"""As shares of the way from its lower bound to its upper."""
_NATURAL_STARTS = ((0.5, 1.0), (0.05, 10.0), (0.9, 0.01))
"""The natural share of the returns, and the capacity over the usual number of females."""
_STARTS_IN_A_REPLICATE = 3


def candidates(terms: Collection[str]) -> list[Terms]:
    """Every subset. The simulated ocean and the predation index stand for one thing, so no candidate has both."""
    ordered = [term for term in TERMS if term in terms]
    subsets = (each for size in range(len(ordered) + 1) for each in combinations(ordered, size))
    return [each for each in subsets if not {"ocean", "predation"} <= set(each)]


@dataclass(frozen=True, eq=False)
class Solved:
    history: History
    terms: Terms
    working: Floats
    values: dict[str, Any]
    """Of the parameters that its terms have."""
    free_parameters: int
    converged: bool

    def returns(self, history: History | None = None, warming_c: float = 0.0) -> tuple[Floats, Floats]:
        """Males and females in each of the history's `return_years`, by the paper's own equations."""
        history = history or self.history
        eggs = history.egg_survival(self.values["T_crit"], warming_c) if "temperature" in self.terms else 1.0
        return model.returns(self.values, model.switches(self.terms), history.drivers, eggs)

    @cached_property
    def residuals(self) -> Floats:
        """On the log scale, in the fitted years."""
        is_fitted = self.history.is_fitted
        return self.history.log_observed[is_fitted] - np.log(np.add(*self.returns())[is_fitted])

    @property
    def spare_years(self) -> int:
        return len(self.history.fitted_years) - self.free_parameters

    def summary(self) -> dict[str, Any]:
        residuals, observed = self.residuals, self.history.log_observed[self.history.is_fitted]
        sse, years = float(residuals @ residuals), residuals.size
        nll = float(nll_of(sse, years))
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
    def __init__(self, parameters: Mapping[str, Parameter], own_starts: Collection[str], device: Device) -> None:
        """`parameters` has those of every term that will be fitted. `own_starts` names those that the user starts."""
        self.parameters, self.device = parameters, device
        self.space = Space.from_parameters({name: replace(each, fixed=False) for name, each in parameters.items()})
        self._own_starts, self._squares = own_starts, LeastSquares(model.residuals, self.space, device)

    def names(self, terms: Terms) -> list[str]:
        return [NATURAL, HATCHERY, *(TERMS[term] for term in terms)]

    def is_pinned(self, terms: Terms) -> Any:
        return np.array([each.fixed or name not in self.names(terms) for name, each in self.parameters.items()])

    def values(self, terms: Terms, working: Floats) -> dict[str, Any]:
        """`working` may have a row for each of many fits."""
        columns = dict(zip(self.parameters, np.moveaxis(working, -1, 0), strict=True))
        return {name: self.parameters[name].to_natural(columns[name]) for name in self.names(terms)}

    def solved(self, history: History, terms: Terms, working: Floats, converged: bool) -> Solved:
        free = int(np.sum(~self.is_pinned(terms)))
        return Solved(history, terms, working, self.values(terms, working), free, converged)

    def solve(self, history: History, models: Sequence[Terms]) -> list[Solved]:
        """Each from many starts, and then from the optima of the models that differ from it by one term."""
        observed = np.tile(history.log_observed, (len(models), 1))
        pinned = np.array([self.is_pinned(terms) for terms in models])
        found = self.minimise(history, models, observed, self.starts(history, models), pinned)
        if len(models) > 1:
            differences = np.array([[len({*one} ^ {*other}) for other in models] for one in models])
            nearest = np.argsort(differences, axis=1, kind="stable")[:, : 1 + len(TERMS)]
            starts = np.where(pinned[:, None], self.space.start, found.working[nearest])
            found = self.minimise(history, models, observed, starts, pinned)
        rows = zip(models, found.working, found.converged.tolist(), strict=True)
        return [self.solved(history, *row) for row in rows]

    def minimise(
        self, history: History, models: Sequence[Terms], observed: Floats, starts: Floats, pinned: Any
    ) -> Optima:
        is_on = {term: np.array([term in terms for terms in models]) for term in TERMS}
        return self._squares.minimise(history.drivers, (is_on, observed), starts, pinned)

    def starts(self, history: History, models: Sequence[Terms]) -> Floats:
        """(model, start, parameter). The two survivals are scaled to give about the escapement that was seen."""
        space, drivers, is_fitted = self.space, history.drivers, history.is_fitted
        females = max(history.table.loc[history.counting("females"), "females"].median(), 1.0)
        plans = [(share, capacity, critical) for share, capacity in _NATURAL_STARTS for critical in _CRITICAL_STARTS]
        share, capacity, critical = np.array(plans).T
        values = {name: np.full(share.size, each.start) for name, each in self.parameters.items()}
        spread = {"K": capacity * females}
        if given := self.parameters.get("T_crit"):
            spread["T_crit"] = given.lower + critical * (given.upper - given.lower)
        values |= {name: each for name, each in spread.items() if name in values and not self.parameters[name].fixed}
        seen, starts = np.exp(history.log_observed[is_fitted]).mean(), np.empty((len(models), share.size, len(values)))
        for row, terms in enumerate(models):
            scaled = dict(values)
            for name, other, wanted in ((NATURAL, HATCHERY, share), (HATCHERY, NATURAL, 1 - share)):
                alone = values | {name: np.ones(share.size), other: np.zeros(share.size)}
                mean = model.escapement(alone, model.switches(terms), drivers)[:, is_fitted].mean(axis=1)
                scaled[name] = wanted * seen / np.maximum(mean, 1e-30)
            columns = [each.to_working(scaled[name]) for name, each in self.parameters.items()]
            starts[row] = np.where(self.is_pinned(terms), space.start, np.transpose(columns))
        if self._own_starts:
            own = np.where(np.isin(space.names, list(self._own_starts)), space.start, starts[:, :1])
            starts = np.concatenate([own, starts], axis=1)
        return np.clip(starts, space.lower, space.upper)

    def resampled(self, best: Solved, replicates: int, block_years: int, rng: np.random.Generator) -> Floats:
        """Log escapements, a row each: the fitted ones, plus runs of the residuals. The parents stay as observed."""
        residuals, history = best.residuals, best.history
        years, observed = residuals.size, np.tile(history.log_observed, (replicates, 1))
        # Residuals are smaller than errors, by the parameters that were fitted to them.
        errors = (residuals - residuals.mean()) * np.sqrt(years / best.spare_years)
        firsts = rng.integers(years, size=(replicates, -(-years // block_years), 1))
        chosen = ((firsts + np.arange(block_years)) % years).reshape(replicates, -1)[:, :years]
        observed[:, history.is_fitted] += errors[chosen] - residuals
        return observed

    def replicate_starts(self, best: Solved) -> Floats:
        """A survival at its bound has no slope to leave by, so the optimum alone will not do."""
        return np.vstack([best.working, self.starts(best.history, [best.terms])[0, :_STARTS_IN_A_REPLICATE]])

    def bootstrap(self, best: Solved, observed: Floats) -> dict[str, Floats]:
        """Each parameter's estimates, from those of the fits that converged."""
        starts = np.tile(self.replicate_starts(best), (len(observed), 1, 1))
        found = self.minimise(best.history, [best.terms] * len(observed), observed, starts, self.is_pinned(best.terms))
        return self.values(best.terms, found.working[found.converged])


def ranking(solved: Sequence[Solved]) -> pd.DataFrame:
    """Best first, with each candidate's estimates, and its `place` among those given."""
    rows = [each.summary() | {name: float(value) for name, value in each.values.items()} for each in solved]
    table = selection.ranked(pd.DataFrame(rows).assign(place=range(len(rows))), "aic")
    estimates = [name for name in (NATURAL, HATCHERY, *TERMS.values()) if name in table]
    return table[[*table.columns.drop(estimates), *estimates]]


def neighbours(terms: Terms) -> dict[tuple[str, str], Terms]:
    """For the paper's Fig. 4 and its test of a trend: the models that show what each term adds."""
    models = {("", "none"): (), ("", "fitted"): terms}
    for term, change in product(terms, ("alone", "left out")):
        models[term, change] = (term,) if change == "alone" else tuple(other for other in terms if other != term)
    added = {("trend", "added"): tuple(term for term in TERMS if term in (*terms, "trend"))}
    return models | ({} if "trend" in terms else added)
