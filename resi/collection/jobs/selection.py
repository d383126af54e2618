"""The columns that one analysis reads, coded as the collection has agreed."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from resi.collection.comparability import CODES_DIFFER
from resi.collection.config.model_spec import ModelSpec
from resi.collection.jobs.agreement import Coding, ColumnCoding
from resi.data.steps.views import PreparedTable
from resi.design.formula import columns_used, parse_formula
from resi.expression.functions import names_by_code, traits_of
from resi.expression.nodes import Call, Chain, Name, Node, names_in, walk
from resi.expression.parser import require_clear_na
from resi.expression.values import as_factor, value_of
from resi.frame.design_notes import unused_count_notes
from resi.frame.samples import undeclared_imputation_notes
from resi.messages.errors import DataError, ResiError, UndefinedValueError, quoted
from resi.messages.notes import Note
from resi.messages.private_text import quoted_cells
from resi.options import Options
from resi.tables.levels import level_key, matches
from resi.tables.table import Column, Factor, Role, Table, Values

NO_CODING = Coding(columns={}, outcomes={})
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=", "%in%")


@dataclass(frozen=True, eq=False)
class Selection(Table):
    """The columns that one analysis reads, with the notes and warnings from reading them."""

    columns: dict[str, Values]
    notes: tuple[str, ...] = ()  # what was guessed or merged in reading them
    warnings: tuple[Note, ...] = ()
    design: dict[str, Values] = field(default_factory=dict)  # of a survey, before any filter
    dates: frozenset[str] = frozenset()  # the columns whose numbers are days

    @property
    def rows(self) -> int:
        values = next(iter(self.columns.values()))
        return len(values.codes if isinstance(values, Factor) else values)

    @property
    def column_names(self) -> list[str]:
        return list(self.columns)

    @property
    def unfiltered(self) -> Table:
        return Selection(self.design) if self.design else self

    def column(self, name: str, role: Role = "any") -> Column:
        return Column(self.columns[name], holds_dates=name in self.dates)

    def explain(self, error: ResiError, table: PreparedTable) -> str:
        """Say why a model failed, naming rows as the file does and adding the columns' warnings."""
        cause = str(error)
        if isinstance(error, UndefinedValueError):
            cause = error.at(table.view.place(error.position))
        return " ".join([cause, *map(str, self.warnings)])

    def fingerprint(self) -> str:
        """Hash the selected columns, so that the file's format and other columns do not count."""
        hasher = hashlib.sha256()
        for name, values in (*self.columns.items(), *self.design.items()):
            numbers = np.asarray(values.codes if isinstance(values, Factor) else values, float)
            levels = (
                vars(values) | {"name": "", "codes": ()} if isinstance(values, Factor) else None
            )
            hasher.update(repr((name, levels, len(numbers))).encode())
            # NaN and zero each have several bit patterns, which must hash alike.
            hasher.update(np.where(np.isnan(numbers), np.nan, numbers + 0.0).data)
        return hasher.hexdigest()


def outcomes_of(model: ModelSpec, table: PreparedTable) -> list[str]:
    """Return the columns that a model's `outcomes` match, leaving out its predictors.

    A name or pattern that matches nothing stands for itself, and then fails as a missing column.
    """
    if not model.outcomes:
        return []
    # Case counts only where the table itself tells two columns apart by it.
    names, predictors = set(table.column_names), set(columns_used(*model.filled("outcome")))
    taken = {level_key(name) for name in predictors - names} - {"outcome"}
    predictors.discard("outcome")
    free = [n for n in table.column_names if n not in predictors and level_key(n) not in taken]

    def matching(pattern: str) -> list[str]:
        if pattern in names:
            return [pattern]
        return [n for n in free if matches(n, pattern) and table.view.has(n)] or [pattern]

    return list(dict.fromkeys(name for pattern in model.outcomes for name in matching(pattern)))


def select_column(
    table: PreparedTable, name: str, role: Role, formula: str, coding: Coding
) -> Column:
    """Read one column in the collection's coding, with the notes and warnings of that coding."""
    column = table.column(name, role)
    agreed = None if role in ("identifier", "key") else coding["columns"].get(name)
    values = as_factor(value_of(column), name) if role == "factor" else column.values
    if not agreed:
        return column if values is column.values else replace(column, values=values)
    return Column(
        _coded(name, values, agreed),
        notes=(*column.notes, *agreed.get("notes", ())),
        warnings=(*column.warnings, *disagreements_in(name, agreed, formula)),
    )


