"""What the engine asks of a process, and a model as a set of them.

A process is a pytree with pure methods. Its `survey`, if it has one, works out once a day whatever depends on the cell
alone, and returns any pytree of (row, column) arrays. Its other methods are given those values at each fish's cell as
`here`, which is None without a survey.
"""

from collections.abc import Mapping
from dataclasses import field, replace
from typing import Any, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ibm.arrays import Numbers, Scalar, pytree, static
from ibm.currents import Currents, Flow
from ibm.depth import DepthRule
from ibm.draws import Draws
from ibm.faults import NO_FAULT, FaultLog
from ibm.fish import Exposure, Fish
from ibm.habitat import DEPTH, Fields, Habitat, Spacing, cell_by_cell
from ibm.migration import Migration
from ibm.predation import PredatorTerm
from ibm.senses import Growth, SeenFish
from ibm.shore import Shore

OWN_GROWTH = "growth.own"
_BUILT_IN_MOVEMENTS = ("movement.behaviour", "movement.diffusivity_m2_per_s")
FIRST_OWN_MOVEMENT = len(_BUILT_IN_MOVEMENTS)

# A weight of nothing has no cube root that can be differentiated.
_LEAST_WEIGHT_G = 1e-6


class WeightGrowth(Protocol):
    """A user's model of growth gives the change in wet weight. Length follows from it."""

    def gain_g_per_day(self, here: Any, fish: SeenFish) -> ArrayLike:
        """Give each fish's gain in weight, which is negative in starvation."""


class FishState(Protocol):
    """A state is a number that each fish carries, and that any process can read."""

    def start(self, fish: SeenFish) -> ArrayLike:
        """Give its value at entry."""

    def change_per_day(self, here: Any, fish: SeenFish) -> ArrayLike:
        """Give its rate of change."""


class CauseOfDeath(Protocol):
    """A cause of death acts in every scenario, beside the predators and background mortality."""

    def hazard_per_day(self, here: Any, fish: SeenFish) -> ArrayLike:
        """Give each fish's hazard, which cannot be negative."""


class Movement(Protocol):
    """A movement says where a fish would go. The engine makes each in turn, under the coast rule."""

    def survey(self, today: Fields, habitat: Habitat) -> object:
        """Work out whatever depends on the cell alone. A user's movement may leave this out."""

    def displacement_m(self, here: Any, fish: SeenFish, stride: "Stride") -> tuple[ArrayLike, ArrayLike]:
        """Give the metres that each fish would move east and north in this step."""


@runtime_checkable
class Memory(Protocol):
    """A movement that has these methods too keeps states of its own, which it sets before each of its moves."""

    def states_at_entry(self, fish: SeenFish) -> Mapping[str, ArrayLike]:
        """Give each of its states by name."""

    def next_states(self, here: Any, fish: SeenFish, stride: "Stride") -> Mapping[str, ArrayLike]:
        """Give their values for this step."""


def survey_by(process: object, today: Fields, habitat: Habitat) -> object:
    """Give a process's survey of the day, or None if it makes none."""
    return process.survey(today, habitat) if hasattr(process, "survey") else None


def movement_key(place: int) -> str:
    """Name the movement that has this place among a model's."""
    if place < FIRST_OWN_MOVEMENT:
        return _BUILT_IN_MOVEMENTS[place]
    return f"movement.own.{place - FIRST_OWN_MOVEMENT + 1}"


