"""The moves of one step, in their order: the behaviour, the migration, diffusion, a user's own, and the drift.

The coast rule takes each apart, so one that is blocked does not cancel the rest.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm import coast
from ibm.arrays import SECONDS_PER_DAY, gather
from ibm.draws import Draws
from ibm.faults import FaultLog
from ibm.fish import Fish, Position
from ibm.migration import WAYPOINTS_REACHED, Migration, Way, metres_between
from ibm.model import Day, Memory, Stride, Survey, movement_key
from ibm.movement import AreaSearch
from ibm.senses import SeenFish
from ibm.shore import Landfall
from ibm.tick import Tick

_BEHAVIOUR = 0
_ROUNDING_SHARE = 0.01


def swim_and_drift(day: Day, here: Survey, fish: Fish, tick: Tick) -> Fish:
    """Make each of the model's moves in turn. `here` is the survey where each fish starts the step."""
    model, moves = day.model, _Moves(day, here, fish, tick)
    if model.migration is None:
        is_search = isinstance(model.movements[_BEHAVIOUR], AreaSearch)
        moves.swim(moves.displacement_m(_BEHAVIOUR), here.movements[_BEHAVIOUR] if is_search else None)
    else:
        moves.search_and_migrate(model.migration)
    for place in range(_BEHAVIOUR + 1, len(model.movements)):
        moves.swim(moves.displacement_m(place))
    moves.drift()
    blocked_moves = fish.blocked_moves + moves.is_blocked.astype(jnp.int32)
    return replace(moves.fish, blocked_moves=blocked_moves, fault=moves.log.fault)


