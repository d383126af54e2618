"""The original least-squares fits of m outcomes on one design, and all that intervals need."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from resi.inference import kurtosis
from resi.inference.calibrated import allowances_for
from resi.inference.contract import Fits, Leverage, RowScores
from resi.inference.covariance import covariance, meat, meat_weights
from resi.inference.influence import directions_in, dot
from resi.inference.intervals import FEWEST_UNITS, rests_on_enough
from resi.inference.linalg import Gram, invert, pairs_of, times
from resi.inference.row_influence import RowInfluence, Rows
from resi.inference.sampling_distribution import HEAVY_TAILED, TAIL_VARIANCE, Extras
from resi.inference.small_sample import Shares, Tests, f_tests, whitening_of
from resi.inference.wald import NEGLIGIBLE_VARIANCE, Hypothesis, WaldTests
from resi.tables.arrays import Array, Mask

# Each lies well on the safe side of the limit at which a single analysis stops or warns.
_HIGHEST_LEVERAGE, _LEAST_RESIDUAL, _LEAST_SPREAD, _LEAST_MEAT = 1 - 1e-6, 1e-5, 1e-8, 1e-8


class LeastSquaresFits:
    """`y` (m, rows) has NaN in its gaps, and n values for every outcome. `kind` is a sandwich."""

    def __init__(self, gram: Gram, y: Array, tests: WaldTests, kind: str) -> None:
        self.y, self.kind, self.present, self._tests = y, kind, np.isfinite(y), tests
        self.n = int(self.present[0].sum())
        self.residual_df, self._gram = self.n - len(gram.columns), gram
        # What depends on the design alone is worked out once, unless the gaps differ.
        are_alike = (self.present == self.present[0]).all()
        self._weights = self.present[: 1 if are_alike else None].astype(float)
        bread = gram.outer(self._weights)
        inverse, full_rank = invert(bread, balanced=True)
        self._filled = np.where(self.present, y, 0.0)
        estimates = times(inverse, gram.total(self._filled))
        self.residuals = (self._filled - gram.predict(estimates)) * self._weights
        squares, self._hat = self.residuals**2, gram.quadratic(inverse) * self._weights
        self.fits = Fits(
            estimates,
            bread,
            RowScores(gram, squares),
            full_rank,
            dispersion=lambda: squares.sum(axis=1) / self.residual_df,
            leverage=Leverage(lambda: self._hat),
            inverse_bread=inverse,
        )
        self.covariances, self.statistics = self._under(kind)

    def _under(self, kind: str) -> tuple[Array, Array]:
        """The covariances (m, p, p) and the statistics (m, k)."""
        covariances = covariance(self.fits, self._weights, kind)[0]
        floors = self._tests.floors(np.zeros(covariances.shape[1:]))
        return covariances, self._tests.statistics(self.fits.estimates, covariances, floors)

    def are_regular(self) -> Mask:
        """The outcomes (m,) with no constant part, perfect fit or row of leverage 1."""
        size, misfit = dot(self._filled, self._filled), dot(self.residuals, self.residuals)
        spread = size - self._filled.sum(axis=1) ** 2 / self.n
        regular = np.isfinite(self.statistics).all(axis=1) & self.fits.usable
        regular &= self._hat.max(axis=1) < _HIGHEST_LEVERAGE
        regular &= misfit > np.maximum(_LEAST_RESIDUAL**2 * spread, _LEAST_SPREAD**2 * size)
        meats = np.nan_to_num(meat(self.fits.scores, self._weights), posinf=0.0, neginf=0.0)
        return np.asarray(regular & (np.linalg.eigvalsh(meats)[:, 0] > _LEAST_MEAT * misfit))

    def extras(self) -> tuple[Extras, Mask]:
        """Those of a sampling distribution, and the effects that suit the percentile: (m·k,)."""
        tests, (count, size) = self._tests, self.statistics.shape
        unbiased, statistics = self._under("hc2")
        eta, q = self._covariance_df(unbiased).ravel(), np.tile(tests.df, count)
        chisq, squares = (
            np.where(tests.signed, each**2, each).ravel() for each in (self.statistics, statistics)
        )
        directions = directions_in(tests, self.fits.estimates, self.covariances, self.statistics)
        rows = Rows(self._gram, self.residuals, self.residuals)
        by_row = RowInfluence(rows, self.fits, self._weights, self.kind, self.covariances)
        tails = kurtosis.tails_of(by_row, kurtosis.NORMAL_KURTOSIS)
        shape = kurtosis.shape_of_rows(by_row, tails, directions)
        concentration = kurtosis.concentration(by_row, directions)
        tail_error = np.repeat(tails.error, size) * concentration
        influence = replace(by_row.summary(directions), tail_error=tail_error)
        along = by_row.by_fit(directions.along)
        variance = dot(along @ unbiased, along).ravel()
        harmed, added = kurtosis.harm_of_tails(shape, concentration, directions.roots)
        extras = {
            **vars(Tests(chisq, chdtrc(q, chisq), *f_tests(squares, q, eta, q - 1.0))),
            **vars(influence),
            **vars(allowances_for(influence, shape, variance, eta, q - 1.0, self.residual_df)),
            HEAVY_TAILED: harmed,
            TAIL_VARIANCE: added,
            "plug_in": self._under("hc0")[1].ravel(),
        }
        return extras, rests_on_enough(shape, eta, eta) & (self.n >= FEWEST_UNITS)

    def _covariance_df(self, unbiased: Array) -> Array:
        """Satterthwaite's (m, k). They depend on an outcome only by its gaps and type II tests."""
        tests, whitening, found = (
            self._tests,
            whitening_of(self.fits.bread),
            np.empty(self.statistics.shape),
        )
        rows = (whitening @ self._gram.columns).transpose(0, 2, 1)
        shares, designs = Shares.of_rows(whitening, rows, self._hat), len(whitening)
        for column, row in zip(tests.single, tests.single_rows, strict=True):
            found[:, column] = shares.df(np.tile(row, (designs, 1, 1)))
        for test in tests.joint:
            own = unbiased if len(test.rows) > test.df else unbiased[:designs]
            found[:, test.column] = shares.df(test.axes(own)[:, -test.df :])
        return found


