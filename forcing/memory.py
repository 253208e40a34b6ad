"""Finds how much memory this process may use. Work that needs more is refused before anything is allocated."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from forcing.errors import InputError

BYTES_PER_MODEL_CELL = 400
"""What a run takes for each cell of the model's grid, as the benchmark measured it, rounded up."""

# A container or a batch job may be given less than the machine has.
_GROUPS = Path("/sys/fs/cgroup")


class _Limit(NamedTuple):
    free_bytes: float
    statement: str


def memory_bytes() -> float:
    """Give the memory that work may take: the least that the machine, a container and `ulimit` allow."""
    return min(_limits()).free_bytes


def room_in_memory(bytes_each: float, what: str) -> int:
    """Count how many pieces of work of this size fit in memory at once, and refuse if not even one does."""
    limit = min(_limits())
    if bytes_each > limit.free_bytes:
        needed_gb = f"{bytes_each / 1e9:,.0f}" if bytes_each >= 1e10 else f"{bytes_each / 1e9:.2g}"
        raise InputError(f"{limit.statement} It takes about {needed_gb} GB for {what}.")
    return int(min(limit.free_bytes / max(bytes_each, 1), 2**31))


def _limits() -> list[_Limit]:
    """List the machine's limit and any set by `ulimit`, each with a sentence that states it."""
    machine_bytes = min(psutil.virtual_memory().total, *_container_bytes(), float("inf"))
    limits = [_Limit(machine_bytes, f"This machine has {machine_bytes / 1e9:.3g} GB of memory.")]
    if sys.platform != "win32":
        import resource

        for flag, kind, counted in (("-v", resource.RLIMIT_AS, "vms"), ("-d", resource.RLIMIT_DATA, "data")):
            if (allowed := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                # These limits also count what the libraries have only reserved, which can be gigabytes.
                taken = getattr(psutil.Process().memory_info(), counted, 0)
                statement = (
                    f"The limit set by ulimit {flag} is {allowed / 1e9:.3g} GB of memory, of which "
                    f"{taken / 1e9:.2g} GB is already taken."
                )
                limits.append(_Limit(max(allowed - taken, 0), statement))
    return limits


def _container_bytes() -> list[int]:
    """List the limits of this process's control groups, on Linux."""
    files, limits = [_GROUPS / "memory" / "memory.limit_in_bytes"], []
    with suppress(OSError):
        own = Path(Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2].lstrip("/"))
        files += [_GROUPS / group / "memory.max" for group in (own, *own.parents)]
    for file in files:
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return limits
