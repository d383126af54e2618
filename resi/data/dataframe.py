"""A pandas DataFrame as a table."""

from collections.abc import Mapping
from decimal import Decimal
from functools import cache
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa

from resi.data.cells import Cells, suggest_column
from resi.data.column_types.meanings import (
    amounts_among,
    is_placeholder,
    likely_missing_codes,
    natural_order,
    synonyms,
    synonyms_message,
)
from resi.data.number_text import is_certainly_missing
from resi.data.readers.body import copies_message, rows_in_words
from resi.data.row_checks.duplicate_rows import find_copies
from resi.data.row_checks.summary_rows import find_summaries
from resi.expression.nodes import quote_name
from resi.expression.values import sorted_factor
from resi.messages.errors import DataError, quoted
from resi.messages.notes import Note
from resi.tables.arrays import Array
from resi.tables.levels import level_label
from resi.tables.table import Column, Factor, Role, Table, Values

_MOST_LEVELS_CHECKED = 500
_MOST_ROWS_CHECKED = 100_000


class DataFrameTable(Table):
    def __init__(self, frame: pd.DataFrame, roles: Mapping[str, str] | None = None) -> None:
        """With the `roles` of a formula's columns, text is read for its meaning, as in a file.

        Without them it is taken as it stands, as a model that is already fitted took it.
        """
        self._frame, self._roles = frame, roles
        self._doubts: dict[Note, None] = {}

    @property
    def warnings(self) -> tuple[Note, ...]:
        """About the rows, and about the columns asked for so far."""
        is_checked = self._roles is not None and 0 < self.rows <= _MOST_ROWS_CHECKED
        return (*self._doubts, *(_row_warnings(self._frame) if is_checked else ()))

    @property
    def rows(self) -> int:
        return len(self._frame)

    @property
    def column_names(self) -> list[str]:
        return list(self._frame.columns)

    def column(self, name: str, role: Role = "any") -> Column:
        if name not in self._frame.columns:
            raise DataError(
                f"There is no column '{name}'. {suggest_column(name, self.column_names)}"
            )
        series = self._frame[name]
        if isinstance(series, pd.DataFrame):
            raise DataError(f"Several columns are named '{name}'. Rename all but one.")
        if role != "identifier":
            return Column(self._by_meaning(_typed(series, name), series))
        if series.dtype.kind not in "Mm" and isinstance(values := _typed(series, name), Factor):
            return Column(self._by_meaning(values, series))
        if self._roles is not None and series.dtype.kind in "iuf":
            self._check_codes(name, series.to_numpy(float, na_value=np.nan))
        # Ranks, since floats cannot tell long identifiers apart
        ranks = pd.factorize(series, sort=True)[0]
        return Column(np.where(ranks < 0, np.nan, ranks))

    def _by_meaning(self, values: Values, series: pd.Series) -> Values:
        if self._roles is None or not isinstance(values, Factor):
            return values
        role = self._roles.get(name := values.name, "any")
        if len(values.levels) > _MOST_LEVELS_CHECKED:
            return values
        counts = {level: count for level, count in values.counts().items() if count}
        is_declared = isinstance(series.dtype, pd.CategoricalDtype)
        marks = [
            level
            for level in counts
            if is_certainly_missing(level.strip()) or is_placeholder(level.strip(), counts)
            if not (is_declared and level.isalpha())
        ]
        if marks:
            message = f"{quoted(marks)} counted as missing in {sum(map(counts.pop, marks)):,} rows."
            self._warn(name, "missing_mark", message, "If one is a level, give it another name.")
        levels = [level for level in values.levels if level not in marks]
        if role == "identifier":
            return values.recoded(levels)
        if same := synonyms(counts):
            advice = f"If so, merge them with .replace({same})."
            self._warn(name, "synonyms", synonyms_message(same), advice)
        if is_declared:
            return values.recoded(levels)
        if role != "factor" and (found := amounts_among(counts)):
            advice = (
                f"Turn them into numbers; if they are categories, write factor({quote_name(name)})."
            )
            self._warn(name, "amounts_as_levels", found.message, advice)
        return values.recoded(natural_order(levels, role == "outcome"))

    def _check_codes(self, name: str, identifiers: Array) -> None:
        for code in likely_missing_codes(identifiers) if len(identifiers) else ():
            if (count := int((identifiers == code).sum())) > 1:
                message = (
                    f"'{level_label(code)}' ({count:,} rows) was taken for one person or group, "
                    "and may be a code for missing."
                )
                self._warn(name, "missing_code", message, "If so, replace it with NaN.")

    def _warn(self, name: str, flag: str, message: str, advice: str) -> None:
        self._doubts[Note(flag, f"Column '{name}': {message}", advice, name)] = None


def _row_warnings(frame: pd.DataFrame) -> list[Note]:
    """The caller chose these rows, so none is left out. They are counted from 0, as by .iloc."""
    if not isinstance(frame.index, pd.RangeIndex) and frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)  # the labels of the rows, such as All

    @cache
    def cells(position: int) -> Cells:
        series = frame.iloc[:, position]
        if series.dtype.kind in "iuf":
            return Cells(numbers=series.to_numpy(float, na_value=np.nan))
        if isinstance(series.dtype, pd.CategoricalDtype | pd.StringDtype):
            codes, distinct = pd.factorize(series)
            texts = pa.array(list(map(str, distinct)), pa.string())
            return Cells(texts.take(pa.array(codes, mask=codes < 0)))
        texts = series.map(str, na_action="ignore").to_numpy(object)
        return Cells(pa.array(texts, pa.string(), from_pandas=True))

    notes = []
    summaries = np.union1d(*find_summaries(cells, frame.shape[1], len(frame)))
    if len(summaries):
        message = (
            f"Totals, means or the like seem to stand in {rows_in_words(summaries)} (counted "
            "from 0), which counted as data."
        )
        notes.append(Note("doubtful_rows", message, "If so, drop them from the DataFrame."))
    if len(copies := find_copies(list(map(str, frame.columns)), cells, len(frame))):
        advice = "If they are copies, use .drop_duplicates()."
        notes.append(Note("duplicate_rows", copies_message(copies, len(frame)), advice))
    return notes


def _typed(series: pd.Series, name: str) -> Values:
    """A column of any pandas type as numbers or as a factor."""
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = tuple(map(level_label, dtype.categories))
        codes = np.asarray(series.array.codes, dtype=np.intp)
        return Factor(name, codes, levels, bool(dtype.ordered))
    if dtype.kind == "f" and dtype.itemsize < 8:  # through text, so 0.1 is 0.1, not 0.10000000149
        codes, distinct = pd.factorize(series.to_numpy(f"f{dtype.itemsize}", na_value=np.nan))
        return np.append(distinct.astype(str).astype(float), np.nan)[codes]
    if dtype.kind in "iuf":
        return series.to_numpy(dtype=float, na_value=np.nan)
    if dtype.kind in "Mmc":
        raise DataError(
            f"Column '{name}' holds {dtype} values. Turn it into plain numbers, such as days."
        )
    codes, distinct = pd.factorize(series)
    is_number = [isinstance(v, Real | Decimal) and not isinstance(v, bool) for v in distinct]
    if all(is_number) and dtype.kind != "b":
        return np.append(np.asarray(distinct, dtype=float), np.nan)[codes]
    return sorted_factor(name, codes, distinct)
