"""The studies in a file: its rows prepared, filtered and split."""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from resi.data.file_columns import FileColumns
from resi.data.readers.formats import read_cells
from resi.data.step_spec import Step, expressions_in
from resi.data.steps import expressions, reshape
from resi.data.steps.reshape import Appended, join
from resi.data.steps.views import (
    Beside,
    Computed,
    Keys,
    NoRowsError,
    PreparedTable,
    Rows,
    View,
    columns_of,
)
from resi.data.study_spec import StudySpec, default_name, joined_spec
from resi.expression.functions import uses_other_rows
from resi.expression.parser import parse
from resi.files.glossary import FlowStep
from resi.messages.errors import DataError, ResiError, quoted
from resi.messages.notes import Note
from resi.tables import limits
from resi.tables.arrays import Indices, Mask
from resi.tables.table import Column, Factor, Role

FILE_COLUMN = "file"  # in a study of several files, the name of each row's file
_MOST_NOTES_OF_FILES = 10
_FEWEST_CELLS_OF_A_COPY = 20  # smaller files may be equal by chance
_STEPS = {
    "filter": expressions.filter_rows,
    "derive": expressions.derive,
    "summarise": expressions.summarise,
    "wider": reshape.wider,
    "longer": reshape.longer,
}


class _Unavailable(View):
    """A view of columns that could not be computed. Reading one raises the error that says why."""

    def __init__(self, table: View, error: ResiError) -> None:
        self.names, self.rows, self._error = [], table.rows, error

    def read(self, name: str, role: Role, rows: Indices | None = None) -> Column:
        raise DataError(
            "A survey's design comes from all rows, including those that a filter leaves out. "
            f"{self._error}"
        )


def _within_imputations(step: Step, imputations: list[str]) -> dict[str, Any]:
    """Return the settings of a step other than `join`, changed to work in each imputed data set.

    `imputations` are the table's columns that number such sets.
    """
    ((kind, settings),) = step.items()
    if kind == "longer" or not imputations:
        return settings
    if kind in ("derive", "filter") and not any(
        uses_other_rows(parse(text)) for text in expressions_in((step,))
    ):
        return settings
    key = "id" if kind == "wider" else "by"
    named = [*settings[key], *settings.get("names_from", ()), *settings.get("values_from", ())]
    if kind == "summarise":
        named += settings["columns"]
    return settings | {key: [*settings[key], *(name for name in imputations if name not in named)]}


