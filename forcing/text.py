"""Reads text files, in the encodings that editors and spreadsheets save."""

import codecs
import os
from pathlib import Path

from forcing.errors import InputError
from forcing.paths import GRIDDED_STARTS, describe_missing, describe_start

MOST_TABLE_MB, MOST_STUDY_MB = 500, 20

_START_BYTES = 4096
_NOT_TEXT = "It is not a text file. Save it as plain text, in UTF-8."
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # it begins with UTF-16's mark, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, most_mb: int = MOST_TABLE_MB, kind: str = "a table", *, is_json: bool = False) -> str:
    """Read the file's text, with every line ended by a line feed.

    A file that is not text, or is over the limit of `most_mb` megabytes for its `kind`, is refused from its size and
    its first bytes, before the rest is read.
    """
    most_bytes = most_mb * 1_000_000
    limit = f"over the limit of {most_mb:,} MB for {kind}"
    try:
        with path.open("rb") as file:
            size, data = os.fstat(file.fileno()).st_size, file.read(_START_BYTES)
            contents = "" if is_json and data.lstrip(codecs.BOM_UTF8).startswith(b"{") else _other_contents(data)
            if size > most_bytes:
                advice = contents or "Check that it is the right file, and keep only the part that is needed."
                raise InputError(f"{path} has {size / 1e6:,.0f} MB, {limit}. {advice}")
            if contents:
                raise InputError(f"{path} is not the text that was expected. {contents}")
            # A pipe has no size, so the limit is applied to what comes from it.
            while len(data) <= most_bytes and (more := file.read(max(size, len(data)))):
                data += more
    except FileNotFoundError:
        raise InputError(describe_missing(path)) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(data) > most_bytes:
        raise InputError(f"{path} is {limit}. Keep only the part that is needed.")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not the text that was expected. {_NOT_TEXT}")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _other_contents(start: bytes) -> str:
    """Say what a file that starts so is, and what to do about it. The answer is empty if it is text."""
    if start.startswith(GRIDDED_STARTS):
        return "It is NetCDF or HDF5, not a text file. Name it inside a study, as with ocean.temperature.files."
    if contents := describe_start(start):
        return contents
    return _NOT_TEXT if "\0" in start.decode(_encoding(start), errors="replace") else ""


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 has a zero in every other byte of plain letters.
    if b"\0" in data[:2] and data[:2] != b"\0\0":
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
