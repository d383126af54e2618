"""The parser of formulas and filters, with R's operators and precedence."""

import math
import re
from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple, NoReturn

from resi.expression.nodes import PLAIN_NAME, Call, Chain, Constant, Group, Name, Node, Unary
from resi.messages.errors import FormulaError
from resi.tables import limits
from resi.tables.levels import LongNumber, is_long_number

_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?(?![\w.]))
    |(?:{PLAIN_NAME}::(?={PLAIN_NAME}\s*\())?(?P<name>{PLAIN_NAME})
    |`(?P<quoted>(?:[^`\\]|\\.)+)`
    |(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|"[^"]*"|'[^']*')
    |(?P<symbol>%in%|%>%|\|>|%--%|%m[-+]%|%%|%/%|\*\*|&&|\|\||[<>=!]=|[-+*/^:~|&!<>=(),\[\]])""",
    re.VERBOSE,
)
# Python's spellings, which people bring from statsmodels and pandas
_SYNONYMS = {"**": "^", "&&": "&", "and": "&", "or": "|", "not": "!", "in": "%in%"}
_PIPES = ("|>", "%>%")
_MENDS_BY_CHARACTER = {"$": "Name the column alone, without its table and the $"}
_TRUTH = {"TRUE": True, "True": True, "FALSE": False, "False": False}
# NA is also a name for negative affect, so these are values only where a value is expected.
_VALUES: dict[Node, Node] = {
    **{Name(f"NA{kind}"): Constant(None) for kind in ("", "_real_", "_integer_", "_character_")},
    Name("Inf"): Constant(math.inf),
    Unary("-", Name("Inf")): Constant(-math.inf),
}
_PRECEDENCE = {
    operator: rank
    for rank, operators in enumerate(
        [
            *("~", "| ||", "&", "!", "< <= > >= == !=", "+ -", "* /"),
            *("%in% %% %/% %--% %m+% %m-% |> %>%", ":", "sign", "^"),
        ]
    )
    for operator in operators.split()
}
_SHOWN_CHARACTERS = 120


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse(text: str) -> Node:
    """Return the syntax tree of a formula or filter. Nothing is evaluated."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise FormulaError(
            f"A formula or filter may have {limits.FORMULA_CHARACTERS:,} characters, "
            f"and this one has {len(text):,}. Shorten it."
        )
    parser = _Parser(text)
    node = parser.expression(0, 0)
    parser.expect("end", "")
    return node


def require_clear_na(text: str, columns: Collection[str]) -> None:
    """Refuse an NA that could be either a missing value or a column of that name.

    In ifelse(x, NA, y), R means a missing value, and a psychologist may mean negative affect.
    """
    if "NA" not in columns:
        return
    parser = _Parser(text)
    parser.expression(0, 0)
    if parser.has_na_value:
        raise FormulaError(
            f"In {text}, NA could be the column of that name. Write `NA` in backticks for the "
            "column, or NA_real_ for a missing value."
        )


def _as_switch(keyword: str, value: Node) -> Node:
    """Read T and F as TRUE and FALSE after a keyword such as na.rm, which takes no column."""
    if value not in (Name("T"), Name("F")):
        return value
    from resi.expression.arguments import is_switch

    return Constant(value == Name("T")) if is_switch(keyword) else value


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.has_na_value = False
        self.tokens = self._tokens()
        self.index = 0

    def _tokens(self) -> list[_Token]:
        tokens, position = [], 0
        while position < len(self.text):
            match = _TOKEN.match(self.text, position)
            if match is None:
                mend = "Put `backticks` around a name with other characters"
                self.fail(position, _MENDS_BY_CHARACTER.get(self.text[position], mend))
            kind = str(match.lastgroup)
            word = match[kind]
            if kind in ("name", "symbol") and word in _SYNONYMS:
                kind, word = "symbol", _SYNONYMS[word]
            if kind != "space":
                tokens.append(_Token(kind, word, position))
            position = match.end()
        return [*tokens, _Token("end", "", position)]

    def fail(self, position: int, mend: str) -> NoReturn:
        rest = self.text[position : position + 20]
        place = f"at '{rest}'" if rest else "at its end"
        shown = self.text[:_SHOWN_CHARACTERS]
        if len(self.text) > _SHOWN_CHARACTERS:
            shown += "…"
        raise FormulaError(f"Cannot read '{shown}' {place}. {mend}.")

    def peek(self, ahead: int = 0) -> str:
        """Return the coming token if it is a symbol, and else "", without moving on."""
        token = self.tokens[min(self.index + ahead, len(self.tokens) - 1)]
        return token.text if token.kind == "symbol" else ""

    def take(self) -> _Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def expect(self, kind: str, text: str) -> None:
        token = self.take()
        if (token.kind, token.text) == (kind, text):
            return
        if token.text == "=":
            self.fail(token.position, "Use == to compare")
        if token.kind in ("name", "number", "quoted"):
            self.fail(
                token.position, "Add an operator, or put `backticks` around a name with spaces"
            )
        self.fail(token.position, f"A '{text}' is missing" if text else "Remove what is left over")

    def expression(self, lowest: int, depth: int) -> Node:
        """Read an expression whose operators have a precedence of `lowest` or more."""
        if depth > limits.FORMULA_NESTING:
            self.fail(self.tokens[self.index].position, "It is nested too deeply: simplify it")
        node = self.operand(depth)
        while self.peek() == "[":
            depth += 1
            node = self.indexed(node, depth)
        while self.peek() != "!" and (rank := _PRECEDENCE.get(self.peek(), -1)) >= lowest:
            operands, operators = [node], []
            while _PRECEDENCE.get(self.peek()) == rank:
                operators.append(self.take().text)
                # Only ^ binds to the right: a^b^c is a^(b^c).
                right_rank = rank if operators[-1] == "^" else rank + 1
                operands.append(self.expression(right_rank, depth + 1))
                if operators[-1] in _PIPES:
                    depth += 1
                    operands, operators = [self.piped(operands, operators[:-1])], []
            node = Chain(tuple(operands), tuple(operators)) if operators else operands[0]
        return node

    def indexed(self, node: Node, depth: int) -> Node:
        """Read the brackets of x[...]. R needs scale(x)[, 1] for a plain column, as ours is."""
        self.take()
        if self.peek() == "," and isinstance(node, Call) and node.function == "scale":
            self.take()
            self.expect("number", "1")
        else:
            node = Call("[", (node, self.expression(_PRECEDENCE["|"], depth)))
        self.expect("symbol", "]")
        return node

    def piped(self, operands: list[Node], operators: list[str]) -> Node:
        """Turn x |> f(y) into f(x, y). The last operand is the call, and the others make x."""
        *before, call = operands
        if not isinstance(call, Call):
            self.fail(self.tokens[self.index - 1].position, "A pipe leads to a call, such as log()")
        first = Chain(tuple(before), tuple(operators)) if operators else before[0]
        return Call(call.function, (first, *call.arguments), call.keywords)

    def operand(self, depth: int) -> Node:
        kind, text, position = self.take()
        if kind == "number":
            digits = text.rstrip("L")
            return Constant(LongNumber(digits) if is_long_number(digits) else float(digits))
        if kind == "text":
            # A lone backslash stays, because YAML's double quotes have already halved "\\d".
            return Constant(re.sub(r"""\\([\\"'])""", r"\1", text[1:-1]))
        if (kind, text) == ("name", "if") and self.peek() == "(":
            self.fail(position, "Write ifelse(condition, yes, no), which decides for each row")
        if kind == "quoted":
            return Name(re.sub(r"\\([`\\])", r"\1", text))
        if kind == "name" and self.peek() == "(":
            self.take()
            return self.call(text, ")", depth)
        if kind == "name":
            return Constant(_TRUTH[text]) if text in _TRUTH else Name(text)
        if text in ("-", "+", "!", "~"):
            rank = _PRECEDENCE["sign" if text in "+-" else text]
            return Unary(text, self.expression(rank + 1, depth + 1))
        if text == "[":
            return self.call("c", "]", depth)
        if text != "(":
            self.fail(position, "A column, a number or a function belongs here")
        inner = self.expression(0, depth + 1)
        self.expect("symbol", ")")
        return Group(inner)

    @cached_property
    def needs_traits(self) -> bool:
        """Whether the text holds anything that only some functions take as an argument.

        The table of functions loads numpy, which a run should not wait for to check a filter.
        """
        return any(token.text == "~" or Name(token.text) in _VALUES for token in self.tokens)

    def argument(self, function: str, depth: int) -> Node:
        is_quoted = self.tokens[self.index].kind == "quoted"
        if not self.needs_traits:
            return self.expression(_PRECEDENCE["|"], depth + 1)
        from resi.expression.functions import traits_named

        traits = traits_named(function)
        node = self.expression(_PRECEDENCE["~" if traits.takes_cases else "|"], depth + 1)
        if isinstance(node, Chain) and node.operators == ("~",):
            condition, value = node.operands
            is_quoted = self.tokens[self.index - 1].kind == "quoted"
            return Chain((condition, value if is_quoted else self._as_value(value)), ("~",))
        return self._as_value(node) if traits.takes_na and not is_quoted else node

    def _as_value(self, node: Node) -> Node:
        self.has_na_value |= node == Name("NA")
        return _VALUES.get(node, node)

    def call(self, function: str, closing: str, depth: int) -> Node:
        arguments: list[Node] = []
        keywords: list[tuple[str, Node]] = []
        while self.peek() != closing:
            if arguments or keywords:
                self.expect("symbol", "," if self.peek() == "," else closing)
            if self.tokens[self.index].kind in ("name", "quoted", "text") and self.peek(1) == "=":
                kind, key, _ = self.take()
                self.expect("symbol", "=")
                key = key[1:-1] if kind == "text" else key
                keywords.append((key, _as_switch(key, self.argument(function, depth))))
            else:
                arguments.append(self.argument(function, depth))
        self.take()
        # Q("a name") is patsy's way to quote a name.
        if function == "Q" and len(arguments) == 1 and isinstance(arguments[0], Constant):
            return Name(str(arguments[0].value))
        return Call(function, tuple(arguments), tuple(keywords))
