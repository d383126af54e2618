"""Files beyond the limits are refused before they take the memory that they ask for."""

import gzip
import subprocess
import sys
import zipfile

import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

from resi.tables import limits
from tests.data.support import (
    CLEAN,
    FILES,
    ROWS,
    TRIAL,
    contents,
    load,
    load_all,
    refusal,
    write_workbook,
)

_LOAD_EACH = """
import sys
from pathlib import Path
from tests.data.support import load, refusal
for path in map(Path, sys.argv[1:]):
    print(refusal(lambda: load(path).column("x")))
status = Path("/proc/self/status").read_text()
print(status.split("VmHWM:")[1].split()[0])
"""


def rewrite(path, part, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[part] = change(parts[part])
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def oversized_files(folder):
    """Files that are small on disk but huge in memory, each with words of its refusal."""
    block = gzip.compress(b"1,2\n" * 2**22)
    for name in ("packed.csv.gz", "packed.rds"):
        (folder / name).write_bytes(block * 200)
        yield folder / name, "unpacks to more than"

    with (folder / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    yield folder / "huge.csv", "the limit is 2 GB"

    (folder / "wide.csv.gz").write_bytes(gzip.compress(b"ab," * 10**7))
    yield folder / "wide.csv.gz", "columns, and the limit is 50,000"

    (folder / "ragged.csv").write_bytes(b"x,y\n" + b"1,2\n" * 40_000 + b"," * 40_000 + b"\n")
    yield folder / "ragged.csv", "cells, and the limit is"

    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "x", 1
    book.save(folder / "far.xlsx")
    yield folder / "far.xlsx", "row 1,048,576 and column XFD, but is almost empty"

    far_row = (
        b'<table:table-row table:number-rows-repeated="900000">'
        b"<table:table-cell/></table:table-row>"
        b'<table:table-row><table:table-cell table:number-columns-repeated="1000"/>'
        b'<table:table-cell office:value-type="float" office:value="1"/></table:table-row>'
    )
    end = b"</table:table>"
    write_workbook(folder / "far.ods", {"Data": ROWS})
    rewrite(folder / "far.ods", "content.xml", lambda xml: xml.replace(end, far_row + end))
    yield folder / "far.ods", "but is almost empty"

    write_workbook(folder / "packed.xlsx", {"Data": ROWS})
    rewrite(folder / "packed.xlsx", "xl/worksheets/sheet1.xml", lambda xml: xml + b" " * 2**26)
    yield folder / "packed.xlsx", "unpacks to more than"

    text = pa.DictionaryArray.from_arrays(pa.repeat(0, 10**5), ["a" * 10**5])
    parquet.write_table(pa.table({"x": text}), folder / "packed.parquet", store_schema=False)
    yield folder / "packed.parquet", "unpacks to more than"

    yield FILES / "endless.rds", "2,000,000,000 rows"


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak of memory from /proc")
def test_oversized_files_are_refused_in_little_memory(tmp_path):
    files = dict(oversized_files(tmp_path))
    command = [sys.executable, "-c", _LOAD_EACH, *files]
    *messages, peak_kb = subprocess.check_output(
        command, text=True, cwd=FILES.parents[2]
    ).splitlines()
    for (path, expected), message in zip(files.items(), messages, strict=True):
        assert message.startswith(path.name)
        assert expected in message
    assert int(peak_kb) < 500 * 1024


def test_a_far_cell_in_an_old_workbook(tmp_path):
    rows = [*ROWS, *[[]] * 20_000, [None] * 150 + [1]]
    path = write_workbook(tmp_path / "far.xls", {"Data": rows})
    assert "almost empty" in refusal(load, path)


def test_far_formatting_and_other_sheets_do_no_harm(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", {"Data": ROWS, "Other": [["x"]]})
    book = openpyxl.load_workbook(path)
    book["Data"]["XFD5000"].number_format = "0.00"
    book["Other"]["XFD5000"] = 1
    book.save(path)
    assert contents(load(path)) == TRIAL


def test_too_many_rows_or_studies(tmp_path, monkeypatch):
    (path := tmp_path / "a.csv").write_text(CLEAN, "utf-8")
    monkeypatch.setattr(limits, "SPLIT_STUDIES", 3)
    assert "would make 4 studies" in refusal(load_all, path, split_by="town")
    monkeypatch.setattr(limits, "FILE_ROWS", 7)
    assert "8 rows, and the limit is 7" in refusal(load, path)
