"""Linear models and GLMs row by row: the derivatives that their influence function needs."""

from typing import TypeGuard

import numpy as np

from resi.inference.contract import Estimator
from resi.inference.kurtosis import NORMAL_KURTOSIS
from resi.inference.row_influence import Rows
from resi.models.families.glm import GlmEstimator
from resi.models.families.linear import LinearEstimator
from resi.tables.arrays import Array

RowEstimator = LinearEstimator | GlmEstimator


def has_rows(estimator: Estimator) -> TypeGuard[RowEstimator]:
    """False for a subclass too, since it may have other scores."""
    return type(estimator) in (LinearEstimator, GlmEstimator)


def rows_of(estimator: RowEstimator, theta: Array, weights: Array) -> Rows:
    """At the estimates (B, p) of fits with `weights` (B, n)."""
    gram = estimator.gram
    if isinstance(estimator, LinearEstimator):
        residuals = estimator.residuals - gram.predict(theta - estimator.theta)
        return Rows(gram, residuals, residuals)
    link, distribution = estimator.link, estimator.distribution
    eta = estimator.predict(theta)
    # A row that was not drawn may have no possible mean under the replicate's estimates.
    eta = np.where(weights > 0, eta, estimator.predict(estimator.theta[None]))
    mean = link.mean(eta)
    # A mean that has rounded to the edge of its range has no variance, and its row no say.
    variance = np.maximum(distribution.variance(mean), np.finfo(float).tiny)
    precision = (1.0 if estimator.prior is None else estimator.prior) ** 0.5 / np.sqrt(variance)
    slope, bend = link.slope(eta, mean), link.bend(eta, mean)
    drift = distribution.variance_slope(mean) * (slope / variance)
    residuals, root_information = (estimator.y - mean) * precision, slope * precision
    scores, information = residuals * root_information, root_information**2
    return Rows(
        gram,
        scores,
        residuals,
        information,
        information_slope=information * (2 * bend - drift),
        curvature=None if estimator.is_natural else information - scores * (bend - drift),
        squares_slope=-(residuals**2) * drift,
        has_dispersion=distribution.has_dispersion,
    )


def harmless_kurtosis(estimator: RowEstimator, rows: Rows) -> float:
    """The normal's 3, plus what counts have by being counts: their squared skewness V′²/V.

    An outcome of 0s and 1s has no tail that a sample could miss.
    """
    if isinstance(estimator, LinearEstimator) or estimator.distribution.has_dispersion:
        return NORMAL_KURTOSIS
    distribution = estimator.distribution
    if np.isin(estimator.y, distribution.mean_range).all():
        return np.inf
    mean = estimator.link.mean(estimator.predict(estimator.theta[None]))
    variance = distribution.variance(mean) * (1.0 if estimator.prior is None else estimator.prior)
    dispersion = min(float(np.mean(rows.residuals**2)), 1.0)
    skewness = distribution.variance_slope(mean) ** 2 / variance
    return NORMAL_KURTOSIS + dispersion * float(np.mean(skewness))
