"""The steps that combine or reshape tables: `join`, `wider`, `longer`, and the key `stack`."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from resi.data.cells import NameIndex
from resi.data.column_types.cell_values import missing_setting
from resi.data.column_types.meanings import likely_missing_codes
from resi.data.step_spec import VALUE_PART
from resi.data.steps.views import (
    Beside,
    Computed,
    Keys,
    OnePerGroup,
    PreparedTable,
    Rows,
    View,
    columns_of,
    grouped,
    refuse_empty,
)
from resi.expression.summaries import Groups
from resi.expression.values import as_factor, is_missing, taken
from resi.messages.errors import DataError, quoted, suggest
from resi.messages.notes import Note
from resi.messages.private_text import quoted_cell, quoted_cells
from resi.tables import limits
from resi.tables.arrays import Indices, Mask
from resi.tables.levels import key_across, level_key, level_label, loose_key, matches, sort_levels
from resi.tables.table import Column, Factor, Role, Values

_MANY_UNMATCHED = 0.1
_FEW_REPEATED = 0.1  # Up to this share of keys, repeats look like mistakes and not like visits.
_MANY_ROWS_PER_KEY = 10  # A table with this many holds trials, so its keys are meant to repeat.
_MOST_KEYS_NAMED = 5
_MOST_NOTES = 5
_TRIAL_ROWS = limits.FILE_COLUMNS * 6 // 5
# These are the pieces of a regular expression in which a bracket opens no unnamed group, and then
# the bracket that does.
_GROUP_OPENING = re.compile(r"\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^]\\])*+\]|\(\?|(\()", re.DOTALL)


def join(
    table: PreparedTable, other: PreparedTable, path: str, by: dict[str, str], is_shared: bool
) -> PreparedTable:
    """Add another table's columns by a left join, which can neither lose nor multiply a row.

    If the other file `is_shared` by many studies, most of its rows are expected to find no partner.
    """
    left, right = Keys.of(table.view, list(by)), Keys.of(other.view, list(by.values()))
    partners = _partners(left, right, path)
    unmatched = partners < 0
    unused = ~np.isin(np.arange(other.rows), partners)
    near = _near_keys(left, unmatched, right, unused, path)
    if unmatched.all() and (near or not is_shared):
        message = (
            f"No row finds a partner in {path}: the study has {left.spelled(0)}, and that file "
            f"{right.spelled(0)}."
        )
        raise DataError(" ".join([message, *(map(str, near) if near else ["Check `by`."])]))
    reason = (
        f"{path}: {unmatched.sum():,} rows found no partner there, and {unused.sum():,} of its "
        f"{other.rows:,} rows were not used"
    )
    reason += "".join(
        f"; {lost:,} had been left out of it: {step.reason}"
        for step in other.flow
        if step.step == "filter" and (lost := step.rows_before - step.rows_after)
    )
    warnings = [*other.warnings, *left.warnings, *right.warnings, *near]
    if table.rows < _MANY_ROWS_PER_KEY * other.rows:
        warnings += _stray_repeats(table.view, left, partners, path)
    advice = "Check `by`. If that is right, leave those rows out with a `filter` before the join."
    if unmatched.mean() > _MANY_UNMATCHED:
        message = (
            f"{unmatched.sum():,} of {table.rows:,} rows have no partner in {path} (first in "
            f"{table.view.place(int(unmatched.argmax()))}), so its columns are missing there."
        )
        warnings.append(Note("unmatched_rows", message, advice))
    if unused.mean() > _MANY_UNMATCHED and not is_shared and not table.before_filters:
        message = (
            f"{unused.sum():,} of the {other.rows:,} rows of {path} (first "
            f"{other.view.place(int(unused.argmax()))}) have no partner, and are left out."
        )
        advice = "Check `by`. If that is right, give the join a `filter` that keeps the others."
        warnings.append(Note("unmatched_rows", message, advice))
    view, notes = _with_columns(table.view, Rows(other.view, partners), by, path)
    notes = (*other.notes, *left.notes, *right.notes, *notes)
    return table.after("join", reason, view, notes, tuple(warnings))


def _partners(left: Keys, right: Keys, path: str) -> Indices:
    """Return each left row's partner on the right, or -1. A missing key matches nothing."""
    keys = []
    for left_key, right_key in zip(left.factors, right.factors, strict=True):
        levels = list(right_key.levels)
        keys.append(
            (np.concatenate([right_key.codes, left_key.recoded(levels).codes]), len(levels))
        )
    groups = grouped(keys)
    known = np.all([codes >= 0 for codes, _ in keys], axis=0)
    count = len(right.missing)
    known[count:] = False
    firsts = groups.first_rows(known)
    repeats = np.flatnonzero(known[:count] & (firsts[groups.codes[:count]] != np.arange(count)))
    if len(repeats):
        repeated = np.unique(firsts[groups.codes[repeats]])
        named = "; ".join(right.spelled(row) for row in repeated[:_MOST_KEYS_NAMED].tolist())
        if len(repeated) > _MOST_KEYS_NAMED:
            named += f" and {len(repeated) - _MOST_KEYS_NAMED:,} more"
        raise DataError(
            f"{path} has several rows for {named}, so "
            "the join would multiply rows. Add the column that tells them apart to `by`, give the "
            "join a `filter`, or make that file the study and join the other to it."
        )
    return firsts[groups.codes[count:]]


