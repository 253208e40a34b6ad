"""The direction of the coast that a grid's staircase of cells stands for. It is worked out once, in NumPy."""

import numpy as np
from jax import Array
from numpy.typing import NDArray

from forcing.grid import Mask
from ibm.arrays import pytree

SIDES = ((1, 0), (0, 1), (-1, 0), (0, -1))
"""The four sides of a cell, as the rows and columns to the cell beyond. Along a side, forward is toward the next."""

# Ours. Over so many sides each way, the steps of a straight coast at any angle average out to within a few degrees.
_REACH_SIDES = 8


@pytree
class Coastline:
    """The coast at each side of each cell, as (side, row, column) arrays. They are zero where no sea meets land."""

    rows: Array | NDArray[np.float32]
    columns: Array | NDArray[np.float32]
    """These two point forward along the coast, and have no particular length."""
    is_edge: Array | Mask
    """Whether the coast is the edge of the grid."""

    @classmethod
    def trace(cls, sea: Mask) -> "Coastline":
        """Follow the coast from side to side, and average its direction between one true corner and the next.

        A coast that runs at an angle to the grid is a staircase, in which each turn is undone one side before or
        after. Any other turn is a true corner, such as the head of a bay, and is not smoothed over.
        """
        ringed, sides = np.pad(sea, 1), np.array(SIDES)
        is_coast = np.array([ringed & ~np.roll(ringed, -beyond, axis=(0, 1)) for beyond in sides])
        side, row, column = np.nonzero(is_coast)
        cell, beyond, forward = np.column_stack([row, column]), sides[side], sides[(side + 1) % 4]
        is_edge = ~np.pad(np.ones_like(sea), 1)[*(cell + beyond).T]

        # The coast turns by 1 where there is land ahead, and by -1 where the land beside it ends.
        turn = np.where(ringed[*(cell + forward).T], -ringed[*(cell + forward + beyond).T].astype(int), 1)
        next_cell = cell + (turn < 1)[:, None] * forward + (turn < 0)[:, None] * beyond
        places = np.flatnonzero(is_coast)
        after = np.searchsorted(places, np.ravel_multi_index(((side + turn) % 4, *next_cell.T), is_coast.shape))
        before = np.argsort(after)
        is_step = (turn[before] == -turn) | (turn[after] == -turn)
        goes_on = ((turn == 0) | is_step) & (is_edge == is_edge[after])

        direction = forward.astype(float)
        for neighbour, is_joined in ((after, goes_on), (before, goes_on[before])):
            reached, is_counted = np.arange(side.size), np.ones(side.size, dtype=bool)
            for distance in range(1, _REACH_SIDES):
                reached, is_counted = neighbour[reached], is_counted & is_joined[reached]
                direction += (1 - distance / _REACH_SIDES) * is_counted[:, None] * forward[reached]

        rows, columns = np.zeros((2, len(SIDES), *sea.shape), dtype=np.float32)
        edges, at = np.zeros(rows.shape, dtype=bool), (side, row - 1, column - 1)
        rows[at], columns[at], edges[at] = direction[:, 0], direction[:, 1], is_edge
        return cls(rows, columns, edges)
