"""The steps that evaluate expressions: `filter`, `derive` and `summarise`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from resi.data.steps.views import (
    Beside,
    Computed,
    Keys,
    NoRowsError,
    OnePerGroup,
    PreparedTable,
    Rows,
    View,
    columns_of,
)
from resi.expression import arguments, dates
from resi.expression.evaluate import Interpreter, as_condition, check_functions
from resi.expression.functions import traits_of, uses_other_rows
from resi.expression.nodes import (
    Call,
    Chain,
    Constant,
    Name,
    Node,
    children_of,
    names_in,
    spell,
    walk,
    with_children,
)
from resi.expression.parser import parse, require_clear_na
from resi.expression.shorthands import Shorthands
from resi.expression.summaries import Groups
from resi.expression.values import (
    Columns,
    Logical,
    as_factor,
    as_numbers,
    is_long_identifier,
    is_missing,
    is_moment,
    taken,
    value_of,
)
from resi.messages.errors import DataError, FormulaError, ResiError
from resi.messages.notes import Note
from resi.messages.private_text import OMITTED, private, quoted_cells
from resi.tables import limits
from resi.tables.arrays import Array, Indices, Mask
from resi.tables.levels import LARGEST_EXACT_INTEGER
from resi.tables.table import Column, Factor, Role, Score, Values, time_kind_of

_EQUALITIES = frozenset({"==", "!=", "%in%"})
_SCORING_FUNCTIONS, _FEWEST_ITEMS = ("rowMeans", "rowSums"), 3
_NEVER_HELD = "a column is compared with a value that it never holds."


def _roles(node: Node) -> dict[str, Role]:
    """Return the role of each column in an expression.

    A column that is only used as text, as in id != "007", is a key, and is read as it is written.
    """
    uses = Counter(item.name for item in walk(node) if isinstance(item, Name))
    for item in walk(node):
        as_text: tuple[Node, ...] = ()
        traits = traits_of(item)
        if isinstance(item, Call) and (
            traits.reads_text or traits.declares_factor or item.function == "n"
        ):
            as_text = item.arguments
        elif isinstance(item, Chain) and item.operators[0] in ("==", "!=", "%in%"):
            parts = (part for side in item.operands for part in walk(side))
            if any(isinstance(p, Constant) and isinstance(p.value, str) for p in parts):
                as_text = item.operands
        uses.subtract(part.name for part in as_text if isinstance(part, Name))
    return {name: "any" if count else "key" for name, count in uses.items()}


def _parsed(table: View, text: str, by: list[str]) -> Node:
    """Return an expression's checked syntax tree, with shorthands such as across() written out."""
    keys = list(map(table.spelling_of, by))
    node = Shorthands(table.names, table.has, table.spelling_of, keys).written_out(parse(text))
    check_functions(node)
    require_clear_na(text, table.names)
    return node


def _with_all_digits(table: View, name: str, role: Role) -> Column:
    """Read a column. Whole numbers that are too long for a float come as they are written."""
    column = table.read_or_empty(name, role)
    values = column.values
    if isinstance(values, Factor) or not np.fmax.reduce(values, initial=0) >= LARGEST_EXACT_INTEGER:
        return column
    written = table.read(name, "key")
    return written if is_long_identifier(written.values) else column


def _is_dates_or_words(values: Values) -> bool:
    """Whether a column that no model could take as it stands is still sound in an expression."""
    if not isinstance(values, Factor):
        return False
    is_words = all(level[:1].isalpha() for level in values.levels)
    return (is_words and len(values.levels) > limits.LEVELS) or dates.holds_dates(values)


