"""Where a fit runs, and how its data get there."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import jax
import numpy as np
import pandas as pd

from forcing.errors import InputError

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Like `map`. It may use many workers, or show progress."""


@dataclass(frozen=True)
class Device:
    device: Any = None
    compiler_options: Mapping[str, Any] = field(default_factory=dict)

    @contextmanager
    def float64(self) -> Iterator[None]:
        """Holds for this thread alone, so it changes no setting of the caller's."""
        with jax.enable_x64(True), jax.default_device(self.device):
            yield

    def jit(self, function: Callable[..., Any]) -> Any:
        return jax.jit(function, compiler_options=dict(self.compiler_options))

    def put(self, data: Any) -> Any:
        """As arrays of 64 bits, since JAX does sums on narrower integers in float32, or lets them wrap round."""

        def one(path: Any, leaf: Any) -> Any:
            if isinstance(leaf, pd.DataFrame):
                return self.put(dict(leaf.items()))
            if isinstance(leaf, jax.Array):
                return jax.device_put(leaf.astype("f8") if leaf.dtype.kind == "f" else leaf, self.device)
            leaf = np.ma.filled(leaf.astype(float), np.nan) if np.ma.is_masked(leaf) else np.asarray(leaf)
            if leaf.dtype.kind not in "biuf":
                raise InputError(
                    f"data{jax.tree_util.keystr(path)} does not hold numbers. Code it as numbers, or drop it."
                )
            return jax.device_put(leaf.astype({"f": "f8", "b": bool}.get(leaf.dtype.kind, "i8")), self.device)

        with self.float64():
            return jax.tree.map_with_path(one, data, is_leaf=_is_list_of_numbers)


def _is_list_of_numbers(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, Real) for item in value)
