"""Runs tasks on the workers of Dask distributed. Files go by their names, so each worker reads its own."""

import asyncio
import io
import pickle
import uuid
import warnings
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from threading import RLock
from typing import TypeVar
from weakref import WeakKeyDictionary

import jax
import numpy as np
from numpy.typing import ArrayLike

from forcing.errors import InputError
from smoltsim.runtime import fingerprints
from smoltsim.runtime.device_memory import DeviceRoom, ProcessDevices, shared_room, take_gpu_memory_as_needed
from smoltsim.runtime.devices import find_device
from smoltsim.runtime.progress import say
from smoltsim.version import VERSION

try:
    import cloudpickle
    import distributed
except ImportError:
    raise InputError('A scheduler needs Dask. In smoltsim\'s folder, run: pip install ".[cluster]"') from None

T = TypeVar("T")
R = TypeVar("R")

_CONNECT_S = 10
_AHEAD_PER_THREAD = 3
_MOST_REMEMBERED = 64
_MOST_BYTES_COMPARED = 250_000_000
_JITTED = type(jax.jit(int))
_TOKENS: WeakKeyDictionary[object, str] = WeakKeyDictionary()
_FUNCTIONS: OrderedDict[str, object] = OrderedDict()
_WORK: OrderedDict[str, Callable[[object], object]] = OrderedDict()
_LOCK = RLock()


@dataclass(frozen=True)
class InputHashes:
    """Records what a run's input files hold on the machine that began it. A worker's must hold the same."""

    by_path: dict[Path, str]
    most_bytes_each: int

    @classmethod
    def read(cls, paths: Sequence[Path]) -> "InputHashes":
        most_bytes = max(_MOST_BYTES_COMPARED // max(len(paths), 1), fingerprints.LEAST_BYTES_READ)
        return cls({path: fingerprints.contents_hash(path, most_bytes) for path in paths}, most_bytes)

    def check(self) -> None:
        """Refuse a file that differs on this machine."""
        for path, expected in self.by_path.items():
            # A worker need not see a table that is read only where the run began. If it does need it, it says so.
            with suppress(OSError):
                if fingerprints.contents_hash(path, self.most_bytes_each) != expected:
                    raise InputError(
                        f"{path} is not the same file as on the machine that began the run, or has changed since "
                        "then. Give every worker the same file at that path, and run the same command again."
                    )


@contextmanager
def connect(scheduler: object, progress: bool) -> Iterator[distributed.Client]:
    """Connect to the scheduler at an address. A Client that is given is used as it is, and stays open."""
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    if not isinstance(scheduler, str):
        raise InputError(f"scheduler must be an address or a Dask Client, not {type(scheduler).__name__}.")
    try:
        client = distributed.Client(scheduler or "?", timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r}. Start one with `dask scheduler`, and give the address that "
            "it prints, as in tcp://127.0.0.1:8786."
        ) from None
    with client:
        say("Waiting for a worker to join the scheduler", progress and not client.nthreads())
        yield client


def on_cluster(
    client: distributed.Client, work: Callable[[T], R], tasks: Iterable[T], inputs: InputHashes | None
) -> Iterator[R]:
    """Do the work on each task, and yield the results in order. A few tasks for each thread run ahead."""
    # As a task and not as scattered data, so that it outlives the worker that holds it.
    token, running = uuid.uuid4().hex, deque["distributed.Future[bytes]"]()
    with _failures_explained(), ExitStack() as stack:
        stack.callback(lambda: [future.release() for future in running])
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            shared, ahead = client.submit(bytes, _dumps((work, inputs)), key=f"smoltsim-work-{token}"), 0
        for task in tasks:
            running.append(client.submit(_run, VERSION, token, shared, _dumps(task), pure=False))
            if len(running) > ahead:  # workers may have joined
                ahead = _AHEAD_PER_THREAD * max(sum(client.nthreads().values()), 1)
            if len(running) > ahead:
                yield pickle.loads(running.popleft().result())
        while running:
            yield pickle.loads(running.popleft().result())


