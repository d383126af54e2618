"""The table of every function that a formula or filter may call, with its traits.

A new function is its code and one entry in `DECLARED`. Code elsewhere asks for a trait, through
`traits_of`, and never for a function's name. The arithmetic is here; other code lies in
`categories`, `splines`, `summaries` and `values`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, Literal

import numpy as np

from resi.expression import categories, splines, summaries, values
from resi.expression.nodes import Call, Chain, Constant, Name, Node, walk
from resi.expression.values import Logical, as_numbers, elementwise, is_missing
from resi.messages.errors import FormulaError
from resi.tables.arrays import Array


@dataclass(frozen=True)
class Function:
    """A function of the expression language. The defaults describe arithmetic, row by row."""

    # Users may give the parameters of this code by name, and errors list them.
    compute: Callable[..., Any]
    aliases: tuple[str, ...] = ()

    # The scope says which rows the value in one row depends on.
    #   row:       that row alone, as in log()
    #   summary:   the whole column, of which it makes one value, as in mean()
    #   transform: the whole column, but once set up it applies to new values too, as in ns()
    #   column:    the whole column, and it has no value outside the data, as in rank()
    scope: Literal["row", "summary", "transform", "column"] = "row"
    # In a step with `by`, this code replaces `compute`. It takes the groups first.
    within_groups: Callable[..., Any] | None = None

    # These traits say how the arguments are read.
    reads_text: bool = False  # a column comes as it is written, be it dates or identifiers
    keeps_labels: bool = False  # a column with value labels counts by them, not by its codes
    takes_na: bool = False  # the arguments NA and Inf are values, not names of columns
    takes_cases: bool = False  # the arguments are written as condition ~ value

    # These traits say what the result is.
    declares_factor: bool = False  # its first argument as a factor, named as that argument is
    makes_basis: bool = False  # columns whose coefficients mean little one by one
    makes_dates: bool = False
    keeps_dates: bool = False  # dates, if it is given dates
    has_units: bool = True  # False if the result is the same in any units of the column

    # A nonlinear formula can apply the function to a parameter only if it has these two. The first
    # is the function on plain arrays. The second is its derivative in each argument, as a function
    # of the result f and the arguments.
    on_arrays: Callable[..., Any] | None = None
    slopes: tuple[Callable[..., Any], ...] = ()


def no_slope(*_: Any) -> float:
    return 0.0


def _log(x: Any, base: Any = np.e) -> Array:
    return elementwise(lambda x, base: np.log(x) / np.log(base), x, base)


def _round(x: Any, digits: Any = 0) -> Array:
    """Round to the nearest value, and halves to the even digit, as R does.

    What counts is the stored number: 0.15 is stored as a little less, so it rounds to 0.1.
    """

    def rounded(x: Array) -> Array:
        distinct, places = np.unique(x, return_inverse=True)
        return np.array([round(value, int(digits)) for value in distinct.tolist()])[places]

    return elementwise(rounded if digits else np.round, x)


def _across_items(is_mean: bool) -> Callable[..., Array]:
    """Make the function rowMeans() or rowSums(), which combines the items present in a row.

    A row with fewer than `min` items is missing. By default it needs all of them.
    """

    def across(*items: Any, min: Any = None, na_rm: Any = False) -> Array:
        scores = np.array(np.broadcast_arrays(*map(as_numbers, _list(*items))))
        default = 1 if na_rm else len(scores)
        least = default if min is None else min
        if least not in range(len(scores) + 1):
            raise FormulaError(f"'min' is a number of items, from 0 to {len(scores)}.")
        present = np.sum(~np.isnan(scores), axis=0)
        with np.errstate(all="ignore"):
            combined = np.nansum(scores, axis=0) / (present if is_mean else 1)
        return np.where(present >= least, combined, np.nan)

    return across


def _extreme(operation: Callable[..., Any]) -> Callable[..., Array]:
    """Make the function pmin() or pmax() from NumPy's minimum or maximum."""

    def extreme(x: Any, y: Any, *more: Any, na_rm: Any = False) -> Array:
        def of_two(a: Any, b: Any) -> Array:
            a, b = as_numbers(a), as_numbers(b)
            result = elementwise(operation, a, b)
            return np.where(np.isnan(a), b, np.where(np.isnan(b), a, result)) if na_rm else result

        return reduce(of_two, more, of_two(x, y))

    return extreme


def _list(*items: Any) -> tuple[Any, ...]:
    return tuple(part for item in items for part in (item if isinstance(item, tuple) else (item,)))


