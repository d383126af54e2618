"""The one contract between a model and all inference.

A model gives estimates for a batch of weight vectors, with the bread and the scores at them.
Weights are frequencies: a unit of weight 2 counts as two independent copies, and one of weight 0
is absent. The original fit is the batch of one with unit weights.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from resi.inference.linalg import Gram
from resi.tables.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class RowScores:
    """Scores of the form ψᵢ = rᵢxᵢ, held as rᵢ² (B, n) so that the meat is one matrix product."""

    gram: Gram
    squares: Array
    signed: Callable[[], Array] | None = None  # rᵢ itself, on demand: needed to sum over clusters


@dataclass(frozen=True)
class SharedScores:
    """The scores of units that each stand for one of their rows, drawn by chance.

    A unit adds Σⱼ shareⱼψⱼψⱼ' over its rows to the meat.
    """

    rows: "Scores"
    units: Indices  # (rows,): the unit of each row
    shares: Array  # (rows,): they add up to 1 in each unit


Scores = Array | RowScores | SharedScores


@dataclass(frozen=True)
class Leverage:
    """The hat value of one copy of each unit, computed only if a covariance needs it."""

    values: Callable[[], Array]  # (B, n)
    # The meat's weights are kept for each covariance, because outcomes on one design share them.
    meat_weights: dict[str, tuple[Array, Mask]] = field(default_factory=dict)


@dataclass(frozen=True)
class Fits:
    """A batch of B fits with p parameters on n units."""

    estimates: Array  # (B, p)
    bread: Array  # (B, p, p): −Σ wᵢ ∂ψᵢ/∂θ, or its expectation; symmetric
    scores: Scores  # (B, n, p): ψᵢ of one copy of each unit
    usable: Mask | bool = True  # (B,): false where a fit failed; its numbers are then ignored
    # (B,), on demand: the parametric covariance is this times bread⁻¹. None stands for 1.
    dispersion: Callable[[], Array] | None = None
    model_covariance: Callable[[], Array] | None = None  # (B, p, p), if it has not that form
    leverage: Leverage | None = None  # needed for HC2 to HC5
    unit_breads: Array | None = None  # (B, n, p, p): the bread of one copy, needed for CR3
    inverse_bread: Array | None = None  # given only to save inverting it twice
    # (B, p, p): the projection on the directions in which θ has no finite estimate, as under
    # separation. The bread is filled up along them, and a test that needs one has no statistic.
    unbounded: Array | None = None
    # Where the effect size is that of another study than this one (one row of each cluster, one
    # person of a population), `scores` give that study's covariance V. One of these two then gives
    # the covariance C of the estimates as they were made, for the tests and for tr(V⁻¹C).
    actual_scores: Array | None = None  # (B, n, p): C is their sandwich
    actual_covariance: Array | None = None  # (B, p, p)


class Estimator(ABC):
    """An M-estimator on n independent units.

    `fit` may be called from several threads at once. For a failed replicate it marks the fit as
    not usable; a fault of the original data is best raised as a FitError on construction.
    """

    n_units: int
    # The reported coefficients are `basis @ estimates`: (q, p). It undoes an internal change of
    # coordinates and leaves out nuisance parameters. None reports the estimates as they are.
    basis: Array | None = None
    robust_covariance = "hc0"  # what the option `robust` stands for
    bootstrap_fails = False  # the percentile interval is known to fail, as in an empty arm
    strata: Indices | None = None  # (n,): of a survey, in which the units were drawn
    design_df: int | None = None  # of a survey, for its t and F tests

    @property
    def n_people(self) -> int:
        """The n by which the RESI divides. It is the number of units, except in a survey."""
        return self.n_units

    @abstractmethod
    def fit(self, weights: Array) -> Fits:
        """Fit the model once for each row of `weights` (B, n), which must not be changed."""

    def thinned(self, shares: Array) -> Callable[[Array], Fits]:
        """Return the `fit` of a study that includes each unit with the chance `shares` (n,)."""
        return lambda weights: self.fit(weights * shares)

    def without_rows(self, kept: Mask) -> Fits | None:
        """Return the fit (B = 1) of a clustered model to the rows `kept`, with all its clusters.

        None means that the model has to be built anew on those rows, which is slower.
        """
        return None

    def unit_information(self) -> Array | None:
        """Return each unit's part (n, p, p) of the original fit's bread, or None if it is unknown.

        The small-sample test uses it where `Fits` has neither hat values nor unit breads, and
        otherwise judges the units by their scores.
        """
        return None

    @property
    def cells(self) -> int:
        """The size of one replicate's largest working array, which sets the size of a batch."""
        return self.n_units

    def unit_weights(self) -> Array:
        return np.ones((1, self.n_units))


class ResidualEstimator(Estimator):
    """An estimator that is linear in the outcome, so that its residuals can be resampled."""

    residuals: Array  # (n,), of the original fit

    @abstractmethod
    def fit_errors(self, weights: Array, sums: Array, squares: Array) -> Fits:
        """Fit new outcomes that are made of the original fitted values plus new errors.

        Unit i has `weights` (B or 1, n) copies, whose errors add up to `sums` (B, n) and whose
        squared errors to `squares` (B, n).
        """


class Problem(Protocol):
    """An objective function for Newton's method, in parameters that have a like scale.

    θ is (B, p), or (1, p) if it serves all B rows of the weights (B, n).
    """

    step_unit: float  # the size of a change in θ that alters the fit by about one natural unit
    safe_step: float  # in those units, a step that needs no check of the objective

    def objective(self, theta: Array, weights: Array) -> Array:
        """Return the value (B,) to be maximised, or NaN outside the parameter space."""

    def derivatives(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        """Return the objective's gradient (B, p) and minus its Hessian (B, p, p)."""


class Likelihood(Problem, Protocol):
    """A likelihood of n independent rows, whose maximum need not exist."""

    n_units: int
    theta: Array  # (p,): the estimate if it was fitted, or else a start

    @property
    def basis(self) -> Array | None:
        """The matrix (q, p) that turns the parameters θ into the coefficients."""

    @property
    def cells(self) -> int:
        """The size of the largest working array of one fit."""

    def scores(self, theta: Array, weights: Array) -> Scores:
        """Return each row's score at θ (B, p)."""
