"""Linear algebra for a batch of fits: inverses, weighted cross-products and sums within groups.

Small matrices are eliminated for the whole batch at once, with the batch on the last axis. That is
several times as fast as one LAPACK call each, and a singular matrix shows in its pivots without
stopping the others.
"""

from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np

from resi.tables.arrays import Array, Indices, Mask

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LARGEST_VECTORISED = 20
_SINGULAR = 1e-11
_WORST_ROUGH_CONDITION = 1e5

_MOST_TABLE_CELLS = 4_000_000
_WIDEST_TABLE = 32
_BLOCK_CELLS = 60_000
_FEWEST_BLOCK_ROWS = 512


def invert(matrices: Array, balanced: bool = False) -> tuple[Array, Mask]:
    """Invert symmetric matrices (B, p, p), and mark those that are positive definite (B,).

    Any other matrix gets the identity for its inverse.

    A pivot is judged against its diagonal entry, which is free of units. With `balanced`, the
    parameters are on one scale and it is judged against the largest, which also catches a
    direction that holds nothing but rounding error.
    """
    size = matrices.shape[-1]
    diagonal = np.abs(np.diagonal(matrices, axis1=1, axis2=2).T)
    floor = _SINGULAR * (diagonal.max(axis=0) if balanced else diagonal)
    with np.errstate(all="ignore"):
        inverses, pivots = (_sweep if size <= _LARGEST_VECTORISED else _invert_each)(matrices)
    definite = np.asarray((pivots > floor).all(axis=0))
    if not definite.all():
        inverses[~definite] = np.eye(size)
    return inverses, definite


def invert_rough(matrices: Array) -> tuple[Array, Mask]:
    """Invert matrices (B, p, p) that were summed in single precision, and mark the reliable ones.

    Rounding can hide a singular matrix, so a poorly conditioned one does not count as definite.
    """
    inverses, definite = invert(matrices)
    conditions = np.trace(matrices, axis1=1, axis2=2) * np.trace(inverses, axis1=1, axis2=2)
    return inverses, definite & (conditions < _WORST_ROUGH_CONDITION)


def _sweep(matrices: Array) -> tuple[Array, Array]:
    work = matrices.transpose(1, 2, 0).copy()
    pivots = np.empty(work.shape[1:])
    for j in range(len(work)):
        pivots[j] = work[j, j]
        column = work[j].copy()
        scaled = column / pivots[j]
        work -= column[:, None] * scaled
        work[j] = work[:, j] = scaled
        work[j, j] = -1 / pivots[j]
    return np.negative(work.transpose(2, 0, 1), order="C"), pivots


def _invert_each(matrices: Array) -> tuple[Array, Array]:
    from scipy.linalg.lapack import dpotrf, dpotri

    inverses, pivots = np.empty(matrices.shape), np.zeros(matrices.shape[:2])
    for index, matrix in enumerate(matrices):
        root, failed = dpotrf(matrix, lower=True)
        if not failed:
            pivots[index] = np.diagonal(root) ** 2
            half, _ = dpotri(root, lower=True)
            inverses[index] = half + np.tril(half, -1).T
    return inverses, pivots.T


def whitened_squares(matrices: Array, vectors: Array, floor: Array) -> Array:
    """Return the squares (B, m) of L⁻¹v, for vectors v (B, m) and matrices V = LL' (B, m, m).

    They sum to v'V⁻¹v, and the first j of them to the same form in the first j entries alone.
    An entry whose pivot is not above its `floor`, (m,) or (B, m), is NaN.
    """
    size = vectors.shape[1]
    with np.errstate(all="ignore"):
        reduced, pivots = (_eliminate if size <= _LARGEST_VECTORISED else _eliminate_each)(
            matrices, vectors
        )
        sound = np.logical_and.accumulate(pivots > np.atleast_2d(floor).T, axis=0)
        return np.where(sound, reduced**2 / pivots, np.nan).T


def _eliminate(matrices: Array, vectors: Array) -> tuple[Array, Array]:
    work, reduced = matrices.transpose(1, 2, 0).copy(), vectors.T.copy()
    for j in range(len(work) - 1):
        ratios = work[j, j + 1 :] / work[j, j]
        work[j + 1 :, j + 1 :] -= ratios[:, None] * work[j, j + 1 :]
        reduced[j + 1 :] -= ratios * reduced[j]
    return reduced, np.diagonal(work).T


def _eliminate_each(matrices: Array, vectors: Array) -> tuple[Array, Array]:
    from scipy.linalg.lapack import dpotrf, dtrtrs

    reduced, pivots = np.zeros(vectors.shape), np.zeros(vectors.shape)
    for index, (matrix, vector) in enumerate(zip(matrices, vectors, strict=True)):
        root, failed = dpotrf(matrix, lower=True)
        if not failed:
            pivots[index] = np.diagonal(root) ** 2
            reduced[index] = dtrtrs(root, vector, lower=True)[0] * np.diagonal(root)
    return reduced.T, pivots.T


def times(matrices: Array, vectors: Array) -> Array:
    """Multiply each matrix (B, p, q) by its vector (B, q), giving (B, p)."""
    return np.einsum("...ij,...j->...i", matrices, vectors)


