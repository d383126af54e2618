"""Finds the studies that lie far from the others, and those on which a pool's conclusion rests."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from resi.meta.pools import Pool
from resi.meta.study_effects import StudyEffect

_FEWEST_STUDIES = 4  # Among fewer, the loss of any one study widens the interval a great deal.
_OUTLIER_ALARM = 0.05  # the chance that some study of a pool is called outlying when none is


def outlying(pool: Pool) -> list[StudyEffect]:
    """The studies that the others do not predict, in a pool of one outcome.

    Each is judged by its deleted residual (yᵢ − μ₍₋ᵢ₎)/√(vᵢ + τ²₍₋ᵢ₎ + Var μ₍₋ᵢ₎), as a t on k − 2
    degrees of freedom with Bonferroni's correction. Where events are sparse or the pool is of
    squares, the studies' own estimates are too far from normal for that.
    """
    if pool.k < _FEWEST_STUDIES or pool.is_sparse or not pool.signed:
        return []
    y, v, without = pool.pooled.yi, pool.pooled.vi, pool.pooled.leave_one_out
    assert without is not None
    weights = (1 - np.eye(pool.k)) / (v + without.tau2[:, None])
    residuals = (y - without.estimate) / np.sqrt(v + without.tau2 + 1 / weights.sum(axis=1))
    limit = stdtrit(pool.k - 2, 1 - _OUTLIER_ALARM / (2 * pool.k))
    return [entry for entry, t in zip(pool.entries, residuals, strict=True) if abs(t) > limit]


def deciding(pool: Pool) -> dict[StudyEffect, Pool]:
    """The studies that decide whether a lead's interval includes 0, each with the pool without it.

    Near the border any study would, so only those count that move the estimate by over half its
    standard error. The ones tried are the heaviest and those that pull furthest each way.
    """
    if pool.k < _FEWEST_STUDIES or (without := pool.pooled.leave_one_out) is None:
        return {}
    candidates = [pool.entries[int(pick(without.estimate))] for pick in (np.argmin, np.argmax)]
    candidates.append(pool.lead_entries[int(pool.lead_weights.argmax())])
    mean, found = pool.lead.mean, {}
    for entry in dict.fromkeys(candidates):
        rest = replace(
            pool,
            entries=[other for other in pool.entries if other is not entry],
            left_out=[left for left in pool.left_out if left.entry is not entry],
        )
        other = rest.lead.mean
        is_moved = abs(other.estimate - mean.estimate) > np.fmax(mean.std_error, mean.floor_se) / 2
        if is_moved and (other.ci_low <= 0 <= other.ci_high) != (mean.ci_low <= 0 <= mean.ci_high):
            found[entry] = rest
    return found
