"""Fits of the candidate models of Chasco et al. (2021), each started from the optima of the models nested in it.

The likelihood has several optima. Every one that a model has is handed on to the models with one covariate more, so
none is left worse than a model nested in it. That is ours: the authors fit each model from one start.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations, groupby

import numpy as np

from fitting.core.descent import Descent, Optimum
from fitting.core.device import Mapper
from fitting.core.likelihood import Likelihood, Point
from fitting.core.verdict import diagnose
from fitting.sar.model import EFFECTS, STARTS, Counts
from forcing.grid import Floats

Names = tuple[str, ...]

# Changes to the usual start, each of which leads to an optimum that the others can miss.
_OTHER_STARTS: dict[str, list[dict[str, float]]] = {
    "day": [{"sd_day": 0.1, "rho_day": -0.8}],
    "year": [{"rho_year": 0.8}],
    "day_year": [{"sd_dy": 1.0, "rho_dy_day": 0.97, "rho_dy_year": 0.7}],
}
_NO_SD, _SMALL_SD = 1e-7, 0.03
_PROBED_CORRELATIONS = (-0.85, 0.3, 0.95)
# Optima whose variance parameters are this near on their working scales are taken to be one.
_SAME_OPTIMUM = 0.5
# An optimum this much worse than the best is not worth following: where it may be handed on, and where it will not.
_HOPELESS_NLL, _HOPELESS_NLL_AT_LAST = 5.0, 0.2
_ROUGH_TOLERANCE, _FINAL_TOLERANCE = 0.05, 5e-5


@dataclass(frozen=True, eq=False)
class LocalOptimum:
    """One optimum of a candidate's likelihood, on the working scales, from which a larger model can start."""

    working: Floats
    nll: float
    hessian: Floats
    """It is approximate, and serves only to begin a descent."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """The best fit that was found for one set of random effects and covariates, and its other optima."""

    random: Names
    covariates: Names
    nll: float
    converged: bool
    values: dict[str, float]
    """The estimates of `mu` and the variance parameters. An effect whose sd has gone to zero is left out."""
    betas: list[float]
    optima: list[LocalOptimum] = field(default_factory=list)

    @property
    def free_parameters(self) -> int:
        return 1 + len(self.covariates) + sum(len(EFFECTS[effect]) for effect in self.random)

    @property
    def at_zero(self) -> list[str]:
        """The names of the sds that have gone to zero."""
        return [EFFECTS[effect][0] for effect in self.random if EFFECTS[effect][0] not in self.values]


@dataclass(frozen=True, eq=False)
class CandidateFitter:
    """Fits any set of covariates to one group's counts, with each set of effects, on code that is compiled once."""

    likelihoods: Mapping[Names, Likelihood]
    """For each set of effects, simplest first, a likelihood that has at least those, with `mu` and then some betas
    first. What a candidate lacks is pinned, so that nothing is compiled again."""
    counts: Counts
    scores: Mapping[str, Floats]
    """Each covariate's standard scores by year."""

    def fit(self, covariates: Names, parents: Sequence[Candidate], fresh_starts: bool) -> list[Candidate]:
        """Fit these covariates with each set of effects.

        `parents` have fewer covariates, and their optima are starts. With `fresh_starts` the usual ones are tried too.
        """
        candidates: list[Candidate] = []
        for random in self.likelihoods:
            candidates.append(self._fit_one(random, covariates, parents, candidates, fresh_starts))
        return candidates

    def fit_nested(self, covariates: Names, mapper: Mapper) -> list[Candidate]:
        """Do as `fit` does without the covariates, and then with them, with fresh starts and several at a time.

        A candidate needs only those that lack its covariates or one of its effects, so all of one size run together.
        """
        models = [(random, names) for names in dict.fromkeys([(), covariates]) for random in self.likelihoods]
        done: dict[tuple[Names, Names], Candidate] = {}

        def size(model: tuple[Names, Names]) -> int:
            return len(model[0]) + bool(model[1])

        def fit(model: tuple[Names, Names]) -> Candidate:
            smaller = [done[other] for other in models if size(other) < size(model)]
            parents = [other for other in smaller if len(other.covariates) < len(model[1])]
            siblings = [other for other in smaller if other.covariates == model[1]]
            return self._fit_one(*model, parents, siblings, fresh_starts=True)

        for _, group in groupby(sorted(models, key=size), key=size):
            together = list(group)
            done |= dict(zip(together, mapper(fit, together), strict=True))
        return [done[model] for model in models]

    def likelihood(self, random: Names, covariates: Names) -> Likelihood:
        """One candidate's likelihood: the compiled one, with unused betas and absent effects pinned at zero."""
        compiled = self.likelihoods[random]
        names, slots = compiled.space.names, compiled.data.covariates.shape[1]
        # An unused slot holds noise, so that the Hessian shows about how firmly a new covariate's beta would be held.
        scores = np.random.default_rng(0).normal(size=compiled.data.covariates.shape)
        for slot, name in enumerate(covariates):
            scores[:, slot] = self.scores[name]
        absent = [name for effect in EFFECTS if effect not in random for name in EFFECTS[effect] if name in names]
        pinned = [*range(1 + len(covariates), 1 + slots), *map(names.index, absent)]
        zeros = compiled.space.working({name: _NO_SD if name.startswith("sd") else 0.0 for name in absent})
        return compiled.with_data(replace(self.counts, covariates=scores)).pinned(pinned, zeros[pinned])

    def optimum(self, candidate: Candidate) -> Optimum:
        """Find a candidate's optimum again from its estimates, with the Hessian that its errors need."""
        likelihood = self.likelihood(candidate.random, candidate.covariates)
        return Descent(likelihood, likelihood.at(_working_values(likelihood, candidate))).finish()

    def _fit_one(
        self,
        random: Names,
        covariates: Names,
        parents: Sequence[Candidate],
        siblings: Sequence[Candidate],
        fresh_starts: bool,
    ) -> Candidate:
        """Descend from each start, and keep the best. `parents` have fewer covariates, and `siblings` have these.

        If nothing beats the best sibling with fewer effects, the extra effects' sds are zero, and that fit stands for
        this candidate too.
        """
        nested = [other for other in siblings if set(other.random) < set(random)]
        parents = sorted((other for other in parents if other.random == random), key=lambda other: other.nll)
        likelihood = self.likelihood(random, covariates)
        simpler = min(nested, key=lambda other: other.nll, default=None)
        is_last = not fresh_starts and len(covariates) == likelihood.data.covariates.shape[1]
        hopeless_nll = _HOPELESS_NLL_AT_LAST if is_last else _HOPELESS_NLL
        starts = _MultiStart(likelihood, simpler.nll if simpler else np.inf, hopeless_nll)
        inherited = [_inherited(likelihood, local, parent, covariates) for parent in parents for local in parent.optima]
        for place, local in enumerate(inherited):
            if not any(_are_near(likelihood, local.working, other.working) for other in inherited[:place]):
                starts.descend(local.working, local.hessian)
        if fresh_starts or not (starts.descents or simpler):
            for working in self._fresh_starts(likelihood, random, starts.best.point if starts.descents else None):
                starts.descend(working, starts.best.hessian if starts.descents else None)
        if simpler and not starts.beats_simpler:
            absent = [effect for effect in random if EFFECTS[effect][0] not in simpler.values]
            starts.probe_zero_sds(_working_values(likelihood, simpler), absent)
        if simpler and not starts.beats_simpler:
            return replace(simpler, random=random, optima=starts.optima(simpler.nll))
        if not starts.descents:
            return Candidate(random, covariates, np.inf, False, {}, [0.0] * len(covariates))

        best = starts.best
        best.newton(best.hessian, _FINAL_TOLERANCE)
        optimum, names = best.finish(), likelihood.space.names
        best.hessian = optimum.hessian if np.isfinite(optimum.hessian).all() else best.hessian
        values = {name: float(value) for name, value in likelihood.space.values(optimum.point.working).items()}
        above_zero = [effect for effect in random if optimum.limits[names.index(EFFECTS[effect][0])] >= 0]
        kept = [name for effect in above_zero for name in EFFECTS[effect]]
        return Candidate(
            random,
            covariates,
            optimum.point.value,
            diagnose(likelihood, optimum).status.converged,
            {name: values[name] for name in ("mu", *kept)},
            optimum.point.working[1 : 1 + len(covariates)].tolist(),
            starts.optima(optimum.point.value),
        )

    def _fresh_starts(self, likelihood: Likelihood, random: Names, near: Point | None) -> Iterator[Floats]:
        """Yield the usual start and its variants, with mu and the betas of `near` if there is such a point."""
        fixed_effects = 1 + likelihood.data.covariates.shape[1]
        for changes in [{}, *(start for effect in random for start in _OTHER_STARTS[effect])]:
            working = likelihood.space.working({"mu": self.counts.pooled_logit, **changes})
            if near:
                working[:fixed_effects] = near.working[:fixed_effects]
            yield working


