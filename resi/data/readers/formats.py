"""Reading a file into a table of cells, with the reader that the file's content calls for."""

import re
import stat
import unicodedata
from dataclasses import replace
from importlib import import_module
from pathlib import Path, PurePath

from resi.data.cells import NO_ROWS, CellTable, about_place, check_shape, reading_as
from resi.data.readers.body import checked_for_copies, without_other_rows
from resi.data.readers.compression import (
    choose_member,
    decompressed,
    open_archive,
    read_member,
    size_in_words,
)
from resi.data.study_spec import COMPRESSION_SUFFIXES, StudySpec
from resi.messages.errors import DataError, likely_meant, suggest
from resi.tables import limits

# A reader is named as module.function and imported when a file needs it.
_TEXT = "delimited.read_delimited"
_TABBED = "delimited.read_tab_separated"
_WORKBOOK = "workbook.read_workbook"
_SPSS = "spss_stata_sas.read_spss"
_PORTABLE = "spss_stata_sas.read_portable"
_STATA = "spss_stata_sas.read_stata"
_SAS = "spss_stata_sas.read_sas"
_TRANSPORT = "spss_stata_sas.read_transport"
_PARQUET = "parquet.read_parquet"
_R = "r_data.read_r"
_JAMOVI = "jamovi.read_jamovi"
_BY_SUFFIX = {
    **dict.fromkeys([".csv", ".txt", ".tab", ".dat", ".data"], _TEXT),
    ".tsv": _TABBED,
    **dict.fromkeys([".xlsx", ".xlsm", ".xls", ".ods"], _WORKBOOK),
    **dict.fromkeys([".sav", ".zsav"], _SPSS),
    **{".por": _PORTABLE, ".dta": _STATA, ".sas7bdat": _SAS, ".xpt": _TRANSPORT},
    **dict.fromkeys([".rds", ".rdata", ".rda"], _R),
    **dict.fromkeys([".parquet", ".pq"], _PARQUET),
    ".omv": _JAMOVI,
}
_BY_START = {
    rb"\xd0\xcf\x11\xe0": _WORKBOOK,
    rb"\$FL[23]": _SPSS,
    rb"<stata_dta>": _STATA,
    rb"\0{12}\xc2\xea\x81\x60": _SAS,
    rb"HEADER RECORD\*{7}LIB": _TRANSPORT,
    rb"(RD[XAB][23]\r?\n)?(X\n\0\0\0|B\n[\2\3]\0|A\r?\n[23]\r?\n\d{6}\r?\n)": _R,
    rb"PAR1[\0-\x1f]": _PARQUET,
}
_AS_CSV = "Save its table as a CSV file."
# Files that begin like this are not damaged, but are of a kind that cannot be read as a table.
_OTHER_STARTS = {
    rb"%PDF-": f"It is a PDF document. {_AS_CSV}",
    rb"SQLite format 3": f"It is an SQLite database. {_AS_CSV}",
    rb"MATLAB \d|\x89HDF": f"It is a MATLAB or HDF5 file. {_AS_CSV}",
    rb"ARROW1|FEA1": "It is a Feather file. Save it as Parquet or CSV.",
    rb"Rar!\x1a|7z\xbc\xaf|.{257}ustar[\0 ]": "It is an archive other than zip. Unpack it first.",
    rb"\*\*COMPRESSED\*\*": "It was made by SAS's PROC CPORT. Save it as .sas7bdat or CSV.",
    rb".{8}ENCRYPTEDSAV": "It is locked with a password. Save it in SPSS without one.",
    rb"version https://git-lfs": "It only points to a file in Git LFS. Run git lfs pull.",
}
_OTHER_PARTS = {
    "word/document.xml": f"It is a Word document. {_AS_CSV}",
    "xl/workbook.bin": "It is a binary workbook (.xlsb). Save it in Excel as .xlsx.",
    "Index/Document.iwa": "It is an Apple Numbers file. Export it as .xlsx or CSV.",
    **dict.fromkeys(
        ["analyses.json", "internal.sqlite"],
        "It is a JASP file. In JASP, choose Export Data from the main menu and save a CSV file.",
    ),
}
_SHEETS = (_TEXT, _TABBED, _WORKBOOK)
_READERS_OF = {"sheet": (_WORKBOOK, _R, _TRANSPORT), "columns": _SHEETS, "header_row": _SHEETS}
_START_BYTES = 2**12


def read_cells(path: Path, spec: StudySpec) -> CellTable:
    """Read the file at `path` as a table of cells. An error names the file as `spec.path` does."""
    with about_place(spec.path):
        try:
            return _read(path.name, _content(path), spec)
        except FileNotFoundError:
            raise DataError(f"There is no such file. {_nearest_file(path)}".strip()) from None
        except OSError as error:
            raise DataError(f"It cannot be opened: {error.strerror}.") from None
        except MemoryError:
            raise DataError(
                "It does not fit in memory. Save only the part that the models use."
            ) from None


