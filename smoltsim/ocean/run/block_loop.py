"""The loop that feeds a year's ocean to the compiled model, a block of days at a time."""

from collections.abc import Callable, Iterable, Sequence

import jax
import numpy as np

from ibm.arrays import Numbers
from ibm.habitat import Fields
from ibm.hindcast import HindcastYear, Log, State
from smoltsim.ocean.run.repeat_bound import check_enough_repeats

CompiledModel = tuple[Callable[[HindcastYear], State], Callable[..., tuple[State, Log]]]
"""These are `ibm.hindcast.start` and `ibm.hindcast.simulate_days`, for one year or for several side by side."""


def run_blocks(
    compiled: CompiledModel,
    members: Sequence[HindcastYear],
    blocks: Iterable[tuple[Numbers, Fields]],
    stepping: object,
    device: object,
    day_axis: int = 0,
) -> list[tuple[State, Log]]:
    """Take all the members through each block in turn, so that the ocean is read once.

    Args:
        compiled: The model's two compiled functions.
        members: The runs that share this ocean.
        blocks: Each block's days and fields.
        stepping: The last argument of the compiled `simulate_days`, which is static.
        device: Where the members run.
        day_axis: The axis of a log along which its days lie.

    Returns:
        Each member's state at the end and its whole log, in NumPy arrays. The log includes the blocks' padding.
    """
    start, simulate_days = compiled
    members = jax.device_put(list(members), device)
    states, logs = [start(member) for member in members], []
    for block in blocks:
        # The next block is read while this one runs, but reading never gets farther ahead than that.
        jax.block_until_ready(states)
        days, ocean = jax.device_put(block, device)
        ends = [simulate_days(*pair, days, ocean, stepping) for pair in zip(members, states, strict=True)]
        states = [state for state, _ in ends]
        logs.append([log for _, log in ends])
    states = jax.device_get(states)
    for member, (fish, _) in zip(members, states, strict=True):
        check_enough_repeats(fish, member.habitat.most_repeats)
    whole_logs = jax.tree.map(lambda *parts: np.concatenate(parts, axis=day_axis), *logs)
    return list(zip(states, whole_logs, strict=True))
