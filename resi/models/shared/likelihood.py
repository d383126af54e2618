"""Maximum likelihood where a row's density depends on a few linear predictors."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Protocol

import numpy as np

from resi.inference.contract import Estimator, Fits
from resi.inference.linalg import Gram, invert
from resi.messages.errors import FitError, quoted
from resi.messages.notes import Note
from resi.models.model_data import Coordinates
from resi.models.shared.newton import Solution, filled, maximise
from resi.tables.arrays import Array

# A log density has slopes in its predictors, and second derivatives (j ≤ k), listed unless 0.
Derivatives = tuple[list[Array], dict[tuple[int, int], Array]]
# Where a likelihood is not concave, a full step can land so far off that its value is all rounding.
_LONGEST_STEP = 2.0


class Density(Protocol):
    """The log density of each row, as a function of a few linear predictors.

    Each predictor is (B, n), or (B, 1) if it is one number for all rows. Results are (B, n).
    """

    def log(self, *predictors: Array) -> Array: ...

    def derivatives(self, *predictors: Array) -> Derivatives: ...


@dataclass(frozen=True, eq=False)
class Index:
    """One linear predictor of a likelihood. Without coordinates it is one number for all rows."""

    runs_off: str  # why its estimate may be infinite, and the mend; {} stands for the columns
    coordinates: Coordinates | None = None
    offset: Array | None = None
    reported: bool = True

    def regress(self, target: Array) -> Array:
        """Return the parameters whose linear predictor comes closest to `target` (n,)."""
        if self.coordinates is None:
            return np.array([target.mean()])
        target = target if self.offset is None else target - self.offset
        return self.coordinates.gram.total(target) / len(target)

    def predict(self, theta: Array) -> Array:
        if self.coordinates is None:
            return theta
        predictor = self.coordinates.gram.predict(theta)
        return predictor if self.offset is None else predictor + self.offset


class LikelihoodEstimator(Estimator):
    """The maximum likelihood estimator for a density with one or more linear predictors.

    The score is ψᵢ = aᵢ ∂ℓᵢ/∂θ for prior weights a, and the bread is minus the Hessian.
    """

    basis: Array
    step_unit, safe_step = 1.0, 0.3

    def __init__(
        self,
        density: Density,
        indices: Sequence[Index],
        prior: Array | None,
        starts: Sequence[Sequence[Array]],
    ) -> None:
        """Fit from each start, a guess (n,) at every linear predictor, and keep the best fit."""
        self.density, self.indices, self.prior = density, indices, prior
        self.n_units = len(starts[0][0])
        ones = Gram(np.ones((self.n_units, 1)))
        self.grams = [index.coordinates.gram if index.coordinates else ones for index in indices]
        ends = np.cumsum([len(gram.columns) for gram in self.grams])
        self._spans = [slice(*pair) for pair in zip([0, *ends], ends, strict=False)]
        self._pairs = {
            (j, k): Gram(np.vstack([self.grams[j].columns, self.grams[k].columns]).T)
            for j, k in combinations(range(len(indices)), 2)
            if self.grams[j] is not self.grams[k]
        }
        self.basis = np.vstack(
            [
                index.coordinates.basis @ np.eye(ends[-1])[span]
                for index, span in zip(indices, self._spans, strict=True)
                if index.coordinates and index.reported
            ]
        )
        self.notes: list[Note] = []
        with np.errstate(all="ignore"):
            self.theta = self._highest(starts)
        self.start = self.theta.copy()  # of every replicate

    @property
    def cells(self) -> int:
        return self.n_units * len(self.theta)

    def solve(self, start: Array, weights: Array) -> Solution:
        return maximise(self, start, weights, longest=_LONGEST_STEP, to_limit=True)

    def _highest(self, starts: Sequence[Sequence[Array]]) -> Array:
        weights = self.unit_weights()
        solutions = [
            self.solve(np.concatenate(list(map(Index.regress, self.indices, start))), weights)
            for start in starts
        ]
        thetas = np.vstack([solution.theta for solution in solutions])
        converged = np.concatenate([solution.converged for solution in solutions])
        heights = np.nan_to_num(self.objective(thetas, weights), nan=-np.inf)
        top = solutions[np.argmax(heights)]
        if not converged.any():
            raise FitError(self._fault(top.theta, top.last_step[0]))
        best = np.argmax(np.where(converged, heights, -np.inf))
        if heights.max() > heights[best] + 1e-6 * (1 + abs(heights[best])):
            message = (
                "The estimates are at a local maximum, and the likelihood is higher where there "
                "are none."
            )
            self.notes.append(
                Note("local_maximum", message, self._fault(top.theta, top.last_step[0]))
            )
        self.is_bounded = solutions[best].unbounded is None
        return thetas[best]

    def _fault(self, theta: Array, direction: Array) -> str:
        """Name the linear predictor, and its columns, that the data do not pin down."""
        information = self.derivatives(theta, self.unit_weights())[1]
        if np.isfinite(information).all() and not invert(information, balanced=True)[1][0]:
            values, vectors = np.linalg.eigh(information[0])
            direction = vectors[:, np.argmin(np.abs(values))]
        index, span = max(
            zip(self.indices, self._spans, strict=True),
            key=lambda pair: float(np.linalg.norm(direction[pair[1]])),
        )
        columns = index.coordinates.columns_along(direction[span]) if index.coordinates else []
        return index.runs_off.replace("{}", quoted(columns))

    def predictors(self, theta: Array) -> list[Array]:
        return [
            i.predict(theta[:, span]) for i, span in zip(self.indices, self._spans, strict=True)
        ]

    def _weighted(self, values: Array) -> Array:
        return values if self.prior is None else values * self.prior

    def objective(self, theta: Array, weights: Array) -> Array:
        terms = self.density.log(*self.predictors(theta))
        return np.sum(self._weighted(weights) * terms, axis=1, where=weights > 0)

    def derivatives(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        slopes, curvatures = self.density.derivatives(*self.predictors(theta))
        weights = self._weighted(weights)
        totals = [
            gram.total(weights * slope) for gram, slope in zip(self.grams, slopes, strict=True)
        ]
        return np.hstack(totals), self._information(curvatures, weights)

    def _information(self, curvatures: dict[tuple[int, int], Array], weights: Array) -> Array:
        size = self._spans[-1].stop
        hessian = np.zeros((len(weights), size, size))
        for (j, k), curvature in curvatures.items():
            rows, columns = self._spans[j], self._spans[k]
            if (j, k) not in self._pairs:
                block = self.grams[j].outer(weights * curvature)
                hessian[:, rows, columns] = hessian[:, columns, rows] = block
            else:
                width = rows.stop - rows.start
                block = self._pairs[j, k].outer(weights * curvature)[:, :width, width:]
                hessian[:, rows, columns], hessian[:, columns, rows] = (
                    block,
                    block.transpose(0, 2, 1),
                )
        return -hessian

    def scores(self, theta: Array, weights: Array) -> Array:
        return self._scores(self.density.derivatives(*self.predictors(theta))[0], len(weights))

    def _scores(self, slopes: list[Array], batch: int) -> Array:
        scores = np.empty((batch, len(self.theta), self.n_units))
        for gram, span, slope in zip(self.grams, self._spans, slopes, strict=True):
            np.multiply(self._weighted(slope)[:, None], gram.columns, out=scores[:, span])
        return scores.transpose(0, 2, 1)

    def fit(self, weights: Array) -> Fits:
        solution = self.solve(self.start, weights)
        slopes, curvatures = self.density.derivatives(*self.predictors(solution.theta))
        bread = self._information(curvatures, self._weighted(weights))
        return Fits(
            solution.theta,
            filled(bread, solution.unbounded),
            self._scores(slopes, len(weights)),
            solution.converged,
            unbounded=solution.unbounded,
        )
