"""Who enters the sea, where and when."""

import jax.numpy as jnp
from jax import Array

from ibm.arrays import Scalar, pytree
from ibm.fish import Exposure, Fish, Position


@pytree
class Release:
    """Fish enter in batches of equal size. A batch shares its entry day, so a summary by age is a sum along a row."""

    key: Array
    """(batch, member): each fish's random key."""
    entry_day: Array
    """(batch,): days after the run's first."""
    in_cohort: Array
    """(batch,)"""
    position: Position
    length_mm: Scalar
    structure_cm: Scalar
    """These three broadcast to (batch, member)."""

    def by_fish(self, value: Scalar) -> Array:
        """Anything that broadcasts to (batch, member), as a flat array."""
        return jnp.broadcast_to(value, self.key.shape).reshape(-1)

    def fish(self, predators: int) -> Fish:
        """The state at entry."""

        def floats(value: Scalar) -> Array:
            return self.by_fish(value).astype(jnp.float32)

        site = self.position
        return Fish(
            position=Position(self.by_fish(site.cell), floats(site.row_offset), floats(site.column_offset)),
            structure_cm=floats(self.structure_cm),
            length_mm=floats(self.length_mm),
            exposures=(Exposure(floats(0.0), floats(0.0)),) * predators,
            blocked_moves=jnp.zeros(self.key.size, dtype=jnp.int32),
        )
