"""Every fit gives estimates with their errors, information criteria, and ways to other intervals."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Self, TypeVar

import jax
import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from fitting.core import selection
from fitting.core.bootstrap import Simulate, bootstrap_draws
from fitting.core.delta import Derived, Linearised, Variance, linearise
from fitting.core.descent import Optimum
from fitting.core.device import Mapper
from fitting.core.laplace import LaplaceModel
from fitting.core.likelihood import DEVIATE, TAILS, Likelihood
from fitting.core.parameters import ValueDict, Values, element_names, split_by_name
from fitting.core.posterior import run_chains
from fitting.core.probes import SAME_NLL
from fitting.core.profile import profile_limit
from fitting.core.status import Status
from fitting.core.verdict import ESTIMATED, FIXED, UNDETERMINED, Errors, diagnose
from forcing.errors import InputError, did_you_mean
from forcing.grid import Floats

FitClass = TypeVar("FitClass", bound="LikelihoodFit")
"""A function that takes a fit, or a class of fit, gives back one of that same class."""

_MOST_R_HAT, _DOUBTFUL_R_HAT, _FEWEST_DRAWS = 1.1, 1.01, 400


@dataclass(frozen=True)
class Estimate:
    """An estimate is one number on its natural scale, with a 95% interval. NaN stands for what does not exist."""

    estimate: float
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    status: str = FIXED
    interval: str | None = None
    """How it was found: hessian, profile, bootstrap or posterior."""
    r_hat: float = math.nan
    effective_size: float = math.nan


@dataclass(frozen=True, eq=False, repr=False)
class LikelihoodFit:
    """This is a fit without its printing and its files. `smoltsim.Fit` adds those, and describes the fields."""

    converged: bool
    verdict: str
    nll: float
    """The priors are not in it."""
    log_prior: float
    observations: int | None
    parameters: dict[str, Estimate]
    confounded: list[list[str]]
    nll_by_start: list[float]
    notes: list[str]
    details: dict[str, Any]
    """What the model adds."""
    _shapes: dict[str, tuple[int, ...]]
    _errors: Errors
    """They are on the natural scales, with a row for each of `parameters`."""
    draws: pd.DataFrame | None = None
    _solved: tuple[Likelihood, Optimum] | None = field(default=None)

    @classmethod
    def from_optimum(cls, likelihood: Likelihood, optimum: Optimum, ends: Sequence[float] = ()) -> Self:
        """Diagnose an optimum, and give intervals that are symmetric on the working scales.

        `ends` holds the objective at which each start ended.
        """
        space, working, verdict = likelihood.space, optimum.point.working, diagnose(likelihood, optimum)
        values, slopes = space.values(working), space.slopes(working)
        estimates = {
            element: Estimate(float(number))
            for name, value in values.items()
            for element, number in zip(element_names(name, value.shape), value.flat, strict=True)
        }
        errors = verdict.errors.propagate(np.eye(working.size))
        for index, (name, error) in enumerate(zip(space.names, errors, strict=True)):
            owner, state = space.owners[index], verdict.states[index]
            value = min(max(estimates[name].estimate, owner.lower), owner.upper)  # exp(log(bound)) may overstep
            estimates[name] = Estimate(value, status=state)
            if state == ESTIMATED and verdict.status.converged:
                ends_of_interval = owner.to_natural(working[index] + likelihood.deviate * error * np.array([-1, 1]))
                lower, upper = np.clip(ends_of_interval, owner.lower, owner.upper).tolist()
                estimates[name] = Estimate(value, float(error * slopes[index]), lower, upper, state, "hessian")
        to_natural = np.where(np.array(list(estimates))[:, None] == np.array(space.names), slopes, 0.0)
        log_prior = likelihood.log_prior(working)
        return cls(
            converged=verdict.status.converged,
            verdict=verdict.status.advice,
            nll=optimum.point.value + log_prior,
            log_prior=log_prior,
            observations=likelihood.observations,
            parameters=estimates,
            confounded=verdict.confounded,
            nll_by_start=list(ends),
            notes=_lower_start_warnings(optimum.point.value, ends),
            details={},
            _shapes={name: value.shape for name, value in values.items()},
            _errors=Errors(to_natural @ verdict.errors.firm, to_natural @ verdict.errors.loose),
            _solved=(likelihood, optimum),
        )

    @classmethod
    def without_errors(
        cls, parameters: dict[str, Estimate], nll: float, observations: int | None, status: Status
    ) -> Self:
        """Make a fit of estimates that were found some other way, and so have no covariance."""
        errors, shapes = Errors(*np.zeros((2, len(parameters), 0))), dict.fromkeys(parameters, ())
        converged, verdict = status.converged, status.advice
        return cls(converged, verdict, nll, 0.0, observations, parameters, [], [], [], {}, dict(shapes), errors)

    def raise_if_failed(self) -> None:
        """Raise what `throw=True` would have raised.

        Raises:
            ConvergenceError: The fit did not converge. The message is its `verdict`.
        """
        Status(self.converged, self.verdict).raise_if_failed()

    @property
    def values(self) -> ValueDict:
        """The estimates by name, as the likelihood takes them."""
        return split_by_name(np.array([row.estimate for row in self.parameters.values()]), self._shapes)

    @property
    def free_parameters(self) -> int:
        """This counts every number that is not fixed. It is the k of the criteria."""
        return sum(row.status != FIXED for row in self.parameters.values())

    @property
    def aic(self) -> float:
        """Akaike's information criterion is 2 nll + 2 k."""
        return selection.aic(self.nll, self.free_parameters)

    @property
    def aicc(self) -> float:
        """The AIC for small samples adds 2 k (k + 1) / (n - k - 1). It is NaN unless n is at least k + 2."""
        return selection.aicc(self.nll, self.free_parameters, self.observations)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion is 2 nll + k log(n). It is NaN if `observations`, n, is unknown."""
        return selection.bic(self.nll, self.free_parameters, self.observations)

    @property
    def table(self) -> pd.DataFrame:
        """The table has a row for each parameter, with its estimate, error, interval and status."""
        index, columns = pd.Index(list(self.parameters), name="parameter"), [column.name for column in fields(Estimate)]
        table = pd.DataFrame(map(asdict, self.parameters.values()), index, columns)
        return table if table["r_hat"].notna().any() else table.drop(columns=["r_hat", "effective_size"])

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance is from the Hessian, on the natural scales. It is NaN for a parameter with no error."""
        names, errors = list(self.parameters), np.hstack([self._errors.firm, self._errors.loose])
        has_error = np.array([row.status == ESTIMATED for row in self.parameters.values()])
        errors[~(has_error & self.converged)] = np.nan
        return pd.DataFrame(errors @ errors.T, names, names)

    def nll_at(self, values: Values) -> jax.Array:
        """Evaluate the nll with some values changed.

        Args:
            values: Natural values by name. The other parameters stay at their estimates.

        Returns:
            The nll. `jax.grad`, `jit` and `vmap` work on it once float64 is enabled.

        Raises:
            InputError: A name is unknown, the caller's JAX is in float32, or the fit was loaded from a file.
        """
        self._check_names(values, self._shapes)
        return self._likelihood_and_optimum("be evaluated")[0](self.values | dict(values))

    def derive(self, function: Derived) -> pd.DataFrame:
        """Estimate functions of the parameters, with errors and intervals by the delta method.

        Args:
            function: A JAX function of the parameters and any random effects, by name. It gives a number, an array or
                a dictionary of them.

        Returns:
            A row for each number, with `estimate`, `se`, `lower` and `upper`.
        """
        return self._with_errors(self._linearise(function, None))

    def derive_with(self, function: Derived, variance: Variance | None) -> pd.DataFrame:
        """Do as `derive` does, for a built-in model. It may have a shortcut to the variance of its effects."""
        return self._with_errors(self._linearise(function, variance, can_jit=True))

    def _with_errors(self, linear: Linearised) -> pd.DataFrame:
        estimate = linear.estimates
        se = self._errors.propagate(linear.slopes, linear.conditional) if self.converged else np.nan
        columns = {"estimate": estimate, "se": se, "lower": estimate - DEVIATE * se, "upper": estimate + DEVIATE * se}
        return pd.DataFrame(columns, linear.names)

    @property
    def random_effects(self) -> pd.DataFrame:
        """This table has their modes, with errors that allow for the parameters'. It is empty if there are none."""
        model = self._likelihood_and_optimum("give its random effects")[0].model
        if not isinstance(model, LaplaceModel):
            return pd.DataFrame(columns=["estimate", "se", "lower", "upper"])
        return self.derive_with(
            lambda values: {name: values[name] for name in model.starts}, lambda _, inverse: inverse.diagonal()
        )

    def joint_normal(self, function: Derived) -> tuple[Floats, Floats]:
        """Give the estimates that `derive` would, and their whole covariance, as arrays."""
        linear = self._linearise(function, None, with_covariance=True, can_jit=True)
        errors = linear.slopes @ self._errors.firm
        return linear.estimates, linear.conditional + errors @ errors.T

    def _linearise(
        self, function: Derived, variance: Variance | None, with_covariance: bool = False, can_jit: bool = False
    ) -> Linearised:
        flat = np.array([row.estimate for row in self.parameters.values()])
        solved = (self._solved[0], self._solved[1].point) if self._solved else None
        linear = linearise(
            function, flat, self._shapes, solved, variance, with_covariance=with_covariance, can_jit=can_jit
        )
        is_exact = ~self._errors.firm.any(axis=1) & ~self._errors.loose.any(axis=1)
        return replace(linear, slopes=np.where(is_exact, 0.0, linear.slopes))

    def profile(self, *names: str, mapper: Mapper = map) -> Self:
        """Find profile-likelihood intervals.

        Args:
            names: The parameters to profile. By default, all that are determined.
            mapper: Runs the profiles, like `map`.

        Returns:
            A copy of the fit with those intervals.

        Raises:
            InputError: A name is unknown, or the fit was loaded from a file.
            ConvergenceError: The fit or a refit did not converge, or the profile found a better fit.
        """
        likelihood, optimum = self._likelihood_and_optimum("be profiled", needs_optimum=True)
        likelihood, space = likelihood.for_long_work(), likelihood.space
        self._check_names(names, [*space.names, *space.places])
        free = [name for name in space.names if self.parameters[name].status != FIXED]
        if names:
            chosen = [name for name in free if name in names or name.partition("[")[0] in names]
        else:
            chosen = [name for name in free if self.parameters[name].status != UNDETERMINED]

        def interval(name: str) -> Estimate:
            index, known = space.names.index(name), self.parameters[name]
            error = known.se / space.slopes(optimum.point.working)[index]
            guess = 1.1 * DEVIATE * error if np.isfinite(error) else min(space.span[index], 1 + abs(known.estimate)) / 8
            lower, upper = (profile_limit(likelihood, optimum, index, side * guess) for side in (-1, 1))
            return replace(known, lower=lower, upper=upper, interval="profile")

        return replace(self, parameters=self.parameters | dict(zip(chosen, mapper(interval, chosen), strict=True)))

    def bootstrap(
        self, replicates: int = 500, *, simulate: Simulate | None = None, seed: int = 0, mapper: Mapper = map
    ) -> Self:
        """Find errors and percentile intervals by refitting to new data.

        Args:
            replicates: How many data sets are drawn.
            simulate: Takes the fitted values and a NumPy generator, and returns new data. By default the rows of the
                data are resampled.
            seed: Seeds the replicates.
            mapper: Runs them, like `map`.

        Returns:
            A copy of the fit with those errors and intervals. Its `draws` holds the replicates.

        Raises:
            InputError: The fit has no `data` or no rows to resample, or there are fewer than 2 replicates.
            ConvergenceError: The fit, or over a fifth of the replicates, did not converge.
        """
        likelihood, optimum = self._likelihood_and_optimum("be bootstrapped", needs_optimum=True)
        draws, notes = bootstrap_draws(likelihood.for_long_work(), optimum, replicates, simulate, seed, mapper)
        determined = {name: self.parameters[name] for name in draws if self.parameters[name].status != UNDETERMINED}
        return self._with_draws(draws, "bootstrap", determined, notes)

    def sample(
        self,
        draws: int = 1000,
        *,
        chains: int = 4,
        warmup: int = 1000,
        seed: int = 0,
        throw: bool = True,
        mapper: Mapper = map,
    ) -> Self:
        """Find errors and intervals from the posterior, by NUTS. The estimates stay at its mode.

        A parameter without a prior has a flat one within its bounds. It needs the `bayes` extra.

        Args:
            draws: How many each chain keeps.
            chains: How many chains run.
            warmup: The steps in which each chain tunes itself first.
            seed: Seeds the chains.
            throw: Raise if the chains have not met. Otherwise see the result's `converged`.
            mapper: Runs the chains, like `map`.

        Returns:
            A copy of the fit. Its `draws` holds the chains, and its table R-hat and the effective sample sizes.

        Raises:
            InputError: There are too few chains or draws, blackjax is missing, or the fit was loaded from a file.
            ConvergenceError: The chains have not met, and `throw` is set.
        """
        likelihood, optimum = self._likelihood_and_optimum("be sampled")
        if chains < 2 or min(draws, warmup) < 20:
            raise InputError("R-hat needs at least 2 chains, each with 20 draws and 20 steps of warm-up.")
        sampled, names = run_chains(likelihood, optimum, chains, draws, warmup, seed, mapper), likelihood.space.names
        index = pd.MultiIndex.from_product([range(chains), range(draws)], names=["chain", "draw"])
        rows = {
            name: replace(self.parameters[name], r_hat=r_hat, effective_size=size)
            for name, r_hat, size in zip(names, sampled.r_hat.tolist(), sampled.effective_size.tolist(), strict=True)
            if self.parameters[name].status != FIXED
        }
        apart = [name for name, row in rows.items() if not row.r_hat < _MOST_R_HAT]
        few = [name for name, row in rows.items() if row.r_hat > _DOUBTFUL_R_HAT or row.effective_size < _FEWEST_DRAWS]
        notes = []
        if sampled.divergences:
            notes.append(f"{sampled.divergences} draws diverged, so the intervals may be off. Priors help.")
        if few:
            notes.append(f"R-hat is over 1.01, or under 400 draws count, for {', '.join(few)}. Draw more.")
        table = pd.DataFrame(sampled.draws.reshape(len(index), -1), index, names)
        fit = self._with_draws(table, "posterior", rows, notes)
        if apart:
            advice = (
                f"The chains have not met: R-hat is over {_MOST_R_HAT} for {', '.join(apart)}. Add priors or draws."
            )
            Status(not throw, advice).raise_if_failed()
            return replace(fit, converged=False, verdict=advice)
        return fit

    def to_dict(self) -> dict[str, Any]:
        """Give all but the likelihood itself, in plain types."""
        return {
            **{name: getattr(self, name) for name in ("converged", "verdict", "nll", "aic", "aicc", "bic")},
            **{name: getattr(self, name) for name in ("log_prior", "observations", "free_parameters")},
            "parameters": self.table.to_dict("index"),
            **{name: getattr(self, name) for name in ("confounded", "nll_by_start", "notes")},
            **self.details,
            "shapes": {name: list(shape) for name, shape in self._shapes.items()},
            "error_directions": {name: part.tolist() for name, part in asdict(self._errors).items()},
            "draws": None if self.draws is None else self.draws.to_dict("tight"),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """Rebuild a fit from what `to_dict` gave. None stands for NaN."""
        rest = {name: value for name, value in stored.items() if name not in ("aic", "aicc", "bic", "free_parameters")}
        draws, directions = rest.pop("draws"), rest.pop("error_directions")
        parameters = {
            name: Estimate(**{key: value for key, value in row.items() if value is not None})
            for name, row in rest.pop("parameters").items()
        }
        plain = "converged", "verdict", "nll", "log_prior", "observations", "confounded", "nll_by_start", "notes"
        return cls(
            **{name: rest.pop(name) for name in plain},
            parameters=parameters,
            draws=pd.DataFrame.from_dict(draws, "tight") if draws else None,
            _shapes={name: tuple(shape) for name, shape in rest.pop("shapes").items()},
            _errors=Errors(**{name: np.array(part, dtype=float) for name, part in directions.items()}),
            details=rest,
        )

    def _with_draws(self, draws: pd.DataFrame, method: str, rows: Mapping[str, Estimate], notes: list[str]) -> Self:
        """Give the fit with these rows, their errors and intervals taken from the draws."""
        parameters = dict(self.parameters)
        for name, row in rows.items():
            if row.status != FIXED:
                lower, upper = draws[name].quantile(TAILS).tolist()
                se = float(draws[name].std())
                parameters[name] = replace(row, se=se, lower=lower, upper=upper, interval=method)
        return replace(self, parameters=parameters, draws=draws, notes=self.notes + notes)

    def _likelihood_and_optimum(self, verb: str, needs_optimum: bool = False) -> tuple[Likelihood, Optimum]:
        if self._solved is None:
            raise InputError(
                f"A fit that was loaded, or joined from groups, has no likelihood and cannot {verb}. "
                "Fit again, or use a group's own."
            )
        if needs_optimum:
            self.raise_if_failed()
        return self._solved

    @staticmethod
    def _check_names(names: Iterable[str], known: Iterable[str]) -> None:
        for name in set(map(str, names)) - set(known):
            raise InputError(f"There is no free parameter {name!r}.{did_you_mean(str(name), known)}")


def _lower_start_warnings(value: float, ends: Sequence[float]) -> list[str]:
    """Warn if a start that was passed over ended below the one that was taken.

    The start that was taken is the one that ended at `value`. If none did, the search went on from it with another
    likelihood, as a calibration does on new paths, and the values cannot be compared.
    """
    if any(abs(end - value) <= SAME_NLL for end in ends) and min(ends) < value - SAME_NLL:
        return [f"A start that did not converge went lower, to {min(ends):.6g}. The nll may have no least value."]
    return []


def joined(fits: Mapping[str, FitClass]) -> FitClass:
    """Join independent fits into one, in which their names lead their parameters'. A lone one named "" is kept."""
    first = next(iter(fits.values()))
    if list(fits) == [""]:
        return first
    parts, counts = fits.values(), [fit.observations for fit in fits.values()]
    return replace(
        first,
        converged=all(fit.converged for fit in parts),
        verdict=" ".join(f"{name}: {fit.verdict}" for name, fit in fits.items()),
        nll=sum(fit.nll for fit in parts),
        log_prior=sum(fit.log_prior for fit in parts),
        observations=sum(filter(None, counts)) if all(counts) else None,
        parameters={f"{name}.{key}": row for name, fit in fits.items() for key, row in fit.parameters.items()},
        confounded=[[f"{name}.{key}" for key in group] for name, fit in fits.items() for group in fit.confounded],
        nll_by_start=[],
        notes=[f"{name}: {note}" for name, fit in fits.items() for note in fit.notes],
        details={"groups": {name: {"nll": fit.nll, "aic": fit.aic, **fit.details} for name, fit in fits.items()}},
        _shapes={f"{name}.{key}": shape for name, fit in fits.items() for key, shape in fit._shapes.items()},
        _errors=Errors(*(block_diag(*(getattr(fit._errors, kind) for fit in parts)) for kind in ("firm", "loose"))),
        draws=None,
        _solved=None,
    )
