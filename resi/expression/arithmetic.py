"""The functions that calculate with the numbers of one row, and those that list numbers."""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from resi.expression import dates
from resi.expression.values import (
    Logical,
    as_numbers,
    both,
    bounded,
    elementwise,
    is_missing,
    listed,
)
from resi.messages.errors import FormulaError
from resi.tables import limits
from resi.tables.arrays import Array


def log(x: Any, base: Any = np.e) -> Array:
    exact = {2.0: np.log2, 10.0: np.log10}.get(base) if isinstance(base, float) else None
    if exact:
        return elementwise(exact, x)
    return elementwise(lambda x, base: np.log(x) / np.log(base), x, base)


def special(name: str) -> Callable[..., Any]:
    """Return a function of scipy.special, which is slow to import and seldom needed."""

    def function(x: Array) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return function


def qnorm(p: Any, mean: Any = 0.0, sd: Any = 1.0) -> Array:
    return elementwise(lambda p, mean, sd: mean + sd * special("ndtri")(p), p, mean, sd)


def pnorm(q: Any, mean: Any = 0.0, sd: Any = 1.0) -> Array:
    return elementwise(lambda q, mean, sd: special("ndtr")((q - mean) / sd), q, mean, sd)


def rounded(x: Any, digits: Any = 0) -> Array:
    """Round to the nearest value, and halves to the even digit, as R does.

    Of the two candidates below and above, the one that is nearer as a float wins. So 0.15, which is
    stored as a little less, rounds to 0.1.
    """

    def nearest(x: Array) -> Array:
        size, power = np.abs(x), np.float64(10.0) ** digits
        steps = np.floor(size * power)
        low, high = steps / power, np.ceil(size * power) / power
        is_low = (size - low < high - size) | ((size - low == high - size) & (steps % 2 == 0))
        return np.where(size * power < 1e15, np.sign(x) * np.where(is_low, low, high), x)

    return elementwise(nearest if digits else np.round, x)


def signif(x: Any, digits: Any = 6) -> Array:
    def leading(x: Array) -> Array:
        places = max(digits, 1) - 1 - np.floor(np.log10(np.abs(np.where(x == 0, 1, x))))
        up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
        return np.asarray(np.rint(x * up / down) / up * down)

    return elementwise(leading, x)


def across_items(is_mean: bool) -> Callable[..., Array]:
    """Make the function rowMeans() or rowSums(), which combines the items present in a row.

    A row with fewer than `min` items is missing. By default it needs all, and with `na_rm` none.
    """

    def across(*items: Any, min: Any = None, na_rm: Any = None) -> Array:
        if items and isinstance(items[-1], bool) and na_rm is None:  # R's second argument
            items, na_rm = items[:-1], items[-1]
        if not items:
            raise FormulaError("It needs one or more columns.")
        scores = np.array(np.broadcast_arrays(*map(as_numbers, items)))
        default = 0 if na_rm else len(scores)
        least = default if min is None else min
        if least not in range(len(scores) + 1):
            raise FormulaError(f"'min' is a number of items, from 0 to {len(scores)}.")
        if na_rm is False and least < len(scores):
            raise FormulaError("'min' allows missing items, and na.rm = FALSE does not. Drop one.")
        present = np.sum(~np.isnan(scores), axis=0)
        with np.errstate(all="ignore"):
            combined = np.nansum(scores, axis=0) / (present if is_mean else 1)
        return np.where(present >= least, combined, np.nan)

    return across


def extreme(operation: Callable[..., Any]) -> Callable[..., Array]:
    """Make the function pmin() or pmax() from NumPy's minimum or maximum."""

    def extreme(x: Any, y: Any, *more: Any, na_rm: Any = False) -> Array:
        def of_two(a: Any, b: Any) -> Array:
            a, b = as_numbers(bounded(a)), as_numbers(bounded(b))
            result = elementwise(operation, a, b)
            return np.where(np.isnan(a), b, np.where(np.isnan(b), a, result)) if na_rm else result

        return reduce(of_two, more, of_two(x, y))

    return extreme


def between(x: Any, lower: Any, upper: Any) -> Logical:
    def in_order(low: Any, high: Any) -> Array:
        return elementwise(np.less_equal, *map(bounded, dates.on_one_scale(low, high)))

    x = dates.read_if_dates(x)
    return both(in_order(lower, x), in_order(x, upper))


def near(x: Any, y: Any, tol: Any = 2.0**-26) -> Logical:
    return Logical(elementwise(lambda x, y: np.abs(x - y) < tol, x, y))


def xor(x: Any, y: Any) -> Logical:
    return Logical(elementwise(np.logical_xor, x, y))


def complete_cases(*columns: Any) -> Logical:
    if not columns:
        raise FormulaError("It needs one or more columns.")
    is_incomplete = reduce(np.logical_or, map(is_missing, columns))
    return Logical(np.asarray(~is_incomplete, float))


def find_interval(x: Any, vec: Any) -> Array:
    """Count the breaks in `vec` that are not above x."""
    ends = map(bounded, listed(vec))
    return elementwise(lambda x, *ends: np.sum([x >= end for end in ends], axis=0), x, *ends)


def seq(from_: Any, to: Any = None, by: Any = None, length_out: Any = None) -> tuple[Any, ...]:
    """List numbers from one end to the other, in steps of `by` or as `length_out` numbers."""
    if to is None and by is None and length_out is None:
        from_, to = 1.0, from_
    first = as_numbers(from_)
    if length_out is not None:
        if to is not None and by is not None:
            raise FormulaError("Give only two of to, by and length.out.")
        _check_length(length_out)
        if to is not None:
            return tuple(np.linspace(first, as_numbers(to), length_out))
        return tuple(first + k * (1.0 if by is None else by) for k in range(length_out))
    if to is None or any(np.ndim(end) for end in (first, to, by)):
        raise FormulaError(
            "It lists the numbers between two single numbers, as in 1:5 or seq(0, 100, by = 10). "
            "For a range of columns, write across(q1:q5)."
        )
    step = (1.0 if to >= first else -1.0) if by is None else float(by)
    steps = float(to - first) / step if step else -1.0
    _check_length(steps + 1)
    numbers = first + step * np.arange(int(steps + 1e-10) + 1)
    return tuple((np.minimum if step > 0 else np.maximum)(numbers, float(to)).tolist())


def diff(x: Any) -> Any:
    """Return the differences within a list of values, as in diff(range(x))."""
    if not isinstance(x, tuple) or len(x) < 2:
        raise FormulaError("For the change from the row before, write x - lag(x).")
    gaps = tuple(dates.arithmetic("-", later, earlier) for earlier, later in pairwise(x))
    return gaps[0] if len(gaps) == 1 else gaps


def _check_length(length: float) -> None:
    if not 1 <= length <= limits.LEVELS + 1:
        raise FormulaError(
            f"A list such as 1:5 must lead to its end, and may hold {limits.LEVELS} numbers. For "
            "more, use between()."
        )
