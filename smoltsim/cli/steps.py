"""Several commands share these steps."""

import os
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from smoltsim.io.record import Run
    from smoltsim.results.result import Result
    from smoltsim.runtime.workers import Pool
    from smoltsim.settings.declare import StudyFile


@contextmanager
def working_in(
    run: "Run",
    out: Path,
    files: Sequence[str],
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
    quiet: bool,
    no_report: bool,
) -> Iterator[tuple["Pool", Path | None]]:
    """Give the workers, and the folder for the checkpoint. `out` is checked and locked before any work is done."""
    from smoltsim.io import destination, record
    from smoltsim.runtime.workers import open_pool

    destination.check_before_run(run, out, files, overwrite, report=not no_report)
    with record.working_in(run, out, files) as kept_in, open_pool(workers, scheduler, not quiet) as pool:
        yield pool, kept_in


@contextmanager
def readying_report(no_report: bool) -> Iterator[None]:
    """Import Matplotlib during the block, whose compiling leaves the interpreter idle."""
    with ThreadPoolExecutor(1) as meanwhile:
        if not no_report:
            meanwhile.submit(import_module, "smoltsim.results.page")
        yield


def keep_compiled_code() -> None:
    """Keep compiled code on disk, so that the next command starts sooner."""
    from smoltsim.runtime import compilation_cache

    compilation_cache.keep_compiled_code()


def parse_changes(assignments: list[str] | None, seed: int | None = None) -> dict[str, object]:
    """Turn each --set, and --seed, into new values by dotted key."""
    from smoltsim.settings.load import parse_assignments

    return parse_assignments(assignments or []) | ({} if seed is None else {"seed": seed})


def print_results(results: "Result[StudyFile]", quiet: bool) -> None:
    """Print the result's tables unless `quiet`, and its warnings in any case. This comes before they are saved."""
    from smoltsim.results.result import describe

    if not quiet:
        show(describe(results))
    for note in results.notes:
        show(f"Warning: {note}", sys.stderr)


def say_where(out: Path, quiet: bool, no_report: bool) -> None:
    """Say where the results have been saved."""
    if not quiet:
        show(f"\nThe results are in {out}" if no_report else f"\nThe report is {out / 'report.html'}")


def show(text: str, stream: TextIO | None = None) -> None:
    """Print at once. A reader that has gone, as `head` does, must not keep the results from being saved."""
    stream = stream or sys.stdout
    try:
        print(text, file=stream, flush=True)
    except OSError:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
