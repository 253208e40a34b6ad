"""Straight moves through the cells, and where they meet the coast. `ibm.shore` has what else may happen there."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import gather, pytree, settled
from ibm.fish import Position
from ibm.habitat import Habitat, is_open
from ibm.repeats import repeat_until_done

# Nearer a corner than rounding can tell, a move may pass on whichever side is sea.
_CORNER_TOLERANCE = 1e-6
MADE, _BLOCKED, _FAR = 0.0, 1.0, 2.0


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


def move(
    start: Position, rows: Array, columns: Array, habitat: Habitat, around: Array | None = None
) -> tuple[Position, Array]:
    """Move each fish in a straight line of any length, and say whether the coast blocked it.

    A blocked fish stays where it started, which is the paper's rule. `around` is the open water at each fish's cell, if
    that has been looked up already.
    """
    around = settled(gather(habitat.open_water, start.cell)) if around is None else around
    rows, columns = settled((rows, columns))

    def in_legs(start: Position, rows: Array, columns: Array) -> tuple[Position, Array]:
        end, share_left = _follow_legs(start, rows, columns, around, habitat)
        return _either(share_left < 0, start, end), share_left < 0

    if habitat.most_repeats:
        return in_legs(start, rows, columns)

    first = try_one_leg(start, rows, columns, around, habitat)

    def make_far_moves(state: tuple[Position, Array]) -> tuple[Position, Array]:
        position, is_far = state[0], state[1] == _FAR
        end, is_blocked = in_legs(position, jnp.where(is_far, rows, 0.0), jnp.where(is_far, columns, 0.0))
        return end, jnp.where(is_far, jnp.where(is_blocked, _BLOCKED, MADE), state[1])

    # It runs once at most. Unlike a branch, a loop that does not run copies nothing.
    end, outcome = lax.while_loop(lambda state: jnp.max(state[1]) == _FAR, make_far_moves, first)
    return end, outcome == _BLOCKED


def try_one_leg(
    start: Position, rows: Array, columns: Array, around: Array, habitat: Habitat
) -> tuple[Position, Array]:
    """Make the moves that are one leg in open water, as nearly all are, and say which are `MADE`. Other fish stay."""
    end, clear = _leg(start, rows, columns, around, habitat)
    # One array of floats says what becomes of each, so that it is worked out once, in a loop of one width.
    outcome = settled(jnp.where(_is_far(start, rows, columns), _FAR, jnp.where(clear, MADE, _BLOCKED)).astype("f4"))
    return _either(outcome == MADE, end, start), outcome


def move_until_contact(start: Position, rows: Array, columns: Array, habitat: Habitat) -> tuple[Position, Contact]:
    """Move as `move` does, but leave a blocked fish at the start of the leg that failed, and say what it met."""
    rows, columns, around = settled((rows, columns, gather(habitat.open_water, start.cell)))
    end, share_left = _follow_legs(start, rows, columns, around, habitat)
    return end, settled(_contact(end, rows, columns, -share_left, habitat))


def _follow_legs(
    start: Position, rows: Array, columns: Array, around: Array, habitat: Habitat
) -> tuple[Position, Array]:
    """Make a move in legs that each end in one of the nine cells around, which show whether the leg is clear.

    Besides the position, give the share of the move that is left. That is 0, or else negated where the fish is blocked.
    """
    legs = jnp.where(_is_far(start, rows, columns), jnp.maximum(jnp.abs(rows), jnp.abs(columns)), 1.0)
    leg_share = settled(1 / legs)

    def go_on(state: tuple[Position, Array], around: Array | None = None) -> tuple[Position, Array]:
        position, share_left = state
        around = settled(gather(habitat.open_water, position.cell)) if around is None else around
        share = jnp.clip(share_left, 0.0, leg_share)
        end, clear = _leg(position, share * rows, share * columns, around, habitat)
        share_left = settled(jnp.where(clear, share_left - share, -jnp.abs(share_left)))
        return _either(share_left >= 0, end, position), share_left

    # Most moves are one leg, and it is faster outside the loop.
    return repeat_until_done(go_on, go_on((start, jnp.ones_like(rows)), around), habitat.most_repeats)


def _contact(start: Position, rows: Array, columns: Array, share_left: Array, habitat: Habitat) -> Contact:
    """Find the side that blocks a leg. It is the first that the leg reaches, or if that is open, the second."""
    row_sign, column_sign = (jnp.where(cells < 0, jnp.float32(-1), jnp.float32(1)) for cells in (rows, columns))
    to_row = jnp.where(rows == 0, jnp.inf, (0.5 - row_sign * start.row_offset) / jnp.abs(rows))
    to_column = jnp.where(columns == 0, jnp.inf, (0.5 - column_sign * start.column_offset) / jnp.abs(columns))
    is_row_first = to_row <= to_column
    steps = jnp.where(is_row_first, row_sign, 0.0), jnp.where(is_row_first, 0.0, column_sign)
    is_through = is_open(settled(gather(habitat.open_water, start.cell)), *(step.astype(jnp.int32) for step in steps))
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


def _is_far(start: Position, rows: Array, columns: Array) -> Array:
    """Say whether each move ends beyond the nine cells around. One that is not finite has one leg, and ends so."""
    farthest = jnp.maximum(jnp.abs(start.row_offset + rows), jnp.abs(start.column_offset + columns))
    return (farthest > 1.5) & (farthest < jnp.inf)


def _either(condition: Array, if_true: Position, if_false: Position) -> Position:
    return jax.tree.map(partial(jnp.where, condition), if_true, if_false)


def _leg(start: Position, rows: Array, columns: Array, around: Array, habitat: Habitat) -> tuple[Position, Array]:
    """Move into one of the nine cells around, and say whether the way was clear of land."""
    row_offset, column_offset = start.row_offset + rows, start.column_offset + columns
    row_step, column_step = _edge_crossed(row_offset), _edge_crossed(column_offset)

    # A diagonal step passes through the cell beside it whose edge it reaches first.
    row_edge_at = (0.5 - row_step.astype(jnp.float32) * start.row_offset) * jnp.abs(columns)
    column_edge_at = (0.5 - column_step.astype(jnp.float32) * start.column_offset) * jnp.abs(rows)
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
