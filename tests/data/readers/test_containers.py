"""Undamaged files are read, or are told apart from damaged ones, whatever their ending."""

import gzip
import io
import json
import struct
import zipfile

import pandas as pd
import pyreadstat
import pytest

from tests.data.support import (
    CLEAN,
    FILES,
    ROWS,
    TRIAL,
    contents,
    frame,
    levels,
    load,
    refusal,
    values,
    write_workbook,
)


def zipped(parts):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_a_zipped_file_of_any_format(read, tmp_path):
    book = write_workbook(tmp_path / "a.xlsx", {"Notes": [["a", "b"], [1, 2]], "Data": ROWS})
    extras = {"__MACOSX/._a.csv": "x", "README.txt": "Read me", "codebook.pdf": "x"}
    assert contents(read(zipped({"folder/a.csv": CLEAN, **extras}), "a.zip")) == TRIAL
    assert contents(read(zipped({"a.xlsx": book.read_bytes()}), "a.zip", sheet="Data")) == TRIAL
    two = zipped({"a.csv": "x,y\n1,2\n", "b.csv": CLEAN})
    assert "'a.csv', 'b.csv'. Choose one with `sheet`" in refusal(read, two, "a.zip")
    assert contents(read(two, "a.zip", sheet="b.csv")) == TRIAL
    assert "truncated" in refusal(read, two[:-30], "a.zip")


def test_content_counts_before_the_ending(read, tmp_path):
    pyreadstat.write_sav(frame(), tmp_path / "a.sav")
    spss = (tmp_path / "a.sav").read_bytes()
    for content, name in ((spss, "b.dta"), (gzip.compress(spss), "b.sav.gz"), (CLEAN, "b.xlsx")):
        assert contents(read(content, name)) == TRIAL
    assert read((FILES / "trial.RData").read_bytes(), "b.rds").rows == 6
    pyreadstat.write_por(frame()[["age", "score"]], tmp_path / "a.por")
    assert values(load(tmp_path / "a.por"), "age") == TRIAL["age"]


@pytest.mark.parametrize(
    ("content", "name", "expected"),
    [
        (zipped({"analyses.json": "{}"}), "a.jasp", "In JASP, choose Export Data"),
        (zipped({"xl/workbook.bin": ""}), "a.xlsb", "Save it in Excel as .xlsx"),
        (zipped({"word/document.xml": ""}), "a.docx", "Word document"),
        (b"%PDF-1.7\n\0\0\0\0", "a.csv", "PDF"),
        (b"\x1c\0\0\0\0\0\0\0ENCRYPTEDSAV", "a.sav", "password"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "a.xlsx", "password"),
        (b"**COMPRESSED** **COMPRESSED**", "a.xpt", "PROC CPORT"),
        ("<html><table><tr><td>1", "a.xls", "web page"),
        ('[{"a": 1}]', "a.json", "Save its table as a CSV"),
        ("version https://git-lfs.github.com/spec/v1\n", "a.sav", "git lfs pull"),
    ],
)
def test_a_sound_file_of_another_kind_is_named(read, content, name, expected):
    message = refusal(read, content, name)
    assert expected in message and "damaged" not in message and "`separator`" not in message


@pytest.mark.parametrize("file", ["crowded.RData", "ascii.RData"])
def test_a_data_frame_among_other_objects(file):
    assert contents(load(FILES / file), ["score", "region", "dose"]) == contents(
        load(FILES / "trial.rds"), ["score", "region", "dose"]
    )


def test_vectors_that_r_stores_by_their_recipe():
    expected = {
        "text": [1.5, 20, None],
        "sorted": [1, 2, 3],
        "down": [3, 2, 1],
        "words": ["a b?", None, "c\\d"],
    }
    assert contents(load(FILES / "compact.rds"), expected) == expected


