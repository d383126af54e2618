"""Finds the rows that belong to one person, and the columns that describe a person as a whole.

Throughout, `owners` (rows,) numbers the person to whom each row belongs, with -1 for nobody.
"""

import json
import re

import numpy as np

from resi.collection.jobs.selection import Selection
from resi.data.steps.views import grouped
from resi.design.formula import parse_formula
from resi.expression.nodes import names_in, quote_name
from resi.expression.values import as_factor, is_missing
from resi.messages.errors import DataError, quoted
from resi.messages.notes import Note
from resi.options import Options
from resi.tables.arrays import Indices, Mask
from resi.tables.table import Factor, Table, Values

_MANY_ROWS_LOST = 0.1
_PERSON = re.compile(
    r"(record[\W_]?|[ps])?id|mrn|(subject|subj|participant|patient|person)([\W_]?(id|no|nr|code))?",
    re.IGNORECASE,
)
_GROUP_OF_PEOPLE = re.compile(
    r"(?<![a-z])(site|cent(er|re)|clinic|hospital|practice|ward|lab|^study$|country|region|state|"
    r"county|district|village|community|school|class(room)?|teacher|therapist|doctor|team|"
    r"family|household|couple|dyad|pair|litter|cluster)s?(id)?(?![a-z])",
    re.IGNORECASE,
)


def cluster_columns(formula: str, options: Options) -> list[str]:
    """Return the columns that name a model's clusters, from its random effects or its options."""
    clusters = parse_formula(formula).structure(options).clusters
    return list(dict.fromkeys(name for node in clusters for name in names_in(node)))


def id_columns(table: Table) -> list[str]:
    """Return the table's first column that is named as people's ids are, or no column."""
    return [*filter(_PERSON.fullmatch, table.column_names)][:1]


def owners_of(table: Table, formula: str, options: Options) -> Indices | None:
    """Number the person to whom each row of a model belongs, or return None if rows are people.

    A model's clusters are taken for people, unless they are named as sites or schools are.
    """
    names = cluster_columns(formula, options)
    if options.frequency or all(map(_GROUP_OF_PEOPLE.search, names)):
        return None
    return _numbered(table, names)


def _numbered(table: Table, names: list[str]) -> Indices:
    """Number the combinations of these columns' values, with -1 for a row that lacks one."""
    factors = [as_factor(table.column(name, "identifier").values, name) for name in names]
    codes = grouped([(factor.codes, len(factor.levels)) for factor in factors]).codes
    return np.where(np.any([factor.codes < 0 for factor in factors], axis=0), -1, codes)


def has_one_value_each(values: Values, owners: Indices, rows: Indices) -> bool:
    """Tell whether a column has at most one value in the `rows` of each person, gaps aside."""
    rows = rows[~is_missing(values)[rows] & (owners[rows] >= 0)]
    cells = (values.codes if isinstance(values, Factor) else values)[rows]
    one_of_each = np.zeros(owners.max() + 1, cells.dtype)
    one_of_each[owners[rows]] = cells
    return bool((one_of_each[owners[rows]] == cells).all())


def one_row_each(rows: Indices, owners: Indices, gaps: Mask) -> Indices:
    """Return one of each person's `rows`, if possible one that `gaps` does not mark."""
    rows = rows[owners[rows] >= 0]
    rows = rows[np.argsort(gaps[rows], kind="stable")]
    return rows[np.unique(owners[rows], return_index=True)[1]]


def one_person_notes(
    table: Table, selection: Selection, predictors: list[str], rows: Indices
) -> list[Note]:
    """Warn of a level whose rows all belong to one person, in a model that has no clusters.

    The fit takes those rows for several people, so only a column of ids can show this.
    """
    ids = id_columns(table)
    columns = {name: selection.columns[name] for name in predictors if name not in ids}
    factors = {name: values for name, values in columns.items() if isinstance(values, Factor)}
    if not ids or not factors:
        return []
    try:
        owners = _numbered(table, ids)[rows]
    except DataError:
        return []
    notes = []
    for name, factor in factors.items():
        codes = factor.codes[rows]
        is_known = (codes >= 0) & (owners >= 0)
        pairs = np.unique(codes[is_known] * (owners.max(initial=0) + 1) + owners[is_known])
        people = np.bincount(pairs // (owners.max(initial=0) + 1), minlength=len(factor.levels))
        sizes = np.bincount(codes[is_known], minlength=len(factor.levels))
        # A study of one person has no others to stand out from, and one row has a flag of its own.
        if ((people == 1) & (sizes > 1)).any() and people.max() > 1:
            message = (
                f"A level of '{name}' occurs in only one {ids[0]}, so its coefficient rests on one "
                "person, and gives away that person's outcome."
            )
            advice = f"Merge rare levels, and account for repeated rows with `cluster: {ids[0]}`."
            notes.append(Note("one_person", message, advice, name))
    return notes


def one_row_notes(
    table: Table,
    selection: Selection,
    outcomes: list[str],
    predictors: list[str],
    clusters: list[str],
    rows: Indices,
) -> list[Note]:
    """Warn if many rows are lost only because a predictor stands in just one row of each person.

    REDCap writes a person's arm and age in the first visit's row, and leaves the later ones empty.
    If the model has no `clusters`, a column of the table with a name such as id tells the person.
    """
    gaps = {name: is_missing(selection.columns[name]) for name in (*outcomes, *predictors)}
    sparse = [name for name in predictors if gaps[name][rows].mean() >= _MANY_ROWS_LOST]
    if not sparse or not (ids := clusters or id_columns(table)):
        return []
    try:
        owners = _numbered(table, ids)
    except DataError:
        return []
    if not len(rows := rows[owners[rows] >= 0]):
        return []
    gaps_once_copied, copies = dict(gaps), {}
    for name in sparse:
        given = np.bincount(owners[rows[~gaps[name][rows]]], minlength=owners.max() + 1)
        # A value that is merely missing here and there stands in several rows of many people.
        is_given_once = np.sum(given == 1) >= 0.9 * np.count_nonzero(given)
        if is_given_once and has_one_value_each(selection.columns[name], owners, rows):
            gaps_once_copied[name] = given[owners] == 0
            copies[name] = f"first({quote_name(name)}[!is.na({quote_name(name)})])"
    used, usable = (
        int(np.sum(~np.any(list(each.values()), axis=0)[rows])) for each in (gaps, gaps_once_copied)
    )
    if usable - used <= _MANY_ROWS_LOST * usable:
        return []
    message = (
        f"Only one row of each {', '.join(ids)} has a value for {quoted(copies)}, so "
        f"{usable - used:,} of the {usable:,} rows with an outcome were left out."
    )
    step = json.dumps({"by": ids, "columns": copies}, ensure_ascii=False)
    advice = f"To copy each value to the other rows, add this step to `prepare`: `derive: {step}`."
    return [Note("one_row_only", message, advice, next(iter(copies)))]
