"""Every ordinary way to write a delimited file gives the values of the clean one."""

import bz2
import gzip
import lzma
import re
import unicodedata

import pytest

from tests.data.support import CLEAN, FILES, TRIAL, contents, levels, load, remarks, values

pytestmark = pytest.mark.usefixtures("both_parsers")

HEADER, *LINES = CLEAN.splitlines()
BODY = "".join(f"{line}\n" for line in LINES)
SEMICOLONS = CLEAN.replace(",", ";")
EUROPEAN = SEMICOLONS.replace(".", ",")


def each_line(template, text=CLEAN):
    return "".join(template.format(line) + "\n" for line in text.splitlines())


def grouped(text, small, large):
    return re.sub(r"1234[.,]5", small, text).replace("1250000", large)


def numbered(header):
    return f"{header}\n" + "".join(f"{n},{line}\n" for n, line in enumerate(LINES, 1))


# Each form of the file comes with words that the remarks on reading it must hold.
FORMS = {
    "clean": (CLEAN, ""),
    "byte-order mark": (CLEAN.encode("utf-8-sig"), ""),
    "utf-16": (CLEAN.replace(",", "\t").encode("utf-16"), "tab"),
    "utf-16 big-endian": (("\ufeff" + CLEAN).encode("utf-16-be"), ""),
    "utf-16 unmarked": (CLEAN.encode("utf-16-le"), "utf-16-le"),
    "utf-32": (CLEAN.encode("utf-32"), ""),
    "windows": (CLEAN.encode("cp1252"), "cp1252"),
    "mac": (CLEAN.replace("\n", "\r").encode("mac_roman"), "mac_roman"),
    "two encodings": (CLEAN[:70].encode() + CLEAN[70:].encode("cp1252"), "mixes encodings"),
    "one stray byte": (CLEAN.encode().replace(b"51,", b"51\xa0,"), "mixes encodings"),
    "full-width letters": (CLEAN.replace("51,patient", "５１,ｐａｔｉｅｎｔ"), ""),
    "decomposed accents": (unicodedata.normalize("NFD", CLEAN), ""),
    "semicolons": (SEMICOLONS, "semicolon"),
    "tabs": (CLEAN.replace(",", "\t"), "tab"),
    "pipes": (CLEAN.replace(",", "|"), "pipe"),
    "sep line": ("sep=;\r\n" + SEMICOLONS, ""),
    "sep line, odd mark": ("\ufeffsep=^\n" + CLEAN.replace(",", "^"), ""),
    "decimal commas": (EUROPEAN, "decimal comma"),
    "quoted decimal commas": (re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN), "decimal comma"),
    "thousands by comma": (grouped(CLEAN, '"1,234.5"', '"1,250,000"'), "thousands"),
    "thousands by point": (grouped(EUROPEAN, "1.234,5", "1.250.000"), "thousands"),
    "thousands by space": (grouped(EUROPEAN, "1\u202f234,5", "1\xa0250\xa0000"), ""),
    "thousands by apostrophe": (grouped(SEMICOLONS, "1'234.5", "1’250’000"), ""),
    "lakhs": (grouped(CLEAN, "1234.5", '"12,50,000"'), "thousands"),
    "unicode minus": (CLEAN.replace("-", "−"), ""),
    "exponents and signs": (CLEAN.replace("0.001", "1E-03").replace("0.5", "+.5"), ""),
    "crlf": (CLEAN.replace("\n", "\r\n"), ""),
    "mixed line ends": (CLEAN.replace("\n", "\r\n", 3).replace("Köln\n", "Köln\r"), ""),
    "crlf, empty rows": (CLEAN.replace("\n", "\r\n\r\n"), ""),
    "doubled cr": (CLEAN.replace("\n", "\r\r\n"), ""),
    "no last line end": (CLEAN.rstrip(), ""),
    "dos end mark": (CLEAN + "\x1a", ""),
    "title": ("Memory study\n" + CLEAN, "row 2"),
    "titles with commas": ("Memory, wave 2\nBy A, B and C\n\n" + EUROPEAN, "row 4"),
    "padded titles": ("Memory study,,,\nExported:,2024-05-01,,\n,,,\n" + CLEAN, "row 4"),
    "comments": ("# made by a script\n# version 2, final\n" + CLEAN, "row 3"),
    "not at A1": (",,,,,\n" + each_line(",,{}"), ""),
    "empty rows": (CLEAN.replace("\n", "\n\n") + ",,,\n \n", ""),
    "empty column": (re.sub(r"(?m)^([^,\n]*),", r"\1,,", CLEAN), ""),
    "trailing separators": (each_line("{},,"), ""),
    "trailing separators below the header": (HEADER + "\n" + each_line("{},", BODY), ""),
    "trailing separator in the header": (HEADER + ",\n" + BODY, ""),
    "row names": (numbered('"",' + HEADER), "without a name"),
    "row names, short header": (numbered(HEADER).replace(",", "\t"), "without a name"),
    "padded cells": (CLEAN.replace(",", " , "), ""),
    "all quoted": (each_line('"{}"', CLEAN.replace(",", '","')), ""),
    "space before quotes": (each_line('"{}"', CLEAN.replace(",", '", "')), ""),
    "space after quotes": (each_line('"{}"', CLEAN.replace(",", '" ,"')), ""),
    "header case": (" Age ,GROUP,Sc ore,Town\xa0\n" + BODY, ""),
    "level spellings": (CLEAN.replace("51,patient", "51,Patient "), "merged as 'patient'"),
    "invisible characters": (CLEAN.replace("51,patient", "51\u200b,\ufeffpatient"), ""),
    "totals": (CLEAN + "Total,,1251229.621,\nMean,,178747.1,\n", "rows 10, 11"),
    "footnote": (CLEAN + "\nSource: our lab\n", "row 11"),
    "header repeated": (CLEAN.replace("45,", f"{HEADER}\n45,"), "repeated in row 5"),
    "qualtrics": (
        f'{HEADER}\nYour age?,Group,Score,Town\n"{{""ImportId"":""QID1""}}",a,b,c\n{BODY}',
        "Qualtrics",
    ),
    "line breaks in an unused cell": (
        f"{HEADER},remark\n" + each_line('{},"one\ntwo, ""three"""', BODY),
        "",
    ),
    **{
        f"missing as {mark}": (CLEAN.replace("control,,", f"control,{mark},"), f"'{mark}'")
        for mark in ("NA", "N/A", "n/a", ".", "#N/A", "NaN", "nan", "NULL", "#NULL!", ".a", "na")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_values(read, form):
    content, noted = FORMS[form]
    study = read(content)
    assert contents(study) == TRIAL
    assert not noted or noted in remarks(study)
    if form != "quoted decimal commas":
        assert not [warning for name in TRIAL for warning in study.column(name).warnings]


def test_a_clean_file_has_no_notes_and_the_promised_types(read):
    study = read(CLEAN)
    assert (study.name, study.rows, study.column_names) == ("study", 8, list(TRIAL))
    assert remarks(study) == ""
    assert study.column("age").values.dtype == "float64"
    assert levels(study, "town") == ["Besançon", "Köln", "None", "Zürich"]
    assert not study.column("town").declared_levels


@pytest.mark.parametrize(
    ("file", "pack", "name"),
    [
        ("wave 1 [final].v2.CSV", bytes, "wave 1 [final].v2"),
        ("研究 α.txt", bytes, "研究 α"),
        ("export.xls", bytes, "export"),
        ("a.b.csv.gz", gzip.compress, "a.b"),
        ("a.tsv.bz2", bz2.compress, "a"),
        ("a.txt.xz", lzma.compress, "a"),
    ],
)
def test_file_names_and_compression(read, file, pack, name):
    study = read(pack(CLEAN.encode()), file)
    assert (study.name, contents(study)) == (name, TRIAL)


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", ["très élevé", "faible", "modéré", "l’été"]),
        ("cp1252", ["männlich", "weiblich", "groß", "Österreich"]),
        ("cp1252", ["sí", "no", "España", "não"]),
        ("mac_roman", ["très élevé", "faible", "modéré"]),
        ("mac_roman", ["männlich", "weiblich"]),
        ("cp1250", ["mężczyzna", "kobieta", "Łódź"]),
        ("cp1251", ["мужской", "женский", "контроль", "пациент"]),
        ("cp932", ["男性", "女性", "コントロール", "わからない"]),
    ],
)
def test_code_pages_are_recognised(read, encoding, words):
    text = "n,word\n" + "".join(f"1,{word}\n" for word in words)
    assert values(read(text.encode(encoding)), "word") == words


