"""Fish-steps a second, and the share of the device's memory bandwidth that they amount to.

A fish-step is one step of one fish that is at sea. Its bytes are counted and not measured: they are what a step would
move if each fish's state went through memory once, in words of 4 bytes. Arrays that XLA passes between its own loops
are left out, and a word counts even if a cache served it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import smoltsim
from benchmarks.peers.workload import count_steps
from benchmarks.suite.our_year import DAYS_OF_ENTRY, YEAR, load_year
from benchmarks.timing import timed
from fitting.core.parameters import Values
from smoltsim.ocean.run.prepare import prepare

# A fish's 8 words are read and written, its key and day of entry are read, and it makes 6 look-ups.
_MOVING_BYTES = 4 * (2 * 8 + 2 + 6)
# Along a stored path, a body's 4 words are read and written, and it reads temperature, prey and predators.
_REPLAYING_BYTES = 4 * (2 * 4 + 3)
_BYTES_PER_STEP = {
    "one year's steps": _MOVING_BYTES,
    "hindcast": _MOVING_BYTES,
    "gradient": _MOVING_BYTES + 2 * _REPLAYING_BYTES,  # forward and in reverse
    "ensemble": _MOVING_BYTES + _REPLAYING_BYTES,
}
HOW_BYTES_ARE_COUNTED = (
    f"Bytes are counted, not measured. A fish-step counts as {_MOVING_BYTES}: 8 words of state read and written, 2 "
    f"more read, and 6 look-ups.\nEach replay of growth and predation along a path adds {_REPLAYING_BYTES}: one in an "
    "ensemble, and two in a gradient.\nThe bandwidth is that of a plain copy, read plus written, summed over the "
    "devices. One year's steps use one device,\nwith the ocean already on it. The hindcast is the whole call once "
    "compiled, so it includes making the ocean on the CPU."
)
# Far more than any cache holds.
_COPIED_BYTES = 2**28
_VARIED = "growth.half_saturation"


class _Sizes(NamedTuple):
    """The fish released a day in each kind of run, and the members of the ensemble."""

    hindcast: int
    gradient: int
    ensemble: int
    members: int


# A GPU is fast only when it is full. These should fit in 8 GB.
_SIZES = {"cpu": _Sizes(100, 100, 25, 4), "gpu": _Sizes(10_000, 1000, 100, 32)}


def throughput(device: str, years: str) -> list[dict[str, object]]:
    """Time one year's steps, a hindcast, a gradient and an ensemble, each once it is compiled."""
    sizes, bandwidths = _SIZES[device], [copy_bytes_per_s(each) for each in jax.local_devices(backend=device)]
    plan = prepare(None, {"release.per_day": 1}, years, None, "cpu").plan
    # These are for one fish a day. A hindcast and a simulation move only the cohort's fish.
    cohort_steps = sum(count_steps(plan, year, only_cohort=True) for year in plan.study.years)
    cohort_days = int(plan.seasons[plan.study.years[0]].in_cohort.sum())

    def row(work: str, fish: int, fish_steps: int, seconds: float, bytes_per_s: float) -> dict[str, object]:
        return {
            "work": work,
            "fish_a_year": fish,
            "seconds": seconds,
            "fish_steps_per_s": fish_steps / seconds,
            "bytes_per_step": _BYTES_PER_STEP[work],
            "copy_gb_per_s": bytes_per_s / 1e9,
            "share_of_bandwidth": _BYTES_PER_STEP[work] * fish_steps / seconds / bytes_per_s,
        }

    def mean_survival(per_day: int) -> tuple[Callable[[Values], jax.Array], Values]:
        simulate = smoltsim.simulation(changes={"release.per_day": per_day}, years=years, device=device)
        return lambda values: simulate(values)["survival"][:, -1].mean(), simulate.parameters

    def one_year() -> dict[str, object]:
        year, fish = load_year(device, sizes.hindcast), DAYS_OF_ENTRY * sizes.hindcast
        return row("one year's steps", fish, count_steps(year.plan, YEAR), _once_compiled(year.seconds), bandwidths[0])

    def hindcast() -> dict[str, object]:
        per_day = sizes.hindcast
        seconds = _once_compiled(
            lambda: smoltsim.hindcast(None, {"release.per_day": per_day}, years=years, device=device)
        )
        return row("hindcast", cohort_days * per_day, cohort_steps * per_day, seconds, sum(bandwidths))

    def gradient() -> dict[str, object]:
        survival, values = mean_survival(per_day := sizes.gradient)
        compiled = jax.jit(jax.grad(survival))
        seconds = _once_compiled(lambda: jax.block_until_ready(compiled(values)))
        return row("gradient", cohort_days * per_day, cohort_steps * per_day, seconds, sum(bandwidths))

    def ensemble() -> dict[str, object]:
        survival, values = mean_survival(sizes.ensemble)
        # This parameter changes the fishes' lengths and so their paths, and no two members can share their steps.
        members = {_VARIED: np.linspace(0.8, 1.2, sizes.members, dtype="f4") * values[_VARIED]}
        compiled, per_day = jax.jit(jax.vmap(survival)), sizes.ensemble * sizes.members
        seconds = _once_compiled(lambda: jax.block_until_ready(compiled(members)))
        return row("ensemble", cohort_days * per_day, cohort_steps * per_day, seconds, sum(bandwidths))

    return [one_year(), hindcast(), gradient(), ensemble()]


def copy_bytes_per_s(device: jax.Device) -> float:
    """Measure the bytes read and written in a second, as one array is copied over another on the device."""
    copy = jax.jit(lambda source, _target: jnp.copy(source), donate_argnums=1, keep_unused=True)
    source, target = jax.block_until_ready([jnp.full(_COPIED_BYTES // 4, n, "f4", device=device) for n in (1, 2)])

    def copy_over(times: int) -> None:
        nonlocal target
        for _ in range(times):  # several in a row, so that the wait for the device hardly counts
            target = copy(source, target)
        target.block_until_ready()

    copy_over(1)
    return 10 * 2 * _COPIED_BYTES / min(timed(lambda: copy_over(10))[0] for _ in range(3))


def _once_compiled(work: Callable[[], object]) -> float:
    """Do the work once to compile it, and give the lesser time of two more runs."""
    work()
    return min(timed(work)[0] for _ in range(2))
