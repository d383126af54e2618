"""What a study gives to pools besides its estimates, above all for a fit in one stage.

A study with too few events to have any estimate gives these numbers and nothing else.
"""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from resi.analysis.effect_tests import EffectTest, chosen, effect_tests_of
from resi.analysis.fitting import FittedModel, family_module
from resi.frame.model_frame import ModelFrame
from resi.inference.contract import Likelihood
from resi.inference.covariance import inverse_bread
from resi.inference.sampling_distribution import SamplingDistribution
from resi.messages.errors import FewEventsError, FitError
from resi.messages.notes import Note
from resi.models.family_table import FAMILIES
from resi.models.model_data import Block
from resi.models.shared.exponential_family import LINKS
from resi.models.shared.profile import Profiled, profiles
from resi.results.result import Result
from resi.results.result_data import FEWEST_EVENTS, Effect, Subject, is_one_sample
from resi.results.status import NO_INFORMATION
from resi.tables.arrays import Array, has_two_values, plain
from resi.tables.table import Factor, Values

Fields = dict[str, Any]  # of an `Effect` or a `Result`, by name
_SDS_IN_A_UNIT = 3  # of a numeric predictor, which makes its steps like those of two groups


def linear_form(inverse_breads: Array, covariances: Array, row: Array) -> dict[str, Array]:
    """Return the fields `information` and `variance` (m,) of the combination row·θ of m fits."""
    with np.errstate(all="ignore"):
        information = 1 / (inverse_breads @ row @ row)
    variance = covariances @ row @ row
    # Fits that share a design have one bread between them.
    return {"information": np.full(len(variance), information), "variance": variance}


def add_pooling_inputs(
    frame: ModelFrame, model: FittedModel, events: Array | None, rows: list[Fields]
) -> None:
    """Add what one-stage pools need to the fields of each row of one fitted model.

    `events` holds the frame's `event_counts`.
    """
    tests, covariance = model.effect_tests, model.wald.covariance[None]
    inverse = inverse_bread(model.wald.fit)[0]
    for fields, test in zip(rows, tests, strict=True):
        if events is not None:
            fields["is_sparse"] = _is_sparse(_counts_by_group(frame, events, test.subject))
        if math.isfinite(fields.get("estimate", math.nan)):
            numbers = linear_form(inverse, covariance, test.hypothesis.matrix[0] @ model.basis)
            fields |= {name: values.item() for name, values in numbers.items()}
    if model.model.likelihood and _has_profiles(frame):
        _add_profiles(frame, model.model.likelihood, tests, rows)


def _has_profiles(frame: ModelFrame) -> bool:
    """Tell whether a frame's rows are independent, and its coefficients free of the outcome's unit.

    Any other model enters a one-stage fit through its estimate and information.
    """
    data, options = frame.data, frame.options
    is_independent = data.clusters is None and not data.survey and not options.imputation
    return is_independent and not LINKS[options.link].has_units


def _add_profiles(
    frame: ModelFrame, likelihood: Likelihood, tests: list[EffectTest], rows: list[Fields]
) -> None:
    """Add the profile to the fields of each row that can be pooled with a sign."""
    is_mean_wanted = is_one_sample([test.subject for test in tests])
    wanted, targets = [], []
    for test, fields in zip(tests, rows, strict=True):
        subject, shift = test.subject, test.hypothesis.value or 0.0
        is_comparable = not subject.basis_dependent and (not subject.baseline or is_mean_wanted)
        if subject.signed and is_comparable and likelihood.basis is not None:
            row = test.hypothesis.matrix[0] @ likelihood.basis
            estimate, error = (fields.get(name, math.nan) for name in ("estimate", "std_error"))
            wanted.append(Profiled(row, _unit(frame, subject, row), estimate + shift, error))
            targets.append((fields, shift))
    if not wanted:
        return
    for (fields, shift), table in zip(targets, profiles(likelihood, wanted), strict=True):
        table[0] -= shift
        fields["profile"] = tuple(table.ravel().tolist())


def _unit(frame: ModelFrame, subject: Subject, row: Array) -> float:
    """Return the change in a coefficient that moves the linear predictors about 1 apart.

    In a model's coordinates, the length of a coefficient's row is 1 over its predictor's SD.
    """
    columns = _predictors(frame, subject)
    if not all(map(_has_groups, columns.values())):
        return float(np.linalg.norm(row)) / _SDS_IN_A_UNIT
    return 1 / float(np.prod([np.ptp(v) for v in columns.values() if not isinstance(v, Factor)]))


def _predictors(frame: ModelFrame, subject: Subject) -> dict[str, Values]:
    variables = (variable for side in frame.sides for variable in side.design.variables)
    return {each.name: each.values for each in variables if each.name in subject.variables}


def _has_groups(values: Values) -> bool:
    """Tell whether a predictor is a factor, or a number with two values."""
    return isinstance(values, Factor) or has_two_values(values)


def event_counts(frame: ModelFrame) -> Array | None:
    """Return each row's count (n, kinds) of each kind of event that could be scarce.

    For a binary outcome those are the events and the non-events.
    """
    family, data = FAMILIES[frame.options.family], frame.data
    columns = data.response.columns
    if not family.counts_events:
        return None
    if family.outcome == "nominal":
        return (columns == np.arange(len(data.response.levels))).astype(float)
    if family.outcome != "binary" or data.response.form:
        return columns if family.outcome == "binary" else columns[:, -1:]
    is_share = data.weights is not None and (columns % 1).any()  # and the weights are its trials
    return np.hstack([columns, 1 - columns]) * (np.c_[data.weights] if is_share else 1.0)


