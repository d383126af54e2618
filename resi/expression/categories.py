"""The functions that make factors, convert between kinds, or choose between values."""

from dataclasses import replace
from itertools import pairwise, product
from math import prod
from typing import Any

import numpy as np

from resi.expression import dates
from resi.expression.arithmetic import Comparer
from resi.expression.summaries import Groups, aggregate
from resi.expression.text import combinations
from resi.expression.values import (
    Case,
    Doubt,
    Doubted,
    Logical,
    as_factor,
    as_numbers,
    by_level,
    elementwise,
    is_missing,
    is_truth_factor,
    listed,
    occurring,
    sorted_factor,
)
from resi.messages.errors import DataError, FormulaError, quoted, suggest
from resi.messages.private_text import private, quoted_cells
from resi.tables import limits
from resi.tables.arrays import Array, Mask
from resi.tables.levels import is_number, key_across, level_key, level_label, sort_levels
from resi.tables.table import Factor

_MOST_COMBINATIONS = 100_000
_TRUTH_SPELLINGS = {"true": 1.0, "t": 1.0, "false": 0.0, "f": 0.0}


def _labels(given: Any) -> list[str]:
    return [
        level_label(np.asarray(x).item() if isinstance(x, np.ndarray) else x) for x in listed(given)
    ]


def _in_order(factor: Factor, ordered: Any = False) -> Factor:
    """Mark the order of a factor's levels as spelled out, so that as.numeric() may count them."""
    return replace(factor, order=factor.levels, ordered=bool(ordered))


def relevel(x: Any, ref: Any) -> Factor:
    factor = as_factor(x, "relevel()")
    if (first := factor.find(level_label(ref))) is None:
        raise DataError(
            f"There is no level '{level_label(ref)}'. {private(suggest(ref, factor.levels), '')}"
        )
    levels, order = (sorted(old, key=first.__ne__) for old in (factor.levels, factor.order))
    return replace(factor.recoded(levels), order=tuple(order))


def droplevels(x: Any) -> Factor:
    used = occurring(as_factor(x, "droplevels()"))
    return replace(used, order=used.levels) if used.order else used


def factor(x: Any, levels: Any = None, labels: Any = None, ordered: Any = False) -> Factor:
    result = as_factor(x, "factor()")
    if levels is None:
        if labels is not None and isinstance(x, Logical):
            return factor(x, result.levels, labels, ordered=ordered)
        if labels is not None:
            raise FormulaError("With labels, give levels too: a study may lack one of the values.")
        if ordered and not (
            result.ordered or result.numbers or result.order or _are_numbers(result.levels)
        ):
            raise DataError(
                f"The levels {quoted_cells(result.levels)} have no order of their own. List them "
                'from low to high, as in ordered(x, levels = c("low", "medium", "high")).'
            )
        return replace(result, ordered=result.ordered or bool(ordered))
    order = list(dict.fromkeys(result.find(label) or label for label in _labels(levels)))
    counts = result.counts()
    if left_out := [level for level in result.levels if level not in order and counts[level]]:
        raise DataError(
            f"The levels leave out {quoted_cells(left_out)}. List them, or filter them out."
        )
    result = result.recoded(order)
    if labels is not None:
        if len(names := _labels(labels)) != len(order):
            raise FormulaError(f"There are {len(order)} levels, and {len(names)} labels.")
        result = result.respelled(dict(zip(order, names, strict=True))).recoded(
            list(dict.fromkeys(names))
        )
    return _in_order(result, ordered)


def ordered_factor(
    x: Any, levels: Any = None, labels: Any = None, *, ordered: Any = True
) -> Factor:
    return factor(x, levels, labels, ordered=ordered)


def patsy_factor(x: Any, contrast: Any = None, levels: Any = None) -> Factor:
    """Make the factor of patsy's C(x), or of C(x, Treatment("a")) with "a" as its reference."""
    result = factor(x, levels)
    return result if contrast is None else relevel(result, contrast)


def _are_numbers(levels: tuple[str, ...]) -> bool:
    return all(map(is_number, levels))


