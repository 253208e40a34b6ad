"""The benchmark suite: python -m benchmarks [--device gpu] [--out DIR]

It writes benchmark.txt, benchmark.png and benchmark.json, and ends with status 1 if a target is missed. It needs Linux,
and about 30 minutes on two cores.
"""

import argparse
import os
import platform
import re
import sys
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks.suite import wait
from benchmarks.suite.apart import apart, two_cores_over_one
from forcing.errors import InputError

_FITS = ("calibrate", "sar", "lifecycle", "fry", "recruitment", "steelhead")
_MOST_SURVIVAL_SHARE = 0.01


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--device", choices=("cpu", "gpu"), default="cpu")
    parser.add_argument("--out", type=Path, default=Path("benchmark"))
    parser.add_argument(
        "--only",
        nargs="+",
        metavar="PART",
        help="of wait, throughput, step, presets, sizes, peers, cores, command, memory, gradient, fits",
    )
    parser.add_argument(
        "--per-day",
        nargs="+",
        type=int,
        default=[100, 1000, 10_000, 100_000],
        help="61 days have so many; step takes two",
    )
    parser.add_argument("--years", default="1990-2010")
    parser.add_argument(
        "--commands", nargs="+", choices=wait.COMMANDS, default=wait.HEADLINE, help="those whose wait is timed"
    )
    parser.add_argument("--turns", type=int, choices=range(1, 10), default=2, metavar="N", help="for each wait")
    parser.add_argument("--data", type=Path, default=wait.ROOT.parent / "shared" / "data", help="the real data")
    for major in (3, 4):
        parser.add_argument(f"--parcels{major}", metavar="PYTHON", help=f"a Python that has Parcels {major}")
    wanted = parser.parse_args()
    device, years, cores = wanted.device, wanted.years, 1 if wanted.device == "cpu" else None
    memories = [(16_394, "1990-1991", False), (1640, "1990-1993", False), (1640, "1990-2010", False)]
    memories += [(100, "1990-1993", True), (100, "1990-2010", True)]
    parts: dict[str, Callable[[], Any]] = {
        "throughput": lambda: apart("throughput", cores, device, years),
        "step": lambda: [row for per_day in wanted.per_day[:2] for row in apart("step", cores, device, per_day)],
        "presets": lambda: [apart("presets", cores, device, per_day) for per_day in wanted.per_day[:2]],
        "sizes": lambda: [apart("size", cores, device, per_day) for per_day in wanted.per_day],
        "peers": lambda: apart("peers", cores, device, wanted.per_day, wanted.parcels3, wanted.parcels4),
        "cores": lambda: two_cores_over_one(years) if device == "cpu" else {"skipped": "this is a GPU run"},
        "command": lambda: apart("command", None, device, years),
        "wait": lambda: (
            wait.compare(wanted.commands, wanted.data, wanted.turns)
            if device == "cpu"
            else [{"skipped": "this is a GPU run"}]
        ),
        "memory": lambda: [apart("memory", None, device, *each) for each in memories],
        "gradient": lambda: apart("gradient", cores, device, years),
        "fits": lambda: [apart("fit", cores, device, model) for model in _FITS],
    }
    if unknown := set(wanted.only or ()) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}. There are: {', '.join(parts)}")
    # This process draws the plot, and must leave a GPU's memory to the others.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    from benchmarks.peers.workload import MOST_STANDARD_ERRORS
    from benchmarks.suite import report
    from smoltsim.io.storage import json_text

    try:
        found: dict[str, Any] = {"machine": _machine(device)}
        if device != "cpu":
            found["check"] = check = apart("check", None, device, years)
            if not (
                check["standard_errors"] <= MOST_STANDARD_ERRORS and check["survival_share"] <= _MOST_SURVIVAL_SHARE
            ):
                sys.exit(f"The GPU's results are not the CPU's, so nothing is timed: {check}")
        wanted.out.mkdir(parents=True, exist_ok=True)
        for name in wanted.only or parts:
            print(f"Measuring {name}", file=sys.stderr, flush=True)
            found[name] = parts[name]()
            (wanted.out / "benchmark.json").write_text(json_text(found | {"targets": report.verdicts(found)}))
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    verdicts = report.verdicts(found)
    (wanted.out / "benchmark.txt").write_text(
        text := report.as_text(found | ({"targets": verdicts} if verdicts else {}))
    )
    report.draw(found, wanted.out / "benchmark.png")
    print(text)
    sys.exit(int(not all(each["met"] for each in verdicts)))


def _machine(device: str) -> dict[str, Any]:
    from smoltsim.runtime import limits
    from smoltsim.runtime.devices import find_devices

    about, devices = Path("/proc/cpuinfo").read_text(), find_devices(device)
    processor = (re.findall(r"model name\s*: (.*)", about) or [platform.machine()])[0]
    return {
        "device": f"one core of {processor}" if device == "cpu" else devices[0].device_kind,
        "devices": len(devices),
        "processor": processor,
        "vectors": next((name for name in ("avx512f", "avx2", "asimd") if name in about), "unknown"),
        "cores": limits.count_cores(),
        "memory_gb": limits.memory_bytes() / 1e9,
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        **{name: version(name) for name in ("smoltsim", "jax", "jaxlib", "numpy")},
    }


if __name__ == "__main__":
    main()
