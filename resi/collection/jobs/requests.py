"""The analyses that a model asks of a study: their columns, their rows, and who is in them."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from resi.collection.config.model_spec import ModelSpec
from resi.collection.jobs.agreement import Coding
from resi.collection.jobs.people import (
    cluster_columns,
    has_one_value_each,
    one_person_notes,
    one_row_each,
    one_row_notes,
    owners_of,
)
from resi.collection.jobs.selection import Selection, outcomes_of, select_columns
from resi.data.steps.views import NoRowsError, PreparedTable
from resi.data.study import Study
from resi.design.formula import parse_formula
from resi.design.right_side import label_of
from resi.expression.evaluate import Interpreter
from resi.expression.functions import traits_of, uses_other_rows
from resi.expression.nodes import names_in, walk
from resi.expression.values import as_factor, is_missing, value_of
from resi.files.glossary import FlowStep
from resi.frame.evaluator import per_row
from resi.frame.model_frame import ModelFrames, columns_to_hold
from resi.frame.samples import RepeatedRows, imputed_sets
from resi.messages.errors import DataError, NoValuesError, ResiError
from resi.messages.notes import Note
from resi.meta.study_effects import formula_columns
from resi.options import Options
from resi.results.status import AnalysisStatus, Descriptive
from resi.tables.arrays import Array, Indices, Mask, has_two_values, plain
from resi.tables.table import Factor, Score, Table, Values, only_in

_Flow = tuple[FlowStep, ...]
# The mean of one person is that person's value, and the mean and SD of two give away both.
_FEWEST_ROWS = 3
_MOST_LEVELS = 30


@dataclass(frozen=True, eq=False)
class Request:
    """One analysis that is ready to be fitted, with its columns and the account of its rows."""

    model: str
    outcome: str
    formula: str
    options: Options
    table: PreparedTable
    selection: Selection
    rows: Mask  # those that the model can use
    everyone: Indices  # the table's rows, each as often as it counts
    flow: tuple[FlowStep, ...]
    groups: Factor | None  # the focal factor

    @property
    def people(self) -> Indices:
        """The indices of the rows that an analysis uses, each repeated as often as it counts."""
        return self.everyone[self.rows[self.everyone]]

    def failed(self, error: ResiError) -> AnalysisStatus:
        message = self.selection.explain(error, self.table)
        return _failed(self.model, self.outcome, message, self.table.rows, self.flow[:-1])


def requests_of(
    study: Study,
    model: ModelSpec,
    coding: Coding,
    focus: tuple[str, ...] = (),
    columns: list[str] | None = None,
) -> Iterator[Request | AnalysisStatus]:
    """Yield a request for each of a model's outcomes in a study, or for those in `columns`.

    An outcome that cannot be analysed comes as its failed or excluded status.
    """
    try:
        table = study.prepared(model.steps, model.options.imputation)
    except NoRowsError as error:
        yield _without_rows(model, model.outcome_label, error, 0, error.flow)
        return
    except DataError as error:
        yield _failed(model.name, model.outcome_label, str(error), study.rows, study.flow)
        return
    if columns is None:
        columns = outcomes_of(model, table) or [""]  # Without `outcomes`, the formula names it.
    for column in columns:
        formula, options = filled(model, coding["outcomes"].get(column, column), coding)
        outcome = parse_formula(formula).outcome
        try:
            selection = select_columns(table, formula, options, coding)
        except NoValuesError as error:
            flow = (*table.flow, FlowStep("incomplete", "a column is empty", table.rows, 0))
            yield _without_rows(model, outcome, error, table.rows, flow)
            continue
        except DataError as error:
            causes = (str(note) for note in table.warnings if note.flag == "names_split")
            message = " ".join([str(error), *causes])
            yield _failed(model.name, outcome, message, table.rows, table.flow)
            continue
        try:
            everyone, flow = _everyone(selection, options, table.flow)
            exclusions = ModelFrames(selection, options).exclusions(formula)
            rows, flow = counted_rows(exclusions, everyone, table.rows, flow)
            groups = focal_groups(selection, formula, options, rows, focus)
        except ResiError as error:
            message = selection.explain(error, table)
            yield _failed(model.name, outcome, message, table.rows, table.flow)
            continue
        ids = cluster_columns(formula, options)
        outcomes, predictors = variables_of(formula, options)
        notes = one_row_notes(table, selection, outcomes, predictors, ids, everyone)
        if not (ids or options.frequency or options.only):
            notes += one_person_notes(table, selection, predictors, everyone[rows[everyone]])
        if notes:
            selection = replace(selection, warnings=(*selection.warnings, *notes))
        request = Request(
            model.name, outcome, formula, options, table, selection, rows, everyone, flow, groups
        )
        yield _unless_too_small(request, model.minimum)


def _failed(model: str, outcome: str, message: str, rows: int, flow: _Flow) -> AnalysisStatus:
    return AnalysisStatus(model, outcome, "failed", message, rows, flow=flow)


def _without_rows(
    model: ModelSpec, outcome: str, error: DataError, rows: int, flow: tuple[FlowStep, ...]
) -> AnalysisStatus:
    if model.minimum:
        return AnalysisStatus(model.name, outcome, "excluded", str(error), rows, flow=flow)
    message = f"{error} To exclude such a study, give the model a `minimum`."
    return _failed(model.name, outcome, message, rows, flow)


def filled(model: ModelSpec, outcome: str, coding: Coding) -> tuple[str, Options]:
    """Return one outcome's formula and options, with the `at` values that all studies share."""
    formula, options = model.filled(outcome)
    columns = {name: coding["columns"].get(name, {}) for name in columns_to_hold(formula, options)}
    at = {name: column["at"] for name, column in columns.items() if "at" in column}
    if model.variant and model.variant.is_interaction:
        # Every row that is reported is an interaction with the modifier, so none holds it fixed.
        modifying = formula_columns(formula)[1][model.modifier]
        at = {name: value for name, value in at.items() if name not in modifying}
    return formula, replace(options, at=at | options.at) if at else options


