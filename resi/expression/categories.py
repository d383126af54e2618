"""The functions that make factors, or choose between values that may be text."""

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
    """A factor whose order was spelled out, so that as.numeric() may count its levels."""
    return replace(factor, order=factor.levels, ordered=bool(ordered))


def relevel(x: Any, ref: Any) -> Factor:
    factor = as_factor(x, "relevel()")
    if (first := factor.find(level_label(ref))) is None:
        raise DataError(f"There is no level '{level_label(ref)}'. {suggest(ref, factor.levels)}")
    return factor.recoded([first, *(level for level in factor.levels if level != first)])


def factor(x: Any, levels: Any = None, labels: Any = None, ordered: Any = False) -> Factor:
    found = as_factor(x, "factor()")
    if levels is None:
        if labels is not None:
            raise FormulaError("With labels, give levels too: a study may lack one of the values.")
        if ordered and not (
            found.ordered or found.numbers or found.order or _are_numbers(found.levels)
        ):
            raise DataError(
                f"The levels {quoted(found.levels)} have no order of their own. List them from "
                'low to high, as in ordered(x, levels = c("low", "medium", "high")).'
            )
        return replace(found, ordered=found.ordered or bool(ordered))
    order = list(dict.fromkeys(found.find(label) or label for label in _labels(levels)))
    counts = found.counts()
    if left_out := [level for level in found.levels if level not in order and counts[level]]:
        raise DataError(f"The levels leave out {quoted(left_out)}. List them, or filter them out.")
    found = found.recoded(order)
    if labels is not None:
        if len(names := _labels(labels)) != len(order):
            raise FormulaError(f"There are {len(order)} levels, and {len(names)} labels.")
        found = found.respelled(dict(zip(order, names, strict=True))).recoded(
            list(dict.fromkeys(names))
        )
    return _in_order(found, ordered)


def _are_numbers(levels: tuple[str, ...]) -> bool:
    return all(map(is_number, levels))


