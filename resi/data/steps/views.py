"""Views: tables that hold no cells, and only say where their columns come from.

A step picks, repeats or combines rows without touching the cells. So a column is still typed once,
for its role and from the rows that reach a model, and keeps its labels and its warnings.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from resi.data.cells import NameIndex
from resi.expression.summaries import Groups
from resi.expression.values import (
    as_factor,
    as_numbers,
    is_long_identifier,
    is_missing,
    occurring,
    taken,
    value_of,
)
from resi.files.glossary import FlowStep
from resi.messages.errors import DataError, NoValuesError, quoted, suggest
from resi.messages.notes import Note
from resi.messages.private_text import OMITTED, private
from resi.tables.arrays import Indices, Mask
from resi.tables.levels import sort_levels
from resi.tables.table import Column, Factor, Role, Score, Table, Values


class View(ABC):
    """A table whose columns are typed only when they are read, and only in the rows asked for."""

    names: list[str]
    rows: int

    @abstractmethod
    def read(self, name: str, role: Role, rows: Indices | None = None) -> Column:
        """Return a column in these rows, or in all. Its levels are those that occur there."""

    def place(self, row: int) -> str:
        """Say where a row comes from, in words for a message."""
        return f"row {row + 1}"

    @cached_property
    def index(self) -> NameIndex:
        return NameIndex(self.names)

    def has(self, name: str) -> bool:
        """Whether a column can be read. `names` may also list columns that a step left out."""
        return bool(self.index.find(name))

    def spelling_of(self, name: str) -> str:
        """Return the table's spelling of a column's name. An absent or unclear one is refused."""
        matches = [self.names[position] for position in self.index.find(name)]
        if len(matches) > 1:
            raise DataError(
                f"'{name}' could be {quoted(matches)}. Spell it exactly, or rename one."
            )
        if not matches:
            raise DataError(f"There is no column '{name}'. {suggest(name, self.names)}")
        return matches[0]

    def read_or_empty(self, name: str, role: Role, rows: Indices | None = None) -> Column:
        """Read a column even if it has no values, which a step allows and a model does not."""
        try:
            return self.read(name, role, rows)
        except DataError:
            column = self.read(name, "key", rows)
            if isinstance(column.values, Factor) or not np.isnan(column.values).all():
                raise
            return column


def refuse_empty(name: str, role: Role, values: Values) -> None:
    is_empty = not values.levels if isinstance(values, Factor) else np.isnan(values).all()
    if is_empty and role != "key":
        raise NoValuesError(f"'{name}' has no values in this study, once its steps are taken.")


class Rows(View):
    """A view of some rows of a table, in any order and with repeats. Row -1 is all missing."""

    def __init__(self, table: View, positions: Indices) -> None:
        self._table, self._positions = table, positions
        self.names, self.rows, self.index = table.names, len(positions), table.index

    def has(self, name: str) -> bool:
        return self._table.has(name)

    def read(self, name: str, role: Role, rows: Indices | None = None) -> Column:
        return read_at(
            self._table, name, role, self._positions if rows is None else self._positions[rows]
        )

    def place(self, row: int) -> str:
        return self._table.place(int(self._positions[row]))


def read_at(table: View, name: str, role: Role, positions: Indices) -> Column:
    """Read a column at positions that may repeat, or be -1 for a missing value.

    Each row is read only once, so that a warning counts the rows of the file.
    """
    if len(positions) and positions[0] >= 0 and (np.diff(positions) > 0).all():
        return table.read(name, role, positions)
    used = np.zeros(table.rows + 1, bool)
    used[positions] = True
    used[-1] = False
    if not used.any():
        table.read(name, "key")  # This refuses a column that does not exist.
        refuse_empty(name, role, gaps := np.full(len(positions), np.nan))
        return Column(gaps)
    column = table.read(name, role, np.flatnonzero(used))
    places = np.cumsum(used) - 1
    places[-1] = -1
    return replace(column, values=taken(column.values, places[positions]))


class Beside(View):
    """A view of columns from several tables with the same rows, possibly under new names.

    `columns` gives each name its table and its name there. The table `first` supplies the places of
    the rows, and explains a column that is absent.
    """

    def __init__(self, first: View, columns: Mapping[str, tuple[View, str]]) -> None:
        self._first, self._columns = first, columns
        self.names, self.rows = list(columns), first.rows

    def has(self, name: str) -> bool:
        sources = (self._columns[self.names[position]] for position in self.index.find(name))
        return any(table.has(source_name) for table, source_name in sources)

    def read(self, name: str, role: Role, rows: Indices | None = None) -> Column:
        if not self.index.find(name) and self._first.has(name):
            raise DataError(
                f"There is no column '{name}' any more: `wider` or `longer` has reshaped it. "
                f"Choose from {quoted(self.names)}."
            )
        table, source_name = self._columns[self.spelling_of(name)]
        column = table.read(source_name, role, rows)
        if isinstance(column.values, Factor):
            return replace(column, values=replace(column.values, name=name))
        return column

    def place(self, row: int) -> str:
        return self._first.place(row)


def columns_of(table: View, without: tuple[str, ...] = ()) -> dict[str, tuple[View, str]]:
    """Return a table's columns, less those in `without`, in the form that `Beside` takes."""
    left_out = {table.names[position] for name in without for position in table.index.find(name)}
    return {name: (table, name) for name in table.names if name not in left_out}


