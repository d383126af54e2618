"""Quick ways to read a column of plain numbers, or of identifiers such as 17 or S001.

They return None for any column that needs a decision, which `distinct_values` then makes value by
value.
"""

import re
from collections.abc import Set
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from resi.data.cells import Cells
from resi.data.column_types.distinct_values import (
    CellRules,
    codes_among,
    distinct_texts,
    mark_note,
    missing_note,
    setting_number,
)
from resi.data.column_types.meanings import MISSING_CODES
from resi.data.number_text import CERTAIN_MISSING_MARKS, marks_proven, read_number
from resi.tables.arrays import Array, Indices
from resi.tables.levels import is_long_number, level_key, level_label
from resi.tables.table import Factor

_PROBED_CELLS = 200
_FIRST_CELLS = 4
_PROVES_POINT = re.compile(r"-?(\d+\.(\d\d?|\d{4,})|(0|\d{4,})\.\d+)")
_CAST = pc.get_function("cast")
_TO_FLOAT = pc.CastOptions(pa.float64())
_TO_INTEGER = pc.CastOptions(pa.int64())
_COMMA_TO_POINT = bytes.maketrans(b",", b".")
_MARKS = CERTAIN_MISSING_MARKS | {"NA", "N/A", "n/a", "NULL", " "}


class PlainNumbers(NamedTuple):
    """A column's numbers (n,), with the notes on how they were read."""

    values: Array
    notes: list[str]


def plain_numbers(cells: Cells, rules: CellRules) -> PlainNumbers | None:
    """Read a column that holds only plain numbers and marks for missing, or else return None."""
    if rules.recode or cells.labels or cells.levels or any(map(is_long_number, rules.missing)):
        return None
    if cells.numbers is None:
        plain = _cast(cells.text, rules)
    else:
        is_plain = cells.text is None and not np.isinf(cells.numbers).any()
        plain = PlainNumbers(cells.numbers, []) if is_plain else None
    if plain is None:
        return None
    values, notes = plain
    codes = [code for text in rules.missing if (code := setting_number(text)) is not None]
    if codes and (declared := np.isin(values, codes)).any():
        used_codes = np.unique(values[declared]).tolist()
        notes += missing_note(map(level_label, used_codes))
        values = np.where(declared, np.nan, values)
        if codes_among(used_codes, values):
            return None
    return PlainNumbers(values, notes)


def _chunks(text: pa.Array) -> list[pa.Array]:
    return text.chunks if isinstance(text, pa.ChunkedArray) else [text]


def _cast(text: pa.Array, rules: CellRules) -> PlainNumbers | None:
    """Convert a text column to numbers, with the decimal mark that its first cells prove."""
    if (values := _cast_at_once(text, rules)) is not None:
        return PlainNumbers(values, [])
    probe = set(text[:_PROBED_CELLS].to_pylist()) - {None}
    if any(cell != cell.strip() for cell in probe):
        text, probe = pc.utf8_trim_whitespace(text), {cell.strip() for cell in probe}
    mark, notes = rules.decimal, []
    for cell in sorted(probe - _MARKS):
        if cell.isascii() and cell.isdigit():
            continue
        if (reading := read_number(cell)) is None:
            return None
        if mark := mark or next(iter(marks_proven([reading])), None):
            break
    if mark == "," and rules.decimal is None:
        if rules.separator == ",":
            return None
        notes.append(mark_note(mark))
    # Most columns have no missing marks but those in their first rows.
    for marks in (probe & _MARKS, _MARKS):
        if (values := _to_floats(text, mark, marks)) is not None:
            if marks is _MARKS:
                marks = set(pc.unique(text.filter(np.isnan(values))).drop_null().to_pylist())
            return PlainNumbers(values, notes + missing_note(marks))
    return None


def _cast_at_once(text: pa.Array, rules: CellRules) -> Array | None:
    """Convert a text column that has no gaps, and whose first cells show its notation."""
    first = [cell or "" for cell in text[:_FIRST_CELLS].to_pylist()]
    if rules.decimal != "," and any(map(_PROVES_POINT.fullmatch, first)):
        return _to_floats(text, ".", set())
    return _whole_numbers(text) if all(map(str.isdecimal, first)) else None


