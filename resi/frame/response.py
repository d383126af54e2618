"""The response of a model: the left side of its formula, evaluated on the rows used."""

from dataclasses import dataclass, replace

import numpy as np

from resi.data.column_types.meanings import absent_and_present
from resi.design.formula import Formula
from resi.design.matrix import Variable
from resi.design.right_side import label_of
from resi.expression.nodes import Node, names_in, quote_name, spell
from resi.expression.values import as_factor
from resi.frame.evaluator import Evaluator, summary_of, variable_over
from resi.messages.errors import DataError
from resi.messages.notes import Note
from resi.messages.private_text import quoted_cells
from resi.models.family_table import Outcome
from resi.models.model_data import Response, constant_outcome
from resi.results.result_data import Summary
from resi.tables.arrays import Array, Mask
from resi.tables.levels import level_key
from resi.tables.table import Factor

# The codings of a survival status that need no warning: (censored, event)
_STATUS_CODES = (("0", "1"), ("1", "2"), ("false", "true"), ("no", "yes"))
_MOST_ORDERED = 101  # categories of an ordinal outcome
_MOST_UNORDERED = 30  # categories of a multinomial outcome


@dataclass(frozen=True, eq=False)
class ResponseSide:
    """A model's response, with the summaries of its columns and the warnings about its coding."""

    response: Response
    summaries: list[Summary]
    notes: tuple[Note, ...] = ()


def response_of(evaluator: Evaluator, formula: Formula, rows: Mask, kind: Outcome) -> ResponseSide:
    name, form = formula.outcome, formula.response_form
    if kind in ("ordered", "nominal"):
        return _categories(evaluator, formula, rows, is_ordered=kind == "ordered")
    if form == "Surv":
        return _survival(evaluator, formula, rows)
    if form or not isinstance(evaluator.value(formula.response), Factor):
        columns, summaries = _numeric(evaluator, formula.response_columns, rows)
        return ResponseSide(Response(name, np.column_stack(columns), form), summaries)
    return _two_levels(evaluator, formula, rows)


def _two_levels(evaluator: Evaluator, formula: Formula, rows: Mask) -> ResponseSide:
    """Code an outcome of two levels as 0 and 1, and warn if its event looks like the wrong one."""
    name = formula.outcome
    outcome = evaluator.variable(formula.response, rows)
    if outcome.is_constant:
        outcome = _with_absent_level(evaluator, formula.response, outcome)
    if len(outcome.levels) > 2 or not isinstance(outcome.values, Factor):
        raise DataError(
            f"The outcome '{name}' has the levels {quoted_cells(outcome.levels)}. It must be "
            "numeric or have two levels. For more, use the family 'ordinal' if they have an order "
            "and 'multinomial' if not. Or recode it, or declare the others missing."
        )
    column = outcome.values.codes[:, None].astype(float)
    summary = summary_of(name, outcome.values, is_outcome=True)
    other, event = outcome.levels
    note = Note(
        "event_assumed",
        f"The event of '{name}' is '{event}', because '{other}' is its first level.",
        f"To model '{other}', set the reference of '{name}' to '{event}'.",
        name,
    )
    is_reversed = absent_and_present(outcome.levels) == (event, other)
    is_surprising = is_reversed or level_key(event) in ("no", "false", "living")
    notes = (note,) if is_surprising and name not in evaluator.reference else ()
    return ResponseSide(
        Response(name, column, event=event, levels=outcome.levels), [summary], notes
    )


def _with_absent_level(evaluator: Evaluator, node: Node, outcome: Variable) -> Variable:
    """Give a constant outcome its second level back, or refuse it if that level is not known.

    No model can be fitted to it, but a study with no events counts in a pooled prevalence.
    """
    name, (present,) = outcome.name, outcome.levels
    levels = as_factor(evaluator.value(node), name).levels
    if len(levels) != 2 or not isinstance(outcome.values, Factor):
        raise constant_outcome(name, f"'{present}'")
    reference = level_key(evaluator.reference.get(name, levels[0]))
    in_order = sorted(levels, key=lambda level: level_key(level) != reference)
    return replace(outcome, values=outcome.values.recoded(in_order))


