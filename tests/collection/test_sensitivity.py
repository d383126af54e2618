"""A sensitivity analysis fits every combination of its choices, as if each were written out."""

import numpy as np
import pytest

from resi.collection.config.config_file import read_config
from resi.report.view import main_view
from tests.collection.lab import Finished, six_labs

MODEL = {"formula": "y ~ group + age", "filter": "passed == 1"}
CHOICES = {
    "exclusions": {"strict": {"filter": "passed == 1 & age < 55"}, "none": {"filter": None}},
    "method": {
        "robust": {"family": "huber"},
        "logistic": {"formula": "I(y > 0) ~ group + age", "family": "binomial"},
        "men": {"filter": "sex == 'male'", "studies": ["a", "b", "c"]},
    },
}
NUMBERS = ["k", "n", "resi", "resi_low", "resi_high", "p_value"]


@pytest.fixture(scope="module")
def varied(tmp_path_factory):
    return Finished(six_labs(tmp_path_factory.mktemp("lab"), MODEL | {"sensitivity": CHOICES}))


def leading(run, table="pooled"):
    return run.table(f"meta/{table}").query("leads and term == 'group[treated]'").iloc[0]


@pytest.mark.parametrize(
    ("exclusions", "method", "by_hand"),
    [
        ("main", "main", {}),
        ("none", "robust", {"filter": None, "family": "huber"}),
        ("strict", "logistic", CHOICES["exclusions"]["strict"] | CHOICES["method"]["logistic"]),
        ("main", "men", CHOICES["method"]["men"]),
        (
            "strict",
            "men",
            {"filter": "passed == 1 & age < 55 & sex == 'male'", "studies": ["a", "b", "c"]},
        ),
    ],
)
def test_a_variant_equals_the_model_written_out(varied, tmp_path, exclusions, method, by_hand):
    written = Finished(six_labs(tmp_path, MODEL | by_hand))
    table = varied.table("meta/sensitivity")
    (row,) = table.query("exclusions == @exclusions and choice_method == @method").iloc
    assert row[["method", *NUMBERS]].tolist() == leading(written)[["method", *NUMBERS]].tolist()
    shown = ["shown_as", "shown", "shown_low", "shown_high"]
    assert row[shown].tolist() == leading(written, "pooled_measures")[shown].tolist()


def test_the_variants_stay_out_of_the_main_tables(varied, tmp_path):
    plain = Finished(six_labs(tmp_path, MODEL))
    for name in ("effects", "flow", "descriptives", "meta/pooled", "meta/inputs"):
        assert varied.table(name).equals(plain.table(name))
    assert len(varied.table("meta/sensitivity")) == 12
    assert plain.table("meta/sensitivity").empty
    assert "m [exclusions: none, method: robust]" in set(varied.table("status")["model"])


def test_variants_are_cached_and_one_that_changes_nothing_shares_its_models_files(tmp_path):
    choices = {"rows": {"same": {"filter": "passed > 0"}, "all": {"filter": None}}}
    lab = six_labs(tmp_path, MODEL | {"sensitivity": choices})
    Finished(lab)
    assert len(before := lab.cache()) == 2 * 6
    lab.set(models={"m": MODEL | {"filter": None}})
    Finished(lab)
    assert lab.computed_since(before) == []


def test_from_ten_combinations_a_curve_takes_the_tables_place(varied):
    (part,) = main_view(varied.context())["effects"][0].variants
    assert len(part.forest.rows) == 12
    assert {"strict", "logistic", "exclusions"} <= {text.text for text in part.curve.scene.texts}
    table = varied.table("meta/sensitivity")
    span = f"runs from {table['resi'].min():.2f} to {table['resi'].max():.2f}"
    assert span in varied.summary
    assert "“method: men” moves it most" in varied.summary
    assert "in all 12 combinations with the model as written" in varied.summary


def test_a_variant_that_fails_is_listed(tmp_path):
    choices = {
        "adjusted": {"typo": {"formula": "y ~ group + agee"}, "sex": {"formula": "y ~ group + z"}}
    }
    run = Finished(
        six_labs(
            tmp_path,
            MODEL | {"sensitivity": choices},
            lambda rows: rows.assign(z=rows["age"].where(rows["lab"] != "b")),
        )
    )
    rows = run.table("meta/sensitivity").set_index("adjusted")
    assert np.isnan(rows.loc["typo", "resi"])
    assert "no column 'agee'" in rows.loc["typo", "note"]
    assert rows.loc["sex", "k"] == 5
    assert rows.loc["sex", "note"].startswith("It lacks 'b': It failed.")
    assert "the 2 of 3 combinations that have a result" in run.summary
    assert "An analysis failed in 2 of the 3." in run.summary
    assert "For “adjusted: sex”: b could not be pooled. It failed." in run.summary


def test_a_variant_is_matched_only_with_the_same_effect(tmp_path):
    choices = {
        "form": {
            "second": {"formula": "y ~ group + age"},
            "logged": {"formula": "y ~ log(age) + group"},
            "gone": {"formula": "y ~ group"},
        }
    }
    run = Finished(
        six_labs(tmp_path / "age", {"formula": "y ~ age + group", "sensitivity": choices})
    )
    assert run.table("meta/sensitivity")["fitted_term"].fillna("").tolist() == [
        *("age", "age", "log(age)", "")
    ]
    turned = {"coding": {"turned": {"reference": {"group": "treated"}}}}
    run = Finished(six_labs(tmp_path / "group", MODEL | {"sensitivity": turned}))
    assert run.table("meta/sensitivity")["resi"].isna().tolist() == [False, True]


