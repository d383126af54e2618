"""Analysing many outcomes of one linear model as arrays, with the results of each one alone.

In shapes, m counts outcomes. A gap is a row of weight 0. An outcome that needs any special care,
such as one that the predictors fit perfectly, is not taken, and goes through the engine instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from resi.analysis.assembly import distribution_notes, effect_numbers, flags_of, measures_of
from resi.analysis.engine import Execution
from resi.analysis.fitted_values import fitted_values
from resi.analysis.fitting import SharedTests, fit_models
from resi.analysis.pooling_inputs import linear_form, skewness
from resi.frame.model_frame import ModelFrame
from resi.inference import LEVERAGE_COVARIANCES, kurtosis
from resi.inference.calibrated import allowances_for
from resi.inference.contract import Fits, Leverage, RowScores
from resi.inference.covariance import covariance, meat, meat_weights
from resi.inference.influence import RowInfluence, Rows, directions_in, dot
from resi.inference.intervals import (
    CALIBRATED,
    FEWEST_UNITS,
    chosen_intervals,
    has_complete_replicates,
    rests_on_enough,
)
from resi.inference.linalg import Gram, invert, times
from resi.inference.resampling import Resamples, Sampler, bootstrap
from resi.inference.sampling_distribution import (
    HEAVY_TAILED,
    TAIL_VARIANCE,
    Extras,
    SamplingDistribution,
)
from resi.inference.small_sample import Shares, Tests, f_tests, whitening_of
from resi.inference.wald import NEGLIGIBLE_VARIANCE, Hypothesis, WaldTests
from resi.options import Options
from resi.results.result import Result
from resi.results.result_data import Effect, Summary
from resi.results.stacks import as_stack, objects
from resi.tables.arrays import Array, Indices, Mask
from resi.tables.table import Factor

_SANDWICHES = ("robust", "hc0", "hc1", *LEVERAGE_COVARIANCES)
_FEWEST_RESIDUAL_DF = 3
_MOST_PER_PASS = 512
_MOST_CELLS = 2_500_000
_MOST_STATISTICS = 2_000_000
_FEW_VALUES = 12

# Each limit lies well on the safe side of the one at which a single analysis stops or warns.
_HIGHEST_LEVERAGE, _LEAST_RESIDUAL, _LEAST_SPREAD, _LEAST_MEAT = 1 - 1e-6, 1e-5, 1e-8, 1e-8

_OUTCOMES_AT_ONCE, _REFITS_AT_ONCE = 128, 16  # so that the working arrays stay in the cache
# With more matrix products or fewer outcomes than this, squaring the residuals is quicker.
_MOST_PRODUCTS, _FEWEST_SHARING = 50, 12


class LeastSquaresFits:
    """The least-squares fits of m outcomes to the original data, under the sandwich `kind`.

    `y` (m, rows) has NaN for missing values, and every outcome has the same number n of values.
    """

    def __init__(self, gram: Gram, y: Array, tests: WaldTests, kind: str) -> None:
        self.y, self.kind, self.present, self._tests = y, kind, np.isfinite(y), tests
        self.n = int(self.present[0].sum())
        self.residual_df, self._gram = self.n - len(gram.columns), gram
        # What depends on the design alone is worked out once, unless the gaps differ.
        are_alike = (self.present == self.present[0]).all()
        self._weights = self.present[: 1 if are_alike else None].astype(float)
        bread = gram.outer(self._weights)
        self.inverse, full_rank = invert(bread, balanced=True)
        self._filled = np.where(self.present, y, 0.0)
        estimates = times(self.inverse, gram.total(self._filled))
        self.residuals = (self._filled - gram.predict(estimates)) * self._weights
        squares, self._hat = self.residuals**2, gram.quadratic(self.inverse) * self._weights
        self.fits = Fits(
            estimates,
            bread,
            RowScores(gram, squares),
            full_rank,
            dispersion=lambda: squares.sum(axis=1) / self.residual_df,
            leverage=Leverage(lambda: self._hat),
            inverse_bread=self.inverse,
        )
        self.covariances, self.statistics = self._under(kind)

    def _under(self, kind: str) -> tuple[Array, Array]:
        """Return the covariances (m, p, p) and the statistics (m, k) under one kind of sandwich."""
        covariances = covariance(self.fits, self._weights, kind)[0]
        floors = self._tests.floors(np.zeros(covariances.shape[1:]))
        return covariances, self._tests.statistics(self.fits.estimates, covariances, floors)

    def are_regular(self) -> Mask:
        """Mark the outcomes (m,) that have no constant part, perfect fit or row of leverage 1."""
        size, misfit = dot(self._filled, self._filled), dot(self.residuals, self.residuals)
        spread = size - self._filled.sum(axis=1) ** 2 / self.n
        regular = np.isfinite(self.statistics).all(axis=1) & self.fits.usable
        regular &= self._hat.max(axis=1) < _HIGHEST_LEVERAGE
        regular &= misfit > np.maximum(_LEAST_RESIDUAL**2 * spread, _LEAST_SPREAD**2 * size)
        meats = np.nan_to_num(meat(self.fits.scores, self._weights), posinf=0.0, neginf=0.0)
        return np.asarray(regular & (np.linalg.eigvalsh(meats)[:, 0] > _LEAST_MEAT * misfit))

    def extras(self) -> tuple[Extras, Mask]:
        """Return the extras of the outcomes' sampling distribution, as flat arrays (m·k,).

        The mask marks the effects that may use the percentile interval.
        """
        tests, (count, size) = self._tests, self.statistics.shape
        unbiased, statistics = self._under("hc2")
        eta, q = self._covariance_df(unbiased).ravel(), np.tile(tests.df, count)
        chisq, squares = (
            np.where(tests.signed, values**2, values).ravel()
            for values in (self.statistics, statistics)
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
        is_heavy_tailed, added = kurtosis.heavy_tailed_effects(
            shape, concentration, directions.roots
        )
        extras = {
            **vars(Tests(chisq, chdtrc(q, chisq), *f_tests(squares, q, eta, q - 1.0))),
            **vars(influence),
            **vars(allowances_for(influence, shape, variance, eta, q - 1.0, self.residual_df)),
            HEAVY_TAILED: is_heavy_tailed,
            TAIL_VARIANCE: added,
            "plug_in": self._under("hc0")[1].ravel(),
        }
        return extras, rests_on_enough(shape, eta, eta) & (self.n >= FEWEST_UNITS)

    def _covariance_df(self, unbiased: Array) -> Array:
        """Return Satterthwaite's degrees of freedom (m, k) for each outcome and test.

        They depend on the outcome only through its missing values and in type II tests.
        """
        tests, whitening = self._tests, whitening_of(self.fits.bread)
        dfs = np.empty(self.statistics.shape)
        rows = (whitening @ self._gram.columns).transpose(0, 2, 1)
        shares, designs = Shares.of_rows(whitening, rows, self._hat), len(whitening)
        for column, row in zip(tests.single, tests.single_rows, strict=True):
            dfs[:, column] = shares.df(np.tile(row, (designs, 1, 1)))
        for test in tests.joint:
            covariances = unbiased if len(test.rows) > test.df else unbiased[:designs]
            dfs[:, test.column] = shares.df(test.axes(covariances)[:, -test.df :])
        return dfs


class SpannedTests:
    """Wald tests restated in the smallest space that they need, with orthonormal `axes` (r, p)."""

    def __init__(
        self, tests: WaldTests, hypotheses: Sequence[Hypothesis], basis: Array, null: Array
    ) -> None:
        rows = np.vstack([tests.single_rows, *(test.rows for test in tests.joint)])
        _, sizes, axes = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True))
        self.axes = axes[: np.count_nonzero(sizes > 1e-12)]
        self.tests = WaldTests(hypotheses, basis @ self.axes.T, null)


class OutcomeReplicates:
    """Computes the bootstrap statistics of m linear outcomes that have the same n rows.

    It starts from the original estimates (m, p) and residuals (m, n).
    """

    def __init__(
        self, design: Array, estimates: Array, residuals: Array, spanned: SpannedTests, kind: str
    ) -> None:
        self._design, self._residuals, self._kind = design, residuals, kind
        self._axes, self._tests = spanned.axes, spanned.tests
        # Outcomes that differ in their missing rows each have a design, too many to keep tables
        # for.
        self._gram = Gram(design) if len(residuals) >= _FEWEST_SHARING else None
        self._estimates = estimates @ self._axes.T
        self._negligible = NEGLIGIBLE_VARIANCE * np.mean(residuals**2, axis=1) / len(design)
        self._floors = self._tests.floors(np.eye(len(self._axes)))

    def __call__(self, weights: Array) -> Array:
        """Return the statistics (B, m, k) of resamples with counts (B, n); NaN if one fails."""
        gram, size = self._gram or Gram(self._design), self._axes.shape[1]
        count, rank = self._estimates.shape
        inverse, usable = invert(gram.outer(weights), balanced=True)
        leverage = Leverage(lambda: gram.quadratic(inverse))
        corrected, defined = meat_weights(self._kind, weights, size, leverage)
        products = size + (size + 1) * rank * (rank + 1) // 2
        way: type[_ByProducts | _ByOutcome] = _ByOutcome
        if count >= _FEWEST_SHARING and products <= _MOST_PRODUCTS:
            way = _ByProducts
        fits = way(gram, weights, corrected, inverse, self._axes)
        statistics = np.empty((len(weights), count, len(self._tests.df)))
        step = _REFITS_AT_ONCE if way is _ByOutcome else _OUTCOMES_AT_ONCE
        for outcomes in (slice(start, start + step) for start in range(0, count, step)):
            shifts, covariances = fits(self._residuals[outcomes])
            negligible = np.tile(self._negligible[outcomes], len(weights))[:, None]
            statistics[:, outcomes] = self._tests.statistics(
                (shifts + self._estimates[outcomes]).reshape(-1, rank),
                covariances.reshape(-1, rank, rank),
                [negligible * floor for floor in self._floors],
            ).reshape(len(weights), -1, statistics.shape[2])
        statistics[~(usable & defined)] = np.nan
        return statistics


class _ByProducts:
    """Refits many outcomes in a batch of resamples by a few matrix products for all of them.

    A call takes residuals E (m, n), and returns the shifts (B, m, r) of the estimates along the
    tested axes and their covariances (B, m, r, r). With the design Q, a replicate's counts w and
    G = (Q'wQ)⁻¹, the shifts are D = HE for H = GQ'w. The covariance along two axes c and d is
    Σω(E − QD)², where ω is (QGc)(QGd) times the meat's weights. With K = Q'ω that is

        ω'E² + Σₚ D ∘ ((KQH − 2K)E),

    so each pair of axes costs p + 1 matrix products.
    """

    def __init__(
        self, gram: Gram, weights: Array, corrected: Array, inverse: Array, axes: Array
    ) -> None:
        self._axes, self._pairs = axes, list(zip(*np.triu_indices(len(axes)), strict=True))
        moves = (inverse @ gram.columns) * weights[:, None]  # H: (B, p, n)
        along, factors, self._omegas = axes @ inverse @ gram.columns, [moves], []
        for one, other in self._pairs:
            self._omegas.append(omega := corrected * along[:, one] * along[:, other])
            factors.append(gram.outer(omega) @ moves - 2 * omega[:, None] * gram.columns)
        # The shape is (1 + pairs, p, B, n), so that the sum over p adds whole arrays.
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
    """Refits outcomes in a batch of resamples by squaring the new residuals of one at a time.

    A call takes residuals (m, n), and returns the shifts (B, m, r) of the estimates along the
    tested axes and their covariances (B, m, r, r).
    """

    def __init__(
        self, gram: Gram, weights: Array, corrected: Array, inverse: Array, axes: Array
    ) -> None:
        self._gram, self._weights, self._corrected = gram, weights, corrected
        self._inverse, self._axes = inverse, axes

    def _shifts(self, residuals: Array) -> Array:
        """Return how far each resample moves each outcome's estimates: (B, m, p)."""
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
        sums = np.empty((batch, count, size, size))
        for index, outcome_residuals in enumerate(residuals):
            columns[0] = outcome_residuals
            squares = np.square(mixture[:, index] @ columns)
            sums[:, index] = gram.outer(np.multiply(squares, self._corrected, out=squares))
        sums = (sums.reshape(batch, -1, size) @ half).reshape(batch, count, size, rank)
        sums = sums.transpose(0, 1, 3, 2).reshape(batch, -1, size) @ half
        return shifts @ self._axes.T, sums


def takes_options(options: Options) -> bool:
    """Return whether outcomes with these options can be analysed together as arrays."""
    is_plain = not (options.weights or options.frequency or options.resamples_residuals)
    is_sandwich = options.covariance in _SANDWICHES
    return options.is_linear and is_plain and is_sandwich and options.interval != "studentized"


@dataclass(frozen=True, eq=False)
class Pass:
    """The results of m outcomes that were analysed together."""

    positions: Indices  # (m,), among the outcomes given
    stack: Result  # its outcome and formula are still those of the frame
    distribution: SamplingDistribution  # of m·k effects, outcome by outcome


class LinearOutcomes:
    """Analyses many outcomes with the design and options of a frame, whose outcome is unused."""

    def __init__(self, frame: ModelFrame) -> None:
        self._frame, self._options = frame, frame.options
        (self._fitted,) = fit_models(frame, SharedTests())
        self._gram = frame.data.parts[0].coordinates().gram
        self._tests = self._fitted.wald.tests
        hypotheses = [test.hypothesis for test in self._fitted.effect_tests]
        self._spanned = SpannedTests(self._tests, hypotheses, self._fitted.basis, self._fitted.null)

    def keeps_design(self, present: Mask) -> Mask:
        """Mark the outcomes whose `present` rows (m, n) would give the frame's table of effects."""
        side = self._frame.sides[0]
        keeps = 2 * present.sum(axis=1) > present.shape[1]
        interacting = {v for term in side.design.terms if len(term) > 1 for v in term}
        for position, variable in enumerate(side.design.variables):
            values = (
                variable.values.codes if isinstance(variable.values, Factor) else variable.values
            )
            marks = [values <= 0, values >= 0] if position in interacting else []
            if len(distinct := np.unique(values)) <= _FEW_VALUES or variable.levels:
                marks = [values == value for value in distinct]
            keeps &= _has_rows_in(present, marks)
        for name, value in (item for held in side.held.values() for item in held.values.items()):
            # A value that `at` does not give is a mean, which depends on the outcome's rows.
            keeps &= name in self._options.at
            numbers = side.numbers[name]
            keeps &= _has_rows_in(present, [numbers <= float(value), numbers >= float(value)])
        return keeps

    def passes(self, y: Array) -> list[Indices]:
        """Split the outcomes (m, n) into groups that share resamples and fit in memory."""
        counts = np.isfinite(y).sum(axis=1)
        size = len(self._tests.df) * self._options.replicates
        step = max(1, min(_MOST_PER_PASS, _MOST_CELLS // y.shape[1], _MOST_STATISTICS // size))
        enough = np.unique(counts[counts >= len(self._fitted.basis) + _FEWEST_RESIDUAL_DF])
        alike = (np.flatnonzero(counts == count) for count in enough)
        return [part for group in alike for part in np.array_split(group, -(-len(group) // step))]

    @np.errstate(all="ignore")
    def analyse(self, y: Array, positions: Indices, execution: Execution) -> Pass | None:
        """Analyse the outcomes of a pass that need no special care, or return None if all do."""
        fits = LeastSquaresFits(self._gram, y[positions], self._tests, self._fitted.covariance)
        if (is_plain := fits.are_regular()).all():
            distribution = self._distribution(fits, execution)
            lacking = distribution.lacks_replicates.reshape(len(positions), -1).any(axis=1)
            is_plain &= ~(lacking & self._options.bootstraps)
            if is_plain.all():
                return Pass(positions, self._stack(fits, distribution), distribution)
        return self.analyse(y, positions[is_plain], execution) if is_plain.any() else None

    def _distribution(self, fits: LeastSquaresFits, execution: Execution) -> SamplingDistribution:
        options, count = self._options, len(fits.y)
        replicates = np.empty((0, fits.statistics.size))
        if options.bootstraps:
            replicates = self._replicates(fits, execution)
        extras, suits_percentile = fits.extras()
        if not options.bootstraps:
            del extras["plug_in"]
        distribution = SamplingDistribution(
            signed=np.tile(self._tests.signed, count),
            df=np.tile(self._tests.df, count),
            statistics=fits.statistics.ravel(),
            replicates=replicates,
            drawn=len(replicates),
            n=fits.n,
            residual_df=fits.residual_df,
            conversion=options.conversion,
            extras=extras,
        )
        if options.interval == "auto":
            extras[CALIBRATED] = np.zeros(len(distribution.df), dtype=bool)
        if options.chooses_interval:
            holds = suits_percentile.any() and has_complete_replicates(distribution)
            twins = np.tile(self._tests.twins, count)
            extras |= chosen_intervals(distribution, suits_percentile & holds, twins)
        return distribution

    def _replicates(self, fits: LeastSquaresFits, execution: Execution) -> Array:
        """Compute all outcomes' statistics (B, m·k), with the replicates adjacent in memory."""
        options, design = self._options, self._gram.columns.T
        groups = []
        for members in same_rows(fits.present):
            rows = fits.present[members[0]]
            estimates, residuals = fits.fits.estimates[members], fits.residuals[members][:, rows]
            replicates = OutcomeReplicates(
                design[rows], estimates, residuals, self._spanned, fits.kind
            )
            groups.append((members, replicates))

        def compute(resamples: Resamples) -> Array:
            statistics = np.empty((len(resamples.weights), *fits.statistics.shape))
            for members, replicates in groups:
                statistics[:, members] = replicates(resamples.weights)
            if (lacking := ~np.isfinite(statistics)).any():
                statistics[lacking.any(axis=2)] = np.nan
            return statistics.reshape(len(statistics), -1)

        sampler = Sampler(fits.n, options.seed, execution.stream, options.resampling)
        cells = design.shape[1] * max(fits.n, design.shape[1] ** 2)
        return np.asfortranarray(
            bootstrap(compute, sampler, options.replicates, cells, execution.threads)
        )

    def _stack(self, fits: LeastSquaresFits, distribution: SamplingDistribution) -> Result:
        """Assemble the results of the m outcomes as one stack."""
        frame, fitted, count = self._frame, self._fitted, len(fits.y)
        numbers = effect_numbers(distribution, self._options, fits.kind)
        numbers["interval"] = numbers["interval"].astype(object)
        notes, flags = self._notes(distribution, numbers["resi_se"], count)
        effects = []
        for index, test in enumerate(fitted.effect_tests):
            row: dict[str, Any] = {
                name: values.reshape(count, -1)[:, index] for name, values in numbers.items()
            }
            if test.hypothesis.signed:
                line = test.hypothesis.matrix[0] @ fitted.basis
                row["estimate"] = fits.fits.estimates @ line - (test.hypothesis.value or 0.0)
                row |= linear_form(fits.inverse, fits.covariances, line)
                row["std_error"] = np.sqrt(row["variance"])
            row |= {"df": test.hypothesis.df, "flags": objects([by_row[index] for by_row in flags])}
            effects.append(Effect(**vars(test.subject), **row))
        result = Result(
            formula=frame.formula.text,
            outcome=frame.formula.outcome,
            options=self._options,
            model=fitted.model.label,
            covariance=fits.kind,
            effects=tuple(effects),
            distribution=SamplingDistribution.bare(
                self._tests.signed,
                self._tests.df,
                fits.n,
                fits.residual_df,
                self._options.conversion,
            ),
            rows_read=frame.rows_read,
            rows_used=fits.n,
            event=None,
            sample=tuple(self._summary(summary, fits) for summary in frame.summaries),
            notes=objects(notes),
            measures=measures_of(frame, fitted, fits.fits, fits.n),
            fitted_values=fitted_values(frame, fitted, fits.fits, fits.covariances),
            skewness=skewness(fits.residuals, fits.n),
        )
        return as_stack(result, count)

    def _notes(
        self, distribution: SamplingDistribution, errors: Array, count: int
    ) -> tuple[list[Any], list[Any]]:
        """Return each outcome's warnings, and the flags of each of its effects.

        Few outcomes differ in their warnings, so these are made once for each distinct pattern.
        """
        frame, fitted, size = self._frame, self._fitted, len(self._tests.df)
        shared = list(dict.fromkeys([*frame.notes, *fitted.notes]))
        terms = [test.subject.term for test in fitted.effect_tests]
        masks = distribution_notes(frame, distribution, errors, terms * count).values()
        marks = [np.zeros(count * size), *(mask * (distribution.used + 1) for mask in masks)]
        _, firsts, kinds = np.unique(
            np.transpose(marks).reshape(count, -1), return_index=True, return_inverse=True, axis=0
        )
        notes, flags = [], []
        for effects in (slice(first * size, (first + 1) * size) for first in firsts):
            row_notes = distribution_notes(
                frame, distribution.columns(effects), errors[effects], terms
            )
            row_notes = fitted.row_notes | row_notes
            notes.append((*shared, *row_notes))
            flags.append([flags_of(shared, row_notes, row) for row in range(size)])
        return [notes[kind] for kind in kinds.ravel()], [flags[kind] for kind in kinds.ravel()]

    def _summary(self, summary: Summary, fits: LeastSquaresFits) -> Any:
        """Recompute the summary of one of the frame's variables over each outcome's rows."""
        side, present = self._frame.sides[0], fits.present
        if not summary.is_outcome and present.all():
            return summary
        if summary.counts:
            factor: Any = next(v.values for v in side.design.variables if v.name == summary.name)
            counts = (
                present[:, factor.codes == code].sum(axis=1) for code in range(len(factor.levels))
            )
            return replace(summary, counts=dict(zip(factor.levels, counts, strict=True)))
        values = (
            fits.y
            if summary.is_outcome
            else np.broadcast_to(side.numbers[summary.name], present.shape)
        )
        values = values[present].reshape(len(present), -1)
        return replace(summary, mean=values.mean(axis=1), sd=values.std(axis=1, ddof=1))


def _has_rows_in(present: Mask, marks: list[Mask]) -> Mask | bool:
    """Mark the outcomes that have a row in each of the masks (n,), ignoring empty masks."""
    return all(not mark.any() for mark in marks) or np.all(
        [present[:, mark].any(axis=1) for mark in marks if mark.any()], axis=0
    )


def same_rows(present: Mask) -> list[Indices]:
    """Group the outcomes by which of their rows are `present` (m, n)."""
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    kinds = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
    return np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
