"""The variables of a formula over the rows used: numbers, factors and bases."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from resi.design.right_side import label_of
from resi.expression.functions import traits_of
from resi.expression.nodes import Call, Node, spell
from resi.expression.values import Logical, as_factor, as_numbers
from resi.messages.errors import DataError, FormulaError, OptionError, UndefinedValueError, suggest
from resi.messages.private_text import private
from resi.tables import limits
from resi.tables.arrays import Array, Mask
from resi.tables.table import Factor


@dataclass(frozen=True, eq=False)
class Variable:
    """One variable of a formula, with its values in the rows used."""

    name: str
    values: Array | Factor  # numbers (n,), a basis (n, df), or a factor with its reference first
    absent_reference: str | None = None  # the level that should have been the reference
    basis_dependent: bool = False

    @property
    def levels(self) -> tuple[str, ...]:
        return self.values.levels if isinstance(self.values, Factor) else ()

    @property
    def is_constant(self) -> bool:
        if isinstance(self.values, Factor):
            return len(self.levels) < 2
        return bool((self.values == self.values[0]).all())

    @property
    def is_zero(self) -> bool:
        return not isinstance(self.values, Factor) and not self.values.any()


def per_row(node: Node, value: Any) -> Array | Factor:
    """Convert an expression's value to a column of numbers, a basis or a factor."""
    if isinstance(value, Logical):
        value = as_factor(value, spell(node))
    column = value if isinstance(value, Factor) else as_numbers(value)
    if np.ndim(column.codes if isinstance(column, Factor) else column) == 0:
        raise FormulaError(f"'{spell(node)}' is one number, where a column is needed.")
    return column


def finite_rows(name: str, values: Array, rows: Mask) -> Array:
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
        return Variable(name, finite_rows(name, values, rows), basis_dependent=is_basis)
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