# The replicates of many outcomes of one linear model, with a sandwich covariance.
#
# With the design Q (n, p), a replicate's counts w and G = (Q'wQ)⁻¹, the original residuals E (n, m)
# move the estimates by D = HE, where H = GQ'w. The covariance along two axes c and d is
# Σω(E − QD)², with ω = (QGc)(QGd) times the meat's weights. With K = Q'ω that is
#
#     ω'E² + Σₚ D ∘ ((KQH − 2K)E),
#
# so each pair of axes costs p + 1 matrix products for all outcomes together.

_OUTCOMES_AT_ONCE, _REFITS_AT_ONCE = 128, 16  # so that the working arrays stay in the cache
# Beyond so many products, or for so few outcomes, it is quicker to square each one's residuals.
_MOST_PRODUCTS, _FEWEST_SHARING = 50, 12
_FEWEST_BY_REPLICATE = 64


class SpannedTests:
    """The tests in coordinates that span no more than they need: `axes` (r, p), orthonormal."""

    def __init__(
        self, tests: WaldTests, hypotheses: Sequence[Hypothesis], basis: Array, null: Array
    ) -> None:
        rows = np.vstack([tests.single_rows, *(test.rows for test in tests.joint)])
        _, sizes, axes = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True))
        self.axes = axes[: np.count_nonzero(sizes > 1e-12)]
        self.tests = WaldTests(hypotheses, basis @ self.axes.T, null)


class OutcomeReplicates:
    """Of m outcomes on the same n rows, with their estimates (m, p) and residuals (m, n)."""

    def __init__(
        self, design: Array, estimates: Array, residuals: Array, spanned: SpannedTests, kind: str
    ) -> None:
        self._design, self._residuals, self._kind = design, residuals, kind
        self._axes, self._tests = spanned.axes, spanned.tests
        # Many single outcomes, each with gaps of its own, could not all keep theirs.
        self._gram = Gram(design) if len(residuals) >= _FEWEST_SHARING else None
        self._estimates = estimates @ self._axes.T
        self._negligible = NEGLIGIBLE_VARIANCE * np.mean(residuals**2, axis=1) / len(design)
        self._floors = self._tests.floors(np.eye(len(self._axes)))

    def __call__(self, weights: Array) -> Array:
        """The statistics (B, m, k) for the counts (B, n); NaN where a replicate fails."""
        gram, size = self._gram or Gram(self._design), self._axes.shape[1]
        count, rank = self._estimates.shape
        inverse, usable = invert(gram.outer(weights), balanced=True)
        leverage = Leverage(lambda: gram.quadratic(inverse))
        corrected, defined = meat_weights(self._kind, weights, size, leverage)
        products = size + (size + 1) * rank * (rank + 1) // 2
        way: type[_ByProducts | _ByOutcome] = _ByOutcome
        if count >= _FEWEST_SHARING and products <= _MOST_PRODUCTS:
            way = _ByProducts
        elif count >= _FEWEST_BY_REPLICATE:
            way = _ByReplicate
        fits = way(gram, weights, corrected, inverse, self._axes)
        found = np.empty((len(weights), count, len(self._tests.df)))
        step = _REFITS_AT_ONCE if way is _ByOutcome else _OUTCOMES_AT_ONCE
        for some in (slice(start, start + step) for start in range(0, count, step)):
            shifts, covariances = fits(self._residuals[some])
            negligible = np.tile(self._negligible[some], len(weights))[:, None]
            found[:, some] = self._tests.statistics(
                (shifts + self._estimates[some]).reshape(-1, rank),
                covariances.reshape(-1, rank, rank),
                [negligible * floor for floor in self._floors],
            ).reshape(len(weights), -1, found.shape[2])
        found[~(usable & defined)] = np.nan
        return found


