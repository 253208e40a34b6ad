"""What this machine can hold. Work that is too large is refused before it starts."""

import os
import shutil
from pathlib import Path

from forcing.errors import InputError
from forcing.memory import memory_bytes, room_in_memory

__all__ = ["check_disk", "count_cores", "memory_bytes", "room_in_memory"]


def count_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_disk(folder: Path, needed_bytes: float, what: str) -> None:
    existing = next(parent for parent in (folder, *folder.absolute().parents) if parent.exists())
    if needed_bytes > (free := shutil.disk_usage(existing).free):
        raise InputError(
            f"The disk of {folder} has {free / 1e9:.3g} GB free. It takes about {needed_bytes / 1e9:.3g} GB for {what}."
        )
