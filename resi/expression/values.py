"""The kinds of value that an expression can have, and the conversions between them.

A value is numbers, a `Logical`, a factor (which also holds text and identifiers), `Timed` numbers,
one constant, or a tuple of those for a list.

Among numbers, NaN is a missing value and infinity an undefined one (the log of zero, say).
They must stay apart: a row with a missing value is dropped, one with an undefined value refused.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from resi.messages.errors import DataError, FormulaError
from resi.messages.private_text import quoted_cells
from resi.tables.arrays import Array, Indices, Mask
from resi.tables.levels import is_long_number, level_label, sort_levels
from resi.tables.table import Column, Factor, TimeKind, Values, time_kind_of, timed

DATE, TIME = TimeKind("date"), TimeKind("time")
MICROSECONDS_PER_DAY = 86_400e6
_TRUTH_LEVELS = ("FALSE", "TRUE")
_LATEST_DAY = 2_932_896  # the end of the year 9999


@dataclass(frozen=True, eq=False)
class Logical:
    """The value of a condition: 1 or 0 in arithmetic, and FALSE or TRUE as a predictor."""

    values: Array
    # The rows in which the condition was decided although its column is missing, as by %in%
    unknown: Mask | None = None


class Columns(tuple[Any, ...]):
    """Columns side by side, as cbind() gives them. A calculation applies to each in turn."""


@dataclass(frozen=True, eq=False)
class Case:
    """One case of case_when() or case_match(), which is written as test ~ value."""

    test: Any
    value: Any


class Doubt(NamedTuple):
    """A guess that a calculation had to make, of which the user is warned."""

    flag: str
    message: str
    advice: str
    rows: Mask | None = None  # the rows concerned, or None for all


@dataclass(frozen=True, eq=False)
class Doubted:
    """What a function returns in place of its bare value, if that rests on a guess."""

    value: Any
    doubt: Doubt


def value_of(column: Column) -> Values:
    """Return a column's values, with their kind of time if they have one."""
    values, kind = column.values, column.time_kind
    if isinstance(values, Factor):
        return values
    if kind is None and column.holds_dates:
        kind = TIME if (values % 1 > 0).any() else DATE
    return timed(values, kind) if kind else values


def is_moment(value: Any) -> bool:
    """Whether a value is dates or times."""
    kind = time_kind_of(value)
    return kind is not None and kind.is_moment


def is_long_identifier(value: Any) -> bool:
    """Whether a value is a factor of whole numbers that only their digits can tell apart."""
    return isinstance(value, Factor) and any(map(is_long_number, value.numbers))


def listed(*items: Any) -> tuple[Any, ...]:
    """Join values and lists of values into one list."""
    return tuple(part for item in items for part in (item if isinstance(item, tuple) else (item,)))


def bounded(value: Any) -> Any:
    """Replace the constant Inf, which would count as undefined, by the largest number."""
    if isinstance(value, float) and not isinstance(value, np.generic) and np.isinf(value):
        return float(np.copysign(np.finfo(float).max, value))
    return value


def clock_times(moments: Any) -> pd.DatetimeIndex:
    """Return dates or times (n,) as the clocks of their time zone show them."""
    days = np.atleast_1d(as_numbers(moments))
    if (np.isfinite(days) & (np.abs(days) > _LATEST_DAY)).any():
        raise DataError("A date lies thousands of years away. Check the unit of its numbers.")
    counts = np.rint(np.where(np.isfinite(days), days, np.nan) * MICROSECONDS_PER_DAY)
    times = pd.DatetimeIndex(counts.astype("datetime64[us]"))
    kind = time_kind_of(moments)
    if kind and kind.zone:
        return times.tz_localize("UTC").tz_convert(kind.zone).tz_localize(None)
    return times


def is_truth_factor(value: Any) -> bool:
    return isinstance(value, Factor) and all(x.upper() in _TRUTH_LEVELS for x in value.levels)


def sorted_factor(name: str, codes: Indices, distinct: Any) -> Factor:
    """Make a factor of distinct values and each row's position among them. None is missing."""
    labels: Any = tuple(None if value is None else level_label(value) for value in distinct)
    return Factor(name, codes, labels).recoded(sort_levels(set(labels) - {None}))


def occurring(factor: Factor) -> Factor:
    """Return a factor without the levels that no row has."""
    return factor.recoded([level for level, count in factor.counts().items() if count])


def taken(x: Any, rows: Indices) -> Any:
    """Return the values of a column of any kind in these rows. Row -1 is missing."""
    if isinstance(x, Factor):
        return replace(x, codes=np.atleast_1d(np.append(x.codes, -1)[rows]))
    values = timed(np.append(as_numbers(x), np.nan)[rows], time_kind_of(x))
    return Logical(values) if isinstance(x, Logical) else values


