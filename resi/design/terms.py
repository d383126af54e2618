"""The algebra of a right-hand side, through formulaic.

formulaic evaluates Python, so it only ever sees placeholders (v0, v1, ...) and operators. It is
imported late, since reports read formulas too and do not need it.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import pandas as pd

from resi import limits
from resi.errors import FormulaError
from resi.expression.nodes import Call, Chain, Constant, Group, Name, Node, Unary, spell

Term = tuple[int, ...]  # positions of variables, ascending; () is the intercept
# The variables of one block of columns, each with whether it leaves out its reference level
Coding = tuple[tuple[int, bool], ...]

_MOST_POWER_PRODUCTS = 100_000


def expand_terms(node: Node, position_of: Callable[[Node], int]) -> tuple[Term, ...]:
    """The terms in R's order: the intercept, main effects, then interactions by their size."""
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
    """The text for formulaic, and a bound on the number of terms that it expands to."""
    match node:
        case Name() | Call():
            return f"v{position_of(node)}", 1
        case Constant(0.0 | 1.0 as value):
            return str(int(value)), 1
        case Group(Chain() as inner) if is_bar(inner):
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


def is_bar(chain: Chain) -> bool:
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
            f"{limits.MODEL_TERMS:,}). "
            "Use fewer interactions."
        )
    return count


@lru_cache(maxsize=256)
def codings(terms: tuple[Term, ...], factors: frozenset[int]) -> tuple[tuple[Coding, ...], ...]:
    """For each term, the blocks of columns that give the design full rank."""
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
