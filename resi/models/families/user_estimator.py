"""An M-estimator that a user wrote, checked against the contract before anything rests on it."""

import inspect
from dataclasses import replace

import numpy as np

from resi.inference.contract import Estimator, Fits
from resi.inference.linalg import invert
from resi.messages.errors import FitError, OptionError
from resi.messages.notes import Note
from resi.models.model_data import Model, ModelData
from resi.tables.arrays import Array

_TRIALS = 12
_PLAUSIBLE_RESPONSE = (2 / 3, 1.5)


def build(data: ModelData) -> list[Model]:
    make, predictors = data.options.estimator, data.parts[0]
    if make is None:
        raise OptionError(
            "The family 'own' stands for an estimator written in Python. Give its class to "
            "resi.anoes as 'family'."
        )
    predictors.coordinates()  # which refuses a design without full rank
    columns = data.response.columns
    arguments = (
        np.array(columns if data.response.form else columns[:, 0]),
        predictors.matrix.copy(),
    )
    given = {"weights": data.weights, "offset": predictors.offset}
    extras = {name: value for name, value in given.items() if value is not None}
    name = getattr(getattr(make, "func", make), "__name__", "own")
    try:
        inspect.signature(make).bind(*arguments, **extras)
    except TypeError:
        usage = ", ".join(["y", "x", *(f"{extra}=..." for extra in extras)])
        raise OptionError(f"This analysis needs to call {name}({usage}), which fails.") from None
    estimator = CheckedEstimator(make(*arguments, **extras), name, data)
    return [Model(estimator, f"{name} model", notes=estimator.notes())]


class CheckedEstimator(Estimator):
    """Wraps an estimator that a user wrote, and checks the shapes of what it returns.

    Beyond the contract, it allows any invertible bread, and a LinAlgError for a failed fit.
    """

    def __init__(self, supplied: object, name: str, data: ModelData) -> None:
        self._name = name
        self.n_units, size = data.parts[0].matrix.shape
        if not isinstance(supplied, Estimator):
            raise OptionError(f"{name} must be a resi.Estimator, not {type(supplied).__name__}.")
        self._supplied = supplied
        supplied.n_units = self.n_units
        self._size = size if supplied.basis is None else np.shape(supplied.basis)[-1]
        self.basis = (
            np.eye(size) if supplied.basis is None else np.asarray(supplied.basis, dtype=float)
        )
        self._expect("basis", self.basis, (size, self._size))
        self._needs_rotation = False
        fit = self.fit(self.unit_weights())
        if not np.all(fit.usable):
            raise FitError(f"{name} gives no usable, finite fit of '{data.response.name}'.")
        bread = fit.bread[0]
        scale = np.sqrt(np.abs(np.outer(bread.diagonal(), bread.diagonal())))
        self._needs_rotation = (np.abs(bread - bread.T) > 1e-9 * scale).any() or not invert(
            fit.bread
        )[1][0]
        if data.options.covariance == "parametric" and (
            self._needs_rotation or fit.dispersion is None
        ):
            raise OptionError(
                f"The parametric covariance needs {name} to give a dispersion, and a symmetric, "
                "positive definite bread. Use covariance 'robust'."
            )

    @property
    def cells(self) -> int:
        return max(self._supplied.cells, self.n_units * self._size)

    def _expect(self, part: str, value: object, shape: tuple[int, ...]) -> Array:
        array = np.asarray(value, dtype=float)
        if array.shape != shape:
            raise FitError(f"The {part} of {self._name} has the shape {array.shape}, not {shape}.")
        return array

    def fit(self, weights: Array) -> Fits:
        fits = self._fit_surviving(weights)
        if not self._needs_rotation:
            return fits
        # For A = USV', the equations VU'ψ have the same roots and the symmetric bread VSV'.
        left, _, right = np.linalg.svd(np.nan_to_num(fits.bread, posinf=0.0, neginf=0.0))
        rotation = left @ right
        return replace(
            fits, bread=rotation.transpose(0, 2, 1) @ fits.bread, scores=fits.scores @ rotation
        )

    def _fit_surviving(self, weights: Array) -> Fits:
        """Call the user's `fit`, and fit each replicate alone if a singular one stops the batch."""
        batch, size = len(weights), self._size
        shapes = {
            "estimates": (batch, size),
            "bread": (batch, size, size),
            "scores": (batch, self.n_units, size),
        }
        try:
            fits = self._supplied.fit(weights.copy())
        except np.linalg.LinAlgError:
            if batch == 1:
                estimates, bread, scores = (np.full(shape, np.nan) for shape in shapes.values())
                return Fits(estimates, bread, scores, np.array([False]), lambda: np.ones(1))
            return _joined([self._fit_surviving(row[None]) for row in weights])
        if not isinstance(fits, Fits):
            raise FitError(f"{self._name}.fit must return resi.Fits, not {type(fits).__name__}.")
        estimates, bread, scores = (self._expect(n, getattr(fits, n), s) for n, s in shapes.items())
        finite = np.isfinite(estimates).all(axis=1) & np.isfinite(bread).all(axis=(1, 2))
        return Fits(estimates, bread, scores, np.asarray(finite & fits.usable), fits.dispersion)

    @np.errstate(all="ignore")
    def notes(self) -> tuple[Note, ...]:
        """Warn unless a small change Δw in the weights moves the estimates by about A⁻¹ Σ Δwᵢψᵢ."""
        original, generator = self.fit(self.unit_weights()), np.random.default_rng(0)
        assert isinstance(original.scores, np.ndarray)
        influences = original.scores[0] @ invert(original.bread)[0][0]
        agreement, expected = np.zeros((2, self._size))
        for _ in range(_TRIALS):
            change = generator.uniform(-0.5, 0.5, self.n_units)
            trial, predicted = self.fit(1 + change[None]), change @ influences
            if np.all(trial.usable):
                agreement += (trial.estimates[0] - original.estimates[0]) * predicted
                expected += predicted**2
        ratios, (low, high) = np.abs(agreement / expected), _PLAUSIBLE_RESPONSE
        if np.all((ratios > low) & (ratios < high)):
            return ()
        worst = ratios[np.argmax(np.abs(np.log(ratios)))]
        note = Note(
            "estimator_mismatch",
            f"When the weights change, the estimates of {self._name} move {worst:.2g} times as far "
            "as its bread and scores predict, so its effect sizes may be wrong.",
            "It must use the weights, in the bread (a sum) too, but not in the scores.",
        )
        return (note,)


def _joined(singles: list[Fits]) -> Fits:
    parts = ("estimates", "bread", "scores", "usable")
    estimates, bread, scores, usable = (
        np.concatenate([getattr(fit, part) for fit in singles]) for part in parts
    )

    def dispersion() -> Array:
        return np.concatenate([fit.dispersion() for fit in singles if fit.dispersion])

    return Fits(estimates, bread, scores, usable, dispersion)
