from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from resi.analysis.evidence import InfluenceRoute
from resi.inference import influence
from resi.inference.contract import Leverage
from resi.inference.influence import RowInfluence, directions_of, roots_of
from resi.models.families.glm import rows_of
from tests.inference.studies import anoes, study, wald_of

MODELS = [
    ("skewed", "gaussian", "identity"),
    ("positive", "gaussian", "log"),
    ("event", "binomial", "logit"),
    ("event", "binomial", "probit"),
    ("event", "binomial", "cloglog"),
    ("count", "poisson", "log"),
    ("count", "poisson", "sqrt"),
    ("positive", "gamma", "inverse"),
    ("positive", "gamma", "log"),
    ("positive", "inverse_gaussian", "identity"),
]


@pytest.mark.parametrize("covariance", ["hc0", "parametric", np.eye(6) / 30])
@pytest.mark.parametrize(("outcome", "family", "link"), MODELS)
def test_influence_values_are_the_derivatives_by_each_weight(outcome, family, link, covariance):
    n, step = 90, 1e-3
    options = {"family": family, "link": link, "covariance": covariance, "weights": "w"}
    wald = wald_of(f"{outcome} ~ g * x + offset(o)", study(n), **options)
    estimator, directions = wald.estimator, directions_of(wald)

    def roots(weights):
        statistics = wald.of_fits(estimator.fit(weights), weights)
        return roots_of(statistics, wald.tests.signed)

    numerical = (roots(1 + step * np.eye(n)) - roots(1 - step * np.eye(n))).T / (2 * step)
    ones = estimator.unit_weights()
    plain = replace(wald.fit, leverage=Leverage(lambda: 0 * ones))
    rows = rows_of(estimator, plain.estimates, ones)
    influence = RowInfluence(rows, plain, ones, wald.kind, wald.covariance[None])
    u, v = influence.values(directions.along[None], directions.given[None])
    centred = numerical - numerical.mean(axis=1, keepdims=True)
    assert_allclose(u[0] - directions.roots[:, None] * v[0] / 2, centred, atol=1e-4)


def jackknife_errors(wald):
    n = wald.estimator.n_units
    weights = 1 - np.eye(n)
    statistics = wald.of_fits(wald.estimator.fit(weights), weights)
    return np.sqrt(n - 1) * roots_of(statistics, wald.tests.signed).std(axis=0) / np.sqrt(n)


@pytest.mark.parametrize("covariance", ["hc0", "hc1", "hc2", "hc3", "hc4", "hc5", "parametric"])
@pytest.mark.parametrize(
    ("outcome", "family", "link"),
    [("normal", "gaussian", "identity"), MODELS[3], MODELS[5], MODELS[8]],
)
def test_resi_se_agrees_with_the_jackknife(outcome, family, link, covariance):
    formula, frame = f"{outcome} ~ g + x", study(600, seed=1)
    options = {"family": family, "link": link, "covariance": covariance, "interval": "none"}
    expected = jackknife_errors(wald_of(formula, frame, **options))
    # The true jackknife runs higher, by terms of order 1/n.
    assert_allclose(anoes(formula, frame, **options).table["resi_se"], expected, rtol=0.05)


def test_a_standardised_mean_has_the_textbook_standard_error():
    y = np.random.default_rng(0).gamma(3, size=20_000)
    table = anoes("y ~ 1", pd.DataFrame({"y": y}), interval="analytic").table
    standard, d = (y - y.mean()) / y.std(), y.mean() / y.std()
    variance = 1 - d * np.mean(standard**3) + d**2 * (np.mean(standard**4) - 1) / 4
    assert table["resi_se"][0] == pytest.approx(np.sqrt(variance / len(y)), rel=1e-3)


@pytest.mark.parametrize("interval", ["none", "chisq", "f", "analytic", "calibrated"])
def test_without_replicates_the_standard_errors_are_close_to_the_bootstraps(interval):
    frame = study(800)
    drawn = anoes("normal ~ g + x", frame, replicates=2000)
    found = anoes("normal ~ g + x", frame, interval=interval)
    assert found.replicates_used == 0
    for ours, theirs in zip(found.effects, drawn.effects, strict=True):
        assert ours.resi_se == pytest.approx(theirs.resi_se, rel=0.08)
        if ours.statistic > 20:
            assert ours.squared_se == pytest.approx(theirs.squared_se, rel=0.1)


def test_at_no_effect_squared_se_is_that_of_a_central_chi_squared():
    frame = pd.DataFrame({"g": list("abc") * 40, "y": np.repeat(np.arange(40.0), 3)})
    overall = anoes("y ~ g", frame, interval="analytic").effects[-1]
    assert overall.squared_se == pytest.approx(np.sqrt(2 * 2) / 120)
    assert (overall.ci_low, overall.ci_high) == pytest.approx((0, 1.96 / np.sqrt(120)), abs=1e-4)


@pytest.mark.parametrize(("n", "tolerance"), [(1000, 0.03), (3000, 0.08)])
def test_the_route_through_the_contract_agrees_with_the_closed_form(n, tolerance):
    wald = wald_of("count ~ g * x", study(n), family="poisson")
    directions = directions_of(wald)
    general = influence.jackknife(wald, directions)
    expected = InfluenceRoute(wald).influence().error(directions.roots)
    assert_allclose(general.error(directions.roots), expected, rtol=tolerance)


def test_the_jackknife_halves_a_unit_that_the_fit_cannot_do_without():
    frame = study(80)
    frame.loc[0, "g"] = "once"
    wald = wald_of("normal ~ x + g", frame, covariance="parametric")
    directions = directions_of(wald)
    general = influence.jackknife(wald, directions).error(directions.roots)
    assert np.isfinite(general).all()
    assert_allclose(
        general[:4], InfluenceRoute(wald).influence().error(directions.roots)[:4], rtol=0.02
    )
