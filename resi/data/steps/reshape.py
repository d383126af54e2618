"""The steps `wider` and `longer`."""

from collections import defaultdict

import numpy as np

from resi.data.step_spec import VALUE_PART
from resi.data.steps.combine import Appended
from resi.data.steps.groups import Keys, OnePerGroup
from resi.data.steps.views import Beside, Computed, PreparedTable, Rows, View, columns_of
from resi.expression.summaries import Groups
from resi.messages.errors import DataError, quoted, suggest
from resi.tables import limits
from resi.tables.levels import matches
from resi.tables.table import Column, Factor


def wider(
    table: PreparedTable,
    id: list[str],
    names_from: list[str],
    values_from: list[str],
    names_prefix: str,
) -> PreparedTable:
    """Spread each id's rows over new columns, leaving a row for each id in order of appearance."""
    view = table.view
    ids, names = Keys.of(view, id), Keys.of(view, names_from, "key")
    groups, kinds = _as_they_come(ids.groups()), _as_they_come(names.groups())
    if (
        kinds.count * len(values_from) > limits.FILE_COLUMNS
        or kinds.count * groups.count > limits.FILE_CELLS
    ):
        raise DataError(f"{quoted(names_from)} has {kinds.count:,} values, too many to be columns.")
    named = np.flatnonzero(~names.missing)
    cells = np.full((kinds.count, groups.count), -1)
    cells[kinds.codes[named], groups.codes[named]] = named
    if len(twice := named[cells[kinds.codes[named], groups.codes[named]] != named]):
        row = int(twice[0])
        raise DataError(
            f"There are several rows for {ids.spelled(row)}, {names.spelled(row)} (first in "
            f"{view.place(row)}; {len(twice):,} too many in all), and a cell holds one value. "
            "Add the column that tells them apart to `id`, or `summarise` or `filter` them first."
            + "".join(f" {note}" for note in (*ids.warnings, *names.warnings))
        )
    kept = OnePerGroup(view, ids, groups, "wider")
    columns = columns_of(kept, (*names_from, *values_from))
    new = {}
    for value in values_from:
        source_name = view.spelling_of(value)
        for positions, first in zip(cells, kinds.first_rows().tolist(), strict=True):
            if positions.max() >= 0:
                name = names_prefix + "_".join(names.values(first))
                name = f"{value}_{name}" if len(values_from) > 1 else name
                if name in new or (name in columns and kept.has(name)):
                    raise DataError(f"It would make a second column '{name}'. Set `names_prefix`.")
                new[name] = (Rows(view, positions), source_name)
    warnings = (
        *ids.warnings,
        *names.warnings,
        *ids.gap_warnings(view, "count as one group"),
        *names.gap_warnings(view, "go into no column"),
    )
    reason = f"one row for each {', '.join(id)}"
    notes = (*ids.notes, *names.notes)
    return table.after("wider", reason, Beside(kept, columns | new), notes, warnings)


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
) -> PreparedTable:
    """Turn each row into one row for each chosen column. The new levels keep the columns' order."""
    view = table.view
    chosen = _chosen(view, columns)
    labels = [name for name in names_to if name != VALUE_PART]
    parts: dict[tuple[str, ...], dict[str, tuple[View, str]]] = defaultdict(dict)
    for name in chosen:
        start = len(names_prefix) if name.lower().startswith(names_prefix.lower()) else 0
        # The split starts from the right, since a variable's name may hold the separator too.
        pieces = name[start:].rsplit(names_sep, len(names_to) - 1)
        if len(pieces) < len(names_to) or not all(pieces):
            raise DataError(f"'{name}' does not split at '{names_sep}' into {quoted(names_to)}.")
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
        "longer", f"one row for each {', '.join(labels)}", Beside(repeated, kept | new)
    )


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
