"""Robust logistic and Poisson regression (Cantoni and Ronchetti, 2001).

Pearson residuals r are clipped at ±c, as in Huber's regression, and the mean that the clipped
residual ψ has under the model is taken off again.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from resi.inference.contract import Estimator, Fits
from resi.inference.linalg import invert
from resi.messages.errors import DataError, FitError
from resi.models.families.glm import GlmEstimator
from resi.models.family_table import FAMILIES
from resi.models.model_data import Model, ModelData
from resi.models.shared.exponential_family import LINKS, outcome_and_weights
from resi.models.shared.newton import Solution, filled, newton_step, settle
from resi.tables.arrays import Array, Mask

CLIP = 1.345
# Between the points of the table the error is about 1e-9, and up to 1e-5 just at a kink.
_POINTS, _MARGIN = 2**16, 2.5
_FURTHEST = 36.0  # a probability beyond this logit rounds to 1


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments of a count's Pearson residual r once it is clipped to ψ = clip(r, ±c)."""

    mean: Array  # Eψ
    square: Array  # Eψ²
    with_residual: Array  # Eψr
    drift: Array  # dEψ/dη


class ClippedCounts:
    """Computes the moments of clipped residuals for binomial counts of `trials` (n,), or Poisson.

    The link is the logit for binomial counts, and the log if `trials` is None.
    """

    def __init__(self, trials: Array | None) -> None:
        # If all rows have the same trials, one number is kept, so that one table serves them all.
        self._trials = trials if trials is None or np.ptp(trials) else trials[:1]
        self._grid = np.empty(0)
        self._tables: list[tuple[Array, Array]] = []  # values, and the rise to the next

    def shape(self, eta: Array) -> tuple[Array, Array, Array | float]:
        """Return a count's mean and standard deviation at η, and the slope of the latter's log."""
        if self._trials is None:
            sd = np.exp(np.maximum(eta, -2 * _FURTHEST) / 2)
            return sd * sd, sd, 0.5
        chance = LINKS["logit"].mean(np.clip(eta, -_FURTHEST, _FURTHEST))
        mean = self._trials * chance
        return mean, np.sqrt(mean * (1 - chance)), 0.5 - chance

    def moments(self, eta: Array) -> Moments:
        mean, sd, growth = self.shape(eta)
        (below, low, low_square), (within, high, high_square) = (
            self._up_to(np.floor(mean + side * CLIP * sd), mean, sd) for side in (-1, 1)
        )
        first, second = high - low, high_square - low_square  # of r, where it is not clipped
        with_residual = second - CLIP * (high + low)
        return Moments(
            mean=first + CLIP * (1 - within - below),
            square=second + CLIP**2 * (1 - within + below),
            with_residual=with_residual,
            drift=sd * (with_residual - within + below) - growth * first,
        )

    def _up_to(self, j: Array, mean: Array, sd: Array) -> tuple[Array, Array, Array]:
        """Return what the counts up to j add to E[1], E[r] and E[r²], for the residual r.

        For a count Y of mean μ and variance v, let g(j) = −E[Y − μ; Y ≤ j] = f(j)(μ − jp), where p
        is the chance of an event, or 0 for the Poisson. Then E[(Y − μ)²; Y ≤ j] = vF(j) −
        g(j)(j + 1 − μ − p).
        """
        if self._trials is None:
            k, chance = np.maximum(j, 0), np.zeros(1)
            total, log = special.pdtr(k, mean), special.xlogy(k, mean) - mean
        else:
            k, chance, trials = np.clip(j, 0, self._trials), mean / self._trials, self._trials
            total = np.where(k < trials, special.betainc(trials - k, k + 1, 1 - chance), 1.0)
            log = special.gammaln(trials + 1) - special.gammaln(trials - k + 1)
            log += special.xlogy(k, chance) + special.xlog1py(trials - k, -chance)
        total = total * (j >= 0)
        pull = np.exp(log - special.gammaln(k + 1)) * (mean - k * chance) * (j >= 0)
        return total, -pull / sd, total - pull * (k + 1 - mean - chance) / sd**2

    def tabulate(self, eta: Array) -> None:
        """Tabulate the mean clipped residual near these predictors, as computing it is slow."""
        if self._trials is None or len(self._trials) == 1:
            self._grid = np.linspace(eta.min() - _MARGIN, eta.max() + _MARGIN, _POINTS)
            exact = self.moments(self._grid)
            self._tables = [(values[:-1], np.diff(values)) for values in (exact.mean, exact.drift)]

    def centre(self, eta: Array) -> tuple[Array, Array]:
        """Return the mean Eψ of the clipped residual, and its slope in η."""
        if not len(self._grid) or len(eta) == 1:
            exact = self.moments(eta)
            return exact.mean, exact.drift
        spacing = self._grid[1] - self._grid[0]
        place = (eta - self._grid[0]) / spacing
        outside = ~((place >= 0) & (place < _POINTS - 1))
        cell = np.where(outside, 0, place).astype(np.intp)
        place -= cell
        mean, drift = (start.take(cell) + rise.take(cell) * place for start, rise in self._tables)
        if outside.any():
            exact = self.moments(eta[outside])
            mean[outside], drift[outside] = exact.mean, exact.drift
        return mean, drift


