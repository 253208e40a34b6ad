"""What every result says of where it came from."""

from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

VERSION = "0.1.0"
FORMAT_VERSION = 1


def describe_files(key: str, paths: Iterable[Path]) -> list[dict[str, Any]]:
    return [
        {
            "setting": key,
            "source": path.as_posix(),
            "bytes": (status := path.stat()).st_size,
            "modified": datetime.fromtimestamp(status.st_mtime, UTC).isoformat(timespec="seconds"),
        }
        for path in paths
    ]
