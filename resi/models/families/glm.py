"""Generalized linear models, by batched Newton steps from the full-data estimate.

The derivatives that the influence function needs of each row are here too, for linear models as
well.
"""

from typing import Any, TypeGuard

import numpy as np

from resi.inference.contract import Estimator, Fits, Leverage, RowScores
from resi.inference.influence import Rows
from resi.inference.kurtosis import NORMAL_KURTOSIS
from resi.inference.linalg import invert, invert_rough, times
from resi.messages.errors import FitError, quoted
from resi.models.families.linear import LinearEstimator, mean_square, refuse_perfect_fit
from resi.models.family_table import FAMILIES
from resi.models.model_data import Coordinates, Model, ModelData
from resi.models.shared.exponential_family import (
    LINKS,
    Distribution,
    distribution_of,
    outcome_and_weights,
)
from resi.models.shared.newton import Solution, filled, maximise
from resi.tables.arrays import Array

# The single-precision steps of a replicate end after this many, or after one this short.
_MOST_ROUGH_STEPS, _LAST_ROUGH_STEP = 5, 5e-4
_SETTLED = 0.02  # after a longer last step, the exact fit starts from the original estimate

_POLISHING_STEP = 3e-6  # the longest exact step that needs no further one


def build(data: ModelData) -> list[Model]:
    family, link = data.options.family, data.options.link
    if (family, link) == ("gaussian", "identity"):
        y, weights = outcome_and_weights(data)
        linear = LinearEstimator(data.response.name, y, data.parts[0], weights)
        return [Model(linear, "linear model")]
    estimator = GlmEstimator(data)
    label = f"{FAMILIES[family].label} model ({link.replace('_', ' ')} link)"
    return [Model(estimator, label, likelihood=estimator)]


def likelihood(data: ModelData) -> "GlmLikelihood":
    y, weights = outcome_and_weights(data, may_be_constant=True)
    coordinates = Coordinates(data.parts[0].matrix, data.parts[0].names, spare_rows=0)
    arguments = (data.parts[0].offset, weights, distribution_of(data), data.options.link)
    return GlmLikelihood(data.response.name, y, coordinates, *arguments)


