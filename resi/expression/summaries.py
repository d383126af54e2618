"""The functions that make one value of a column, or of each of its groups.

Each takes the groups first, or None for a whole column. With one group a summary is one value; with
several, each row gets the value of its group: (n,). Those that calculate with numbers skip missing
values unless they are given na.rm = FALSE.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from resi.expression.dates import read_if_dates
from resi.expression.values import (
    Logical,
    as_numbers,
    by_level,
    elementwise,
    is_missing,
    is_truth_factor,
    listed,
    sorted_factor,
    taken,
)
from resi.messages.errors import DataError, FormulaError, quoted
from resi.messages.private_text import quoted_cells
from resi.tables.arrays import Array, Indices, Mask
from resi.tables.levels import sort_levels
from resi.tables.table import Factor, time_kind_of, timed

_QUARTILES = (0.0, 0.25, 0.5, 0.75, 1.0)
_USES = ("everything", "complete.obs", "pairwise.complete.obs")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:.*)?|\d\d:\d\d(:[\d.]+)?")
_NUMBERED = re.compile(r"(\D*?)((?:(?<!\S)-)?\d+(?:\.\d+)?)(\D*)")


@dataclass(frozen=True, eq=False)
class Groups:
    """A division of a table's rows into groups."""

    codes: Indices  # (n,): 0 to count − 1
    count: int
    # After `among`, the groups (n,) of all the rows, each of which still gets its group's summary
    receivers: Indices | None = None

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
        if self.receivers is not None:
            return values[0] if self.count == 2 else values[self.receivers]
        return values[0] if self.count == 1 else values[self.codes]

    def among(self, rows: Mask) -> "Groups":
        """Return the groups with only these rows. All others go into one further group."""
        if self.receivers is not None:
            return replace(self, codes=np.where(rows, self.codes, self.count - 1))
        return Groups(np.where(rows, self.codes, self.count), self.count + 1, self.codes)

    @property
    def members(self) -> Mask:
        """Which rows (n,) were not left out by `among`."""
        return self.codes < self.count - (self.receivers is not None)

    def sizes(self) -> Array:
        return np.bincount(self.codes, minlength=self.count).astype(float)

    def sorted_rows(self, keys: Array | None = None) -> Indices:
        """Return the rows (n,) group by group, and within each by `keys` or as they come."""
        return np.lexsort((self.codes,) if keys is None else (keys, self.codes))

    def places(self, keys: Array | None = None) -> Array:
        """Number each group's rows (n,) from 1, in the order of `keys` or as they come."""
        rows, sizes = self.sorted_rows(keys), self.sizes()
        places = np.empty(len(rows))
        places[rows] = np.arange(1, len(rows) + 1) - (np.cumsum(sizes) - sizes)[self.codes[rows]]
        return places

    @cached_property
    def as_categories(self) -> pd.Categorical:
        return pd.Categorical.from_codes(self.codes, range(self.count), validate=False)


def groups_of(groups: Groups | None, column: Any) -> Groups:
    """Return the groups, or one group of all rows for None. What is no column is refused."""
    rows = column.codes if isinstance(column, Factor) else as_numbers(column)
    if rows.ndim != 1 or (groups and len(rows) != len(groups.codes)):
        raise DataError("It needs a column.")
    return groups or Groups.one(len(rows))


def aggregate(groups: Groups | None, x: Any, method: str, *arguments: Any) -> Any:
    """Summarise a column's present values in each group with pandas' method of this name.

    One undefined value makes the summary of its group undefined.
    """
    numbers = as_numbers(x)
    groups, undefined = groups_of(groups, numbers), np.isinf(numbers)
    series = pd.Series(np.where(undefined, np.nan, numbers) if undefined.any() else numbers)
    grouped = series if groups.count == 1 else series.groupby(groups.as_categories, observed=False)
    by_group = np.atleast_1d(np.array(getattr(grouped, method)(*arguments), float))
    by_group[groups.codes[undefined]] = np.inf
    return groups.spread(by_group)


