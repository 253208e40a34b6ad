"""Says what this machine can hold. Work that is too large is refused before it starts."""

import os
import shutil
from pathlib import Path

from forcing.errors import InputError
from forcing.memory import memory_bytes, room_in_memory

__all__ = ["check_disk", "count_cores", "memory_bytes", "nearest_existing", "room_in_memory"]


def count_cores() -> int:
    """Count the cores that this process may use, which a batch job may limit."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def nearest_existing(folder: Path) -> Path:
    """Find the folder itself, or the nearest one above it that exists."""
    return next(parent for parent in (folder, *folder.absolute().parents) if parent.exists())


def check_disk(folder: Path, needed_bytes: float, what: str) -> None:
    """Refuse to write `what` if the folder's disk has no room for it."""
    if needed_bytes > (free := shutil.disk_usage(nearest_existing(folder)).free):
        raise InputError(
            f"The disk of {folder} has {free / 1e9:.3g} GB free. It takes about {needed_bytes / 1e9:.3g} GB for {what}."
        )
