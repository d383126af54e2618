"""The option `items` adds the variance from sampling stimuli, in a study and in a pool."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import resi
from resi.files.paths import BUNDLE
from tests.collection.lab import INPUTS, Finished, Lab

pytestmark = pytest.mark.filterwarnings("ignore::resi.ResiWarning")
ITEMS = 8
CLUSTERED = [
    ("y ~ 1", {"cluster": "id"}),
    ("y ~ 1", {"cluster": "id", "correlation": "independence"}),
    ("y ~ 1 + (1 | id)", {}),
]


def scores(seed, people=20, shift=0.0):
    """A score (people, items) for each person and item. Every seed has the same items."""
    items = np.random.default_rng(99).normal(0, 0.6, ITEMS)
    random = np.random.default_rng(seed)
    return (
        0.4
        + shift
        + items
        + random.normal(0, 0.6, (people, 1))
        + random.normal(size=(people, ITEMS))
    )


def long(table, prefix="w"):
    person, item = np.indices(table.shape).reshape(2, -1)
    return pd.DataFrame({"id": person, "word": [f"{prefix}{j}" for j in item], "y": table.ravel()})


def added_by_hand(means, weights):
    """The variance that items add to a weighted mean of units, from their means (k, J) by item."""
    k, count = means.shape
    changes = (means.mean(axis=1, keepdims=True) - means) / (count - 1)
    overall = weights @ changes
    counted = k / (k - 1) * weights**2 @ (changes - overall) ** 2
    return max(0.0, (count - 1) / count * np.sum(overall**2 - counted))


def fit(formula, frame, **options):
    return resi.anoes(formula, frame, **{"replicates": 200} | options)


@pytest.mark.parametrize(("formula", "options"), CLUSTERED)
def test_a_study_adds_the_items_mean_square_and_keeps_its_estimates(formula, options):
    table = scores(0)
    plain, allowed = (fit(formula, long(table), items=i, **options) for i in (None, "word"))
    # In a balanced table this is the items' component of variance from a two-way ANOVA, over J.
    residuals = table - table.mean(axis=0) - table.mean(axis=1, keepdims=True) + table.mean()
    component = table.mean(axis=0).var(ddof=1) - np.sum(residuals**2) / (19 * 7) / 20
    added, people = component / ITEMS, table.mean(axis=1).var(ddof=1) / 20
    assert added == pytest.approx(added_by_hand(table, np.full(20, 1 / 20)))
    before, after = plain.effects[0], allowed.effects[0]
    assert after.std_error**2 - before.std_error**2 == pytest.approx(added, rel=1e-5)

    df = (people + added) ** 2 / (people**2 / 19 + added**2 / (ITEMS - 1))
    p_value = 2 * stats.t.sf(table.mean() / np.sqrt(people + added), df)
    for before, after in zip(plain.effects, allowed.effects, strict=True):
        assert (after.estimate, after.resi) == (before.estimate, before.resi)
        assert (after.f_df, after.shown_p) == pytest.approx((df, p_value), rel=1e-4)
        assert after.ci_low < before.ci_low < before.ci_high < after.ci_high


def test_a_stored_result_keeps_its_items_at_any_level(tmp_path):
    frame = long(scores(0))
    fit("y ~ 1", frame, cluster="id", items="word").save(tmp_path / "stored")
    again = fit("y ~ 1", frame, cluster="id", items="word", level=0.8)
    loaded = resi.load(tmp_path / "stored")
    pd.testing.assert_frame_equal(loaded.at_level(0.8).table, again.table)
    assert loaded.item_names == again.item_names
    assert "allow for a sample of 8 items (word)" in repr(loaded)


def pooled(tables, items="word", prefixes="wwwwww"):
    results = {
        str(number): fit("y ~ 1 + (1 | id)", long(table, prefix), items=items, interval="none")
        for number, (table, prefix) in enumerate(zip(tables, prefixes, strict=False))
    }
    return resi.meta_analysis(results)


LABS = [scores(seed, 16 + 6 * seed, 0.3 * (seed % 3)) for seed in range(6)]


def test_a_pool_adds_what_the_studies_items_have_in_common():
    plain, allowed = pooled(LABS, None), pooled(LABS)
    before, after = (
        m.pooled_measures.query("method == 'random'").iloc[0] for m in (plain, allowed)
    )
    weights = 1 / (plain.measures["vi"].to_numpy() + before["tau2"])
    added = added_by_hand(np.array([lab.mean(axis=0) for lab in LABS]), weights / weights.sum())
    variance = before["std_error"] ** 2
    assert after["estimate"] == before["estimate"]
    assert after["std_error"] ** 2 == pytest.approx(variance + added, rel=1e-6)
    assert after["t_df"] == pytest.approx(
        (variance + added) ** 2 / (variance**2 / 5 + added**2 / 7)
    )
    assert allowed.pooled["resi"].tolist() == plain.pooled["resi"].tolist()
    assert (allowed.pooled["std_error"] > 1.2 * plain.pooled["std_error"]).all()


def test_items_that_no_two_studies_share_add_nothing_and_are_noted():
    plain, apart = pooled(LABS, None), pooled(LABS, prefixes="abcdef")
    pd.testing.assert_frame_equal(apart.pooled_measures, plain.pooled_measures)
    assert apart.notes["note"].str.startswith("Most items in '1', '2'").any()
    notes = pooled(LABS, prefixes="wwxwxw").notes["note"]
    assert notes.str.startswith("Most items in '2', '4' have other names than those in '0'").any()
    assert not pooled(LABS).notes["note"].str.startswith("Most items").any()


def test_items_match_whatever_their_case_and_leading_zeros():
    expected = pooled(LABS).pooled_measures
    for prefixes in ("wWwWwW", ["", "0", "", "00", "0", ""]):
        pd.testing.assert_frame_equal(pooled(LABS, prefixes=prefixes).pooled_measures, expected)


@pytest.mark.parametrize("kind", [int, float, str])
def test_numbered_items_are_matched_by_their_numbers_when_labs_lack_some(tmp_path, kind):
    labs = [long(table, "").query(f"word != '{number}'") for number, table in enumerate(LABS)]
    means = np.array([np.delete(table.mean(axis=0), i) for i, table in enumerate(LABS)])
    changes = np.array([np.insert((row.mean() - row) / 6, i, 0) for i, row in enumerate(means)])
    results = {
        str(number): fit("y ~ 1 + (1 | id)", lab.astype({"word": kind}), items="word")
        for number, lab in enumerate(labs)
    }
    meta = resi.meta_analysis(results)
    pool = meta.pooled_measures.query("method == 'random'").iloc[0]
    weights = 1 / (meta.measures["vi"].to_numpy() + pool["tau2"])
    weights /= weights.sum()
    overall = weights @ changes
    added = 7 / 8 * np.sum(overall**2 - 6 / 5 * weights**2 @ (changes - overall) ** 2)
    plain = weights @ (meta.measures["yi"] - pool["estimate"]) ** 2 / 5
    assert pool["std_error"] ** 2 == pytest.approx(plain + added, rel=1e-5)

    # In a run, one lab's file may spell the numbers as 1.0, and another's as 1.
    model = {"formula": "y ~ 1 + (1 | id)", "items": "word"}
    folder = Lab(tmp_path, (), {"studies": ["studies/*.csv"], "models": {"m": model}})
    for number, lab in enumerate(labs):
        folder.add(f"lab{number}", lab.astype({"word": kind if number % 2 else int}))
    in_run = Finished(folder).table("meta/pooled_measures").query("method == 'random'").iloc[0]
    assert in_run["std_error"] == pytest.approx(pool["std_error"], rel=1e-5)


def test_the_pool_of_one_study_has_that_studys_standard_error():
    own = fit("y ~ 1 + (1 | id)", long(LABS[0]), items="word").effects[0]
    assert pooled(LABS[:1]).pooled_measures["std_error"][0] == pytest.approx(own.std_error)


def test_a_pool_of_labs_has_nearly_the_standard_error_of_lme4s_crossed_model():
    folder = BUNDLE / "docs" / "guide" / "word_study"
    trials = pd.read_csv(folder / "trials.csv").merge(pd.read_csv(folder / "people.csv"))
    results = {
        lab: fit("rating ~ prime + (1 | id)", rows, items="word", interval="none")
        for lab, rows in trials.groupby("lab")
    }
    found = resi.meta_analysis(results).pooled_measures.query("leads")["std_error"].item()
    expected = json.loads((INPUTS / "labs.json").read_text())["crossed_std_error"]
    assert found == pytest.approx(expected, rel=0.1)


def nested():
    """Thirty people and twelve words, each of one kind. The kinds differ only by chance."""
    frame = long(np.hstack([scores(0, 30), scores(1, 30)[:, :4]]))
    return frame.assign(kind=frame["word"].str[1:].astype(int) % 3).astype({"kind": "category"})


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ kind + (1 | id)", {}),
        ("I(y > 0) ~ kind + (1 | id)", {"family": "binomial"}),
        ("I(y > 0) ~ kind", {"family": "binomial", "cluster": "id"}),
        ("y ~ kind", {"family": "huber", "cluster": "id"}),
        ("sign(round(y)) ~ kind", {"family": "ordinal", "cluster": "id"}),
        ("Surv(exp(y)) ~ kind", {"family": "cox", "cluster": "id"}),
    ],
)
def test_chance_differences_between_items_are_no_longer_taken_for_an_effect(formula, options):
    plain, allowed = (
        fit(formula, nested(), items=items, interval="calibrated", **options).table.query(
            "term == 'kind'"
        )
        for items in (None, "word")
    )
    assert (plain["p_small_sample"] < 0.05).all()
    assert (allowed["p_small_sample"] > 0.05).all()
    assert (allowed["ci_low"] == 0).all()
    assert (allowed["ci_high"] > plain["ci_high"]).all()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ kind", {}, "names each row's person"),
        ("y ~ word + (1 | id)", {}, "both 'items' and a predictor"),
        ("y ~ kind", {"cluster": "word"}, "both 'items' and a cluster"),
        ("y ~ I(word == 'w3') + (1 | id)", {}, "fails without 'w3'"),
        ("y ~ I(word == 'w3')", {"cluster": "id"}, "fails without 'w3'"),
        ("y ~ kind", {"cluster": "id", "imputation": "kind"}, "cannot go with 'imputation'"),
    ],
)
def test_what_cannot_allow_for_items_is_refused(formula, options, message):
    with pytest.raises(resi.ResiError, match=message):
        fit(formula, nested(), items="word", **options)


@pytest.mark.parametrize(
    ("formula", "family", "rewritten"),
    [
        ("y ~ kind + (1 | word) + (kind | id)", "gaussian", "y ~ kind + (kind | id)"),
        ("I(y > 0) ~ kind + (1 | id) + (1 | word)", "binomial", "I(y > 0) ~ kind + (1 | id)"),
    ],
)
def test_a_crossed_formula_is_refused_with_its_rewrite(formula, family, rewritten):
    with pytest.raises(resi.ResiError) as refusal:
        fit(formula, nested(), family=family)
    assert f"as {rewritten} and add the option 'items: word'" in str(refusal.value)
    assert "factor(" not in str(refusal.value)
    assert fit(rewritten, nested(), family=family, items="word", interval="none").n == 30