def as_numeric(x: Any, units: Any = None) -> Any:
    """Convert a column to numbers, as the function as.numeric() of a formula.

    A factor gives its levels' places if their order was spelled out, else the codes behind its
    value labels, else the numbers that its levels spell.
    """
    if units is not None or isinstance(x, dates.Interval):
        return dates.time_length(x, units or "secs")
    x = dates.read_if_dates(x)
    if dates.has_clock(x):
        return Doubted(as_numbers(x), dates.COUNTED_IN_DAYS)
    if not isinstance(x, Factor | str):
        return as_numbers(x)
    categories = as_factor(x, "as.numeric()")
    if categories.order:
        return by_level(
            categories, [categories.order.index(level) + 1 for level in categories.levels]
        )
    categories = occurring(categories)
    categories = categories.recoded([level for level in categories.levels if level])
    if not categories.numbers and _are_numbers(categories.levels):
        categories = replace(
            categories, numbers={level: float(level) for level in categories.levels}
        )
    try:
        return as_numbers(categories)
    except DataError:
        raise DataError(
            f"The levels {quoted_cells(categories.levels)} are not all numbers. Declare those that "
            "mean missing, or give their order, as in "
            'as.numeric(factor(x, levels = c("low", "high"))).'
        ) from None


def as_integer(x: Any) -> Any:
    numbers = as_numeric(x)
    if isinstance(numbers, Doubted):
        return Doubted(np.trunc(numbers.value), numbers.doubt)
    return np.trunc(numbers)


def as_logical(x: Any) -> Logical:
    """Convert to truth values: any number but 0 is true, and so are the texts TRUE and T."""
    if not isinstance(x, Factor) or x.numbers:
        return Logical(elementwise(np.not_equal, x, 0.0))
    x = occurring(x)
    if others := [level for level in x.levels if level_key(level) not in _TRUTH_SPELLINGS]:
        raise DataError(f'It holds {quoted(others)}. Write a condition, as in x == "{others[0]}".')
    return Logical(by_level(x, [_TRUTH_SPELLINGS[level_key(level)] for level in x.levels]))


