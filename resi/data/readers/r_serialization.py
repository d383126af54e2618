"""The stream in which R saves its objects, as the manual "R Internals" describes it.

Vectors, lists and their attributes are kept. Functions, environments and byte code are only
walked through, to find where they end.
"""

import codecs
import re
import struct
from collections.abc import Generator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from resi.tables.arrays import Indices

MISSING_INTEGER = -(2**31)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10


class Kind(IntEnum):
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
    COMPACT = 238  # its value is [class, state]
    NULL = 254
    REFERENCE = 255


_LINKED = (Kind.PAIRS, 3, 5, Kind.CALL, 17)  # also closures, promises and the dots
_PRIMITIVES = (7, 8)
_WITHOUT_CONTENT = (241, 242, 250, 251, 252, 253, Kind.NULL)
_NAMED_ENVIRONMENTS = (247, 248, 249)
_CODE_WITH_ATTRIBUTES, _CODE_REFERENCE, _CODE_DEFINITION = (239, 240), 243, 244


class Strings(NamedTuple):
    """Text that is left where it lies until it is needed."""

    data: bytes
    starts: Indices  # (n,)
    lengths: Indices  # (n,), -1 for NA


@dataclass
class RObject:
    kind: int
    value: Any = None  # an array, Strings, a list of objects, or a symbol's name
    attributes: dict[str, "RObject"] = field(default_factory=dict)
    tags: list[str] = field(default_factory=list)  # of a list of pairs

    def by_tag(self) -> dict[str, "RObject"]:
        return dict(zip(self.tags, self.value or (), strict=True))


# A step yields the steps that read its parts, and is sent what they return.
Step = Generator[Any, Any, Any]


def unserialize(data: bytes) -> RObject:
    """A workspace gives a list of pairs. A broken stream raises ValueError or the like."""
    start = re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", data)
    if start is None:
        raise ValueError("not an R stream")
    form = start[1]
    stream = _Lines(data, start.end()) if form == b"A" else _Binary(data, start.end(), form == b"X")
    version, _, _ = (stream.integer() for _ in range(3))
    if version == 3:
        stream.characters()  # the name of the encoding
    # A stack of our own, since environments nest far deeper than Python's calls may.
    steps, result = [_Parser(stream).item()], None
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
        """Each has four bytes of flags, four of length, and its characters."""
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
    """What `ascii = TRUE` writes: one value on each line."""

    def __init__(self, data: bytes, position: int) -> None:
        self._next = iter(data[position:].splitlines()).__next__

    def integer(self) -> int:
        line = self._next()
        return MISSING_INTEGER if line == b"NA" else int(line)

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
        texts = [(self.integer(), self._string())[1] for _ in range(count)]
        lengths = np.array([-1 if text is None else len(text) for text in texts], np.int64)
        starts = np.cumsum(np.maximum(lengths, 0)) - np.maximum(lengths, 0)
        return Strings(b"".join(filter(None, texts)), starts, lengths)


class _Parser:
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
        if kind in (
            Kind.SYMBOL,
            Kind.ENVIRONMENT,
            Kind.POINTER,
            Kind.WEAK_REFERENCE,
            *_NAMED_ENVIRONMENTS,
        ):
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
        """Each link has attributes, a tag, a value and then the next link."""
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
        """In byte code, calls are written in a form that lets them share parts."""
        stream = self._stream
        if kind == _CODE_REFERENCE:
            stream.integer()
            return
        if kind == _CODE_DEFINITION:
            _, kind = stream.integer(), stream.integer()
        if kind not in (Kind.PAIRS, Kind.CALL, *_CODE_WITH_ATTRIBUTES):
            yield self.item()
            return
        yield from self._items(1 + (kind in _CODE_WITH_ATTRIBUTES))
        yield self._constant(stream.integer())
        yield self._constant(stream.integer())
