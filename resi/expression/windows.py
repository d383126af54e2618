"""The functions that give each row a value of its own from the other rows of its group.

Each takes the groups first, or None for a whole column, and returns a column (n,).
first() and last() are here too, since their `default` chooses between values as lag()'s does.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from resi.expression.categories import replaced_where
from resi.expression.summaries import (
    Groups,
    aggregate,
    at_rows,
    groups_of,
    is_repeat,
    nth_rows,
    row_count,
    sort_keys,
)
from resi.expression.values import Logical, as_numbers, elementwise
from resi.messages.errors import FormulaError
from resi.tables.arrays import Array

_TIES = ("average", "min", "max", "first")


def _ranks(groups: Groups | None, x: Any, method: Any) -> Array:
    """Rank the present values of each group, with pandas' method for ties."""
    keys = sort_keys(x)
    ranks = pd.Series(keys).groupby(groups_of(groups, keys).codes).rank(method)
    return np.where(np.isinf(keys), np.inf, ranks)


def rank(groups: Groups | None, x: Any, ties_method: Any = "average", na_last: Any = "keep") -> Any:
    if ties_method not in _TIES:
        raise FormulaError('ties.method is "average", "min", "max" or "first".')
    if na_last != "keep":
        raise FormulaError('A missing value has no rank here, as with na.last = "keep".')
    return _ranks(groups, x, ties_method)


def ranker(method: str) -> Callable[..., Array]:
    """Make a function such as min_rank() from pandas' method for ties."""
    return lambda groups, x: _ranks(groups, x, method)


def percent_rank(groups: Groups | None, x: Any) -> Array:
    others = row_count(groups, x) - 1
    return elementwise(np.divide, _ranks(groups, x, "min") - 1, np.where(others, others, np.nan))


def cume_dist(groups: Groups | None, x: Any) -> Array:
    return elementwise(np.divide, _ranks(groups, x, "max"), row_count(groups, x))


def row_number(groups: Groups, x: Any = None) -> Array:
    return groups.places() if x is None else _ranks(groups, x, "first")


def seq_along(groups: Groups, x: Any) -> Array:
    return groups_of(groups, x).places()


def desc(x: Any) -> Array:
    return elementwise(np.negative, sort_keys(x))


def ntile(groups: Groups | None, x: Any, n: Any) -> Array:
    """Split each group into n parts by rank, as dplyr does: the larger parts come first."""
    if n < 1:
        raise FormulaError("The number of parts is 1 or more.")

    def part(place: Array, count: Array) -> Array:
        size, larger = np.divmod(count, n)
        in_larger = larger * (size + 1)
        later = larger + np.ceil((place - in_larger) / np.maximum(size, 1))
        return np.where(place <= in_larger, np.ceil(place / (size + 1)), later)

    return elementwise(part, _ranks(groups, x, "first"), row_count(groups, x))


def shifter(direction: int) -> Callable[..., Any]:
    """Make the function lag() with a `direction` of -1, or lead() with 1."""

    def shift(groups: Groups, x: Any, n: Any = 1, default: Any = None, order_by: Any = None) -> Any:
        if n < 0:
            raise FormulaError("n counts rows, from 0. To look the other way, swap lag and lead.")
        rows = groups_of(groups, x).sorted_rows(None if order_by is None else sort_keys(order_by))
        places = np.arange(len(rows)) + direction * min(n, len(rows))
        others = rows[places.clip(0, len(rows) - 1)]
        exists = (places >= 0) & (places < len(rows)) & (groups.codes[others] == groups.codes[rows])
        sources = np.empty(len(rows), np.intp)
        sources[rows] = np.where(exists, others, -1)
        shifted = at_rows(x, sources)
        return shifted if default is None else replaced_where(sources < 0, default, shifted)

    return shift


def first_or_last(place: int) -> Callable[..., Any]:
    """Make the function first() with a `place` of 1, or last() with -1."""

    def end(
        groups: Groups | None,
        x: Any,
        order_by: Any = None,
        default: Any = None,
        *,
        na_rm: Any = True,
    ) -> Any:
        groups = groups_of(groups, x)
        rows = groups.spread(nth_rows(groups, x, place, order_by, na_rm))
        value = at_rows(x, rows)
        return value if default is None else replaced_where(rows < 0, default, value)

    return end


def rev(groups: Groups, x: Any) -> Any:
    rows = groups_of(groups, x).sorted_rows()
    sources = np.empty(len(rows), np.intp)
    sources[rows] = groups.sorted_rows(-groups.places())
    return at_rows(x, sources)


def _so_far(groups: Groups, values: Any, method: str = "cumsum") -> Array:
    return np.array(getattr(pd.Series(values, dtype=float).groupby(groups.codes), method)())


def cumulative(method: str) -> Callable[..., Array]:
    """Make a function such as cumsum(). As in R, it is missing from the first missing value on."""

    def running(groups: Groups, x: Any) -> Array:
        numbers = as_numbers(x)
        groups = groups_of(groups, numbers)
        result = _so_far(groups, np.nan_to_num(numbers, posinf=0, neginf=0), method)
        result[_so_far(groups, np.isinf(numbers)) > 0] = np.inf
        result[_so_far(groups, np.isnan(numbers)) > 0] = np.nan
        return result

    return running


def cummean(groups: Groups, x: Any) -> Array:
    return cumulative("cumsum")(groups, x) / groups.places()


def cumulative_truth(deciding: bool) -> Callable[..., Logical]:
    """Make cumany(), which a true row decides for all later rows, or cumall(), a false one."""

    def running(groups: Groups, x: Any) -> Logical:
        numbers = as_numbers(x)
        is_known = ~np.isnan(numbers)
        is_decided = _so_far(groups_of(groups, x), is_known & ((numbers != 0) == deciding)) > 0
        otherwise = np.where(_so_far(groups, ~is_known) > 0, np.nan, float(not deciding))
        return Logical(np.where(is_decided, float(deciding), otherwise))

    return running


def duplicated(groups: Groups, *columns: Any, from_last: Any = False) -> Logical:
    return Logical(is_repeat(groups, columns, "last" if from_last else "first").astype(float))


def scale(groups: Groups, x: Any, center: Any = True, scale: Any = True) -> Array:
    """Standardise a column within each group, as R's scale() does for a whole column."""
    x = elementwise(np.subtract, x, aggregate(groups, x, "mean") if center is True else center)
    if scale is True:
        squares, count = aggregate(groups, x * x, "sum"), row_count(groups, x)
        with np.errstate(all="ignore"):
            scale = np.where(squares > 0, np.sqrt(squares / (count - 1)), np.nan)
    return elementwise(np.divide, x, 1.0 if scale is False else scale)
