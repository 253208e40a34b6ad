"""Finds files, and says what one is when it is not what was hoped for."""

import glob
import re
from collections.abc import Sequence
from pathlib import Path

from forcing.errors import InputError, did_you_mean

_ZARR_MARKS = ("zarr.json", ".zgroup", ".zmetadata")
GRIDDED_STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_GRIDDED_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf", ".grib", ".grb", ".grib2", ".grb2")
_CONTENTS = {
    (b"<!doctype", b"<html", b"<?xml", b"<head", b"<body"): (
        "It is a web page, most often a login or an error that was saved in the place of the data. Fetch it again."
    ),
    (b"error {", b'{"'): "It is JSON or a server's message. Read it, and fetch the data again.",
    (b"version https://git-lfs",): "It is a Git LFS pointer. Fetch the data with: git lfs pull",
    (b"\x1f\x8b", b"bzh9", b"pk\x03\x04"): "It is a compressed archive. Unpack it.",
    (b"grib",): "It is GRIB. Convert it, as with: cdo -f nc copy in.grib out.nc",
    (b"\x0e\x03\x13\x01",): "It is HDF4. Convert it, as with: ncl_convert2nc",
    (b"ii*\x00", b"mm\x00*"): "It is a TIFF image. Convert it, as with: gdal_translate -of netCDF",
    (b"\xd0\xcf\x11\xe0",): "It is an old or a protected Excel workbook. Save it as plain .xlsx or .csv.",
}


def expand(patterns: Sequence[Path], key: str) -> list[Path]:
    """List the files and Zarr stores that paths and globs name."""
    paths: list[Path] = []
    for pattern in patterns:
        try:
            # The folders that exist are taken as they are, whatever brackets their names hold.
            root = next((folder for folder in pattern.absolute().parents if folder.is_dir()), pattern)
            rest = str(pattern.absolute().relative_to(root))
            # Hidden files are skipped, as by a shell: macOS leaves a ._ file beside each one that it copies.
            matches = [rest] if pattern.exists() else glob.glob(rest, root_dir=root, recursive=True)  # noqa: PTH207
            matched = [root / name for name in sorted(matches, key=_natural_order)]
        except OSError as error:
            raise InputError(f"{key}: {pattern} cannot be read: {error.strerror}.") from None
        if not matched:
            if glob.has_magic(rest):
                raise InputError(f"{key}: no file matches {pattern}. Check the pattern.")
            raise InputError(f"{key}: {describe_missing(pattern)}")
        for path in matched:
            if path.is_file() or is_zarr(path):
                continue
            if path.is_dir():
                raise InputError(f"{key}: {path} is a folder. Name its files, as in {path / '*.nc'}.")
            raise InputError(f"{key}: {path} is no file. Remove the link.")
        paths += matched
    return list(dict.fromkeys(paths))


def is_zarr(path: Path) -> bool:
    return path.is_dir() and any((path / mark).exists() for mark in _ZARR_MARKS)


def is_gridded(path: Path) -> bool:
    """Say whether a file is an ocean file and not a table, by its name or its first bytes."""
    return is_zarr(path) or path.suffix.lower() in _GRIDDED_SUFFIXES or _start(path).startswith(GRIDDED_STARTS)


def describe_missing(path: Path) -> str:
    """Say that a file does not exist, and offer a neighbour of a like name."""
    neighbours = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
    hint = did_you_mean(path.name, neighbours) or " Check the path: one in a study file is relative to that file."
    return f"{path} does not exist.{hint}"


def describe_contents(path: Path) -> str:
    """Say what the file is and what to do about it, if it is of a kind that turns up by mistake."""
    if path.is_file() and path.stat().st_size == 0:
        return "It is empty. Fetch it again."
    return describe_start(_start(path))


def describe_start(start: bytes) -> str:
    """Say the same as `describe_contents`, from a file's first bytes."""
    start = start.removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    return next((advice for starts, advice in _CONTENTS.items() if start.startswith(starts)), "")


def _natural_order(name: str) -> list[int | str]:
    """Give a key that sorts m2.nc before m10.nc."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name))]


def _start(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(256)
    except OSError:
        return b""
