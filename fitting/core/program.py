"""A program is a jitted function that can be compiled ahead, beside other work, and need not be traced in each run."""

from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Lock
from typing import Any, Protocol

import jax


class TraceStore(Protocol):
    """A store keeps traced functions between runs, as JAX's own cache keeps compiled ones."""

    def traced(self, function: Callable[..., object], arguments: tuple[object, ...]) -> Callable[..., object]:
        """Give a function that does the same for arguments of these shapes, and is quick to trace if it was stored."""


class Program:
    """A program is called like the function that it compiles. Call it, and start it, in `Device.float64`."""

    def __init__(
        self,
        function: Callable[..., object],
        compiler_options: Mapping[str, object],
        store: TraceStore | None = None,
        jitted: jax.stages.Wrapped | None = None,
    ) -> None:
        self.function, self._options, self._store = function, dict(compiler_options), store
        self._jitted = jitted or jax.jit(function, compiler_options=self._options)
        self._compiled: dict[Hashable, Future[jax.stages.Compiled]] = {}
        self._other: Program | None = None
        self._lock = Lock()

    def __reduce__(self) -> tuple[type["Program"], tuple[object, ...]]:
        """A cluster's worker knows the jitted function again, and so compiles it once. The store stays behind."""
        return Program, (self.function, self._options, None, self._jitted)

    def __call__(self, *arguments: object) -> Any:
        if self._store is None and not self._compiled:
            return self._jitted(*arguments)
        return self.start_compiling(*arguments).result()(*arguments)

    def start_compiling(self, *arguments: object) -> Future[jax.stages.Compiled]:
        """Trace for arguments of these shapes, and compile in another thread, unless that has been done.

        Tracing holds the interpreter's lock and compiling does not, so the caller can go on to trace the next program.
        """
        leaves, layout = jax.tree.flatten(arguments)
        shapes = layout, *((getattr(leaf, "shape", ()), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
        with self._lock:
            if shapes not in self._compiled:
                jitted = self._jitted
                if self._store is not None:
                    jitted = jax.jit(self._store.traced(self.function, arguments), compiler_options=self._options)
                compiler = ThreadPoolExecutor(1)
                self._compiled[shapes] = compiler.submit(jitted.lower(*arguments).compile)
                compiler.shutdown(wait=False)
            return self._compiled[shapes]

    def with_options(self, compiler_options: Mapping[str, object]) -> "Program":
        """Give the same function under other options. Asking again gives the same program, which compiles once."""
        with self._lock:
            if compiler_options == self._options:
                return self
            if self._other is None or self._other._options != compiler_options:
                self._other = Program(self.function, compiler_options, self._store)
            return self._other