class _Evaluation:
    """The value of an expression on a table, with what was noticed in the columns that it uses.

    If `forgiving`, a column that cannot be typed may still be tested for equality.
    """

    def __init__(self, table: View, node: Node, groups: Groups | None, forgiving: bool) -> None:
        self._table, self.node = table, node
        self._roles = _roles(self.node)
        faults = []
        self._dates: set[str] = set()
        self._columns: dict[str, Column] = {}
        for name, role in self._roles.items():
            try:
                self._columns[name] = _with_all_digits(table, name, role)
            except DataError as fault:
                self._columns[name] = written = table.read(name, "key")
                if _is_dates_or_words(written.values):
                    self._roles[name] = "key"
                elif forgiving:
                    faults.append(fault)
                else:
                    raise
                if dates.holds_dates(written.values, is_iso=True):
                    self._dates.add(name)
        self._interpreter = Interpreter(self._values, groups or Groups.one(table.rows))
        try:
            self.value = self._interpreter(self.node)
        except ResiError as error:
            raise (faults[0] if faults else error) from None
        self.unmatched = self._interpreter.unmatched
        if faults and self.unmatched:
            raise faults[0]
        self.notes = tuple(note for column in self._columns.values() for note in column.notes)
        self.rows = table.rows
        self.scored_columns = [name for name, column in self._columns.items() if column.scores]
        self.warned_values = frozenset(
            value for column in self._columns.values() for value in column.warned_values
        )

    def _values(self, name: str) -> Values:
        """Return a column with all its declared levels, so that results keep their order."""
        values, declared = value_of(self._columns[name]), self._columns[name].declared_levels
        if name in self._dates:
            return dates.moments(values)
        if not isinstance(values, Factor) or not declared:
            return values
        order = declared if values.ordered and not values.order else values.order
        return replace(values.recoded(list(declared)), order=order)

    def column(self) -> Values:
        value, rows = self.value, self._table.rows
        try:
            arguments.column(value)
        except arguments.WrongKindError as error:
            raise FormulaError(f"A step {error}") from None
        if isinstance(value, Logical | Factor | str):
            factor = as_factor(value, spell(self.node))
            return replace(factor, codes=np.broadcast_to(factor.codes, rows))
        if (numbers := as_numbers(value)).ndim > 1:
            raise FormulaError("A spline or poly() has several columns. Put it in the formula.")
        return np.broadcast_to(numbers, rows)

    def warnings(self, rows: Mask) -> tuple[Note, ...]:
        """Return the warnings about the expression's columns in these rows.

        Other rows do not count: a code for missing that the step itself removes is no concern.
        """
        warned = [name for name, column in self._columns.items() if column.warnings and rows.any()]
        warnings: list[Note] = []
        for name in warned:
            is_numeric = not isinstance(self._columns[name].values, Factor)
            # The column is not a predictor here, so its numbers may well be identifiers.
            role = "key" if is_numeric else self._roles[name]
            try:
                warnings += self._table.read(name, role, np.flatnonzero(rows)).warnings
            except DataError:
                warnings += self._columns[name].warnings
        warnings += (
            Note(
                "never_equal",
                f"In {_with_private_values(spell(self.node), self.node)}, "
                f"'{factor.name}' is compared with a number, but it holds "
                f"{quoted_cells(factor.levels)}.",
                "Compare it with one of those, in quotes.",
                factor.name,
            )
            for factor in self._interpreter.words_as_numbers
        )
        warnings += self._interpreter.warnings(rows)
        return tuple(dict.fromkeys(warnings))

    def made_scores(self, name: str) -> list[Score]:
        """Return each mean or sum of three or more items that goes into the column `name`."""
        found = []
        for call in walk(self.node):
            if isinstance(call, Call) and call.function in _SCORING_FUNCTIONS:
                items = [item for argument in call.arguments for item in self._items(argument)]
                if len(items) >= _FEWEST_ITEMS:
                    found.append(tuple(zip(*items, strict=True)))
        everywhere = np.ones(self._table.rows, bool)
        return [
            Score(
                f"{name} ({names[0]} to {names[-1]})" if len(found) > 1 else name,
                names,
                np.array(values),
                everywhere,
            )
            for names, values in found
        ]

    def _items(self, argument: Node) -> list[tuple[str, Array]]:
        """Return the items in one argument of rowMeans(), each under the name of its column."""
        value, names = self._interpreter(argument), names_in(argument)
        columns = list(value) if isinstance(value, Columns) else [value]
        if len(names) != len(columns):
            names = [", ".join(names)] * len(columns)
        numbers = (as_numbers(column) for column in columns)
        return [
            (name, item)
            for name, item in zip(names, numbers, strict=True)
            if name and np.shape(item) == (self._table.rows,)
        ]

    def read_scores(self, rows: Mask) -> Iterator[Score]:
        """Yield the scores that the expression's columns were computed from, in these rows."""
        for name in self.scored_columns if rows.any() else ():
            yield from self._table.read(name, "key", np.flatnonzero(rows)).scores

    def absences(self, empty: Mask, rows: Mask) -> tuple[Note, ...]:
        """Return the warnings that may explain why the rows in `empty` got no value.

        A file may lack the column, a mark may have been taken for missing, or a value may lie on
        the open end of cut()'s intervals.
        """
        if not empty.any():
            return ()
        flags = ("column_absent", "missing_mark", "open_break")
        return tuple(note for note in self.warnings(rows) if note.flag in flags)

    def empty_sums(self, name: str) -> tuple[Note, ...]:
        """Warn if a group's sum has no values. As in R it is 0, which a score seldom should be."""
        calls = (node for node in walk(self.node) if isinstance(node, Call) and node.arguments)
        sums = [
            call
            for call in calls
            if call.function == "sum" and Constant(False) not in children_of(call)
        ]
        counts = [
            replace(call, function="n", arguments=call.arguments[:1], keywords=()) for call in sums
        ]
        for count in counts:
            inner = count.arguments[0]
            is_subset = any(isinstance(part, Call) and part.function == "[" for part in walk(inner))
            if is_subset or count in walk(self.node) or np.all(self._interpreter(count)):
                continue
            message = (
                f"In '{name}', the sum is 0 for groups in which {spell(inner)} is never given."
            )
            advice = (
                f"To make it missing, write ifelse({spell(count)} > 0, sum({spell(inner)}), NA)."
            )
            return (Note("empty_sum", message, advice, name),)
        return ()


