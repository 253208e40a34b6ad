"""Several commands share these steps."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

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
) -> Iterator[tuple["Pool", Path | None]]:
    """Give the workers, and the folder for the checkpoint. `out` is checked and locked before any work is done."""
    from smoltsim.io import destination, record
    from smoltsim.runtime.workers import open_pool

    destination.check_before_run(run, out, files, overwrite)
    with record.working_in(run, out, files) as kept_in, open_pool(workers, scheduler, not quiet) as pool:
        yield pool, kept_in


def keep_compiled_code() -> None:
    """Keep compiled code on disk, so that the next command starts sooner."""
    from smoltsim.runtime import compilation_cache

    compilation_cache.keep_compiled_code()


def parse_changes(assignments: list[str] | None, seed: int | None = None) -> dict[str, object]:
    """Turn each --set, and --seed, into new values by dotted key."""
    from smoltsim.settings.load import parse_assignments

    return parse_assignments(assignments or []) | ({} if seed is None else {"seed": seed})


def print_results(results: "Result[StudyFile]", out: Path, quiet: bool) -> None:
    """Print the result's tables unless `quiet`, and its warnings in any case."""
    from smoltsim.results.result import describe

    if not quiet:
        print(f"{describe(results)}\n\nThe report is {out / 'report.html'}")
    for note in results.notes:
        print(f"Warning: {note}", file=sys.stderr)
