"""A table as a grid of numbers, and the evidence that one of its rows summarises others.

Evidence is −log10 of the chance that an ordinary row would agree as well: 3 is one in 1,000. A grid
has n rows and m columns of amounts.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from resi.data.cells import NO_TEXT, Cells, distinct_texts
from resi.tables.arrays import Array, Indices, Mask

# These words for a statistic are never the name of a person or a place.
_CLEAR_LABELS = (
    "(grand |sub-?)?totals?|means?|averages?|avg|median|st(d|\\.)?\\.? ?dev\\.?|standard deviation"
    "|minimum|maximum|gesamt(ergebnis|summe)?|insgesamt|(zwischen)?summe|mittelwert|durchschnitt"
    "|(sub|eind)?totaal|totale|totalt|gemiddelde|moyenne|promedio|média|celkem|průměr|razem"
    "|średnia|итого|всего|среднее|合计|合計|总计|平均值?"
)
_CLEAR_LABEL = re.compile(rf"(?i)({_CLEAR_LABELS})( ?\(.*\))?:?")
_LABEL = re.compile(rf"(?i)(.* )?({_CLEAR_LABELS})\b.*|(sum|sd|se|std|min|max|n|count)\.?:?")
_NOTHING = pa.array(["", ".", "NA", "NaN", "nan", "N/A", "n/a", "NULL", "#N/A"])
_DECIMAL_COMMA = r",\d\d?\b|,\d{4}|\b0,"
_AROUND_NUMBER = r"^[A-Za-z]+ ?= ?| ?[(±].*$|[ '’%$€£¥\x{a0}\x{202f}]"
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_ID = re.compile(r"\S*\d", re.ASCII)
_DIGIT = re.compile("[0-9]")
_MOST_NUMERIC_COLUMNS = 16
_MOST_GROUPS = 12
_LEADING_CELLS = 3  # A row's label is among the first cells that the row fills.
_MOST_DECIMALS = 8
_PROBED = 8

STATISTICS = (
    "sum",
    "mean",
    "count",
    "sd",
    "sd over n",
    "se",
    "variance",
    "min",
    "q1",
    "median",
    "q3",
    "max",
)
# The statistics from the minimum on are values that ordinary rows hold too.
_COMPUTED = STATISTICS.index("min")
# One row may hold the first three statistics side by side: sums, means and counts.
_MIXED = 3
MISMATCH = 2.0  # the evidence that a cell takes away if it matches no statistic
_MOST_PER_CELL = 6.0
# A small whole number is never rare, and all columns share one count.
_MOST_PER_COUNT = 2.0
_EXTRA_DECIMALS = 2.0  # the evidence of a number with more decimals than the rows it summarises
_SAMPLED_ROWS = 2_000


class NumberGrid:
    """A table's amounts, and masks (n,) of the rows that stand out by their labels or numbers."""

    def __init__(self, values: Array) -> None:
        self.values = values  # (n, m), the columns of amounts; NaN where there is no number
        self.rounding = _rounding(values)  # (n, m), half a unit of each number's last decimal
        self.groups: list[Indices] = []  # the codes of each column of categories
        # Each mask marks the rows with a gap among a column's labels, or a word among its ids.
        self.unlike: list[Mask] = []
        # These masks mark milder signs: rare labels, more decimals and large numbers.
        self.unusual: list[Mask] = []
        self.labelled = np.zeros(len(values), bool)  # with a word such as Sum or Max
        self.clearly_labelled = self.labelled.copy()  # with such a word that is no name or level
        self.has_id = self.labelled.copy()  # an id like those of the other rows
        self.has_word = self.labelled.copy()  # a word where other rows have a number or an id

    @property
    def odd(self) -> Mask:
        """The rows that are unlike the others in at least one column."""
        return np.logical_or.reduce([np.zeros(len(self.values), bool), *self.unlike])

    def mark(self, kind: list[Mask], rows: Mask) -> None:
        """Add the mask `rows` to the list `kind`, if it is new and marks at most half the rows."""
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
            self.filled = self.is_number | np.asarray(self._text.is_valid())
        self.is_numeric = 2 * count > max(1, int(np.count_nonzero(self.filled)))
        self.counts_up = self.numbers[1:] - self.numbers[:-1] == 1  # (n - 1,)
        self.is_counter = 2 * np.count_nonzero(self.counts_up) > len(self.numbers)

    @cached_property
    def _text(self) -> pa.Array:
        """The column's text without padding, and with null for a blank or a mark such as NA."""
        text = pc.utf8_trim_whitespace(self._cells.text)
        return pc.if_else(pc.is_in(text, _NOTHING), NO_TEXT, text)

    @cached_property
    def distinct(self) -> tuple[Indices, list[str]]:
        """Each row's position among the column's distinct texts (-1 for none), and those texts."""
        codes, texts = distinct_texts(self._text)
        return codes.astype(np.intp), texts.to_pylist()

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
    has_digit = filled & np.array([bool(_DIGIT.search(text)) for text in texts])[codes]
    uses = np.bincount(codes[filled])[np.maximum(codes, 0)]
    is_single = filled & (uses == 1)
    is_unique = bool(2 * np.count_nonzero(is_single) > count)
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
    if np.count_nonzero(np.bincount(codes[among_ids])) > _MOST_GROUPS:
        among_ids = np.zeros_like(among_ids)
    for code in np.flatnonzero(np.bincount(codes[candidates])).tolist():
        if not _ID.fullmatch(text := texts[code]) and _LABEL.fullmatch(text):
            rows = candidates & (codes == code)
            is_clear = _CLEAR_LABEL.fullmatch(text) is not None
            is_lone_total = is_clear and rows.sum() == 1 and "total" in text.lower()
            grid.labelled |= rows
            grid.clearly_labelled |= rows & (among_ids | (is_clear and is_unique) | is_lone_total)


