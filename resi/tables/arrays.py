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