def _stray_repeats(table: View, left: Keys, partners: Indices, path: str) -> list[Note]:
    """Warn if a few of a join's keys occur several times in the study, and all others once."""
    uses = np.bincount(partners[partners >= 0])
    repeated = int(np.sum(uses > 1))
    if not 0 < repeated <= _FEW_REPEATED * np.count_nonzero(uses):
        return []
    first, second = np.flatnonzero(partners == np.argmax(uses > 1))[:2].tolist()
    more = f" So do {repeated - 1:,} more keys." if repeated > 1 else ""
    message = (
        f"{left.spelled(first)} occurs more than once ({table.place(first)} and "
        f"{table.place(second)}), though nearly all other keys occur once.{more} Each of those "
        f"rows gets the same values from {path}, which then count several times."
    )
    advice = (
        "Correct the key, or leave the extra rows out with a `filter` before the join. If they "
        "belong in the analysis, make the key the model's `cluster`."
    )
    return [Note("repeated_key", message, advice, left.factors[-1].name)]


def _near_keys(left: Keys, unmatched: Mask, right: Keys, unused: Mask, path: str) -> list[Note]:
    """Warn of a join's unmatched keys that differ only in case or leading zeros."""

    def loose(keys: Keys, rows: Mask) -> dict[tuple[str, ...], int]:
        firsts = keys.groups().first_rows(rows & ~keys.missing)
        return {
            tuple(map(loose_key, keys.values(row))): row for row in firsts[firsts >= 0].tolist()
        }

    if not unmatched.any() or not unused.any():
        return []
    right_rows = loose(right, unused)
    pairs = [
        (row, right_rows[key]) for key, row in loose(left, unmatched).items() if key in right_rows
    ]
    if not pairs:
        return []
    message = (
        f"{len(pairs):,} keys were not matched because they differ in case or in leading zeros: "
        f"the study has {left.spelled(pairs[0][0])}, and {path} has {right.spelled(pairs[0][1])}."
    )
    advice = (
        "If they are the same, `derive` the key with as.numeric() or tolower(), before the join "
        "and in a `prepare` within it."
    )
    return [Note("near_keys", message, advice, left.factors[0].name)]


def _with_columns(
    table: View, other: View, by: dict[str, str], path: str
) -> tuple[View, tuple[str, ...]]:
    """Return a table with the joined file's columns added, and a note on those that both have."""
    columns, shared = columns_of(table), []
    for name in columns_of(other, tuple(by.values())):
        in_study = [table.names[position] for position in table.index.find(name)]
        if in_study and table.has(name):
            columns[in_study[0]] = (_InBoth(table, other, path), in_study[0])
            shared.append(name)
        else:
            columns[name] = (other, name)
    note = f"{path} also has {quoted(shared)}. Such a column is used only if the two files agree."
    return Beside(table, columns), (note,) if shared else ()


