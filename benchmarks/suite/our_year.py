"""One year of the default study on our engine. Only `load_year` knows how the engine runs it and lays out its fish."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from benchmarks.peers import workload
from benchmarks.timing import timed
from forcing.grid import Floats
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.ocean.run.engine import SAMPLE_TRACKS
from smoltsim.ocean.run.prepare import prepare
from smoltsim.ocean.settings.presets import PRESETS

YEAR, DAYS_OF_ENTRY = 1997, 61


class LoadedYear(NamedTuple):
    """A year whose ocean is already on the device."""

    plan: Plan
    reading_s: float
    seconds: Callable[[], float]
    """Runs the year, and gives the time that it took."""
    outcomes: Callable[[], Floats]
    """Runs the year, and gives what became of each fish, laid out as the peers' are."""


def load_year(device: str, per_day: int, preset: str = "paper") -> LoadedYear:
    """Plan the year with so many fish a day, and put its ocean on the device."""
    engine = prepare(None, PRESETS[preset] | {"release.per_day": per_day}, YEAR, None, device)
    members = [engine.hindcast_year(YEAR, np.arange(SAMPLE_TRACKS, dtype="i4"))]
    reading_s, blocks = timed(lambda: list(engine.blocks(YEAR)))
    blocks = jax.block_until_ready(jax.device_put(blocks, jax.devices(device)[0]))

    def seconds() -> float:
        return timed(lambda: engine.simulate(YEAR, members, blocks))[0]

    def outcomes() -> Floats:
        (fish, totals), _ = engine.simulate(YEAR, members, blocks)[0]
        (exposure,) = fish.exposures
        escape_day = np.where(fish.length_mm >= engine.plan.escape_length_mm, totals.days_small + 1, 0)
        by_fish = totals.early.fish.length_mm, fish.length_mm, escape_day, exposure.size_only, exposure.with_map
        return workload.in_cohort(np.array(by_fish), engine.plan, YEAR)

    return LoadedYear(engine.plan, reading_s, seconds, outcomes)
