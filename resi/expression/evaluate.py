"""The interpreter, which evaluates a syntax tree on columns and gives numbers or a factor."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from resi.expression.functions import FUNCTIONS, traits_of
from resi.expression.nodes import (
    Call,
    Chain,
    Constant,
    Group,
    Name,
    Node,
    Unary,
    spell,
    walk,
    with_children,
)
from resi.expression.summaries import Groups, rows_where
from resi.expression.values import (
    Dates,
    Logical,
    as_factor,
    as_numbers,
    by_level,
    elementwise,
    is_truth_factor,
    moments,
)
from resi.messages.errors import DataError, FormulaError, ResiError, quoted, suggest
from resi.tables import limits
from resi.tables.arrays import Array
from resi.tables.levels import is_number, level_key, level_label
from resi.tables.table import Factor, Values, only_in

Lookup = Callable[[str], Values]

_ARITHMETIC = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
_ORDERINGS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_FALSE = Logical(np.zeros(()))
# In the name of any other argument, R's dot becomes an underscore, as in na.rm.
_KEYWORD_SPELLINGS = {"Boundary.knots": "boundary_knots", ".default": "default"}


def check_functions(node: Node) -> None:
    """Refuse an unknown function or argument before any data is read."""
    for item in walk(node):
        if not isinstance(item, Call):
            continue
        if item.function not in FUNCTIONS:
            known = [name for name in FUNCTIONS if not name.startswith(("np.", "["))]
            raise FormulaError(
                f"'{item.function}()' is not among the functions allowed here. "
                f"{suggest(item.function, known)}"
            )
        signature = inspect.signature(FUNCTIONS[item.function].compute)
        try:
            signature.bind(*item.arguments, **_keywords(item))
        except TypeError:
            raise FormulaError(
                f"The arguments of {spell(item)} do not fit: "
                f"{item.function}() takes {quoted(signature.parameters)}."
            ) from None


def _keywords(call: Call) -> dict[str, Node]:
    return {
        _KEYWORD_SPELLINGS.get(key, key.replace(".", "_")): value for key, value in call.keywords
    }


class Interpreter:
    """An evaluator of expressions that `check_functions` has passed. It reads each column once.

    With `groups`, means, ranks and the like are taken within each group.
    """

    def __init__(self, lookup: Lookup, groups: Groups | None = None) -> None:
        self._lookup = lookup
        self._groups = groups
        self._columns: dict[str, Values] = {}
        self.unmatched: list[str] = []  # a sentence per comparison with a level that never occurs
        self.words_as_numbers: list[
            Factor
        ] = []  # factors of words that were compared with a number

    def __call__(self, node: Node) -> Any:
        match node:
            case Name(name):
                if name not in self._columns:
                    self._columns[name] = self._lookup(name)
                return self._columns[name]
            case Constant(value):
                return value
            case Group(inner):
                return self(inner)
            case Unary("!", operand):
                return _negate(self(operand))
            case Unary("-" | "+" as sign, operand):
                return elementwise(_ARITHMETIC[sign], 0.0, self(operand))
            case Call():
                return self._call(node)
            case Chain(operands, operators):
                if len(operators) > 1 and operators[0] in (*_ORDERINGS, "==", "!="):
                    raise FormulaError(f"Write {spell(node)} as two comparisons joined by &.")
                result = self(operands[0])
                for operator, operand in zip(operators, operands[1:], strict=True):
                    result = self._apply(operator, result, self(operand))
                return result
        raise FormulaError(f"{spell(node)} has no value: remove the ~.")

    def _call(self, call: Call, **hidden: Any) -> Any:
        function = FUNCTIONS[call.function]
        is_summary = function.scope == "summary"
        evaluate = self._some_rows if is_summary else self
        arguments = [evaluate(argument) for argument in call.arguments]
        compute = function.compute
        if self._groups and function.within_groups:
            compute = partial(function.within_groups, self._groups)
        keywords = {key: self(value) for key, value in _keywords(call).items()}
        try:
            result = compute(*arguments, **keywords, **hidden)
        except ResiError as error:
            raise type(error)(f"In {spell(call)}: {error}") from None
        except (TypeError, ValueError, OverflowError):
            raise FormulaError(f"The arguments of {spell(call)} are of the wrong kind.") from None
        if isinstance(result, Factor) and call.arguments:
            return replace(result, name=spell(call.arguments[0]))
        if isinstance(result, Logical | tuple):
            return result
        # A summary's further arguments, such as `order_by`, do not go into its value.
        sources = arguments[:1] if is_summary else [*arguments, keywords.get("default")]
        if function.makes_dates or (function.keeps_dates and any(map(_holds_dates, sources))):
            return _as_dates(result)
        return result

    def _some_rows(self, node: Node) -> Any:
        """Evaluate the argument of a summary, where x[condition] is x in the matching rows."""
        if (subset := _as_one_subset(node)) is None:
            return self(node)
        column, condition = map(self, subset)
        values = column if isinstance(column, Factor | Dates) else as_numbers(column)
        return only_in(rows_where(condition), values)

    def _apply(self, operator: str, left: Any, right: Any) -> Any:
        if operator == "~":  # a case of case_when()
            return left, right
        if operator == ":":
            return _sequence(left, right)
        if operator in _ARITHMETIC:
            numbers = elementwise(_ARITHMETIC[operator], left, right)
            is_date = operator in "+-" and isinstance(left, Dates) != isinstance(right, Dates)
            return _as_dates(numbers) if is_date else numbers
        if operator in _ORDERINGS:
            return Logical(elementwise(_ORDERINGS[operator], *_comparable(left, right)))
        if operator in ("==", "!="):
            equal = self._equal(left, right)
            return equal if operator == "==" else _negate(equal)
        if operator == "%in%":
            choices = right if isinstance(right, tuple) else (right,)
            is_among = reduce(_either, (self._equal(left, choice) for choice in choices), _FALSE)
            return Logical(np.where(np.isnan(is_among.values), 0.0, is_among.values))  # as in R
        if operator in ("|", "||"):
            return _either(left, right)
        if operator == "&":
            return _negate(_either(_negate(left), _negate(right)))
        raise FormulaError(
            f"'{operator}' cannot be used in a calculation. For a list, write c(1, 2)."
        )

    def _equal(self, left: Any, right: Any) -> Logical:
        left, right = _beside_dates(left, right)
        if isinstance(right, Factor):
            left, right = right, left
        if not isinstance(left, Factor):
            if right is None:
                return Logical(np.isnan(as_numbers(left)).astype(float))
            if not isinstance(right, str):
                return Logical(elementwise(np.equal, left, right))
            left = as_factor(left, "the numeric column")
        if isinstance(right, Factor) and not (left.numbers and right.numbers):
            keys = [list(map(level_key, factor.levels)) for factor in (left, right)]
            places = {key: place for place, key in enumerate([*keys[0], *keys[1]])}
            left_places = by_level(left, [places[key] for key in keys[0]])
            right_places = by_level(right, [places[key] for key in keys[1]])
            return Logical(elementwise(np.equal, left_places, right_places))
        is_coded = left.numbers and (
            isinstance(right, Factor | Logical | bool) or np.ndim(right) == 1
        )
        if is_coded or (is_truth_factor(left) and not isinstance(right, str | None)):
            return Logical(elementwise(np.equal, left, right))
        if right is None:  # NA among the choices of %in%
            return Logical((left.codes < 0).astype(float))
        return self._has_level(left, right)

    def _has_level(self, left: Factor, right: Any) -> Logical:
        """Compare a factor with one level, and keep a record if the factor has no such level."""
        if np.ndim(right) != 0 or isinstance(right, Logical):
            raise DataError(f"Compare '{left.name}' with one level, or with several through %in%.")
        wanted = level_label(np.asarray(right).item())
        level = left.find(wanted)
        if level is None:
            self.unmatched.append(
                f"'{left.name}' is compared with '{wanted}', which it never holds."
            )
            if not (isinstance(right, str) or left.numbers or any(map(is_number, left.levels))):
                self.words_as_numbers.append(left)
        matches = np.array([*(label == level for label in left.levels), np.nan])
        return Logical(matches[left.codes])


class Extrapolator(Interpreter):
    """An interpreter for new values, which takes knots, means and the like from `original`."""

    def __init__(self, lookup: Lookup, original: Interpreter) -> None:
        super().__init__(lookup)
        self._original = original

    def _call(self, call: Call, **hidden: Any) -> Any:
        scope = FUNCTIONS[call.function].scope
        if scope == "summary":
            return self._original(call)
        if scope == "transform":
            column = call.arguments[0] if call.arguments else dict(call.keywords)["x"]
            return self._original._call(call, at=as_numbers(self(column)))
        # A rank or an interval is not defined for a value that the data do not hold.
        return np.full(1, np.nan) if scope == "column" else super()._call(call)


def _as_dates(days: Any) -> Dates:
    return as_numbers(days).view(Dates)


def _holds_dates(argument: Any) -> bool:
    """Tell whether an argument is dates, or is a case of case_when() whose value is dates."""
    return isinstance(argument[-1] if isinstance(argument, tuple) and argument else argument, Dates)


def _beside_dates(left: Any, right: Any) -> tuple[Any, Any]:
    """Read both sides of a comparison as dates if either side is dates."""
    if isinstance(left, Dates) or isinstance(right, Dates):
        left, right = (x if x is None else moments(x) for x in (left, right))
    return left, right


def _as_one_subset(node: Node) -> tuple[Node, Node] | None:
    """Split an expression such as log(x[condition]) into log(x) and the condition.

    The result is None unless every column in the expression carries that same condition.
    """
    conditions: set[Node | None] = set()

    def whole(part: Node) -> Node:
        if isinstance(part, Call) and part.function == "[":
            conditions.add(part.arguments[1])
            return part.arguments[0]
        if traits_of(part).scope == "summary":
            return part
        if isinstance(part, Name) or traits_of(part).scope != "row":
            conditions.add(None)
        return with_children(part, whole)

    column = whole(node)
    return (column, only) if len(conditions) == 1 and (only := conditions.pop()) else None


def _sequence(first: Any, last: Any) -> tuple[float, ...]:
    if not all(isinstance(end, float | np.ndarray) and np.ndim(end) == 0 for end in (first, last)):
        raise FormulaError(
            "':' makes a list of whole numbers here, as in 1:5. List columns by name."
        )
    if not abs(last - first) <= limits.LEVELS:
        raise FormulaError(f"A list such as 1:5 may hold {limits.LEVELS} numbers. Use >= and <=.")
    step = 1.0 if last >= first else -1.0
    return tuple(np.arange(first, last + step * 1e-9, step).tolist())


def _comparable(left: Any, right: Any) -> tuple[Any, Any]:
    """Prepare the sides of < or >, so that severity >= "moderate" compares places in an order."""
    left, right = _beside_dates(left, right)
    if isinstance(left, str | float) and isinstance(right, Factor):
        return _comparable(right, left)[::-1]
    if not isinstance(left, Factor) or not isinstance(right, str | float):
        return left, right
    scale = left.order or (left.levels if left.ordered else ())
    if not scale and (not left.numbers or isinstance(right, float)):
        return left, right
    places = {level: place for place, level in enumerate(scale)} or left.numbers
    wanted = left.find(level_label(right)) or level_label(right)
    if (level := next((x for x in places if level_key(x) == level_key(wanted)), None)) is None:
        raise DataError(f"'{left.name}' has no level '{wanted}'. {suggest(wanted, places)}")
    return by_level(left, [places.get(label, np.nan) for label in left.levels]), places[level]


def _negate(value: Any) -> Logical:
    return Logical(elementwise(np.logical_not, value))


def _either(left: Any, right: Any) -> Logical:
    """Combine two conditions with R's `or`, in which true or missing gives true."""
    left, right = as_numbers(left), as_numbers(right)
    certain = (np.isfinite(left) & (left != 0)) | (np.isfinite(right) & (right != 0))
    return Logical(np.where(certain, 1.0, elementwise(np.logical_or, left, right)))


def as_condition(node: Node, value: Any) -> Array:
    """Return the value of a filter as 1, 0 or NaN (missing) for each row."""
    if is_truth_factor(value):
        value = Logical(as_numbers(value))
    if not isinstance(value, Logical) or all(
        isinstance(item, Constant | Chain) for item in walk(node)
    ):
        raise FormulaError(f"'{spell(node)}' is not a condition on a column, such as age >= 18.")
    if np.isinf(value.values).any():
        raise DataError(f"'{spell(node)}' is undefined in some rows (the log of zero, say).")
    return value.values
