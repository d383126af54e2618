"""Choosing the rows of a file that are observations, and not empty rows, remarks or totals."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pyarrow.compute as pc

from resi.data.cells import Cells, CellTable, RowWarning
from resi.data.column_types.meanings import is_word, read_number
from resi.data.row_checks.duplicate_rows import find_copies
from resi.data.row_checks.summary_rows import find_summaries
from resi.data.study_spec import StudySpec
from resi.messages.notes import Note
from resi.tables.arrays import Indices

_FOOTER_ROWS = 12
_MOST_ROWS_LISTED = 12
_MOST_ROWS_TO_PASTE = 40
# A row of a study sheet may hold nothing but a file name, and is then no remark.
_FILE_NAME = re.compile(r"\.[A-Za-z]\w+$")


@dataclass
class Body:
    """The rows of a file that hold data, with remarks and warnings on how they were chosen."""

    kept: Indices  # positions among the rows below the header
    notes: list[str] = field(default_factory=list)
    doubts: list[RowWarning] = field(default_factory=list)


def find_body(names: list[str], columns: list[Cells], numbers: Indices, spec: StudySpec) -> Body:
    """Find the rows of data below the header of a text file or sheet.

    `numbers` (n,) gives each row's number in the file.
    """
    keep = ~np.isin(numbers, spec.skip_rows) if spec.skip_rows else np.ones(len(numbers), bool)
    empty = _empty_rows(columns, len(numbers))
    keep[empty] = False
    first = next(index for index, name in enumerate(names) if name)
    notes = []
    if keep.any() and (repeats := _repeated_headers(names, columns, first)):
        keep[repeats] = False
        notes.append(
            f"The column names are repeated in {rows_in_words(numbers[repeats])}: skipped."
        )
    body = Body(np.flatnonzero(keep), notes)
    _drop_remarks(body, columns, empty, numbers, spec)
    if _drop_summaries(body, columns.__getitem__, len(columns), numbers, spec):
        _drop_remarks(body, columns, empty, numbers, spec, is_above_summary=True)
    if stray := _stray_rows(columns[first], body.kept, empty, numbers, spec):
        others = [d for d in body.doubts if not np.isin(d.row_numbers, stray[0].row_numbers).all()]
        body.doubts = [*others, *stray]
    return body


def build_table(
    names: list[str], columns: list[Cells], numbers: Indices, body: Body, notes: list[str]
) -> CellTable:
    """Make a table of the columns that have a name and the rows that hold data."""
    take = _taker(body.kept, len(numbers))
    unnamed = [
        str(index + 1)
        for index, name in enumerate(names)
        if not name and take(columns[index]).filled().any()
    ]
    notes = [*notes, *body.notes]
    if unnamed:
        notes.append(f"Columns without a name were left out: number {', '.join(unnamed[:10])}.")
    named = [cells for name, cells in zip(names, columns, strict=True) if name]
    return CellTable(
        [name for name in names if name],
        numbers[body.kept] if len(body.kept) < len(numbers) else numbers,
        cache(lambda position: take(named[position])),
        tuple(notes),
        row_warnings=tuple(body.doubts),
    )


def without_other_rows(table: CellTable, spec: StudySpec) -> CellTable:
    """Drop the rows under `skip_rows` and the totals from a table of a format such as SPSS's.

    Such a format has no titles or remarks, but its table may still end with totals.
    """
    numbers = table.row_numbers
    body = Body(np.flatnonzero(~np.isin(numbers, spec.skip_rows)))
    if table.is_worth_checking:
        _drop_summaries(body, table.cells_to_compare, len(table.names), numbers, spec)
    take = _taker(body.kept, len(numbers))
    return replace(
        table,
        row_numbers=numbers[body.kept],
        cells=lambda position: take(table.cells(position)),
        rough_cells=lambda position: take(table.cells_to_compare(position)),
        notes=(*table.notes, *body.notes),
        row_warnings=(*table.row_warnings, *body.doubts),
    )


def checked_for_copies(table: CellTable, spec: StudySpec) -> CellTable:
    """Return the table, with a warning if some of its rows seem to be copies of others."""
    if not table.is_worth_checking:
        return table
    copies = table.row_numbers[
        find_copies(table.names, table.cells_to_compare, len(table.row_numbers))
    ]
    if not len(copies := np.setdiff1d(copies, spec.keep_rows).astype(int)):
        return table
    note = Note(
        "duplicate_rows",
        copies_message(copies, len(table.row_numbers)),
        _advice(copies, "If they are copies"),
    )
    return replace(table, row_warnings=(*table.row_warnings, RowWarning(note, copies)))


def copies_message(copies: Indices, rows: int) -> str:
    verb = "repeats" if len(copies) == 1 else "repeat"
    return (
        f"{len(copies):,} of {rows:,} rows {verb} an earlier row in every column, which is "
        f"unlikely to be chance ({rows_in_words(copies)}). Each counted as an observation."
    )


def rows_in_words(numbers: Indices) -> str:
    """Name rows for a message, as in "rows 3, 8". A long list is cut short."""
    listed = ", ".join(map(str, numbers[:_MOST_ROWS_LISTED]))
    more = len(numbers) - _MOST_ROWS_LISTED
    if more > 0:
        listed += f" and {more:,} more"
    return f"row {listed}" if len(numbers) == 1 else f"rows {listed}"


def _advice(numbers: Indices, condition: str) -> str:
    if len(numbers) > _MOST_ROWS_TO_PASTE:
        return f"{condition}, remove them from the file."
    listed = numbers.tolist()
    return f"{condition}, add `skip_rows: {listed}`; if not, `keep_rows: {listed}`."


def _taker(kept: Indices, count: int) -> Callable[[Cells], Cells]:
    """Return a function that takes the `kept` rows of a column, without a copy if they are all."""
    return lambda cells: cells if len(kept) == count else cells.take(kept)


def _drop_summaries(
    body: Body, cells: Callable[[int], Cells], width: int, numbers: Indices, spec: StudySpec
) -> bool:
    """Drop the sure summary rows from the body, and warn of the doubtful ones.

    Return whether the body's last row was dropped.
    """
    kept = body.kept
    take = _taker(kept, len(numbers))
    summaries = find_summaries(lambda position: take(cells(position)), width, len(kept))
    sure, doubtful = (
        kept[rows][~np.isin(numbers[kept[rows]], spec.keep_rows)] for rows in summaries
    )
    if len(sure):
        body.kept = kept[~np.isin(kept, sure)]
        body.notes.append(
            f"Totals, means or the like stand in {rows_in_words(numbers[sure])}: skipped. "
            "If a row is an observation, list it under `keep_rows`."
        )
    if len(doubtful):
        note = Note(
            "doubtful_rows",
            f"Totals, means or the like may stand in {rows_in_words(numbers[doubtful])}, which "
            "counted as data.",
            _advice(numbers[doubtful], "If so"),
        )
        body.doubts.append(RowWarning(note, numbers[doubtful]))
    return len(sure) > 0 and sure[-1] == kept[-1]


def _empty_rows(columns: list[Cells], count: int) -> Indices:
    empty = np.arange(count)
    for cells in columns:
        if not len(empty):
            break
        # Taking from a long column would first copy all of it into one piece.
        span = cells.take(slice(int(empty[0]), int(empty[-1]) + 1))
        empty = empty[~span.filled()[empty - empty[0]]]
    return empty


def _repeated_headers(names: list[str], columns: list[Cells], first: int) -> list[int]:
    """Return the positions of the rows that repeat the column names."""
    last = max(index for index, name in enumerate(names) if name)
    if last == first or columns[last].text is None:
        return []
    suspects = pc.indices_nonzero(pc.equal(columns[last].text, names[last])).to_pylist()
    return [
        row
        for row in suspects
        if all(cells.written(row) == name for name, cells in zip(names, columns, strict=True))
    ]


def _drop_remarks(
    body: Body,
    columns: list[Cells],
    empty: Indices,
    numbers: Indices,
    spec: StudySpec,
    is_above_summary: bool = False,
) -> None:
    """Drop the footnotes and other remarks from the end of the body.

    `is_above_summary` says that totals followed the body, so its last row may be their heading.
    """
    kept = body.kept
    end = len(kept)
    while end > max(1, len(kept) - _FOOTER_ROWS) and numbers[kept[end - 1]] not in spec.keep_rows:
        is_heading = is_above_summary and end == len(kept)
        if not _is_remark(columns, int(kept[end - 1]), empty, is_heading):
            break
        end -= 1
    if end < len(kept):
        body.kept = kept[:end]
        body.notes.append(
            f"Below the table, {rows_in_words(numbers[kept[end:]])} held remarks: skipped."
        )


def _is_remark(columns: list[Cells], row: int, empty: Indices, is_heading: bool) -> bool:
    """Return whether a row holds one text and nothing else, as a footnote or a heading does."""
    texts = (text for cells in columns if (text := cells.written(row)))
    label = next(texts, "")
    if len(columns) == 1 or not is_word(label) or any(texts):
        return False
    if _FILE_NAME.search(label) and ": " not in label:
        return False
    is_sentence = (
        label.startswith(("#", "*", "```", "---", "===")) or ": " in label or label.count(" ") >= 2
    )
    return is_heading or is_sentence or bool(np.isin(empty, np.arange(row - 3, row)).any())


def _stray_rows(
    first: Cells, kept: Indices, empty: Indices, numbers: Indices, spec: StudySpec
) -> list[RowWarning]:
    """Warn of a few last rows below a table's only gap, which often hold totals or remarks."""
    gaps = empty[(empty > kept[0]) & (empty < kept[-1])] if len(kept) else empty[:0]
    stray = kept[kept > gaps[0]] if len(gaps) else kept[:0]
    if not 0 < len(stray) <= min(_FOOTER_ROWS, len(kept) // 4):
        return []
    if read_number(first.written(int(stray[0]))) or np.isin(numbers[stray], spec.keep_rows).all():
        return []
    note = Note(
        "doubtful_rows",
        f"Below an empty row, {rows_in_words(numbers[stray])} counted as data.",
        _advice(numbers[stray], "If totals or remarks stand there"),
    )
    return [RowWarning(note, numbers[stray])]
