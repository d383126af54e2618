"""The warnings and errors for a fit that has too little data for some of its estimates."""

import numpy as np

from resi.analysis.effect_tests import EffectTest
from resi.frame.model_frame import ModelFrame
from resi.inference import LEVERAGE_COVARIANCES
from resi.inference.contract import Fits
from resi.inference.covariance import FULL_LEVERAGE
from resi.inference.wald import are_clear
from resi.messages.errors import FitError, quoted
from resi.messages.notes import Note
from resi.messages.private_text import quoted_cells
from resi.models.family_table import FAMILIES, INTERCEPT
from resi.models.model_data import Model
from resi.results.result_data import Subject
from resi.tables.arrays import Array, Mask

_FEWEST_ROWS_PER_COEFFICIENT = 5
_DECIDING_LEVERAGE = 0.7
_FEWEST_UNITS_BEHIND = 8
_SCARCITY_FLAGS = frozenset({"few_rows", "few_events", "few_clusters", "leverage_one"})
# For each kind of outcome, this says what makes an estimate infinite.
_SEPARATED_WHEN = {
    "number": "a level has a mean at the edge of what the link allows",
    "binary": "a level has no events, or only events",
    "count": "a level holds only zeros",
    "survival": "a level has no events, or has all the earliest (a monotone likelihood)",
    "ordered": "a level holds only the lowest or only the highest category",
    "nominal": "a category never occurs in some level",
}


def scarcity_notes(
    frame: ModelFrame, model: Model, fit: Fits, size: int, covariance: str, is_last: bool
) -> list[Note]:
    """Return a model's warnings, with those on too few rows for its `size` coefficients."""
    notes = [*model.notes, *_leverage_notes(frame, model, fit, covariance)]
    notes += _size_notes(frame, size, covariance)
    # The components of a clustered model share their design, so one look at it will do.
    if is_last and _SCARCITY_FLAGS.isdisjoint(note.flag for note in notes):
        notes += _support_notes(frame, model, covariance)
    return notes


def separation_notes(
    frame: ModelFrame,
    fit: Fits,
    basis: Array,
    coefficients: list[Subject],
    effect_tests: list[EffectTest],
    finite: Mask,
) -> dict[Note, Mask]:
    """Warn of coefficients with no finite estimate, or raise if no effect (k,) is `finite`."""
    if fit.unbounded is None or finite.all():
        return {}
    lost = [
        c for c, ok in zip(coefficients, are_clear(basis, fit.unbounded)[0], strict=True) if not ok
    ]
    lost = [subject for subject in lost if not subject.baseline] or lost
    family, outcome = FAMILIES[frame.options.family], frame.formula.outcome
    cause = _SEPARATED_WHEN[family.outcome]
    advice = frame.sparse_advice
    if any(subject.component == family.parts[-1] != "" for subject in lost):
        cause += " or none, or there are no more zeros than the counts explain"
        advice = "Simplify the zero part (as in `| 1`), or use a family with no zero part."
    elif frame.options.could_take_penalty and frame.data.clusters is None:
        advice = "For a finite estimate, add 'penalty: firth', or merge rare levels."
    message = (
        f"Separation: {quoted(dict.fromkeys(subject.term for subject in lost))} has no finite "
        f"estimate for '{outcome}', as when {cause}."
    )
    if all(test.subject.baseline for test, ok in zip(effect_tests, finite, strict=True) if ok):
        raise FitError(f"{message} {advice}")
    message += " The flagged rows have no effect size. The other rows are sound."
    return {Note("separation", message, advice): ~finite}


def extrapolation_notes(frame: ModelFrame, effect_tests: list[EffectTest]) -> dict[Note, Mask]:
    """Warn of effects that hold a predictor at a value outside the range of the data."""
    settings = (held for side in frame.sides for held in side.held.values())
    outside = {name: held.values[name] for held in settings for name in held.outside}
    notes = {
        Note(
            "at_outside_data",
            f"The rows used do not reach {name} = {value}, so the effects at that value are "
            "extrapolated.",
            f"Choose another value for '{name}' in the option 'at'.",
            name,
        ): np.array([test.subject.held.get(name) == value for test in effect_tests])
        for name, value in outside.items()
    }
    return {note: rows for note, rows in notes.items() if rows.any()}


