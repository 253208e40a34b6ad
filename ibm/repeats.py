"""The loops and branches within a day, which depend on the fish. A loop goes on until every fish has ended its move.

On a CPU such a loop stops as soon as it can. On a GPU each test of whether to stop would cost a wait for the host, so
there it is repeated a number of times that is fixed beforehand. A finished fish is not changed by a repeat, so the
results are the same. A fish that the repeats did not suffice for is marked, and the caller runs again with more.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar, TypeVarTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm.fish import Position

T = TypeVar("T")
Rest = TypeVarTuple("Rest")


def repeat_until_done(
    go_on: Callable[[tuple[Position, Array, *Rest]], tuple[Position, Array, *Rest]],
    first: tuple[Position, Array, *Rest],
    most_repeats: int,
) -> tuple[Position, Array, *Rest]:
    """Repeat part of a move. Its state begins with each fish's position, and with what it has left to do if above 0."""
    if not most_repeats:
        return lax.while_loop(lambda state: jnp.max(state[1]) > 0, go_on, first)
    end = lax.scan(lambda state, _: (go_on(state), None), first, length=most_repeats)[0]
    return (replace(end[0], row_offset=jnp.where(end[1] > 0, jnp.nan, end[0].row_offset)), *end[1:])


def ran_short(position: Position) -> Array:
    """Say whether any fish has been marked, at any step, as needing more repeats."""
    return jnp.any(jnp.isnan(position.row_offset))


def branch(is_needed: Array, work: Callable[[T], T], unchanged: T, most_repeats: int) -> T:
    """Do some work only if it is needed. On a GPU the test would cost a wait, so there it is done and then dropped."""
    if not most_repeats:
        return lax.cond(is_needed, work, lambda values: values, unchanged)
    return jax.tree.map(partial(jnp.where, is_needed), work(unchanged), unchanged)
