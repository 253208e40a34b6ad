"""The ocean model's likelihood: of targets, of annual survival and of lengths at dates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import logsumexp
from jax.scipy.stats import norm

from fitting.core.parameters import Values
from fitting.ocean.cohort import Entrants, Fates, cohort_outcomes
from fitting.ocean.model import OceanModel
from ibm.arrays import Numbers, pytree
from ibm.trajectory import Trajectory

SCALE, SURVIVAL_SD, LENGTH_SD = "calibrate.survival_scale", "calibrate.survival_log_sd", "calibrate.length_sd_mm"

Outcomes = dict[str, Array]
"""The results of `cohort_outcomes`, with the year as their first axis."""


@dataclass(frozen=True)
class Target:
    """A target is a value that an output should have over all the years, and how well that is known."""

    output: str
    scenario: int
    """Its place among the study's scenarios."""
    value: float
    sd: float


@pytree
class Observations:
    """Observations are flat arrays, which may be empty. A year or a day is a place among those that are run."""

    year: Numbers
    day: Numbers
    value: Numbers
    counts: Numbers
    """Whether each one is in the likelihood. One that is left out keeps its place, so nothing compiles again."""


@pytree
class Evidence:
    """The evidence is all that a calibration is fitted to."""

    targets: Numbers
    survival: Observations
    lengths_mm: Observations

    def without_year(self, year: int) -> "Evidence":
        """Give the same evidence, with one year's observations left out of the likelihood."""
        kinds = (self.survival, self.lengths_mm)
        return Evidence(self.targets, *(replace(kind, counts=np.asarray(kind.year) != year) for kind in kinds))


@pytree
class Data:
    """The data are the evidence, and what the model needs in order to predict it."""

    evidence: Evidence
    entrants: Entrants
    kept: Trajectory | Fates
    corrections: dict[str, Array]
    """Where `kept` is of a sample of the fish, the whole cohort's outcomes over the sample's. All three by year."""


@dataclass(frozen=True, eq=False)
class OceanLikelihood:
    """The likelihood compares the ocean model with the evidence. It is ours: the paper tunes only alpha."""

    model: OceanModel
    targets: tuple[Target, ...]
    scenario: int
    """The place of the scenario that observed survival is compared with."""

    def __call__(self, values: Values, data: Data) -> dict[str, Array]:
        """Give the negative log-likelihood of each piece of evidence, by its kind.

        ln(target)            ~ Normal(ln(output over the years), sd / target)
        ln(observed survival) ~ Normal(ln(survival_scale * survival), survival_log_sd)
        observed length       ~ Normal(the cohort's mean length that day, length_sd_mm)
        """
        predicted, observed = self.predict(values, data), data.evidence
        spreads = np.array([target.sd / target.value for target in self.targets])
        terms = {"targets": -norm.logpdf(jnp.log(observed.targets), predicted.targets, spreads)}
        if SCALE in values:
            logs = jnp.log(observed.survival.value)
            log_normal = norm.logpdf(logs, predicted.survival.value, values[SURVIVAL_SD]) - logs
            terms["survival"] = jnp.where(observed.survival.counts, -log_normal, 0.0)
        if LENGTH_SD in values:
            normal = norm.logpdf(observed.lengths_mm.value, predicted.lengths_mm.value, values[LENGTH_SD])
            terms["lengths"] = jnp.where(observed.lengths_mm.counts, -normal, 0.0)
        return terms

    def outcomes(self, values: Values, data: Data) -> dict[str, Array]:
        """Give each year's outcomes, scaled from those of the sample of fish to the whole cohort's."""

        @_by_forward_mode
        def every_year(moved: Values, data: Data) -> dict[str, Array]:
            return lax.map(lambda year: cohort_outcomes(self.model, moved, *year), (data.entrants, data.kept))

        sampled = every_year({key: value for key, value in values.items() if not key.startswith("calibrate.")}, data)
        whole = {name: sampled[name] * correction for name, correction in data.corrections.items()}
        # The sample has the cohort's own background mortality, which must not be scaled.
        missed = sum(whole[name] - sampled[name] for name in ("predation_mortality", "further_mortality"))
        return whole | {"log_survival": sampled["log_survival"] - missed}

    def predict(self, values: Values, data: Data) -> Evidence:
        """Run the model, and give what it expects of the evidence."""
        return self.expected(values, self.outcomes(values, data), data)

    def expected(self, values: Values, outcomes: Outcomes, data: Data) -> Evidence:
        """Lay the outcomes out like the evidence, but with targets and survival as logarithms."""
        observed, cohort_sizes = data.evidence, jnp.sum(data.entrants.release.share.astype(float), axis=1)
        log_survival = outcomes["log_survival"][observed.survival.year, self.scenario] + jnp.log(values.get(SCALE, 1.0))
        lengths_mm = outcomes["length_by_day_mm"][observed.lengths_mm.year, observed.lengths_mm.day]
        return Evidence(
            jnp.array([_log_over_years(outcomes, target, cohort_sizes) for target in self.targets]),
            replace(observed.survival, value=log_survival),
            replace(observed.lengths_mm, value=lengths_mm),
        )

    def draw(self, values: Values, expected: Evidence, rng: np.random.Generator) -> Evidence:
        """Draw new evidence, as the model would have it."""
        spreads = [target.sd / target.value for target in self.targets]
        survival = np.exp(rng.normal(expected.survival.value, values.get(SURVIVAL_SD, 0.0)))
        return Evidence(
            np.exp(rng.normal(expected.targets, spreads)),
            replace(expected.survival, value=survival),
            replace(expected.lengths_mm, value=rng.normal(expected.lengths_mm.value, values.get(LENGTH_SD, 0.0))),
        )


def _log_over_years(outcomes: Outcomes, target: Target, cohort_sizes: Array) -> Array:
    """Give the logarithm of a target's output over all the years.

    That is a mean, but predation mortality has worth summed over the years, as when alpha is solved.
    """
    log_survival = outcomes["log_survival"][:, target.scenario]
    if target.output == "survival":
        return logsumexp(log_survival) - jnp.log(float(log_survival.size))
    by_year = outcomes[target.output]
    by_year = by_year[:, target.scenario] if by_year.ndim > 1 else by_year
    if target.output == "predation_mortality":
        log_worth = log_survival + jnp.log(cohort_sizes)
        return jnp.log(logsumexp(log_worth + by_year) - logsumexp(log_worth))
    return jnp.log(by_year.mean())


def _by_forward_mode(function: Callable[[Values, Data], Outcomes]) -> Callable[[Values, Data], Outcomes]:
    """Give the same function, whose derivatives by the values are taken in forward mode, whoever asks.

    For the few parameters of a calibration that is several times as fast as a reverse pass, and it stores nothing.
    """

    def with_slopes(primals: tuple[Values, Data], tangents: tuple[Values, Data]) -> tuple[Outcomes, Outcomes]:
        (values, data), moves = primals, tangents[0]

        def twice(values: Values) -> tuple[Outcomes, Outcomes]:
            outcomes = function(values, data)
            return outcomes, outcomes

        if not values:
            outcomes = function(values, data)
            return outcomes, jax.tree.map(jnp.zeros_like, outcomes)
        slopes, outcomes = jax.jacfwd(twice, has_aux=True)(values)
        return outcomes, {
            name: reduce(jnp.add, (by_key[key] * moves[key] for key in values)) for name, by_key in slopes.items()
        }

    wrapped = jax.custom_jvp(function)
    wrapped.defjvp(with_slopes)
    return wrapped
