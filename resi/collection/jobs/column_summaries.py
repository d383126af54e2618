"""Summarises each column that a study's models use, so that the studies can be compared."""

from contextlib import suppress

import numpy as np

from resi.collection.comparability import ColumnSummary, NumberSummary
from resi.collection.config.model_spec import ModelSpec
from resi.collection.jobs.agreement import ScopeSummary, StudySummary, scope_of
from resi.collection.jobs.selection import outcomes_of
from resi.collection.shared_rows import sketch_of
from resi.data.column_types.meanings import MISSING_CODES, likely_missing_codes
from resi.data.steps.views import PreparedTable
from resi.data.study import Study
from resi.design.formula import columns_used, parse_formula
from resi.expression.evaluate import Interpreter
from resi.expression.functions import names_by_code, traits_of
from resi.expression.nodes import names_in
from resi.expression.parser import parse
from resi.expression.values import as_factor, value_of
from resi.frame.model_frame import is_far_from_zero
from resi.messages.errors import ResiError
from resi.results.status import OUTCOME
from resi.tables.arrays import Array
from resi.tables.table import Factor, Role, Table

_CELLS_AT_ONCE = 100_000
_SMALL_NUMBERS = (-5, 10)  # codes and rating scales lie within these


def summarise_study(study: Study, models: tuple[ModelSpec, ...]) -> StudySummary:
    """Summarise the columns that the models use in one study.

    A column that cannot be read is skipped here, because its analysis reports the error.
    """
    scopes: dict[str, ScopeSummary] = {}
    for model in models:
        scope = scopes.setdefault(scope_of(model), ScopeSummary(columns={}, outcomes=[]))
        with suppress(ResiError):
            _add_model(scope, study.prepared(model.steps, model.options.imputation), model)
            if codes := _codes_in_steps(study.prepared([]), model):
                scope["step_codes"] = codes
    return StudySummary(name=study.name, scopes=scopes)


def _codes_in_steps(table: PreparedTable, model: ModelSpec) -> dict[str, dict[str, float]]:
    """Return the code of each value label, for the columns that a model's steps use by code."""
    texts: list[str] = []
    for kind, settings in (item for _, step in model.steps for item in step.items()):
        if kind == "filter":
            texts.append(settings["keep"])
        elif kind in ("derive", "summarise"):
            texts += settings["columns"].values()
    codes = {}
    for name in sorted(set[str]().union(*(names_by_code(parse(text)) for text in texts))):
        with suppress(ResiError):
            if isinstance(values := table.column(name, "key").values, Factor) and values.numbers:
                codes[name] = dict(values.numbers)
    return codes


def _add_model(scope: ScopeSummary, table: PreparedTable, model: ModelSpec) -> None:
    columns, outcomes = scope["columns"], outcomes_of(model, table)
    scope["outcomes"] = list(dict.fromkeys([*scope["outcomes"], *outcomes]))
    roles: dict = {}
    if model.takes_outcomes_whole:
        roles = columns_used(*model.filled(OUTCOME))
        outcome_role = roles.pop(OUTCOME, "")
        roles = (
            dict.fromkeys(outcomes[:1], outcome_role)
            | roles
            | dict.fromkeys(outcomes, outcome_role)
        )
    else:
        for outcome in outcomes:
            roles |= columns_used(*model.filled(outcome))
    # One model may take a column as numbers and another as a factor.
    wanted = {
        name: role
        for name, role in roles.items()
        if role not in ("identifier", "key") and (name not in columns or role == "factor")
    }
    columns |= column_summaries(table, wanted)
    for name in _held_outside(table, model):
        if "numbers" in columns.get(name, {}):
            columns[name]["needs_value"] = True
    if not model.variant:  # Rows that studies share are looked for once, in the model as written.
        with suppress(ResiError):
            _add_sketch(scope, table, model, outcomes[0] if outcomes else OUTCOME)


def _add_sketch(scope: ScopeSummary, table: Table, model: ModelSpec, outcome: str) -> None:
    """Sketch the rows of a model's first outcome, by which shared rows are noticed."""
    formula, options = model.filled(outcome)
    roles: dict = columns_used(formula, options)
    names = [*names_in(parse_formula(formula).response)[:1], *roles]
    # Files may number the same people differently, so identifiers are left out.
    names = [name for name in dict.fromkeys(names) if roles[name] not in ("identifier", "key")]
    columns = [table.column(name, roles[name]).values for name in names]
    if names and (sketch := sketch_of(names[0], columns)):
        scope.setdefault("sketches", {})[model.name] = sketch


