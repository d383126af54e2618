"""Reading SPSS, Stata and SAS files, with their value labels and declared missing values."""

import re
import struct
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from io import BytesIO
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyreadstat

from resi.data.cells import (
    Cells,
    CellTable,
    cells_from_arrow,
    check_shape,
    choose_table,
    labelled_cells,
    reading_as,
    tidy_text,
    weights_note,
)
from resi.data.readers.encodings import guess_note
from resi.data.study_spec import StudySpec
from resi.messages.errors import DataError

_RECORD_BYTES = 80  # of a transport file
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD")
_SPSS_HEADER_BYTES = 176
_SPSS_WEIGHT_AT = 76
_PLAIN_NUMBER = re.compile(r"F\d.*|%-?\d.*|BEST.*")

Reader = Callable[..., tuple[dict[str, Any], Any]]


def read_spss(data: bytes, spec: StudySpec) -> CellTable:
    # Declared missing values are read as such, so that their labels can be left out of the levels.
    read = partial(pyreadstat.read_sav, user_missing=True)
    table, _ = _table("an SPSS file", read, data, spec.encoding)
    with reading_as("an SPSS file"):
        weight = _weight_column(data, table.names)
    return replace(table, warnings=(weights_note(weight),)) if weight else table


def read_portable(data: bytes, spec: StudySpec) -> CellTable:
    def read(file: BytesIO, encoding: str | None, **options: Any) -> Any:
        return pyreadstat.read_por(file, **options)

    return _table("an SPSS portable file", read, data, None)[0]


def read_stata(data: bytes, spec: StudySpec) -> CellTable:
    return _table("a Stata file", pyreadstat.read_dta, data, spec.encoding)[0]


def read_sas(data: bytes, spec: StudySpec) -> CellTable:
    return _table("a SAS file", pyreadstat.read_sas7bdat, data, spec.encoding)[0]


def read_transport(data: bytes, spec: StudySpec) -> CellTable:
    data = _one_member(data, spec.sheet)
    table, meta = _table("a SAS transport file", pyreadstat.read_xport, data, spec.encoding)
    # The format does not count its rows, but after the last come only blanks to fill a record.
    size = len(table.row_numbers) * sum(meta.variable_storage_width.values())
    rest = data[data.rfind(b"HEADER RECORD*******OBS") + _RECORD_BYTES + size :]
    if len(data) % _RECORD_BYTES or rest.strip(b" \0"):
        raise DataError("It is truncated: its last row is incomplete. Copy it again.")
    return table


def _table(kind: str, read: Reader, data: bytes, encoding: str | None) -> tuple[CellTable, Any]:
    """Read a file with one of pyreadstat's functions, and return its table and its metadata."""

    def run(**options: Any) -> tuple[dict[str, Any], Any]:
        return read(BytesIO(data), output_format="dict", encoding=encoding, **options)

    def read_all() -> tuple[dict[str, Any], Any]:
        _, header = run(metadataonly=True)
        check_shape(header.number_rows or 0, header.number_columns)
        values, meta = run(disable_datetime_conversion=True)
        rows = len(next(iter(values.values()), ()))
        if rows < (header.number_rows or 0):
            raise DataError(f"It is truncated: it has {rows:,} of {header.number_rows:,} rows.")
        return values, meta

    notes: tuple[str, ...] = ()
    with reading_as(kind):
        try:
            values, meta = read_all()
        except (pyreadstat.ReadstatError, UnicodeDecodeError) as error:
            if encoding and re.search("encoding|character|decode", str(error)):
                raise DataError(
                    f"Its text is not {encoding}. Remove `encoding`, or change it."
                ) from None
            if encoding:
                raise
            # Old files do not say how their text is encoded, or say it wrongly.
            encoding = "WINDOWS-1252"
            notes = (guess_note("cp1252"),)
            values, meta = read_all()
    names = list(values)

    def cells(position: int) -> Cells:
        name = names[position]
        column = values[name]
        # Dates are converted one column at a time, since one impossible date stops a whole reading.
        if _may_be_dates(name, meta):
            try:
                column = run(usecols=[name])[0][name]
            except (OverflowError, ValueError, pyreadstat.PyreadstatError):
                raise DataError(
                    "It holds dates, of which one is impossible. Correct it, or leave the column "
                    "out of the model."
                ) from None
        return _cells(column, name, meta)

    def rough_cells(position: int) -> Cells:
        return _cells(values[names[position]], names[position], meta)

    rows = np.arange(len(values[names[0]]) if names else 0) + 1
    return CellTable(list(map(tidy_text, names)), rows, cells, notes, rough_cells=rough_cells), meta


def _may_be_dates(name: str, meta: Any) -> bool:
    form = meta.original_variable_types.get(name) or "NULL"
    is_text = meta.readstat_variable_types.get(name) == "string"
    return not (is_text or form == "NULL" or _PLAIN_NUMBER.fullmatch(form))


def _cells(values: Any, name: str, meta: Any) -> Cells:
    array = pa.array(values, from_pandas=True)
    if meta.readstat_variable_types.get(name) == "float" and pa.types.is_floating(array.type):
        array = array.cast(pa.float32())
    ranges = [(span["lo"], span["hi"]) for span in meta.missing_ranges.get(name, ())]
    return labelled_cells(cells_from_arrow(array), meta.variable_value_labels.get(name, {}), ranges)


def _one_member(data: bytes, wanted: str | None) -> bytes:
    """Cut a SAS transport file down to the data set `wanted`.

    The file may hold several data sets, which pyreadstat would read as one.
    """
    headers = [match for match in _MEMBER.finditer(data) if not match.start() % _RECORD_BYTES]
    members: dict[str, slice] = {}
    for match, (start, end) in zip(
        headers, pairwise([*(m.start() for m in headers), len(data)]), strict=True
    ):
        at = start + 2 * _RECORD_BYTES + 8
        name = data[at : at + (8 if match[1] == b"ER" else 32)].decode("latin-1").strip(" \0")
        members[f"{name} ({len(members) + 1})" if name in members else name] = slice(start, end)
    if not members:
        return data
    return (
        data[: headers[0].start()] + data[members[choose_table(list(members), wanted, "data set")]]
    )


def _weight_column(data: bytes, names: list[str]) -> str | None:
    """Return the name of the column by which an SPSS file is weighted (WEIGHT BY), or None.

    The file's header gives the position of a variable record. A column of long text has several
    such records, so they are walked through one by one.
    """
    order = "<" if data[64] else ">"
    (index,) = struct.unpack_from(order + "i", data, _SPSS_WEIGHT_AT)
    position, short = _SPSS_HEADER_BYTES, b""
    for _ in range(index):
        _, _, has_label, missing, _, _, short = struct.unpack_from(order + "6i8s", data, position)
        position += 32
        if has_label:
            position += 4 + (struct.unpack_from(order + "i", data, position)[0] + 3) // 4 * 4
        position += 8 * abs(missing)
    if not (short := short.strip()):
        return None
    # A later record spells out the names, as SHORT=LongName.
    entry = re.compile(rb"(?<![\w.@#$])" + re.escape(short) + rb"=([^\t\0]+)").search(
        data, position
    )
    for written in (entry[1] if entry else short, short):
        spellings = [written.decode(page, "ignore").casefold() for page in ("utf-8", "cp1252")]
        if fitting := [n for n in names if any(s.startswith(n.casefold()) for s in spellings)]:
            return max(fitting, key=len)
    return short.decode(errors="replace")
