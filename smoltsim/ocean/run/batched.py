"""Years and seeds side by side on one device, by `jax.vmap` of the same step. A GPU is fast only when it is full."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from forcing.errors import InputError
from ibm.day_loop import Stepping
from ibm.hindcast import HindcastYear, Log, State, simulate_days, start
from smoltsim.ocean.inputs.plan import Plan
from smoltsim.runtime import limits
from smoltsim.runtime.devices import find_devices, stepping_options, whole_device

# Of a device's memory. The rest is for XLA's own buffers.
_SHARE_FILLED = 0.7
_AXES = HindcastYear(None, None, 0, 0)  # type: ignore[arg-type]


def count_lanes(platform: str, bytes_each: float, years: int) -> int:
    """How many years run at once on a device: few enough to fit, and so that every device has some."""
    devices = find_devices(platform)
    memory = min((each.memory_stats() or {}).get("bytes_limit", limits.memory_bytes()) for each in devices)
    if bytes_each > _SHARE_FILLED * memory:
        raise InputError(
            f"The {platform.upper()} has {memory / 1e9:.3g} GB of memory. A year takes about "
            f"{bytes_each / _SHARE_FILLED / 1e9:.3g} GB. Lower release.per_day, or use --device cpu."
        )
    # Their results come back to this machine all at once.
    room = max(int(_SHARE_FILLED * min(memory, limits.memory_bytes() / len(devices)) / bytes_each), 1)
    rounds = -(-years // (room * len(devices)))
    return max(-(-years // max(rounds * len(devices), 1)), 1)


def start_all(members: HindcastYear) -> State:
    """The release and the outputs lead with (year, seed), and so does the result."""
    return jax.vmap(jax.vmap(start, (_AXES,)), (_AXES,))(members)


def simulate_all(members: HindcastYear, states: State, days: Any, fields: Any, steps_per_day: int) -> tuple[State, Log]:
    """The days and the fields lead with the year."""
    of_one = partial(simulate_days, stepping=Stepping(steps_per_day))
    return jax.vmap(jax.vmap(of_one, (_AXES, 0, None, None)), (_AXES, 0, 0, 0))(members, states, days, fields)


def stacked(members: Sequence[Sequence[HindcastYear]]) -> HindcastYear:
    """From one for each year and seed."""
    release, outputs = _stack([_stack([(each.release, each.outputs) for each in of_year]) for of_year in members])
    return replace(members[0][0], release=release, outputs=outputs)


def simulate(
    plan: Plan,
    platform: str,
    years: Sequence[int],
    members: Sequence[Sequence[HindcastYear]],
    blocks: Sequence[Iterable[Any]],
) -> list[list[tuple[State, Log]]]:
    """As `Engine.simulate`, for each year. Its members go seed by seed, and within a seed pass by pass."""
    compiled_start, compiled_days = _compiled(platform, plan.own_code)
    passes = len(plan.passes)
    with whole_device(platform) as device:
        fixed = jax.device_put([stacked([each[place::passes] for each in members]) for place in range(passes)], device)
        states, logs = list(map(compiled_start, fixed)), []
        for block in map(_stack, zip(*blocks, strict=True)):
            jax.block_until_ready(states)
            inputs = *jax.device_put(block, device), plan.study.time.steps_per_day
            pairs = [compiled_days(*each, *inputs) for each in zip(fixed, states, strict=True)]
            states = [state for state, _ in pairs]
            logs.append([log for _, log in pairs])
        ends, whole = jax.device_get(states), jax.tree.map(lambda *parts: np.concatenate(parts, axis=2), *logs)

    def result(place: int, member: int) -> tuple[State, Log]:
        (seed, which), days = divmod(member, passes), plan.seasons[years[place]].days
        end = jax.tree.map(lambda leaf: leaf[place, seed], ends[which])
        return end, jax.tree.map(lambda leaf: leaf[place, seed, :days], whole[which])

    return [[result(place, member) for member in range(len(members[place]))] for place in range(len(years))]


def _stack(parts: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *parts)


@cache
def _compiled(platform: str, own_code: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """JAX keeps traces by function, so each `own_code` gets a new one."""
    options = stepping_options(platform)
    return jax.jit(start_all), jax.jit(partial(simulate_all), static_argnames="steps_per_day", compiler_options=options)
