"""The linear algebra of the Laplace approximation. A model gives its random effects' Hessian as one of these."""

from typing import Any, Protocol, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import pytree


class Matrix(Protocol):
    """A symmetric, positive definite matrix, as a pytree of the entries that may differ from zero."""

    def factor(self) -> "Factor":
        """Full of NaN if it is not positive definite."""

    def diagonal(self) -> Array: ...

    def folded(self) -> Self:
        """With the entries doubled that also stand for their mirror images, so that a dot product gives a trace."""


class Factor(Protocol):
    @property
    def log_determinant(self) -> Array: ...

    def solve(self, right: Array) -> Array:
        """For a vector, or a matrix with a column for each."""

    def inverse(self) -> Any:
        """A `Matrix` of the inverse's entries, in the places that the matrix has."""


@pytree
class Dense:
    entries: Array

    def factor(self) -> "DenseFactor":
        return DenseFactor(*_invert(self.entries))

    def diagonal(self) -> Array:
        return jnp.diag(self.entries)

    def folded(self) -> Self:
        return self


@pytree
class DenseFactor:
    inverted: Array
    log_determinant: Array

    def solve(self, right: Array) -> Array:
        return self.inverted @ right

    def inverse(self) -> Dense:
        return Dense(self.inverted)


@pytree
class BlockTridiagonal:
    """With a border: some last rows and columns that are full. It may be empty. All work grows as the blocks do."""

    blocks: Array
    """(block, size, size), along the diagonal."""
    below: Array
    """(block - 1, size, size)"""
    border: Array
    """(block, size, border)"""
    corner: Array
    """(border, border)"""

    def factor(self) -> "BlockFactor":
        def eliminate(previous: Array, row: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array, Array]]:
            block, below = row
            multiplier = below @ previous
            inverted, log_determinant = _invert(block - multiplier @ below.T)
            return inverted, (inverted, multiplier, log_determinant)

        none = jnp.zeros_like(self.blocks[:1])
        pivots, multipliers, logs = lax.scan(eliminate, none[0], (self.blocks, jnp.concatenate([none, self.below])))[1]
        reach = _sweep(pivots, multipliers, self.border) if self.corner.size else self.border
        corner = Dense(self.corner - jnp.einsum("jam,jan->mn", self.border, reach)).factor()
        return BlockFactor(pivots, multipliers, reach, corner.inverted, logs.sum() + corner.log_determinant)

    def diagonal(self) -> Array:
        return jnp.concatenate([jnp.diagonal(self.blocks, axis1=1, axis2=2).ravel(), jnp.diag(self.corner)])

    def folded(self) -> Self:
        return type(self)(self.blocks, 2 * self.below, 2 * self.border, self.corner)


@pytree
class BlockFactor:
    """L D L', with the blocks of D kept as their inverses, so that all later work is multiplication."""

    pivots: Array
    multipliers: Array
    """The block of L that is left of each pivot."""
    reach: Array
    """The border, solved by the tridiagonal part."""
    corner: Array
    """Of the inverse."""
    log_determinant: Array

    def solve(self, right: Array) -> Array:
        count, size, _ = self.pivots.shape
        inner, outer = right[: count * size].reshape(count, size, *right.shape[1:]), right[count * size :]
        outer = self.corner @ (outer - jnp.tensordot(self.reach, inner, axes=((0, 1), (0, 1))))
        inner = _sweep(self.pivots, self.multipliers, inner) - self.reach @ outer
        return jnp.concatenate([inner.reshape(count * size, *right.shape[1:]), outer])

    def inverse(self) -> BlockTridiagonal:
        """By the recursion of Takahashi et al. (1973)."""

        def go_back(later: Array, row: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            pivot, multiplier = row
            below = -later @ multiplier
            block = pivot - multiplier.T @ below
            return block, (block, below)

        blocks, below = lax.scan(go_back, self.pivots[-1], (self.pivots[:-1], self.multipliers[1:]), reverse=True)[1]
        blocks, border = jnp.concatenate([blocks, self.pivots[-1:]]), -self.reach @ self.corner[None]
        if self.corner.size:
            blocks, below = blocks - border @ self.reach.mT, below - border[1:] @ self.reach[:-1].mT
        return BlockTridiagonal(blocks, below, border, self.corner)


def _sweep(pivots: Array, multipliers: Array, right: Array) -> Array:
    """Solves the tridiagonal part, down and then back up."""

    def times(matrix: Array, values: Array) -> Array:
        # For a vector, XLA fuses this form with the rest of a loop's body.
        return jnp.sum(matrix * values[..., None, :], axis=-1) if right.ndim == 2 else matrix @ values

    def down(previous: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        return (row[1] - times(row[0], previous),) * 2

    none = jnp.zeros_like(right[0])
    reduced = times(pivots, lax.scan(down, none, (multipliers, right))[1])
    return lax.scan(down, none, (jnp.roll(multipliers.mT, -1, axis=0), reduced), reverse=True)[1]


@jax.custom_jvp
def _invert(matrix: Array) -> tuple[Array, Array]:
    """The inverse and the log determinant."""
    if matrix.shape[0] <= 1:  # a call to LAPACK would cost a hundred times as much
        return jnp.where(matrix > 0, 1 / matrix, jnp.nan), jnp.sum(jnp.log(matrix))
    root = lax.linalg.cholesky(matrix, symmetrize_input=False)
    half = lax.linalg.triangular_solve(root, jnp.eye(len(root), dtype=root.dtype), left_side=True, lower=True)
    return half.T @ half, 2 * jnp.sum(jnp.log(jnp.diag(root)))


@_invert.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    inverted, log_determinant = _invert(*primals)
    return (inverted, log_determinant), (-inverted @ tangents[0] @ inverted, jnp.sum(inverted * tangents[0]))
