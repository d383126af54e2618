"""A pandas DataFrame as a table, with the warnings that the same data get in a file."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from decimal import Decimal
from functools import cache, cached_property
from numbers import Real
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa

from resi.data.cells import Cells, cells_from_arrow, distinct_texts, suggest_column
from resi.data.column_types.cell_values import (
    MISSING,
    CellValue,
    DistinctValues,
    setting_number,
)
from resi.data.column_types.draft import Advice, Draft, Occurrences
from resi.data.column_types.meanings import (
    Amounts,
    is_certainly_missing,
    is_placeholder,
    likely_missing_codes,
    natural_order,
)
from resi.data.readers.body import copies_message, rows_in_words
from resi.data.row_checks.duplicate_rows import find_copies
from resi.data.row_checks.summary_rows import find_summaries
from resi.expression.nodes import quote_name
from resi.expression.values import sorted_factor
from resi.messages.errors import DataError, quoted
from resi.messages.notes import Note
from resi.tables.arrays import Array, Indices
from resi.tables.levels import level_label
from resi.tables.table import Column, Factor, Role, Table, Values

_MOST_LEVELS_CHECKED = 500
_MOST_ROWS_CHECKED = 100_000
# The checks of rows read only a part of a larger table, so a fingerprint would save little.
_MOST_ROWS_REMEMBERED = 3_000
_MOST_COLUMNS_REMEMBERED = 32
# Users fit model after model to one DataFrame, so the last one's warnings about its rows are kept,
# under the fingerprint of its content.
_LAST_ROW_NOTES: dict[bytes, list[Note]] = {}


class _FrameAdvice(Advice):
    """The advice in the warnings about one column, in terms of pandas: there is no config."""

    def on_code(self, text: str) -> str:
        return "If so, replace it with NaN."

    def on_mark(self, text: str) -> str:
        return "If it means missing, replace it with NaN; if not, make the column a Categorical."

    def on_synonyms(self, same: dict[str, str]) -> str:
        return f"If so, merge them with .replace({same})."

    def on_amounts(self, amounts: Amounts) -> str:
        name = quote_name(self.column)
        return f"Turn them into numbers; if they are categories, write factor({name})."

    def on_number_among_words(self) -> str:
        return f"If the column holds numbers, use pd.to_numeric(). {self.on_category()}"

    def on_identifier_case(self) -> str:
        return "If they are the same, spell them alike."


class _FrameColumn:
    """One column of a DataFrame, converted once for both its typing and the checks of rows.

    For a small table, the conversions by pandas take longer than fitting a model.
    """

    def __init__(self, series: pd.Series) -> None:
        self.series, self.dtype = series, series.dtype

    @cached_property
    def numbers(self) -> Array:
        """The values (n,) of a numeric column as floats, with NaN where they are missing."""
        if isinstance(self.dtype, np.dtype):
            return np.asarray(self.series.values, dtype=float)
        return self.series.to_numpy(float, na_value=np.nan)

    @cached_property
    def distinct(self) -> tuple[Indices, list[Any]]:
        """Each row's position among the column's distinct values (-1 for none), and the values."""
        codes, values = self.series.array.factorize()
        return codes, np.asarray(values, dtype=object).tolist()

    def typed(self, name: str) -> Values:
        """Return a column of any pandas type as numbers or as a factor."""
        series, dtype = self.series, self.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            levels = tuple(map(level_label, dtype.categories))
            codes: Indices = np.asarray(series.array.codes, dtype=np.intp)
            return Factor(name, codes, levels, bool(dtype.ordered))
        if dtype.kind == "f" and dtype.itemsize < 8:
            # Short floats go through text, so that 0.1 does not become 0.10000000149.
            places, floats = pd.factorize(series.to_numpy(f"f{dtype.itemsize}", na_value=np.nan))
            return np.append(floats.astype(str).astype(float), np.nan)[places]
        if dtype.kind in "iuf":
            return self.numbers
        if dtype.kind in "Mmc":
            raise DataError(
                f"Column '{name}' holds {dtype} values. Turn it into plain numbers, such as days."
            )
        codes, distinct = self.distinct
        is_number = [isinstance(v, Real | Decimal) and not isinstance(v, bool) for v in distinct]
        if all(is_number) and dtype.kind != "b":
            return np.append(np.asarray(distinct, dtype=float), np.nan)[codes]
        # Blank text is missing, as it is in a file.
        return sorted_factor(name, codes, [v if str(v).strip() else None for v in distinct])

    def cells(self) -> Cells:
        """Return the column as a file's reader would, for the checks of rows."""
        if self.dtype.kind in "iuf":
            return Cells(numbers=self.numbers)
        if isinstance(self.dtype, pd.CategoricalDtype | pd.StringDtype):
            codes, distinct = self.distinct
            texts = np.array([*map(str, distinct), None], object)[codes]
        else:
            texts = self.series.map(str, na_action="ignore").to_numpy(object)
        return Cells(pa.array(texts, pa.string(), from_pandas=True))


