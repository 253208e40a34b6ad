"""Puts a run's inputs on record, and notices when they have changed."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from smoltsim.runtime import fingerprints
from smoltsim.settings.path_text import path_to_text, restored

if TYPE_CHECKING:
    from forcing.tables.cells import InMemory

InputRecord = dict[str, object]
"""One input as the JSON files list it: its `setting`, its `source`, and a file's size, time and hashes."""

SYNTHETIC = "built in (synthetic)"
SYNTHETIC_NOTICE = "These results rest on synthetic, built-in data. Their years are not history."


# Opening each of thousands of files would take longer than many a run. Their sizes and times must serve.
_MOST_FILES_READ, _MOST_BYTES_READ_OF_EACH = 50, 1_000_000


def describe_files(key: str, files: Iterable["Path | InMemory"]) -> list[InputRecord]:
    """Put the files that a setting names on record, with enough to tell later whether they have changed."""
    files = list(files)
    return [{"setting": key, **_describe(file, is_read=len(files) <= _MOST_FILES_READ)} for file in files]


def input_paths(sources: Iterable[InputRecord]) -> list[Path]:
    """List the files and Zarr stores among the inputs that are on record."""
    return list(dict.fromkeys(restored(Path(str(source["source"]))) for source in sources if "bytes" in source))


def changed_input_warnings(sources: Iterable[InputRecord]) -> list[str]:
    """Warn of the inputs that are no longer as they were when they were put on record."""
    changed = []
    for source in sources:
        for path in input_paths([source]):
            if not path.exists() or not _describe(path, "contents_hash" in source).items() <= source.items():
                changed.append(path)
    if not changed:
        return []
    others = f" So have {count} other inputs." if (count := len(set(changed)) - 1) else ""
    return [
        f"{changed[0]} has changed since the run began.{others} The results may rest on the old data, the new or "
        "both. Run the study again."
    ]


def _describe(file: "Path | InMemory", is_read: bool) -> InputRecord:
    """Give a file's name, size and time, with a hash of its contents if `is_read`."""
    if not isinstance(file, Path):
        return {"source": str(file), "sha256": hashlib.sha256(file.text.encode()).hexdigest()}
    modified = datetime.fromtimestamp((status := file.stat()).st_mtime, UTC).isoformat(timespec="microseconds")
    described: InputRecord = {"source": path_to_text(file), "bytes": status.st_size, "modified": modified}
    with suppress(OSError):  # the reader explains a file that cannot be read
        if file.is_dir():
            described["times_hash"] = fingerprints.times_hash(file)
        if is_read and (file.is_dir() or file.is_file()):
            described["contents_hash"] = fingerprints.contents_hash(file, _MOST_BYTES_READ_OF_EACH)
    return described