@pytree
class Model:
    """A model is the set of processes that act on a fish in each step."""

    growth: Growth
    movements: tuple[Movement | None, ...]
    """A movement's place picks its random draws, so one that is off leaves None."""
    predators: tuple[PredatorTerm, ...]
    own_growth: WeightGrowth | None = None
    """It takes the place of `growth`, which still gives the shape and the feeding level."""
    states: Mapping[str, FishState] = field(default_factory=dict)
    causes: Mapping[str, CauseOfDeath] = field(default_factory=dict)
    """The states go by their names, and the causes by the keys of their settings."""
    migration: Migration | None = None
    currents: Currents | None = None
    shore: Shore | None = None
    """There is none where the paper's coast rule is all that is needed."""
    depth: DepthRule | None = None
    own_keys: tuple[str, ...] = static(default=())
    """The keys of a user's processes, in the order in which a step calls them."""
    knows_feeding: bool = static(default=True)
    """A study with its own growth need not give the half-saturation."""

    @property
    def with_states(self) -> dict[str, Memory | Migration]:
        """The movements that keep states of their own, by their keys."""
        movements = {movement_key(place): movement for place, movement in enumerate(self.movements)}
        keepers = {**movements, "movement.migration": self.migration}
        return {key: keeper for key, keeper in keepers.items() if isinstance(keeper, Memory | Migration)}

    def survey(self, today: Fields, habitat: Habitat) -> "Survey":
        """Have every process survey the day's ocean, at one depth."""
        for_built_in_growth = cell_by_cell(lambda cells: self.growth.survey(cells, habitat), today)
        return Survey(
            temperature_c=today.temperature_c,
            prey=today.prey,
            depth_m=today.others.get(DEPTH),
            for_growth=(for_built_in_growth, survey_by(self.own_growth, today, habitat)),
            movements=tuple(survey_by(movement, today, habitat) for movement in self.movements),
            predators=tuple(term.survey(today, habitat) for term in self.predators),
            states={name: survey_by(state, today, habitat) for name, state in self.states.items()},
            causes={key: survey_by(cause, today, habitat) for key, cause in self.causes.items()},
            migration=None if self.migration is None else self.migration.survey(today, habitat),
            currents=None if self.currents is None else self.currents.survey(today, habitat),
        )

    def survey_layers(self, layers: Fields, habitat: Habitat) -> "Survey":
        """Survey an ocean whose first axis is the layer. Each array of the result is (layer, row, column)."""

        def on_grid(today: Fields) -> Survey:
            return jax.tree.map(
                lambda leaf: jnp.broadcast_to(leaf, habitat.on_shelf.shape), self.survey(today, habitat)
            )

        return jax.vmap(on_grid)(layers)

    def entering(self, fish: Fish) -> Fish:
        """Give newly released fish whatever else the processes need them to carry."""
        zeros, whole_zeros = jnp.zeros_like(fish.length_mm), jnp.zeros_like(fish.blocked_moves)
        fish = replace(
            fish,
            hazards={**fish.hazards, **dict.fromkeys(self.causes, zeros)},
            has_left=whole_zeros > 0 if self.shore and self.shore.has_open_edges else None,
            layer=whole_zeros if self.depth else None,
            depth_m=zeros if self.depth else None,
        )
        log = FaultLog(self.own_keys, whole_zeros + NO_FAULT if self.own_keys else None, whole_zeros, zeros)
        seen = self.see(fish, zeros, None)
        states = {name: log.checked(f"states.{name}", state.start(seen)) for name, state in self.states.items()}
        for key, process in self.with_states.items():
            states |= {name: log.checked(key, value) for name, value in process.states_at_entry(seen).items()}
        return replace(fish, states=states, fault=log.fault)

    def see(self, fish: Fish, days_at_sea: Array, here: "Survey | None") -> SeenFish:
        """Give the fish as a process sees them. `here` is the survey at each."""
        depth_m = jnp.zeros_like(fish.length_mm) if fish.depth_m is None else fish.depth_m
        growth_here = here.for_growth[0] if here is not None and self.knows_feeding else None
        state = {name: values for name, values in vars(fish).items() if name != "depth_m"}
        return SeenFish(**state, depth_m=depth_m, days_at_sea=days_at_sea, growth=self.growth, growth_here=growth_here)

    def growth_cm_per_day(self, here: tuple[object, object], fish: SeenFish) -> Array:
        """Give the rate at which each fish's structural length would change where the survey for growth is `here`."""
        if self.own_growth is None:
            return self.growth.rate_cm_per_day(here[0], fish.structure_cm)
        there = replace(fish, growth_here=here[0] if self.knows_feeding else None)
        gain_g_per_day = jnp.asarray(self.own_growth.gain_g_per_day(here[1], there)).astype(fish.length_mm.dtype)
        return gain_g_per_day / (3 * fish.structure_cm**2)

    def structure_after_cm(self, here: "Survey", fish: SeenFish, days: Array, log: FaultLog) -> Array:
        """Grow each fish for so many days, at the rate that it has at their start."""
        if self.own_growth is None:
            return jnp.maximum(fish.structure_cm + days * self.growth_cm_per_day(here.for_growth, fish), 0.0)
        gain_g = days * log.checked(OWN_GROWTH, self.own_growth.gain_g_per_day(here.for_growth[1], fish))
        # As a ratio, so that a fish that gains nothing keeps its size to the last bit.
        return fish.structure_cm * jnp.cbrt(jnp.maximum(fish.weight_g + gain_g, _LEAST_WEIGHT_G) / fish.weight_g)

    def exposures_per_day(self, presences: tuple[Exposure, ...], fish: SeenFish) -> tuple[Exposure, ...]:
        """Give each fish's rate of exposure to each predator, from the predators' surveys at the fish."""
        return tuple(term.exposure_per_day(here, fish) for term, here in zip(self.predators, presences, strict=True))


@pytree
class Survey:
    """Each process's values for a day, laid out like the model, with the ocean that they came from."""

    temperature_c: Numbers
    prey: Numbers
    depth_m: Numbers | None
    for_growth: tuple[object, object]
    """Those of the built-in growth, and of a user's own."""
    movements: tuple[object, ...]
    predators: tuple[Exposure, ...]
    states: Mapping[str, object]
    causes: Mapping[str, object]
    migration: Array | None
    currents: Flow | None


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
    is_first_of_day: Array
    """Whether this is the day's first step. It is one value for all the fish."""
    can_move: Array
    """Whether each fish is at sea, and has not left."""
