"""Tests whether small studies give other effects than large ones, as under publication bias.

Egger's test of the RESI also reacts to a study's design, and to the tie between an estimate and
its standard error that skewed outcomes and rare events make. This test is free of both.
"""

from typing import Any

import numpy as np

from resi.meta.pools import Pool
from resi.meta.random_effects import FEWEST_FOR_FUNNEL
from resi.meta.regression import regress
from resi.meta.study_effects import StudyEffect, by_study
from resi.tables.arrays import Array, plain

_MOST_LEVERAGE = 0.8  # one study's share of the variance of the standard errors
_LEAST_RANGE = 1e-6  # of the standard errors, over the largest


@np.errstate(all="ignore")
def asymmetry_p(pool: Pool) -> Any:
    """The p-value (m,) of the slope in a random-effects regression of estimates on standard errors.

    A RESI is proportional to the SD of its predictor, so the asymmetry has to show with that SD
    divided out as well. For rare events and skewed outcomes, each study's estimate is one step
    U/I from the one-stage estimate, with the variance 1/I (Harbord et al., 2006).

    It is NaN with fewer than ten studies, if all or all but one are equally precise, or if the
    test for rare events and skewed outcomes is needed but there is no one-stage fit.
    """
    p_values = np.full(pool.size, np.nan)
    is_tied = np.ravel(pool.is_sparse | pool.is_skewed)
    if pool.k >= FEWEST_FOR_FUNNEL and not is_tied.all():
        y, v = np.atleast_2d(pool.pooled.yi, pool.pooled.vi)
        p_values = _slope_p(y, v)
        spreads = np.atleast_2d(by_study(map(predictor_sd, pool.entries)))
        if pool.is_resi and pool.signed and (np.ptp(spreads, axis=-1) > 0).any():
            p_values = np.where(
                np.isnan(p_values), np.nan, np.fmax(p_values, _slope_p(y / spreads, v / spreads**2))
            )
    p_values[is_tied] = np.nan
    if is_tied.any() and len(pool.counted) >= FEWEST_FOR_FUNNEL and pool.one_stage:
        p_values[is_tied] = _slope_p(*funnel_of_one_stage(pool))[is_tied]
    return plain(p_values.reshape(np.shape(pool.outcomes)))


def funnel_of_one_stage(pool: Pool) -> tuple[Array, Array]:
    """Each study's step U/I away from the one-stage coefficient, and its variance: (m, k) each."""
    assert pool.one_stage is not None
    score, information, variance = pool.one_stage.at_estimate
    scale = variance.sum(axis=-1, keepdims=True) / information.sum(axis=-1, keepdims=True)
    return score / information, scale / information


def _slope_p(y: Array, v: Array) -> Array:
    """The p-value (m,) of the slope of y (m, k) on √v, or NaN if at most one study informs it."""
    errors, p_values = np.sqrt(v), np.full(len(y), np.nan)
    centred = (errors - errors.mean(axis=-1, keepdims=True)) / errors.std(axis=-1, keepdims=True)
    is_defined = np.isfinite(y * errors).all(axis=-1)
    is_defined &= np.ptp(errors, axis=-1) > _LEAST_RANGE * errors.max(axis=-1)
    is_defined &= (centred**2).max(axis=-1) <= _MOST_LEVERAGE * y.shape[-1]
    if is_defined.any():
        x = np.stack([np.ones_like(centred), centred], axis=-1)[is_defined]
        p_values[is_defined] = regress(y[is_defined], v[is_defined], x, 0.95).p_value[:, 1]
    return p_values


def predictor_sd(entry: StudyEffect) -> Any:
    """The SD (m,) of an effect's one predictor in a study, or NaN if that is not known.

    For two groups with the shares p and q of the sample, it is √(pq/(p + q)).
    """
    effect, unknown = entry.effect, np.full(np.shape(entry.yi), np.nan)
    if effect is None or len(effect.variables) != 1:
        return unknown
    predictors = {summary.name: summary for summary in entry.sample if not summary.is_outcome}
    if (summary := predictors.get(effect.variables[0])) is None:
        return unknown
    if not effect.comparisons:
        return summary.sd
    one, other = (summary.counts.get(level, 0) for level in effect.comparisons[summary.name])
    return np.sqrt(one * other / np.maximum(one + other, 1) / sum(summary.counts.values()))
