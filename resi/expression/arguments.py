"""The kinds of argument that functions take.

A kind is a function of an argument's value. It returns the value in the form that the code of a
function expects, or refuses it with the mend.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from resi.expression import dates
from resi.expression.text import Pattern
from resi.expression.values import Logical, as_numbers, as_text, listed
from resi.messages.errors import FormulaError
from resi.tables.table import Factor, time_kind_of

Kind = Callable[[Any], Any]


class WrongKindError(FormulaError):
    """An error whose message says what an argument must be, and follows the argument's name."""


def anything(value: Any) -> Any:
    """Take any value, lists included."""
    return value


def column(value: Any) -> Any:
    """Take one column of any kind, or one value."""
    if isinstance(value, tuple):
        raise WrongKindError(
            "takes one column, not a list. Across columns, use rowMeans(), rowSums(), pmin() or "
            "pmax()."
        )
    if isinstance(value, Pattern | dates.Months | dates.Interval):
        raise WrongKindError(
            'takes a column. To measure an interval, write time_length(x, "years").'
        )
    return value


def numbers(value: Any) -> Any:
    """Take numbers. Conditions count as 1 and 0, dates as days, and labels by their codes."""
    value = dates.read_if_dates(column(value))
    # Constants stay as they are, since Inf is a bound there and not an undefined value.
    return value if time_kind_of(value) or type(value) in (float, bool) else as_numbers(value)


def sortable(value: Any) -> Any:
    """Take numbers, dates, or levels that have an order."""
    is_ranked = isinstance(value, Factor) and value.ordered and not value.numbers
    return value if is_ranked else numbers(value)


def text(value: Any) -> Factor:
    """Take text. Any other column is taken as it would be written."""
    return as_text(column(value))


def times(value: Any) -> Any:
    """Take dates or times, or text that spells them."""
    return dates.moments(column(value))


def _switch(value: Any) -> bool:
    if not isinstance(value, bool | float) or value not in (0, 1):
        raise WrongKindError("is TRUE or FALSE.")
    return bool(value)


def _missing_switch(value: Any) -> bool:
    if not isinstance(value, bool):
        raise WrongKindError(
            "is TRUE or FALSE, and it takes one column. Across columns, use rowMeans(), "
            "rowSums(), pmin() or pmax()."
        )
    return value


def _one_number(value: Any) -> float:
    if not isinstance(value, float | np.ndarray) or np.ndim(value) or not np.isfinite(value):
        raise WrongKindError(
            "is one number. To combine columns, use rowMeans(), rowSums(), pmin() or pmax()."
        )
    return float(value)


def _whole_number(value: Any) -> int:
    if _one_number(value) % 1:
        raise WrongKindError("is a whole number.")
    return int(value)


def _one_text(value: Any) -> str:
    if isinstance(value, Factor) and value.codes.shape == (1,) and value.codes[0] >= 0:
        return value.levels[value.codes[0]]  # as paste0() makes of constants
    if not isinstance(value, str):
        raise WrongKindError("is one text, in quotes.")
    return value


def _pattern(value: Any) -> Pattern:
    return value if isinstance(value, Pattern) else Pattern(_one_text(value))


def _constants(value: Any) -> Any:
    items = listed(value)
    if any(isinstance(x, Factor | Logical | Pattern) or np.ndim(x) for x in items):
        raise WrongKindError('is a list of values, as in c("low", "high"), not a column.')
    return value


def _number_list(value: Any) -> Any:
    return tuple(map(numbers, value)) if isinstance(value, tuple) else numbers(value)


def _by_name(kind: Kind, names: str) -> dict[str, Kind]:
    return dict.fromkeys(names.split(), kind)


# The arguments that set how a function works. Each name has one kind, in every function.
SETTINGS: dict[str, Kind] = {
    "na_rm": _missing_switch,
    **_by_name(
        _switch,
        "ordered ordered_result include_lowest right raw drop ignore_case fixed perl negate label "
        "abbr abbreviate names from_last",
    ),
    **_by_name(_whole_number, "digits n min last_year week_start width group i length_out type"),
    **_by_name(_whole_number, "df degree"),
    **_by_name(_one_number, "trim constant tol"),
    **_by_name(
        _one_text,
        "sep format fmt tz tzone units unit replacement prefix suffix which side pad ties_method "
        "na_last use method",
    ),
    "pattern": _pattern,
    **_by_name(_constants, "levels labels table ref contrast reference"),
    **_by_name(_number_list, "breaks probs knots boundary_knots vec"),
    **_by_name(column, "order_by origin center scale"),
}


def parameter_for(keyword: str) -> str:
    """Spell an argument's name in R, such as na.rm or .default, as its parameter in Python."""
    name = keyword.lstrip(".").replace(".", "_")
    others = {"Boundary_knots": "boundary_knots", "from": "from_", "fromLast": "from_last"}
    return others.get(name, name)


def is_switch(keyword: str) -> bool:
    """Whether an argument of this name can be TRUE or FALSE, and is never a column of data."""
    name = parameter_for(keyword)
    return SETTINGS.get(name) in (_switch, _missing_switch) or name in ("center", "scale", "labels")
