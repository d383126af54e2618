"""Negative binomial regression with a log link."""

import numpy as np

from resi.inference.contract import Estimator, Fits, Leverage
from resi.inference.linalg import invert
from resi.models.families.linear import refuse_perfect_fit
from resi.models.model_data import Model, ModelData
from resi.models.shared.counts import NegativeBinomial, counts_of, fit_counts
from resi.models.shared.newton import filled
from resi.tables.arrays import Array


def build(data: ModelData) -> list[Model]:
    estimator = NegativeBinomialEstimator(data)
    label, likelihood = "negative binomial model", estimator.likelihood
    return [Model(estimator, label, notes=tuple(likelihood.notes), likelihood=likelihood)]


class NegativeBinomialEstimator(Estimator):
    """The estimator of negative binomial regression, with β and α by maximum likelihood.

    As in a GLM, the score is ψᵢ = xᵢaᵢ(yᵢ − μᵢ)/(1 + αμᵢ).

    The bread is the expected information, in which β is orthogonal to α.
    """

    robust_covariance = "hc3"

    def __init__(self, data: ModelData) -> None:
        self.y = counts_of(data)
        self.prior = 1.0 if data.weights is None else data.weights
        self.density = NegativeBinomial(self.y, float(self.y.mean()))
        self.likelihood = fit_counts(data, self.density)
        coordinates = data.parts[0].coordinates()
        self.gram, self.basis, self.n_units = coordinates.gram, coordinates.basis, len(self.y)
        mean = np.exp(self.likelihood.predictors(self.likelihood.theta[None])[0][0])
        refuse_perfect_fit(data.response.name, self.y, self.y - mean)

    @property
    def cells(self) -> int:
        return self.gram.columns.size

    def fit(self, weights: Array) -> Fits:
        solution = self.likelihood.solve(self.likelihood.start, weights)
        eta, root = self.likelihood.predictors(solution.theta)
        mean = np.exp(eta)
        damping = self.prior / (1 + self.density.alpha(root) * mean)
        information = mean * damping
        unbounded = None if solution.unbounded is None else solution.unbounded[:, :-1, :-1]
        bread = filled(self.gram.outer(weights * information), unbounded)
        inverse, definite = invert(bread, balanced=True)
        return Fits(
            estimates=solution.theta[:, :-1],
            bread=bread,
            scores=self.gram.scaled_rows((self.y - mean) * damping),
            usable=solution.converged & definite,
            leverage=Leverage(lambda: self.gram.quadratic(inverse) * information),
            inverse_bread=inverse,
            unbounded=unbounded,
        )
