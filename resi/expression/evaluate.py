"""The interpreter, which evaluates a syntax tree on columns and gives numbers or a factor."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from resi.expression import dates
from resi.expression.arguments import SETTINGS, WrongKindError, column, parameter_for
from resi.expression.arithmetic import ORDERINGS, Comparer, in_order, is_in_column, seq
from resi.expression.functions import (
    FUNCTIONS,
    WRITTEN_OTHERWISE,
    Function,
    is_column_of_choices,
    traits_of,
)
from resi.expression.nodes import (
    Call,
    Chain,
    Constant,
    Group,
    Name,
    Node,
    Unary,
    children_of,
    spell,
    walk,
    with_children,
)
from resi.expression.summaries import Groups, groups_of, rows_picked
from resi.expression.values import (
    Case,
    Columns,
    Doubt,
    Doubted,
    Logical,
    as_numbers,
    both,
    either,
    elementwise,
    is_truth_factor,
    listed,
    negation,
)
from resi.messages.errors import DataError, FormulaError, ResiError, likely_meant, quoted
from resi.messages.notes import Note
from resi.tables.arrays import Array, Mask
from resi.tables.table import Factor, Values, only_in, time_kind_of, timed

Lookup = Callable[[str], Values]

_SHORTEST_MISTYPED_NAME = 4  # A shorter name is one letter from functions that do something else.


def check_functions(node: Node) -> None:
    """Refuse an unknown function or argument before any data is read."""
    if isinstance(node, Call):
        if node.function not in FUNCTIONS:
            raise FormulaError(
                f"'{node.function}()' is not among the functions allowed here. "
                f"{_instead_of(node.function)}"
            )
        if FUNCTIONS[node.function].selects_columns:
            return  # Its arguments are checked once the table's columns are known.
        _bound(node)
    for child in children_of(node):
        check_functions(child)


def _instead_of(name: str) -> str:
    if name in WRITTEN_OTHERWISE:
        return WRITTEN_OTHERWISE[name]
    known = [known for known in FUNCTIONS if not known.startswith(("np.", "["))]
    meant = [
        f"'{choice}'"
        for choice in likely_meant(name, known)
        if len(name) >= _SHORTEST_MISTYPED_NAME or sorted(choice.lower()) == sorted(name.lower())
    ]
    return f"Did you mean {' or '.join(meant)}?" if meant else "The manual lists them, in Formulas."


def _full_name(name: str, function: Function) -> str:
    """Complete the name of an argument that is cut short, as R does for `unit` in difftime().

    Like R, it completes no name in a function that takes any number of arguments.
    """
    parameters = function.parameters
    name = dict(zip(function.other_names, parameters, strict=False)).get(name, name)
    if name in parameters or any(item.kind == item.VAR_POSITIONAL for item in parameters.values()):
        return name
    fitting = [full for full in parameters if full.startswith(name)]
    return fitting[0] if len(fitting) == 1 else name


def _bound(call: Call) -> dict[str, Any]:
    """Match the arguments of a call to the parameters of its function, as R does.

    Those with a name are matched first, and the others fill the remaining places in turn. Each
    parameter gets a node, or a tuple of them for `*rest`, or a dict of them for `**rest`.
    """
    function = FUNCTIONS[call.function]
    parameters = function.parameters
    named = {
        key if function.takes_any_name else _full_name(parameter_for(key), function): node
        for key, node in call.keywords
    }
    is_repeated = len(named) < len(call.keywords)
    unnamed, bound = list(call.arguments), dict[str, Any]()
    is_complete = True
    for name, parameter in parameters.items():
        if parameter.kind == parameter.VAR_POSITIONAL:
            bound[name], unnamed = tuple(unnamed), []
        elif parameter.kind == parameter.VAR_KEYWORD:
            bound[name], named = named, {}
        elif name in named and parameter.kind != parameter.POSITIONAL_ONLY:
            bound[name] = named.pop(name)
        elif unnamed and parameter.kind != parameter.KEYWORD_ONLY:
            bound[name] = unnamed.pop(0)
        else:
            is_complete &= parameter.default is not parameter.empty
    if unnamed or named or is_repeated or not is_complete:
        raise FormulaError(
            f"The arguments of {spell(call)} do not fit: {call.function}() takes "
            f"{quoted(parameters) or 'none'}{', each once' if is_repeated else ''}."
        )
    return bound


class Interpreter(Comparer):
    """An evaluator of expressions that `check_functions` has passed. It reads each column once.

    A step gives it `groups`, within each of which means, ranks and the like are taken.
    """

    def __init__(self, lookup: Lookup, groups: Groups | None = None) -> None:
        super().__init__()
        self._lookup = lookup
        self._groups = groups
        self._columns: dict[str, Values] = {}
        self._doubts: list[tuple[Node, Doubt]] = []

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
                return _for_each_column(negation, self(operand))
            case Unary("-" | "+" as sign, operand):
                return _for_each_column(_signed, sign, self(operand))
            case Call():
                return self._call(node)
            case Chain(operands, operators):
                if len(operators) > 1 and operators[0] in (*ORDERINGS, "==", "!="):
                    raise FormulaError(f"Write {spell(node)} as two comparisons joined by &.")
                result = self(operands[0])
                for operator, operand in zip(operators, operands[1:], strict=True):
                    if operator == "%in%":
                        result = self._membership(result, operand)
                    else:
                        result = _for_each_column(
                            self._apply, node, operator, result, self(operand)
                        )
                return result
        raise FormulaError(f"{spell(node)} has no value: remove the ~.")

    def warnings(self, rows: Mask) -> Iterator[Note]:
        """Warn of the guesses that the expressions so far have made in these rows (n,)."""
        for node, doubt in self._doubts:
            concerned = rows if doubt.rows is None else rows & doubt.rows
            if concerned.any():
                count = (
                    "" if doubt.rows is None else f" ({concerned.sum():,} of {len(rows):,} rows)"
                )
                yield Note(doubt.flag, f"In {spell(node)}, {doubt.message}{count}.", doubt.advice)

    def _call(self, call: Call, **hidden: Any) -> Any:
        function = FUNCTIONS[call.function]
        if function.selects_columns or (function.needs_step and self._groups is None):
            raise FormulaError(
                f"{spell(call)} belongs in a step of `prepare`. Make a column of it with `derive`."
            )
        earlier_doubts = len(self._doubts)
        groups, given = self._arguments(call, function)
        if not given.keys().isdisjoint(("unit", "units")):  # The unit is then no guess.
            self._doubts[earlier_doubts:] = [
                pair
                for pair in self._doubts[earlier_doubts:]
                if pair[1] is not dates.COUNTED_IN_DAYS
            ]

        def result_for(*values: Any) -> Any:
            return self._result(call, groups, dict(zip(given, values, strict=True)), hidden)

        if function.scope == "row":
            return _for_each_column(result_for, *given.values())
        return result_for(*given.values())

    def _arguments(self, call: Call, function: Function) -> tuple[Groups | None, dict[str, Any]]:
        """Evaluate a call's arguments by parameter. For a summary they may narrow the groups."""
        groups = self._groups

        def value(name: str, node: Any) -> Any:
            nonlocal groups
            if isinstance(node, tuple):
                return [value(name, part) for part in node]
            if isinstance(node, dict):
                return {key: value(name, part) for key, part in node.items()}
            # The index of x[index] is a value of its own, and picks no rows of its columns.
            if function.scope != "summary" or name == "index":
                return self(node)
            values, narrowed = self._some_rows(node)
            if narrowed is not None and narrowed is not self._groups:
                if groups and groups is not self._groups and (groups.codes != narrowed.codes).any():
                    raise FormulaError(f"The columns in {spell(call)} must pick the same rows.")
                groups = narrowed
            return values

        given = {name: value(name, node) for name, node in _bound(call).items()}
        return groups, given

    def _result(
        self, call: Call, groups: Groups | None, given: dict[str, Any], hidden: dict[str, Any]
    ) -> Any:
        function = FUNCTIONS[call.function]
        try:
            taken = {name: _as_declared(function, name, value) for name, value in given.items()}
            result = function.apply(groups, taken, hidden)
        except ResiError as error:
            raise type(error)(f"In {spell(call)}: {error}") from None
        except (TypeError, ValueError, OverflowError):
            raise FormulaError(f"The arguments of {spell(call)} are of the wrong kind.") from None
        if isinstance(result, Doubted):
            self._doubts.append((call, result.doubt))
            result = result.value
        if isinstance(result, Factor):
            return replace(result, name=spell(call.arguments[0] if call.arguments else call))
        if function.keeps_dates and isinstance(result, np.ndarray | float):
            return _with_time_kind(result, [x for name, x in taken.items() if name not in SETTINGS])
        return result

    def _some_rows(self, node: Node) -> tuple[Any, Groups | None]:
        """Evaluate the argument of a summary, and narrow the groups to the rows that it picks.

        It picks rows in x[condition], or with a function such as unique().
        """
        if isinstance(node, Call) and (pick := traits_of(node).picks_rows):
            values, groups = self._some_rows(*_bound(node).values())
            groups = groups_of(groups, values)
            values, rows = pick(groups, values)
            return values, groups.among(rows)
        if (subset := _as_one_subset(node)) is None:
            return self(node), self._groups
        values, groups = self._some_rows(subset[0])
        if isinstance(values, tuple):
            return self(node), self._groups
        groups = groups_of(groups, values)
        if isinstance(index := subset[1], Call) and index.function == "which":
            return values, groups.among(as_numbers(self(*_bound(index).values())) == 1)
        picked = rows_picked(groups, self(index))
        # As in R, a row whose condition is missing is picked as a missing value.
        if isinstance(values, Logical):
            values = Logical(np.where(picked == 1, values.values, np.nan))
        else:
            values = only_in(picked == 1, values)
        return values, groups.among(picked != 0)

    def _membership(self, left: Any, right: Node) -> Any:
        """Evaluate left %in% right, where the right side is a list of values or a whole column."""
        if not is_column_of_choices(right):
            return _for_each_column(self.is_among, left, listed(self(right)))
        choices, groups = self._some_rows(right)
        if isinstance(choices, tuple):
            raise FormulaError(
                f"In R, %in% {spell(right)} searches all the rows of those columns. To compare "
                "within each row, write x == a | x == b."
            )
        return _for_each_column(is_in_column, groups, left, choices)

    def _apply(self, node: Node, operator: str, left: Any, right: Any) -> Any:
        if operator == "~":
            return Case(left, right)
        if operator == ":":
            return seq(as_numbers(left), as_numbers(right))
        if operator == "%--%":
            return dates.interval(left, right)
        if operator in ORDERINGS:
            return in_order(operator, left, right)
        if operator in ("==", "!="):
            equal = self.equal(left, right)
            return equal if operator == "==" else negation(equal)
        if operator in ("|", "||"):
            return either(left, right)
        if operator == "&":
            return both(left, right)
        if isinstance(left, tuple) and isinstance(right, float):  # as in 0:3 / 3
            return tuple(self._apply(node, operator, item, right) for item in left)
        if isinstance(left, float) and isinstance(right, tuple):
            return tuple(self._apply(node, operator, left, item) for item in right)
        left, right = dates.read_if_dates(left), dates.read_if_dates(right)
        if dates.assumes_days(operator, left, right):
            self._doubts.append((node, dates.COUNTED_IN_DAYS))
        return dates.arithmetic(operator, left, right)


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
            return self._original._call(call, at=as_numbers(self(_bound(call)["x"])))
        # A rank or an interval is not defined for a value that the data do not hold.
        return np.full(1, np.nan) if scope == "column" else super()._call(call)


