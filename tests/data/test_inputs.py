"""Made-up files with the faults of real ones, each with the value that its clean form gives."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest

import resi
from resi.cli.main import main
from resi.tables.table import Factor
from tests.data.support import load, refusal

INPUTS = Path(__file__).parent / "inputs"
CLEAN, CLEAN_120 = (24, 0.058), (120, 0.352)


@pytest.fixture
def anoes(capsys, monkeypatch):
    """The first predictor's row and what went to the terminal, or None and the refusal."""
    monkeypatch.chdir(INPUTS)

    def run(file, formula="score ~ age", *flags):
        status = main(["anoes", file, formula, "--format", "json", "--interval", "chisq", *flags])
        out, err = capsys.readouterr()
        rows = [] if status else [row for row in json.loads(out) if row["term"] != "Intercept"]
        return next(iter(rows), None), err

    return run


def result(row):
    return row["n"], round(row["resi"], 3)


def flags_from(text):
    """The first setting that a message offers, as it is given on the command line."""
    key, value = re.search(r"`(\w+): ([^`]+)`", text).groups()
    return f"--{key}", value


@pytest.mark.parametrize(
    ("file", "formula", "expected"),
    [
        *(
            (file, "score ~ age", CLEAN)
            for file in (
                *("clean.csv", "foot_meansdn.xlsx", "foot_totaln.xlsx", "foot_nolabel.xlsx"),
                *("subtotals2.xlsx", "max.csv", "bigdate.sav", "bigdate.dta", "root_parts.xlsx"),
                *("data.csv.zip", "qualtrics.xlsx"),
            )
        ),
        ("merged.xlsx", "`Pre score` ~ Pre_age", CLEAN),
        ("merged_years.xlsx", "`score 2019` ~ age", CLEAN),
        ("clean120.csv", "y ~ group + age", CLEAN_120),
        ("submean.csv", "y ~ group + age", CLEAN_120),
        ("error_text.csv", "y ~ group", (107, 0.300)),
        ("metadata_above.csv", "y ~ group", (120, 0.326)),
    ],
)
def test_a_file_gives_the_value_of_its_clean_form(anoes, file, formula, expected):
    row, err = anoes(file, formula)
    assert result(row) == expected
    assert f"Warning: {file}" not in err


@pytest.mark.parametrize(
    ("file", "formula", "flags", "found", "rows_after"),
    [
        ("dups.csv", "score ~ age", (), "24 of 48 rows repeat", 24),
        ("sexmix.csv", "score ~ sex", (), "'F' and 'Female', 'M' and 'Male'", 24),
        ("mg.csv", "score ~ weight", (), "numbers with a unit", 24),
        ("kg.csv", "score ~ weight", (), "'60 kg' is stored as text", 24),
        ("cluster_99.csv", "y ~ group", ("--cluster", "id"), "'-99' (32 of 160 rows", 32),
    ],
)
def test_a_fault_is_named_and_its_advice_ends_it(anoes, file, formula, flags, found, rows_after):
    _, err = anoes(file, formula, *flags)
    assert found in err
    row, err = anoes(file, formula, *flags, *flags_from(err[err.index(found) :]))
    assert row["n"] == rows_after
    assert f"Warning: {file}" not in err


def test_marks_are_never_the_reference(anoes):
    row, err = anoes("dash.csv", "score ~ group + age")
    assert (row["term"], row["n"]) == ("group[treated]", 18)
    assert "'-' (2 of 24 rows, first in row 2) counted as missing" in err
    assert load(INPUTS / "participants.tsv").column("sex").values.levels == ("F", "M")
    assert load(INPUTS / "participants.tsv").column("group").values.levels == ("control", "treated")


def test_formulas_that_were_never_calculated(anoes):
    row, err = anoes("uncalculated.xlsx", "y ~ group + age")
    assert row is None
    assert "column 'y', row 2" in err and "recalculate" in err
    assert anoes("uncalculated.xlsx", "age ~ group")[0]["n"] == 120


@pytest.mark.parametrize("column", ["bed", "mon", "dm", "iso"])
def test_dates_and_times_are_warned_of(anoes, column):
    assert re.search(
        f"Warning: times.csv, column '{column}'.* dates", anoes("times.csv", f"score ~ {column}")[1]
    )


