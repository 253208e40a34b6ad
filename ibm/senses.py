"""What a process is told of each fish."""

from dataclasses import KW_ONLY
from typing import Any, Protocol

from jax import Array

from forcing.errors import InputError
from ibm.arrays import Scalar, pytree
from ibm.fish import Body, Fish
from ibm.habitat import Fields, Habitat


class Growth(Protocol):
    """A built-in model of growth gives the rate at which a fish's structural length changes."""

    @property
    def shape(self) -> Scalar:
        """Structural length over body length, for a fish in full condition."""

    def survey(self, today: Fields, habitat: Habitat) -> object:
        """Work out whatever depends on the cell alone, as any pytree of (row, column) arrays."""

    def rate_cm_per_day(self, here: Any, structure_cm: Array) -> Array:
        """Give the rate of change of structural length, which is negative in starvation."""

    def gain_g_per_day(self, here: Any, fish: Body) -> Array:
        """Give that rate in wet weight, as a user's own growth does."""

    def feeding_level(self, here: Any) -> Array:
        """Give the share of its greatest ration that a fish eats, from 0 to 1."""


@pytree
class SeenFish(Fish):
    """This is the `fish` that every process is given: the state, with what follows from it.

    What no process asks for is never worked out.
    """

    _: KW_ONLY
    depth_m: Array
    days_at_sea: Array
    growth: Growth
    growth_here: object
    """The built-in growth's survey at each fish. It is None at entry, and where the study has no half-saturation."""

    @property
    def weight_g(self) -> Array:
        """Wet weight."""
        return self.structure_cm**3

    @property
    def condition(self) -> Array:
        """Weight over the weight of a well-fed fish of the same length. It is 1 at most."""
        return condition(self.structure_cm, self.length_mm, self.growth.shape)

    @property
    def feeding_level(self) -> Array:
        """The share of its greatest ration that the fish can eat where it is."""
        return self.growth.feeding_level(self._fed("feeding_level"))

    @property
    def usual_gain_g_per_day(self) -> Array:
        """What the study's built-in model of growth would add to the fish's weight. A user's growth may build on it."""
        return self.growth.gain_g_per_day(self._fed("usual_gain_g_per_day"), self)

    def _fed(self, name: str) -> object:
        if self.growth_here is None:
            raise InputError(
                f"fish.{name} is not known. It needs growth.half_saturation to be set, and it has no value at entry."
            )
        return self.growth_here


def condition(structure_cm: Array, length_mm: Array, shape: Scalar) -> Array:
    """Give the condition `K`, which is weight over the weight of a well-fed fish of that length.

    K = (L / (shape * length))^3
    """
    return (structure_cm / (shape / 10 * length_mm)) ** 3
