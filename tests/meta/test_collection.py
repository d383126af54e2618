"""What goes into a pool, what stays out, and the tables that say so."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import false_discovery_control

from benchmarks.coverage import pooling as simulation
from benchmarks.coverage.entries import entry_for
from resi.api.meta_analysis import meta_analysis, meta_regression, pool
from resi.files import paths
from resi.messages.errors import ConfigError, DataError
from resi.meta.meta_settings import read_settings
from resi.meta.meta_tables import write_meta
from resi.meta.synthesis import Synthesis
from tests.meta.simulated import collect, fit, trial, trials

TREATED = "term == 'group[treated]'"


@pytest.fixture
def tables(tmp_path):
    def write(results, about=None, **config):
        collection = collect(results, about)
        config["models"] = dict.fromkeys(collection.models)
        synthesis = Synthesis(collection, read_settings(config, Path()))
        write_meta(synthesis, tmp_path)
        found = {"warnings": synthesis.warnings}
        return found | {path.stem: pd.read_csv(tmp_path / path) for path in paths.META_TABLES}

    return write


@pytest.fixture(scope="module")
def twelve():
    return trials(12, "score ~ group + age + site")


def notes_on(found, study):
    return " ".join(found["notes"].query("study == @study", local_dict={"study": study}).note)


def test_inputs_are_each_studys_own_numbers(tables, twelve):
    found = tables(twelve, {"study 0": {"country": "=NL", "n": 3.0}})
    inputs, result = found["inputs"], twelve["study 0"]["main"]
    columns = "study model outcome component term scale yi vi sei n country about_n published"
    assert list(inputs) == columns.split()
    own = inputs.query("study == 'study 0'").set_index("term")
    assert own.scale.to_dict() == {
        **dict.fromkeys(["group[treated]", "age", "site[south]", "site[west]"], "signed"),
        **dict.fromkeys(["site", "Overall"], "squared"),
    }
    row = result.table.set_index("term").loc["group[treated]"]
    expected = [row.resi, row.resi_se**2, row.resi_se, 60]
    assert own.loc["group[treated]", ["yi", "vi", "sei", "n"]].tolist() == pytest.approx(expected)
    statistic = result.table.set_index("term").statistic["site"]
    assert own.yi["site"] == pytest.approx((statistic - 2) / 60)
    assert inputs.query("term == 'site'").yi.min() < 0
    assert set(own.country) == {"'=NL"}


@pytest.mark.parametrize(("pooling", "source"), [("adjusted", "adjusted"), ("plain", "inputs")])
def test_pooled_can_be_reproduced_from_its_source(tables, twelve, pooling, source):
    found = tables(twelve, pooling=pooling)
    for row in found["pooled"].itertuples():
        used = found[source][found[source].term == row.term]
        mean = getattr(pool(used.yi, used.vi), row.method)
        assert (row.k, row.estimate, row.ci_low) == pytest.approx((12, mean.estimate, mean.ci_low))
        shown = row.ci_high if row.scale == "signed" else max(row.ci_high, 0) ** 0.5
        assert row.resi_high == pytest.approx(shown)
    assert len(found["leave_one_out"]) == len(found["inputs"]) == 6 * 12


def test_the_same_input_gives_the_same_bytes(tables, twelve, tmp_path):
    tables(twelve)
    first = [(tmp_path / path).read_bytes() for path in paths.META_TABLES]
    tables(twelve)
    assert [(tmp_path / path).read_bytes() for path in paths.META_TABLES] == first


@pytest.mark.filterwarnings("ignore::resi.ResiWarning")
@pytest.mark.parametrize("name", ["linear, large", "three groups, null"])
def test_the_adjustment_removes_the_bias_of_plain_pooling(name):
    (scenario,) = (each for each in simulation.SCENARIOS if each.name == name)
    bank = simulation.bank_of(scenario, 400, np.random.default_rng(0))
    errors = {}
    for adjusted in (True, False):
        key = simulation.Key("", "", "", "x", bank[0].scale)
        mean = simulation.Pool(key, "", 0.95, adjusted, bank).pooled.random
        errors[adjusted] = (mean.estimate - scenario.true_resi) / mean.std_error
    assert abs(errors[True]) < 2.5 < -errors[False]


def test_other_reference_levels_are_never_pooled(tables):
    results = trials(3, "score ~ site")
    results["odd"] = {"main": fit("score ~ site", trial(9), reference={"site": "south"})}
    found = tables(results)
    k = found["pooled"].groupby("term").k.first()
    assert (k["site[west]"], k["site[south]"], k["site"]) == (3, 3, 4)
    assert "(site: south) differ from those of the other studies (site: north)" in notes_on(
        found, "odd"
    )
    assert "no such effect" in notes_on(found, "odd")


def test_another_event_is_never_pooled(tables):
    results = trials(2, "relapse ~ age", family="binomial")
    odd = fit("relapse ~ age", trial(9), family="binomial", reference={"relapse": "yes"})
    found = tables(results | {"odd": {"main": odd}})
    assert "odd" not in set(found["inputs"].study)
    assert "the event: no" in notes_on(found, "odd")


def test_splines_are_pooled_by_their_joint_test_only(tables):
    found = tables(trials(3, "score ~ group + ns(age, 3)"))
    assert [term[:5] for term in found["inputs"].term.unique()] == ["group", "ns(ag", "Overa"]
    assert found["inputs"].query("term.str.startswith('ns')").scale.eq("squared").all()


def test_a_row_with_no_standard_error_is_left_out(tables):
    results = trials(3)
    result = results["study 1"]["main"]
    effects = tuple(replace(e, resi_se=np.nan, squared_se=np.nan) for e in result.effects)
    found = tables(results | {"study 1": {"main": replace(result, effects=effects)}})
    assert set(found["inputs"].study) == {"study 0", "study 2"}
    assert "no standard error" in notes_on(found, "study 1")
    assert found["notes"].note.str.contains("With two studies").any()


def test_the_same_data_under_two_names_count_once(tables):
    frames = {"first": trial(1), "other": trial(2), "copy": trial(1).sample(frac=1, random_state=0)}
    found = tables({name: {"m": fit("score ~ group", frame)} for name, frame in frames.items()})
    assert found["inputs"].study.tolist() == ["first", "other"]
    assert "identical to those of 'first'" in notes_on(found, "copy")


def test_equal_counts_may_be_chance_so_both_stay_with_a_note(tables):
    result = fit("relapse ~ group", trial(1), family="binomial")
    found = tables({"first": {"m": result}, "second": {"m": result}})
    assert len(found["inputs"]) == 2
    assert found["notes"].note.str.contains("check that they are different samples").any()


def test_only_the_cross_sectional_resi_joins_cross_sectional_studies(tables):
    def clustered(seed):
        frame = trial(seed).assign(person=np.arange(120) // 3)
        return fit("score ~ group", frame, cluster="person", replicates=40)

    results = {f"panel {i}": {"gee": clustered(i)} for i in range(2)}
    results |= {f"survey {i}": {"glm": fit("score ~ group", trial(5 + i))} for i in range(2)}
    results["panel 0"]["glm"] = fit("score ~ group", trial(0))
    earlier = {"study": "Earlier", "model": "gee", "term": "group", "n": 50, "z": -2}
    found = tables(results, combine={"both": ["gee", "glm"]}, published=[earlier])
    members = found["inputs"].fillna("").groupby(["model", "component"]).study.agg(list).to_dict()
    assert members == {
        ("gee", "longitudinal"): ["panel 0", "panel 1"],
        ("gee", "cross_sectional"): ["panel 0", "panel 1", "Earlier"],
        ("glm", ""): ["panel 0", "survey 0", "survey 1"],
        ("both", "cross_sectional"): ["panel 0", "panel 1", "survey 0", "survey 1", "Earlier"],
    }
    assert "already in the pool" in notes_on(found, "panel 0")


def test_combining_models_whose_signs_may_differ_gets_a_note(tables):
    results = {
        "a": {"linear": fit("score ~ group", trial(1))},
        "b": {"logistic": fit("relapse ~ group", trial(2), family="binomial")},
    }
    found = tables(results, combine={"both": ["linear", "logistic"]})
    assert "means the same" in " ".join(found["notes"].query("model == 'both'").note)
    with pytest.raises(ConfigError, match="Did you mean 'linear'"):
        tables(results, combine={"both": ["lienar", "logistic"]})


def test_moderators_come_from_about_and_from_the_data(tables, twelve):
    about = {name: {"arm": "ab"[i % 2], "year": 2000.0 + i} for i, name in enumerate(twelve)}
    found = tables(twelve, about, moderators=["arm", "year", "sd(age)", "share(group)", "yaer"])
    assert found["warnings"] == ["No study has the moderator 'yaer'. Did you mean 'year'?"]
    used, regression = found["adjusted"].query(TREATED), found["regression"].query(TREATED)
    frames = [trial(i, n) for i, n in enumerate(used.n)]
    features = {
        "sd(age)": [frame.age.std() for frame in frames],
        "share(group[treated])": [frame.group.eq("treated").mean() for frame in frames],
        "year": 2000 + np.arange(12),
        "arm": list("ab") * 6,
    }
    for name, values in features.items():
        expected = meta_regression(used.yi, used.vi, {name: values})
        own = regression[regression.moderator == name]
        assert own.estimate.tolist() == pytest.approx(expected.estimate.tolist())
    arm = used.query("arm == 'b'")
    subgroup = found["subgroups"].query(f"{TREATED} and subgroup == 'b'").iloc[0]
    assert (subgroup.k, subgroup.estimate) == pytest.approx(
        (6, pool(arm.yi, arm.vi).random.estimate)
    )


def test_unasked_moderators_need_ten_studies(tables, twelve):
    about = {name: {"year": 2000.0 + i, "lab": "one"} for i, name in enumerate(twelve)}
    tested = set(tables(twelve, about)["regression"].query(TREATED).moderator)
    assert tested == {"year", "share(group[treated])"}
    few = dict(list(twelve.items())[:4])
    assert tables(few, about)["regression"].empty
    notes = tables(few, about, moderators=["lab"])["notes"].note
    assert notes.str.contains("'lab' was not tested: it is the same in every study").any()


def test_outcomes_of_one_study_are_adjusted_from_their_own_tests(tables):
    fits = [fit(f"{y} ~ group", trial(3).eval("noise = age")) for y in ("score", "visits", "noise")]
    pooled = tables({"only": {"many": fits}})["pooled"].query("method == 'random'")
    p_values = [result.effects[1].p_value for result in fits]
    assert pooled.p_adjusted.tolist() == pytest.approx(false_discovery_control(p_values))


def test_python_gives_the_workflows_tables(tables, twelve):
    meta = meta_analysis({name: models["main"] for name, models in twelve.items()})
    assert meta.pooled.estimate.tolist() == pytest.approx(
        tables(twelve)["pooled"].estimate.tolist()
    )
    assert "group[treated]" in repr(meta)
    with pytest.raises(DataError, match="different outcomes"):
        meta_analysis({"a": fit("score ~ age", trial(1)), "b": fit("visits ~ age", trial(2))})


def test_one_unstable_study_keeps_its_variance_to_itself(tables, twelve):
    result = twelve["study 0"]["main"]
    wild = tuple(replace(effect, resi_se=5.0) for effect in result.effects)
    before = tables(twelve)["adjusted"].query(TREATED).vi.to_numpy()
    changed = twelve | {"study 0": {"main": replace(result, effects=wild)}}
    after = tables(changed)["adjusted"].query(TREATED).vi.to_numpy()
    assert after[0] == pytest.approx(25)
    assert (after[1:] < 1.2 * before[1:]).all()


def test_without_replicates_a_small_glm_is_pooled_less_its_jackknife_bias():
    def resi_of(rows):
        y, x = (rows["relapse"] == "yes") * 1, sm.add_constant(rows["age"])
        fitted = sm.GLM(y, x, family=sm.families.Binomial()).fit(cov_type="HC0", tol=1e-12)
        return fitted.tvalues["age"] / np.sqrt(len(rows))

    frame = trial(1, 40)
    without_one = np.mean([resi_of(frame.drop(index=row)) for row in frame.index])
    result = fit("relapse ~ age", frame, family="binomial", covariance="hc0", interval="analytic")
    entry = entry_for(result, "age")
    assert entry.bias == pytest.approx(39 * (without_one - resi_of(frame)), abs=1e-6)


def test_many_studies_whose_bias_is_unknown_get_a_note(tables):
    results = trials(21, "score ~ age", family="huber", interval="analytic")
    assert tables(results)["notes"].note.str.contains("Without bootstrap replicates").any()


@pytest.mark.parametrize(
    ("formula", "usual", "odd", "term"),
    [
        ("score ~ group * age", {}, {"age": 30}, "group[treated]"),
        ("score ~ group * site", {"pairwise": "group"}, {"site": "west"}, "group[treated] - "),
    ],
)
def test_a_study_that_lost_an_interacting_variable_stays_out(tables, formula, usual, odd, term):
    results = trials(3, formula, **usual)
    results["odd"] = {"main": fit(formula, trial(9).assign(**odd), **usual)}
    inputs = tables(results)["inputs"]
    own = inputs[inputs["term"].isin([term, term + "group[control]"])]
    assert set(own["study"]) == {"study 0", "study 1", "study 2"}


@pytest.mark.parametrize(
    ("usual", "odd", "term"),
    [
        ({}, {"beta0": {"age": 0.5}}, "age"),
        ({"contrasts": {"c": "age"}}, {"contrasts": {"c": "-age"}}, "c"),
    ],
)
def test_effects_of_one_name_but_another_hypothesis_stay_apart(usual, odd, term):
    results = {f"s{i}": fit("score ~ age", trial(i), **(usual if i else odd)) for i in range(4)}
    inputs = meta_analysis(results).inputs
    assert list(inputs["study"][inputs["term"] == term]) == ["s1", "s2", "s3"]


def test_a_difference_at_zero_is_not_combined_with_an_overall_one(tables):
    formulas = {"plain": "score ~ group + age", "crossed": "score ~ group * age"}
    results = {
        f"{model} {i}": {model: fit(formula, trial(i + 5 * len(model)))}
        for model, formula in formulas.items()
        for i in range(2)
    }
    found = tables(results, combine={"both": list(formulas)})
    assert set(found["pooled"].query(f"model == 'both' and {TREATED}")["k"]) == {2}
    assert "interactions (age: 0, group: control)" in notes_on(found, "crossed 0")


def test_the_means_of_a_model_without_an_intercept_are_not_pooled(tables):
    assert set(tables(trials(3, "score ~ 0 + group + age"))["inputs"]["term"]) == {"age"}


def test_yes_and_1_are_the_same_event(tables):
    results = trials(2, "relapse ~ group", family="binomial")
    coded = trial(9).assign(relapse=lambda frame: (frame["relapse"] == "yes") * 1)
    results["coded"] = {"main": fit("relapse ~ group", coded, family="binomial")}
    assert set(tables(results)["pooled"].query(TREATED)["k"]) == {3}