@dataclass
class _MultiStart:
    """The descents of one candidate. Each ends roughly, or as soon as it is plain that it leads nowhere new."""

    likelihood: Likelihood
    simpler_nll: float
    hopeless_nll: float
    descents: list[Descent] = field(default_factory=list)
    latest: Point | None = None

    @property
    def best(self) -> Descent:
        return min(self.descents, key=lambda descent: descent.point.value)

    @property
    def beats_simpler(self) -> bool:
        return bool(self.descents) and self.best.point.value < self.simpler_nll

    def descend(self, working: Floats, hessian: Floats | None) -> None:
        """Go downhill from a start, and keep the end if it is a new optimum. With no Hessian, one is worked out."""
        if (point := self.likelihood.at(working, self.latest)).value < np.inf:
            descent = Descent(self.likelihood, point)
            descent.newton(
                self.likelihood.hessian(point) if hessian is None else hessian, _ROUGH_TOLERANCE, self._leads_nowhere
            )
            self.latest = descent.point
            if not self._is_known(descent.point):
                self.descents.append(descent)

    def probe_zero_sds(self, working: Floats, effects: Sequence[str]) -> None:
        """Try each of these effects at a small sd and a few correlations, and descend from the best if it gains.

        At an sd of zero no gradient shows whether some correlation would make that effect worth having.
        """
        space, points = self.likelihood.space, []
        for sd, first, *_ in map(EFFECTS.__getitem__, effects):
            for correlation in _PROBED_CORRELATIONS:
                probe, places = working.copy(), [space.names.index(sd), space.names.index(first)]
                probe[places] = space.working({sd: 2 * _SMALL_SD, first: correlation})[places]
                points.append(self.likelihood.at(probe, self.latest))
                self.latest = points[-1]
        if points and (best := min(points, key=lambda point: point.value)).value < self.simpler_nll:
            self.descend(best.working, None)

    def optima(self, least_nll: float) -> list[LocalOptimum]:
        """The optima that are worth handing on, best first."""
        optima = (LocalOptimum(end.point.working, end.point.value, end.hessian) for end in self.descents)
        return sorted((local for local in optima if local.nll < least_nll + _HOPELESS_NLL), key=lambda local: local.nll)

    def _leads_nowhere(self, point: Point, distance: float) -> bool:
        """Whether a descent can stop, because it cannot come near the best or is bound for a known optimum.

        `distance` is that of the step just taken. Its square is twice what that step promised.
        """
        is_hopeless = self.descents and point.value - distance**2 > self.best.point.value + self.hopeless_nll
        return bool(is_hopeless) or self._is_known(point)

    def _is_known(self, point: Point) -> bool:
        """Whether a point is sliding back to the simpler model, or is near an optimum that is at least as good."""
        space = self.likelihood.space
        is_sd = np.char.startswith(space.names, "sd_") & (space.span > 0)
        is_vanishing = is_sd & (point.working < np.log(_SMALL_SD)) & (point.gradient > 0)
        if point.value > self.simpler_nll and is_vanishing.any():
            return True
        no_worse = (descent.point for descent in self.descents if descent.point.value <= point.value)
        return any(_are_near(self.likelihood, point.working, other.working) for other in no_worse)


