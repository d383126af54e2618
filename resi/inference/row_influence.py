"""The influence function in closed form, for models with scores ψᵢ = rᵢxᵢ: linear models and GLMs.

With the bread A = ΣWᵢxᵢxᵢ', the observed information H and the covariance V, unit i moves θ by
H⁻¹xᵢrᵢ. It moves V directly, through its part of the bread and the meat, and by way of θ,
through everyone's. Scores are divided by 1 − hᵢ, which makes this close to a jackknife.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from resi.inference.contract import Fits
from resi.inference.covariance import FULL_LEVERAGE, inverse_bread
from resi.inference.influence import Directions, Influence, dot
from resi.inference.linalg import Gram, invert
from resi.tables.arrays import Array

_CELLS_PER_PASS = 2**16


@dataclass(frozen=True)
class Rows:
    """The scores and their derivatives for each row of a batch of fits: (B, n) each.

    Every slope is with respect to the linear predictor.
    """

    gram: Gram
    scores: Array  # r
    residuals: Array  # Pearson's
    information: Array | None = None  # W; None for least squares, where it is 1
    information_slope: Array | None = None
    curvature: Array | None = None  # the slope of −r, where that is not W
    squares_slope: Array | None = None  # of residuals², less the −2r that sums to 0
    has_dispersion: bool = True  # estimated from the residuals, for the parametric covariance


class RowInfluence:
    """Computes each row's influence on a batch of linear models or GLMs, in closed form.

    The fits have the `weights` (B, n) and the `covariances` (B, p, p).
    """

    def __init__(
        self, rows: Rows, fits: Fits, weights: Array, kind: str | Array, covariances: Array
    ) -> None:
        self.rows, self.weights, self.covariances = rows, weights, covariances
        self.is_known = not isinstance(kind, str)
        self.is_sandwich = isinstance(kind, str) and kind != "parametric"
        self.inverse = inverse_bread(fits)[0]
        assert fits.leverage is not None
        hat = np.minimum(weights, 1.0) * fits.leverage.values()
        self.stretch = 1 / np.where(hat < FULL_LEVERAGE, 1 - hat, 1.0)
        self.scores = rows.scores * self.stretch
        self.sensitivity = self.inverse  # H⁻¹
        if rows.curvature is not None:
            observed, definite = invert(rows.gram.outer(weights * rows.curvature), balanced=True)
            self.sensitivity = np.where(definite[:, None, None], observed, np.nan)

    def predict(self, directions: Array, matrices: Array) -> Array:
        """Return xᵢ'Md (B, k, n) for each row, with directions d (B, k, p) and matrices M
        (B, p, p).
        """
        moved = directions @ matrices
        return self.rows.gram.predict(moved.reshape(-1, moved.shape[2])).reshape(
            *moved.shape[:2], -1
        )

    def passes(self, effects: int) -> Iterator[slice]:
        """Yield slices of a few effects each, so that memory does not grow with n·k."""
        step = max(1, _CELLS_PER_PASS // self.scores.size)
        return (slice(start, start + step) for start in range(0, effects, step))

    def values(self, along: Array, given: Array | None = None) -> tuple[Array, Array]:
        """Return the influence (B, k, n) of one copy of each unit along directions (B, k, p).

        The first array is its influence u on the estimate, and the second is v, on the variance.
        """
        u = self.predict(along, self.sensitivity) * self.scores[:, None]
        if self.is_known:
            return u, np.zeros_like(u)
        if given is not None and given.any():
            u -= self._covariance_change(along, given)
        v = self._covariance_change(along, along)
        if self.rows.has_dispersion and not self.is_sandwich:
            v += self._dispersion_change
        v -= (dot(v, self.weights[:, None]) / self.weights.sum(axis=1, keepdims=True))[..., None]
        return u, v

    def _covariance_change(self, left: Array, right: Array) -> Array:
        """Return each unit's influence (B, k, n) on the covariance left'·V·right, at fixed
        dispersion.
        """
        rows, same = self.rows, left is right
        t_left = self.predict(left, self.inverse)
        t_right = t_left if same else self.predict(right, self.inverse)
        # The bread enters a sandwich twice and a parametric covariance once.
        times = 1.0 if self.is_sandwich else 0.5
        bread = self.predict(right * (-times * (2 if same else 1)), self.covariances)
        bread *= t_left
        if not same:
            bread -= t_right * self.predict(left * times, self.covariances)
        slopes = []
        if rows.information_slope is not None:
            slopes.append(bread * (self.weights * rows.information_slope)[:, None])
        change = bread if rows.information is None else bread * rows.information[:, None]
        if self.is_sandwich:
            meat = t_left * t_right
            change += meat * self._squares
            slopes.append(np.multiply(meat, self._squares_slope, out=meat))
        if slopes:
            change += self._by_way_of_estimates(sum(slopes[1:], slopes[0]))
        return change

    def _by_way_of_estimates(self, slopes: Array) -> Array:
        """Return each unit's influence, through θ, on a sum whose terms have these slopes
        (B, k, n).
        """
        gradient = self.rows.gram.total(slopes.reshape(-1, slopes.shape[2]))
        change = self.predict(gradient.reshape(*slopes.shape[:2], -1), self.sensitivity)
        change *= self.scores[:, None]
        return change

    @cached_property
    def _squares(self) -> Array:
        return np.square(self.scores)[:, None]

    @cached_property
    def _squares_slope(self) -> Array:
        slope = -2 * self.weights * self.scores * self.stretch
        curvature = self.rows.information if self.rows.curvature is None else self.rows.curvature
        return (slope if curvature is None else slope * curvature)[:, None]

    @cached_property
    def _dispersion_change(self) -> Array:
        """Each unit's influence on the log of Pearson's dispersion: (B, 1, n)."""
        squares = np.square(self.rows.residuals)[:, None]
        total = dot(squares, self.weights[:, None])[..., None]
        change = squares * self.stretch[:, None]
        if self.rows.squares_slope is not None:
            change += self._by_way_of_estimates((self.weights * self.rows.squares_slope)[:, None])
        return change / total

    def by_fit(self, vectors: Array) -> Array:
        """Regroup vectors that are listed for all effects (B·k, p) by their fit: (B, k, p)."""
        return vectors.reshape(len(self.scores), -1, vectors.shape[1])

    def summary(self, directions: Directions) -> Influence:
        """Return the influence sums of fits to the original data, whose weights are 1 or 0."""
        parts, present = [], self.weights[:, None]
        along, given = self.by_fit(directions.along), self.by_fit(directions.given)
        for effects in self.passes(along.shape[1]):
            u, v = self.values(along[:, effects], given[:, effects])
            part = Influence.of_units(u * present, v * present, present.sum(axis=2))
            if self.is_sandwich:
                t = self.predict(along[:, effects], self.inverse)
                unbiased = dot(t * t, (self.scores * self.rows.scores)[:, None])
                part = replace(part, debiasing=unbiased**-0.5)
            parts.append(part)
        return Influence.joined(parts)

    def pivots(self, directions: Directions, shifts: Array) -> Array:
        """Return the studentized roots (R* − R)/SE* (B, k) of replicates.

        Their estimates lie `shifts` (B, p) from the original ones.

        R* is taken along the original direction and keeps its sign. The root of a replicate's
        T² is folded at zero, and so would be no pivot for a small effect.
        """
        errors = np.sqrt(dot(directions.along @ self.covariances, directions.along))
        roots = (directions.roots + shifts @ directions.along.T) / errors
        along = directions.along / errors[..., None]
        variances = np.empty(roots.shape)
        for effects in self.passes(len(directions.roots)):
            u, v = self.values(along[:, effects])
            v *= roots[:, effects, None] / 2
            u -= v
            variances[:, effects] = dot(np.square(u, out=u), self.weights[:, None])
        return (roots - directions.roots) / np.sqrt(variances)