def _everyone(selection: Selection, options: Options, flow: _Flow) -> tuple[Indices, _Flow]:
    """Return one row index for each person, and the flow of rows with that step added.

    A row with a frequency stands for many people, and all imputed copies of a row for one.
    """
    rows: Indices = np.arange(selection.rows)
    if name := options.frequency:
        rows = RepeatedRows(selection, name).origins
        flow += (FlowStep("people", f"one row for each of {name}", selection.rows, len(rows)),)
    if name := options.imputation:
        before, rows = len(rows), rows[imputed_sets(selection, name)[0][rows]]
        flow += (FlowStep("people", "one row for all imputed copies", before, len(rows)),)
    return rows, flow


def counted_rows(
    exclusions: dict[str, Mask], everyone: Indices, size: int, flow: _Flow
) -> tuple[Mask, _Flow]:
    """Return the mask of usable rows, and the flow with a step for each reason to drop rows.

    A row that is dropped for several reasons is counted under the first.
    """
    rows, count = np.ones(size, bool), len(everyone)
    for reason, lost in exclusions.items():
        rows &= ~lost
        if (left := int(rows[everyone].sum())) < count:
            flow += (FlowStep("incomplete", reason, count, left),)
        count = left
    return rows, (*flow, FlowStep("used", "", count, count))


def _unless_too_small(request: Request, minimum: dict[str, int]) -> Request | AnalysisStatus:
    count, groups, reason = len(request.people), request.groups, ""
    if count < minimum.get("rows", 0):
        reason = f"fewer than {minimum['rows']:,} usable rows"
    elif least := minimum.get("per_group"):
        if groups is None:
            message = "`per_group` needs a factor among the predictors. Use `rows`, or factor()."
            return request.failed(DataError(message))
        sizes = np.unique(groups.codes[request.people], return_counts=True)[1]
        if len(sizes) < 2 or min(sizes) < least:
            reason = f"fewer than {least:,} usable rows in a group of {groups.name}"
    if not reason:
        return request
    flow = (*request.flow[:-1], FlowStep("minimum", reason, count, 0))
    status = _failed(request.model, request.outcome, f"It has {reason}.", request.table.rows, flow)
    return replace(status, status="excluded")


