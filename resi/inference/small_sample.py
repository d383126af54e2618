"""The small-sample test: t or F on Satterthwaite's degrees of freedom.

The covariance is the bias-reduced sandwich, HC2 or CR2 (Bell and McCaffrey, 2002), and a joint test
is Hotelling's T² on the degrees of freedom that match that sandwich's total variance (Pustejovsky
and Tipton, 2018). Both follow from each unit's share Aᵢ of the information. In coordinates where
ΣAᵢ = I, a fitted score has the variance Aᵢ − Aᵢ² if the model holds, and is scaled to Aᵢ.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, fdtrc

from resi.inference.contract import Fits, RowScores
from resi.inference.covariance import FULL_LEVERAGE, meat
from resi.inference.linalg import invert
from resi.inference.wald import WaldStatistics
from resi.tables.arrays import Array, Indices

_MOST_INFORMATION_CELLS = 10**7
_MOST_PRODUCTS = 5 * 10**7  # for the covariances between all pairs of units, in one test
_CELLS_PER_PASS = 2**18
_FEW_DF = 25


@dataclass(frozen=True)
class Tests:
    """The chi-squared and the small-sample test of k effects, with fields named as in `Effect`."""

    statistic: Array
    p_value: Array
    f_statistic: Array
    f_df: Array  # of the denominator; NaN where the variance is not estimated, and the test is χ²
    p_small_sample: Array

    @classmethod
    def stored_in(cls, extras: dict[str, Array]) -> "Tests":
        return cls(*(extras[item.name] for item in fields(cls)))


class Shares:
    """Each unit's share Aᵢ of the information, from which the small-sample test is computed.

    Aᵢ = Σₘ hᵢₘeᵢₘeᵢₘ', for unit vectors e (B, n, r, p) and hat values h (B, n, r).

    B is 1, or there is a design for each of the tests that `df` is given.
    """

    def __init__(self, whitening: Array, vectors: Array, hat: Array) -> None:
        self.whitening, self.vectors = whitening, vectors
        self.hat = np.clip(hat, 0.0, 1.0)
        self.stretch = np.where(hat < FULL_LEVERAGE, 1 - self.hat, np.inf) ** -0.5

    @classmethod
    def of_rows(cls, whitening: Array, rows: Array, hat: Array) -> "Shares":
        """Make the shares of a model with one linear predictor, from its whitened rows (B, n, p).

        A row's information then lies along that row.
        """
        lengths = np.sqrt(np.einsum("bip,bip->bi", rows, rows))
        vectors = rows / np.where(lengths > 0, lengths, np.inf)[..., None]
        return cls(whitening, vectors[:, :, None], hat[..., None])

    def covariance(self, scores: Array) -> Array:
        """Return the bias-reduced sandwich covariance (p, p) from whitened scores (n, p)."""
        along = np.einsum("irp,ip->ir", self.vectors[0], scores)
        scaled = np.einsum("irp,ir->ip", self.vectors[0], along * self.stretch[0])
        return self.whitening[0].T @ (scaled.T @ scaled) @ self.whitening[0]

    def df(self, axes: Array) -> Array:
        """Return Satterthwaite's degrees of freedom η (k,) for k tests with these axes (k, q, p).

        η = q(q + 1)/ΣVar(Dₛₜ), where D is the test's sandwich, scaled to have the mean I.
        """
        _, q, size = axes.shape
        step = max(1, _CELLS_PER_PASS // (self.hat[0].size * q * size))
        passes = (slice(start, start + step) for start in range(0, len(axes), step))
        totals = [self._total_variance(axes[tests], tests) for tests in passes]
        return np.maximum(q * (q + 1) / np.concatenate(totals), q)

    def _total_variance(self, axes: Array, designs: slice) -> Array:
        """Return the total variance (k,) of each test's sandwich, Σᵢⱼ tr(Pᵢⱼ²) + (tr Pᵢⱼ)².

        Pᵢⱼ is the covariance of the scaled scores of units i and j.
        """
        whitening, vectors, hat, stretch = (
            array if len(array) == 1 else array[designs]
            for array in (self.whitening, self.vectors, self.hat, self.stretch)
        )
        (k, q, size), (count, n, rank) = axes.shape, hat.shape
        t = vectors.reshape(count, -1, size) @ (whitening @ axes.transpose(0, 2, 1))
        kept = (hat * (stretch > 0)).reshape(count, -1, 1)
        values, turn = np.linalg.eigh(t.transpose(0, 2, 1) @ (t * kept))
        t = t @ (turn / np.sqrt(np.where(values > 0, values, np.inf))[:, None])
        t = t.reshape(k, n, rank, q) * (np.sqrt(hat) * stretch)[..., None]
        products = np.einsum("kirq,kisq->kirs", t, t)
        lengths = np.einsum("kirr->kir", products)
        terms = np.square(products).sum(axis=2) + lengths * lengths.sum(axis=2, keepdims=True)
        if n * (size * q) ** 2 > _MOST_PRODUCTS:
            # The pairs add a share of about h, and are taken to be like each unit with itself.
            return np.einsum("...ir,...ir->...", terms, 1 - hat)
        pulls = np.einsum("...irp,...irq->...ipq", vectors * np.sqrt(hat)[..., None], t)
        pulls = pulls.reshape(k, n, -1)
        pairs = (pulls.transpose(0, 2, 1) @ pulls).reshape(k, size, q, size, q)
        between = np.einsum("kasbt,kasbt->k", pairs, pairs + pairs.transpose(0, 1, 4, 3, 2))
        return np.einsum("...ir,...ir->...", terms, 1 - 2 * hat) + between


def whitening_of(breads: Array) -> Array:
    """Return the matrices W (B, p, p) that whiten the breads, so that W·bread·W' = I."""
    values, vectors = np.linalg.eigh(breads)
    return (vectors / np.sqrt(np.where(values > 0, values, np.inf))[:, None]).transpose(0, 2, 1)


