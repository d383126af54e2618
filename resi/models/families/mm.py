"""MM regression (Yohai, 1987), which withstands outliers in the predictors too.

An S-estimate gives a scale that half the rows cannot upset. The M-estimate that starts from it,
at that scale, is 95% efficient under normal errors. Both use Tukey's bisquare: with t = (r/cs)² and
m = max(1 − t, 0), its loss is ρ = 1 − m³.
"""

import numpy as np

from resi.inference.contract import Estimator, Fits
from resi.inference.covariance import meat
from resi.inference.linalg import Gram, invert, times
from resi.messages.errors import FitError
from resi.messages.notes import Note
from resi.models.families.linear import LinearEstimator, mean_square
from resi.models.model_data import Model, ModelData
from resi.models.shared.exponential_family import numeric_outcome
from resi.models.shared.newton import Solution, maximise
from resi.tables.arrays import Array

_S_TUNING, _M_TUNING = 1.54764, 4.685061
_SUBSETS, _FINALISTS, _MOST_ROWS_SEARCHED = 500, 20, 2000
_COLLAPSED = 1e-7  # a scale below this share of the least-squares one counts as zero


def build(data: ModelData) -> list[Model]:
    estimator = MmEstimator(data)
    return [Model(estimator, "MM regression", notes=estimator.notes(data))]


def _inside(squares: Array, width: Array) -> tuple[Array, Array]:
    """Return the bisquare's t = r²/width² and m = max(1 − t, 0), for squared residuals (B, n)."""
    t = squares / width**2
    return t, np.maximum(1 - t, 0.0)


