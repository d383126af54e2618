"""The functions that make factors or text, and those that choose between values row by row."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from resi.expression.values import (
    Logical,
    as_factor,
    as_numbers,
    by_level,
    is_missing,
    sorted_factor,
)
from resi.messages.errors import DataError, FormulaError, quoted, suggest
from resi.tables import limits
from resi.tables.arrays import Array
from resi.tables.levels import is_number, level_key, level_label, sort_levels
from resi.tables.table import Factor


def _labels(given: Any) -> list[str]:
    return list(map(level_label, given if isinstance(given, tuple) else (given,)))


def _in_order(factor: Factor, ordered: Any = False) -> Factor:
    """Mark the order of a factor's levels as spelled out, so that as.numeric() may count them."""
    return replace(factor, order=factor.levels, ordered=bool(ordered))


def relevel(x: Any, ref: Any) -> Factor:
    factor = as_factor(x, "relevel()")
    if (first := factor.find(level_label(ref))) is None:
        raise DataError(f"There is no level '{level_label(ref)}'. {suggest(ref, factor.levels)}")
    return factor.recoded([first, *(level for level in factor.levels if level != first)])


def factor(x: Any, levels: Any = None, labels: Any = None, ordered: Any = False) -> Factor:
    result = as_factor(x, "factor()")
    if levels is None:
        if labels is not None:
            raise FormulaError("With labels, give levels too: a study may lack one of the values.")
        if ordered and not (
            result.ordered or result.numbers or result.order or _are_numbers(result.levels)
        ):
            raise DataError(
                f"The levels {quoted(result.levels)} have no order of their own. List them from "
                'low to high, as in ordered(x, levels = c("low", "medium", "high")).'
            )
        return replace(result, ordered=result.ordered or bool(ordered))
    order = list(dict.fromkeys(result.find(label) or label for label in _labels(levels)))
    counts = result.counts()
    if left_out := [level for level in result.levels if level not in order and counts[level]]:
        raise DataError(f"The levels leave out {quoted(left_out)}. List them, or filter them out.")
    result = result.recoded(order)
    if labels is not None:
        if len(names := _labels(labels)) != len(order):
            raise FormulaError(f"There are {len(order)} levels, and {len(names)} labels.")
        result = result.respelled(dict(zip(order, names, strict=True))).recoded(
            list(dict.fromkeys(names))
        )
    return _in_order(result, ordered)


def patsy_factor(x: Any, contrast: Any = None, levels: Any = None) -> Factor:
    """Make the factor of patsy's C(x), or of C(x, Treatment("a")) with "a" as its reference."""
    result = factor(x, levels)
    return result if contrast is None else relevel(result, contrast)


def _are_numbers(levels: tuple[str, ...]) -> bool:
    return all(map(is_number, levels))


def as_numeric(x: Any) -> Array:
    """Convert a column to numbers, as the function as.numeric() of a formula.

    A factor gives its levels' places if their order was spelled out, else the codes behind its
    value labels, else the numbers that its levels spell.
    """
    if not isinstance(x, Factor | str):
        return as_numbers(x)
    categories = as_factor(x, "as.numeric()")
    if categories.order:
        return by_level(
            categories, [categories.order.index(level) + 1 for level in categories.levels]
        )
    if not categories.numbers and _are_numbers(categories.levels):
        categories = replace(
            categories, numbers={level: float(level) for level in categories.levels}
        )
    try:
        return as_numbers(categories)
    except DataError:
        raise DataError(
            f"The levels {quoted(categories.levels)} are not all numbers. Declare those that mean "
            'missing, or give their order, as in as.numeric(factor(x, levels = c("low", "high"))).'
        ) from None


