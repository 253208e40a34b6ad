"""The cost of the gradient by every parameter, against a forward run, on one core and the built-in ocean.

    python -m benchmarks.gradient [--years 1990-2010]

It fails above 4 forward runs or 2 GB. It needs Linux.
"""

import argparse
import os
import resource
import sys
import time
from collections.abc import Callable
from typing import Any

from benchmarks.memory import peak_gb

MOST_RUNS, MOST_GB = 4.0, 2.0
REPEATS = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--years", default="1990-2010")
    years = parser.parse_args().years
    # Before JAX starts its threads, which then inherit the one core.
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    import jax

    import smoltsim

    simulate = smoltsim.simulation(years=years)
    values = simulate.parameters

    def survival(values: dict[str, Any]) -> Any:
        return simulate(values)["survival"][:, -1].mean()

    forward, gradient = jax.jit(survival), jax.jit(jax.grad(survival))
    runs: dict[str, Callable[[], Any]] = {
        "hindcast": lambda: smoltsim.hindcast(simulate.study),
        "forward": lambda: jax.block_until_ready(forward(values)),
        "gradient": lambda: jax.block_until_ready(gradient(values)),
    }
    # In turn, so that a noisy machine slows all alike. The first turn compiles.
    first, *turns = [{name: _seconds(run) for name, run in runs.items()} for _ in range(1 + REPEATS)]
    best = {name: min(turn[name] for turn in turns) for name in runs}
    print(f"jax {jax.__version__}; one core; the built-in (synthetic) ocean, {years}; {len(values)} parameters")
    for name, seconds in best.items():
        print(f"{name:9} {seconds:6.2f} s, and {first[name]:6.2f} s the first time")
    ratios = {name: best["gradient"] / best[name] for name in ("forward", "hindcast")}
    gb = peak_gb(resource.getrusage(resource.RUSAGE_SELF))
    print(
        f"The gradient costs {ratios['forward']:.1f} forward runs, or {ratios['hindcast']:.1f} hindcasts. "
        f"The peak is {gb:.2f} GB."
    )
    if max(ratios.values()) > MOST_RUNS or gb > MOST_GB:
        sys.exit(f"That is over {MOST_RUNS:g} runs or {MOST_GB:g} GB.")


def _seconds(run: Callable[[], Any]) -> float:
    started = time.perf_counter()
    run()
    return time.perf_counter() - started


if __name__ == "__main__":
    main()
