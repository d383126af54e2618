"""The coding of a status, risk sets, and data that have no estimate."""

import numpy as np
import pandas as pd
import pytest

import resi
from resi.inference.resampling import Resamples
from tests.models.studies import column, fitted_models, flags, quick

every_family = pytest.mark.parametrize("family", ["cox", "weibull", "lognormal", "loglogistic"])


def test_every_coding_of_the_status_gives_one_result(frame):
    expected, died = quick("Surv(days, died) ~ x", frame, family="cox"), frame["died"]
    codings = [died + 1, died > 0, (died > 0).astype("boolean"), died.map({0: "No", 1: "Yes"})]
    for status in [*codings, pd.Categorical(died, categories=[1, 0])]:
        result = quick("Surv(days, event = status) ~ x", frame.assign(status=status), family="cox")
        assert column(result, "resi") == pytest.approx(column(expected, "resi"))
        assert (result.event, flags(result)) == (None, set())  # so such studies pool together
        assert result.sample[1].counts == {"censored": sum(died == 0), "event": sum(died)}


def test_a_status_in_words_is_flagged_until_its_reference_is_given(frame):
    frame["status"] = frame["died"].map({0: "living", 1: "dead"})
    guessed = quick("Surv(days, status) ~ x", frame, family="cox")
    # Few are living, so as events they also say little about x.
    assert (guessed.event, flags(guessed)) == ("living", {"event_assumed", "thin_support"})
    assert '"dead"' in guessed.notes[0].advice
    told = quick("Surv(days, status) ~ x", frame, family="cox", reference={"status": "living"})
    assert (told.event, flags(told)) == ("dead", set())
    expected = quick("Surv(days, died) ~ x", frame, family="cox")
    assert column(told, "resi") == pytest.approx(column(expected, "resi"))


def test_a_status_of_1_throughout_is_ambiguous(frame):
    coded, bare = (
        quick(f"Surv({s}) ~ x", frame.assign(one=1), family="cox") for s in ("days, one", "days")
    )
    assert (flags(coded), flags(bare)) == ({"event_assumed"}, set())
    assert column(coded, "resi") == pytest.approx(column(bare, "resi"))
    # The rows that are dropped still show that the codes are 1 and 2.
    frame["x"] = frame["x"].where(frame["died"] == 0)
    with pytest.raises(resi.ResiError, match="No events"):
        quick("Surv(days, died + 1) ~ x", frame, family="cox")


def test_splitting_a_person_into_episodes_changes_nothing(frame):
    frame["person"], cut = np.arange(len(frame)), frame["days"] / 3
    early = frame.assign(start=0.0, stop=cut, died=0)
    episodes = pd.concat([frame.assign(start=cut, stop=frame["days"]), early])
    whole = quick("Surv(days, died) ~ group + x", frame, family="cox", replicates=20)
    formula = "Surv(start, stop, died) ~ group + x"
    split = quick(formula, episodes, family="cox", cluster="person", replicates=20)
    assert set(split.table["component"]) == {""}
    for name in ("n", "resi", "ci_low"):
        assert column(split, name) == pytest.approx(column(whole, name))
    assert flags(quick(formula, episodes, family="cox")) == {"rows_as_people"}


def test_times_that_differ_by_rounding_are_tied(frame):
    frame["computed"] = (frame["days"] + frame["w"]) - frame["w"]
    assert frame["computed"].nunique() > frame["days"].nunique()
    found, expected = (
        quick(f"Surv({t}, died) ~ x", frame, family="cox") for t in ("computed", "days")
    )
    assert column(found, "resi") == pytest.approx(column(expected, "resi"))


def test_a_row_censored_before_the_first_event_adds_only_to_n(frame):
    longer = pd.concat([frame, frame[:1].assign(days=0.5, died=0)])
    found, expected = (
        quick("Surv(days, died) ~ x", rows, family="cox") for rows in (longer, frame)
    )
    assert column(found, "statistic") == pytest.approx(column(expected, "statistic"))


def test_cox_tests_are_those_of_a_design_without_an_intercept(frame):
    frame["north"] = np.where(frame["site"] == "north", 1, -1)
    options = {"family": "cox", "anova_type": 3}
    factor = quick("Surv(days, died) ~ site * x - 1", frame, reduced="~ site", **options)
    coded = quick("Surv(days, died) ~ north * x", frame, **options)
    assert "Intercept" not in set(factor.table["term"])
    expected = column(coded, "statistic", kind="coefficient")
    assert column(factor, "statistic", kind="term") == pytest.approx(expected)
    assert (column(factor, "df", kind="tested"), factor.residual_df) == ([2], len(frame) - 3)