def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: Any = False,
    right: Any = True,
    ordered_result: Any = False,
) -> Any:
    """Sort numbers into intervals (a, b], as R's cut() does. A value outside them is missing.

    A break is one number, or a number for each row if the breaks differ between groups.
    """
    x = as_numbers(x)
    if np.isinf(x).any():
        raise DataError("Some values are infinite or undefined. Filter those rows out.")
    given = breaks if isinstance(breaks, tuple) else _even_breaks(x, breaks)
    ends = np.sort(np.broadcast_arrays(*map(as_numbers, given)), axis=0)
    if len(ends) < 2 or (np.diff(ends, axis=0) == 0).any():
        raise DataError("It needs two or more breaks, and no two of them may be equal.")
    codes = np.sum([x > end if right else x >= end for end in ends], axis=0) - 1
    if include_lowest and right:
        codes[x == ends[0]] = 0
    elif include_lowest:
        codes[x == ends[-1]] = len(ends) - 2
    codes[codes == len(ends) - 1] = -1
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1.0)
    if labels is None and ends.ndim > 1:
        raise FormulaError("Breaks that differ between groups need labels.")
    names = _interval_names(ends, right, include_lowest) if labels is None else _labels(labels)
    if len(names) != len(ends) - 1:
        raise FormulaError(f"{len(ends)} breaks need {len(ends) - 1} labels, not {len(names)}.")
    intervals = Factor("cut()", codes, tuple(names)).recoded(list(dict.fromkeys(names)))
    return _in_order(intervals, ordered_result)


def _even_breaks(x: Array, count: Any) -> tuple[float, ...]:
    """Return the breaks of equal intervals, the outer two wider by a thousandth of the range."""
    if count not in range(2, limits.LEVELS + 1):
        raise FormulaError("Give the breaks, as in c(17, 40, Inf), or a number of intervals.")
    ends = np.linspace(np.fmin.reduce(x), np.fmax.reduce(x), int(count) + 1)
    ends[[0, -1]] += np.array([-1, 1]) * (ends[-1] - ends[0]) / 1000
    return tuple(ends)


def _interval_names(ends: Array, right: Any, include_lowest: Any) -> list[str]:
    for digits in range(3, 17):
        # Whole numbers are written out, where R would round 1234 to 1.23e+03.
        texts = [level_label(e) if e % 1 == 0 else f"{e:.{digits}g}" for e in ends.tolist()]
        if len(set(texts)) == len(texts):
            break
    form = "({},{}]" if right else "[{},{})"
    names = [form.format(*pair).replace("inf", "Inf") for pair in pairwise(texts)]
    if include_lowest:
        outer = 0 if right else -1
        names[outer] = f"[{names[outer][1:-1]}]"
    return names


def joined(values: tuple[Any, ...], separator: str, name: str) -> Factor:
    """Make a factor of the combinations of values that occur, the first value varying fastest.

    A row is missing if any of its values is.
    """
    factors = [as_factor(value, name) for value in values]
    rows = np.column_stack(np.broadcast_arrays(*(part.codes for part in reversed(factors))))
    distinct, codes = np.unique(rows, axis=0, return_inverse=True)
    labels = [
        "" if -1 in row else separator.join(f.levels[c] for f, c in zip(factors, row, strict=True))
        for row in distinct[:, ::-1].tolist()
    ]
    return Factor(name, codes.ravel(), tuple(labels)).recoded(
        [*filter(None, dict.fromkeys(labels))]
    )


def interaction(*values: Any, sep: str = ".", drop: Any = True) -> Factor:
    return _in_order(joined(values, sep, "interaction()"))


def _chosen(choices: list[tuple[Any, Any]]) -> Any:
    """Pick for each row the value of the first (condition, value) pair whose condition holds.

    A row where none holds is missing. The result is a factor if the values are text.
    """
    tests, values = zip(*choices, strict=True)
    given = [value for value in values if value is not None]
    is_text = [isinstance(value, Factor | str) for value in given]
    # Beside a plain number, a labelled column counts by its codes.
    if any(isinstance(value, str) for value in given) or (given and all(is_text)):
        return _chosen_levels(tests, values)
    numbers = np.select(tests, list(map(as_numbers, values)), np.nan)
    are_conditions = given and all(isinstance(value, Logical | bool) for value in given)
    return Logical(numbers) if are_conditions else numbers