class _InBoth(View):
    """A view of the columns that both sides of a join have. Those that differ are refused."""

    def __init__(self, table: View, other: View, path: str) -> None:
        self._table, self._other, self._path = table, other, path
        self.names, self.rows, self.index = table.names, table.rows, table.index

    def read(self, name: str, role: Role, rows: Indices | None = None) -> Column:
        left, right = (side.read(name, "key", rows).values for side in (self._table, self._other))
        if isinstance(left, Factor) or isinstance(right, Factor):
            left_cells, right_cells = (
                np.array([*map(level_key, f.levels), ""])[f.codes]
                for f in (as_factor(left, name), as_factor(right, name))
            )
        else:
            left_cells, right_cells = left, right
        if (differs := ~is_missing(right) & (left_cells != right_cells)).any():
            first = int(differs.argmax() if rows is None else rows[differs.argmax()])
            raise DataError(
                f"Both the study and {self._path} have a column '{name}', and they differ "
                f"(first in {self._table.place(first)}). Say which is meant: add "
                f"`rename: {{{name}: {name}_2}}` to the one that is not."
            )
        return self._table.read(name, role, rows)


class Appended(View):
    """A view of tables one below the other, with their columns matched by name.

    The keys of `parts` name the tables in messages.
    """

    def __init__(self, parts: dict[str, View]) -> None:
        self._parts = parts
        self.names = []
        for names in dict.fromkeys(tuple(part.names) for part in parts.values()):
            known = NameIndex(self.names)
            self.names += [name for name in names if not known.find(name)]
        self._starts = np.cumsum([0, *(part.rows for part in parts.values())])
        self.rows = int(self._starts[-1])

    def place(self, row: int) -> str:
        part = int(np.searchsorted(self._starts, row, side="right")) - 1
        return list(self._parts.values())[part].place(row - int(self._starts[part]))

    def read(self, name: str, role: Role, rows: Indices | None = None) -> Column:
        self.spelling_of(name)  # This refuses a column that no part has.
        wanted = np.arange(self.rows) if rows is None else rows
        order = np.argsort(wanted, kind="stable")
        pieces = np.split(wanted[order], np.searchsorted(wanted[order], self._starts[1:-1]))
        columns, absent = {}, []
        for (label, part), part_rows, start in zip(
            self._parts.items(), pieces, self._starts, strict=False
        ):
            if len(part_rows) and part.has(name):
                columns[label] = part.read_or_empty(name, role, part_rows - start)
            elif len(part_rows):
                columns[label] = Column(np.full(len(part_rows), np.nan))
                absent.append(label)
        values, declared = _end_to_end(name, role, columns)
        values = taken(values, np.argsort(order))
        refuse_empty(name, role, values)
        notes = list(dict.fromkeys(note for column in columns.values() for note in column.notes))
        warnings = list(_once_each([note for c in columns.values() for note in c.warnings]))
        if absent:
            message = f"There is no column '{name}' in {quoted(absent)}, so it is missing there."
            warnings.append(
                Note("column_absent", message, "If it has another name, use `rename`.", name)
            )
        warned = {text for part in columns.values() if part.warnings for text in part.warned_values}
        if not isinstance(values, Factor) and role != "identifier" and np.isfinite(values).any():
            # An age of -99 in all rows of one person's file stands out only beside the other files.
            for code in likely_missing_codes(values):
                if (text := level_label(code)) not in warned:
                    warned.add(text)
                    first = int(wanted[np.argmax(values == code)])
                    warnings.append(self._code_warning(name, text, first))
        if role == "identifier":
            warnings += _near_identifiers(name, columns)
        kinds = {part.time_kind for label, part in columns.items() if label not in absent}
        holds_dates = all(column.holds_dates for column in columns.values())
        return Column(
            values,
            declared,
            tuple(notes[:_MOST_NOTES]),
            tuple(warnings),
            holds_dates,
            frozenset(warned),
            kinds.pop() if len(kinds) == 1 else None,
            tuple(score for column in columns.values() for score in column.scores),
        )

    def _code_warning(self, name: str, text: str, row: int) -> Note:
        message = (
            f"Column '{name}': {quoted_cell(text)} (first in {self.place(row)}) lies far from the "
            "other values, and may be a code for missing."
        )
        return Note("missing_code", message, f"If so, add {missing_setting(text)}.", name)


