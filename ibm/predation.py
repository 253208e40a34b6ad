"""Predators, gape-limited (Anderson 2019) or not: where and when they hunt, and what else they eat."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Protocol

import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import Numbers, Scalar, array_module, pytree, static
from ibm.fish import Exposure
from ibm.habitat import Fields, Habitat


class Predator(Protocol):
    def survey(self, today: Fields, habitat: Habitat) -> Scalar:
        """Its relative density. Each cell's must depend on that cell alone."""

    def vulnerability(self, length_mm: Array) -> Scalar:
        """The share of these predators that can take a fish of each length."""


@pytree
class GapeLimited:
    gape_mean_mm: Scalar
    gape_sd_mm: Scalar
    density: Scalar
    """The predator's map, relative to its maximum at sea."""

    def survey(self, today: Fields, habitat: Habitat) -> Scalar:
        return self.density

    def vulnerability(self, length_mm: Array) -> Array:
        per_mm = 1 / (math.sqrt(2) * self.gape_sd_mm)
        excess = (length_mm - self.gape_mean_mm) * per_mm
        # In float32 erfc would keep its digits below a share of 1e-6, at three times the cost. In float64 it is faster.
        wider = lax.erfc(excess) if excess.dtype == jnp.float64 else jnp.maximum(1 - lax.erf(excess), 0.0)
        return wider * (1 / (1 + lax.erf(self.gape_mean_mm * per_mm)))


@pytree
class Apex:
    """No fish outgrows it."""

    density: Scalar

    def survey(self, today: Fields, habitat: Habitat) -> Scalar:
        return self.density

    def vulnerability(self, length_mm: Array) -> Array:
        return jnp.ones_like(length_mm)


@pytree
class OtherPrey:
    preference: Scalar
    overlap: Scalar


@pytree
class Switching:
    """A predator hunts each prey in proportion to (preference * abundance)^exponent, after Murdoch (1969). For salmon
    that is 1. They are also the share `overlap` of what it catches while it hunts another prey."""

    exponent: Scalar
    others: dict[str, OtherPrey]
    """By the dotted key of each one's table."""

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

    def survey(self, today: Fields, habitat: Habitat) -> Exposure:
        """The exposure in a day to a fish that it can always take."""
        present = jnp.asarray(today.others.get(f"{self.key}.season", 1.0))
        density = present * today.others.get(f"{self.key}.map", 1.0) * self.predator.survey(today, habitat)
        return Exposure(
            present, density, density * self.switching.salmon_share(today.others) if self.switching else None
        )

    def exposure(self, value: Array) -> Exposure:
        """The same value for each that it has."""
        return Exposure(value, value, value if self.switching else None)
