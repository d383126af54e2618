"""The step `join`: a left join that can neither lose nor multiply a row."""

import numpy as np

from resi.data.steps.groups import Keys, grouped
from resi.data.steps.views import Beside, PreparedTable, Rows, View, columns_of
from resi.expression.values import as_factor, is_missing
from resi.messages.errors import DataError, quoted
from resi.messages.notes import Note
from resi.tables.arrays import Indices, Mask
from resi.tables.levels import level_key, loose_key
from resi.tables.table import Column, Factor, Role

_MANY_UNMATCHED = 0.1
_MOST_KEYS_NAMED = 5


def join(
    table: PreparedTable, other: PreparedTable, path: str, by: dict[str, str], is_shared: bool
) -> PreparedTable:
    """If the file `is_shared` by many studies, most of its rows are expected to find no partner."""
    left, right = Keys.of(table.view, list(by)), Keys.of(other.view, list(by.values()))
    partners = _partners(left, right, path)
    lonely, unused = partners < 0, ~np.isin(np.arange(other.rows), partners)
    near = _near_keys(left, lonely, right, unused, path)
    if lonely.all() and (near or not is_shared):
        message = (
            f"No row finds a partner in {path}: the study has {left.spelled(0)}, and that file "
            f"{right.spelled(0)}."
        )
        raise DataError(" ".join([message, *(map(str, near) if near else ["Check `by`."])]))
    reason = (
        f"{path}: {lonely.sum():,} rows found no partner there, and {unused.sum():,} of its "
        f"{other.rows:,} rows were not used"
    )
    reason += "".join(
        f"; {lost:,} had been left out of it: {step.reason}"
        for step in other.flow
        if step.step == "filter" and (lost := step.rows_before - step.rows_after)
    )
    warnings = [*other.warnings, *left.warnings, *right.warnings, *near]
    advice = "Check `by`. If that is right, leave those rows out with a `filter` before the join."
    if lonely.mean() > _MANY_UNMATCHED:
        message = (
            f"{lonely.sum():,} of {table.rows:,} rows have no partner in {path} (first in "
            f"{table.view.place(int(lonely.argmax()))}), so its columns are missing there."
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
    """For each row on the left its row on the right, or -1. A missing key matches nothing."""
    keys = []
    for own, other in zip(left.factors, right.factors, strict=True):
        levels = list(other.levels)
        keys.append((np.concatenate([other.codes, own.recoded(levels).codes]), len(levels)))
    groups, known = grouped(keys), np.all([codes >= 0 for codes, _ in keys], axis=0)
    count = len(right.missing)
    known[count:] = False
    firsts = groups.first_rows(known)
    if len(
        repeats := np.flatnonzero(
            known[:count] & (firsts[groups.codes[:count]] != np.arange(count))
        )
    ):
        repeated = np.unique(firsts[groups.codes[repeats]])
        named = "; ".join(right.spelled(row) for row in repeated[:_MOST_KEYS_NAMED].tolist())
        more = len(repeated) - _MOST_KEYS_NAMED
        raise DataError(
            f"{path} has several rows for {named}" + f" and {more:,} more" * (more > 0) + ", so "
            "the join would multiply rows. Add the column that tells them apart to `by`, give the "
            "join a `filter`, or make that file the study and join the other to it."
        )
    return firsts[groups.codes[count:]]


def _near_keys(left: Keys, lonely: Mask, right: Keys, unused: Mask, path: str) -> list[Note]:
    """Unmatched keys that differ only in case or in leading zeros."""

    def loose(keys: Keys, rows: Mask) -> dict[tuple[str, ...], int]:
        firsts = keys.groups().first_rows(rows & ~keys.missing)
        return {
            tuple(map(loose_key, keys.values(row))): row for row in firsts[firsts >= 0].tolist()
        }

    if not lonely.any() or not unused.any():
        return []
    theirs = loose(right, unused)
    pairs = [(row, theirs[key]) for key, row in loose(left, lonely).items() if key in theirs]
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
    columns, shared = columns_of(table), []
    for name in columns_of(other, tuple(by.values())):
        own = [table.names[position] for position in table.index.find(name)]
        if own and table.has(name):
            columns[own[0]] = (_InBoth(table, other, path), own[0])
            shared.append(name)
        else:
            columns[name] = (other, name)
    note = f"{path} also has {quoted(shared)}. Such a column is used only if the two files agree."
    return Beside(table, columns), (note,) * bool(shared)


class _InBoth(View):
    """A column that both sides of a join have."""

    def __init__(self, table: View, other: View, path: str) -> None:
        self._table, self._other, self._path = table, other, path
        self.names, self.rows, self.index = table.names, table.rows, table.index

    def read(self, name: str, role: Role, rows: Indices | None = None) -> Column:
        own, other = (side.read(name, "key", rows).values for side in (self._table, self._other))
        if isinstance(own, Factor) or isinstance(other, Factor):
            a, b = (
                np.array([*map(level_key, f.levels), ""])[f.codes]
                for f in (as_factor(own, name), as_factor(other, name))
            )
        else:
            a, b = own, other
        if (differs := ~is_missing(other) & (a != b)).any():
            first = int(differs.argmax() if rows is None else rows[differs.argmax()])
            raise DataError(
                f"Both the study and {self._path} have a column '{name}', and they differ "
                f"(first in {self.place(first)}). Say which is meant: add "
                f"`rename: {{{name}: {name}_2}}` to the one that is not."
            )
        return self._table.read(name, role, rows)

    def place(self, row: int) -> str:
        return self._table.place(row)
