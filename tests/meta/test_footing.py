"""Effects are pooled, compared and worded only on the footing that they really have."""

import numpy as np
import pandas as pd
import pytest

import resi
from tests.meta.simulated import collect, fit, trial
from tests.report.samples import first_screen, page_of, text_of


def arms(control, treated, n=100):
    events = [np.arange(n) < count for count in (control, treated)]
    return pd.DataFrame({"arm": np.repeat(["c", "t"], n), "ill": np.concatenate(events) * 1})


def test_four_events_against_none_are_no_finding():
    """Fisher's exact test of all three trials together has p = .12."""
    results = {
        name: fit("ill ~ arm", arms(count, 0, n), family="binomial", penalty="firth")
        for name, count, n in (("a", 1, 100), ("b", 2, 100), ("c", 1, 90))
    }
    assert resi.meta_analysis(results).pooled.set_index("method").p_value["common"] > 0.05


def test_a_conditional_odds_ratio_is_named_and_kept_apart():
    frame = trial(0).assign(id=np.arange(120) // 4)
    mixed = fit("relapse ~ group + (1 | id)", frame, family="binomial", replicates=30)
    plain = fit("relapse ~ group", trial(1), family="binomial", replicates=30)
    assert "conditional odds ratio" in first_screen(page_of({"a": {"m": mixed}}))
    together = text_of(page_of({"a": {"m": mixed}, "b": {"m": plain}}))
    assert "those of a mixed model hold within a cluster" in together


def test_raw_means_do_not_join_a_difference_of_logarithms():
    frame = trial(0).assign(time=lambda rows: 25 * np.exp(rows["score"] / 3))
    results = {"own": fit("log(time) ~ group", frame)}
    pooled = {}
    for name, (one, other, sd) in {"raw": (30, 22, 9), "logs": (3.3, 3.1, 0.4)}.items():
        row = {"study": name, "term": "group", "mean1": one, "mean2": other}
        row |= {"sd1": sd, "sd2": sd, "n1": 30, "n2": 30}
        table = resi.meta_analysis(results, published=[row]).measures
        pooled[name] = list(table.query("measure == 'coefficient'").study)
    assert pooled == {"raw": ["own"], "logs": ["own", "logs"]}


def test_multinomial_odds_name_their_reference_also_with_two_categories():
    frames = {"a": trial(0), "b": trial(1).query("site != 'west'")}
    results = {
        name: {"m": fit("site ~ group", frame, family="multinomial", interval="analytic")}
        for name, frame in frames.items()
    }
    text = text_of(page_of(collect(results), focus="group[treated]"))
    assert "Across 2 studies" in text
    assert "the odds of site = south rather than north" in text


def test_a_joint_test_whose_interval_includes_zero_shows_no_association():
    results = {f"s{i}": {"m": fit("score ~ site", trial(i, 45))} for i in (1, 4, 5)}
    text = text_of(page_of(results))
    assert "showed no clear association with site" in text
    assert "was associated" not in text


def test_a_comparison_warns_of_opposite_signs_and_of_the_data():
    frame = trial(0).assign(time=lambda rows: np.exp(rows["score"]), died=np.arange(120) % 9 > 0)
    cox, weibull = (
        {"formula": "Surv(time, died) ~ group", "family": f} for f in ("cox", "weibull")
    )
    with pytest.warns(resi.ResiWarning, match="give one of them `reverse`"):
        resi.compare(cox, weibull, frame, replicates=40)
    turned = resi.compare(cox, weibull | {"reverse": True}, frame, replicates=40)
    assert not turned.message
    stacked = pd.concat(trial(i).assign(**{".imp": i}) for i in (1, 2))
    with pytest.warns(resi.ResiWarning, match="imputed copies"):
        resi.compare("score ~ group", "visits ~ group", stacked, replicates=40)


def test_a_test_across_categories_can_be_compared():
    joint = {"formula": "site ~ group", "family": "multinomial"}
    found = resi.compare(joint, "score ~ group", trial(0), replicates=40)
    assert (found.terms.split(" less ")[0], found.scale) == ("group", "squared")


def test_a_stray_zero_does_not_bring_the_headline_back_to_zero():
    frame = trial(0).assign(age=lambda rows: rows["age"].mask(rows.index == 0, 0))
    assert " at age = " in " ".join(fit("score ~ group * age", frame).table["term"])


def test_a_slope_beside_a_square_is_said_to_hold_at_zero():
    page = page_of({"a": {"m": fit("score ~ age + I(age^2)", trial(0))}})
    assert "only the slope of its curve where age is 0" in first_screen(page)


def test_a_published_row_that_misses_the_pool_at_a_value_is_named():
    results = {n: fit("score ~ group * age", trial(n), at={"age": 40}) for n in range(2)}
    row = {"study": "Earlier", "term": "group", "n": 80, "d": 0.5}
    notes = " ".join(resi.meta_analysis(results, published=[row]).notes["note"])
    assert "give 'group[treated] at age = 40' as its `term`" in notes


def test_moderators_name_the_studies_that_they_lack_or_doubt():
    frames = {f"s{seed}": trial(seed) for seed in range(5)}
    frames["s0"]["age"] *= 12
    frames["s1"]["group"] = frames["s1"]["group"].str.title()
    results = {name: fit("score ~ age + group", frame) for name, frame in frames.items()}
    about = {name: {"year": 2000 + seed} for seed, name in enumerate(frames) if seed}
    meta = resi.meta_analysis(
        results, about=about, moderators=["year", "mean(age)", "share(group[treated])"]
    )
    notes = " ".join(meta.notes["note"])
    assert "'year', there is no single value for 's0'" in notes
    assert "as large or small in 's0'" in notes
    assert "no single value for 's1'" not in notes


def test_no_interval_makes_no_finding_and_a_mean_is_worded_on_its_own_scale():
    frame = arms(20, 21)
    page = page_of({"a": {"m": fit("ill ~ arm", frame, family="binomial", interval="none")}})
    assert "no clear difference" in first_screen(page)
    page = page_of({"a": {"m": fit("ill ~ 1", frame, family="binomial", beta0={"Intercept": 0})}})
    assert "probability below 0.5" in first_screen(page)


def test_a_row_that_decides_a_poisson_slope_is_flagged():
    frame = pd.DataFrame({"x": [*np.linspace(0, 2, 39), 12], "y": [*[1, 2, 3] * 13, 30]})
    assert "thin_support" in fit("y ~ x", frame, family="poisson").effects[1].flags
