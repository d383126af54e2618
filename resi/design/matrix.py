"""The design matrix of a right side, with its variables and its aliased columns.

A column is aliased if it is an exact combination of earlier ones, as an empty cell makes it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, product

import numpy as np

from resi.design.right_side import Coding, Term, codings
from resi.inference.linalg import invert
from resi.messages.errors import DataError
from resi.models.family_table import INTERCEPT
from resi.models.model_data import ALIASED
from resi.tables import limits
from resi.tables.arrays import Array, Mask
from resi.tables.table import Factor

_ROUNDING = 1e-7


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


@dataclass(frozen=True, eq=False)
class Aliasing:
    """The linear dependencies among the p columns of a design, before any column is dropped."""

    matrix: Array  # (n, p)
    terms: tuple[Term, ...]  # of each column
    kept: Mask  # (p,)
    lengths: Array  # (p,): of the columns, and 1 for one of zeros
    null: Array  # (p, dropped): combinations of the columns, at unit length, that are 0

    def is_estimable(self, row: Array) -> bool:
        """Tell whether a combination (p,) of coefficients is the same whichever columns stay."""
        scaled = row / self.lengths
        return bool(np.abs(scaled @ self.null).max() <= _ROUNDING * np.abs(scaled).max())

    def columns_of(self, terms: list[Term]) -> Array:
        return self.matrix[:, [term in terms for term in self.terms]]

    @property
    def confounded(self) -> list[Term]:
        """The main effects that the other main effects reproduce in full."""
        mains = np.array([len(term) < 2 for term in self.terms])
        null = self.null[:, mains[~self.kept]]
        confounded: list[Term] = []
        for term in dict.fromkeys(term for term in self.terms if len(term) == 1):
            rows = null[[other == term for other in self.terms]]
            if rows.size and np.linalg.matrix_rank(rows, tol=_ROUNDING) == len(rows):
                confounded.append(term)
        return confounded


def aliasing_of(matrix: Array, terms: tuple[Term, ...]) -> Aliasing | None:
    """Find the aliased columns of a design, or None if none is to be dropped.

    Of columns that depend on each other the first are kept, as in R. Predictors that merely repeat
    each other are a mistake in the formula, so they stay for the fit to refuse. So does a design
    with no more rows than it has independent columns.
    """
    if invert((matrix.T @ matrix)[None])[1][0]:
        return None
    lengths = np.linalg.norm(matrix, axis=0)
    lengths[lengths == 0] = 1.0
    triangle = np.asarray(np.linalg.qr(matrix / lengths, mode="r"))
    kept = _independent(triangle)
    if kept.all() or not 0 < kept.sum() < len(matrix):
        return None
    null: Array = np.eye(len(kept))[:, ~kept]
    null[kept] = -np.linalg.lstsq(triangle[:, kept], triangle[:, ~kept])[0]
    aliasing = Aliasing(matrix, terms, kept, lengths, null)
    repeats = np.array([term in ((), *aliasing.confounded) for term in terms])
    return None if (np.abs(null[~repeats]) < _ROUNDING).all(axis=0).any() else aliasing


def _independent(columns: Array) -> Mask:
    """Mark the columns, each of unit length, that add to the span of those before them."""
    axes, kept = np.zeros((len(columns), 0)), np.zeros(columns.shape[1], dtype=bool)
    for position, column in enumerate(columns.T):
        for _ in range(2):  # A second pass of Gram-Schmidt removes the first's rounding errors.
            column = column - axes @ (column @ axes)
        if (length := np.linalg.norm(column)) > ALIASED:
            axes = np.column_stack([axes, column / length])
            kept[position] = True
    return kept


@dataclass(frozen=True)
class Column:
    """One column of a design matrix, which has one coefficient."""

    name: str
    term: Term
    comparisons: dict[str, tuple[str, str]]  # factor -> (level, reference)
    labels: dict[int, str]  # variable -> its level, or the number of its column in a basis
    is_arbitrary: bool = False  # its coefficient depends on which aliased columns were dropped


class Design:
    """The design matrix of one right side in treatment coding, with its columns described."""

    def __init__(self, variables: tuple[Variable, ...], terms: tuple[Term, ...], rows: int) -> None:
        self.variables = variables
        self.terms = terms
        self.rows = rows
        factors = frozenset(i for i, variable in enumerate(variables) if variable.levels)
        self._blocks = [
            (term, coding)
            for term, blocks in zip(terms, codings(terms, factors), strict=True)
            for coding in blocks
        ]
        self._check_size()
        self.columns = [column for block in self._blocks for column in self._columns(*block)]
        self._every_column = self.columns
        self.matrix = self.encode()
        self.aliasing: Aliasing | None = None
        self.dropped: list[Column] = []

    def drop_aliased(self) -> None:
        """Drop the columns of the design that are combinations of earlier ones."""
        aliasing = aliasing_of(self.matrix, tuple(column.term for column in self.columns))
        if aliasing is None:
            return
        marked = [
            replace(column, is_arbitrary=not aliasing.is_estimable(row))
            for column, row in zip(self.columns, np.eye(len(self.columns)), strict=True)
        ]
        self.aliasing = aliasing
        self.dropped = list(compress(self.columns, ~aliasing.kept))
        self.columns = list(compress(marked, aliasing.kept))
        self.matrix = self.matrix[:, aliasing.kept]

    def term_name(self, term: Term) -> str:
        return ":".join(self.variables[v].name for v in term) or INTERCEPT

    def positions(self, terms: list[Term]) -> list[int]:
        """Return the positions of the design's columns that belong to these terms."""
        return [j for j, column in enumerate(self.columns) if column.term in terms]

    def encode(self, sum_to_zero: bool = False) -> Array:
        """Build the design matrix (rows, p) with all its columns, aliased ones included."""
        variables, rows = self.variables, self.rows
        matrix = np.empty((rows, len(self._every_column)), order="F")
        start = 0
        for _, coding in self._blocks:
            block = np.ones((1, rows))
            for position, reduced in coding:  # the first variable varies fastest, as in R
                columns = _encoded(variables[position].values, reduced, sum_to_zero)
                block = (columns[:, None, :] * block).reshape(-1, rows)
            matrix[:, start : start + len(block)] = block.T
            start += len(block)
        return matrix

    def row(self, settings: Sequence[Array]) -> Array:
        """Return the row (p,) of the design matrix at one setting of each variable.

        A setting holds a number's columns, or the share of each level of a factor. Settings (m,
        columns) give m rows (m, p).
        """
        return self._full_row(settings)[..., self.aliasing.kept if self.aliasing else slice(None)]

    def difference(self, settings: Sequence[Array], others: Sequence[Array]) -> Array | None:
        """Return the design's row (p,) at `settings` minus its row at `others`.

        The result is None if it needs a combination of levels that does not occur.
        """
        return self._if_estimable(self._full_row(settings) - self._full_row(others))

    def _if_estimable(self, row: Array) -> Array | None:
        if self.aliasing is None:
            return row
        return row[self.aliasing.kept] if self.aliasing.is_estimable(row) else None

    def _full_row(self, settings: Sequence[Array]) -> Array:
        blocks, ones = [], np.ones((*np.shape(settings[0])[:-1], 1) if settings else 1)
        for _, coding in self._blocks:
            block = ones
            for position, reduced in coding:
                products = settings[position][..., reduced:, None] * block[..., None, :]
                block = products.reshape(*ones.shape[:-1], -1)
            blocks.append(block)
        return np.concatenate(blocks, axis=-1)

    def simple_effect(self, column: Column, numbers: Mapping[int, Array]) -> Array | None:
        """Return the weights (p,) for a column's effect with other variables held at `numbers`.

        Any further number stays at 0, and any further factor at its reference level. The result is
        None if the effect cannot be estimated.
        """
        settings = []
        for position, variable in enumerate(self.variables):
            labels = np.array(self._labels(position, reduced=False))
            reference = np.zeros(len(labels))
            if variable.levels:
                reference[0] = 1.0
            if position in column.labels:
                level = (labels == column.labels[position]).astype(float)
                settings.append(level - reference if variable.name in column.comparisons else level)
            else:
                settings.append(numbers.get(position, reference))
        related = [set(column.term) <= set(other.term) for other in self._every_column]
        return self._if_estimable(self._full_row(settings) * related)

    def _labels(self, position: int, reduced: bool) -> list[str]:
        values = self.variables[position].values
        if isinstance(values, Factor):
            return list(values.levels[reduced:])
        return [""] if values.ndim == 1 else [str(j + 1) for j in range(values.shape[1])]

    def _columns(self, term: Term, coding: Coding) -> list[Column]:
        columns = []
        for backwards in product(*(self._labels(*entry) for entry in reversed(coding))):
            names, comparisons, labels = [], {}, {}
            for (position, reduced), label in zip(coding, reversed(backwards), strict=True):
                variable = self.variables[position]
                labels[position] = label
                has_label = label or variable.levels
                names.append(f"{variable.name}[{label}]" if has_label else variable.name)
                if reduced:
                    comparisons[variable.name] = (label, variable.levels[0])
            columns.append(Column(":".join(names) or INTERCEPT, term, comparisons, labels))
        return columns

    def _check_size(self) -> None:
        widths = [
            (math.prod(len(self._labels(*entry)) for entry in coding), term)
            for term, coding in self._blocks
        ]
        total = sum(width for width, _ in widths)
        if total > limits.MODEL_COLUMNS or total * self.rows > limits.DESIGN_CELLS:
            width, term = max(widths)
            raise DataError(
                f"The model has {total:,} coefficients on {self.rows:,} rows, "
                f"{width:,} of them for '{self.term_name(term)}'. "
                f"The limits are {limits.MODEL_COLUMNS:,} coefficients and "
                f"{limits.DESIGN_CELLS:,} cells. Use fewer levels or interactions."
            )


def _encoded(values: Array | Factor, reduced: bool, sum_to_zero: bool) -> Array:
    """Return the columns that code one variable, transposed: (columns, rows)."""
    if not isinstance(values, Factor):
        return values.reshape(len(values), -1).T
    contrasts = np.eye(len(values.levels))
    if reduced:
        contrasts = contrasts[1:] - contrasts[0] if sum_to_zero else contrasts[1:]
    return contrasts[:, values.codes]