@every_family
def test_few_events_are_flagged(family, frame):
    frame["died"] *= frame["died"].cumsum() < 9
    assert flags(quick("Surv(days, died) ~ x", frame, family=family)) == {"few_events"}


@every_family
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(days, died * 0) ~ x", "No events"),
        ("Surv(days, died & site == 'north') ~ site", r"'site\[south\]'.*has no events"),
        ("Surv(days, visit) ~ x", "must be 0/1, 1/2 or true/false"),
        ("Surv(days - 5, died) ~ x", "cannot be negative"),
        ("Surv(days, days, died) ~ x", "stop after it starts"),
        ("Surv(days, status = died) ~ x", r"Surv\(time, event\)"),
        ("days ~ x", r"needs an outcome such as Surv"),
        ("Surv(days, died) ~ x * strata(site)", "stands alone"),
    ],
)
def test_faults_are_named(family, formula, message, frame):
    with pytest.raises(resi.ResiError, match=message):
        quick(formula, frame, family=family)


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("Surv(days, died) ~ x + x:days", "cox", "both the outcome and a predictor.*periods"),
        ("Surv(days, died) ~ x + site + strata(site)", "cox", "constant within each stratum"),
        ("Surv(days, died) ~ 1", "cox", "needs a predictor"),
        ("Surv(days - 1, died) ~ x", "weibull", "must be above 0"),
        ("Surv(visit, next_visit, died) ~ x", "weibull", "no start times"),
        ("Surv(days, died) ~ x", "gaussian", "cox or weibull"),
        ("score ~ x + strata(site)", "gaussian", "needs a survival family"),
    ],
)
def test_faults_of_one_family_are_named(formula, family, message, frame):
    with pytest.raises(resi.ResiError, match=message):
        quick(formula, frame, family=family)


@pytest.fixture
def pairs():
    """Matched pairs, in which the Cox estimate is the log odds that x = 1 fails first."""
    pair, x = np.divmod(np.arange(600), 2)
    time = np.random.default_rng(1).exponential(np.exp(-1.0 * x))
    return pd.DataFrame({"pair": pair, "x": x, "time": time})


def test_small_strata_are_flagged_unless_they_are_the_clusters(pairs):
    formula = "Surv(time) ~ x + strata(pair)"
    assert flags(quick(formula, pairs, family="cox")) == {"small_strata"}
    result = resi.anoes(formula, pairs, family="cox", cluster="pair")
    assert not flags(result)
    first = np.mean(np.diff(pairs["time"].to_numpy().reshape(-1, 2)) < 0)
    for component in ("longitudinal", "cross_sectional"):
        rows = {"kind": "coefficient", "component": component}
        assert column(result, "estimate", **rows) == pytest.approx(np.log(first / (1 - first)))
        centre = (column(result, "ci_low", **rows) + column(result, "ci_high", **rows)) / 2
        error = column(result, "resi_se", **rows)
        assert abs(centre - column(result, "resi", **rows)) < 0.3 * error


def test_a_stratum_drawn_twice_with_its_cluster_is_two_strata(frame):
    formula, options = "Surv(days, died) ~ x + strata(id)", {"family": "cox", "cluster": "id"}
    models = fitted_models(formula, frame, options)
    counts = np.random.default_rng(0).integers(3, size=frame["id"].nunique())
    copies = pd.concat(
        rows.assign(id=f"{name}-{copy}")
        for (name, rows), count in zip(frame.groupby("id"), counts, strict=True)
        for copy in range(count)
    )
    for model, refit in zip(models, fitted_models(formula, copies, options), strict=True):
        found = model.wald(Resamples(1.0 * counts[None]))[0]
        assert found == pytest.approx(refit.wald.statistics, rel=1e-5)


def test_the_cross_sectional_cox_fit_weighs_rows_by_the_size_of_their_cluster(frame):
    frame["share"] = 1 / frame.groupby("id")["x"].transform("size")
    clustered = quick("Surv(days, died) ~ x", frame, family="cox", cluster="id")
    weighted = quick("Surv(days, died) ~ x", frame, family="cox", weights="share")
    found = column(clustered, "estimate", kind="coefficient", component="cross_sectional")
    assert found == pytest.approx(column(weighted, "estimate", kind="coefficient"))


@every_family
def test_a_level_with_few_events_is_flagged_in_a_large_study(frame, family):
    frame["rare"] = np.where(frame["died"].cumsum().between(1, 4), "yes", "no")
    result = quick("Surv(days, died) ~ rare + x", frame, family=family)
    assert flags(result) == {"thin_support"}
    assert "of 'rare[yes]' rests" in result.notes[0].message
