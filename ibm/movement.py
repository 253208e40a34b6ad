"""Area-restricted search: swim toward the richest cell around, with an error in the heading."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import erf, erfinv

from ibm.arrays import Scalar, gather, pytree
from ibm.fish import Fish
from ibm.habitat import NEIGHBOURS, Fields, Habitat, is_open, neighbour_view
from ibm.model import Stride

_TURN_BITS = 12


@pytree
class AreaSearch:
    speed_lengths_per_s: Scalar
    half_turn_tangent: Array
    """Of 4,096 equally likely turns. One look-up and a division replace a normal deviate, a sine and a cosine."""

    @classmethod
    def build(cls, speed_lengths_per_s: float, turn_sd_deg: float, turn_limit_deg: float) -> "AreaSearch":
        """With turns from a normal distribution that is truncated at the limit either way."""
        quantile = (np.arange(2**_TURN_BITS) + 0.5) / 2 ** (_TURN_BITS - 1) - 1
        scale_deg = np.sqrt(2) * turn_sd_deg
        turn_deg = scale_deg * erfinv(quantile * erf(turn_limit_deg / scale_deg)) if scale_deg else 0 * quantile
        return cls(speed_lengths_per_s, jnp.asarray(np.tan(np.radians(turn_deg) / 2), dtype=jnp.float32))

    def survey(self, today: Fields, habitat: Habitat) -> Array:
        return best_neighbour(today.prey, habitat)

    def displacement_m(self, here: Array, fish: Fish, stride: Stride) -> tuple[Array, Array]:
        rows, columns = neighbour_offset(here)
        east_m, north_m = stride.spacing.to_metres(
            rows.astype(jnp.float32) - fish.position.row_offset,
            columns.astype(jnp.float32) - fish.position.column_offset,
        )
        reach_m = fish.length_mm * (self.speed_lengths_per_s * stride.seconds / 1000)
        share = jnp.sqrt(jnp.minimum(reach_m**2 / (east_m**2 + north_m**2 + 1e-12), 1.0))
        tangent = gather(self.half_turn_tangent, stride.draws.bits() >> (32 - _TURN_BITS))
        scale, cos, sin = share / (1 + tangent**2), 1 - tangent**2, 2 * tangent
        return scale * (east_m * cos - north_m * sin), scale * (east_m * sin + north_m * cos)


def best_neighbour(score: Array, habitat: Habitat) -> Array:
    """For each cell, the reachable cell around it with the highest score. Read it with `neighbour_offset`."""
    ringed = jnp.pad(score, 1)
    best_score, best = score, jnp.full(score.shape, _pack(0, 0), dtype=jnp.int32)
    for rows, columns in NEIGHBOURS[1:]:
        reachable = is_open(habitat.open_water, rows, columns)
        if rows and columns:
            reachable &= is_open(habitat.open_water, rows, 0) | is_open(habitat.open_water, 0, columns)
        candidate = neighbour_view(ringed, rows, columns)
        better = reachable & (candidate > best_score)
        best_score, best = jnp.where(better, candidate, best_score), jnp.where(better, _pack(rows, columns), best)
    return best


def neighbour_offset(packed: Array) -> tuple[Array, Array]:
    """Rows and columns to the chosen neighbour."""
    return (packed >> 2) - 1, (packed & 3) - 1


def _pack(rows: int, columns: int) -> int:
    return 4 * (rows + 1) + columns + 1
