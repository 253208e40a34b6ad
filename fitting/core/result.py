"""What every fit gives."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Self, TypeVar

import jax
import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from fitting.core import selection
from fitting.core.bootstrap import Simulate, replicate
from fitting.core.delta import Linearised, Variance, linearise
from fitting.core.descent import Optimum
from fitting.core.device import Mapper
from fitting.core.laplace import LaplaceModel
from fitting.core.likelihood import DEVIATE, LEVEL, Likelihood
from fitting.core.parameters import Values, element_names, split_by_name
from fitting.core.posterior import run_chains
from fitting.core.probes import SAME_NLL
from fitting.core.profile import profile_limit
from fitting.core.status import ConvergenceError, Status
from fitting.core.verdict import ESTIMATED, FIXED, UNDETERMINED, Errors, diagnose
from forcing.errors import InputError, did_you_mean
from forcing.grid import Floats

F = TypeVar("F", bound="LikelihoodFit")

_MOST_R_HAT, _DOUBTFUL_R_HAT, _FEWEST_EFFECTIVE = 1.1, 1.01, 400
_MOST_FAILED_REPLICATES = 0.2


@dataclass(frozen=True)
class Estimate:
    """On the natural scale, with a 95% interval. NaN where a value does not exist."""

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
    converged: bool
    verdict: str
    nll: float
    """Without the priors."""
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
    """On the natural scales, with a row for each of `parameters`."""
    draws: pd.DataFrame | None = None
    _solved: tuple[Likelihood, Optimum] | None = field(default=None)

    @classmethod
    def from_optimum(cls, likelihood: Likelihood, optimum: Optimum, ends: Sequence[float] = ()) -> Self:
        space, working, verdict = likelihood.space, optimum.point.working, diagnose(likelihood, optimum)
        values, slopes = space.values(working), space.slopes(working)
        estimates = {
            each: Estimate(float(number))
            for name, value in values.items()
            for each, number in zip(element_names(name, value.shape), value.flat, strict=True)
        }
        for index, (name, error) in enumerate(
            zip(space.names, verdict.errors.propagate(np.eye(working.size)), strict=True)
        ):
            owner, state = space.owners[index], verdict.states[index]
            value = min(max(estimates[name].estimate, owner.lower), owner.upper)  # exp(log(bound)) may overstep
            estimates[name] = Estimate(value, status=state)
            if state == ESTIMATED and verdict.status.converged:
                ends_of_interval = owner.to_natural(working[index] + likelihood.deviate * error * np.array([-1, 1]))
                lower, upper = np.clip(ends_of_interval, owner.lower, owner.upper).tolist()
                estimates[name] = Estimate(value, float(error * slopes[index]), lower, upper, state, "hessian")
        to_natural = (np.array(list(estimates))[:, None] == np.array(space.names)) * slopes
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
            notes=_lower_start(optimum.point.value, ends),
            details={},
            _shapes={name: value.shape for name, value in values.items()},
            _errors=Errors(to_natural @ verdict.errors.firm, to_natural @ verdict.errors.loose),
            _solved=(likelihood, optimum),
        )

    @classmethod
    def without_errors(
        cls, parameters: dict[str, Estimate], nll: float, observations: int | None, status: Status
    ) -> Self:
        """For estimates that were found some other way."""
        errors, shapes = Errors(*np.zeros((2, len(parameters), 0))), dict.fromkeys(parameters, ())
        return cls(
            status.converged, status.advice, nll, 0.0, observations, parameters, [], [], [], {}, dict(shapes), errors
        )

    def raise_if_failed(self) -> None:
        Status(self.converged, self.verdict).raise_if_failed()

    @property
    def values(self) -> dict[str, Any]:
        """The estimates by name, as the likelihood takes them."""
        return split_by_name(np.array([each.estimate for each in self.parameters.values()]), self._shapes)

    @property
    def free_parameters(self) -> int:
        return sum(each.status != FIXED for each in self.parameters.values())

    @property
    def aic(self) -> float:
        return selection.aic(self.nll, self.free_parameters)

    @property
    def aicc(self) -> float:
        return selection.aicc(self.nll, self.free_parameters, self.observations)

    @property
    def bic(self) -> float:
        return selection.bic(self.nll, self.free_parameters, self.observations)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each parameter."""
        index, columns = pd.Index(list(self.parameters), name="parameter"), [each.name for each in fields(Estimate)]
        table = pd.DataFrame(map(asdict, self.parameters.values()), index, columns)
        return table if table["r_hat"].notna().any() else table.drop(columns=["r_hat", "effective_size"])

    @property
    def covariance(self) -> pd.DataFrame:
        """From the Hessian, on the natural scales. NaN for a parameter that has no standard error."""
        names, errors = list(self.parameters), np.hstack([self._errors.firm, self._errors.loose])
        errors[
            [each.status != ESTIMATED or not (self.converged and errors.size) for each in self.parameters.values()]
        ] = np.nan
        return pd.DataFrame(errors @ errors.T, names, names)

    def nll_at(self, values: Values) -> jax.Array:
        """The nll with some values changed. `jax.grad`, `jit` and `vmap` work on it once float64 is enabled."""
        self._check_names(values, self._shapes)
        return self._live("be evaluated")[0](self.values | dict(values))

    def derive(self, function: Callable[[Values], Any]) -> pd.DataFrame:
        """Estimates, standard errors and intervals by the delta method.

        Args:
            function: A JAX function of the parameters and any random effects, by name. It gives a number, an array or
                a dictionary of them.
        """
        return self.derive_with(function, None)

    def derive_with(self, function: Callable[[Values], Any], variance: Variance | None) -> pd.DataFrame:
        """For a built-in model that has a shortcut to the variance of its effects."""
        found = self._linearise(function, variance)
        estimate, se = (
            found.estimates,
            self._errors.propagate(found.slopes, found.conditional) if self.converged else np.nan,
        )
        columns = {"estimate": estimate, "se": se, "lower": estimate - DEVIATE * se, "upper": estimate + DEVIATE * se}
        return pd.DataFrame(columns, found.names)

    @property
    def random_effects(self) -> pd.DataFrame:
        """Their modes, with errors that allow for those of the parameters. Empty if the model has none."""
        model = self._live("give its random effects")[0].model
        if not isinstance(model, LaplaceModel):
            return pd.DataFrame(columns=["estimate", "se", "lower", "upper"])
        return self.derive_with(
            lambda values: {name: values[name] for name in model.starts}, lambda _, inverse: inverse.diagonal()
        )

    def joint_normal(self, function: Callable[[Values], Any]) -> tuple[Floats, Floats]:
        """As `derive`, but the estimates and their whole covariance, as arrays."""
        found = self._linearise(function, None, with_covariance=True)
        return found.estimates, found.conditional + (errors := found.slopes @ self._errors.firm) @ errors.T

    def _linearise(self, function: Callable[[Values], Any], variance: Variance | None, **options: bool) -> Linearised:
        flat, solved = np.array([each.estimate for each in self.parameters.values()]), self._solved
        found = linearise(function, flat, self._shapes, solved and (solved[0], solved[1].point), variance, **options)
        is_exact = ~self._errors.firm.any(axis=1) & ~self._errors.loose.any(axis=1)
        return replace(found, slopes=np.where(is_exact, 0.0, found.slopes))

    def profile(self, *names: str, mapper: Mapper = map) -> Self:
        """The fit with profile-likelihood intervals for the parameters named, or for all that are determined."""
        likelihood, optimum = self._live("be profiled", needs_optimum=True)
        space = likelihood.space
        self._check_names(names, [*space.names, *space.places])
        wanted = [
            name
            for name in space.names
            if (
                name in names or name.partition("[")[0] in names
                if names
                else self.parameters[name].status != UNDETERMINED
            )
            and self.parameters[name].status != FIXED
        ]

        def interval(name: str) -> Estimate:
            index, known = space.names.index(name), self.parameters[name]
            error = known.se / space.slopes(optimum.point.working)[index]
            guess = 1.1 * DEVIATE * error if np.isfinite(error) else min(space.span[index], 1 + abs(known.estimate)) / 8
            lower, upper = (profile_limit(likelihood, optimum, index, side * guess) for side in (-1, 1))
            return replace(known, lower=lower, upper=upper, interval="profile")

        return replace(self, parameters=self.parameters | dict(zip(wanted, mapper(interval, wanted), strict=True)))

    def bootstrap(
        self, replicates: int = 500, *, simulate: Simulate | None = None, seed: int = 0, mapper: Mapper = map
    ) -> Self:
        """The fit with errors and percentile intervals from a bootstrap. `draws` holds the replicates.

        Args:
            replicates: How many.
            simulate: Takes the fitted values and a NumPy generator, and returns new data. By default the rows of the
                data are resampled.
            seed: Seeds the replicates.
            mapper: Runs them, like `map`.
        """
        likelihood, optimum = self._live("be bootstrapped", needs_optimum=True)
        if likelihood.data is None:
            raise InputError("A bootstrap needs the data apart from the likelihood. Fit nll(values, data), with data.")
        if replicates < 2:
            raise InputError("A bootstrap needs at least 2 replicates, and a few hundred for a steady interval.")
        space = likelihood.space
        found = np.array(list(mapper(lambda n: replicate(likelihood, optimum, simulate, seed, n), range(replicates))))
        natural = {
            name: own.to_natural(each) for name, own, each in zip(space.names, space.owners, found.T, strict=True)
        }
        draws = pd.DataFrame(natural).rename_axis("replicate").dropna()
        failed = f"{replicates - len(draws)} of {replicates} bootstrap fits did not converge"
        if len(draws) < (1 - _MOST_FAILED_REPLICATES) * replicates:
            raise ConvergenceError(f"{failed}. The data may be too few for so many parameters: fix some.")
        determined = [name for name in draws if self.parameters[name].status != UNDETERMINED]
        notes = [f"{failed}, and are left out."] * (len(draws) < replicates)
        return self._from_draws(draws, "bootstrap", {name: {} for name in determined}, notes)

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
        """The fit with errors and intervals from the posterior, by NUTS. The estimates stay at its mode.

        A parameter without a prior has a flat one within its bounds. `draws` holds the chains, and the table R-hat and
        the effective sample sizes. It needs the `bayes` extra.

        Raises:
            ConvergenceError: The chains have not met, and `throw` is set.
        """
        likelihood, optimum = self._live("be sampled")
        if chains < 2 or min(draws, warmup) < 20:
            raise InputError("R-hat needs at least 2 chains, each with 20 draws and 20 steps of warm-up.")
        ran, names = run_chains(likelihood, optimum, chains, draws, warmup, seed, mapper), likelihood.space.names
        index = pd.MultiIndex.from_product([range(chains), range(draws)], names=["chain", "draw"])
        checks = zip(names, ran.r_hat.tolist(), ran.effective_size.tolist(), strict=True)
        diagnosed = {
            name: {"r_hat": r_hat, "effective_size": size}
            for name, r_hat, size in checks
            if self.parameters[name].status != FIXED
        }
        apart = [name for name, each in diagnosed.items() if not each["r_hat"] < _MOST_R_HAT]
        few = [
            name
            for name, each in diagnosed.items()
            if each["r_hat"] > _DOUBTFUL_R_HAT or each["effective_size"] < _FEWEST_EFFECTIVE
        ]
        notes = [f"{ran.divergences} draws diverged, so the intervals may be off. Priors help."] * bool(ran.divergences)
        notes += [f"R-hat is over 1.01, or under 400 draws count, for {', '.join(few)}. Draw more."] * bool(few)
        fit = self._from_draws(
            pd.DataFrame(ran.draws.reshape(len(index), -1), index, names), "posterior", diagnosed, notes
        )
        if apart:
            advice = (
                f"The chains have not met: R-hat is over {_MOST_R_HAT} for {', '.join(apart)}. Add priors or draws."
            )
            Status(not throw, advice).raise_if_failed()
            return replace(fit, converged=False, verdict=advice)
        return fit

    def to_dict(self) -> dict[str, Any]:
        """All but the likelihood itself, in plain types."""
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
        """None stands for NaN."""
        rest = {name: value for name, value in stored.items() if name not in ("aic", "aicc", "bic", "free_parameters")}
        draws, directions = rest.pop("draws"), rest.pop("error_directions")
        given = {
            "parameters": {
                name: Estimate(**{key: value for key, value in each.items() if value is not None})
                for name, each in rest.pop("parameters").items()
            },
            "draws": draws and pd.DataFrame.from_dict(draws, "tight"),
            "_shapes": {name: tuple(shape) for name, shape in rest.pop("shapes").items()},
            "_errors": Errors(**{name: np.array(part, dtype=float) for name, part in directions.items()}),
        }
        plain = [each.name for each in fields(cls) if each.name not in (*given, "details", "_solved")]
        return cls(**given, **{name: rest.pop(name) for name in plain}, details=rest)

    def _from_draws(self, draws: pd.DataFrame, method: str, checks: Mapping[str, Any], notes: list[str]) -> Self:
        parameters = dict(self.parameters)
        for name, check in checks.items():
            if (known := parameters[name]).status != FIXED:
                lower, upper = draws[name].quantile([(1 - LEVEL) / 2, (1 + LEVEL) / 2]).tolist()
                se = float(draws[name].std())
                parameters[name] = replace(known, se=se, lower=lower, upper=upper, interval=method, **check)
        return replace(self, parameters=parameters, draws=draws, notes=self.notes + notes)

    def _live(self, verb: str, needs_optimum: bool = False) -> tuple[Likelihood, Optimum]:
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


