"""Finds the studies that lie far from the others, and those on which a pool's conclusion rests."""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from resi.meta.pools import Pool
from resi.meta.random_effects import Mean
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

    The ones tried are the heaviest and those that pull furthest each way.
    """
    if pool.k < _FEWEST_STUDIES or (without := pool.pooled.leave_one_out) is None:
        return {}
    candidates = [pool.entries[int(pick(without.estimate))] for pick in (np.argmin, np.argmax)]
    candidates.append(pool.lead_entries[int(pool.lead_weights.argmax())])
    found = {}
    for entry in dict.fromkeys(candidates):
        rest = replace(
            pool,
            entries=[other for other in pool.entries if other is not entry],
            left_out=[left for left in pool.left_out if left.entry is not entry],
        )
        if _changes_the_conclusion(pool.lead.mean, rest.lead.mean):
            found[entry] = rest
    return found


def _changes_the_conclusion(whole: Mean, rest: Mean) -> bool:
    """Tell whether a mean without one study leads to another conclusion, because of that study.

    Near the border any study would change it, so the estimate must move by half a standard error.
    Among few studies the loss of a degree of freedom alone would, so the conclusion must also
    change if the interval reaches as many standard errors as it did before.
    """
    error, rest_error = (np.fmax(mean.std_error, mean.floor_se) for mean in (whole, rest))
    reach = (whole.ci_high - whole.ci_low) / (2 * error)
    included_zero = whole.ci_low <= 0 <= whole.ci_high
    includes_zero = rest.ci_low <= 0 <= rest.ci_high, abs(rest.estimate) <= reach * rest_error
    return abs(rest.estimate - whole.estimate) > error / 2 and included_zero not in includes_zero