class Preparation:
    """Reads files, whose paths start at `root`, and takes steps on them.

    A file that several steps join is read only once. Wherever a method takes `imputations`, these
    name the columns that number imputed data sets, and each step works within those sets.
    """

    def __init__(self, root: Path) -> None:
        self._root = root
        self._joined: dict[str, PreparedTable] = {}
        self._unfiltered: dict[tuple[Callable[[], View], str], Callable[[], View]] = {}

    def read(self, spec: StudySpec, imputations: tuple[str, ...]) -> PreparedTable:
        """Read a spec's files, take the steps of its `prepare`, and then apply its `filter`."""
        table = self._appended(spec) if spec.stack else self._single(spec)
        for number, step in enumerate(spec.prepare, 1):
            place = f"{spec.path}, step {number} ({next(iter(step))})"
            table = self.take(table, step, place, imputations, is_shared=False)
        if spec.filter:
            step = {"filter": {"keep": spec.filter, "reason": "", "by": []}}
            table = self.take(table, step, f"{spec.path}, filter", imputations, is_shared=False)
        return table

    def take(
        self,
        table: PreparedTable,
        step: Step,
        place: str,
        imputations: tuple[str, ...],
        is_shared: bool,
    ) -> PreparedTable:
        """Return a table after one step, which `place` names in messages.

        The step `is_shared` if other studies take it too.
        """
        try:
            table = self._taken(table, step, imputations, is_shared)
        except NoRowsError as error:
            if "filter" in step:
                raise NoRowsError(f"{place}: {error}", error.flow) from None
            raise DataError(f"{place}: {error}") from None
        except ResiError as error:
            raise DataError(f"{place}: {error}") from None
        return table if "filter" in step else self._with_design(table, step, imputations)

    def _taken(
        self, table: PreparedTable, step: Step, imputations: tuple[str, ...], is_shared: bool
    ) -> PreparedTable:
        ((kind, settings),) = step.items()
        present = [name for name in imputations if table.view.has(name)]
        if kind != "join":
            return _STEPS[kind](table, **_within_imputations(step, present))  # type: ignore[operator]
        spec = joined_spec(settings)
        if (key := json.dumps([vars(spec), imputations])) not in self._joined:
            self._joined[key] = self.read(spec, imputations)
        other = self._joined[key]
        by = {name: name for name in present if other.view.has(name)} | settings["by"]
        return join(table, other, spec.path, by, is_shared)

    def _with_design(
        self, table: PreparedTable, step: Step, imputations: tuple[str, ...]
    ) -> PreparedTable:
        """Return a table whose rows before any filter or split take a step too, when asked for.

        A survey's design comes from those rows, and its columns may be made by any step. The parts
        of a split file share this work.
        """
        if earlier := table.before_filters:
            key = earlier, json.dumps([step, imputations])
            later = cache(partial(self._on_all_rows, earlier, step, imputations))
            table = replace(table, before_filters=self._unfiltered.setdefault(key, later))
        if table.before_split:
            whole = self._with_design(table.before_split, step, imputations)
            table = replace(table, before_split=whole)
        return table

    def _on_all_rows(
        self, earlier: Callable[[], View], step: Step, imputations: tuple[str, ...]
    ) -> View:
        """Return the unfiltered rows after a step, as far as that step can be taken on them.

        A filter may have removed just the rows on which the step fails. A derived column is then
        unavailable, and any other step is skipped.
        """
        view = earlier()
        if "derive" not in step:
            with suppress(ResiError):
                view = self._taken(PreparedTable(view, ()), step, imputations, is_shared=True).view
            return view
        for name, text in step["derive"]["columns"].items():
            single = {"derive": step["derive"] | {"columns": {name: text}}}
            try:
                view = self._taken(PreparedTable(view, ()), single, imputations, True).view
            except ResiError as error:
                failed = {name: (_Unavailable(view, error), name)}
                view = Beside(view, columns_of(view, (name,)) | failed)
        return view

    def _file(self, spec: StudySpec) -> FileColumns:
        return FileColumns(read_cells(self._root / spec.path, spec), spec)

    def _single(self, spec: StudySpec) -> PreparedTable:
        file = self._file(spec)
        flow = (FlowStep("read", spec.path, file.rows, file.rows),)
        return PreparedTable(file, flow, tuple(file.notes))

    def _appended(self, spec: StudySpec) -> PreparedTable:
        """Read the files of a `stack` key as one table, with a column for each row's file."""
        files = {path: self._file(replace(spec, path=path)) for path in spec.files(self._root)}
        view = Appended(dict(files))
        if view.has(FILE_COLUMN):
            raise DataError(
                f"{spec.path}: `stack` puts each file's name in a column '{FILE_COLUMN}', which "
                f"the files have already. Add `rename: {{{FILE_COLUMN}: {FILE_COLUMN}_2}}`."
            )
        stems = tuple(map(default_name, files))
        if len(set(stems)) < len(stems):  # as in sub-01/events.tsv and sub-02/events.tsv
            stems = tuple(str(Path(path).with_name(default_name(path))) for path in files)
        codes = np.repeat(np.arange(len(files)), [file.rows for file in files.values()])
        file_names = Factor(FILE_COLUMN, codes, stems).recoded(list(dict.fromkeys(stems)))
        names = Computed(FILE_COLUMN, Column(file_names))
        notes = dict.fromkeys(note for file in files.values() for note in file.notes)
        return PreparedTable(
            Beside(view, columns_of(names) | columns_of(view)),
            (FlowStep("read", f"{spec.path} ({len(files):,} files)", view.rows, view.rows),),
            tuple(notes)[:_MOST_NOTES_OF_FILES],
            self._copies(files),
        )

    def _copies(self, files: dict[str, FileColumns]) -> tuple[Note, ...]:
        """Warn if two of a study's files have the same content."""
        seen: dict[bytes, str] = {}
        for path, file in files.items():
            with (self._root / path).open("rb") as content:
                first = seen.setdefault(hashlib.file_digest(content, "sha256").digest(), path)
            if first != path and file.rows * len(file.names) >= _FEWEST_CELLS_OF_A_COPY:
                message = f"{first} and {path} have the same content, and both counted."
                return (Note("duplicate_rows", message, "If one is a copy, remove it."),)
        return ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Study(PreparedTable):
    """One study's prepared rows, with its name and the facts about it."""

    name: str
    about: dict[str, Any]
    _preparation: Preparation
    _after: dict[str, PreparedTable] = field(default_factory=dict, init=False)

    def prepared(
        self, steps: Iterable[tuple[str, Step]], imputation: str | None = None
    ) -> PreparedTable:
        """Return the study after further steps, each given with its name for messages.

        If `imputation` names the column that numbers imputed data sets, each step works within
        them. Models whose steps begin alike share the work of those steps.
        """
        table: PreparedTable = self
        imputations = (imputation,) if imputation else ()
        key = json.dumps(imputations)
        for place, step in steps:
            if (key := key + json.dumps(step)) not in self._after:
                self._after[key] = self._preparation.take(
                    table, step, place, imputations, is_shared=True
                )
            table = self._after[key]
        return table

    def within(self, table: PreparedTable, rows: Mask, reason: str) -> "Study":
        """Return some rows of one of this study's prepared tables, as a study of the same name.

        `reason` says in the flow of rows why the others are left out.
        """
        part = table.after("filter", reason, Rows(table.view, np.flatnonzero(rows)))
        shared = {name: getattr(part, name) for name in ("view", "flow", "notes", "warnings")}
        unfiltered = table.before_filters or (lambda: table.view)
        return replace(self, **shared, before_filters=unfiltered, before_split=table.before_split)


