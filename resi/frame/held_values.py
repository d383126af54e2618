"""The values at which an effect is reported when it interacts with a number.

Under `group * age` the coefficient of `group` is its effect at age 0, which may be far from anyone.
"""

from dataclasses import dataclass

import numpy as np

from resi.design.formula import parse_formula
from resi.design.matrix import Design
from resi.design.right_side import RightSide
from resi.design.variables import Variable
from resi.expression.functions import traits_of
from resi.expression.nodes import names_in
from resi.frame.evaluator import Evaluator
from resi.messages.errors import OptionError
from resi.options import Options
from resi.tables.arrays import Array, Mask
from resi.tables.levels import level_label, round_within

_LEAST_SHARE_AT_ZERO = 0.025


@dataclass(frozen=True, eq=False)
class Held:
    """One variable of a design, at chosen values of the columns that it is made from."""

    setting: Array  # (columns of the variable,)
    values: dict[str, str]  # column of the table -> its value
    outside: tuple[str, ...]  # the columns whose value lies outside the range of the rows used


def columns_to_hold(text: str, options: Options) -> list[str]:
    """Return the columns that the option `at` could apply to, if the data show them numeric."""
    parts = parse_formula(text).structure(options).parts
    nodes = [part.variables[v] for part in parts for t in part.terms if len(t) > 1 for v in t]
    nodes = [node for node in nodes if not traits_of(node).declares_factor]
    return list(dict.fromkeys(name for node in nodes for name in names_in(node)))


def held_values(
    evaluator: Evaluator, part: RightSide, design: Design, rows: Mask, at: dict[str, float]
) -> dict[int, Held]:
    """Return the setting of each interacting number that is not to be held at 0.

    The keys are the positions of the variables in the design.
    """
    columns = {}
    for position in sorted({v for term in design.terms if len(term) > 1 for v in term}):
        node = part.variables[position]
        numbers = evaluator.raw_numbers([node], rows)
        if not design.variables[position].levels and len(numbers) == len(names_in(node)):
            columns[position] = numbers
    chosen = set(at).union(
        *(numbers for v, numbers in columns.items() if _zero_is_outside(design.variables[v]))
    )
    held = {}
    for position, numbers in columns.items():
        if chosen.isdisjoint(numbers):
            continue
        values = {
            name: at.get(name, round_within(x.mean(), x.std() / 4)) for name, x in numbers.items()
        }
        setting = evaluator.value_at(part.variables[position], values, rows)
        if np.isfinite(setting).all():
            outside = tuple(n for n, x in numbers.items() if not x.min() <= values[n] <= x.max())
            held[position] = Held(setting, {n: level_label(v) for n, v in values.items()}, outside)
        elif not at.keys().isdisjoint(numbers):
            raise OptionError(
                f"'{design.variables[position].name}' is undefined at the value in the option "
                "'at'. Give a value that occurs in the data."
            )
    return held


def _zero_is_outside(variable: Variable) -> bool:
    """Tell whether a variable's 0 lies outside the data, as it is taken to for any basis."""
    return variable.basis_dependent or is_far_from_zero(np.asarray(variable.values))


def is_far_from_zero(values: Array) -> bool:
    """Tell whether nearly all the values lie on one side of 0. Missing values do not count."""
    below, above = np.count_nonzero(values <= 0), np.count_nonzero(values >= 0)
    return bool(min(below, above) < _LEAST_SHARE_AT_ZERO * max(below, above))
