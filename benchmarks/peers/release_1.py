"""The first release's engine, unpacked from the repository's history and timed in a process of its own."""

import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.peers.workload import Absent
from forcing.grid import Floats

COMMIT = "0119e75"

# This is written against that commit, whose own benchmark sets up the year. Each line of input runs it again.
_PROGRAM = """
import pathlib, sys, warnings
import numpy, smoltsim
from benchmarks.suite import parts
assert pathlib.Path(smoltsim.__file__).parents[1].samefile("."), "another smoltsim was imported"
warnings.simplefilter("ignore", smoltsim.StudyWarning)
engine = parts._engine(sys.argv[1], int(sys.argv[2]))
step = parts._stepper(engine)
numpy.save("outcomes.npy", parts.workload.outcomes(step()[1], engine.plan, parts.YEAR))
print("ready", flush=True)
for _ in sys.stdin:
    print(step()[0], flush=True)
"""


def unpack(folder: Path) -> None:
    """Put the commit's files in the folder."""
    if not shutil.which("git"):
        raise Absent("git is not installed")
    command: list[str | Path] = ["git", "archive", "--output", archive := folder.absolute() / "source.tar", COMMIT]
    if subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True).returncode:
        raise Absent(f"this copy lacks commit {COMMIT}: run the suite in a clone that has the whole history")
    subprocess.run(["tar", "-xf", archive], cwd=folder, check=True)


@contextmanager
def loaded_year(folder: Path, device: str, per_day: int) -> Iterator[Callable[[], tuple[Floats, float]]]:
    """Compile the year in an unpacked folder. Give a function that runs it, for its outcomes and its seconds."""
    command, log = [sys.executable, "-c", _PROGRAM, device, str(per_day)], folder / "errors.txt"
    environment, pipe = os.environ | {"PYTHONPATH": str(folder.absolute())}, subprocess.PIPE
    with (
        log.open("w") as errors,
        subprocess.Popen(command, 0, cwd=folder, env=environment, stdin=pipe, stdout=pipe, stderr=errors) as process,
    ):

        def answer() -> bytes:
            assert process.stdout
            if not (line := process.stdout.readline()):
                raise Absent(f"it failed: {log.read_text().strip()[-300:]}")
            return line

        def run() -> tuple[Floats, float]:
            assert process.stdin
            process.stdin.write(b"\n")
            return outcomes, float(answer())

        answer()
        outcomes = np.load(folder / "outcomes.npy")
        yield run
