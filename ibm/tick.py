"""Where a step falls in the day, and in each fish's life."""

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from ibm.arrays import pytree, static


@pytree
class Tick:
    """A tick is the clock of one step."""

    steps_per_day: int = static()
    """The paper has 4."""
    step_of_day: Array
    days_since_entry: Array
    """Each fish's whole days at sea before this one. It is negative for one that has yet to enter, which waits."""
    key: Array
    """Each fish's random key."""

    @property
    def days(self) -> float:
        """The length of the step."""
        return 1 / self.steps_per_day

    @property
    def steps_since_entry(self) -> Array:
        return self.days_since_entry * self.steps_per_day + self.step_of_day

    @property
    def is_at_sea(self) -> Array:
        return self.days_since_entry >= 0

    def days_at_sea(self, precision: DTypeLike) -> Array:
        """Give each fish's time at sea at the start of the step."""
        return jnp.maximum(self.steps_since_entry, 0).astype(precision) / self.steps_per_day