def test_overrides_settle_what_cannot_be_guessed(read):
    text = "a:b:c\nx:1990:unit\nż:1.250:m\nż:2.500:m\n"
    keys = {"encoding": "iso8859-2", "separator": ":", "decimal": "comma", "header_row": 2}
    study = read(text.encode("iso8859-2"), "study.log", **keys)
    assert contents(study, ["x", "1990"]) == {"x": ["ż", "ż"], "1990": [1250, 2500]}
    assert study.notes == ()


def test_skip_rows_removes_a_row_of_units(read):
    study = read(f"{HEADER}\nyears,name,points,name\n{BODY}", skip_rows=2)
    assert contents(study) == TRIAL


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x,y\n1.250,1\n2.500,2\n", [1.25, 2.5]),
        ("x\ty\n1.250\t1\n2.500\t2\n", [1.25, 2.5]),
        ("x;y\n1.250;0,5\n980;2\n", [1250, 980]),
        ("x;y\n1,250;0,5\n980;2\n", [1.25, 980]),
        ("x;y\n1.250;0.5\n980;2\n", [1.25, 980]),
        ('x,y\n"1,250",0.5\n980,2\n', [1250, 980]),
        ("x;y\n0,250;1\n1,250;2\n", [0.25, 1.25]),
        ("x,y\n45%,1\n7.5 %,2\n", [0.45, 0.075]),
        ('x,y\n"$1,250.50",1\n-$3.00,2\n', [1250.5, -3]),
        ("x\n1\n\n2\n", [1, 2]),
        ("x   y\n 1.5  2\n12.5  3 \n", [1.5, 12.5]),
        ("Exported:,2024-05-01\nx,y\n1,2\n3,4\n", [1, 3]),
        ("Study,memory\n\nx,y\n1,2\n3,4\n", [1, 3]),
        ("Lab,Leiden\nx,y,z\n1,2,3\n3,4,5\n", [1, 3]),
        ("Title\nx,y\n1,2\n3,4\n", [1, 3]),
        (",before,,after,\nx,a,b,c,d\n1,2,3,4,5\n3,4,5,6,7\n", [1, 3]),
        ("x,2019,2020\n1,2,3\n3,4,5\n", [1, 3]),
        ("x,y\na,b\n\nc,d\ne,f\n", ["a", "c", "e"]),
        ("x,y\na,1\ntotal,2\na,3\ntotal,4\n", ["a", "total", "a", "total"]),
        ("x,y,z\na,1,2\nb,3,4\nJo Smith,,\n", ["a", "b", "Jo Smith"]),
        ('x,y\n5" tall,1\nshort,2\n', ['5" tall', "short"]),
        ("x,y\n1,a;b\n2,c;d\n", [1, 2]),
    ],
)
def test_small_layouts(read, text, expected):
    assert values(read(text), "x") == expected


@pytest.mark.parametrize("file", ["write_csv.csv", "write_csv2.csv", "write_table.txt"])
def test_text_written_by_r(file):
    study = load(FILES / file)
    assert values(study, "score") == [1.5, 2.25, None, -4, 5.125, 1200]
    assert values(study, "region") == ["NA", "EU", None, "Köln", "EU", "NA"]
    assert values(study, "smoker") == ["TRUE", "FALSE", None, "TRUE", "TRUE", "FALSE"]
    assert not study.column("region").warnings
