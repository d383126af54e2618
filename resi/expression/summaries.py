"""The functions whose value in a row depends on the other rows of its group.

Each takes the groups first, or None for a whole column. All skip missing values. With one group a
summary is one value; with several, each row gets the value of its group: (n,).
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from resi.expression.values import (
    Logical,
    as_numbers,
    by_level,
    elementwise,
    is_missing,
    is_truth_factor,
)
from resi.messages.errors import DataError, FormulaError, quoted
from resi.tables.arrays import Array, Indices, Mask
from resi.tables.levels import sort_levels
from resi.tables.table import Factor

_QUARTILES = (0.0, 0.25, 0.5, 0.75, 1.0)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:.*)?|\d\d:\d\d(:[\d.]+)?")
_NUMBERED = re.compile(r"(\D*?)((?:(?<!\S)-)?\d+(?:\.\d+)?)(\D*)")


@dataclass(frozen=True, eq=False)
class Groups:
    """A division of a table's rows into groups."""

    codes: Indices  # (n,): 0 to count − 1
    count: int

    @classmethod
    def one(cls, rows: int) -> "Groups":
        return cls(np.zeros(rows, np.intp), 1)

    def first_rows(self, among: Mask | None = None, order: Indices | None = None) -> Indices:
        """Return each group's first row (count,) among these rows in this order; -1 if none."""
        rows = np.arange(len(self.codes)) if order is None else order
        rows = (rows if among is None else rows[among[rows]])[::-1]
        firsts = np.full(self.count, -1)
        firsts[self.codes[rows]] = rows  # the last assignment stays
        return firsts

    def totals(self, values: Array | Mask) -> Array:
        return np.bincount(self.codes, values, self.count).astype(float)

    def spread(self, values: Any) -> Any:
        """Give each row the value of its group. A single group gives just its one value."""
        return values[0] if self.count == 1 else values[self.codes]

    @cached_property
    def as_categories(self) -> pd.Categorical:
        return pd.Categorical.from_codes(self.codes, range(self.count), validate=False)


def _groups_of(groups: Groups | None, column: Any) -> Groups:
    rows = column.codes if isinstance(column, Factor) else as_numbers(column)
    if rows.ndim != 1:
        raise DataError("It needs a column.")
    return groups or Groups.one(len(rows))


def _aggregate(groups: Groups | None, x: Any, method: str, *arguments: Any) -> Any:
    """Summarise a column in each group with pandas' method of this name.

    One undefined value makes the summary of its group undefined.
    """
    numbers = as_numbers(x)
    groups, undefined = _groups_of(groups, numbers), np.isinf(numbers)
    series = pd.Series(np.where(undefined, np.nan, numbers) if undefined.any() else numbers)
    grouped = series if groups.count == 1 else series.groupby(groups.as_categories, observed=False)
    by_group = np.atleast_1d(np.array(getattr(grouped, method)(*arguments), float))
    by_group[groups.codes[undefined]] = np.inf
    return groups.spread(by_group)


def summary_by(method: str) -> Callable[..., Any]:
    """Make a summary function of the language, such as mean(), from a method of pandas."""

    def summary(groups: Groups | None, x: Any, na_rm: Any = True) -> Any:
        if not isinstance(na_rm, bool):
            raise FormulaError(
                "It takes one column. Across columns, use rowMeans(), rowSums(), pmin() or pmax()."
            )
        return _aggregate(groups, x, method)

    return summary


def quantile(groups: Groups | None, x: Any, probs: Any = _QUARTILES, *, na_rm: Any = True) -> Any:
    """Return quantiles of R's default type 7. Several shares give a list, as cut() takes."""
    if isinstance(probs, tuple):
        return tuple(quantile(groups, x, share) for share in probs)
    if not 0 <= float(probs) <= 1:
        raise FormulaError("Quantiles are given as shares from 0 to 1, as in 0.25.")
    return _aggregate(groups, x, "quantile", float(probs))


def row_count(groups: Groups | None, x: Any = None) -> Any:
    """Count the rows of each group for n(), or those in which x has a value for n(x)."""
    if x is not None:
        groups = _groups_of(groups, x)
        return groups.spread(groups.totals(~is_missing(x)))
    if groups is None:
        raise FormulaError("It counts the rows of a group, so it belongs in a step of `prepare`.")
    return groups.spread(np.bincount(groups.codes, minlength=groups.count).astype(float))