class DataFrameTable(Table):
    """A DataFrame whose columns are typed when they are first asked for.

    With `roles`, which gives the role of each column that a formula uses, the columns get the
    checks that a file's columns get. Without it they are taken as they stand, as a model that is
    already fitted took them.
    """

    def __init__(self, frame: pd.DataFrame, roles: Mapping[str, str] | None = None) -> None:
        self._frame, self._roles = frame, roles
        self._names, self._rows = frame.columns.tolist(), len(frame)
        self._sources: dict[str, _FrameColumn] = {}
        self._columns: dict[tuple[str, Role], Column] = {}
        self._warnings: dict[Note, None] = {}

    @property
    def warnings(self) -> tuple[Note, ...]:
        """The warnings about the rows, and about the columns that were asked for so far."""
        is_checked = self._roles is not None and 0 < self.rows <= _MOST_ROWS_CHECKED
        return (*self._warnings, *(self._row_warnings() if is_checked else ()))

    @property
    def rows(self) -> int:
        return self._rows

    @property
    def column_names(self) -> list[str]:
        return list(self._names)

    def column(self, name: str, role: Role = "any") -> Column:
        if (name, role) not in self._columns:
            self._columns[name, role] = Column(self._values(name, role))
        return self._columns[name, role]

    def _source(self, name: str) -> _FrameColumn:
        if name not in self._sources:
            if name not in self._frame.columns:
                raise DataError(f"There is no column '{name}'. {suggest_column(name, self._names)}")
            series = self._frame[name]
            if isinstance(series, pd.DataFrame):
                raise DataError(f"Several columns are named '{name}'. Rename all but one.")
            self._sources[name] = _FrameColumn(series)
        return self._sources[name]

    def _values(self, name: str, role: Role) -> Values:
        source = self._source(name)
        series = source.series
        if series.dtype.kind == "M" and (self._roles or {}).get(name) == "key":
            cells = cells_from_arrow(pa.array(series))  # for a function such as year()
            codes, texts = distinct_texts(cells.text)
            return replace(sorted_factor(name, codes, texts.to_pylist()), zone=cells.zone)
        is_ranked = role == "identifier" and series.dtype.kind in "Mm"
        if not is_ranked:
            values = self._checked(name, source.typed(name), series, role)
            if role != "identifier" or isinstance(values, Factor):
                return values
        # Identifiers become ranks, because floats cannot tell long numbers apart.
        ranks = pd.factorize(series, sort=True)[0]
        return np.where(ranks < 0, np.nan, ranks)

    def _checked(self, name: str, values: Values, series: pd.Series, asked_as: Role) -> Values:
        """Record a column's warnings, and return its values without the marks for missing."""
        if self._roles is None or not self.rows:
            return values
        role = cast(Role, self._roles.get(name, asked_as))
        is_declared = isinstance(series.dtype, pd.CategoricalDtype)
        if is_declared and role in ("any", "outcome"):
            role = "factor"
        place, positions = f"Column '{name}'", np.arange(self.rows)
        draft = Draft(place, name, role, positions, _FrameAdvice(name), row_word="position")
        if isinstance(values, Factor):
            values = _with_settled_levels(draft, values, is_declared, self._roles.get(name, "any"))
            _check_factor(draft, values, is_declared)
        else:
            _check_numbers(draft, np.where(np.isinf(values), np.nan, values))
        # Other checks look through columns that the model does not use, asking for them as keys.
        if name in self._roles or asked_as != "key":
            self._warnings |= dict.fromkeys(draft.finish(values).warnings)
        return values

    def _row_warnings(self) -> list[Note]:
        """Check the rows of all columns, and of an index that holds labels."""
        frame, names = self._frame, self._names
        sources = [self._sources.get(name) for name in names]
        if not isinstance(frame.index, pd.RangeIndex) and frame.index.dtype.kind not in "iu":
            # The labels of the rows, such as All, can give a total away.
            frame = frame.reset_index(allow_duplicates=True)
            names = frame.columns.tolist()
            sources = [*[None] * (len(names) - len(sources)), *sources]

        @cache
        def cells(position: int) -> Cells:
            return (sources[position] or _FrameColumn(frame.iloc[:, position])).cells()

        return _remembered_row_notes(list(map(str, names)), cells, self.rows)


