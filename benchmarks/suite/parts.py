"""The suite's measurements. Each runs in a fresh process, and gives plain numbers."""

import math
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from statistics import median

import jax

import smoltsim
from benchmarks.peers import workload
from benchmarks.peers.workload import Absent, Peer
from benchmarks.suite.our_year import DAYS_OF_ENTRY, YEAR, LoadedYear, load_year
from benchmarks.suite.step import presets as presets
from benchmarks.suite.step import step as step
from benchmarks.suite.throughput import throughput as throughput
from benchmarks.timing import measure, peak_gb, timed
from fitting.core.parameters import Values
from smoltsim.ocean.hindcast import run
from smoltsim.ocean.run.prepare import prepare
from smoltsim.runtime.limits import count_cores
from smoltsim.runtime.workers import Pool, open_pool

_PEER_SECONDS = 60
_COMPILING = ("/jax/core/compile/backend_compile_duration", "/jax/core/compile/jaxpr_to_mlir_module_duration")


def check(device: str, years: str) -> dict[str, float]:
    """Compare the device's means with the CPU's. Rounding sends single fish other ways, so they differ by chance."""
    ours, theirs = (load_year(each, 100).outcomes() for each in ("cpu", device))
    on_cpu, there = (smoltsim.hindcast(years=years, device=each).dataset["survival"] for each in ("cpu", device))
    return {
        "standard_errors": workload.differences(ours, theirs)[1],
        "survival_share": float(abs(there.mean("year") / on_cpu.mean("year") - 1).max()),
    }


def size(device: str, per_day: int) -> dict[str, float]:
    """Run one year, and time each stage apart."""
    year, compiling = load_year(device, per_day), _compiling_clock()
    first_s, steps = year.seconds(), workload.count_steps(year.plan, YEAR)
    compiling_s = compiling()
    # The largest runs are not worth repeating just to leave out compiling.
    repeats = min(int(10 / first_s), 5)
    stepping_s = median(year.seconds() for _ in range(repeats)) if repeats else first_s - compiling_s
    return {
        "fish": DAYS_OF_ENTRY * per_day,
        "compiling_s": compiling_s,
        "reading_s": year.reading_s,
        "stepping_s": stepping_s,
        "ns_per_step": 1e9 * stepping_s / steps,
        "peak_gb": peak_gb(),
    }


def peers(device: str, sizes: list[int], parcels3: str | None, parcels4: str | None) -> list[dict[str, object]]:
    """Time each peer beside us, at every size that it can finish in about a minute."""
    makers: dict[str, Callable[[Path], Peer]] = {
        "Fortran": Peer.fortran,
        "NumPy": Peer.numpy,
        "Parcels 3": partial(Peer.parcels, major=3, python=parcels3),
        "Parcels 4": partial(Peer.parcels, major=4, python=parcels4),
    }
    rows: list[dict[str, object]] = []
    for name, make in makers.items():
        with tempfile.TemporaryDirectory() as folder:
            try:
                peer, per_day_s = make(Path(folder)), 0.0
                for per_day in sizes:
                    if per_day_s * per_day < _PEER_SECONDS:
                        figures = _beside(peer, load_year(device, per_day))
                        rows.append({"peer": name, "version": peer.version, **figures})
                        per_day_s = figures["seconds"] / per_day
            except Absent as reason:
                rows.append({"peer": name, "skipped": str(reason)})
    return rows


def all_years(years: str) -> dict[str, float]:
    """Time all the years on this process's cores, with reading and summaries.

    Two copies of the Fortran show what the machine allows.
    """
    engine, threads = prepare(None, None, years, None, "cpu"), min(count_cores(), 2)
    with open_pool(threads, None, False) as pool:
        figures = {"ours": min(timed(lambda: run.run(engine, pool))[0] for _ in range(4))}
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other, suppress(Absent):
        copies, year = [Peer.fortran(Path(folder)) for folder in (one, other)], engine.plan.study.years[0]
        figures["fortran"] = timed(lambda: list(Pool(threads).each(lambda each: each.run(engine.plan, year), copies)))[
            0
        ]
    return figures


