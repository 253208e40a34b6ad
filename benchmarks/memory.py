"""The peak memory and the time of a whole hindcast command, report included.

    python -m benchmarks.memory [arguments for smoltsim hindcast]

It fails above 1.5 GB. It needs Linux or macOS.
"""

import resource
import subprocess
import sys
import tempfile
import time

MOST_GB = 1.5


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "smoltsim", "hindcast", "--quiet", "--out", folder, *sys.argv[1:]]
        started = time.perf_counter()
        if status := subprocess.run(command).returncode:
            sys.exit(status)
        seconds = time.perf_counter() - started
    peak_gb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    print(f"{seconds:.1f} s, and {peak_gb:.2f} GB at the peak")
    sys.exit(f"That is over {MOST_GB} GB." if peak_gb > MOST_GB else None)


if __name__ == "__main__":
    main()
