"""Tells which rows of a site belong to one person, and which names could give a person away."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from resi.data.step_spec import Step
from resi.data.steps.views import PreparedTable
from resi.expression.nodes import Call, Node, names_in, walk
from resi.expression.parser import parse
from resi.expression.values import as_factor
from resi.messages.errors import DataError
from resi.tables.arrays import Indices
from resi.tables.table import Factor, Values

_MOST_UNLISTED_LEVELS = 12
_CODE = re.compile(r"\D*\d{2,}")  # such as P-07 or MRN770001


class People:
    """Numbers the people of one file, so that a person has one number in every model's table.

    Rows are one person's if they share a value in the `id_columns`, or come from one row of the
    file.
    """

    def __init__(self, id_columns: Sequence[str]) -> None:
        self.id_columns = id_columns
        self._numbers: dict[object, int] = {}
        self._of_table: dict[PreparedTable, Indices] = {}

    def in_rows(self, table: PreparedTable) -> Indices:
        """Return the number of the person to whom each row of a table belongs."""
        if table not in self._of_table:
            ids: list[tuple[str, ...]] = [("",)] * table.rows
            with suppress(DataError):  # A model's steps may have dropped the ids.
                ids = list(zip(*(_labels(table, n) for n in self.id_columns), strict=True)) or ids
            keys = (key if all(key) else table.view.place(row) for row, key in enumerate(ids))
            self._of_table[table] = self._numbered(keys)
        return self._of_table[table]

    def in_repeated_rows(self, table: PreparedTable, rows: Indices) -> Indices:
        """Return a number for each of the rising `rows`, where every repeat is another person."""
        repeats = np.arange(len(rows)) - np.searchsorted(rows, rows)
        return self._numbered(zip(map(table.view.place, rows), repeats.tolist(), strict=True))

    def _numbered(self, keys: Iterable[object]) -> Indices:
        numbers = self._numbers
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)


def _labels(table: PreparedTable, name: str) -> list[str]:
    factor = as_factor(table.column(name, "identifier").values, name)
    return np.array([*factor.levels, ""], object)[factor.codes].tolist()


def may_name_people(values: Values) -> bool:
    """Tell whether a column is a factor with many levels that the config does not list."""
    if not isinstance(values, Factor) or values.order:
        return False
    return len(np.unique(values.codes)) > _MOST_UNLISTED_LEVELS


def look_like_ids(levels: Sequence[str]) -> bool:
    """Tell whether there are several levels, and each ends in a number of two or more digits."""
    return len(levels) > 2 and all(map(_CODE.fullmatch, levels))


def columns_with_data_bounds(steps: Iterable[Step]) -> set[str]:
    """Return the columns that these steps make with levels that quote bounds from the data."""
    columns: set[str] = set()
    for step in steps:
        settings: Any = next(iter(step.values()))
        if "join" in step:
            columns |= columns_with_data_bounds(settings.get("prepare", ()))
        elif "derive" in step or "summarise" in step:
            for name, text in settings["columns"].items():
                if has_data_bounds(parse(text), columns):
                    columns.add(name)
    return columns


def has_data_bounds(node: Node, columns: set[str]) -> bool:
    """Tell whether an expression reads one of `columns`, or names intervals after the data.

    The levels of cut(age, 3) give the highest age, and those of quantiles give other people's.
    """
    return bool(columns.intersection(names_in(node))) or any(map(_cuts_at_data, walk(node)))


def _cuts_at_data(node: Node) -> bool:
    if not isinstance(node, Call) or node.function != "cut":
        return False
    given = dict(node.keywords)
    unnamed = (name for name in ("x", "breaks", "labels") if name not in given)
    given |= dict(zip(unnamed, node.arguments, strict=False))
    breaks = given.get("breaks")
    is_spelled_out = isinstance(breaks, Call) and set(names_in(breaks)) <= {"Inf"}
    return "labels" not in given and not is_spelled_out
