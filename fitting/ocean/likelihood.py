"""The ocean model's likelihood: of targets, of annual survival and of lengths at dates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp
from jax.scipy.stats import norm

from fitting.core.parameters import Values
from fitting.ocean.cohort import Entrants, Fates, cohort_outcomes
from fitting.ocean.model import OceanModel
from ibm.arrays import pytree
from ibm.trajectory import Trajectory

SCALE, SURVIVAL_SD, LENGTH_SD = "calibrate.survival_scale", "calibrate.survival_log_sd", "calibrate.length_sd_mm"


@dataclass(frozen=True)
class Target:
    output: str
    scenario: int
    """Its place among the study's."""
    value: float
    sd: float


@pytree
class Observations:
    """Flat arrays, each of which may be empty. A year or a day is a place among those that are run."""

    year: Any
    day: Any
    value: Any
    counts: Any


@pytree
class Evidence:
    targets: Any
    survival: Observations
    lengths_mm: Observations

    def without_year(self, year: int) -> "Evidence":
        kinds = (self.survival, self.lengths_mm)
        return Evidence(self.targets, *(replace(each, counts=np.asarray(each.year) != year) for each in kinds))


@pytree
class Data:
    evidence: Evidence
    entrants: Entrants
    kept: Trajectory | Fates
    corrections: dict[str, Array]
    """Where `kept` is of a sample of the fish, the whole cohort's outcomes over the sample's. All three by year."""


@dataclass(frozen=True, eq=False)
class OceanLikelihood:
    model: OceanModel
    targets: tuple[Target, ...]
    scenario: int
    """The place of the one that observed survival is compared with."""

    def __call__(self, values: Values, data: Data) -> dict[str, Array]:
        predicted, seen = self.predict(values, data), data.evidence
        spreads = np.array([target.sd / target.value for target in self.targets])
        terms = {"targets": -norm.logpdf(jnp.log(seen.targets), predicted.targets, spreads)}
        if SCALE in values:
            logs = jnp.log(seen.survival.value)
            log_normal = norm.logpdf(logs, predicted.survival.value, values[SURVIVAL_SD]) - logs
            terms["survival"] = jnp.where(seen.survival.counts, -log_normal, 0.0)
        if LENGTH_SD in values:
            normal = norm.logpdf(seen.lengths_mm.value, predicted.lengths_mm.value, values[LENGTH_SD])
            terms["lengths"] = jnp.where(seen.lengths_mm.counts, -normal, 0.0)
        return terms

    def outcomes(self, values: Values, data: Data) -> dict[str, Array]:
        """By year."""

        @_by_forward_mode
        def every_year(moved: Values, data: Data) -> dict[str, Array]:
            return lax.map(lambda year: cohort_outcomes(self.model, moved, *year), (data.entrants, data.kept))

        found = every_year({key: value for key, value in values.items() if not key.startswith("calibrate.")}, data)
        whole = {name: found[name] * correction for name, correction in data.corrections.items()}
        # The sample has the cohort's own background mortality, which must not be scaled.
        missed = whole["predation_mortality"] - found["predation_mortality"]
        return whole | {"log_survival": found["log_survival"] - missed}

    def predict(self, values: Values, data: Data) -> Evidence:
        return self.expected(values, self.outcomes(values, data), data)

    def expected(self, values: Values, outcomes: dict[str, Array], data: Data) -> Evidence:
        """Laid out like the evidence, but with targets and survival as logarithms."""
        seen, cohort_sizes = data.evidence, jnp.sum(data.entrants.release.share.astype(float), axis=1)
        log_survival = outcomes["log_survival"][seen.survival.year, self.scenario] + jnp.log(values.get(SCALE, 1.0))
        lengths_mm = outcomes["length_by_day_mm"][seen.lengths_mm.year, seen.lengths_mm.day]
        return Evidence(
            jnp.array([_log_over_years(outcomes, target, cohort_sizes) for target in self.targets]),
            replace(seen.survival, value=log_survival),
            replace(seen.lengths_mm, value=lengths_mm),
        )

    def draw(self, values: Values, expected: Evidence, rng: np.random.Generator) -> Evidence:
        """New evidence, as the model would have it."""
        spreads = [target.sd / target.value for target in self.targets]
        survival = np.exp(rng.normal(expected.survival.value, values.get(SURVIVAL_SD, 0.0)))
        return Evidence(
            np.exp(rng.normal(expected.targets, spreads)),
            replace(expected.survival, value=survival),
            replace(expected.lengths_mm, value=rng.normal(expected.lengths_mm.value, values.get(LENGTH_SD, 0.0))),
        )


def _log_over_years(outcomes: dict[str, Array], target: Target, cohort_sizes: Array) -> Array:
    """The mean over the years, but predation mortality has worth summed over them, as when alpha is solved."""
    log_survival = outcomes["log_survival"][:, target.scenario]
    if target.output == "survival":
        return logsumexp(log_survival) - jnp.log(float(log_survival.size))
    by_year = outcomes[target.output]
    by_year = by_year[:, target.scenario] if by_year.ndim > 1 else by_year
    if target.output == "predation_mortality":
        log_worth = log_survival + jnp.log(cohort_sizes)
        return jnp.log(logsumexp(log_worth + by_year) - logsumexp(log_worth))
    return jnp.log(by_year.mean())


def _by_forward_mode(function: Callable[[Values, Data], Any]) -> Callable[[Values, Data], Any]:
    """The same function, whose derivatives by the values are found in forward mode, whoever asks.

    For the few parameters of a calibration that is several times as fast as a reverse pass, and it stores nothing.
    """
    wrapped: Any = jax.custom_jvp(function)

    @wrapped.defjvp  # type: ignore[untyped-decorator]
    def _(primals: tuple[Values, Data], tangents: tuple[Values, Data]) -> tuple[Any, Any]:
        (values, data), moves = primals, tangents[0]
        if not values:
            return (found := function(values, data)), jax.tree.map(jnp.zeros_like, found)
        slopes, found = jax.jacfwd(lambda values: (function(values, data),) * 2, has_aux=True)(values)
        return found, {name: sum(by[key] * moves[key] for key in values) for name, by in slopes.items()}

    return wrapped
