"""A fit runs on a device, and its data are put there in 64 bits."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum
from numbers import Real
from typing import Protocol, TypeVar

import jax
import numpy as np
import pandas as pd

from fitting.core.program import Program, TraceStore
from forcing.errors import InputError

T = TypeVar("T")
R = TypeVar("R")


class Mapper(Protocol):
    """A mapper works like `map`. It may use many workers, or show progress."""

    def __call__(self, work: Callable[[T], R], tasks: Sequence[T], /) -> Iterable[R]: ...


class Effort(Enum):
    """Effort is how hard a CPU's compiler works on a program. It is chosen by the work to come.

    It may change the last digits of a result. So it follows from the study alone, and never from a clock or a cache.
    """

    LEAST = "least"
    """It compiles in a quarter of the time, to code that takes two or three times as long."""
    SOME = "some"
    """It compiles in two thirds of the time, to code that is nearly as fast."""
    FULL = "full"


_CPU_OPTIONS: dict[Effort, dict[str, object]] = {
    Effort.LEAST: {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1},
    Effort.SOME: {"xla_backend_optimization_level": 1, "xla_llvm_disable_expensive_passes": True},
    Effort.FULL: {},
}


@dataclass(frozen=True)
class Device:
    """This is the CPU or GPU that a fit runs on, with the options for its compiler. None is JAX's default."""

    device: jax.Device | None = None
    compiler_options: Mapping[str, object] = field(default_factory=dict)
    effort: Effort = Effort.FULL
    """It is for the programs that are called most."""
    store: TraceStore | None = None

    @property
    def is_cpu(self) -> bool:
        return (self.device.platform if self.device else jax.default_backend()) == "cpu"

    @contextmanager
    def float64(self) -> Iterator[None]:
        """Compute in float64 on this device. It holds for this thread alone, so no setting of the caller's changes."""
        with jax.enable_x64(True), jax.default_device(self.device):
            yield

    def jit(self, function: Callable[..., object]) -> jax.stages.Wrapped:
        return jax.jit(function, compiler_options=dict(self.compiler_options))

    def options(self, effort: Effort) -> dict[str, object]:
        """Give the compiler's options for so much effort."""
        return {**self.compiler_options, **(_CPU_OPTIONS[effort] if self.is_cpu else {})}

    def program(self, function: Callable[..., object], effort: Effort | None = None) -> Program:
        """Do as `jit` does, with the device's store and, unless another is given, its effort."""
        return Program(function, self.options(effort or self.effort), self.store)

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