def focal_groups(
    table: Table, formula: str, options: Options, rows: Mask, focus: tuple[str, ...]
) -> Factor | None:
    """Return as a factor the first predictor that has groups, trying those in `focus` first."""
    parts = parse_formula(formula).structure(options).parts
    nodes = sorted(
        parts[0].variables if parts else (),
        key=lambda node: not any(term.partition("[")[0] == label_of(node) for term in focus),
    )
    for position, node in enumerate(nodes):
        if any(traits_of(item).makes_basis for item in walk(node)):
            continue
        # A median split is made among the rows used.
        among = rows if rows.any() and uses_other_rows(node) else np.ones_like(rows)
        values = per_row(node, _interpreter(table, among)(node))
        if isinstance(values, Factor) or (not position and has_two_values(values[rows])):
            return replace(as_factor(values, label_of(node)), name=label_of(node))
    return None


def modifier_groups(request: Request, modifier: str) -> Factor | None:
    """Return the modifier of an interaction's request as a factor, if it has a few levels."""
    variables = parse_formula(request.formula).structure(request.options).parts[0].variables
    node = next(node for node in variables if label_of(node) == modifier)
    among = request.rows if uses_other_rows(node) else np.ones_like(request.rows)
    values = per_row(node, _interpreter(request.selection, among)(node))
    return values if isinstance(values, Factor) and len(values.levels) <= _MOST_LEVELS else None


def _interpreter(table: Table, rows: Mask) -> Interpreter:
    return Interpreter(lambda name: only_in(rows, value_of(table.column(name))))


def status_of(
    request: Request, described: tuple[str, ...], by_person: bool = False
) -> AnalysisStatus:
    """Return the part of an analysis's status that its rows decide, before any fit.

    `described` names further columns to describe, which are those that moderators use. With
    `by_person`, a predictor that has one value in all rows of a person counts that person once.
    A site's pack must go without: a mean over people, set against the result's mean over rows,
    would reveal the value of someone who missed a visit.
    """
    outcomes, predictors = variables_of(request.formula, request.options)
    columns, constants = sample_columns(request, [*outcomes, *predictors], described)
    people, everyone = request.people, request.everyone
    owners = owners_of(request.selection, request.formula, request.options) if by_person else None
    descriptives: list[Descriptive] = []
    for name, values in columns.items():
        is_personal = (
            owners is not None
            and name not in outcomes
            and has_one_value_each(values, owners, everyone)
        )
        descriptives += describe(
            name, values, people, everyone, request.groups, owners=owners if is_personal else None
        )
    return AnalysisStatus(
        request.model,
        request.outcome,
        warnings=(*request.selection.warnings, *moderator_warnings(request, described)),
        flow=request.flow,
        descriptives=tuple(descriptives),
        group_by=request.groups.name if request.groups else "",
        constants=constants,
    )


def sample_columns(
    request: Request, names: list[str], described: tuple[str, ...]
) -> tuple[dict[str, Values], dict[str, str | float]]:
    """Return the columns to describe, and the value of each moderator that is constant.

    `names` are the model's variables, and `described` the columns that moderators use.
    """
    columns = {name: request.selection.columns[name] for name in names}
    constants = {}
    for name in described:
        with suppress(DataError):  # A moderator may come from `about`, and be no column.
            if name not in request.selection.columns:
                columns[name] = request.table.column(name, "key").values
            values = request.selection.columns.get(name, columns.get(name))
            if values is not None and (value := _constant(values, request)) is not None:
                constants[name] = value
    return columns, constants


def moderator_warnings(request: Request, described: tuple[str, ...]) -> tuple[Note, ...]:
    """Return the warnings about columns that serve as moderators and are not in the model."""
    warnings: list[Note] = []
    for name in described:
        if name not in request.selection.columns:
            with suppress(DataError):
                column = request.table.column(name, "key")
                warnings += (note for note in column.warnings if note.column == name)
    return tuple(note for note in warnings if note not in request.selection.warnings)


