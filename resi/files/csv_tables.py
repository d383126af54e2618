"""Output tables as text, made a column at a time, and written as CSV.

A row is a dict. Where its `outcome` is an array (m,), it stands for m rows: its other values are
arrays (m,) too, or are shared by all m. None, NaN and an absent key give an empty cell. Numbers
keep their full precision, and users' text never becomes a spreadsheet's formula.
"""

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

Row = Mapping[str, Any]

ABRIDGED_DIGITS = 9
_ROWS_AT_ONCE = 20_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')


@dataclass(frozen=True)
class Layout:
    """The order of a table's rows. Neighbouring rows that agree in the columns `runs` form a run.

    A run that `outcomes` lists is sorted by outcome. Any other keeps its order.
    """

    runs: tuple[str, ...] = ()
    outcomes: Mapping[Any, Mapping[str, int]] = field(default_factory=dict)  # run -> their ranks
    abridged: Container[str] = ()  # the models whose numbers are rounded


@dataclass(frozen=True)
class Spelling:
    """How a file format writes a cell."""

    one: Callable[[Any], str | None]  # gives the cell for any value
    numbers: Callable[[pa.Array], pa.Array]  # gives the cells for the text of numbers, or for null

    @cached_property
    def cached(self) -> Callable[[Any], str | None]:
        """The function that writes one cell, with a cache, since names and counts come up again."""
        return lru_cache(maxsize=2**16, typed=True)(self.one)


def size_of(row: Row) -> int:
    """The number of table rows that a dict stands for: one for each of its outcomes."""
    return np.size(row["outcome"]) if isinstance(row.get("outcome"), np.ndarray) else 1


def single_rows(rows: Iterable[Row]) -> Iterator[dict[str, Any]]:
    """The rows of a table one by one, with no array in them."""
    for row in rows:
        arrays = {name: value for name, value in row.items() if isinstance(value, np.ndarray)}
        for position in range(size_of(row)):
            yield {**row, **{name: values.item(position) for name, values in arrays.items()}}


def text_columns(
    names: Sequence[str], rows: Iterable[Row], layout: Layout, spelling: Spelling
) -> Iterator[list[pa.Array]]:
    """The cells of a table in their final order, as a column for each name, some rows at a time."""
    waiting: list[Row] = []
    for key, group in groupby(rows, lambda row: tuple(map(row.get, layout.runs))):
        run = list(group)
        if (ranks := layout.outcomes.get(key)) is None:
            waiting += run
            continue
        if waiting:
            yield _columns(names, waiting, spelling)
            waiting = []
        outcomes = (name for row in run for name in np.ravel(row.get("outcome", "")).tolist())
        order = np.argsort([ranks.get(name, -1) for name in outcomes], kind="stable")
        columns = _columns(names, run, spelling, run[0]["model"] in layout.abridged)
        for start in range(0, len(order), _ROWS_AT_ONCE):
            yield [column.take(order[start : start + _ROWS_AT_ONCE]) for column in columns]
    if waiting:
        yield _columns(names, waiting, spelling)


def _columns(
    names: Sequence[str], rows: list[Row], spelling: Spelling, is_abridged: bool = False
) -> list[pa.Array]:
    sizes = np.array(list(map(size_of, rows)))
    return [
        _column([row.get(name) for row in rows], sizes, spelling, is_abridged) for name in names
    ]


def _column(
    values: list[Any], sizes: np.ndarray, spelling: Spelling, is_abridged: bool
) -> pa.Array:
    """One column's cells. Neighbouring values of one type are turned into text together."""
    pieces, start = [], 0
    for kind, group in groupby(values, lambda v: v.dtype.kind if type(v) is np.ndarray else ""):
        alike = list(group)
        if not kind:
            texts = pa.array(list(map(spelling.cached, alike)), pa.string())
            repeats = sizes[start : start + len(alike)]
            pieces.append(texts.take(np.repeat(np.arange(len(alike)), repeats)))
        elif kind == "f":
            numbers = np.concatenate(alike)
            texts = _number_texts(_rounded(numbers) if is_abridged else numbers)
            pieces.append(spelling.numbers(texts))
        else:
            items = np.concatenate(alike).tolist()
            pieces.append(pa.array(list(map(spelling.cached, items)), pa.string()))
        start += len(alike)
    return pa.concat_arrays(pieces)


def _number_texts(numbers: np.ndarray) -> pa.Array:
    """Numbers as Python writes them, with null for NaN.

    Arrow is many times as fast, and writes the same unless a number is whole or has an exponent.
    """
    texts = pc.cast(pa.array(numbers, from_pandas=True), pa.string())
    differs = (abs(numbers) < 1e-4) | (abs(numbers) >= 1e10) | (numbers == np.floor(numbers))
    as_python = pa.array(list(map(repr, numbers[differs].tolist())), pa.string())
    return pc.replace_with_mask(texts, pa.array(differs), as_python)


@np.errstate(all="ignore")
def _rounded(values: np.ndarray) -> np.ndarray:
    """Round numbers to `ABRIDGED_DIGITS` significant digits, but never their whole part."""
    scale = 10.0 ** (ABRIDGED_DIGITS - 1 - np.floor(np.log10(np.abs(values))))
    return np.where(np.isfinite(scale) & (scale >= 1), np.round(values * scale) / scale, values)


def joined_lines(parts: Sequence[pa.Array | str]) -> bytes:
    """The text of many rows: the parts of the first row, then those of the second, and so on."""
    lines = pc.binary_join_element_wise(*parts, "")
    whole = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")
    return bytes(whole[0].as_buffer())


def csv_text(columns: Iterable[str], rows: Iterable[Row]) -> str:
    """A small table as CSV text with a header. Its rows hold no arrays."""
    names = list(columns)
    lines: list[list[Any]] = [names, *([row.get(name) for name in names] for row in rows)]
    # A lone empty cell is quoted, since readers skip an empty line.
    return "".join((",".join(map(_text, line)) or '""') + "\n" for line in lines)


def write_csv(path: Path, columns: Iterable[str], rows: Iterable[Row], layout: Layout) -> None:
    """Write a table of any length as a CSV file with a header."""
    names, spelling = list(columns), Spelling(_text, lambda texts: texts.fill_null(""))
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(csv_text(names, []).encode())
        for texts in text_columns(names, rows, layout, spelling):
            with_commas = [part for text in texts for part in (",", text)]
            file.write(joined_lines([*with_commas[1:], "\n"]))


def _text(value: Any) -> str:
    """A value as the text of a CSV cell: empty if missing, never a formula, quoted if need be."""
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        value = "'" + value
    text = "" if value is None or value != value else str(value)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