def _arithmetic(operation: Callable[..., Any], slope: Any = None, **traits: Any) -> Function:
    """Declare a NumPy function of one number, with its derivative `slope(f, x)` if it has one."""
    if slope:
        traits |= {"on_arrays": operation, "slopes": (slope,)}
    return Function(lambda x: elementwise(operation, x), **traits)


def _summary(within_groups: Callable[..., Any], **traits: Any) -> Function:
    """Declare a function that makes one value of a column, or of each of its groups."""
    compute = partial(within_groups, None)
    return Function(compute, scope="summary", within_groups=within_groups, **traits)


def _transform(set_up: Callable[..., splines.Transform], **traits: Any) -> Function:
    """Declare a function that is set up on a whole column and then applies to any values."""
    return Function(splines.over_present_rows(set_up), scope="transform", **traits)


def _factor(compute: Callable[..., Any], **traits: Any) -> Function:
    """Declare a function that takes its first argument as a factor."""
    return Function(compute, declares_factor=True, keeps_labels=True, has_units=False, **traits)


def _of_text(compute: Callable[..., Any], **traits: Any) -> Function:
    """Declare a function that reads its columns as they are written."""
    return Function(compute, reads_text=True, keeps_labels=True, **traits)


_IF_ELSE = Function(categories.if_else, keeps_labels=True, takes_na=True, keeps_dates=True)

DECLARED: dict[str, Function] = {
    # Arithmetic
    "log": Function(_log, aliases=("np.log",), on_arrays=np.log, slopes=(lambda f, x: 1 / x,)),
    "log2": _arithmetic(np.log2, lambda f, x: 1 / (x * np.log(2)), aliases=("np.log2",)),
    "log10": _arithmetic(np.log10, lambda f, x: 1 / (x * np.log(10)), aliases=("np.log10",)),
    "log1p": _arithmetic(np.log1p, lambda f, x: 1 / (1 + x), aliases=("np.log1p",)),
    "exp": _arithmetic(np.exp, lambda f, x: f, aliases=("np.exp",)),
    "expm1": _arithmetic(np.expm1, lambda f, x: f + 1, aliases=("np.expm1",)),
    "sqrt": _arithmetic(np.sqrt, lambda f, x: 0.5 / f, aliases=("np.sqrt",)),
    "abs": _arithmetic(np.abs, lambda f, x: np.sign(x), aliases=("np.abs",)),
    "floor": _arithmetic(np.floor, keeps_dates=True),
    "np.floor": _arithmetic(np.floor),
    "sin": _arithmetic(np.sin, lambda f, x: np.cos(x), aliases=("np.sin",)),
    "cos": _arithmetic(np.cos, lambda f, x: -np.sin(x), aliases=("np.cos",)),
    "tan": _arithmetic(np.tan, lambda f, x: 1 + f * f, aliases=("np.tan",)),
    "tanh": _arithmetic(np.tanh, lambda f, x: 1 - f * f, aliases=("np.tanh",)),
    # Values as they are, and lists of values
    "I": Function(
        lambda x: x,
        keeps_labels=True,
        keeps_dates=True,
        on_arrays=np.positive,
        slopes=(lambda f, x: 1.0,),
    ),
    "c": Function(_list, takes_na=True),
    "cbind": Function(_list),
    # Further arithmetic
    "asin": _arithmetic(np.arcsin, lambda f, x: 1 / np.sqrt(1 - x * x)),
    "ceiling": _arithmetic(np.ceil, keeps_dates=True),
    "sign": _arithmetic(np.sign),
    "round": Function(_round, keeps_dates=True),
    # Arithmetic across columns
    "rowMeans": Function(_across_items(is_mean=True)),
    "rowSums": Function(_across_items(is_mean=False)),
    "pmin": Function(
        _extreme(np.minimum),
        keeps_dates=True,
        on_arrays=np.minimum,
        slopes=(
            lambda f, a, b: np.where(a <= b, 1.0, 0.0),
            lambda f, a, b: np.where(a > b, 1.0, 0.0),
        ),
    ),
    "pmax": Function(
        _extreme(np.maximum),
        keeps_dates=True,
        on_arrays=np.maximum,
        slopes=(
            lambda f, a, b: np.where(a >= b, 1.0, 0.0),
            lambda f, a, b: np.where(a < b, 1.0, 0.0),
        ),
    ),
    # Choices and missing values
    "ifelse": replace(
        _IF_ELSE,
        on_arrays=np.where,
        slopes=(
            no_slope,
            lambda f, test, yes, no: np.where(test, 1.0, 0.0),
            lambda f, test, yes, no: np.where(test, 0.0, 1.0),
        ),
    ),
    "if_else": _IF_ELSE,
    "case_when": Function(categories.case_when, takes_na=True, takes_cases=True, keeps_dates=True),
    "coalesce": Function(categories.coalesce, keeps_labels=True, takes_na=True, keeps_dates=True),
    "is.na": Function(lambda x: Logical(is_missing(x).astype(float)), keeps_labels=True),
    # Summaries
    "mean": _summary(summaries.summary_by("mean"), keeps_dates=True),
    "median": _summary(summaries.summary_by("median"), keeps_dates=True),
    "var": _summary(summaries.summary_by("var")),
    "sum": _summary(summaries.summary_by("sum")),
    "min": _summary(summaries.summary_by("min"), keeps_dates=True),
    "max": _summary(summaries.summary_by("max"), keeps_dates=True),
    "sd": _summary(summaries.summary_by("std")),
    "quantile": _summary(summaries.quantile, keeps_dates=True),
    "n": _summary(summaries.row_count, keeps_labels=True),
    "first": _summary(summaries.first_or_last(1), keeps_labels=True, keeps_dates=True),
    "last": _summary(summaries.first_or_last(-1), keeps_labels=True, keeps_dates=True),
    "[": _summary(summaries.only_value, keeps_labels=True, keeps_dates=True),
    # Transforms of a whole column
    "rank": Function(
        partial(summaries.rank, None), scope="column", within_groups=summaries.rank, has_units=False
    ),
    "scale": _transform(splines.scale, within_groups=summaries.scale, has_units=False),
    "center": _transform(
        lambda x: splines.scale(x, scale=False),
        within_groups=lambda groups, x: summaries.scale(groups, x, scale=False),
    ),
    "poly": _transform(splines.poly, makes_basis=True),
    "ns": _transform(splines.ns, makes_basis=True),
    "bs": _transform(splines.bs, makes_basis=True),
    # Factors
    "factor": _factor(categories.factor, aliases=("as.factor",)),
    "ordered": _factor(partial(categories.factor, ordered=True)),
    "relevel": _factor(categories.relevel),
    "C": _factor(categories.patsy_factor),
    "Treatment": Function(lambda reference=None: reference),
    "cut": Function(categories.cut, scope="column", has_units=False),
    "interaction": Function(categories.interaction, keeps_labels=True),
    "as.numeric": Function(categories.as_numeric, reads_text=True),
    # Text
    "paste": _of_text(categories.paste),
    "paste0": _of_text(lambda *values: categories.paste(*values, sep="")),
    "substr": _of_text(categories.substr),
    "tolower": _of_text(lambda x: categories.relabelled(x, str.lower, "tolower()")),
    "toupper": _of_text(lambda x: categories.relabelled(x, str.upper, "toupper()")),
    "as.character": _of_text(lambda x: categories.relabelled(x, str, "as.character()")),
    # Dates
    "as.Date": _of_text(values.as_date, makes_dates=True),
    "as.POSIXct": _of_text(values.moments, makes_dates=True),
    "difftime": _of_text(values.difftime),
    "year": _of_text(values.year),
    "month": _of_text(values.month),
}

