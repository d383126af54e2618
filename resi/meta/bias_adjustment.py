"""Mends the two biases of pooling a standardised effect size by its own standard error.

A study that overshoots gets a larger standard error, so inverse-variance weights pull the mean
towards zero. And each estimate has a bias of order 1/n, which more studies do not average away.
"""

from collections.abc import Sequence

import numpy as np

from resi.meta.study_effects import SIGNED, StudyEffect, by_study
from resi.tables.arrays import Array

_UNSTABLE = 4.0  # times the median variance ratio
_MOST_BIAS = 0.5  # in standard errors; a larger estimate of a bias is not to be trusted


def unadjusted(entries: Sequence[StudyEffect]) -> tuple[Array, Array]:
    """yi and vi (k,) as the studies give them."""
    return by_study(e.yi for e in entries), by_study(e.sei**2 for e in entries)


def adjusted(entries: Sequence[StudyEffect]) -> tuple[Array, Array]:
    """yi less its bias, and variances vᵢ = u·Vᵢ that do not depend on a study's own estimate: (k,).

    V is the variance of normal theory: 1/n if signed, and (2·df + 4λ)/n² if squared, with λ = nS²
    at the n-weighted mean S². u is the n-weighted mean ratio of a study's variance to its V, there
    taken at its own λ: a bootstrap resamples a population with λ = T², so at S = 0 its variance is
    three times too large. Where chance adds a trace to T² and not df, as in cross-sectional rows,
    T² is on a scale of c = trace/df, so V is c/n or c(2·trace + 4λ)/n².
    """
    y, v = unadjusted(entries)
    if len(entries) == 1:
        return y, v
    n, df, bias, noncentrality = (
        by_study(getattr(entry, name) for entry in entries) + np.zeros(y.shape)
        for name in ("n", "df", "bias", "noncentrality")
    )
    trace = by_study(e.number("trace") for e in entries)
    trace = np.where(trace > 0, trace, df)
    expected = theory = trace / df / n
    if entries[0].scale != SIGNED:
        mean = np.maximum(0.0, np.average(y, -1, n, keepdims=True))
        expected, theory = theory * (2 * trace + 4 * np.stack([noncentrality, n * mean])) / n
    # A study that hangs on a few rows keeps its own variance, and does not inflate the others'.
    ratio = v / expected
    highest = _UNSTABLE * np.median(ratio, axis=-1, keepdims=True)
    smooth = theory * np.average(np.minimum(ratio, highest), -1, n, keepdims=True)
    most_bias = _MOST_BIAS * np.sqrt(smooth)
    return y - bias.clip(-most_bias, most_bias), np.where(
        ratio > highest, np.maximum(v, smooth), smooth
    )
