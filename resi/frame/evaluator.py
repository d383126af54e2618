"""The values of expressions on one table of data, and the variables of a design made from them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from resi.design.matrix import Variable
from resi.design.right_side import label_of
from resi.expression.evaluate import Extrapolator, Interpreter
from resi.expression.functions import traits_of, uses_other_rows
from resi.expression.nodes import Call, Name, Node, names_in, spell
from resi.expression.values import Logical, as_factor, as_numbers, is_missing, value_of
from resi.messages.errors import DataError, FormulaError, OptionError, UndefinedValueError, suggest
from resi.messages.notes import Note
from resi.messages.private_text import private
from resi.results.result_data import Summary
from resi.tables import limits
from resi.tables.arrays import Array, Indices, Mask
from resi.tables.table import Factor, Table, Values, only_in


class Evaluator:
    """An evaluator of expressions on one table, which remembers their values.

    In its methods, `rows` is a mask over the table that marks the rows which an analysis uses.
    """

    def __init__(self, table: Table, reference: dict[str, str]) -> None:
        self.table = table
        self.reference = reference
        self.interpreter = Interpreter(lambda name: value_of(table.column(name)))
        self._values: dict[Node, Array | Factor] = {}
        self._identifiers: dict[str, Values] = {}

    def value(self, node: Node) -> Any:
        if node not in self._values:
            self._values[node] = per_row(node, self.interpreter(node))
        return self._values[node]

    def _within(self, rows: Mask) -> Interpreter:
        """Return an interpreter that takes knots, means and the like from these rows alone."""
        return Interpreter(lambda name: only_in(rows, self.interpreter(Name(name))))

    def _value_within(self, node: Node, rows: Mask) -> Any:
        if rows.all() or not uses_other_rows(node):
            return self.value(node)
        value = per_row(node, self._within(rows)(node))
        # With cut(x, quantile(x)), the lowest of these rows would drop out in its turn.
        return self.value(node) if is_missing(value)[rows].any() else value

    def warnings(self, rows: Mask) -> list[Note]:
        """Warn of the guesses in the expressions so far: in these rows, or that left rows out."""
        in_all = self.interpreter.warnings(np.ones_like(rows))
        dropping = (note for note in in_all if note.flag == "open_break")
        return list(dict.fromkeys([*self.interpreter.warnings(rows), *dropping]))

    def variable(self, node: Node, rows: Mask) -> Variable:
        return variable_over(node, self._value_within(node, rows), rows, self.reference)

    def numbers(self, node: Node, rows: Mask) -> Array:
        return _column(node, self._value_within(node, rows), rows)

    def numbers_or_constant(self, node: Node, rows: Mask) -> Array:
        values = as_numbers(self._within(rows)(node))
        return values if values.ndim == 0 else _column(node, values, rows)

    def identifier(self, node: Node) -> Any:
        """Return values that need only tell rows apart or order them, so that dates will do too."""
        if not isinstance(node, Name):
            return self.value(node)
        if node.name not in self._identifiers:
            self._identifiers[node.name] = self.table.column(node.name, "identifier").values
        return self._identifiers[node.name]

    def missing(self, node: Node) -> Mask:
        value = self.identifier(node) if isinstance(node, Name) else self.interpreter(node)
        return np.broadcast_to(is_missing(value), self.table.rows)

    def ranks(self, nodes: tuple[Node, ...], rows: Mask) -> Indices:
        """Number the combinations of these expressions' values 0, 1, 2 ... in the rows used.

        The numbers do not depend on the order of the rows.
        """
        ranks = np.zeros(rows.sum(), dtype=np.intp)
        for node in nodes:
            values = self.identifier(node)
            if isinstance(values, Factor):
                codes = values.codes[rows]
            else:
                codes = np.unique(_column(node, values, rows), return_inverse=True)[1]
            ranks = np.unique(ranks * (codes.max() + 1) + codes, return_inverse=True)[1]
        return ranks

    def typical(self, node: Node, variable: Variable, rows: Mask) -> Array:
        """Return where adjusted means hold a variable: shares (levels,) or numbers (columns,).

        Levels count equally, and so do the values of a number that has only two. Any other
        number is held at its mean before it is transformed.
        """
        if isinstance(variable.values, Factor):
            return np.full(len(variable.levels), 1 / len(variable.levels))
        values = variable.values.reshape(len(variable.values), -1)
        if len(distinct := np.unique(values, axis=0)) <= 2:
            return distinct.mean(axis=0)
        columns = {name: self.value(Name(name)) for name in names_in(node)}
        if any(isinstance(column, Factor) for column in columns.values()):
            return values.mean(axis=0)
        at_means = self.value_at(node, {n: x[rows].mean() for n, x in columns.items()}, rows)
        return at_means if np.isfinite(at_means).all() else values.mean(axis=0)

    def value_at(self, node: Node, values: dict[str, float], rows: Mask) -> Array:
        """Evaluate an expression (columns,) at new values, with knots and means from `rows`."""
        at = Extrapolator(lambda name: np.array([values[name]]), self._within(rows))
        return as_numbers(at(node)).ravel()

    def raw_numbers(self, nodes: Iterable[Node], rows: Mask) -> dict[str, Array]:
        """Return the numeric columns that these expressions read, before any transform."""
        columns = {name: self.value(Name(name)) for node in nodes for name in names_in(node)}
        return {
            name: values[rows]
            for name, values in columns.items()
            if not isinstance(values, Factor) and np.isfinite(values[rows]).all()
        }


def _column(node: Node, value: Any, rows: Mask) -> Array:
    values = as_numbers(value)
    if values.ndim != 1:
        raise FormulaError(f"'{label_of(node)}' has several columns, where one is needed.")
    return _finite_rows(label_of(node), values, rows)


def summary_of(name: str, values: Array | Factor, is_outcome: bool = False) -> Summary:
    if isinstance(values, Factor):
        return Summary(name, counts=values.counts(), is_outcome=is_outcome)
    sd = float(values.std(ddof=1)) if len(values) > 1 else np.nan
    return Summary(name, float(values.mean()), sd, is_outcome=is_outcome)


def per_row(node: Node, value: Any) -> Array | Factor:
    """Convert an expression's value to a column of numbers, a basis or a factor."""
    if isinstance(value, Logical):
        value = as_factor(value, spell(node))
    column = value if isinstance(value, Factor) else as_numbers(value)
    if np.ndim(column.codes if isinstance(column, Factor) else column) == 0:
        raise FormulaError(f"'{spell(node)}' is one number, where a column is needed.")
    return column


