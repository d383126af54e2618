"""The syntax tree of an expression, and its spelling as R would print it."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from resi.tables.levels import level_label

PLAIN_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
_SPECIAL_VALUES: dict[object, str] = {None: "NA", math.inf: "Inf", -math.inf: "-Inf"}


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Constant:
    value: float | str | bool | None  # None is R's NA


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...] = ()


@dataclass(frozen=True)
class Unary:
    operator: str
    operand: "Node"


@dataclass(frozen=True)
class Chain:
    """Operands joined by operators of one precedence, which apply from the left.

    The operands lie side by side, so that a long sum does not make a deep tree.
    """

    operands: tuple["Node", ...]
    operators: tuple[str, ...]


@dataclass(frozen=True)
class Group:
    """An expression in parentheses."""

    inner: "Node"


Node = Name | Constant | Call | Unary | Chain | Group


def children_of(node: Node) -> tuple[Node, ...]:
    match node:
        case Call(_, arguments, keywords):
            return (*arguments, *(value for _, value in keywords))
        case Unary(_, child) | Group(child):
            return (child,)
        case Chain(operands, _):
            return operands
    return ()


def walk(node: Node) -> Iterator[Node]:
    """Yield a node of a syntax tree and every node below it, from left to right."""
    yield node
    for child in children_of(node):
        yield from walk(child)


def with_children(node: Node, change: Callable[[Node], Node]) -> Node:
    """Return a copy of a node with `change` applied to each node directly below it."""
    match node:
        case Call(function, arguments, keywords):
            named = tuple((key, change(value)) for key, value in keywords)
            return Call(function, tuple(map(change, arguments)), named)
        case Unary(operator, operand):
            return Unary(operator, change(operand))
        case Group(inner):
            return Group(change(inner))
        case Chain(operands, operators):
            return Chain(tuple(map(change, operands)), operators)
    return node


def names_in(node: Node) -> list[str]:
    """Return the names of the columns that an expression reads, each once."""
    return list(dict.fromkeys(item.name for item in walk(node) if isinstance(item, Name)))


def quote_name(name: str) -> str:
    """Spell a column's name for a formula, in backticks if it needs them."""
    if re.fullmatch(PLAIN_NAME, name) and name not in ("TRUE", "FALSE", "True", "False", "."):
        return name
    return "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"


def spell(node: Node) -> str:
    """Write an expression as R prints it, however it was typed: `ns(Temp, df = 3)`, `I(x/100)`."""
    match node:
        case Name(name):
            return quote_name(name)
        case Constant(value) if value in _SPECIAL_VALUES:
            return _SPECIAL_VALUES[value]
        case Call("[", (column, condition)):
            return f"{spell(column)}[{spell(condition)}]"
        case Constant(str(text)):
            return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
        case Constant(value):
            return level_label(value)
        case Call(function, arguments, keywords):
            named = (f"{quote_name(key)} = {spell(value)}" for key, value in keywords)
            return f"{function}({', '.join([*map(spell, arguments), *named])})"
        case Unary(operator, operand):
            return operator + spell(operand)
        case Group(inner):
            return f"({spell(inner)})"
    rest = (
        (operator if operator in ("^", "/", ":") else f" {operator} ") + spell(operand)
        for operator, operand in zip(node.operators, node.operands[1:], strict=True)
    )
    return spell(node.operands[0]) + "".join(rest)
