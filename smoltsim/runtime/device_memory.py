"""Says how much room devices have for a run, and keeps the processes that share a GPU from each taking most of it."""

import os
import platform
from collections.abc import Sequence
from dataclasses import dataclass

from smoltsim.runtime import limits
from smoltsim.runtime.devices import find_devices

_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"
_OWN_SHARE = ("XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION")


@dataclass(frozen=True)
class DeviceRoom:
    """Counts the devices that can each run a batch at once, with the memory that the least of them can give it."""

    devices: int
    device_bytes: float
    host_bytes: float
    """A device's share of its machine's own memory, to which its results come back."""


@dataclass(frozen=True)
class ProcessDevices:
    """Describes the devices of one kind that a process sees, as if no other process used them."""

    machine: str
    cards: frozenset[str] | None
    """Those that `CUDA_VISIBLE_DEVICES` names. None is all of the machine's."""
    room: DeviceRoom
    has_own_share: bool
    """Whether the user has set the share of a card that this process may take."""

    @classmethod
    def find(cls, kind: str, threads: int | None = None) -> "ProcessDevices":
        """Describe this process's devices. It can use only as many at once as it has threads."""
        devices, visible = find_devices(kind), os.environ.get("CUDA_VISIBLE_DEVICES")
        host_bytes, count = limits.memory_bytes(), min(len(devices), threads or len(devices))
        device_bytes = min((device.memory_stats() or {}).get("bytes_limit", host_bytes) for device in devices)
        cards = None if visible is None else frozenset(name.strip() for name in visible.split(","))
        return cls(platform.node(), cards, DeviceRoom(count, device_bytes, host_bytes / count), _has_own_share())

    def shares_a_card_with(self, other: "ProcessDevices") -> bool:
        if self.machine != other.machine:
            return False
        return self.cards is None or other.cards is None or not self.cards.isdisjoint(other.cards)


def shared_room(processes: Sequence[ProcessDevices]) -> DeviceRoom:
    """Give the room that every one of these processes has, when those on one card or one machine divide it equally."""

    def device_bytes(own: ProcessDevices) -> float:
        return own.room.device_bytes / (1 if own.has_own_share else sum(map(own.shares_a_card_with, processes)))

    def host_bytes(own: ProcessDevices) -> float:
        return own.room.host_bytes / sum(other.machine == own.machine for other in processes)

    devices = sum(process.room.devices for process in processes)
    return DeviceRoom(devices, min(map(device_bytes, processes)), min(map(host_bytes, processes)))


def take_gpu_memory_as_needed() -> None:
    """Stop JAX from taking 75% of each card at once, unless the user has said how it is to take memory.

    JAX reads this when the process first uses any device, so a later call changes nothing.
    """
    if not _has_own_share():
        os.environ.setdefault(_PREALLOCATE, "false")


def _has_own_share() -> bool:
    return any(os.environ.get(name) for name in _OWN_SHARE)
