"""Fits of related models, each started from the optima of the models that are nested in it.

The likelihood has several optima. Every one that a model has is handed on to the models with one covariate more, so
none is left worse than a model nested in it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from fitting.core.descent import Descent, Optimum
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
_SAME_BASIN = 0.5
# An optimum this much worse than the best is not worth following: where it may be handed on, and where it will not.
_HOPELESS_NLL, _HOPELESS_NLL_AT_LAST = 5.0, 0.2
_ROUGHLY, _CLOSELY = 0.05, 5e-5


@dataclass(frozen=True, eq=False)
class Basin:
    working: Floats
    nll: float
    hessian: Floats
    """Roughly."""


@dataclass(frozen=True, eq=False)
class Candidate:
    random: Names
    covariates: Names
    nll: float
    converged: bool
    values: dict[str, float]
    """Of `mu` and the variance parameters. An effect whose sd has gone to zero is left out."""
    betas: list[float]
    basins: list[Basin] = field(default_factory=list)

    @property
    def free_parameters(self) -> int:
        return 1 + len(self.covariates) + sum(len(EFFECTS[effect]) for effect in self.random)

    @property
    def at_zero(self) -> list[str]:
        return [EFFECTS[effect][0] for effect in self.random if EFFECTS[effect][0] not in self.values]


@dataclass(frozen=True, eq=False)
class CandidateFitter:
    hosts: Mapping[Names, Likelihood]
    """For each set of effects, simplest first, a likelihood that has at least those, with `mu` and then some betas
    first. What a candidate lacks is pinned, so that nothing is compiled again."""
    counts: Counts
    scores: Mapping[str, Floats]

    def fit(self, covariates: Names, parents: Sequence[Candidate], fresh_starts: bool) -> list[Candidate]:
        """With each set of effects. `parents` have fewer covariates."""
        found: list[Candidate] = []
        for random in self.hosts:
            nested = [other for other in found if set(other.random) < set(random)]
            relatives = sorted((each for each in parents if each.random == random), key=lambda each: each.nll)
            found.append(self._fit_one(random, covariates, relatives, nested, fresh_starts))
        return found

    def likelihood(self, random: Names, covariates: Names) -> Likelihood:
        host = self.hosts[random]
        names, slots = host.space.names, host.data.covariates.shape[1]
        # An unused slot holds noise, so that the Hessian shows about how firmly a new covariate's beta would be held.
        scores = np.random.default_rng(0).normal(size=host.data.covariates.shape)
        for slot, name in enumerate(covariates):
            scores[:, slot] = self.scores[name]
        absent = [name for effect in EFFECTS if effect not in random for name in EFFECTS[effect] if name in names]
        where = [*range(1 + len(covariates), 1 + slots), *map(names.index, absent)]
        nothing = host.space.working({name: _NO_SD * name.startswith("sd") for name in absent})
        return host.with_data(replace(self.counts, covariates=scores)).pinned(where, nothing[where])

    def optimum(self, candidate: Candidate) -> Optimum:
        likelihood = self.likelihood(candidate.random, candidate.covariates)
        return Descent(likelihood, likelihood.at(_working(likelihood, candidate))).finish()

    def _fit_one(
        self, random: Names, covariates: Names, parents: list[Candidate], nested: list[Candidate], fresh_starts: bool
    ) -> Candidate:
        likelihood = self.likelihood(random, covariates)
        simpler = min(nested, key=lambda each: each.nll, default=None)
        is_last = not fresh_starts and len(covariates) == likelihood.data.covariates.shape[1]
        hopeless_nll = _HOPELESS_NLL_AT_LAST if is_last else _HOPELESS_NLL
        explorer = _Explorer(likelihood, simpler.nll if simpler else np.inf, hopeless_nll)
        inherited = [_inherited(likelihood, basin, each, covariates) for each in parents for basin in each.basins]
        for place, basin in enumerate(inherited):
            if not any(_are_near(likelihood, basin.working, other.working) for other in inherited[:place]):
                explorer.descend(basin.working, basin.hessian)
        if fresh_starts or not (explorer.descents or simpler):
            for working in self._fresh_starts(likelihood, random, explorer.best.point if explorer.descents else None):
                explorer.descend(working, explorer.best.hessian if explorer.descents else None)
        if simpler and not explorer.beats_simpler:
            explorer.leave(_working(likelihood, simpler), [e for e in random if EFFECTS[e][0] not in simpler.values])
        if simpler and not explorer.beats_simpler:
            return replace(simpler, random=random, basins=explorer.basins(simpler.nll))
        if not explorer.descents:
            return Candidate(random, covariates, np.inf, False, {}, [0.0] * len(covariates))

        best = explorer.best
        best.newton(best.hessian, _CLOSELY)
        optimum, names = best.finish(), likelihood.space.names
        best.hessian = optimum.hessian if np.isfinite(optimum.hessian).all() else best.hessian
        values = {name: float(value) for name, value in likelihood.space.values(optimum.point.working).items()}
        kept = [name for e in random if optimum.limits[names.index(EFFECTS[e][0])] >= 0 for name in EFFECTS[e]]
        return Candidate(
            random,
            covariates,
            optimum.point.value,
            diagnose(likelihood, optimum).status.converged,
            {name: values[name] for name in ("mu", *kept)},
            optimum.point.working[1 : 1 + len(covariates)].tolist(),
            explorer.basins(optimum.point.value),
        )

    def _fresh_starts(self, likelihood: Likelihood, random: Names, near: Point | None) -> Iterator[Floats]:
        fixed_effects = 1 + likelihood.data.covariates.shape[1]
        for changes in [{}, *(each for effect in random for each in _OTHER_STARTS[effect])]:
            working = likelihood.space.working({"mu": self.counts.pooled_logit, **changes})
            if near:
                working[:fixed_effects] = near.working[:fixed_effects]
            yield working


@dataclass
class _Explorer:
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
        if (point := self.likelihood.at(working, self.latest)).value < np.inf:
            descent = Descent(self.likelihood, point)
            descent.newton(
                self.likelihood.hessian(point) if hessian is None else hessian, _ROUGHLY, self._leads_nowhere
            )
            self.latest = descent.point
            self.descents += [] if self._is_known(descent.point) else [descent]

    def leave(self, working: Floats, effects: Sequence[str]) -> None:
        """At an sd of zero no gradient shows whether some correlation would make that effect worth having."""
        space, points = self.likelihood.space, []
        for sd, first, *_ in map(EFFECTS.__getitem__, effects):
            for correlation in _PROBED_CORRELATIONS:
                probe, places = working.copy(), [space.names.index(sd), space.names.index(first)]
                probe[places] = space.working({sd: 2 * _SMALL_SD, first: correlation})[places]
                points.append(self.likelihood.at(probe, self.latest))
                self.latest = points[-1]
        if points and (best := min(points, key=lambda point: point.value)).value < self.simpler_nll:
            self.descend(best.working, None)

    def basins(self, least_nll: float) -> list[Basin]:
        basins = (Basin(each.point.working, each.point.value, each.hessian) for each in self.descents)
        return sorted((basin for basin in basins if basin.nll < least_nll + _HOPELESS_NLL), key=lambda basin: basin.nll)

    def _leads_nowhere(self, point: Point, distance: float) -> bool:
        """`distance` is that of the step just taken. Its square is twice what that step promised."""
        is_hopeless = self.descents and point.value - distance**2 > self.best.point.value + self.hopeless_nll
        return bool(is_hopeless) or self._is_known(point)

    def _is_known(self, point: Point) -> bool:
        space = self.likelihood.space
        is_sd = np.char.startswith(space.names, "sd_") & (space.span > 0)
        if (
            point.value > self.simpler_nll
            and (is_sd & (point.working < np.log(_SMALL_SD)) & (point.gradient > 0)).any()
        ):
            return True
        found = (descent.point for descent in self.descents)
        return any(
            point.value >= other.value and _are_near(self.likelihood, point.working, other.working) for other in found
        )


def covariate_sets(scores: Mapping[str, Floats], most: int, most_correlation: float) -> list[list[Names]]:
    """By size, from none. `scores` are those of the fitted years."""
    names = list(scores)
    correlations = np.abs(np.atleast_2d(np.corrcoef(list(scores.values())))) if names else np.zeros((0, 0))

    def is_allowed(places: tuple[int, ...]) -> bool:
        return all(correlations[pair] <= most_correlation for pair in combinations(places, 2))

    sets = (filter(is_allowed, combinations(range(len(names)), size)) for size in range(most + 1))
    return [[tuple(names[index] for index in each) for each in of_size] for of_size in sets]


def _working(likelihood: Likelihood, candidate: Candidate) -> Floats:
    at_zero = {name: _NO_SD for name in STARTS if name.startswith("sd") and name in likelihood.space.names}
    working = likelihood.space.working(at_zero | candidate.values)
    working[1 : 1 + len(candidate.betas)] = candidate.betas
    return working


def _inherited(likelihood: Likelihood, basin: Basin, parent: Candidate, covariates: Names) -> Basin:
    """With each beta moved to its slot among the new covariates."""
    slots, size = likelihood.data.covariates.shape[1], basin.working.size
    unused = iter(range(len(parent.covariates), slots))
    sources = [parent.covariates.index(name) if name in parent.covariates else next(unused) for name in covariates]
    order = np.array([0, *(1 + slot for slot in (*sources, *unused)), *range(1 + slots, size)])
    is_old = (order <= len(parent.covariates)) | (order > slots)
    hessian = basin.hessian[np.ix_(order, order)] * (np.outer(is_old, is_old) | np.eye(size, dtype=bool))
    return Basin(basin.working[order], basin.nll, hessian)


def _are_near(likelihood: Likelihood, one: Floats, other: Floats) -> bool:
    return bool(np.all(np.abs(one - other)[likelihood.space.is_transformed] < _SAME_BASIN))