def _unless_gaps(groups: Groups | None, x: Any, summary: Any, na_rm: bool) -> Any:
    """Make a summary missing for the groups in which x has gaps, unless `na_rm` skips those."""
    return summary if na_rm else np.where(aggregate(groups, is_missing(x), "sum"), np.nan, summary)


def summary_by(method: str) -> Callable[..., Any]:
    """Make a summary function of the language, such as median(), from a method of pandas."""

    def summary(groups: Groups | None, x: Any, na_rm: Any = True) -> Any:
        if not isinstance(x, Factor):
            return _unless_gaps(groups, x, aggregate(groups, x, method), na_rm)
        # The lowest or highest of ordered levels
        place = summary(groups, by_level(x, range(len(x.levels))), na_rm)
        return replace(x, codes=np.nan_to_num(np.atleast_1d(place), nan=-1).astype(np.intp))

    return summary


def mean(groups: Groups | None, x: Any, na_rm: Any = True, *, trim: Any = 0.0) -> Any:
    """Return the mean, without the share `trim` of the values at each end."""
    if not 0 <= trim < 0.5:
        raise FormulaError("trim is a share from 0 to below 0.5.")
    kept = x
    if trim:
        places, count = groups_of(groups, x).places(as_numbers(x)), row_count(groups, x)
        dropped = np.floor(count * trim)
        kept = np.where((places > dropped) & (places <= count - dropped), x, np.nan)
    return _unless_gaps(groups, x, aggregate(groups, kept, "mean"), na_rm)


def weighted_mean(groups: Groups | None, x: Any, w: Any, *, na_rm: Any = True) -> Any:
    """Return the weighted mean. As in R, a missing weight makes it missing."""
    weights = np.where(is_missing(x), 0.0, as_numbers(w))
    sums = (aggregate(groups, v, "sum") for v in (elementwise(np.multiply, x, w), weights))
    result = np.where(row_count(groups, x), elementwise(np.divide, *sums), np.nan)
    return _unless_gaps(groups, x, _unless_gaps(groups, weights, result, False), na_rm)


def quantile(
    groups: Groups | None,
    x: Any,
    probs: Any = _QUARTILES,
    na_rm: Any = True,
    names: Any = False,
    type: Any = 7,
) -> Any:
    """Return quantiles of R's default type 7. Several shares give a list, as cut() takes."""
    if type != 7:
        raise FormulaError("Quantiles are always of R's default type 7. Remove `type`.")
    if names:
        raise FormulaError("Quantiles have no names here. Remove names = TRUE.")
    if isinstance(probs, tuple):
        return tuple(quantile(groups, x, share, na_rm) for share in probs)
    if np.ndim(probs) or not 0 <= probs <= 1:
        raise FormulaError("Quantiles are given as shares from 0 to 1, as in 0.25.")
    return _unless_gaps(groups, x, aggregate(groups, x, "quantile", float(probs)), na_rm)


def extremes(groups: Groups | None, x: Any, *, na_rm: Any = True) -> tuple[Any, ...]:
    ends = (summary_by(method)(groups, x, na_rm) for method in ("min", "max"))
    return tuple(timed(end, time_kind_of(x)) for end in ends)


def cor(groups: Groups, x: Any, y: Any, use: Any = "everything", method: Any = "pearson") -> Any:
    """Return the correlation. As in R, a gap makes it missing unless `use` takes complete rows."""
    if use not in _USES or method not in ("pearson", "spearman"):
        raise FormulaError(f'use is one of {quoted(_USES)}, and method "pearson" or "spearman".')
    products = elementwise(np.multiply, x, y)
    pair = [np.where(np.isnan(products), np.nan, as_numbers(column)) for column in (x, y)]
    if method == "spearman":
        pair = [pd.Series(column).groupby(groups.codes).rank().to_numpy() for column in pair]
    a, b = (elementwise(np.subtract, column, aggregate(groups, column, "mean")) for column in pair)
    both, first, second = (aggregate(groups, v, "sum") for v in (a * b, a * a, b * b))
    scale = np.sqrt(np.where(first * second > 0, first * second, np.nan))
    return _unless_gaps(groups, products, elementwise(np.divide, both, scale), use != "everything")