class Computed(View):
    """A view of one column that a step has computed.

    It carries the notes of the columns that it was made from. `warnings` returns their warnings for
    the rows that are read, and `scores` the scores among them or in the column itself.
    """

    def __init__(
        self,
        name: str,
        column: Column,
        warnings: Callable[[Indices | None], tuple[Note, ...]] = lambda rows: (),
        scores: Callable[[Indices | None], tuple[Score, ...]] = lambda rows: (),
    ) -> None:
        self._column, self._warnings, self._scores = column, warnings, scores
        self.names = [name]
        self.rows = len(column.values.codes if isinstance(column.values, Factor) else column.values)

    def read(self, name: str, role: Role, rows: Indices | None = None) -> Column:
        values = self._column.values
        declared: tuple[str, ...] = ()
        chosen = slice(None) if rows is None else rows
        if role in ("any", "outcome") and is_long_identifier(values):
            values = as_numbers(values)
        if isinstance(values, Factor):
            has_order = (
                values.numbers or values.order or list(values.levels) != sort_levels(values.levels)
            )
            declared = values.levels if has_order else ()
            values = occurring(replace(values, name=name, codes=values.codes[chosen]))
        else:
            values = values[chosen]
        refuse_empty(name, role, values)
        return replace(
            self._column,
            values=values,
            declared_levels=declared,
            warnings=self._warnings(rows),
            scores=self._scores(rows),
        )


class NoRowsError(DataError):
    """Raised when a filter keeps no row. With a `minimum`, the study is then only excluded."""

    def __init__(self, message: str, flow: tuple[FlowStep, ...]) -> None:
        super().__init__(message)
        self.flow = flow


@dataclass(frozen=True, eq=False)
class PreparedTable(Table):
    """A table after some steps of `prepare`, with the count of rows through each step."""

    view: View
    flow: tuple[FlowStep, ...]
    notes: tuple[str, ...] = ()  # what was guessed or done
    warnings: tuple[Note, ...] = ()  # about its rows, so they bear on every analysis
    before_filters: Callable[[], View] | None = None
    before_split: "PreparedTable | None" = None  # the whole file, if this is a part of it
    _columns: dict[tuple[str, Role], Column] = field(default_factory=dict, init=False)

    @property
    def rows(self) -> int:
        return self.view.rows

    @property
    def column_names(self) -> list[str]:
        return self.view.names

    @property
    def unfiltered(self) -> "PreparedTable":
        return PreparedTable(self.before_filters(), ()) if self.before_filters else self

    def column(self, name: str, role: Role = "any") -> Column:
        if (name, role) not in self._columns:
            column = self.view.read(name, role)
            warnings = tuple(dict.fromkeys([*self.warnings, *column.warnings]))
            self._columns[name, role] = replace(column, warnings=warnings) if warnings else column
        return self._columns[name, role]

    def scores_behind(self, names: Container[str], rows: Indices | None = None) -> list[Score]:
        """Return the scores behind some columns that have been read, in these rows or in all."""
        return [
            score
            for (name, role), column in self._columns.items()
            if column.scores and name in names
            for score in (column if rows is None else self.view.read(name, role, rows)).scores
        ]

    def after(
        self,
        step: str,
        reason: str,
        view: View,
        notes: tuple[str, ...] = (),
        warnings: tuple[Note, ...] = (),
    ) -> Self:
        """Return the table after one more step, whose result is `view`.

        A step with no `reason` leaves the rows as they are, and gets no row in the flow.
        """
        counted = (FlowStep(step, reason, self.rows, view.rows),) if reason else ()
        return replace(
            self,
            view=view,
            flow=(*self.flow, *counted),
            notes=tuple(dict.fromkeys([*self.notes, *notes])),
            warnings=tuple(dict.fromkeys([*self.warnings, *warnings])),
        )


