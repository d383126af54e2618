"""R's .rds and .RData files. Only data frames are taken from them; nothing in them is run."""

from typing import Any

import numpy as np
import pyarrow as pa

from resi.data.cells import (
    Cells,
    CellTable,
    cells_from_arrow,
    check_shape,
    choose_table,
    labelled_cells,
    reading_as,
    tidy_text,
)
from resi.data.readers.encodings import guess_code_page
from resi.data.readers.r_serialization import MISSING_INTEGER, Kind, RObject, Strings, unserialize
from resi.data.study_spec import StudySpec
from resi.messages.errors import DataError
from resi.tables.levels import level_label

_KIND = "an R data file"
_SECONDS_PER_DAY = 86_400
_NOT_PLAIN = "It holds a list or a matrix. Save it as plain columns of numbers or text."


def read_r(data: bytes, spec: StudySpec) -> CellTable:
    with reading_as(_KIND):
        frames = _frames(unserialize(data), data.startswith(b"RD"), spec.encoding)
        if not frames:
            raise DataError(
                "It holds no data frame. In R, save one with saveRDS(as.data.frame(x))."
            )
        wanted = None if "" in frames else spec.sheet
        frame = frames[choose_table(list(frames), wanted, "data frame")]
        names = _listed(frame, "names", spec.encoding)
        rows = _row_count(frame.attributes["row.names"])
        check_shape(rows, len(names))

    def cells(position: int) -> Cells:
        with reading_as(_KIND):
            return _cells(frame.value[position], rows, spec.encoding)

    return CellTable([tidy_text(name or "") for name in names], np.arange(rows) + 1, cells)


def _frames(top: RObject, is_workspace: bool, encoding: str | None) -> dict[str, RObject]:
    if is_workspace:
        objects = top.by_tag()
    elif top.kind == Kind.LIST and not _is_frame(top):
        keys = _listed(top, "names", encoding) or range(1, len(top.value) + 1)
        objects = dict(zip(map(str, keys), top.value, strict=True))
    else:
        objects = {"": top}
    return {name: item for name, item in objects.items() if _is_frame(item)}


def _is_frame(item: RObject) -> bool:
    return item.kind == Kind.LIST and "data.frame" in _listed(item, "class", None)


def _listed(item: RObject, attribute: str, encoding: str | None) -> list[Any]:
    found = item.attributes.get(attribute)
    return [] if found is None else _values(found, encoding).to_pylist()


def _row_count(row_names: RObject) -> int:
    """R abbreviates the row names 1 to n as c(NA, -n)."""
    if row_names.kind == Kind.STRINGS:
        return len(row_names.value.starts)
    values = _values(row_names, None)
    is_abbreviated = len(values) == 2 and not values[0].is_valid
    return abs(values[1].as_py()) if is_abbreviated else len(values)


def _values(vector: RObject, encoding: str | None) -> pa.Array:
    if vector.kind == Kind.COMPACT:
        return _expanded(vector.value[0], vector.value[1], encoding)
    if vector.kind == Kind.STRINGS:
        return _text(vector.value, encoding)
    if vector.kind == Kind.REAL:
        return pa.array(vector.value.astype(float))
    if vector.kind in (Kind.INTEGER, Kind.LOGICAL):
        values = vector.value.astype(bool if vector.kind == Kind.LOGICAL else np.int32)
        return pa.array(values, mask=vector.value == MISSING_INTEGER)
    raise DataError(_NOT_PLAIN)


def _expanded(form: RObject, state: RObject, encoding: str | None) -> pa.Array:
    """A vector that R stores by its recipe, such as 1:1e9 in a few bytes."""
    name = form.value[0].value
    if name.startswith("compact_"):
        count, first, step = state.value.tolist()
        check_shape(int(count), 1)
        values = first + step * np.arange(int(count))
        return pa.array(values.astype(np.int32) if name == "compact_intseq" else values)
    if name.startswith("wrap_"):
        return _values(state.value[0], encoding)
    if name == "deferred_string":  # numbers that were turned into text
        numbers = _values(state.value[0], encoding).to_pylist()
        texts = [None if x is None or x != x else level_label(float(f"{x:.15g}")) for x in numbers]
        return pa.array(texts, pa.string())
    raise DataError(f"It is stored in the form '{name}'. In R, copy it first, as in x <- x[].")


def _text(strings: Strings, encoding: str | None) -> pa.Array:
    """The stream is seen as an array of strings and the gaps between them, so that none is copied
    by Python."""
    data, starts, lengths = strings
    if not len(starts):
        return pa.array([], pa.string())
    edges = np.column_stack([starts, starts + np.maximum(lengths, 0)]).ravel()
    buffers = [None, pa.py_buffer(edges), pa.py_buffer(data)]
    pieces = pa.Array.from_buffers(pa.large_binary(), len(edges) - 1, buffers)
    raw = pieces.take(pa.array(2 * np.arange(len(starts)), mask=lengths < 0))
    try:
        return raw.cast(pa.string())
    except pa.ArrowInvalid:
        encoded = raw.dictionary_encode()
    texts = encoded.dictionary.to_pylist()
    legacy = {text for text in texts if "\ufffd" in text.decode(errors="replace")}
    page = encoding or guess_code_page(b" ".join(sorted(legacy))).encoding
    decoded = [text.decode(page if text in legacy else "utf-8", "replace") for text in texts]
    return pa.array(decoded, pa.string()).take(encoded.indices)


def _cells(vector: RObject, rows: int, encoding: str | None) -> Cells:
    classes = _listed(vector, "class", None)
    if "POSIXlt" in classes:
        raise DataError("It holds dates as a list. In R, convert it with as.POSIXct().")
    values = _values(vector, encoding)
    if len(values) != rows:
        raise DataError(_NOT_PLAIN)
    if "factor" in classes:
        levels = _values(vector.attributes["levels"], encoding).cast(pa.string())
        text = pa.concat_arrays([pa.nulls(1, pa.string()), levels]).take(values)
        return Cells(text, levels=tuple(levels.drop_null().to_pylist()))
    if "integer64" in classes:
        integers = values.to_numpy().view(np.int64)
        values = pa.array(integers, mask=integers == np.iinfo(np.int64).min)
    elif "Date" in classes or "POSIXct" in classes:
        seconds = values.to_numpy(zero_copy_only=False).astype(float)
        seconds *= _SECONDS_PER_DAY if "Date" in classes else 1
        whole = pa.array(np.floor(seconds), mask=~(np.abs(seconds) < 1e13)).cast("int64")
        moments = whole.cast("timestamp[s]")
        values = moments.cast(pa.date32()) if "Date" in classes else moments
    return _with_labels(cells_from_arrow(values), vector, encoding)


def _with_labels(cells: Cells, vector: RObject, encoding: str | None) -> Cells:
    """The labels and missing values that the haven package carries over from SPSS and Stata."""
    labels = {}
    codes = vector.attributes.get("labels")
    if codes is not None and (names := _listed(codes, "names", encoding)):
        labels = dict(zip(_listed(vector, "labels", encoding), names, strict=True))
    ranges = [(code, code) for code in _listed(vector, "na_values", encoding)]
    if span := _listed(vector, "na_range", encoding):
        ranges.append((span[0], span[1]))
    return labelled_cells(cells, labels, ranges) if labels or ranges else cells
