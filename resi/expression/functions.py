"""Every function that a formula or filter may call."""

from collections.abc import Callable
from functools import partial, reduce, wraps
from typing import Any

import numpy as np

from resi.expression import categories, splines, values
from resi.expression.nodes import Call, Chain, Constant, Name, Node, walk
from resi.expression.summaries import WITHIN_GROUPS
from resi.expression.values import Logical, as_numbers, elementwise, is_missing
from resi.messages.errors import DataError, FormulaError
from resi.tables.arrays import Array
from resi.tables.table import Factor

FACTOR_FUNCTIONS = ("factor", "as.factor", "C", "relevel", "ordered")
BASIS_FUNCTIONS = ("poly", "ns", "bs")
# Set up on one column, they can then be applied to other values.
TRANSFORMS = (*BASIS_FUNCTIONS, "scale", "center")
# Their value in one row depends on the other rows.
COLUMN_FUNCTIONS = (*TRANSFORMS, *WITHIN_GROUPS, "cut")
DATE_MAKERS = ("as.Date", "as.POSIXct")
# They take a column as it is written, be it dates or identifiers.
TEXT_FUNCTIONS = (
    *("paste", "paste0", "substr", "tolower", "toupper", "as.character", "as.numeric"),
    *(*DATE_MAKERS, "difftime", "year", "month"),
)
# Of dates they give dates.
DATE_KEEPERS = (
    *("min", "max", "mean", "median", "first", "last", "[", "pmin", "pmax", "I"),
    *("quantile", "floor", "ceiling", "round", "ifelse", "if_else", "case_when", "coalesce"),
)
KEYWORD_SPELLINGS = {"Boundary.knots": "boundary_knots", ".default": "default"}


def _unary(operation: Callable[..., Any]) -> Callable[..., Array]:
    return lambda x: elementwise(operation, x)


def _log(x: Any, base: Any = np.e) -> Array:
    return elementwise(lambda x, base: np.log(x) / np.log(base), x, base)


def _over_present(set_up: Callable[..., splines.Transform]) -> Callable[..., Array]:
    """Lift a transform of a whole column over its missing and undefined rows.

    With `at`, which no formula can give, the column's transform is applied to those values.
    """

    @wraps(set_up)
    def lifted(x: Any, *arguments: Any, at: Array | None = None, **keywords: Any) -> Array:
        x = as_numbers(x)
        present = np.isfinite(x)
        if x.ndim != 1 or not present.any():
            raise DataError("It needs a numeric column that has values.")
        transform = set_up(x[present], *arguments, **keywords)
        if at is not None:
            return transform(at)
        found = transform(x[present])
        result = np.multiply.outer(x, np.ones(found.shape[1:]))
        result[present] = found
        return result

    return lifted


def _scale(x: Array, center: Any = True, scale: Any = True) -> splines.Transform:
    """As R's scale(): each of `center` and `scale` is TRUE, FALSE or a number."""
    origin = x.mean() if center is True else as_numbers(center)
    if scale is True:
        scale = np.sqrt(np.sum((x - origin) ** 2) / (len(x) - 1)) if np.ptp(x) > 0 else 1.0
    return lambda at: elementwise(np.divide, at - origin, 1.0 if scale is False else scale)


def _patsy_factor(x: Any, contrast: Any = None, levels: Any = None) -> Factor:
    """C(x), or C(x, Treatment("a")), whose second argument evaluates to the reference level."""
    factor = categories.factor(x, levels)
    return factor if contrast is None else categories.relevel(factor, contrast)


def _round(x: Any, digits: Any = 0) -> Array:
    """To the nearest, and halves to the even digit. 0.15 is stored as a little less than that."""

    def rounded(x: Array) -> Array:
        distinct, places = np.unique(x, return_inverse=True)
        return np.array([round(value, int(digits)) for value in distinct.tolist()])[places]

    return elementwise(rounded if digits else np.round, x)


def _across_items(is_mean: bool) -> Callable[..., Array]:
    def across(*items: Any, min: Any = None, na_rm: Any = False) -> Array:
        """Of the items present, where there are at least `min` of them: by default, all."""
        values = np.array(np.broadcast_arrays(*map(as_numbers, _list(*items))))
        least = (1 if na_rm else len(values)) if min is None else min
        if least not in range(len(values) + 1):
            raise FormulaError(f"'min' is a number of items, from 0 to {len(values)}.")
        present = np.sum(~np.isnan(values), axis=0)
        with np.errstate(all="ignore"):
            found = np.nansum(values, axis=0) / (present if is_mean else 1)
        return np.where(present >= least, found, np.nan)

    return across


