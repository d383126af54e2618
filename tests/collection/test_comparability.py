"""A column that does not mean the same in every study is named, and kept out of the pool."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import yaml

from resi.collection.comparability import disagreements
from resi.collection.jobs.column_summaries import column_summaries
from resi.collection.shared_rows import shared_row_notes, sketch_of
from resi.data.dataframe import DataFrameTable
from tests.collection.lab import Lab, check, flags, study, tried


def four_studies(folder, last, formula="score ~ group + age", **config):
    lab = Lab(folder, studies="abc", models={"m": formula}, **config)
    lab.add("d", study(3).assign(**last))
    return lab


@pytest.mark.parametrize(
    ("formula", "last", "flag"),
    [
        ("event ~ group", {"event": lambda f: 2 - f["event"]}, "coding_differs"),
        ("score ~ event", {"event": lambda f: 2 - f["event"]}, "coding_differs"),
        ("score ~ factor(event)", {"event": lambda f: 2 - f["event"]}, "coding_differs"),
        ("score ~ event", {"event": [3, *[1, 2] * 39, 1]}, "coding_differs"),
        ("score ~ age", {"age": lambda f: 2020 - f["age"]}, "scale_differs"),
        ("score ~ age", {"age": lambda f: 12 * f["age"]}, "scale_differs"),
        ("age ~ group", {"age": lambda f: f["age"] / 1000}, "scale_differs"),
        ("score ~ event", {"event": np.arange(80) % 5}, "scale_differs"),
        ("I(event > 0) ~ group", {"event": np.arange(80) % 5}, "range_differs"),
    ],
)
def test_only_the_study_that_differs_is_flagged(tmp_path, formula, last, flag):
    found = tried(four_studies(tmp_path, last, formula))
    assert [name for (name, _), status in found.items() if flag in flags(status)] == ["d"]


def test_an_older_sample_is_no_other_unit(tmp_path):
    found = tried(four_studies(tmp_path, {"age": lambda frame: frame["age"] + 35}))
    assert not any(map(flags, found.values()))


def test_zeros_that_no_other_study_has_may_mean_missing(tmp_path):
    lab, rng = Lab(tmp_path, studies=(), models={"m": "score ~ chol"}), np.random.default_rng(1)
    for seed, zeros in enumerate([0, 1, 25]):
        chol = rng.normal(240, 45, 80).round() * (np.arange(80) >= zeros)
        chol[70:] = -9  # An undeclared code for missing must not hide the zeros.
        lab.add(f"s{seed}", study(seed).assign(chol=chol))
    status = tried(lab)["s2", "m"]
    assert "'chol' is 0 in 25 of 70 rows" in status["message"]
    assert "recode: {chol: {0: null}}" in status["message"]


def test_comparable_vouches_for_a_column(tmp_path):
    lab = four_studies(tmp_path, {"age": lambda frame: 12 * frame["age"]}, comparable=["age"])
    assert not flags(tried(lab)["d", "m"])


def copied(name, folder):
    shutil.copytree(Path(__file__).parent / "inputs" / name, folder, dirs_exist_ok=True)
    config = yaml.safe_load((folder / "config.yaml").read_text())
    return Lab(folder, studies=(), config=config)


def test_an_outcome_coded_the_other_way_is_pooled_only_once_it_is_recoded(tmp_path):
    lab = copied("outcome_coding", tmp_path)
    assert "'relapse' is coded 1 and 2 here but 0 and 1" in lab.run("tables")
    pools = lab.table("meta/pooled").query("method == 'random'").set_index("model")
    for model in ("cox", "weibull", "linear", "rr"):
        assert pools.loc[model, "k"] == pools.loc[f"{model}_right", "k"] - 1

    (odd,) = set(lab.table("status").query("status == 'warning'")["study"])
    recode = {name: {2: 0} for name in ("relapse", "died")}
    lab.set(studies=["s/*.csv", {"path": f"s/{odd}.csv", "recode": recode}])
    lab.run("tables")
    pools = lab.table("meta/pooled").query("method == 'random'").set_index("model")
    assert set(pools["k"]) == {4}
    assert round(pools.loc["linear_right", "estimate"], 2) == 0.29
    # The pools differ a little, since a model's name sets its random stream.
    found = lab.table("effects").query("term == 'group[treated]'").groupby("model")["resi"]
    for model in ("cox", "weibull", "linear", "rr"):
        np.testing.assert_allclose(found.get_group(model), found.get_group(f"{model}_right"))


def test_facts_about_studies_are_read_like_any_column(tmp_path):
    lab = copied("moderators", tmp_path)
    assert "-99" in lab.run("tables")
    slopes = lab.table("meta/regression").query("coefficient != 'Intercept'").set_index("moderator")
    for name in ("blank", "yearNA", "yearNR"):
        assert slopes.loc[name, "k"] == 11
        assert slopes.loc[name, "estimate"] == pytest.approx(0.0242, abs=5e-5)
    groups = set(lab.table("meta/subgroups").query("moderator == 'region'")["subgroup"])
    assert len(groups) == len({level.lower() for level in groups})


def test_levels_fix_the_coding_and_refuse_any_other(tmp_path, capsys):
    last = {"group": lambda frame: frame["group"].replace("treated", "drug")}
    lab = four_studies(tmp_path, last, levels={"group": ["treated", "control"]})
    output = check(lab, capsys, passes=False)
    assert "d (m): 'group' holds 'drug', but `levels` allows only 'treated', 'control'" in output
    assert "group: factor, reference treated" in output


def test_an_interaction_is_read_at_one_age_in_every_study(tmp_path):
    lab = four_studies(tmp_path, {"age": lambda frame: frame["age"] + 15}, "score ~ group * age")
    lab.run("tables")
    frames = {name: pd.read_csv(lab.folder / "studies" / f"{name}.csv") for name in "abcd"}
    ages = set()
    for name, frame in frames.items():
        lines = [np.polyfit(own["age"], own["score"], 1) for _, own in frame.groupby("group")]
        slope, at_zero = lines[1] - lines[0]
        rows = lab.table("effects").query(f"study == '{name}' and kind == 'contrast'")
        (estimate,) = rows[rows["term"].str.startswith("group[treated] at age")]["estimate"]
        ages.add(round((float(estimate) - at_zero) / slope, 6))
    assert len(ages) == 1
    assert ages.pop() == pytest.approx(pd.concat(frames)["age"].mean(), abs=1)


def test_labels_with_other_codes_matter_where_the_codes_are_used(tmp_path):
    models = {"code": "I(event == 1) ~ group", "word": 'I(event == "dead") ~ group'}
    models |= {"counted": 'as.numeric(event == "dead") ~ group'}
    models |= {"step": {"formula": "score ~ group", "filter": "event == 1"}}
    lab = Lab(tmp_path, studies=(), models=models)
    lab.set(studies=["studies/*.sav"])
    for seed, labels in enumerate([("alive", "dead")] * 2 + [("dead", "alive")]):
        path, given = tmp_path / "studies" / f"s{seed}.sav", {"event": dict(enumerate(labels))}
        pyreadstat.write_sav(study(seed), path, variable_value_labels=given)
    flagged = [key for key, status in tried(lab).items() if "coding_differs" in flags(status)]
    assert sorted(flagged) == [("s2", "code"), ("s2", "step")]


def test_columns_that_are_only_moderators_are_checked_too(tmp_path):
    last = {"age": lambda frame: frame["age"].mask(frame.index < 3, -999)}
    lab = four_studies(tmp_path, last, "score ~ group", moderators=["mean(age)"])
    assert flags(tried(lab)["d", "m"]) == {"missing_code"}


def test_derived_dates_stay_dates_and_later_years_are_no_other_unit(tmp_path):
    model = {
        "formula": 'score ~ d + I(d > "2015-02-01")',
        "prepare": [{"derive": {"d": "as.Date(day)"}}],
    }
    lab = Lab(tmp_path, studies=(), models={"m": model})
    for seed, year in enumerate([2015, 2015, 2015, 2023]):
        lab.add(f"s{seed}", study(seed).assign(day=pd.date_range(f"{year}-01-01", periods=80)))
    found = tried(lab)
    assert [flags(found[name, "m"]) for name in ("s0", "s3")] == [set(), {"constant_dropped"}]


def test_rare_counts_are_no_other_coding_and_lose_no_study(tmp_path):
    lab = copied("counts", tmp_path)
    lab.run("tables")
    assert set(lab.table("meta/pooled")["k"]) == {4}
    assert not lab.table("status")["message"].str.contains("other studies").any()


@pytest.mark.parametrize(
    ("elsewhere", "here", "expected"),
    [
        ([0] * 95 + [1] * 5, [0] * 97 + [2] * 3, []),
        ([0] * 95 + [2] * 5, [0] * 97 + [1] * 3, []),
        ([0] * 95 + [1] * 5, [0] * 70 + [1, 2, 3, 4, 7] * 6, []),
        ([0] * 80 + [1] * 20, [0] * 70 + [1, 2, 3, 4, 7] * 6, ["scale_differs"]),
        ([0, 1] * 50, [0, 2] * 50, ["scale_differs"]),
        ([0] * 95 + [1] * 5, [1] * 95 + [2] * 5, ["coding_differs"]),
    ],
)
def test_values_that_start_at_zero_run_the_same_way(elsewhere, here, expected):
    tables = [DataFrameTable(pd.DataFrame({"x": x})) for x in (*[elsewhere] * 3, here)]
    summaries = [column_summaries(table, {"x": "any"})["x"] for table in tables]
    assert [note.flag for notes in disagreements("x", summaries) for note in notes] == expected


def sharing(lab):
    return [name for (name, _), status in tried(lab).items() if "shared_rows" in flags(status)]


@pytest.mark.parametrize("digits", [0, 3])
def test_studies_with_one_control_group_are_both_warned(tmp_path, digits):
    lab = Lab(tmp_path, studies="c", models={"m": "score ~ group"})
    first, second = (study(seed).eval("score = 5 * score").round(digits) for seed in (5, 6))
    lab.add("a", first)
    lab.add("b", pd.concat([second[second.group == "treated"], first[first.group == "control"]]))
    assert sharing(lab) == ["a", "b"]
    assert "share rows with 'b'" in tried(lab)["a", "m"]["message"]
    lab.set(comparable=["score"])
    assert sharing(lab) == []


def test_an_interim_file_shares_its_rows_with_the_final_one(tmp_path):
    lab = Lab(tmp_path, studies="c", models={"m": "score ~ group + age"})
    lab.add("final", study(7, rows=2000))
    lab.add("interim", study(7, rows=2000)[:500])
    assert sharing(lab) == ["final", "interim"]


@pytest.mark.parametrize("spread", [0.5, 3, 10, 200])
def test_unrelated_studies_share_no_rows_even_with_the_same_design(spread):
    rng, design = np.random.default_rng(0), [np.arange(60.0) % 2, np.arange(60.0)]
    for predictors in (design[:1], design):
        outcomes = rng.normal(0, spread, (100, 60)).round()
        sketches = {str(i): sketch_of("y", [y, *predictors]) for i, y in enumerate(outcomes)}
        assert not list(shared_row_notes(sketches))