def _finite_rows(name: str, values: Array, rows: Mask) -> Array:
    """Return a column's values in the rows used, and refuse any that is infinite or undefined."""
    used = values[rows]
    bad = ~np.isfinite(used).reshape(len(used), -1).all(axis=1)
    if bad.any():
        first = int(np.flatnonzero(rows)[np.argmax(bad)])
        raise UndefinedValueError(name, int(bad.sum()), len(used), first)
    return used


def variable_over(
    node: Node, values: Array | Factor, rows: Mask, reference: dict[str, str]
) -> Variable:
    """Make a variable from the rows used. A factor keeps the levels that occur, reference first."""
    name = label_of(node)
    if not isinstance(values, Factor):
        is_basis = traits_of(node).makes_basis or values.ndim > 1
        return Variable(name, _finite_rows(name, values, rows), basis_dependent=is_basis)
    factor = Factor(name, values.codes[rows], values.levels)
    present = [level for level, count in factor.counts().items() if count]
    if len(present) > limits.LEVELS:
        raise DataError(
            f"'{name}' has {len(present):,} levels, and the limit is {limits.LEVELS}. If it is a "
            "number, make its column numeric; if it is an identifier, remove it from the formula."
        )
    first = factor.find(reference[name]) if name in reference else factor.levels[0]
    # factor(x) knows only the values that occur, so there an absent reference need not be a typo.
    if first is None and not isinstance(node, Call):
        raise OptionError(
            f"The reference level '{reference[name]}' is not a level of '{name}'. "
            f"{private(suggest(reference[name], factor.levels), '')}"
        )
    if first not in present:
        return Variable(name, factor.recoded(present), first or reference[name])
    return Variable(name, factor.recoded(sorted(present, key=lambda level: level != first)))