class _Moves:
    """The fish on their way through a step's moves.

    Attributes:
        fish: The fish after the moves so far. Their size is still that at the start of the step.
        is_blocked: Whether the coast has stopped any of those moves.
        log: The faults of a user's movements.
    """

    def __init__(self, day: Day, here: Survey, fish: Fish, tick: Tick) -> None:
        self._day, self._here, self._tick, self.fish = day, here, tick, fish
        self.is_blocked = jnp.zeros(fish.length_mm.shape, dtype=bool)
        self.log = FaultLog(day.model.own_keys, fish.fault, tick.steps_since_entry, fish.length_mm)

    def displacement_m(self, place: int) -> tuple[Array, Array] | None:
        """Ask the movement in this place where each fish would go. One that has a memory first sets its states."""
        day, tick, fish, key = self._day, self._tick, self.fish, movement_key(place)
        if (movement := day.model.movements[place]) is None:
            return None
        here = gather(day.survey.movements[place], day.habitat.in_layer(fish.position.cell, fish.layer))
        spacing, draws = gather(day.habitat.spacing, fish.position.cell), Draws(tick.key, tick.steps_since_entry, place)
        stride = Stride(tick.days * SECONDS_PER_DAY, spacing, draws, day, tick.step_of_day == 0, self._can_move)
        if isinstance(movement, Memory):
            states = {
                name: self.log.checked(key, value)
                for name, value in movement.next_states(here, self._seen, stride).items()
            }
            if key in day.model.own_keys:  # a built-in movement sees to this itself, and less often
                states = {name: jnp.where(self._can_move, value, fish.states[name]) for name, value in states.items()}
            self.fish = replace(fish, states={**fish.states, **states})
        east_m, north_m = (self.log.checked(key, part) for part in movement.displacement_m(here, self._seen, stride))
        return east_m, north_m

    def swim(self, metres: tuple[Array, Array] | None, around: Any = None) -> None:
        """Move each fish so many metres east and north, as far as the coast lets it. `around` saves a look-up."""
        if metres is None:
            return
        habitat, shore, start = self._day.habitat, self._day.model.shore, self.fish.position

        def for_those_that_move(parts: tuple[Array, Array]) -> tuple[Array, Array]:
            # Gradients hold the path fixed: the choice of a cell has no useful derivative.
            return lax.stop_gradient(jax.tree.map(lambda part: jnp.where(self._can_move, part, 0.0), parts))

        if shore and (shore.swims_slide or shore.has_open_edges):
            self._land(shore.move(start, *for_those_that_move(metres), habitat, slides=shore.swims_slide))
        else:
            cells = gather(habitat.spacing, start.cell).to_cells(*metres)
            end, is_blocked = coast.move(start, *for_those_that_move(cells), habitat, around)
            self._land(Landfall(end, is_blocked, jnp.zeros_like(is_blocked)))

    def search_and_migrate(self, migration: Migration) -> None:
        """Migrate, and make the behaviour's swim only across the way, so that it neither undoes nor hastens that."""
        assert self._here.migration is not None
        reach_m = migration.reach_m(self._here.migration, self._seen, self._tick.days * SECONDS_PER_DAY)
        reach_m = jnp.where(self._can_move, reach_m, 0.0)
        way = migration.way(self._seen, reach_m, self._day.habitat)
        if migration.routes is None:
            self._hold_heading(way, reach_m)
        else:
            self._follow_routes(migration, way, reach_m)

    def _hold_heading(self, heading: Way, reach_m: Array) -> None:
        """Swim on the heading, and then search across the way that the fish really went, which a coast may have bent.

        A search that would still gain or lose ground, as by sliding, is not made.
        """
        habitat, start = self._day.habitat, self.fish.position
        self.swim((reach_m * heading.east, reach_m * heading.north))
        if (metres := self.displacement_m(_BEHAVIOUR)) is None:
            return
        before, (east_m, north_m) = self.fish.position, metres_between(start, self.fish.position, habitat)
        gone_m = jnp.hypot(east_m, north_m)
        has_gone = gone_m > _ROUNDING_SHARE * reach_m
        way = Way(
            jnp.where(has_gone, east_m / gone_m, heading.east),
            jnp.where(has_gone, north_m / gone_m, heading.north),
            gone_m,
        )
        self.swim(metres := way.across(*metres))
        east_m, north_m = metres_between(before, self.fish.position, habitat)
        gained_m = east_m * heading.east + north_m * heading.north
        self._undo(jnp.abs(gained_m) > _ROUNDING_SHARE * jnp.hypot(*metres), before)

    def _follow_routes(self, migration: Migration, way: Way, reach_m: Array) -> None:
        """Search across the way, and then go on along it.

        Where the way bends, such a search still changes the distance to go. The migration makes up for that, and a
        search that it could not make up for, as one behind a headland, is not made.
        """
        habitat, before, lost_m = self._day.habitat, self.fish.position, jnp.zeros_like(reach_m)
        if (metres := self.displacement_m(_BEHAVIOUR)) is not None:
            self.swim(metres := way.across(*metres))
            lost_m = migration.way(self._seen, reach_m, habitat).to_go_m - way.to_go_m
            is_undone = (reach_m > 0) & ((lost_m > jnp.hypot(*metres)) | (lost_m < -reach_m))
            self._undo(is_undone, before)
            lost_m = jnp.where(is_undone, 0.0, lost_m)
        fish, reach_m = self.fish, jnp.where(self._can_move & (reach_m > 0), jnp.maximum(reach_m + lost_m, 1e-3), 0.0)
        end, reached = migration.follow_routes(fish.position, fish.states[WAYPOINTS_REACHED], reach_m, habitat)
        self.fish = replace(fish, position=end, states={**fish.states, WAYPOINTS_REACHED: reached})

    def _undo(self, is_undone: Array, before: Position) -> None:
        """Put some fish back where they were, unless they have left."""
        position = jax.tree.map(partial(jnp.where, is_undone & self._can_move), before, self.fish.position)
        self.fish = replace(self.fish, position=position)

    def drift(self) -> None:
        """Let the currents carry each fish, if there are any."""
        day, fish = self._day, self.fish
        if day.model.currents and day.survey.currents and day.model.shore:
            days = jnp.where(self._can_move, jnp.float32(self._tick.days), 0.0)
            flow, shore = day.survey.currents, day.model.shore
            self._land(day.model.currents.drift(flow, day.habitat, shore, fish.position, days, fish.layer))

    @property
    def _seen(self) -> SeenFish:
        return self._day.model.see(self.fish, self._tick.days_at_sea(jnp.float32), self._here)

    @property
    def _can_move(self) -> Array:
        return self._tick.is_at_sea if self.fish.has_left is None else self._tick.is_at_sea & ~self.fish.has_left

    def _land(self, landfall: Landfall) -> None:
        has_left = None if self.fish.has_left is None else self.fish.has_left | landfall.has_left
        self.fish = replace(self.fish, position=landfall.position, has_left=has_left)
        self.is_blocked |= landfall.is_blocked