def _extreme(operation: Callable[..., Any]) -> Callable[..., Array]:
    def extreme(x: Any, y: Any, *more: Any, na_rm: Any = False) -> Array:
        def of_two(a: Any, b: Any) -> Array:
            a, b, found = as_numbers(a), as_numbers(b), elementwise(operation, a, b)
            return np.where(np.isnan(a), b, np.where(np.isnan(b), a, found)) if na_rm else found

        return reduce(of_two, more, of_two(x, y))

    return extreme


def _paste(*values: Any, sep: str = " ") -> Factor:
    return categories.relabelled(categories.joined(values, sep, "paste()"), str, "paste()")


def _substr(x: Any, start: Any, stop: Any) -> Factor:
    return categories.relabelled(
        x, lambda text: text[max(int(start), 1) - 1 : int(stop)], "substr()"
    )


def _list(*items: Any) -> tuple[Any, ...]:
    return tuple(part for item in items for part in (item if isinstance(item, tuple) else (item,)))


_NUMPY_FUNCTIONS = {
    "log": _log,
    **{
        name: _unary(getattr(np, name))
        for name in ("log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "floor")
    },
    **{name: _unary(getattr(np, name)) for name in ("sin", "cos", "tan", "tanh")},
}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **_NUMPY_FUNCTIONS,
    **{f"np.{name}": function for name, function in _NUMPY_FUNCTIONS.items()},
    "I": lambda x: x,
    "c": _list,
    "cbind": _list,
    "ceiling": _unary(np.ceil),
    "sign": _unary(np.sign),
    "round": _round,
    "rowMeans": _across_items(is_mean=True),
    "rowSums": _across_items(is_mean=False),
    "asin": _unary(np.arcsin),
    "pmin": _extreme(np.minimum),
    "pmax": _extreme(np.maximum),
    "ifelse": categories.if_else,
    "if_else": categories.if_else,
    "case_when": categories.case_when,
    "coalesce": categories.coalesce,
    "is.na": lambda x: Logical(is_missing(x).astype(float)),
    **{name: partial(function, None) for name, function in WITHIN_GROUPS.items()},
    "scale": _over_present(_scale),
    "center": _over_present(lambda x: _scale(x, scale=False)),
    "factor": categories.factor,
    "as.factor": categories.factor,
    "ordered": partial(categories.factor, ordered=True),
    "relevel": categories.relevel,
    "cut": categories.cut,
    "interaction": categories.interaction,
    "as.numeric": categories.as_numeric,
    "paste": _paste,
    "paste0": lambda *values: _paste(*values, sep=""),
    "substr": _substr,
    "tolower": lambda x: categories.relabelled(x, str.lower, "tolower()"),
    "toupper": lambda x: categories.relabelled(x, str.upper, "toupper()"),
    "as.character": lambda x: categories.relabelled(x, str, "as.character()"),
    "as.Date": values.as_date,
    "as.POSIXct": values.moments,
    "difftime": values.difftime,
    "year": values.year,
    "month": values.month,
    "C": _patsy_factor,
    "Treatment": lambda reference=None: reference,
    "poly": _over_present(splines.poly),
    "ns": _over_present(splines.ns),
    "bs": _over_present(splines.bs),
}


# Which columns an expression takes by their numbers, should they have value labels.

# A column that is given to one of these keeps its labels.
_BY_LABEL = {
    *(*FACTOR_FUNCTIONS, *TEXT_FUNCTIONS, "interaction", "is.na", "n", "Surv", "strata"),
    *("I", "ifelse", "if_else", "coalesce", "first", "last", "["),
} - {"as.numeric"}


def names_by_code(calculation: Node) -> set[str]:
    """As in status == 1 and log(status), but not in status == "dead" or factor(status)."""
    found: list[Node] = []
    for node in walk(calculation):
        if isinstance(node, Call) and node.function not in _BY_LABEL:
            found += node.arguments
        elif isinstance(node, Chain) and node.operators[0] != "~":
            constants = (part.value for part in walk(node) if isinstance(part, Constant))
            found += () if any(isinstance(value, str) for value in constants) else node.operands
    return {node.name for node in found if isinstance(node, Name)}
