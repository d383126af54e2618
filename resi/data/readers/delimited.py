"""Reading CSV, TSV and other delimited text, including columns that are lined up with spaces."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from resi.data.cells import NO_ROWS, Cells, CellTable, check_shape, shortened
from resi.data.column_types.meanings import is_word, read_number
from resi.data.readers.body import build_table, find_body
from resi.data.readers.encodings import Decoded, to_utf8
from resi.data.readers.header import find_header, given_names, header_names, sample_rows
from resi.data.study_spec import SEPARATORS, StudySpec
from resi.messages.errors import DataError
from resi.messages.notes import Note
from resi.messages.private_text import quoted_cell
from resi.tables import limits
from resi.tables.arrays import Indices

_SEPARATOR_LINE = re.compile(rb'"?sep=([^\w\n"])"?[,;\t ]*\r?\n', re.IGNORECASE)
_SEPARATOR_NAMES = {mark: name for name, mark in SEPARATORS.items()}
_QUOTED = re.compile(rb'"[^"]*"')
_WORD_R_WOULD_QUOTE = re.compile(rb"\b(?!(?:NA|NaN|Inf|TRUE|FALSE)\b)[A-Za-z]")
_MARKUP = re.compile(rb"\s*(<(!doctype|html|\?xml|table|meta|head)|\[?\s*\{\s*\")", re.IGNORECASE)
_SAMPLE_BYTES = 2**16
_MOST_TITLES = 12
_MOST_FOOTNOTES = 3
_MOST_ALIGNED_CHARACTERS = 200_000_000
# Smaller files gain nothing from Arrow's parser.
ARROW_FROM_BYTES = 100_000
_LONGEST_CELL = 2**24
_BATCH_CELLS = 500_000
_BLOCK_BYTES = 2**20
_BLOCK_BYTES_PER_COLUMN = 2**14
LAST_LINES = 20
_SNIFFED_BYTES = 2**18
_SNIFFED_ROWS = 60


class _TextRows(NamedTuple):
    """The rows of delimited text, split into columns of text."""

    columns: list[pa.ChunkedArray]  # with empty cells where a row is short
    widths: Indices  # (n,), the cells that each row really has
    has_line_breaks: bool  # whether any cell spans lines

    def padded(self, width: int) -> list[pa.ChunkedArray]:
        """Return the columns, followed by empty ones up to `width`."""
        if width <= len(self.columns):
            return self.columns
        empty = pa.chunked_array([pa.repeat("", len(self.widths))])
        return self.columns + [empty] * (width - len(self.columns))


def read_tab_separated(data: bytes, spec: StudySpec) -> CellTable:
    return read_delimited(data, spec, expected="\t")


def read_delimited(data: bytes, spec: StudySpec, expected: str = ",") -> CellTable:
    """Read delimited text as a table of cells.

    `expected` is the separator that the file's ending stands for. Any other is remarked on.
    """
    data, notes, doubtful_encoding = _plain_text(data, spec)
    data, separator, separator_notes = _separated(data, spec, expected)
    _check_line_lengths(data, separator)
    data, na_is_text = _mark_bare_na(data, separator)
    sample, line_ends = _first_rows(data, separator, spec.header_row or 0)
    header = find_header(sample, spec)
    first_row = header.last + 2
    records = _split_rows(data, separator, [0, *line_ends][header.last + 1], first_row)
    if not len(records.widths):
        raise DataError(NO_ROWS)
    if spec.columns:
        head = names = given_names(spec.columns, [Cells(text=text) for text in records.columns])
    else:
        head = header.names
        if header.is_one_row and _has_row_names(head, records, separator, _quotes_all_text(data)):
            head = ["", *head]
        names = header_names(head, len(records.columns))
    columns = [Cells(text=text) for text in records.padded(len(names))]
    numbers = np.arange(first_row, first_row + len(records.widths))
    body = find_body(names, columns, numbers, spec)
    warnings = []
    if len(body.kept):
        _refuse_long_rows(names, len(head), columns, records.widths, body.kept, numbers)
        if separator == " ":
            _refuse_lost_cells(_named_width(names), records.widths[body.kept], numbers[body.kept])
        warnings += _short_rows(names, records.widths, body.kept, numbers, not data.endswith(b"\n"))
        warnings += _swallowed_rows(records, separator, numbers)
    return replace(
        build_table(names, columns, numbers, body, [*notes, *separator_notes, *header.notes]),
        warnings=tuple(warnings),
        separator=separator,
        na_is_text=na_is_text,
        aliases=header.aliases_among(names),
        first_rows=sample,
        doubtful_encoding=doubtful_encoding,
    )


def _separated(data: bytes, spec: StudySpec, expected: str) -> tuple[bytes, str, list[str]]:
    """Return the text, the separator between its cells, and a remark if that was guessed.

    Text that is lined up with spaces is returned with tabs between its cells.
    """
    separator = spec.separator
    if declared := _SEPARATOR_LINE.match(data):
        separator = separator or declared[1].decode()
        data = data[declared.end() - 1 :]  # An empty line stays, so rows keep their numbers.
    mark = separator or _guess_separator(data, len(spec.columns))
    may_be_spaces = mark == " " or (mark is None and b"  " in data[:_SAMPLE_BYTES])
    has_header = not spec.columns or spec.header_row is not None
    if may_be_spaces and (aligned := _as_tab_separated(data, has_header)):
        return aligned, "\t", ["Its columns were told apart by their position in the line."]
    mark = mark or _likeliest_mark(data)
    if separator or mark == expected:
        return data, mark, []
    return data, mark, [f"The separator was taken to be the {_SEPARATOR_NAMES[mark]}."]


def _plain_text(data: bytes, spec: StudySpec) -> Decoded:
    """Convert a file to UTF-8 with lines that end in a line feed, and refuse what is not text."""
    not_text = DataError(
        "It is not a table in plain text: it is damaged, or of another format than its name says. "
        "Save it again as CSV."
    )
    if b"\0\0\0\0" in data[:_SAMPLE_BYTES]:
        raise not_text
    decoded = to_utf8(data, spec.encoding)
    data = decoded.data
    if b"\0" in data:
        raise not_text
    if _MARKUP.match(data):
        raise DataError(
            "It is a web page, XML or JSON, not a table in plain text. If a spreadsheet program "
            "opens it, save it there as .xlsx or CSV."
        )
    sample = data[:_SAMPLE_BYTES].removesuffix(b"\r")
    if sample.count(b"\r") > sample.count(b"\r\n"):
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(b"\x1a")  # the end-of-file mark of DOS
    if data.endswith((b"\n\n", b"\n\r\n")):
        data = data.rstrip(b"\r\n") + b"\n"
    return decoded._replace(data=data)


def _mark_bare_na(data: bytes, separator: str) -> tuple[bytes, bool | None]:
    """Tell a missing NA from the text "NA" in a file that quotes all text, as R's files do.

    If the file has both, the bare NAs are blanked. Return the data, and whether the NAs that remain
    are text; that is None where the file does not show it.
    """
    if not _quotes_all_text(data):
        return data, None
    if b'"NA"' not in data:
        return data, False
    edge = re.escape(separator).encode() + b"\r\n"
    emptied, count = re.subn(b"NA(?<=[%b]NA)(?![^%b])" % (edge, edge), b'""', data)
    return (emptied, True) if count else (data, None)


def _quotes_all_text(data: bytes) -> bool:
    """Return whether the start of a file has all of its text in quotes, as R writes it."""
    # The sample has at least two whole lines, even if the file is very wide.
    second_line = data.find(b"\n", data.find(b"\n") + 1)
    sample = data[: max(data.rfind(b"\n", 0, _SAMPLE_BYTES), second_line)]
    return sample.startswith(b'"') and not _WORD_R_WOULD_QUOTE.search(_QUOTED.sub(b"", sample))


def _has_row_names(head: list[str], records: _TextRows, separator: str, is_quoted: bool) -> bool:
    """Return whether each row begins with a row name, which R leaves out of the header."""
    if len(records.columns) != len(head) + 1 or not head[-1].strip():
        return False
    # Empty lines are left out, since the two parsers give them different widths.
    widths = records.widths[Cells(text=records.columns[0]).filled()]
    if not len(widths) or (widths != len(head) + 1).any():
        return False
    # Between commas, one more cell in every row may as well be a decimal comma.
    if separator == "," and not is_quoted:
        return False
    is_unique = pc.count_distinct(records.columns[0]).as_py() >= len(widths)
    return is_unique and bool(Cells(text=records.columns[-1]).filled().any())


def _refuse_long_rows(
    names: list[str],
    width: int,
    columns: list[Cells],
    widths: Indices,
    kept: Indices,
    numbers: Indices,
) -> None:
    """Refuse a row with a value beyond the header, since a stray separator has shifted it."""
    named = _named_width(names)
    for position in range(named, len(columns)):
        rows = kept[columns[position].filled()[kept]]
        if position < width:  # A column may lack a name, so only rows longer than the header count.
            rows = rows[widths[rows] > width]
        if len(rows):
            row = int(rows[0])
            raise DataError(
                f"Row {numbers[row]:,} has more cells than the {named} column names: "
                f"{quoted_cell(shortened(columns[position].written(row)))} is left over. Put "
                "quotes around cells that contain the separator, such as numbers with a decimal "
                "comma, or set `separator` or `header_row`."
            )


def _refuse_lost_cells(named: int, widths: Indices, numbers: Indices) -> None:
    """Refuse a short row of space-separated text, where nothing shows which cell is blank."""
    if len(short := np.flatnonzero(widths < named)):
        raise DataError(
            f"Row {numbers[short[0]]:,} has {widths[short[0]]} of the {named} cells, and the "
            "spaces do not show which are blank. Write NA in the blank cells, or save the file as "
            "CSV."
        )


def _named_width(names: list[str]) -> int:
    return max(index for index, name in enumerate(names) if name) + 1


def _short_rows(
    names: list[str], widths: Indices, kept: Indices, numbers: Indices, ends_abruptly: bool
) -> list[Note]:
    """Warn of rows with fewer or more cells than usual, and refuse a last row that is cut off."""
    named = _named_width(names)
    if widths.min() == widths.max() >= named:
        return []
    kept_widths = widths[kept]
    short = kept[kept_widths < named]
    if not len(short):
        usual = np.bincount(kept_widths).argmax()
        longer = kept[kept_widths > usual]
        if not 0 < len(longer) <= len(kept) // 10:
            return []
        return [
            Note(
                "doubtful_rows",
                f"Row {numbers[longer[0]]:,} has more separators than most. Its last cell is "
                "empty, so it was kept.",
                "Check that no cell in it contains the separator.",
            )
        ]
    row = int(short[0])
    finding = f"Row {numbers[row]:,} has {widths[row]} of the {named} cells"
    if len(short) == 1 and row == kept[-1] and (ends_abruptly or len(kept) > 1):
        raise DataError(
            f"{finding}, and is the last: the file seems truncated. Copy it again, or list the row "
            "under `skip_rows`."
        )
    others = f", and {len(short) - 1:,} more rows are short" if len(short) > 1 else ""
    return [
        Note(
            "doubtful_rows",
            f"{finding}{others}. The last cells were taken as missing.",
            "Check that no separator is lost and that the file is not truncated.",
        )
    ]


def _swallowed_rows(records: _TextRows, separator: str, numbers: Indices) -> list[Note]:
    """Warn of a cell that seems to hold whole rows, as happens between two stray quotes."""
    if not records.has_line_breaks:
        return []
    mark = f"\\x{ord(separator):02x}"
    whole_row = f"\\n(?:[^\\n{mark}]*{mark}){{{min(len(records.columns) - 1, 200)}}}"
    for text in records.columns:
        if rows := pc.indices_nonzero(pc.match_substring_regex(text, whole_row)).to_pylist():
            return [
                Note(
                    "doubtful_rows",
                    f"A quoted cell in row {numbers[rows[0]]:,} spans lines that look like rows.",
                    'If they are, remove the stray ".',
                )
            ]
    return []


def _as_tab_separated(data: bytes, has_header: bool) -> bytes | None:
    """Put tabs between the cells of text whose columns are lined up with spaces.

    In such text, a blank cell shows only by its position. Return None if splitting at spaces will
    do, or if nothing lines up.
    """
    if b'"' in data or b"\t" in data:
        return None
    lines = data.decode().replace("\r", "").split("\n")
    filled = [index for index, line in enumerate(lines) if line.strip()]
    if len(filled) < 2 or len({len(lines[index].split()) for index in filled}) == 1:
        return None
    if len(lines) * max(map(len, lines)) > _MOST_ALIGNED_CHARACTERS:
        return None
    characters = np.array(lines).view(np.uint32).reshape(len(lines), -1)
    is_written = characters > ord(" ")
    ends = [index + 1 for index in filled[::-1][: _MOST_FOOTNOTES + 1]]
    for start in filled[:_MOST_TITLES]:
        for end in ends:
            if end - start < max(2, len(filled) / 2):
                continue
            edges = _edges(is_written[start:end], has_header)
            rows = [[line[a:b].strip() for a, b in pairwise(edges)] for line in lines[start:end]]
            if len(edges) > 2 and not any(map(_is_two_cells, {c for row in rows for c in row})):
                return "\n".join([*lines[:start], *map("\t".join, rows), *lines[end:]]).encode()
    # If nothing lines up but all lines have equally many spaces, two spaces mark a blank cell.
    if len({lines[index].count(" ") for index in filled}) == 1:
        return data.replace(b" ", b"\t")
    return None


def _edges(is_written: np.ndarray, has_header: bool) -> list[int]:
    """Return where each column of aligned text begins, and where the last one ends.

    `is_written` is (lines, characters). A column can begin only after a space in all lines.
    """
    used = np.asarray(is_written.any(axis=0))
    starts = np.flatnonzero(used & ~np.append(False, used[:-1])).tolist()
    edges = [0]
    for start, end in pairwise([*starts[1:], len(used)]):
        # Text without a name above it, or a name without values, may be a second word.
        is_whole = is_written[0, start:end].any() and is_written[1:, start:end].any()
        is_whole = is_whole and is_written[1:, edges[-1] : start].any()
        follows_a_word = (is_written[:, start - 2] & is_written[:, start]).any()
        if is_whole or not has_header or not follows_a_word:
            edges.append(start)
    return [*edges, len(used)]


def _is_two_cells(text: str) -> bool:
    """Return whether the text of one aligned cell looks like two cells that were not told apart."""
    words = text.split()
    return len(words) > 1 and (
        "  " in text
        or sum(bool(read_number(w)) for w in words) > 1
        or bool(re.search(r"\d\.\d", text))
    )


def _lines(data: bytes) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", errors="ignore", newline=None)


def _reader(data: bytes, separator: str, strict: bool = False) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    lines = map(str.strip, _lines(data)) if separator == " " else _lines(data)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _first_rows(data: bytes, separator: str, titles: int) -> tuple[list[list[str]], list[int]]:
    """Return enough rows to find the header after `titles` rows, and the line where each ends."""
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


def _check_line_lengths(data: bytes, separator: str) -> None:
    """Refuse a line with too many cells before it is split into millions of strings."""
    step = limits.FILE_COLUMNS * 20
    for start in range(0, len(data) - step, step):
        if data.find(b"\n", start, start + step) < 0 and data.find(b"\r", start, start + step) < 0:
            check_shape(0, data.count(separator.encode(), start, start + step))


def _guess_separator(data: bytes, named: int) -> str | None:
    """Return the mark that splits most rows into equally many cells, or None if no mark does.

    One of those rows must hold names. For a file without a header, `named` is the number of cells
    to expect.
    """
    mark = _likeliest_mark(data, named)
    if _fit(data, mark, named)[0]:
        return mark
    lines = [line for line in data[:_SNIFFED_BYTES].splitlines()[:_SNIFFED_ROWS] if line.strip()]
    if len(lines) > 1 and b" " in lines[0].strip():
        return " " if _fit(data, " ", named)[1] >= max(2, len(lines) - 1) else None
    return None


def _likeliest_mark(data: bytes, named: int = 0) -> str:
    """Return whichever of the tab, semicolon, bar and comma splits the text best."""
    # The comma comes last and so loses a tie, since it also stands in numbers and sentences.
    present = [mark for mark in "\t;|," if data.find(mark.encode(), 0, _SNIFFED_BYTES) >= 0]
    if len(present) < 2:
        return present[0] if present else ","
    return max(present, key=lambda mark: _fit(data, mark, named))


def _fit(data: bytes, separator: str, named: int) -> tuple[bool, int]:
    """Return whether a separator gives a table, and how many rows then have the usual width."""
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


def _split_rows(data: bytes, separator: str, skipped_lines: int, first_row: int) -> _TextRows:
    """Split the text after its first `skipped_lines` lines into cells.

    `first_row` is the number that messages give to the first of these rows.
    """
    start = 0
    for _ in range(skipped_lines):
        start = data.find(b"\n", start) + 1 or len(data)
    # Footnotes and broken rows come last, so the last lines may need the slower parser.
    end = len(data)
    for _ in range(LAST_LINES):
        end = max(start, data.rfind(b"\n", start, end - 1) + 1) if end > start else start
    is_large = len(data) >= ARROW_FROM_BYTES
    if is_large and _is_regular_end(data[end:], separator):
        end = len(data)
    if not is_large or not (regular := _split_regular(data, start, end, separator)):
        return _split_any(data[start:], separator, first_row)
    if end == len(data):
        return regular
    last = _split_any(data[end:], separator, first_row + len(regular.widths))
    width = max(len(regular.columns), len(last.columns))
    check_shape(len(regular.widths), width)
    columns = [
        pa.chunked_array([*upper.chunks, *lower.chunks])
        for upper, lower in zip(regular.padded(width), last.padded(width), strict=True)
    ]
    return _TextRows(columns, np.concatenate([regular.widths, last.widths]), last.has_line_breaks)


def _is_regular_end(lines: bytes, separator: str) -> bool:
    """Return whether a file's last lines are whole rows with equally many cells."""
    counts = {line.count(separator.encode()) for line in lines.splitlines()}
    is_closed = not any(line.count(b'"') % 2 for line in lines.splitlines())
    return len(counts) == 1 and counts != {0} and lines.endswith(b"\n") and is_closed