def column_summaries(table: Table, roles: dict[str, Role]) -> dict[str, ColumnSummary]:
    """Summarise the named columns of a table, skipping those that are unreadable or empty."""
    summaries: dict[str, ColumnSummary] = {}
    numbers = {}
    for name, role in roles.items():
        with suppress(ResiError):
            column = table.column(name, role)
            values = as_factor(value_of(column), name) if role == "factor" else column.values
            if not isinstance(values, Factor):
                summaries[name], numbers[name] = {}, values
                continue
            is_scale = values.ordered or (role == "outcome" and len(column.declared_levels) > 2)
            declared = list(column.declared_levels)
            summaries[name] = {
                "levels": list(values.levels),
                "declared": declared,
                "is_scale": is_scale,
            }
            if values.numbers:
                summaries[name]["codes"] = dict(values.numbers)
    names, step = list(numbers), max(1, _CELLS_AT_ONCE // table.rows)
    for start in range(0, len(names), step):
        batch = names[start : start + step]
        of_batch = _number_summaries(np.array([numbers[name] for name in batch], dtype=float))
        for name, summary in zip(batch, of_batch, strict=True):
            summaries[name] = {"numbers": summary} if summary["n"] else {}
    return {name: summary for name, summary in summaries.items() if summary}


@np.errstate(all="ignore")
def _number_summaries(columns: Array) -> list[NumberSummary]:
    """Summarise m numeric columns (m, rows). The array is overwritten."""
    columns[np.isinf(columns)] = np.nan
    # A code such as -9 gets a separate warning, and would hide what else differs.
    ends = np.fmin.reduce(columns, axis=1), np.fmax.reduce(columns, axis=1)
    for index in np.flatnonzero(np.isin(ends, MISSING_CODES).any(axis=0)).tolist():
        columns[index, np.isin(columns[index], likely_missing_codes(columns[index]))] = np.nan
    columns.sort(axis=1)
    n = np.sum(~np.isnan(columns), axis=1)
    zeros = np.sum(columns == 0, axis=1)
    negative = np.sum(columns < 0, axis=1)
    mean = np.nansum(columns, axis=1) / n
    sd = np.sqrt(np.nansum((columns - mean[:, None]) ** 2, axis=1) / n)
    distinct = 1 + np.sum(np.diff(columns) > 0, axis=1)
    low, high = _SMALL_NUMBERS
    are_small = np.ravel(
        ~((columns < low) | (columns > high) | (columns > np.floor(columns))).any(1)
    )
    places = np.round((n - zeros - 1)[:, None] * np.array([0.05, 0.5, 0.95])).astype(int)
    # The quantiles leave out the zeros, which lie after the negative values in a sorted column.
    places += np.where(places >= negative[:, None], zeros[:, None], 0)
    quantiles = np.take_along_axis(columns, places.clip(0, columns.shape[1] - 1), axis=1).tolist()
    summaries = []
    for index, column in enumerate(columns):
        counts = np.unique(column[: n[index]], return_counts=True) if are_small[index] else None
        rounded = [float(f"{quantile:.3g}") for quantile in quantiles[index]]
        summary = NumberSummary(
            n=int(n[index]),
            mean=float(mean[index]),
            sd=float(sd[index]) if distinct[index] > 1 else 0.0,
            zeros=int(zeros[index]),
            quantiles=rounded if n[index] > zeros[index] else [],
            distinct=int(distinct[index]),
            counts=np.column_stack(counts).astype(int).tolist() if counts else [],
        )
        summaries.append(summary)
    return summaries


def _held_outside(table: Table, model: ModelSpec) -> list[str]:
    """Return the columns that an interaction would hold at a zero far from their values."""
    text, options = model.filled("outcome")
    parts = parse_formula(text).structure(options).parts
    interpreter = Interpreter(lambda name: value_of(table.column(name)))
    names = []
    for node in {part.variables[v] for part in parts for t in part.terms if len(t) > 1 for v in t}:
        with suppress(ResiError):
            values = interpreter(node)
            is_basis = traits_of(node).makes_basis
            if isinstance(values, np.ndarray) and (is_basis or is_far_from_zero(values)):
                names += names_in(node)
    return names