def f_tests(squares: Array, q: Indices, eta: Array, lost: Array) -> tuple[Array, Array, Array]:
    """Return F, its denominator df and its p-value, for T² on q df under a covariance on η df."""
    f, df = squares / q * (1 - lost / eta), eta - lost
    p_values = np.where(np.isinf(df), chdtrc(q, squares), fdtrc(q, df, f))
    return f, np.where(np.isinf(df), np.nan, df), p_values


class SmallSample:
    """The small-sample tests of any estimator's original fit, with their covariance and df."""

    def __init__(self, wald: WaldStatistics, is_likelihood: bool = False) -> None:
        """Prepare the tests.

        With `is_likelihood`, the inverse bread is the model-based covariance.
        """
        self._is_likelihood = is_likelihood
        self._wald, self._fit = wald, wald.fit
        self._n = wald.estimator.n_units
        basis = wald.estimator.basis
        self.residual_df = max(self._n - len(self._fit.bread[0] if basis is None else basis), 1)
        kind = wald.kind
        self._is_known = not isinstance(kind, str)
        self._is_sandwich = wald.has_trace or not (self._is_known or kind == "parametric")
        self._is_survey = wald.estimator.design_df is not None

    @cached_property
    def _whitening(self) -> Array:
        return whitening_of(self._fit.bread[:1])[0]

    @cached_property
    def _scores(self) -> Array:
        """The units' whitened scores (n, p), each of which may have either sign."""
        scores = self._fit.scores if self._fit.actual_scores is None else self._fit.actual_scores
        if isinstance(scores, RowScores):
            return (self._whitening @ scores.gram.columns * np.sqrt(scores.squares[0])).T
        if isinstance(scores, np.ndarray):
            return scores[0] @ self._whitening.T
        return np.zeros((1, len(self._whitening)))

    @cached_property
    def _shares(self) -> Shares | None:
        fit, whitening = self._fit, self._whitening
        if fit.actual_covariance is not None:
            return None
        if fit.leverage is not None:
            rows = self._scores
            if isinstance(fit.scores, RowScores):
                rows = (whitening @ fit.scores.gram.columns).T
            return Shares.of_rows(whitening[None], rows[None], fit.leverage.values()[:1])
        if (information := self._unit_information(fit)) is None:
            return None
        hat, vectors = np.linalg.eigh(whitening @ information @ whitening.T)
        vectors = np.ascontiguousarray(vectors.transpose(0, 2, 1))
        return Shares(whitening[None], vectors[None], hat[None])

    def _unit_information(self, fit: Fits) -> Array | None:
        if self._n * fit.bread.size > _MOST_INFORMATION_CELLS:
            return None
        if fit.unit_breads is not None:
            return fit.unit_breads[0]
        return self._wald.estimator.unit_information()

    @cached_property
    def covariance(self) -> Array:
        """The least biased covariance (p, p) of the estimates that this model allows."""
        wald = self._wald
        if not self._is_sandwich or self._is_survey or self._fit.actual_covariance is not None:
            return wald.actual
        if self._shares is not None:
            return self._shares.covariance(self._scores)
        plain = meat(self._scores[None] @ self._whitening, np.ones((1, self._n)))[0]
        return plain * (self._n / self.residual_df)

    def df(self, axes: Array) -> Array:
        """Return Satterthwaite's degrees of freedom (k,) of the covariance along axes (k, q, p)."""
        fit, (k, q, _) = self._fit, axes.shape
        if self._is_known:
            return np.full(k, np.inf)
        if (design_df := self._wald.estimator.design_df) is not None:
            return np.full(k, max(design_df, 1.0))
        is_clustered = fit.leverage is None and self._shares is not None
        if not (self._is_sandwich or is_clustered):
            is_estimated = fit.dispersion is not None and fit.dispersion()[0] != 1
            return np.full(k, self.residual_df if is_estimated else np.inf)
        if self._shares is not None:
            return self._shares.df(axes)
        return np.maximum(np.fmin(self.df_of_scores(axes), self.residual_df), q)

    def df_of_scores(self, axes: Array) -> Array:
        """Estimate Satterthwaite's df (k,) from the spread of the units' parts of the sandwich."""
        q, totals = axes.shape[1], np.zeros(len(axes))
        for index in np.flatnonzero(np.isfinite(axes).all(axis=(1, 2))):
            u = self._scores @ (self._whitening @ axes[index].T)
            inverse = invert((u.T @ u)[None])[0][0]
            squares = np.einsum("iq,iq->i", np.dot(u, inverse), u)
            totals[index] = squares @ squares - q / self._n
        return q * (q + 1) / np.maximum(totals, np.finfo(float).tiny ** 0.5)

    @property
    def first_scores(self) -> Array:
        """The units' scores (n,) for the first parameter."""
        scores = self._fit.scores if self._fit.actual_scores is None else self._fit.actual_scores
        return scores[0, :, 0] if isinstance(scores, np.ndarray) else np.zeros(self._n)

    @property
    def is_exact(self) -> bool:
        """Whether the tests use a sandwich that is unbiased if the model's variances hold."""
        return self._is_sandwich and (self._is_survey or self._shares is not None)

    @property
    def lost(self) -> Array:
        """The degrees of freedom (k,) that each test loses because a sandwich is a whole matrix."""
        df = self._wald.tests.df
        return df - 1.0 if self._is_sandwich and not self._is_survey else np.zeros(len(df))

    def inflation(self, df: Array) -> Array:
        """Return the factor (k,) by which each test's variance is likely to be too small."""
        factors = np.ones(len(df))
        if self._is_sandwich and not self.is_exact:
            # The plain sandwich of a group of m units is too small by (m − 1)/m.
            factors = np.fmax((1 + 1 / df) * self.residual_df / self._n, 1)
        if self._is_sandwich and self._is_likelihood:
            # A few events that happen to be alike give a tiny sandwich. The likelihood is steadier.
            tests, model_based = self._wald.tests, self._whitening.T @ self._whitening
            ratio = tests.traces(self.covariance[None], model_based[None])[0] / tests.df
            factors = np.fmax(factors, 1 + (ratio - 1) * np.minimum(_FEW_DF / df, 1))
        return factors

    @property
    def covariance_df(self) -> Array:
        """Satterthwaite's degrees of freedom of each test's covariance (k,)."""
        return np.nan_to_num(self.tests.f_df, nan=np.inf) + self.lost

    @cached_property
    def statistics(self) -> Array:
        """Each effect's z or T² (k,) under the bias-reduced covariance."""
        return self._wald.under(self.covariance)

    @cached_property
    @np.errstate(all="ignore")
    def tests(self) -> Tests:
        tests, statistics = self._wald.tests, self.statistics
        eta, known = np.full(len(statistics), np.nan), np.isfinite(statistics)
        if (single := known[tests.single]).any():
            eta[tests.single[single]] = self.df(tests.single_rows[single, None])
        for test in tests.joint:
            if known[test.column]:
                eta[test.column] = self.df(test.axes(self.covariance)[None, -test.df :])[0]
        q, squares = tests.df, np.where(tests.signed, statistics**2, statistics)
        if not self.is_exact:
            squares = squares / self.inflation(eta)
        small_sample = f_tests(squares, q, eta, self.lost)
        if self._is_survey:
            return Tests(squares, small_sample[2], *small_sample)
        both = np.array([self._wald.statistics, self._wald.actual_statistics])
        chisq, actual = np.where(tests.signed, both**2, both)
        return Tests(chisq, chdtrc(q, actual), *small_sample)
