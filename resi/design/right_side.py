"""One right side of a formula: its terms, offsets, strata and random effects.

formulaic expands the terms and chooses the codings. It evaluates Python, so it only ever sees
placeholders (v0, v1, ...) and operators. It is imported late, since reports read formulas too and
do not need it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate

import pandas as pd

from resi.expression.evaluate import check_functions
from resi.expression.functions import traits_of
from resi.expression.nodes import Call, Chain, Constant, Group, Name, Node, Unary, spell
from resi.messages.errors import FormulaError
from resi.tables import limits

Term = tuple[int, ...]  # positions of variables, ascending; () is the intercept
# The variables of one block of columns, each with whether it leaves out its reference level
Coding = tuple[tuple[int, bool], ...]

_MOST_POWER_PRODUCTS = 100_000
_STANDING_ALONE = {
    "offset": "offset() takes one argument and stands alone, as in + offset(log(t)).",
    "strata": "strata() takes columns and stands alone, as in + strata(site, sex).",
    "random": "Random effects stand alone, as in + (1 | id).",
}


@dataclass(frozen=True)
class RightSide:
    """The right side of a formula for one component of a model, or one set of random effects."""

    variables: tuple[Node, ...]
    terms: tuple[Term, ...]
    offsets: tuple[Node, ...] = ()
    strata: tuple[Node, ...] = ()
    random: tuple["RightSide", ...] = ()  # sets of random effects, uncorrelated with each other
    # A set of random effects has the columns that together name its groups, and is uncorrelated
    # within itself if it stands before ||.
    grouping: tuple[Node, ...] = ()
    uncorrelated: bool = False

    @property
    def expressions(self) -> tuple[Node, ...]:
        random = (node for side in self.random for node in side.variables)
        return (*self.variables, *self.offsets, *random)

    def with_intercept(self) -> "RightSide":
        return replace(self, terms=tuple(dict.fromkeys([(), *self.terms])))


def _expand_terms(node: Node, position_of: Callable[[Node], int]) -> tuple[Term, ...]:
    """Expand a right side to terms in R's order: intercept, main effects, then interactions."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    text, _ = _with_placeholders(node, position_of)
    try:
        formula = Formula(text)
    except FormulaicError:
        raise FormulaError(
            f"Cannot make terms of '{spell(node)}'. Put arithmetic inside I(), as in I(x/100)."
        ) from None
    return tuple(
        tuple(sorted(int(factor.expr[1:]) for factor in term.factors if factor.expr != "1"))
        for term in formula
    )


def _with_placeholders(node: Node, position_of: Callable[[Node], int]) -> tuple[str, int]:
    """Write a right side with placeholders for formulaic, and bound its number of terms."""
    match node:
        case Name() | Call():
            return f"v{position_of(node)}", 1
        case Constant(0.0 | 1.0 as value):
            return str(int(value)), 1
        case Group(Chain() as inner) if _is_bar(inner):
            return f"v{position_of(node)}", 1
        case Group(inner):
            text, count = _with_placeholders(inner, position_of)
            return f"({text})", count
        case Unary("+" | "-" as sign, operand):
            text, count = _with_placeholders(operand, position_of)
            return sign + text, count
        case Chain((base, Constant(float(power))), ("^",)) if power >= 1 and power.is_integer():
            text, count = _with_placeholders(base, position_of)
            if count == 1:
                raise FormulaError(
                    f"In a formula, {spell(node)} means just {spell(base)}. "
                    f"For the power, write I({spell(node)})."
                )
            degree = min(int(power), count)
            _check_count(node, count**degree, _MOST_POWER_PRODUCTS)
            count = sum(math.comb(count, size + 1) for size in range(degree))
            return f"{text}**{degree}", _check_count(node, count, limits.MODEL_TERMS)
        case Chain(operands, operators) if _is_algebra(node):
            text, count = _with_placeholders(operands[0], position_of)
            for operator, operand in zip(operators, operands[1:], strict=True):
                more, added = _with_placeholders(operand, position_of)
                text += f" {operator} {more}"
                crossed, summed = count * added, count + added
                count = {":": crossed, "%in%": crossed, "*": crossed + summed}.get(operator, summed)
                _check_count(node, count, limits.MODEL_TERMS)
            return text, count
    raise FormulaError(
        f"'{spell(node)}' is not a term. Put a calculation or comparison inside I(), "
        f"as in I(x/100)."
    )


def _is_bar(chain: Chain) -> bool:
    return chain.operators[0] in ("|", "||")


def _is_algebra(chain: Chain) -> bool:
    if chain.operators[0] in ("+", "-"):
        return True
    has_number = any(isinstance(operand, Constant) for operand in chain.operands)
    return set(chain.operators) <= {"*", "/", ":", "%in%"} and not has_number


def _check_count(node: Node, count: int, most: int) -> int:
    if count > most:
        raise FormulaError(
            f"'{spell(node)[:80]}' expands to too many terms (the limit is "
            f"{limits.MODEL_TERMS:,}). Use fewer interactions."
        )
    return count


