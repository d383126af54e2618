"""Calculations on the values of one row: arithmetic, lists of numbers, and comparisons."""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from resi.expression import dates
from resi.expression.summaries import Groups, groups_of
from resi.expression.values import (
    Logical,
    as_factor,
    as_numbers,
    both,
    bounded,
    by_level,
    elementwise,
    is_long_identifier,
    is_missing,
    is_truth_factor,
    listed,
)
from resi.messages.errors import DataError, FormulaError, suggest
from resi.messages.private_text import private, quoted_cell
from resi.tables import limits
from resi.tables.arrays import Array
from resi.tables.levels import LongNumber, is_number, key_across, level_key, level_label
from resi.tables.table import Factor

ORDERINGS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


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


# The comparisons ==, <, %in% and the like, between values of any kind.


class Comparer:
    """Tests values for equality, and keeps a record of the tests that can never hold."""

    def __init__(self) -> None:
        self.unmatched: list[str] = []  # a sentence per comparison with a level that never occurs
        self.words_as_numbers: list[Factor] = []  # factors of words compared with a number

    def equal(self, left: Any, right: Any) -> Logical:
        if isinstance(left, tuple) or isinstance(right, tuple):
            raise DataError("Compare with one value, or with several through %in%.")
        left, right = dates.on_one_scale(left, right)
        if isinstance(right, Factor) or isinstance(left, str | LongNumber):
            left, right = right, left
        if right is None:  # NA among the choices of %in%
            return Logical(is_missing(left).astype(float))
        if not isinstance(left, Factor):
            if isinstance(right, LongNumber) and (np.abs(as_numbers(left)) == right).any():
                raise DataError(
                    f"The column holds numbers that cannot be told from {right.digits}, which has "
                    "too many digits. Store it as text, and compare it in a `filter` or `derive`."
                )
            if not isinstance(right, str):
                return Logical(elementwise(np.equal, bounded(left), bounded(right)))
            left = as_factor(left, "the numeric column")
        has_codes = left.numbers and not is_long_identifier(left)
        if isinstance(right, Factor) and not (has_codes and right.numbers):
            return Logical(elementwise(np.equal, *_on_shared_levels(left, right)))
        is_coded = left.numbers and (
            isinstance(right, Factor | Logical | bool) or np.ndim(right) == 1
        )
        if is_coded or (is_truth_factor(left) and not isinstance(right, str)):
            return Logical(elementwise(np.equal, left, right))
        return self._has_level(left, right)

    def _has_level(self, left: Factor, right: Any) -> Logical:
        """Compare a factor with one level, and keep a record if the factor has no such level."""
        if np.ndim(right) != 0 or isinstance(right, Logical):
            raise DataError(f"Compare '{left.name}' with one level, or with several through %in%.")
        wanted = level_label(right.item() if isinstance(right, np.ndarray) else right)
        level = left.find(wanted)
        if level is None:
            self.unmatched.append(
                f"'{left.name}' is compared with '{wanted}', which it never holds."
            )
            if not (isinstance(right, str) or left.numbers or any(map(is_number, left.levels))):
                self.words_as_numbers.append(left)
        matches = np.array([*(label == level for label in left.levels), np.nan])
        return Logical(matches[left.codes])

    def is_among(self, x: Any, choices: tuple[Any, ...]) -> Logical:
        """Evaluate x %in% c(...). As in R, a missing x is not among them unless NA is."""
        tests = (self.equal(x, choice).values for choice in choices)
        is_among = reduce(np.fmax, tests, np.zeros(()))
        return Logical(is_among, unknown=is_missing(x) & (is_among == 0))


def is_in_column(groups: Groups | None, x: Any, column: Any) -> Logical:
    """Evaluate x %in% column: whether any row of the same group holds this row's value of x."""
    groups = groups_of(groups, column)
    if dates.measures_time(x) or dates.measures_time(column):
        x, column = dates.on_one_scale(x, column)
    if isinstance(x, Factor | str) or isinstance(column, Factor):
        factor = as_factor(column, "the column")
        if isinstance(x, str | float):
            x = factor.find(level_label(x)) or level_label(x)
        x, column = _on_shared_levels(as_factor(x, "the value"), factor)
    wanted = np.broadcast_to(as_numbers(x), groups.codes.shape)
    _, places = np.unique(np.concatenate([wanted, as_numbers(column)]), return_inverse=True)
    homes = groups.codes if groups.receivers is None else groups.receivers
    asked, held = np.split(places * groups.count + np.concatenate([homes, groups.codes]), 2)
    return Logical(np.isin(asked, held).astype(float))


def _on_shared_levels(left: Factor, right: Factor) -> tuple[Array, Array]:
    """Number the levels of two factors so that equal levels get equal numbers."""
    key = key_across([left.levels, right.levels])
    places = {key(level): place for place, level in enumerate([*left.levels, *right.levels])}
    first, second = (by_level(f, [places[key(x)] for x in f.levels]) for f in (left, right))
    return first, second


def in_order(operator: str, left: Any, right: Any) -> Logical:
    """Evaluate left < right, or another of the `ORDERINGS`."""
    sides = dates.on_one_scale(dates.read_if_dates(left), dates.read_if_dates(right))
    return Logical(elementwise(ORDERINGS[operator], *map(bounded, _comparable(*sides))))


def _comparable(left: Any, right: Any) -> tuple[Any, ...]:
    """Prepare the sides of < or >, so that severity >= "moderate" compares places in an order."""
    if isinstance(left, str | float) and isinstance(right, Factor):
        return _comparable(right, left)[::-1]
    if isinstance(left, Factor) and isinstance(right, Factor) and left.order == right.order != ():
        return tuple(by_level(f, [*map(f.order.index, f.levels)]) for f in (left, right))
    if not isinstance(left, Factor) or not isinstance(right, str | float):
        return left, right
    scale = left.order or (left.levels if left.ordered else ())
    if not scale and (not left.numbers or isinstance(right, float)):
        return left, right
    places = {level: place for place, level in enumerate(scale)} or left.numbers
    wanted = left.find(level_label(right)) or level_label(right)
    if (level := next((x for x in places if level_key(x) == level_key(wanted)), None)) is None:
        raise DataError(
            f"'{left.name}' has no level {quoted_cell(wanted)}. "
            f"{private(suggest(wanted, places), '')}"
        )
    return by_level(left, [places.get(label, np.nan) for label in left.levels]), places[level]