# Every name that can be called, aliases included
FUNCTIONS = {
    spelling: function
    for name, function in DECLARED.items()
    for spelling in (name, *function.aliases)
}

_DEFAULT_TRAITS = Function(lambda x: x)
# These two are parts of a formula's structure, so no expression can call them.
_FORMS_THAT_KEEP_LABELS = ("Surv", "strata")


def traits_named(name: str) -> Function:
    """Look up a function of the language by name. An unknown name has the default traits."""
    return FUNCTIONS.get(name, _DEFAULT_TRAITS)


def traits_of(node: Node) -> Function:
    """Look up the function that a node calls. A node that is no call has the default traits."""
    return traits_named(node.function) if isinstance(node, Call) else _DEFAULT_TRAITS


def uses_other_rows(expression: Node) -> bool:
    """Tell whether an expression's value in one row depends on other rows, as a rank does."""
    return any(traits_of(node).scope != "row" for node in walk(expression))


def names_by_code(calculation: Node) -> set[str]:
    """Return the columns that a calculation takes by their codes, should they have value labels.

    It does so in status == 1 and log(status), but not in status == "dead" or factor(status).
    """
    operands: list[Node] = []
    for node in walk(calculation):
        if isinstance(node, Call):
            if not traits_of(node).keeps_labels and node.function not in _FORMS_THAT_KEEP_LABELS:
                operands += node.arguments
        elif isinstance(node, Chain) and node.operators[0] != "~":
            constants = (part.value for part in walk(node) if isinstance(part, Constant))
            if not any(isinstance(value, str) for value in constants):
                operands += node.operands
    return {node.name for node in operands if isinstance(node, Name)}
