"""CSV, TSV and other delimited text."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow.compute as pc

from resi.data.cells import NO_ROWS, Cells, CellTable, shortened
from resi.data.number_text import read_number
from resi.data.readers.body import build_table, find_body
from resi.data.readers.encodings import Decoded, to_utf8
from resi.data.readers.header import find_header, given_names, header_names
from resi.data.readers.text_rows import (
    TextRows,
    check_line_lengths,
    first_rows,
    guess_separator,
    likeliest_mark,
    split_rows,
)
from resi.data.study_spec import SEPARATORS, StudySpec
from resi.messages.errors import DataError
from resi.messages.notes import Note
from resi.tables.arrays import Indices

_SEPARATOR_LINE = re.compile(rb'"?sep=([^\w\n"])"?[,;\t ]*\r?\n', re.IGNORECASE)
_SEPARATOR_NAMES = {mark: name for name, mark in SEPARATORS.items()}
_QUOTED = re.compile(rb'"[^"]*"')
_WORD_R_WOULD_QUOTE = re.compile(rb"\b(?!(?:NA|NaN|Inf|TRUE|FALSE)\b)[A-Za-z]")
_MARKUP = re.compile(rb"\s*(<(!doctype|html|\?xml|table|meta|head)|\[?\s*\{\s*\")", re.IGNORECASE)
_SAMPLE_BYTES = 2**16


def read_tab_separated(data: bytes, spec: StudySpec) -> CellTable:
    return read_delimited(data, spec, expected="\t")


def read_delimited(data: bytes, spec: StudySpec, expected: str = ",") -> CellTable:
    """`expected` is the separator that the file's ending stands for."""
    data, notes, doubtful_encoding = _plain_text(data, spec)
    data, separator, separator_notes = _separated(data, spec, expected)
    check_line_lengths(data, separator)
    data, na_is_text = _mark_bare_na(data, separator)
    sample, line_ends = first_rows(data, separator, spec.header_row or 0)
    header = find_header(sample, spec)
    first_row = header.last + 2
    records = split_rows(data, separator, [0, *line_ends][header.last + 1], first_row)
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
    """The text, what stands between its cells, and a note if that was guessed."""
    separator = spec.separator
    if declared := _SEPARATOR_LINE.match(data):
        separator = separator or declared[1].decode()
        data = data[declared.end() - 1 :]  # an empty line stays, so rows keep their numbers
    found = separator or guess_separator(data, len(spec.columns))
    may_be_spaces = found == " " or (found is None and b"  " in data[:_SAMPLE_BYTES])
    has_header = not spec.columns or spec.header_row is not None
    if may_be_spaces and (aligned := as_tab_separated(data, has_header)):
        return aligned, "\t", ["Its columns were told apart by their position in the line."]
    found = found or likeliest_mark(data)
    if separator or found == expected:
        return data, found, []
    return data, found, [f"The separator was taken to be the {_SEPARATOR_NAMES[found]}."]


def _plain_text(data: bytes, spec: StudySpec) -> Decoded:
    """UTF-8, in lines that end with a line feed."""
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
    """R quotes all text, so there "NA" is a level and NA is missing. Says which of them is left."""
    if not _quotes_all_text(data):
        return data, None
    if b'"NA"' not in data:
        return data, False
    edge = re.escape(separator).encode() + b"\r\n"
    emptied, count = re.subn(b"NA(?<=[%b]NA)(?![^%b])" % (edge, edge), b'""', data)
    return (emptied, True) if count else (data, None)


def _quotes_all_text(data: bytes) -> bool:
    second_line = data.find(b"\n", data.find(b"\n") + 1)  # a wide file has no more in a sample
    sample = data[: max(data.rfind(b"\n", 0, _SAMPLE_BYTES), second_line)]
    return sample.startswith(b'"') and not _WORD_R_WOULD_QUOTE.search(_QUOTED.sub(b"", sample))


def _has_row_names(head: list[str], records: TextRows, separator: str, is_quoted: bool) -> bool:
    """R's write.table leaves the row names out of the header."""
    if len(records.columns) != len(head) + 1 or not head[-1].strip():
        return False
    # Empty lines aside, whatever width the parser gave them.
    widths = records.widths[Cells(text=records.columns[0]).filled()]
    if not len(widths) or (widths != len(head) + 1).any():
        return False
    # Between commas, one more cell in every row may as well be a decimal comma.
    if separator == "," and not is_quoted:
        return False
    is_unique = pc.count_distinct(records.columns[0]).as_py() >= len(widths)
    return is_unique and bool(Cells(text=records.columns[-1]).filled().any())


