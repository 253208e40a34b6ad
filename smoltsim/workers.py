"""Where the work runs: the device, and a thread for each core."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import jax

from fitting.core.device import Device, Mapper
from forcing.errors import InputError
from smoltsim.progress import with_progress

T = TypeVar("T")
R = TypeVar("R")

# Each core runs a year of its own, which beats XLA's splitting of every small loop among the cores. The wider
# vectors save about a quarter where the processor has them, and are ignored where it does not.
_CPU_OPTIONS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner", "xla_cpu_prefer_vector_width": 512}


def find_device(kind: str) -> Any:
    if kind not in ("cpu", "gpu"):
        raise InputError(f"The device must be cpu or gpu, not {kind!r}.")
    try:
        return jax.devices(kind)[0]
    except RuntimeError:
        raise InputError(
            f"JAX finds no {kind.upper()}. For an NVIDIA GPU, install the driver and then, in smoltsim's folder, "
            'pip install ".[cuda]". Or use --device cpu.'
        ) from None


def compiler_options(platform: str) -> dict[str, Any]:
    return _CPU_OPTIONS if platform == "cpu" else {}


def fitting_device(kind: str, small_matrices: bool = False) -> Device:
    device = find_device(kind)
    return Device(
        device, compiler_options(kind) | (_options_for_small_matrices() if small_matrices and kind == "cpu" else {})
    )


@cache
def _options_for_small_matrices() -> dict[str, Any]:
    """They take about a quarter off compiling and off a Hessian. A later XLA may not know them."""
    options: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except (jax.errors.JaxRuntimeError, ValueError):
        return {}
    return options


def count_workers(wanted: int | None, tasks: int, bytes_each: float, what: str) -> int:
    """By default every core that this process may use, as far as memory allows."""
    if wanted is not None and wanted < 1:
        raise InputError(f"The number of workers must be at least 1, not {wanted}.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else float("inf")
    if bytes_each > memory:
        raise InputError(
            f"This machine has {memory / 1e9:.0f} GB of memory. It takes about {bytes_each / 1e9:.0f} GB for {what}."
        )
    return int(min(wanted or cores, tasks, memory / bytes_each))


def in_threads(work: Callable[[T], R], tasks: Iterable[T], workers: int) -> Iterator[R]:
    """Results in order. Compiled code releases the interpreter's lock, so threads use every core.

    Only a few tasks run ahead of the reader, so that memory stays flat and a failure stops the rest.
    """
    running: deque[Future[R]] = deque()
    pool = ThreadPoolExecutor(workers)
    try:
        for task in tasks:
            running.append(pool.submit(work, task))
            if len(running) > workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def spread(description: str, workers: int | None, shown: bool) -> Mapper:
    """A `map` for light tasks, on many threads and with a progress bar."""

    def mapper(work: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
        done = in_threads(work, tasks, count_workers(workers, len(tasks) or 1, 1, description))
        return with_progress(done, len(tasks), description, shown)

    return mapper
