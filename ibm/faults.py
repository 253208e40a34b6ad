"""The record of impossible values from a user's processes. Compiled code cannot raise an error, so it keeps one.

Each fish carries one whole number, which says in which step of its life a process first failed it, and which process
that was. Later faults follow from the first, and are not kept.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ibm.arrays import Numbers

NO_FAULT = -1


class FaultLog:
    """A log looks over what the processes return in one step. Those that are not among `own_keys` are trusted.

    Attributes:
        fault: Each fish's record so far, or None if there is no process to look over.
    """

    def __init__(self, own_keys: tuple[str, ...], fault: Array | None, steps_since_entry: Array, like: Array) -> None:
        self._own_keys, self._step, self._like, self.fault = own_keys, steps_since_entry, like, fault

    def checked(self, key: str, result: ArrayLike, *, may_be_negative: bool = True) -> Array:
        """Give a process's result for each fish, in the precision of the run, and note any that is impossible."""
        values = jnp.broadcast_to(jnp.asarray(result).astype(self._like.dtype), self._like.shape)
        if key not in self._own_keys or self.fault is None:
            return values
        is_at_sea, is_finite = self._step >= 0, jnp.isfinite(values)
        is_wrong = ~is_finite if may_be_negative else ~is_finite | (values < 0)
        code = 2 * (self._step * len(self._own_keys) + self._own_keys.index(key)) + is_finite.astype(jnp.int32)
        self.fault = jnp.where(is_at_sea & is_wrong & (self.fault == NO_FAULT), code, self.fault)
        return jnp.where(is_at_sea, values, 0.0)


@dataclass(frozen=True)
class Fault:
    """The first impossible value of a run."""

    key: str
    day: int
    """It is counted from the run's first day."""
    is_negative: bool
    """Otherwise it is not finite."""


def first_fault(own_keys: tuple[str, ...], fault: Numbers, entry_day: Numbers, steps_per_day: int) -> Fault | None:
    """Find the earliest fault among the fish, from each one's record and its day of entry."""
    codes = np.asarray(fault, dtype=np.int64)
    if not (has_fault := codes != NO_FAULT).any():
        return None
    codes_per_day = 2 * len(own_keys) * steps_per_day
    day, code = divmod(int((codes + codes_per_day * np.asarray(entry_day, np.int64))[has_fault].min()), codes_per_day)
    return Fault(own_keys[code // 2 % len(own_keys)], day, is_negative=bool(code % 2))
