"""Reading Excel and OpenDocument workbooks.

The library calamine reads the cells. It allots memory to every cell between the first and the last
filled one, so one cell in a far corner would ask for hundreds of gigabytes. Nor does it tell which
formulas have no result. So a sheet's XML is first scanned for both.
"""

import posixpath
import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import datetime
from io import BytesIO
from typing import IO, Any
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import ZipFile

import numpy as np
import pyarrow as pa
from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from resi.data.cells import (
    Cells,
    CellTable,
    NameIndex,
    about_place,
    check_shape,
    reading_as,
    tidy_text,
)
from resi.data.column_types.meanings import UNCALCULATED
from resi.data.readers.body import build_table, find_body
from resi.data.readers.compression import open_archive
from resi.data.readers.header import Merged, find_header, given_names, header_names, sample_rows
from resi.data.study_spec import StudySpec
from resi.messages.errors import DataError, quoted, suggest
from resi.tables import limits
from resi.tables.levels import level_label

_BLOCK_BYTES = 2**22
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")
_PREFIX = rb"<(?:\w+:)?"
# A cell that is not closed at once has content. Formatting alone does not count.
_FILLED_CELL = re.compile(
    _PREFIX + rb"c\s(?:[^>]*?\s)?r=[\"']([A-Za-z]+)(\d+)[\"'][^>]*(?<!/)>(?!</)"
)
_ERROR_CELL = re.compile(rb"r=\"([A-Z]+\d+)\"[^>]* t=\"e\"[^>]*>(?:<f[^v]*?)?<v>(#(?!N/A)[^<]*)<")
_FORMULA_CELL = re.compile(
    _PREFIX + rb"c\s([^>]*)>\s*" + _PREFIX + rb"f\b(?:[^>]*/>|[^>]*>[^<]*<[^>]*>)\s*"
    rb"(?:" + _PREFIX + rb"(v|is)\b(?:[^>]*/>|[^>]*>([^<]*)))?"
)
_REFERENCE = re.compile(rb"\br=[\"']([A-Za-z]+)(\d+)")
_IS_TEXT = re.compile(rb"\bt=[\"'](str|inlineStr)")


@dataclass
class _Extent:
    """How far a sheet's cells reach, and which have no value. Rows and columns count from 1."""

    rows: int = 0
    columns: int = 0
    filled: int = 0
    first_error: str = ""  # such as "#DIV/0! in C7"
    uncalculated: list[tuple[int, int]] = field(default_factory=list)  # (row, column) of formulas

    def check(self, sheet: str) -> None:
        """Refuse a sheet that reaches too far to be loaded."""
        sparse = max(limits.SMALL_SHEET_CELLS, self.filled * limits.SHEET_SPARSENESS)
        if self.rows * self.columns <= min(sparse, limits.SHEET_CELLS):
            return
        reach = f"Sheet '{sheet}' reaches to row {self.rows:,} and column {_letters(self.columns)}"
        if self.rows * self.columns > sparse:
            raise DataError(
                f"{reach}, but is almost empty. Delete the stray cells far from the table "
                "(Ctrl+End leads to them), or copy the table to a new workbook."
            )
        raise DataError(
            f"{reach}, and the limit is {limits.SHEET_CELLS:,} cells. Save it as a CSV file."
        )


def read_workbook(data: bytes, spec: StudySpec) -> CellTable:
    """Read the sheet that `sheet` names, or else the first visible one that holds a table."""
    with ExitStack() as stack:
        stack.enter_context(reading_as("a workbook"))
        xlsx, extents = None, {}
        if data.startswith(b"PK"):
            archive = stack.enter_context(open_archive(data))
            if "content.xml" in archive.namelist():
                extents = _ods_extents(archive)
            else:
                xlsx = archive
        workbook = stack.enter_context(_opened(data))
        candidates = _candidates(workbook, spec.sheet)
        first: CellTable | None = None
        for name in candidates:
            extent = _xlsx_extent(xlsx, name) if xlsx else extents.get(name, _Extent())
            extent.check(name)
            sheet = workbook.get_sheet_by_name(name)
            if sheet.end is None:
                continue
            rows = _rows(sheet, extent)
            merged = [Merged(*start, *end) for start, end in sheet.merged_cell_ranges or ()]
            others = tuple(other for other in candidates if other != name)
            with about_place(f"Sheet '{name}'"):
                table = _table(rows, merged, spec)
            table = _with_remarks(table, name, others, extent)
            if len(table.names) > 1 and len(table.row_numbers):
                return table
            first = first or table  # This may be a cover sheet, so it is a last resort.
    if first is None:
        raise DataError(f"Sheet '{spec.sheet}' is empty." if spec.sheet else "It is empty.")
    return first


