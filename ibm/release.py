"""Who enters the sea, where and when."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

from ibm.arrays import pytree
from ibm.fish import Exposure, Fish, Position
from ibm.predation import PredatorTerm

_GOLDEN_RATIO = (5**0.5 - 1) / 2
_LEAST_SHARE_OF_MEAN_LENGTH = 0.25


@pytree
class Release:
    """Fish enter in batches of equal size. A batch shares its entry day, so a summary by age is a sum along a row.

    Every array has a value for each batch, and `key` a row.
    """

    key: Array
    """Each fish's random key."""
    entry_day: Array
    """Days after the run's first."""
    share: Array
    """Its worth over the cohort's mean, and 0 outside the cohort."""
    position: Position
    length_mm: Array
    length_sd_mm: Array
    structure_cm: Array
    """Of a fish of the mean length."""
    fears: tuple[Exposure, ...] = ()
    """How much it heeds each exposure to each predator, if the fish avoid them."""

    def by_fish(self, by_batch: Array) -> Array:
        return jnp.broadcast_to(jnp.asarray(by_batch)[:, None], self.key.shape).reshape(-1)

    def sizes(self) -> tuple[Array, Array]:
        """Each fish's body length and structural length.

        Lengths are normal quantiles that fill the gaps among the earlier ones. So a batch has nearly the mean and sd
        that were asked for, and a fish keeps its length however many others there are.
        """
        deviates = ndtri((0.5 + _GOLDEN_RATIO * np.arange(self.key.shape[1])) % 1).astype(self.length_mm.dtype)
        factor = 1 + jnp.asarray(self.length_sd_mm / self.length_mm)[:, None] * deviates[None]
        factor = jnp.maximum(factor, _LEAST_SHARE_OF_MEAN_LENGTH).reshape(-1)
        return factor * self.by_fish(self.length_mm), factor * self.by_fish(self.structure_cm)

    def fish(self, hunters: Sequence[PredatorTerm]) -> Fish:
        """The state at entry."""
        (length_mm, structure_cm), site = self.sizes(), self.position
        return Fish(
            position=Position(*map(self.by_fish, (site.cell, site.row_offset, site.column_offset))),
            structure_cm=structure_cm,
            length_mm=length_mm,
            exposures=tuple(hunter.exposure(jnp.zeros_like(length_mm)) for hunter in hunters),
            blocked_moves=jnp.zeros(self.key.size, dtype=jnp.int32),
        )
