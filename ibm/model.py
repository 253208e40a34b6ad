"""What the engine asks of a process, and a model as a set of them.

A process is a pytree with two pure methods. `survey` works out, once a day, whatever depends on the cell alone, and
returns any pytree of (row, column) arrays. The other method is given those values at each fish's cell as `here`.
"""

from typing import Any, Protocol

import jax
from jax import Array

from ibm.arrays import Scalar, pytree
from ibm.currents import Currents
from ibm.draws import Draws
from ibm.fish import Exposure, Fish
from ibm.habitat import Fields, Habitat, Spacing
from ibm.predation import PredatorTerm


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
    def displacement_m(self, here: Any, fish: Fish, stride: "Stride") -> tuple[Array, Array]:
        """East and north. The engine makes each movement in turn, under the coast rule."""


@pytree
class Model:
    growth: Growth
    movements: tuple[Movement | None, ...]
    """A movement's place picks its random draws, so one that is off leaves None."""
    predators: tuple[PredatorTerm, ...]
    currents: Currents | None = None

    def survey(self, today: Fields, habitat: Habitat) -> "Survey":
        def of(process: Process | None) -> Any:
            return None if process is None else process.survey(today, habitat)

        return Survey(
            of(self.growth), tuple(map(of, self.movements)), tuple(map(of, self.predators)), of(self.currents)
        )

    def exposures_per_day(self, presences: tuple[Exposure, ...], length_mm: Array) -> tuple[Exposure, ...]:
        """From the predators' surveys at each fish."""
        vulnerabilities = (term.predator.vulnerability(length_mm) for term in self.predators)
        return tuple(
            jax.tree.map(lambda presence, share=share: share * presence, here)
            for here, share in zip(presences, vulnerabilities, strict=True)
        )


@pytree
class Survey:
    """Each process's values for a day, laid out like the model."""

    growth: Any
    movements: tuple[Any, ...]
    predators: tuple[Exposure, ...]
    currents: Any = None


@pytree
class Day:
    """All that stays the same through a day."""

    model: Model
    habitat: Habitat
    survey: Survey
    avoidance_weights: tuple[Exposure, ...]
    """How much each fish heeds each exposure to each predator. Empty unless the fish avoid them."""


@pytree
class Stride:
    """What a movement needs to know of the step."""

    seconds: Scalar
    spacing: Spacing
    """At each fish's cell."""
    draws: Draws
    day: Day
    """For a movement that looks past the fish's own cell."""