def _for_each_column(calculate: Callable[..., Any], *values: Any) -> Any:
    """Apply a calculation to values, once for each column if any of them is `Columns`."""
    widths = {len(value) for value in values if isinstance(value, Columns)}
    if not widths:
        return calculate(*values)
    if len(widths) > 1:
        raise FormulaError("Both sides of a calculation must have the same number of columns.")
    return Columns(
        calculate(*(value[place] if isinstance(value, Columns) else value for value in values))
        for place in range(widths.pop())
    )


def _signed(sign: str, value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(_signed(sign, item) for item in value)
    if isinstance(value, float):
        return -value if sign == "-" else value
    kind = time_kind_of(value)
    numbers = elementwise(dates.OPERATIONS[sign], 0.0, value)
    return timed(numbers, kind) if kind and not kind.is_moment else numbers


def _as_declared(function: Function, name: str, value: Any) -> Any:
    """Return an argument as the kind that its function takes, or refuse it."""
    kind = SETTINGS.get(name, function.takes)
    try:
        if isinstance(value, dict):
            return {key: column(item) for key, item in value.items()}
        if isinstance(value, list):
            return [kind(item) for item in (listed(*value) if function.takes_lists else value)]
        return kind(value)
    except WrongKindError as error:
        raise FormulaError(f"'{name.replace('_', '.')}' {error}") from None


def _with_time_kind(result: Any, sources: list[Any]) -> Any:
    """Mark a result as dates, times or durations if the values that it was chosen from are."""
    flat = (
        item for source in sources for item in (source if isinstance(source, list) else [source])
    )
    values = (item.value if isinstance(item, Case) else item for item in flat)
    kinds = list(dict.fromkeys(kind for value in values if (kind := time_kind_of(value))))
    if len({kind.unit for kind in kinds}) > 1:
        raise DataError("Durations in different units are mixed. Give difftime() the same units.")
    return timed(result, max(kinds, key=lambda kind: kind.name == "time")) if kinds else result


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

    unpicked = whole(node)
    return (unpicked, only) if len(conditions) == 1 and (only := conditions.pop()) else None


def as_condition(node: Node, value: Any) -> Array:
    """Return the value of a filter as 1, 0 or NaN (missing) for each row."""
    is_chosen = traits_of(node).takes_na and isinstance(value, np.ndarray)
    # ifelse() gives 1 and 0 for TRUE and FALSE.
    if is_truth_factor(value) or (is_chosen and np.isin(value[~np.isnan(value)], (0, 1)).all()):
        value = Logical(as_numbers(value))
    if not isinstance(value, Logical) or all(
        isinstance(item, Constant | Chain) for item in walk(node)
    ):
        raise FormulaError(f"'{spell(node)}' is not a condition on a column, such as age >= 18.")
    if np.isinf(value.values).any():
        raise DataError(f"'{spell(node)}' is undefined in some rows (the log of zero, say).")
    return value.values
