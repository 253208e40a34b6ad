"""The engine's step beside the first release's, the fused C loop and the Fortran, which all take turns in one run."""

import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.peers import release_1, workload
from benchmarks.peers.workload import Absent, Peer
from benchmarks.suite.our_year import DAYS_OF_ENTRY, YEAR, LoadedYear, load_year
from forcing.grid import Floats

RELEASE_1, FUSED_C = "release 1", "fused C"
# Each peer takes so many turns, or fewer once its runs and ours beside them have taken so many seconds.
_TURNS, _MOST_SECONDS_EACH = 15, 20

Runner = Callable[[], tuple[Floats, float]]


def step(device: str, per_day: int) -> list[dict[str, object]]:
    """Give a row for each peer, with its time and ours for one step of one fish, and how well the two agree."""
    year, rows = load_year(device, per_day), list[dict[str, object]]()
    with ExitStack() as stack:

        def first_release(folder: Path) -> tuple[str, Runner]:
            release_1.unpack(folder)
            return release_1.COMMIT, stack.enter_context(release_1.loaded_year(folder, device, per_day))

        def program(make: Callable[[Path], Peer], folder: Path) -> tuple[str, Runner]:
            peer = make(folder)
            return peer.version, peer.loaded(year.plan, YEAR)

        starters: dict[str, Callable[[Path], tuple[str, Runner]]] = {
            RELEASE_1: first_release,
            FUSED_C: partial(program, Peer.fused_c),
            "Fortran": partial(program, Peer.fortran),
        }
        versions, runners = {}, {}
        for name, start in starters.items():
            try:
                versions[name], runners[name] = start(Path(stack.enter_context(tempfile.TemporaryDirectory())))
            except Absent as reason:
                rows.append({"peer": name, "skipped": str(reason)})
        figures = _take_turns(year, runners)
    fish = DAYS_OF_ENTRY * per_day
    return [{"peer": name, "fish": fish, **figures[name], "version": versions[name]} for name in runners] + rows


def presets(device: str, per_day: int) -> dict[str, float]:
    """Time one step of one fish under the paper's model and under the extended preset, in turns."""
    paper, extended = (load_year(device, per_day, preset) for preset in ("paper", "extended"))
    turns = [(paper.seconds(), extended.seconds()) for _ in range(1 + _TURNS)][1:]  # the first compiles
    ns_per_step = 1e9 / workload.count_steps(paper.plan, YEAR)
    return {
        "fish": DAYS_OF_ENTRY * per_day,
        "paper_ns_per_step": ns_per_step * median(paper_s for paper_s, _ in turns),
        "extended_ns_per_step": ns_per_step * median(extended_s for _, extended_s in turns),
        "ratio": median(extended_s / paper_s for paper_s, extended_s in turns),
    }


def _take_turns(year: LoadedYear, runners: dict[str, Runner]) -> dict[str, dict[str, float]]:
    """Run ours just before each of a peer's runs, so that a noisy machine slows both alike."""
    ours, theirs = year.outcomes(), {}
    pairs: dict[str, list[tuple[float, float]]] = {name: [] for name in runners}
    for _ in range(_TURNS):
        for name, run in runners.items():
            if sum(map(sum, pairs[name])) < _MOST_SECONDS_EACH:
                our_s = year.seconds()
                theirs[name], their_s = run()
                pairs[name].append((our_s, their_s))
    ns_per_step = 1e9 / workload.count_steps(year.plan, YEAR)
    return {
        name: {
            "ns_per_step": ns_per_step * median(their_s for _, their_s in turns),
            "our_ns_per_step": ns_per_step * median(our_s for our_s, _ in turns),
            "ratio": median(their_s / our_s for our_s, their_s in turns),
            "turns": len(turns),
            "standard_errors": workload.differences(ours, theirs[name])[1],
            "same_fish": workload.share_of_same_fish(ours, theirs[name]),
        }
        for name, turns in pairs.items()
    }