def load_studies(spec: StudySpec, root: Path, imputations: tuple[str, ...] = ()) -> list[Study]:
    """Read a file's one study, or one for each value of `split_by`. Paths start at `root`.

    The file's steps work within the imputed data sets that any column in `imputations` numbers.
    """
    preparation = Preparation(root)
    table = preparation.read(spec, imputations)
    study = Study(
        table.view,
        table.flow,
        table.notes,
        table.warnings,
        table.before_filters,
        name=spec.study_name,
        about=dict(spec.about),
        _preparation=preparation,
    )
    return list(_split(study, list(spec.split_columns), spec.path)) if spec.split_by else [study]


def _split(table: Study, names: list[str], path: str) -> Iterator[Study]:
    keys = Keys.of(table.view, names, "key")
    groups, missing = keys.groups(), keys.missing
    if missing.all():
        raise DataError(f"{path}: {quoted(names)} has no values, so it cannot split the file.")
    if groups.count > limits.SPLIT_STUDIES:
        raise DataError(
            f"{path}: `split_by: {', '.join(names)}` would make {groups.count:,} "
            f"studies, and the limit is {limits.SPLIT_STUDIES:,}. Name a column with fewer values."
        )
    warnings = (
        *keys.warnings,
        *keys.gap_warnings(table.view, "are in no study", "rows_in_no_study"),
    )
    whole = replace(table, before_filters=table.before_filters or (lambda: table.view))
    order = np.argsort(groups.codes, kind="stable")
    for rows in np.split(order, np.cumsum(np.bincount(groups.codes))[:-1]):
        if missing[first := int(rows[0])]:
            continue
        values = dict(zip(names, keys.values(first), strict=True))
        part = table.after(
            "split", keys.spelled(first), Rows(table.view, rows), keys.notes, warnings
        )
        if table.before_filters:
            part = replace(part, before_filters=partial(_part, table.before_filters, values))
        yield replace(
            part,
            name="-".join([table.name, *values.values()]),
            about=values | table.about,
            before_split=whole,
        )


def _part(unfiltered: Callable[[], View], values: dict[str, str]) -> View:
    """Return a view of the unfiltered rows in which the key columns have these values."""
    view = unfiltered()
    keys = Keys.of(view, list(values), "key")
    pairs = zip(keys.factors, values.values(), strict=True)
    matches = [factor.recoded([factor.find(value) or value]).codes == 0 for factor, value in pairs]
    return Rows(view, np.flatnonzero(np.all(matches, axis=0)))
