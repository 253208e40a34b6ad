"""The command's cache of compiled code. JAX keeps it, but never mends it, so that is done here."""

import glob
import os
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TextIO

import jax
import platformdirs

from smoltsim.runtime.progress import say

_MOST_CACHED_BYTES = 500_000_000
_COMPLAINT = r"Error (reading|writing) persistent compilation cache entry for '([^']*)': (.*)"


def keep_compiled_code() -> None:
    """Turn the cache on. It is for the command alone, which owns its process. JAX's own settings come first."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        folder = platformdirs.user_cache_path("smoltsim")
        try:
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        except OSError as error:
            _say_not_kept(folder, str(error.strerror))
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_compilation_cache_max_size", _MOST_CACHED_BYTES)
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    folder = Path(jax.config.values["jax_compilation_cache_dir"])
    if jax.config.values["jax_compilation_cache_max_size"] > 0:
        _restore_access_times(folder)
    _attend_to_complaints(folder)


def _restore_access_times(folder: Path) -> None:
    """JAX stores nothing more once one entry lacks its time of last use, as after a kill. An empty one will do."""
    with suppress(OSError):
        names = {each.name for each in folder.iterdir()}
        for name in {name.removesuffix("-cache") + "-atime" for name in names if name.endswith("-cache")} - names:
            (folder / name).touch()


def _attend_to_complaints(folder: Path) -> None:
    """JAX warns of each entry that it cannot read or write. It would never replace a damaged one."""
    show_others, has_told = warnings.showwarning, False

    def show(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        nonlocal has_told
        if not (complaint := re.match(_COMPLAINT, str(message))):
            show_others(message, category, filename, lineno, file, line)
        elif complaint[1] == "reading":
            # The warning names only the program, so the entries for its other shapes go too.
            for entry in folder.glob(f"{glob.escape(complaint[2])}-*-cache"):
                with suppress(OSError):
                    entry.unlink()
        elif not has_told:
            has_told = True
            _say_not_kept(folder, complaint[3])

    warnings.filterwarnings("always", _COMPLAINT)
    warnings.showwarning = show


def _say_not_kept(folder: Path, reason: str) -> None:
    say(
        f"Warning: Compiled code cannot be kept in {folder} ({reason}), so each run compiles again. The results are "
        "the same. Delete that folder, or name another in JAX_COMPILATION_CACHE_DIR.",
        shown=True,
    )
