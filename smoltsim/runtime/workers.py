"""Spreads work over a thread for each core, or over the workers of a Dask cluster."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from threadpoolctl import threadpool_limits

from fitting.core.device import Mapper
from forcing.errors import InputError
from smoltsim.runtime.device_memory import DeviceRoom, ProcessDevices
from smoltsim.runtime.limits import count_cores
from smoltsim.runtime.progress import say, with_progress

if TYPE_CHECKING:
    from distributed import Client

    from smoltsim.runtime.cluster import InputHashes

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Pool:
    """Runs tasks side by side, in threads or on a cluster, and shows their progress if asked."""

    workers: int | None = None
    """Threads. By default, one for each core."""
    progress: bool = False
    client: "Client | None" = None
    inputs: "InputHashes | None" = None
    """Of the files that a cluster's workers read for themselves."""
    executors: list[ThreadPoolExecutor] = field(default_factory=list)
    """Those that have been started, by this pool or its copies, so that none outlives a failure of its reader."""
    _rooms: dict[str, DeviceRoom] = field(default_factory=dict)
    """What the cluster's workers have said of each kind of device."""

    def __reduce__(self) -> tuple[type["Pool"], tuple[int]]:
        """A cluster's worker does by itself whatever its task would spread."""
        return Pool, (1,)

    @property
    def local(self) -> "Pool":
        """Keep to this machine's threads, for work that is mostly compiling, or that changes what it is given."""
        return replace(self, client=None)

    @property
    def quiet(self) -> "Pool":
        return replace(self, progress=False)

    def at_most(self, threads: int) -> "Pool":
        return replace(self, workers=min(self.workers or count_cores(), threads))

    def reading(self, paths: Sequence[Path]) -> "Pool":
        """Name the files that the work reads. A cluster's worker then checks that its own are the same."""
        if self.client is None or self.inputs:
            return self
        from smoltsim.runtime.cluster import InputHashes

        return replace(self, inputs=InputHashes.read(paths))

    def room_on(self, kind: str) -> DeviceRoom:
        """Say what room the devices of a kind have where the tasks run: here, or on the cluster's workers."""
        if self.client is None:
            return ProcessDevices.find(kind).room
        from smoltsim.runtime.cluster import room_on_workers

        if kind not in self._rooms:
            self._rooms[kind] = room_on_workers(self.client, kind)
        return self._rooms[kind]

    def each(self, work: Callable[[T], R], tasks: Iterable[T]) -> Iterator[R]:
        """Do the work on each task, and yield the results in order.

        Only a few tasks run ahead of the reader, so that memory stays flat and a failure stops the rest.
        """
        if self.client is None:
            workers = self.workers or count_cores()
            self.executors.append(executor := ThreadPoolExecutor(workers))
            return _in_threads(work, tasks, executor, workers)
        from smoltsim.runtime.cluster import on_cluster

        return on_cluster(self.client, work, tasks, self.inputs)

    def mapper(self, description: str) -> Mapper:
        """Make a `map` that uses the pool, under a progress bar."""

        def mapper(work: Callable[[T], R], tasks: Sequence[T]) -> Iterator[R]:
            return self.shown(self.each(work, tasks), len(tasks), description)

        return mapper

    def shown(self, items: Iterable[T], total: int, description: str) -> Iterator[T]:
        return with_progress(items, total, description, self.progress)

    def say(self, line: str) -> None:
        say(line, self.progress)


@contextmanager
def open_pool(workers: int | None, scheduler: object, progress: bool) -> Iterator[Pool]:
    """Open a pool of threads, or connect to a Dask scheduler, given as an address or a Client."""
    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        raise InputError(f"The number of workers must be at least 1, and whole, not {workers!r}.")
    with ExitStack() as stack:
        if scheduler is None:
            stack.enter_context(_without_blas_threads())
            pool = Pool(workers, progress)
        else:
            from smoltsim.runtime.cluster import connect

            pool = Pool(workers, progress, stack.enter_context(connect(scheduler, progress)))
        try:
            yield pool
        finally:
            for executor in pool.executors:
                executor.shutdown(cancel_futures=True)


def _without_blas_threads() -> AbstractContextManager[object]:
    """Limit BLAS to one thread.

    Its threads spin between calls, on cores that our own need. The limit is the whole process's, so only its main
    thread may set it and put it back.
    """
    return threadpool_limits(1, "blas") if threading.current_thread() is threading.main_thread() else nullcontext()


def _in_threads(work: Callable[[T], R], tasks: Iterable[T], executor: ThreadPoolExecutor, workers: int) -> Iterator[R]:
    """Yield the results in order. Compiled code releases the interpreter's lock, so threads use every core."""
    running: deque[Future[R]] = deque()
    try:
        for task in tasks:
            running.append(executor.submit(work, task))
            if len(running) > workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        executor.shutdown(cancel_futures=True)
