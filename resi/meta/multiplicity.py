"""Adjusts for testing one term of one model on several outcomes.

For the family-wise error rate, each replicate mixes the studies' residuals with normal multipliers
that all outcomes share, as in a rotation test (Langsrud, 2005). That allows for the correlation of
the outcomes within the studies and between them, and needs nothing but the studies' estimates.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import betainc

from resi.analysis.simultaneous import DRAWS, FamilyWise
from resi.meta.pools import LEAD, Key, Pool
from resi.meta.random_effects import Mean, benjamini_hochberg, membership
from resi.meta.study_effects import StudyEffect
from resi.results.result_data import SIMULTANEOUS
from resi.tables.arrays import Array, plain

_OUTCOMES_AT_ONCE = 64


def families_of(pools: Iterable[Pool]) -> dict[Key, list[Pool]]:
    """Group the pools that differ only in their outcome, under their key without the outcome."""
    families = defaultdict(list)
    for pool in pools:
        families[replace(pool.key, outcome="")].append(pool)
    return families


def adjust_for_outcomes(pools: Iterable[Pool]) -> None:
    """Set `p_adjusted` and `simultaneous` in each pool whose effect has several outcomes."""
    for family in families_of(pool for pool in pools if pool.has_estimate).values():
        sizes = [pool.size for pool in family]
        if sum(sizes) > 1:
            _add_false_discovery_rates(family, sizes)
            _add_simultaneous(family, sum(sizes))


def _add_false_discovery_rates(family: list[Pool], sizes: list[int]) -> None:
    """Adjust the p-values of each method together, and those of the leading rows together."""
    for method in {LEAD, *(method for pool in family for method in pool.means)}:
        # A pool that lacks the method takes part with the nearest that it has.
        means = [
            pool.lead.mean
            if method == LEAD or not pool.k
            else pool.means.get(method, pool.pooled.random)
            for pool in family
        ]
        usual = _adjusted(map(Pool.p_value, family, means), sizes)
        small_sample = _adjusted(map(_p_value, family, means), sizes)
        for pool, p_usual, p_small_sample in zip(family, usual, small_sample, strict=True):
            pool.p_adjusted[method] = p_usual
            pool.p_adjusted_small_sample[method] = p_small_sample


def _adjusted(p_values: Iterable[Any], sizes: list[int]) -> list[Array]:
    adjusted = np.concatenate(list(p_values))
    adjusted[np.isfinite(adjusted)] = benjamini_hochberg(adjusted[np.isfinite(adjusted)])
    return np.split(adjusted, np.cumsum(sizes)[:-1])


def _only_study(pool: Pool) -> StudyEffect | None:
    """The entry of a pool that holds just one study with raw data, or None for any other pool.

    Far in the tails of a distribution, only that study's small-sample test can be trusted.
    """
    return pool.entries[0] if pool.k == len(pool.counted) == 1 and pool.entries[0].effect else None


def _p_value(pool: Pool, mean: Mean) -> Any:
    return entry.reported("shown_p") if (entry := _only_study(pool)) else pool.p_value(mean)


def _add_simultaneous(family: list[Pool], tests: int) -> None:
    studies = sorted({entry.study for pool in family for entry in pool.counted})
    if len(studies) == 1 and family[0].is_resi and all(map(_only_study, family)):
        for pool in family:
            bounds: Any = tuple(pool.entries[0].reported(name) for name in SIMULTANEOUS)
            pool.simultaneous.update(dict.fromkeys(("random", LEAD), bounds))
        return
    normal = np.random.default_rng(0).standard_normal((len(studies), DRAWS))
    multipliers = dict(zip(studies, normal, strict=True))
    smallest, drawn = np.ones(DRAWS), 0
    for pool in family:
        if (in_pool := _smallest_p(pool, multipliers)) is not None:
            smallest, drawn = np.minimum(smallest, in_pool), drawn + pool.size
    rates = FamilyWise.of(tests, drawn, smallest)
    for pool in family:
        # The common effect gets bounds only as the lead: it takes the standard errors to be exact.
        for method, mean in (pool.means | {LEAD: pool.lead.mean}).items():
            if method != "common":
                pool.simultaneous[method] = _bounds(pool, mean, rates)


def _bounds(pool: Pool, mean: Mean, rates: FamilyWise) -> tuple[float, float, float]:
    """The simultaneous interval of a pooled mean, and its p-value adjusted over all outcomes."""
    df = np.fmin(mean.df, entry.reported("f_df")) if (entry := _only_study(pool)) else mean.df
    margin = replace(mean, df=df).margin(rates.level(pool.level))
    ends = mean.estimate - margin, mean.estimate + margin
    low, high = map(pool.shown_value, ends) if pool.is_resi else ends
    is_one_sided = not pool.signed and pool.k > 1
    p_value = np.minimum(_p_value(pool, mean) * (2 if is_one_sided else 1), 1.0)
    return low, high, plain(rates.adjusted(p_value))


@np.errstate(all="ignore")
def _smallest_p(pool: Pool, multipliers: dict[str, Array]) -> Array | None:
    """The smallest p-value over a pool's outcomes, in each replicate of the rotation test.

    Related studies count as one. With fewer than three studies the answer is None.

    The k standardised residuals span k − 1 dimensions. In those, the cosine of their angle with the
    multipliers is that of a t statistic on k − 2 degrees of freedom.
    """
    if pool.k < 3:
        return None
    pooled = pool.pooled
    y, weights = pooled.yi, pooled.weights
    groups = pooled.groups if pooled.groups is not None and pooled.multilevel else np.arange(pool.k)
    firsts = np.unique(groups, return_index=True)[1]
    if len(firsts) < 3:
        return None
    members = membership(groups, pool.k)
    roots = np.sqrt(weights @ members)
    residuals = (weights * (y - np.average(y, 1, weights, keepdims=True))) @ members / roots
    both = np.stack([part / np.linalg.norm(part, axis=1)[:, None] for part in (residuals, roots)])
    draws = np.array([multipliers[pool.entries[first].study] for first in firsts])
    lengths, largest = np.square(draws).sum(axis=0), np.zeros(DRAWS)
    for start in range(0, len(y), _OUTCOMES_AT_ONCE):
        along, lost = np.square(both[:, start : start + _OUTCOMES_AT_ONCE] @ draws)
        largest = np.fmax(largest, np.fmax.reduce(along / (lengths - lost), axis=0))
    return betainc((len(firsts) - 2) / 2, 0.5, 1 - np.minimum(largest, 1))
