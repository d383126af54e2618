"""Reading the data frames in R's .rds and .RData files. Nothing in a file is run.

The files hold a stream of objects, which the manual "R Internals" describes. Vectors, lists and
their attributes are kept. Functions, environments and byte code are only walked through, to find
where they end.
"""

import codecs
import re
import struct
from collections.abc import Generator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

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
from resi.data.study_spec import StudySpec
from resi.messages.errors import DataError
from resi.tables.arrays import Indices
from resi.tables.levels import level_label

_KIND = "an R data file"
_SECONDS_IN_PARTS = {
    "minute": 60,
    "hour": 3600,
    "day": 86_400,
    "month": 2_629_800,
    "year": 31_557_600,
}
_NOT_PLAIN = "It holds a list or a matrix. Save it as plain columns of numbers or text."
_MISSING_INTEGER = -(2**31)
_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10


class Kind(IntEnum):
    """The codes by which R's stream gives the type of an object."""

    SYMBOL = 1
    PAIRS = 2
    ENVIRONMENT = 4
    CALL = 6
    CHARACTERS = 9
    LOGICAL = 10
    INTEGER = 13
    REAL = 14
    COMPLEX = 15
    STRINGS = 16
    LIST = 19
    EXPRESSIONS = 20
    BYTE_CODE = 21
    POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    COMPACT = 238  # Its value is [class, state].
    NULL = 254
    REFERENCE = 255


_LINKED = (Kind.PAIRS, 3, 5, Kind.CALL, 17)  # also closures, promises and the dots
_PRIMITIVES = (7, 8)
_WITHOUT_CONTENT = (241, 242, 250, 251, 252, 253, Kind.NULL)
_NAMED_ENVIRONMENTS = (247, 248, 249)
_REMEMBERED = (Kind.SYMBOL, Kind.ENVIRONMENT, Kind.POINTER, Kind.WEAK_REFERENCE)
_CODE_WITH_ATTRIBUTES = (239, 240)
_CODE_REFERENCE = 243
_CODE_DEFINITION = 244


class Strings(NamedTuple):
    """A vector of R strings, as their places in the stream. They are decoded only when needed."""

    data: bytes
    starts: Indices  # (n,)
    lengths: Indices  # (n,), -1 for NA


@dataclass
class RObject:
    """One object of R's stream, with its attributes."""

    kind: int
    value: Any = None  # an array, Strings, a list of objects, or a symbol's name
    attributes: dict[str, "RObject"] = field(default_factory=dict)
    tags: list[str] = field(default_factory=list)  # of a list of pairs

    def by_tag(self) -> dict[str, "RObject"]:
        return dict(zip(self.tags, self.value or (), strict=True))


# A step of parsing yields the steps that read its parts, and is sent their results.
Step = Generator[Any, Any, Any]


def read_r(data: bytes, spec: StudySpec) -> CellTable:
    with reading_as(_KIND):
        frames = _frames(_unserialize(data), data.startswith(b"RD"), spec.encoding)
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
    """Return the data frames in a file's top object by name. A lone data frame is named ""."""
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
    """Return the values of an R object's attribute, or an empty list if it has none."""
    vector = item.attributes.get(attribute)
    return [] if vector is None else _values(vector, encoding).to_pylist()


def _row_count(row_names: RObject) -> int:
    """Count a data frame's rows from its row names, which R abbreviates as c(NA, -n) for 1 to n."""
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
        return pa.array(values, mask=vector.value == _MISSING_INTEGER)
    raise DataError(_NOT_PLAIN)


def _expanded(form: RObject, state: RObject, encoding: str | None) -> pa.Array:
    """Return the values of a vector that R stores in a compact form, as it does 1:1e9."""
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
    """Decode R's strings as an Arrow array, guessing the code page of those that are not UTF-8.

    The stream is viewed as an array of strings and the gaps between them, so that Python does not
    have to copy each string.
    """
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
    """Turn one column of an R data frame into cells, according to its class."""
    classes = _listed(vector, "class", None)
    if "POSIXlt" in classes:
        raise DataError("It holds dates as a list. In R, convert it with as.POSIXct().")
    values = _values(vector, encoding)
    if len(values) != rows:
        raise DataError(_NOT_PLAIN)
    if "factor" in classes:
        levels = _values(vector.attributes["levels"], encoding).cast(pa.string())
        text = pa.concat_arrays([pa.nulls(1, pa.string()), levels]).take(values)
        return Cells(
            text, levels=tuple(levels.drop_null().to_pylist()), ordered="ordered" in classes
        )
    if "integer64" in classes:
        integers = values.to_numpy().view(np.int64)
        values = pa.array(integers, mask=integers == np.iinfo(np.int64).min)
    elif "Period" in classes:  # lubridate keeps only the seconds in the vector itself
        seconds = values.to_numpy(zero_copy_only=False)
        for part, size in _SECONDS_IN_PARTS.items():
            seconds = seconds + size * np.array(_listed(vector, part, None), float)
        values = pa.array(seconds)
    elif "Date" in classes:
        days = np.floor(values.to_numpy(zero_copy_only=False).astype(float))
        values = pa.array(days, mask=~(np.abs(days) < 1e8)).cast("int32").cast(pa.date32())
    elif "POSIXct" in classes:
        seconds = values.to_numpy(zero_copy_only=False).astype(float)
        counts = pa.array(np.rint(seconds * 1e6), mask=~(np.abs(seconds) < 2e11)).cast("int64")
        zone = next(iter(_listed(vector, "tzone", encoding)), None)
        values = counts.cast(pa.timestamp("us", zone or None))
    return _with_labels(cells_from_arrow(values), vector, encoding)


