"""How strongly a row's numbers say that it summarises other rows.

Evidence is −log10 of the chance that an ordinary row would agree as well: 3 is one in 1,000.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from resi.data.row_checks.number_grid import NumberGrid
from resi.tables.arrays import Array, Indices, Mask

STATISTICS = (
    "sum",
    "mean",
    "count",
    "sd",
    "sd over n",
    "se",
    "variance",
    "min",
    "q1",
    "median",
    "q3",
    "max",
)
_COMPUTED = STATISTICS.index("min")  # the others are values that ordinary rows hold too
_MIXED = 3  # one row may hold sums, means and counts side by side
_MISMATCH = 2.0
_MOST_PER_CELL = 6.0
_MOST_PER_COUNT = 2.0  # a small whole number is never rare, and all columns share one count
_EXTRA_DECIMALS = 2.0
_RARE = 3.0  # the quick evidence of a value that hardly another row has
_SAMPLED_ROWS = 2_000
_FEWEST_SUMMED = 8


class Agreement(NamedTuple):
    evidence: float  # 0 if the row agrees with no statistic
    statistic: str = ""

    @property
    def is_computed(self) -> bool:
        return self.statistic in STATISTICS[:_COMPUTED]


class Block:
    """Some rows of a grid, with their statistics."""

    def __init__(self, grid: NumberGrid, rows: Indices) -> None:
        self._grid, self._rows = grid, rows
        self._finest = np.fmin.reduce(grid.rounding[rows], axis=0)

    def may_add_up_to(self, rows: Indices) -> bool:
        """False if `agreement` cannot find a sum or a mean in any of them. It is far quicker."""
        own, values = self._grid.values[self._rows], self._grid.values[rows]
        present, filled = ~np.isnan(own), ~np.isnan(values)
        count, total = present.sum(axis=0), own.sum(axis=0, where=present)
        statistics = np.array([total, total / np.maximum(count, 1), count])[:, None]
        reach = self._grid.rounding[rows] + self._finest * count**0.5 + 1e-8 * np.abs(statistics)
        close = (np.abs(values - statistics) <= reach).any(axis=0)
        return bool((2 * close.sum(axis=1) >= filled.sum(axis=1)).any())

    @cached_property
    def _statistics(self) -> Array:
        """(statistics, m)."""
        values = np.sort(self._grid.values[self._rows], axis=0)
        present = ~np.isnan(values)
        count = present.sum(axis=0)
        n = np.where(count > 1, count, np.nan)
        total = np.where(present, values, 0).sum(axis=0)
        squares = (np.where(present, values - total / n, 0) ** 2).sum(axis=0)
        sd = np.sqrt(squares / (n - 1))
        places = np.linspace(0, 1, 5)[:, None] * np.maximum(count - 1, 0)
        below, above = (
            np.take_along_axis(values, end(places).astype(int), 0) for end in (np.floor, np.ceil)
        )
        quantiles = below + (above - below) * (places % 1)
        moments = [total + 0 * n, total / n, n, sd, np.sqrt(squares / n), sd / np.sqrt(n), sd**2]
        return np.vstack([*moments, quantiles])

    @cached_property
    def _slack(self) -> Array:
        """A summary may have been worked out before the values were rounded for the file."""
        slack, n = np.zeros_like(self._statistics), self._statistics[STATISTICS.index("count")]
        slack[:2] = np.where(self._finest < 0.5, self._finest, 0) * [n**0.5, n**-0.5]
        return slack

    def agreement(self, row: int) -> Agreement:
        values, rounding = self._grid.values[row], self._grid.rounding[row]
        filled = ~np.isnan(values)
        tolerance = np.where(agrees(values, self._statistics, rounding), 0, self._slack) + rounding
        matches = agrees(values, self._statistics, tolerance)
        mixed = matches | matches[:_MIXED].any(axis=0)
        possible = matches.any(axis=1) & (
            2 * mixed.sum(axis=1) >= filled.sum() + (filled.sum() == 2)
        )
        if not possible.any():
            return Agreement(0)
        surprise = self._surprise(values, tolerance) + _EXTRA_DECIMALS * (
            rounding < self._finest / 2
        )
        own = np.where(matches, surprise, 0)
        borrowed = np.maximum(own[:_MIXED].max(axis=0) - 1, 0)
        own[2] = np.minimum(own[2], min(_MOST_PER_COUNT, _MOST_PER_CELL / max(1, matches[2].sum())))
        evidence = np.where(matches, own, np.where(mixed, borrowed, -_MISMATCH * filled)).sum(
            axis=1
        )
        best = int(np.where(possible, evidence, -np.inf).argmax())
        return (
            Agreement(float(evidence[best]), STATISTICS[best])
            if evidence[best] > 0
            else Agreement(0)
        )

    def _surprise(self, values: Array, tolerance: Array) -> Array:
        """From how closely the block's values crowd around the row's: (statistics, m)."""
        sample = self._rows[:: 1 + len(self._rows) // _SAMPLED_ROWS]
        distances = np.sort(np.abs(self._grid.values[sample] - values), axis=0)
        count = np.maximum((~np.isnan(distances)).sum(axis=0), 1)
        nearest = np.minimum(count, 3)
        reach = np.maximum(distances[nearest - 1, np.arange(len(values))], tolerance)
        within = (distances[:, None] <= tolerance).sum(axis=0)
        chance = np.maximum(within, nearest * tolerance / reach) / count
        return np.minimum(-np.log10(chance), _MOST_PER_CELL)


def agrees(values: Array, statistics: Array, tolerance: Array) -> Mask:
    """Equal but for rounding, where that leaves something of the statistic: 0.4 is not 0."""
    size = np.abs(statistics)
    allowed = np.where(tolerance <= 0.15 * size, tolerance, 1e-9 * size)
    return np.asarray(np.abs(values - statistics) <= allowed)


def running_statistics(values: Array) -> Array:
    """The sum, mean, count and SD of the rows above each row: (m, n) to (4, m, n)."""
    origin = np.fmin.reduce(values, axis=1, keepdims=True)
    centred = values[:, :-1] - origin
    gaps = np.isnan(centred)
    centred[gaps] = 0
    total, mean, n, sd = found = np.zeros((4, *values.shape))
    np.cumsum(centred, axis=1, out=total[:, 1:])
    np.cumsum(np.square(centred, out=centred), axis=1, out=sd[:, 1:])
    n[:, 1:] = np.cumsum(~gaps, axis=1) if gaps.any() else np.arange(1.0, values.shape[1])
    n[n < 2] = np.nan
    np.divide(total, n, out=mean)
    sd -= total * mean
    np.sqrt(np.maximum(sd, 0) / (n - 1), out=sd)
    mean += origin
    np.multiply(mean, n, out=total)
    return found


def rarity(sorted_columns: Sequence[Array], values: Array, rounding: Array) -> Array:
    """A quick estimate of the evidence that each cell (m, k) gives by matching a statistic.

    It is −log10 of the share of the column's numbers that are equal to the cell but for rounding.
    """
    alike = np.array(
        [
            column.searchsorted(high) - column.searchsorted(low)
            for column, low, high in zip(
                sorted_columns, values - rounding, values + rounding, strict=True
            )
        ]
    )
    counts = np.array([[max(len(column), 1)] for column in sorted_columns])
    return np.where(alike > 3, np.log10(counts / np.maximum(alike, 1)), _RARE)


def quick_matches(values: Array, rounding: Array, statistics: Array) -> Mask:
    """Which cells (m, n) come close to one of their running statistics (4, m, n)."""
    sizes, distances = np.abs(values), values - statistics
    np.abs(distances, out=distances)
    # Few cells come near any statistic, and only those need a closer look.
    matches = np.asarray((distances <= 2 * rounding + 1e-4 * sizes).any(axis=0))
    columns, rows = near = np.nonzero(matches)
    if len(rows):
        reach, size = rounding[near], sizes[near]
        is_sum_or_mean = (distances[:2, columns, rows] <= reach + 1e-4 * size).any(axis=0)
        is_any = agrees(values[near], statistics[:, columns, rows], 2 * reach).any(axis=0)
        matches[near] = (is_sum_or_mean & (size > 10 * reach)) | is_any
    return matches


def quick_evidence(values: Array, matches: Mask, rare: Array | float) -> Array:
    """Of each row (n,), from its cells (m, n)."""
    return np.where(matches, rare, -_MISMATCH * ~np.isnan(values)).sum(axis=0)


def highest_rarity(grid: NumberGrid) -> float:
    return max(_RARE, np.log10(len(grid.values)))


def rough_totals(grid: NumberGrid) -> Mask:
    """A first or last row within 1% of a column's sum, as where counts are rounded or withheld."""
    is_total = np.zeros(len(grid.values), bool)
    values = np.where(np.isnan(grid.values), 0, grid.values)
    for end, others in ((0, values[1:]), (-1, values[:-1])):
        total = others.sum(axis=0)
        is_near = np.abs(values[end] - total) <= total / 100
        if len(others) >= _FEWEST_SUMMED and is_near.any():
            is_spread = (others >= 0).all(axis=0) & (others.max(axis=0) < total / 4)
            is_total[end] = (is_spread & is_near).any()
    return is_total


def summed_levels(grid: NumberGrid) -> Mask:
    """The rows of a level that adds up the others, row by row, as Persons does Male and Female."""
    for codes in grid.groups:
        sizes = np.bincount(codes[codes >= 0])
        if len(sizes) < 3 or sizes.min() < sizes.max() or sizes[0] < _FEWEST_SUMMED:
            continue
        levels = np.stack([grid.values[codes == code] for code in range(len(sizes))])
        is_sum = np.isclose(2 * levels, levels.sum(axis=0), rtol=1e-6, atol=0)
        for code, column in zip(*np.nonzero(is_sum.mean(axis=1) >= 0.9), strict=True):
            # The doses d, 2d and 3d add up too, and so do mostly empty cells.
            parts = np.nan_to_num(np.delete(levels[:, :, column], code, axis=0))
            are_filled = (np.count_nonzero(parts, axis=0) > 1).mean() > 0.5
            if are_filled and np.linalg.matrix_rank(parts / np.abs(parts).max(), tol=1e-6) > 1:
                return np.asarray(codes == code)
    return np.zeros(len(grid.values), bool)
