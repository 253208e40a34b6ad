"""Predators, gape-limited (Anderson 2019) or not: where and when they hunt, and what else they eat."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial, reduce
from typing import Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import Numbers, Scalar, array_module, pytree, static
from ibm.fish import Exposure
from ibm.habitat import DEPTH, Fields, Habitat
from ibm.senses import SeenFish


class Predator(Protocol):
    """A predator says where it hunts, and which fish it can take."""

    def survey(self, today: Fields, habitat: Habitat) -> float | Numbers:
        """Give its relative density in each cell. Gradients are faster if that depends on the cell alone."""

    def vulnerability(self, length_mm: Array) -> Scalar:
        """Give the share of these predators that can take a fish of each length.

        A predator that looks at more than length has `vulnerability_of(fish)` in the place of this.
        """


@pytree
class GapeLimited:
    """A gape-limited predator, such as the paper's common murre, takes only fish that it can swallow."""

    gape_mean_mm: Scalar
    gape_sd_mm: Scalar
    density: float | Numbers
    """The predator's map, relative to its maximum at sea."""

    def survey(self, today: Fields, habitat: Habitat) -> float | Numbers:
        return self.density

    def vulnerability(self, length_mm: Array) -> Array:
        """Give the share of this predator's attacks that a fish of each length is still small enough for.

        Vasbinder et al. (2024), Eqs 1-2, after Anderson (2019), with length `l`, and gape mean `m` and sd `s`:

            mu = lambda * (1 - Phi(x)) / Phi(m / s)         Eq. 1
            x  = (l - m) / s                                Eq. 2

        `Phi` is the standard normal distribution function. This is the fraction, and `ibm.losses.Mortality` has
        `lambda`. It is 1 for a fish of no length, and about 0.16 at `m + s`, the escape length.
        """
        per_mm = 1 / (math.sqrt(2) * self.gape_sd_mm)
        excess = (length_mm - self.gape_mean_mm) * per_mm
        # In float32 erfc would keep its digits below a share of 1e-6, at three times the cost. In float64 it is faster.
        wider = lax.erfc(excess) if excess.dtype == jnp.float64 else jnp.maximum(1 - lax.erf(excess), 0.0)
        return wider * (1 / (1 + lax.erf(self.gape_mean_mm * per_mm)))


@pytree
class Apex:
    """An apex predator is one that no fish outgrows. The paper has none."""

    density: float | Numbers

    def survey(self, today: Fields, habitat: Habitat) -> float | Numbers:
        return self.density

    def vulnerability(self, length_mm: Array) -> Array:
        return jnp.ones_like(length_mm)


@pytree
class OtherPrey:
    """A predator's other prey has a preference `p` and an overlap `o`, as `Switching.salmon_share` uses them."""

    preference: Scalar
    overlap: Scalar


@pytree
class Switching:
    """A predator that switches prey turns to whatever is common, after Murdoch (1969).

    It hunts each prey in proportion to (preference * abundance)^exponent, which for salmon is 1. Salmon are also the
    share `overlap` of what it catches while it hunts another prey.
    """

    exponent: Scalar
    others: dict[str, OtherPrey]
    """They go by the dotted keys of their tables."""

    def salmon_share(self, abundances: Mapping[str, float | Numbers]) -> Array:
        """Give the salmon share of the diet, with preference `p`, abundance `N`, overlap `o` and exponent `b`.

        This form is ours:

            (1 + sum(o * (p * N)^b)) / (1 + sum((p * N)^b))
        """
        xp = array_module(self, abundances)

        def log_pull(name: str) -> Array:
            is_there = xp.asarray(abundances[name]) > 0
            log_abundance = xp.log(xp.where(is_there, abundances[name], 1.0))
            return xp.where(is_there, self.exponent * (xp.log(self.others[name].preference) + log_abundance), -1e30)

        logs = {name: log_pull(name) for name in self.others}
        greatest = reduce(xp.maximum, logs.values(), xp.asarray(0.0))  # so that none overflows
        if xp is jnp:
            greatest = lax.stop_gradient(greatest)
        pulls = {name: xp.exp(log - greatest) for name, log in logs.items()}
        salmon = xp.exp(-greatest)
        caught = salmon + sum(self.others[name].overlap * pulls[name] for name in pulls)
        return caught / (salmon + sum(pulls.values()))


@pytree
class PredatorTerm:
    """A predator in a study. Its season and a map that moves are among the day's fields, under its key."""

    key: str = static()
    predator: Predator
    switching: Switching | None = None
    """Only where some other prey is a field. Otherwise the diet is part of the year's pressure."""
    density: float | Numbers = 1.0
    """The study's map, for a user's predator that has no survey."""
    greatest_depth_m: Scalar | None = None
    has_map: bool = static(default=True)
    """One that has none is everywhere, and also beyond the grid."""

    def survey(self, today: Fields, habitat: Habitat) -> Exposure:
        """Give the exposure that a day in each cell brings to a fish that it can always take."""
        present = jnp.asarray(today.others.get(f"{self.key}.season", 1.0))
        if self.greatest_depth_m is not None:
            present = jnp.where(jnp.asarray(today.others.get(DEPTH, 0.0)) <= self.greatest_depth_m, present, 0.0)
        own_map = self.predator.survey(today, habitat) if hasattr(self.predator, "survey") else self.density
        density = present * today.others.get(f"{self.key}.map", 1.0) * own_map
        with_diet = density * self.switching.salmon_share(today.others) if self.switching else None
        return Exposure(present, density, with_diet)

    def exposure_per_day(self, here: Exposure, fish: SeenFish) -> Exposure:
        """Give each fish's rate of exposure: the survey where it is, times its vulnerability."""
        if hasattr(self.predator, "vulnerability_of"):
            share = self.predator.vulnerability_of(fish)
        else:
            share = self.predator.vulnerability(fish.length_mm)
        share = jnp.asarray(share).astype(fish.length_mm.dtype)
        rate = jax.tree.map(lambda presence: share * presence.astype(share.dtype), here)
        if fish.has_left is None or not self.has_map:
            return rate
        # In scenario 1 no predator has a map.
        return replace(jax.tree.map(partial(jnp.where, fish.has_left, 0.0), rate), size_only=rate.size_only)

    def exposure(self, value: Array) -> Exposure:
        """Make an exposure that has this value for every kind that the predator has."""
        return Exposure(value, value, value if self.switching else None)