def _groups(table: PreparedTable, by: list[str]) -> tuple[Keys, Groups | None, tuple[Note, ...]]:
    """Return the keys in `by`, their groups (None if there are no keys) and their warnings."""
    keys = Keys.of(table.view, by)
    if not by:
        return keys, None, ()
    warnings = (*keys.warnings, *keys.gap_warnings(table.view, "count as one group"))
    return keys, keys.groups(), warnings


def _with_private_values(text: str, node: Node) -> str:
    """Return an expression's text, marked so that reports omit what could pick out a person.

    That is every text, and each number that is tested for equality. Limits, as in age > 17, stay.
    """

    def concealed(node: Node, is_matched: bool) -> Node:
        if isinstance(node, Constant):
            is_value = isinstance(node.value, str) or (is_matched and isinstance(node.value, float))
            return Constant(OMITTED) if is_value else node
        is_matched |= isinstance(node, Chain) and not _EQUALITIES.isdisjoint(node.operators)
        return with_children(node, lambda child: concealed(child, is_matched))

    return text if (changed := concealed(node, False)) == node else private(text, spell(changed))


def filter_rows(table: PreparedTable, keep: str, reason: str, by: list[str]) -> PreparedTable:
    """Keep the rows that meet a condition. As in dplyr, a missing condition drops the row."""
    view = table.view
    keys, groups, warnings = _groups(table, by)
    evaluation = _Evaluation(view, _parsed(view, keep, by), groups, forgiving=True)
    keep = _with_private_values(keep, parse(keep))
    unmatched = [private(sentence, _NEVER_HELD) for sentence in evaluation.unmatched]
    holds = np.broadcast_to(as_condition(evaluation.node, evaluation.value), view.rows)
    undecided = int(np.isnan(holds).sum())
    kept = np.flatnonzero(holds == 1)
    remarks = []
    if undecided:
        remarks.append(f"It drops {undecided:,} for a missing value; is.na() can keep those.")
    notes = (
        *keys.notes,
        *evaluation.notes,
        *(f"In the filter, {sentence}" for sentence in unmatched),
        " ".join([f"The filter {keep} kept {len(kept):,} of {view.rows:,} rows.", *remarks]),
    )
    # Rows that lack the value did not fail the condition, so they are counted apart.
    if undecided:
        decided = Rows(view, np.flatnonzero(~np.isnan(holds)))
        table = table.after("filter", f"not known whether {keep}", decided)
    warnings += evaluation.warnings((holds == 1) | uses_other_rows(evaluation.node))
    absences = evaluation.absences(np.isnan(holds), np.ones(view.rows, bool))
    warnings += absences
    is_compound = isinstance(node := evaluation.node, Chain) and node.operators[0][0] in "&|"
    reason = reason or (f"not ({keep})" if is_compound else f"not {keep}")
    table = table.after("filter", reason, Rows(view, kept), notes, warnings)
    if not len(kept):
        message = " ".join([f"No row meets the filter {keep}.", *remarks, *unmatched])
        message += "".join(f" {note}" for note in absences)
        raise NoRowsError(message, table.flow)
    return replace(table, before_filters=table.before_filters or (lambda: view))


def _evaluated(
    view: View, name: str, text: str, by: list[str], groups: Groups | None
) -> tuple[_Evaluation, Values]:
    try:
        evaluation = _Evaluation(view, _parsed(view, text, by), groups, forgiving=False)
        return evaluation, evaluation.column()
    except ResiError as error:
        raise DataError(f"Cannot make '{name}'. {error}") from None


