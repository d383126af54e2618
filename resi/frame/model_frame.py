"""The model frame: the rows that a formula can use, with its response and design matrices."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import pairwise, permutations, starmap

import numpy as np

from resi.design.formula import Formula, Structure, column_roles, parse_formula, rewrite_with_items
from resi.design.matrix import Design, Variable
from resi.design.right_side import RightSide, label_of
from resi.expression.curve import Curve
from resi.expression.functions import traits_of
from resi.expression.nodes import Name, Node, names_in, spell
from resi.expression.values import as_factor
from resi.frame.design_notes import (
    design_notes,
    grouped_row_notes,
    unused_count_notes,
    without_constants,
)
from resi.frame.evaluator import Evaluator, summary_of
from resi.frame.response import response_of
from resi.frame.samples import (
    RepeatedRows,
    exclusions,
    imputed_sets,
    survey_design,
    undeclared_imputation_notes,
    unequal_notes,
    usable_rows,
)
from resi.messages.errors import (
    FitError,
    FormulaError,
    OptionError,
    UndefinedValueError,
    quoted,
    suggest,
)
from resi.messages.notes import Note
from resi.models.family_table import FAMILIES
from resi.models.model_data import FitOptions, ModelData, Predictors, RandomLevel
from resi.options import Options
from resi.results.result_data import Summary
from resi.tables.arrays import Array, Indices, Mask
from resi.tables.levels import level_label, round_within
from resi.tables.table import Factor, Table

_LEAST_SHARE_AT_ZERO = 0.025


@dataclass(frozen=True, eq=False)
class Held:
    """One variable of a design, at chosen values of the columns that it is made from.

    An effect that interacts with a number is reported at such values. Under `group * age` the
    coefficient of `group` is its effect at age 0, which may be far from anyone.
    """

    setting: Array  # (columns of the variable,)
    values: dict[str, str]  # column of the table -> its value
    outside: tuple[str, ...]  # the columns whose value lies outside the range of the rows used


@dataclass(frozen=True, eq=False)
class Side:
    """One right side of a formula, evaluated on the rows used."""

    nodes: tuple[Node, ...]  # the expression of each of the design's variables
    design: Design
    predictors: Predictors
    notes: tuple[Note, ...]
    summaries: tuple[Summary, ...]
    typical: tuple[Array, ...]  # where adjusted means hold each variable, if any are asked for
    numbers: dict[str, Array]  # the numeric columns of its variables, before any transform
    held: dict[int, Held]  # the values other than 0 at which interacting numbers are held


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """A formula evaluated on the rows that it can use, with all that a fit needs."""

    formula: Formula
    options: Options
    data: ModelData
    sides: tuple[Side, ...]
    reduced: tuple[Side, ...]
    rows: Mask  # the rows used; with `frequency`, the table has a row for each person
    rows_read: int
    notes: tuple[Note, ...]
    summaries: tuple[Summary, ...]
    cells: Indices | None = None  # with `frequency`: the first person of each row, among those used
    imputed: tuple["ModelFrame", ...] = ()  # the further imputed data sets, if this is the first
    items: Factor | None = None  # the item of each row used, under the option `items`

    @property
    def rows_used(self) -> int:
        return int(self.rows.sum())

    @property
    def sparse_advice(self) -> str:
        """The advice to give when a fit fails because some levels have too few rows."""
        advice = (note.advice for note in self.notes if note.flag == "identifier_as_factor")
        return next(advice, "Merge rare levels, or remove that predictor.")


class ModelFrames:
    """A maker of model frames on one table. Formulas that share rows share their designs."""

    def __init__(self, table: Table, options: Options) -> None:
        self._table = table
        self._options = options
        self._sides: dict[tuple[RightSide, bytes], Side] = {}

    @cached_property
    def _evaluator(self) -> Evaluator:
        name = self._options.frequency
        table = RepeatedRows(self._table, name) if name else self._table
        return Evaluator(table, self._options.reference)

    def of(self, text: str) -> ModelFrame:
        formula = parse_formula(text)
        table = self._evaluator.table
        structure = formula.structure(self._options)
        try:
            rows = usable_rows(self._evaluator, formula, structure, self._options)
            if self._options.imputation:
                return self._imputed_frame(formula, structure, rows, self._options.imputation)
            return self._frame(formula, structure, rows, self._options.at, len(rows))
        except UndefinedValueError as error:
            if isinstance(table, RepeatedRows):
                error.position = int(table.origins[error.position])
                error.args = (error.at(f"data row {error.position + 1}"),)
            raise

    def _imputed_frame(
        self, formula: Formula, structure: Structure, rows: Mask, column: str
    ) -> ModelFrame:
        """Return the model frame of the first imputed data set, with the others' in `imputed`."""
        data_sets = imputed_sets(self._evaluator.table, column)
        sizes = [int((rows & data_set).sum()) for data_set in data_sets]
        if not all(sizes):
            raise FitError(f"Too few rows: one of the data sets in '{column}' has no complete row.")
        first, *others = data_sets
        frame = self._frame(formula, structure, rows & first, self._options.at, first.sum())
        # Every data set is to report its effects at the same values.
        settings = (held for side in frame.sides for held in side.held.values())
        at = {name: float(value) for held in settings for name, value in held.values.items()}
        imputed = [
            self._frame(formula, structure, rows & other, at, other.sum()) for other in others
        ]
        notes = (*frame.notes, *unequal_notes(column, sizes))
        return replace(frame, imputed=tuple(imputed), notes=notes)

    def _frame(
        self, formula: Formula, structure: Structure, rows: Mask, at: dict[str, float], read: int
    ) -> ModelFrame:
        evaluator, options = self._evaluator, self._options
        sides = tuple(self._side(part, rows, at) for part in structure.parts)
        random = _random_levels(evaluator, formula, structure.random, rows)
        clusters = random[-1].groups if random else None
        if options.cluster:
            clusters = evaluator.ranks(structure.clusters, rows)
        self._check_references(formula, structure)
        self._check_at()
        outcome = response_of(evaluator, formula, rows, FAMILIES[options.family].outcome)
        data = ModelData(
            FitOptions(**{item.name: getattr(options, item.name) for item in fields(FitOptions)}),
            outcome.response,
            parts=tuple(side.predictors for side in sides),
            weights=evaluator.numbers(Name(options.weights), rows) if options.weights else None,
            clusters=clusters,
            times=evaluator.ranks((Name(options.time),), rows) if options.time else None,
            strata=evaluator.ranks(structure.strata, rows) if structure.strata else None,
            random=random,
            survey=survey_design(evaluator, options, rows) if options.survey else None,
            curve=None if sides else self._curve(formula, structure, rows),
        )
        notes = [*outcome.notes, *(note for side in sides for note in side.notes)]
        notes += [Note("level_absent", sentence) for sentence in evaluator.interpreter.unmatched]
        notes += evaluator.warnings(rows)
        notes += undeclared_imputation_notes(self._table, options)
        notes += unused_count_notes(self._table, column_roles(formula, structure, options), options)
        variables = sides[0].design.variables if sides else ()
        notes += grouped_row_notes(next(iter(structure.parts), None), variables, data, options)
        summaries = [summary for side in sides for summary in side.summaries]
        summaries += starmap(summary_of, evaluator.raw_numbers(structure.curve_data, rows).items())
        table = evaluator.table
        return ModelFrame(
            formula=formula,
            options=options,
            data=data,
            sides=sides,
            reduced=tuple(self._side(part, rows, at) for part in structure.reduced),
            rows=rows,
            rows_read=int(read),
            cells=table.starts(rows) if isinstance(table, RepeatedRows) else None,
            items=self._items(options.items, rows) if options.items else None,
            notes=tuple(dict.fromkeys([*notes, *self._time_notes()])),
            summaries=(*outcome.summaries, *{s.name: s for s in summaries}.values()),
        )

    def exclusions(self, text: str) -> dict[str, Mask]:
        """Return each reason to leave rows out, with the rows of the table that it applies to."""
        formula, evaluator = parse_formula(text), Evaluator(self._table, self._options.reference)
        return exclusions(evaluator, formula, formula.structure(self._options), self._options)

    def _side(self, part: RightSide, rows: Mask, at: dict[str, float]) -> Side:
        evaluator, key = self._evaluator, (part, np.packbits(rows).tobytes())
        if key not in self._sides:
            variables = tuple(evaluator.variable(node, rows) for node in part.variables)
            terms, notes = without_constants(variables, part.terms)
            design = Design(variables, terms, int(rows.sum()))
            design.drop_aliased()
            offsets = [evaluator.numbers(node, rows) for node in part.offsets]
            predictors = Predictors(
                design.matrix,
                tuple(column.name for column in design.columns),
                np.sum(offsets, axis=0) if offsets else None,
            )
            pairs = list(zip(part.variables, variables, strict=True))
            typical: tuple[Array, ...] = ()
            if self._options.pairwise:
                self._check_pairwise(pairs)
                typical = tuple(evaluator.typical(node, variable, rows) for node, variable in pairs)
            numbers = evaluator.raw_numbers([node for node, v in pairs if not v.levels], rows)
            self._sides[key] = Side(
                part.variables,
                design,
                predictors,
                notes + design_notes(design),
                _summaries(pairs, numbers),
                typical,
                numbers,
                _held_values(evaluator, part, design, rows, at),
            )
        return self._sides[key]

    def _check_pairwise(self, pairs: list[tuple[Node, Variable]]) -> None:
        """Refuse `pairwise` for a factor whose column also enters another variable.

        An adjusted mean moves one variable and holds the others still.
        """
        for (node, variable), (other, _) in permutations(pairs, 2):
            compared = variable.levels and variable.name in self._options.pairwise
            if compared and set(names_in(node)) & set(names_in(other)):
                raise OptionError(
                    f"Option 'pairwise' names '{variable.name}', whose column enters the formula "
                    f"both as {spell(node)} and as {spell(other)}. Write it one way, or name the "
                    "comparisons in 'contrasts'."
                )

    def _curve(self, formula: Formula, structure: Structure, rows: Mask) -> Curve:
        data = {
            node: self._evaluator.numbers_or_constant(node, rows) for node in structure.curve_data
        }
        return Curve(formula.right, tuple(self._options.start), data, int(rows.sum()))

    def _items(self, name: str, rows: Mask) -> Factor:
        # Pools match items by name, and a data frame would give only the ranks of identifiers.
        items = as_factor(self._table.column(name, "key").values, name)
        present, codes = np.unique(items.codes[rows], return_inverse=True)
        return Factor(name, codes, tuple(items.levels[code] for code in present))

    def _time_notes(self) -> list[Note]:
        name = self._options.time
        if not name:
            return []
        times = self._evaluator.identifier(Name(name))
        if not isinstance(times, Factor) or times.ordered:
            return []
        message = (
            f"The times in '{name}' are not numbers, and are taken in the order "
            f"{quoted(times.levels)}."
        )
        return [Note("time_order_assumed", message, "Recode them as numbers to make sure.", name)]

    def _check_at(self) -> None:
        table = self._evaluator.table
        for name in self._options.at:
            if name not in table.column_names:
                raise OptionError(
                    f"Option 'at' names '{name}', which is not in the data. "
                    f"{suggest(name, table.column_names)}"
                )
            if isinstance(self._evaluator.value(Name(name)), Factor):
                raise OptionError(
                    f"Option 'at' names '{name}', which is a factor. To report the other effects "
                    "at one of its levels, make that level its 'reference'."
                )

    def _check_references(self, formula: Formula, structure: Structure) -> None:
        evaluator = self._evaluator
        if not evaluator.reference:
            return
        outcomes = formula.response_columns
        nodes = [*outcomes, *(node for part in structure.parts for node in part.variables)]
        values = {label_of(node): evaluator.value(node) for node in nodes}
        for name in evaluator.reference:
            if name not in values and name not in evaluator.table.column_names:
                raise OptionError(
                    f"Option 'reference' names '{name}', which is not in the data. "
                    f"{suggest(name, values)}"
                )
            kind = FAMILIES[self._options.family].outcome if name == formula.outcome else ""
            if name in values and not isinstance(values[name], Factor) and kind != "nominal":
                mend = f"To compare its values as groups, write factor({name}) in the formula."
                if kind == "ordered":
                    mend = "The categories of an ordinal outcome have no reference. Remove it."
                elif kind:
                    mend = f"Of 0 and 1, 1 is the event; for the other, model I(1 - {name})."
                raise OptionError(f"Option 'reference' names '{name}', which is numeric. {mend}")


