"""Runs a measurement over all replicates, a batch at a time."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from resi.arrays import Array
from resi.inference.resampling import Resamples, Sampler

Progress = Callable[[float], None]  # called with the share that is done

# Large enough to spread Python's overhead, small enough to leave each thread a share.
_CELLS_PER_BATCH = 2**19
# A block of draws is the least that a sampler gives; few units of many rows make it far too much.
_MOST_CELLS_AT_ONCE = 2**20


def bootstrap(
    measure: Callable[[Resamples], Array],
    sampler: Sampler,
    replicates: int,
    cells: int,
    threads: int = 1,
    progress: Progress | None = None,
) -> Array:
    """Stack `measure`'s rows (B, m) for every replicate: (replicates, m).

    `cells` is the size of one replicate's working arrays. The batches do not depend on `threads`,
    so neither does any digit of the result.
    """
    size = sampler.block * max(1, _CELLS_PER_BATCH // (cells * sampler.block))
    starts = range(0, replicates, size)
    # Freeing one large block teaches glibc to keep freed memory for the next batch. Otherwise
    # every working array goes back to the system and is faulted in again, a fifth of all the time.
    np.empty(30 * 2**20, dtype=np.uint8)

    def run(start: int) -> Array:
        # A failed replicate may overflow; it is marked and dropped, so there is nothing to warn of.
        with np.errstate(all="ignore"):
            drawn = sampler.draw(start, min(start + size, replicates))
            pieces = drawn.pieces(max(1, _MOST_CELLS_AT_ONCE // cells))
            return np.concatenate([measure(piece) for piece in pieces])

    pool = ThreadPoolExecutor(threads) if threads > 1 and len(starts) > 1 else None
    batches = []
    try:
        for batch in pool.map(run, starts) if pool else map(run, starts):
            batches.append(batch)
            if progress:
                progress(len(batches) / len(starts))
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)
    return np.concatenate(batches)