def _opened(data: bytes) -> CalamineWorkbook:
    try:
        return CalamineWorkbook.from_filelike(BytesIO(data))
    except CalamineError as error:
        if isinstance(error, PasswordError) or _ENCRYPTED in data:
            raise DataError("It is locked with a password. Save a copy without one.") from None
        raise


def _with_remarks(
    table: CellTable, name: str, others: tuple[str, ...], extent: _Extent
) -> CellTable:
    notes = table.notes
    if others:
        notes = (f"Sheet '{name}' was read, not {quoted(others)}. To choose, set `sheet`.", *notes)
    if extent.first_error:
        notes += (f"Cells with an error, such as {extent.first_error}, counted as missing.",)
    return replace(table, notes=notes, other_sheets=others)


def _candidates(workbook: CalamineWorkbook, wanted: str | None) -> list[str]:
    """Return the sheet `wanted`, by name or else by position, or all visible sheets for None."""
    sheets = [s for s in workbook.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible] or names
    if wanted is None:
        return visible
    if len(positions := NameIndex([tidy_text(name) for name in names]).find(wanted)) == 1:
        return [names[positions[0]]]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(visible):
        return [visible[int(wanted) - 1]]
    raise DataError(f"It has no sheet '{wanted}'. {suggest(wanted, names)}")


def _rows(sheet: CalamineSheet, known: _Extent) -> list[list[Any]]:
    """Return a sheet's rows from cell A1 on, so that their positions are those in the sheet."""
    last_row, last_column = sheet.end or (0, 0)
    check_shape(last_row + 1, last_column + 1)
    extent = _Extent(last_row + 1, last_column + 1)
    # An .xls file has no XML to scan, so its extent can be checked only here.
    if extent.rows * extent.columns > limits.SMALL_SHEET_CELLS:
        extent.filled = sum(len(row) - row.count("") for row in sheet.iter_rows())
        extent.check(sheet.name)
    rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    for row, column in known.uncalculated:
        rows += [[""] * len(rows[0]) for _ in range(row - len(rows))]
        if column <= len(rows[0]):
            rows[row - 1][column - 1] = UNCALCULATED
    return rows


def _table(rows: list[list[Any]], merged: list[Merged], spec: StudySpec) -> CellTable:
    first = next((index for index, row in enumerate(rows) if any(row)), 0)
    count = max(first, spec.header_row or 0) + sample_rows(len(rows[0]))
    sample = [list(map(_text, row)) for row in rows[:count]]
    header = find_header(sample, spec, merged)
    if _fill_merged(rows, merged, header.last):
        header.notes.append("The value of a merged cell was given to every row that it spans.")
    below = rows[header.last + 1 :]
    columns = [_cells([row[position] for row in below]) for position in range(len(rows[0]))]
    names = given_names(spec.columns, columns) if spec.columns else header_names(header.names, 0)
    numbers = np.arange(len(below)) + header.last + 2
    body = find_body(names, columns, numbers, spec)
    table = build_table(names, columns, numbers, body, header.notes)
    return replace(table, aliases=header.aliases_among(names), first_rows=sample)


def _fill_merged(rows: list[list[Any]], merged: list[Merged], header: int) -> bool:
    """Copy each merged cell's value down its rows, and return whether the data had such a cell."""
    in_data = [
        c for c in merged if header < c.top < min(c.bottom, len(rows)) and c.left < len(rows[0])
    ]
    for top, left, bottom, _ in in_data:
        for row in rows[top + 1 : bottom + 1]:
            row[left] = rows[top][left]
    return bool(in_data)


def _text(value: Any) -> str:
    return value.isoformat(" ") if isinstance(value, datetime) else level_label(value)


def _cells(values: list[Any]) -> Cells:
    is_number = [type(value) in (float, int) for value in values]
    pairs = list(zip(values, is_number, strict=True))
    numbers = np.array([value if number else np.nan for value, number in pairs], float)
    texts = [None if number or value == "" else _text(value) for value, number in pairs]
    if not any(texts):
        return Cells(numbers=numbers)
    return Cells(pa.array(texts, pa.string()), numbers if any(is_number) else None)