def iqr(groups: Groups | None, x: Any, na_rm: Any = True) -> Any:
    return elementwise(np.subtract, *quantile(groups, x, (0.75, 0.25), na_rm))


def mad(groups: Groups | None, x: Any, *, constant: Any = 1.4826, na_rm: Any = True) -> Any:
    """Return the median absolute deviation from the median, scaled to estimate a normal SD."""
    deviations = np.abs(elementwise(np.subtract, x, aggregate(groups, x, "median")))
    return _unless_gaps(groups, x, constant * aggregate(groups, deviations, "median"), na_rm)


def any_or_all(deciding: bool) -> Callable[..., Logical]:
    """Make any(), which one true row decides, or all(), which one false row decides.

    As in R, a group that no row decides is missing if any of its rows is.
    """

    def summary(groups: Groups | None, x: Any, *, na_rm: Any = False) -> Logical:
        is_decided = aggregate(groups, elementwise(lambda x: (x != 0) == deciding, x), "sum")
        otherwise = _unless_gaps(groups, x, float(not deciding), na_rm)
        decided = np.where(np.isinf(is_decided), np.inf, float(deciding))
        return Logical(np.where(is_decided, decided, otherwise))

    return summary


def row_count(groups: Groups | None, x: Any = None) -> Any:
    """Count the rows of each group for n(), or those in which x has a value for n(x)."""
    if x is not None:
        groups = groups_of(groups, x)
        return groups.spread(groups.totals(~is_missing(x)))
    if groups is None:
        raise FormulaError("It counts the rows of a group, so it belongs in a step of `prepare`.")
    return groups.spread(groups.sizes())


def length(groups: Groups, x: Any) -> Any:
    return row_count(groups_of(groups, x))


def is_repeat(groups: Groups, columns: tuple[Any, ...], keep: Any = "first") -> Mask:
    """Tell which rows (n,) repeat the values of another row of their group, but for one to keep."""
    if not columns:
        raise FormulaError("It needs one or more columns.")
    groups_of(groups, columns[0])
    cells = [x.codes if isinstance(x, Factor) else as_numbers(x) for x in columns]
    return pd.DataFrame(dict(enumerate([groups.codes, *cells]))).duplicated(keep=keep).to_numpy()


def n_distinct(groups: Groups, *columns: Any, na_rm: Any = False) -> Any:
    """Count the different values in each group. As in dplyr, missing counts as one of them."""
    is_new = ~is_repeat(groups, columns)
    if na_rm:
        is_new &= ~np.any([is_missing(x) for x in columns], axis=0)
    return groups.spread(groups.totals(is_new))


def place_of_extreme(method: str) -> Callable[..., Any]:
    """Make which.min() or which.max(): the first place in each group that holds its extreme."""

    def place(groups: Groups, x: Any) -> Any:
        rows = groups.first_rows(as_numbers(x) == aggregate(groups, x, method))
        return groups.spread(np.append(groups.places(), np.nan)[rows])

    return place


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
        f"The levels {quoted_cells(levels)} have no order of their own. For `order_by`, write "
        f"ordered({times.name}, levels = c(...)) with the earliest first, or as.Date({times.name})."
    )


def sort_keys(x: Any) -> Array:
    """Return numbers (n,) that sort the rows by a column, with NaN where it is missing."""
    x = read_if_dates(x)
    return np.where(x.codes < 0, np.nan, _places(x)) if isinstance(x, Factor) else as_numbers(x)


def nth_rows(groups: Groups, x: Any, place: int, order_by: Any, na_rm: bool) -> Indices:
    """Return each group's row (count,) at a place from 1, or from -1 at its end; -1 if none."""
    counted = ~is_missing(x) if na_rm else np.ones(len(groups.codes), bool)
    keys = None if order_by is None else sort_keys(order_by)
    if keys is not None and na_rm:
        counted &= ~np.isnan(keys)
    if abs(place) == 1:
        order = np.arange(len(counted)) if keys is None else np.argsort(keys, kind="stable")
        return groups.first_rows(counted, order[::place])
    wanted = place if place >= 0 else groups.totals(counted)[groups.codes] + 1 + place
    return groups.first_rows(counted & (groups.among(counted).places(keys) == wanted))


