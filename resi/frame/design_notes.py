"""Warnings about a design: what was left out of it, and what looks like a mistake.

One such mistake is rows that stand for many people each. An effect size is per row, so it would be
wrong for them.
"""

import re
from collections.abc import Collection, Sequence

import numpy as np

from resi.design.matrix import Design, Variable
from resi.design.right_side import RightSide, Term
from resi.expression.nodes import names_in, quote_name
from resi.expression.values import as_numbers
from resi.messages.errors import FitError, ResiError, quoted
from resi.messages.notes import Note
from resi.models.family_table import FAMILIES
from resi.models.model_data import ModelData
from resi.options import Options
from resi.tables.arrays import Array
from resi.tables.table import Factor, Table, Values

_FEWEST_IDENTIFIERS = 8
_MOST_ROWS_OF_EACH = 4
_MOST_CATEGORIES = 12
_MOST_TABLE_COLUMNS = 10
_COUNT_NAME = re.compile(
    r"(?i)_?(freq(uency|uencies)?|counts?|n|num(ber)?|anzahl|effectif)"
    r"([._ ](of[._ ])?(patients|people|persons|subjects|participants|cases|obs))?_?"
)
_POPULATION_NAME = re.compile(
    r"(?i)(l(og|n)?[._ ]?)?(pop(ulation)?\w*|inhabitants|p(erson)?[._ ]?(y(ea)?r?s?(ar)?|time))"
)
_ONCE_IN_A_LIFE = re.compile(r"(?i)(n[._ ]?)?(deaths?|dead|died|cases)")
_FEWEST_IN_A_GROUP = 50
_LONGEST_LIFE = 120  # years


def without_constants(
    variables: tuple[Variable, ...], terms: tuple[Term, ...]
) -> tuple[tuple[Term, ...], tuple[Note, ...]]:
    """Return the terms without their constant variables, and a warning for each such variable.

    The intercept and the lower-order terms stand for what is taken out.
    """
    constant = {i for i, variable in enumerate(variables) if variable.is_constant}
    zero = {i for i in constant if variables[i].is_zero}
    kept = [tuple(v for v in term if v not in constant) for term in terms if not zero & set(term)]
    if constant and not any(kept):
        names = quoted(variables[i].name for i in sorted(constant))
        raise FitError(
            f"Constant column: {names} has one value in every row used, and no other predictor is "
            "left. Check the column and any filter."
        )
    notes = tuple(
        Note(
            "constant_dropped",
            f"'{variables[i].name}' is constant in the rows used, so it was left out of the model.",
        )
        for i in sorted(constant)
    )
    return tuple(sorted(dict.fromkeys(kept), key=len)), notes


def design_notes(design: Design) -> tuple[Note, ...]:
    return (*_absent_references(design), *_aliased(design), *_identifiers(design))


def _absent_references(design: Design) -> list[Note]:
    return [
        Note(
            "reference_absent",
            f"No row used has the reference level '{variable.absent_reference}' of "
            f"'{variable.name}', so its coefficients compare with '{variable.levels[0]}' instead.",
        )
        for variable in design.variables
        if variable.absent_reference is not None and not variable.is_constant
    ]


def _aliased(design: Design) -> list[Note]:
    if design.aliasing is None:
        return []
    message = (
        "Some combinations of levels do not occur, as in a nested design or an empty cell. So the "
        f"aliased coefficients {quoted(column.name for column in design.dropped)} were dropped, "
        "and the tests have the degrees of freedom that remain."
    )
    advice = ""
    confounded = design.aliasing.confounded
    arbitrary = [c.name for c in design.columns if c.is_arbitrary and c.term not in confounded]
    if arbitrary:
        message += (
            f" The values of {quoted(arbitrary)} depend on which were dropped: do not read them "
            "by their names."
        )
    if confounded:
        names = quoted(map(design.term_name, confounded))
        message += f" The effect of {names} cannot be told from that of the other terms at all."
        advice = (
            f"To estimate the effect of {names}, take out the factor whose levels determine it, "
            "or give that factor as the option 'cluster' instead."
        )
    return [Note("aliased", message, advice)]


def _identifiers(design: Design) -> list[Note]:
    """Warn of a factor with many levels of a few rows each, which probably names people."""
    notes = []
    for variable in design.variables:
        if not isinstance(variable.values, Factor) or len(variable.levels) < _FEWEST_IDENTIFIERS:
            continue
        if np.quantile(np.bincount(variable.values.codes), 0.9) <= _MOST_ROWS_OF_EACH:
            name = variable.name
            message = (
                f"'{name}' has {len(variable.levels)} levels with only a few rows each. If they "
                "are people, the effect sizes are per row and not per person, and resampling the "
                "rows does not give a sound interval."
            )
            advice = (
                f"For repeated measures, replace the term '{name}' by (1 | {quote_name(name)}), "
                f"or remove it and set the option 'cluster' to {name}."
            )
            notes.append(Note("identifier_as_factor", message, advice, name))
    return notes


def grouped_row_notes(
    part: RightSide | None,
    variables: Sequence[Variable],
    data: ModelData,
    options: Options,
) -> tuple[Note, ...]:
    """Warn if the trials, weights or offset suggest that each row stands for many people.

    `part` is the first right side, if the model has one, and `variables` are its variables.
    """
    if data.clusters is not None:  # the units are named, so the rows are not taken for people
        return ()
    kind, outcome = FAMILIES[options.family].outcome, data.response.columns
    predictors = [_numbers(variable.values) for variable in variables]
    is_share = kind == "binary" and not np.isin(outcome, (0, 1)).all()
    if data.response.form == "cbind" or (is_share and data.weights is not None):
        trials = outcome.sum(axis=1) if data.response.form else data.weights
        assert trials is not None
        return _trials(trials, predictors)
    if options.weights and data.weights is not None:
        if kind == "count" and (outcome % 1).any() and (data.weights > 0).all():  # rates
            counts, names = outcome[:, 0] * data.weights, [options.weights]
            if notes := _exposures(data.response.name, counts, names, np.log(data.weights), []):
                return notes
        return _frequencies(options.weights, data.weights, outcome, predictors)
    if kind == "count" and part and (offset := data.parts[0].offset) is not None:
        names = [name for node in part.offsets for name in names_in(node)]
        return _exposures(data.response.name, outcome[:, 0], names, offset, predictors)
    return ()


