"""A fit runs on a device, and its data are put there in 64 bits."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from typing import Protocol, TypeVar

import jax
import numpy as np
import pandas as pd

from forcing.errors import InputError

T = TypeVar("T")
R = TypeVar("R")


class Mapper(Protocol):
    """A mapper works like `map`. It may use many workers, or show progress."""

    def __call__(self, work: Callable[[T], R], tasks: Sequence[T], /) -> Iterable[R]: ...


@dataclass(frozen=True)
class Device:
    """This is the CPU or GPU that a fit runs on, with the options for its compiler. None is JAX's default."""

    device: jax.Device | None = None
    compiler_options: Mapping[str, object] = field(default_factory=dict)

    @contextmanager
    def float64(self) -> Iterator[None]:
        """Compute in float64 on this device. It holds for this thread alone, so no setting of the caller's changes."""
        with jax.enable_x64(True), jax.default_device(self.device):
            yield

    def jit(self, function: Callable[..., object]) -> jax.stages.Wrapped:
        return jax.jit(function, compiler_options=dict(self.compiler_options))

    def put(self, data: T) -> T:
        """Copy a pytree to the device as arrays of 64 bits.

        JAX does sums on narrower integers in float32, or lets them wrap round. A DataFrame becomes a dictionary of its
        columns, a list of numbers an array, and a masked value NaN.
        """

        def put_leaf(path: tuple[object, ...], leaf: object) -> object:
            if isinstance(leaf, pd.DataFrame):
                return self.put(dict(leaf.items()))
            if isinstance(leaf, jax.Array):
                return jax.device_put(leaf.astype("f8") if leaf.dtype.kind == "f" else leaf, self.device)
            array = np.asanyarray(leaf)
            array = np.ma.filled(array.astype(float), np.nan) if np.ma.is_masked(array) else np.asarray(array)
            if array.dtype.kind not in "biuf":
                key = jax.tree_util.keystr(path)
                raise InputError(f"data{key} does not hold numbers. Code it as numbers, or drop it.")
            return jax.device_put(array.astype({"f": "f8", "b": "bool"}.get(array.dtype.kind, "i8")), self.device)

        with self.float64():
            return jax.tree.map_with_path(put_leaf, data, is_leaf=_is_list_of_numbers)


def _is_list_of_numbers(value: object) -> bool:
    return isinstance(value, list) and all(isinstance(item, Real) for item in value)