def _with_labels(cells: Cells, vector: RObject, encoding: str | None) -> Cells:
    """Apply the labels and missing values that R's haven package keeps from SPSS and Stata."""
    labels = {}
    codes = vector.attributes.get("labels")
    if codes is not None and (names := _listed(codes, "names", encoding)):
        labels = dict(zip(_listed(vector, "labels", encoding), names, strict=True))
    ranges = [(code, code) for code in _listed(vector, "na_values", encoding)]
    if span := _listed(vector, "na_range", encoding):
        ranges.append((span[0], span[1]))
    return labelled_cells(cells, labels, ranges) if labels or ranges else cells


def _unserialize(data: bytes) -> RObject:
    """Parse R's stream into its top object, which for a workspace is a list of pairs.

    A broken stream raises ValueError or another built-in error.
    """
    start = re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", data)
    if start is None:
        raise ValueError("not an R stream")
    form = start[1]
    stream = _Lines(data, start.end()) if form == b"A" else _Binary(data, start.end(), form == b"X")
    version, _, _ = (stream.integer() for _ in range(3))
    if version == 3:
        stream.characters()  # the name of the encoding
    # The open steps are kept in a list, since environments nest deeper than Python's calls may.
    steps = [_Parser(stream).item()]
    result = None
    while steps:
        try:
            steps.append(steps[-1].send(result))
            result = None
        except StopIteration as done:
            steps.pop()
            result = done.value
    assert isinstance(result, RObject)
    return result


class _Binary:
    """A reader of the values in R's binary stream."""

    def __init__(self, data: bytes, position: int, is_big_endian: bool) -> None:
        self._data, self._position = data, position
        self._order = ">" if is_big_endian else "<"
        self._integer_at = struct.Struct(self._order + "i").unpack_from

    def integer(self) -> int:
        self._position += 4
        return int(self._integer_at(self._data, self._position - 4)[0])

    def array(self, code: str, count: int) -> np.ndarray:
        values = np.frombuffer(self._data, self._order + code, count, self._position)
        self._position += values.nbytes
        return values

    def characters(self) -> bytes:
        return self.array("u1", max(self.integer(), 0)).tobytes()

    def strings(self, count: int) -> Strings:
        """Locate the next `count` strings, each four bytes of flags, four of length, and text."""
        data, integer_at, position = self._data, self._integer_at, self._position + 4
        if count > len(data) // 8:
            raise ValueError("more strings than bytes")
        starts = [0] * count
        for index in range(count):
            starts[index] = position
            (length,) = integer_at(data, position)
            position += length + 8 if length > 0 else 8
        self._position = position - 4
        if self._position > len(data):
            raise ValueError("a string beyond the end")
        places = np.array(starts, np.int64)
        integers = np.ndarray(len(data) - 3, self._order + "i4", data, strides=(1,))
        return Strings(data, places + 4, integers[places].astype(np.int64))


class _Lines:
    """A reader of the stream that R writes with `ascii = TRUE`, with one value on each line."""

    def __init__(self, data: bytes, position: int) -> None:
        self._next = iter(data[position:].splitlines()).__next__

    def integer(self) -> int:
        line = self._next()
        return _MISSING_INTEGER if line == b"NA" else int(line)

    def array(self, code: str, count: int) -> np.ndarray:
        if code == "i4":
            return np.array([self.integer() for _ in range(count)], code)
        lines = [self._next().decode().replace("NA", "nan") for _ in range(count)]
        return np.array([(float.fromhex if code == "u1" or "x" in x else float)(x) for x in lines])

    def characters(self) -> bytes:
        return self._string() or b""

    def _string(self) -> bytes | None:
        if self.integer() < 0:
            return None
        escaped = re.sub(rb"\\(.)", lambda m: b"?" if m[1] == b"?" else m[0], self._next())
        return codecs.decode(escaped, "unicode_escape").encode("latin-1")

    def strings(self, count: int) -> Strings:
        texts = []
        for _ in range(count):
            self.integer()  # the flags
            texts.append(self._string())
        lengths = np.array([-1 if text is None else len(text) for text in texts], np.int64)
        starts = np.cumsum(np.maximum(lengths, 0)) - np.maximum(lengths, 0)
        return Strings(b"".join(filter(None, texts)), starts, lengths)