def _computed(
    name: str,
    evaluation: _Evaluation,
    values: Values,
    groups: Groups | None,
    made: Sequence[Score] = (),
) -> Computed:
    """Return a new column whose warnings are those of the rows that its values came from.

    `values` holds one value for each row or for each group. With `groups`, a value comes from all
    rows of its group. `made` has the scores that the expression itself makes.
    """
    present = ~is_missing(values)
    empty_sums = evaluation.empty_sums(name)

    def sources(rows: Mask) -> Mask:
        if groups and len(present) == len(groups.codes):
            rows = groups.totals(rows) > 0
        return rows[groups.codes] if groups else rows

    def as_mask(rows: Indices | None) -> Mask:
        return np.ones_like(present) if rows is None else np.isin(np.arange(len(present)), rows)

    def scores(rows: Indices | None) -> tuple[Score, ...]:
        if not made and not evaluation.scored_columns:
            return ()
        asked = as_mask(rows)
        # A score that is centred or scaled over other rows still describes the rows asked for.
        is_summary = len(present) != evaluation.rows
        inherited = evaluation.read_scores(sources(asked) if is_summary else asked)
        return (*(score._replace(rows=asked) for score in made), *inherited)

    def warnings(rows: Indices | None) -> tuple[Note, ...]:
        asked = as_mask(rows)
        used, empty = map(sources, (present & asked, ~present & asked))
        absences = evaluation.absences(empty, used | empty)
        return tuple(dict.fromkeys([*evaluation.warnings(used), *absences, *empty_sums]))

    unmatched = (f"In '{name}', {sentence}" for sentence in evaluation.unmatched)
    column = Column(
        values,
        notes=(*evaluation.notes, *unmatched),
        holds_dates=is_moment(evaluation.value),
        time_kind=time_kind_of(evaluation.value),
        warned_values=evaluation.warned_values,
    )
    return Computed(name, column, warnings, scores)


def _with_column(view: View, name: str, column: tuple[View, str], node: Node) -> View:
    """Return a view with a column added or replaced.

    `age: age / 12` replaces the file's `Age`, but `n: n()` leaves its `N` alone.
    """
    replaced = (name,) if name in view.names or name in names_in(node) else ()
    columns = columns_of(view) if name in view.names else columns_of(view, replaced)
    return Beside(view, columns | {name: column})


def derive(table: PreparedTable, columns: dict[str, str], by: list[str]) -> PreparedTable:
    """Add or replace columns, each from an expression that may use the columns before it."""
    view = table.view
    keys, groups, warnings = _groups(table, by)
    notes = [f"`derive` replaces the column '{name}'." for name in columns if name in view.names]
    for name, text in columns.items():
        if isinstance(node := parse(text), Name) and view.has(node.name):
            # A plain copy keeps the labels and the text of its column.
            view = _with_column(view, name, (view, view.spelling_of(node.name)), node)
            continue
        evaluation, values = _evaluated(view, name, text, by, groups)
        node = evaluation.node
        within = (groups or Groups.one(view.rows)) if uses_other_rows(node) else None
        column = _computed(name, evaluation, values, within, evaluation.made_scores(name))
        view = _with_column(view, name, (column, name), node)
    return table.after("derive", "", view, (*keys.notes, *notes), warnings)


def summarise(table: PreparedTable, columns: dict[str, str], by: list[str]) -> PreparedTable:
    """Reduce each group to one row. As in dplyr, a summary replaces the column of its name."""
    view = table.view
    keys, groups, warnings = _groups(table, by)
    assert groups is not None
    firsts = groups.first_rows()
    made: dict[str, Computed] = {}
    summaries: View = OnePerGroup(view, keys, groups, "summarise")
    for name, text in columns.items():
        if name in by:
            raise DataError(
                f"'{name}' names the groups, so it cannot be made anew. Use another name."
            )
        calls = (n for n in walk(parse(text)) if traits_of(n).scope == "summary")
        if again := [used for call in calls for used in names_in(call) if used in made]:
            # dplyr would quietly take the SD of the one mean.
            raise DataError(
                f"'{name}' summarises '{again[0]}', which by then is already a summary. "
                f"Make '{name}' first, or give that summary another name."
            )
        evaluation, values = _evaluated(view, name, text, by, groups)
        _require_one_per_group(name, values, firsts[groups.codes], keys)
        made[name] = _computed(name, evaluation, taken(values, firsts), groups)
        summaries = _with_column(summaries, name, (made[name], name), evaluation.node)
        view = _with_column(view, name, (Rows(made[name], groups.codes), name), evaluation.node)
    return table.after(
        "summarise", f"one row for each {', '.join(by)}", summaries, keys.notes, warnings
    )


def _require_one_per_group(name: str, values: Values, firsts: Indices, keys: Keys) -> None:
    cells = values.codes if isinstance(values, Factor) else values
    first = cells[firsts]
    if (differs := (cells != first) & ~(np.isnan(cells) & np.isnan(first))).any():
        raise DataError(
            f"'{name}' has several values for {keys.spelled(int(differs.argmax()))}. Put mean(), "
            "first() or another summary around its columns, or use `derive` to keep every row."
        )
