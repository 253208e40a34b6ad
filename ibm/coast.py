"""Straight moves through the cells, and where they meet the coast. `ibm.shore` has what else may happen there."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import gather, pytree
from ibm.fish import Position
from ibm.habitat import Habitat, is_open

# Nearer a corner than rounding can tell, a move may pass on whichever side is sea.
_CORNER_TOLERANCE = 1e-6
_BLOCKED = -1.0


@pytree
class Contact:
    """Where each fish's move first meets land or an edge. The rest means nothing unless it `is_made`."""

    is_made: Array
    cell: Array
    side: Array
    """Its place among `ibm.coastline.SIDES`."""
    share_along_side: Array
    share_left: Array
    """The share of the move that is still to be made."""


def move(start: Position, rows: Array, columns: Array, habitat: Habitat) -> tuple[Position, Array]:
    """Move each fish in a straight line of any length, and say whether the coast blocked it.

    The move is made in legs of at most one row and one column, so that the nine cells around show whether each is
    clear. A blocked fish stays where it started, which is the paper's rule.
    """
    leg_share = _leg_share(rows, columns)

    def go_on(state: tuple[Position, Array]) -> tuple[Position, Array]:
        position, share_left = state
        share = jnp.clip(share_left, 0.0, leg_share)
        position, clear = _leg(position, share * rows, share * columns, habitat)
        # `clear` has this one use, because XLA would work it out again for each.
        return position, jnp.where(clear, share_left - share, _BLOCKED)

    # Most moves are one leg, and it is faster outside the loop.
    first = go_on((start, jnp.ones_like(rows)))
    end, share_left = lax.while_loop(lambda state: jnp.max(state[1]) > 0, go_on, first)
    blocked = share_left == _BLOCKED
    return jax.tree.map(lambda old, new: jnp.where(blocked, old, new), start, end), blocked


def move_until_contact(start: Position, rows: Array, columns: Array, habitat: Habitat) -> tuple[Position, Contact]:
    """Move as `move` does, but leave a blocked fish at the start of the leg that failed, and say what it met."""
    leg_share = _leg_share(rows, columns)

    def go_on(state: tuple[Position, Array]) -> tuple[Position, Array]:
        position, share_left = state  # it is negated once the fish is blocked
        share = jnp.clip(share_left, 0.0, leg_share)
        end, clear = _leg(position, share * rows, share * columns, habitat)
        clear = lax.optimization_barrier(clear)
        end = jax.tree.map(lambda new, old: jnp.where(clear, new, old), end, position)
        return end, jnp.where(clear, share_left - share, -jnp.abs(share_left))

    end, share_left = lax.while_loop(lambda state: jnp.max(state[1]) > 0, go_on, go_on((start, jnp.ones_like(rows))))
    return end, lax.optimization_barrier(_contact(end, rows, columns, -share_left, habitat))


def _contact(start: Position, rows: Array, columns: Array, share_left: Array, habitat: Habitat) -> Contact:
    """Find the side that blocks a leg. It is the first that the leg reaches, or if that is open, the second."""
    row_sign, column_sign = (jnp.where(cells < 0, jnp.float32(-1), jnp.float32(1)) for cells in (rows, columns))
    to_row = jnp.where(rows == 0, jnp.inf, (0.5 - row_sign * start.row_offset) / jnp.abs(rows))
    to_column = jnp.where(columns == 0, jnp.inf, (0.5 - column_sign * start.column_offset) / jnp.abs(columns))
    is_row_first = to_row <= to_column
    steps = jnp.where(is_row_first, row_sign, 0.0), jnp.where(is_row_first, 0.0, column_sign)
    is_through = is_open(gather(habitat.open_water, start.cell), *(step.astype(jnp.int32) for step in steps))
    row_step, column_step = (jnp.where(is_through, step, 0.0) for step in steps)

    is_row = is_row_first != is_through
    share = jnp.minimum(jnp.where(is_row, to_row, to_column), share_left)
    along_row_side = row_sign * (start.column_offset + share * columns - column_step)
    along_column_side = -column_sign * (start.row_offset + share * rows - row_step)
    is_made = share_left > 0
    cell = habitat.beside(start.cell, row_step.astype(jnp.int32), column_step.astype(jnp.int32))
    return Contact(
        is_made=is_made,
        # Fish in open water all look up one cell, which stays in the cache.
        cell=jnp.where(is_made, cell, 0),
        side=jnp.where(is_row, 1 - row_sign, 2 - column_sign).astype(jnp.int32),
        share_along_side=0.5 + jnp.where(is_row, along_row_side, along_column_side),
        share_left=share_left - share,
    )


def _leg_share(rows: Array, columns: Array) -> Array:
    """Give the share of each move that one leg covers. One that is not finite has one leg, and ends so."""
    legs = jnp.maximum(jnp.abs(rows), jnp.abs(columns))
    return 1 / jnp.where((legs > 1) & (legs < jnp.inf), legs, 1.0)


def _leg(start: Position, rows: Array, columns: Array, habitat: Habitat) -> tuple[Position, Array]:
    """Move by at most one row and one column, and say whether the way was clear of land."""
    row_offset, column_offset = start.row_offset + rows, start.column_offset + columns
    row_step, column_step = _edge_crossed(row_offset), _edge_crossed(column_offset)

    # A diagonal step passes through the cell beside it whose edge it reaches first.
    row_edge_at = (0.5 - row_step.astype(jnp.float32) * start.row_offset) * jnp.abs(columns)
    column_edge_at = (0.5 - column_step.astype(jnp.float32) * start.column_offset) * jnp.abs(rows)
    around = gather(habitat.open_water, start.cell)
    by_row = is_open(around, row_step, 0) & (row_edge_at <= column_edge_at + _CORNER_TOLERANCE)
    by_column = is_open(around, 0, column_step) & (column_edge_at <= row_edge_at + _CORNER_TOLERANCE)
    clear = is_open(around, row_step, column_step) & ((row_step * column_step == 0) | by_row | by_column)

    end = Position(
        habitat.beside(start.cell, row_step, column_step),
        row_offset - row_step.astype(jnp.float32),
        column_offset - column_step.astype(jnp.float32),
    )
    return end, clear


def _edge_crossed(offset: Array) -> Array:
    """Give 1 or -1 where an offset has left its cell on that side, and otherwise 0."""
    return (offset > 0.5).astype(jnp.int32) - (offset < -0.5).astype(jnp.int32)