# Rows grouped by key columns, and the columns that are constant in each group.


@dataclass(frozen=True, eq=False)
class Keys:
    """The columns that a step groups or matches rows by, with their notes and warnings."""

    factors: list[Factor]
    notes: tuple[str, ...]
    warnings: tuple[Note, ...]

    @classmethod
    def of(cls, table: View, names: list[str], role: Role = "identifier") -> "Keys":
        """Read a table's key columns. As identifiers they stay as written: 007 is not 7."""
        columns = {name: table.read(name, role) for name in names}
        return cls(
            [as_factor(value_of(column), name) for name, column in columns.items()],
            tuple(note for column in columns.values() for note in column.notes),
            tuple(note for column in columns.values() for note in column.warnings),
        )

    @property
    def missing(self) -> Mask:
        return np.any([factor.codes < 0 for factor in self.factors], axis=0)

    def groups(self) -> Groups:
        """Group the rows in the order of the keys. Missing counts as one more value, the last."""
        return grouped([(factor.codes, len(factor.levels)) for factor in self.factors])

    def values(self, row: int) -> list[str]:
        return ["NA" if f.codes[row] < 0 else f.levels[f.codes[row]] for f in self.factors]

    def spelled(self, row: int) -> str:
        """Spell a row's keys for a message, as in "id = 7, visit = 2"."""
        pairs = zip(self.factors, self.values(row), strict=True)
        text = ", ".join(f"{factor.name} = {value}" for factor, value in pairs)
        return private(text, ", ".join(f"{factor.name} = {OMITTED}" for factor in self.factors))

    def gap_warnings(self, table: View, fate: str, flag: str = "missing_keys") -> tuple[Note, ...]:
        """Warn of rows that lack a key. `fate` says what becomes of those rows."""
        if not (missing := self.missing).any():
            return ()
        name = next(factor.name for factor in self.factors if (factor.codes < 0).any())
        message = (
            f"'{name}' is missing in {missing.sum():,} of {table.rows:,} rows (first in "
            f"{table.place(int(missing.argmax()))}), which {fate}."
        )
        advice = "Fill it in, or leave them out with a `filter` first."
        return (Note(flag, message, advice, name),)


def grouped(keys: list[tuple[Indices, int]]) -> Groups:
    """Group rows by the combination of their keys, each given as codes (n,) and a level count."""
    codes: Indices = np.zeros(len(keys[0][0]), np.intp)
    for key_codes, size in keys:
        codes, distinct = pd.factorize(codes * (size + 1) + key_codes % (size + 1), sort=True)
    return Groups(codes, len(distinct))


class OnePerGroup(View):
    """A view with a row for each group, and the columns that are constant within every group.

    Missing values do not count as a second value.
    """

    def __init__(self, table: View, keys: Keys, groups: Groups, step: str) -> None:
        self._table, self._keys, self._groups, self._step = table, keys, groups, step
        self.names, self.rows, self.index = table.names, groups.count, table.index
        self._positions: dict[str, Indices | int] = {}

    def _rows_of(self, name: str) -> Indices | int:
        """Return for each group a row that holds its value of a column.

        If some group has two values, the result is instead the first row that shows this.
        """
        if any(factor.name == name for factor in self._keys.factors):
            return self._groups.first_rows()
        if name not in self._positions:
            values = self._table.read(name, "key").values
            present = ~is_missing(values)
            firsts = self._groups.first_rows(present)
            cells = values.codes if isinstance(values, Factor) else values
            differs = present & (cells != cells[firsts[self._groups.codes]])
            self._positions[name] = int(differs.argmax()) if differs.any() else firsts
        return self._positions[name]

    def has(self, name: str) -> bool:
        try:
            return not isinstance(self._rows_of(name), int)
        except DataError:
            return False

    def read(self, name: str, role: Role, rows: Indices | None = None) -> Column:
        positions = self._rows_of(name)
        if isinstance(positions, int):
            raise DataError(
                f"`{self._step}` left out the column '{name}', because it has several values for "
                f"{self._keys.spelled(positions)}. Correct them, or let the step summarise or "
                "spread this column too."
            )
        return read_at(self._table, name, role, positions if rows is None else positions[rows])

    def place(self, row: int) -> str:
        return f"the group of {self._table.place(int(self._groups.first_rows()[row]))}"
