"""The hypotheses of a design, as matrices on its coefficients.

They test single coefficients, terms, the whole model, a reduced model, or a linear combination that
the user writes out, such as `(dose[low] + dose[high])/2 = 1`.
"""

import re
from collections.abc import Sequence

import numpy as np

from resi.design.matrix import Aliasing, Design
from resi.design.right_side import Term
from resi.expression.nodes import PLAIN_NAME, Chain, Constant, Group, Name, Node, Unary
from resi.expression.parser import parse
from resi.inference.wald import Hypothesis
from resi.messages.errors import FitError, FormulaError, OptionError, quoted, suggest
from resi.tables.arrays import Array

_NOT_SPANNED = 1e-8
_VARIABLE_NAME = rf"{PLAIN_NAME}(?:\([^)]*\))?(?:\[[^\]]*\])?"
_ANY_NAME = rf"`[^`]+`|(?<![\w.]){_VARIABLE_NAME}(?::{_VARIABLE_NAME})*"
_CONTRAST_ADVICE = (
    "A contrast adds and subtracts multiples of coefficients, as in (a + b)/2 - c, with at most "
    "one = sign. For a joint test use 'reduced'."
)


def coefficient_tests(size: int) -> list[Hypothesis]:
    return [Hypothesis(row[None], signed=True) for row in np.eye(size)]


def term_tests(design: Design, anova_type: int) -> dict[Term, Hypothesis]:
    """Return the hypothesis of each term in a type II or type III ANOVA.

    Type II tests a term given the interactions that contain it. Type III tests the term's columns
    in sum-to-zero coding.
    """
    if design.aliasing:
        return _aliased_term_tests(design, design.aliasing, anova_type)
    rows = np.eye(len(design.columns))
    if anova_type == 3 and any(len(term) > 1 for term in design.terms):
        recoded = design.encode(sum_to_zero=True)
        rows, _ = _express(design.matrix, recoded)
    tests = {}
    for term in filter(None, design.terms):
        relatives = [other for other in design.terms if set(term) < set(other)]
        given = design.positions(relatives) if anova_type == 2 else []
        if columns := design.positions([term]):
            tests[term] = Hypothesis(rows[columns], given=rows[given] if given else None)
    return tests


def _aliased_term_tests(
    design: Design, aliasing: Aliasing, anova_type: int
) -> dict[Term, Hypothesis]:
    """Return the hypothesis of each term in a design that lost aliased columns.

    The columns that a term kept are not what it adds to the model. So the span of the model with
    the term is compared with the span without it.
    """
    if anova_type == 3 and any(len(term) > 1 for term in design.terms):
        raise FitError(
            "Type III tests average over every combination of levels, and some do not occur "
            f"({quoted(column.name for column in design.dropped)}). Use 'anova_type: 2'."
        )
    tests, lengths = {}, _lengths(design.matrix)
    for term in filter(None, design.terms):
        others = [other for other in design.terms if not set(term) <= set(other)]
        both, given = (
            _unspanned(design, aliasing.columns_of(terms)) for terms in (others, [*others, term])
        )
        if df := len(both) - len(given):
            added = np.linalg.svd(both - both @ given.T @ given)[2][:df]
            tests[term] = Hypothesis(added * lengths, given=given * lengths if len(given) else None)
    return tests


def overall_test(design: Design) -> Array:
    """Return the constraints (df, p) that set every coefficient but the intercept to 0."""
    return np.eye(len(design.columns))[design.positions([term for term in design.terms if term])]


def nested_test(design: Design, reduced: Design) -> Array:
    """Return the constraints (df, p) under which a design spans just what the reduced one does."""
    misfit = _express(reduced.matrix, design.matrix)[1]
    if (misfit > _NOT_SPANNED).any():
        outside = [reduced.columns[j].name for j in np.flatnonzero(misfit > _NOT_SPANNED)]
        raise FormulaError(
            f"The reduced model is not nested in the full one, which lacks {quoted(outside)}. "
            "Keep only terms of the full formula in 'reduced'."
        )
    return _unspanned(design, reduced.matrix) * _lengths(design.matrix)


