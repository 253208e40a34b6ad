"""The devices that JAX runs on, and how code is compiled for them."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from queue import SimpleQueue
from threading import Lock
from typing import Any

import jax

from fitting.core.device import Device
from forcing.errors import InputError

# Each core runs a year of its own, which beats XLA's splitting of every small loop among the cores. The wider
# vectors save about a quarter where the processor has them, and are ignored where it does not.
_CPU_OPTIONS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner", "xla_cpu_prefer_vector_width": 512}
_FREE: dict[str, SimpleQueue[Any]] = {}
_FREE_LOCK = Lock()


def find_devices(kind: str) -> list[Any]:
    if kind not in ("cpu", "gpu"):
        raise InputError(f"The device must be cpu or gpu, not {kind!r}.")
    try:
        return jax.local_devices(backend=kind)
    except RuntimeError:
        raise InputError(
            f"JAX finds no {kind.upper()}. For an NVIDIA GPU, install the driver and then, in smoltsim's folder, "
            'pip install ".[cuda]". Or use --device cpu.'
        ) from None


def find_device(kind: str) -> Any:
    return find_devices(kind)[0]


@contextmanager
def whole_device(kind: str) -> Iterator[Any]:
    """One that no other batch is using, since a batch may fill its memory."""
    with _FREE_LOCK:
        if kind not in _FREE:
            devices, _FREE[kind] = find_devices(kind), SimpleQueue()
            for each in devices:
                _FREE[kind].put(each)
    device = _FREE[kind].get()
    try:
        yield device
    finally:
        _FREE[kind].put(device)


def stepping_options(platform: str) -> dict[str, Any]:
    """Without this, XLA drops the step's barrier before it fuses loops."""
    kept = {"xla_disable_hlo_passes": f"{_CPU_OPTIONS['xla_disable_hlo_passes']},cse_barrier_expander"}
    return _CPU_OPTIONS | kept if platform == "cpu" else {}


def fitting_device(kind: str, small_matrices: bool = False) -> Device:
    further = _options_for_small_matrices() if small_matrices and kind == "cpu" else {}
    return Device(find_device(kind), _CPU_OPTIONS | further if kind == "cpu" else {})


@cache
def _options_for_small_matrices() -> dict[str, Any]:
    """They take about a quarter off compiling and off a Hessian. A later XLA may not know them."""
    options: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except (jax.errors.JaxRuntimeError, ValueError):
        return {}
    return options
