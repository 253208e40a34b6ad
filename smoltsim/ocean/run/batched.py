"""Years and seeds side by side on one device, by `jax.vmap` of the same step. A GPU is fast only when it is full."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TypeVar

import jax
import numpy as np

from forcing.errors import InputError
from ibm.arrays import Numbers
from ibm.day_loop import Stepping
from ibm.habitat import Fields
from ibm.hindcast import HindcastYear, Log, State, simulate_days, start
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.ocean.run.block_loop import CompiledModel, run_blocks
from smoltsim.runtime.device_memory import DeviceRoom
from smoltsim.runtime.devices import stepping_options, whole_device

T = TypeVar("T")

# This share of a device's memory is used. The rest is for XLA's own buffers.
_SHARE_FILLED = 0.7
_AXES = HindcastYear(None, None, 0, 0)  # type: ignore[arg-type]


def count_lanes(platform: str, room: DeviceRoom, year_bytes: float, years: int) -> int:
    """Say how many years run at once on a device: few enough to fit, and so that every device has some."""
    devices, memory = room.devices, room.device_bytes
    if year_bytes > _SHARE_FILLED * memory:
        raise InputError(
            f"The {platform.upper()} has {memory / 1e9:.3g} GB of memory for each process. A year takes about "
            f"{year_bytes / _SHARE_FILLED / 1e9:.3g} GB. Lower release.per_day, or use --device cpu."
        )
    # Their results come back to its machine all at once.
    most = max(int(_SHARE_FILLED * min(memory, room.host_bytes) / year_bytes), 1)
    turns = -(-years // (most * devices))
    return max(-(-years // max(turns * devices, 1)), 1)


def start_all(members: HindcastYear) -> State:
    """Give every member's first state. The release and the outputs lead with (year, seed), and so does the result."""
    return jax.vmap(jax.vmap(start, (_AXES,)), (_AXES,))(members)


def simulate_all(
    members: HindcastYear, states: State, days: jax.Array, fields: Fields, steps_per_day: int
) -> tuple[State, Log]:
    """Take every member through some days. The days and the fields lead with the year."""
    one_run = partial(simulate_days, stepping=Stepping(steps_per_day))
    return jax.vmap(jax.vmap(one_run, (_AXES, 0, None, None)), (_AXES, 0, 0, 0))(members, states, days, fields)


def stacked(members: Sequence[Sequence[HindcastYear]]) -> HindcastYear:
    """Stack the members of each year and seed into one. They share the model and the habitat."""
    release, outputs = _stack([_stack([(member.release, member.outputs) for member in in_year]) for in_year in members])
    return replace(members[0][0], release=release, outputs=outputs)


def simulate(
    plan: Plan,
    platform: str,
    years: Sequence[int],
    members: Sequence[Sequence[HindcastYear]],
    blocks: Sequence[Iterable[tuple[Numbers, Fields]]],
) -> list[list[tuple[State, Log]]]:
    """Do as `Engine.simulate` does, for each year. Its members go seed by seed, and within a seed pass by pass."""
    compiled, passes = _compiled(platform, plan.own_code), len(plan.passes)
    by_pass = [stacked([in_year[place::passes] for in_year in members]) for place in range(passes)]
    with whole_device(platform) as device:
        stacked_blocks = map(_stack, zip(*blocks, strict=True))
        ends = run_blocks(compiled, by_pass, stacked_blocks, plan.study.time.steps_per_day, device, day_axis=2)

    def result(place: int, member: int) -> tuple[State, Log]:
        seed, pass_number = divmod(member, passes)
        end, log = jax.tree.map(lambda leaf: leaf[place, seed], ends[pass_number])
        return end, jax.tree.map(lambda leaf: leaf[: plan.seasons[years[place]].days], log)

    return [[result(place, member) for member in range(len(members[place]))] for place in range(len(years))]


def _stack(parts: Sequence[T]) -> T:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *parts)


@cache
def _compiled(platform: str, own_code: str) -> CompiledModel:
    """Compile the batched model. JAX keeps traces by function, so each `own_code` gets a new one."""
    options = stepping_options(platform)
    return jax.jit(partial(start_all)), jax.jit(
        partial(simulate_all), static_argnames="steps_per_day", compiler_options=options
    )
