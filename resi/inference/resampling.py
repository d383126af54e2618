"""The resampling schemes, which differ only in how they draw, and the loop over replicates."""

import hashlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from resi.inference.contract import Estimator, Fits, ResidualEstimator
from resi.tables.arrays import Array, Indices

# This size defines the random streams, so changing it changes every interval.
_DRAWS_PER_BLOCK = 2**16

Progress = Callable[[float], None]  # called with the share that is done

# A batch is large enough to spread Python's overhead, and small enough to share among threads.
_CELLS_PER_BATCH = 2**19
# A sampler gives at least a block of draws, which takes too much memory if units have many rows.
_MOST_CELLS_AT_ONCE = 2**20


@dataclass(frozen=True)
class Resamples:
    """A batch of B resamples of n units."""

    weights: Array  # (B, n) frequencies, or (1, n) when the design stays as it is
    units: Indices | None = None  # (B, n): whose covariates each new row has; None if unmoved
    donors: Indices | None = None  # (B, n): whose residual it has; None if unmoved
    multipliers: Array | None = None  # (B, n)

    def pieces(self, size: int) -> list["Resamples"]:
        """Split a batch of resamples into batches of at most `size`."""
        arrays = list(vars(self).values())
        count = max(len(array) for array in arrays if array is not None)
        if count <= size:
            return [self]
        return [
            Resamples(*(a if a is None or len(a) == 1 else a[start : start + size] for a in arrays))
            for start in range(0, count, size)
        ]

    def fit(self, estimator: Estimator) -> Fits:
        if self.donors is None and self.multipliers is None:
            return estimator.fit(self.weights)
        if not isinstance(estimator, ResidualEstimator):
            raise TypeError("only a linear model's residuals can be resampled")
        errors = estimator.residuals
        if self.donors is not None:
            # Residuals that move to other rows must have mean 0, also without an intercept.
            errors = (errors if self.donors is self.units else errors - errors.mean())[self.donors]
        if self.multipliers is not None:
            errors = errors * self.multipliers
        if self.units is None:
            return estimator.fit_errors(self.weights, errors, errors**2)
        sums, squares = (_tally(self.units, values) for values in (errors, errors**2))
        return estimator.fit_errors(self.weights, sums, squares)


def _tally(units: Indices, values: Array | None = None) -> Array:
    """Count how often each replicate draws each unit (B, n), or sum the `values` of those draws."""
    cells = units + np.arange(0, units.size, units.shape[1])[:, None]
    totals = np.bincount(cells.ravel(), None if values is None else values.ravel(), units.size)
    return totals.reshape(units.shape).astype(float, copy=False)


def _rao_wu(strata: Indices, uniforms: Array) -> Array:
    """Return Rao and Wu's bootstrap weights (B, n) for units in strata.

    A replicate draws m − 1 of a stratum's m units, and each draw weighs m/(m − 1).

    Drawing all m would give only (m − 1)/m of the variance, which is half with two units.
    """
    order, sizes = np.argsort(strata, kind="stable"), np.bincount(strata)
    sorted_strata = strata[order]
    first, size = (np.cumsum(sizes) - sizes)[sorted_strata], sizes[sorted_strata]
    factors = np.where(
        np.arange(len(sorted_strata)) > first, size / np.maximum(size - 1, 1), size == 1
    )
    drawn = order[first + (uniforms * size).astype(np.intp)]
    return _tally(drawn, np.broadcast_to(factors, drawn.shape))


@dataclass(frozen=True)
class Sampler:
    """Draws the resamples of one analysis, reproducibly from a seed and a name.

    Resamples come in blocks whose size depends on n alone, each with a separate random stream, so
    replicate b is the same whatever the number of replicates, the batch size or the threads.
    """

    n: int
    seed: int
    name: tuple[str, ...] = ()  # gives each analysis of a collection its own streams
    resampling: str = "pairs"
    multiplier: str = "none"
    strata: Indices | None = field(default=None, compare=False)  # (n,), numbered from 0

    @property
    def block(self) -> int:
        return min(250, max(1, _DRAWS_PER_BLOCK // self.n))

    @cached_property
    def _entropy(self) -> int:
        text = "\0".join([str(self.seed), *self.name])
        return int.from_bytes(hashlib.sha256(text.encode(errors="replace")).digest()[:16])

    @cached_property
    def _fixed_design(self) -> Array:
        """Unit weights (1, n) that every batch shares, so that the model factorises them once."""
        return np.ones((1, self.n))

    def draw(self, start: int, stop: int) -> Resamples:
        """Draw the resamples numbered `start` to `stop`, where `start` is a multiple of `block`."""
        streams = [
            np.random.default_rng((self._entropy, first // self.block))
            for first in range(start, stop, self.block)
        ]
        shape = (self.block, self.n)

        def gather(blocks: list[np.ndarray]) -> np.ndarray:
            return (blocks[0] if len(blocks) == 1 else np.concatenate(blocks))[: stop - start]

        def integers(below: int) -> np.ndarray:
            return gather([stream.integers(below, size=shape) for stream in streams])

        if self.strata is not None:
            return Resamples(_rao_wu(self.strata, gather([s.random(shape) for s in streams])))
        if self.resampling == "bayesian":
            gammas = gather([stream.standard_exponential(shape) for stream in streams])
            return Resamples(gammas / gammas.mean(axis=1, keepdims=True))

        if (self.resampling, self.multiplier) == ("pairs", "none"):
            return Resamples(_tally(integers(self.n)))
        units = integers(self.n) if self.resampling in ("pairs", "independent") else None
        weights = self._fixed_design if units is None else _tally(units)
        donors = integers(self.n) if self.resampling in ("residual", "independent") else units
        multipliers = None
        if self.multiplier == "rademacher":
            multipliers = 2.0 * integers(2) - 1.0
        elif self.multiplier == "normal":
            multipliers = gather([stream.standard_normal(shape) for stream in streams])
        return Resamples(weights, units, donors, multipliers)


def bootstrap(
    compute: Callable[[Resamples], Array],
    sampler: Sampler,
    replicates: int,
    cells: int,
    threads: int = 1,
    progress: Progress | None = None,
) -> Array:
    """Apply `compute` to every batch of resamples, and join its rows (B, m) into (replicates, m).

    `cells` is the size of one replicate's working arrays. The batches do not depend on `threads`,
    so neither does any digit of the result.
    """
    size = sampler.block * max(1, _CELLS_PER_BATCH // (cells * sampler.block))
    starts = range(0, replicates, size)
    # Freeing one large block teaches glibc to keep freed memory for the next batch. Otherwise
    # every working array goes back to the system and is faulted in again, up to half of the time.
    np.empty(30 * 2**20, dtype=np.uint8)

    def run(start: int) -> Array:
        # A failed replicate may overflow; it is marked and dropped, so there is nothing to warn of.
        with np.errstate(all="ignore"):
            drawn = sampler.draw(start, min(start + size, replicates))
            pieces = drawn.pieces(max(1, _MOST_CELLS_AT_ONCE // cells))
            return np.concatenate([compute(piece) for piece in pieces])

    executor = ThreadPoolExecutor(threads) if threads > 1 and len(starts) > 1 else None
    batches = []
    try:
        for batch in executor.map(run, starts) if executor else map(run, starts):
            batches.append(batch)
            if progress:
                progress(len(batches) / len(starts))
    finally:
        if executor:
            executor.shutdown(cancel_futures=True)
    return np.concatenate(batches)
