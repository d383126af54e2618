"""Polynomial and spline bases with R's conventions.

Each is set up on a column x (n,), and gives the function from any values (m,) to columns (m, df).
Knots come from the rows used, as they do in R on a table without its incomplete rows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from resi.messages.errors import DataError, FormulaError
from resi.tables import limits
from resi.tables.arrays import Array

Transform = Callable[[Array], Array]


def poly(x: Array, degree: Any = 1, raw: Any = False) -> Transform:
    """Orthonormal polynomials of degree 1 to `degree`, or plain powers."""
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
    """B-splines without the first, with inner knots at equally spaced quantiles."""
    degree = _count("degree", degree, 1)
    inner = 0 if df is None else _count("df", df, degree) - degree
    splines = _splines(x, inner, knots, boundary_knots, degree)
    return lambda at: splines(at)[:, 1:]


def ns(x: Array, df: Any = None, knots: Any = None, boundary_knots: Any = None) -> Transform:
    """Cubic B-splines with no curvature at the boundary knots, and straight beyond them."""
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
