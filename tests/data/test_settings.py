"""The keys of a study's long form, and the study sheet."""

import dataclasses
import json
import subprocess
import sys

import pytest

from resi.collection.config.study_sheet import read_study_sheet
from resi.data.study_spec import STUDY_KEYS, StudySpec, is_study_file, read_spec
from resi.messages.errors import ConfigError
from tests.data.support import levels, load_all, refusal, values, write_workbook

SITES = """\
ID,Sex,age,site,consent
007,1,34,Leiden,yes
7,2,-99,leiden ,yes
8,2,17,Oslo,no
9,1,refused,Oslo,yes
10,2.0,52,Oslo,
11,1,40,,yes
"""
MISSING = {"missing": [-99, "Refused"]}


def test_rename_recode_and_missing(read):
    keys = {"rename": {"sex": "gender"}, "recode": {"gender": {1: "male", 2: "female"}}}
    study = read(SITES, name="main", about={"year": 2019}, **keys, **MISSING)
    assert (study.name, study.about) == ("main", {"year": 2019})
    assert study.column_names == ["ID", "gender", "age", "site", "consent"]
    assert values(study, "gender") == ["male", "female", "female", "male", "female", "male"]
    assert values(study, "age") == [34, None, 17, None, 52, 40]
    assert "'-99', 'refused' counted as missing" in study.column("age").notes[0]
    assert "`rename` calls it 'gender'" in refusal(study.column, "Sex")


def test_the_order_in_which_a_recode_is_written_flips_no_sign(read):
    study = read(
        SITES, recode={"Sex": {2: "female", 1: "male"}, "consent": {"yes": "Y", "no": "N"}}
    )
    assert (levels(study, "Sex"), study.column("Sex").declared_levels) == (["female", "male"], ())
    assert (levels(study, "consent"), study.column("consent").declared_levels) == (["N", "Y"], ())


def test_recode_to_numbers_and_to_missing(read):
    recode = {
        "Sex": {1: 2, 2: 1},
        "consent": {"YES": 1, "no": 0},
        "age": {-99: None, "refused": 0.125},
    }
    study = read(SITES, recode=recode)
    assert values(study, "Sex") == [2, 1, 1, 2, 1, 2]
    assert values(study, "consent") == [1, 1, 0, 1, None, 1]
    assert values(study, "age") == [34, None, 17, 0.125, 52, 40]
    study = read("x\ntrue\nFALSE\n", recode={"x": {True: "case", False: "control"}})
    assert values(study, "x") == ["case", "control"]


def test_mistakes_in_rename_and_recode_show(read):
    study = read(SITES, recode={"Sex": {1: "male", 3: "other"}})
    assert "row 3: '2' is not among the values of its `recode`" in refusal(study.column, "Sex")
    warnings = read(SITES, recode={"Sx": {1: 0}}).column("Sex").warnings
    assert "names the column 'Sx', which the file lacks. Did you mean 'Sex'?" in str(warnings[0])
    assert "`rename` names 'Sx'" in refusal(read(SITES, rename={"Sx": "g"}).column, "g")
    assert "2 columns are named" in refusal(read(SITES, rename={"Sex": "age"}).column, "age")


def test_a_missing_code_matches_however_it_is_written(read):
    assert values(read("x;y\n-99,0;1\n1,5;2\n−99;3\n", missing=-99), "x") == [None, 1.5, None]


def test_a_missing_code_among_ordinary_values_is_warned_of(read):
    study = read("weight,pain\n70,1\n99,2\n110,99\n", missing=99)
    assert "`recode: {weight: {99: 99}}`" in str(study.column("weight").warnings[0])
    assert not study.column("pain").warnings
    kept = read("weight,pain\n70,1\n99,2\n110,99\n", missing=99, recode={"weight": {99: 99}})
    assert (values(kept, "weight"), kept.column("weight").warnings) == ([70, 99, 110], ())


@pytest.mark.parametrize(
    ("condition", "kept"),
    [
        ("age >= 18", ["007", "10", "11"]),
        ("age >= 18 | is.na(age)", ["007", "7", "9", "10", "11"]),
        ("site == 'LEIDEN' & Sex == 2", ["7"]),
        ("ID != '007' & consent == 'yes'", ["7", "9", "11"]),
        ("!(id %in% c(8, 9, 10))", ["007", "7", "11"]),
    ],
)
def test_filter(read, condition, kept):
    study = read(SITES, filter=condition, **MISSING)
    assert values(study, "ID", "identifier") == kept
    assert len(values(study, "Sex")) == study.rows
    assert f"kept {len(kept)} of 6 rows" in study.notes[-1]


def test_faults_in_rows_that_the_filter_drops_cost_nothing(read):
    study = read(SITES, filter="age != 'refused' & age != -99")
    assert values(study, "age") == [34, 17, 52, 40]
    assert "row 5: 'refused'" in refusal(read(SITES, filter="Sex == 1").column, "age")


def test_filters_that_go_wrong(read):
    assert "column 'age', row 5: 'refused'" in refusal(read, SITES, filter="age > 18")
    assert "no column 'aeg'. Did you mean 'age'?" in refusal(read, SITES, filter="aeg > 18")
    assert "No row meets" in refusal(read, SITES, filter="site == 'Olso'")
    assert "study.csv, filter: 'system()'" in refusal(read, SITES, filter="system('ls')")
    assert "'Olso', which it never holds" in read(SITES, filter="site != 'Olso'").notes[-2]
    study = read("age,y\n34,1\n999,2\n51,3\n", filter="age >= 18")
    assert "column 'age': '999'" in str(study.column("y").warnings[0])