class GlmLikelihood:
    """The quasi-likelihood of a generalized linear model, with a start for its fit.

    The score is ψᵢ = xᵢaᵢ(yᵢ − μᵢ)μᵢ′/V(μᵢ), for prior weights a.
    """

    def __init__(
        self,
        name: str,
        y: Array,
        coordinates: Coordinates,
        offset: Array | None,
        prior: Array | None,
        distribution: Distribution,
        link: str,
    ) -> None:
        self.y, self.prior, self.offset, self.n_units = y, prior, offset, len(y)
        self.distribution, self.link = distribution, LINKS[link]
        self.coordinates, self.gram = coordinates, coordinates.gram
        self.basis: Array | None = coordinates.basis
        self.is_natural = link == distribution.natural_link
        # Under these links, a linear predictor can give an impossible mean.
        self._bounded = self.link.has_units or (link == "log" and distribution.mean_range[1] == 1)
        self.safe_step = 1.0 if self.is_natural else 0.0 if self._bounded else 0.3
        with np.errstate(all="ignore"):
            self.theta = self._start(name)
            self._eta = self.predict(self.theta[None])
            self.step_unit = float(np.sqrt(np.mean(self._eta**2))) if self.link.has_units else 1.0

    @property
    def cells(self) -> int:
        return self.n_units

    def _start(self, name: str) -> Array:
        """Find a start by regressing g(y) on x, shrinking y until all means are possible."""
        centre = float(np.average(self.y, weights=self.prior))
        if centre in self.distribution.mean_range:  # as when no row has an event
            centre = 0.5
        for pull in (0.3, 0.7, 1.0):
            eta = self.link.link(self.y + pull * (centre - self.y))
            theta = self.gram.total(eta if self.offset is None else eta - self.offset) / len(eta)
            mean = self._possible(self.link.mean(self.predict(theta[None])))
            if np.isfinite(mean).all():
                return theta
        raise FitError(
            f"No coefficients give a possible mean of '{name}' in every row under this link. "
            "Use the family's usual link."
        )

    def predict(self, theta: Array) -> Array:
        eta = self.gram.predict(theta)
        if self.offset is not None:
            eta += self.offset
        return eta

    def _possible(self, mean: Array) -> Array:
        low, high = self.distribution.mean_range
        return np.where((mean > low) & (mean < high), mean, np.nan) if self._bounded else mean

    def means(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        """Return the linear predictors η and the means μ (B, n), with NaN for an impossible mean.

        A row that was not drawn cannot make a fit impossible.
        """
        eta = self.predict(theta)
        if self._bounded:
            eta = np.where(weights > 0, eta, self._eta)
        return eta, self._possible(self.link.mean(eta))

    def variance(self, mean: Array) -> Array:
        """Return V(μ), kept above 0 even where μ has rounded to the edge of its range."""
        return np.maximum(self.distribution.variance(mean), np.finfo(float).tiny)

    def _weighted(self, values: Array) -> Array:
        return values if self.prior is None else values * self.prior

    def _score_and_information(self, y: Array, eta: Array, mean: Array) -> tuple[Array, Array]:
        """Return each row's score (y − μ)μ′/V and information μ′²/V, before prior weights."""
        variance = self.distribution.variance(mean)
        if self.is_natural:
            return y - mean, variance
        slope = self.link.slope(eta, mean)
        ratio = slope / variance
        return (y - mean) * ratio, slope * ratio

    def objective(self, theta: Array, weights: Array) -> Array:
        terms = self.distribution.quasi_likelihood(self.y, self.means(theta, weights)[1])
        return np.sum(self._weighted(weights) * terms, axis=1, where=weights > 0)

    def observed(self, y: Array, eta: Array, mean: Array) -> tuple[Array, Array]:
        """Return each row's score and observed information, on which Newton converges quickly."""
        score, information = self._score_and_information(y, eta, mean)
        if not self.is_natural:
            drift = self.distribution.variance_slope(mean) / self.distribution.variance(mean)
            information -= score * (self.link.bend(eta, mean) - drift * self.link.slope(eta, mean))
        return score, information

    def derivatives(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        score, information = self.observed(self.y, *self.means(theta, weights))
        weights = self._weighted(weights)
        return self.gram.total(weights * score), self.gram.outer(weights * information)

    def scores(self, theta: Array, weights: Array) -> RowScores:
        score = self._score_and_information(self.y, *self.means(theta, weights))[0]
        return RowScores(self.gram, np.square(self._weighted(score)))


class GlmEstimator(GlmLikelihood, Estimator):
    """The estimator of a generalized linear model, whose bread is the expected information."""

    robust_covariance = "hc3"

    def __init__(self, data: ModelData) -> None:
        name, predictors, link = data.response.name, data.parts[0], data.options.link
        y, prior = outcome_and_weights(data)
        coordinates, distribution = predictors.coordinates(), distribution_of(data)
        super().__init__(name, y, coordinates, predictors.offset, prior, distribution, link)
        with np.errstate(all="ignore"):
            solution = self.solve(self.unit_weights())
            self.theta = solution.theta[0]
            self._eta = self.predict(solution.theta)
            mean = self.link.mean(self._eta)[0]
        if not solution.converged[0]:
            raise self._failure(name, solution)
        # A row that some direction predicts perfectly drops out of the fit.
        self.separated = np.zeros(len(y), dtype=bool)
        if solution.unbounded is not None:
            self.separated = self.gram.quadratic(solution.unbounded)[0] > 1e-8
        if (kept := ~self.separated).any():
            refuse_perfect_fit(name, y[kept], (y - mean)[kept])

    def solve(self, weights: Array) -> Solution:
        return self._solution_and_means(weights)[0]

    def _solution_and_means(self, weights: Array) -> tuple[Solution, Array, Array]:
        """Return the solution for each row of weights, with its η and μ (B, n).

        Under a natural link, replicates take their first steps in single precision and then one
        exact step. That saves about a fifth of the time of a large analysis.
        """
        start = self.theta
        if self.is_natural and len(weights) > 1 and not self.separated.any():
            start, inverse = self._rough_estimates(weights)
            if inverse is not None and (polished := self._polished(start, inverse, weights)):
                return polished
        solution = maximise(self, start, weights, to_limit=not self.link.has_units)
        return solution, *self.means(solution.theta, weights)

    def _rough_estimates(self, weights: Array) -> tuple[Array, Array | None]:
        """Approach each replicate's estimates (B, p) by Newton steps in single precision.

        A replicate that does not settle keeps the original estimate. If all have settled, the
        inverse of their last information (B, p, p) is returned too.
        """
        gram, y = self.gram.rough, self.y.astype(np.float32)
        counts: Any = self._weighted(weights).astype(np.float32)
        theta = self.theta[None]
        for _ in range(_MOST_ROUGH_STEPS):
            eta = gram.predict(theta.astype(np.float32))
            if self.offset is not None:
                eta += self.offset
            mean = self.link.mean(eta)
            inverse, definite = invert_rough(gram.outer(counts * self.distribution.variance(mean)))
            step = times(inverse, gram.total(counts * (y - mean)))
            theta, lengths = theta + step, np.linalg.norm(step, axis=1)
            if (definite & (lengths < _LAST_ROUGH_STEP)).all():
                return theta, inverse
        return np.where((definite & (lengths < _SETTLED))[:, None], theta, self.theta), None

    def _polished(
        self, theta: Array, inverse: Array, weights: Array
    ) -> tuple[Solution, Array, Array] | None:
        """Finish rough estimates with one exact Newton step, or return None if one is not enough.

        The step is so short that μ follows it on a straight line, which saves computing e^η again.

        η is left where it was, since under the natural link the scores do not need it.
        """
        eta, mean = self.means(theta, weights)
        residuals = self.y - mean
        residuals *= self._weighted(weights)
        step = times(inverse, self.gram.total(residuals))
        if not (np.linalg.norm(step, axis=1) < _POLISHING_STEP).all():
            return None
        change = self.gram.rough.predict(step.astype(np.float32))  # Few digits of it matter.
        change *= self.distribution.variance(mean.astype(np.float32))
        mean += change
        return Solution(theta + step, np.ones(len(step), dtype=bool), step), eta, mean

    def _failure(self, name: str, solution: Solution) -> FitError:
        columns = quoted(self.coordinates.columns_along(solution.last_step[0]))
        if not self._bounded and self.distribution.natural_link:
            message = (
                f"Separation: {columns} predicts '{name}' perfectly, so no finite estimate exists. "
                "Merge rare levels, or remove that predictor."
            )
            if self.distribution.natural_link == "logit":
                message += (
                    " For independent rows, 'family: binomial' with 'penalty: firth' gives one."
                )
            return FitError(message)
        return FitError(
            f"The fit of '{name}' did not converge; the estimate of {columns} kept moving. "
            "Use the family's usual link or the log link, or simplify the model."
        )

    def fit(self, weights: Array) -> Fits:
        solution, eta, mean = self._solution_and_means(weights)
        score, information = map(self._weighted, self._score_and_information(self.y, eta, mean))
        bread = filled(self.gram.outer(weights * information), solution.unbounded)
        inverse, definite = invert(bread, balanced=True)

        def dispersion() -> Array:
            if not self.distribution.has_dispersion:
                return np.ones(len(weights))
            pearson = self._weighted((self.y - mean) ** 2 / self.variance(mean))
            return mean_square(weights, pearson, len(self.theta))

        return Fits(
            estimates=solution.theta,
            bread=bread,
            scores=RowScores(self.gram, np.square(score), lambda: score),
            usable=solution.converged & definite,
            dispersion=dispersion,
            leverage=Leverage(lambda: self.gram.quadratic(inverse) * information),
            inverse_bread=inverse,
            unbounded=solution.unbounded,
        )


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
    variance = estimator.variance(mean)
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
