"""Wald statistics of linear hypotheses, for the original fit and for batches of replicates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from resi.inference.contract import Estimator, Fits
from resi.inference.covariance import covariance, inverse_bread, meat
from resi.inference.linalg import invert, whitened_squares
from resi.inference.resampling import Resamples
from resi.tables.arrays import Array, Indices, Mask

# A variance this far below the model-based one is rounding error: it would give a huge RESI.
NEGLIGIBLE_VARIANCE = 1e-12

# Rounding can put this share of a hypothesis's squared length along an unbounded direction.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """The linear hypothesis L(β − β₀) = 0 on the coefficients, for L = `matrix` (df, q).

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
    """A test of several combinations of θ, as orthonormal rows (m, p) and their null values (m,).

    The last `df` rows are tested, given the rows before them.
    """

    column: int
    rows: Array
    null: Array
    df: int

    def whitening(self, covariance: Array) -> Array:
        """Return the triangle (m, m) that makes the test's rows uncorrelated and of variance 1."""
        return np.linalg.inv(np.linalg.cholesky(self.rows @ covariance @ self.rows.T))

    def axes(self, covariance: Array) -> Array:
        """Return the test's rows (m, p), made uncorrelated and of variance 1 under a covariance."""
        return self.whitening(covariance) @ self.rows


class WaldTests:
    """A set of hypotheses on the coefficients β = basis·θ, restated for the estimates θ."""

    def __init__(self, hypotheses: Sequence[Hypothesis], basis: Array, beta0: Array) -> None:
        self.signed = np.array([hypothesis.signed for hypothesis in hypotheses])
        self.df = np.array([hypothesis.df for hypothesis in hypotheses])
        is_single = np.array([h.df == 1 and h.given is None for h in hypotheses])
        # The hypotheses that have one row are all tested at once.
        self.single = np.flatnonzero(is_single)
        first_rows = [hypotheses[column].matrix[0] for column in self.single.tolist()]
        self._lines = lines = np.array(first_rows).reshape(-1, len(basis))
        self.single_rows, self.single_null = lines @ basis, lines @ beta0
        for row, column in enumerate(self.single.tolist()):
            if hypotheses[column].value is not None:
                self.single_null[row] = hypotheses[column].value
        self.joint = [
            _joint_test(column, hypotheses[column], basis, beta0)
            for column in np.flatnonzero(~is_single).tolist()
        ]

    @cached_property
    def twins(self) -> Indices:
        """For each test (k,), how many places further on its signed twin lies, or 0.

        An unsigned test of one row has a twin if a signed test has the same hypothesis, as the
        coefficient of a term has.
        """
        lines = self._lines
        # A hypothesis stays the same when it is scaled, so its first large weight is made 1.
        is_large = np.abs(lines) >= np.abs(lines).max(axis=1, keepdims=True) / 3
        units = lines[np.arange(len(lines)), is_large.argmax(axis=1), None]
        keys = map(tuple, (np.c_[lines, self.single_null] / units).round(10).tolist())
        tests = list(zip(self.single.tolist(), keys, strict=True))
        signed = {key: column for column, key in reversed(tests) if self.signed[column]}
        twins = np.zeros(len(self.df), dtype=np.intp)
        for column, key in tests:
            if not self.signed[column]:
                twins[column] = signed.get(key, column) - column
        return twins

    def variances(self, covariances: Array) -> Array:
        """Return the variance a'Va (B, singles) of each one-row hypothesis, for V (B, p, p)."""
        batch, size, _ = covariances.shape
        half = covariances.reshape(-1, size) @ self.single_rows.T
        return np.einsum("bjk,kj->bk", half.reshape(batch, size, -1), self.single_rows)

    def floors(self, negligible: Array) -> list[Array]:
        """Return the variances too small to test: of the single rows, then of each joint test.

        They are the variances under the `negligible` covariance (p, p).
        """
        row_sets = (self.single_rows, *(test.rows for test in self.joint))
        return [np.einsum("ij,ij->i", rows @ negligible, rows) for rows in row_sets]

    def statistics(self, estimates: Array, covariances: Array, floors: list[Array]) -> Array:
        """Return z for signed hypotheses and T² for the others (B, k).

        A statistic is NaN if its variance is not above its floor.
        """
        values = np.empty((len(estimates), len(self.df)))
        variances = self.variances(covariances)
        variances[~(variances > floors[0])] = np.nan
        z = (estimates @ self.single_rows.T - self.single_null) / np.sqrt(variances)
        values[:, self.single] = np.where(self.signed[self.single], z, z * z)
        for test, floor in zip(self.joint, floors[1:], strict=True):
            squares = whitened_squares(
                _project(covariances, test.rows), estimates @ test.rows.T - test.null, floor
            )
            values[:, test.column] = squares[:, -test.df :].sum(axis=1)
        return values

    def traces(self, covariances: Array, actual: Array) -> Array:
        """Return tr(V⁻¹C) (B, k): the mean of T² under no effect, if it uses V and C is true."""
        values = np.empty((len(covariances), len(self.df)))
        values[:, self.single] = self.variances(actual) / self.variances(covariances)
        for test in self.joint:
            used, true = _project(covariances, test.rows), _project(actual, test.rows)
            values[:, test.column] = _trace(used, true)
            if given := len(test.rows) - test.df:
                values[:, test.column] -= _trace(used[:, :given, :given], true[:, :given, :given])
        return values


