"""Reading jamovi's .omv files, which zip a description in JSON with the columns' bytes."""

import json
import operator
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from resi.data.cells import (
    Cells,
    CellTable,
    RowWarning,
    check_shape,
    reading_as,
    tidy_text,
    weights_note,
)
from resi.data.readers.compression import open_archive
from resi.data.study_spec import StudySpec
from resi.expression.nodes import quote_name
from resi.messages.errors import DataError
from resi.messages.notes import Note

_KIND = "a jamovi file"
_MISSING_INTEGER = -(2**31)
_RULE = re.compile(r"\s*(==|!=|<=|>=|<|>)\s*(['\"]?)(.*?)\2\s*")
_TESTS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}


def read_jamovi(data: bytes, spec: StudySpec) -> CellTable:
    with reading_as(_KIND), open_archive(data) as archive:
        parts = {
            name: archive.read(name) if name in archive.namelist() else b""
            for name in ("metadata.json", "xdata.json", "data.bin", "strings.bin")
        }
        description = json.loads(parts["metadata.json"])["dataSet"]
        extras = json.loads(parts["xdata.json"] or "{}") or {}
        fields, rows = description["fields"], description["rowCount"]
        check_shape(rows, len(fields))
        columns, start = [], 0
        for field in fields:
            is_decimal = field.get("type", field.get("dataType")) in ("number", "Decimal")
            columns.append(
                np.frombuffer(parts["data.bin"], "<f8" if is_decimal else "<i4", rows, start)
            )
            start += columns[-1].nbytes
        names = [tidy_text(field["name"]) for field in fields]
        filters = tuple(_filter_warnings(fields, columns))
        weights = tuple(weights_note(name) for name in names if name == description.get("weights"))

    def cells(position: int) -> Cells:
        field = fields[position]
        with reading_as(_KIND):
            labels = {
                row[0]: str(row[1]) for row in extras.get(field["name"], {}).get("labels", ())
            }
            return _cells(field, columns[position], labels, parts["strings.bin"])

    return CellTable(names, np.arange(rows) + 1, cells, warnings=weights, row_warnings=filters)


def _cells(
    field: dict[str, Any], stored: np.ndarray, labels: dict[Any, str], strings: bytes
) -> Cells:
    """Turn a jamovi column into cells, with its labels and without its declared missing values."""
    distinct, codes = np.unique(stored, return_inverse=True)
    numbers = [None if x == _MISSING_INTEGER or x != x else x for x in distinct.tolist()]
    if field.get("type") == "string":  # An identifier is stored as its place in `strings`.
        labels = {
            x: strings[x : strings.index(b"\0", x)].decode() for x in numbers if x is not None
        }
    is_text = field.get("type") == "string" or field.get("dataType") == "Text"
    rules = field.get("missingValues") or ()

    def is_kept(code: Any) -> bool:
        number = None if is_text else code
        is_declared_missing = (_meets(rule, number, labels.get(code)) for rule in rules)
        return code is not None and not any(is_declared_missing)

    if is_text:
        texts = [labels.get(x) if is_kept(x) else None for x in numbers]
        order = () if field.get("type") == "string" else [labels[x] for x in labels if is_kept(x)]
        return Cells(pa.array(texts, pa.string()).take(codes), levels=tuple(order))
    values = np.array([x if is_kept(x) else None for x in numbers], float)[codes]
    # jamovi labels an unlabelled level with its number, which is left out here.
    named: dict[float | str, str] = {
        float(x): text for x, text in labels.items() if is_kept(x) and text != str(x)
    }
    return Cells(numbers=values, labels=named)


def _meets(rule: str, number: float | None, text: str | None) -> bool:
    """Return whether a value meets a rule for missing values, such as < 0 or == 'refused'."""
    parts = _RULE.fullmatch(rule)
    if parts is None:
        raise DataError(
            f"Its rule for missing values, {rule}, is not understood. Export it as CSV."
        )
    test, is_quoted, bound = _TESTS[parts[1]], parts[2], parts[3]
    if is_quoted:
        return text is not None and test(text, bound)
    try:
        return test(float(text or "") if number is None else number, float(bound))
    except ValueError:
        return False


def _filter_warnings(
    fields: list[dict[str, Any]], columns: list[np.ndarray]
) -> Iterator[RowWarning]:
    """Warn of each active jamovi filter that leaves out rows, since all rows are read."""
    for field, passes in zip(fields, columns, strict=True):
        is_active = field.get("columnType") == "Filter" and field.get("active", True)
        if is_active and len(dropped := np.flatnonzero(passes == 0)):
            name = field["name"]
            note = Note(
                "file_filter",
                f"In jamovi, '{name}' leaves out {len(dropped):,} of {len(passes):,} rows, but "
                "all rows were read.",
                f'To leave them out, add `filter: "{quote_name(name)} == 1"`.',
                name,
            )
            yield RowWarning(note, dropped + 1)
