"""Error rates over a family of tests, from draws of its smallest p-value (Westfall and Young)."""

import math
from dataclasses import dataclass

import numpy as np

from resi.tables.arrays import Array

DRAWS = 2000


@dataclass(frozen=True)
class FamilyWise:
    """The distribution of the smallest p-value in a family of tests with no real effect.

    Independent tests are the worst case, so Šidák's rule bounds what the draws say.
    """

    tests: int
    smallest: Array  # (draws,), sorted: the smallest two-sided p-value where no effect is real

    @classmethod
    def of(cls, tests: int, drawn: int, smallest: Array) -> "FamilyWise":
        """Make a family from draws of the smallest p-value among `drawn` of its tests.

        The other tests count as independent.
        """
        if not drawn:
            return cls(tests, np.zeros(DRAWS))
        if drawn < tests:
            others = 1 - np.random.default_rng(1).random(DRAWS) ** (1 / (tests - drawn))
            smallest = np.minimum(smallest, others)
        return cls(tests, np.sort(smallest))

    @np.errstate(divide="ignore")
    def adjusted(self, p_values: Array) -> Array:
        """Return, for each p-value, the chance of so small a one anywhere in the family."""
        share = (1 + self.smallest.searchsorted(p_values, "right")) / (len(self.smallest) + 1)
        independent = -np.expm1(self.tests * np.log1p(-p_values))
        return np.maximum(p_values, np.minimum(share, independent))

    def level(self, level: float) -> float:
        """Return the level that each interval needs for all of them to hold together at `level`."""
        rank = math.floor((1 - level) * (len(self.smallest) + 1))
        # Beyond two digits, the drawn p-value is only noise.
        drawn = 1 - float(f"{self.smallest[rank - 1]:.2g}") if rank else 1.0
        return float(np.clip(drawn, level, level ** (1 / self.tests)))
