"""A table seen roughly, as numbers and as labels, for checking the arithmetic of its rows."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from resi.data.cells import Cells
from resi.tables.arrays import Array, Indices, Mask

# Words that are never a person or a place
_CLEAR_LABELS = (
    "(grand |sub-?)?totals?|means?|averages?|avg|median|st(d|\\.)?\\.? ?dev\\.?|standard deviation"
    "|minimum|maximum|gesamt(ergebnis|summe)?|insgesamt|(zwischen)?summe|mittelwert|durchschnitt"
    "|(sub|eind)?totaal|totale|totalt|gemiddelde|moyenne|promedio|média|celkem|průměr|razem"
    "|średnia|итого|всего|среднее|合计|合計|总计|平均值?"
)
_CLEAR_LABEL = re.compile(rf"(?i)({_CLEAR_LABELS})( ?\(.*\))?:?")
_LABEL = re.compile(rf"(?i)(.* )?({_CLEAR_LABELS})\b.*|(sum|sd|se|std|min|max|n|count)\.?:?")
_NOTHING = pa.array(["", ".", "NA", "NaN", "nan", "N/A", "n/a", "NULL", "#N/A"])
_NULL = pa.scalar(None, pa.string())
_DECIMAL_COMMA = r",\d\d?\b|,\d{4}|\b0,"
_AROUND_NUMBER = r"^[A-Za-z]+ ?= ?| ?[(±].*$|[ '’%$€£¥\x{a0}\x{202f}]"
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_ID = r"^\S*\d$"
_MOST_NUMERIC_COLUMNS = 16
_MOST_GROUPS = 12
_LEADING_CELLS = 3  # a label is among the first that its row fills
_MOST_DECIMALS = 8
_PROBED = 8


class NumberGrid:
    """Masks are over the rows: (n,)."""

    def __init__(self, values: Array) -> None:
        self.values = values  # (n, m), the columns of amounts; NaN where there is no number
        self.rounding = _rounding(values)  # (n, m), half a unit of each number's last decimal
        self.groups: list[Indices] = []  # the codes of each column of categories
        self.unlike: list[Mask] = []  # by column: a gap among labels, or a word among ids
        self.unusual: list[Mask] = []  # milder: rare labels, more decimals, large numbers
        self.labelled = np.zeros(len(values), bool)  # with a word such as Sum or Max
        self.clearly_labelled = self.labelled.copy()  # where that is no name and no level
        self.has_id = self.labelled.copy()  # one that goes with those of the other rows
        self.has_word = self.labelled.copy()  # where the other rows have a number or an id

    @property
    def odd(self) -> Mask:
        return np.logical_or.reduce([np.zeros(len(self.values), bool), *self.unlike])

    def mark(self, kind: list[Mask], rows: Mask) -> None:
        known = (*self.unlike, *self.unusual)
        is_minority = 0 < 2 * np.count_nonzero(rows) <= len(rows)
        if is_minority and not any((rows == other).all() for other in known):
            kind.append(rows)


class _Column:
    """One column read roughly, both as numbers and as text. Its arrays are (n,)."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        numbers = np.nan if cells.numbers is None else cells.numbers
        if cells.text is not None:
            numbers = np.where(np.isnan(numbers), self._numbers_in_text(), numbers)
        self.numbers = np.where(np.abs(numbers) < 1e100, numbers, np.nan)
        self.is_number = self.filled = ~np.isnan(self.numbers)
        count = np.count_nonzero(self.is_number)
        if cells.text is not None and count < len(self.numbers):
            self.filled = self.is_number | (self.distinct[0] >= 0)
        self.is_numeric = 2 * count > max(1, np.count_nonzero(self.filled))
        self.counts_up = self.numbers[1:] - self.numbers[:-1] == 1  # (n - 1,)
        self.is_counter = 2 * np.count_nonzero(self.counts_up) > len(self.numbers)

    @cached_property
    def _text(self) -> pa.Array:
        """The column's text without padding, and with null for a blank or a mark such as NA."""
        text = pc.utf8_trim_whitespace(self._cells.text)
        text = pc.if_else(pc.is_in(text, _NOTHING), _NULL, text)
        return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text

    @cached_property
    def distinct(self) -> tuple[Indices, pa.Array]:
        """Each row's position among the column's distinct texts (-1 for none), and those texts."""
        encoded = self._text.dictionary_encode()
        codes = encoded.indices.fill_null(-1) if encoded.null_count else encoded.indices
        return codes.to_numpy().astype(np.intp), encoded.dictionary

    def _numbers_in_text(self) -> Array:
        """The numbers that the column's text spells, and NaN for other cells.

        The decimal mark is guessed. If the guess is wrong, a summary row just fails to add up.
        """
        text: pa.Array = self._cells.text
        starts = (0, len(text) // 2)
        sample = [cell for at in starts for cell in text[at : at + _PROBED].to_pylist() if cell]
        if len(sample) > _PROBED and all(cell[0].isalpha() and cell != "NA" for cell in sample):
            return np.full(len(text), np.nan)
        if not any("," in cell for cell in sample):
            with suppress(pa.ArrowInvalid):
                return _as_floats(text)
            with suppress(pa.ArrowInvalid):
                return _as_floats(self._text)
        text = self._text
        if pc.any(pc.match_substring_regex(text, _DECIMAL_COMMA)).as_py():
            text = pc.replace_substring(pc.replace_substring(text, ".", ""), ",", ".")
        text = pc.replace_substring(text, "−", "-")
        text = pc.replace_substring_regex(text, _AROUND_NUMBER + "|,", "")
        return _as_floats(pc.if_else(pc.match_substring_regex(text, _NUMBER), text, None))


def _as_floats(text: pa.Array) -> Array:
    return text.cast(pa.float64()).to_numpy(zero_copy_only=False)


def number_grid(cells: Sequence[Cells]) -> NumberGrid:
    """Read a table's columns as a grid of amounts, and mark the rows that stand out."""
    columns = list(map(_Column, cells))
    rows = len(columns[0].numbers)
    amounts = [column.numbers for column in columns if column.is_numeric and not column.is_counter]
    if len(amounts) > _MOST_NUMERIC_COLUMNS:
        # A summary is most often the last row, so the columns that this row fills are preferred.
        amounts = sorted(amounts, key=lambda x: np.isnan(x[-1]))[:_MOST_NUMERIC_COLUMNS]
    values = np.array(amounts).reshape(-1, rows).T  # A column's cells are adjacent in memory.
    grid = NumberGrid(values)
    filled_before = np.zeros(rows, int)
    for position, column in enumerate(columns):
        is_leading = filled_before < _LEADING_CELLS
        filled_before += column.filled
        if column.is_numeric:
            _add_numeric(grid, column, is_leading, is_first=position == 0)
        elif column.filled.any():
            _add_text(grid, column, is_leading)
    if values.size:
        sizes, middle = np.fmax(np.abs(values), 0), [(rows - 1) // 2, rows // 2]
        usual_size = np.sort(sizes, axis=0)[middle].sum(axis=0) / 2
        usual_rounding = np.sort(np.where(np.isnan(values), 1, grid.rounding), axis=0)[middle[1]]
        grid.mark(grid.unusual, (grid.rounding < usual_rounding / 2).any(axis=1))
        grid.mark(grid.unusual, 2 * (sizes > 2.5 * usual_size).sum(axis=1) > len(amounts))
    return grid


def _add_numeric(grid: NumberGrid, column: _Column, is_leading: Mask, is_first: bool) -> None:
    """Record in the grid what a column of numbers says of the rows: ids, groups, gaps and words."""
    if column.is_counter:
        grid.has_id[1:] |= column.counts_up
        grid.has_id[:-1] |= column.counts_up
    elif len(np.unique(column.numbers[:100])) <= _MOST_GROUPS:
        _add_groups(grid, pd.factorize(column.numbers)[0])
    gaps = ~column.is_number
    words = gaps & column.filled
    grid.mark(grid.unlike, gaps if column.is_counter or is_first else words)
    if words.any():
        grid.has_word |= words & is_leading
        _add_labels(grid, column, words & is_leading, words, is_unique=False)


def _add_text(grid: NumberGrid, column: _Column, is_leading: Mask) -> None:
    """Record in the grid what a column of text says of the rows: ids, groups, gaps and labels."""
    codes, texts = column.distinct
    filled = codes >= 0
    count = np.count_nonzero(filled)
    has_digit = filled & _matches(texts, r"\d")[codes]
    uses = np.bincount(codes[filled])[np.maximum(codes, 0)]
    is_single = filled & (uses == 1)
    is_unique = 2 * np.count_nonzero(is_single) > count
    words = among_ids = np.zeros(len(codes), bool)
    if 2 * np.count_nonzero(has_digit) > count:
        words = among_ids = filled & ~has_digit
        grid.has_word |= words & is_leading
        if is_unique:
            grid.has_id |= has_digit & is_single
    elif not is_unique:
        words = is_single
    _add_labels(grid, column, filled & is_leading, among_ids, is_unique)
    grid.mark(grid.unlike, ~filled | words)
    if is_unique:
        grid.mark(grid.unusual, filled & (uses > 1))
    else:
        _add_groups(grid, codes)
        if uses.min() <= _MOST_GROUPS:
            grid.mark(grid.unusual, filled & (uses <= min(_MOST_GROUPS, np.median(uses) / 2)))


def _add_labels(
    grid: NumberGrid, column: _Column, candidates: Mask, among_ids: Mask, is_unique: bool
) -> None:
    """Mark the `candidates` among the rows whose text is the name of a statistic.

    Such a label is not always clear. Among names, Max may be a person, and among a few levels,
    Average may be a level. `among_ids` marks the words in a column of ids or numbers.
    """
    codes, texts = column.distinct
    used = np.flatnonzero(np.bincount(codes[candidates]))
    used = used[~_matches(texts, _ID)[used]]
    if np.count_nonzero(np.bincount(codes[among_ids])) > _MOST_GROUPS:
        among_ids = np.zeros_like(among_ids)
    for code, text in zip(used.tolist(), texts.take(used).to_pylist(), strict=True):
        if _LABEL.fullmatch(text):
            rows = candidates & (codes == code)
            is_clear = _CLEAR_LABEL.fullmatch(text) is not None
            is_lone_total = is_clear and rows.sum() == 1 and "total" in text.lower()
            grid.labelled |= rows
            grid.clearly_labelled |= rows & (among_ids | (is_clear and is_unique) | is_lone_total)


def _add_groups(grid: NumberGrid, codes: Indices) -> None:
    if 0 < codes.max() < _MOST_GROUPS:
        grid.groups.append(codes)


def _matches(texts: pa.Array, pattern: str) -> Mask:
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def _rounding(values: Array) -> Array:
    decimals, noise = np.zeros_like(values, np.int8), 1e-13 * np.abs(values)
    for places in range(_MOST_DECIMALS):
        is_longer = np.abs(values.round(places) - values) > noise
        if not is_longer.any():
            break
        decimals += is_longer
    halves = 0.5 * 10.0 ** -np.arange(_MOST_DECIMALS + 1)
    return np.maximum(halves[decimals.T].T, 10 * noise) * (1 + 1e-6)