def _near_identifiers(name: str, columns: dict[str, Column]) -> Iterator[Note]:
    """Warn if one file has 007 and another 7, unless a file holds both and so tells them apart."""
    seen: dict[str, tuple[str, str]] = {}
    for label, column in columns.items():
        levels = set(as_factor(column.values, name).levels)
        for level in sorted(levels):
            first, place = seen.setdefault(loose_key(level), (level, label))
            if first not in levels:
                message = (
                    f"Column '{name}': {place} has '{first}' and {label} has '{level}', which "
                    "count as two people or groups."
                )
                advice = f"If they are one, `derive` '{name}' with as.numeric() or tolower() first."
                yield Note("near_keys", message, advice, name)
                return


def _once_each(warnings: list[Note]) -> Iterator[Note]:
    """Merge the warnings about the same fault in many files into one."""
    alike: dict[tuple[str, str], list[Note]] = {}
    for note in dict.fromkeys(warnings):
        alike.setdefault((note.flag, note.advice), []).append(note)
    for first, *others in alike.values():
        more = f" The like was found in {len(others):,} more files or columns." if others else ""
        yield replace(first, message=first.message + more)


def _end_to_end(
    name: str, role: Role, columns: dict[str, Column]
) -> tuple[Values, tuple[str, ...]]:
    """Return several columns end to end, and the order of the levels if they agree on one."""
    filled = {label: c for label, c in columns.items() if not is_missing(c.values).all()}
    with_levels = [label for label, c in filled.items() if isinstance(c.values, Factor)]
    if not with_levels:
        numbers = [
            np.full(len(c.values.codes), np.nan) if isinstance(c.values, Factor) else c.values
            for c in columns.values()
        ]
        return np.concatenate(numbers), ()
    if len(with_levels) < len(filled) and role in ("any", "outcome"):
        other = next(label for label in filled if label not in with_levels)
        levels = as_factor(filled[with_levels[0]].values, name).levels
        raise DataError(
            f"'{name}' holds numbers in {other}, but {quoted_cells(levels)} in {with_levels[0]}. "
            "Use `missing` or `recode` to give them the same kind of values."
        )
    factors = [as_factor(column.values, name) for column in columns.values()]
    key = str if role == "identifier" else key_across(f.levels for f in factors)
    orders = [column.declared_levels for column in filled.values()]
    spellings: dict[str, str] = {}
    for level in (level for levels in (*orders, *(f.levels for f in factors)) for level in levels):
        spellings.setdefault(key(level), level)
    factors = [replace(f, levels=tuple(spellings[key(x)] for x in f.levels)) for f in factors]
    present = {level for factor in factors for level in factor.levels}
    declared = tuple(spellings[key(level)] for level in max(orders, key=len))
    if not present <= set(declared):
        declared = ()
    order = [level for level in declared if level in present] or sort_levels(present)
    codes = np.concatenate([factor.recoded(order).codes for factor in factors])
    numbers_of = {spellings.get(key(x), x): n for f in factors for x, n in f.numbers.items()}
    # A label that stands for one code here and for another there has no code.
    agree = all(
        numbers_of[spellings.get(key(x), x)] == n for f in factors for x, n in f.numbers.items()
    )
    ordered = bool(declared) and all(f.ordered for f in factors if f.levels)
    spelled_out = declared if any(factor.order for factor in factors) else ()
    factor = Factor(name, codes, tuple(order), ordered, numbers_of if agree else {}, spelled_out)
    zones = {part.zone for part in factors if part.levels}
    return replace(factor, zone=zones.pop() if len(zones) == 1 else ""), declared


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
    reason = f"one row for each {', '.join(labels)}"
    return table.after("longer", reason, Beside(repeated, kept | new), (), warnings)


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