def _constant(values: Values, request: Request) -> str | float | None:
    """Return the one value that a column has in the rows used, or else None."""
    rows = request.rows & ~is_missing(values)
    distinct = np.unique((values.codes if isinstance(values, Factor) else values)[rows])
    if len(distinct) != 1:
        return None
    return values.levels[distinct[0]] if isinstance(values, Factor) else float(distinct[0])


def scores_of(request: Request) -> Iterator[Score]:
    """Yield the scores that an analysis's columns were computed from, in the rows that count.

    Those are the first set of imputed data. A score with one value for each person, such as a
    questionnaire beside many trials, counts each person once.
    """
    table, everyone = request.table, request.everyone
    for name, values in request.selection.columns.items():
        if table.scores_behind([name]):
            rows, owners = everyone, owners_of(request.selection, request.formula, request.options)
            if owners is not None and has_one_value_each(values, owners, everyone):
                rows = np.sort(one_row_each(everyone, owners, is_missing(values)))
            yield from table.scores_behind([name], rows)


def variables_of(formula: str, options: Options) -> tuple[list[str], list[str]]:
    """Return the names of a formula's outcome columns, and those of its predictor columns."""
    parsed = parse_formula(formula)
    outcomes = names_in(parsed.response)
    predictors = (name for node in parsed.structure(options).expressions for name in names_in(node))
    return outcomes, [name for name in dict.fromkeys(predictors) if name not in outcomes]


def describe(
    name: Any,
    values: Values,
    people: Indices,
    everyone: Indices,
    groups: Factor | None,
    present: Mask | None = None,
    owners: Indices | None = None,
) -> Iterator[Descriptive]:
    """Yield the descriptive statistics of one variable, overall and in each focal group.

    `people` are the rows used and `everyone` all rows, each repeated as often as it counts. For a
    stack of m outcomes, `present` (m, rows) marks the rows that each outcome has, and numeric
    `values` may be (m, rows). If `owners` (rows,) numbers each row's person, a person counts once.
    """
    gaps = values.codes < 0 if isinstance(values, Factor) else np.isnan(values)
    parts = {"": (people, everyone)}
    if groups and np.all(groups.name != name) and len(groups.levels) <= _MOST_LEVELS:
        parts |= {
            level: (people[groups.codes[people] == code], everyone[groups.codes[everyone] == code])
            for code, level in enumerate(groups.levels)
        }
    for group, (used, all_rows) in parts.items():
        if owners is not None:
            used, all_rows = (one_row_each(rows, owners, gaps) for rows in (used, all_rows))
        kept = ~gaps[..., used] if present is None else ~gaps[..., used] & present[:, used]
        n, missing = plain(kept.sum(axis=-1)), plain(gaps[..., all_rows].sum(axis=-1))
        if not np.any(n):
            continue
        if not isinstance(values, Factor):
            numbers = _statistics(np.where(kept, values[..., used], np.nan), n)
            yield Descriptive(name, "", group, n, missing, *map(plain, numbers))
        elif len(values.levels) <= _MOST_LEVELS:
            for code, level in enumerate(values.levels):
                count = plain((kept & (values.codes[used] == code)).sum(axis=-1))
                yield Descriptive(name, level, group, count, missing, share=count / n)


@np.errstate(all="ignore")
def _statistics(values: Array, n: Any) -> Array:
    """Return the mean, SD, median and quartiles (5, ...) of n numbers, as R computes them.

    The numbers lie along the last axis of `values`, among NaNs that are skipped.
    """
    ordered, is_number = np.sort(values, axis=-1), ~np.isnan(values)
    mean = np.where(is_number, values, 0).sum(axis=-1) / n
    squares = np.where(is_number, values - mean[..., None], 0) ** 2
    places = np.maximum(n - 1, 0)[..., None] * np.array([0.5, 0.25, 0.75])
    below, above = (
        np.take_along_axis(ordered, end(places).astype(int), -1) for end in (np.floor, np.ceil)
    )
    quartiles = (below + (above - below) * (places % 1)).T
    statistics = np.array([mean, np.sqrt(squares.sum(axis=-1) / (n - 1)), *quartiles])
    return np.where((n >= _FEWEST_ROWS) & np.isfinite(mean), statistics, np.nan)
