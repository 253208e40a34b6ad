"""Who enters the sea, where, when and at what size."""

from collections.abc import Sequence
from dataclasses import KW_ONLY

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

from ibm.arrays import Numbers, Scalar, array_module, pytree
from ibm.fish import Exposure, Fish, Position
from ibm.hazards import TRANSIT
from ibm.predation import PredatorTerm

_GOLDEN_RATIO = (5**0.5 - 1) / 2
_LEAST_SHARE_OF_MEAN_LENGTH = 0.25


@pytree
class Batches:
    """Fish enter in batches of equal size. A batch shares its entry day, so a summary by age is a sum along a row.

    Every array has a value for each batch, and `key` has a row.
    """

    key: Numbers
    """Each fish's random key."""
    entry_day: Numbers
    """The days after the run's first."""
    share: Numbers
    """The batch's worth over the mean of the cohort's batches. It is 0 outside the cohort."""
    position: Position
    _: KW_ONLY
    transit_hazard: Numbers | None = None
    """Minus the logarithm of the share that survives from release to entry, if a table gives that."""

    def by_fish(self, by_batch: Numbers) -> Array:
        """Repeat each batch's value for all its fish."""
        return jnp.broadcast_to(jnp.asarray(by_batch)[:, None], self.key.shape).reshape(-1)


@pytree
class StatedSize:
    """The size at entry as a study or its table of releases states it, for one batch or for each."""

    length_mm: Numbers
    length_sd_mm: Numbers
    weight_g: Numbers
    """A weight above that of full condition stands for full condition."""
    extra_length_mm: Numbers

    def at_entry(self, shape: Scalar) -> tuple[Numbers, Numbers]:
        """Give the body length in mm and the structural length `L` in cm of a fish of the mean length.

        A fish's wet weight is `L^3` g. In full condition `L = shape * length`, and a thin fish has less. Extra length
        leaves the fish's condition as it is.
        """
        xp, length_mm = array_module(self, shape), self.length_mm + self.extra_length_mm
        structure_cm = xp.minimum(xp.cbrt(self.weight_g), shape * self.length_mm / 10)
        return length_mm, structure_cm * (length_mm / self.length_mm)


@pytree
class Release(Batches):
    """The batches, with all that the engine needs to make their fish."""

    length_mm: Array
    length_sd_mm: Array
    structure_cm: Array
    """The structural length of a fish of the mean length."""
    avoidance_weights: tuple[Exposure, ...] = ()
    """How much the batch heeds each exposure to each predator. It is empty unless the fish avoid them."""

    def sizes(self) -> tuple[Array, Array]:
        """Give each fish's body length and structural length.

        Lengths are normal quantiles that fill the gaps among the earlier ones. So a batch has nearly the mean and sd
        that were asked for, and a fish keeps its length however many others there are.
        """
        deviates = ndtri((0.5 + _GOLDEN_RATIO * np.arange(self.key.shape[1])) % 1).astype(self.length_mm.dtype)
        factor = 1 + jnp.asarray(self.length_sd_mm / self.length_mm)[:, None] * deviates[None]
        factor = jnp.maximum(factor, _LEAST_SHARE_OF_MEAN_LENGTH).reshape(-1)
        return factor * self.by_fish(self.length_mm), factor * self.by_fish(self.structure_cm)

    def fish(self, predators: Sequence[PredatorTerm]) -> Fish:
        """Give every fish's state at entry, as far as the release decides it. `Model.entering` adds the rest."""
        (length_mm, structure_cm), site = self.sizes(), self.position
        return Fish(
            position=Position(*map(self.by_fish, (site.cell, site.row_offset, site.column_offset))),
            structure_cm=structure_cm,
            length_mm=length_mm,
            exposures=tuple(predator.exposure(jnp.zeros_like(length_mm)) for predator in predators),
            hazards={} if self.transit_hazard is None else {TRANSIT: self.by_fish(self.transit_hazard)},
            blocked_moves=jnp.zeros(self.key.size, dtype=jnp.int32),
        )
