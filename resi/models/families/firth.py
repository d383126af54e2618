"""Binomial regression with Firth's (1993) adjusted scores, whose estimates are always finite."""

import numpy as np

from resi.inference.contract import Fits, Leverage, RowScores
from resi.inference.linalg import invert, times
from resi.messages.errors import FitError
from resi.messages.notes import Note
from resi.models.families.glm import GlmEstimator
from resi.models.model_data import Model, ModelData
from resi.models.shared.newton import Solution, settle
from resi.tables.arrays import Array

_MOST_STEPS = 300


def build(data: ModelData) -> list[Model]:
    name, link = data.response.name, data.options.link
    estimator = FirthEstimator(data)
    try:
        is_separated = bool(GlmEstimator(data).separated.any())
    except FitError:
        is_separated = True
    note = Note(
        "empty_arm",
        f"The predictors give '{name}' perfectly in some rows, as in a group with no events. "
        "Only Firth's penalty keeps the estimates finite, so the data show their sign better than "
        "their size.",
        "Keep the interval 'auto' or 'calibrated': resamples have no events there either.",
    )
    label = f"binomial model ({link} link, Firth's penalty)"
    # The penalty is no part of the estimator's objective, so a one-stage fit is free of it.
    return [Model(estimator, label, notes=(note,) if is_separated else (), likelihood=estimator)]


class FirthEstimator(GlmEstimator):
    """The estimator of a binomial model with Firth's penalty.

    A row's score gains h·μ″/2μ′ for its hat value h, which for the logit is h(½ − μ).

    That is the score of h/2 further events and h/2 further non-events. They enter the meat too:
    without them, an arm with no events has residuals of nearly 0 and seems to be known exactly.
    With them, the sandwich of such an arm is about its model-based variance.
    """

    robust_covariance = "hc0"
    bootstrap_fails = True

    def _rows(self, theta: Array, weights: Array) -> tuple[Array, ...]:
        """Return η, μ, and each row's score, information and hat value: (B, n) each."""
        eta, mean = self.means(theta, weights)
        score, information = map(self._weighted, self._score_and_information(self.y, eta, mean))
        inverse, definite = invert(self.gram.outer(weights * information), balanced=True)
        inverse[~definite] = np.nan
        return eta, mean, score, information, self.gram.quadratic(inverse) * information

    def _update(self, theta: Array, weights: Array) -> Array:
        eta, mean, score, information, hat = self._rows(theta, weights)
        total = self.gram.total(weights * (score + hat * self.link.bend(eta, mean) / 2))
        gained = hat if self.prior is None else hat / self.prior
        step = times(invert(self.gram.outer(weights * information * (1 + gained)))[0], total)
        return theta + step / np.maximum(1.0, np.linalg.norm(step, axis=1, keepdims=True))

    def solve(self, weights: Array) -> Solution:
        return settle(self._update, self.theta, weights, np.ones(len(self.theta)), _MOST_STEPS)

    def fit(self, weights: Array) -> Fits:
        solution = self.solve(weights)
        eta, mean, score, information, hat = self._rows(solution.theta, weights)
        pull = self.link.slope(eta, mean) / self.variance(mean)
        added = hat / 2 * pull**2 * (mean**2 + (1 - mean) ** 2)
        return Fits(
            estimates=solution.theta,
            bread=self.gram.outer(weights * information),
            scores=RowScores(self.gram, score**2 + added),
            usable=solution.converged,
            leverage=Leverage(lambda: hat),
        )