def _chosen_levels(tests: tuple[Any, ...], values: tuple[Any, ...]) -> Factor:
    """Pick among texts and factors by the first test that holds, and merge their levels.

    A factor that already has every level passes on its order. Codes behind value labels are kept
    if all the factors agree on them.
    """
    given = [value for value in values if value is not None]
    texts = sorted({value for value in given if isinstance(value, str)})
    if alike := [x for x in texts if sum(level_key(x) == level_key(y) for y in texts) > 1]:
        raise FormulaError(
            f"{quoted(alike)} would be one level, because case does not count. Use other names."
        )
    factors = [as_factor(np.nan if value is None else value, "") for value in values]
    spellings: dict[str, str] = {}
    for level in (level for part in factors for level in part.levels):
        spellings.setdefault(level_key(level), level)
    levels = list(spellings.values())
    template = next(
        (v for v in given if isinstance(v, Factor) and len(v.levels) == len(levels)), None
    )
    levels = [spellings[level_key(x)] for x in template.levels] if template else sort_levels(levels)
    codes = [
        replace(f, levels=tuple(spellings[level_key(x)] for x in f.levels)).recoded(levels).codes
        for f in factors
    ]
    chosen = np.select(tests, codes, -1).astype(np.intp)
    merged = replace(template or Factor("", chosen, ()), codes=chosen, levels=tuple(levels))
    if not all(isinstance(value, Factor) and value.numbers for value in given):
        return merged
    coded = {(spellings.get(level_key(x), x), code) for v in given for x, code in v.numbers.items()}
    return replace(merged, numbers=dict(sorted(coded)) if len(dict(coded)) == len(coded) else {})


def _holds(test: Any) -> Any:
    return np.nan_to_num(as_numbers(test)) != 0


def _unless_undefined(value: Any, tests: list[Any]) -> Any:
    """Make a chosen value undefined in the rows where a condition is, as by the log of zero."""
    undefined = np.any(np.broadcast_arrays(*(np.isinf(as_numbers(t)) for t in tests)), axis=0)
    if not undefined.any():
        return value
    if isinstance(value, Factor):
        raise DataError("Its condition is undefined in some rows. Filter those rows out.")
    return np.where(undefined, np.inf, as_numbers(value))


def if_else(test: Any, yes: Any, no: Any) -> Any:
    chosen = _chosen([(_holds(test), yes), (as_numbers(test) == 0, no)])
    # TRUE and FALSE become numbers, so that a coefficient keeps the plain name of the expression.
    return _unless_undefined(chosen.values if isinstance(chosen, Logical) else chosen, [test])


def case_when(*cases: Any, default: Any = None) -> Any:
    """Pick for each row the value of the first case, a pair (condition, value), that holds.

    A condition that is missing does not hold.
    """
    if not cases or not all(isinstance(case, tuple) and len(case) == 2 for case in cases):
        raise FormulaError('Write each case as condition ~ value, as in age < 18 ~ "child".')
    choices = [*((_holds(test), value) for test, value in cases), (np.True_, default)]
    return _unless_undefined(_chosen(choices), [test for test, _ in cases])


def coalesce(*values: Any) -> Any:
    present = (np.True_ if isinstance(value, str) else ~is_missing(value) for value in values)
    return _chosen(list(zip(present, values, strict=True)))


def relabelled(x: Any, change: Any, name: str) -> Factor:
    """Apply `change` to the text of each value of a column. Text that becomes empty is missing."""
    texts = as_factor(x, name)
    return sorted_factor(name, texts.codes, list(map(change, texts.levels)))


def paste(*values: Any, sep: str = " ") -> Factor:
    return relabelled(joined(values, sep, "paste()"), str, "paste()")


def substr(x: Any, start: Any, stop: Any) -> Factor:
    return relabelled(x, lambda text: text[max(int(start), 1) - 1 : int(stop)], "substr()")