def select_columns(
    table: PreparedTable,
    formula: str,
    options: Options,
    coding: Coding = NO_CODING,
    without: str | None = None,
) -> Selection:
    """Read the columns that a formula and its options use, except the one named `without`."""
    columns = {}
    notes: list[str] = []
    warnings: list[Note] = []
    roles: dict = columns_used(formula, options)
    require_clear_na(formula, table.column_names)
    for name in (name for name in roles if name != without):
        column = select_column(table, name, roles[name], formula, coding)
        columns[name] = column.values
        notes += column.notes
        warnings += column.warnings
    # The fit warns of imputed copies if the model's columns show them. Other columns may too.
    if not (columns and undeclared_imputation_notes(Selection(columns), options)):
        warnings += undeclared_imputation_notes(table, options)
    warnings += unused_count_notes(table, roles, options)
    warnings += coding.get("step_warnings", ())
    names = [*options.survey.values(), options.imputation] if options.survey else []
    whole = _as_sampled(table, options.survey) if names else table
    return Selection(
        columns,
        tuple(dict.fromkeys(notes)),
        tuple(note for note in dict.fromkeys(warnings) if not _is_answered(note, options, roles)),
        {name: whole.column(name, roles[name]).values for name in names if name},
        frozenset(
            name
            for name, values in columns.items()
            if not isinstance(values, Factor) and table.column(name, roles[name]).holds_dates
        ),
    )


def _as_sampled(table: PreparedTable, survey: Mapping[str, str]) -> PreparedTable:
    """Return all rows that a survey drew, since a split can leave a stratum short of PSUs."""
    if table.before_split and {"strata", "psu"} <= survey.keys():
        file = table.before_split.unfiltered
        if all(map(file.view.has, survey.values())):
            return file
    return table.unfiltered


def _is_answered(note: Note, options: Options, roles: Mapping[str, Role]) -> bool:
    """Tell whether a model already does what a warning about the file asks for."""
    if note.flag == "repeated_key":
        return "identifier" in roles.values() and not options.survey
    if note.flag == "weight_by":
        return bool(options.frequency or options.weights or options.survey)
    return note.flag == "duplicate_rows" and bool(options.imputation or options.frequency)


def _coded(name: str, values: Values, agreed: ColumnCoding) -> Values:
    if agreed.get("fixed"):
        return _with_levels(as_factor(values, name), name, agreed["levels"])
    spellings = agreed.get("spellings", {})
    if isinstance(values, Factor) and set(values.levels) == set(spellings) != set():
        return values.respelled(spellings).recoded(agreed["levels"])
    return values


def _with_levels(factor: Factor, name: str, levels: list[str]) -> Factor:
    spellings = {
        spelling: level for level in levels if (spelling := factor.find(level)) is not None
    }
    if others := [level for level in factor.levels if level not in spellings]:
        raise DataError(
            f"'{name}' holds {quoted_cells(others)}, but `levels` allows only {quoted(levels)}. "
            "Use `recode` to turn the one into the other, or `missing` if it is no answer."
        )
    return replace(factor.respelled(spellings).recoded(levels), order=tuple(levels), ordered=True)


def disagreements_in(name: str, agreed: ColumnCoding, formula: str) -> Iterator[Note]:
    """Yield the warnings that a column differs between studies, where they bear on a formula."""
    for note in agreed.get("warnings", ()):
        parsed = parse_formula(formula)
        if name not in (*names_in(parsed.response), *names_in(parsed.right)):
            continue
        if note.flag == CODES_DIFFER:
            if not _uses_codes(name, parsed.response, parsed.right):
                continue
            note = replace(note, flag="coding_differs")
        # In I(num > 0) the scale of num is worth a look, but the coefficients do not depend on it.
        if note.flag == "scale_differs" and not _has_units(name, (parsed.response, parsed.right)):
            note = replace(note, flag="range_differs")
        yield note


def _uses_codes(name: str, response: Node, right: Node) -> bool:
    """Tell whether a formula calculates with the codes behind a column's value labels.

    Only calls count on the right-hand side, where bare operators join terms and calculate nothing.
    """
    calls = (node for node in walk(right) if isinstance(node, Call))
    return any(name in names_by_code(node) for node in (response, *calls))


def _has_units(name: str, roots: tuple[Node, ...]) -> bool:
    """Tell whether a column appears anywhere in a formula where its unit matters."""
    nodes = [node for root in roots for node in walk(root)]
    hiding = [
        node
        for node in nodes
        if not traits_of(node).has_units
        or (isinstance(node, Chain) and node.operators[0] in _COMPARISONS)
    ]
    hidden = {id(item) for node in hiding for item in walk(node)}
    return any(node == Name(name) and id(node) not in hidden for node in nodes)