def _add_groups(grid: NumberGrid, codes: Indices) -> None:
    if 0 < codes.max() < _MOST_GROUPS:
        grid.groups.append(codes)


def _rounding(values: Array) -> Array:
    """Return half a unit of each number's last decimal, which is how far rounding may move it."""
    decimals, noise = np.zeros_like(values, np.int8), 1e-13 * np.abs(values)
    for places in range(_MOST_DECIMALS):
        is_longer = np.abs(values.round(places) - values) > noise
        if not is_longer.any():
            break
        decimals += is_longer
    halves = 0.5 * 10.0 ** -np.arange(_MOST_DECIMALS + 1)
    return np.maximum(halves[decimals.T].T, 10 * noise) * (1 + 1e-6)


class Agreement(NamedTuple):
    """The statistic that a row's numbers match best, and the evidence that this is no chance."""

    evidence: float  # 0 if the row agrees with no statistic
    statistic: str = ""

    @property
    def is_computed(self) -> bool:
        """Whether the statistic is one such as a mean, whose value no ordinary row need hold."""
        return self.statistic in STATISTICS[:_COMPUTED]


class Block:
    """A set of rows of a grid, whose statistics another row may hold."""

    def __init__(self, grid: NumberGrid, rows: Indices) -> None:
        self._grid, self._rows = grid, rows
        self._finest = np.fmin.reduce(grid.rounding[rows], axis=0)

    def may_add_up_to(self, rows: Indices) -> bool:
        """Return False if none of `rows` can be the block's sum or mean.

        This test is far quicker than `agreement`, and is used to avoid it.
        """
        members, values = self._grid.values[self._rows], self._grid.values[rows]
        present, filled = ~np.isnan(members), ~np.isnan(values)
        count, total = present.sum(axis=0), members.sum(axis=0, where=present)
        statistics = np.array([total, total / np.maximum(count, 1), count])[:, None]
        reach = self._grid.rounding[rows] + self._finest * count**0.5 + 1e-8 * np.abs(statistics)
        close = (np.abs(values - statistics) <= reach).any(axis=0)
        return bool((2 * close.sum(axis=1) >= filled.sum(axis=1)).any())

    @cached_property
    def _statistics(self) -> Array:
        """The block's value of each of the STATISTICS in each column: (statistics, m)."""
        values = np.sort(self._grid.values[self._rows], axis=0)
        present = ~np.isnan(values)
        count = present.sum(axis=0)
        n = np.where(count > 1, count, np.nan)
        total = np.where(present, values, 0).sum(axis=0)
        squares = (np.where(present, values - total / n, 0) ** 2).sum(axis=0)
        sd = np.sqrt(squares / (n - 1))
        places = np.linspace(0, 1, 5)[:, None] * np.maximum(count - 1, 0)
        below, above = (
            np.take_along_axis(values, end(places).astype(int), 0) for end in (np.floor, np.ceil)
        )
        quantiles = below + (above - below) * (places % 1)
        moments = [total + 0 * n, total / n, n, sd, np.sqrt(squares / n), sd / np.sqrt(n), sd**2]
        return np.vstack([*moments, quantiles])

    @cached_property
    def _slack(self) -> Array:
        """How far the rounding of the block's values may move each statistic: (statistics, m).

        A sum or a mean may have been worked out before the values were rounded for the file.
        """
        slack, n = np.zeros_like(self._statistics), self._statistics[STATISTICS.index("count")]
        slack[:2] = np.where(self._finest < 0.5, self._finest, 0) * [n**0.5, n**-0.5]
        return slack

    def agreement(self, row: int) -> Agreement:
        """Find the statistic of the block that a row of the grid matches best."""
        values, rounding = self._grid.values[row], self._grid.rounding[row]
        filled = ~np.isnan(values)
        tolerance = np.where(agrees(values, self._statistics, rounding), 0, self._slack) + rounding
        matches = agrees(values, self._statistics, tolerance)
        mixed = matches | matches[:_MIXED].any(axis=0)
        # At least half of the row's numbers must match, and both if it has only two.
        fewest = 2 if filled.sum() == 2 else filled.sum() / 2
        possible = matches.any(axis=1) & (mixed.sum(axis=1) >= fewest)
        if not possible.any():
            return Agreement(0)
        surprise = self._surprise(values, tolerance)
        surprise += np.where(rounding < self._finest / 2, _EXTRA_DECIMALS, 0)
        by_cell = np.where(matches, surprise, 0)
        # A cell that matches another of the mixed statistics counts too, but for less.
        if_mixed = np.maximum(by_cell[:_MIXED].max(axis=0) - 1, 0)
        count = STATISTICS.index("count")
        most_per_count = min(_MOST_PER_COUNT, _MOST_PER_CELL / max(1, matches[count].sum()))
        by_cell[count] = np.minimum(by_cell[count], most_per_count)
        otherwise = np.where(mixed, if_mixed, np.where(filled, -MISMATCH, 0))
        evidence = np.where(matches, by_cell, otherwise).sum(axis=1)
        best = int(np.where(possible, evidence, -np.inf).argmax())
        if evidence[best] > 0:
            return Agreement(float(evidence[best]), STATISTICS[best])
        return Agreement(0)

    def _surprise(self, values: Array, tolerance: Array) -> Array:
        """Return the evidence that each of a row's cells gives by a match: (statistics, m).

        A match counts for less where many of the block's values lie close to the cell's value.
        """
        sample = self._rows[:: 1 + len(self._rows) // _SAMPLED_ROWS]
        distances = np.sort(np.abs(self._grid.values[sample] - values), axis=0)
        count = np.maximum((~np.isnan(distances)).sum(axis=0), 1)
        nearest = np.minimum(count, 3)
        reach = np.maximum(distances[nearest - 1, np.arange(len(values))], tolerance)
        within = (distances[:, None] <= tolerance).sum(axis=0)
        chance = np.maximum(within, nearest * tolerance / reach) / count
        return np.minimum(-np.log10(chance), _MOST_PER_CELL)


def agrees(values: Array, statistics: Array, tolerance: Array) -> Mask:
    """Return which values equal the statistics but for rounding.

    A tolerance is not allowed if it is large beside the statistic, so 0 does not agree with 0.4.
    """
    size = np.abs(statistics)
    allowed = np.where(tolerance <= 0.15 * size, tolerance, 1e-9 * size)
    return np.asarray(np.abs(values - statistics) <= allowed)
