"""Writes paths as text in the files that we save.

A folder from an old system may have a name whose bytes are not UTF-8, which TOML, HTML and NetCDF cannot hold. Such a
byte is written as in a web address, so a Latin-1 `é` is `%E9`.
"""

import re
from pathlib import Path

# Python holds the byte 0xE9 of such a name as the character U+DCE9.
_FIRST_ESCAPE = 0xDC00


def escaped(text: str) -> str:
    """Write out the bytes of any such name in the text."""
    return re.sub("[\udc80-\udcff]", lambda match: f"%{ord(match[0]) - _FIRST_ESCAPE:02X}", text)


def path_to_text(path: Path) -> str:
    return escaped(path.as_posix())


def restored(path: Path) -> Path:
    """Undo `path_to_text`. A name that really has `%E9` in it is left as it is."""
    whole = Path()
    for part in path.parts:
        raw = re.sub("%([89A-F][0-9A-F])", lambda match: chr(_FIRST_ESCAPE + int(match[1], 16)), part)
        whole /= raw if raw != part and _exists(whole / raw) and not _exists(whole / part) else part
    return whole


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False
