"""The peak memory and the time of a whole hindcast command, report included.

    python -m benchmarks.memory [arguments for smoltsim hindcast]

It fails above 1.5 GB. It needs Linux or macOS.
"""

import os
import resource
import sys
import tempfile
import time

MOST_GB = 1.5


def main() -> None:
    seconds, gb = measure(sys.argv[1:])
    print(f"{seconds:.1f} s, and {gb:.2f} GB at the peak")
    sys.exit(f"That is over {MOST_GB} GB." if gb > MOST_GB else None)


def measure(arguments: list[str]) -> tuple[float, float]:
    """Seconds, and the peak in GB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "smoltsim", "hindcast", "--quiet", "--out", folder, *arguments]
        started = time.perf_counter()
        _, status, usage = os.wait4(os.posix_spawn(sys.executable, command, os.environ), 0)
        seconds = time.perf_counter() - started
    if status:
        sys.exit("The hindcast failed.")
    return seconds, peak_gb(usage)


def peak_gb(usage: resource.struct_rusage) -> float:
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


if __name__ == "__main__":
    main()