def _whole_numbers(text: pa.Array) -> Array | None:
    values, done = np.empty(len(text)), 0
    for chunk in _chunks(text):
        characters = bytes(chunk.buffers()[2] or b"")
        # Arrow would read 0x1F as a hexadecimal number.
        if chunk.null_count or b"x" in characters or b"X" in characters:
            return None
        try:
            values[done : done + len(chunk)] = _CAST.call([chunk], _TO_INTEGER).to_numpy()
        except pa.ArrowInvalid:
            return None
        done += len(chunk)
    return values


def _to_floats(text: pa.Array, mark: str | None, missing: Set[str]) -> Array | None:
    """Convert text with this decimal mark to finite numbers, or return None if any cell fails.

    Without a known mark, only whole numbers are accepted.
    """
    values, done = np.empty(len(text)), 0
    for chunk in _chunks(text):  # A chunk is small enough to stay in the processor's cache.
        if missing:
            is_missing = reduce(pc.or_, (pc.equal(chunk, word) for word in missing))
            chunk = pc.if_else(is_missing, None, chunk)
        if mark != ".":
            # A slice shares its neighbours' characters, so a point among them needs a closer look.
            validity, offsets, characters = chunk.buffers()
            characters = characters.to_pybytes() if characters else b""
            if b"." in characters and pc.any(pc.match_substring(chunk, ".")).as_py():
                return None
            if mark == ",":
                buffers = [validity, offsets, pa.py_buffer(characters.translate(_COMMA_TO_POINT))]
                chunk = pa.Array.from_buffers(chunk.type, len(chunk), buffers, offset=chunk.offset)
        try:
            numbers = _CAST.call([chunk], _TO_FLOAT)
        except pa.ArrowInvalid:
            return None
        part = numbers.to_numpy(zero_copy_only=False)
        if np.count_nonzero(np.isfinite(part)) + numbers.null_count < len(part):
            return None
        values[done : done + len(part)] = part
        done += len(part)
    return values


def plain_identifiers(cells: Cells, rules: CellRules) -> Factor | None:
    """Read identifiers that are all whole numbers or all like S001, or else return None."""
    if rules.recode or cells.labels or cells.levels or not (distinct := _distinct(cells)):
        return None
    codes, texts = distinct
    filled = pc.indices_nonzero(pc.binary_length(texts)).to_numpy()
    count = len(texts)
    texts = texts.take(filled)
    if not len(texts):
        return None
    if _all_match(texts, r"^\d{1,15}$"):
        keys = texts.cast(pa.int64())
        declared = [code for text in rules.missing if (code := setting_number(text)) is not None]
        if np.isin(keys.to_numpy(), declared).any() or pc.max(keys).as_py() in MISSING_CODES:
            return None
    elif _all_match(texts, r"^[A-Za-z][\w:/-]*\d[\w:/-]*$"):
        keys = pc.ascii_lower(texts)
        declared_keys = pa.array(list(map(level_key, rules.missing)), pa.string())
        if len(pc.unique(keys)) < len(keys) or pc.any(pc.is_in(keys, declared_keys)).as_py():
            return None
    else:
        return None
    both = pa.table({"key": keys, "text": texts})
    order = pc.sort_indices(both, [("key", "ascending"), ("text", "ascending")]).to_numpy()
    ranks = np.full(count + 1, -1)
    ranks[filled[order]] = np.arange(len(order))
    levels = texts.take(order).to_numpy(zero_copy_only=False)
    return Factor(rules.name, ranks[codes], tuple(levels))


def in_rows(factor: Factor, rows: Indices | None) -> Factor:
    """Return a factor in these rows, with only the levels that occur there."""
    if rows is None:
        return factor
    used, codes = np.unique(factor.codes[rows], return_inverse=True)
    levels = tuple(factor.levels[code] for code in used.tolist() if code >= 0)
    return replace(factor, codes=codes - (len(used) - len(levels)), levels=levels)


def _distinct(cells: Cells) -> tuple[Indices, pa.Array] | None:
    """Return each row's position among a column's distinct texts (-1 if empty), and those texts."""
    if cells.numbers is None:
        return distinct_texts(cells.text)
    codes, numbers = pd.factorize(cells.numbers)
    if cells.text is not None or not (np.abs(numbers) < 1e15).all() or (numbers % 1).any():
        return None
    return codes, pa.array(numbers.astype(np.int64)).cast(pa.string())


def _all_match(texts: pa.Array, pattern: str) -> bool:
    return all(
        pc.all(pc.match_substring_regex(part, pattern)).as_py() for part in (texts[:10], texts)
    )