def covariate_sets(scores: Mapping[str, Floats], most: int, most_correlation: float) -> list[list[Names]]:
    """List the sets of up to `most` covariates in which no pair is too correlated, by size, starting from none.

    Chasco et al. (2021), "Models", allow two, and an |r| of 0.7. `scores` are those of the fitted years.
    """
    correlations = np.abs(np.atleast_2d(np.corrcoef(list(scores.values())))) if scores else np.zeros((0, 0))
    places = {name: place for place, name in enumerate(scores)}

    def is_allowed(names: Names) -> bool:
        return all(correlations[places[a], places[b]] <= most_correlation for a, b in combinations(names, 2))

    return [list(filter(is_allowed, combinations(scores, size))) for size in range(most + 1)]


def _working_values(likelihood: Likelihood, candidate: Candidate) -> Floats:
    """Put a candidate's estimates on the working scales of a likelihood that may have more effects."""
    at_zero = {name: _NO_SD for name in STARTS if name.startswith("sd") and name in likelihood.space.names}
    working = likelihood.space.working(at_zero | candidate.values)
    working[1 : 1 + len(candidate.betas)] = candidate.betas
    return working


def _inherited(likelihood: Likelihood, local: LocalOptimum, parent: Candidate, covariates: Names) -> LocalOptimum:
    """Turn a parent's optimum into a start, with each beta moved to its slot among the new covariates.

    In the Hessian, a new beta keeps only its diagonal entry.
    """
    slots, size = likelihood.data.covariates.shape[1], local.working.size
    unused = iter(range(len(parent.covariates), slots))
    sources = [parent.covariates.index(name) if name in parent.covariates else next(unused) for name in covariates]
    order = np.array([0, *(1 + slot for slot in (*sources, *unused)), *range(1 + slots, size)])
    is_old = (order <= len(parent.covariates)) | (order > slots)
    hessian = local.hessian[np.ix_(order, order)] * (np.outer(is_old, is_old) | np.eye(size, dtype=bool))
    return LocalOptimum(local.working[order], local.nll, hessian)


def _are_near(likelihood: Likelihood, one: Floats, other: Floats) -> bool:
    """Whether two points have about the same sds and correlations, and so lie at one optimum."""
    return bool(np.all(np.abs(one - other)[likelihood.space.is_transformed] < _SAME_OPTIMUM))