def unused_count_notes(table: Table, used: Collection[str], options: Options) -> list[Note]:
    """Warn if the data look like a table of counts whose counts the analysis does not read."""
    names = table.column_names
    counts = [name for name in names if _COUNT_NAME.fullmatch(str(name)) and name not in used]
    if len(counts) != 1 or len(names) > _MOST_TABLE_COLUMNS or options.frequency:
        return []
    try:
        columns = {name: _numbers(table.column(name, "key").values) for name in names}
        people = as_numbers(table.column(name := counts[0]).values)
    except ResiError:
        return []
    # Row numbers and percentages are no category, but whatever the analysis reads must be one.
    categories = [
        values
        for other, values in columns.items()
        if other in used or (len(np.unique(values)) < len(values) and not _restates(values, people))
    ]
    if (people % 1).any() or people.max() <= 1 or not _are_cells(categories, may_be_long=True):
        return []
    note = Note(
        "rows_as_people",
        f"The data look like a table of counts, with {people.sum():,.0f} people in '{name}'. Each "
        f"of its {table.rows} rows was taken for one person, so the results mean nothing.",
        f"Add the option 'frequency: {name}'.",
        name,
    )
    return [note]


@np.errstate(all="ignore")
def _restates(values: Array, counts: Array) -> bool:
    """Tell whether a column repeats the counts, perhaps on another scale, as percentages do."""
    return bool(np.array_equal(values, counts, True) or np.corrcoef(values, counts)[0, 1] > 0.99)


def _numbers(values: Values) -> Array:
    return values.codes.astype(float) if isinstance(values, Factor) else values


def _are_cells(columns: list[Array], may_be_long: bool = False) -> bool:
    """Tell whether the rows are cells of a cross-table: no two have the same categories.

    A column of many values may name people, so beside it the table must be nearly complete.
    """
    sizes = [float(len(np.unique(column, axis=0))) for column in columns]
    if len(sizes) < 2 or ((is_long := max(sizes) > _MOST_CATEGORIES) and not may_be_long):
        return False
    rows = len(columns[0])
    is_filled = bool(np.prod(sizes) <= (1.25 if is_long else 2) * rows and max(sizes) < rows)
    return is_filled and len(np.unique(np.column_stack(columns), axis=0)) == rows


def _trials(trials: Array, predictors: list[Array]) -> tuple[Note, ...]:
    """Warn if the trials of a binomial outcome look like people and not like repeated attempts.

    People get about as many attempts each, and seldom more than there are people.
    """
    low, typical, high = np.quantile(trials, [0.25, 0.5, 0.75])
    are_groups = typical >= _FEWEST_IN_A_GROUP and high - low > typical / 3
    if typical <= len(trials) and not (are_groups or (typical > 1 and _are_cells(predictors))):
        return ()
    note = Note(
        "rows_as_people",
        f"The effect sizes are per row, and the {len(trials)} rows hold {trials.sum():,.0f} "
        "trials. If a trial is a person, they are far too large.",
        "In that case give each row's events and non-events a row of their own, with an outcome "
        "of 1 or 0, and name the column of their counts in the option 'frequency'.",
    )
    return (note,)


def _frequencies(
    name: str, weights: Array, outcome: Array, predictors: list[Array]
) -> tuple[Note, ...]:
    """Warn if the weights look like counts of people."""
    if (weights % 1).any() or weights.max() == 1:
        return ()
    is_categorical = len(np.unique(outcome, axis=0)) <= min(_MOST_CATEGORIES, len(outcome) / 2)
    if not (is_categorical or _COUNT_NAME.fullmatch(name) or _are_cells(predictors)):
        return ()
    note = Note(
        "rows_as_people",
        f"The weights '{name}' look like counts of people, {weights.sum():,.0f} in all. Weights "
        f"do not add people: n is the {len(weights)} rows, and the effect sizes are per row.",
        f"If a row stands for that many people with the same values, use 'frequency: {name}' in "
        "place of 'weights'. For sampling weights, use the option 'survey'.",
        name,
    )
    return (note,)


def _exposures(
    outcome: str, counts: Array, names: list[str], offset: Array, predictors: list[Array]
) -> tuple[Note, ...]:
    """Warn if counts with an offset look like the totals of groups, such as deaths by region."""
    is_population = any(map(_POPULATION_NAME.fullmatch, names))
    are_large = np.quantile(counts, 0.5) > len(counts)
    are_all_large = np.quantile(counts, 0.1) > len(counts) / 2
    is_long = np.median(offset) > np.log(_LONGEST_LIFE)
    if not (
        (are_large and are_all_large)
        or (is_population and (are_large or is_long))
        or (_ONCE_IN_A_LIFE.fullmatch(outcome) and counts.max() > 1)
        or _are_cells(predictors)
    ):
        return ()
    note = Note(
        "rows_as_people",
        f"The effect sizes are per row, and the {len(counts)} rows of '{outcome}' look like totals "
        "of groups, such as events in person-years. They cannot be compared with effect sizes "
        "per person, which such totals do not determine.",
        "Compare the rate ratios instead, or analyse a row for each person.",
    )
    return (note,)
