"""Analysing many outcomes of one linear model as arrays, with the results of each one alone.

In shapes, m counts outcomes. A gap is a row of weight 0. An outcome that needs any special care,
such as one that the predictors fit perfectly, is not taken, and goes through the engine instead.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from resi.analysis.assembly import distribution_notes, effect_numbers, flags_of, measures_of
from resi.analysis.engine import Execution
from resi.analysis.fitted_values import fitted_values
from resi.analysis.fitting import SharedTests, fit_models
from resi.analysis.pooling_inputs import linear_form, skewness
from resi.frame.model_frame import ModelFrame
from resi.inference import LEVERAGE_COVARIANCES
from resi.inference.intervals import CALIBRATED, chosen_intervals, has_complete_replicates
from resi.inference.least_squares_fits import LeastSquaresFits, OutcomeReplicates, SpannedTests
from resi.inference.resampling import Resamples, Sampler, bootstrap
from resi.inference.sampling_distribution import SamplingDistribution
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