class _Parser:
    """A parser of the objects in R's stream, which remembers those that later ones may refer to."""

    def __init__(self, stream: _Binary | _Lines) -> None:
        self._stream = stream
        self._remembered: list[RObject] = []

    def item(self, flags: int | None = None) -> Step:
        stream = self._stream
        flags = stream.integer() if flags is None else flags
        item = RObject(kind := flags & 0xFF)
        if kind == Kind.REFERENCE:
            return self._remembered[(flags >> 8 or stream.integer()) - 1]
        if kind in _WITHOUT_CONTENT:
            return item
        if kind in _LINKED:
            return (yield self._linked(flags))
        if kind in _REMEMBERED or kind in _NAMED_ENVIRONMENTS:
            self._remembered.append(item)
        yield from self._content(item)
        if flags & _HAS_ATTRIBUTES or kind in (Kind.COMPACT, Kind.ENVIRONMENT):
            item.attributes = (yield self.item()).by_tag()
        return item

    def _content(self, item: RObject) -> Step:
        stream, kind = self._stream, item.kind
        if kind in (Kind.LOGICAL, Kind.INTEGER):
            item.value = stream.array("i4", self._length())
        elif kind in (Kind.REAL, Kind.COMPLEX):
            item.value = stream.array("f8", self._length() * (1 if kind == Kind.REAL else 2))
        elif kind == Kind.RAW:
            stream.array("u1", self._length())
        elif kind == Kind.STRINGS:
            item.value = stream.strings(self._length())
        elif kind in (Kind.LIST, Kind.EXPRESSIONS):
            item.value = yield from self._items(self._length())
        elif kind == Kind.SYMBOL:
            item.value = (yield self.item()).value.decode(errors="replace")
        elif kind in (Kind.CHARACTERS, *_PRIMITIVES):
            item.value = stream.characters()
        elif kind in (Kind.COMPACT, Kind.POINTER):
            item.value = yield from self._items(2)
        elif kind == Kind.ENVIRONMENT:
            stream.integer()
            yield from self._items(3)
        elif kind in _NAMED_ENVIRONMENTS:
            stream.integer()
            stream.strings(self._length())
        elif kind == Kind.BYTE_CODE:
            stream.integer()
            yield self._byte_code()
        elif kind not in (Kind.S4, Kind.WEAK_REFERENCE):
            raise ValueError(f"an object of the unknown type {kind}")

    def _length(self) -> int:
        length = self._stream.integer()
        if length < 0:
            return self._stream.integer() << 32 | self._stream.integer() & 0xFFFFFFFF
        return length

    def _items(self, count: int) -> Step:
        items = []
        for _ in range(count):
            items.append((yield self.item()))
        return items

    def _linked(self, flags: int) -> Step:
        """Read a linked list, in which each link has attributes, a tag, a value and the next."""
        chain = RObject(flags & 0xFF, [])
        while flags & 0xFF in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                yield self.item()
            tag = (yield self.item()) if flags & _HAS_TAG else None
            chain.tags.append(tag.value if tag and tag.kind == Kind.SYMBOL else "")
            chain.value.append((yield self.item()))
            flags = self._stream.integer()
        yield self.item(flags)
        return chain

    def _byte_code(self) -> Step:
        yield self.item()
        for _ in range(self._stream.integer()):
            kind = self._stream.integer()
            yield self._byte_code() if kind == Kind.BYTE_CODE else self._constant(kind)

    def _constant(self, kind: int) -> Step:
        """Skip a constant of byte code, where calls are written so that they can share parts."""
        stream = self._stream
        if kind == _CODE_REFERENCE:
            stream.integer()
            return
        if kind == _CODE_DEFINITION:
            _, kind = stream.integer(), stream.integer()
        if kind not in (Kind.PAIRS, Kind.CALL, *_CODE_WITH_ATTRIBUTES):
            yield self.item()
            return
        yield from self._items(2 if kind in _CODE_WITH_ATTRIBUTES else 1)
        yield self._constant(stream.integer())
        yield self._constant(stream.integer())
