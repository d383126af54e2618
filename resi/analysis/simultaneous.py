"""Intervals that hold for all outcomes of a model at once, in one study.

Each effect's replicates (B, m) are standardised and mixed by normal multipliers that all outcomes
share. That gives normal draws with the replicates' correlation. Their largest size in each draw
says how strict each single interval must be, and each is then the calibrated one at that level:
the replicates themselves do not reach so far into the tails.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import ndtr

from resi.inference.calibrated import calibrated
from resi.inference.influence import roots_of
from resi.inference.sampling_distribution import KEPT, SamplingDistribution
from resi.options import Options
from resi.results.result import Result
from resi.results.result_data import SIMULTANEOUS, Subject
from resi.tables.arrays import Array, Indices

DRAWS = 2000
_FEWEST_REPLICATES = 150
_MOST_REPLICATES = 500
_COLUMNS_AT_ONCE = 128
_Key = tuple[str, str, str]


@dataclass(frozen=True)
class FamilyWise:
    """The distribution of the smallest p-value in a family of tests with no real effect.

    It is known from draws (Westfall and Young). Independent tests are the worst case, so Šidák's
    rule bounds what the draws say.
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


@cache
def _multipliers(replicates: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((DRAWS, replicates), np.float32)


def _key(subject: Subject) -> _Key:
    return subject.component, subject.kind, subject.term


def _coefficient_of(term: Subject, subjects: Sequence[Subject]) -> int | None:
    """Return the position of a joint test's coefficient if it has only one, or else None."""
    places = [
        place
        for place, row in enumerate(subjects)
        if row.kind == "coefficient" and row.component == term.component and not row.baseline
        if row.parent == term.term or term.kind == "overall"
    ]
    return places[0] if len(places) == 1 and not term.signed else None


class OutcomeFamily:
    """Computes intervals and p-values that allow for all outcomes of a model at once.

    First `add` every analysis, and then ask for each one's `bounds`. A distribution holds the k
    `subjects` of one outcome, or of several, outcome by outcome.
    """

    def __init__(self, options: Options) -> None:
        self._options = options
        self._tests = Counter[_Key]()  # the outcomes that have a statistic for each effect
        self._drawn = Counter[_Key]()  # the outcomes that also have enough replicates
        self._waiting: dict[_Key, list[Array]] = defaultdict(list)
        self._largest: dict[_Key, Array] = defaultdict(lambda: np.zeros(DRAWS))
        self._twins: dict[_Key, _Key] = {}  # for a term of one coefficient, that coefficient
        self._families: dict[_Key, FamilyWise] = {}

    def add(self, subjects: Sequence[Subject], distribution: SamplingDistribution) -> None:
        keys, size = list(map(_key, subjects)), len(subjects)
        squares = distribution.to_chisq(distribution.statistics).reshape(-1, size)
        has_replicates = distribution.used.reshape(-1, size) >= _FEWEST_REPLICATES
        for column, key in enumerate(keys):
            known = np.isfinite(squares[:, column])
            self._tests[key] += int(known.sum())
            known &= has_replicates[:, column]
            self._drawn[key] += int(known.sum())
            twin = _coefficient_of(subjects[column], subjects)
            if twin is not None and np.allclose(squares[:, twin], squares[:, column], 1e-9, 0):
                self._twins[key] = keys[twin]
            elif known.any():
                roots = self._standardised(distribution, np.flatnonzero(known) * size + column)
                self._waiting[key].append(roots)
                if sum(map(len, self._waiting[key])) >= _COLUMNS_AT_ONCE:
                    self._mix(key)

    def _standardised(self, distribution: SamplingDistribution, columns: Indices) -> Array:
        """Return the replicates' roots (m, B) in these columns, centred and scaled to length 1."""
        roots = np.full((len(columns), distribution.drawn), np.nan, np.float32)
        kept = distribution.extras.get(KEPT, slice(None))
        roots[:, kept] = roots_of(
            distribution.replicates.T[columns], distribution.signed[columns[0]]
        )
        roots = roots[:, :_MOST_REPLICATES]
        roots = np.nan_to_num(roots - np.nanmean(roots, axis=1, keepdims=True), copy=False)
        return roots / np.maximum(np.linalg.norm(roots, axis=1, keepdims=True), 1e-30)

    def _mix(self, key: _Key) -> Array:
        """Turn an effect's waiting replicates into normal draws, and return the largest so far."""
        if waiting := self._waiting.pop(key, None):
            roots = np.vstack(waiting)
            draws = roots @ _multipliers(roots.shape[1]).T
            self._largest[key] = np.maximum(self._largest[key], np.abs(draws).max(axis=0))
        return self._largest[key]

    def _family(self, key: _Key) -> FamilyWise:
        if key not in self._families:
            largest = np.maximum(self._mix(key), self._mix(self._twins.get(key, key)))
            tests = max(self._tests[key], 1)
            self._families[key] = FamilyWise.of(tests, self._drawn[key], 2 * ndtr(-largest))
        return self._families[key]

    def bounds(self, subjects: Sequence[Subject], distribution: SamplingDistribution) -> Array:
        """Return the simultaneous lower and upper bounds and the adjusted p-values: (m, k, 3)."""
        families = [self._family(_key(subject)) for subject in subjects]
        p_values = distribution.extras["p_small_sample"].reshape(-1, len(subjects))
        levels = np.tile([family.level(self._options.level) for family in families], len(p_values))
        table = np.full((*p_values.shape, 3), np.nan)
        if self._options.interval != "none":
            table[..., :2] = np.transpose(calibrated(distribution, levels)).reshape(
                len(table), -1, 2
            )
        for column, family in enumerate(families):
            table[:, column, 2] = family.adjusted(p_values[:, column])
        return table


def with_bounds(stack: Result, bounds: Array) -> Result:
    """Fill in the simultaneous bounds and adjusted p-values (m, k, 3) of a stack of results."""
    effects = (
        replace(effect, **dict(zip(SIMULTANEOUS, values, strict=True)))
        for effect, values in zip(stack.effects, bounds.transpose(1, 2, 0), strict=True)
    )
    return replace(stack, effects=tuple(effects))
