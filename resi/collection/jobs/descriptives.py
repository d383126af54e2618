"""Who was studied: each variable among the rows used, in all and in each focal group."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from resi.design.formula import parse_formula
from resi.design.right_side import label_of
from resi.design.variables import per_row
from resi.expression.evaluate import Interpreter
from resi.expression.functions import BASIS_FUNCTIONS, COLUMN_FUNCTIONS
from resi.expression.nodes import Call, names_in, walk
from resi.expression.values import as_factor, value_of
from resi.options import Options
from resi.results.collection_record import Descriptive
from resi.tables.arrays import Array, Indices, Mask, plain
from resi.tables.table import Factor, Table, Values, only_in

# The mean of one person is that person's value, and the mean and SD of two give away both.
_FEWEST_ROWS = 3
_MOST_LEVELS = 30


def focal_groups(
    table: Table, formula: str, options: Options, rows: Mask, focus: tuple[str, ...]
) -> Factor | None:
    """The first predictor that has groups, those in `focus` first."""
    parts = parse_formula(formula).structure(options).parts
    nodes = sorted(
        parts[0].variables if parts else (),
        key=lambda node: not any(term.partition("[")[0] == label_of(node) for term in focus),
    )
    for position, node in enumerate(nodes):
        # A median split is made among the rows used.
        calls = {item.function for item in walk(node) if isinstance(item, Call)}
        among = (
            rows if rows.any() and not calls.isdisjoint(COLUMN_FUNCTIONS) else np.ones_like(rows)
        )
        if not calls.isdisjoint(BASIS_FUNCTIONS):
            continue
        values = per_row(node, _interpreter(table, among)(node))
        if isinstance(values, Factor) or (not position and _has_two_values(values[rows])):
            return replace(as_factor(values, label_of(node)), name=label_of(node))
    return None


def _interpreter(table: Table, rows: Mask) -> Interpreter:
    return Interpreter(lambda name: only_in(rows, value_of(table.column(name))))


def _has_two_values(numbers: Array) -> bool:
    if not len(numbers) or not np.isfinite(numbers).all():
        return False
    return bool(np.isin(numbers, [numbers.min(), numbers.max()]).all())


def variables_of(formula: str, options: Options) -> tuple[list[str], list[str]]:
    """The columns of the outcome, and those of the predictors."""
    parsed = parse_formula(formula)
    outcomes = names_in(parsed.response)
    predictors = (name for node in parsed.structure(options).expressions for name in names_in(node))
    return outcomes, [name for name in dict.fromkeys(predictors) if name not in outcomes]


def describe(
    name: Any,
    values: Values,
    people: Indices,
    everyone: Indices,
    groups: Factor | None,
    present: Mask | None = None,
) -> Iterator[Descriptive]:
    """`people` are the rows used and `everyone` all rows, each as often as it counts.

    For a stack, `present` (m, rows) says which of them each outcome has. Numbers may be (m, rows).
    """
    gaps = values.codes < 0 if isinstance(values, Factor) else np.isnan(values)
    parts = {"": (people, everyone)}
    if groups and np.all(groups.name != name) and len(groups.levels) <= _MOST_LEVELS:
        parts |= {
            level: (people[groups.codes[people] == code], everyone[groups.codes[everyone] == code])
            for code, level in enumerate(groups.levels)
        }
    for group, (used, all_rows) in parts.items():
        kept = ~gaps[..., used] if present is None else ~gaps[..., used] & present[:, used]
        n, missing = plain(kept.sum(axis=-1)), plain(gaps[..., all_rows].sum(axis=-1))
        if not np.any(n):
            continue
        if not isinstance(values, Factor):
            numbers = _statistics(np.where(kept, values[..., used], np.nan), n)
            yield Descriptive(name, "", group, n, missing, *map(plain, numbers))
        elif len(values.levels) <= _MOST_LEVELS:
            for code, level in enumerate(values.levels):
                count = plain((kept & (values.codes[used] == code)).sum(axis=-1))
                yield Descriptive(name, level, group, count, missing, share=count / n)


@np.errstate(all="ignore")
def _statistics(values: Array, n: Any) -> Array:
    """The mean, SD, median and quartiles (5, ...) of n numbers and any NaN, as R gives them."""
    ordered, is_number = np.sort(values, axis=-1), ~np.isnan(values)
    mean = np.where(is_number, values, 0).sum(axis=-1) / n
    squares = np.where(is_number, values - mean[..., None], 0) ** 2
    places = np.maximum(n - 1, 0)[..., None] * np.array([0.5, 0.25, 0.75])
    below, above = (
        np.take_along_axis(ordered, end(places).astype(int), -1) for end in (np.floor, np.ceil)
    )
    quartiles = (below + (above - below) * (places % 1)).T
    found = np.array([mean, np.sqrt(squares.sum(axis=-1) / (n - 1)), *quartiles])
    return np.where((n >= _FEWEST_ROWS) & np.isfinite(mean), found, np.nan)
