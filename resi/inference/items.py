"""The variance that comes from sampling the items, such as words or pictures, as well as people.

It is a jackknife over the J items. The units are a study's people, or the studies of a pool.
"""

from typing import Any

import numpy as np
from scipy.special import stdtrit

from resi.tables.arrays import Array


def item_covariance(changes: Array, scatter: Array, units: int) -> Array:
    """Return (J − 1)/J · (Σⱼ d̄ⱼd̄ⱼ' − k/(k − 1)·S), which may have negative variances: (p, p).

    `changes` d̄ (J, p) says how far the estimates move without each item, centred over the items.
    `scatter` S is Σⱼ Σᵢ hᵢ²(dᵢⱼ − d̄ⱼ)(dᵢⱼ − d̄ⱼ)' over the k `units`, which have the weights h and
    the changes d. That part averages away over the units, so their variance has counted it already.
    """
    count = len(changes)
    return (count - 1) / count * (changes.T @ changes - units / (units - 1) * scatter)


@np.errstate(all="ignore")
def combined_df(variance: Any, df: Any, added: Any, added_df: Any) -> Any:
    """Return Satterthwaite's degrees of freedom for the sum of two variances.

    With very few units, the sum can have so many more that its 95% interval would be narrower
    than that of the first variance alone. It then keeps the first one's degrees of freedom.
    """
    total = variance + added
    combined = total**2 / (variance**2 / df + added**2 / added_df)
    is_wider = stdtrit(combined, 0.975) ** 2 * total > stdtrit(df, 0.975) ** 2 * variance
    return np.where((added > 0) & is_wider, combined, df)


def widened(margin: Any, df: Any, added: Any, added_df: Any, level: float) -> Any:
    """Return the margin of an interval on `df` degrees of freedom, with a variance added to it."""
    share = (1 + level) / 2
    variance = (margin / stdtrit(df, share)) ** 2
    return stdtrit(combined_df(variance, df, added, added_df), share) * np.sqrt(variance + added)