def nth(groups: Groups, x: Any, n: Any, order_by: Any = None, *, na_rm: Any = False) -> Any:
    return taken(x, groups.spread(nth_rows(groups_of(groups, x), x, n, order_by, na_rm)))


def head_or_tail(place: int) -> Callable[..., Any]:
    """Make the function head() with a `place` of 1, or tail() with -1."""

    def end(groups: Groups, x: Any, n: Any) -> Any:
        if n != 1:
            raise FormulaError("It gives one value, with n = 1. For more, write mean(x[1:3]).")
        return nth(groups, x, place)

    return end


def rows_picked(groups: Groups, index: Any) -> Array:
    """Return 1 for the rows (n,) that x[index] picks, 0 for others and NaN where it is not known.

    The index is a condition, or places within each group, of which negative ones are left out.
    """
    if isinstance(index, Logical) or is_truth_factor(index):
        if as_numbers(index).ndim == 1:
            return as_numbers(index)
    elif not any(isinstance(item, Factor | str | bool | None) for item in listed(index)):
        wanted = np.array(np.broadcast_arrays(groups.codes, *listed(index))[1:])
        homes = groups.codes if groups.receivers is None else groups.receivers
        firsts = Groups(homes, groups.count).first_rows()[homes]
        is_mixed = (wanted < 0).any() and (wanted > 0).any()
        if not is_mixed and np.array_equal(wanted, wanted[:, firsts], equal_nan=True):
            is_named = (np.trunc(np.abs(wanted)) == groups.places()).any(axis=0)
            return np.asarray(is_named != (wanted < 0).any(), float)
    raise FormulaError(
        "A condition or a place belongs in the brackets, as in score[visit == 0] or score[1]."
    )


def only_value(groups: Groups | None, x: Any, index: Any) -> Any:
    """Evaluate x[index] outside a summary: the value in each group's one matching row."""
    if isinstance(x, tuple):
        return _from_list(x, index)
    groups = groups_of(groups, x)
    return _in_one_row(groups, x, (rows_picked(groups, index) == 1) & groups.members)


def _from_list(items: tuple[Any, ...], index: Any) -> Any:
    """Look up places in a list, as in c("low", "high")[code]. One past its end is missing."""
    if isinstance(index, float) and index in range(1, len(items) + 1):
        return items[int(index) - 1]
    if not isinstance(index, np.ndarray) or index.ndim != 1 or (index < 1).any():
        raise FormulaError(f"Pick from this list by numbers from 1 to {len(items)}.")
    places = np.where(index < len(items) + 1, index, 0).astype(np.intp) - 1
    if any(isinstance(item, str) for item in items):
        return sorted_factor("", places, items)
    return np.select([places == k for k in range(len(items))], [*map(as_numbers, items)], np.nan)


def _in_one_row(groups: Groups, x: Any, rows: Mask) -> Any:
    if (most := groups.totals(rows).max()) > 1:
        raise DataError(
            f"Up to {most:,.0f} rows of a group meet the condition, and one value is needed. "
            "Name the groups with `by`, or put mean() or first() around it."
        )
    return taken(x, groups.spread(groups.first_rows(rows)))


# Within a summary, these functions leave out rows. Each returns a column and the rows (n,) to keep.


def distinct_rows(groups: Groups, x: Any) -> tuple[Any, Mask]:
    return x, ~is_repeat(groups, (x,))


def present_rows(groups: Groups, x: Any) -> tuple[Any, Mask]:
    return x, ~is_missing(x)


def true_rows(groups: Groups, x: Any) -> tuple[Any, Mask]:
    return groups.places(), as_numbers(x) == 1


def only_picked(pick: Callable[..., tuple[Any, Mask]]) -> Callable[..., Any]:
    """Make unique() or the like for use outside a summary, where it must leave a group one row."""

    def only(groups: Groups, x: Any) -> Any:
        values, rows = pick(groups_of(groups, x), x)
        return _in_one_row(groups, values, rows & groups.members)

    return only
