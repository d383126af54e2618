"""Generalized estimating equations, for every GLM.

The inverse of each working correlation R(α) has a closed form. α is fitted by least squares to the
products rⱼrₖ/φ of the pairs of rows within a cluster. Throughout, `weights` holds the frequencies
of the clusters (B, clusters), and `rows` repeats them for each row (B, n).
"""

from dataclasses import dataclass

import numpy as np

from resi.inference.contract import Fits
from resi.inference.linalg import Gram, GroupSums, weighted_products
from resi.messages.errors import DataError, FitError
from resi.messages.notes import Note
from resi.models.clusters.components import OnClusters
from resi.models.families.glm import GlmEstimator
from resi.models.model_data import Model, ModelData
from resi.models.shared.newton import filled, newton_step, settle
from resi.tables.arrays import Array, Indices, Mask

_HIGHEST = 0.9999
_SHARE_OF_LOWEST = 0.95
_FURTHEST_PAIR = 30  # rows apart; beyond it a pair says little of α, and there are very many
# With more distinct times than this many per row of the largest cluster, there is no schedule.
_TIMES_PER_ROW = 3
_LEAST_SHARE_OF_CLUSTERS = 0.75  # of the effective clusters that independence would give


class Independence:
    """The working correlation R = I, and the base of the other working correlations."""

    guess = 0.0

    def __init__(self, data: ModelData, gram: Gram) -> None:
        assert data.clusters is not None
        self.clusters, self.gram, self.cells = data.clusters, gram, len(data.clusters)

    def estimate(self, residuals: Array, weights: Array, dispersion: Array, last: Array) -> Array:
        """Estimate α (B,) from the Pearson residuals (B, n), their mean square and the `last` α."""
        return np.zeros(len(weights))

    def limits(self, weights: Array) -> tuple[Array, Array]:
        """Return the range of α (B,) in which the working correlation is positive definite."""
        highest = np.full(len(weights), _HIGHEST)
        return -highest, highest

    def weigh(
        self, alpha: Array, residuals: Array, slopes: Array, weights: Array, rows: Array
    ) -> tuple[Array, Array]:
        """Return R⁻¹r (B, n) and the bread Σ w X'S R⁻¹ S X (B, p, p).

        `alpha` (B, 1) holds the correlations, and `slopes` (B, n) is the diagonal of S.
        """
        return residuals, self.gram.outer(rows * slopes * slopes)


class Exchangeable(Independence):
    """The working correlation in which all rows of a cluster correlate by the same α.

    In a cluster of m rows, R⁻¹ = (I − c·11')/(1 − α), with c = α/(1 + (m − 1)α).
    """

    def __init__(self, data: ModelData, gram: Gram) -> None:
        super().__init__(data, gram)
        self._others = np.bincount(self.clusters) - 1.0
        self._sums, self._x_sums = GroupSums(self.clusters), GroupSums(self.clusters, gram.columns)

    def estimate(self, residuals: Array, weights: Array, dispersion: Array, last: Array) -> Array:
        squares = np.sum(weights * self._sums(residuals)[:, :, 0] ** 2, axis=1)
        pairs, rows = weights @ (self._others * (self._others + 1)), weights @ (self._others + 1)
        return np.where(pairs > 0, (squares / dispersion - rows) / pairs, 0.0)

    def limits(self, weights: Array) -> tuple[Array, Array]:
        most = np.max((weights > 0) * self._others, axis=1, initial=1.0)
        return -_SHARE_OF_LOWEST / most, super().limits(weights)[1]

    def weigh(
        self, alpha: Array, residuals: Array, slopes: Array, weights: Array, rows: Array
    ) -> tuple[Array, Array]:
        shared = np.where(weights > 0, alpha / (1 + self._others * alpha), 0.0)
        solved = residuals - (shared * self._sums(residuals)[:, :, 0]).take(self.clusters, axis=1)
        totals = self._x_sums(slopes)
        bread = self.gram.outer(rows * slopes * slopes)
        bread -= weighted_products(weights * shared, totals, totals)
        return solved / (1 - alpha), bread / (1 - alpha[:, :, None])


