"""The coast rule: a move that would end on land or off the grid, or cross land, is not made."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import gather, pytree
from ibm.fish import Position
from ibm.habitat import Habitat, is_open

# Nearer a corner than rounding can tell, a move may pass on whichever side is sea.
_CORNER_TOLERANCE = 1e-6


@pytree
class _Walk:
    position: Position
    rows_left: Array
    columns_left: Array
    blocked: Array


def move(position: Position, rows: Array, columns: Array, habitat: Habitat) -> tuple[Position, Array]:
    """The position after a straight move of any length, and whether the coast blocked it."""
    walk = _leg(_Walk(position, rows, columns, jnp.zeros(rows.shape, dtype=bool)), habitat)
    walk = lax.while_loop(_unfinished, lambda walk: _leg(walk, habitat), walk)
    return jax.tree.map(lambda old, new: jnp.where(walk.blocked, old, new), position, walk.position), walk.blocked


def _unfinished(walk: _Walk) -> Array:
    return jnp.any(jnp.abs(walk.rows_left) + jnp.abs(walk.columns_left) > 0)


def _leg(walk: _Walk, habitat: Habitat) -> _Walk:
    """Go on by at most one row and one column, which the nine cells around are enough to judge."""
    start = walk.position
    share = 1 / jnp.maximum(jnp.maximum(jnp.abs(walk.rows_left), jnp.abs(walk.columns_left)), 1.0)
    rows, columns = share * walk.rows_left, share * walk.columns_left
    row_offset, column_offset = start.row_offset + rows, start.column_offset + columns
    row_step, column_step = _edge_crossed(row_offset), _edge_crossed(column_offset)

    # A diagonal step passes through the cell beside it whose edge it reaches first.
    row_edge_at = (0.5 - row_step.astype(jnp.float32) * start.row_offset) * jnp.abs(columns)
    column_edge_at = (0.5 - column_step.astype(jnp.float32) * start.column_offset) * jnp.abs(rows)
    around = gather(habitat.open_water, start.cell)
    by_row = is_open(around, row_step, 0) & (row_edge_at <= column_edge_at + _CORNER_TOLERANCE)
    by_column = is_open(around, 0, column_step) & (column_edge_at <= row_edge_at + _CORNER_TOLERANCE)
    clear = is_open(around, row_step, column_step) & ((row_step * column_step == 0) | by_row | by_column)

    position = Position(
        jnp.where(clear, start.cell + row_step * habitat.open_water.shape[1] + column_step, start.cell),
        row_offset - row_step.astype(jnp.float32),
        column_offset - column_step.astype(jnp.float32),
    )
    left = jnp.where(clear, 1 - share, 0.0)
    return _Walk(position, left * walk.rows_left, left * walk.columns_left, walk.blocked | ~clear)


def _edge_crossed(offset: Array) -> Array:
    return (offset > 0.5).astype(jnp.int32) - (offset < -0.5).astype(jnp.int32)
