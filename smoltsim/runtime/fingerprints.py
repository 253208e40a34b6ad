"""Hashes input files, to tell whether a file is still the one that a run read."""

import hashlib
import math
import os
from pathlib import Path

LEAST_BYTES_READ = 16_384
_BLOCK_BYTES = 4096


def members(path: Path) -> list[Path]:
    """List the file itself, or all the files of a Zarr store, in order."""
    if not path.is_dir():
        return [path]
    files = (Path(folder, name) for folder, _, names in os.walk(path, followlinks=True) for name in names)
    # A file browser leaves its own files in any folder that it shows.
    return sorted(file for file in files if file.name not in (".DS_Store", "Thumbs.db", "desktop.ini"))


def contents_hash(path: Path, most_bytes: int) -> str:
    """Hash what a file or a Zarr store holds. A copy on another machine has the same hash.

    An ocean may be terabytes, so of more than `most_bytes` only evenly spaced blocks are read.
    """
    sizes = {member: member.stat().st_size for member in members(path)}
    hasher = hashlib.sha256(ascii([(member.relative_to(path).as_posix(), sizes[member]) for member in sizes]).encode())
    is_small = sum(sizes.values()) <= most_bytes
    read = list(sizes)[:: 1 if is_small else math.ceil(len(sizes) * LEAST_BYTES_READ / most_bytes)]
    for file in read:
        blocks = max(most_bytes // len(read) // _BLOCK_BYTES, 2)
        with file.open("rb") as opened:
            if is_small or sizes[file] <= blocks * _BLOCK_BYTES:
                hasher.update(opened.read())
                continue
            for number in range(blocks):
                opened.seek((sizes[file] - _BLOCK_BYTES) * number // (blocks - 1))
                hasher.update(opened.read(_BLOCK_BYTES))
    return hasher.hexdigest()[:16]


def times_hash(store: Path) -> str:
    """Hash when each of a Zarr store's files was written. The folder's own time does not follow theirs."""
    return hashlib.sha256(str([member.stat().st_mtime_ns for member in members(store)]).encode()).hexdigest()[:16]
