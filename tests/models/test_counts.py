"""Negative binomial, zero-inflated and hurdle models at and beyond their boundaries."""

import math

import numpy as np
import pytest

import resi
from benchmarks import model_settings
from resi.models.shared.counts import log_rising, reciprocal_sums
from tests.models.studies import column, flags, quick


@pytest.mark.parametrize("theta", [1e-4, 0.7, 9.0, 1e4, 1e12])
def test_the_rising_factorial_keeps_its_digits(theta):
    terms, u = theta + np.arange(300), np.array([300.0])
    assert log_rising(np.array(theta), u) == pytest.approx(math.fsum(np.log(terms)), rel=1e-13)
    expected = [math.fsum(terms**-power) for power in (1, 2)]
    assert np.ravel(reciprocal_sums(np.array(theta), u)) == pytest.approx(
        expected, rel=1e-11, abs=0
    )


@pytest.mark.parametrize("model", ["", "zero_inflated_", "hurdle_"])
def test_without_overdispersion_the_fit_is_poisson_and_costs_no_replicate(model, frame):
    rng = np.random.default_rng(1)
    frame["y"] = rng.binomial(25, 0.15 + 0.05 * (frame["x"] > 0)) * (frame["yes"] if model else 1)
    found, poisson = (
        quick("y ~ x", frame, family=model + counts, replicates=100)
        for counts in ("negative_binomial", "poisson")
    )
    assert (flags(found), found.replicates_used) == ({"dispersion_at_boundary"}, 100)
    assert column(found, "resi") == pytest.approx(column(poisson, "resi"), rel=1e-6)


def test_a_fit_recovers_from_a_step_where_the_likelihood_is_flat():
    frame = model_settings.study(300, np.random.default_rng(297), repeated=False)
    result = quick("spread_zeros ~ arm + x | x", frame, family="hurdle_negative_binomial")
    assert result.effects[0].estimate == pytest.approx(0.9668806, rel=1e-4)  # from pscl::hurdle


def test_the_hurdle_is_a_logistic_regression(frame):
    hurdle = quick("inflated ~ visit | group * x", frame, family="hurdle_negative_binomial")
    logistic = quick("I(inflated > 0) ~ group * x", frame, family="binomial", covariance="hc0")
    assert column(hurdle, "resi", component="zero") == pytest.approx(column(logistic, "resi"))
    assert hurdle.residual_df == len(frame) - 8


def test_without_a_bar_both_parts_have_the_same_terms(frame):
    short, long = (
        quick(f"inflated ~ {t}", frame, family="zero_inflated_poisson") for t in ("x", "x | x")
    )
    assert column(short, "resi") == pytest.approx(column(long, "resi"))


def test_a_level_with_one_count_above_zero_is_flagged(frame):
    frame["rare"] = (frame["inflated"] == 0) & (frame["visit"] == 0)
    frame.loc[frame["inflated"].idxmax(), "rare"] = True
    assert flags(quick("inflated ~ rare", frame, family="hurdle_poisson")) == {"leverage_one"}


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("I(count * (site == 'north')) ~ site", "negative_binomial", r"Separation: 'site\[south"),
        ("I(count - 1) ~ x", "negative_binomial", "cannot be negative"),
        ("I(count * 0) ~ x", "negative_binomial", "is constant"),
        ("site ~ x", "negative_binomial", "Use the binomial family"),
        ("count ~ x | x", "negative_binomial", "zero-inflated and hurdle"),
        ("count ~ x | x | x", "hurdle_poisson", "cannot take 3 parts"),
        ("I(count + 1) ~ x", "hurdle_poisson", "No zeros"),
        ("I(count + 1) ~ x", "zero_inflated_poisson", "No zeros"),
        ("yes ~ x", "zero_inflated_poisson", "only ever 0 or 1"),
        ("I(count/2) ~ x", "hurdle_poisson", "whole number"),
        ("I(visit + (x > -1.5)) ~ 1", "zero_inflated_negative_binomial", "no more zeros than"),
        ("I(yes + 50 * (x > 2)) ~ 1", "hurdle_negative_binomial", "no finite estimate"),
    ],
)
def test_faults_are_named(formula, family, message, frame):
    with pytest.raises(resi.ResiError, match=message):
        quick(formula, frame, family=family)
