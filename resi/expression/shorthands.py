"""What a step's expression means once the table's columns are known.

across(starts_with("q")) becomes cbind(q1, q2, q3), and T becomes TRUE unless a column has the name.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from resi.expression.evaluate import Interpreter, check_functions
from resi.expression.functions import traits_of
from resi.expression.nodes import (
    Call,
    Chain,
    Constant,
    Group,
    Name,
    Node,
    Unary,
    spell,
    with_children,
)
from resi.expression.text import Pattern
from resi.expression.values import listed
from resi.messages.errors import DataError, FormulaError
from resi.tables.levels import level_label

_CONSTANTS: dict[str, Any] = {"T": True, "F": False, "pi": math.pi, "Inf": math.inf}
_ROW_COUNT = Call("n", ())
_ROW_NUMBERS: tuple[Node, ...] = (
    Chain((Constant(1.0), _ROW_COUNT), (":",)),
    Call("seq", (_ROW_COUNT,)),
    Call("seq", (Constant(1.0), _ROW_COUNT)),
    Call("seq_len", (_ROW_COUNT,)),
)
_TESTS_OF_NAMES: dict[str, Callable[[str, str], bool]] = {
    "starts_with": lambda name, text: name.casefold().startswith(text.casefold()),
    "ends_with": lambda name, text: name.casefold().endswith(text.casefold()),
    "contains": lambda name, text: text.casefold() in name.casefold(),
    "matches": lambda name, text: Pattern(text, ignores_case=True).found_in([name])[0],
}


class Shorthands:
    """Writes out the shorthands in expressions, for a table with these columns.

    `spelling_of` finds a column under a name that may differ in case, and refuses an absent one.
    The `keys` that group the rows are never selected by a pattern, as in dplyr.
    """

    def __init__(
        self,
        names: Sequence[str],
        has: Callable[[str], bool],
        spelling_of: Callable[[str], str],
        keys: Sequence[str] = (),
    ) -> None:
        self._names, self._has, self._spelling_of, self._keys = names, has, spelling_of, keys

    def written_out(self, node: Node, expects_value: bool = False) -> Node:
        """Return an expression without shorthands.

        Where it `expects_value`, as on the right of ==, T is TRUE even beside a column named t.
        """
        match node:
            case Name(name) if name in _CONSTANTS and name not in self._names:
                return Constant(_CONSTANTS[name]) if expects_value or not self._has(name) else node
            case _ if node in _ROW_NUMBERS:
                return Call("row_number", ())
            case Call("c", (Constant() as first, Call("diff", (column,), ())), ()):
                change = Chain((Group(column), Call("lag", (column,))), ("-",))
                is_first = Chain((Call("row_number", ()), Constant(1.0)), ("==",))
                return self.written_out(Call("ifelse", (is_first, first, change)))
            case Call("c", (Call("scale") as column,), ()):
                return self.written_out(column)
            case Chain((left, Name("NA")), ("%in%",)) if "NA" not in self._names:
                return Call("is.na", (self.written_out(left),))
            case Call() if traits_of(node).selects_columns:
                return self._across(node)
            case Chain((left, right), ("==" | "!=" | "~" as operator,)):
                sides = self.written_out(left, operator == "~"), self.written_out(right, True)
                return Chain(sides, (operator,))
        return with_children(node, lambda part: self.written_out(part, traits_of(node).takes_na))

    def _across(self, call: Call) -> Node:
        """Write out a selection of columns, with the calculation that it applies to each."""
        calculation: Node | None = None
        selection: Node = call
        if call.function in ("across", "if_any", "if_all"):
            given = dict(zip((".cols", ".fns"), call.arguments, strict=False)) | dict(call.keywords)
            count = len(call.arguments) + len(call.keywords)
            if ".cols" not in given or len(given) < count or given.keys() - {".cols", ".fns"}:
                raise FormulaError(
                    f"{call.function}() takes columns and perhaps a calculation, as in "
                    f"{call.function}(q1:q5, ~ .x > 2)."
                )
            selection, calculation = given[".cols"], given.get(".fns")
        if not (names := self._selected(selection)):
            raise DataError(f"No column matches {spell(selection)}.")
        columns = tuple(self.written_out(_applied(calculation, Name(name))) for name in names)
        operator = {"if_any": "|", "if_all": "&"}.get(call.function)
        if operator is None:
            return Call("cbind", columns)
        return Group(
            Chain((*map(Group, columns), Constant(operator == "&")), (operator,) * len(names))
        )

    def _selected(self, node: Node) -> list[str]:
        """Return the names of the columns that a selection in tidyselect's words stands for."""
        match node:
            case Name(name) | Constant(str(name)):
                return [self._spelling_of(name)]
            case Group(inner) | Call("all_of", (inner,), ()):
                return self._selected(inner)
            case Chain((Name(first), Name(last)), (":",)):
                start, end = (self._names.index(self._spelling_of(name)) for name in (first, last))
                spanned = self._names[min(start, end) : max(start, end) + 1]
                return [name for name in spanned if self._is_free(name)]
            case Unary("-" | "!", inner):
                left_out = self._selected(inner)
                return [n for n in self._names if n not in left_out and self._is_free(n)]
            case Chain(parts, ("&", *_)):
                first_names, *others = map(self._selected, parts)
                return [name for name in first_names if all(name in names for names in others)]
            case Call("select", (Name("."), *chosen), ()):
                return self._joined(tuple(chosen))
            case Chain(parts, ("|", *_)) | Call("c" | "pick", parts, ()):
                return self._joined(parts)
            case Call(function, (argument,), ()) if function in _TESTS_OF_NAMES:
                return [
                    name
                    for name in self._names
                    if any(_TESTS_OF_NAMES[function](name, text) for text in _texts(argument))
                    if self._is_free(name)
                ]
            case Call("num_range" | "paste0", (Constant(str(prefix)), numbers), ()):
                return [self._spelling_of(prefix + number) for number in _texts(numbers)]
        return _refuse_selection(spell(node))

    def _joined(self, parts: tuple[Node, ...]) -> list[str]:
        """Join selections in turn. One with a minus sign takes its columns away again."""
        names: list[str] = []
        for place, part in enumerate(parts):
            if place and isinstance(part, Unary) and part.operator == "-":
                left_out = self._selected(part.operand)
                names = [name for name in names if name not in left_out]
            else:
                names += self._selected(part)
        return list(dict.fromkeys(names))

    def _is_free(self, name: str) -> bool:
        return name not in self._keys and self._has(name)


def _refuse_selection(shown: str) -> NoReturn:
    raise FormulaError(
        f'{shown} does not name columns. Write c(q1, q2), q1:q5 or starts_with("q").'
    )


def _texts(node: Node) -> list[str]:
    """Evaluate a constant, or a list of them such as 1:5, as texts."""
    check_functions(node)
    return list(map(level_label, listed(Interpreter(_refuse_selection)(node))))


def _applied(calculation: Node | None, column: Name) -> Node:
    """Apply a function's name, or a calculation such as ~ 6 - .x, to a column."""

    def with_column(node: Node) -> Node:
        return column if node in (Name(".x"), Name(".")) else with_children(node, with_column)

    match calculation:
        case None:
            return column
        case Name(function):
            return Call(function, (column,))
        case Unary("~", body):
            return with_column(body)
    raise FormulaError(f"Write {spell(calculation)} with a ~ and .x, as in ~ 6 - .x.")
