"""Kinesis: a fish that senses only its own place keeps its course where it does well, and casts about where not."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

from ibm.arrays import Numbers, Scalar, gather, pytree, settled, static
from ibm.habitat import Fields, Habitat
from ibm.model import Stride
from ibm.repeats import branch
from ibm.senses import SeenFish

VELOCITIES = ("velocity_east_m_s", "velocity_north_m_s")
"""The names of its two states."""

# The share of yesterday's velocity that is kept, and the share of the random one that is dropped, in ideal water.
_KEPT, _DROPPED = 0.75, 0.9
_MOST_DEVIATE = 3.0
_DRAW_BITS = 12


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

        def choose(velocities: dict[str, Array]) -> dict[str, Array]:
            cue = here if self.by_temperature else jnp.minimum(fish.feeding_level, self.best)
            ideal = jnp.exp(-0.5 * ((cue - self.best) / self.sigma) ** 2)
            speed_m_s, bits = self.speed_lengths_per_s / 1000 * fish.length_mm, stride.draws.bits()
            chosen = {}
            for axis, name in enumerate(VELOCITIES):
                share = settled(gather(_random_shares(), settled(bits >> _DRAW_BITS * axis & 2**_DRAW_BITS - 1)))
                velocity_m_s = _KEPT * ideal * velocities[name] + (1 - _DROPPED * ideal) * speed_m_s * share
                chosen[name] = jnp.where(stride.can_move, velocity_m_s, velocities[name])
            return chosen

        velocities = {name: fish.states[name] for name in VELOCITIES}
        return branch(stride.is_first_of_day, choose, velocities, stride.day.habitat.most_repeats)

    def displacement_m(self, here: Array, fish: SeenFish, stride: Stride) -> tuple[Array, Array]:
        east_m_s, north_m_s = (fish.states[name] for name in VELOCITIES)
        return east_m_s * stride.seconds, north_m_s * stride.seconds


def _random_shares() -> Numbers:
    """Tabulate 4,096 equally likely values of `e / u`. One look-up then replaces a normal deviate and a sign."""
    count = 2 ** (_DRAW_BITS - 1)
    shares = math.sqrt(0.5) + 0.5 * np.clip(ndtri((np.arange(count) + 0.5) / count), -_MOST_DEVIATE, _MOST_DEVIATE)
    return np.concatenate([shares, -shares], dtype=np.float32)
