"""Coefficients and Hedges' g, against metafor (related.R), and who stays out of their pools."""

import math
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import resi
from resi.measures import MEASURES
from resi.messages.errors import ConfigError, ResiWarning
from resi.messages.notes import Note
from resi.meta.measures import BASELINES
from resi.meta.meta_settings import read_settings
from resi.meta.synthesis import Synthesis
from resi.models.family_table import FAMILIES
from tests.meta.simulated import FROM_R, bcg_rows, close, collect, fit, trial, trials, with_analysis


def quick(formula, frame, **options):
    return fit(formula, frame, interval="analytic", **options)


def check_pool(row, expected):
    for key in ("estimate", "std_error", "ci_low", "ci_high"):
        close([row[key]], expected[key])
    close([row.tau2, row.tau2_low, row.tau2_high], [expected["tau2"], *expected["tau2_interval"]])


def test_hedges_g_and_adjusted_means():
    teeth, expected = pd.DataFrame(FROM_R["teeth"]["data"]), FROM_R["teeth"]
    close(
        quick("len ~ supp", teeth).hedges_g["supp[VC]"],
        [*expected["g"]["yi"], *expected["g"]["vi"]],
    )
    result = quick("len ~ supp + dose", teeth, covariance="parametric")
    g = expected["adjusted"]["d"] * math.exp(math.lgamma(28.5) - math.lgamma(28)) / 28.5**0.5
    assert list(result.hedges_g) == ["supp[VC]"]
    close(result.hedges_g["supp[VC]"], [g, expected["adjusted"]["c"] + g**2 / 120])
    close(result.fitted_values["supp"]["estimate"], expected["means"]["fit"])
    close(result.fitted_values["supp"]["std_error"], expected["means"]["se.fit"])
    coded = teeth.assign(supp=np.where(teeth.supp == "VC", 1, -1))
    close(quick("len ~ supp + dose", coded).hedges_g["supp"][0], g)
    assert not quick("len ~ supp", teeth, weights="dose").hedges_g


def test_a_fitted_curve_moves_every_term_of_its_predictor():
    frame = trial(1, 400)
    curve = quick("score ~ age + I(age^2)", frame).fitted_values["age"]
    expected = np.polyval(np.polyfit(frame.age, frame.score, 2), curve["at"])
    assert curve["estimate"] == pytest.approx(expected, abs=1e-3)
    line = quick("score ~ age", frame).fitted_values["age"]
    close(line["estimate"], np.polyval(np.polyfit(frame.age, frame.score, 1), line["at"]))


def test_a_mean_is_pooled_from_beta0():
    gain, expected = np.array(FROM_R["sleep"]["gain"]), FROM_R["sleep"]["g"]
    options = {"beta0": {"Intercept": 0.5}, "covariance": "parametric"}
    result = quick("gain ~ 1", {"gain": gain}, **options)
    meta = resi.meta_analysis({"a": result})
    assert meta.inputs.term.tolist() == ["Intercept"]
    close(meta.inputs.yi, [stats.ttest_1samp(gain, 0.5).statistic / 10**0.5])
    close(meta.measures.yi, [gain.mean(), *expected["yi"]])
    close(meta.measures.vi, [gain.var(ddof=1) / 10, *expected["vi"]])
    close(meta.pooled_measures.p_value[0], 2 * stats.norm.sf(meta.inputs.yi[0] * 10**0.5))
    paper = {
        "study": "b",
        "term": "Intercept",
        "mean1": gain.mean(),
        "sd1": gain.std(ddof=1),
        "n1": 10,
    }
    both = resi.meta_analysis({"a": result}, published=[paper]).measures
    close(
        both.query("study == 'b'")[["yi", "vi"]].to_numpy(), meta.measures[["yi", "vi"]].to_numpy()
    )


def test_when_nothing_can_be_pooled_the_notes_say_why():
    meta = resi.meta_analysis({"a": quick("score ~ 0 + group", trial(1))})
    assert "only the means of groups" in meta.notes.note[0]


def test_published_means_and_sds():
    expected, data = FROM_R["stroke"], pd.DataFrame(FROM_R["stroke"]["data"])
    data.columns = ["mean1", "sd1", "n1", "mean2", "sd2", "n2"]
    rows = [row | {"study": i, "term": "care"} for i, row in enumerate(data.to_dict("records"))]
    meta = resi.meta_analysis({}, published=rows)
    for measure in ("coefficient", "hedges_g"):
        own = meta.measures[meta.measures.measure == measure]
        close([own.yi, own.vi], [expected[measure]["yi"], expected[measure]["vi"]])
        pooled = meta.pooled_measures.set_index(["measure", "method"]).loc[measure, "random"]
        check_pool(pooled, expected[f"pooled_{measure}"])