def command(device: str, years: str) -> dict[str, float]:
    """Time the default command with an empty cache of compiled code, then again, and then its stages in Python."""
    with tempfile.TemporaryDirectory() as folder:
        cache, arguments = {"JAX_COMPILATION_CACHE_DIR": f"{folder}/cache"}, ["--years", years, "--device", device]
        first_s, _ = measure(arguments, cache)
        compiled = set(Path(folder, "cache").iterdir())
        second_s, gb = measure(arguments, cache)
        figures = {"first_s": first_s, "second_s": second_s, "peak_gb": gb, "compiled_first": len(compiled)}
        figures["compiled_second"] = len(set(Path(folder, "cache").iterdir()) - compiled)
        figures["importing_s"] = timed(
            lambda: subprocess.run([sys.executable, "-c", "import smoltsim.ocean.hindcast.run"])
        )[0]
        hindcast = partial(smoltsim.hindcast, years=years, device=device)
        (cold_s, _), (warm_s, result) = timed(hindcast), timed(hindcast)
        figures |= {"compiling_s": cold_s - warm_s, "running_s": warm_s}
        figures["reporting_s"] = timed(lambda: result.save(f"{folder}/results"))[0]
        try:
            fortran, plan = Peer.fortran(Path(folder)), prepare(None, None, years, None, "cpu").plan
            figures["fortran_s"] = sum(fortran.run(plan, year)[1] for year in plan.study.years)
        except Absent:
            pass
    return figures


def memory(device: str, per_day: int, years: str, tracks: bool) -> dict[str, object]:
    """Measure the time and the peak of memory of one hindcast command."""
    arguments = ["--years", years, "--device", device, "--set", f"release.per_day={per_day}"]
    seconds, gb = measure([*arguments, "--tracks"] if tracks else arguments)
    return {"fish": DAYS_OF_ENTRY * per_day, "years": years, "tracks": tracks, "seconds": seconds, "peak_gb": gb}


def gradient(device: str, years: str) -> dict[str, float]:
    """Time mean survival, and its gradient by every parameter."""
    simulate = smoltsim.simulation(years=years, device=device)
    values = simulate.parameters

    def survival(values: Values) -> jax.Array:
        return simulate(values)["survival"][:, -1].mean()

    figures: dict[str, float] = {"parameters": len(values)}
    for name, function in (("forward", jax.jit(survival)), ("gradient", jax.jit(jax.grad(survival)))):
        figures[f"{name}_compiling_s"], figures[f"{name}_s"] = _time_compiled(function, values)
    return figures | {"peak_gb": peak_gb()}


def fit(device: str, model: str) -> dict[str, object]:
    """Time one model's fit to its simulated data."""
    compiling = _compiling_clock()
    start = smoltsim.calibrate if model == "calibrate" else partial(smoltsim.fit, model)
    seconds, result = timed(lambda: start(device=device, workers=1))
    with tempfile.TemporaryDirectory() as folder:
        stages = {"compiling_s": compiling(), "fitting_s": seconds - compiling()}
        stages["reporting_s"] = timed(lambda: result.save(folder))[0]
    return {"model": model, **stages, "peak_gb": peak_gb()}


def _time_compiled(function: jax.stages.Wrapped, values: Values) -> tuple[float, float]:
    """Give the seconds that a jitted function takes to compile, and the least that it then takes to run."""
    compiling_s, compiled = timed(lambda: function.lower(values).compile())
    return compiling_s, min(timed(lambda: jax.block_until_ready(compiled(values)))[0] for _ in range(2))


def _beside(peer: Peer, year: LoadedYear) -> dict[str, float]:
    """Time a peer and ourselves. The two take turns, so that a noisy machine slows both alike."""
    run_peer, steps = peer.loaded(year.plan, YEAR), workload.count_steps(year.plan, YEAR)
    ours, our_s, their_s = year.outcomes(), [], list[float]()
    while len(their_s) < 7 and (not their_s or 0.3 < sum(their_s) < 10):
        our_s.append(year.seconds())
        theirs, seconds = run_peer()
        their_s.append(seconds)
        our_s += [year.seconds() for _ in range(math.ceil(min(seconds / our_s[0] / 4, 4)))]
    share, errors = workload.differences(ours, theirs)
    return {
        "fish": DAYS_OF_ENTRY * year.plan.study.release.per_day,
        "seconds": median(their_s),
        "ns_per_step": 1e9 * median(their_s) / steps,
        "our_ns_per_step": 1e9 * median(our_s) / steps,
        "ratio": median(their_s) / median(our_s),
        "difference": share,
        "standard_errors": errors,
    }


def _compiling_clock() -> Callable[[], float]:
    """Make a function that gives the seconds spent in compiling since now."""
    totals: Counter[str] = Counter()
    jax.monitoring.register_event_duration_secs_listener(lambda event, seconds, **_: totals.update({event: seconds}))  # type: ignore[arg-type]
    return lambda: sum(totals[event] for event in _COMPILING)
