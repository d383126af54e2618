"""Which interval a row gets by default, and the caution on pools of skewed outcomes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import resi
from tests.inference.studies import anoes, bounds, study
from tests.reference.cases import dataset


def methods(result, kind="coefficient"):
    return {effect.term: effect.interval for effect in result.effects if effect.kind == kind}


def with_rare_group(n=400):
    return study(n).assign(rare=1.0 * (np.arange(n) < 8))


def test_each_row_has_the_very_numbers_of_its_method():
    frame, formula = with_rare_group(), "normal ~ x + rare"
    result = anoes(formula, frame)
    assert methods(result) == {"Intercept": "percentile", "x": "percentile", "rare": "calibrated"}
    assert not result.notes
    assert "Interval: percentile (calibrated for rare" in str(result)
    for method in ("percentile", "calibrated"):
        rows = (result.table["interval"] == method).to_numpy()
        if method == "percentile":
            rows = rows & (result.table["kind"] == "coefficient").to_numpy()
        explicit = anoes(formula, frame, interval=method)
        assert_array_equal(bounds(result)[:, rows], bounds(explicit)[:, rows])


@pytest.mark.parametrize("outcome", ["normal", "I(-normal)", "w"])
def test_in_a_large_study_a_term_has_the_absolute_values_of_its_coefficients_interval(outcome):
    result = anoes(f"{outcome} ~ x", study(400), replicates=200)
    _, slope, term, overall = bounds(result).T
    expected = [min(abs(slope)) if slope.prod() > 0 else 0, max(abs(slope))]
    assert set(result.table["interval"]) == {"percentile"}
    assert term.tolist() == overall.tolist() == expected


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("normal ~ weak + g", {}),
        ("skewed ~ factor(weak > 0) + w", {"anova_type": 3, "conversion": "f"}),
        ("event ~ weak + g", {"family": "binomial"}),
        ("Surv(positive, event) ~ weak", {"family": "cox"}),
        ("normal ~ weak + w", {"cluster": "id"}),
    ],
)
@pytest.mark.parametrize("n", [30, 148, 152, 400])
def test_a_term_of_one_df_agrees_with_its_coefficient_about_zero(formula, options, n):
    verdicts = set()
    for seed in range(3):
        frame = study(n, seed).assign(id=np.arange(n) // 2)
        frame["weak"] = frame["x"] + np.random.default_rng(seed + 9).normal(size=n)
        result = anoes(formula, frame, replicates=60, **options)
        for level in (0.02, 0.3, 0.6, 0.8, 0.9, 0.95, 0.99, 0.9999):
            effects = result.at_level(level).effects
            for term in (e for e in effects if e.kind == "term" and "weak" in e.term):
                (slope,) = (
                    e for e in effects if (e.parent, e.component) == (term.term, term.component)
                )
                assert (term.ci_low > 0) == (slope.ci_low > 0 or slope.ci_high < 0)
                assert term.interval == slope.interval
                verdicts.add(term.ci_low > 0)
    assert verdicts == {True, False}


@pytest.mark.parametrize(
    ("formula", "n", "options", "expected"),
    [
        ("normal ~ x", 100, {}, "calibrated"),
        ("normal ~ x", 200, {}, "percentile"),
        ("skewed ~ x", 400, {}, "calibrated"),
        ("skewed ~ x", 30_000, {}, "percentile"),
        ("event ~ x", 400, {"family": "binomial"}, "percentile"),
        ("I(w > 1.95) ~ x", 400, {"family": "binomial"}, "calibrated"),
        ("Surv(positive, w > 1.95) ~ x", 400, {"family": "cox"}, "calibrated"),
        ("Surv(positive, event) ~ x", 400, {"family": "cox"}, "percentile"),
        ("skewed ~ x", 40, {"resampling": "bayesian"}, "percentile"),
        ("skewed ~ x", 40, {"resampling": "wild", "multiplier": "normal"}, "percentile"),
    ],
)
def test_the_choice_follows_the_observations_behind_the_effect(formula, n, options, expected):
    assert methods(anoes(formula, study(n), replicates=20, **options))["x"] == expected


def test_a_term_without_a_coefficient_of_its_own_is_calibrated():
    frame = study(600).assign(site=np.arange(600) % 12)
    found = methods(anoes("normal ~ g + factor(site) + x * w", frame, replicates=20), "term")
    assert found == dict.fromkeys(["g", "site", "x", "w"], "calibrated") | {"x:w": "percentile"}


def test_a_row_keeps_an_interval_when_most_replicates_fail():
    frame = study(24).assign(site=np.arange(24) // 2)
    result = anoes("normal ~ x + factor(site)", frame, replicates=100)
    assert result.replicates_used < 50
    assert np.isfinite(bounds(result)).all()
    assert "no_interval" not in {note.flag for note in result.notes}


def test_an_overwhelming_effect_in_few_clusters_stays_far_from_zero():
    result = anoes("distance ~ age + Sex + (1 | Subject)", dataset("nlme/Orthodont"), replicates=2)
    ages = [effect for effect in result.effects if effect.term == "age"]
    assert len(ages) == 4
    assert all(effect.ci_low > 0.25 for effect in ages)


def test_a_result_without_its_replicates_says_why_it_has_no_other_level():
    result = anoes("normal ~ x", study(30), replicates=2)
    bare = replace(result.distribution, replicates=np.empty((0, 4)), drawn=0, extras={})
    with pytest.raises(resi.ResiError, match="Set 'level'"):
        replace(result, distribution=bare).at_level(0.9)


@pytest.mark.parametrize(("transform", "is_cautioned"), [(np.exp, True), (np.positive, False)])
def test_a_large_pool_of_skewed_outcomes_is_cautioned(transform, is_cautioned):
    rng, g = np.random.default_rng(0), np.arange(100) % 2
    frames = (pd.DataFrame({"g": g, "y": transform(rng.normal(0.6 * g))}) for _ in range(30))
    results = {f"s{i}": anoes("y ~ g", frame, replicates=50) for i, frame in enumerate(frames)}
    notes = resi.meta_analysis(results, lead="random").notes.to_csv()
    assert ("because the outcome is skewed" in notes) == is_cautioned
