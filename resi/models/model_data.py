"""The data that a model is built from, their orthonormal coordinates, and the built model."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from resi.inference.contract import Estimator, Likelihood
from resi.inference.covariance import FULL_LEVERAGE
from resi.inference.linalg import Gram
from resi.messages.errors import ConstantOutcomeError, DataError, FitError, quoted
from resi.messages.notes import Note
from resi.models.family_table import INTERCEPT
from resi.tables.arrays import Array, Indices, Mask

# A column is aliased if the columns before it leave less than this share of its length.
ALIASED = 1e-9


class Coordinates:
    """Orthonormal coordinates for a design matrix X, in which every fit is well conditioned.

    X = QR with Q'Q = nI. A fit finds θ on Q, and the coefficients are β = R⁻¹θ.

    A change of 1 in θ moves the linear predictor by 1 in root mean square.
    """

    def __init__(self, matrix: Array, names: tuple[str, ...], spare_rows: int = 1) -> None:
        rows, size = matrix.shape
        if rows < size + spare_rows:
            raise FitError(
                f"Too few rows: {rows} complete rows cannot estimate {size} coefficients "
                f"({quoted(names)}). Use fewer predictors, or check for missing values."
            )
        orthonormal, triangle = np.linalg.qr(matrix)
        self._names = names
        self._lengths = np.linalg.norm(triangle, axis=0)
        self._check_rank(triangle)
        orthonormal *= np.sqrt(rows)
        self.gram = Gram(orthonormal)
        self.basis: Array = np.linalg.inv(triangle) * np.sqrt(rows)  # (p, p): β = basis @ θ
        self.unit_weights = np.ones((1, rows))
        self.per_thread = threading.local()  # for work that estimators on this design share

    def _check_rank(self, triangle: Array) -> None:
        aliased = np.abs(np.diagonal(triangle)) <= ALIASED * self._lengths
        if not aliased.any():
            return
        first = int(np.argmax(aliased))
        name = self._names[first]
        if self._lengths[first] == 0:
            raise FitError(
                f"Rank deficiency: '{name}' is 0 in every row, as when a combination of levels "
                "never occurs. Remove the term, or merge rare levels."
            )
        shares: Any = np.linalg.solve(triangle[:first, :first], triangle[:first, first])
        raise FitError(
            f"Rank deficiency: "
            f"'{name}' is an exact combination of {quoted(self._leading(shares))}, "
            "so their effects cannot be told apart. Remove one of them from the formula."
        )

    def _leading(self, coefficients: Array, share: float = 1e-6) -> list[str]:
        sizes = np.abs(coefficients) * self._lengths[: len(coefficients)]
        return [self._names[j] for j in np.flatnonzero(sizes >= share * sizes.max())]

    def columns_along(self, direction: Array) -> list[str]:
        """Name the columns whose coefficients move when θ moves in this direction (p,)."""
        names = self._leading(self.basis @ direction, share=0.05)
        return [name for name in names if name != INTERCEPT] or names

    def units_behind(self, rows: Mask | None, units: Indices | None) -> dict[str, float]:
        """Return the effective number of units on which each coefficient rests, among these rows.

        It is 1/Σs² over the units' shares s of the coefficient's variance.

        For a rare level that is about the number of its rows, or of the `units` (n,) that hold it.
        """
        kept = slice(None) if rows is None else rows
        columns, counts = self.gram.columns[:, kept], {}
        directions = self.basis @ np.linalg.pinv(columns @ columns.T, hermitian=True)
        for name, direction in zip(self._names, directions, strict=True):
            shares = np.square(direction @ columns)
            shares = shares if units is None else np.bincount(units[kept], shares)
            counts[name] = float(shares.sum() ** 2 / max(shares @ shares, np.finfo(float).tiny))
        return counts

    def resting_on_one_unit(self, units: Indices | None) -> list[str]:
        """Name the columns that only one row informs, or only one of the rows' `units` (n,)."""
        columns = self.gram.columns
        size = columns.shape[1]
        units = np.arange(size) if units is None else units
        leverages = np.bincount(units, np.einsum("ji,ji->i", columns, columns)) / size
        for unit in np.flatnonzero(leverages >= FULL_LEVERAGE):  # p of them at most
            of_unit = columns[:, units == unit]
            shares, directions = np.linalg.eigh(of_unit @ of_unit.T / size)
            if shares[-1] >= FULL_LEVERAGE:
                return self.columns_along(directions[:, -1])
        return []


