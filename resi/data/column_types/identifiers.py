"""Recognises columns that name people or rows, and so make no sense as predictors."""

import re

import numpy as np

from resi.tables.arrays import Array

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
    """Whether a column holds whole numbers under a name like `id`, or just numbers the rows."""
    if len(values) < _FEWEST_IDENTIFIERS:
        return False
    if is_identifier_name(name):
        distinct = np.unique(values[~np.isnan(values)])
        return len(distinct) >= _FEWEST_IDENTIFIERS and bool((distinct % 1 == 0).all())
    counts_rows = values[0] in (0, 1) and values[-1] - values[0] == len(values) - 1
    return counts_rows and bool((np.diff(values) == 1).all()) and not _COUNTER_NAME.search(name)


def levels_look_like_identifier(levels: int, rows: int) -> bool:
    """Whether a factor has a different level in nearly every row."""
    return levels >= _FEWEST_IDENTIFIERS and levels > 0.9 * rows
