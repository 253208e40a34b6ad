"""Regrids bilinearly, and never averages land in."""

from dataclasses import dataclass

import numpy as np
import scipy

from forcing.grid import Floats, Grid, Mask

# Coordinates stored as float32 miss a shared centre by about this share of a cell.
_SAME_CENTRE = 1e-3


@dataclass(frozen=True, eq=False)
class Regridder:
    """Moves values from one grid to another, as a sparse matrix of weights."""

    weights: "scipy.sparse.csr_array | None"
    """(target cell, source cell), with rows that sum to one. None between equal grids."""
    known: Mask
    """The target cells to which some wet corner gives weight."""

    @classmethod
    def build(cls, source: Grid, wet: Mask, target: Grid) -> "Regridder":
        """Weigh the wet corners around each target cell bilinearly, and scale their weights to sum to one."""
        if source.matches(target):
            return cls(None, wet)
        rows, columns = source.shape
        row, column = (_snap(index.ravel()) for index in source.locate(target.lon, target.lat))
        cell = np.flatnonzero(np.isfinite(row))
        row, column = row[cell], column[cell]

        # Four corners along the first axis. In the outer half of an edge cell, two of them coincide.
        up, right = np.array([[0], [0], [1], [1]]), np.array([[0], [1], [0], [1]])
        weight = np.abs(1 - up - row % 1) * np.abs(1 - right - column % 1)
        corner_row = np.clip(np.floor(row).astype(int) + up, 0, rows - 1)
        corner_column = np.clip(np.floor(column).astype(int) + right, 0, columns - 1)
        corner = corner_row * columns + corner_column

        weight *= wet.ravel()[corner]
        used = weight > 0
        cell = np.broadcast_to(cell, used.shape)[used]
        total = np.bincount(cell, weight[used], minlength=target.lon.size)
        weights = scipy.sparse.csr_array(
            (weight[used] / total[cell], (cell, corner[used])), shape=(target.lon.size, wet.size)
        )
        return cls(weights, (total > 0).reshape(target.shape))

    def __call__(self, values: Floats) -> Floats:
        """Put (record, row, column) values on the target grid. They mean nothing outside `known`."""
        if self.weights is None:
            return values
        regridded = self.weights @ values.reshape(len(values), -1).T
        return regridded.T.astype(values.dtype, order="C").reshape(-1, *self.known.shape)


def _snap(index: Floats) -> Floats:
    return np.where(np.abs(index - np.round(index)) < _SAME_CENTRE, np.round(index), index)
