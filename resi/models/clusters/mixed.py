"""Linear mixed models by REML. With nested levels, the outermost are the units."""

from dataclasses import replace

import numpy as np

from resi.inference.contract import Estimator, Fits
from resi.inference.linalg import times
from resi.messages.errors import FitError, quoted
from resi.messages.notes import Note
from resi.models.clusters.reml import NestedReml, Reml
from resi.models.families.linear import LinearEstimator
from resi.models.model_data import Model, ModelData, Predictors
from resi.models.shared.newton import maximise
from resi.tables.arrays import Array

_SINGULAR = 1e-4  # a standard deviation this small, in residual ones, is zero
_LARGEST = 1e5
_MOST_EFFECTS = 12
_LAST_STEP = 2e-4  # which leaves an error of about its square
_FIRST_GUESSES = (1.0, 0.2)
SINGULAR_FIT = Note(
    "singular_fit",
    "Singular fit: a variance of the random effects is 0, or a correlation ±1. The effect sizes "
    "stand, and fewer random effects would fit as well.",
)


def longitudinal(data: ModelData, model: Model) -> Model:
    assert isinstance(model.estimator, LinearEstimator)
    estimator = MixedEstimator(data, model.estimator)
    notes = (SINGULAR_FIT,) * estimator.is_singular
    return replace(model, estimator=estimator, label="linear mixed model", notes=notes)


class MixedEstimator(Estimator):
    """ψ = X'V⁻¹(y − Xβ) for each cluster, and the bread is Σ w X'V⁻¹X, with V by REML."""

    robust_covariance = "cr3"

    def __init__(self, data: ModelData, linear: LinearEstimator) -> None:
        assert data.clusters is not None
        self.basis, self._origin = linear.basis, linear.theta
        self._spread = float(np.sqrt(np.mean(linear.residuals**2)))
        columns = np.vstack([linear.gram.columns, linear.residuals / self._spread])
        levels = [(level.groups, _random_columns(data, level.effects)) for level in data.random]
        self.reml = (
            NestedReml(columns, levels)
            if len(levels) > 1
            else Reml(columns, levels[0][1], data.clusters)
        )
        self._groups = sum(int(level.groups.max()) + 1 for level in data.random[:-1])
        self.n_units = int(data.clusters.max()) + 1
        names = quoted(name for level in data.random for own in level.effects for name in own.names)
        if not self.reml.is_identified():
            raise FitError(
                f"The variances of the random effects ({names}) cannot be told apart from each "
                "other or from the residual: clusters have too few rows, or a random slope's "
                "predictor does not vary within them. Use fewer random effects."
            )
        with np.errstate(all="ignore"):
            theta = self._first_fit()
        if theta is None:
            raise FitError(
                f"The mixed model of '{data.response.name}' did not converge, as when it does not "
                f"vary within clusters beyond the random effects ({names}). Use fewer of them."
            )
        factor = self.reml.factor(theta[None])[0]
        self.is_singular = bool(np.linalg.svd(factor, compute_uv=False).min() < _SINGULAR)
        self.reml.step_unit = max(1.0, float(np.abs(theta).max()))
        # No replicate could leave a variance of exactly 0, where its slope vanishes.
        self._start = self.reml.parameters(factor @ factor + 0.01 * np.eye(len(factor)))

    def _first_fit(self) -> Array | None:
        weights, identity = self.unit_weights(), np.eye(self.reml.effects)
        starts = (self.reml.parameters(guess**2 * identity) for guess in _FIRST_GUESSES)
        solutions = [maximise(self.reml, start, weights) for start in starts]
        found = [s.theta for s in solutions if s.converged[0] and np.abs(s.theta).max() < _LARGEST]
        return max(found, key=lambda t: self.reml.objective(t, weights)[0])[0] if found else None

    @property
    def cells(self) -> int:
        return self._groups + self.n_units * (len(self._origin) + self.reml.effects) ** 2

    def fit(self, weights: Array) -> Fits:
        solution = maximise(self.reml, self._start, weights, tolerance=_LAST_STEP)
        profile, products = self.reml.fitted(solution.theta, weights)
        return Fits(
            estimates=self._origin - self._spread * profile.contrast[:, :-1],
            bread=profile.products[:, :-1, :-1],
            scores=self._spread * times(products[:, :, :-1], profile.contrast[:, None]),
            usable=solution.converged & profile.full_rank,
            dispersion=lambda: self._spread**2 * profile.squares / profile.df,
            unit_breads=products[:, :, :-1, :-1],
        )


def _random_columns(data: ModelData, sets: tuple[Predictors, ...]) -> list[Array]:
    """Each set of effects in orthonormal coordinates (q, n), which leave its model as it is."""
    if (count := sum(len(effects.names) for effects in sets)) > _MOST_EFFECTS:
        raise FitError(
            f"Each cluster has {count} random effects, and the limit is {_MOST_EFFECTS}. Use "
            "fewer, or fit a GEE with the option 'cluster'."
        )
    scale = None if data.weights is None else np.sqrt(data.weights)
    return [effects.coordinates(scale).gram.columns for effects in sets]
