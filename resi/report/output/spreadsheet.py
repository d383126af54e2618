"""The result tables as one workbook, in which text is always text and never a formula."""

import io
import math
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime
from html import escape
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xlsxwriter
from xlsxwriter.utility import xl_col_to_name

from resi.files.csv_tables import Spelling, joined_lines, size_of, text_columns
from resi.files.glossary import EFFECT_COLUMNS, RELIABILITY_COLUMNS, STATUS_COLUMNS
from resi.meta import meta_tables
from resi.meta.meta_tables import Row
from resi.meta.synthesis import Synthesis

_ROWS_PER_SHEET = 1_048_575
_WIDEST_COLUMN = 60
_SAMPLED_ROWS = 200
_LONGEST_TEXT = 32_767
# This matches what XML cannot hold, and the start of text that looks like Excel's escape for it.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_BY_STUDY = ("Effects", "Status")
_LEFT_OUT = "Too many for this sheet: see the CSV files in results/."


def workbook(synthesis: Synthesis, tables: dict[str, meta_tables.Table] | None = None) -> bytes:
    """Return the result tables as an Excel file. `tables` are those of results/meta, if made."""
    collection, tables = synthesis.collection, tables or meta_tables.all_tables(synthesis)
    glossary = [
        {"column": name, "meaning": text.replace("`", "")}
        for name, text in (EFFECT_COLUMNS | STATUS_COLUMNS | meta_tables.COLUMNS).items()
    ]
    compared = {"Pooled comparisons": "pooled_comparisons", "Comparisons": "comparisons"}
    alphas = list(collection.reliability_rows())
    varied = [name for name in ("sensitivity", "modifiers") if name in tables and tables[name][1]]
    sheets: dict[str, tuple[list[str], list[Any]]] = {
        "Effects": (list(EFFECT_COLUMNS), list(collection.effect_rows())),
        "Pooled": tables["pooled"],
        "Pooling inputs": tables["inputs"],
        "Pooling notes": tables["notes"],
        "Status": (list(STATUS_COLUMNS), collection.status_rows()),
        "Pooled measures": tables["pooled_measures"],
        "Measures": tables["measures"],
        **{title: tables[name] for title, name in compared.items() if synthesis.differences},
        **{name.capitalize(): tables[name] for name in varied},
        **({"Reliability": (list(RELIABILITY_COLUMNS), alphas)} if alphas else {}),
        "Columns": (["column", "meaning"], glossary),
    }
    if abridged := collection.abridged_models:
        for title in sheets.keys() - {"Pooled"}:
            columns, rows = sheets[title]
            kept = [row for row in rows if row.get("model") not in abridged]
            if "outcome" in columns:
                kept += [{"model": name, "outcome": _LEFT_OUT} for name in sorted(abridged)]
            sheets[title] = columns, kept
    frame, bodies = io.BytesIO(), []
    with xlsxwriter.Workbook(frame, {"in_memory": True}) as book:
        # The date is fixed, so that the same results give the same file.
        book.set_properties({"created": datetime(2000, 1, 1)})
        for title, (columns, rows) in sheets.items():
            layout = collection.study_layout if title in _BY_STUDY else collection.model_layout
            chunks = text_columns(columns, rows, layout, Spelling(_cell, _numbers))
            count = sum(map(size_of, rows))
            for part, start in enumerate(range(0, max(count, 1), _ROWS_PER_SHEET), 1):
                size = min(count - start, _ROWS_PER_SHEET)
                _add_sheet(book, f"{title} {part}" if part > 1 else title, columns, rows, size)
                bodies.append((chunks, size, len(columns)))
    return _filled(frame, bodies)


def _add_sheet(book: Any, name: str, columns: list[str], rows: list[Row], size: int) -> None:
    """Add a sheet with its header, filter and column widths, but without its rows."""
    sheet, heading = book.add_worksheet(name), book.add_format({"bold": True, "bottom": 1})
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, size, len(columns) - 1)
    for across, column in enumerate(columns):
        values = (row.get(column) for row in rows[:_SAMPLED_ROWS])
        firsts = (value[0] if isinstance(value, np.ndarray) else value for value in values)
        texts = [column + "    ", *(value for value in firsts if isinstance(value, str))]
        sheet.set_column(across, across, min(max(9, *map(len, texts)) + 1, _WIDEST_COLUMN))
        sheet.write_string(0, across, column, heading)


def _filled(frame: io.BytesIO, bodies: list[tuple[Iterator[list[pa.Array]], int, int]]) -> bytes:
    """Write the rows into the XML of a workbook's empty sheets, and return the file.

    Each body is a sheet's chunks of cells, with its numbers of rows and columns. The cells are
    joined a column at a time, since a call to XlsxWriter for each would take ten times as long.
    """
    content, waiting = io.BytesIO(), list[pa.Array]()
    parts = {f"xl/worksheets/sheet{number}.xml": body for number, body in enumerate(bodies, 1)}
    with (
        zipfile.ZipFile(frame) as empty,
        zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as full,
    ):
        for name in empty.namelist():
            if name not in parts:
                full.writestr(empty.getinfo(name), empty.read(name))
                continue
            (chunks, size, width), done = parts[name], 0
            head, end, tail = empty.read(name).partition(b"</sheetData>")
            extent = f'<dimension ref="A1:{xl_col_to_name(width - 1)}{size + 1}"/>'
            pieces = [re.sub(rb"<dimension [^>]*>", extent.encode(), head)]
            while done < size:
                texts = waiting or next(chunks)
                count = min(len(texts[0]), size - done)
                pieces.append(_rows([text[:count] for text in texts], done + 2))
                waiting, done = [text[count:] for text in texts if count < len(text)], done + count
            full.writestr(empty.getinfo(name), b"".join([*pieces, end, tail]), compresslevel=1)
    return content.getvalue()


def _rows(columns: list[pa.Array], first: int) -> bytes:
    numbers = pc.cast(pa.array(np.arange(first, first + len(columns[0]))), pa.string())
    cells = (
        pc.binary_join_element_wise(f'<c r="{xl_col_to_name(across)}', numbers, texts, "")
        for across, texts in enumerate(columns)
    )
    return joined_lines(['<row r="', numbers, '">', *(c.fill_null("") for c in cells), "</row>"])


def _cell(value: Any) -> str | None:
    """Write the XML that follows a cell's address, or return None for an empty cell."""
    if not isinstance(value, str):
        return None if value is None or not math.isfinite(value) else f'"><v>{value}</v></c>'
    text = _UNWRITABLE.sub(lambda match: f"_x{ord(match[0]):04X}_", value[:_LONGEST_TEXT])
    return (
        f'" t="inlineStr"><is><t xml:space="preserve">{escape(text)}</t></is></c>' if text else None
    )


def _numbers(texts: pa.Array) -> pa.Array:
    if pc.any(is_infinite := pc.ends_with(texts, "inf")).as_py():
        texts = pc.if_else(is_infinite, None, texts)
    return pc.binary_join_element_wise('"><v>', texts, "</v></c>", "")