def _with_settled_levels(draft: Draft, factor: Factor, is_declared: bool, role: str) -> Factor:
    """Return a factor with marks such as - made missing, and with "no" before "yes".

    Unlike a file's, its spellings are never merged, and words such as NA stay levels.
    """
    if len(factor.levels) > _MOST_LEVELS_CHECKED:
        return factor
    counts = {level: count for level, count in factor.counts().items() if count}
    marks = [
        level
        for level in counts
        if is_certainly_missing(level.strip()) or is_placeholder(level.strip(), counts)
        if not (is_declared and level.isalpha())
    ]
    if marks:
        message = f"{quoted(marks)} counted as missing in {sum(map(counts.pop, marks)):,} rows."
        advice = "If one is a level, give it another name."
        draft.warnings.append(Note("missing_mark", message, advice))
    levels = [level for level in factor.levels if level not in marks]
    if not is_declared and role != "identifier":
        levels = natural_order(levels, role == "outcome")
    return factor.recoded(levels)


def _check_factor(draft: Draft, factor: Factor, is_declared: bool) -> None:
    distinct = [MISSING, *(CellValue(level, setting_number(level)) for level in factor.levels)]
    declared: dict[str, float | None] = dict.fromkeys(factor.levels) if is_declared else {}
    entries = DistinctValues(factor.codes + 1, distinct, declared, [], [])
    occurrences = Occurrences(draft, entries, slice(None))
    labels = {code: str(entry.text) for code, entry in occurrences.present.items()}
    if not labels:
        return
    for code in occurrences.missing_words():
        occurrences.warn_of_mark(code)
    if draft.role == "identifier":
        occurrences.check_identifiers(labels)
        return
    if len(labels) <= _MOST_LEVELS_CHECKED:
        draft.check_synonyms(
            {label: int(occurrences.counts[code]) for code, label in labels.items()}
        )
    if draft.role != "key":
        occurrences.check_levels(len(labels))


def _check_numbers(draft: Draft, values: Array) -> None:
    if draft.role == "identifier":
        for code in likely_missing_codes(values):
            draft.check_shared_code(values == code, level_label(code))
    else:
        draft.check_numbers(values)


def _remembered_row_notes(names: list[str], cells: Callable[[int], Cells], rows: int) -> list[Note]:
    """Return the warnings about a table's rows, without a new search if it was the last checked."""
    if rows > _MOST_ROWS_REMEMBERED or len(names) > _MOST_COLUMNS_REMEMBERED:
        return _row_notes(names, cells, rows)
    key = _fingerprint(names, [cells(position) for position in range(len(names))])
    if (notes := _LAST_ROW_NOTES.get(key)) is None:
        notes = _row_notes(names, cells, rows)
        _LAST_ROW_NOTES.clear()
        _LAST_ROW_NOTES[key] = notes
    return notes


def _fingerprint(names: list[str], columns: list[Cells]) -> bytes:
    """Return a digest of a table's names and cells, which changes if any of them does."""
    digest = hashlib.sha256(ascii(names).encode())
    for column in columns:
        parts = [] if column.text is None else column.text.buffers()
        if column.numbers is not None:
            parts.append(column.numbers.tobytes())
        # The sizes tell where one part ends and the next begins.
        digest.update(str([len(part or b"") for part in parts]).encode())
        for part in filter(None, parts):
            digest.update(part)
    return digest.digest()


def _row_notes(names: list[str], cells: Callable[[int], Cells], rows: int) -> list[Note]:
    """Warn of rows that seem to be totals or copies.

    The caller chose these rows, so none is left out. They are counted from 0, as by .iloc.
    """
    notes = []
    summaries = np.union1d(*find_summaries(cells, len(names), rows))
    if len(summaries):
        message = (
            f"Totals, means or the like seem to stand in {rows_in_words(summaries)} (counted "
            "from 0), which counted as data."
        )
        notes.append(Note("doubtful_rows", message, "If so, drop them from the DataFrame."))
    if len(copies := find_copies(names, cells, rows)):
        advice = "If they are copies, use .drop_duplicates()."
        notes.append(Note("duplicate_rows", copies_message(copies, rows), advice))
    return notes
