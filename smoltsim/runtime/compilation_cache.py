"""Keeps compiled code between runs. JAX stores it, but never mends the store, so that is done here."""

import glob
import os
import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TextIO

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

from smoltsim.runtime.progress import say

_MOST_CACHED_BYTES = 500_000_000
_CACHE_WARNING = r"Error (reading|writing) persistent compilation cache entry for '([^']*)': (.*)"


def keep_compiled_code(folder: str | os.PathLike[str] | None = None) -> None:
    """Keep compiled code on disk from now on, as the command does, so that the next script or notebook starts sooner.

    This turns on JAX's persistent cache for the whole process, so it keeps your own compiled functions too. The results
    are the same with it and without. If the folder cannot be written, a warning is printed and the work goes on.

    Args:
        folder: Where to keep it, up to 500 MB. By default it is the folder that JAX has been given, as by
            `JAX_COMPILATION_CACHE_DIR`, or else the command's own. Choose one that nobody else can write in, since
            what it holds is run.

    Example:
        >>> import smoltsim
        >>> smoltsim.keep_compiled_code()
        >>> smoltsim.fit("recruitment").fit.converged  # the next script to do this compiles nothing
        True
    """
    if folder is not None or jax.config.values["jax_compilation_cache_dir"] is None:
        folder = platformdirs.user_cache_path("smoltsim") if folder is None else Path(folder).expanduser().absolute()
        try:
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        except OSError as error:
            _say_not_kept(folder, str(error.strerror))
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_compilation_cache_max_size", _MOST_CACHED_BYTES)
        compilation_cache.reset_cache()  # JAX looks for its cache only the first time that it compiles
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    folder = Path(jax.config.values["jax_compilation_cache_dir"])
    if jax.config.values["jax_compilation_cache_max_size"] > 0:
        _restore_access_times(folder)
    _handle_cache_warnings(folder)


def _restore_access_times(folder: Path) -> None:
    """Give each entry its file of last use.

    JAX stores nothing more once one entry lacks its time of last use, as after a kill. An empty one will do.
    """
    with suppress(OSError):
        names = {entry.name for entry in folder.iterdir()}
        for name in {name.removesuffix("-cache") + "-atime" for name in names if name.endswith("-cache")} - names:
            (folder / name).touch()


def _handle_cache_warnings(folder: Path) -> None:
    """Delete the entries that JAX cannot read, and say once if it cannot write.

    JAX warns of each entry that it cannot read or write. It would never replace a damaged one.
    """
    show_others, has_warned = warnings.showwarning, False

    def show(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        nonlocal has_warned
        if not (failure := re.match(_CACHE_WARNING, str(message))):
            show_others(message, category, filename, lineno, file, line)
        elif failure[1] == "reading":
            # The warning names only the program, so the entries for its other shapes go too.
            for entry in folder.glob(f"{glob.escape(failure[2])}-*-cache"):
                with suppress(OSError):
                    entry.unlink()
        elif not has_warned:
            has_warned = True
            _say_not_kept(folder, failure[3])

    warnings.filterwarnings("always", _CACHE_WARNING)
    warnings.showwarning = show


def _say_not_kept(folder: Path, reason: str) -> None:
    say(
        f"Warning: Compiled code cannot be kept in {folder} ({reason}), so each run compiles again. The results are "
        "the same. Delete that folder, or name another in JAX_COMPILATION_CACHE_DIR.",
        shown=True,
    )
