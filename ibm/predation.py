"""Gape-limited predation (Anderson 2019)."""

import math

import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import Scalar, pytree
from ibm.fish import Exposure
from ibm.habitat import Fields, Habitat


@pytree
class GapeLimited:
    gape_mean_mm: Scalar
    gape_sd_mm: Scalar
    density: Array
    """The predator's map, relative to its maximum at sea."""

    def survey(self, today: Fields, habitat: Habitat) -> Array:
        return self.density

    def exposure_per_day(self, here: Array, length_mm: Array) -> Exposure:
        vulnerability = self.vulnerability(length_mm)
        return Exposure(vulnerability, vulnerability * here)

    def vulnerability(self, length_mm: Array) -> Array:
        """The share of predators whose gape takes a fish of this length."""
        per_mm = 1 / (math.sqrt(2) * self.gape_sd_mm)
        excess = (length_mm - self.gape_mean_mm) * per_mm
        # In float32 erfc would keep its digits below a share of 1e-6, at three times the cost. In float64 it is faster.
        wider = lax.erfc(excess) if excess.dtype == jnp.float64 else jnp.maximum(1 - lax.erf(excess), 0.0)
        return wider * (1 / (1 + lax.erf(self.gape_mean_mm * per_mm)))
