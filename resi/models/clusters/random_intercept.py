"""Binomial and Poisson models with a random intercept, by adaptive Gauss-Hermite quadrature.

A cluster's intercept is σz for a standard normal z, so σ is one more coefficient, and 0 is an
ordinary value for it. Given z at a node, a cluster has a GLM's score s and information I. Its
marginal score is then E[s], and its marginal information is E[I] − Cov(s), where each node is
weighted by its share of the cluster's likelihood.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from resi.inference.contract import Fits
from resi.inference.linalg import invert_rough, summing_matrix, times, weighted_products
from resi.messages.errors import FitError
from resi.models.clusters.components import OnClusters
from resi.models.clusters.mixed import SINGULAR_FIT
from resi.models.families.glm import GlmEstimator
from resi.models.model_data import Model, ModelData
from resi.models.shared.newton import Solution, filled, maximise
from resi.tables.arrays import Array, Indices

_FURTHEST = 50.0  # an η at which a probability is 0 or 1, and e^η is finite in single precision

_NODES = 25
# Replicates take the fewest of these that give the original estimates to within _AS_GOOD.
_FEWER_NODES, _AS_GOOD = (5, 7, 9, 11, 15, 19), 5e-5
_SINGULAR, _LARGEST = 1e-4, 30.0
_ROUGH_STEPS, _LAST_STEP = 6, 3e-3  # for the fit of a replicate


class ClusterTerms:
    """A GLM's likelihood, scores and information when each cluster's intercept is shifted.

    Arrays are (rows or clusters, shifts, B), so that a sum over a cluster's rows is one sparse
    product.
    """

    def __init__(self, glm: GlmEstimator, clusters: Indices, is_rough: bool = False) -> None:
        """Prepare the sums. With `is_rough` they are in single precision, which is quicker."""
        self.gram = glm.gram.rough if is_rough else glm.gram
        self.clusters, self._glm = clusters, glm
        self.dtype = self.gram.columns.dtype
        self._count, ones = clusters.max() + 1, np.ones((1, len(clusters)), self.dtype)
        self._sums = summing_matrix(clusters, ones)
        self._sums_with_x = summing_matrix(clusters, np.vstack([self.gram.columns, ones]))
        self._y = glm.y[:, None, None].astype(self.dtype)
        self._prior = None if glm.prior is None else glm.prior[:, None, None].astype(self.dtype)
        self._is_logistic = glm.distribution.natural_link == "logit"

    def _through(self, matrix: csr_array, values: Array) -> Array:
        return (matrix @ values.reshape(len(values), -1)).reshape(
            self._count, -1, *values.shape[1:]
        )

    def sums(self, values: Array) -> Array:
        """Sum values (rows, shifts, B) within each cluster, giving (clusters, shifts, B)."""
        return self._through(self._sums, values)[:, 0]

    def sums_with_x(self, values: Array) -> Array:
        """Return each cluster's sums of values·x and of values: (clusters, p + 1, shifts, B)."""
        return self._through(self._sums_with_x, values)

    def predictor(self, theta: Array) -> Array:
        """Return the linear predictor η (rows, 1, B), and under a natural link e^η beside it."""
        eta = np.ascontiguousarray(self._glm.predict(theta).T, self.dtype)[:, None]
        if not self._glm.is_natural:
            return eta
        eta = np.clip(eta, -_FURTHEST, _FURTHEST) if self._is_logistic else eta
        return np.concatenate([eta, np.exp(eta)], axis=1)

    def _weighted(self, values: Array) -> Array:
        return values if self._prior is None else values * self._prior

    def at(
        self, eta: Array, shifts: Array, with_likelihood: bool = True
    ) -> tuple[Array, Array, Array]:
        """Return the clusters' log likelihoods and the rows' scores and information."""
        glm, likelihood = self._glm, np.empty(0)
        if not glm.is_natural:
            eta = eta + shifts.take(self.clusters, axis=0)
            mean = glm.link.mean(eta)
            if with_likelihood:
                terms = glm.distribution.quasi_likelihood(self._y, mean)
                likelihood = self.sums(self._weighted(terms))
            scores, information = glm.observed(self._y, eta, mean)
            return likelihood, self._weighted(scores), self._weighted(information)
        mean = np.exp(shifts).take(self.clusters, axis=0)
        mean *= eta[:, 1:]
        information = mean
        if self._is_logistic:
            information = np.reciprocal(mean + 1)  # the chance of no event, for now
            mean *= information
        if with_likelihood:
            counts = self._weighted(self._y)
            likelihood = self.sums(counts * eta[:, :1]) + self.sums(counts) * shifts
            if self._is_logistic:
                likelihood += self.sums(self._weighted(np.log(information)))
            else:
                likelihood -= self.sums(self._weighted(mean))
        if self._is_logistic:
            information *= mean
        return likelihood, self._weighted(self._y - mean), self._weighted(information)


