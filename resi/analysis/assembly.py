"""Assembling a result from fitted models and their sampling distribution.

The warnings about a result's standard errors and intervals are made here too.
"""

from typing import Any

import numpy as np

from resi.analysis.fitted_values import fitted_values
from resi.analysis.fitting import FittedModel
from resi.analysis.pooling_inputs import add_pooling_inputs, event_counts, outcome_shape
from resi.frame.model_frame import ModelFrame
from resi.inference.contract import Fits
from resi.inference.intervals import (
    CALIBRATED,
    interval_bounds,
    least_errors,
    shifted_rows,
    standard_errors,
    unsound_rows,
)
from resi.inference.sampling_distribution import (
    HEAVY_TAILED,
    MOST_DROPPED_UNFLAGGED,
    TAIL_VARIANCE,
    SamplingDistribution,
    bias_by_influence,
    bias_of,
    knows_its_bias,
)
from resi.inference.small_sample import Tests
from resi.measures import MEASURES
from resi.messages.errors import quoted
from resi.messages.notes import Note
from resi.options import Options
from resi.results.result import Result
from resi.results.result_data import Effect, FittedValues, Measures
from resi.results.stacks import taken
from resi.tables.arrays import Array, Mask

RowNotes = dict[Note, Mask]  # each warning with the effects (k,) that it is about


def assemble(
    frame: ModelFrame, fitted: list[FittedModel], distribution: SamplingDistribution
) -> Result:
    """Return the result of an analysis, with the numbers and flags of each effect."""
    options = frame.options
    terms = [test.subject.term for model in fitted for test in model.effect_tests]
    numbers = effect_numbers(distribution, options, fitted[0].covariance)
    model_notes = [note for model in fitted for note in model.notes]
    notes = list(dict.fromkeys([*frame.notes, *model_notes]))

    row_notes = _model_row_notes(fitted)
    unbounded = np.zeros(len(terms), dtype=bool)
    for note, rows in row_notes.items():
        if note.flag == "separation":
            unbounded |= rows & np.isnan(distribution.statistics)
    row_notes |= distribution_notes(frame, distribution, numbers["resi_se"], terms, unbounded)

    columns = {name: values.tolist() for name, values in numbers.items()}
    events = event_counts(frame)
    effects: list[Effect] = []
    for model in fitted:
        fields = []
        for index, test in enumerate(model.effect_tests, start=len(effects)):
            row = {name: values[index] for name, values in columns.items()}
            if test.hypothesis.signed and not unbounded[index]:
                row["estimate"], row["std_error"] = model.estimate(test)
            fields.append(vars(test.subject) | row | {"flags": flags_of(notes, row_notes, index)})
        add_pooling_inputs(frame, model, events, fields)
        effects += (Effect(**row) for row in fields)
    fit, covariance = fitted[0].wald.fit, fitted[0].wald.actual
    measures = measures_of(frame, fitted[0], fit, fitted[0].model.estimator.n_units)
    curves = fitted_values(frame, fitted[0], fit, covariance[None])
    return Result(
        formula=frame.formula.text,
        outcome=frame.formula.outcome,
        options=options,
        model=fitted[0].model.label,
        covariance=fitted[0].covariance,
        effects=tuple(effects),
        distribution=distribution,
        rows_read=frame.rows_read,
        rows_used=frame.rows_used,
        event=frame.data.response.event,
        sample=frame.summaries,
        notes=(*notes, *row_notes),
        knows_its_bias=knows_its_bias(distribution, options.is_linear),
        is_mixed=bool(frame.data.random),
        measures=taken(measures, 0, Measures),
        fitted_values=taken(curves, 0, dict[str, FittedValues]),
        **outcome_shape(frame, events),
    )


def measures_of(frame: ModelFrame, fitted: FittedModel, fits: Fits, n: int) -> Measures:
    """Compute each measure in `MEASURES` for the signed effects, in m fits on n units."""
    measures: dict[str, dict[str, list[Any]]] = {name: {} for name in MEASURES}
    for test in (test for test in fitted.effect_tests if test.subject.signed):
        row, weights = test.subject, test.hypothesis.matrix[0] @ fitted.basis
        null = (test.hypothesis.value or 0.0) + frame.options.beta0.get(row.term, 0.0)
        for name, measure in MEASURES.items():
            numbers = measure.of_fits(frame, fits, n, row, weights, null)
            if numbers is not None and np.isfinite(numbers[0]).all():
                measures[name][row.term] = list(numbers)
    return measures


def flags_of(notes: list[Note], row_notes: RowNotes, row: int) -> tuple[str, ...]:
    """Return the flags of one row of the table: the whole model's, and then the row's."""
    on_row = (note for note, rows in row_notes.items() if rows[row])
    return tuple(dict.fromkeys(note.flag for note in (*notes, *on_row)))


def distribution_notes(
    frame: ModelFrame,
    distribution: SamplingDistribution,
    errors: Array,
    terms: list[str],
    unbounded: Mask | bool = False,
) -> RowNotes:
    """Return the warnings about the effects' replicates, standard errors and intervals.

    `unbounded` marks the effects that already have a warning of separation.
    """
    statistics, options, advice = distribution.statistics, frame.options, frame.sparse_advice
    return (
        _replicate_notes(distribution, options, advice)
        | _variance_notes(terms, np.isnan(statistics) & np.logical_not(unbounded))
        | _error_notes(statistics, errors, advice)
        | _coverage_notes(distribution, options)
    )