def test_each_outcome_finds_its_own_variant(tmp_path):
    model = {"formula": "{outcome} ~ group", "outcomes": ["q2", "q3"]}
    logged = {"formula": "log({outcome}) ~ group"}
    run = Finished(six_labs(tmp_path / "a", model | {"sensitivity": {"scale": {"log": logged}}}))
    rows = run.table("meta/sensitivity").query("scale == 'log'").set_index("outcome")
    by_hand = Finished(six_labs(tmp_path / "b", model | logged)).table("meta/pooled")
    expected = by_hand.query("leads").set_index("outcome")["resi"]
    assert rows["resi"].to_dict() == {"q2": expected["log(q2)"], "q3": expected["log(q3)"]}


def test_a_time_ratio_does_not_seem_to_reverse_a_hazard_ratio(tmp_path):
    model = {
        "formula": "Surv(exp(y), passed) ~ group",
        "family": "cox",
        "sensitivity": {"form": {"weibull": {"family": "weibull"}}},
    }
    run = Finished(six_labs(tmp_path, model))
    hazard, time = run.table("meta/sensitivity")["resi"]
    assert hazard < 0 < time
    assert "the conclusion of a clear effect holds in all of them" in run.summary


def test_published_results_and_moderators_go_with_every_combination(tmp_path):
    published = [{"study": "Earlier", "model": "m", "term": "group", "n": 80, "d": 0.5}]
    config = {"published": published, "moderators": ["mean(age)"]}
    choices = {"exclusions": {"none": {"filter": None}}}
    run = Finished(six_labs(tmp_path / "a", MODEL | {"sensitivity": choices}, **config))
    by_hand = Finished(six_labs(tmp_path / "b", MODEL | {"filter": None}, **config))
    row = run.table("meta/sensitivity").iloc[1]
    assert (row["k"], row["resi"]) == (7, leading(by_hand)["resi"])
    tests = by_hand.table("meta/regression").query("term == 'group[treated]'")
    assert row["p_of_mean(age)"] == tests["moderator_p"].iloc[0]


@pytest.mark.parametrize(
    ("model", "alternative", "given", "z"),
    [
        (
            {"formula": "Surv(exp(-y)) ~ group", "family": "cox"},
            {"family": "weibull"},
            {"estimate": 0.6, "std_error": 0.2},
            -3.0,
        ),
        (
            {"formula": "y ~ group"},
            {"formula": "I(y > 0) ~ group", "family": "binomial"},
            {"estimate": 0.6, "std_error": 0.2},
            3.0,
        ),
        ({"formula": "exp(y) ~ group"}, {"family": "gamma"}, {"z": 3.0}, -3.0),
    ],
)
def test_a_published_result_keeps_its_meaning_on_another_scale(
    tmp_path, model, alternative, given, z
):
    row = {"study": "Earlier", "model": "m", "term": "group", "n": 80}
    varied = model | {"sensitivity": {"scale": {"other": alternative}}}
    run = Finished(six_labs(tmp_path / "a", varied, published=[row | given]))
    by_hand = Finished(six_labs(tmp_path / "b", model | alternative, published=[row | {"z": z}]))
    found = run.table("meta/sensitivity").iloc[1]
    assert (found["k"], found["resi"]) == (7, pytest.approx(leading(by_hand)["resi"]))
    in_units = by_hand.table("meta/pooled_measures").query("leads and measure == 'coefficient'")
    assert (in_units["k"].item(), in_units["shown"].item()) == (6, pytest.approx(found["shown"]))


def test_a_published_result_that_fits_no_effect_of_a_combination_is_named(tmp_path):
    model = {"formula": "y ~ age", "sensitivity": {"age": {"log": {"formula": "y ~ log(age)"}}}}
    published = [{"study": "Earlier", "model": "m", "term": "age", "n": 80, "z": 2.0}]
    run = Finished(six_labs(tmp_path, model, published=published))
    assert run.table("meta/sensitivity")["k"].tolist() == [7, 6]
    assert "Earlier could not be pooled. Its published result" in run.summary


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"a": {"x": {"family": "huber"}}, "b": {"y": {"family": "mm"}}}, "both set 'family'"),
        ({"a": {"main": {"family": "huber"}}}, "name of the model as it is written"),
        ({"a": {"x": {"famly": "huber"}}}, "Did you mean 'family'"),
        ({"a": {"x": {}}}, "is empty"),
        ({"strict": {"filter": "age > 1"}}, "Name both the choice and its alternative"),
        ({"a": {"x": {"link": "logit"}}}, "in the variant 'm [a: x]'"),
        ({f"c{i}": {"x": {"filter": "age > 1"}} for i in range(9)}, "512 combinations"),
    ],
)
def test_a_mistake_in_the_choices_is_named(tmp_path, choices, message):
    lab = six_labs(tmp_path, MODEL | {"sensitivity": choices})
    (problem,) = read_config(lab.folder / "config.yaml").problems
    assert message in problem