def test_the_weight_of_an_spss_file_is_found_behind_wide_text(tmp_path):
    table = pd.DataFrame(
        {"remark": ["x" * 20] * 2, "number_of_a": [1.0, 2], "number_of_b": [3.0, 4]}
    )
    pyreadstat.write_sav(table, path := tmp_path / "a.sav", column_labels=["A remark", "a", "b"])
    content = bytearray(path.read_bytes())
    content[76:80] = struct.pack("<i", 5)  # the remark takes three records
    path.write_bytes(content)
    assert load(path).column("remark").warnings[0].column == "number_of_b"


def test_a_jamovi_file(read):
    gap = -(2**31)
    columns = [
        ({"name": "Filter 1", "columnType": "Filter", "active": True}, "i", [1, 1, 0, 1]),
        ({"name": "id", "type": "string", "dataType": "Text"}, "i", [0, 3, gap, 6]),
        ({"name": "arm", "dataType": "Text", "missingValues": ["== 'lost'"]}, "i", [1, 0, 2, gap]),
        ({"name": "sex", "missingValues": [">= 9"]}, "i", [2, 1, 9, 1]),
        ({"name": "pain"}, "i", [3, 1, gap, 2]),
        (
            {"name": "y", "type": "number", "missingValues": ["== -99"]},
            "d",
            [1.5, -99, float("nan"), 2],
        ),
    ]
    labels = {
        "arm": enumerate(["placebo", "drug", "lost"]),
        "sex": [(1, "male"), (2, "female"), (9, "?")],
        "pain": [(n, str(n)) for n in (1, 2, 3)],
    }
    fields = [{"type": "integer", "dataType": "Integer", **field} for field, _, _ in columns]
    content = zipped(
        {
            "metadata.json": json.dumps({"dataSet": {"rowCount": 4, "fields": fields}}),
            "xdata.json": json.dumps(
                {n: {"labels": [[*p, p[1]] for p in own]} for n, own in labels.items()}
            ),
            "data.bin": b"".join(struct.pack(f"<4{code}", *cells) for _, code, cells in columns),
            "strings.bin": b"P1\0P2\0P4\0",
        }
    )
    study = read(content, "a.omv")
    assert contents(study, study.column_names[1:]) == {
        "id": ["P1", "P2", None, "P4"],
        "arm": ["drug", "placebo", None, None],
        "sex": ["female", "male", None, "male"],
        "pain": [3, 1, None, 2],
        "y": [1.5, None, None, 2],
    }
    assert levels(study, "arm") == ["placebo", "drug"]
    assert '`filter: "`Filter 1` == 1"`' in study.column("y").warnings[0].advice
    filtered = read(content, "a.omv", filter="`Filter 1` == 1")
    assert (filtered.rows, filtered.column("y").warnings) == (3, ())


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1250", ["muž", "žena"]),
        ("cp1250", ["férfi", "nő"]),
        ("cp1250", ["léčba", "kontrola"]),
        ("cp1250", ["muško", "žensko", "liječenje"]),
        ("cp1254", ["kadın", "erkek"]),
        ("cp1257", ["vīrietis", "sieviete"]),
        ("iso8859_2", ["mężczyzna", "średni", "ciąża"]),
        ("cp1251", ["м", "ж"]),
        ("cp1251", ["да", "нет"]),
        ("cp1253", ["ναι", "όχι"]),
        ("gbk", ["对照", "治疗"]),
        ("gbk", ["甲", "乙"]),
        ("big5", ["男", "女"]),
        ("cp932", ["男", "女"]),
        ("cp949", ["남", "여"]),
        ("cp1252", ["kvinne", "født", "år"]),
    ],
)
def test_letters_are_read_right_or_the_encoding_is_asked_for(read, encoding, words):
    content = ("n,word\n" + "".join(f"1,{word}\n" for word in words)).encode(encoding)
    asked = [note.flag for note in read(content).column("word").warnings] == ["encoding"]
    assert values(read(content), "word") == words or asked
    stated = read(content, encoding=encoding)
    assert (values(stated, "word"), stated.column("word").warnings) == (words, ())
