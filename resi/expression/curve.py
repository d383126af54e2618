"""The right side of a nonlinear formula as a function of its parameters, with exact slopes."""

from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np

from resi.expression.evaluate import check_functions
from resi.expression.nodes import Call, Chain, Group, Name, Node, Unary, names_in, spell
from resi.messages.errors import FormulaError, suggest
from resi.tables.arrays import Array

# A value, and its slope in each parameter that it depends on
Dual = tuple[Any, dict[int, Any]]
# The function, then its slope in each argument, given its value and the arguments
Rule = tuple[Callable[..., Any], ...]


def _flat(*_: Any) -> float:
    return 0.0


def _comparison(test: Callable[..., Any]) -> Rule:
    return (lambda a, b: test(a, b) * 1.0, _flat, _flat)


_OPERATORS: dict[str, Rule] = {
    "+": (np.add, lambda *_: 1.0, lambda *_: 1.0),
    "-": (np.subtract, lambda *_: 1.0, lambda *_: -1.0),
    "*": (np.multiply, lambda f, a, b: b, lambda f, a, b: a),
    "/": (np.divide, lambda f, a, b: np.divide(1.0, b), lambda f, a, b: -f / b),
    "^": (np.power, lambda f, a, b: b * np.power(a, b - 1), lambda f, a, b: f * np.log(a)),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
}
_FUNCTIONS: dict[str, Rule] = {
    "I": (np.positive, lambda f, x: 1.0),
    "exp": (np.exp, lambda f, x: f),
    "expm1": (np.expm1, lambda f, x: f + 1),
    "log": (np.log, lambda f, x: 1 / x),
    "log2": (np.log2, lambda f, x: 1 / (x * np.log(2))),
    "log10": (np.log10, lambda f, x: 1 / (x * np.log(10))),
    "log1p": (np.log1p, lambda f, x: 1 / (1 + x)),
    "sqrt": (np.sqrt, lambda f, x: 0.5 / f),
    "abs": (np.abs, lambda f, x: np.sign(x)),
    "sin": (np.sin, lambda f, x: np.cos(x)),
    "cos": (np.cos, lambda f, x: -np.sin(x)),
    "tan": (np.tan, lambda f, x: 1 + f * f),
    "tanh": (np.tanh, lambda f, x: 1 - f * f),
    "asin": (np.arcsin, lambda f, x: 1 / np.sqrt(1 - x * x)),
    "pmin": (np.minimum, lambda f, a, b: (a <= b) * 1.0, lambda f, a, b: (a > b) * 1.0),
    "pmax": (np.maximum, lambda f, a, b: (a >= b) * 1.0, lambda f, a, b: (a < b) * 1.0),
    "ifelse": (
        np.where,
        _flat,
        lambda f, t, a, b: (t != 0) * 1.0,
        lambda f, t, a, b: (t == 0) * 1.0,
    ),
}


def data_in(node: Node, parameters: tuple[str, ...]) -> tuple[Node, ...]:
    """The largest pieces that hold no parameter. It refuses what cannot be done to a parameter."""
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
    """Evaluates a formula by the chain rule, from the values of its `data_in` pieces."""

    def __init__(
        self, node: Node, parameters: tuple[str, ...], data: Mapping[Node, Array], rows: int
    ) -> None:
        self._node, self._parameters, self._data, self._rows = node, parameters, data, rows

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        """(B, p) -> the values (B, n) and their slopes (B, p, n)."""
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
        return reduce(
            lambda left, step: _apply(_OPERATORS[step[0]], left, self._dual(step[1], theta)),
            zip(node.operators, node.operands[1:], strict=True),
            self._dual(node.operands[0], theta),
        )


def _apply(rule: Rule, *arguments: Dual) -> Dual:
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
