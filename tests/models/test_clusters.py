"""GEE, mixed models, and clusters in the other families."""

import numpy as np
import pandas as pd
import pytest

import resi
from resi.models.family_table import FAMILIES
from tests.models.studies import MODELS, column, flags, quick

OUTCOMES = {"gaussian": "score", "binomial": "yes", "poisson": "count"}
GLMS = [
    (OUTCOMES.get(name, "amount"), name, link)
    for name, family in FAMILIES.items()
    if family.clustered == "gee" and not family.distribution
    for link in family.links[:2]
]
CORRELATIONS = [{"correlation": "independence"}, {}, {"correlation": "ar1", "time": "visit"}]


def assert_both_components_equal(clustered, plain):
    for component in ("longitudinal", "cross_sectional"):
        found = column(clustered, "resi", component=component)
        assert found == pytest.approx(column(plain, "resi"), rel=1e-6)


@pytest.mark.parametrize(("outcome", "family", "link"), GLMS)
def test_with_one_row_per_cluster_both_equal_the_hc0_glm(outcome, family, link, frame):
    frame["row"] = np.arange(len(frame))
    formula, options = f"{outcome} ~ group + site", {"family": family, "link": link, "weights": "w"}
    plain = quick(formula, frame, covariance="hc0", **options)
    for correlation in CORRELATIONS:
        clustered = quick(formula, frame, cluster="row", **options, **correlation)
        assert_both_components_equal(clustered, plain)


@pytest.mark.parametrize("name", ["cox", "weibull", "negative_binomial", "huber", "nonlinear"])
def test_the_same_holds_in_the_other_families(name, frame):
    formula, options = MODELS[name]
    frame["row"] = np.arange(len(frame))
    plain = quick(formula, frame, covariance="hc0", **options)
    assert_both_components_equal(quick(formula, frame, cluster="row", **options), plain)


def test_repeating_each_row_adds_nothing(frame):
    frame["row"] = np.arange(len(frame))
    plain = quick("yes ~ group + x", frame, family="binomial", covariance="hc0")
    repeated = frame.loc[frame.index.repeat(1 + frame["visit"])]
    result = quick("yes ~ group + x", repeated, family="binomial", cluster="row")
    assert result.n == len(frame)
    assert column(result, "resi", component="cross_sectional") == pytest.approx(
        column(plain, "resi")
    )


def test_term_tests_do_not_depend_on_their_order(frame):
    one, other = (
        quick(f"score ~ {terms}", frame, cluster="id") for terms in ("group * x", "x * group")
    )
    for term in ("group", "x"):
        expected = column(other, "resi", kind="term", term=term)
        assert column(one, "resi", kind="term", term=term) == pytest.approx(expected)


def test_a_mixed_model_has_the_cross_sectional_rows_of_a_gee(frame):
    mixed, gee = quick("score ~ x + (1 | id)", frame), quick("score ~ x", frame, cluster="id")
    assert (mixed.covariance, mixed.n, mixed.residual_df) == ("cr3", 60, 58)
    expected = column(gee, "resi", component="cross_sectional")
    assert column(mixed, "resi", component="cross_sectional") == pytest.approx(expected)


@pytest.mark.parametrize("effects", ["1", "visit", "visit + x"])
def test_a_variance_of_zero_is_flagged_and_costs_no_replicate(effects, frame):
    frame["within"] = frame["w"] - frame.groupby("id")["w"].transform("mean")
    result = quick(f"within ~ x + ({effects} | id)", frame, replicates=100)
    assert (flags(result), result.replicates_used) == ({"singular_fit"}, 100)
    if effects == "1":
        expected = column(quick("within ~ x", frame), "estimate", kind="coefficient")
        assert column(result, "estimate", kind="coefficient")[:2] == pytest.approx(expected)


def test_other_spellings_of_random_effects(frame):
    frame["number"] = frame["id"].str[-3:].astype(int) % 30
    expected = column(quick("score ~ x + (visit || id)", frame), "resi")
    for effects in ("(1 | id) + (0 + visit | factor(id))", "(1 + visit || site:number)"):
        assert column(quick(f"score ~ x + {effects}", frame), "resi") == pytest.approx(expected)


def test_long_identifiers_stay_apart_and_missing_ones_drop_their_row(frame):
    frame["long"] = 2**60 + frame["id"].str[-3:].astype(int)
    assert quick("score ~ x", frame, cluster="long").n == 60
    frame.loc[:4, "id"] = None
    assert quick("score ~ x", frame, cluster="id").rows_used == len(frame) - 5