def _refuse_long_rows(
    names: list[str], width: int, columns: list[Cells], widths: Indices, kept: Indices, at: Indices
) -> None:
    """A value beyond the header means that a separator inside a cell has shifted the row."""
    named = _named_width(names)
    for position in range(named, len(columns)):
        rows = kept[columns[position].filled()[kept]]
        if position < width:  # an unnamed column, unless the row is longer than its header
            rows = rows[widths[rows] > width]
        if len(rows):
            row = int(rows[0])
            raise DataError(
                f"Row {at[row]:,} has more cells than the {named} column names: "
                f"'{shortened(columns[position].written(row))}' is left over. Put quotes around "
                "cells that contain the separator, such as numbers with a decimal comma, or set "
                "`separator` or `header_row`."
            )


def _refuse_lost_cells(named: int, widths: Indices, at: Indices) -> None:
    """Between spaces, nothing shows which cell of a short row is the blank one."""
    if len(short := np.flatnonzero(widths < named)):
        raise DataError(
            f"Row {at[short[0]]:,} has {widths[short[0]]} of the {named} cells, and the spaces "
            "do not show which are blank. Write NA in the blank cells, or save the file as CSV."
        )


def _named_width(names: list[str]) -> int:
    return max(index for index, name in enumerate(names) if name) + 1


def _short_rows(
    names: list[str], widths: Indices, kept: Indices, at: Indices, ends_abruptly: bool
) -> list[Note]:
    named = _named_width(names)
    if widths.min() == widths.max() >= named:
        return []
    own = widths[kept]
    short = kept[own < named]
    if not len(short):
        usual = np.bincount(own).argmax()
        longer = kept[own > usual]
        if not 0 < len(longer) <= len(kept) // 10:
            return []
        return [
            Note(
                "doubtful_rows",
                f"Row {at[longer[0]]:,} has more separators than most. Its last cell is empty, so "
                "it was kept.",
                "Check that no cell in it contains the separator.",
            )
        ]
    row = int(short[0])
    found = f"Row {at[row]:,} has {widths[row]} of the {named} cells"
    if len(short) == 1 and row == kept[-1] and (ends_abruptly or len(kept) > 1):
        raise DataError(
            f"{found}, and is the last: the file seems truncated. Copy it again, or list the row "
            "under `skip_rows`."
        )
    others = f", and {len(short) - 1:,} more rows are short" if len(short) > 1 else ""
    return [
        Note(
            "doubtful_rows",
            f"{found}{others}. The last cells were taken as missing.",
            "Check that no separator is lost and that the file is not truncated.",
        )
    ]


def _swallowed_rows(records: TextRows, separator: str, at: Indices) -> list[Note]:
    """Two stray quotation marks turn the rows between them into one cell."""
    if not records.has_line_breaks:
        return []
    mark = f"\\x{ord(separator):02x}"
    whole_row = f"\\n(?:[^\\n{mark}]*{mark}){{{min(len(records.columns) - 1, 200)}}}"
    for text in records.columns:
        if rows := pc.indices_nonzero(pc.match_substring_regex(text, whole_row)).to_pylist():
            return [
                Note(
                    "doubtful_rows",
                    f"A quoted cell in row {at[rows[0]]:,} spans lines that look like rows.",
                    'If they are, remove the stray ".',
                )
            ]
    return []


# Text whose columns are lined up with spaces, where a blank cell shows only by its position.

_MOST_TITLES = 12
_MOST_FOOTNOTES = 3
_MOST_CHARACTERS = 200_000_000


def as_tab_separated(data: bytes, has_header: bool) -> bytes | None:
    """The same lines with tabs between the cells; None if spaces will do, or nothing lines up."""
    if b'"' in data or b"\t" in data:
        return None
    lines = data.decode().replace("\r", "").split("\n")
    filled = [index for index, line in enumerate(lines) if line.strip()]
    if len(filled) < 2 or len({len(lines[index].split()) for index in filled}) == 1:
        return None
    if len(lines) * max(map(len, lines)) > _MOST_CHARACTERS:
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
    # Unaligned, with exactly one space between cells, so that two mark a blank one
    if len({lines[index].count(" ") for index in filled}) == 1:
        return data.replace(b" ", b"\t")
    return None


def _edges(is_written: np.ndarray, has_header: bool) -> list[int]:
    """Where each column begins, and the last ends. Between them, all lines have a space."""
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
    words = text.split()
    return len(words) > 1 and (
        "  " in text
        or sum(bool(read_number(w)) for w in words) > 1
        or bool(re.search(r"\d\.\d", text))
    )