def _split_any(body: bytes, separator: str, first_row: int) -> _TextRows:
    """Split text into cells with Python's parser, which is slow but takes rows of any width."""
    try:
        return _collect(_reader(body, separator, strict=True))
    except csv.Error:
        return _collect(_rows_with_loose_quotes(body, separator, first_row))


def _split_regular(data: bytes, start: int, end: int, separator: str) -> _TextRows | None:
    """Split text into cells with Arrow's parser, which is quick.

    Return None unless each line is one row and all rows have equally many cells.
    """
    from pyarrow import csv as arrow_csv

    sample = data[start : min(end, start + _SNIFFED_BYTES)]
    if separator == " " or f'{separator} "'.encode() in sample or not sample.strip():
        return None
    if data.count(b'"', max(start, data.rfind(b"\n", start, end - 1)), end) % 2:
        return None
    line_end = data.find(b"\n", start + len(sample))  # The sample may end within the first line.
    sample = data[start:line_end] if line_end > 0 and b"\n" not in sample else sample
    width = len(next(_reader(sample.lstrip(b"\r\n"), separator)))
    has_quotes = b'"' in data
    # Counting lines takes time, and matters only near the limits or if a cell may span lines.
    may_be_too_long = end - start > limits.FILE_CELLS // width
    lines = data.count(b"\n", start, end) if has_quotes or may_be_too_long else None
    check_shape(lines or 0, width)
    names = [str(index) for index in range(width)]
    # Each block adds a piece to every column, so a wide file is read in large blocks.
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
    return _TextRows(table.columns, np.full(len(table), width, np.int32), False)


def _rows_with_loose_quotes(body: bytes, separator: str, first_row: int) -> Iterator[list[str]]:
    """Yield the rows of text with faulty quotes, but refuse a quote that swallows other rows."""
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


def _collect(rows: Iterator[list[str]]) -> _TextRows:
    """Gather rows of cells into columns, in batches so that few Python strings exist at once."""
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
    return _TextRows(
        columns, np.array(widths, np.int32), getattr(rows, "line_num", 0) > len(widths)
    )
