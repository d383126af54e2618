"""Who was studied: each variable among the rows used, in all and in each focal group."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from resi.collection.jobs.requests import Request
from resi.design.formula import parse_formula
from resi.expression.nodes import names_in
from resi.expression.values import is_missing
from resi.messages.errors import DataError
from resi.messages.notes import Note
from resi.options import Options
from resi.results.status import AnalysisStatus, Descriptive
from resi.tables.arrays import Array, Indices, Mask, plain
from resi.tables.table import Factor, Values

# The mean of one person is that person's value, and the mean and SD of two give away both.
_FEWEST_ROWS = 3
_MOST_LEVELS = 30


def status_of(request: Request, described: tuple[str, ...]) -> AnalysisStatus:
    """Return the part of an analysis's status that its rows decide, before any fit.

    `described` names further columns to describe, which are those that moderators use.
    """
    names = [name for side in variables_of(request.formula, request.options) for name in side]
    columns, constants = sample_columns(request, names, described)
    people, everyone = request.people, request.everyone
    return AnalysisStatus(
        request.model,
        request.outcome,
        warnings=(*request.selection.warnings, *moderator_warnings(request, described)),
        flow=request.flow,
        descriptives=tuple(
            row
            for name, values in columns.items()
            for row in describe(name, values, people, everyone, request.groups)
        ),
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
) -> Iterator[Descriptive]:
    """Yield the descriptive statistics of one variable, overall and in each focal group.

    `people` are the rows used and `everyone` all rows, each repeated as often as it counts. For a
    stack of m outcomes, `present` (m, rows) marks the rows that each outcome has, and numeric
    `values` may be (m, rows).
    """
    gaps = values.codes < 0 if isinstance(values, Factor) else np.isnan(values)
    parts = {"": (people, everyone)}
    if groups and np.all(groups.name != name) and len(groups.levels) <= _MOST_LEVELS:
        parts |= {
            level: (people[groups.codes[people] == code], everyone[groups.codes[everyone] == code])
            for code, level in enumerate(groups.levels)
        }
    for group, (used, all_rows) in parts.items():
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
