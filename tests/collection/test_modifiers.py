"""A modifier is tested by its interaction within studies, as R and metafor would do it."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from resi.collection.config.config_file import read_config
from resi.collection.jobs.complaints import failure_summary
from resi.report.view import main_view
from tests.collection.lab import INPUTS, Finished, six_labs

FROM_R = json.loads((INPUTS / "labs.json").read_text())["modifiers"]
MODEL = {"formula": "y ~ group + age", "modifiers": ["sex", "age"]}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return Finished(six_labs(tmp_path_factory.mktemp("lab"), MODEL))


def test_interactions_and_subgroups_equal_r(run):
    rows = run.table("meta/modifiers").query("method == 'random'")
    found = {f"{row.modifier} {row.kind} {row.level}": row for row in rows.itertuples()}
    assert found.keys() == FROM_R.keys()
    for name, expected in FROM_R.items():
        assert {key: getattr(found[name], key) for key in expected} == pytest.approx(expected, 1e-5)


def test_a_study_with_one_sex_is_no_failure_and_is_named(run):
    assert failure_summary(run.sources) == ""
    assert "For the test of sex: f could not be pooled." in run.summary
    assert "within 5 studies): the difference is" in run.summary
    assert "(Fisher et al., 2017)" in run.summary
    assert set(run.table("meta/pooled")["model"]) == set(run.table("effects")["model"]) == {"m"}


def test_what_differs_only_between_studies_is_not_tested(tmp_path):
    run = Finished(six_labs(tmp_path, MODEL | {"modifiers": ["lab", "sx"]}))
    assert not run.table("meta/modifiers").query("kind == 'interaction'").size
    lab, misspelled = run.warnings
    assert "'lab' of 'm' could not be tested in any study" in lab
    assert "Did you mean 'sex'?" in misspelled
    assert "No study could test whether the effect depends on lab." in run.summary


@pytest.mark.parametrize(
    ("model", "focus", "formula", "term"),
    [
        ({"formula": "y ~ 1"}, None, "y ~ sex", "sex[male]"),
        (
            {"formula": "y ~ age + group"},
            "group",
            "y ~ age + group * sex",
            "group[treated]:sex[male]",
        ),
        (
            {"formula": "y ~ group + sex", "reference": {"sex": "male"}},
            None,
            "y ~ group * sex",
            "group[treated]:sex[female]",
        ),
        (
            {"formula": "y ~ group", "reference": {"sex": "male"}},
            None,
            "y ~ group * sex",
            "group[treated]:sex[female]",
        ),
    ],
)
def test_the_interaction_is_that_of_the_focal_effect(tmp_path, model, focus, formula, term):
    def with_both_sexes(rows):
        return rows.query("lab != 'f'")

    models = {"by_hand": model | {"formula": formula}}
    lab = six_labs(
        tmp_path, model | {"modifiers": "sex"}, with_both_sexes, models=models, focus=focus
    )
    run = Finished(lab)
    rows = run.table("meta/modifiers").query("leads")
    expected = run.table("meta/pooled_measures").query("leads and term == @term")
    numbers = ["estimate", "std_error", "p_value"]
    assert rows["kind"].tolist() == ["interaction", "subgroup", "subgroup"]
    np.testing.assert_allclose(rows[numbers].iloc[0], expected[numbers].iloc[0], 1e-8)


def test_a_modifier_of_three_levels_gets_bonferronis_p_value(tmp_path):
    model = MODEL | {"modifiers": ["cut(age, c(0, 33, 46, 99))"], "formula": "y ~ group"}
    run = Finished(six_labs(tmp_path, model))
    rows = run.table("meta/modifiers").query("leads")
    p_values = rows.query("kind == 'interaction'")["p_value"]
    assert (len(p_values), len(rows)) == (2, 5)
    assert f"(p = {min(2 * p_values.min(), 1):.3f}".replace("0.", ".") in run.summary


def test_a_missing_code_in_a_modifier_is_warned_of_beside_its_test(tmp_path):
    def with_code(rows):
        return rows.assign(age=rows["age"].mask(rows.index < 3, -99))

    run = Finished(six_labs(tmp_path, {"formula": "y ~ group", "modifiers": "age"}, with_code))
    assert "With a warning: A value that may be a code for missing" in run.summary


def test_a_study_under_the_minimum_is_in_no_subgroup(tmp_path):
    run = Finished(six_labs(tmp_path, MODEL | {"modifiers": "sex", "minimum": 65}))
    assert set(run.table("meta/modifiers")["k"]) == {3}


@pytest.mark.parametrize(
    ("modifier", "message"),
    [("group", "cannot modify itself"), ("sex + age", "Give a column"), ("ns(age, 2)", "cut()")],
)
def test_a_modifier_that_cannot_be_tested_is_refused(tmp_path, modifier, message):
    lab = six_labs(tmp_path, MODEL | {"modifiers": [modifier]})
    (problem,) = read_config(lab.folder / "config.yaml").problems
    assert message in problem


def test_a_study_with_other_codes_for_the_modifier_is_in_no_subgroup(tmp_path):
    def coded(rows):
        return rows.assign(sex=(rows["sex"] == "male") + (rows["lab"] != "a").astype(int))

    model = MODEL | {"modifiers": "factor(sex)"}
    run = Finished(six_labs(tmp_path / "all", model, coded))
    without = Finished(six_labs(tmp_path / "rest", model, lambda r: coded(r).query("lab != 'a'")))
    pd.testing.assert_frame_equal(run.table("meta/modifiers"), without.table("meta/modifiers"))
    assert "With a warning: Possibly" in run.summary
    assert re.search(r"For the test of sex.*: a could not be pooled\. .*'sex'", run.summary)


def test_a_numeric_covariate_can_modify_as_a_factor(tmp_path):
    models = {"by_hand": "y ~ group * factor(q1)"}
    model = {"formula": "y ~ group + q1", "modifiers": "factor(q1)"}
    run = Finished(six_labs(tmp_path, model, lambda r: r.assign(q1=r.index % 3), models=models))
    rows = run.table("meta/modifiers").query("leads and kind == 'interaction'")
    expected = run.table("meta/pooled_measures").query("leads and term.str.contains(':')")
    assert len(rows) == 2
    np.testing.assert_allclose(rows["estimate"], expected["estimate"], 1e-8)


def test_only_decides_the_focal_effect(tmp_path):
    model = {"formula": "y ~ age + group", "only": ["group"], "modifiers": "age"}
    rows = Finished(six_labs(tmp_path, model)).table("meta/modifiers").query("method == 'random'")
    assert rows["estimate"].item() == pytest.approx(FROM_R["age interaction "]["estimate"], 1e-5)


def test_subgroups_that_are_each_scaled_anew_are_not_set_side_by_side(tmp_path):
    run = Finished(six_labs(tmp_path, {"formula": "y ~ scale(age)", "modifiers": "sex"}))
    assert "within 5 studies)." in run.summary
    (view,) = main_view(run.context())["effects"][0].variants
    assert "Each subgroup computes scale(age) from its own rows" in view.forest.footnote


@pytest.mark.parametrize(
    ("model", "focus", "message"),
    [
        ({"formula": "y ~ age + group", "reduced": "~ age"}, "Tested", "Add the predictor itself"),
        ({"formula": "Surv(age) ~ group + strata(sex)", "family": "cox"}, None, "is in strata()"),
    ],
)
def test_a_model_whose_modifier_has_no_interaction_is_refused(tmp_path, model, focus, message):
    lab = six_labs(tmp_path, model | {"modifiers": "sex"}, focus=focus)
    (problem,) = read_config(lab.folder / "config.yaml").problems
    assert message in problem