@pytest.mark.parametrize(
    ("link", "name", "shown_as"),
    [
        ("logit", "odds", "odds ratio"),
        ("log", "risk", "risk ratio"),
        ("identity", "difference", "risk difference"),
    ],
)
def test_a_table_of_counts_gives_the_models_own_measure(link, name, shown_as):
    own = quick("relapse ~ group", trial(1), family="binomial", link=link)
    meta = resi.meta_analysis({"own": own}, published=bcg_rows())
    papers, expected = meta.measures.query("published"), FROM_R["bcg"][name]
    close([papers.yi, papers.vi], [expected["yi"], expected["vi"]])
    row = meta.pooled_measures.iloc[0]
    assert row.shown_as == shown_as
    close(row.shown, row.estimate if link == "identity" else math.exp(row.estimate))


def test_ratios_with_intervals_in_a_spreadsheet(tmp_path):
    odds = pd.DataFrame(FROM_R["bcg"]["odds"])
    margin = stats.norm.ppf(0.975) * odds.vi**0.5
    sheet = np.exp(
        pd.DataFrame({"Ratio": odds.yi, "ci_low": odds.yi - margin, "ci_high": odds.yi + margin})
    )
    sheet = sheet.assign(study=range(13), model="m", term="x", n=500, t="NR", year=1950)
    sheet.to_csv(tmp_path / "papers.csv", sep=";", decimal=",", index=False)
    settings = read_settings({"models": {"m": {}}, "published": "papers.csv"}, tmp_path)
    assert settings.files == (tmp_path / "papers.csv",)
    (stack,) = Synthesis(replace(collect({}), models={"m": "y ~ x"}), settings).measures
    measure = stack.take(0)
    close(measure.pooled.random.ci_low, FROM_R["bcg"]["mean"]["ci_low"][0])
    close(measure.pooled.tau2_interval, FROM_R["bcg"]["mean"]["tau2_interval"])
    assert measure.entries[0].about == {"year": 1950}
    sheet.assign(n="many").to_csv(tmp_path / "papers.csv", index=False)
    with pytest.raises(ConfigError, match=r"papers.csv, row 2 \(0\): 'n' takes a number"):
        read_settings({"models": {"m": {}}, "published": ["papers.csv"]}, tmp_path)


def test_an_empty_cell_gets_half_a_person():
    row = {"study": "a", "term": "x", "events1": 0, "n1": 20, "events2": 4, "n2": 21}
    found = resi.meta_analysis({}, published=[row]).measures
    close([found.yi, found.vi], list(FROM_R["empty_cell"].values()))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"estimate": 2.0, "ci_low": 1.0, "ci_high": 4.0}, "as 'ratio'"),
        ({"ratio": 2.0, "ci_low": 1.8, "ci_high": 4.0}, "far from the middle"),
        ({"ratio": 0.5, "ci_low": -0.1, "ci_high": 1.1}, "log ratio as 'estimate'"),
        ({"estimate": 2.0}, "give 'std_error', or"),
        ({"estimate": 2.0, "std_error": 1, "direction": "negative"}, "cannot go with"),
        ({"mean1": 2, "sd1": 1, "n1": 50, "mean2": 1}, "give 'sd2', 'n2' too"),
        ({"events1": 60, "n1": 50, "events2": 4, "n2": 50}, "from 0 to 'n1'"),
        ({"events1": 6, "n1": 40, "events2": 4, "n2": 50}, "add up to 90"),
    ],
)
def test_numbers_that_cannot_be_right_are_refused(given, message):
    with pytest.raises(ConfigError, match=message):
        resi.meta_analysis({}, published=[{"study": "a", "term": "x", "n": 100} | given])


def test_a_ratio_does_not_join_differences():
    row = {"study": "b", "term": "group", "n": 99, "ratio": 2, "ci_low": 1, "ci_high": 4}
    with pytest.warns(ResiWarning, match="are no ratios"):
        assert (
            resi.meta_analysis(
                {"a": quick("score ~ group", trial(1))}, published=[row]
            ).pooled.k.max()
            == 1
        )


