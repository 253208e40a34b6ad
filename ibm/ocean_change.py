"""The warming and the factors on prey that a study lays over its ocean."""

from dataclasses import replace

import numpy as np
from jax import Array

from ibm.arrays import Scalar, in_precision, pytree
from ibm.habitat import Fields


@pytree
class OceanChange:
    """What is done to one year's ocean, as it was read, before the fish meet it."""

    offset_c: Scalar
    constant: Scalar
    """The prey, where a study gives one value for it. Its field is then read as 1. Otherwise this is 1."""
    factor: Scalar
    """The study's factor on prey, times the year's value of its annual scale."""

    def apply(self, ocean: Fields) -> Fields:
        """Give the changed ocean, in the precision of the one that is given."""
        change = in_precision(self, ocean.prey.dtype)
        temperature_c, prey = ocean.temperature_c, ocean.prey
        if not _is_known_to_be(change.offset_c, 0):
            temperature_c = temperature_c + change.offset_c
        for factor in (change.constant, change.factor):
            if not _is_known_to_be(factor, 1):
                prey = prey * factor
        return replace(ocean, temperature_c=temperature_c, prey=prey)


def _is_known_to_be(value: Scalar, neutral: float) -> bool:
    """A pass over a year of fields that changes nothing is worth saving. A traced value may be anything."""
    return not isinstance(value, Array) and bool(np.equal(value, neutral))
