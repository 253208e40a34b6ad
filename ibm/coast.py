"""The coast rule: a swim that would end on land or off the grid, or cross land, is not made. A drift slides."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import gather
from ibm.fish import Position
from ibm.habitat import Habitat, is_open

# Nearer a corner than rounding can tell, a move may pass on whichever side is sea.
_CORNER_TOLERANCE = 1e-6
_BLOCKED = -1.0


def move(start: Position, rows: Array, columns: Array, habitat: Habitat) -> tuple[Position, Array]:
    """Move each fish in a straight line of any length, and say whether the coast blocked it.

    The move is made in legs of at most one row and one column, so that the nine cells around show whether each is
    clear. A blocked fish stays where it started.
    """
    # A move that is not finite has one leg, and ends as NaN or infinite.
    legs = jnp.maximum(jnp.abs(rows), jnp.abs(columns))
    leg_share = 1 / jnp.where((legs > 1) & (legs < jnp.inf), legs, 1.0)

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