def _lower_start(value: float, ends: Sequence[float]) -> list[str]:
    """A warning if a start that was passed over ended below the one that was taken.

    The start that was taken is the one that ended at `value`. If none did, the search went on from it with another
    likelihood, as a calibration does on new paths, and the values cannot be compared.
    """
    if any(abs(end - value) <= SAME_NLL for end in ends) and min(ends) < value - SAME_NLL:
        return [f"A start that did not converge went lower, to {min(ends):.6g}. The nll may have no least value."]
    return []


def joined(fits: Mapping[str, F]) -> F:
    """Independent fits as one, whose names lead their parameters'. One fit that has no name stays as it is."""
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
        parameters={f"{name}.{key}": each for name, fit in fits.items() for key, each in fit.parameters.items()},
        confounded=[[f"{name}.{key}" for key in group] for name, fit in fits.items() for group in fit.confounded],
        nll_by_start=[],
        notes=[f"{name}: {note}" for name, fit in fits.items() for note in fit.notes],
        details={"groups": {name: {"nll": fit.nll, "aic": fit.aic, **fit.details} for name, fit in fits.items()}},
        _shapes={f"{name}.{key}": shape for name, fit in fits.items() for key, shape in fit._shapes.items()},
        _errors=Errors(*(block_diag(*(getattr(fit._errors, kind) for fit in parts)) for kind in ("firm", "loose"))),
        draws=None,
        _solved=None,
    )
