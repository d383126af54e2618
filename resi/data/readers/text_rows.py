"""Splitting delimited UTF-8 text into cells, all of them left as text."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from resi.data.cells import check_shape
from resi.data.number_text import is_word
from resi.data.readers.header import sample_rows
from resi.messages.errors import DataError
from resi.tables import limits
from resi.tables.arrays import Indices

# Smaller files gain nothing from Arrow's parser.
ARROW_FROM_BYTES = 100_000
_LONGEST_CELL = 2**24
_BATCH_CELLS = 500_000
_BLOCK_BYTES = 2**20
_BLOCK_BYTES_PER_COLUMN = 2**14
LAST_LINES = 20
_SNIFFED_BYTES = 2**18
_SNIFFED_ROWS = 60


class TextRows(NamedTuple):
    columns: list[pa.ChunkedArray]  # short rows are padded with empty cells
    widths: Indices  # (n,), the cells that each row really has
    has_line_breaks: bool  # whether any cell spans lines

    def padded(self, width: int) -> list[pa.ChunkedArray]:
        empty = (
            pa.chunked_array([pa.repeat("", len(self.widths))])
            if width > len(self.columns)
            else None
        )
        return [*self.columns, *[empty] * (width - len(self.columns))]


def _lines(data: bytes) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", errors="ignore", newline=None)


def _reader(data: bytes, separator: str, strict: bool = False) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    lines = map(str.strip, _lines(data)) if separator == " " else _lines(data)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def first_rows(data: bytes, separator: str, titles: int) -> tuple[list[list[str]], list[int]]:
    """Enough rows to find the header after `titles` rows, and the line on which each ends."""
    reader = _reader(data, separator)
    rows, ends = list[list[str]](), []
    try:
        for row in reader:
            check_shape(0, len(row))
            if len(rows) >= titles + sample_rows(len(row)):
                break
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        raise _open_quote(len(rows) + 1) from None
    return rows, ends


def check_line_lengths(data: bytes, separator: str) -> None:
    """Refuse a line with too many cells before it is split into millions of strings."""
    step = limits.FILE_COLUMNS * 20
    for start in range(0, len(data) - step, step):
        if data.find(b"\n", start, start + step) < 0 and data.find(b"\r", start, start + step) < 0:
            check_shape(0, data.count(separator.encode(), start, start + step))


def guess_separator(data: bytes, named: int) -> str | None:
    """The mark that splits most rows into equally many cells, a row of names among them.

    For a file without such a row, `named` is the number of cells to expect.
    """
    mark = likeliest_mark(data, named)
    if _fit(data, mark, named)[0]:
        return mark
    lines = [line for line in data[:_SNIFFED_BYTES].splitlines()[:_SNIFFED_ROWS] if line.strip()]
    if len(lines) > 1 and b" " in lines[0].strip():
        return " " if _fit(data, " ", named)[1] >= max(2, len(lines) - 1) else None
    return None


def likeliest_mark(data: bytes, named: int = 0) -> str:
    # Commas come last: they lose a tie, since they also stand in numbers and sentences.
    present = [mark for mark in "\t;|," if data.find(mark.encode(), 0, _SNIFFED_BYTES) >= 0]
    if len(present) < 2:
        return present[0] if present else ","
    return max(present, key=lambda mark: _fit(data, mark, named))


def _fit(data: bytes, separator: str, named: int) -> tuple[bool, int]:
    """Whether the mark gives a table, and how many rows have its usual width."""
    reader = _reader(data[:_SNIFFED_BYTES], separator)
    rows = [row for row in islice(reader, _SNIFFED_ROWS) if row]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths or widths.total() < len(rows) / 3:
        return False, 0
    width, count = widths.most_common(1)[0]
    if named > 1:
        return width == named, count
    wide = (row for row in rows if len(row) >= max(2, width - 1))
    return bool(named) or any(is_word(cell.strip()) for row in wide for cell in row), count


def split_rows(data: bytes, separator: str, skipped_lines: int, first_row: int) -> TextRows:
    """The rows after the first `skipped_lines` lines. `first_row` numbers them in messages."""
    start = 0
    for _ in range(skipped_lines):
        start = data.find(b"\n", start) + 1 or len(data)
    # Footnotes and broken rows come last, so only the lines before them go the quick way.
    end = len(data)
    for _ in range(LAST_LINES):
        end = max(start, data.rfind(b"\n", start, end - 1) + 1) if end > start else start
    is_large = len(data) >= ARROW_FROM_BYTES
    if is_large and _is_regular_end(data[end:], separator):
        end = len(data)
    if not is_large or not (most := _split_regular(data, start, end, separator)):
        return _split_any(data[start:], separator, first_row)
    if end == len(data):
        return most
    last = _split_any(data[end:], separator, first_row + len(most.widths))
    width = max(len(most.columns), len(last.columns))
    check_shape(len(most.widths), width)
    columns = [
        pa.chunked_array([*upper.chunks, *lower.chunks])
        for upper, lower in zip(most.padded(width), last.padded(width), strict=True)
    ]
    return TextRows(columns, np.concatenate([most.widths, last.widths]), last.has_line_breaks)


def _is_regular_end(lines: bytes, separator: str) -> bool:
    counts = {line.count(separator.encode()) for line in lines.splitlines()}
    is_closed = not any(line.count(b'"') % 2 for line in lines.splitlines())
    return len(counts) == 1 and counts != {0} and lines.endswith(b"\n") and is_closed


def _split_any(body: bytes, separator: str, first_row: int) -> TextRows:
    try:
        return _collect(_reader(body, separator, strict=True))
    except csv.Error:
        return _collect(_rows_with_loose_quotes(body, separator, first_row))


def _split_regular(data: bytes, start: int, end: int, separator: str) -> TextRows | None:
    """The quick way, for one row a line and equally many cells in each; else None."""
    from pyarrow import csv as arrow_csv

    sample = data[start : min(end, start + _SNIFFED_BYTES)]
    if separator == " " or f'{separator} "'.encode() in sample or not sample.strip():
        return None
    if data.count(b'"', max(start, data.rfind(b"\n", start, end - 1)), end) % 2:
        return None
    line_end = data.find(b"\n", start + len(sample))  # the sample may end within the first line
    sample = data[start:line_end] if line_end > 0 and b"\n" not in sample else sample
    width = len(next(_reader(sample.lstrip(b"\r\n"), separator)))
    has_quotes = b'"' in data
    # Counting lines takes time, and matters only near the limits or if a cell may span lines.
    may_be_too_long = end - start > limits.FILE_CELLS // width
    lines = _line_count(data, start, end) if has_quotes or may_be_too_long else None
    check_shape(lines or 0, width)
    names = [str(index) for index in range(width)]
    # Each block adds a piece to every column, so a wide file takes large ones.
    block = min(max(_BLOCK_BYTES, width * _BLOCK_BYTES_PER_COLUMN), 2**30)
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(data).slice(start, end - start)),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=block),
            arrow_csv.ParseOptions(
                delimiter=separator,
                quote_char='"' if has_quotes else False,
                ignore_empty_lines=False,
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if lines not in (None, len(table)):
        return None
    check_shape(len(table), width)
    return TextRows(table.columns, np.full(len(table), width, np.int32), False)


def _line_count(data: bytes, start: int, end: int) -> int:
    blocks = (
        np.frombuffer(data, np.uint8, min(_BLOCK_BYTES, end - at), at)
        for at in range(start, end, _BLOCK_BYTES)
    )
    return sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)


def _rows_with_loose_quotes(body: bytes, separator: str, first_row: int) -> Iterator[list[str]]:
    """Put up with text after a closing quote, but not with a quote that swallows rows."""
    reader = _reader(body + b"\n\n", separator)
    count = 0
    try:
        for count, row in enumerate(reader, 1):
            if reader.line_num > count:
                raise _open_quote(first_row + count - 1)
            yield row
    except csv.Error:
        raise _open_quote(first_row + count) from None


def _open_quote(row: int) -> DataError:
    return DataError(
        f"Row {row:,} opens a quotation mark that is not properly closed. The file is truncated, "
        'or a cell begins with a stray ": remove it.'
    )


def _collect(rows: Iterator[list[str]]) -> TextRows:
    chunks: list[list[pa.Array]] = []
    widths: list[int] = []
    while batch := list(islice(rows, max(1, _BATCH_CELLS // max(len(chunks), 200)))):
        done = len(widths)
        widths.extend(map(len, batch))
        width = max(len(chunks), *widths[done:])
        check_shape(len(widths), width)
        chunks.extend([pa.repeat("", done)] for _ in range(width - len(chunks)))
        for column, cells in zip_longest(chunks, zip_longest(*batch, fillvalue="")):
            column.append(pa.array(cells, pa.string()) if cells else pa.repeat("", len(batch)))
    columns = [pa.chunked_array(column) for column in chunks]
    return TextRows(columns, np.array(widths, np.int32), getattr(rows, "line_num", 0) > len(widths))
