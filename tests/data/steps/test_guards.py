"""No step loses, multiplies or mixes up people without a word."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from resi.data.study import load_studies
from resi.data.study_spec import read_spec
from resi.messages.errors import ConfigError
from tests.data.support import levels, load, load_all, refusal, values

PEOPLE = "id,age,sex\n1,30,f\n2,40,m\n3,50,f\n4,60,m\n"


@pytest.fixture
def prepared(tmp_path):
    """The first file after the steps. Further files are given by their name."""

    def prepared(text, *steps, keys=None, **files):
        for name, content in {"main": text, **files}.items():
            (tmp_path / f"{name}.csv").write_text(content)
        return load(tmp_path / "main.csv", prepare=list(steps), **keys or {})

    return prepared


def join(**keys):
    return {"join": {"path": "other.csv", "by": "id", **keys}}


def flags(study, name):
    return [note.flag for note in study.column(name).warnings]


def test_keys_that_repeat_on_the_right_are_named(prepared):
    message = refusal(prepared, PEOPLE, join(), other="id,x\n1,5\n2,6\n2,7\n4,1\n4,2\n")
    assert "main.csv, step 1 (join): other.csv has several rows for id = 2; id = 4" in message
    other = "id,wave,x\n1,1,5\n2,1,6\n2,2,7\n3,1,8\n4,1,9\n"
    assert values(prepared(PEOPLE, join(filter="wave == 1"), other=other), "x") == [5, 6, 8, 9]


def test_unmatched_rows_are_counted_on_both_sides(prepared):
    study = prepared(PEOPLE, join(), other="id,x\n1,5\n2,6\n3,7\n8,1\n9,1\n")
    assert values(study, "x") == [5, 6, 7, None]
    assert "1 rows found no partner there, and 2 of its 5 rows" in study.flow[1].reason
    assert flags(study, "age") == ["unmatched_rows", "unmatched_rows"]
    assert "No row finds a partner" in refusal(prepared, PEOPLE, join(), other="id,x\n8,1\n9,2\n")


def test_a_missing_key_matches_nothing(prepared):
    study = prepared("id,y\n1,1\n,2\n2,3\n", join(), other="id,x\n,4\n1,5\n,6\n2,7\n")
    assert values(study, "x") == [5, None, 7]


@pytest.mark.parametrize(
    ("theirs", "function"), [("007", "as.numeric"), ("AB", "tolower")], ids=["zeros", "case"]
)
def test_near_keys_are_pointed_out_and_the_advice_works(prepared, theirs, function):
    own = theirs.lstrip("0").lower()
    files = {"text": f"id,y\n{own},1\n12,2\n", "other": f"id,x\n{theirs},5\n12,6\n"}
    text = files.pop("text")
    assert "near_keys" in flags(prepared(text, join(), **files), "y")
    alike = {"derive": {"id": f"{function}(id)"}}
    study = prepared(text, alike, join(prepare=[alike]), **files)
    assert (values(study, "x"), flags(study, "y")) == ([5, 6], [])


def test_a_column_of_both_files_is_used_only_if_they_agree(prepared):
    other = "id,Age,sex\n1,30,F\n2,41,m\n3,50,f\n4,60,\n"
    study = prepared(PEOPLE, join(), other=other)
    assert "also has 'Age', 'sex'" in study.notes[-1]
    assert values(study, "sex") == ["f", "m", "f", "m"]
    assert "differ (first in row 3 of main.csv)" in refusal(study.column, "age")
    renamed = prepared(PEOPLE, join(rename={"age": "age_2"}), other=other)
    assert (values(renamed, "age")[1], values(renamed, "age_2")[1]) == (40, 41)


def test_wider_refuses_two_values_for_a_cell(prepared):
    step = {"wider": {"id": "id", "names_from": "when", "values_from": "y"}}
    message = refusal(prepared, "id,when,y\n1,pre,1\n1,post,2\n2,pre,3\n2,pre,4\n", step)
    assert "step 1 (wider): There are several rows for id = 2, when = pre" in message
    assert "second column 'pre'" in refusal(
        prepared, "id,when,y,pre\n1,pre,1,7\n1,post,2,7\n", step
    )


def test_a_column_that_varies_within_groups_is_left_out_by_name(prepared):
    step = {"summarise": {"by": "id", "columns": {"n": "n()"}}}
    study = prepared("id,age,y,N\n1,,1,8\n1,30,2,8\n2,40,3,9\n", step)
    assert [values(study, name) for name in ("age", "n", "N")] == [[30, 40], [2, 1], [8, 9]]
    assert "left out the column 'y', because it has several values for id = 1" in refusal(
        study.column, "y"
    )


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        ({"summarise": {"by": "sex", "a": "age * 2"}}, "'a' has several values for sex = f"),
        ({"summarise": {"by": "sex", "age": "mean(age)", "s": "sd(age)"}}, "already a summary"),
        (
            {"derive": {"a": "aeg + 1"}},
            "step 1 (derive): Cannot make 'a'. main.csv has no column 'aeg'",
        ),
        ({"derive": {"a": "age - age[sex == 'f']"}}, "Up to 2 rows of a group meet"),
        ({"derive": {"a": "ordered(sex)"}}, "no order of their own"),
        ({"derive": {"a": "as.numeric(sex)"}}, "are not all numbers"),
        ({"derive": {"a": "splines::ns(age, 2)"}}, "several columns"),
        ({"derive": {"a": "as.Date(age)"}}, "It holds numbers"),
        ({"longer": {"columns": "score_*"}}, "No column matches 'score_*'"),
        ({"longer": {"columns": ["age", "sex"]}}, "holds numbers in the columns for age"),
        ({"longer": {"columns": ["age"], "names_to": "sex"}}, "second column 'sex'"),
    ],
)
def test_a_mistake_names_its_step_and_column(prepared, step, expected):
    assert expected in refusal(lambda: prepared(PEOPLE, step).column("value"))


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        ({"mutate": {"a": "1"}}, "Here it is called 'derive'"),
        ({"filter": "a > 1", "derive": {"a": "1"}}, "a dash of its own"),
        ({"derive": {"a": "cut(age", "3)": None}}, "Put quotes around"),
        ({"join": {"path": "b.csv"}}, "step 1 (join): it needs 'by'"),
        ({"join": {"path": "b.csv", "by": "id", "shet": 2}}, "Did you mean 'sheet'?"),
        ({"wider": {"id": "id", "names_from": "id", "values_from": "y"}}, "only one of"),
        ({"filter": "__import__('os').system('ls')"}, "Cannot read"),
    ],
)
def test_a_mistake_in_the_config_needs_no_data(step, expected):
    with pytest.raises(ConfigError) as caught:
        read_spec({"path": "a.csv", "prepare": [step]})
    assert expected in str(caught.value)


def test_a_date_that_reads_two_ways_asks_for_its_format(prepared):
    text, step = "d\n01/02/2024\n03/04/2024\n", {"derive": {"days": "as.Date(d)"}}
    assert 'as.Date(d, "%d/%m/%Y") or as.Date(d, "%m/%d/%Y")' in refusal(prepared, text, step)
    assert np.diff(values(prepared(text + "13/04/2024\n", step), "days")).tolist() == [62, 10]
    assert "'31/02/2024' is not a date" in refusal(prepared, text + "31/02/2024\n", step)


def test_a_missing_code_is_warned_of_wherever_it_ends_up(prepared):
    text = "id,q\n" + "".join(f"{i // 2},{q}\n" for i, q in enumerate([1, 2, 3, -99, 4, 5, 2, 3]))
    steps = [{"derive": {"a": "q * 2"}}, {"summarise": {"by": "id", "m": "mean(a)"}}]
    assert "'-99'" in str(prepared(text, *steps).column("m").warnings[0])
    assert values(prepared(text, *steps, keys={"missing": [-99]}), "m") == [3, 6, 9, 5]
    assert not flags(prepared(text, *steps, {"filter": "id != 1"}), "m")
    assert not flags(prepared(text, {"derive": {"a": "ifelse(q < 0, NA, q)"}}), "a")


def test_a_sum_of_nothing_is_warned_of_and_the_advice_works(prepared):
    text = "id,y\n1,2\n1,3\n2,\n"
    study = prepared(text, {"summarise": {"by": "id", "s": "sum(y)"}})
    (note,) = study.column("s").warnings
    advised = note.advice.removeprefix("To make it missing, write ").removesuffix(".")
    study = prepared(text, {"summarise": {"by": "id", "s": advised}})
    assert (values(study, "s"), flags(study, "s")) == ([5, None], [])


def test_labels_and_their_order_survive_every_step(tmp_path):
    frame = pd.DataFrame({"id": [1, 2, 3], "pain_1": [3, 1, 9], "pain_2": [2, 3, 1]})
    labels = {1: "none", 2: "mild", 3: "bad", 9: "refused"}
    pyreadstat.write_sav(
        frame,
        tmp_path / "pain.sav",
        variable_value_labels=dict.fromkeys(["pain_1", "pain_2"], labels),
        missing_ranges={"pain_1": [9], "pain_2": [9]},
    )
    (tmp_path / "people.csv").write_text(PEOPLE)
    steps = [
        {"join": {"path": "pain.sav", "by": "id"}},
        {
            "longer": {
                "columns": "pain_*",
                "names_to": "visit",
                "values_to": "pain",
                "names_prefix": "pain_",
            }
        },
        {"filter": "is.na(pain) | pain >= 1"},
        {"wider": {"id": "id", "names_from": "visit", "values_from": "pain", "names_prefix": "v"}},
        {"derive": {"latest": "coalesce(v2, v1)", "worst": "v1 == 3"}},
        {"summarise": {"by": "id", "pain": "first(latest)"}},
    ]
    study = load(tmp_path / "people.csv", prepare=steps)
    assert values(study, "v1") == ["bad", "none", None, None]
    assert values(study, "worst") == ["TRUE", "FALSE", None, None]
    assert (values(study, "pain"), levels(study, "pain")) == (
        ["mild", "bad", "none", None],
        ["none", "mild", "bad"],
    )


def test_a_stack_matches_columns_by_name(tmp_path):
    (tmp_path / "oslo").mkdir()
    files = {
        "p2": "RT;cond\n1,5;A\n2,5;b\n",
        "p10": "cond,rt,note\nb,3.5,\na,,\n",
        "p3": "cond\na\n",
    }
    for name, text in files.items():
        (tmp_path / "oslo" / f"{name}.csv").write_text(text)
    (study,) = load_studies(read_spec({"stack": "oslo/*.csv"}), tmp_path)
    assert (study.name, values(study, "file")) == ("oslo", ["p10", "p10", "p2", "p2", "p3"])
    assert (values(study, "rt"), levels(study, "cond")) == ([3.5, None, 1.5, 2.5, None], ["a", "b"])
    assert "no column 'rt' in 'oslo/p3.csv'" in str(study.column("rt").warnings[0])
    (tmp_path / "oslo" / "p4.csv").write_text("cond,rt\na,1\nb,2\na,slow\n")
    (study,) = load_studies(read_spec({"stack": "oslo/*.csv"}), tmp_path)
    assert "p4.csv, column 'rt', row 4: 'slow'" in refusal(study.column, "rt")


def test_a_split_on_several_columns_keeps_each_studys_design(tmp_path):
    (path := tmp_path / "a.csv").write_text("lab,age,y\nx,1,1\nx,2,2\ny,1,3\nx,1,4\nx,,5\nx,1,0\n")
    studies = load_all(path, split_by=["lab", "age"], filter="y > 0")
    assert {s.name: values(s, "y") for s in studies} == {
        "a-x-1": [1, 4],
        "a-x-2": [2],
        "a-y-1": [3],
    }
    assert (studies[0].about, flags(studies[0], "y")) == (
        {"lab": "x", "age": "1"},
        ["rows_in_no_study"],
    )
    assert values(studies[0].unfiltered, "y") == [1, 4, 0]


def test_models_that_share_steps_share_the_work(prepared):
    study = prepared(PEOPLE)
    step = read_spec({"path": "a", "prepare": [{"derive": {"a": "age / 10"}}]}).prepare[0]
    assert study.prepared([("one", step)]) is study.prepared([("other", step)])


def test_the_flow_tells_of_a_joined_files_own_filter(prepared):
    step = join(prepare=[{"filter": {"keep": "x < 8", "reason": "failed QC"}}])
    study = prepared(PEOPLE, step, other="id,x\n1,5\n2,6\n3,7\n4,8\n")
    assert study.flow[1].reason.endswith("1 had been left out of it: failed QC")
