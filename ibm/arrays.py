"""The two array idioms that the whole engine shares."""

from dataclasses import dataclass
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array

T = TypeVar("T")

Scalar = float | Array


@dataclass_transform(frozen_default=True)
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass whose fields JAX can trace, batch and differentiate."""
    return jax.tree_util.register_dataclass(dataclass(frozen=True)(cls))


def gather(tables: T, index: Array) -> T:
    """Look up flat indices in each array of a pytree. Their range is the caller's promise, and is unchecked.

    A scalar stands for a table that is the same everywhere, and costs nothing.
    """

    def look_up(table: Any) -> Array:
        if jnp.ndim(table) == 0:
            return jnp.broadcast_to(table, index.shape)
        return jnp.ravel(table).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)

    return jax.tree.map(look_up, tables)