def _categories(
    evaluator: Evaluator, formula: Formula, rows: Mask, is_ordered: bool
) -> ResponseSide:
    """Code the categories of an outcome as 0, 1, 2 ..., from the lowest or from the reference."""
    name, node = formula.outcome, formula.response
    if formula.response_form:
        raise DataError(
            f"This family takes one column of categories, not {formula.response_form}(...). For "
            "counts of each category, make the table longer and use the option 'frequency'."
        )
    factor = as_factor(evaluator.value(node), name)
    counts = replace(factor, codes=factor.codes[rows]).counts()
    present = [level for level in factor.levels if counts[level]]
    if len(present) < 2:
        raise constant_outcome(name, f"'{present[0]}'")
    if len(present) > (most := _MOST_ORDERED if is_ordered else _MOST_UNORDERED):
        raise DataError(
            f"The outcome '{name}' has {len(present):,} different values, and the limit for this "
            f"family is {most}. Merge categories, or use the gaussian family if it is a number."
        )
    if is_ordered:
        values = replace(factor, codes=factor.codes[rows]).recoded(_in_order(factor, present, node))
    else:
        reference_first = variable_over(node, factor, rows, evaluator.reference).values
        values = as_factor(reference_first, name)
    response = Response(name, values.codes[:, None].astype(float), levels=values.levels)
    return ResponseSide(response, [summary_of(name, values, is_outcome=True)])


def _in_order(factor: Factor, levels: list[str], node: Node) -> list[str]:
    """Sort the levels of an ordinal outcome from low to high, or refuse if no order is known.

    Sorting words by the alphabet would give nonsense.
    """
    if factor.ordered or sorted(map(level_key, levels)) == ["false", "true"]:
        return levels
    if {*levels} <= {*factor.order}:  # spelled out, as by cut() or factor(levels = ...)
        return sorted(levels, key=factor.order.index)
    try:
        return sorted(levels, key=lambda level: float(factor.numbers.get(level, level)))
    except ValueError:
        column = quote_name(label_of(node)) if names_in(node) == [label_of(node)] else spell(node)
        raise DataError(
            f"The outcome '{label_of(node)}' is in words, whose order is not known: "
            f'{quoted_cells(levels)}. Put them in order: ordered({column}, levels = c("lowest", '
            '..., "highest")).'
        ) from None


def _numeric(
    evaluator: Evaluator, nodes: tuple[Node, ...], rows: Mask
) -> tuple[list[Array], list[Summary]]:
    columns = {node: evaluator.numbers(node, rows) for node in nodes}
    summaries = [summary_of(label_of(n), values, is_outcome=True) for n, values in columns.items()]
    return [columns[node] for node in nodes], summaries


def _survival(evaluator: Evaluator, formula: Formula, rows: Mask) -> ResponseSide:
    """Make the response of Surv(): the time, or the start and the stop, and then 1 for an event."""
    nodes = formula.response_columns
    times, summaries = _numeric(evaluator, nodes[:-1] or nodes, rows)
    if len(nodes) == 1:
        columns = np.column_stack([*times, np.ones(rows.sum())])
        return ResponseSide(Response(formula.outcome, columns, "Surv"), summaries)
    happened, event, notes = _status(evaluator, nodes[-1], rows)
    counts = {"censored": int(np.sum(~happened)), "event": int(np.sum(happened))}
    summaries.append(Summary(label_of(nodes[-1]), counts=counts, is_outcome=True))
    response = Response(formula.outcome, np.column_stack([*times, happened]), "Surv", event)
    return ResponseSide(response, summaries, notes)


def _status(
    evaluator: Evaluator, node: Node, rows: Mask
) -> tuple[Mask, str | None, tuple[Note, ...]]:
    """Read a survival status: the rows with an event, the event's level, and any warning.

    The level is None for a usual coding such as 0 and 1. The coding is read from the whole column,
    as the rows used may hold only one of its values.
    """
    name = label_of(node)
    value = as_factor(evaluator.value(node), name)
    present = [level for level, count in value.counts().items() if count]
    keys = np.array([level_key(level) for level in value.levels])
    coding = next((c for c in _STATUS_CODES if set(map(level_key, present)) <= set(c)), None)
    if coding and name not in evaluator.reference:
        message = (
            f"'{name}' is 1 in every row, which is read as an event for everyone. If 1 means "
            "censored, there are no events."
        )
        advice = "If it is right, write Surv() with the time alone."
        notes = (Note("event_assumed", message, advice, name),) if present == ["1"] else ()
        return keys[value.codes[rows]] == coding[1], None, notes
    choices = " or ".join(f'Surv(time, {spell(node)} == "{level}")' for level in present[:2])
    mend = f"Name the event: {choices}."
    if len(present) != 2 or not isinstance(evaluator.value(node), Factor):
        raise DataError(
            f"The status '{name}' holds {quoted_cells(present)}. It must be 0/1, 1/2 or "
            f"true/false, with the event second. {mend}"
        )
    levels = evaluator.variable(node, value.codes >= 0).levels
    happened = value.codes[rows] == value.levels.index(levels[1])
    message = f"'{levels[1]}' of '{name}' is taken as the event, and '{levels[0]}' as censored."
    notes = () if name in evaluator.reference else (Note("event_assumed", message, mend, name),)
    return happened, levels[1], notes
