"""Times each whole command beside the first release's: on a first run, and with its compiled code cached.

The two releases take turns, in the same Python with the same libraries, so that a noisy machine slows both alike.
"""

import compileall
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median

from benchmarks.timing import peak_gb

FIRST_RELEASE = "0119e75"
ROOT = Path(__file__).parents[2]
HEADLINE = ("hindcast", "sar", "fry")
COMMANDS = (*HEADLINE, "calibrate", "sensitivity", "lifecycle", "recruitment", "steelhead", "inspect")

_PACKAGES = ("smoltsim", "fitting", "ibm", "forcing")
# Within the folder of real data. The other fits use their simulated data.
_REAL_DATA = {
    "sar": "sar/wild.toml",
    "fry": "fry/hurdle.toml",
    "inspect": "farallones/glorys12_monthly_mosaic_1993-2021.nc",
}

Row = dict[str, object]


def compare(names: Sequence[str], data: Path, turns: int) -> list[Row]:
    """Give two rows for each of these commands, with the medians of so many turns. They run on two cores."""
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        try:
            trees = {"first_release": _unpack_first_release(scratch), "now": _copy_this_release(scratch)}
        except (OSError, subprocess.CalledProcessError):
            return [{"skipped": f"it needs git, and a clone that has commit {FIRST_RELEASE}"}]
        for tree in trees.values():
            compileall.compile_dir(tree, quiet=2)  # as installing does
        # Matplotlib lists the fonts once for each user, and the libraries should be in the page cache for both.
        warming = [sys.executable, "-c", "import jax, matplotlib.figure, scipy.stats, xarray"]
        subprocess.run(warming, env=_environment(scratch, scratch), check=True)
        return [row for command in names for row in _rows(command, data, trees, scratch, turns)]


def _rows(command: str, data: Path, trees: dict[str, Path], scratch: Path, turns: int) -> Iterator[Row]:
    arguments = [command] if command in ("hindcast", "calibrate", "sensitivity", "inspect") else ["fit", command]
    if command in _REAL_DATA:
        if not (file := data / _REAL_DATA[command]).is_file():
            yield {"command": command, "skipped": f"there is no {file}: name the folder of real data with --data"}
            return
        arguments.append(str(file.resolve()))
    runs = ("first",) if command == "inspect" else ("first", "cached")  # it compiles nothing
    measured: dict[tuple[str, str], list[dict[str, float]]] = {(run, side): [] for run in runs for side in trees}
    for _ in range(turns):
        for run, side in measured:
            if run == "first":
                shutil.rmtree(trees[side] / "cache", ignore_errors=True)
            measured[run, side].append(_time_command(arguments, trees[side], scratch))
    for run in runs:
        medians = {
            f"{side}_{figure}": median(turn[figure] for turn in measured[run, side])
            for figure in ("s", "cpu_s", "gb")
            for side in trees
        }
        yield {"command": command, "run": run, "share": medians["now_s"] / medians["first_release_s"], **medians}


def _time_command(arguments: list[str], tree: Path, scratch: Path) -> dict[str, float]:
    """Run the command of that tree.

    The processor's seconds include those of the processes that it starts. The peak of memory is that of the largest
    process, and Linux never gives less than the benchmark's own.
    """
    with tempfile.TemporaryDirectory(dir=scratch) as folder, tempfile.TemporaryFile() as printed:
        cores, started = sorted(os.sched_getaffinity(0))[:2], time.perf_counter()
        command = ["taskset", "--cpu-list", ",".join(map(str, cores)), sys.executable, "-m", "smoltsim", *arguments]
        process = subprocess.Popen(command, cwd=folder, env=_environment(tree, scratch), stdout=printed, stderr=printed)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, status
        if status:
            printed.seek(0)
            sys.exit(f"smoltsim {' '.join(arguments)} failed in {tree.name}:\n{printed.read().decode()}")
    return {"s": seconds, "cpu_s": usage.ru_utime + usage.ru_stime, "gb": peak_gb(usage)}


def _environment(tree: Path, scratch: Path) -> dict[str, str]:
    """Give the tree its own code and its own cache, with no setting of JAX's but those that the command makes."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))}
    return kept | {
        "PYTHONPATH": os.pathsep.join(filter(None, [str(tree), os.environ.get("PYTHONPATH")])),
        "XDG_CACHE_HOME": str(tree / "cache"),
        "MPLCONFIGDIR": str(scratch / "matplotlib"),
    }


def _unpack_first_release(scratch: Path) -> Path:
    archive = subprocess.run(["git", "archive", FIRST_RELEASE, *_PACKAGES], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(scratch / "first_release", filter="data")
    return scratch / "first_release"


def _copy_this_release(scratch: Path) -> Path:
    for package in _PACKAGES:
        shutil.copytree(ROOT / package, scratch / "now" / package)
    return scratch / "now"
