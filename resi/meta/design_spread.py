"""Heterogeneity that comes from the studies' designs alone.

With one coefficient in every study, a RESI is still proportional to the SD of its predictor: for
two groups with the shares p and q, to √(pq/(p + q)).
"""

import math

import numpy as np

from resi.meta.pools import Pool
from resi.meta.study_effects import StudyEffect, by_study, compared_levels, predictors_of
from resi.results.stacks import taken
from resi.tables.arrays import plain

_LEAST_RATIO = 1.2  # of the widest spread to the narrowest
_LEAST_SHARE = 1 / 3  # the I² that the designs alone would give


def design_note(pool: Pool) -> str:
    """A sentence or two, if the designs differ enough to matter."""
    return design_notes(pool).get(0, "")


def design_notes(pool: Pool) -> dict[int, str]:
    """The same by position in a stack, for the outcomes that have one."""
    if pool.k < 2 or not pool.signed or not pool.is_resi:
        return {}
    y, v = np.atleast_2d(pool.pooled.yi, pool.pooled.vi)
    spreads = by_study(map(_spread, pool.entries)) + np.zeros(y.shape)
    if (known := np.ravel((spreads > 0).all(axis=0))).sum() < 2:
        return {}
    y, w, spreads = y.T[known], 1 / v.T[known], spreads.T[known]
    expected = spreads * (w * y * spreads).sum(axis=0) / (w * spreads**2).sum(axis=0)
    q = (w * (expected - np.average(expected, 0, w)) ** 2).sum(axis=0)
    least, most = spreads.min(axis=0), spreads.max(axis=0)
    matters = (most >= _LEAST_RATIO * least) & (q / (q + len(y) - 1) >= _LEAST_SHARE)
    compared = [pool, *[measure for measure in pool.measures if measure.k > 1][:1]]
    result, effect = pool.example
    if not matters.any() or result is None or effect is None:
        return {}
    name, has_groups, found = effect.variables[0], compared_levels(taken(result, 0), effect), {}
    for at in np.flatnonzero(matters).tolist():
        cause = f"The SD of '{name}' ranges from {least[at]:.3g} to {most[at]:.3g}"
        cause = f"The shares of the groups of '{name}' differ" if has_groups else cause
        i2 = (f"{np.ravel(own.pooled.lead.i2)[at]:.0f}% for the {own.name}" for own in compared)
        found[at] = (
            f"{cause} between the studies. That alone makes their RESIs differ, even if the "
            f"coefficient is the same in all. I² is {' and '.join(i2)}."
        )
    return found


def _spread(entry: StudyEffect) -> float:
    effect = entry.effect
    if entry.result is None or effect is None or len(effect.variables) != 1:
        return math.nan
    summary = next((s for s in predictors_of(entry.result) if s.name == effect.variables[0]), None)
    if summary is None or not effect.comparisons:
        return summary.sd if summary else math.nan
    one, other = (summary.counts.get(level, 0) for level in effect.comparisons[summary.name])
    return plain(np.sqrt(one * other / np.maximum(one + other, 1) / sum(summary.counts.values())))