class _ByProducts:
    """Residuals (m, n) to the shifts (B, m, r) and the covariances (B, m, r, r)."""

    def __init__(
        self, gram: Gram, weights: Array, corrected: Array, inverse: Array, axes: Array
    ) -> None:
        self._axes, self._pairs = axes, list(zip(*np.triu_indices(len(axes)), strict=True))
        moves = (inverse @ gram.columns) * weights[:, None]  # H: (B, p, n)
        along, factors, self._omegas = axes @ inverse @ gram.columns, [moves], []
        for one, other in self._pairs:
            self._omegas.append(omega := corrected * along[:, one] * along[:, other])
            factors.append(gram.outer(omega) @ moves - 2 * omega[:, None] * gram.columns)
        # (1 + pairs, p, B, n), so that the sum over p adds whole arrays
        self._factors = np.ascontiguousarray(np.stack(factors).transpose(0, 2, 1, 3))

    def __call__(self, residuals: Array) -> tuple[Array, Array]:
        *shape, n = self._factors.shape
        shifts, *others = (self._factors.reshape(-1, n) @ residuals.T).reshape(*shape, -1)
        covariances = np.empty((*shifts.shape[1:], len(self._axes), len(self._axes)))
        squares = np.square(residuals).T
        for (one, other), omega, rest in zip(self._pairs, self._omegas, others, strict=True):
            total = np.einsum("pbm,pbm->bm", shifts, rest)
            total += omega @ squares
            covariances[..., one, other] = covariances[..., other, one] = total
        along = self._axes @ shifts.reshape(len(shifts), -1)
        return along.T.reshape(covariances.shape[:3]), covariances


class _ByOutcome:
    """The same from the residuals in each replicate, an outcome at a time."""

    def __init__(
        self, gram: Gram, weights: Array, corrected: Array, inverse: Array, axes: Array
    ) -> None:
        self._gram, self._weights, self._corrected = gram, weights, corrected
        self._inverse, self._axes = inverse, axes

    def _shifts(self, residuals: Array) -> Array:
        """D: (B, m, p)."""
        scores = (residuals[:, None] * self._gram.columns).reshape(-1, residuals.shape[1])
        return (self._weights @ scores.T).reshape(
            len(self._weights), len(residuals), -1
        ) @ self._inverse

    def __call__(self, residuals: Array) -> tuple[Array, Array]:
        gram, shifts = self._gram, self._shifts(residuals)
        batch, count, size = shifts.shape
        mixture = np.concatenate([np.ones((batch, count, 1)), -shifts], axis=2)
        half, rank = self._inverse @ self._axes.T, len(self._axes)
        columns = np.vstack([residuals[0], gram.columns])
        # Along one axis, the covariance needs no whole meat.
        weights = (
            gram.predict(half[..., 0]) ** 2 * self._corrected if rank == 1 else self._corrected
        )
        sums = np.empty((batch, count, *[1 if rank == 1 else size] * 2))
        for index, own in enumerate(residuals):
            columns[0] = own
            squares = mixture[:, index] @ columns
            squares *= squares
            if rank == 1:
                sums[:, index, 0, 0] = np.einsum("bi,bi->b", squares, weights)
            else:
                sums[:, index] = gram.outer(np.multiply(squares, weights, out=squares))
        if rank > 1:
            sums = (sums.reshape(batch, -1, size) @ half).reshape(batch, count, size, rank)
            sums = sums.transpose(0, 1, 3, 2).reshape(batch, -1, size) @ half
        return shifts @ self._axes.T, sums


class _ByReplicate(_ByOutcome):
    """A replicate at a time, whose ω (pairs, n) then serve all outcomes."""

    def __call__(self, residuals: Array) -> tuple[Array, Array]:
        columns, shifts = self._gram.columns, self._shifts(residuals)
        left, right, slot = pairs_of(len(self._axes))
        squares, sums = np.empty(residuals.shape), np.empty((*shifts.shape[:2], len(left)))
        for index, half in enumerate(self._axes @ self._inverse):
            along = half @ columns
            omegas = (along * self._corrected[index])[left] * along[right]
            np.dot(shifts[index], columns, out=squares)
            squares -= residuals
            squares *= squares
            np.dot(squares, omegas.T, out=sums[index])
        return shifts @ self._axes.T, sums.take(slot, axis=2)
