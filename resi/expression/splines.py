"""Transforms of a numeric column with R's conventions: scaling, polynomials and splines.

Each is set up on a column x (n,), and returns a function of any values (m,). For a basis, that
function gives the columns (m, df). Knots come from the rows used, as they do in R on a table
without its incomplete rows.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from resi.expression.values import as_numbers, elementwise
from resi.messages.errors import DataError, FormulaError
from resi.tables import limits
from resi.tables.arrays import Array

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
    items = numbers if isinstance(numbers, tuple) else (numbers,)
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