def build(data: ModelData) -> list[Model]:
    return [Model(RobustGlmEstimator(data), f"{FAMILIES[data.options.family].label} model")]


class RobustGlmEstimator(Estimator):
    """The estimator of robust logistic and Poisson regression, whose bread is the observed slope.

    The score is xᵢsᵢ(ψ(rᵢ) − Eψ), for the clipped residual ψ and the model's standard deviation s.
    """

    bootstrap_fails = True  # with outliers and 300 rows, the percentile interval covers about 92%

    def __init__(self, data: ModelData) -> None:
        name, (y, trials) = data.response.name, outcome_and_weights(data)
        is_binomial = FAMILIES[data.options.family].outcome == "binary"
        if trials is not None and not (is_binomial and (trials % 1 == 0).all()):
            raise DataError(
                f"The {data.options.family} family takes 'weights' only as whole numbers of "
                "trials. Remove the option, or use 'frequency' or 'survey'."
            )
        self._y = y if trials is None else y * trials
        data.response.require(
            np.isclose(self._y, self._y.round()), "this family needs whole counts"
        )
        glm = GlmEstimator(data)
        self._glm, self.gram, self.basis, self.n_units = glm, glm.gram, glm.basis, len(y)
        if is_binomial:
            trials = np.ones(len(y)) if trials is None else trials
        self._counts, self._start = ClippedCounts(trials), glm.theta
        with np.errstate(all="ignore"):
            self._scale = self._equations(glm.theta[None], self.unit_weights(), False)[1].max()
            solution = self._solve(self.unit_weights())
        if not solution.converged[0]:
            raise FitError(
                f"The robust fit of '{name}' did not converge, as when the predictors give it "
                f"perfectly but for a few rows. Use the {'binomial' if is_binomial else 'poisson'} "
                "family, or simplify the model."
            )
        self._start = solution.theta[0]
        self._counts.tabulate(glm.predict(solution.theta)[0, ~glm.separated])

    @property
    def cells(self) -> int:
        return self.gram.columns.size

    def _equations(self, theta: Array, weights: Array, observed: bool) -> tuple[Array, Array]:
        """Return each row's score (B, n), and the `observed` or else the expected bread."""
        eta = self._glm.predict(theta)
        mean, sd, growth = self._counts.shape(eta)
        residuals = (self._y - mean) / sd
        clipped = np.clip(residuals, -CLIP, CLIP)
        centre, drift = self._counts.centre(eta)
        scores = sd * (clipped - centre)
        if observed:
            direct = (clipped == residuals) * (sd + residuals * growth)
            slopes = sd * (direct + drift) - growth * scores
        else:
            slopes = sd * sd * self._counts.moments(eta).with_residual
        return scores, self.gram.outer(weights * slopes)

    def _step(
        self, scores: Array, bread: Array, weights: Array
    ) -> tuple[Array, Mask, Array | None]:
        total = self.gram.total(weights * scores)
        return newton_step(total, bread, np.full(len(total), self._scale))

    def _update(self, theta: Array, weights: Array, observed: bool) -> Array:
        step = self._step(*self._equations(theta, weights, observed), weights)[0]
        return theta + step / np.maximum(1.0, 2 * np.linalg.norm(step, axis=1, keepdims=True))

    def _solve(self, weights: Array) -> Solution:
        """Solve by Newton's quick steps, and by Fisher scoring wherever those cycle."""
        units = np.ones(len(self._start))
        quick = settle(partial(self._update, observed=True), self._start, weights, units, 40)
        if (failed := ~quick.converged).any():
            update = partial(self._update, observed=False)
            sure = settle(update, self._start, weights[failed], units, 200)
            quick.theta[failed], quick.converged[failed] = sure.theta, sure.converged
        return quick

    def fit(self, weights: Array) -> Fits:
        solution = self._solve(weights)
        scores, bread = self._equations(solution.theta, weights, observed=True)
        unbounded = self._step(scores, bread, weights)[2]

        def model_covariance() -> Array:
            """Return M⁻¹QM⁻¹, from the slope M and the variance Q of the scores under the model."""
            eta = self._glm.predict(solution.theta)
            sd, at = self._counts.shape(eta)[1], self._counts.moments(eta)
            slope = filled(self.gram.outer(weights * sd * sd * at.with_residual), unbounded)
            centre, inverse = self.gram.total(weights * sd * at.mean), invert(slope)[0]
            variance = self.gram.outer(weights * sd * sd * at.square)
            variance -= centre[:, :, None] * centre[:, None] / weights.sum(axis=1)[:, None, None]
            return inverse @ variance @ inverse

        return Fits(
            estimates=solution.theta,
            bread=filled(bread, unbounded),
            scores=self.gram.scaled_rows(scores),
            usable=solution.converged,
            unbounded=unbounded,
            model_covariance=model_covariance,
        )
