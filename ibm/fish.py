"""The state of the super-individuals: flat arrays with a value for each.

A part of the state that a study has no use for is None or empty, and so costs nothing.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, field
from functools import reduce
from operator import add

from jax import Array

from ibm.arrays import Numbers, pytree


@pytree
class Position:
    """A fish's place is a cell, and an offset from that cell's centre (-0.5 to 0.5).

    They are kept apart, so that float32 resolves a very short move as well on the far side of a large grid as at its
    origin.
    """

    cell: Array
    """The flat index: row * columns + column."""
    row_offset: Array
    column_offset: Array


@pytree
class Exposure:
    """An exposure counts the days spent within a predator's gape. Times alpha and pressure, it is the hazard.

    It is the part of `mu * dt` in Vasbinder et al. (2024), Eq. 1, that depends on the fish, summed over the steps:

        size_only = sum(vulnerability * dt)                 scenario 1
        with_map  = sum(vulnerability * density * dt)       scenarios 2 to 4
    """

    size_only: Array
    with_map: Array
    with_diet: Array | None = None
    """Where the salmon share of its diet varies from place to place, it is in here and not in the pressure."""


@pytree
class Body:
    """A body is all of a fish that has a derivative."""

    structure_cm: Array
    """Structural length, the cube root of wet weight in g. It shrinks in starvation."""
    length_mm: Array
    """Body length, which never shrinks."""
    exposures: tuple[Exposure, ...]
    """Since entry, for each predator."""
    _: KW_ONLY
    states: Mapping[str, Array] = field(default_factory=dict)
    """The further numbers that each fish carries, by name."""
    hazards: Mapping[str, Array] = field(default_factory=dict)
    """The summed hazard of each cause of death besides predators and background, by the key of its setting."""
    fault: Array | None = None
    """When a user's process first gave this fish an impossible value, and which it was. `ibm.faults` reads it."""

    @property
    def further_hazard(self) -> Numbers | None:
        """The sum of `hazards`, or None if there are none."""
        return reduce(add, self.hazards.values()) if self.hazards else None


@pytree
class Fish(Body):
    """A fish is a super-individual of Vasbinder et al. (2024), section 2.5: a body at a place.

    Its worth is not stored, because `ibm.losses` works that out from its exposures and hazards.
    """

    position: Position
    blocked_moves: Array
    """The steps in which the coast stopped its swim or its drift."""
    _: KW_ONLY
    has_left: Array | None = None
    """Whether it has crossed an open edge. It then stays in its last cell."""
    layer: Array | None = None
    """Which of the day's layers it is in. `ibm.depth` says what those are."""
    depth_m: Array | None = None
