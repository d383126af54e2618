"""Unpacking compressed files and zip archives, within the limits on size."""

import bz2
import gzip
import lzma
from collections.abc import Callable, Collection
from io import BytesIO
from pathlib import PurePosixPath
from typing import Any
from zipfile import ZipFile, ZipInfo

import pyarrow as pa

from resi.data.cells import choose_table, reading_as
from resi.messages.errors import DataError
from resi.tables import limits

_OPENERS: dict[bytes, Callable[[BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_BLOCK_BYTES = 2**22
_KEPT_WHILE_MEASURING = 2**27


def size_in_words(size: int) -> str:
    return f"{size / 2**30:.3g} GB" if size >= 2**30 else f"{size / 2**20:.3g} MB"


def check_unpacked_size(unpacked: int, packed: int) -> None:
    """Refuse a file that unpacks to more bytes than is allowed for its packed size."""
    limit = max(limits.SMALL_UNPACKED_BYTES, packed * limits.UNPACKING_RATIO)
    limit = min(limit, limits.UNPACKED_BYTES)
    if unpacked > limit:
        raise DataError(
            f"It unpacks to more than {size_in_words(limit)}, the limit for a packed file of its "
            "size. Save only the part that the models use, or save it as a plain CSV file."
        )


def decompressed(data: bytes, packed: int) -> bytes:
    """Undo gzip, bzip2, xz or zstd compression, and return other data unchanged.

    `packed` is the size of the file on disk.
    """
    opener = next((op for magic, op in _OPENERS.items() if data.startswith(magic)), None)
    if opener is None:
        return data
    with reading_as("a compressed file"):
        size = 0
        blocks = []
        with opener(BytesIO(data)) as file:
            while block := file.read(_BLOCK_BYTES):
                size += len(block)
                check_unpacked_size(size, packed)
                # A large file is first only measured, so that refusing it costs little memory.
                if size <= _KEPT_WHILE_MEASURING:
                    blocks.append(block)
        if size <= _KEPT_WHILE_MEASURING:
            return b"".join(blocks)
        blocks.clear()
        with opener(BytesIO(data)) as file:
            return bytes(file.read(size))


def open_archive(data: bytes) -> ZipFile:
    """Open a zip file, such as a workbook, and refuse it if it unpacks to too many bytes."""
    archive = ZipFile(BytesIO(data))
    check_unpacked_size(sum(part.file_size for part in archive.infolist()), len(data))
    return archive


def choose_member(
    archive: ZipFile, wanted: str | None, endings: Collection[str]
) -> tuple[ZipInfo, bool]:
    """Return the data file in a zip file, and whether the name `wanted` was used to choose it.

    If it was not, `wanted` is left to name a sheet within that data file.
    """
    paths = {
        PurePosixPath(part.filename.replace("\\", "/")): part
        for part in archive.infolist()
        if not part.is_dir() and "__MACOSX" not in part.filename
    }
    files = [path for path in paths if not path.name.startswith((".", "~$"))]
    tables = [path for path in files if path.suffix.lower() in endings]
    tables = [t for t in tables if not t.name.lower().startswith(("readme", "licen"))] or files
    if not tables:
        raise DataError("It is a zip file with nothing in it.")
    by_name = {path.name: path for path in tables}
    if len(by_name) < len(tables):
        by_name = {str(path): path for path in tables}
    is_chosen = len(tables) > 1 or wanted in by_name
    name = choose_table(list(by_name), wanted if is_chosen else None, "file")
    return paths[by_name[name]], is_chosen


def read_member(archive: ZipFile, member: ZipInfo) -> bytes:
    if member.flag_bits & 1:
        raise DataError("It is locked with a password. Unpack it first.")
    try:
        return archive.read(member)
    except NotImplementedError:
        raise DataError(
            "It is packed by a method that is not supported. Unpack it first."
        ) from None
