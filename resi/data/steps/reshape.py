"""The steps `wider` and `longer`."""

import math
import re
from collections import defaultdict
from functools import cached_property

import numpy as np

from resi.data.step_spec import VALUE_PART
from resi.data.steps.combine import Appended
from resi.data.steps.groups import Keys, OnePerGroup
from resi.data.steps.views import Beside, Computed, PreparedTable, Rows, View, columns_of
from resi.expression.summaries import Groups
from resi.messages.errors import DataError, quoted, suggest
from resi.messages.notes import Note
from resi.tables import limits
from resi.tables.arrays import Indices
from resi.tables.levels import matches
from resi.tables.table import Column, Factor, Role

_TRIAL_ROWS = limits.FILE_COLUMNS * 6 // 5
# These are the pieces of a regular expression in which a bracket opens no unnamed group, and then
# the bracket that does.
_GROUP_OPENING = re.compile(r"\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^]\\])*+\]|\(\?|(\()", re.DOTALL)


class _Spread(View):
    """A view that places some rows of a table in their groups' rows, and is missing elsewhere."""

    def __init__(self, table: View, members: Indices, groups: Groups) -> None:
        self._table, self._members, self._groups = table, members, groups
        self.names, self.rows, self.index = table.names, groups.count, table.index

    @cached_property
    def _placed(self) -> View:
        positions = np.full(self.rows, -1)
        positions[self._groups.codes[self._members]] = self._members
        return Rows(self._table, positions)

    def has(self, name: str) -> bool:
        return self._table.has(name)

    def read(self, name: str, role: Role, rows: Indices | None = None) -> Column:
        return self._placed.read(name, role, rows)

    def place(self, row: int) -> str:
        return self._placed.place(row)


def wider(
    table: PreparedTable,
    id: list[str],
    names_from: list[str],
    values_from: list[str],
    names_prefix: str,
) -> PreparedTable:
    """Spread each id's rows over new columns, leaving a row for each id in order of appearance."""
    view = table.view
    if view.rows > 2 * _TRIAL_ROWS:
        # Reading a million different keys is slow, and a sample of the rows shows that they are.
        sample = Rows(view, np.sort(np.random.default_rng(0).choice(view.rows, _TRIAL_ROWS, False)))
        _require_room(names_from, seen := _count(sample, names_from), len(values_from), 1)
        if seen * _TRIAL_ROWS > limits.FILE_CELLS:
            _require_room(names_from, seen, len(values_from), _count(sample, id))
    ids, names = Keys.of(view, id), Keys.of(view, names_from, "key")
    groups, kinds = _as_they_come(ids.groups()), _as_they_come(names.groups())
    _require_room(names_from, kinds.count, len(values_from), groups.count)
    named = np.flatnonzero(~names.missing)
    cells = kinds.codes[named] * groups.count + groups.codes[named]
    order = np.argsort(cells, kind="stable")
    named = named[order]
    if len(twice := named[:-1][np.diff(cells[order]) == 0]):
        row = int(twice.min())
        raise DataError(
            f"There are several rows for {ids.spelled(row)}, {names.spelled(row)} (first in "
            f"{view.place(row)}; {len(twice):,} too many in all), and a cell holds one value. "
            "Add the column that tells them apart to `id`, or `summarise` or `filter` them first."
            + "".join(f" {note}" for note in (*ids.warnings, *names.warnings))
        )
    kept = OnePerGroup(view, ids, groups, "wider")
    columns = columns_of(kept, (*names_from, *values_from))
    rows_of_kinds = np.split(named, np.searchsorted(kinds.codes[named], np.arange(1, kinds.count)))
    new = {}
    for value in values_from:
        source_name = view.spelling_of(value)
        for members, first in zip(rows_of_kinds, kinds.first_rows().tolist(), strict=True):
            if len(members):
                name = names_prefix + "_".join(names.values(first))
                name = f"{value}_{name}" if len(values_from) > 1 else name
                if name in new or (name in columns and kept.has(name)):
                    raise DataError(f"It would make a second column '{name}'. Set `names_prefix`.")
                new[name] = (_Spread(view, members, groups), source_name)
    warnings = (
        *ids.warnings,
        *names.warnings,
        *ids.gap_warnings(view, "count as one group"),
        *names.gap_warnings(view, "go into no column"),
    )
    reason = f"one row for each {', '.join(id)}"
    notes = (*ids.notes, *names.notes)
    return table.after("wider", reason, Beside(kept, columns | new), notes, warnings)


def _count(view: View, names: list[str]) -> int:
    """Count the combinations of these columns' values."""
    return Keys.of(view, names, "key").groups().count


def _require_room(names_from: list[str], kinds: int, values: int, rows: int) -> None:
    """Refuse a wide table that is too large, with `values` columns for each of `kinds` names."""
    if kinds * values > limits.FILE_COLUMNS or kinds * rows > limits.FILE_CELLS:
        raise DataError(
            f"{quoted(names_from)} has at least {kinds:,} values, too many to be columns. "
            "`names_from` takes a column with few values, such as the visit or the condition."
        )


def _as_they_come(groups: Groups) -> Groups:
    """Renumber groups in the order in which they first occur."""
    return Groups(np.argsort(np.argsort(groups.first_rows()))[groups.codes], groups.count)