def by_level(factor: Factor, numbers: Sequence[float]) -> Array:
    """Return a number for each row of a factor, given a number for each level."""
    return np.array([*numbers, np.nan])[factor.codes]


def as_factor(value: Any, name: str) -> Factor:
    """Convert any value of an expression to a factor. One text or number gives one row."""
    if isinstance(value, Factor):
        return value
    if isinstance(value, str):
        return sorted_factor(name, np.zeros(1, np.intp), [value])
    numbers = as_numbers(value)
    if np.isinf(numbers).any():
        raise DataError(f"'{name}' is infinite or undefined in some rows. Mend or remove them.")
    if numbers.ndim > 1:
        raise FormulaError("A spline or poly() has several columns, where one is needed.")
    if isinstance(value, Logical | bool):
        return Factor(
            name, np.nan_to_num(np.atleast_1d(numbers), nan=-1).astype(np.intp), _TRUTH_LEVELS
        )
    codes, distinct = pd.factorize(np.atleast_1d(numbers))
    if is_moment(value):
        times = clock_times(timed(distinct, time_kind_of(value))).round("ms").floor("s")
        unit: Any = "D" if (times == times.normalize()).all() else "s"
        texts = np.datetime_as_string(times.to_numpy(), unit).tolist()
        distinct = [text.replace("T", " ") for text in texts]
    return sorted_factor(name, codes, distinct)


def as_text(value: Any) -> Factor:
    """Convert any value to text. A number gets 15 digits, as in R, so that 0.1 + 0.2 is 0.3."""
    text = as_factor(value, "text")
    if isinstance(value, Factor | str | Logical | bool) or is_moment(value):
        return text
    shown = [f"{float(level):.15g}" if "." in level else level for level in text.levels]
    return sorted_factor(text.name, text.codes, shown)


def as_numbers(value: Any) -> Array:
    if isinstance(value, Logical):
        return value.values
    if isinstance(value, Factor):
        if value.numbers and value.numbers.keys() >= set(value.levels):
            return by_level(value, [value.numbers[level] for level in value.levels])
        if not is_truth_factor(value):
            raise DataError(
                f"'{value.name}' holds the levels {quoted_cells(value.levels)}, where numbers are "
                "needed. Use a numeric column, or recode this one."
            )
        return by_level(value, [_TRUTH_LEVELS.index(x.upper()) for x in value.levels])
    if isinstance(value, str | tuple):
        shown = repr(value) if isinstance(value, str) else "A list"
        raise DataError(f"{shown} stands where a number or a numeric column is needed.")
    if not isinstance(value, np.ndarray | np.generic | float | int | None):
        raise DataError(
            "An interval, a pattern or a number of months stands where a number is needed. To "
            'measure an interval, write time_length(interval(start, end), "years").'
        )
    return np.asarray(value, dtype=float)


def is_missing(value: Any) -> Mask:
    """Return a mask (n,) of the rows in which a value is missing."""
    if isinstance(value, Factor):
        return value.codes < 0
    if isinstance(value, str):
        return np.zeros((), bool)
    missing = np.isnan(as_numbers(value))
    return np.asarray(missing.any(axis=1)) if missing.ndim == 2 else missing


def elementwise(operation: Callable[..., Any], *values: Any) -> Array:
    """Apply a NumPy operation to values row by row.

    A row is missing if any operand is. Any other result that is not finite becomes undefined.
    """
    operands = [as_numbers(value) for value in values]
    if any(operand.ndim > 1 for operand in operands):
        raise FormulaError("A spline or poly() cannot be used in arithmetic.")
    with np.errstate(all="ignore"):
        result = np.asarray(operation(*operands), dtype=float)
    defined = reduce(np.logical_and, map(np.isfinite, operands), np.isfinite(result))
    if defined.all():
        return result
    missing = reduce(np.logical_or, map(np.isnan, operands))
    return np.where(defined, result, np.where(missing, np.nan, np.inf))


def negation(value: Any) -> Logical:
    unknown = value.unknown if isinstance(value, Logical) else None
    return Logical(elementwise(np.logical_not, value), unknown)


def either(left: Any, right: Any) -> Logical:
    """Combine two conditions with R's `or`, in which true or missing gives true."""
    left, right = as_numbers(left), as_numbers(right)
    certain = (np.isfinite(left) & (left != 0)) | (np.isfinite(right) & (right != 0))
    return Logical(np.where(certain, 1.0, elementwise(np.logical_or, left, right)))


def both(left: Any, right: Any) -> Logical:
    """Combine two conditions with R's `and`, in which false and missing gives false."""
    return negation(either(negation(left), negation(right)))