def _at_rows(groups: Groups, x: Any, rows: Indices) -> Any:
    """Give each group the value of x in one row, from `rows` (groups,). Row -1 is missing."""
    if isinstance(x, Factor):
        return replace(x, codes=np.append(x.codes, -1)[rows][groups.codes])
    values = groups.spread(np.append(as_numbers(x), np.nan)[rows])
    return Logical(np.asarray(values)) if isinstance(x, Logical) else values


def _places(times: Factor) -> Array:
    """Return numbers (n,) that sort the rows by a factor of times, or refuse if it has no order.

    The alphabet will not do: it puts W12 before W2, and 02/01/2024 before 31/12/2023.
    """
    levels = times.levels
    if times.order or times.ordered or times.numbers or len(levels) < 2:
        return times.codes.astype(float)
    parts = [match for level in levels if (match := _NUMBERED.fullmatch(level))]
    if len(parts) == len(levels) and len({(match[1], match[3]) for match in parts}) == 1:
        return by_level(times, [float(match[2]) for match in parts])
    # The order of the levels in the file counts, unless it is merely alphabetical, perhaps with a
    # level such as Unknown at the end.
    is_declared = [*levels[:-1]] != sort_levels(levels[:-1]) or (
        len(parts) < 2 and [*levels] != sort_levels(levels)
    )
    if is_declared or all(map(_ISO_DATE.fullmatch, levels)):
        return times.codes.astype(float)
    raise DataError(
        f"The levels {quoted(levels)} have no order of their own. For `order_by`, write "
        f"ordered({times.name}, levels = c(...)) with the earliest first, or as.Date({times.name})."
    )


def first_or_last(step: int) -> Callable[..., Any]:
    """Make the function first() with a `step` of 1, or last() with a `step` of -1."""

    def end(groups: Groups | None, x: Any, order_by: Any = None, *, na_rm: Any = True) -> Any:
        groups, present = _groups_of(groups, x), ~is_missing(x)
        order = np.arange(len(present))
        if order_by is not None:
            present &= ~is_missing(order_by)
            keys = _places(order_by) if isinstance(order_by, Factor) else as_numbers(order_by)
            order = np.argsort(keys, kind="stable")
        return _at_rows(groups, x, groups.first_rows(present, order[::step]))

    return end


def rows_where(condition: Any) -> Mask:
    if is_truth_factor(condition):
        return as_numbers(condition) == 1
    if not isinstance(condition, Logical) or condition.values.ndim != 1:
        raise FormulaError("A condition belongs in the brackets, as in score[visit == 0].")
    return condition.values == 1


def only_value(groups: Groups | None, x: Any, condition: Any) -> Any:
    """Evaluate x[condition] outside a summary: the value in each group's one matching row."""
    groups, rows = _groups_of(groups, x), rows_where(condition)
    if (most := groups.totals(rows).max()) > 1:
        raise DataError(
            f"Up to {most:,.0f} rows of a group meet the condition, and one value is needed. "
            "Name the groups with `by`, or put mean() or first() around it."
        )
    return _at_rows(groups, x, groups.first_rows(rows))


def rank(groups: Groups | None, x: Any, ties_method: str = "average") -> Array:
    if ties_method not in ("average", "min", "max", "first"):
        raise FormulaError('ties.method is "average", "min", "max" or "first".')
    numbers = as_numbers(x)
    ranks = pd.Series(numbers).groupby(_groups_of(groups, numbers).codes).rank(ties_method)
    return np.where(np.isinf(numbers), np.inf, ranks)


def scale(groups: Groups, x: Any, center: Any = True, scale: Any = True) -> Array:
    """Standardise a column within each group, as R's scale() does for a whole column."""
    x = elementwise(np.subtract, x, _aggregate(groups, x, "mean") if center is True else center)
    if scale is True:
        squares, count = _aggregate(groups, x * x, "sum"), row_count(groups, x)
        with np.errstate(all="ignore"):
            scale = np.where(squares > 0, np.sqrt(squares / (count - 1)), np.nan)
    return elementwise(np.divide, x, 1.0 if scale is False else scale)