class Autoregressive(Independence):
    """The working correlation α^l between rows that are l visits apart.

    Its inverse is tridiagonal.
    """

    guess = 0.3

    def __init__(self, data: ModelData, gram: Gram) -> None:
        super().__init__(data, gram)
        order, visits = _visits(data, self.clusters)
        clusters = self.clusters[order]
        pairs = []
        for apart in range(1, min(_FURTHEST_PAIR, np.bincount(clusters).max()) + 1):
            first = np.flatnonzero(clusters[apart:] == clusters[:-apart])
            pairs.append((order[first], order[first + apart]))
        self._early, self._late = map(np.concatenate, zip(*pairs, strict=True))
        self._lags, which = np.unique(visits[self._late] - visits[self._early], return_inverse=True)
        self._owners, self.cells = self.clusters[self._early], max(self.cells, len(which))
        # A row without a neighbour counts as its own neighbour, at a correlation of 0.
        early, late = pairs[0]
        self._before, self._after = np.tile(np.arange(len(order)), (2, 1))
        self._before[late], self._after[early] = early, late
        self._lag_before, self._lag_after = np.full((2, len(order)), len(self._lags))
        self._lag_before[late] = self._lag_after[early] = which[: len(late)]
        self._with_before = Gram((gram.columns - gram.columns[:, self._before]).T)
        self._by_lag = GroupSums(which) if len(which) else None

    def estimate(self, residuals: Array, weights: Array, dispersion: Array, last: Array) -> Array:
        if self._by_lag is None:
            return np.zeros(len(weights))
        copies = weights.take(self._owners, axis=1)
        products = copies * residuals.take(self._early, axis=1) * residuals.take(self._late, axis=1)
        counts = self._by_lag(copies)[:, :, 0]
        sums = self._by_lag(products)[:, :, 0] / dispersion[:, None]
        alpha = last[:, None]
        for _ in range(4):  # Gauss-Newton steps; the outer iteration finishes them
            lower = alpha ** (self._lags - 1)
            slopes = self._lags * lower
            step = np.sum(slopes * (sums - counts * lower * alpha), axis=1, keepdims=True)
            step /= np.sum(counts * slopes**2, axis=1, keepdims=True) + 1e-12
            alpha = np.clip(alpha + np.clip(step, -0.25, 0.25), -1.0, 1.0)
        return alpha[:, 0]

    def weigh(
        self, alpha: Array, residuals: Array, slopes: Array, weights: Array, rows: Array
    ) -> tuple[Array, Array]:
        rho = np.hstack([alpha**self._lags, np.zeros_like(alpha)])
        link = rho / (1 - rho**2)
        before, after = (link.take(lag, axis=1) for lag in (self._lag_before, self._lag_after))
        extra = rho * link
        diagonal = 1 + extra.take(self._lag_before, axis=1) + extra.take(self._lag_after, axis=1)

        def solve(values: Array) -> Array:
            earlier, later = (values.take(other, axis=1) for other in (self._before, self._after))
            return diagonal * values - before * earlier - after * later

        # −(xy' + yx') = (x − y)(x − y)' − xx' − yy' turns the neighbours' products into squares.
        weighted = rows * slopes
        bread = self._with_before.outer(weighted * before * slopes.take(self._before, axis=1))
        return solve(residuals), bread + self.gram.outer(weighted * solve(slopes))


def _visits(data: ModelData, clusters: Indices) -> tuple[Indices, Indices]:
    """Return the order of the rows by cluster and time, and each row's place in the schedule."""
    assert data.times is not None
    order = np.lexsort((data.times, clusters))
    repeated = (np.diff(clusters[order]) == 0) & (np.diff(data.times[order]) == 0)
    if repeated.any():
        raise DataError(
            f"Duplicate times: in {repeated.sum()} rows, '{data.options.time}' repeats a time of "
            f"the same '{data.options.cluster}'. Keep one row for each, or use the correlation "
            "'exchangeable'."
        )
    has_schedule = data.times.max() < _TIMES_PER_ROW * np.bincount(clusters).max()
    return order, data.times if has_schedule else np.argsort(order)


CORRELATIONS = {"independence": Independence, "exchangeable": Exchangeable, "ar1": Autoregressive}


def longitudinal(data: ModelData, model: Model) -> Model:
    options, rows = data.options, model.estimator
    estimator = GeeEstimator(data, rows if isinstance(rows, GlmEstimator) else GlmEstimator(data))
    label = f"{model.label} by GEE ({options.correlation} working correlation)"
    return Model(estimator, label, notes=_correlation_notes(estimator, str(options.correlation)))


def _correlation_notes(estimator: "GeeEstimator", name: str) -> tuple[Note, ...]:
    """Warn of a working correlation that is at its limit, or that lets a few clusters dominate."""
    alpha, notes = estimator.state[-1], []
    if estimator.is_at_limit:
        message = (
            f"The {name} working correlation reached {alpha:.4g}, the limit for these clusters, "
            "and was held there."
        )
        notes.append(
            Note("correlation_at_boundary", message, "Try the correlation 'independence'.")
        )
    fitted, independent = map(estimator.effective_clusters, (alpha, 0.0))
    if fitted < _LEAST_SHARE_OF_CLUSTERS * independent:
        message = (
            f"The {name} working correlation is {alpha:.2g}, which gives the rows of the largest "
            f"clusters extra weight. The fit rests on the equivalent of {fitted:.1f} equal "
            f"clusters, where it could rest on {independent:.1f}, so the longitudinal effect sizes "
            "may be far off."
        )
        advice = "Use the correlation 'independence', which is as valid."
        notes.append(Note("uneven_cluster_weights", message, advice))
    return tuple(notes)