def room_on_workers(client: distributed.Client, kind: str) -> DeviceRoom:
    """Ask every worker about its devices of a kind, once one has joined. A worker that has none is refused."""
    processes: list[ProcessDevices] = []
    with _failures_explained():
        while not processes:
            client.wait_for_workers(1)
            for answer in client.run(_describe_devices, VERSION, kind, on_error="return").values():
                if isinstance(answer, ProcessDevices):
                    processes.append(answer)
                elif not isinstance(answer, distributed.comm.core.CommClosedError):  # that worker has just left
                    raise answer
    return shared_room(processes)


@contextmanager
def _failures_explained() -> Iterator[None]:
    """Turn a failure of the cluster into advice."""
    try:
        yield
    except distributed.KilledWorker:
        raise InputError("Several workers died on one task. Give each more memory, or fewer threads.") from None
    except ImportError as error:
        raise InputError(f"A worker lacks {error.name or error}. Install smoltsim {VERSION} on each.") from None
    except (distributed.CancelledError, distributed.comm.core.CommClosedError, distributed.client.ClosedClientError):
        raise InputError("The scheduler has gone. Start it again, and then the same command.") from None


@contextmanager
def _on_worker(version: str, address: str) -> Iterator[None]:
    """Get a worker ready, before anything there uses JAX. Its errors then say which worker it is."""
    if version != VERSION:
        raise InputError(f"A worker has smoltsim {VERSION}, and the run {version}. Install the same on each.")
    take_gpu_memory_as_needed()
    try:
        yield
    except InputError as error:
        raise InputError(f"On the worker {address}: {error}") from None


async def _describe_devices(version: str, kind: str, dask_worker: distributed.Worker) -> ProcessDevices:
    """Describe a worker's devices. It is done in a thread, since a GPU takes seconds to start."""
    with _on_worker(version, dask_worker.address):
        return await asyncio.to_thread(ProcessDevices.find, kind, dask_worker.state.nthreads)


def _run(version: str, token: str, work: bytes, task: bytes) -> bytes:
    """Do one task on a worker, which unpickles the work and checks its input files only once."""
    with _on_worker(version, distributed.get_worker().address):
        return _dumps(_remembered(_WORK, 2, token, lambda: _checked_work(work))(pickle.loads(task)))


def _checked_work(pickled: bytes) -> Callable[[object], object]:
    work, inputs = pickle.loads(pickled)
    if inputs:
        inputs.check()
    return work


def _remembered(kept: OrderedDict[str, T], most: int, token: str, make: Callable[[], T]) -> T:
    """Return what is kept under the token, and make it if need be. The least recently used is dropped."""
    with _LOCK:
        if token not in kept:
            kept[token] = make()
        kept.move_to_end(token)
        if len(kept) > most:
            kept.popitem(last=False)
        return kept[token]


def _function(token: str, pickled: bytes) -> object:
    """Unpickle a jitted function as the same object each time, so that a worker compiles it once."""
    return _remembered(_FUNCTIONS, _MOST_REMEMBERED, token, lambda: pickle.loads(pickled))


def _array(values: ArrayLike, platform: str, is_committed: bool) -> jax.Array:
    """Put an array on this machine's device of that kind, or else on its CPU. JAX's own pickles would lose float64.

    One that was free to move stays so. Otherwise a plan that was made on a CPU would keep a GPU's work there.
    """
    try:
        device = find_device(platform)
    except InputError:
        device = find_device("cpu")
    with jax.enable_x64(True), jax.default_device(device):
        return jax.device_put(values, device if is_committed else None)


def _dumps(root: object, is_function: bool = False) -> bytes:
    """Pickle anything, with JAX's devices, arrays and jitted functions in forms that a worker can restore."""

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: object) -> object:
            if isinstance(value, jax.Device):
                return find_device, (value.platform,)
            if isinstance(value, jax.Array):
                return _array, (np.asarray(value), next(iter(value.devices())).platform, value.committed)
            if isinstance(value, _JITTED) and not (is_function and value is root):
                return _function, (_TOKENS.setdefault(value, uuid.uuid4().hex), _dumps(value, is_function=True))
            return super().reducer_override(value)

    Pickler(file := io.BytesIO()).dump(root)
    return file.getvalue()
