"""What R users write in a step means what it does in R, or is refused."""

import pandas as pd
import pyreadstat
import pytest

from resi.data.study import load_studies
from resi.data.study_spec import read_spec
from tests.data.support import load, refusal, values

PEOPLE = """id,done,pre,post,born,sex
1,TRUE,10,12,1998-12-21,f
2,FALSE,20,,1970-03-04,m
3,TRUE,30,25,1985-07-31,f
"""
VISITS = """id,week,phase,ok,rt
1,W12,late,1,100
1,W2,early,1,10
1,W8,middle,0,
2,W2,early,1,1000
2,W12,late,0,5
"""


@pytest.fixture
def made(read):
    def made(text, expression, step="derive", by=(), before=()):
        settings = {"columns": {**dict(before), "v": expression}, "by": list(by)}
        return values(read(text, prepare=[{step: settings}]), "v")

    return made


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("ifelse(done == 1, pre, 0)", [10, 0, 30]),
        ("as.numeric(done != (pre > 25))", [1, 0, 0]),
        ("pmax(pre, post, 26, na.rm = TRUE)", [26, 26, 30]),
        ("if_else(test = done, yes = pre, no = 0)", [10, 0, 30]),
        ('as.numeric(factor(sex, c("m", "f"), c("m", "f"), TRUE) > "m")', [1, 0, 1]),
        ("pmin(pre, post)", [10, None, 25]),
        ("substr(as.Date(born), 1, 4)", ["1998", "1970", "1985"]),
        ("as.character(d + 1)", ["1998-12-22", "1970-03-05", "1985-08-01"]),
        ("as.character(last(pre, d))", ["10"] * 3),
        ("mean(pre[done])", [20] * 3),
        ("paste(min(d))", ["1970-03-04"] * 3),
        ('as.numeric(d > "1980-01-01" & d != "1998-12-21")', [0, 0, 1]),
        ("as.character(d - min(d))", ["10519", "0", "5628"]),
    ],
)
def test_truth_values_dates_and_extremes(made, expression, expected):
    assert made(PEOPLE, expression, before={"d": "as.Date(born)"}) == expected


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("mean(log10(rt[ok == 1]))", [1.5, 3]),
        ('sum(2 * rt[week == "W2"])', [20, 2000]),
        ("sum(is.na(rt[ok == 1]))", [0, 0]),
        ('mean(rt - rt[week == "W2"])', [45, -497.5]),
        ("last(rt, order_by = week)", [100, 5]),
    ],
)
def test_summaries_of_some_rows(made, expression, expected):
    assert made(VISITS, expression, "summarise", ["id"]) == expected


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("sum(ok, rt)", "rowSums()"),
        ("max(rt, 0)", "pmax()"),
        ("last(rt, order_by = phase)", "ordered(phase"),
        ('first(ifelse(ok == 1, "AA", "Aa"))', "case does not count"),
    ],
)
def test_what_would_mislead_is_refused(made, expression, words):
    assert words in refusal(made, VISITS, expression, "summarise", ["id"])


def flags(study, name):
    return [note.flag for note in study.column(name).warnings]


def test_words_compared_with_a_number(read):
    assert flags(read(PEOPLE, filter="sex != 1"), "pre") == ["never_equal"]
    assert not flags(read(PEOPLE, filter='sex != "x"'), "pre")


def test_the_prefix_of_longer_ignores_case_as_its_columns_do(read):
    step = {"columns": ["t_*"], "names_to": "visit", "names_prefix": "t_", "values_to": "y"}
    assert values(read("id,T_0,T_1\n1,5,6\n", prepare=[{"longer": step}]), "visit") == ["0", "1"]


@pytest.mark.parametrize(
    ("second", "flag"),
    [
        ("id,rt\n007,1\n008,2\n", "near_keys"),
        ("id,rt_ms\n17,1\n18,2\n", "column_absent"),
        (None, "duplicate_rows"),
    ],
)
@pytest.mark.parametrize("first_steps", [[], [{"filter": "rt > 0"}]])
def test_faults_of_a_stack_outlast_its_steps(tmp_path, second, flag, first_steps):
    first = "id,rt\n" + "".join(f"{number},{300 + 7 * number}\n" for number in range(1, 13))
    (tmp_path / "a.csv").write_text(first)
    (tmp_path / "b.csv").write_text(second or first)
    steps = [*first_steps, {"summarise": {"by": ["id"], "columns": {"m": "mean(rt)"}}}]
    (study,) = load_studies(read_spec({"name": "s", "stack": "*.csv", "prepare": steps}), tmp_path)
    assert flags(study, "m") == [flag]


@pytest.mark.parametrize(
    ("keep", "ids"),
    [("pre == post", [1, 2]), ("ill != TRUE", [1, 3]), ("ifelse(ill == 1, pre, post) > 1", [2, 3])],
)
def test_labelled_columns_are_compared_by_their_codes(tmp_path, keep, ids):
    frame = pd.DataFrame({"id": [1, 2, 3], "pre": [1, 2, 1], "post": [1, 2, 2], "ill": [0, 1, 0]})
    labels = {
        "pre": {1: "low", 2: "mid"},
        "post": {1: "Low", 2: "medium"},
        "ill": {0: "no", 1: "yes"},
    }
    pyreadstat.write_sav(frame, tmp_path / "s.sav", variable_value_labels=labels)
    assert values(load(tmp_path / "s.sav", filter=keep), "id") == ids


def test_a_filter_keeps_a_mark_that_it_names_and_warns_of_others(read):
    teeth = "id,tooth\n1,sound\n2,missing\n3,filled\n"
    assert values(read(teeth, filter='tooth %in% c("missing", "filled")'), "id") == [2, 3]
    assert flags(read(teeth, filter='tooth != "sound"'), "id") == ["missing_mark"]


def test_na_beside_a_column_of_that_name(made):
    affect = "PA,NA\n1,5\n2,6\n"
    assert "backticks" in refusal(made, affect, "ifelse(PA > 1, NA, 0)")
    assert made(affect, "ifelse(PA > 1, `NA`, NA_real_)") == [None, 6]


def test_days_before_a_start_are_in_order_and_an_unknown_week_is_not(made):
    days = "when,y\nDay -14,1\nDay -1,3\nDay -7,2\n"
    assert made(days, "last(y, order_by = when)") == [3] * 3
    weeks = "when,y\nW2,1\nW12,3\nUnknown,2\n"
    assert "no order of their own" in refusal(made, weeks, "last(y, order_by = when)")