def test_split_by(tmp_path):
    (path := tmp_path / "sites.csv").write_text(SITES)
    leiden, oslo = load_all(path, split_by="site", about={"year": 2019})
    assert (leiden.name, oslo.name) == ("sites-Leiden", "sites-Oslo")
    assert oslo.about == {"site": "Oslo", "year": 2019}
    assert (values(leiden, "age"), values(oslo, "ID")) == ([34, -99], [8, 9, 10])
    assert levels(leiden, "consent") == ["yes"]
    assert "row 5: 'refused'" in refusal(oslo.column, "age")
    assert "missing in 1 of 6 rows (first in row 7 of sites.csv)" in str(
        oslo.column("ID").warnings[0]
    )
    parts = load_all(path, split_by="Sex", filter="consent == 'yes'", name="by")
    assert {part.name: values(part, "ID") for part in parts} == {"by-1": [7, 9, 11], "by-2": [7]}


def test_split_studies_share_the_files_decimal_mark(tmp_path):
    (path := tmp_path / "a.csv").write_text("site;x\na;1,250\nb;0,5\n")
    assert [values(study, "x") for study in load_all(path, split_by="site")] == [[1.25], [0.5]]


def test_a_spec_survives_json():
    spec = read_spec(
        {
            "path": "a.xlsx",
            "name": 2019,
            "sheet": 2,
            "recode": {"x": {1.0: True, "a": None}},
            "missing": [-99, "refused"],
            "about": {"year": 2019},
            "separator": "tab",
            "decimal": "comma",
            "skip_rows": 2,
        }
    )
    assert (spec.name, spec.recode, spec.separator) == (
        "2019",
        {"x": {"1": "TRUE", "a": None}},
        "\t",
    )
    assert read_spec(json.loads(json.dumps(dataclasses.asdict(spec), sort_keys=True))) == spec
    assert list(STUDY_KEYS) == [field.name for field in dataclasses.fields(StudySpec)]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"renam": {}}, "Did you mean 'rename'?"),
        ({"path": None}, "has no path"),
        ({"filter": "age >"}, "Study 'a.csv', filter:"),
        ({"recode": {1: "male"}}, "{gender: {1: male"),
        ({"missing": {"age": 99}}, "one value is needed"),
        ({"encoding": "rot13"}, "no known encoding"),
        ({"separator": "ab"}, "'semicolon'"),
        ({"decimal": ";"}, "point or comma"),
        ({"header_row": 0}, "first row of a file is 1"),
    ],
)
def test_mistakes_in_a_spec(keys, expected):
    with pytest.raises(ConfigError) as caught:
        read_spec({"path": "a.csv", **keys})
    assert expected in str(caught.value)


def test_the_spec_imports_nothing_heavy():
    code = (
        "import sys, resi.data.study_spec; print({'numpy', 'pandas', 'pyarrow'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_by_products_are_no_studies(tmp_path):
    (tmp_path / "old.csv").mkdir()
    names = ["a.csv", "~$a.xlsx", ".~lock.a.ods#", "._a.csv", "a.csv~", "Thumbs.db", "old.csv"]
    assert [name for name in names if is_study_file(tmp_path / name)] == ["a.csv"]


def test_study_sheet(tmp_path):
    rows = [
        ["Path", "name", "Header row", "missing", "country", "year", "dose"],
        ["raw\\a  b.csv", "007", 2, "-99; refused", "NA", 2019, "0,5"],
        ["b.xlsx", None, None, None, "NO", None, 2],
    ]
    first = {
        "path": "raw/a  b.csv",
        "name": "007",
        "header_row": "2",
        "missing": ["-99", "refused"],
    }
    expected = [
        {**first, "about": {"country": "NA", "year": 2019, "dose": 0.5}},
        {"path": "b.xlsx", "about": {"country": "NO", "dose": 2}},
    ]
    assert read_study_sheet(write_workbook(tmp_path / "s.xlsx", {"S": rows}), "s.xlsx") == expected
    lines = ("\t".join(str(cell or "") for cell in row) for row in rows)
    (tmp_path / "s.tsv").write_text("\n".join(lines))
    assert read_study_sheet(tmp_path / "s.tsv", "s.tsv") == expected


@pytest.mark.parametrize(
    "text",
    [
        "path\nmy study one.csv\nmy study two.csv\n",
        "path,year,country\nmy study one.csv,2019,NL\nmy study two.csv,,\n",
    ],
)
def test_no_row_of_a_study_sheet_is_lost(tmp_path, text):
    (tmp_path / "s.csv").write_text(text)
    paths = [study["path"] for study in read_study_sheet(tmp_path / "s.csv", "s.csv")]
    assert paths == ["my study one.csv", "my study two.csv"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("file,year\na.csv,1\n", "needs a column 'path'"),
        ("path,year\na.csv,1\n,2\n", "row 3: A study has no path"),
        ("path,filter\na.csv,age >\n", "row 2: Study 'a.csv', filter"),
        ("path,recode\na.csv,x\n", "which a cell cannot hold"),
        ("path,year,year\na.csv,1,2\n", "two columns 'year'"),
        ("", "It is empty"),
    ],
)
def test_mistakes_in_a_study_sheet(tmp_path, text, expected):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(ConfigError, match=r"The study sheet list\.csv") as caught:
        read_study_sheet(tmp_path / "s.csv", "list.csv")
    assert expected in str(caught.value)
