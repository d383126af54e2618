"""The warnings about a DataFrame's rows follow its content from one call to the next."""

import warnings

import numpy as np
import pandas as pd
import pytest

import resi


def flags(frame):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", resi.ResiWarning)
        return [note.flag for note in resi.anoes("y ~ age", frame, interval="none").notes]


@pytest.fixture
def frame():
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "person": [f"P{number}" for number in range(60)],
            "y": rng.normal(50, 10, 60).round(2),
            "age": rng.uniform(20, 70, 60).round(1),
        }
    )


def test_numbers_that_are_changed_in_place_are_checked_again(frame):
    assert flags(frame) == []
    frame.loc[59, ["y", "age"]] = frame.loc[:58, ["y", "age"]].sum()
    assert flags(frame) == flags(frame) == ["doubtful_rows"]


def test_text_that_is_changed_in_place_is_checked_again(frame):
    assert flags(frame) == []
    frame.loc[59, "person"] = "Total"
    assert flags(frame) == ["doubtful_rows"]


def test_a_renamed_column_is_checked_again(frame):
    twice = pd.concat([frame, frame]).reset_index(drop=True).assign(visit=range(120))
    assert flags(twice) == []
    assert flags(twice.rename(columns={"visit": "index"})) == ["duplicate_rows"]