class _Scale:
    """The S-estimate as a problem for `maximise`. It seeks the least s with Σ wρ = (Σ w − p)/2."""

    safe_step = 0.05

    def __init__(self, gram: Gram, y: Array, guess: float) -> None:
        self.gram, self.y, self.step_unit = gram, y, guess

    def scale(self, squares: Array, weights: Array, steps: int = 60) -> Array:
        """Solve for the robust scale s (B, 1) by Newton's method, or give NaN if it collapses."""
        target = (weights.sum(axis=1) + len(self.gram.columns)) / 2  # of Σ wm³
        scale = np.full((len(weights), 1), self.step_unit)
        for _ in range(steps):
            t, m = _inside(squares, _S_TUNING * scale)
            weighted = weights * m * m
            slope = 6 * np.einsum("bi,bi->b", weighted, t)
            step = np.clip((target - np.einsum("bi,bi->b", weighted, m)) / slope, -0.7, 0.7)
            scale *= np.exp(step)[:, None]
            if not (np.abs(step) > 1e-5).any():
                break
        return np.where(scale > _COLLAPSED * self.step_unit, scale, np.nan)

    def residuals(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        residuals = self.y - self.gram.predict(theta)
        return residuals, self.scale(residuals**2, weights)

    def objective(self, theta: Array, weights: Array) -> Array:
        return -np.log(self.residuals(theta, weights)[1][:, 0] / self.step_unit)

    def derivatives(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        """Return the gradient and minus the Hessian of −log s, up to a shared positive factor.

        The Hessian omits the terms that vanish at the optimum.
        """
        residuals, scale = self.residuals(theta, weights)
        t, m = _inside(residuals**2, _S_TUNING * scale)
        weighted = weights * m
        return self.gram.total(weighted * m * residuals), self.gram.outer(weighted * (1 - 5 * t))

    def candidates(self) -> Array:
        """Return starting values: the best of many fits to p random rows, reweighted twice."""
        (size, rows), rng = self.gram.columns.shape, np.random.default_rng(0)
        order = np.argsort(self.y)  # so that the order of the rows does not matter
        # The other rows count a little, for the levels that the subset lacks.
        weights, ones = np.full((_SUBSETS, rows), 1e-6 / rows), np.ones((_SUBSETS, rows))
        np.put_along_axis(weights, order[rng.integers(rows, size=(_SUBSETS, size))], 1.0, axis=1)
        weights[0] = 1.0
        for _ in range(3):
            theta = times(invert(self.gram.outer(weights))[0], self.gram.total(weights * self.y))
            squares = (self.y - self.gram.predict(theta)) ** 2
            scale = self.scale(squares, ones, steps=8)
            weights = _inside(squares, _S_TUNING * scale)[1] ** 2 + 1e-9
        return theta[np.argsort(scale[:, 0])[:_FINALISTS]]


class _Location:
    """The M-estimate as a problem for `maximise`. Its last parameter is the scale, held fixed."""

    safe_step = 0.1

    def __init__(self, gram: Gram, y: Array, unit: float) -> None:
        self.gram, self.y, self.step_unit = gram, y, unit

    def at(self, theta: Array) -> tuple[Array, Array, Array]:
        residuals = self.y - self.gram.predict(theta[:, :-1])
        return residuals, *_inside(residuals**2, _M_TUNING * theta[:, -1:])

    def objective(self, theta: Array, weights: Array) -> Array:
        m = self.at(theta)[2]
        return np.einsum("bi,bi->b", weights * m * m, m)

    def derivatives(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        residuals, t, m = self.at(theta)
        information = np.pad(self.gram.outer(weights * m * (1 - 5 * t)), ((0, 0), (0, 1), (0, 1)))
        information[:, -1, -1] = weights.sum(axis=1)
        return np.pad(self.gram.total(weights * m * m * residuals), ((0, 0), (0, 1))), information


class MmEstimator(Estimator):
    """The estimator of MM regression, with the scores of Croux, Dhaene and Hoorelbeke (2003).

    The score is ψᵢ = xᵢrᵢmᵢ², less what the row adds through the scale.

    Rows are scaled by the root of their prior weight, and θ is counted from least squares. Only the
    original fit searches for the S-estimate; a replicate descends from there.
    """

    def __init__(self, data: ModelData) -> None:
        name, y = data.response.name, numeric_outcome(data)
        linear = LinearEstimator(name, y, data.parts[0], data.weights)
        self.gram, self.basis, self.n_units = linear.gram, linear.basis, len(y)
        self._origin, y = linear.theta, linear.residuals
        self._scale = _Scale(self.gram, y, 1.5 * float(np.median(np.abs(y))) or float(y.std()))
        searched = np.argsort(y)[:: -(-len(y) // _MOST_ROWS_SEARCHED)]
        search = _Scale(Gram(self.gram.columns.T[searched]), y[searched], self._scale.step_unit)
        with np.errstate(all="ignore"):
            weights = np.ones((_FINALISTS, len(searched)))
            ends = maximise(search, search.candidates(), weights, 200, longest=0.5)
            heights = np.where(ends.converged, search.objective(ends.theta, weights), np.nan)
            self._start = ends.theta[np.argmax(np.nan_to_num(heights, nan=-np.inf))]
            first = self._first_step(self.unit_weights())
            self._start = first.theta[0]
            scale = self._scale.residuals(first.theta, self.unit_weights())[1]
        if not (first.converged[0] and scale[0, 0] > _COLLAPSED * y.std()):
            raise FitError(
                f"The MM fit of '{name}' has a scale of zero: half the rows can be fitted exactly, "
                "as with many tied values or few rows. Use another family."
            )
        self._scale.step_unit = float(scale[0, 0])
        self._location = _Location(self.gram, y, self._scale.step_unit)

    @property
    def cells(self) -> int:
        return self.gram.columns.size

    def notes(self, data: ModelData) -> tuple[Note, ...]:
        """Warn if the fit sets aside as outliers nearly all the rows that inform a coefficient."""
        with np.errstate(all="ignore"):
            fit = self.fit(self.unit_weights())
        kept = np.linalg.eigvalsh(np.nan_to_num(fit.bread[0]))[0]
        note = Note(
            "thin_support",
            f"The MM fit of '{data.response.name}' sets aside nearly all the rows that inform one "
            "of its coefficients, so that effect size rests on very few.",
            "Look at the outlying rows, or use the family 'huber'.",
        )
        return (note,) if kept < 1 else ()

    def _first_step(self, weights: Array) -> Solution:
        return maximise(self._scale, self._start, weights, 200, longest=0.5, tolerance=1e-3)

    def fit(self, weights: Array) -> Fits:
        first = self._first_step(weights)
        start_residuals, scale = self._scale.residuals(first.theta, weights)
        solution = maximise(self._location, np.hstack([first.theta, scale]), weights, longest=0.5)
        residuals, t, m = self._location.at(solution.theta)
        clipped, bend = residuals * m * m, m * (1 - 5 * t)
        total = weights.sum(axis=1, keepdims=True)
        t, m = _inside(start_residuals**2, _S_TUNING * scale)
        loss = 1 - m * m * m
        mean_loss = np.sum(weights * loss, axis=1, keepdims=True) / total
        through_scale = self.gram.total(weights * bend * residuals)
        through_scale /= 6 * np.sum(weights * t * m * m, axis=1, keepdims=True)
        scores = clipped[:, None] * self.gram.columns
        scores -= through_scale[:, :, None] * (loss - mean_loss)[:, None]
        # The losses are to vary around ½, and their mean is (1 − p/n)/2.
        surplus = total * (0.25 - mean_loss**2)
        return Fits(
            estimates=self._origin + solution.theta[:, :-1],
            bread=self.gram.outer(weights * bend),
            scores=_with_less_meat(scores.transpose(0, 2, 1), weights, through_scale, surplus),
            usable=first.converged & solution.converged,
            dispersion=lambda: (
                mean_square(weights, clipped**2, len(self._origin))
                * total[:, 0]
                / np.sum(weights * bend, axis=1)
            ),
        )


def _with_less_meat(scores: Array, weights: Array, along: Array, amount: Array) -> Array:
    """Transform scores (B, n, p) so that their meat M falls by amount·dd', for d = `along`.

    They are multiplied by I − γM⁻¹dd', where γ solves 2γ − γ²q = amount for q = d'M⁻¹d.
    """
    solved = times(invert(meat(scores, weights))[0], along)
    q = np.sum(solved * along, axis=1, keepdims=True)
    gamma = amount / (1 + np.sqrt(np.maximum(1 - amount * q, 0.0)))
    turn = np.eye(along.shape[1]) - along[:, :, None] * (gamma * solved)[:, None]
    return (turn @ scores.transpose(0, 2, 1)).transpose(0, 2, 1)
