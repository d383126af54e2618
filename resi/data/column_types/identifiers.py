"""Columns that name people or rows, and so make no sense as predictors."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from resi.data.cells import Cells
from resi.data.column_types.cell_rules import CellRules, setting_number
from resi.data.column_types.meanings import MISSING_CODES
from resi.tables.arrays import Array, Indices
from resi.tables.levels import level_key
from resi.tables.table import Factor

_IDENTIFIER_NAME = re.compile(
    r"(?i:(.*[ _.])?id|id[ _.].*|(subj(ect)?|participant|patient|respondent|case|record|person|pp?)"
    r"[ _.]?(id|no|nr|num|number|code)|subj(ect)?|participant|respondent|rownames|seqn|vpn?)"
    r"|.*[a-z](ID|Id)"
)
_COUNTER_NAME = re.compile(r"time|day|week|month|year|trial|wave|order|^[tx]$", re.IGNORECASE)
_FEWEST_IDENTIFIERS = 10


def is_identifier_name(name: str) -> bool:
    return _IDENTIFIER_NAME.fullmatch(name) is not None


def numbers_look_like_identifier(name: str, values: Array) -> bool:
    """Whole numbers under a name like `id`, or the rows' own numbers."""
    if len(values) < _FEWEST_IDENTIFIERS:
        return False
    if is_identifier_name(name):
        distinct = np.unique(values[~np.isnan(values)])
        return len(distinct) >= _FEWEST_IDENTIFIERS and bool((distinct % 1 == 0).all())
    counts_rows = values[0] in (0, 1) and values[-1] - values[0] == len(values) - 1
    return counts_rows and bool((np.diff(values) == 1).all()) and not _COUNTER_NAME.search(name)


def levels_look_like_identifier(levels: int, rows: int) -> bool:
    return levels >= _FEWEST_IDENTIFIERS and levels > 0.9 * rows


# The quick way to read identifiers that are all whole numbers, or all like S001.
#
# It declines whatever needs a decision, which `distinct_values` then makes value by value.


def plain_identifiers(cells: Cells, rules: CellRules) -> Factor | None:
    if rules.recode or cells.labels or cells.levels or not (distinct := _distinct(cells)):
        return None
    codes, texts = distinct
    filled = pc.indices_nonzero(pc.binary_length(texts)).to_numpy()
    count, texts = len(texts), texts.take(filled)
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
    """With only the levels that these rows hold."""
    if rows is None:
        return factor
    used, codes = np.unique(factor.codes[rows], return_inverse=True)
    levels = tuple(factor.levels[code] for code in used.tolist() if code >= 0)
    return replace(factor, codes=codes - (len(used) - len(levels)), levels=levels)


def _distinct(cells: Cells) -> tuple[Indices, pa.Array] | None:
    """Each row's place among the distinct texts (-1 for an empty cell), and those texts."""
    if cells.numbers is None:
        encoded = pc.dictionary_encode(cells.text)
        if isinstance(encoded, pa.ChunkedArray):
            encoded = encoded.combine_chunks()
        return encoded.indices.fill_null(-1).to_numpy(), encoded.dictionary
    codes, numbers = pd.factorize(cells.numbers)
    if cells.text is not None or not (np.abs(numbers) < 1e15).all() or (numbers % 1).any():
        return None
    return codes, pa.array(numbers.astype(np.int64)).cast(pa.string())


def _all_match(texts: pa.Array, pattern: str) -> bool:
    return all(
        pc.all(pc.match_substring_regex(part, pattern)).as_py() for part in (texts[:10], texts)
    )
