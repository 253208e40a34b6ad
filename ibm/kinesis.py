"""Kinesis: a fish that senses only its own place keeps its course where it does well, and casts about where not."""

import math

import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import Numbers, Scalar, pytree, static
from ibm.habitat import Fields, Habitat
from ibm.model import Stride
from ibm.senses import SeenFish

VELOCITIES = ("velocity_east_m_s", "velocity_north_m_s")
"""The names of its two states."""

# The share of yesterday's velocity that is kept, and the share of the random one that is dropped, in ideal water.
_KEPT, _DROPPED = 0.75, 0.9
_MOST_DEVIATE = 3.0


@pytree
class Kinesis:
    """This is the kinesis of Humston et al. (2000), in the form that the fish module of ROMS has."""

    speed_lengths_per_s: Scalar
    best: Scalar
    sigma: Scalar
    by_temperature: bool = static()
    """Otherwise the cue is the feeding level, of which a fish cannot have too much."""

    def survey(self, today: Fields, habitat: Habitat) -> Numbers | None:
        return today.temperature_c if self.by_temperature else None

    def states_at_entry(self, fish: SeenFish) -> dict[str, float]:
        return dict.fromkeys(VELOCITIES, 0.0)

    def next_states(self, here: Array, fish: SeenFish, stride: Stride) -> dict[str, Array]:
        """Choose the day's velocity `v` along each axis, with swimming speed `u` and a normal deviate `z`.

        I = exp(-0.5 * ((cue - best) / sigma)^2)
        v = 0.75 * I * v + (1 - 0.9 * I) * e
        e = a random sign * (u / sqrt(2) + 0.5 * u * z)         z is cut at 3
        """

        def choose() -> dict[str, Array]:
            cue = here if self.by_temperature else jnp.minimum(fish.feeding_level, self.best)
            ideal = jnp.exp(-0.5 * ((cue - self.best) / self.sigma) ** 2)
            speed_m_s, velocities = self.speed_lengths_per_s / 1000 * fish.length_mm, {}
            for axis, name in enumerate(VELOCITIES):
                deviate = jnp.clip(stride.draws.normal(axis), -_MOST_DEVIATE, _MOST_DEVIATE)
                random_m_s = speed_m_s * (math.sqrt(0.5) + 0.5 * deviate)
                random_m_s = jnp.where(stride.draws.bits(2) >> axis & 1 == 1, random_m_s, -random_m_s)
                velocities[name] = _KEPT * ideal * fish.states[name] + (1 - _DROPPED * ideal) * random_m_s
            return velocities

        return lax.cond(stride.is_first_of_day, choose, lambda: {name: fish.states[name] for name in VELOCITIES})

    def displacement_m(self, here: Array, fish: SeenFish, stride: Stride) -> tuple[Array, Array]:
        east_m_s, north_m_s = (fish.states[name] for name in VELOCITIES)
        return east_m_s * stride.seconds, north_m_s * stride.seconds
