"""The derivatives, row by row, that the influence function of a linear model or GLM needs."""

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
    """Tell whether an estimator is a plain linear model or GLM, whose influence has a closed form.

    A subclass does not count, since it may have other scores.
    """
    return type(estimator) in (LinearEstimator, GlmEstimator)


def rows_of(estimator: RowEstimator, theta: Array, weights: Array) -> Rows:
    """Return each row's scores and derivatives at the estimates (B, p) of fits with `weights`."""
    gram = estimator.gram
    if isinstance(estimator, LinearEstimator):
        residuals = estimator.residuals - gram.predict(theta - estimator.theta)
        return Rows(gram, residuals, residuals)
    link, distribution = estimator.link, estimator.distribution
    eta = estimator.predict(theta)
    # A row that was not drawn may have no possible mean under the replicate's estimates.
    eta = np.where(weights > 0, eta, estimator.predict(estimator.theta[None]))
    mean = link.mean(eta)
    # A mean that has rounded to the edge of its range has no variance to divide by.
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


def expected_kurtosis(estimator: RowEstimator, rows: Rows) -> float:
    """Return the kurtosis that the residuals would have without heavy tails.

    That is the normal's 3, and for counts also their squared skewness V′²/V.

    An outcome of 0s and 1s has no tail that a sample could miss, so it gets infinity.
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
