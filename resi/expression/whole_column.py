"""The functions whose value in a row depends on other rows: ranks, lags, scaling and splines."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd

from resi.expression.categories import replaced_where
from resi.expression.summaries import (
    Groups,
    aggregate,
    groups_of,
    is_repeat,
    nth_rows,
    row_count,
    sort_keys,
)
from resi.expression.values import Logical, as_numbers, elementwise, listed, taken
from resi.messages.errors import DataError, FormulaError
from resi.tables import limits
from resi.tables.arrays import Array

_TIES = ("average", "min", "max", "first")


# These functions take the groups first, or None for a whole column, and return a column (n,).
# first() and last() are among them, since their `default` chooses between values as lag()'s does.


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
        shifted = taken(x, sources)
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
        value = taken(x, rows)
        return value if default is None else replaced_where(rows < 0, default, value)

    return end


def rev(groups: Groups, x: Any) -> Any:
    rows = groups_of(groups, x).sorted_rows()
    sources = np.empty(len(rows), np.intp)
    sources[rows] = groups.sorted_rows(-groups.places())
    return taken(x, sources)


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


def scale_in_groups(groups: Groups, x: Any, center: Any = True, scale: Any = True) -> Array:
    """Standardise a column within each group, as R's scale() does for a whole column."""
    x = elementwise(np.subtract, x, aggregate(groups, x, "mean") if center is True else center)
    if scale is True:
        squares, count = aggregate(groups, x * x, "sum"), row_count(groups, x)
        with np.errstate(all="ignore"):
            scale = np.where(squares > 0, np.sqrt(squares / (count - 1)), np.nan)
    return elementwise(np.divide, x, 1.0 if scale is False else scale)


# A transform is set up on a numeric column x (n,), and is then a function of any values (m,). For a
# basis, it gives the columns (m, df). Knots come from the rows used, as they do in R on a table
# without its incomplete rows.
Transform = Callable[[Array], Array]


def over_present_rows(set_up: Callable[..., Transform]) -> Callable[..., Array]:
    """Make a function of the language from a transform, which it sets up on the finite values.

    Missing and undefined rows stay so. With the argument `at`, which no formula can give, the
    function transforms those values in place of the column.
    """

    @wraps(set_up)
    def function(x: Any, *arguments: Any, at: Array | None = None, **keywords: Any) -> Array:
        x = as_numbers(x)
        present = np.isfinite(x)
        if x.ndim != 1 or not present.any():
            raise DataError("It needs a numeric column that has values.")
        transform = set_up(x[present], *arguments, **keywords)
        if at is not None:
            return transform(at)
        transformed = transform(x[present])
        result = np.multiply.outer(x, np.ones(transformed.shape[1:]))
        result[present] = transformed
        return result

    return function


def scale(x: Array, center: Any = True, scale: Any = True) -> Transform:
    """Standardise as R's scale() does. Each of `center` and `scale` is TRUE, FALSE or a number."""
    origin = x.mean() if center is True else as_numbers(center)
    if scale is True:
        scale = np.sqrt(np.sum((x - origin) ** 2) / (len(x) - 1)) if np.ptp(x) > 0 else 1.0
    return lambda at: elementwise(np.divide, at - origin, 1.0 if scale is False else scale)


def poly(x: Array, degree: Any = 1, raw: Any = False) -> Transform:
    """Set up a basis of orthonormal polynomials of degree 1 to `degree`, or of plain powers."""
    from formulaic.transforms import poly as orthogonal

    degree = _count("degree", degree, 1)
    _need_distinct(x, degree + 1)
    if raw:
        return lambda at: at[:, None] ** np.arange(1, degree + 1)
    state: dict[str, Any] = {}

    def columns(at: Array) -> Array:
        return np.asarray(orthogonal((at - x.mean()) / x.std(), degree=degree, _state=state))

    columns(x)  # the first call fills the state
    return columns


def bs(
    x: Array, df: Any = None, knots: Any = None, degree: Any = 3, boundary_knots: Any = None
) -> Transform:
    """Set up a B-spline basis without its first column. The inner knots default to quantiles."""
    degree = _count("degree", degree, 1)
    inner = 0 if df is None else _count("df", df, degree) - degree
    splines = _splines(x, inner, knots, boundary_knots, degree)
    return lambda at: splines(at)[:, 1:]


def ns(x: Array, df: Any = None, knots: Any = None, boundary_knots: Any = None) -> Transform:
    """Set up a natural spline basis: cubic, and straight from the boundary knots outwards."""
    inner = 0 if df is None else _count("df", df, 1) - 1
    splines = _splines(x, inner, knots, boundary_knots, 3)
    ends = splines.t[[0, -1]]
    rotation, _ = np.linalg.qr(splines(ends, 2)[:, 1:].T, mode="complete")

    def columns(at: Array) -> Array:
        inside = np.clip(at, *ends)
        extended = splines(inside) + (at - inside)[:, None] * splines(inside, 1)
        return extended[:, 1:] @ rotation[:, 2:]

    return columns


def _splines(x: Array, inner_count: int, knots: Any, boundary: Any, degree: int) -> Any:
    """Return all the B-splines of this degree as one SciPy spline, with a column for each."""
    from scipy.interpolate import BSpline

    _need_distinct(x, inner_count + 2)
    ends = np.array([x.min(), x.max()]) if boundary is None else _sorted(boundary)
    if len(ends) != 2:
        raise FormulaError("Boundary.knots takes two numbers, as in c(0, 100).")
    if knots is None:
        within = x[(x >= ends[0]) & (x <= ends[1])]
        _need_distinct(within, inner_count + 2)
        inner = np.quantile(within, np.linspace(0, 1, inner_count + 2)[1:-1])
    else:
        inner = _sorted(knots)
        if inner_count not in (0, len(inner)):
            raise FormulaError("The knots give another df than was asked for. Give only one.")
    if ends[0] == ends[1] or np.any((inner <= ends[0]) | (inner >= ends[1])):
        raise DataError(
            f"A knot lies on or beyond the ends of the data ({ends[0]:g} and {ends[1]:g}). "
            "Lower df, or give knots between them, as in knots = c(1, 2)."
        )
    sequence = np.concatenate([[ends[0]] * (degree + 1), inner, [ends[1]] * (degree + 1)])
    return BSpline(sequence, np.eye(len(sequence) - degree - 1), degree)


def _sorted(numbers: Any) -> Array:
    items = listed(numbers)
    if len(items) > limits.LEVELS or not all(np.ndim(v) == 0 and np.isreal(v) for v in items):
        raise FormulaError("Knots are a short list of numbers, as in knots = c(20, 40).")
    return np.sort(np.array(items, dtype=float))


def _count(name: str, value: Any, lowest: int) -> int:
    if np.ndim(value) != 0 or value not in range(lowest, limits.LEVELS + 1):
        raise FormulaError(f"'{name}' takes a whole number from {lowest} to {limits.LEVELS}.")
    return int(value)


def _need_distinct(x: Array, needed: int) -> None:
    if (distinct := len(np.unique(x))) < needed:
        raise DataError(
            f"This curve needs {needed} distinct values, and there are {distinct}. "
            "Lower its df or degree."
        )
    if len(x) * needed > limits.DESIGN_CELLS:
        raise DataError("This curve has too many columns for so many rows. Lower its df or degree.")
