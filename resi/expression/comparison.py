"""The comparisons ==, <, %in% and the like, between values of any kind."""

from functools import reduce
from typing import Any

import numpy as np

from resi.expression import dates
from resi.expression.summaries import Groups, groups_of
from resi.expression.values import (
    Logical,
    as_factor,
    as_numbers,
    bounded,
    by_level,
    elementwise,
    is_long_identifier,
    is_missing,
    is_truth_factor,
)
from resi.messages.errors import DataError, suggest
from resi.messages.private_text import private, quoted_cell
from resi.tables.arrays import Array
from resi.tables.levels import LongNumber, is_number, key_across, level_key, level_label
from resi.tables.table import Factor

ORDERINGS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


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
