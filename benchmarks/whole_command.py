"""Times a whole `smoltsim fit` command beside a whole R script, from the start of each process to its end."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import median

from benchmarks.timing import timed

ROOT = Path(__file__).parents[1]
TURNS = 3


def use_two_cores() -> None:
    """Hold this process, and so the programs that it starts, to two cores."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])


def script_seconds(script: Path, folder: Path) -> float:
    """Run an R script on the tables in a folder."""
    return _seconds(["Rscript", script, folder], os.environ)


def command_seconds(model: str, study: str, cache: Path) -> float:
    """Run `smoltsim fit`, with its report, and with its compiled code kept in `cache`."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))}
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "smoltsim", "fit", model, str(Path(study).resolve()), "--quiet", "--out", out]
        return _seconds(command, kept | {"JAX_COMPILATION_CACHE_DIR": str(cache)})


def take_turns(model: str, study: str, script: Path, folder: Path) -> tuple[float, float, float]:
    """Give the median seconds of our first run, of our run with its code cached, and of the script."""
    first, cached, theirs = [], [], []
    for _ in range(TURNS):
        with tempfile.TemporaryDirectory() as cache:
            first.append(command_seconds(model, study, Path(cache)))
            cached.append(command_seconds(model, study, Path(cache)))
        theirs.append(script_seconds(script, folder))
    return median(first), median(cached), median(theirs)


def describe(case: str, ours_s: float, peer: str, theirs_s: float) -> str:
    return f"{case}: smoltsim {ours_s:.2f} s, {peer} {theirs_s:.2f} s, so {theirs_s / ours_s:.2f} times as fast"


def _seconds(command: Sequence[str | Path], environment: Mapping[str, str]) -> float:
    seconds, done = timed(lambda: subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True))
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    return seconds
