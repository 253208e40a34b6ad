"""Work that only a few of the fish need in any step, such as sliding along a coast.

On a CPU it is cheaper to gather those few into short arrays than to do the work for all.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import gather, settled

Inputs = TypeVar("Inputs")
Results = TypeVar("Results")

_WORD_BITS = 32
# One fish in so many is worked on at a time. On the built-in ocean, kinesis brings about one in fifty to the coast.
_FISH_PER_PLACE = 16


def for_the_few(is_chosen: Array, work: Callable[[Inputs], Results], inputs: Inputs, usual: Results) -> Results:
    """Give the chosen fish the results of some work on their inputs. The others keep their `usual` results."""
    count = is_chosen.size
    places, words = -(-count // _FISH_PER_PLACE), -(-count // _WORD_BITS)
    # Bit k of word w is fish k * words + w, so that the packing needs only vector instructions.
    flags = jnp.pad(is_chosen, (0, _WORD_BITS * words - count)).reshape(_WORD_BITS, words).astype(jnp.uint32)
    packed = settled(sum((flags[bit] << bit for bit in range(1, _WORD_BITS)), start=flags[0]))
    in_word = lax.population_count(packed).astype(jnp.int32)
    so_far = settled(jnp.cumsum(in_word, dtype=jnp.int32))

    def work_on_some(state: tuple[Array, Results]) -> tuple[Array, Results]:
        first, results = state
        rank = first + jnp.arange(places, dtype=jnp.int32)
        word = settled(jnp.minimum(jnp.searchsorted(so_far, rank, side="right", method="scan_unrolled"), words - 1))
        bit = _nth_set_bit(*settled((gather(packed, word), rank - gather(so_far - in_word, word))))
        fish = settled(jnp.where(rank < so_far[-1], bit * words + word, count))
        done = work(settled(gather(inputs, jnp.minimum(fish, count - 1))))
        return first + places, jax.tree.map(lambda old, new: old.at[fish].set(new, mode="drop"), results, done)

    return lax.while_loop(lambda state: state[0] < so_far[-1], work_on_some, (jnp.int32(0), usual))[1]


def _nth_set_bit(words: Array, rank: Array) -> Array:
    """Find the place of the set bit that has `rank` others below it in each word, by halving."""
    place = jnp.zeros_like(words)
    for half in (16, 8, 4, 2, 1):
        below = lax.population_count(words & (jnp.uint32(1) << place + half) - 1).astype(jnp.int32)
        place = jnp.where(below <= rank, place + half, place)
    return place.astype(jnp.int32)
