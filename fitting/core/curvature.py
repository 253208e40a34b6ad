"""A Hessian is taken apart here in a way that does not depend on the parameters' units."""

from dataclasses import dataclass

import numpy as np

from fitting.core.likelihood import Point
from fitting.core.parameters import Space
from forcing.grid import Floats, Mask

SINGULAR = 1e-9
"""An eigenvalue below this, of the Hessian scaled to a unit diagonal, may well be zero."""

ROUNDING, NEGATIVE = 1e-15, -1e-6

# A curvature as slight as this, in spans, keeps a parameter with no effect from taking a boundless step.
_FAINTEST = 1e-6


@dataclass(frozen=True, eq=False)
class Curvature:
    """This is the eigendecomposition of a Hessian that has been scaled to a unit diagonal."""

    eigenvalues: Floats
    """They are in ascending order."""
    directions: Floats
    """(parameter, eigenvalue), on the working scales. Zero for the parameters that were left out."""

    @classmethod
    def from_hessian(cls, hessian: Floats, space: Space, among: Mask) -> "Curvature":
        """Decompose the rows and columns of the parameters that `among` marks."""
        part = hessian[np.ix_(among, among)] + np.diag(_FAINTEST / space.span[among] ** 2)
        diagonal = np.abs(np.diag(part))
        scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
        eigenvalues, vectors = np.linalg.eigh(scale[:, None] * part * scale)
        directions = np.zeros((among.size, eigenvalues.size))
        directions[among] = scale[:, None] * vectors
        return cls(eigenvalues, directions)

    @property
    def least(self) -> float:
        """The smallest eigenvalue is near 0 on a ridge, and negative on a saddle."""
        return float(self.eigenvalues.min(initial=1.0))

    @property
    def errors(self) -> Floats:
        """Each direction is one standard error long here, so that the covariance is `errors @ errors.T`."""
        return self.directions / np.sqrt(np.maximum(np.abs(self.eigenvalues), SINGULAR))

    def newton_step(self, gradient: Floats) -> tuple[Floats, float]:
        """Give Newton's step, and its length in standard errors."""
        errors = self.errors
        along = gradient @ errors
        return -errors @ along, float(np.linalg.norm(along))


def made_convex(hessian: Floats, space: Space) -> Floats:
    """Give the Hessian with the sign of any negative eigenvalue turned, so that Newton's step goes downhill."""
    diagonal = np.abs(np.diag(hessian)) + _FAINTEST / np.where(space.span > 0, space.span, 1.0) ** 2
    root = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    eigenvalues, vectors = np.linalg.eigh(hessian / root / root[:, None] * np.outer(space.span > 0, space.span > 0))
    return hessian if eigenvalues[0] > NEGATIVE else (vectors * np.abs(eigenvalues)) @ vectors.T * root * root[:, None]


def can_move(point: Point, space: Space) -> Mask:
    """Mark the parameters that are neither pinned nor pressed against a bound by the gradient."""
    held_below = (point.working <= space.lower) & (point.gradient >= 0)
    return ~(held_below | ((point.working >= space.upper) & (point.gradient <= 0)))
