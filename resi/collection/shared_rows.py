"""Notices rows that two studies share, as when both files hold the same control group.

Each study gives a sketch of its rows, which holds hashes and no values. A site's pack has none.
"""

import hashlib
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import combinations
from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

from resi.messages.errors import quoted
from resi.messages.notes import Note
from resi.tables.arrays import Array
from resi.tables.levels import level_key
from resi.tables.table import Factor, Values

_MOST_HASHES = 256
_FEWEST_ROWS = 10
_MOST_GROUPS = 8
_MOST_HOLDERS = 8  # A row that more studies have is just a common combination of values.
_MOST_TIES = 0.05  # the chance that two rows have the same outcome, above which rows are too alike
_FALSE_ALARMS = 0.001  # the chance of a warning in a collection of unrelated studies
_HASH = np.dtype(">u4")


class RowSketch(TypedDict):
    """What tells whether a study's rows, as one model uses them, are also in another study."""

    outcome: str
    whole: str  # a hash of all outcome values
    # For each group, a hash of its outcome values, with the log of the chance that another sample
    # of its size has the same values
    groups: dict[str, float]
    rows: str  # the smallest hashes of the rows, in hexadecimal; empty if rows are too alike
    ties: float  # the chance that two rows have the same outcome


def sketch_of(outcome: str, columns: list[Values]) -> RowSketch | None:
    """Sketch the complete rows of a model's columns, of which the first is the outcome.

    An outcome that is a factor has too few values to tell rows apart, and gets no sketch.
    """
    from resi.expression.values import is_missing  # This loads pandas, which comparing need not.

    complete = ~np.any([is_missing(values) for values in columns], axis=0)
    if isinstance(columns[0], Factor) or complete.sum() < _FEWEST_ROWS:
        return None
    y, *predictors = cells = [_bits(values)[complete] for values in columns]
    counts = np.unique(y, return_counts=True)[1]
    ties = float(np.sum(counts * (counts - 1.0)) / (len(y) * (len(y) - 1.0)))
    parts = [y]
    for values in predictors:
        if 1 < len(levels := np.unique(values)) <= _MOST_GROUPS:
            parts += [y[values == level] for level in levels]
            break
    hashes = np.zeros(len(y), np.uint64)
    for values in cells if ties <= _MOST_TIES else ():
        hashes = (hashes ^ values) * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(29)
    smallest = np.sort(hashes >> np.uint64(32))[: _MOST_HASHES if ties <= _MOST_TIES else 0]
    return RowSketch(
        outcome=outcome,
        whole=_hash_of(y),
        groups={_hash_of(part): _log_chance(part) for part in parts if len(part) >= _FEWEST_ROWS},
        rows=smallest.astype(_HASH).tobytes().hex(),
        ties=ties,
    )


@np.errstate(over="ignore")
def _bits(values: Values) -> NDArray[np.uint64]:
    """Return a whole number for each cell, which is the same in any file format."""
    if isinstance(values, Factor):
        keys = (hashlib.sha256(level_key(level).encode()).digest()[:4] for level in values.levels)
        return np.array([*map(int.from_bytes, keys), 0], np.uint64)[values.codes]
    # Stata stores most numbers in single precision.
    numbers: Array = np.asarray(values, float) + 0.0
    return numbers.astype(np.float32).view(np.uint32).astype(np.uint64)


def _hash_of(cells: NDArray[np.uint64]) -> str:
    return hashlib.sha256(np.sort(cells).tobytes()).hexdigest()[:16]


def _log_chance(cells: NDArray[np.uint64]) -> float:
    """Return the log of the largest chance that a new sample has exactly these n values.

    That is the multinomial n!·∏(c/n)^c/c! over the values' counts c.
    """
    n = len(cells)
    counts, times = np.unique(np.unique(cells, return_counts=True)[1], return_counts=True)
    return math.lgamma(n + 1) + sum(
        how_many * (count * math.log(count / n) - math.lgamma(count + 1))
        for count, how_many in zip(counts.tolist(), times.tolist(), strict=True)
    )


def shared_row_notes(sketches: dict[str, RowSketch]) -> Iterator[tuple[str, Note]]:
    """Yield each study that shares rows with others, with a warning. `sketches` are by study.

    Whole copies are passed over, because pooling leaves them out and says so.
    """
    pairs = math.comb(len(sketches), 2)
    bar = math.log(_FALSE_ALARMS / max(pairs, 1))
    partners: dict[str, dict[str, None]] = defaultdict(dict)
    for first, second in (*_equal_groups(sketches, bar), *_equal_rows(sketches, bar)):
        if sketches[first]["whole"] != sketches[second]["whole"]:
            partners[first][second] = partners[second][first] = None
    for study, others in partners.items():
        message = (
            f"It seems to share rows with {quoted(others)}: more are equal than chance explains. "
            "Those people count twice, so the total is too large and the interval too narrow."
        )
        outcome = sketches[study]["outcome"]
        advice = (
            "Make one study of the files, with each person once, or leave the shared rows out of "
            f"one with a `filter`. If they are different people, list '{outcome}' under "
            "`comparable`."
        )
        yield study, Note("shared_rows", message, advice, outcome)


def _equal_groups(sketches: dict[str, RowSketch], bar: float) -> Iterator[tuple[str, str]]:
    """Yield the pairs of studies with a group whose outcomes are the same, beyond chance."""
    holders = defaultdict(list)
    for study, sketch in sketches.items():
        for group, log_chance in sketch["groups"].items():
            if log_chance < bar:
                holders[group].append(study)
    for studies in holders.values():
        yield from combinations(studies[:_MOST_HOLDERS], 2)


def _equal_rows(sketches: dict[str, RowSketch], bar: float) -> Iterator[tuple[str, str]]:
    """Yield the pairs of studies that have more equal rows than chance explains.

    Between unrelated studies, a pair of equal rows is at least as likely to lie within a study as
    across the two. So the pairs across are tested against a binomial with a chance of one half.
    """
    hashes = {
        study: np.frombuffer(bytes.fromhex(sketch["rows"]), _HASH).astype(np.int64)
        for study, sketch in sketches.items()
        if sketch["rows"]
    }
    holders = defaultdict(list)
    for study, own in hashes.items():
        for value in set(own.tolist()):
            holders[value].append(study)
    shared = Counter(
        pair
        for studies in holders.values()
        if 1 < len(studies) <= _MOST_HOLDERS
        for pair in combinations(studies, 2)
    )
    for pair, across in shared.items():
        if across < _FEWEST_ROWS:
            continue
        # A full sketch says nothing about the hashes above its last.
        ends = (hashes[study][-1] for study in pair if len(hashes[study]) == _MOST_HASHES)
        end = min(ends, default=math.inf)
        seen = [hashes[study][hashes[study] <= end] for study in pair]
        repeats = np.concatenate([np.unique(own, return_counts=True)[1] for own in seen])
        total = across + int(np.sum(repeats * (repeats - 1) // 2))
        # A design may give both studies the same predictors, so that only the outcome is chance.
        by_design = max(sketches[study]["ties"] for study in pair) * min(map(len, seen))
        if 2 * across > total and across > 4 * by_design:
            tail = sum(math.comb(total, count) for count in range(across, total + 1))
            if math.log(tail) - total * math.log(2) < bar:
                yield pair
