"""Cronbach's α of each score that a model uses, and the warnings about reversed items."""

import json

import pandas as pd
import pytest

from resi.report.view import main_view
from tests.collection.lab import INPUTS, Finished, six_labs

FROM_R = pd.DataFrame(json.loads((INPUTS / "labs.json").read_text())["alpha"]).T
MODEL = {"formula": "score ~ group", "filter": "passed == 1"}
MEAN = {"derive": {"score": "rowMeans(q1, q2, q3, q4, min = 3)"}}


@pytest.mark.parametrize(
    ("steps", "model"),
    [
        ([MEAN], {}),
        ([{"derive": {"score": "rowSums(across(q1:q4), na.rm = TRUE)"}}], {}),
        ([MEAN, {"derive": {"score": "scale(score)", "unused": "rowSums(q1, q2, q3)"}}], {}),
        ([MEAN], {"formula": "y ~ group", "modifiers": "score"}),
        (
            [MEAN, {"derive": {"id": "row_number()", "later": "y + age / 9"}}],
            {
                "formula": "value ~ group + score + (1 | id)",
                "prepare": {"longer": {"columns": ["y", "later"]}},
            },
        ),
    ],
    ids=["mean", "sum", "rescaled", "modifier", "long"],
)
def test_alpha_equals_psychs(tmp_path, steps, model):
    table = Finished(six_labs(tmp_path, MODEL | model, prepare=steps)).table("reliability")
    assert list(table) == ["study", "model", "score", "items", "n", "alpha"]
    assert table[["model", "score", "items"]].drop_duplicates().to_numpy().tolist() == [
        ["m", "score", 4]
    ]
    assert table["n"].tolist() == FROM_R["n"].tolist()
    assert table["alpha"].tolist() == pytest.approx(FROM_R["alpha"].tolist(), rel=1e-8)


def test_the_report_gives_alpha_and_sound_items_raise_no_warning(tmp_path):
    run = Finished(six_labs(tmp_path, MODEL, prepare=[MEAN]))
    alphas = FROM_R["alpha"]
    span = f"(median of 6 studies; {alphas.min():.2f} to {alphas.max():.2f})"
    assert f"was {alphas.median():.2f} for score {span}" in run.summary
    assert main_view(run.context())["reliability"].rows[0][-2].detail == alphas.idxmin()
    assert run.warnings == []


def test_two_items_make_no_score_and_two_scores_in_a_column_are_told_apart(tmp_path):
    steps = [{"derive": {"score": "rowMeans(q1, q2, q3) - rowMeans(q2, q3, q4) + rowSums(q1, q4)"}}]
    table = Finished(six_labs(tmp_path, MODEL, prepare=steps)).table("reliability")
    assert set(table["score"]) == {"score (q1 to q3)", "score (q2 to q4)"}


@pytest.mark.parametrize(
    ("labs", "words"),
    [("abcdef", "in 6 of 6 studies. It may not have been reversed"), ("c", "in 'c', unlike")],
)
def test_an_item_that_runs_against_the_rest_is_named(tmp_path, labs, words):
    def turned(rows):
        return rows.assign(q3=rows["q3"].mask(rows["lab"].isin([*labs]), 6 - rows["q3"]))

    run = Finished(six_labs(tmp_path, MODEL, turned, prepare=[MEAN]))
    (warning,) = run.warnings
    assert f"'q3' correlates negatively with the other items {words}" in warning
    assert any(words in line for line in main_view(run.context())["cautions"])


def test_half_the_items_the_wrong_way_round_get_one_warning_that_does_not_say_to_reverse_all(
    tmp_path,
):
    steps = [{"derive": {"score": "rowMeans(q1, q2, 6 - q3, 6 - q4)"}}]
    (warning,) = Finished(six_labs(tmp_path, MODEL, prepare=steps)).warnings
    assert "About half of them may not have been reversed" in warning
