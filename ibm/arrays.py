"""The array idioms that the whole engine shares."""

from dataclasses import MISSING, dataclass, field
from types import ModuleType
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from numpy.typing import NDArray

T = TypeVar("T")

Numbers = Array | NDArray[Any]
"""An array of either kind. A pytree is built on the host from NumPy's, and holds JAX's once it is traced."""

Scalar = float | Array
"""One number, which JAX may be tracing."""

SECONDS_PER_DAY = 86_400


def static(default: object = MISSING) -> Any:
    """Mark a field of a pytree that is no number, such as a name. A new value of it compiles anew."""
    return field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static, field))
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass whose fields JAX can trace, batch and differentiate."""
    return jax.tree_util.register_dataclass(dataclass(frozen=True)(cls))


def array_module(*trees: object) -> ModuleType:
    """Choose `jax.numpy` if any leaf is a JAX array, and otherwise NumPy.

    One formula then serves both a hindcast, which works it out in float64 without compiling, and a gradient.
    """
    return jnp if any(isinstance(leaf, Array) for leaf in jax.tree.leaves(trees)) else np


def in_precision(tree: T, precision: DTypeLike) -> T:
    """Cast every floating-point leaf, and leave the others as they are.

    NumPy casts its own arrays, because JAX remembers the precision in which it first saw one, even once that has
    changed.
    """

    def convert(leaf: Scalar) -> object:
        array = leaf if isinstance(leaf, Array) else np.asarray(leaf)
        return array.astype(precision, copy=False) if array.dtype.kind == "f" else leaf

    return jax.tree.map(convert, tree)


def gather(tables: T, index: Numbers) -> T:
    """Look up flat indices in each array of a pytree. Their range is the caller's promise, and is unchecked.

    A scalar stands for a table that is the same everywhere, and costs nothing.
    """

    def look_up(table: Scalar) -> Array:
        if jnp.ndim(table) == 0:
            return jnp.broadcast_to(table, index.shape)
        return jnp.ravel(table).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)

    return jax.tree.map(look_up, tables)