def as_numeric(x: Any) -> Array:
    """The codes behind labels, the places in a given order, or the numbers that text spells."""
    if not isinstance(x, Factor | str):
        return as_numbers(x)
    found = as_factor(x, "as.numeric()")
    if found.order:
        return by_level(found, [found.order.index(level) + 1 for level in found.levels])
    if not found.numbers and _are_numbers(found.levels):
        found = replace(found, numbers={level: float(level) for level in found.levels})
    try:
        return as_numbers(found)
    except DataError:
        raise DataError(
            f"The levels {quoted(found.levels)} are not all numbers. Declare those that mean "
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
    """As R's cut(): intervals (a, b], and missing outside them. Breaks may differ by group."""
    x = as_numbers(x)
    if np.isinf(x).any():
        raise DataError("Some values are infinite or undefined. Filter those rows out.")
    given = breaks if isinstance(breaks, tuple) else _even_breaks(x, breaks)
    ends = np.sort(np.broadcast_arrays(*map(as_numbers, given)), axis=0)
    if len(ends) < 2 or (np.diff(ends, axis=0) == 0).any():
        raise DataError("It needs two or more breaks, and no two of them may be equal.")
    codes = np.sum([x > end if right else x >= end for end in ends], axis=0) - 1
    if include_lowest:
        codes[x == ends[0 if right else -1]] = 0 if right else len(ends) - 2
    codes[codes == len(ends) - 1] = -1
    if labels is False:
        return np.where(codes < 0, np.nan, codes + 1.0)
    if labels is None and ends.ndim > 1:
        raise FormulaError("Breaks that differ between groups need labels.")
    names = _interval_names(ends, right, include_lowest) if labels is None else _labels(labels)
    if len(names) != len(ends) - 1:
        raise FormulaError(f"{len(ends)} breaks need {len(ends) - 1} labels, not {len(names)}.")
    found = Factor("cut()", codes, tuple(names)).recoded(list(dict.fromkeys(names)))
    return _in_order(found, ordered_result)


def _even_breaks(x: Array, count: Any) -> tuple[float, ...]:
    """Equal intervals, the outer two a thousandth of the range wider."""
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
    """The combinations that occur, the first value varying fastest. Missing if any value is."""
    factors = [as_factor(value, name) for value in values]
    rows = np.column_stack(np.broadcast_arrays(*(each.codes for each in reversed(factors))))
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
    """In each row the value beside the first condition that holds; else missing."""
    tests, values = zip(*choices, strict=True)
    given = [value for value in values if value is not None]
    is_text = [isinstance(value, Factor | str) for value in given]
    # Beside a plain number, a labelled column counts by its codes.
    if not any(is_text) or not (all(is_text) or any(isinstance(value, str) for value in given)):
        found = np.select(tests, list(map(as_numbers, values)), np.nan)
        return Logical(found) if given and all(map(_is_truth, given)) else found
    texts = sorted({value for value in given if isinstance(value, str)})
    if alike := [x for x in texts if sum(level_key(x) == level_key(y) for y in texts) > 1]:
        raise FormulaError(
            f"{quoted(alike)} would be one level, because case does not count. Use other names."
        )
    factors = [as_factor(np.nan if value is None else value, "") for value in values]
    spellings: dict[str, str] = {}
    for level in (level for each in factors for level in each.levels):
        spellings.setdefault(level_key(level), level)
    levels = list(spellings.values())
    model = next((v for v in given if isinstance(v, Factor) and len(v.levels) == len(levels)), None)
    levels = [spellings[level_key(x)] for x in model.levels] if model else sort_levels(levels)
    codes = [
        replace(f, levels=tuple(spellings[level_key(x)] for x in f.levels)).recoded(levels).codes
        for f in factors
    ]
    chosen = np.select(tests, codes, -1).astype(np.intp)
    merged = replace(model or Factor("", chosen, ()), codes=chosen, levels=tuple(levels))
    if not all(isinstance(value, Factor) and value.numbers for value in given):
        return merged
    coded = {(spellings.get(level_key(x), x), code) for v in given for x, code in v.numbers.items()}
    return replace(merged, numbers=dict(sorted(coded)) if len(dict(coded)) == len(coded) else {})


def _is_truth(value: Any) -> bool:
    return isinstance(value, Logical | bool)


def _holds(test: Any) -> Any:
    return np.nan_to_num(as_numbers(test)) != 0


def _unless_undefined(value: Any, tests: list[Any]) -> Any:
    """A choice that rests on the log of zero, say, is undefined itself."""
    undefined = np.any(np.broadcast_arrays(*(np.isinf(as_numbers(t)) for t in tests)), axis=0)
    if not undefined.any():
        return value
    if isinstance(value, Factor):
        raise DataError("Its condition is undefined in some rows. Filter those rows out.")
    return np.where(undefined, np.inf, as_numbers(value))


def if_else(test: Any, yes: Any, no: Any) -> Any:
    found = _chosen([(_holds(test), yes), (as_numbers(test) == 0, no)])
    # As numbers, so that a coefficient keeps the plain name of the expression
    return _unless_undefined(found.values if isinstance(found, Logical) else found, [test])


def case_when(*cases: Any, default: Any = None) -> Any:
    """Each case is a pair (condition, value). A condition that is missing does not hold."""
    if not cases or not all(isinstance(case, tuple) and len(case) == 2 for case in cases):
        raise FormulaError('Write each case as condition ~ value, as in age < 18 ~ "child".')
    choices = [*((_holds(test), value) for test, value in cases), (np.True_, default)]
    return _unless_undefined(_chosen(choices), [test for test, _ in cases])


def coalesce(*values: Any) -> Any:
    present = (np.True_ if isinstance(value, str) else ~is_missing(value) for value in values)
    return _chosen(list(zip(present, values, strict=True)))


def relabelled(x: Any, change: Any, name: str) -> Factor:
    """Text with `change` applied to each value. What becomes empty is missing."""
    found = as_factor(x, name)
    return sorted_factor(name, found.codes, list(map(change, found.levels)))