def cut(
    groups: Groups | None,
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
    given = breaks if isinstance(breaks, tuple) else _even_breaks(groups, x, breaks)
    ends = np.sort(np.broadcast_arrays(*map(as_numbers, given)), axis=0)
    if len(ends) < 2 or (np.diff(ends, axis=0) == 0).any():
        raise DataError("It needs two or more breaks, and no two of them may be equal.")
    codes = np.sum([x > end if right else x >= end for end in ends], axis=0) - 1
    on_open_end = x == ends[0 if right else -1]
    if include_lowest and right:
        codes[x == ends[0]] = 0
    elif include_lowest:
        codes[x == ends[-1]] = len(ends) - 2
    codes[codes == len(ends) - 1] = -1
    if labels is False and ordered_result:
        raise FormulaError("With labels = FALSE the result is numbers. Remove ordered_result.")
    doubt = Doubt(
        "open_break",
        f"a value equals the {'lowest' if right else 'highest'} break, and so is missing",
        "To keep it, add include.lowest = TRUE. To leave it out, use a `filter`.",
        on_open_end & (codes < 0),
    )
    if labels is False:
        return Doubted(np.where(codes < 0, np.nan, codes + 1.0), doubt)
    if labels is None and ends.ndim > 1:
        raise FormulaError("Breaks that differ between groups need labels.")
    names = _interval_names(ends, right, include_lowest) if labels is None else _labels(labels)
    if len(names) != len(ends) - 1:
        raise FormulaError(f"{len(ends)} breaks need {len(ends) - 1} labels, not {len(names)}.")
    intervals = Factor("cut()", codes, tuple(names)).recoded(list(dict.fromkeys(names)))
    return Doubted(_in_order(intervals, ordered_result), doubt)


def _even_breaks(groups: Groups | None, x: Array, count: Any) -> tuple[Any, ...]:
    """Return the breaks of equal intervals, the outer two wider by a thousandth of the range."""
    if np.ndim(count) or count not in range(2, limits.LEVELS + 1):
        raise FormulaError("Give the breaks, as in c(17, 40, Inf), or a number of intervals.")
    low, high = aggregate(groups, x, "min"), aggregate(groups, x, "max")
    _, *inner, _ = np.linspace(low, high, int(count) + 1)
    return low - (high - low) / 1000, *inner, high + (high - low) / 1000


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


def interaction(*values: Any, sep: Any = ".", drop: Any = False) -> Factor:
    """Make a factor of the combinations of values, the first value varying fastest.

    Unless they are to be dropped, combinations that do not occur keep their place in the order.
    """
    factors = [as_factor(value, "interaction()") for value in values]
    codes, distinct = combinations(factors)
    labels = [parts and sep.join(parts) for parts in distinct]
    levels = list(dict.fromkeys(label for label in labels if isinstance(label, str)))
    result = sorted_factor("", codes, labels).recoded(levels)
    if drop or prod(len(part.levels) for part in factors) > _MOST_COMBINATIONS:
        return _in_order(result)
    every = product(*(part.levels for part in reversed(factors)))
    return replace(result, order=tuple(dict.fromkeys(sep.join(parts[::-1]) for parts in every)))


def _chosen(choices: list[tuple[Any, Any]]) -> Any:
    """Pick for each row the value of the first (condition, value) pair whose condition holds.

    A row where none holds is missing. The result is a factor if the values are text.
    """
    tests, values = zip(*choices, strict=True)
    given = [value for value in values if value is not None]
    is_text = [isinstance(value, Factor | str) for value in given]
    if any(isinstance(value, tuple) for value in given):
        raise FormulaError("It chooses between single values or columns, not lists.")
    # Beside a plain number, a labelled column counts by its codes.
    if any(isinstance(value, str) for value in given) or (given and all(is_text)):
        return _chosen_levels(tests, values)
    numbers = np.select(tests, list(map(as_numbers, values)), np.nan)
    are_conditions = given and all(
        isinstance(x, Logical | bool) or is_truth_factor(x) for x in given
    )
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
    key = key_across(part.levels for part in factors)
    spellings: dict[str, str] = {}
    for level in (level for part in factors for level in part.levels):
        spellings.setdefault(key(level), level)
    levels = list(spellings.values())
    template = next(
        (v for v in given if isinstance(v, Factor) and len(v.levels) == len(levels)), None
    )
    levels = [spellings[key(x)] for x in template.levels] if template else sort_levels(levels)
    codes = [
        replace(f, levels=tuple(spellings[key(x)] for x in f.levels)).recoded(levels).codes
        for f in factors
    ]
    chosen = np.select(tests, codes, -1).astype(np.intp)
    merged = replace(template or Factor("", chosen, ()), codes=chosen, levels=tuple(levels))
    if not all(isinstance(value, Factor) and value.numbers for value in given):
        return merged
    coded = {(spellings.get(key(x), x), code) for v in given for x, code in v.numbers.items()}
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


def _with_default_doubt(value: Any, unknown: Mask, advice: str) -> Doubted:
    """Note the rows that got a value although the column that decides it is missing there."""
    message = "a row whose value is missing was given the default"
    return Doubted(value, Doubt("default_level", message, advice, unknown & ~is_missing(value)))


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    return if_else(test, yes, no)


def if_else(condition: Any, true: Any, false: Any, missing: Any = None) -> Any:
    choices = [(_holds(condition), true), (as_numbers(condition) == 0, false)]
    chosen = _chosen(choices if missing is None else [*choices, (np.True_, missing)])
    # TRUE and FALSE become numbers, so that a coefficient keeps the plain name of the expression.
    value = _unless_undefined(chosen.values if isinstance(chosen, Logical) else chosen, [condition])
    if not isinstance(condition, Logical) or condition.unknown is None:
        return value
    advice = "Say what those rows get, as in ifelse(is.na(x), NA, ...)."
    return _with_default_doubt(value, condition.unknown, advice)


def _check_cases(cases: tuple[Any, ...], example: str) -> None:
    if not cases or not all(isinstance(case, Case) for case in cases):
        raise FormulaError(f"Write each case with a ~, as in {example}.")


def case_when(*cases: Any, default: Any = None) -> Any:
    """Pick for each row the value of the first case whose condition holds.

    A condition that is missing does not hold.
    """
    _check_cases(cases, 'age < 18 ~ "child"')
    choices = [*((_holds(case.test), case.value) for case in cases), (np.True_, default)]
    value = _unless_undefined(_chosen(choices), [case.test for case in cases])
    is_unknown, is_open = np.zeros((), bool), np.ones((), bool)
    for case in cases:
        if case.test is True:
            break
        is_unknown = is_unknown | is_missing(case.test)
        if isinstance(case.test, Logical) and case.test.unknown is not None:
            is_unknown = is_unknown | case.test.unknown
        is_open = is_open & ~_holds(case.test)
    advice = "Say what those rows get, with a first case such as is.na(x) ~ NA."
    return _with_default_doubt(value, np.asarray(is_unknown & is_open), advice)


def case_match(x: Any, *cases: Any, default: Any = None) -> Any:
    """Pick for each row the value of the first case that lists the row's value of x."""
    _check_cases(cases, 'c(1, 2) ~ "low"')
    tests = [Comparer().is_among(x, listed(case.test)) for case in cases]
    return case_when(*map(Case, tests, (case.value for case in cases)), default=default)


def recode(x: Any, /, **new: Any) -> Any:
    """Replace the values that the arguments name. Others get `.default`, or stay as they are."""
    default, missing = new.pop(".default", None), new.pop(".missing", None)
    if not new:
        raise FormulaError('Name the values to replace, as in recode(x, m = "male", `1` = "yes").')
    is_text = isinstance(x, Factor)
    tests = [Comparer().equal(x, old if is_text else float(old)).values == 1 for old in new]
    # As in dplyr, other values stay only if they are of the same kind as the new ones.
    if default is None and is_text == any(isinstance(value, str) for value in new.values()):
        default = x
    if default is None and not (is_missing(x) | np.any(tests, axis=0)).all():
        raise DataError("Some values are not named. Name them, or add .default = NA_real_.")
    choices = [*zip(tests, new.values(), strict=True), (is_missing(x), missing)]
    result = _chosen([*choices, (np.True_, default)])
    if not isinstance(result, Factor) or not is_text or not x.order or default is not x:
        return result
    renamed = {x.find(old): value for old, value in new.items()}
    order = [level_label(renamed.get(level, level)) for level in x.order]
    if not {*occurring(result).levels} <= {*order}:
        return result
    return _in_order(result.recoded(list(dict.fromkeys(order))), x.ordered)


def match(x: Any, table: Any) -> Array:
    """Return the place of each row's value in a list, or a missing value if it is not there."""
    tests = [Comparer().equal(x, item).values == 1 for item in listed(table)]
    return np.select(tests, np.arange(1.0, len(tests) + 1).tolist(), np.nan)


def coalesce(*values: Any) -> Any:
    if not values:
        raise FormulaError("It needs one or more columns.")
    return _chosen([(~is_missing(value), value) for value in values])


def replace_na(data: Any, replace: Any) -> Any:
    return coalesce(data, replace)


def na_if(x: Any, y: Any) -> Any:
    return replaced(x, Comparer().equal(x, y), None)


def replaced(x: Any, list: Any, values: Any) -> Any:
    """Evaluate replace(x, condition, value). Where the condition is missing, x stays."""
    if not (isinstance(list, Logical) or is_truth_factor(list)):
        raise FormulaError("Its second argument is a condition, as in replace(x, x < 0, NA).")
    cells = values.codes if isinstance(values, Factor) else getattr(values, "values", values)
    if np.size(cells) > 1:
        raise FormulaError("It puts in one value. For the values of a column, use ifelse().")
    return replaced_where(_holds(list), values, x)


def replaced_where(rows: Mask, value: Any, x: Any) -> Any:
    return _chosen([(rows, value), (np.True_, x)])
