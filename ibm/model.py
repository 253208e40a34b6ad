"""What the engine asks of a process, and a model as a set of them.

A process is a pytree with two pure methods. `survey` works out, once a day, whatever depends on the cell alone, and
returns any pytree of (row, column) arrays. The other method is given those values at each fish's cell as `here`.
"""

from typing import Any, Protocol

from jax import Array

from ibm.arrays import Scalar, pytree
from ibm.draws import Draws
from ibm.fish import Exposure, Fish
from ibm.habitat import Fields, Habitat, Spacing


@pytree
class Stride:
    """What a movement needs to know of the step."""

    seconds: Scalar
    spacing: Spacing
    """At each fish's cell."""
    draws: Draws


class Process(Protocol):
    def survey(self, today: Fields, habitat: Habitat) -> Any: ...


class Growth(Process, Protocol):
    @property
    def shape(self) -> Scalar:
        """Structural length over body length, for a fish in full condition."""

    def rate_cm_per_day(self, here: Any, structure_cm: Array) -> Array: ...

    def feeding_level(self, here: Any) -> Array:
        """From 0 to 1, for the summaries."""


class Movement(Process, Protocol):
    def displacement_m(self, here: Any, fish: Fish, stride: Stride) -> tuple[Array, Array]:
        """East and north. The engine adds up the movements and applies the coast rule to the sum."""


class Predator(Process, Protocol):
    def exposure_per_day(self, here: Any, length_mm: Array) -> Exposure: ...


@pytree
class Model:
    growth: Growth
    movements: tuple[Movement, ...]
    predators: tuple[Predator, ...]

    def survey(self, today: Fields, habitat: Habitat) -> "Survey":
        return Survey(
            self.growth.survey(today, habitat),
            tuple(movement.survey(today, habitat) for movement in self.movements),
            tuple(predator.survey(today, habitat) for predator in self.predators),
        )

    def exposures_per_day(self, here: "Survey", length_mm: Array) -> tuple[Exposure, ...]:
        pairs = zip(self.predators, here.predators, strict=True)
        return tuple(predator.exposure_per_day(values, length_mm) for predator, values in pairs)


@pytree
class Survey:
    """Each process's values for a day, laid out like the model."""

    growth: Any
    movements: tuple[Any, ...]
    predators: tuple[Any, ...]