@cache
def pairs_of(size: int) -> tuple[Indices, Indices, Indices]:
    """List each pair of p columns once, and give the number of the pair at each entry (p, p)."""
    left, right = np.triu_indices(size)
    slot = np.empty((size, size), dtype=np.intp)
    slot[left, right] = slot[right, left] = np.arange(len(left))
    return left, right, slot


class Gram:
    """Weighted sums and products of the rows xᵢ of a matrix (n, p), for a batch of fits.

    With a table of the products of column pairs (p(p+1)/2, n), a batch is one matrix product.
    Where that table would be large, each replicate goes through the rows in blocks instead.
    Long sums use `np.dot`, because for a small result `@` would keep other threads waiting.
    """

    def __init__(self, matrix: Array) -> None:
        self.columns = np.ascontiguousarray(matrix.T)  # (p, n)
        size, rows = self.columns.shape
        self._left, self._right, self._slot = pairs_of(size)
        self._table: Array | None = None
        if size <= _WIDEST_TABLE and rows * len(self._left) <= _MOST_TABLE_CELLS:
            self._table = self.columns[self._left] * self.columns[self._right]
        self._twice_off_diagonal = np.where(self._left == self._right, 1.0, 2.0)
        step = max(_FEWEST_BLOCK_ROWS, _BLOCK_CELLS // size)
        self._blocks = [slice(start, start + step) for start in range(0, rows, step)]

    @cached_property
    def rough(self) -> "Gram":
        """A copy of this matrix in single precision, whose products are twice as quick."""
        return Gram(self.columns.T.astype(np.float32))

    def predict(self, coefficients: Array) -> Array:
        """Return the linear predictors xᵢ'θ (B, n) for coefficients θ (B, p)."""
        return coefficients @ self.columns

    def total(self, weights: Array) -> Array:
        """Return the weighted sums of the rows, Σ wᵢxᵢ (B, p), for weights (B, n)."""
        return np.dot(weights, self.columns.T)

    def scaled_rows(self, factors: Array) -> Array:
        """Return each row times its factor, fᵢxᵢ (B, n, p), with the n axis adjacent in memory."""
        return (factors[:, None] * self.columns).transpose(0, 2, 1)

    def outer(self, weights: Array) -> Array:
        """Return the weighted cross-products Σ wᵢxᵢxᵢ' (B, p, p) for weights (B, n)."""
        if self._table is not None:
            return np.take(np.dot(weights, self._table.T), self._slot, axis=1)
        sums = np.zeros((len(weights), *self._slot.shape))
        for total, weight in zip(sums, weights, strict=True):
            for block in self._blocks:
                columns = self.columns[:, block]
                total += np.dot(columns * weight[block], columns.T)
        return sums

    def quadratic(self, matrices: Array) -> Array:
        """Return each row's quadratic form xᵢ'Axᵢ (B, n) for symmetric matrices A (B, p, p)."""
        if self._table is not None:
            return (matrices[:, self._left, self._right] * self._twice_off_diagonal) @ self._table
        forms = np.empty((len(matrices), self.columns.shape[1]))
        for block in self._blocks:
            columns = self.columns[:, block]
            for form, matrix in zip(forms, matrices, strict=True):
                np.einsum("ji,ji->i", matrix @ columns, columns, out=form[block])
        return forms


def summing_matrix(groups: Indices, columns: Array, count: int = 0) -> "csr_array":
    """Build the sparse matrix (groups·k, n) that takes values v (n,) to each group's Σ vᵢxᵢ.

    `columns` holds x (k, n).
    """
    from scipy.sparse import csr_array  # It is slow to import, and most analyses need none.

    size, rows = columns.shape
    targets = groups * size + np.arange(size)[:, None]
    return csr_array(
        (columns.ravel(), (targets.ravel(), np.tile(np.arange(rows), size))),
        shape=(max(count, groups.max() + 1) * size, rows),
    )


class GroupSums:
    """Computes Σ vᵢxᵢ over the rows of each group, for fixed columns x (k, n) and any values v."""

    def __init__(self, groups: Indices, columns: Array | None = None, count: int = 0) -> None:
        """Prepare sums by `groups` (n,), whose rows may be in any order.

        Without `columns`, x is 1. `count` allows for empty groups after the last.
        """
        columns = np.ones((1, len(groups))) if columns is None else columns
        self._matrix = summing_matrix(groups, columns, count)
        self._shape = (self._matrix.shape[0] // len(columns), len(columns))

    def __call__(self, values: Array) -> Array:
        """Return each group's sums (B, groups, k) for values (B, n)."""
        return (self._matrix @ values.T).reshape(*self._shape, len(values)).transpose(2, 0, 1)


def weighted_products(weights: Array, left: Array, right: Array) -> Array:
    """Return Σ w·l·r' (B, j, k) over G groups, for `left` (B, G, j) and `right` (B, G, k)."""
    weighted = np.multiply(left, weights[:, :, None], order="C")
    return weighted.transpose(0, 2, 1) @ np.ascontiguousarray(right)