def longer(
    table: PreparedTable,
    columns: list[str],
    names_to: list[str],
    values_to: str,
    names_prefix: str,
    names_sep: str,
    names_pattern: str = "",
) -> PreparedTable:
    """Turn each row into one row for each chosen column. The new levels keep the columns' order."""
    view = table.view
    chosen = _chosen(view, columns)
    labels = [name for name in names_to if name != VALUE_PART]
    parts: dict[tuple[str, ...], dict[str, tuple[View, str]]] = defaultdict(dict)
    stems = [
        name[len(names_prefix) :] if name.lower().startswith(names_prefix.lower()) else name
        for name in chosen
    ]
    warnings: tuple[Note, ...] = ()
    if names_pattern:
        split = _captured(stems, names_pattern, len(names_to))
        fault = f"does not match '{names_pattern}' with a part for each of"
    else:
        # The split starts from the right, since a variable's name may hold the separator too.
        split = [stem.rsplit(names_sep, len(names_to) - 1) for stem in stems]
        fault = f"does not split at '{names_sep}' into"
        warnings = _doubtful_split(stems, split, names_sep, len(names_to))
    for name, pieces in zip(chosen, split, strict=True):
        if len(pieces) < len(names_to) or not all(pieces):
            raise DataError(f"'{name}' {fault} {quoted(names_to)}.")
        piece_for = dict(zip(names_to, pieces, strict=True))
        part = parts[tuple(piece_for[label] for label in labels)]
        value = piece_for.get(VALUE_PART, values_to)
        if part.setdefault(value, (view, name))[1] != name:
            raise DataError(f"'{name}' and '{part[value][1]}' would fill the same cells.")
    if view.rows * len(parts) > limits.FILE_ROWS:
        raise DataError(f"It would make more than {limits.FILE_ROWS:,} rows. Name fewer columns.")
    old, part_of = np.divmod(np.arange(view.rows * len(parts)), len(parts))
    appended = Appended(
        {f"the columns for {'_'.join(key)}": Beside(view, part) for key, part in parts.items()}
    )
    values, repeated = Rows(appended, part_of * view.rows + old), Rows(view, old)
    new = columns_of(values)
    for label, levels in zip(labels, zip(*parts, strict=True), strict=True):
        factor = Factor(label, part_of, levels).recoded(list(dict.fromkeys(levels)))
        new[label] = (Computed(label, Column(factor)), label)
    kept = {name: column for name, column in columns_of(repeated).items() if name not in chosen}
    if clashes := [name for name in new if name in kept and view.has(name)]:
        raise DataError(
            f"It would make a second column '{clashes[0]}'. Choose another name in `names_to` or "
            "`values_to`, or `rename` the old one."
        )
    return table.after(
        "longer",
        f"one row for each {', '.join(labels)}",
        Beside(repeated, kept | new),
        (),
        warnings,
    )


def _captured(names: list[str], pattern: str, count: int) -> list[list[str]]:
    """Return for each name the `count` parts that a pattern's groups capture, or none.

    Arrow's regular expressions take linear time, so no pattern can hang a run. They need a name for
    each group.
    """
    import pyarrow as pa
    import pyarrow.compute as pc

    named = _GROUP_OPENING.sub(lambda m: f"(?P<at{m.start()}>" if m[1] else m[0], pattern)
    try:
        found = pc.extract_regex(pa.array(names, pa.string()), named)
    except pa.ArrowInvalid:
        raise DataError(
            f"`names_pattern` cannot be read: '{pattern}'. Write a regular expression with a pair "
            "of brackets for each part, as in '(pre|post)_(.*)'. Looking ahead or back is not "
            "supported."
        ) from None
    if found.type.num_fields != count:
        raise DataError(
            f"`names_pattern` needs a pair of brackets for each of the {count} names in "
            f"`names_to`, and '{pattern}' has {found.type.num_fields}."
        )
    return [list(parts.values()) if parts else [] for parts in found.to_pylist()]


def _doubtful_split(
    names: list[str], from_right: list[list[str]], separator: str, count: int
) -> tuple[Note, ...]:
    """Warn if cutting names at their first separators would leave fewer cells empty."""
    from_left = [name.split(separator, count - 1) for name in names]
    left_counts, right_counts = (
        [len(set(pieces)) for pieces in zip(*split, strict=False)]
        for split in (from_left, from_right)
    )
    # A piece that is the same in all names, as "month" is in month_3_pain, tells no cells apart.
    if 1 in left_counts or math.prod(left_counts) >= math.prod(right_counts):
        return ()
    name, used, other = next(
        each for each in zip(names, from_right, from_left, strict=True) if each[1] != each[2]
    )
    message = (
        f"`longer` cut '{name}' into {quoted(used)}, but {quoted(other)} would fit the other "
        "columns better."
    )
    pattern = f"(.*?){re.escape(separator)}" * (count - 1) + "(.*)"
    advice = f"To cut it that way, add `names_pattern: '{pattern}'` to the step."
    return (Note("names_split", message, advice),)


def _chosen(view: View, patterns: list[str]) -> dict[str, None]:
    """Return the names of the columns that match these names or patterns, in order, as keys."""
    chosen: dict[str, None] = {}
    for pattern in patterns:
        names = [name for name in view.names if matches(name, pattern) and view.has(name)]
        if pattern in view.names or (not names and view.has(pattern)):
            names = [view.spelling_of(pattern)]
        if not names:
            raise DataError(f"No column matches '{pattern}'. {suggest(pattern, view.names)}")
        chosen |= dict.fromkeys(names)
    return chosen
