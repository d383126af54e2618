"""Array types. In shapes, B counts replicates, n units, p parameters and k effects."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.integer[Any]]


def plain(values: Any) -> Any:
    """One number as Python's own, and an array of them as it is."""
    return values if np.ndim(values) else np.asarray(values).item()


def has_two_values(numbers: Array) -> bool:
    """Whether numbers are one column (n,) in which each is the lowest or the highest."""
    if numbers.ndim > 1 or not len(numbers) or not np.isfinite(numbers).all():
        return False
    return bool(((numbers == numbers.min()) | (numbers == numbers.max())).all())
