"""The functions whose value in a row depends on the other rows of its group.

Each takes the groups first, or None for a whole column. All skip missing values. A summary of one
group is one value, and of several groups it is repeated in each row: (n,).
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
    codes: Indices  # (n,): 0 to count − 1
    count: int

    @classmethod
    def one(cls, rows: int) -> "Groups":
        return cls(np.zeros(rows, np.intp), 1)

    def first_rows(self, among: Mask | None = None, order: Indices | None = None) -> Indices:
        """Each group's first row (count,) in this order of the rows; -1 if it has none."""
        rows = np.arange(len(self.codes)) if order is None else order
        rows = (rows if among is None else rows[among[rows]])[::-1]
        firsts = np.full(self.count, -1)
        firsts[self.codes[rows]] = rows  # the last assignment stays
        return firsts

    def totals(self, values: Array | Mask) -> Array:
        return np.bincount(self.codes, values, self.count).astype(float)

    def spread(self, values: Any) -> Any:
        """From a value for each group to what a summary gives."""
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
    """By pandas' method of that name. One undefined value makes its group's summary undefined."""
    numbers = as_numbers(x)
    groups, undefined = _groups_of(groups, numbers), np.isinf(numbers)
    series = pd.Series(np.where(undefined, np.nan, numbers) if undefined.any() else numbers)
    grouped = series if groups.count == 1 else series.groupby(groups.as_categories, observed=False)
    found = np.atleast_1d(np.array(getattr(grouped, method)(*arguments), float))
    found[groups.codes[undefined]] = np.inf
    return groups.spread(found)


def _summary(method: str) -> Callable[..., Any]:
    def summary(groups: Groups | None, x: Any, na_rm: Any = True) -> Any:
        if not isinstance(na_rm, bool):
            raise FormulaError(
                "It takes one column. Across columns, use rowMeans(), rowSums(), pmin() or pmax()."
            )
        return _aggregate(groups, x, method)

    return summary


def _quantile(groups: Groups | None, x: Any, probs: Any = _QUARTILES, *, na_rm: Any = True) -> Any:
    """R's default, type 7. Several shares give a list, as cut() takes for its breaks."""
    if isinstance(probs, tuple):
        return tuple(_quantile(groups, x, share) for share in probs)
    if not 0 <= float(probs) <= 1:
        raise FormulaError("Quantiles are given as shares from 0 to 1, as in 0.25.")
    return _aggregate(groups, x, "quantile", float(probs))


def _count(groups: Groups | None, x: Any = None) -> Any:
    """n() counts the rows, and n(x) those that have a value."""
    if x is not None:
        groups = _groups_of(groups, x)
        return groups.spread(groups.totals(~is_missing(x)))
    if groups is None:
        raise FormulaError("It counts the rows of a group, so it belongs in a step of `prepare`.")
    return groups.spread(np.bincount(groups.codes, minlength=groups.count).astype(float))


def _at_rows(groups: Groups, x: Any, rows: Indices) -> Any:
    if isinstance(x, Factor):
        return replace(x, codes=np.append(x.codes, -1)[rows][groups.codes])
    found = groups.spread(np.append(as_numbers(x), np.nan)[rows])
    return Logical(np.asarray(found)) if isinstance(x, Logical) else found


def _places(times: Factor) -> Array:
    """The alphabet would put W12 before W2, and 02/01/2024 before 31/12/2023."""
    levels = times.levels
    if times.order or times.ordered or times.numbers or len(levels) < 2:
        return times.codes.astype(float)
    parts = [found for level in levels if (found := _NUMBERED.fullmatch(level))]
    if len(parts) == len(levels) and len({(found[1], found[3]) for found in parts}) == 1:
        return by_level(times, [float(found[2]) for found in parts])
    # The file's own order, unless it is the alphabet's but for a level such as Unknown at the end
    is_declared = [*levels[:-1]] != sort_levels(levels[:-1]) or (
        len(parts) < 2 and [*levels] != sort_levels(levels)
    )
    if is_declared or all(map(_ISO_DATE.fullmatch, levels)):
        return times.codes.astype(float)
    raise DataError(
        f"The levels {quoted(levels)} have no order of their own. For `order_by`, write "
        f"ordered({times.name}, levels = c(...)) with the earliest first, or as.Date({times.name})."
    )


def _end(step: int) -> Callable[..., Any]:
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


def _only(groups: Groups | None, x: Any, condition: Any) -> Any:
    """x[condition] on its own: the value in the one row of the group that meets the condition."""
    groups, rows = _groups_of(groups, x), rows_where(condition)
    if (most := groups.totals(rows).max()) > 1:
        raise DataError(
            f"Up to {most:,.0f} rows of a group meet the condition, and one value is needed. "
            "Name the groups with `by`, or put mean() or first() around it."
        )
    return _at_rows(groups, x, groups.first_rows(rows))


def _rank(groups: Groups | None, x: Any, ties_method: str = "average") -> Array:
    if ties_method not in ("average", "min", "max", "first"):
        raise FormulaError('ties.method is "average", "min", "max" or "first".')
    numbers = as_numbers(x)
    ranks = pd.Series(numbers).groupby(_groups_of(groups, numbers).codes).rank(ties_method)
    return np.where(np.isinf(numbers), np.inf, ranks)


def _scale(groups: Groups, x: Any, center: Any = True, scale: Any = True) -> Array:
    """As R's scale(), within each group."""
    x = elementwise(np.subtract, x, _aggregate(groups, x, "mean") if center is True else center)
    if scale is True:
        squares, count = _aggregate(groups, x * x, "sum"), _count(groups, x)
        with np.errstate(all="ignore"):
            scale = np.where(squares > 0, np.sqrt(squares / (count - 1)), np.nan)
    return elementwise(np.divide, x, 1.0 if scale is False else scale)


SUMMARIES: dict[str, Callable[..., Any]] = {
    **{name: _summary(name) for name in ("mean", "median", "var", "sum", "min", "max")},
    "sd": _summary("std"),
    "quantile": _quantile,
    "n": _count,
    "first": _end(1),
    "last": _end(-1),
    "[": _only,
}
WITHIN_GROUPS: dict[str, Callable[..., Any]] = {
    **SUMMARIES,
    "rank": _rank,
    "scale": _scale,
    "center": lambda groups, x: _scale(groups, x, scale=False),
}
