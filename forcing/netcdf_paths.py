"""Finds names by which the NetCDF library can reach a file whose own path it cannot take.

On Windows the library misreads letters outside ASCII. Elsewhere it refuses a path whose bytes are not valid in the
system's encoding, such as a Latin-1 folder on a UTF-8 system.
"""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from forcing.errors import InputError

_NEEDS_ASCII = sys.platform == "win32"


@contextmanager
def netcdf_path(path: Path) -> Iterator[str]:
    """Give a name by which netCDF4 can open or create the file. Close the file before leaving the block.

    The name is the path itself wherever that will do. Otherwise it leads through a link in a temporary folder or,
    where the system allows no link, to a copy. What was written under it is at `path` once the block has ended.

    Raises:
        InputError: No temporary folder has a name that the library can take.
    """
    whole = path.absolute()
    if _is_usable(whole):
        yield str(path)
    elif _is_usable(short := _short_name(whole)):
        yield str(short)
    else:
        with tempfile.TemporaryDirectory(prefix="smoltsim-", dir=_usable_temporary_folder(path)) as temporary:
            folder, stand_in = Path(temporary) / "folder", Path(temporary) / "file.nc"
            if _is_usable(Path(whole.name)) and _link_folder(folder, whole.parent):
                try:
                    yield str(folder / whole.name)
                finally:
                    folder.unlink()
                return
            if whole.exists():
                _link_or_copy_file(stand_in, whole)
            before = _size_and_time(stand_in)
            yield str(stand_in)
            if _size_and_time(stand_in) != before and not (whole.exists() and stand_in.samefile(whole)):
                shutil.copyfile(stand_in, whole)


def _is_usable(path: Path) -> bool:
    try:
        str(path).encode("ascii" if _NEEDS_ASCII else sys.getfilesystemencoding())
    except UnicodeEncodeError:
        return False
    return True


def _short_name(path: Path) -> Path:
    """Give the ASCII name that Windows keeps for old programs on most disks, or else the path itself."""
    if sys.platform == "win32":
        import ctypes

        if not path.exists() and path != path.parent:
            return _short_name(path.parent) / path.name
        name = ctypes.create_unicode_buffer(32_768)
        if ctypes.windll.kernel32.GetShortPathNameW(str(path), name, len(name)):
            return Path(name.value)
    return path


def _usable_temporary_folder(path: Path) -> Path:
    """Find a temporary folder whose path the library can take.

    On Windows the usual temporary folder holds the user's name, which may be the very trouble.
    """
    for name in filter(None, (tempfile.gettempdir(), os.environ.get("PUBLIC"), "/tmp")):
        if _is_usable(folder := _short_name(Path(name))) and os.access(folder, os.W_OK):
            return folder
    raise InputError(
        f"The NetCDF library cannot take the letters in the path {path}, nor those in the temporary folder's. "
        "Use a path of plain English letters, or set the environment variable TMPDIR to a folder that has one."
    )


def _link_folder(link: Path, folder: Path) -> bool:
    """Return whether the link could be made. On Windows it is a junction, which needs no special rights."""
    try:
        if sys.platform == "win32":
            import _winapi

            _winapi.CreateJunction(str(folder), str(link))
        else:
            link.symlink_to(folder)
    except OSError:
        return False
    return link.is_dir()


def _link_or_copy_file(stand_in: Path, file: Path) -> None:
    for link_to in (stand_in.symlink_to, stand_in.hardlink_to):
        with suppress(OSError):
            link_to(file)
            return
    shutil.copyfile(file, stand_in)
    # An old date, so that a write is seen however soon it follows.
    os.utime(stand_in, (0, 0))


def _size_and_time(file: Path) -> tuple[int, int] | None:
    return (file.stat().st_size, file.stat().st_mtime_ns) if file.exists() else None
