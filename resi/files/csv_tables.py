"""CSV as every output table is written: full precision, and users' text never a formula."""

import csv
import io
import re
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from resi.files.writing import replacing

# The rows of an output table as columns of text, with no Python object for each cell.
#
# A row is a dict. Where some of its values are arrays (m,), it stands for m rows, one for each
# of its
# `outcome`s. None, NaN and an absent key give an empty cell.

Row = Mapping[str, Any]
LEAN_DIGITS = 9
_ROWS_AT_ONCE = 20_000
_RECURRING = {str, int, type(None), np.ndarray}  # in a column of names or counts


@dataclass(frozen=True)
class Layout:
    """Within each run of rows that agree in the columns `runs`, these `outcomes` are in order."""

    runs: tuple[str, ...] = ()
    outcomes: Mapping[Any, Mapping[str, int]] = field(default_factory=dict)  # by run, if stacked
    lean: Container[str] = ()  # the models whose arrays are rounded


@dataclass(frozen=True)
class Spelling:
    """How a format writes a cell."""

    one: Callable[[Any], str | None]  # of any value
    numbers: Callable[[pa.Array], pa.Array]  # around the text of numbers, with null for a gap

    @cached_property
    def cached(self) -> Callable[[Any], str | None]:
        """For names and counts, which come again in every study."""
        return lru_cache(maxsize=None, typed=True)(self.one)


def size_of(row: Row) -> int:
    return len(outcome) if isinstance(outcome := row.get("outcome"), np.ndarray) else 1


def text_columns(
    names: Sequence[str], rows: Iterable[Row], layout: Layout, spelling: Spelling
) -> Iterator[list[pa.Array]]:
    """Some rows at a time, in order."""
    waiting: list[Row] = []
    for key, group in groupby(rows, lambda row: tuple(map(row.get, layout.runs))):
        run = list(group)
        if (order := layout.outcomes.get(key)) is None:
            waiting += run
            continue
        yield from _columns(names, waiting, spelling)
        outcomes = (name for row in run for name in np.ravel(row.get("outcome", "")).tolist())
        ranks = np.argsort([order.get(name, -1) for name in outcomes], kind="stable")
        waiting, is_lean = [], run[0]["model"] in layout.lean
        for columns in _columns(names, run, spelling, is_lean):
            for start in range(0, len(ranks), _ROWS_AT_ONCE):
                yield [column.take(ranks[start : start + _ROWS_AT_ONCE]) for column in columns]
    yield from _columns(names, waiting, spelling)


def _columns(
    names: Sequence[str], rows: list[Row], spelling: Spelling, is_lean: bool = False
) -> Iterator[list[pa.Array]]:
    if rows:
        sizes, known = np.array(list(map(size_of, rows))), dict[int, pa.Array]()
        yield [
            _column([row.get(n) for row in rows], sizes, spelling, is_lean, known) for n in names
        ]


def _column(
    values: list[Any],
    sizes: np.ndarray,
    spelling: Spelling,
    is_lean: bool,
    known: dict[int, pa.Array],
) -> pa.Array:
    """`known` holds the texts of arrays, which the rows of a stack often share."""
    pieces, start = [], 0
    runs: Any = [(False, values)]
    if np.ndarray in (kinds := set(map(type, values))):
        runs = groupby(values, lambda value: type(value) is np.ndarray)
    for are_arrays, group in runs:
        own = list(group)
        if are_arrays:
            for value in (value for value in own if id(value) not in known):
                known[id(value)] = _texts(value, spelling, is_lean)
            pieces += [known[id(value)] for value in own]
        else:
            spell = spelling.cached if kinds <= _RECURRING else spelling.one
            texts = pa.array(list(map(spell, own)), pa.string())
            pieces.append(
                texts.take(np.repeat(np.arange(len(own)), sizes[start : start + len(own)]))
            )
        start += len(own)
    return pa.concat_arrays(pieces)


def _texts(values: np.ndarray, spelling: Spelling, is_lean: bool) -> pa.Array:
    if values.dtype == object:
        return pa.array(list(map(spelling.cached, values.tolist())), pa.string())
    if is_lean and values.dtype.kind == "f":
        values = _rounded(values)
    return spelling.numbers(pc.cast(pa.array(values, from_pandas=True), pa.string()))


@np.errstate(all="ignore")
def _rounded(values: np.ndarray) -> np.ndarray:
    scale = 10.0 ** (LEAN_DIGITS - 1 - np.floor(np.log10(np.abs(values))))
    return np.where(np.isfinite(scale) & (scale >= 1), np.round(values * scale) / scale, values)


def joined_lines(parts: Sequence[pa.Array | str]) -> bytes:
    """Each row's parts one after another, and then the next row's."""
    lines = pc.binary_join_element_wise(*parts, "")
    whole = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")
    return bytes(whole[0].as_buffer())


_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SPECIAL = re.compile(r'[,"\r\n]')


def csv_text(columns: Iterable[str], rows: Iterable[Mapping[str, Any]]) -> str:
    """The rows under a header. None, NaN and an absent key give an empty cell."""
    names = list(columns)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, names))
    writer.writerows([_cell(row.get(name)) for name in names] for row in rows)
    return text.getvalue()


def write_csv(path: Path, columns: Iterable[str], rows: Iterable[Row], layout: Layout) -> None:
    """The same for rows that may be stacks, and for a table of any length."""
    names, spelling = list(columns), Spelling(_text, lambda texts: texts.fill_null(""))
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(csv_text(names, []).encode())
        for texts in text_columns(names, rows, layout, spelling):
            file.write(joined_lines([*[each for text in texts for each in (",", text)][1:], "\n"]))


def _text(value: Any) -> str:
    if type(value) is float:
        return repr(value) if value == value else ""
    text = str(_cell(value))
    needs_quotes = isinstance(value, str) and _SPECIAL.search(text)
    return '"' + text.replace('"', '""') + '"' if needs_quotes else text


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if value.startswith(_FORMULA_STARTS) else value
    return "" if value is None or value != value else value
