"""Migration, by a compass heading or by the shortest way through some waypoints. It is ours."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from ibm.arrays import Scalar, gather, pytree
from ibm.fish import Position
from ibm.habitat import Fields, Habitat
from ibm.repeats import repeat_until_done
from ibm.routes import Routes
from ibm.senses import SeenFish

WAYPOINTS_REACHED = "waypoints_reached"
"""The name of the state in which a fish counts them."""
SEASON = "movement.migration.season"
"""Among a day's fields, this is 1 between the migration's first and last days."""


@pytree
class Way:
    """Where each fish's migration leads from the place that it is in."""

    east: Array
    north: Array
    """These two make a unit vector. They are zero for a fish that is not migrating."""
    to_go_m: Array
    """The distance by water to its next waypoint."""

    def across(self, east_m: Array, north_m: Array) -> tuple[Array, Array]:
        """Keep the part of a swim that runs across the way, so that it neither undoes nor hastens the migration."""
        along_m = east_m * self.east + north_m * self.north
        return east_m - along_m * self.east, north_m - along_m * self.north


@pytree
class Migration:
    """A migration has a speed, a window of days at sea and of lengths, and either a heading or routes."""

    speed_lengths_per_s: Scalar
    days_at_sea: tuple[Scalar, Scalar]
    lengths_mm: tuple[Scalar, Scalar]
    """Each of these two pairs says where it starts and where it ends."""
    heading_rad: Scalar = 0.0
    routes: Routes | None = None

    def survey(self, today: Fields, habitat: Habitat) -> Array:
        """Say whether the day is within the migration's season."""
        return jnp.asarray(today.others.get(SEASON, 1.0)) > 0

    def states_at_entry(self, fish: SeenFish) -> dict[str, float]:
        return {} if self.routes is None else {WAYPOINTS_REACHED: 0.0}

    def reach_m(self, is_in_season: Array, fish: SeenFish, seconds: Scalar) -> Array:
        """Give the distance that each fish migrates in this step, which is zero outside its window."""
        is_migrating = is_in_season
        for value, (first, last) in ((fish.days_at_sea, self.days_at_sea), (fish.length_mm, self.lengths_mm)):
            is_migrating &= (value >= first) & (value < last)
        if self.routes is not None:
            is_migrating &= fish.states[WAYPOINTS_REACHED] < len(self.routes.rows)
        return jnp.where(is_migrating, fish.length_mm * (self.speed_lengths_per_s * seconds / 1000), 0.0)

    def way(self, fish: SeenFish, reach_m: Array, habitat: Habitat) -> Way:
        """Look up each fish's direction, and how far it has to go."""
        is_migrating = (reach_m > 0).astype(reach_m.dtype)
        if self.routes is None:
            return Way(is_migrating * jnp.sin(self.heading_rad), is_migrating * jnp.cos(self.heading_rad), 0 * reach_m)
        aim = _aim(self.routes, fish.position, fish.states[WAYPOINTS_REACHED], habitat)
        per_m = is_migrating / jnp.maximum(aim.distance_m, 1e-6)
        return Way(aim.east_m * per_m, aim.north_m * per_m, aim.distance_m + aim.beyond_m)

    def follow_routes(
        self, start: Position, reached: Array, reach_m: Array, habitat: Habitat
    ) -> tuple[Position, Array]:
        """Swim so far along the way, hop by hop, and count the waypoints that are reached. No hop can meet land."""
        routes = self.routes
        assert routes is not None

        def hop(state: tuple[Position, Array, Array]) -> tuple[Position, Array, Array]:
            position, left_m, reached = state
            aim = _aim(routes, position, reached, habitat)
            swum_m = jnp.where(aim.has_arrived, 0.0, jnp.minimum(left_m, aim.distance_m))
            share = swum_m / jnp.maximum(aim.distance_m, 1e-6)
            reached = reached + (aim.has_arrived & (left_m > 0)).astype(reached.dtype)
            left_m = jnp.where(reached < len(routes.rows), left_m - swum_m, 0.0)
            return _moved(position, share * aim.rows, share * aim.columns, habitat), left_m, reached

        end, _, reached = repeat_until_done(hop, (start, reach_m, reached), habitat.most_repeats)
        return end, reached


@pytree
class _Aim:
    """The straight line from each fish to the centre of the cell that it aims at."""

    rows: Array
    columns: Array
    east_m: Array
    north_m: Array
    distance_m: Array
    beyond_m: Array
    has_arrived: Array


def _aim(routes: Routes, position: Position, reached: Array, habitat: Habitat) -> _Aim:
    waypoint = jnp.minimum(reached.astype(jnp.int32), len(routes.rows) - 1)
    hop = gather(routes, waypoint * habitat.open_water.size + position.cell)
    rows, columns = jnp.subtract(hop.rows, position.row_offset), jnp.subtract(hop.columns, position.column_offset)
    east_m, north_m = gather(habitat.spacing, position.cell).to_metres(rows, columns)
    has_arrived = jnp.asarray((hop.rows == 0) & (hop.columns == 0))
    return _Aim(
        rows, columns, east_m, north_m, jnp.sqrt(east_m**2 + north_m**2), jnp.asarray(hop.beyond_m), has_arrived
    )


def metres_between(start: Position, end: Position, habitat: Habitat) -> tuple[Array, Array]:
    """Give the metres east and north from one place to another nearby."""
    width = habitat.open_water.shape[1]
    rows = (end.cell // width - start.cell // width).astype(jnp.float32) + (end.row_offset - start.row_offset)
    columns = (end.cell % width - start.cell % width).astype(jnp.float32) + (end.column_offset - start.column_offset)
    return gather(habitat.spacing, start.cell).to_metres(rows, columns)


def _moved(position: Position, rows: Array, columns: Array, habitat: Habitat) -> Position:
    """Move by some rows and columns, through water that is known to be open."""
    row, column = position.row_offset + rows, position.column_offset + columns
    row_step, column_step = jnp.round(row), jnp.round(column)
    cell = habitat.beside(position.cell, row_step.astype(jnp.int32), column_step.astype(jnp.int32))
    return replace(position, cell=cell, row_offset=row - row_step, column_offset=column - column_step)
