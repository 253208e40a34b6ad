"""The coast rule for drift: a fish that meets the coast goes on with the part of its drift that runs along it."""

import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import gather, pytree
from ibm.coastline import Coastline
from ibm.fish import Position
from ibm.habitat import Habitat, is_open

# A sliding fish stays this far inside its cell, so that its longitude and latitude are at sea even in float32.
_SIDE_OFFSET = 0.499
# A drift of one cell meets a few sides at most. The limit ends the to and fro where two slides run into each other.
_MOST_LEGS = 12
# Where a side lies square across the coast, going round it takes a fish no farther along. It still takes a little time.
_LEAST_PROGRESS = 0.05
# Ours: a drift counts as blocked when the coast takes away more than this share of it.
_MOST_SHARE_LOST = 0.5


@pytree
class _Progress:
    """How far each fish has got with its drift."""

    position: Position
    share_left: Array
    share_lost: Array
    came_by_row: Array
    """Whether it entered its cell from another row."""


@pytree
class _Contact:
    """How each fish meets the side of its cell that its drift heads for, either along the rows or along the columns."""

    is_ashore: Array
    can_slide: Array
    cells_along: Array
    """How far the whole drift would take it along that side."""
    share_lost: Array


def slide(
    start: Position, rows: Array, columns: Array, is_sliding: Array, habitat: Habitat, coastline: Coastline
) -> tuple[Position, Array]:
    """Make a drift of about a cell at most along the coast, and say whether it counts as blocked.

    Only the fish in `is_sliding` are moved. Each goes straight to the coast, and then follows the sides of the cells at
    the speed that carries it along the true coast by the drift's own component in that direction. It passes only from
    one sea cell to another that shares a side, so it never crosses land. A drift counts as blocked if most of it is
    lost, or if it meets the edge of the grid, beyond which the fish would have gone.
    """

    def go_on(state: tuple[Array, _Progress]) -> tuple[Array, _Progress]:
        return state[0] + 1, _leg(state[1], rows, columns, habitat, coastline)

    def is_unfinished(state: tuple[Array, _Progress]) -> Array:
        return (state[0] < _MOST_LEGS) & jnp.any(state[1].share_left > 0)

    first = _Progress(start, is_sliding.astype(rows.dtype), jnp.zeros_like(rows), jnp.zeros_like(is_sliding))
    _, end = lax.while_loop(is_unfinished, go_on, (jnp.int32(0), first))
    return end.position, end.share_lost + end.share_left > _MOST_SHARE_LOST


def _leg(progress: _Progress, rows: Array, columns: Array, habitat: Habitat, coastline: Coastline) -> _Progress:
    """Move each fish as far as the next side of its cell, and through that side if there is sea beyond."""
    position, is_moving = progress.position, progress.share_left > 0
    by_row, by_column = (_contact(position, rows, columns, habitat, coastline, is_row) for is_row in (True, False))
    is_ashore = by_row.is_ashore | by_column.is_ashore
    rows = jnp.where(is_ashore, jnp.where(by_column.can_slide & ~by_row.can_slide, by_column.cells_along, 0.0), rows)
    columns = jnp.where(is_ashore, jnp.where(by_row.can_slide, by_row.cells_along, 0.0), columns)
    can_slide, share_lost = [by_row.can_slide, by_column.can_slide], [by_row.share_lost, by_column.share_lost]
    loss = jnp.select(can_slide, share_lost, is_ashore.astype(rows.dtype))

    to_row, to_column = _share_to_side(position.row_offset, rows), _share_to_side(position.column_offset, columns)
    share = jnp.minimum(jnp.minimum(to_row, to_column), progress.share_left)
    # At the tip of a corner both sides are reached at once. The fish goes round it, and not back the way that it came.
    is_row_first = (to_row < to_column) | ((to_row == to_column) & ~progress.came_by_row)
    row_step = jnp.where(is_moving & is_row_first & (to_row <= share), _sign(rows), 0)
    column_step = jnp.where(is_moving & ~is_row_first & (to_column <= share), _sign(columns), 0)
    is_through = is_open(gather(habitat.open_water, position.cell), row_step, column_step)

    def moved(offset: Array, cells: Array, step: Array) -> Array:
        at_side = jnp.where(is_through, -step, step).astype(offset.dtype) * _SIDE_OFFSET
        return jnp.where(step != 0, at_side, offset + share * cells)

    end = Position(
        jnp.where(is_through, habitat.beside(position.cell, row_step, column_step), position.cell),
        moved(position.row_offset, rows, row_step),
        moved(position.column_offset, columns, column_step),
    )
    return _Progress(end, progress.share_left - share, progress.share_lost + share * loss, row_step != 0)


def _contact(
    position: Position, rows: Array, columns: Array, habitat: Habitat, coastline: Coastline, is_row: bool
) -> _Contact:
    """Work out the contact with the side toward the next row if `is_row`, and otherwise toward the next column."""
    around, spacing = gather((habitat.open_water, habitat.spacing), position.cell)

    def is_against_land(cells: Array, toward_row: bool) -> Array:
        step = _sign(cells)
        offset, steps = (position.row_offset, (step, 0)) if toward_row else (position.column_offset, (0, step))
        return (cells != 0) & (offset * step.astype(offset.dtype) >= _SIDE_OFFSET) & ~is_open(around, *steps)

    # The side's place among the coastline's SIDES, and the way along it that is forward.
    if is_row:
        side, forward = 1 - _sign(rows), _sign(rows).astype(rows.dtype)
        side_m = spacing.to_metres(jnp.zeros_like(rows), forward)
    else:
        side, forward = 2 - _sign(columns), -_sign(columns).astype(rows.dtype)
        side_m = spacing.to_metres(forward, jnp.zeros_like(rows))
    coast = gather(coastline, side * habitat.open_water.size + position.cell)
    east, north = spacing.to_metres(jnp.asarray(coast.rows), jnp.asarray(coast.columns))

    def along_coast(metres: tuple[Array, Array]) -> Array:
        return (metres[0] * east + metres[1] * north) / jnp.maximum(jnp.hypot(east, north), 1e-20)

    drift_m = spacing.to_metres(rows, columns)
    progress_m = jnp.maximum(along_coast(side_m), _LEAST_PROGRESS * jnp.hypot(*side_m))
    cells_along = forward * along_coast(drift_m) / progress_m
    share_kept = jnp.abs(along_coast(drift_m)) / jnp.maximum(jnp.hypot(*drift_m), 1e-20)
    is_ashore = is_against_land(rows if is_row else columns, is_row)
    can_slide = is_ashore & ~is_against_land(cells_along, not is_row)
    return _Contact(is_ashore, can_slide, cells_along, jnp.where(coast.is_edge, 1.0, 1 - share_kept))


def _share_to_side(offset: Array, cells: Array) -> Array:
    """Give the share of a move of so many cells at which it reaches the side of the cell."""
    room = jnp.maximum(_SIDE_OFFSET - offset * jnp.sign(cells), 0.0)
    return jnp.where(cells != 0, room / jnp.abs(cells), jnp.inf)


def _sign(cells: Array) -> Array:
    """Give -1 or 1, and never 0."""
    return jnp.where(cells < 0, jnp.int32(-1), jnp.int32(1))
