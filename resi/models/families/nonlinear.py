"""Nonlinear least squares for a curve that the formula gives, by Gauss-Newton steps."""

import numpy as np

from resi.inference.contract import Estimator, Fits
from resi.inference.linalg import invert, times
from resi.messages.errors import FitError, quoted
from resi.models.families.linear import mean_square, refuse_perfect_fit
from resi.models.model_data import Block, Coordinates, Model, ModelData
from resi.models.shared.exponential_family import numeric_outcome
from resi.models.shared.newton import Solution, maximise
from resi.tables.arrays import Array

# Gauss-Newton steps converge only linearly, so they must get shorter, and may take longer.
_STEP_UNIT = 0.02  # of the residual standard deviation
_MOST_STEPS, _MOST_FIRST_STEPS = 300, 60
_NEAR_ENOUGH = 1e-4  # of the residual standard deviation


def build(data: ModelData) -> list[Model]:
    estimator = NonlinearEstimator(data)
    block = Block(parameters=tuple(data.options.start))
    return [Model(estimator, "nonlinear model", (block,), designs=(estimator.coordinates,))]


class NonlinearEstimator(Estimator):
    """The least-squares estimator of a nonlinear curve f with the gradient g.

    The score is ψᵢ = aᵢgᵢ(yᵢ − fᵢ) for prior weights a, and the bread is Σ wᵢaᵢgᵢgᵢ'.

    The coordinates are those in which the gradients of the original fit are orthonormal.
    """

    def __init__(self, data: ModelData) -> None:
        assert data.curve is not None
        self.curve, self.y, name = data.curve, numeric_outcome(data), data.response.name
        self.n_units, names = len(self.y), tuple(data.options.start)
        self.scale = np.ones(self.n_units) if data.weights is None else np.sqrt(data.weights)
        self._basis, start = np.eye(len(names)), np.array(list(data.options.start.values()))
        with np.errstate(all="ignore"):
            if not all(np.isfinite(values).all() for values in self._linearised(start[None])):
                raise FitError(
                    f"At the values in 'start', the curve for '{name}' or its slope is infinite or "
                    "undefined in some rows. Try other values."
                )
            # Each method has starts from which only it finds the way, so the better end is kept.
            ends = sorted(
                [self._by_halving(start), self._by_trust_regions(start)], key=self._squares
            )
            try:
                self._settle_at(ends[0], name, names)
            except FitError as error:
                try:
                    self._settle_at(ends[1], name, names)
                except FitError:
                    raise error from None

    @property
    def cells(self) -> int:
        return self.n_units * len(self.theta)

    def _squares(self, theta: Array) -> float:
        return float(np.nan_to_num(np.sum(self._linearised(theta[None])[0] ** 2), nan=np.inf))

    def _by_halving(self, theta: Array) -> Array:
        """Search from θ by Gauss-Newton steps, each halved until it improves the fit."""
        share, squares = 1.0, self._squares(theta)
        for _ in range(_MOST_FIRST_STEPS):
            residuals, gradients = (values[0] for values in self._linearised(theta[None]))
            lengths = np.linalg.norm(gradients, axis=1)
            if not (np.isfinite(lengths) & (lengths > 0)).all():
                break
            step = np.linalg.lstsq(gradients.T / lengths, residuals)[0] / lengths
            while share > 1e-6 and not (after := self._squares(theta + share * step)) < squares:
                share /= 2
            if share <= 1e-6 or after > (1 - 1e-12) * squares:
                break
            theta, squares, share = theta + share * step, after, min(1.0, 2 * share)
        return theta

    def _by_trust_regions(self, start: Array) -> Array:
        """Search by trust regions, which forgive a poor start but may leap across a pole."""
        from scipy.optimize import least_squares

        return least_squares(
            lambda theta: -self._linearised(theta[None])[0][0],
            start,
            lambda theta: np.nan_to_num(self._linearised(theta[None])[1][0].T),
            x_scale="jac",
            ftol=1e-12,
            xtol=1e-12,
            gtol=None,
        ).x

    def _settle_at(self, estimates: Array, name: str, names: tuple[str, ...]) -> None:
        """Take coordinates from the gradients at these estimates, and finish the fit."""
        self._basis = np.eye(len(names))
        residuals, gradients = (values[0] for values in self._linearised(estimates[None]))
        refuse_perfect_fit(name, self.y * self.scale, residuals)
        self.coordinates = _coordinates(gradients, names)
        self.basis = self._basis = self.coordinates.basis
        spread = float(np.sqrt(np.mean(residuals**2)))
        self.step_unit, self.safe_step = _STEP_UNIT * spread, 0.1 / _STEP_UNIT
        self.theta = np.linalg.solve(self._basis, estimates).astype(float)
        solution = self._solve(self.unit_weights(), _MOST_FIRST_STEPS)
        if not solution.converged[0]:
            moving = quoted(self.coordinates.columns_along(solution.last_step[0]))
            raise FitError(
                f"The nonlinear fit of '{name}' did not converge; the estimate of {moving} kept "
                "moving. Try other values in 'start', or a curve with fewer parameters."
            )
        self.theta = solution.theta[0]

    def _solve(self, weights: Array, most_steps: int = _MOST_STEPS) -> Solution:
        """Fit the curve for each row of weights, and accept a fit that ends near its minimum.

        With large residuals the steps can circle the minimum, too closely to change the sum of
        squares.
        """
        solution = maximise(self, self.theta, weights, most_steps)
        if (left := ~solution.converged).any():
            slope, information = self.derivatives(solution.theta[left], weights[left])
            inverse, definite = invert(information, balanced=True)
            distance = np.linalg.norm(times(inverse, slope), axis=1) / self.step_unit * _STEP_UNIT
            solution.converged[left] = definite & (distance < _NEAR_ENOUGH)
        return solution

    def _linearised(self, theta: Array) -> tuple[Array, Array]:
        """Return the residuals (B, n) and the gradients (B, p, n), scaled for the prior weights."""
        fitted, slopes = self.curve(theta @ self._basis.T)
        slopes *= self.scale
        return (self.y - fitted) * self.scale, self._basis.T @ slopes

    def _drawn(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        """Return the residuals and gradients, so that no undrawn row can make a fit undefined."""
        residuals, gradients = self._linearised(theta)
        if np.isfinite(residuals).all():
            return residuals, gradients
        drawn = weights > 0
        return np.where(drawn, residuals, 0.0), np.where(drawn[:, None], gradients, 0.0)

    def objective(self, theta: Array, weights: Array) -> Array:
        residuals = self._drawn(theta, weights)[0] * (_STEP_UNIT / self.step_unit)
        return -0.5 * np.sum(weights * residuals**2, axis=1)

    def derivatives(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        return _normal_equations(*self._drawn(theta, weights), weights)

    def fit(self, weights: Array) -> Fits:
        solution = self._solve(weights)
        residuals, gradients = self._drawn(solution.theta, weights)
        bread = _normal_equations(residuals, gradients, weights)[1]
        inverse, definite = invert(bread, balanced=True)
        return Fits(
            estimates=solution.theta,
            bread=bread,
            scores=(gradients * residuals[:, None]).transpose(0, 2, 1),
            usable=solution.converged & definite,
            dispersion=lambda: mean_square(weights, residuals**2, len(self.theta)),
            inverse_bread=inverse,
        )


def _normal_equations(residuals: Array, gradients: Array, weights: Array) -> tuple[Array, Array]:
    weighted = gradients * weights[:, None]
    return times(weighted, residuals), weighted @ gradients.transpose(0, 2, 1)


def _coordinates(gradients: Array, names: tuple[str, ...]) -> Coordinates:
    size, rows = gradients.shape
    if rows > size and not invert((gradients @ gradients.T)[None])[1][0]:
        raise FitError(
            f"Singular gradient: the data cannot tell the parameters {quoted(names)} apart where "
            "the fit ended. Try other values in 'start', or a curve with fewer parameters."
        )
    return Coordinates(gradients.T, names)
