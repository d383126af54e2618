"""Weighted cross-products of one matrix, for a whole batch of weight vectors.

Long sums go through `np.dot`: for a small result, `@` would keep the other threads waiting.
"""

from functools import cache, cached_property

import numpy as np

from resi.arrays import Array, Indices

_MOST_TABLE_CELLS = 4_000_000
_WIDEST_TABLE = 32
_BLOCK_CELLS = 60_000
_FEWEST_BLOCK_ROWS = 512


@cache
def pairs_of(size: int) -> tuple[Indices, Indices, Indices]:
    """Each pair of columns once, and for each entry of a matrix (p, p), which pair it is."""
    left, right = np.triu_indices(size)
    slot = np.empty((size, size), dtype=np.intp)
    slot[left, right] = slot[right, left] = np.arange(len(left))
    return left, right, slot


class Gram:
    """Products with the rows xᵢ of a matrix (n, p).

    With a table of the products of column pairs (p(p+1)/2, n), a batch is one matrix product.
    Where that table would be large, each replicate goes through the rows in blocks instead.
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
        """The same in single precision, which is twice as quick."""
        return Gram(self.columns.T.astype(np.float32))

    def predict(self, coefficients: Array) -> Array:
        """xᵢ'θ: (B, p) -> (B, n)."""
        return coefficients @ self.columns

    def total(self, weights: Array) -> Array:
        """Σ wᵢ xᵢ: (B, n) -> (B, p)."""
        return np.dot(weights, self.columns.T)

    def scaled_rows(self, factors: Array) -> Array:
        """fᵢxᵢ: (B, n) -> (B, n, p), with the rows adjacent in memory."""
        return (factors[:, None] * self.columns).transpose(0, 2, 1)

    def outer(self, weights: Array) -> Array:
        """Σ wᵢ xᵢxᵢ': (B, n) -> (B, p, p)."""
        if self._table is not None:
            return np.take(np.dot(weights, self._table.T), self._slot, axis=1)
        # As few calls as can be for each block: between any two, the threads wait for each other.
        sums = np.zeros((len(weights), *self._slot.shape))
        for total, weight in zip(sums, weights, strict=True):
            is_square = weight.min() >= 0  # a matrix times itself takes half the work
            factors = np.sqrt(weight) if is_square else weight
            for block in self._blocks:
                scaled = (columns := self.columns[:, block]) * factors[block]
                total += np.dot(scaled, (scaled if is_square else columns).T)
        return sums

    def quadratic(self, matrices: Array) -> Array:
        """xᵢ'Axᵢ for symmetric A: (B, p, p) -> (B, n)."""
        if self._table is not None:
            return (matrices[:, self._left, self._right] * self._twice_off_diagonal) @ self._table
        forms = np.empty((len(matrices), self.columns.shape[1]))
        for block in self._blocks:
            columns = self.columns[:, block]
            for form, matrix in zip(forms, matrices, strict=True):
                np.einsum("ji,ji->i", matrix @ columns, columns, out=form[block])
        return forms
