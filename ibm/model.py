"""What the engine asks of a process, and a model as a set of them.

A process is a pytree with two pure methods. `survey` works out, once a day, whatever depends on the cell alone, and
returns any pytree of (row, column) arrays. The other method is given those values at each fish's cell as `here`.
"""

from typing import Any, Protocol

import jax
from jax import Array

from ibm.arrays import Scalar, pytree
from ibm.currents import Currents, Flow
from ibm.draws import Draws
from ibm.fish import Exposure, Fish
from ibm.habitat import Fields, Habitat, Spacing
from ibm.predation import PredatorTerm


class Process(Protocol):
    """Every process surveys the grid once a day."""

    def survey(self, today: Fields, habitat: Habitat) -> object:
        """Work out whatever depends on the cell alone, as any pytree of (row, column) arrays."""


class Growth(Process, Protocol):
    """A model of growth gives the rate at which a fish's structural length changes."""

    @property
    def shape(self) -> Scalar:
        """Structural length over body length, for a fish in full condition."""

    def rate_cm_per_day(self, here: Any, structure_cm: Array) -> Array:
        """Give the rate of change of structural length, which is negative in starvation."""

    def feeding_level(self, here: Any) -> Array:
        """Give the share of its greatest ration that a fish eats, from 0 to 1, for the summaries."""


class Movement(Process, Protocol):
    """A movement says where a fish would go. The engine makes each in turn, under the coast rule."""

    def displacement_m(self, here: Any, fish: Fish, stride: "Stride") -> tuple[Array, Array]:
        """Give the metres that each fish would move east and north in this step."""


@pytree
class Model:
    """A model is the set of processes that act on a fish in each step."""

    growth: Growth
    movements: tuple[Movement | None, ...]
    """A movement's place picks its random draws, so one that is off leaves None."""
    predators: tuple[PredatorTerm, ...]
    currents: Currents | None = None

    def survey(self, today: Fields, habitat: Habitat) -> "Survey":
        """Have every process survey the day's ocean."""
        return Survey(
            growth=self.growth.survey(today, habitat),
            movements=tuple(None if move is None else move.survey(today, habitat) for move in self.movements),
            predators=tuple(term.survey(today, habitat) for term in self.predators),
            currents=None if self.currents is None else self.currents.survey(today, habitat),
        )

    def exposures_per_day(self, presences: tuple[Exposure, ...], length_mm: Array) -> tuple[Exposure, ...]:
        """Give the rate of exposure to each predator: its survey at each fish, times that fish's vulnerability."""
        vulnerabilities = (term.predator.vulnerability(length_mm) for term in self.predators)
        return tuple(
            jax.tree.map(lambda presence, share=share: share * presence, here)
            for here, share in zip(presences, vulnerabilities, strict=True)
        )


@pytree
class Survey:
    """Each process's values for a day, laid out like the model."""

    growth: object
    movements: tuple[object, ...]
    predators: tuple[Exposure, ...]
    currents: Flow | None = None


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
    """The grid's spacing at each fish's cell."""
    draws: Draws
    day: Day
    """The whole day is here for a movement that looks past the fish's own cell."""