def _size_notes(frame: ModelFrame, size: int, covariance: str) -> list[Note]:
    """Warn of few rows in a family whose usual covariance has no small-sample correction."""
    if covariance != "hc0" or FAMILIES[frame.options.family].leverage:
        return []
    if frame.rows_used >= _FEWEST_ROWS_PER_COEFFICIENT * size:
        return []
    message = (
        f"There are only {frame.rows_used} rows for {size} coefficients, so the robust covariance "
        "may be too small and the effect sizes too large."
    )
    return [Note("few_rows", message)]


def _support_notes(frame: ModelFrame, model: Model, covariance: str) -> list[Note]:
    """Warn of coefficients that rest on few informative rows or clusters.

    The plain sandwich is far too small for a rare level, however large the study.
    """
    data = frame.data
    corrects = FAMILIES[data.options.family].leverage and data.clusters is None and not data.survey
    if covariance not in ("hc0", "hc1") or corrects or data.random:
        return []
    thin = [
        name
        for part, rows in zip(data.parts, (model.informative, None), strict=False)
        for name, count in part.coordinates().units_behind(rows, data.clusters).items()
        if count < _FEWEST_UNITS_BEHIND and name != INTERCEPT
    ]
    if not thin:
        return []
    units = "rows" if data.clusters is None else "clusters"
    message = (
        f"The estimate of {quoted(dict.fromkeys(thin))} rests on fewer than about "
        f"{_FEWEST_UNITS_BEHIND} informative {units}, so its robust variance may be far too small "
        "and its effect size too large."
    )
    return [Note("thin_support", message, "Merge rare levels, or transform outlying values.")]


def _leverage_notes(frame: ModelFrame, model: Model, fit: Fits, covariance: str) -> list[Note]:
    """Warn of a unit that decides an estimate alone, or raise if the covariance cannot exist.

    A unit of leverage 1 has a residual of 0 by construction, so it shows no variance.
    """
    if fit.leverage is not None and (highest := fit.leverage.values()[0].max()) < FULL_LEVERAGE:
        message = (
            f"One row with extreme predictors has a leverage of {highest:.2f}, so it nearly "
            "decides an estimate alone. The interval may be very wide, or at odds with p."
        )
        note = Note("thin_support", message, "Check that row, or transform a skewed predictor.")
        is_large = frame.rows_used >= _FEWEST_ROWS_PER_COEFFICIENT * fit.estimates.shape[1]
        # Through its fitted mean, a GLM gives such a row more weight the further out it lies.
        is_deciding = highest > _DECIDING_LEVERAGE and not frame.options.is_linear
        return [note] if is_large and is_deciding else []
    clusters = frame.data.clusters
    designs = model.designs or (predictors.coordinates() for predictors in frame.data.parts)
    columns = [name for design in designs for name in design.resting_on_one_unit(clusters)]
    if not columns:
        return []
    unit = "row" if clusters is None else "cluster"
    is_fatal = covariance in (*LEVERAGE_COVARIANCES, "cr3")
    # A failed model reports no coefficient, so only this message would name the levels.
    names = (quoted_cells if is_fatal else quoted)(dict.fromkeys(columns))
    cause = f"Leverage of 1: {names} rests on a single {unit}, as when a level occurs only once"
    if is_fatal:
        raise FitError(
            f"{cause}, so the {covariance.upper()} covariance does not exist. {frame.sparse_advice}"
        )
    message = (
        f"{cause}, so its effect size cannot be trusted, and the estimates give away that {unit}'s "
        "outcome."
    )
    return [Note("leverage_one", message, "Merge rare levels before you share the results.")]