def _model_row_notes(fitted: list[FittedModel]) -> RowNotes:
    """Join the models' warnings about single effects, with masks over the effects of all models."""
    notes = dict.fromkeys(note for model in fitted for note in model.row_notes)
    nowhere = [np.zeros(len(model.effect_tests), dtype=bool) for model in fitted]
    return {
        note: np.concatenate(
            [model.row_notes.get(note, none) for model, none in zip(fitted, nowhere, strict=True)]
        )
        for note in notes
    }


def effect_numbers(
    distribution: SamplingDistribution, options: Options, covariance: str
) -> dict[str, np.ndarray]:
    """Compute the fields of `Effect` that come from the distribution, as arrays (k,) by name."""
    numbers: dict[str, np.ndarray] = {
        **vars(Tests.stored_in(distribution.extras)),
        "df": distribution.df,
        "resi": distribution.to_resi(distribution.statistics),
        "squared": distribution.squared,
        "trace": distribution.trace,
        "bias": bias_of(distribution, covariance, not options.resamples_residuals),
        "interval": np.full(len(distribution.df), options.interval),
        "tail_variance": distribution.extras[TAIL_VARIANCE],
        "replicates_used": distribution.used,
    }
    if options.interval == "auto":
        numbers["interval"] = np.where(distribution.extras[CALIBRATED], "calibrated", "percentile")
    if (unsound := unsound_rows(distribution)).any():
        numbers["bias"][unsound] = bias_by_influence(distribution, covariance)[unsound]
    numbers["resi_se"], numbers["squared_se"] = standard_errors(distribution, unsound)
    # Resamples of an arm without events hardly vary, though other studies would.
    if options.penalty:
        for name, least in zip(("resi_se", "squared_se"), least_errors(distribution), strict=True):
            numbers[name] = np.maximum(numbers[name], least)
    numbers["ci_low"], numbers["ci_high"] = interval_bounds(
        options.interval, distribution, options.level
    )
    return numbers


def _replicate_notes(distribution: SamplingDistribution, options: Options, advice: str) -> RowNotes:
    """Warn of effects for which many replicates could not be fitted.

    `advice` says how to make the data less sparse.
    """
    many = distribution.dropped_shares > MOST_DROPPED_UNFLAGGED
    if options.chooses_interval:
        ending = ", so neither the intervals nor the standard errors use the replicates."
        cases = [("replicates_dropped", many, ending)]
    else:
        if options.resampling != "bayesian":
            advice += " Resampling 'bayesian' keeps every row."
        lacking = distribution.lacks_replicates
        cases = [
            ("replicates_dropped", many & ~lacking, ", so the intervals may be off."),
            ("no_interval", many & lacking, ", so no interval is given."),
        ]
    notes = {}
    for flag, rows, ending in cases:
        if rows.any():
            dropped = distribution.drawn - distribution.used[rows].min()
            cause = (
                f"{dropped:,} of {distribution.drawn:,} bootstrap replicates could not be fitted"
                f"{'' if rows.all() else ' for the flagged rows'} "
                "(a rare level, few events or few rows)"
            )
            notes[Note(flag, f"{cause}{ending}", advice)] = rows
    return notes


def _variance_notes(terms: list[str], undefined: Mask) -> RowNotes:
    """Warn of the effects that are `undefined` because their estimated variance is zero."""
    if not undefined.any():
        return {}
    names = quoted(dict.fromkeys(terms[index] for index in np.flatnonzero(undefined)))
    message = (
        f"No effect size is given for {names}: the estimated variance is zero, as when the "
        "outcome is constant within a group or there are fewer units than coefficients."
    )
    return {Note("zero_variance", message): undefined}


def _error_notes(statistics: Array, errors: Array, advice: str) -> RowNotes:
    """Warn of the effects that have a statistic but no standard error."""
    lacking = np.isfinite(statistics) & ~np.isfinite(errors)
    note = Note(
        "no_standard_error",
        "Some effect sizes have no standard error, nor an interval that needs one: the fit fails "
        "without one of the units.",
        advice,
    )
    return {note: lacking} if lacking.any() else {}


def _coverage_notes(distribution: SamplingDistribution, options: Options) -> RowNotes:
    """Warn where an interval that the user chose is likely to miss more often than it should."""
    if options.chooses_interval or options.interval in ("calibrated", "none"):
        return {}
    advice = "Use interval 'calibrated', which allows for that."
    if (options.resampling, options.multiplier) != ("pairs", "none"):
        advice = f"Remove the options 'resampling' and 'multiplier'. {advice}"
    tails = Note(
        "heavy_tails",
        "The residuals are skewed or heavy-tailed, so the intervals of the flagged rows probably "
        "cover less often than their level says.",
        advice,
    )
    notes = {tails: distribution.extras[HEAVY_TAILED].astype(bool)}
    if options.interval in ("auto", "percentile"):
        shift = Note(
            "interval_shifted",
            "The replicates of the flagged rows lie well to one side of the estimate, as with an "
            "outlying row or a test of many degrees of freedom, so their intervals are biased.",
            advice,
        )
        notes[shift] = shifted_rows(distribution)
    return {note: rows for note, rows in notes.items() if rows.any()}