def _content(path: Path) -> bytes:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise DataError("It is a folder or a device, not a file. For a folder, write folder/*.csv.")
    if status.st_size > limits.FILE_BYTES:
        raise DataError(
            f"It takes {size_in_words(status.st_size)}, and the limit is "
            f"{size_in_words(limits.FILE_BYTES)}. Save only the part that the models use."
        )
    return path.read_bytes()


def _read(name: str, data: bytes, spec: StudySpec) -> CellTable:
    packed = len(data)
    data = decompressed(data, packed)
    reader = _zipped_format(name, data)
    notes = []
    if reader is None and data.startswith(b"PK\3\4"):
        with reading_as("a zip file"), open_archive(data) as archive:
            member, is_chosen = choose_member(archive, spec.sheet, _BY_SUFFIX)
            name = member.filename
            data = decompressed(read_member(archive, member), packed)
        if is_chosen:
            spec = replace(spec, sheet=None)
        reader = _zipped_format(name, data)
        notes.append(f"The file {name} in it was read.")
    reader = reader or _plain_format(name, data, spec)
    for key, readers in _READERS_OF.items():
        if getattr(spec, key) and reader not in readers:
            raise DataError(f"`{key}` does not apply to a file of this format. Remove it.")
    module, function = reader.split(".")
    table: CellTable = getattr(import_module(f"resi.data.readers.{module}"), function)(data, spec)
    check_shape(len(table.row_numbers), len(table.names))
    if reader not in _SHEETS and table.names:
        table = without_other_rows(table, spec)
    if not len(table.row_numbers) or not table.names:
        raise DataError(NO_ROWS)
    return checked_for_copies(replace(table, notes=(*notes, *table.notes)), spec)


def _zipped_format(name: str, data: bytes) -> str | None:
    """Return the reader of a format that is itself a zip file, such as .xlsx, or else None."""
    if name.lower().endswith(".jasp"):
        raise DataError(_OTHER_PARTS["analyses.json"])
    if not data.startswith(b"PK\3\4"):
        return None
    kind = "a workbook" if _BY_SUFFIX.get(_suffix(name)) == _WORKBOOK else "a zip file"
    with reading_as(kind), open_archive(data) as archive:
        parts = set(archive.namelist())
    for part in parts & _OTHER_PARTS.keys():
        raise DataError(_OTHER_PARTS[part])
    if {"metadata.json", "data.bin"} <= parts:
        return _JAMOVI
    is_workbook = any(
        re.search(r"(?i)^content.xml|^\[content_types\]|workbook.xml$", p) for p in parts
    )
    return _WORKBOOK if is_workbook else None


def _plain_format(name: str, data: bytes, spec: StudySpec) -> str:
    """Return the reader of a file that is no zip file.

    The content counts before the ending, since lab software calls its tab-separated text .xls.
    """
    if not data:
        raise DataError("It is empty.")
    start = data[:_START_BYTES]
    for pattern, reader in _BY_START.items():
        if re.match(pattern, start):
            return reader
    for pattern, message in _OTHER_STARTS.items():
        if re.match(pattern, start, re.DOTALL):
            raise DataError(message)
    is_text = not re.search(rb"\0\0\0\0|[\1-\5]", start) or start.startswith(
        (b"\xff\xfe", b"\xfe\xff")
    )
    named = _BY_SUFFIX.get(_suffix(name))
    if named:
        return _TEXT if is_text and named not in (_TABBED, _PORTABLE) else named
    if (
        spec.separator
        or spec.columns
        or (is_text and not _suffix(name) and name != _uncompressed_name(name))
    ):
        return _TEXT
    is_table = is_text and not start.lstrip().startswith((b"<", b"{", b"["))
    advice = "If it is delimited text, set `separator`." if is_table else _AS_CSV
    raise DataError(f"Its ending is not one of {', '.join(_BY_SUFFIX)}. {advice}")


def _uncompressed_name(name: str) -> str:
    path = PurePath(name)
    return path.stem if path.suffix.lower() in COMPRESSION_SUFFIXES else name


def _suffix(name: str) -> str:
    return PurePath(_uncompressed_name(name)).suffix.lower()


def _nearest_file(path: Path) -> str:
    """Return a sentence that suggests which file was meant by a missing one, or an empty text."""
    try:
        names = sorted(unicodedata.normalize("NFC", other.name) for other in path.parent.iterdir())
    except OSError:
        return "Its folder does not exist either."
    same_stem = [name for name in names if PurePath(name).stem == path.stem]
    if meant := likely_meant(path.name, names):
        return suggest(path.name, meant)
    return f"Did you mean '{same_stem[0]}'?" if same_stem else ""


def is_data_file(path: Path) -> bool:
    return path.suffix.lower() in (*_BY_SUFFIX, *COMPRESSION_SUFFIXES)
