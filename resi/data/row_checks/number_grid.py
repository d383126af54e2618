"""A table seen roughly, as numbers and as labels, for checking the arithmetic of its rows."""

import re
from collections.abc import Sequence
from contextlib import suppress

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
_DECIMAL_COMMA = r",\d\d?\b|,\d{4}|\b0,"
_AROUND_NUMBER = r"^[A-Za-z]+ ?= ?| ?[(±].*$|[ '’%$€£¥\x{a0}\x{202f}]"
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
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
        if 0 < rows.mean() <= 0.5 and not any((rows == other).all() for other in known):
            kind.append(rows)


def number_grid(columns: Sequence[Cells]) -> NumberGrid:
    parsed = [_numbers(cells) for cells in columns]
    rows = len(parsed[0])
    filled = [_filled(cells, numbers) for cells, numbers in zip(columns, parsed, strict=True)]
    is_numeric = [
        2 * (~np.isnan(x)).sum() > max(1, f.sum()) for x, f in zip(parsed, filled, strict=True)
    ]
    is_counter = [2 * (np.diff(x) == 1).sum() > rows for x in parsed]
    amounts = [x for x, a, b in zip(parsed, is_numeric, is_counter, strict=True) if a and not b]
    if len(amounts) > _MOST_NUMERIC_COLUMNS:  # a summary is most often last, and may have gaps
        amounts = sorted(amounts, key=lambda x: np.isnan(x[-1]))[:_MOST_NUMERIC_COLUMNS]
    values = np.array(amounts).reshape(-1, rows).T  # a column's cells are adjacent in memory
    grid = NumberGrid(values)
    before = np.zeros(rows, int)
    for position, cells in enumerate(columns):
        leads = before < _LEADING_CELLS
        before += filled[position]
        if is_numeric[position]:
            gaps = np.isnan(parsed[position])
            words = gaps & filled[position]
            _add_numeric(grid, parsed[position], is_counter[position])
            grid.mark(grid.unlike, gaps if is_counter[position] or position == 0 else words)
            if words.any():
                grid.has_word |= words & leads
                _add_labels(grid, *_distinct(cells), words & leads, words, is_unique=False)
        elif cells.text is not None and filled[position].any():
            _add_text(grid, cells, leads)
    if values.size:
        sizes, middle = np.fmax(np.abs(values), 0), [(rows - 1) // 2, rows // 2]
        usual_size = np.sort(sizes, axis=0)[middle].mean(axis=0)
        usual_rounding = np.sort(np.where(np.isnan(values), 1, grid.rounding), axis=0)[middle[1]]
        grid.mark(grid.unusual, (grid.rounding < usual_rounding / 2).any(axis=1))
        grid.mark(grid.unusual, 2 * (sizes > 2.5 * usual_size).sum(axis=1) > len(amounts))
    return grid


def _add_numeric(grid: NumberGrid, numbers: Array, is_counter: bool) -> None:
    if is_counter:
        steps = np.diff(numbers) == 1
        grid.has_id |= np.append(steps, False) | np.append(False, steps)
    elif len(np.unique(numbers[:100])) <= _MOST_GROUPS:
        _add_groups(grid, pd.factorize(numbers)[0])


def _add_text(grid: NumberGrid, cells: Cells, leads: Mask) -> None:
    codes, texts = _distinct(cells)
    filled = codes >= 0
    has_digit = _by_row(pc.match_substring_regex(texts, r"\d"), codes)
    counts = np.bincount(codes[filled])
    is_single = filled & (counts[np.maximum(codes, 0)] == 1)
    is_unique = 2 * is_single.sum() > filled.sum()
    if 2 * has_digit.sum() > filled.sum():
        grid.has_id |= has_digit & is_single & is_unique
        words = among_ids = filled & ~has_digit
        grid.has_word |= words & leads
    else:
        words, among_ids = is_single & (not is_unique), np.zeros_like(filled)
    if not is_unique:
        _add_groups(grid, codes)
    _add_labels(grid, codes, texts, filled & leads, among_ids, is_unique)
    grid.mark(grid.unlike, ~filled | words)
    uses = counts[np.maximum(codes, 0)]
    is_rare = uses > 1 if is_unique else uses <= min(_MOST_GROUPS, np.median(uses) / 2)
    grid.mark(grid.unusual, filled & is_rare)


def _add_labels(
    grid: NumberGrid, codes: Indices, texts: pa.Array, only: Mask, among_ids: Mask, is_unique: bool
) -> None:
    """Among names, Max may be a person. Among a few levels, even Average may be one."""
    used = np.unique(codes[only])
    used = used[_by_row(pc.invert(pc.match_substring_regex(texts, r"^\S*\d$")), used)]  # no ids
    if len(np.unique(codes[among_ids])) > _MOST_GROUPS:
        among_ids = np.zeros_like(among_ids)
    for code, text in zip(used.tolist(), texts.take(used).to_pylist(), strict=True):
        if _LABEL.fullmatch(text):
            grid.labelled |= (rows := only & (codes == code))
            is_clear = _CLEAR_LABEL.fullmatch(text) is not None
            is_lone_total = is_clear and rows.sum() == 1 and "total" in text.lower()
            grid.clearly_labelled |= rows & (among_ids | (is_clear and is_unique) | is_lone_total)


def _add_groups(grid: NumberGrid, codes: Indices) -> None:
    if 0 < codes.max() < _MOST_GROUPS:
        grid.groups.append(codes)


def _text(cells: Cells) -> pa.Array:
    """Null where nothing is written."""
    text = pc.utf8_trim_whitespace(cells.text)
    text = pc.if_else(pc.is_in(text, _NOTHING), None, text)
    return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text


def _distinct(cells: Cells) -> tuple[Indices, pa.Array]:
    encoded = pc.dictionary_encode(_text(cells))
    return encoded.indices.fill_null(-1).to_numpy(), encoded.dictionary


def _by_row(of_distinct: pa.Array, codes: Indices) -> Mask:
    return np.append(of_distinct.to_numpy(zero_copy_only=False), False)[codes]


def _filled(cells: Cells, numbers: Array) -> Mask:
    filled = ~np.isnan(numbers)
    if cells.text is None or filled.all():
        return filled
    return filled | _text(cells).is_valid().to_numpy(zero_copy_only=False)


def _numbers(cells: Cells) -> Array:
    numbers = np.nan if cells.numbers is None else cells.numbers
    if cells.text is not None:
        numbers = np.where(np.isnan(numbers), _numbers_in(cells), numbers)
    return np.where(np.abs(numbers) < 1e100, numbers, np.nan)


def _numbers_in(cells: Cells) -> Array:
    """A wrong guess of the decimal mark does no harm: the row then just fails to add up."""
    text: pa.Array = cells.text
    middle = len(text) // 2
    sample = [cell for at in (0, middle) for cell in text[at : at + _PROBED].to_pylist() if cell]
    if len(sample) > _PROBED and all(cell[0].isalpha() and cell != "NA" for cell in sample):
        return np.full(len(text), np.nan)
    if not any("," in cell for cell in sample):
        for prepare in (lambda: text, lambda: _text(cells)):
            with suppress(pa.ArrowInvalid):
                return prepare().cast(pa.float64()).to_numpy(zero_copy_only=False)
    text = _text(cells)
    if pc.any(pc.match_substring_regex(text, _DECIMAL_COMMA)).as_py():
        text = pc.replace_substring(pc.replace_substring(text, ".", ""), ",", ".")
    text = pc.replace_substring_regex(
        pc.replace_substring(text, "−", "-"), _AROUND_NUMBER + "|,", ""
    )
    text = pc.if_else(pc.match_substring_regex(text, _NUMBER), text, None)
    return text.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _rounding(values: Array) -> Array:
    decimals, noise = np.zeros_like(values, np.int8), 1e-13 * np.abs(values)
    for places in range(_MOST_DECIMALS):
        is_longer = np.abs(values.round(places) - values) > noise
        if not is_longer.any():
            break
        decimals += is_longer
    halves = 0.5 * 10.0 ** -np.arange(_MOST_DECIMALS + 1)
    return np.maximum(halves[decimals.T].T, 10 * noise) * (1 + 1e-6)
