"""A finished analysis's status, with the descriptives of its sample."""

from contextlib import suppress

import numpy as np

from resi.collection.jobs.descriptives import describe, variables_of
from resi.collection.jobs.requests import Request
from resi.collection.planning.status import (
    AnalysisStatus,
    SampleStatus,
    fitted,
    unfitted_analysis,
)
from resi.expression.values import is_missing
from resi.messages.errors import DataError
from resi.messages.notes import Note
from resi.results.collection_record import AnalysisRecord, Descriptive
from resi.results.result import Result
from resi.tables.table import Factor, Values


class Samples:
    """The descriptives of a study. Analyses on the same rows share those of their predictors."""

    def __init__(self, described: tuple[str, ...]) -> None:
        self.described, self._places = described, dict[object, int]()
        self.found: list[SampleStatus] = []

    def status(self, request: Request, file: str, result: Result) -> AnalysisStatus:
        outcomes, predictors = variables_of(request.formula, request.options)
        key = request.model, np.packbits(request.rows).tobytes(), *{*outcomes} & {*self.described}
        if key not in self._places:
            self._places[key] = len(self.found)
            self.found.append(sample_of(request, predictors, self.described))
        warnings = [
            *request.selection.warnings,
            *moderator_warnings(request, self.described),
            *result.notes,
        ]
        status = unfitted_analysis(
            request.model, request.outcome, "", result.rows_read, request.flow
        )
        status["descriptives"] = _descriptives(
            request, {name: request.selection.columns[name] for name in outcomes}
        )
        return fitted(status, result.rows_used, warnings, file, self._places[key])


def record_of(study: str, request: Request, described: tuple[str, ...]) -> AnalysisRecord:
    """All but the result, and what follows from that."""
    names = [name for own in variables_of(request.formula, request.options) for name in own]
    columns, constants = sample_columns(request, names, described)
    return AnalysisRecord(
        *(study, request.model, request.outcome, "", None, None, "", None),
        warnings=(*request.selection.warnings, *moderator_warnings(request, described)),
        flow=request.flow,
        descriptives=tuple(Descriptive(**row) for row in _descriptives(request, columns)),
        group_by=request.groups.name if request.groups else "",
        constants=constants,
    )


def sample_of(request: Request, names: list[str], described: tuple[str, ...]) -> SampleStatus:
    columns, constants = sample_columns(request, names, described)
    group_by = request.groups.name if request.groups else ""
    return SampleStatus(
        descriptives=_descriptives(request, columns), group_by=group_by, constants=constants
    )


def sample_columns(
    request: Request, names: list[str], described: tuple[str, ...]
) -> tuple[dict[str, Values], dict[str, str | float]]:
    """The columns of these names and the `described` ones, and the constants among the latter."""
    columns = {name: request.selection.columns[name] for name in names}
    constants = {}
    for name in described:
        with suppress(DataError):  # it may be a name in `about`
            if name not in request.selection.columns:
                columns[name] = request.table.column(name, "key").values
            values = request.selection.columns.get(name, columns.get(name))
            if values is not None and (value := _constant(values, request)) is not None:
                constants[name] = value
    return columns, constants


def moderator_warnings(request: Request, described: tuple[str, ...]) -> tuple[Note, ...]:
    """About the columns that only serve as moderators."""
    found: list[Note] = []
    for name in (name for name in described if name not in request.selection.columns):
        with suppress(DataError):
            found += (n for n in request.table.column(name, "key").warnings if n.column == name)
    return tuple(note for note in found if note not in request.selection.warnings)


def _constant(values: Values, request: Request) -> str | float | None:
    rows = request.rows & ~is_missing(values)
    distinct = np.unique((values.codes if isinstance(values, Factor) else values)[rows])
    if len(distinct) != 1:
        return None
    return values.levels[distinct[0]] if isinstance(values, Factor) else float(distinct[0])


def _descriptives(request: Request, columns: dict[str, Values]) -> list[dict]:
    people, everyone = request.people, request.everyone
    return [
        {field: value for field, value in vars(row).items() if value == value}
        for name, values in columns.items()
        for row in describe(name, values, people, everyone, request.groups)
    ]
