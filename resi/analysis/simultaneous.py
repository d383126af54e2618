"""Intervals that hold for all outcomes of a model at once, in one study.

Each effect's replicates (B, m) are standardised and mixed by normal multipliers that all outcomes
share. That gives normal draws with the replicates' correlation. Their largest size in each draw
says how strict each single interval must be, and each is then the calibrated one at that level:
the replicates themselves do not reach so far into the tails.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import ndtr

from resi.inference.calibrated import calibrated
from resi.inference.family_wise import DRAWS, FamilyWise
from resi.inference.influence import roots_of
from resi.inference.sampling_distribution import KEPT, SamplingDistribution
from resi.options import Options
from resi.results.effect import SIMULTANEOUS, Subject
from resi.results.result import Result
from resi.tables.arrays import Array, Indices

_FEWEST_REPLICATES, _MOST_REPLICATES = 150, 500
_COLUMNS_AT_ONCE = 128
_Key = tuple[str, str, str]


@cache
def _multipliers(replicates: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((DRAWS, replicates), np.float32)


def _key(subject: Subject) -> _Key:
    return subject.component, subject.kind, subject.term


def _coefficient_of(term: Subject, subjects: Sequence[Subject]) -> int | None:
    """The place of a joint test's only coefficient."""
    own = [
        place
        for place, row in enumerate(subjects)
        if row.kind == "coefficient" and row.component == term.component and not row.baseline
        if row.parent == term.term or term.kind == "overall"
    ]
    return own[0] if len(own) == 1 and not term.signed else None


class OutcomeFamily:
    """First `add` every analysis, and then ask for each one's `bounds`.

    A distribution holds the k `subjects` of one outcome, or of several, outcome by outcome.
    """

    def __init__(self, options: Options) -> None:
        self._options, self._tests, self._drawn = options, Counter[_Key](), Counter[_Key]()
        self._waiting: dict[_Key, list[Array]] = defaultdict(list)
        self._largest: dict[_Key, Array] = defaultdict(lambda: np.zeros(DRAWS))
        self._twins: dict[_Key, _Key] = {}  # a term that only repeats a coefficient -> that one
        self._found: dict[_Key, FamilyWise] = {}

    def add(self, subjects: Sequence[Subject], distribution: SamplingDistribution) -> None:
        keys, size = list(map(_key, subjects)), len(subjects)
        squares = distribution.to_chisq(distribution.statistics).reshape(-1, size)
        has_replicates = distribution.used.reshape(-1, size) >= _FEWEST_REPLICATES
        for column, key in enumerate(keys):
            self._tests[key] += int((known := np.isfinite(squares[:, column])).sum())
            self._drawn[key] += int((known := known & has_replicates[:, column]).sum())
            twin = _coefficient_of(subjects[column], subjects)
            if twin is not None and np.allclose(squares[:, twin], squares[:, column], 1e-9, 0):
                self._twins[key] = keys[twin]
            elif known.any():
                own = self._standardised(distribution, np.flatnonzero(known) * size + column)
                self._waiting[key].append(own)
                if sum(map(len, self._waiting[key])) >= _COLUMNS_AT_ONCE:
                    self._mix(key)

    def _standardised(self, distribution: SamplingDistribution, columns: Indices) -> Array:
        """(m, B), each of length 1."""
        roots = np.full((len(columns), distribution.drawn), np.nan, np.float32)
        kept = distribution.extras.get(KEPT, slice(None))
        roots[:, kept] = roots_of(
            distribution.replicates.T[columns], distribution.signed[columns[0]]
        )
        roots = roots[:, :_MOST_REPLICATES]
        roots = np.nan_to_num(roots - np.nanmean(roots, axis=1, keepdims=True), copy=False)
        return roots / np.maximum(np.linalg.norm(roots, axis=1, keepdims=True), 1e-30)

    def _mix(self, key: _Key) -> Array:
        if waiting := self._waiting.pop(key, None):
            draws = (own := np.vstack(waiting)) @ _multipliers(own.shape[1]).T
            self._largest[key] = np.maximum(self._largest[key], np.abs(draws).max(axis=0))
        return self._largest[key]

    def _family(self, key: _Key) -> FamilyWise:
        if key not in self._found:
            largest = np.maximum(self._mix(key), self._mix(self._twins.get(key, key)))
            tests = max(self._tests[key], 1)
            self._found[key] = FamilyWise.of(tests, self._drawn[key], 2 * ndtr(-largest))
        return self._found[key]

    def bounds(self, subjects: Sequence[Subject], distribution: SamplingDistribution) -> Array:
        """The lower and upper bounds and the adjusted p-values: (m, k, 3)."""
        families = [self._family(_key(subject)) for subject in subjects]
        p_values = distribution.extras["p_small_sample"].reshape(-1, len(subjects))
        levels = np.tile([each.level(self._options.level) for each in families], len(p_values))
        found = np.full((*p_values.shape, 3), np.nan)
        if self._options.interval != "none":
            found[..., :2] = np.transpose(calibrated(distribution, levels)).reshape(
                len(found), -1, 2
            )
        for column, family in enumerate(families):
            found[:, column, 2] = family.adjusted(p_values[:, column])
        return found


def with_bounds(stack: Result, bounds: Array) -> Result:
    """A stack of results with its simultaneous bounds and adjusted p-values (m, k, 3) filled in."""
    effects = (
        replace(effect, **dict(zip(SIMULTANEOUS, values, strict=True)))
        for effect, values in zip(stack.effects, bounds.transpose(1, 2, 0), strict=True)
    )
    return replace(stack, effects=tuple(effects))