def _trace(used: Array, true: Array) -> Array:
    return np.einsum("bij,bij->b", invert(used)[0], true)


def _joint_test(column: int, hypothesis: Hypothesis, basis: Array, beta0: Array) -> JointTest:
    lines = hypothesis.matrix
    if hypothesis.given is not None:
        lines = np.vstack([hypothesis.given, lines])
    # A triangular change of rows leaves every nested test as it is, and tames the conditioning.
    orthonormal, triangle = np.linalg.qr((lines @ basis).T)
    null = np.linalg.solve(triangle.T, lines @ beta0) if beta0.any() else np.zeros(len(lines))
    return JointTest(column, np.ascontiguousarray(orthonormal.T), null, hypothesis.df)


def _project(covariances: Array, rows: Array) -> Array:
    """Return the covariances AVA' (B, m, m) of rows A (m, p), for symmetric V (B, p, p)."""
    batch, size, _ = covariances.shape
    half = (covariances.reshape(-1, size) @ rows.T).reshape(batch, size, -1)
    return (half.transpose(0, 2, 1).reshape(-1, size) @ rows.T).reshape(batch, len(rows), -1)


def negligible_covariance(fits: Fits, weights: Array) -> Array:
    """Return a covariance (p, p) so far below the model-based one that it is rounding error."""
    inverse = inverse_bread(fits)[0][0]
    dispersion = np.sum(inverse * meat(fits.scores, weights)[0]) / len(inverse)
    return NEGLIGIBLE_VARIANCE * dispersion * inverse


def estimable(tests: WaldTests, fits: Fits) -> Mask:
    """Mark the tests (B, k) that keep a finite limit when some estimates run off to infinity."""
    is_finite = np.ones((len(fits.estimates), len(tests.df)), dtype=bool)
    if fits.unbounded is not None:
        is_finite[:, tests.single] = are_clear(tests.single_rows, fits.unbounded)
        for test in tests.joint:
            is_finite[:, test.column] = are_clear(test.rows, fits.unbounded).all(axis=1)
    return is_finite


def are_clear(rows: Array, unbounded: Array) -> Mask:
    """Mark the combinations of θ (m, p) that avoid each fit's unbounded directions: (B, m)."""
    along = np.einsum("bmp,mp->bm", rows @ unbounded, rows)
    return np.asarray(along <= _ROUNDING * np.einsum("mp,mp->m", rows, rows))


