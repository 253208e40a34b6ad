"""Random draws as a hash of (seed, year, fish, step).

That is about twenty times cheaper than JAX's generator, and a fish's draws do not depend on which other fish
there are, or on how the work is split.
"""

from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from forcing.errors import InputError
from ibm.arrays import pytree

MEMBER_BITS = 23
MAX_FISH_PER_DAY = 2**MEMBER_BITS

DRAWS_PER_PROCESS = 16

Words = TypeVar("Words", Array, NDArray[np.uint32])


class DrawNumberError(InputError):
    """A process asked for a draw that is not one of its own."""


def fish_keys(
    seed: int, year: int, day_of_year: NDArray[np.int32], member: NDArray[np.int32], rank: int | NDArray[np.integer] = 0
) -> NDArray[np.uint32]:
    """Give each fish its random key, from its entry date and its number in its batch.

    `rank` tells one day's batches apart. No two keys of one rank are equal within a year.
    """
    year_key = np.random.SeedSequence([seed, year]).generate_state(1) + _mix(np.atleast_1d(rank).astype(np.uint32))
    return _mix(_mix(day_of_year.astype(np.uint32) << np.uint32(MEMBER_BITS) | member.astype(np.uint32)) + year_key)


@pytree
class Draws:
    """The random numbers that one process may use in one step. Give each use its own `number`, from 0 to 15."""

    key: Array
    step: Array
    """Steps since each fish's entry."""
    stream: int
    """The process's place among the movements."""

    def bits(self, number: int = 0) -> Array:
        """Draw 32 random bits for each fish."""
        place_in_step = np.uint32(DRAWS_PER_PROCESS * self.stream + _checked_number(number))
        counter = self.step.astype(jnp.uint32) * 256 + place_in_step
        return _mix(self.key ^ _mix(counter))

    def uniform(self, number: int = 0) -> Array:
        """Draw a number for each fish that is between 0 and 1, and never either."""
        return ((self.bits(number) >> 9).astype(jnp.float32) + 0.5) / 2**23

    def normal(self, number: int = 0) -> Array:
        """Draw a normal deviate for each fish, with a mean of 0 and an sd of 1."""
        return 2**0.5 * lax.erf_inv(2 * self.uniform(number) - 1)


def _checked_number(number: int) -> NDArray[np.int64]:
    """Give back the number of a draw, or an array of them, once it is known to be one of a process's own."""
    try:
        numbers = np.asarray(number)
    except TypeError:  # JAX gives no value for a number that it traces
        given = "a draw whose number is worked out during the run"
    else:
        outside = [value for value in numbers.ravel().tolist() if value not in range(DRAWS_PER_PROCESS)]
        if not outside:
            return numbers.astype(np.int64)
        given = f"draw {outside[0]!r}"
    raise DrawNumberError(
        f"stride.draws was asked for {given}, but a process has only draws 0 to {DRAWS_PER_PROCESS - 1} in each step. "
        "Any other would repeat a draw that is already in use. Give each use its own whole number in that range, "
        "written in the code. For more draws, split the movement into two processes."
    )


def _mix(words: Words) -> Words:
    """Scramble 32-bit words one to one, so that each input bit moves every output bit, as MurmurHash3 does."""
    words = (words ^ (words >> np.uint32(16))) * np.uint32(0x85EBCA6B)
    words = (words ^ (words >> np.uint32(13))) * np.uint32(0xC2B2AE35)
    return words ^ (words >> np.uint32(16))
