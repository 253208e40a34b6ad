"""Finds the devices that JAX runs on, and says how code is compiled for them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from queue import SimpleQueue
from threading import Lock

import jax

from fitting.core.device import Device
from forcing.errors import InputError

# Each core runs a year of its own, which beats XLA's splitting of every small loop among the cores. The wider
# vectors save about a quarter where the processor has them, and are ignored where it does not.
_CPU_OPTIONS: dict[str, object] = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
}
_FREE: dict[str, SimpleQueue[jax.Device]] = {}
_FREE_LOCK = Lock()


def find_devices(kind: str) -> list[jax.Device]:
    """List this machine's devices of a kind, "cpu" or "gpu", and refuse if it has none."""
    if kind not in ("cpu", "gpu"):
        raise InputError(f"The device must be cpu or gpu, not {kind!r}.")
    try:
        return jax.local_devices(backend=kind)
    except RuntimeError:
        raise InputError(
            f"JAX finds no {kind.upper()}. For an NVIDIA GPU, install the driver and then, in smoltsim's folder, "
            'pip install ".[cuda]". Or use --device cpu.'
        ) from None


def find_device(kind: str) -> jax.Device:
    return find_devices(kind)[0]


@contextmanager
def whole_device(kind: str) -> Iterator[jax.Device]:
    """Wait for a device that no other batch is using, since a batch may fill its memory."""
    with _FREE_LOCK:
        if kind not in _FREE:
            devices, _FREE[kind] = find_devices(kind), SimpleQueue()
            for free in devices:
                _FREE[kind].put(free)
    device = _FREE[kind].get()
    try:
        yield device
    finally:
        _FREE[kind].put(device)


def stepping_options(platform: str) -> dict[str, object]:
    """Give the compiler's options for the fishes' step.

    Without them, XLA drops the step's barriers before it fuses loops. And where the fish are few it would make a whole
    loop into one kernel, which cannot hold a barrier.
    """
    passes = _CPU_OPTIONS["xla_disable_hlo_passes"], "cse_barrier_expander", "small-while-loop-hoisting"
    kept = {"xla_disable_hlo_passes": ",".join(map(str, passes))}
    return _CPU_OPTIONS | kept if platform == "cpu" else {}


def fitting_device(kind: str, small_matrices: bool = False) -> Device:
    """Give the device for a likelihood, with the compiler's options that suit it."""
    further = _options_for_small_matrices() if small_matrices and kind == "cpu" else {}
    return Device(find_device(kind), _CPU_OPTIONS | further if kind == "cpu" else {})


@dataclass(frozen=True)
class _DeviceOfWorkers(Device):
    """Stands for a device that only a cluster's workers need have. Each worker unpickles it as its own."""

    kind: str = "gpu"

    def __reduce__(self) -> tuple[Callable[[str], Device], tuple[str]]:
        return fitting_device, (self.kind,)


def device_of_workers(kind: str) -> Device:
    """Give a device that is the CPU here, and of this kind on a worker. What it jits is meant for the workers."""
    return _DeviceOfWorkers(find_device("cpu"), _CPU_OPTIONS if kind == "cpu" else {}, kind=kind)


@cache
def _options_for_small_matrices() -> dict[str, str | bool]:
    """Give options that take about a quarter off compiling and off a Hessian, if this XLA still knows them."""
    options: dict[str, str | bool] = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except (jax.errors.JaxRuntimeError, ValueError):
        return {}
    return options
