"""Wald statistics of linear hypotheses, for a batch of fits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from resi.inference.contract import Fits
from resi.inference.covariance import inverse_bread, meat
from resi.inference.linalg import invert, whitened_squares
from resi.tables.arrays import Array, Mask

# A variance this far below the model-based one is rounding error: it would give a huge RESI.
NEGLIGIBLE_VARIANCE = 1e-12
_FEW_PARAMETERS = 12  # up to which one product with all pairs is the quickest


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """L(β − β₀) = 0, for L = `matrix` (df, q).

    With `given` = G (g, q), the test is of the part of L that is orthogonal to G in the metric of
    the covariance, as in a type II test. That is T²(G and L together) − T²(G).
    """

    matrix: Array
    signed: bool = False
    given: Array | None = None
    value: float | None = None  # for one row: Lβ = value is tested, whatever β₀ is

    @property
    def df(self) -> int:
        return len(self.matrix)


@dataclass(frozen=True)
class JointTest:
    """Orthonormal rows A (m, p) and a null value c (m,); the last `df` rows are the ones tested."""

    column: int
    rows: Array
    null: Array
    df: int

    def whitening(self, covariance: Array) -> Array:
        """The triangle (m, m) that makes the rows uncorrelated and of variance 1, in order."""
        return np.linalg.inv(np.linalg.cholesky(self.rows @ covariance @ self.rows.T))

    def axes(self, covariance: Array) -> Array:
        """The rows (m, p), so whitened."""
        return self.whitening(covariance) @ self.rows


class WaldTests:
    """Hypotheses on the coefficients β = basis·θ, made ready for the estimates θ."""

    def __init__(self, hypotheses: Sequence[Hypothesis], basis: Array, beta0: Array) -> None:
        self.signed = np.array([hypothesis.signed for hypothesis in hypotheses])
        self.df = np.array([hypothesis.df for hypothesis in hypotheses])
        is_single = np.array([h.df == 1 and h.given is None for h in hypotheses])
        # Hypotheses of one row, all at once. A coefficient and its term are often the same row.
        self.single = np.flatnonzero(is_single)
        lines = np.array([hypotheses[i].matrix[0] for i in self.single.tolist()]).reshape(
            -1, len(basis)
        )
        self.single_rows, self.single_null = lines @ basis, lines @ beta0
        for row, column in enumerate(self.single.tolist()):
            if hypotheses[column].value is not None:
                self.single_null[row] = hypotheses[column].value
        self.joint = [
            _joint_test(column, hypotheses[column], basis, beta0)
            for column in np.flatnonzero(~is_single).tolist()
        ]

    def variances(self, covariances: Array) -> Array:
        """a'Va for each hypothesis of one row: (B, p, p) -> (B, singles)."""
        batch, size, _ = covariances.shape
        if size <= _FEW_PARAMETERS:
            products = self.single_rows[:, :, None] * self.single_rows[:, None]
            return covariances.reshape(batch, -1) @ products.reshape(-1, size * size).T
        half = covariances.reshape(-1, size) @ self.single_rows.T
        return np.einsum("bjk,kj->bk", half.reshape(batch, size, -1), self.single_rows)

    def floors(self, negligible: Array) -> list[Array]:
        """The variances under a covariance (p, p): of the single rows, then of each joint test."""
        each = (self.single_rows, *(test.rows for test in self.joint))
        return [np.einsum("ij,ij->i", rows @ negligible, rows) for rows in each]

    def statistics(self, estimates: Array, covariances: Array, floors: list[Array]) -> Array:
        """z for signed hypotheses and T² for the others (B, k); NaN at or below the `floors`."""
        found = np.empty((len(estimates), len(self.df)))
        variances = self.variances(covariances)
        variances[~(variances > floors[0])] = np.nan
        z = (estimates @ self.single_rows.T - self.single_null) / np.sqrt(variances)
        found[:, self.single] = np.where(self.signed[self.single], z, z * z)
        for test, floor in zip(self.joint, floors[1:], strict=True):
            squares = whitened_squares(
                _project(covariances, test.rows), estimates @ test.rows.T - test.null, floor
            )
            found[:, test.column] = squares[:, -test.df :].sum(axis=1)
        return found

    def traces(self, covariances: Array, actual: Array) -> Array:
        """tr(V⁻¹C) of each hypothesis (B, k): what chance adds to T² under V, if C is the truth."""
        found = np.empty((len(covariances), len(self.df)))
        found[:, self.single] = self.variances(actual) / self.variances(covariances)
        for test in self.joint:
            used, true = _project(covariances, test.rows), _project(actual, test.rows)
            found[:, test.column] = _trace(used, true)
            if given := len(test.rows) - test.df:
                found[:, test.column] -= _trace(used[:, :given, :given], true[:, :given, :given])
        return found


def _trace(used: Array, true: Array) -> Array:
    return np.einsum("bij,bij->b", invert(used)[0], true)


def _joint_test(column: int, hypothesis: Hypothesis, basis: Array, beta0: Array) -> JointTest:
    given = () if hypothesis.given is None else (hypothesis.given,)
    lines = np.vstack([*given, hypothesis.matrix])
    # A triangular change of rows leaves every nested test as it is, and tames the conditioning.
    orthonormal, triangle = np.linalg.qr((lines @ basis).T)
    null = np.linalg.solve(triangle.T, lines @ beta0) if beta0.any() else np.zeros(len(lines))
    return JointTest(column, np.ascontiguousarray(orthonormal.T), null, hypothesis.df)


def _project(covariances: Array, rows: Array) -> Array:
    """AVA' for symmetric V, as two large products: (B, p, p), (m, p) -> (B, m, m)."""
    batch, size, _ = covariances.shape
    half = (covariances.reshape(-1, size) @ rows.T).reshape(batch, size, -1)
    return (half.transpose(0, 2, 1).reshape(-1, size) @ rows.T).reshape(batch, len(rows), -1)


def negligible_covariance(fits: Fits, weights: Array) -> Array:
    """A tiny multiple of the original fit's model-based covariance, in any units: (p, p)."""
    inverse = inverse_bread(fits)[0][0]
    dispersion = np.sum(inverse * meat(fits.scores, weights)[0]) / len(inverse)
    return NEGLIGIBLE_VARIANCE * dispersion * inverse


# Which tests keep a finite limit when some of the estimates run off to infinity.

# The share of a hypothesis's squared length that rounding can put along an unbounded direction
_ROUNDING = 1e-10


def estimable(tests: WaldTests, fits: Fits) -> Mask:
    """(B, k): true where the hypothesis gives no weight to any of `fits.unbounded`."""
    found = np.ones((len(fits.estimates), len(tests.df)), dtype=bool)
    if fits.unbounded is not None:
        found[:, tests.single] = are_clear(tests.single_rows, fits.unbounded)
        for test in tests.joint:
            found[:, test.column] = are_clear(test.rows, fits.unbounded).all(axis=1)
    return found


def are_clear(rows: Array, unbounded: Array) -> Mask:
    """The same for single combinations of θ: (m, p), (B, p, p) -> (B, m)."""
    along = np.einsum("bmp,mp->bm", rows @ unbounded, rows)
    return np.asarray(along <= _ROUNDING * np.einsum("mp,mp->m", rows, rows))
