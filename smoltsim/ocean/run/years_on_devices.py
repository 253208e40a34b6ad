"""A simulation's years, shared among this machine's devices, each of which keeps its years' ocean if that fits."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeVar

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ibm.habitat import Fields
from smoltsim.ocean.run.cohorts import CohortRunner
from smoltsim.runtime.device_memory import ProcessDevices
from smoltsim.runtime.devices import find_devices

T = TypeVar("T")
Shared = TypeVar("Shared")
Result = TypeVar("Result")

# The rest of a device's memory is for the trajectories and the reverse pass.
_SHARE_FOR_THE_OCEAN = 0.25
# A CPU reads a block without a transfer, so keeping a large ocean would cost it memory and gain little.
_MOST_BYTES_ON_A_CPU = 128_000_000
_BY_YEAR, _SAME_ON_ALL = PartitionSpec("year"), PartitionSpec()


class YearsOnDevices:
    """Each device has as many years as the next. The last year is repeated to make that so."""

    def __init__(self, cohorts: CohortRunner) -> None:
        self._cohorts, self._years = cohorts, cohorts.plan.study.years
        self._devices = find_devices(cohorts.engine.platform)[: len(self._years)]
        self._mesh = Mesh(np.array(self._devices), ("year",))
        self._years_each = math.ceil(len(self._years) / len(self._devices))

    @cached_property
    def block_layout(self) -> Fields:
        """The shapes of one block of the ocean."""
        days = self._cohorts.blocks[self._years[0]].shape[1]
        one_day = self._cohorts.plan.read_ocean(self._years[0], days=1)
        return jax.tree.map(lambda field: jax.ShapeDtypeStruct((days, *field.shape[1:]), "f4"), one_day)

    @cached_property
    def ocean(self) -> Fields | None:
        """The ocean as it was read, on the devices, as (year, block, day, ...). It is None if it is too large."""
        engine, blocks = self._cohorts.engine, self._cohorts.blocks
        year_bytes = len(blocks[self._years[0]]) * sum(4 * field.size for field in jax.tree.leaves(self.block_layout))
        room_bytes = _SHARE_FOR_THE_OCEAN * ProcessDevices.find(engine.platform).room.device_bytes
        if engine.platform == "cpu":
            room_bytes = min(room_bytes, _MOST_BYTES_ON_A_CPU)
        if self._years_each * year_bytes > room_bytes:
            return None
        years = self.padded(np.array(self._years)).tolist()
        ocean = jax.tree.map(
            lambda field: np.empty((len(years), len(blocks[years[0]]), *field.shape), "f4"), self.block_layout
        )
        for place, year in enumerate(years):
            for number, days in enumerate(blocks[year]):
                for whole, block in zip(*map(jax.tree.leaves, (ocean, engine.read_unchanged(year, days))), strict=True):
                    whole[place, number] = block
        with jax.ensure_compile_time_eval():  # a caller's jit or grad may be tracing the first call
            return jax.device_put(ocean, NamedSharding(self._mesh, _BY_YEAR))

    def padded(self, by_year: T) -> T:
        """Repeat the last year in some NumPy arrays, until the devices can share them equally."""
        places = np.arange(self._years_each * len(self._devices))
        return jax.tree.map(partial(np.take, indices=places, axis=0, mode="clip"), by_year)

    def replicated(self, values: T) -> T:
        """Give every device a copy of some values, wherever the caller has put them."""
        return values if len(self._devices) == 1 else jax.device_put(values, NamedSharding(self._mesh, _SAME_ON_ALL))

    def map(self, work: Callable[[Shared, T], Result], shared: Shared, by_year: T) -> Result:
        """Do some work for each of the padded years, one at a time on each device, and give the real years' results."""

        def in_turn(shared: Shared, own_years: T) -> Result:
            return lax.map(partial(work, shared), own_years)

        if len(self._devices) == 1:
            return in_turn(shared, by_year)
        spread = jax.shard_map(
            in_turn, mesh=self._mesh, in_specs=(_SAME_ON_ALL, _BY_YEAR), out_specs=_BY_YEAR, check_vma=False
        )
        return jax.tree.map(lambda values: values[: len(self._years)], spread(shared, by_year))