@dataclass(frozen=True, eq=False)
class Predictors:
    """One right-hand side of a formula, over the rows used."""

    matrix: Array  # (n, p)
    names: tuple[str, ...]
    offset: Array | None = None  # (n,)
    _coordinates: dict[bytes, Coordinates] = field(default_factory=dict, repr=False)

    def coordinates(self, row_scale: Array | None = None) -> Coordinates:
        """Return the design's orthonormal coordinates, made once for all outcomes that share it."""
        key = b"" if row_scale is None else row_scale.tobytes()
        if key not in self._coordinates:
            matrix = self.matrix if row_scale is None else self.matrix * row_scale[:, None]
            self._coordinates[key] = Coordinates(matrix, self.names)
        return self._coordinates[key]


@dataclass(frozen=True, eq=False)
class Response:
    """The left side of a formula, over the rows used."""

    name: str
    columns: Array  # (n, 1), or (n, arguments) for cbind() and the like
    form: str = ""  # the function that joined the columns
    event: str | None = None  # of a two-level outcome, the level coded 1
    levels: tuple[str, ...] = ()  # of an outcome in categories: what its codes 0, 1 ... stand for

    def single(self, family: str) -> Array:
        """Return the outcome as one column (n,), and refuse a form such as cbind() or Surv()."""
        if self.form:
            raise DataError(
                f"The {family} family takes one outcome column, not {self.form}(...). "
                "Set 'family' to binomial for cbind(), or to cox or weibull for Surv()."
            )
        return self.columns[:, 0]

    def refuse_constant(self, value: float) -> NoReturn:
        raise constant_outcome(
            self.name, f"'{self.levels[int(value)]}'" if self.levels else f"{value:g}"
        )

    def require(self, valid: Mask, need: str) -> None:
        """Refuse the outcome unless every row is `valid`. `need` ends the sentence of the error."""
        if not valid.all():
            example = ", ".join(f"{value:g}" for value in self.columns[np.argmin(valid)])
            raise DataError(
                f"The outcome '{self.name}' has values such as {example} "
                f"(in {np.sum(~valid)} of {len(valid)} rows), but {need}."
            )


def constant_outcome(name: str, value: str) -> FitError:
    return ConstantOutcomeError(
        f"The outcome '{name}' is constant: it is {value} in every row used, "
        "so there is nothing to explain. Check the column and any filter."
    )


@dataclass(frozen=True)
class FitOptions:
    """The options that bear on a fit, under the names that users know."""

    family: str
    link: str
    cluster: str | tuple[str, ...] | None
    correlation: str | None
    time: str | None
    start: dict[str, float]
    covariance: object
    estimator: Callable[..., object] | None


@dataclass(frozen=True, eq=False)
class RandomLevel:
    groups: Indices  # (n,), numbered from 0
    effects: tuple[Predictors, ...]  # sets of them, uncorrelated with each other


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    weights: Array  # (n,), all above 0
    psus: Indices  # (n,), numbered from 0
    strata: Indices  # of each PSU. Those that have no row among the rows used come last.
    names: tuple[str, ...]  # of the strata


@dataclass(frozen=True, eq=False)
class ModelData:
    """Everything that a family needs to build its model, over the rows used."""

    options: FitOptions
    response: Response
    parts: tuple[Predictors, ...]  # one for each right-hand side
    weights: Array | None = None  # (n,) prior weights, all above 0
    # Each of these three numbers its distinct values 0, 1, 2 ... in their order: (n,)
    clusters: Indices | None = None
    times: Indices | None = None
    strata: Indices | None = None
    random: tuple[RandomLevel, ...] = ()  # from the innermost; the last has the `clusters`
    survey: SurveyDesign | None = None
    # A nonlinear model's curve takes parameters (B, p) to fitted values (B, n) and their slopes
    # (B, p, n).
    curve: Callable[[Array], tuple[Array, Array]] | None = None


@dataclass(frozen=True)
class Block:
    """Consecutive coefficients of a model that belong to one right-hand side and one component."""

    component: str = ""
    part: int = 0
    parameters: tuple[str, ...] = ()  # their names, where they are not the columns of a design
    against: tuple[str, str] | None = None  # of a category: the outcome, and its reference level


@dataclass(frozen=True, eq=False)
class Model:
    """An estimator with its label and warnings. Its coefficients are those of its blocks, in order.

    A family may give several models on the same units; they share their resamples.
    """

    estimator: Estimator
    label: str  # as it reads in a sentence: "linear model"
    blocks: tuple[Block, ...] = (Block(),)
    notes: tuple[Note, ...] = ()
    designs: tuple[Coordinates, ...] = ()  # in which to judge leverage, if not those of the parts
    episodes: bool = False  # a cluster's rows are pieces of one observation, not repeats of it
    informative: Mask | None = None  # (n,): the rows that say most on the first part, if not all
    likelihood: Likelihood | None = None  # of independent rows, if the estimator maximises one
