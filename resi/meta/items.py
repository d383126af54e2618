"""Pools that allow for the items. One that all studies share does not average away over them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from scipy.special import stdtrit

from resi.inference.items import combined_df, item_covariance
from resi.meta.random_effects import LeaveOneOut, Mean, Pooled
from resi.meta.study_effects import StudyEffect, StudyItems
from resi.tables.arrays import Array, plain


def has_items(entries: Sequence[StudyEffect]) -> bool:
    return any(entry.items_by_outcome[0] for entry in entries)


def _by_outcome(entries: Sequence[StudyEffect]) -> Iterator[tuple[StudyItems | None, ...]]:
    """For each outcome of a pool, the items of each of its k entries."""
    return zip(*(entry.items_by_outcome for entry in entries), strict=True)


def shared_items(studies: Sequence[StudyItems | None]) -> int:
    """Count the items that two or more of these studies have under one name."""
    names = [name for items in studies if items for name in items.changes]
    return int(np.sum(np.unique(names, return_counts=True)[1] > 1))


def with_other_items(entries: Sequence[StudyEffect]) -> list[tuple[str, ...]]:
    """For each outcome, name the studies that share under half their items with a typical study.

    The typical one comes first, unless there are none such. Of two lists, the shorter one counts.
    """
    found: list[tuple[str, ...]] = []
    for studies in _by_outcome(entries):
        pairs = zip(entries, studies, strict=True)
        names = {
            entry.study: set(items.changes) for entry, items in pairs if items and items.changes
        }
        uses = Counter(chain.from_iterable(names.values()))
        typical = max(names, key=lambda study: sum(uses[n] - 1 for n in names[study]), default="")
        apart = [
            study
            for study, own in names.items()
            if 2 * len(own & names[typical]) < min(len(own), len(names[typical]))
        ]
        found.append((typical, *apart) if apart else ())
    return found


def _added_variance(
    studies: Sequence[StudyItems | None], weights: Array, members: Array
) -> tuple[float, float]:
    """The variance that the items add to a mean with these weights (k,), and its df.

    `members` (k, groups) puts related studies together, as the mean's own variance does.
    """
    if len(studies) == 1:
        return (studies[0].variance, studies[0].df) if studies[0] else (0.0, 1.0)
    if not (shared := shared_items(studies)):
        return 0.0, 1.0
    names = dict.fromkeys(name for items in studies if items for name in items.changes)
    # Leaving out an item that a study lacks does not change that study.
    changes = np.array(
        [[s.changes.get(name, 0.0) if s else 0.0 for name in names] for s in studies]
    )
    shares, changes = weights / weights.sum(), np.nan_to_num(changes)
    mean = shares @ changes
    scatter = np.square(members.T @ (shares[:, None] * (changes - mean))).sum()
    variance = item_covariance(mean[:, None], scatter, members.shape[1]).item()
    return max(variance, 0.0), max(shared - 1, 1)


def with_items(
    mean: Mean, entries: Sequence[StudyEffect], weights: Array, members: Array, level: float
) -> Mean:
    """A mean of k entries with these weights (m, k), whose intervals allow for their items."""
    parts = [
        _added_variance(studies, of_outcome, members)
        for studies, of_outcome in zip(_by_outcome(entries), np.atleast_2d(weights), strict=True)
    ]
    added, added_df = (
        np.reshape(part, np.shape(mean.estimate)) for part in zip(*parts, strict=True)
    )
    variance = np.square(mean.std_error)
    reach: Any = (mean.pi_high - mean.estimate) / stdtrit(mean.df, (1 + level) / 2)
    df = combined_df(variance, mean.df, added, added_df)
    reach = np.sqrt(reach**2 + added) * stdtrit(np.fmin(df, mean.df), (1 + level) / 2)
    return mean.with_interval(
        level,
        std_error=np.sqrt(variance + added),
        df=df,
        floor_se=np.sqrt(np.square(mean.floor_se) + added),
        pi_low=plain(mean.estimate - reach),
        pi_high=plain(mean.estimate + reach),
    )


@dataclass(frozen=True, eq=False, repr=False)
class PooledWithItems(Pooled):
    """A meta-analysis with the usual estimates and weights, and intervals that allow for items."""

    entries: Sequence[StudyEffect] = ()

    @cached_property
    def _plain(self) -> Pooled:
        return Pooled(self.yi, self.vi, self.level, self.groups)

    def _widened(self, mean: Mean, weights: Array, are_related: bool = False) -> Mean:
        members = self.members if are_related else np.eye(self.k)
        return with_items(mean, self.entries, weights, members, self.level)

    @cached_property
    def common(self) -> Mean:
        return self._widened(self._plain.common, 1 / self.vi)

    @cached_property
    def random(self) -> Mean:
        return self._widened(self._plain.random, self._plain.weights)

    @cached_property
    def multilevel(self) -> Mean | None:
        mean = self._plain.multilevel
        return mean and self._widened(mean, self._plain.usual_weights, are_related=True)

    @cached_property
    def robust(self) -> Mean:
        return self._widened(self._plain.robust, self._plain.usual_weights, bool(self.multilevel))

    @cached_property
    def leave_one_out(self) -> LeaveOneOut | None:
        """The estimates without each study, but not their intervals, which would ignore items."""
        without = self._plain.leave_one_out
        unknown = np.full(self.yi.shape, np.nan)
        return without and replace(without, ci_low=unknown, ci_high=unknown)