def test_times_without_a_schedule_only_order_the_rows(frame):
    frame["moment"] = frame["visit"] + frame["w"] / 10
    frame["place"] = frame.groupby("id")["visit"].rank()
    found, expected = (
        quick("score ~ x", frame, cluster="id", correlation="ar1", time=time)
        for time in ("moment", "place")
    )
    assert column(found, "resi") == pytest.approx(column(expected, "resi"))


def with_cluster_means(sizes, spread):
    """Rows of variance 1 around cluster means that have this many times their chance spread."""
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    y = pd.Series(rng.normal(size=len(cluster)))
    y += (spread - 1) * y.groupby(cluster).transform("mean")
    return pd.DataFrame({"id": cluster, "x": cluster % 2, "y": y})


@pytest.mark.parametrize(
    ("sizes", "spread", "correlation", "is_flagged"),
    [
        ([2, 5, 10] * 6 + [60, 60], 0.3, "exchangeable", True),
        ([3] * 100 + [50], 0.7, "exchangeable", True),
        ([2, 5, 10] * 6 + [60, 60], 0.3, "independence", False),
        ([2, 5, 10] * 6 + [60, 60], 3.0, "exchangeable", False),
        ([10] * 20, 0.3, "exchangeable", False),
    ],
)
def test_a_correlation_that_piles_weight_on_large_clusters_is_flagged(
    sizes, spread, correlation, is_flagged
):
    frame = with_cluster_means(sizes, spread)
    result = quick("y ~ x", frame, cluster="id", correlation=correlation)
    advice = [note.advice for note in result.notes if note.flag == "uneven_cluster_weights"]
    assert ["independence" in text for text in advice] == ([True] if is_flagged else [])


def test_doubtful_results_are_flagged(frame):
    frame["wave"] = np.array(["before", "during", "after", "later"])[frame["visit"]]
    frame["alone"] = frame["id"] == "person-001"
    cases = {
        "few_clusters": quick("score ~ x", frame[frame["id"] < "person-020"], cluster="id"),
        "time_order_assumed": quick(
            "score ~ x", frame, cluster="id", correlation="ar1", time="wave"
        ),
        "correlation_at_boundary": quick(
            "score ~ x",
            frame.loc[frame.index.repeat(2)].assign(row=range(2 * len(frame))),
            cluster="w",
        ),
        "leverage_one": quick("score ~ x + alone", frame, cluster="id"),
        "clusters_ignored": quick(
            "score ~ x", frame, cluster="id", correlation="independence", covariance="parametric"
        ),
    }
    assert {flag: flags(result) for flag, result in cases.items()} == {
        flag: {flag} for flag in cases
    }


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("score ~ x", {"cluster": "site"}, "Too few clusters: 2"),
        ("score ~ x", {"cluster": "id", "correlation": "ar1", "time": "died"}, "Duplicate times"),
        ("I(x * w > 0) ~ x", {"cluster": "id", "family": "binomial"}, "Separation"),
        ("score ~ x + (1 | w)", {}, "cannot be told apart"),
        ("score ~ x + (site | id)", {}, "cannot be told apart"),
        ("level ~ x + (1 | id)", {}, "does not vary within clusters"),
        ("score ~ I(id == 'person-001') + (1 | id)", {}, "single cluster.*CR3"),
        ("score ~ x + 1 | id", {}, "go in parentheses"),
        ("score ~ x * (1 | id)", {}, "stand alone"),
        ("score ~ x + cluster(id)", {}, "option 'cluster'"),
        ("score ~ x + (1 | id)", {"cluster": "id"}, "not both"),
        ("score ~ x + (1 | id)", {"covariance": "hc3"}, "CR3"),
        ("score ~ x + (1 | id)", {"resampling": "residual"}, "whole clusters"),
        ("score ~ x + (x | id)", {"reduced": "~ x + (1 | id)"}, "Only coefficients"),
        ("score ~ x", {"cluster": "id", "covariance": np.eye(2)}, "known covariance"),
        (
            "score ~ x",
            {"cluster": "id", "family": "huber", "correlation": "exchangeable"},
            "only the",
        ),
        ("count ~ x", {"cluster": "id", "family": "hurdle_poisson"}, "takes no 'cluster'"),
    ],
)
def test_faults_are_named(formula, options, message, frame):
    frame["level"] = frame.groupby("id")["score"].transform("mean")
    with pytest.raises(resi.ResiError, match=message):
        quick(formula, frame, **options)