def _unspanned(design: Design, columns: Array) -> Array:
    """Return orthonormal constraints that hold for every fit within the span of `columns`.

    They apply to the design with its columns scaled to unit length, so that their number does not
    depend on the units of the predictors.
    """
    combinations = _express(columns, design.matrix)[0]
    scaled = combinations * _lengths(design.matrix)[:, None] / _lengths(columns)
    directions, sizes, _ = np.linalg.svd(scaled)
    return directions[:, np.sum(sizes > _NOT_SPANNED) :].T


def _lengths(matrix: Array) -> Array:
    lengths = np.linalg.norm(matrix, axis=0)
    return np.where(lengths > 0, lengths, 1.0)


def _express(targets: Array, columns: Array) -> tuple[Array, Array]:
    """Return the least-squares A in targets ≈ columns·A, and each target's relative misfit."""
    orthonormal, triangle = np.linalg.qr(columns)
    projected = orthonormal.T @ targets
    misfit = np.linalg.norm(targets - orthonormal @ projected, axis=0) / _lengths(targets)
    return np.linalg.solve(triangle, projected), misfit


def _pattern(names: Sequence[str]) -> re.Pattern[str]:
    # A level may hold any character, so the known names are found first, and the longest wins.
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    return re.compile(rf"(?<![\w.])(?:{known})(?![\w.:\[(])|{_ANY_NAME}")


def unknown_names(text: str, names: Sequence[str]) -> list[str]:
    """Return the names in the text of a contrast that are not among the coefficients' names."""
    mentioned = (match[0].strip("`") for match in _pattern(names).finditer(text))
    return [name for name in mentioned if name not in names]


def read_combination(label: str, text: str, names: Sequence[str]) -> tuple[Array, float]:
    """Read the text of a contrast as a weight for each coefficient and a value under the null."""
    if unknown := unknown_names(text, names):
        raise OptionError(
            f"The contrast '{label}' names '{unknown[0]}', which is not a coefficient. "
            f"{suggest(unknown[0], names)}"
        )
    plain = _pattern(names).sub(lambda match: f" c{names.index(match[0].strip('`'))} ", text)
    try:
        left, *right = (
            _linear(parse(side), len(names)) for side in re.split("==?", plain, maxsplit=1)
        )
    except FormulaError:
        raise OptionError(
            f"Cannot read the contrast '{label}' ({text}). {_CONTRAST_ADVICE}"
        ) from None
    terms = left - sum(right)
    return terms[:-1], -float(terms[-1])


def _linear(node: Node, size: int) -> Array:
    """Evaluate one side of a contrast as the coefficients' weights and a constant: (size + 1,)."""
    terms = np.zeros(size + 1)
    match node:
        case Name(name) if name[1:].isdecimal():
            terms[int(name[1:])] = 1.0
        case Constant(float(value)):
            terms[-1] = value
        case Group(inner) | Unary("+", inner):
            terms = _linear(inner, size)
        case Unary("-", inner):
            terms = -_linear(inner, size)
        case Chain(operands, operators):
            terms = _linear(operands[0], size)
            for operator, operand in zip(operators, operands[1:], strict=True):
                with np.errstate(all="ignore"):
                    terms = _combined(operator, terms, _linear(operand, size))
        case _:
            raise FormulaError(_CONTRAST_ADVICE)
    if not np.isfinite(terms).all():
        raise FormulaError(_CONTRAST_ADVICE)
    return terms


def _combined(operator: str, left: Array, right: Array) -> Array:
    if operator in ("+", "-"):
        return left + right if operator == "+" else left - right
    if operator in ("*", "/") and not right[:-1].any():
        return left * right[-1] if operator == "*" else left / right[-1]
    if operator == "*" and not left[:-1].any():
        return left[-1] * right
    raise FormulaError(_CONTRAST_ADVICE)
