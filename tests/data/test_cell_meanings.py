"""Cells that are no values, and levels that are not what they seem."""

import re

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

from resi.collection.config.yaml_text import parse_yaml
from resi.data.column_types.meanings import likely_missing_codes
from resi.data.dataframe import DataFrameTable
from tests.data.support import levels, load, refusal, values


def column_of(*cells):
    return "my x;other\n" + "".join(f"{cell};a\n" for cell in cells)


def warnings_of(study, role="any"):
    return study.column("my x", role).warnings


def settings_in(text):
    return [parse_yaml(setting, "advice") for setting in re.findall(r"`(\w+: [^`]+)`", text)]


@pytest.mark.parametrize(
    "error",
    [
        "#VALUE!",
        "#DIV/0!",
        "#NAME?",
        "#WERT!",
        "#¡VALOR!",
        "#¿NOMBRE?",
        "#ЗНАЧ!",
        "#Н/Д",
        "#NV",
        "#PUUTTUU!",
        "#SPILL!",
        "####",
        "Err:502",
        "n/a",
    ],
)
def test_spreadsheet_errors_are_missing(read, error):
    assert values(read(column_of("a", error, "b")), "my x") == ["a", None, "b"]
    assert values(read(column_of(1.5, error, 2)), "my x") == [1.5, None, 2]


@pytest.mark.parametrize(
    "cells",
    [
        ["#FF0000", "#ABCDEF", "#1", "#metoo"],
        ["+", "++", "-"],
        ["blank", "sample"],
        ["placebo", "10 mg", "20 mg"],
        ["1st", "2nd", "3rd", "4th", "5th", "6th"],
        ["18-24", "25-34", "35+"],
        ["1a", "1b", "2a", "2b"],
        ["A", "B", "AB", "O"],
        ["A+", "A-", "B+", "B-"],
        ["A", "B", "C", "control"],
        ["N", "NE", "E", "S", "W"],
        ["no", "none", "normal"],
        ["1back", "2back", "3back"],
        ["*", "**", "***"],
        ["N.C.", "N.D.", "N.Y."],
        ["item 1.1", "item 11"],
        ["March", "May", "June"],
    ],
)
def test_ordinary_levels_are_left_alone(read, cells):
    study = read(column_of(*cells))
    assert (values(study, "my x"), warnings_of(study)) == (cells, ())


@pytest.mark.parametrize(
    ("cells", "flag"),
    [
        *(
            (["a", "b", mark], "missing_mark")
            for mark in ("-", "—", "?", "???", "(blank)", "Missing", "null")
        ),
        (["F", "Female", "male"], "synonyms"),
        (["woman", "female", "male"], "synonyms"),
        (["y", "Yes", "No", "TRUE"], "synonyms"),
        (["L", "Left", "Right", "R"], "synonyms"),
        (["non-smoker", "Nonsmoker", "smoker"], "synonyms"),
        (["Zurich", "Zürich", "Bern"], "synonyms"),
        (["ctrl", "control", "patient"], "synonyms"),
        (["5 mg", "10mg"], "amounts_as_levels"),
        (["20 Jahre", "31 Jahre", "45,5 Jahre"], "amounts_as_levels"),
        ([34, 51, -99, 28], "missing_code"),
    ],
)
def test_every_setting_that_a_warning_offers_ends_it(read, cells, flag):
    (note,) = warnings_of(read(column_of(*cells)))
    assert (note.flag, note.column) == (flag, "my x") and "`" not in note.message
    assert settings_in(note.advice)
    for setting in settings_in(note.advice):
        assert warnings_of(read(column_of(*cells), **setting)) == ()


@pytest.mark.parametrize(
    "cells",
    [
        ["8:30", "21:00"],
        ["9 am", "2:30 PM"],
        ["20h30", "7h15"],
        ["3 Mar", "4 Oct"],
        ["5'11\"", "6'" + '0"'],
        ["60 kg", "130 lb"],
    ],
)
def test_amounts_are_levels_only_on_request(read, cells):
    (note,) = warnings_of(read(column_of(*cells)))
    assert "factor(`my x`)" in note.advice and "`numeric" not in note.advice
    assert warnings_of(read(column_of(*cells)), "factor") == ()


def test_numeric_takes_off_one_unit(read):
    text = column_of("62,5 kg", "70KG", 81, "NA")
    (setting,) = settings_in(refusal(read(column_of("62,5 kg", 70, 81)).column, "my x"))
    assert values(read(text, **setting), "my x") == [62.5, 70, 81, None]
    assert "not a number" in refusal(read(column_of("1 kg", "900 g"), **setting).column, "my x")


