"""Huber's robust regression, with the scale re-estimated from the median absolute residual."""

from functools import partial

import numpy as np

from resi.inference.contract import Estimator, Fits
from resi.inference.linalg import invert, times
from resi.messages.errors import FitError
from resi.models.families.linear import LinearEstimator, mean_square
from resi.models.model_data import Model, ModelData
from resi.models.shared.exponential_family import numeric_outcome
from resi.models.shared.newton import Solution, settle
from resi.tables.arrays import Array

# Residuals are clipped at 1.345 standard deviations, and a median absolute residual is 0.6745 of
# one. That costs 5% of efficiency under normal errors.
_CLIP = 1.345 / 0.6745
_COLLAPSED = 1e-10  # a scale below this share of the first one counts as zero


def build(data: ModelData) -> list[Model]:
    return [Model(HuberEstimator(data), "Huber model")]


def weighted_median(values: Array, weights: Array) -> Array:
    """Return the median (B,) of `values` (B, n), each repeated as often as its weight says."""
    order = np.argsort(values, axis=1)
    running = np.cumsum(np.take_along_axis(weights, order, axis=1), axis=1)
    rows, half = np.arange(len(values)), running[:, -1:] / 2
    middle = (np.argmax(running > half * side, axis=1) for side in (1 - 1e-11, 1 + 1e-11))
    return np.mean([values[rows, order[rows, position]] for position in middle], axis=0)


class HuberEstimator(Estimator):
    """The estimator of Huber's regression, in which residuals r are clipped at ±c.

    The score is ψᵢ = xᵢ·clip(rᵢ, ±c), and the bread is Σ wᵢxᵢxᵢ' over the rows not clipped.

    Rows are scaled by the root of their prior weight. The state of a fit is its shift from the
    least-squares estimate, and then log c.
    """

    def __init__(self, data: ModelData) -> None:
        name, y = data.response.name, numeric_outcome(data)
        linear = LinearEstimator(name, y, data.parts[0], data.weights)
        self.gram, self.basis, self.n_units = linear.gram, linear.basis, len(y)
        self._origin, self._residuals = linear.theta, linear.residuals
        self._start = np.zeros(len(linear.theta) + 1)
        self._set_scale(float(np.abs(linear.residuals).mean()))
        self._least_clip = _COLLAPSED * self._units[0]
        with np.errstate(all="ignore"):
            solution = self._solve(self.unit_weights())
        if not solution.converged[0]:
            raise FitError(
                f"The Huber fit of '{name}' did not converge: its scale shrinks to zero when half "
                "the rows can be fitted exactly, as with many tied values. Use another family."
            )
        self._start = solution.theta[0]
        self._set_scale(float(np.exp(self._start[-1])))

    def _set_scale(self, clip: float) -> None:
        self._start[-1] = np.log(clip)
        self._units = np.append(np.full(len(self._origin), clip), 1.0)

    @property
    def cells(self) -> int:
        return self.gram.columns.size

    def _update(self, state: Array, weights: Array, reweight: bool) -> Array:
        residuals = self._residuals - self.gram.predict(state[:, :-1])
        sizes = np.abs(residuals)
        clip = _CLIP * weighted_median(sizes, weights)[:, None]
        slopes = clip / np.maximum(sizes, clip) if reweight else sizes <= clip
        inverse, definite = invert(self.gram.outer(weights * slopes), balanced=True)
        step = times(inverse, self.gram.total(weights * np.clip(residuals, -clip, clip)))
        step[~definite | (clip[:, 0] < self._least_clip)] = np.nan
        return np.hstack([state[:, :-1] + step, np.log(clip)])

    def _solve(self, weights: Array) -> Solution:
        """Solve by Newton's quick steps, and by reweighted least squares wherever those cycle."""
        quick = settle(partial(self._update, reweight=False), self._start, weights, self._units, 30)
        if (failed := ~quick.converged).any():
            update = partial(self._update, reweight=True)
            sure = settle(update, self._start, weights[failed], self._units, 1000)
            quick.theta[failed], quick.converged[failed] = sure.theta, sure.converged
        return quick

    def fit(self, weights: Array) -> Fits:
        solution = self._solve(weights)
        shift, clip = solution.theta[:, :-1], np.exp(solution.theta[:, -1:])
        residuals = self._residuals - self.gram.predict(shift)
        clipped, inside = np.clip(residuals, -clip, clip), weights * (np.abs(residuals) <= clip)
        bread = self.gram.outer(inside)
        inverse, definite = invert(bread, balanced=True)

        def dispersion() -> Array:
            """Return Huber's dispersion K·Σψ²/((n − p)m), where m is the share not clipped.

            The correction is K = 1 + (p/n)(1 − m)/m.
            """
            total, size = weights.sum(axis=1), shift.shape[1]
            share = inside.sum(axis=1) / total
            correction = 1 + size / total * (1 - share) / share
            return correction * mean_square(weights, clipped**2, size) / share

        return Fits(
            estimates=self._origin + shift,
            bread=bread,
            scores=self.gram.scaled_rows(clipped),
            usable=solution.converged & definite,
            dispersion=dispersion,
            inverse_bread=inverse,
        )