@lru_cache(maxsize=256)
def codings(terms: tuple[Term, ...], factors: frozenset[int]) -> tuple[tuple[Coding, ...], ...]:
    """Return for each term the blocks of columns that give the design full rank."""
    known = set(terms)
    if all(term[:i] + term[i + 1 :] in known for term in terms for i in range(len(term))):
        # Every margin is in the model, so every factor leaves out its reference.
        return tuple((tuple((v, v in factors) for v in term),) for term in terms)
    from formulaic import Formula

    text = " + ".join(["0", *(":".join(f"v{v}" for v in term) or "1" for term in terms)])
    sample = {
        f"v{v}": pd.Categorical(["a", "b"]) if v in factors else [0.0, 1.0]
        for term in terms
        for v in term
    }
    structure = (
        Formula(text).get_model_matrix(pd.DataFrame(sample), context={}).model_spec.structure
    )
    return tuple(
        tuple(
            tuple(sorted((int(f.factor.expr[1:]), bool(f.reduced)) for f in block.factors))
            for block in entry.scoped_terms
        )
        for entry in structure
    )


def label_of(node: Node) -> str:
    """Return a variable's name in the results: `race` for factor(race), and without backticks."""
    node = _without_factor(node)
    return node.name if isinstance(node, Name) else spell(node)


def _without_factor(node: Node) -> Node:
    if isinstance(node, Call) and traits_of(node).declares_factor and node.arguments:
        return _without_factor(node.arguments[0])
    return node


def split_parts(node: Node) -> tuple[Node, ...]:
    """Split a right side at each `|` that stands outside any parentheses."""
    return node.operands if isinstance(node, Chain) and _is_bar(node) else (node,)


@lru_cache(maxsize=256)
def right_side(node: Node) -> RightSide:
    """Expand and check a right side, and set its offsets, strata and random effects apart."""
    seen: dict[Node, int] = {}
    terms = _expand_terms(node, lambda variable: seen.setdefault(variable, len(seen)))
    if Name(".") in seen:
        raise FormulaError(
            "A dot for 'all other columns' could mean something else in each study. "
            "List the predictors."
        )
    variables = list(seen)
    special: dict[str, list[Node]] = {kind: [] for kind in _STANDING_ALONE}
    ordinary = []
    for term in terms:
        if kind := next(filter(None, (_special_kind(variables[v]) for v in term)), ""):
            if len(term) > 1:
                raise FormulaError(_STANDING_ALONE[kind])
            special[kind] += _contents(kind, variables[term[0]])
        else:
            ordinary.append(term)
    if not ordinary:
        raise FormulaError(f"'{spell(node)}' leaves nothing to estimate. Add a predictor.")
    used = sorted({position for term in ordinary for position in term})
    side = RightSide(
        tuple(variables[position] for position in used),
        tuple(tuple(map(used.index, term)) for term in ordinary),
        tuple(special["offset"]),
        tuple(map(_without_factor, special["strata"])),
        tuple(side for bar in special["random"] for side in _random_effects(bar)),
    )
    for expression in (*side.expressions, *side.strata):
        check_functions(expression)
    return side


def _special_kind(node: Node) -> str:
    """Return "offset", "strata" or "random" for such a piece of a formula; "" for a predictor."""
    if isinstance(node, Call) and node.function == "cluster":
        raise FormulaError(f"Leave {spell(node)} out of the formula, and set the option 'cluster'.")
    if isinstance(node, Call) and node.function in ("offset", "strata"):
        return node.function
    return "random" if isinstance(node, Group) else ""


def _contents(kind: str, node: Node) -> tuple[Node, ...]:
    if isinstance(node, Group):
        return (node.inner,)
    assert isinstance(node, Call)
    if node.keywords or not node.arguments or (kind == "offset" and len(node.arguments) > 1):
        raise FormulaError(_STANDING_ALONE[kind])
    return node.arguments


def _random_effects(bar: Node) -> list[RightSide]:
    """Return the random effects of (a | id) or (a || id): a set for each level, as in site/id."""
    assert isinstance(bar, Chain)
    effects, last = right_side(bar.operands[0]), bar.operands[-1]
    levels = [_crossed(node) for node in _joined_by("/", last)]
    if len(bar.operands) > 2 or not all(levels):
        raise FormulaError(
            f"({spell(bar)}): after the bar stands a column, as in (1 | id), or nested columns, "
            "as in (1 | site/id)."
        )
    if effects != RightSide(effects.variables, effects.terms):
        raise FormulaError(f"({spell(bar)}) may hold only predictors before its bar.")
    uncorrelated = bar.operators == ("||",)
    return [
        replace(effects, grouping=grouping, uncorrelated=uncorrelated)
        for grouping in accumulate(levels)
    ]


def _joined_by(operator: str, node: Node) -> tuple[Node, ...]:
    if isinstance(node, Chain) and set(node.operators) == {operator}:
        return node.operands
    return (node,)


def _crossed(node: Node) -> tuple[Node, ...]:
    """Return the columns of a grouping such as `id` or `site:id`; none if it is anything else."""
    columns = tuple(map(_without_factor, _joined_by(":", node)))
    return columns if all(isinstance(column, Name) for column in columns) else ()