@pytest.mark.parametrize(
    ("no", "yes"),
    [
        ("Unchecked", "Checked"),
        ("nein", "ja"),
        ("нет", "да"),
        ("Unselected", "Selected"),
        ("-", "+"),
    ],
)
def test_no_comes_before_yes(read, no, yes):
    assert read(column_of(yes, no)).column("my x").declared_levels == (no, yes)
    table = DataFrameTable(pd.DataFrame({"x": [yes, no]}), {"x": "any"})
    assert table.column("x").values.levels == (no, yes)


@pytest.mark.parametrize(
    ("other", "event"),
    [
        ("absent", "present"),
        ("control", "case"),
        ("normal", "abnormal"),
        ("No event", "Death"),
        ("HIV-", "HIV+"),
        ("incorrect", "correct"),
        ("no relapse", "relapse"),
        ("not depressed", "depressed"),
        ("unexposed", "exposed"),
    ],
)
def test_the_event_of_an_outcome_is_what_is_present(read, other, event):
    assert levels(read(column_of(event, other)), "my x", "outcome") == [other, event]
    assert levels(read(column_of(event, other)), "my x") == sorted([other, event], key=str.lower)
    table = DataFrameTable(pd.DataFrame({"x": [event, other]}), {"x": "outcome"})
    assert table.column("x").values.levels == (other, event)


def test_no_answer_is_not_the_reference(read):
    assert levels(read(column_of("Yes", "Don't know", "No")), "my x") == ["No", "Yes", "Don't know"]


@pytest.mark.parametrize(
    ("ids", "code"),
    [([1, 2, 3], 999), ([1, 2, 3], -1), (["P1", "P2", "P3"], -99), (["P1", "P2"], "unknown")],
)
def test_a_code_for_missing_among_identifiers(read, ids, code):
    text = column_of(*ids, code, code)
    (note,) = warnings_of(read(text), "identifier")
    assert note.flag == "missing_code"
    assert values(read(text, **settings_in(note.advice)[0]), "my x", "identifier")[-1] is None
    assert not warnings_of(read(column_of(*range(990, 1010), 999)), "identifier")


@pytest.mark.parametrize("ids", [[10, "007", 7, "", 2], ["s10", "S2", "", "s1", "S2"]])
def test_identifiers_read_the_quick_way_are_those_read_one_by_one(read, ids):
    quick, slow = read(column_of(*ids)), read(column_of(*ids), recode={"my x": {"z": None}})
    for get in (values, levels):
        assert get(quick, "my x", "identifier") == get(slow, "my x", "identifier")


@pytest.mark.parametrize("rest", [[], [0], [-2.6, -0.5, 0, 1.5, 3.7]])
def test_minus_nine_beside_few_or_negative_values(rest):
    assert likely_missing_codes(pd.Series([*rest, -9, -9], dtype=float).to_numpy()) == [-9]


def test_formulas_without_a_result(tmp_path, read):
    book = openpyxl.Workbook()
    for row in (["id", "x", "y"], [1, 5, 2], [2, "=C3*2", 3], [3, 7, 4]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert "row 3: '=…' is a formula that was never" in refusal(
        load(tmp_path / "a.xlsx").column, "x"
    )
    assert values(load(tmp_path / "a.xlsx"), "y") == [2, 3, 4]
    assert "never calculated" in refusal(read(column_of("=A2+B2", "=SUM(A3:B3)")).column, "my x")


def test_formulas_whose_result_is_zero_or_empty(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["id", "x"])
        for row, result in enumerate([0, 2, 0], 1):
            sheet.write(row, 0, row)
            sheet.write_formula(row, 1, "=1", None, result)
    assert values(load(tmp_path / "a.xlsx"), "x") == [0, 2, 0]


def test_a_dataframe_is_checked_like_a_file():
    frame = pd.DataFrame(
        {
            "id": [*range(12), -99, -99],
            "sex": ["F", "Female", "male", "-", "#VALUE!", "male", "F"] * 2,
        }
    ).assign(weight=["60 kg", "62 kg"] * 7, y=[1.5**power for power in range(14)])
    frame.loc["All"] = {"y": frame["y"].sum()}
    table = DataFrameTable(frame, {"id": "identifier"})
    assert table.column("sex").values.levels == ("F", "Female", "male")
    table.column("weight"), table.column("id", "identifier")
    expected = ["missing_mark", "synonyms", "amounts_as_levels", "missing_code", "doubtful_rows"]
    assert [note.flag for note in table.warnings] == expected
    as_fitted = DataFrameTable(frame)
    assert (len(as_fitted.column("sex").values.levels), as_fitted.warnings) == (5, ())