def _is_sparse(counts: Array) -> bool:
    """Tell whether any of the groups with these counts (kinds, groups) has few events."""
    return bool(counts.min(initial=np.inf).round(6) < FEWEST_EVENTS)


def _is_outcome_again(counts: Array) -> bool:
    """Tell whether groups with these counts (kinds, groups) seem to be made from the outcome.

    They do if no group has both events and non-events, though the study has many of each.
    """
    is_split = len(counts) > 1 and ((counts > 0).sum(axis=0) == 1).all()
    return bool(is_split and counts.sum(axis=1).min() >= 2 * FEWEST_EVENTS)


def _counts_by_group(frame: ModelFrame, events: Array, subject: Subject) -> Array:
    """Return the count (kinds, groups) of each kind of event in the groups that a row compares."""
    cells, compared = np.zeros(len(events), np.intp), np.ones(len(events), bool)
    for name, values in _predictors(frame, subject).items():
        if isinstance(values, Factor):
            cells = cells * len(values.levels) + values.codes
            levels = subject.comparisons.get(name, values.levels)
            compared &= np.array([level in levels for level in values.levels])[values.codes]
        elif has_two_values(values):
            cells = cells * 2 + (values == values.max())
    cells = cells[compared]
    counts = np.array([np.bincount(cells, kind) for kind in events[compared].T])
    return counts[:, np.bincount(cells) > 0]


def _event_share(frame: ModelFrame, events: Array | None) -> float:
    """Return the share of the people who had an event, or NaN if the outcome has no one event."""
    kind = FAMILIES[frame.options.family].outcome
    if events is None or kind == "nominal":
        return np.nan
    return float(events[:, 0].sum() / events.sum() if kind == "binary" else np.mean(events > 0))


def outcome_shape(frame: ModelFrame, events: Array | None) -> Fields:
    """Return a result's fields `event_share` and `skewness`, as far as its outcome has them."""
    kind, data = FAMILIES[frame.options.family].outcome, frame.data
    shape = {"event_share": _event_share(frame, events)}
    if kind in ("number", "count") and data.parts and not data.response.form:
        y, design = data.response.columns[:, 0], data.parts[0].coordinates().gram
        shape["skewness"] = plain(skewness(y - design.predict(design.total(y) / len(y))))
    return shape


@np.errstate(all="ignore")
def skewness(residuals: Array, n: int | None = None) -> Array:
    """Return m₃/m₂^1.5 of residuals (..., n), to one decimal so that it gives no person away.

    `n` counts the residuals, where some of the values are only zeros in the place of gaps.
    """
    squares = residuals * residuals
    cubes = np.einsum("...i,...i->...", squares, residuals)
    return np.round(cubes * np.sqrt(n or residuals.shape[-1]) / squares.sum(axis=-1) ** 1.5, 1)


def without_estimates(frame: ModelFrame, error: FitError) -> Result:
    """Return the result of a study whose fit failed for its few events: profiles, and no estimate.

    `error` is raised again if few events are not the cause. If there is no profile, the study
    cannot count in any pool, which a `FewEventsError` says.
    """
    events = event_counts(frame)
    if events is None:
        raise error
    for part in frame.data.parts:
        if len(part.matrix) > len(part.names):
            part.coordinates()  # A predictor that repeats others is a fault, whatever the events.
    likelihood, label, blocks = _likelihood(frame)
    tests = chosen(frame, effect_tests_of(frame, blocks))
    counts = [_counts_by_group(frame, events, test.subject) for test in tests]
    if any(map(_is_outcome_again, counts)) or not any(map(_is_sparse, counts)):
        raise error
    note = Note(
        "no_estimate",
        f"'{frame.formula.outcome}' has too few events for an estimate in this study alone, as "
        "when one group has none. The study can still count in a one-stage pool.",
    )
    rows: list[Fields] = [{"is_sparse": _is_sparse(by_group)} for by_group in counts]
    if likelihood:
        _add_profiles(frame, likelihood, tests, rows)
    effects = [
        Effect(
            **vars(test.subject),
            **fields,
            df=test.hypothesis.df,
            interval="none",
            flags=(note.flag,),
        )
        for test, fields in zip(tests, rows, strict=True)
    ]
    size = sum(len(part.names) for part in frame.data.parts)
    if not any(effect.profile for effect in effects):
        is_varied = (events.sum(axis=0) > 0).all() and frame.rows_used >= size
        if likelihood or not (is_varied or is_one_sample(effects)):
            raise FewEventsError(NO_INFORMATION) from error
        raise FewEventsError(f"It has too few events for this model. {error}", True) from error
    signed, df = (np.array([getattr(row, name) for row in effects]) for name in ("signed", "df"))
    n, options = frame.rows_used, frame.options
    return Result(
        formula=frame.formula.text,
        outcome=frame.formula.outcome,
        options=options,
        model=label,
        covariance="hc0",
        effects=tuple(effects),
        distribution=SamplingDistribution.bare(signed, df, n, n - size, options.conversion),
        rows_read=frame.rows_read,
        rows_used=n,
        event=frame.data.response.event,
        sample=frame.summaries,
        notes=(*frame.notes, note),
        event_share=_event_share(frame, events),
    )


def _likelihood(frame: ModelFrame) -> tuple[Likelihood | None, str, tuple[Block, ...]]:
    """Return the likelihood of a model that could not be fitted, with its label and its blocks."""
    family = FAMILIES[frame.options.family]
    module, label = family_module(family.module), f"{family.label} model"
    if _has_profiles(frame):
        with suppress(FitError):
            if hasattr(module, "likelihood"):
                return module.likelihood(frame.data), label, (Block(),)
            model = module.build(frame.data)[0]
            return model.likelihood, model.label, model.blocks
    return None, label, (Block(),)
