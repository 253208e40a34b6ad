"""Keeps the finished parts of a long search, a line each, so that a run that is killed loses none of them."""

import json
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from smoltsim.io import storage


class Journal:
    """Stores JSON values by key in a file that only grows. With no folder, nothing is kept."""

    def __init__(self, folder: Path | None) -> None:
        self._path = folder and folder / "search.jsonl"
        self._done: dict[str, object] = {}
        if self._path and self._path.is_file():
            for line in self._path.read_bytes().splitlines():
                with suppress(ValueError, TypeError):  # a line that is cut short or damaged is done again
                    key, value, *checksum = json.loads(line)
                    if checksum in ([], [_checksum(key, value)]):  # version 0.1.0 kept none
                        self._done[json.dumps(key)] = value

    def __len__(self) -> int:
        return len(self._done)

    def get(self, key: object) -> Any:
        """Return what an earlier run stored under the key, as JSON gives it back, or else None."""
        return self._done.get(json.dumps(key))

    def add(self, key: object, value: object) -> None:
        """Append a value to the file, for a later run to find. Arrays are stored as lists."""
        if self._path:
            with storage.explained(self._path.parent):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with self._path.open("a", encoding="utf-8") as file:
                    file.write("\n" + _as_text([key, value, _checksum(key, value)]))


def _as_text(value: object) -> str:
    return json.dumps(value, default=lambda array: array.tolist())


def _checksum(key: object, value: object) -> int:
    return zlib.crc32(_as_text([key, value]).encode())
