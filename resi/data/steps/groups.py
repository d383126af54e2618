"""Rows grouped by key columns, and the columns that are constant in each group."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from resi.data.steps.views import View, read_at
from resi.expression.summaries import Groups
from resi.expression.values import as_factor, is_missing, value_of
from resi.messages.errors import DataError
from resi.messages.notes import Note
from resi.messages.private_text import OMITTED, private
from resi.tables.arrays import Indices, Mask
from resi.tables.table import Column, Factor, Role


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
    codes, count = np.zeros(len(keys[0][0]), np.intp), 1
    for key_codes, size in keys:
        codes, count = codes * (size + 1) + key_codes % (size + 1), count * (size + 1)
        if count <= 4 * len(codes):  # Counting is then quicker than sorting.
            places = np.cumsum(np.bincount(codes, minlength=count) > 0)
            codes, count = places[codes] - 1, int(places[-1])
        else:
            distinct, codes = np.unique(codes, return_inverse=True)
            count = len(distinct)
    return Groups(codes, count)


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
        if name not in self._positions:
            if any(factor.name == name for factor in self._keys.factors):
                self._positions[name] = self._groups.first_rows()
                return self._positions[name]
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

    @cached_property
    def _first_rows(self) -> Indices:
        return self._groups.first_rows()

    def place(self, row: int) -> str:
        return f"the group of {self._table.place(int(self._first_rows[row]))}"
