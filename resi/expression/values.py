"""The kinds of value that an expression can have, dates among them, and conversions between them.

Among numbers, NaN is a missing value and infinity an undefined one (the log of zero, say).
They must stay apart: a row with a missing value is dropped, one with an undefined value refused.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from resi.messages.errors import DataError, FormulaError, quoted
from resi.tables.arrays import Array, Indices, Mask
from resi.tables.levels import level_label, sort_levels
from resi.tables.table import Column, Factor, Values

_TRUTH_LEVELS = ("FALSE", "TRUE")
_SECONDS_PER_DAY = 86400
_EPOCH = datetime(1970, 1, 1)
_DAYS_PER_UNIT = {
    "secs": 1 / _SECONDS_PER_DAY,
    "mins": 1 / 1440,
    "hours": 1 / 24,
    "days": 1,
    "weeks": 7,
}
_DAYS_PER_UNIT |= {"months": 365.25 / 12, "years": 365.25}
_TIME_OF_DAY = re.compile(r"[ T](\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?Z?$")
# A year of two digits leaves the century open, so it always needs a format.
_DATE_FORMATS = (
    *(mark.join(parts) for mark in "-/." for parts in (["%Y", "%m", "%d"], ["%d", "%m", "%Y"])),
    *(mark.join(["%m", "%d", "%Y"]) for mark in "-/"),
    *(mark.join(["%d", month, "%Y"]) for mark in (" ", "-", "") for month in ("%b", "%B")),
    *("%b %d, %Y", "%B %d, %Y"),
)


@dataclass(frozen=True, eq=False)
class Logical:
    """The value of a condition: 1 or 0 in arithmetic, and FALSE or TRUE as a predictor."""

    values: Array


class Dates(np.ndarray):
    """Dates as days since 1 January 1970: numbers in arithmetic, and 2024-01-31 as text."""


def value_of(column: Column) -> Values:
    return np.asarray(column.values).view(Dates) if column.holds_dates else column.values


def is_truth_factor(value: Any) -> bool:
    return isinstance(value, Factor) and {x.upper() for x in value.levels} <= set(_TRUTH_LEVELS)


def sorted_factor(name: str, codes: Indices, distinct: Any) -> Factor:
    labels = tuple(map(level_label, distinct))
    # Blank text is missing, as it is in a file.
    return Factor(name, codes, labels).recoded(sort_levels({x for x in labels if x.strip()}))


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
    if isinstance(value, Logical):
        return Factor(
            name, np.nan_to_num(np.atleast_1d(numbers), nan=-1).astype(np.intp), _TRUTH_LEVELS
        )
    codes, distinct = pd.factorize(np.atleast_1d(numbers))
    if isinstance(value, Dates):
        moments = np.rint(distinct * _SECONDS_PER_DAY).astype("datetime64[s]").astype(str).tolist()
        distinct = [text.removesuffix("T00:00:00").replace("T", " ") for text in moments]
    return sorted_factor(name, codes, distinct)


def as_numbers(value: Any) -> Array:
    if isinstance(value, Logical):
        return value.values
    if isinstance(value, Factor):
        if value.numbers and value.numbers.keys() >= set(value.levels):
            return by_level(value, [value.numbers[level] for level in value.levels])
        if not is_truth_factor(value):
            raise DataError(
                f"'{value.name}' holds the levels {quoted(value.levels)}, where numbers are "
                "needed. Use a numeric column, or recode this one."
            )
        return by_level(value, [_TRUTH_LEVELS.index(x.upper()) for x in value.levels])
    if isinstance(value, str | tuple):
        shown = repr(value) if isinstance(value, str) else "A list"
        raise DataError(f"{shown} stands where a number or a numeric column is needed.")
    return np.asarray(value, dtype=float)


def is_missing(value: Any) -> Mask:
    """Return a mask (n,) of the rows in which a value is missing."""
    if isinstance(value, Factor):
        return value.codes < 0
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


def _days(text: str, form: str) -> float:
    """Read a date as days since 1970. A time of day may follow even if the format has none."""
    seconds = 0.0
    if "%H" not in form and "%I" not in form and (time := _TIME_OF_DAY.search(text)):
        hours, minutes, rest = (float(part or 0) for part in time.groups())
        text, seconds = text[: time.start()], 3600 * hours + 60 * minutes + rest
    return (datetime.strptime(text, form) - _EPOCH) / timedelta(days=1) + seconds / _SECONDS_PER_DAY


def _unread(texts: tuple[str, ...], form: str) -> str:
    """Return the first text that is no date of this format, or "" if all are."""
    for text in texts:
        try:
            _days(text, form)
        except (ValueError, re.error):
            return text
    return ""


def moments(x: Any, format: Any = None) -> Array:
    """Read dates as days since 1970, with the time of day as a fraction.

    Without a format, the usual formats that fit all the values must agree on what they mean.
    """
    if format is None and not isinstance(x, Factor | str):
        return as_numbers(x)
    dates = as_factor(x, "a date")
    dates = dates.recoded([level for level, count in dates.counts().items() if count])
    readings = {}
    for form in _DATE_FORMATS if format is None else (format,):
        with suppress(ValueError, re.error):
            readings[tuple(_days(text, form) for text in dates.levels)] = form
    if len(readings) > 1:
        first, second, *_ = readings
        text = next(t for t, a, b in zip(dates.levels, first, second, strict=True) if a != b)
        choices = " or ".join(f'as.Date({dates.name}, "{form}")' for form in readings.values())
        raise DataError(f"'{text}' can be read in two ways. Give the format: {choices}.")
    if not readings:
        likeliest = format or next(
            (f for f in _DATE_FORMATS if not _unread(dates.levels[:1], f)), ""
        )
        unread = _unread(dates.levels, likeliest or _DATE_FORMATS[0])
        of_form = f" of the form {likeliest}" if likeliest else ""
        raise DataError(
            f"'{unread}' is not a date{of_form}. Correct it, declare it missing, or give the "
            'format, as in as.Date(x, "%d/%m/%y").'
        )
    days = by_level(dates, next(iter(readings)))
    return days[0] if isinstance(x, str) else days


def as_date(x: Any, format: Any = None, origin: Any = None) -> Array:
    """Read dates as whole days since 1970. With `origin`, x counts the days since that date."""
    if origin is not None:
        return elementwise(np.add, x, moments(origin))
    if (
        format is None
        and not isinstance(x, Factor | str | Dates)
        and np.isfinite(as_numbers(x)).any()
    ):
        raise DataError(
            'It holds numbers. For 20240131 add the format "%Y%m%d", and for a spreadsheet\'s '
            'count of days add origin = "1899-12-30".'
        )
    return np.floor(moments(x, format))


def difftime(time1: Any, time2: Any, units: Any = "days") -> Array:
    if units not in _DAYS_PER_UNIT:
        raise FormulaError(f"The units are one of {quoted(_DAYS_PER_UNIT)}.")
    return elementwise(np.subtract, moments(time1), moments(time2)) / _DAYS_PER_UNIT[units]


def year(x: Any) -> Array:
    return elementwise(lambda days: _calendar(days, "Y") + 1970, moments(x))


def month(x: Any) -> Array:
    return elementwise(lambda days: _calendar(days, "M") % 12 + 1, moments(x))


def _calendar(days: Array, unit: str) -> Array:
    """Count the whole years (unit "Y") or months ("M") from 1970 to each date."""
    whole = np.floor(np.where(np.isfinite(days), days, 0)).astype("int64")
    return whole.astype("datetime64[D]").astype(f"datetime64[{unit}]").astype(float)