@pytest.mark.parametrize("file", ["redcap_labels.csv", "redcap_raw.csv"])
def test_checked_is_the_event(anoes, file):
    assert round(anoes(file, "cough ~ group", "--family", "binomial")[0]["resi"], 2) == 0.41


def test_spss_weights_are_pointed_out():
    (note,) = load(INPUTS / "weight_by.sav").column("b").warnings
    assert (note.flag, note.column) == ("weight_by", "count")
    (note,) = load(INPUTS / "weight_by.sav", rename={"count": "people"}).column("b").warnings
    assert note.column == "people" and "`frequency: people`" in note.advice
    assert not load(INPUTS / "labelled.sav").column("y").warnings


def test_spss_weights_as_frequencies(anoes):
    row, err = anoes("weight_by.sav", "b ~ group", "--family", "binomial", "--frequency", "count")
    assert result(row) == (400, 0.474)
    assert "each row counted once" not in err


def test_codes_of_labels_work_in_a_formula(anoes):
    row, _ = anoes("labelled.sav", "Surv(t, status == 1) ~ group", "--family", "cox")
    assert round(row["resi"], 3) == -0.034


def test_one_of_two_data_sets_is_chosen():
    path = INPUTS / "two_members.xpt"
    assert "'TRIAL', 'VITALS'. Choose one with `sheet`" in refusal(load, path)
    first, second = load(path, sheet="trial"), load(path, sheet=2)
    assert {"x", "y"} <= {name.lower() for name in first.column_names}
    assert first.column_names != second.column_names
    for study in (first, second):  # one data set read as part of the other gives absurd numbers
        numbers = [study.column(name, "key").values for name in study.column_names]
        assert all(abs(x).max() < 1e3 for x in numbers if not isinstance(x, Factor))


def test_two_rows_of_names(anoes):
    assert anoes("monkey_matrix.csv", "`Rate each calm` ~ Group")[0]["n"] == 24
    assert anoes("monkey_matrix.csv", "tense ~ Group")[0]["n"] == 24
    assert "Did you mean `score 2019` or `score 2020`?" in anoes("merged_years.xlsx")[1]
    assert "questions or units" in anoes("qualtrics.xlsx", "score ~ group + age")[1]


@pytest.mark.parametrize(
    ("file", "levels"), [("gbk_sex.csv", ("女", "男")), ("czech.csv", ("kontrolní", "léčená"))]
)
def test_levels_in_old_encodings(file, levels):
    assert load(INPUTS / file).column("group").values.levels == levels


@pytest.mark.parametrize("keys", [{}, {"separator": "space"}])
def test_a_blank_cell_among_aligned_columns(keys):
    study, clean = load(INPUTS / "aligned.dat", **keys), pd.read_csv(INPUTS / "clean.csv")
    assert study.column("score").values.tolist() == clean["score"].tolist()
    assert pd.isna(study.column("age").values).nonzero()[0].tolist() == [3, 8]


def test_a_file_without_a_header(anoes):
    assert "`columns`" in anoes("nohead.dat")[1]
    assert result(anoes("nohead.dat", "score ~ age", "--columns", "id,group,age,score")[0]) == CLEAN


def test_a_name_with_a_dash(anoes):
    hint = re.search("Did you mean (`.*?`)", anoes("aparc.txt", "Left-Hippocampus ~ eTIV")[1])
    assert anoes("aparc.txt", f"{hint[1]} ~ eTIV")[0]["n"] == 24
    with pytest.raises(resi.ResiError, match="`Left-Hippocampus`"):
        resi.anoes("Left-Hippocampus ~ eTIV", pd.read_csv(INPUTS / "aparc.txt", sep="\t"))


def test_the_example_gets_no_warning():
    for path in (INPUTS.parents[2] / "studies").glob("*.csv"):
        study = load(path)
        assert study.rows == len(pd.read_csv(path)) and not study.notes
        flags = {note.flag for name in study.column_names for note in study.column(name).warnings}
        assert flags <= {"identifier_as_predictor"}  # of the id, which no model uses


def test_checked_is_the_event_in_a_dataframe():
    frame = pd.read_csv(INPUTS / "redcap_labels.csv")
    rows = resi.anoes("cough ~ group", frame, family="binomial", interval="chisq").rows()
    assert round(next(row["resi"] for row in rows if row["term"] == "group[treated]"), 2) == 0.41
