"""Finding rows that repeat an earlier row in every column, more often than chance explains."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from resi.data.cells import Cells
from resi.data.column_types.meanings import is_identifier_name
from resi.tables.arrays import Indices

Hashes = NDArray[np.uint64]

# Programs add these columns on saving, so they differ even between copies of a row.
_ROW_NUMBER = re.compile(r"(?i)Unnamed: 0|rownames|\.\.\.1|index|level_0|row[._ ]?(number|no)")
_SAMPLED_ROWS = 1_000
_ROWS_ALWAYS_COMPARED = 100_000
_STRETCH = 10_000  # rows
_MOST_COLUMNS = 40
_FEWEST_DISTINCT = 8
_TIMES_CHANCE = 50
_NEARLY_ALL = 0.95  # of the rows
_NOTICEABLE = 0.01  # of the rows
_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def find_copies(names: Sequence[str], cells: Callable[[int], Cells], rows: int) -> Indices:
    """Return the positions of rows that repeat an earlier row, if chance cannot explain them.

    `cells` gives a column by its position.
    """
    positions = [at for at, name in enumerate(names) if not _ROW_NUMBER.fullmatch(name)]
    nothing = np.arange(0)
    if rows <= _FEWEST_DISTINCT or len(positions) < 2:
        return nothing
    compared = positions[:_MOST_COLUMNS]
    if rows > _ROWS_ALWAYS_COMPARED:
        # A sample of the start, the middle and the end shows most copies, which lie side by side,
        # at the two ends, or half a table apart.
        starts = np.array([0, (rows - _STRETCH) // 2, rows - _STRETCH])
        sample = (starts[:, None] + np.arange(_STRETCH)).ravel()
        if not len(find_copies(names, cache(lambda at: cells(at).take(sample)), len(sample))):
            return nothing
    if rows > _SAMPLED_ROWS:
        # The most varied columns are compared first, since one often tells all rows apart.
        ties = [_tie_chance(_hashes(cells(at).take(slice(_SAMPLED_ROWS)))) for at in compared]
        if rows * np.prod(ties) > 1:
            return nothing
        compared = [compared[index] for index in np.argsort(ties)]
    hashes = {}
    row_hashes = np.zeros(rows, np.uint64)
    for at in compared:
        hashes[at] = _mixed(_hashes(cells(at)) + np.uint64(at))
        row_hashes += hashes[at]
        if not _tied_pairs(row_hashes):
            return nothing
    is_filled = 2 * np.sum([cells(at).filled() for at in compared], axis=0) > len(compared)
    distinct = is_filled & ~pd.Series(row_hashes).duplicated().to_numpy()
    candidates = np.flatnonzero(is_filled & pd.Series(row_hashes).duplicated(keep=False).to_numpy())
    if not len(candidates) or distinct.sum() < _FEWEST_DISTINCT:
        return nothing
    multiples = np.unique(row_hashes[candidates], return_counts=True)[1]
    identifiers = [
        column[distinct] for at, column in hashes.items() if is_identifier_name(names[at])
    ]
    # One copy is suspect if the ids are otherwise all different, or the whole table is repeated.
    is_certain = any(not _tied_pairs(column) for column in identifiers) or (
        len(candidates) >= _NEARLY_ALL * rows and np.gcd.reduce(multiples) > 1
    )
    fewest = 1.0
    if not is_certain:
        by_chance = _expected_copies([column[distinct] for column in hashes.values()])
        noticeable = 1 if identifiers else max(2, _NOTICEABLE * rows)
        fewest = max(_TIMES_CHANCE * by_chance, noticeable)
    if len(multiples) < fewest:
        return nothing
    copies = _exact_copies(map(cells, positions), candidates)
    return copies if len(copies) >= fewest else nothing


def _expected_copies(hashes: list[Hashes]) -> float:
    """Estimate how many pairs of equal rows chance would give, from the distinct rows' hashes.

    Columns depend on each other, so the product of their chances of a tie is too small. Rows that
    agree in all columns but one give a second estimate, since that last column would now and then
    agree too. The larger estimate is returned.
    """
    # A column that only restates another, as its logarithm does, adds nothing.
    hashes = list({pd.factorize(column)[0].tobytes(): column for column in hashes}.values())
    pairs = len(hashes[0]) * (len(hashes[0]) - 1) / 2
    row_hashes = np.sum(hashes, axis=0)
    ties = [max(_tie_chance(column), 1 / pairs) for column in hashes]
    near = [
        _tied_pairs(row_hashes - column) * tie / (1 - tie)
        for column, tie in zip(hashes, ties, strict=True)
        if tie < 1
    ]
    return max([pairs * float(np.prod(ties)), *near])


def _tie_chance(hashes: Hashes) -> float:
    """Return the chance that two cells drawn from a column are equal."""
    return _tied_pairs(hashes) / (len(hashes) * (len(hashes) - 1) / 2)


def _tied_pairs(hashes: Hashes) -> int:
    """Count the pairs of equal hashes."""
    ordered = np.sort(hashes)
    is_new = ordered[1:] != ordered[:-1]
    if is_new.all():
        return 0
    sizes = np.diff(np.flatnonzero(np.concatenate([[True], is_new, [True]])))
    return int((sizes * (sizes - 1)).sum() // 2)


def _exact_copies(columns: Iterable[Cells], candidates: Indices) -> Indices:
    """Return the candidate rows whose cells, and not only hashes, equal an earlier row's."""
    groups = np.zeros(len(candidates), np.intp)
    for column in columns:
        cells = column.take(candidates)
        texts = None if cells.text is None else cells.text.to_numpy(zero_copy_only=False)
        for values in (texts, cells.numbers):
            if values is not None:
                groups = pd.factorize(groups * (len(groups) + 1) + pd.factorize(values)[0] + 1)[0]
    return candidates[pd.Series(groups).duplicated().to_numpy()]


