"""The linear algebra of the Laplace approximation. A model gives its random effects' Hessian as one of these."""

from typing import Protocol, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from ibm.arrays import pytree


class Matrix(Protocol):
    """A symmetric, positive definite matrix, as a pytree of the entries that may differ from zero."""

    def factor(self) -> "Factor":
        """Factor the matrix. The factor is full of NaN if the matrix is not positive definite."""

    def diagonal(self) -> Array: ...

    def folded(self) -> Self:
        """Double the entries that also stand for their mirror images, so that a dot product gives a trace."""


class Factor(Protocol):
    """A factored `Matrix` gives its log determinant, solves equations and gives part of its inverse."""

    @property
    def log_determinant(self) -> Array: ...

    def solve(self, right: Array) -> Array:
        """Multiply a vector, or each column of a matrix, by the inverse."""

    def inverse(self) -> Matrix:
        """Give the inverse's entries in the places that the matrix has, as a `Matrix` of the same class."""


@pytree
class Dense:
    """A `Matrix` that stores every entry. It suits up to about a thousand random effects."""

    entries: Array

    def factor(self) -> "DenseFactor":
        return DenseFactor(*_invert(self.entries))

    def diagonal(self) -> Array:
        return jnp.diag(self.entries)

    def folded(self) -> Self:
        return self


@pytree
class DenseFactor:
    """The `Factor` of a `Dense` matrix keeps the whole inverse."""

    inverted: Array
    log_determinant: Array

    def solve(self, right: Array) -> Array:
        return self.inverted @ right

    def inverse(self) -> Dense:
        return Dense(self.inverted)


@pytree
class BlockTridiagonal:
    """A `Matrix` of square blocks on and beside the diagonal, as an autoregression or a random walk gives.

    It has a border: some last rows and columns that are full. The border may be empty. All work grows in proportion to
    the number of blocks.
    """

    blocks: Array
    """(block, size, size), along the diagonal."""
    below: Array
    """(block - 1, size, size)"""
    border: Array
    """(block, size, border)"""
    corner: Array
    """(border, border)"""

    def factor(self) -> "BlockFactor":
        """Eliminate block by block, and then the border by its Schur complement."""

        def eliminate(previous: Array, row: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array, Array]]:
            block, below = row
            multiplier = below @ previous
            inverted, log_determinant = _invert(block - multiplier @ below.T)
            return inverted, (inverted, multiplier, log_determinant)

        zeros = jnp.zeros_like(self.blocks[:1])
        pivots, multipliers, log_determinants = lax.scan(
            eliminate, zeros[0], (self.blocks, jnp.concatenate([zeros, self.below]))
        )[1]
        solved_border = _sweep(pivots, multipliers, self.border) if self.corner.size else self.border
        corner = Dense(self.corner - jnp.einsum("jam,jan->mn", self.border, solved_border)).factor()
        return BlockFactor(
            pivots, multipliers, solved_border, corner.inverted, log_determinants.sum() + corner.log_determinant
        )

    def diagonal(self) -> Array:
        return jnp.concatenate([jnp.diagonal(self.blocks, axis1=1, axis2=2).ravel(), jnp.diag(self.corner)])

    def folded(self) -> Self:
        return type(self)(self.blocks, 2 * self.below, 2 * self.border, self.corner)


@pytree
class BlockFactor:
    """This factor is L D L', with the blocks of D kept as their inverses, so that later work is multiplication."""

    pivots: Array
    multipliers: Array
    """The block of L that is left of each pivot."""
    solved_border: Array
    """The tridiagonal part's inverse times the border."""
    corner: Array
    """The corner of the whole matrix's inverse."""
    log_determinant: Array

    def solve(self, right: Array) -> Array:
        count, size, _ = self.pivots.shape
        inner, outer = right[: count * size].reshape(count, size, *right.shape[1:]), right[count * size :]
        outer = self.corner @ (outer - jnp.tensordot(self.solved_border, inner, axes=((0, 1), (0, 1))))
        inner = _sweep(self.pivots, self.multipliers, inner) - self.solved_border @ outer
        return jnp.concatenate([inner.reshape(count * size, *right.shape[1:]), outer])

    def inverse(self) -> BlockTridiagonal:
        """Give the inverse's blocks and border, by the recursion of Takahashi et al. (1973)."""

        def go_back(from_later: Array, row: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            pivot, multiplier = row
            block = pivot - from_later
            left = -block @ multiplier
            return multiplier.T @ left, (block, left)

        blocks, left = lax.scan(go_back, jnp.zeros_like(self.pivots[0]), (self.pivots, self.multipliers), reverse=True)[
            1
        ]
        below, border = left[1:], -self.solved_border @ self.corner[None]
        if self.corner.size:
            blocks, below = blocks - border @ self.solved_border.mT, below - border[1:] @ self.solved_border[:-1].mT
        return BlockTridiagonal(blocks, below, border, self.corner)


def _sweep(pivots: Array, multipliers: Array, right: Array) -> Array:
    """Solve the tridiagonal part, down the blocks and then back up."""

    def times(matrix: Array, values: Array) -> Array:
        # For a vector, XLA fuses this form with the rest of a loop's body.
        return jnp.sum(matrix * values[..., None, :], axis=-1) if right.ndim == 2 else matrix @ values

    def down(previous: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        solved = row[1] - times(row[0], previous)
        return solved, solved

    def up(from_later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        solved = row[1] - from_later
        return times(row[0].T, solved), solved

    zeros = jnp.zeros_like(right[0])
    reduced = times(pivots, lax.scan(down, zeros, (multipliers, right))[1])
    return lax.scan(up, zeros, (multipliers, reduced), reverse=True)[1]


@jax.custom_jvp
def _invert(matrix: Array) -> tuple[Array, Array]:
    """Give the inverse and the log determinant, by Cholesky's method."""
    if matrix.shape[0] <= 1:  # a call to LAPACK would cost a hundred times as much
        return jnp.where(matrix > 0, 1 / matrix, jnp.nan), jnp.sum(jnp.log(matrix))
    root = lax.linalg.cholesky(matrix, symmetrize_input=False)
    half = lax.linalg.triangular_solve(root, jnp.eye(len(root), dtype=root.dtype), left_side=True, lower=True)
    return half.T @ half, 2 * jnp.sum(jnp.log(root.ravel()[:: len(root) + 1]))


@_invert.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    inverted, log_determinant = _invert(*primals)
    return (inverted, log_determinant), (-inverted @ tangents[0] @ inverted, jnp.sum(inverted * tangents[0]))