def longitudinal(data: ModelData, model: Model) -> Model:
    assert isinstance(model.estimator, GlmEstimator)
    estimator = RandomInterceptEstimator(data, model.estimator)
    notes = (SINGULAR_FIT,) if abs(estimator.theta[-1]) < _SINGULAR else ()
    return replace(model, estimator=estimator, label=f"mixed {model.label}", notes=notes)


@dataclass(frozen=True, eq=False)
class _Posterior:
    """The distribution of each cluster's intercept over the quadrature nodes, given its rows.

    Arrays are (clusters or rows, nodes, B).
    """

    z: Array
    shares: Array  # of each node in its cluster's likelihood
    log_likelihood: Array  # (clusters, B)
    scores: Array  # of the rows
    information: Array


class _Quadrature:
    """The likelihood of a random-intercept model on `count` nodes, as a problem for `maximise`."""

    step_unit, safe_step = 1.0, 0.5

    def __init__(self, terms: ClusterTerms, count: int, modes: Array) -> None:
        """Set up the nodes. The search for each cluster's likeliest z begins at `modes`."""
        self.terms, self.count, self._modes = terms, count, modes.astype(terms.dtype)
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        both = np.array([nodes, np.log(weights) + nodes**2 / 2], terms.dtype)
        self._nodes, self._log_weights = both[..., None]

    def centres(self, eta: Array, sigma: Array) -> tuple[Array, Array]:
        """Return each cluster's likeliest z and its standard deviation, each (clusters, 1, B)."""
        z = np.repeat(self._modes[:, None, None], len(sigma), axis=2)
        is_exact = len(sigma) == 1 and self.terms.dtype == float
        for _ in range(50):
            _, scores, information = self.terms.at(eta, sigma * z, with_likelihood=False)
            precision = 1 + sigma**2 * np.maximum(self.terms.sums(information), 0.0)
            step = (sigma * self.terms.sums(scores) - z) / precision
            z += step / np.maximum(1.0, np.abs(sigma * step))
            if not (step * step * precision > (1e-12 if is_exact else 1e-2)).any():
                break
        return z, precision**-0.5

    def _posterior(self, theta: Array) -> _Posterior:
        eta, sigma = self.terms.predictor(theta[:, :-1]), theta[:, -1].astype(self.terms.dtype)
        centre, spread = self.centres(eta, sigma)
        z = centre + spread * self._nodes
        shares, scores, information = self.terms.at(eta, sigma * z)
        shares += self._log_weights - z * z / 2
        top = shares.max(axis=1, keepdims=True)
        np.exp(shares - top, out=shares)
        total = shares.sum(axis=1, keepdims=True)
        return _Posterior(
            z, shares / total, (top + np.log(total * spread))[:, 0], scores, information
        )

    def objective(self, theta: Array, weights: Array) -> Array:
        return np.sum(weights * self._posterior(theta).log_likelihood.T, axis=1)

    def scores_and_bread(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        """Return the clusters' scores (B or 1, clusters, p) and the information (B, p, p)."""
        at, terms, size = self._posterior(theta), self.terms, theta.shape[1]
        weights, sums = weights.astype(terms.dtype), terms.sums_with_x(at.scores)
        sums[:, -1] *= at.z
        scores = np.einsum("gjkb,gkb->gjb", sums, at.shares)
        bread, moved = np.empty((len(weights), size, size)), at.shares * at.z
        rows = weights.take(terms.clusters, axis=1)
        on_x, on_both = (
            np.einsum("ikb,ikb->ib", at.information, factors.take(terms.clusters, axis=0)).T
            for factors in (at.shares, moved)
        )
        on_z = np.einsum("gkb,gkb,gkb->gb", terms.sums(at.information), at.z, moved).T
        bread[:, :-1, :-1] = terms.gram.outer(rows * on_x)
        bread[:, -1, :-1] = bread[:, :-1, -1] = terms.gram.total(rows * on_both)
        bread[:, -1, -1] = np.sum(weights * on_z, axis=1)
        scores = scores.transpose(2, 0, 1)
        batch_scores = np.broadcast_to(scores, (*weights.shape, size))
        bread += weighted_products(weights, batch_scores, batch_scores)
        if len(theta) < len(weights):  # One θ serves all fits, so a cluster's part is found once.
            squares = np.einsum("gjk,gk,glk->gjl", sums[..., 0], at.shares[..., 0], sums[..., 0])
            return scores, bread - np.tensordot(weights, squares, axes=1)
        shares = at.shares * np.ascontiguousarray(weights.T)[:, None]
        for j in range(size):
            bread[:, j, j:] -= np.einsum("gkb,glkb->bl", shares * sums[:, j], sums[:, j:])
            bread[:, j:, j] = bread[:, j, j:]
        return scores, bread

    def derivatives(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        scores, bread = self.scores_and_bread(theta, weights)
        return (weights[:, None] @ scores)[:, 0], bread

    def solve(self, start: Array, weights: Array, tolerance: float) -> Solution:
        return maximise(self, start, weights, longest=1.0, to_limit=True, tolerance=tolerance)

    def fits(self, solution: Solution, weights: Array) -> Fits:
        scores, bread = self.scores_and_bread(solution.theta, weights)
        scores, bread = scores.astype(float, copy=False), filled(bread, solution.unbounded)
        return Fits(solution.theta, bread, scores, solution.converged, unbounded=solution.unbounded)


class RandomInterceptEstimator(OnClusters):
    """The estimator of a binomial or Poisson model with a random intercept for each cluster.

    θ holds the coefficients and then σ. ψ is a cluster's score, and the bread is minus the Hessian.
    """

    def __init__(self, data: ModelData, glm: GlmEstimator) -> None:
        assert data.clusters is not None
        super().__init__(glm, data.clusters)
        name, size = data.response.name, len(glm.theta)
        self.basis = glm.coordinates.basis @ np.eye(size, size + 1)
        if glm.prior is None and self.sizes.max() == 1 and np.isin(glm.y, (0, 1)).all():
            raise FitError(
                f"Each cluster has one row, and '{name}' is 0 or 1, so the variance between "
                "clusters cannot be estimated. Remove the random intercept."
            )
        terms, weights = ClusterTerms(glm, data.clusters), self.unit_weights()
        self._exact = _Quadrature(terms, _NODES, np.zeros(self.n_units))
        with np.errstate(all="ignore"):
            solution = self._exact.solve(np.append(glm.theta, 1.0), weights, 1e-6)
            self.theta = solution.theta[0]
            if not solution.converged[0] or abs(self.theta[-1]) > _LARGEST:
                raise FitError(
                    f"The mixed model of '{name}' did not converge, as when it hardly varies "
                    "within clusters. Remove the random intercept, and set the option 'cluster'."
                )
            # No replicate could leave a variance of exactly 0, where its slope vanishes.
            self._start = np.append(self.theta[:-1], max(abs(self.theta[-1]), 0.2))
            may_be_rough = glm.is_natural and solution.unbounded is None
            self._quick, self._rough = self._with_fewest_nodes(
                ClusterTerms(glm, data.clusters, is_rough=True) if may_be_rough else None
            )

    def _with_fewest_nodes(
        self, rough_terms: ClusterTerms | None
    ) -> tuple[_Quadrature, _Quadrature | None]:
        """Return the quadrature with the fewest nodes that is accurate enough for replicates.

        The second result is its copy in single precision, or None if that is not accurate enough.
        """
        terms, start, weights = self._exact.terms, self._start[None], self.unit_weights()
        modes = self._exact.centres(terms.predictor(start[:, :-1]), start[:, -1])[0].ravel()
        information = self._exact.derivatives(start, weights)[1]
        inverse = np.linalg.pinv(information, 1e-9, hermitian=True).astype(float)
        # Accuracy is judged at a σ that is high for a replicate, since a larger σ needs more nodes.
        start = start + np.eye(len(self.theta))[-1] * min(1.0, 2 * np.sqrt(abs(inverse[0, -1, -1])))
        gradient, bread = self._exact.derivatives(start, weights)

        def is_as_good(other: _Quadrature) -> bool:
            slope, curvature = other.derivatives(start, weights)
            errors = times(inverse, slope - gradient), inverse @ (curvature - bread) / 10
            return all(np.abs(error[:, :-1]).max() < _AS_GOOD for error in errors)

        fewer = (_Quadrature(terms, count, modes) for count in _FEWER_NODES)
        quick = next(filter(is_as_good, fewer), None) or _Quadrature(terms, _NODES, modes)
        rough = _Quadrature(rough_terms, quick.count, modes) if rough_terms else None
        return quick, rough if rough and is_as_good(rough) else None

    @property
    def cells(self) -> int:
        return self._quick.count * max(len(self.clusters), self.n_units * len(self.theta))

    def fit(self, weights: Array) -> Fits:
        if (weights == 1).all():
            return self._exact.fits(self._exact.solve(self.theta, weights, 1e-6), weights)
        start = self._start
        if rough := self._rough:
            solution = maximise(rough, start, weights, _ROUGH_STEPS, 1.0, tolerance=_LAST_STEP)
            fits = rough.fits(solution, weights)
            if (is_sound := solution.converged & invert_rough(fits.bread)[1]).all():
                return fits
            start = np.where(is_sound[:, None], solution.theta, start)
        return self._quick.fits(self._quick.solve(start, weights, _LAST_STEP), weights)