@dataclass(frozen=True, eq=False)
class _Equations:
    alpha: Array  # (B, 1)
    dispersion: Array  # (B,)
    slopes: Array  # (B, n): the diagonal of S
    row_scores: Array  # (B, n): ψ of a cluster is the sum of these times x
    total: Array  # (B, p)
    bread: Array  # (B, p, p)


class GeeEstimator(OnClusters):
    """The estimator of a GLM by generalized estimating equations, with clusters for its units.

    A cluster's score is ψ = X'S R(α)⁻¹ r, and the bread is Σ w X'S R(α)⁻¹ S X.

    r holds the Pearson residuals (y − μ)√(a/V), and the diagonal S holds μ′√(a/V). The state of a
    fit is θ and then α. Fisher scoring for θ alternates with a moment estimate of α.
    """

    def __init__(self, data: ModelData, glm: GlmEstimator) -> None:
        assert data.clusters is not None
        super().__init__(glm, data.clusters)
        self.glm, self._sums = glm, GroupSums(data.clusters, glm.gram.columns)
        self.correlation = CORRELATIONS[str(data.options.correlation)](data, glm.gram)
        # In the limit, a row that is predicted perfectly has no residual and no slope.
        self._prior = (1.0 if glm.prior is None else glm.prior) * ~glm.separated
        self._units = np.append(np.full(len(glm.theta), glm.step_unit), 1.0)
        weights, start = self.unit_weights(), np.append(glm.theta, self.correlation.guess)
        with np.errstate(all="ignore"):
            information = self._equations(start[None], weights).bread[0].diagonal().max()
            self._scale = 0.0 if glm.link.has_units else information
            solution = settle(self._update, start, weights, self._units)
        if not solution.converged[0]:
            raise FitError(
                f"The GEE of '{data.response.name}' did not converge with the working correlation "
                f"'{data.options.correlation}'. Use 'independence', which is as valid."
            )
        self.state = solution.theta[0]
        limits = np.concatenate(self.correlation.limits(weights))
        self.is_at_limit = bool(np.isclose(self.state[-1], limits, rtol=0, atol=1e-12).any())

    @property
    def cells(self) -> int:
        return max(self.correlation.cells, self.n_units * len(self.state))

    def effective_clusters(self, alpha: float) -> float:
        """Return Kish's effective number of clusters, (ΣW)²/ΣW², for their weights W = 1'R(α)⁻¹1.

        W is a cluster's size if α is 0. A positive α evens the weights out. A negative α raises
        those of the largest clusters, without limit as R(α) nears a singular matrix.
        """
        ones = self.glm.unit_weights()
        solved, _ = self.correlation.weigh(
            np.array([[alpha]]), ones, ones, self.unit_weights(), ones
        )
        weights = np.bincount(self.clusters, solved[0])
        return float(weights.sum() ** 2 / (weights @ weights))

    def _equations(self, state: Array, weights: Array) -> _Equations:
        glm, rows = self.glm, weights.take(self.clusters, axis=1)
        eta, mean = glm.means(state[:, :-1], rows)
        precision = np.sqrt(self._prior) / np.sqrt(glm.variance(mean))
        residuals, slopes = (glm.y - mean) * precision, glm.link.slope(eta, mean) * precision
        dispersion = np.einsum("bi,bi->b", rows * residuals, residuals) / rows.sum(axis=1)
        alpha = self.correlation.estimate(residuals, weights, dispersion, state[:, -1])
        alpha = np.clip(alpha, *self.correlation.limits(weights))[:, None]
        solved, bread = self.correlation.weigh(alpha, residuals, slopes, weights, rows)
        row_scores = slopes * solved
        total = glm.gram.total(rows * row_scores)
        return _Equations(alpha, dispersion, slopes, row_scores, total, bread)

    def unit_information(self) -> Array:
        weights, rows = self.unit_weights(), self.glm.unit_weights()
        at = self._equations(self.state[None], weights)
        columns = at.slopes * self.glm.gram.columns
        solved = self.correlation.weigh(at.alpha, columns, at.slopes, weights, rows)[0]
        return self._sums(at.slopes * solved).transpose(1, 0, 2)

    def _step(self, at: _Equations) -> tuple[Array, Mask, Array | None]:
        return newton_step(at.total, at.bread, np.full(len(at.total), self._scale))

    def _update(self, state: Array, weights: Array) -> Array:
        equations = self._equations(state, weights)
        step = self._step(equations)[0]
        # A long step could leave the range of the mean, or overshoot.
        step /= np.maximum(1.0, np.linalg.norm(step, axis=1, keepdims=True) / self.glm.step_unit)
        return np.hstack([state[:, :-1] + step, equations.alpha])

    def fit(self, weights: Array) -> Fits:
        solution = settle(self._update, self.state, weights, self._units)
        equations = self._equations(solution.theta, weights)
        unbounded = self._step(equations)[2]
        return Fits(
            estimates=solution.theta[:, :-1],
            bread=filled(equations.bread, unbounded),
            scores=self._sums(equations.row_scores),
            usable=solution.converged,
            dispersion=lambda: equations.dispersion,
            unbounded=unbounded,
        )
