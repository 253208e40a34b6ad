"""The coast that a grid's staircase of cells stands for, laid out as a line. It is worked out once, in NumPy.

Between one true corner and the next, the sides of cells that face land make a stretch. Each side takes as many marks
along its stretch as the distance that it covers along the true coast. A slide of any length is then one look-up of a
mark, with no loop.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from forcing.grid import Floats, Grid, Mask
from ibm.arrays import Numbers, pytree

SIDES = ((1, 0), (0, 1), (-1, 0), (0, -1))
"""The four sides of a cell, as the rows and columns to the cell beyond. Along a side, forward is toward the next."""

# The widths of the fields that are packed into one word, to save look-ups.
MARK_BITS, ROOM_BITS = 7, 12

_MARKS_PER_CELL = 64
# Ours. Over so many sides each way, the steps of a straight coast at any angle average out to within a few degrees.
_REACH_SIDES = 8
# Where a side lies square across the coast, going round it takes a fish no farther along. It still takes a little time.
_LEAST_PROGRESS = 0.05

Indices = NDArray[np.intp]


@pytree
class CoastSides:
    """The coast at each side of each cell, as (side, row, column) arrays. They are zero where no sea meets land."""

    marks_per_east_m: Numbers
    marks_per_north_m: Numbers
    """These two point forward along the true coast."""
    first_mark: Numbers
    extent: Numbers
    """From the lowest bit: whether it is an edge, its marks, and its stretch's marks behind and ahead of its first."""


@pytree
class CoastMarks:
    """Where each mark lies."""

    cell: Numbers
    place: Numbers
    """From the lowest bit: the marks of its side, how many come before it, and which side of the cell that is."""


@pytree
class Coastline:
    """A coastline leads from a side of a cell to its marks, and from a mark back to a place."""

    sides: CoastSides
    marks: CoastMarks

    @classmethod
    def trace(cls, grid: Grid, sea: Mask, unread_sea: Mask | None = None) -> "Coastline":
        """Follow the coast from side to side. The rim of the grid is an edge, and so is that of any `unread_sea`."""
        coast = _Sides.find(sea, np.zeros_like(sea) if unread_sea is None else unread_sea)
        column_east, column_north, row_east, row_north = (metres.take(coast.cell) for metres in grid.spacing_m())

        def in_metres(cells: Floats | Indices) -> NDArray[Any]:
            """Give metres east and north as complex numbers."""
            return cells[:, 0] * (row_east + 1j * row_north) + cells[:, 1] * (column_east + 1j * column_north)

        direction, side_m = in_metres(coast.true_direction()), in_metres(coast.forward)
        direction = np.where(np.abs(direction) > 1e-6 * np.abs(side_m), direction, side_m)
        cell_m = np.maximum(np.hypot(row_east, row_north), np.hypot(column_east, column_north))
        marks_per_m = direction / np.abs(direction) * _MARKS_PER_CELL / cell_m
        progress = np.maximum((side_m * marks_per_m.conj()).real, _LEAST_PROGRESS * np.abs(side_m * marks_per_m))

        line = coast.laid_out(sea.shape[1])
        # The sums are rounded, and not each side, so that no speed is lost or gained along a stretch.
        starts = np.round(np.cumsum(np.r_[0, np.maximum(progress, 1.01)[line.side]])).astype(int)
        counts, own = np.diff(starts), np.flatnonzero(line.is_own)
        bounds = starts[np.searchsorted(line.stretch, [line.stretch[own], line.stretch[own] + 1])]
        behind, ahead = np.minimum(np.abs(bounds - starts[own]), 2**ROOM_BITS - 1)
        real = line.side[own]
        extent = coast.is_edge[real] | (counts[own] | (behind | ahead << ROOM_BITS) << MARK_BITS) << 1

        def by_side(values: NDArray[np.generic], dtype: str) -> Numbers:
            table = np.zeros((len(SIDES), sea.size), dtype=dtype)
            table[coast.side[real], coast.cell[real]] = values
            return table.reshape(len(SIDES), *sea.shape)

        slopes = by_side(marks_per_m.real[real], "f4"), by_side(marks_per_m.imag[real], "f4")
        owner = np.repeat(np.arange(counts.size), counts)
        earlier = np.arange(owner.size) - starts[owner]
        place = counts[owner] | (earlier | coast.side[line.side[owner]] << MARK_BITS) << MARK_BITS
        return cls(
            CoastSides(*slopes, by_side(starts[own], "i4"), by_side(extent, "u4")),
            CoastMarks(line.cell[owner].astype("i4"), place.astype("i4")),
        )


