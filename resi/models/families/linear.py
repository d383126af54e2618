"""Least squares. A replicate is the original fit plus a regression of its residuals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from resi.inference.contract import Fits, Leverage, ResidualEstimator, RowScores
from resi.inference.linalg import invert, times
from resi.messages.errors import FitError
from resi.models.model_data import Coordinates, Predictors
from resi.tables.arrays import Array, Mask


@dataclass(frozen=True)
class _Factorisation:
    """The parts of a least-squares fit that depend only on the design and the weights."""

    weights: Array
    bread: Array
    inverse: Array
    full_rank: Mask
    leverage: Leverage


def _factorise(coordinates: Coordinates, weights: Array) -> _Factorisation:
    """Factorise the weighted design, or reuse the last result if the weights are the same array.

    Further outcomes on one design repeat the weights, and so do resamples of residuals.
    """
    gram, memory = coordinates.gram, coordinates.per_thread
    if not hasattr(memory, "last") or memory.last.weights is not weights:
        bread = gram.outer(weights)
        inverse, full_rank = invert(bread, balanced=True)
        leverage = Leverage(lambda: gram.quadratic(inverse))
        memory.last = _Factorisation(weights, bread, inverse, full_rank, leverage)
    return memory.last


def refuse_perfect_fit(name: str, y: Array, residuals: Array) -> None:
    """Raise a FitError if the residuals are only rounding error, which would give a huge RESI."""
    spread = max(float(np.linalg.norm(y - y.mean())), 1e-4 * float(np.linalg.norm(y)))
    if np.linalg.norm(residuals) <= 1e-9 * spread:
        raise FitError(
            f"Perfect fit: the predictors reproduce '{name}' exactly, so its effect sizes are "
            "infinite. Remove the predictor that it was computed from."
        )


class LinearEstimator(ResidualEstimator):
    """The least-squares estimator, with each row scaled by the root of its prior weight.

    The score is ψᵢ = xᵢ(yᵢ − xᵢ'θ).
    """

    robust_covariance = "hc3"

    def __init__(self, name: str, y: Array, predictors: Predictors, weights: Array | None) -> None:
        scale = None if weights is None else np.sqrt(weights)
        self.coordinates = coordinates = predictors.coordinates(scale)
        self.gram, self.basis, self.n_units = coordinates.gram, coordinates.basis, len(y)
        y = y if predictors.offset is None else y - predictors.offset
        y = y if scale is None else y * scale
        self.theta = self.gram.total(y) / len(y)
        self.residuals = y - self.gram.predict(self.theta)
        refuse_perfect_fit(name, y, self.residuals)

    def unit_weights(self) -> Array:
        """Return the unit weights that all outcomes on a design use, to share a factorisation."""
        return self.coordinates.unit_weights

    def fit(self, weights: Array) -> Fits:
        design = _factorise(self.coordinates, weights)
        shift = times(design.inverse, self.gram.total(weights * self.residuals))
        residuals = self.residuals - self.gram.predict(shift)
        return self._fits(design, shift, np.square(residuals), lambda: residuals)

    def fit_errors(self, weights: Array, sums: Array, squares: Array) -> Fits:
        design = _factorise(self.coordinates, weights)
        shift = times(design.inverse, self.gram.total(sums))
        fitted = self.gram.predict(shift)
        # This is the mean of (error − fitted)² over the copies of each unit.
        mean_squares = (squares - 2 * sums * fitted) / np.maximum(weights, 1) + fitted**2
        return self._fits(design, shift, mean_squares)

    def _fits(
        self,
        design: _Factorisation,
        shift: Array,
        squares: Array,
        residuals: Callable[[], Array] | None = None,
    ) -> Fits:
        return Fits(
            estimates=self.theta + shift,
            bread=design.bread,
            scores=RowScores(self.gram, squares, residuals),
            usable=design.full_rank,
            dispersion=lambda: mean_square(design.weights, squares, len(self.theta)),
            leverage=design.leverage,
            inverse_bread=design.inverse,
        )


def mean_square(weights: Array, squares: Array, size: int) -> Array:
    """Return the residual mean square Σ wᵢrᵢ²/(Σ wᵢ − p) of each fit (B,)."""
    return np.einsum("bi,bi->b", weights, squares) / (weights.sum(axis=1) - size)