class WaldStatistics:
    """The Wald statistics of one fitted model. Calling it computes them for a batch of resamples.

    A statistic is z for a signed hypothesis, T² for any other, and NaN where there is none.

    In a replicate, a test whose estimate runs off to infinity is infinite, and spares the others.
    """

    def __init__(
        self, estimator: Estimator, tests: WaldTests, kind: str | Array, fit: Fits
    ) -> None:
        """Compute the statistics of the original `fit`, under the covariance `kind`."""
        self.estimator, self.tests, self.kind, self.fit = estimator, tests, kind, fit
        weights = estimator.unit_weights()
        with np.errstate(all="ignore"):
            self._floors = tests.floors(negligible_covariance(fit, weights))
            covariances, usable = covariance(fit, weights, kind)
            self.statistics = tests.statistics(fit.estimates, covariances, self._floors)[0]
        self.statistics[~estimable(tests, fit)[0]] = np.nan
        self.covariance = covariances[0]
        self.usable = bool(usable[0])
        # A trace is needed where `covariance` is that of another study, not of these estimates.
        self.has_trace = fit.actual_scores is not None or fit.actual_covariance is not None
        self.actual, self.actual_statistics = self.covariance, self.statistics
        if self.has_trace:
            self.actual = self._actual(fit, weights)[0]
            self.actual_statistics = self.under(self.actual)

    def _actual(self, fits: Fits, weights: Array) -> Array:
        if fits.actual_covariance is not None:
            return fits.actual_covariance
        assert fits.actual_scores is not None
        kind = "hc1" if isinstance(self.kind, str) and self.kind == "hc1" else "hc0"
        return covariance(replace(fits, scores=fits.actual_scores), weights, kind)[0]

    @np.errstate(all="ignore")
    def under(self, other: Array) -> Array:
        """Return the original fit's statistics (k,) under another covariance (p, p)."""
        values = self.tests.statistics(self.fit.estimates, other[None], self._floors)[0]
        return np.where(np.isnan(self.statistics), np.nan, values)

    @np.errstate(all="ignore")
    def traces(self) -> tuple[Array, Array]:
        """Return tr(V⁻¹C) and tr((V⁻¹C)²) (k,): the null mean and half the null variance of T²."""
        if not self.has_trace:
            return self.tests.df.astype(float), self.tests.df.astype(float)
        traces = self.tests.traces(self.covariance[None], self.actual[None])[0]
        traces[np.isnan(self.statistics)] = np.nan
        of_squares = traces**2
        for test in self.tests.joint:
            if np.isfinite(traces[test.column]):
                axes = test.axes(self.covariance)[-test.df :]
                of_squares[test.column] = np.square(axes @ self.actual @ axes.T).sum()
        return traces, of_squares

    def with_traces(self, resamples: Resamples) -> Array:
        """Return each replicate's statistics and, beside them, its traces: (B, 2k)."""
        fits, weights = resamples.fit(self.estimator), resamples.weights
        covariances, usable = covariance(fits, weights, self.kind)
        statistics = self.of_estimates(fits, covariances, usable)
        return np.hstack([statistics, self.tests.traces(covariances, self._actual(fits, weights))])

    def of_fits(self, fits: Fits, weights: Array) -> Array:
        """Return the statistics (B, k) of a batch of fits, with NaN for a fit that failed."""
        return self.of_estimates(fits, *covariance(fits, weights, self.kind))

    def of_estimates(self, fits: Fits, covariances: Array, usable: Mask) -> Array:
        statistics = self.tests.statistics(fits.estimates, covariances, self._floors)
        if fits.unbounded is not None:
            statistics[~estimable(self.tests, fits)] = np.inf
        statistics[~usable] = np.nan
        return statistics

    def plug_in(self) -> Array:
        """Return the statistics (k,) under HC0, which are true of the resampled population."""
        with np.errstate(all="ignore"):
            return self.under(covariance(self.fit, self.estimator.unit_weights(), "hc0")[0][0])

    def __call__(self, resamples: Resamples) -> Array:
        """Refit the model, and return the statistics (B, k), with NaN for a fit that failed."""
        return self.of_fits(resamples.fit(self.estimator), resamples.weights)


def usable_replicates(statistics: Array, replicates: Array) -> tuple[Array, Mask]:
    """Return the replicates that have all the original statistics (k,), and their mask (B,).

    Some of a replicate's statistics may be infinite, but not all. Those become NaN, as do the ones
    that the original fit lacks.
    """
    has_original = np.isfinite(statistics)
    wanted = replicates[:, has_original]
    is_usable = np.asarray(~np.isnan(wanted).any(axis=1) & np.isfinite(wanted).any(axis=1))
    kept = replicates[is_usable]
    kept[np.isinf(kept) | ~has_original] = np.nan
    return kept, is_usable