@dataclass(frozen=True, eq=False)
class _Line:
    """All the stretches, end to end. Each array has a value for every side along them."""

    side: Indices
    """Its place in `_Sides`."""
    cell: Indices
    stretch: Indices
    is_own: Mask
    """False for a copy, which only gives a slide room to go on."""


@dataclass(frozen=True, eq=False)
class _Sides:
    """Every side at which a sea cell meets land or an edge. Each array has a value for each."""

    side: Indices
    cell: Indices
    is_edge: Mask
    turn: Indices
    """At its forward end the coast turns by 1 where there is land ahead, and by -1 where the land beside it ends."""
    after: Indices
    before: Indices
    goes_on: Mask
    """Whether the side after it is part of the same stretch."""

    @classmethod
    def find(cls, sea: Mask, unread_sea: Mask) -> "_Sides":
        """Find the sides, and tell steps from true corners.

        A coast that runs at an angle to the grid is a staircase, in which each turn is undone one side before or
        after. Any other turn is a true corner, such as the head of a bay, and is not smoothed over.
        """
        ringed, sides = np.pad(sea, 1), np.array(SIDES)
        is_coast = np.array([ringed & ~np.roll(ringed, -beyond, axis=(0, 1)) for beyond in sides])
        side, row, column = np.nonzero(is_coast)
        cell, beyond, forward = np.column_stack([row, column]), sides[side], sides[(side + 1) % 4]
        is_edge = np.pad(unread_sea, 1, constant_values=True)[*(cell + beyond).T]

        turn = np.where(ringed[*(cell + forward).T], -ringed[*(cell + forward + beyond).T].astype(int), 1)
        next_cell = cell + (turn < 1)[:, None] * forward + (turn < 0)[:, None] * beyond
        places = np.flatnonzero(is_coast)
        after = np.searchsorted(places, np.ravel_multi_index(((side + turn) % 4, *next_cell.T), is_coast.shape))
        before = np.argsort(after)
        is_step = (turn[before] == -turn) | (turn[after] == -turn)
        goes_on = ((turn == 0) | is_step) & (is_edge == is_edge[after])
        return cls(side, (row - 1) * sea.shape[1] + column - 1, is_edge, turn, after, before, goes_on)

    @property
    def forward(self) -> Indices:
        """The rows and columns that lead forward along each side."""
        return np.array(SIDES)[(self.side + 1) % 4]

    def true_direction(self) -> Floats:
        """Average the direction of the sides around each one, within its stretch, as rows and columns."""
        forward = self.forward
        direction = forward.astype(float)
        for neighbour, is_joined in ((self.after, self.goes_on), (self.before, self.goes_on[self.before])):
            reached, is_counted = np.arange(self.side.size), np.ones(self.side.size, dtype=bool)
            for distance in range(1, _REACH_SIDES):
                reached, is_counted = neighbour[reached], is_counted & is_joined[reached]
                # A bell of weights lets less of the steps' rhythm through than a triangle does.
                weight = np.cos(np.pi / 2 * distance / _REACH_SIDES) ** 2
                direction += weight * is_counted[:, None] * forward[reached]
        return direction

    def laid_out(self, columns: int) -> _Line:
        """Put the sides in order along each stretch.

        A stretch that ends at a headland goes on for a cell into open water, so that a fish slides clear of it. One
        that is a ring, as round an island, is laid out three times, so that a slide may go on past where it was cut.
        """
        cell, after, goes_on = self.cell.tolist(), self.after.tolist(), self.goes_on.tolist()
        cells_forward = (self.forward @ (columns, 1)).tolist()
        is_laid, entries = [False] * len(cell), list[tuple[int, int, int, bool]]()
        # Those that begin a stretch come first. Any that are left after them are in rings.
        for first in np.argsort(self.goes_on[self.before], kind="stable").tolist():
            if is_laid[first]:
                continue
            stretch, members = entries[-1][2] + 1 if entries else 0, [first]
            while goes_on[members[-1]] and after[members[-1]] != first:
                members.append(after[members[-1]])
            last = members[-1]
            behind = ahead = [(member, cell[member], stretch, False) for member in members] if goes_on[last] else []
            if not goes_on[last] and self.turn[self.before[first]] < 0:
                behind = [(first, cell[first] - cells_forward[first], stretch, False)]
            if not goes_on[last] and self.turn[last] < 0:
                ahead = [(last, cell[last] + cells_forward[last], stretch, False)]
            entries += [*behind, *((member, cell[member], stretch, True) for member in members), *ahead]
            for member in members:
                is_laid[member] = True
        side, cells, stretches, is_own = np.array(entries).T
        return _Line(side, cells, stretches, is_own.astype(bool))
