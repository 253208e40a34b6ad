"""What becomes of a move that meets the coast or an edge, where it may slide along the one or leave by the other."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm import coast
from ibm.arrays import gather, pytree, static
from ibm.coastline import MARK_BITS, ROOM_BITS, Coastline
from ibm.fish import Position
from ibm.habitat import Habitat

# A fish on the coast stays this far inside its cell, so that its longitude and latitude are at sea even in float32.
_SIDE_OFFSET = 0.499
# Ours: a move counts as blocked when the coast takes away more than this share of it.
_MOST_SHARE_LOST = 0.5


@pytree
class Landfall:
    """Where a move ended, and why."""

    position: Position
    is_blocked: Array
    has_left: Array


@pytree
class Shore:
    """The shore's rules. A drift always slides, and a swim does if the study asks."""

    coastline: Coastline
    swims_slide: bool = static()
    has_open_edges: bool = static()

    def move(self, start: Position, east_m: Array, north_m: Array, habitat: Habitat, *, slides: bool) -> Landfall:
        """Move each fish in a straight line as far as the coast. One that `slides` then goes on along it.

        A slide keeps the part of the rest of the move that runs along the true coast, and follows the sides of the
        cells, so it never crosses land. It counts as blocked if most of the move is lost, or if it meets an edge that
        is a wall. A fish that does not slide stays where it started, unless it leaves by an open edge.
        """
        rows, columns = gather(habitat.spacing, start.cell).to_cells(east_m, north_m)
        position, contact = coast.move_until_contact(start, rows, columns, habitat)
        side = gather(self.coastline.sides, contact.side * habitat.open_water.size + contact.cell)
        side = lax.optimization_barrier(side)
        is_edge, marks, behind, ahead = _unpacked(jnp.asarray(side.extent), 1, MARK_BITS, ROOM_BITS, ROOM_BITS)
        has_left = contact.is_made & (is_edge > 0) & self.has_open_edges

        # These count marks from the first of the side that is met.
        met_at = jnp.clip(contact.share_along_side, 0.0, 0.9999) * marks
        along = east_m * side.marks_per_east_m + north_m * side.marks_per_north_m
        slid = jnp.where(has_left, 0.0, contact.share_left * along) if slides else jnp.zeros_like(along)
        ends_at = jnp.clip(met_at + slid, -behind, jnp.maximum(ahead - 0.001, 0.0))
        whole = jnp.sqrt((east_m**2 + north_m**2) * (side.marks_per_east_m**2 + side.marks_per_north_m**2))
        is_held = (is_edge > 0) | (contact.share_left * whole - jnp.abs(ends_at - met_at) > _MOST_SHARE_LOST * whole)

        is_ashore = (contact.is_made & (marks > 0)) if slides else has_left
        mark = jnp.where(is_ashore, side.first_mark + jnp.floor(ends_at).astype(jnp.int32), 0)
        is_blocked = contact.is_made & ~has_left & (is_held | ~is_ashore)
        mark, share_of_mark, is_ashore = lax.optimization_barrier((mark, ends_at - jnp.floor(ends_at), is_ashore))
        if not slides:
            position = jax.tree.map(lambda old, new: jnp.where(contact.is_made, old, new), start, position)
        ashore = self._at_mark(mark, share_of_mark)
        end = jax.tree.map(lambda there, free: jnp.where(is_ashore, there, free), ashore, position)
        return Landfall(end, is_blocked, has_left)

    def _at_mark(self, mark: Array, share_of_mark: Array) -> Position:
        """Give the place on the coast that lies so far past the start of each mark."""
        there = lax.optimization_barrier(gather(self.coastline.marks, mark))
        marks, earlier, side = _unpacked(jnp.asarray(there.place), MARK_BITS, MARK_BITS, 2)
        along = jnp.clip((earlier + share_of_mark) / marks - 0.5, -_SIDE_OFFSET, _SIDE_OFFSET)
        sign, is_row = jnp.where(side < 2, jnp.float32(1), jnp.float32(-1)), (side == 0) | (side == 2)
        offsets = jnp.where(is_row, _SIDE_OFFSET, -along), jnp.where(is_row, along, _SIDE_OFFSET)
        return Position(jnp.asarray(there.cell), *(sign * offset for offset in offsets))


def _unpacked(words: Array, *widths: int) -> list[Array]:
    """Split words into fields of these widths in bits, from the lowest, as float32."""
    shifts = [sum(widths[:place]) for place in range(len(widths))]
    fields = (words >> shift & 2**width - 1 for shift, width in zip(shifts, widths, strict=True))
    return [values.astype(jnp.int32).astype(jnp.float32) for values in fields]