def test_a_clustered_coefficient_is_pooled_once_with_the_error_of_all_rows():
    frame = trial(1).assign(id=np.arange(120) // 4)
    result = quick("score ~ group", frame, cluster="id")
    (row,) = resi.meta_analysis({"a": result}).measures.itertuples()
    assert (row.component, row.sei) == ("longitudinal", result.effects[1].std_error)


def test_other_units_and_bases_are_not_pooled():
    frames = {"kg": trial(1), "g": trial(2).eval("score = 1000 * score")}
    meta = resi.meta_analysis(
        {n: quick("score ~ group + ns(age, 2)", f) for n, f in frames.items()}
    )
    assert set(zip(meta.measures.term, meta.measures.measure, strict=True)) == {
        ("group[treated]", "hedges_g")
    }
    assert meta.notes.note.str.contains("different units").any()


@pytest.mark.parametrize(
    ("flag", "column", "out_of"),
    [
        (
            "coding_differs",
            "score",
            {"group[treated]": "signed coefficient hedges_g", "log(age)": "signed coefficient"},
        ),
        ("coding_differs", "age", {"log(age)": "signed coefficient"}),
        ("scale_differs", "score", {"group[treated]": "coefficient", "log(age)": "coefficient"}),
        ("scale_differs", "age", {"log(age)": "coefficient"}),
    ],
)
def test_a_study_that_disagrees_stays_out_of_the_pools_that_its_column_bears_on(
    flag, column, out_of
):
    collection = collect(trials(3, "score ~ group + log(age)", interval="analytic"))
    first, *rest = collection.studies
    first = with_analysis(first, warnings=(Note(flag, "It is odd.", "Recode.", column),))
    collection = replace(collection, studies=(first, *rest))
    synthesis = Synthesis(collection, read_settings({}, Path()))
    pools = [*synthesis.pools, *synthesis.measures]
    expected = {(term, scale) for term, scales in out_of.items() for scale in scales.split()}
    assert {(pool.key.term, pool.key.scale) for pool in pools if pool.k == 2} == expected
    assert {each.reason for pool in pools for each in pool.left_out} == {"It is odd"}


@pytest.mark.parametrize(("spreads", "is_noted"), [((4, 4, 18, 18), True), ((10,) * 4, False)])
def test_heterogeneity_that_is_only_design_is_named(spreads, is_noted):
    random, results = np.random.default_rng(3), {}
    for number, spread in enumerate(spreads):
        age = random.normal(50, spread, 200)
        results[number] = quick("y ~ age", {"age": age, "y": 0.03 * age + random.normal(size=200)})
    meta = resi.meta_analysis(results)
    sentence = (
        f"{meta.pooled.i2[0]:.0f}% for the RESI and {meta.pooled_measures.i2[0]:.0f}% for the slope"
    )
    assert any(sentence in note for note in meta.notes.note) == is_noted


def test_a_new_measure_needs_only_its_entry(monkeypatch):
    def of_fits(frame, fits, n, row, weights, null):
        doubled = 2 * (fits.estimates @ weights)
        return (doubled, np.full(len(doubled), 1 / n)) if row.comparisons else None

    doubled = SimpleNamespace(NAME="doubled difference", of_fits=of_fits)
    doubled.of_published = lambda row, null: (2 * row.numbers["estimate"], 1 / row.n)
    monkeypatch.setitem(MEASURES, "doubled", doubled)
    frames = {f"study {seed}": trial(seed, n) for seed, n in enumerate([60, 80, 100])}
    paper = {"study": "paper", "term": "group", "estimate": -0.4, "std_error": 0.2, "n": 50}
    results = {name: quick("score ~ group", frame) for name, frame in frames.items()}
    meta = resi.meta_analysis(results, published=[paper])

    means = [frame.groupby("group").score.mean() for frame in frames.values()]
    expected = [*(2 * (mean.treated - mean.control) for mean in means), -0.8]
    sizes = np.array([60, 80, 100, 50])
    rows = meta.measures.query("measure == 'doubled'")
    close(rows.yi, expected)
    close(rows.vi, 1 / sizes)
    (common,) = meta.pooled_measures.query("measure == 'doubled' & method == 'common'").itertuples()
    assert (common.shown_as, common.k) == ("doubled difference", 4)
    close([common.estimate], [np.average(expected, weights=sizes)])


def test_each_kind_of_ratio_has_a_baseline_or_is_known_to_have_none():
    ratios = {ratio for family in FAMILIES.values() for ratio in family.ratios.values()}
    assert ratios - set(BASELINES) == {"hazard ratio", "ratio of means", "odds ratio", "risk ratio"}
    assert set(BASELINES) <= ratios
