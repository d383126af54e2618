"""One estimator, one covariance and a set of tests: the original statistics and any replicate's."""

from dataclasses import replace

import numpy as np

from resi.inference.contract import Estimator, Fits
from resi.inference.covariance import covariance
from resi.inference.resampling import Resamples
from resi.inference.wald import WaldTests, estimable, negligible_covariance
from resi.tables.arrays import Array, Mask


class Measurement:
    """Statistics are z for signed hypotheses and T² for the others; NaN where there is none.

    In a replicate, a test whose estimate runs off to infinity is infinite, and spares the others.
    """

    def __init__(
        self, estimator: Estimator, tests: WaldTests, kind: str | Array, fit: Fits
    ) -> None:
        """`fit` is the estimator's fit with unit weights, and `kind` the covariance."""
        self.estimator, self.tests, self.kind, self.fit = estimator, tests, kind, fit
        weights = estimator.unit_weights()
        with np.errstate(all="ignore"):
            self._floors = tests.floors(negligible_covariance(fit, weights))
            covariances, usable = covariance(fit, weights, kind)
            self.statistics = tests.statistics(fit.estimates, covariances, self._floors)[0]
        self.statistics[~estimable(tests, fit)[0]] = np.nan
        self.covariance = covariances[0]
        self.usable = bool(usable[0])
        # Whether `covariance` is that of another study, and not that of these estimates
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
        """The original statistics (k,) under another covariance (p, p)."""
        found = self.tests.statistics(self.fit.estimates, other[None], self._floors)[0]
        return np.where(np.isnan(self.statistics), np.nan, found)

    @np.errstate(all="ignore")
    def traces(self) -> tuple[Array, Array]:
        """tr(V⁻¹C) and tr((V⁻¹C)²): the mean and half the variance of T² with no effect, (k,)."""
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
        """Each replicate's statistics and, beside them, its traces: (B, 2k)."""
        fits, weights = resamples.fit(self.estimator), resamples.weights
        covariances, usable = covariance(fits, weights, self.kind)
        statistics = self.of_estimates(fits, covariances, usable)
        return np.hstack([statistics, self.tests.traces(covariances, self._actual(fits, weights))])

    def of_fits(self, fits: Fits, weights: Array) -> Array:
        """(B, k); a row of NaN for a fit that failed."""
        return self.of_estimates(fits, *covariance(fits, weights, self.kind))

    def of_estimates(self, fits: Fits, covariances: Array, usable: Mask) -> Array:
        statistics = self.tests.statistics(fits.estimates, covariances, self._floors)
        if fits.unbounded is not None:
            statistics[~estimable(self.tests, fits)] = np.inf
        statistics[~usable] = np.nan
        return statistics

    def plug_in(self) -> Array:
        """The statistics under the plain sandwich (k,): the truth of the bootstrap's world."""
        with np.errstate(all="ignore"):
            return self.under(covariance(self.fit, self.estimator.unit_weights(), "hc0")[0][0])

    def __call__(self, resamples: Resamples) -> Array:
        return self.of_fits(resamples.fit(self.estimator), resamples.weights)


def usable_rows(statistics: Array, replicates: Array) -> Mask:
    """Which replicates (B, k) have, finite or not, every statistic of the original (k,): (B,)."""
    wanted = replicates[:, np.isfinite(statistics)]
    return np.asarray(~np.isnan(wanted).any(axis=1) & np.isfinite(wanted).any(axis=1))


def usable_replicates(statistics: Array, replicates: Array) -> Array:
    """Those replicates, with NaN for what is infinite and for what the original lacks."""
    kept = replicates[usable_rows(statistics, replicates)]
    kept[np.isinf(kept) | ~np.isfinite(statistics)] = np.nan
    return kept
