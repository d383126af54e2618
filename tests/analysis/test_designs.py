"""Designs that need care: aliased columns, held values, and rows that are not people."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import resi
from resi.frame.model_frame import columns_to_hold
from resi.options import read_options
from tests.models.studies import column, flags

pytestmark = pytest.mark.filterwarnings("ignore::resi.ResiWarning")


def given(name):
    return pd.read_csv(Path(__file__).with_name("inputs") / f"{name}.csv")


def fit(formula, frame, **options):
    return resi.anoes(formula, frame, interval="none", **options)


def advice(result):
    return " ".join(note.advice for note in result.notes)


@pytest.mark.parametrize("formula", ["y ~ A/B", "y ~ A + B", "y ~ B + A", "y ~ A * B"])
def test_a_nested_factor_has_the_degrees_of_freedom_that_it_adds(formula):
    result = fit(formula, given("nested"))
    (term,) = [e for e in result.effects if e.kind == "term" and "B" in e.variables]
    assert (term.df, term.statistic) == (6, pytest.approx(2.077, abs=5e-4))
    assert flags(result) == {"aliased"}


@pytest.mark.parametrize("empty", ["drug", "control"])
def test_with_an_empty_cell_each_term_is_tested_as_by_comparing_models(frame, empty):
    frame = frame.query("not (group == @empty and sex == 'f')")
    result = fit("score ~ group * sex + age", frame, covariance="parametric")

    def model(right):
        return smf.ols(f"score ~ {right} + age", frame.assign(cell=frame["group"] + frame["sex"]))

    full, additive = model("cell").fit(), model("group + sex").fit()
    pairs = {
        "group": (model("sex").fit(), additive),
        "sex": (model("group").fit(), additive),
        "group:sex": (additive, full),
    }
    for term, (smaller, larger) in pairs.items():
        assert column(result, "df", term=term) == smaller.df_resid - larger.df_resid
        statistic = (smaller.ssr - larger.ssr) / full.scale
        assert column(result, "statistic", term=term) == pytest.approx(statistic)
    # A comparison with an empty cell is not what its name says, so it must not be pooled.
    effects = {effect.term: effect for effect in result.effects}
    assert effects["group[drug]"].basis_dependent
    assert effects["group[Placebo]"].basis_dependent == (empty == "control")


def test_adjusted_means_and_type_three_tests_need_every_cell(frame):
    frame = frame.query("not (group == 'drug' and sex == 'f')")
    result = fit("score ~ group * sex", frame, pairwise="group")
    assert list(column(result, "term", kind="contrast")) == ["group[Placebo] - group[control]"]
    with pytest.raises(resi.ResiError, match="anova_type: 2"):
        fit("score ~ group * sex", frame, anova_type=3)


def test_a_predictor_that_a_factor_determines_gets_no_number(frame):
    frame["treated"] = (frame["group"] == "drug") * 1
    result = fit("score ~ treated + group + age", frame)
    assert "treated" not in set(result.table["term"])
    assert "cluster" in advice(result)
    with pytest.raises(resi.ResiError, match="exact combination"):
        fit("score ~ group + copy", frame.assign(copy=frame["group"]))


@pytest.mark.parametrize(
    ("formula", "centred"),
    [
        ("group * age", "group * I(age - 35)"),
        ("group/age", "group * I(age - 35)"),
        ("group * log(age) * sex", "group * log(age/35) * sex"),
        ("group * poly(age, 2)", "group * (I(age - 35) + I((age - 35)^2))"),
        ("group * ns(age, df = 1)", "group * I(age - 35)"),
    ],
)
def test_an_effect_at_a_value_is_the_coefficient_after_centring_there(frame, formula, centred):
    result = fit(f"event ~ {formula}", frame, family="binomial", at={"age": 35})
    expected = fit(f"event ~ {centred}", frame, family="binomial")
    (row,) = [effect for effect in result.effects if effect.term == "group[drug] at age = 35"]
    assert row.resi == pytest.approx(column(expected, "resi", term="group[drug]")[0], rel=1e-5)
    assert (row.kind, row.parent, row.held) == ("contrast", "group", {"age": "35"})
    assert row.comparisons == {"group": ("drug", "control")}
    assert not row.basis_dependent


def test_the_value_is_the_rounded_mean_where_zero_is_outside_the_data(frame):
    rows = column(fit("score ~ sex * age", frame), "term", kind="contrast")
    assert list(rows) == [f"sex[m] at age = {round(frame['age'].mean())}"]
    assert "contrast" not in set(fit("score ~ sex * scale(age)", frame).table["kind"])
    formula = "y ~ g * log(age) + bmi + factor(site):g"
    assert columns_to_hold(formula, read_options({})) == ["g", "age"]


def test_a_value_outside_the_data_is_flagged_on_its_own_rows(frame):
    table = fit("score ~ sex * age", frame, at={"age": 90}).table
    assert table["flags"].str.contains("at_outside_data").equals(table["kind"] == "contrast")
    for at, pattern in [
        ({"agee": 3}, "mean 'age'"),
        ({"sex": 1}, "factor"),
        ({"age": -1}, "undef"),
    ]:
        with pytest.raises(resi.ResiError, match=pattern):
            fit("score ~ sex * log(age)", frame, at=at)


def test_only_keeps_the_rows_of_its_terms_as_they_are(frame):
    whole, some = (
        fit("score ~ sex * age + group", frame, only=o) for o in ([], ["sex", "age:sex"])
    )
    kept = whole.table[whole.table["term"].str.startswith("sex")].reset_index(drop=True)
    pd.testing.assert_frame_equal(some.table, kept)
    with pytest.raises(resi.ResiError, match="Did you mean 'group'"):
        fit("score ~ group", frame, only="grup")


@pytest.mark.parametrize(
    ("name", "formula", "options", "words"),
    [
        ("grouped", "p ~ trt", {"family": "binomial", "weights": "N"}, "'frequency'"),
        ("grouped", "cnt ~ trt + offset(log(py))", {"family": "poisson"}, "rate ratios"),
        ("frequencies", "case ~ trt", {"family": "binomial", "weights": "Freq"}, "frequency: Freq"),
        ("frequencies", "case ~ trt", {"weights": "Freq"}, "frequency: Freq"),
        ("frequencies", "case ~ trt", {"family": "binomial"}, "frequency: Freq"),
    ],
)
def test_rows_that_stand_for_many_people_are_flagged(name, formula, options, words):
    result = fit(formula, given(name), **options)
    assert "rows_as_people" in flags(result)
    assert words in advice(result)


def test_long_tables_of_counts_and_schools_of_many_sizes_are_flagged():
    rng = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product([range(20), [0, 1], [0, 1]], names=["age", "trt", "case"])
    table = cells.to_frame(index=False).assign(n_patients=rng.integers(5, 50, 80))
    table["percent"] = (100 * table["n_patients"] / table["n_patients"].sum()).round(1)
    assert "rows_as_people" in flags(fit("case ~ trt + age", table, family="binomial"))
    for trials, expected in ((rng.integers(40, 120, 150), True), (np.full(150, 80), False)):
        rows = pd.DataFrame({"k": rng.binomial(trials, 0.4), "m": trials, "x": rng.random(150)})
        found = flags(fit("cbind(k, m - k) ~ x", rows, family="binomial"))
        assert ("rows_as_people" in found) == expected


@pytest.mark.parametrize(
    ("formula", "family"),
    [("Surv(age, exit, ev) ~ trt", "cox"), ("cnt ~ trt + sex + offset(log(py))", "poisson")],
)
def test_rows_of_people_are_not(formula, family):
    people = given("people")
    for frame in (people, people.assign(exit=np.ceil(people["exit"])).sort_values("age")):
        assert "rows_as_people" not in flags(fit(formula, frame, family=family))


def test_episodes_are_recognised_on_the_scale_of_age_and_in_any_order():
    people = given("people").assign(age=lambda rows: rows["age"] + rows.index / 1e5)
    middle = (people["age"] + people["exit"]) / 2
    split = pd.concat([people.assign(exit=middle, ev=0), people.assign(age=middle)])
    assert "rows_as_people" in flags(fit("Surv(age, exit, ev) ~ trt", split, family="cox"))


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("Surv(time, ev) ~ trt + trt:time", "cox"),
        ("Surv(age, exit, ev) ~ trt + log(exit)", "cox"),
        ("Surv(time, ev == 1) ~ trt + ev", "weibull"),
        ("log(py) ~ trt + I(py > 1)", "gaussian"),
        ("cbind(case, 1 - case) ~ trt * case", "binomial"),
        ("cnt ~ trt + offset(log(cnt + 1))", "poisson"),
    ],
)
def test_the_outcome_cannot_be_its_own_predictor(formula, family):
    with pytest.raises(resi.ResiError, match="both the outcome and a predictor"):
        fit(formula, given("people"), family=family)


def test_a_baseline_and_an_age_at_entry_can():
    assert fit("I(py - time) ~ trt + time", given("people")).n == 300
    assert fit("Surv(age, exit, ev) ~ trt + age", given("people"), family="cox").n == 300


def test_a_curve_converges_where_nls_does():
    curve, options = given("curve"), {"family": "nonlinear", "start": {"a": 1, "b": 2}}
    result = fit("Y ~ a*X/(b+X)", curve, **options)
    assert column(result, "estimate") == pytest.approx([12.692, 3.471], abs=5e-4)
    rng, x = np.random.default_rng(0), curve["X"]
    for _ in range(10):
        other = curve.assign(Y=12.7 * x / (3.5 + x) + rng.normal(size=len(x)))
        estimates = column(fit("Y ~ a*X/(b+X)", other, **options), "estimate")
        assert estimates == pytest.approx([12.7, 3.5], rel=0.3)


def test_an_identifier_as_a_factor_is_pointed_to_a_random_intercept():
    result = resi.anoes("y ~ when + factor(id)", given("paired"), replicates=20)
    assert "(1 | id)" in advice(result)
    assert "Merge" not in advice(result)
    assert fit("y ~ when + (1 | id)", given("paired")).n == 30
