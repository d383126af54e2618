"""Error rates over a family of tests, from draws of its smallest p-value (Westfall and Young)."""

import math
from dataclasses import dataclass

import numpy as np

from resi.tables.arrays import Array

DRAWS = 2000


@dataclass(frozen=True)
class FamilyWise:
    """Independent tests are the worst case, so Šidák's rule bounds what the draws say."""

    tests: int
    smallest: Array  # (draws,), sorted: the smallest two-sided p-value where no effect is real

    @classmethod
    def of(cls, tests: int, drawn: int, smallest: Array) -> "FamilyWise":
        """`smallest` is over only `drawn` of the tests. The others count as independent."""
        if not drawn:
            return cls(tests, np.zeros(DRAWS))
        if drawn < tests:
            others = 1 - np.random.default_rng(1).random(DRAWS) ** (1 / (tests - drawn))
            smallest = np.minimum(smallest, others)
        return cls(tests, np.sort(smallest))

    @np.errstate(divide="ignore")
    def adjusted(self, p_values: Array) -> Array:
        """The chance of so small a p-value anywhere in the family."""
        share = (1 + self.smallest.searchsorted(p_values, "right")) / (len(self.smallest) + 1)
        independent = -np.expm1(self.tests * np.log1p(-p_values))
        return np.maximum(p_values, np.minimum(share, independent))

    def level(self, level: float) -> float:
        """The level of each interval at which all of them hold together with this one."""
        rank = math.floor((1 - level) * (len(self.smallest) + 1))
        drawn = 1 - float(f"{self.smallest[rank - 1]:.2g}") if rank else 1.0  # the rest is noise
        return float(np.clip(drawn, level, level ** (1 / self.tests)))
