"""The same data get the same warnings in a DataFrame as in a file."""

import numpy as np
import pandas as pd
import pytest

import resi
from resi.data.dataframe import DataFrameTable
from resi.messages.errors import ResiWarning

AGES = [34, 51, 28, 45, 62, 39, 23, 47, 55]
NAMES = ["Ann", "Bob", "Cyd", "Dirk", "Eve", "Finn", "Gus", "Hal", "Ida", "Joe", "Kim", "Lou"]


def typed(cells, role="any", name="v"):
    table = DataFrameTable(pd.DataFrame({name: cells}), {name: role})
    values = table.column(name, role).values
    return values, [note for note in table.warnings if note.column == name]


@pytest.mark.parametrize(
    ("name", "role", "cells", "flags"),
    [
        ("v", "any", AGES, []),
        ("v", "any", ["north", "south"] * 3, []),
        ("v", "any", [*AGES, -99, -99, -99], ["missing_code"]),
        ("v", "outcome", [*AGES, 999], ["missing_code"]),
        ("v", "factor", [1, 2, 3, 1, 2, 3, -99], ["missing_code"]),
        ("v", "any", ["north", "south", "east", "-99"], ["missing_code"]),
        ("v", "identifier", [1, 2, 3, 999, 999], ["missing_code"]),
        ("v", "identifier", ["P1", "P2", "unknown", "unknown"], ["missing_code"]),
        ("v", "identifier", ["P1", "p1", "P2"], ["identifier_spelling"]),
        ("v", "identifier", ["1.23E+11", "P1", "P2"], ["identifier_spelling"]),
        ("subject", "any", [*AGES, 70, 71], ["identifier_as_predictor"]),
        ("subject", "outcome", [*AGES, 70, 71], []),
        ("v", "any", NAMES, ["identifier_as_predictor"]),
        ("v", "any", [20240125, 20240301, 20231130], ["date_as_number"]),
        ("v", "any", ["north", "south", "-"], ["missing_mark"]),
        ("v", "any", ["EU", "US", "NA"], ["missing_mark"]),
        ("v", "any", ["F", "Female", "male"], ["synonyms"]),
        ("v", "any", ["60 kg", "62 kg", "70 kg"], ["amounts_as_levels"]),
        ("v", "factor", ["60 kg", "62 kg", "70 kg"], []),
        ("v", "key", ["2024-01-25", "2024-03-01", "2023-11-30"], []),
        ("v", "any", ["north", "south", "east", "3"], ["number_among_words"]),
        ("v", "factor", ["north", "south", "east", "3"], []),
    ],
)
def test_a_dataframe_gets_the_warnings_of_a_file(read, name, role, cells, flags):
    study = read(f"{name};other\n" + "".join(f"{cell};a\n" for cell in cells))
    in_file = [note.flag for note in study.column(name, role).warnings if note.column == name]
    _, notes = typed(cells, role, name)
    assert [note.flag for note in notes] == in_file == flags
    assert not any("`missing" in note.advice or "`recode" in note.advice for note in notes)


@pytest.mark.parametrize(
    ("cells", "levels", "flags"),
    [
        (["Male", "male", "female"], ("female", "Male", "male"), ["synonyms"]),
        (["yes", "no", "n/a"], ("n/a", "no", "yes"), ["missing_mark"]),
        (["2", "1", "10"], ("1", "2", "10"), []),
        (["2", "1", "10", "lots"], ("1", "2", "10", "lots"), ["number_among_words"]),
        (["2024-03-01", "2024-01-25"], ("2024-01-25", "2024-03-01"), ["amounts_as_levels"]),
        (pd.Categorical(["NA", "0", "2+"], ["2+", "NA", "0"]), ("2+", "NA", "0"), []),
    ],
)
def test_a_dataframe_keeps_the_levels_that_a_file_would_merge_or_refuse(cells, levels, flags):
    factor, notes = typed(cells)
    assert (factor.levels, [note.flag for note in notes]) == (levels, flags)
    assert (factor.codes >= 0).all()


@pytest.mark.parametrize("cells", [[], [np.nan] * 12, [*AGES, 70, 71, np.inf]])
def test_the_checks_refuse_no_numbers(cells):
    values, _ = typed(np.array(cells, float), name="id")
    np.testing.assert_array_equal(values, cells)


def test_a_code_is_warned_of_and_still_analysed():
    frame = pd.DataFrame({"age": [*AGES, -99, -99, -99], "y": np.sin(np.arange(12))})
    with pytest.warns(ResiWarning) as caught:
        resi.anoes("y ~ age", frame, interval="none")
    assert (
        "Column 'age': '-99' (3 of 12 rows, first in position 9) lies far from the other values, "
        "and may be a code for missing. If so, replace it with NaN."
    ) in [str(warning.message) for warning in caught]


def test_a_column_that_the_model_does_not_use_is_not_warned_of():
    table = DataFrameTable(pd.DataFrame({"age": [*AGES, -99]}), {})
    table.column("age", "key")
    assert not table.warnings