def _mixed(hashes: Hashes) -> Hashes:
    """Scramble the bits of hashes, so that their sums over columns seldom tie by accident."""
    hashes = (hashes ^ (hashes >> np.uint64(32))) * _ODD_MULTIPLIER
    return (hashes ^ (hashes >> np.uint64(29))) * _ODD_MULTIPLIER


def _hashes(cells: Cells) -> Hashes:
    """Return a hash for each cell (n,), which is equal for equal cells and seldom for others."""
    parts = []
    if cells.numbers is not None:
        parts.append(np.where(np.isnan(cells.numbers), np.nan, cells.numbers).view(np.uint64))
    if cells.text is not None:
        text = pc.fill_null(cells.text, "") if cells.text.null_count else cells.text
        chunks = text.chunks if isinstance(text, pa.ChunkedArray) else [text]
        parts.append(np.concatenate([_text_hashes(chunk) for chunk in chunks if len(chunk)]))
    return parts[0] if len(parts) == 1 else _mixed(parts[0]) + parts[1]


def _text_hashes(text: pa.Array) -> Hashes:
    """Hash each text by its length and its first and last eight bytes.

    Such hashes are many times quicker to compare than the texts themselves.
    """
    _, offset_buffer, characters = text.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32, len(text) + 1, 4 * text.offset)
    data = bytes(characters[offsets[0] : offsets[-1]] if characters else b"") + bytes(8)
    # An eight-byte word starts at every byte, so that any cell's ends can be read as one number.
    words = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
    starts, lengths = offsets[:-1] - offsets[0], np.diff(offsets)
    beyond = (8 * np.maximum(8 - lengths, 0)).astype(np.uint64)
    hashes = np.where(lengths, words[starts] << np.minimum(beyond, np.uint64(56)), np.uint64(0))
    if (lengths > 8).any():
        ends = words[starts + np.maximum(lengths - 8, 0)] * _ODD_MULTIPLIER
        hashes += np.where(lengths > 8, ends + lengths.astype(np.uint64), np.uint64(0))
    return hashes
