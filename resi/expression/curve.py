"""The right side of a nonlinear formula as a function of its parameters, with exact slopes."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from resi.expression.arithmetic import ORDERINGS
from resi.expression.evaluate import check_functions
from resi.expression.functions import DECLARED, no_slope
from resi.expression.nodes import Call, Chain, Group, Name, Node, Unary, names_in, spell
from resi.messages.errors import FormulaError, suggest
from resi.tables.arrays import Array

# A value, and its slope in each parameter that it depends on
Dual = tuple[Any, dict[int, Any]]
# A function, and then its slope in each argument, written as in `Function.slopes`
Rule = tuple[Callable[..., Any], ...]


def _comparison(test: Callable[..., Any]) -> Rule:
    return (lambda a, b: test(a, b).astype(float), no_slope, no_slope)


_OPERATORS: dict[str, Rule] = {
    "+": (np.add, lambda *_: 1.0, lambda *_: 1.0),
    "-": (np.subtract, lambda *_: 1.0, lambda *_: -1.0),
    "*": (np.multiply, lambda f, a, b: b, lambda f, a, b: a),
    "/": (np.divide, lambda f, a, b: np.divide(1.0, b), lambda f, a, b: -f / b),
    "^": (np.power, lambda f, a, b: b * np.power(a, b - 1), lambda f, a, b: f * np.log(a)),
    **{operator: _comparison(test) for operator, test in ORDERINGS.items()},
}
_FUNCTIONS: dict[str, Rule] = {
    name: (function.on_arrays, *function.slopes)
    for name, function in DECLARED.items()
    if function.on_arrays
}


def data_in(node: Node, parameters: tuple[str, ...]) -> tuple[Node, ...]:
    """Return the largest pieces of a nonlinear formula that hold no parameter.

    A function or operator that has no slope is refused if it is applied to a parameter.
    """
    return tuple(dict.fromkeys(_data_in(node, parameters)))


def _data_in(node: Node, parameters: tuple[str, ...]) -> Iterator[Node]:
    if set(parameters).isdisjoint(names_in(node)):
        check_functions(node)
        yield node
        return
    children: tuple[Node, ...] = ()
    match node:
        case Group(child) | Unary("+" | "-", child):
            children = (child,)
        case Chain(children, operators) if set(operators) <= set(_OPERATORS):
            pass
        case Call(function, children, keywords):
            rule = _FUNCTIONS.get(function.removeprefix("np."))
            if rule is None:
                raise FormulaError(
                    f"'{function}()' is not among the functions allowed on a parameter. "
                    f"{suggest(function, _FUNCTIONS)}"
                )
            if keywords or len(children) != len(rule) - 1:
                raise FormulaError(
                    f"In {spell(node)}: {function}() takes {len(rule) - 1} argument(s), unnamed."
                )
        case Chain() | Unary():
            raise FormulaError(
                f"'{spell(node)}' is not arithmetic. A parameter takes {' '.join(_OPERATORS)}."
            )
    for child in children:
        yield from _data_in(child, parameters)


class Curve:
    """A nonlinear formula, differentiated by the chain rule.

    `data` holds the values of the pieces that `data_in` finds in the formula.
    """

    def __init__(
        self, node: Node, parameters: tuple[str, ...], data: Mapping[Node, Array], rows: int
    ) -> None:
        self._node = node
        self._parameters = parameters
        self._data = data
        self._rows = rows

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        """Return the curve's values (B, n) and slopes (B, p, n) at B sets of p parameters."""
        with np.errstate(all="ignore"):
            values, by_parameter = self._dual(self._node, theta)
        slopes = np.empty((*theta.shape, self._rows))
        for position, slope in by_parameter.items():
            slopes[:, position] = slope
        # 0 × ∞ arises where the curve is flat in the parameter, as x^b is at x = 0.
        slopes[np.isnan(slopes)] = 0.0
        return np.broadcast_to(values, (len(theta), self._rows)), slopes

    def _dual(self, node: Node, theta: Array) -> Dual:
        if node in self._data:
            return self._data[node], {}
        match node:
            case Name(name):
                position = self._parameters.index(name)
                return theta[:, position, None], {position: 1.0}
            case Group(inner):
                return self._dual(inner, theta)
            case Unary(sign, operand):
                return _apply(_OPERATORS[sign], (0.0, {}), self._dual(operand, theta))
            case Call(function, arguments):
                rule = _FUNCTIONS[function.removeprefix("np.")]
                return _apply(rule, *(self._dual(argument, theta) for argument in arguments))
        assert isinstance(node, Chain)
        result = self._dual(node.operands[0], theta)
        for operator, operand in zip(node.operators, node.operands[1:], strict=True):
            result = _apply(_OPERATORS[operator], result, self._dual(operand, theta))
        return result


def _apply(rule: Rule, *arguments: Dual) -> Dual:
    """Apply a function to values with slopes, and find the result's slopes by the chain rule."""
    function, *partials = rule
    values = [value for value, _ in arguments]
    result = function(*values)
    slopes: dict[int, Any] = {}
    for partial, (_, inner) in zip(partials, arguments, strict=True):
        if inner:
            outer = partial(result, *values)
            for position, slope in inner.items():
                change = outer * slope
                if position in slopes:
                    change = np.nan_to_num(change) + np.nan_to_num(slopes[position])
                slopes[position] = change
    return result, slopes