def _summaries(
    pairs: list[tuple[Node, Variable]], numbers: dict[str, Array]
) -> tuple[Summary, ...]:
    """Summarise factors as the model codes them, and numeric columns before any transform."""
    summaries = {}
    for node, variable in pairs:
        if variable.levels:
            summaries[variable.name] = summary_of(variable.name, variable.values)
            continue
        for name in names_in(node):
            if name in numbers and name not in summaries:
                summaries[name] = summary_of(name, numbers[name])
    return tuple(summaries.values())


def _random_levels(
    evaluator: Evaluator, formula: Formula, random: tuple[RightSide, ...], rows: Mask
) -> tuple[RandomLevel, ...]:
    """Return the nested levels of a formula's random effects, from the innermost outwards.

    Crossed groupings are refused here, since only the data can tell whether (1 | a) + (1 | b) is
    nested.
    """
    sets: dict[tuple[Node, ...], list[Predictors]] = {}
    for side in random:
        sets.setdefault(side.grouping, []).extend(_effects(evaluator, side, rows))
    groups = {grouping: evaluator.ranks(grouping, rows) for grouping in sets}
    ordered = sorted(groups, key=lambda grouping: (-groups[grouping].max(), -len(grouping)))
    for inner, outer in pairwise(ordered):
        if evaluator.ranks((*inner, *outer), rows).max() > groups[inner].max():
            many, few = (":".join(map(spell, grouping)) for grouping in (inner, outer))
            raise FormulaError(
                f"'{many}' and '{few}' are crossed, as subjects and items are, and there is no "
                "agreed RESI for that: it needs one kind of independent unit. "
                f"{rewrite_with_items(formula, random)} If the numbers in one of the columns "
                "only start again in each level of the other, write (1 | outer/inner)."
            )
    return tuple(RandomLevel(groups[grouping], tuple(sets[grouping])) for grouping in ordered)


def _effects(evaluator: Evaluator, side: RightSide, rows: Mask) -> list[Predictors]:
    """Return the sets of correlated random effects in one term such as (x | id).

    With | they form one set. With || each numeric term is a set, and so is each column of a factor.
    """
    variables = tuple(evaluator.variable(node, rows) for node in side.variables)
    design = Design(variables, side.terms, int(rows.sum()))
    sets = [design.positions(list(side.terms))]
    if side.uncorrelated:
        sets = []
        for term in side.terms:
            columns = design.positions([term])
            sets += [[j] for j in columns] if any(variables[v].levels for v in term) else [columns]
    return [
        Predictors(
            np.ascontiguousarray(design.matrix[:, columns]),
            tuple(design.columns[j].name for j in columns),
        )
        for columns in sets
    ]


def columns_to_hold(text: str, options: Options) -> list[str]:
    """Return the columns that the option `at` could apply to, if the data show them numeric."""
    parts = parse_formula(text).structure(options).parts
    nodes = [part.variables[v] for part in parts for t in part.terms if len(t) > 1 for v in t]
    nodes = [node for node in nodes if not traits_of(node).declares_factor]
    return list(dict.fromkeys(name for node in nodes for name in names_in(node)))


def _held_values(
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