def _letters(column: int) -> str:
    """Return a spreadsheet's letters for a column, such as AA for column 27."""
    return _letters((column - 1) // 26) + chr(ord("A") + (column - 1) % 26) if column else ""


def _column_number(letters: bytes) -> int:
    return sum((code - 64) * 26**place for place, code in enumerate(reversed(letters.upper())))


def _xlsx_extent(archive: ZipFile, sheet: str) -> _Extent:
    """Scan the XML of an .xlsx sheet for its extent, its errors and its uncalculated formulas."""
    extent = _Extent()
    formulas = []
    name, is_never_calculated = _part_of(archive, sheet)
    with archive.open(name) as part:
        for block in _whole_rows(part):
            if re.search(_PREFIX + rb"f[ >/]", block):
                formulas += _FORMULA_CELL.findall(block)
            if cells := _FILLED_CELL.findall(block):
                letters, rows = (set(items) for items in zip(*cells, strict=True))
                extent.rows = max(extent.rows, *map(int, rows))
                extent.columns = max(extent.columns, *map(_column_number, letters))
                extent.filled += len(cells)
            if not extent.first_error and b't="e"' in block and (cell := _ERROR_CELL.search(block)):
                extent.first_error = f"{cell[2].decode()} in {cell[1].decode()}"
    extent.uncalculated = _uncalculated(formulas, is_never_calculated)
    return extent


def _uncalculated(
    formulas: list[tuple[bytes, bytes, bytes]], is_never_calculated: bool
) -> list[tuple[int, int]]:
    """Return the (row, column) of each formula whose result was never calculated.

    Programs that write formulas but cannot calculate them leave no result, or 0 for all of them.
    """
    without_result, zeros, calculated_columns = [], [], set()
    for attributes, value_tag, value in formulas:
        if reference := _REFERENCE.search(attributes):
            cell = int(reference[2]), _column_number(reference[1])
            if value == b"0":
                zeros.append(cell)
            elif value or (value_tag and _IS_TEXT.search(attributes)):
                calculated_columns.add(cell[1])
            else:
                without_result.append(cell)
    zeros = [cell for cell in zeros if is_never_calculated and cell[1] not in calculated_columns]
    return without_result + zeros


def _whole_rows(part: IO[bytes]) -> Iterator[bytes]:
    """Yield a sheet's XML in blocks that end with a whole row where possible."""
    rest = b""
    while block := part.read(_BLOCK_BYTES):
        whole, end, rest = (rest + block).rpartition(b"row>")
        if len(rest) > _BLOCK_BYTES:
            whole, end, rest = (whole + end + rest).rpartition(b"<")
            end, rest = b"", b"<" + rest[:_BLOCK_BYTES]
        yield whole + end
    yield rest


def _part_of(archive: ZipFile, sheet: str) -> tuple[str, bool]:
    """Return a sheet's path in the archive, and whether the workbook was never calculated."""
    parts = {name.lower().replace("\\", "/").lstrip("/"): name for name in archive.namelist()}

    def elements(part: str) -> list[ElementTree.Element]:
        return list(ElementTree.fromstring(archive.read(parts[part])).iter())

    def linked(part: str, key: str, ending: str) -> str:
        folder, name = posixpath.split(part)
        links = elements(posixpath.join(folder, "_rels", f"{name}.rels"))
        link = next(e for e in links if f"/{e.get(key)}".endswith(f"/{ending}"))
        return (
            posixpath.normpath(posixpath.join("/", folder, link.get("Target", "")))
            .lstrip("/")
            .lower()
        )

    book = linked("", "Type", "officeDocument") if "_rels/.rels" in parts else "xl/workbook.xml"
    contents = elements(book)
    link = next(
        value
        for element in contents
        if element.tag.endswith("sheet") and element.get("name") == sheet
        for key, value in element.items()
        if key.endswith("}id")
    )
    asks = any(element.get("fullCalcOnLoad") in ("1", "true") for element in contents)
    # Excel keeps the request to calculate even after doing so, but then adds a calculation chain.
    has_chain = any(name.endswith("calcchain.xml") for name in parts)
    return parts[linked(book, "Id", link)], asks and not has_chain


def _ods_extents(archive: ZipFile) -> dict[str, _Extent]:
    """Scan an OpenDocument workbook for the extent of each sheet, and refuse one that is too large.

    All sheets are checked, since all are loaded at once. One cell or row of the XML may stand for
    many equal ones.
    """
    extents = {}
    extent, sheet = _Extent(), ""
    row = column = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal extent, sheet, row, column
        if tag == "table:table":
            extent, sheet, row = _Extent(), attributes.get("table:name", ""), 0
        elif tag == "table:table-row":
            row, column = row + int(attributes.get("table:number-rows-repeated", 1)), 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            column += int(attributes.get("table:number-columns-repeated", 1))
            if any(key.startswith("office:") or key == "table:formula" for key in attributes):
                extent.rows, extent.columns = row, max(extent.columns, column)
                extent.filled += 1
            if "table:formula" in attributes and not any("value" in key for key in attributes):
                extent.uncalculated.append((row, column))

    def end(tag: str) -> None:
        if tag == "table:table":
            extent.check(sheet)
            extents[sheet] = extent

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, end
    with archive.open("content.xml") as content:
        parser.ParseFile(content)
    return extents
