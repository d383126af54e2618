import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import brentq

import resi
from resi.analysis.engine import Execution, analyse
from resi.data.dataframe import DataFrameTable
from resi.inference.resampling import Sampler
from resi.messages.errors import OptionError
from resi.options import read_options
from tests.inference.studies import METHODS, anoes, bounds, study


@pytest.mark.parametrize("conversion", ["chisq", "residual_df", "f"])
def test_analytic_on_a_signed_row_is_the_estimate_with_its_standard_error(conversion):
    result = anoes("skewed ~ g + x", study(60), interval="analytic", conversion=conversion)
    rows = result.table.query("kind == 'coefficient'")
    assert_allclose(rows["ci_low"], rows["resi"] - 1.959964 * rows["resi_se"], rtol=1e-6)
    assert_allclose(rows["ci_high"], rows["resi"] + 1.959964 * rows["resi_se"], rtol=1e-6)


@pytest.mark.parametrize("slope", [0.0, 3.0, 3e4])
def test_analytic_is_the_noncentral_interval_when_the_covariance_is_known(slope):
    frame = study(100).assign(y=lambda f: f["normal"] + slope * f["x"])
    x = np.column_stack([np.ones(100), frame["g"] == "b", frame["g"] == "c", frame["x"]])
    inverse = np.linalg.inv(x.T @ x)
    hat = x @ inverse @ x.T
    scores = x.T * ((frame["y"] - hat @ frame["y"]) / (1 - hat.diagonal())).to_numpy()
    known = inverse @ scores @ scores.T @ inverse
    ours, exact = (
        anoes("y ~ g + x", frame, covariance=known, interval=interval)
        for interval in ("analytic", "chisq")
    )
    assert_allclose(bounds(ours), bounds(exact), atol=1e-5)


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("skewed", {}),
        ("skewed", {"covariance": "parametric", "weights": "w"}),
        ("event", {"family": "binomial", "link": "probit"}),
        ("positive", {"family": "gamma", "link": "identity"}),
    ],
)
def test_studentized_equals_a_plain_loop_over_the_same_resamples(outcome, options):
    n, formula, frame = 120, f"{outcome} ~ g + x", study(120)

    def coefficients(data, **more):
        return anoes(formula, data, **options, **more).table.query("kind == 'coefficient'")

    original = coefficients(frame, interval="none")
    pivots = []
    for counts in Sampler(n, seed=5).draw(0, 30).weights:
        again = coefficients(frame.loc[frame.index.repeat(counts)], interval="none")
        pivots.append((again["resi"] - original["resi"]) / again["resi_se"])
    high, low = np.quantile(pivots, [0.05, 0.95], axis=0)
    found = coefficients(frame, interval="studentized", replicates=30, seed=5, level=0.9)
    assert_allclose(found["ci_low"], original["resi"] - low * original["resi_se"], atol=1e-6)
    assert_allclose(found["ci_high"], original["resi"] - high * original["resi_se"], atol=1e-6)


def test_calibrated_follows_the_documented_formulas_for_a_mean():
    n = 40
    y = np.random.default_rng(3).gamma(2, size=n) + 2
    e = y - y.mean()
    u = e / np.sqrt(np.sum(e**2))
    v, s = u**2 - 1 / n, np.sqrt(1 - 1 / n)  # s: the HC2 standard error over the HC3 one
    root = y.mean() * (n - 1) / np.sqrt(np.sum(e**2))
    t, uv, vv, e1 = root / s, u @ v, v @ v, np.sqrt(np.sum(v**4))
    e2 = 3 * np.sqrt(n * np.sum(u**4) - 3) / n * np.sqrt(np.sum(u**8)) / np.sum(u**4)
    q, empirical = stats.t.ppf(0.975, [n - 1, 2 / (np.sum(u**4) - 1 / n)])
    assert stats.skew(y) > 2 * np.sqrt(6 / n) and e2 > 0  # full evidence; the tail's direction is 1
    cautious = empirical**2 * (1 - root * uv + root**2 * (vv + e1 + 2 * e2) / 4) / s**2
    near = q**2 + (0.8 - 0.5) * (cautious - q**2)
    inward = vv + 2 * e1 + 3 * e2 + 80 * stats.skew(y) / (n - 1) ** 1.5
    far = q**2 * (1 - t * uv + t**2 * inward / 4)
    low = brentq(lambda at: (t - at) ** 2 - (1 - at / t) * near - at / t * far, 0, t)
    high = t / s + max(q, empirical) * np.sqrt(1 - t * uv + t**2 * (vv + e1) / 4)
    found = bounds(anoes("y ~ 1", pd.DataFrame({"y": y}), interval="calibrated"))[:, 0]
    assert_allclose(found, np.array([low, high]) * s / np.sqrt(n))


@pytest.mark.parametrize("formula", ["y ~ g", "y ~ x"])
def test_with_no_skew_calibrated_excludes_zero_where_the_small_sample_test_rejects(formula):
    half = study(12)
    frame = pd.concat([half.assign(y=half["normal"]), half.assign(y=-half["normal"])])
    frame["y"] += 1.5 * (frame["x"] if "x" in formula else frame["g"] == "b")
    result = anoes(formula, frame, interval="calibrated")
    for index, effect in enumerate(result.effects):
        if 1e-4 < effect.p_small_sample < 0.3:
            for share in (0.99, 1.01):
                row = result.at_level(1 - share * effect.p_small_sample).effects[index]
                assert (row.ci_low > 0 or row.ci_high < 0) == (share > 1)
    assert 1e-4 < result.effects[-1].p_small_sample < 0.3


def test_an_outlier_does_not_put_the_sign_of_a_huge_effect_in_doubt():
    y = np.r_[np.random.default_rng(0).normal(500, 1, 49), 530]
    mean = anoes("y ~ 1", pd.DataFrame({"y": y}), interval="calibrated").effects[0]
    assert 0 < mean.ci_low < 0.11 * mean.resi


@pytest.mark.parametrize("interval", METHODS)
def test_a_stored_result_gives_any_level_and_holds_nothing_per_row(interval, tmp_path):
    frame, options = study(137), {"interval": interval, "replicates": 200}
    anoes("skewed ~ g * x", frame, **options).save(tmp_path / "result.zip")
    stored = resi.load(tmp_path / "result.zip")
    direct = anoes("skewed ~ g * x", frame, level=0.8, **options)
    assert_array_equal(bounds(stored.at_level(0.8)), bounds(direct))
    assert not any(137 in array.shape for array in stored.distribution.extras.values())


@pytest.mark.parametrize("interval", METHODS)
@pytest.mark.parametrize("seed", range(6))
def test_intervals_are_nested_and_unsigned_ones_hold_their_estimate(interval, seed):
    covariance = ("robust", "parametric", "hc0")[seed % 3]
    result = anoes(
        "skewed ~ g * x + w",
        study(50, seed),
        interval=interval,
        covariance=covariance,
        conversion=("chisq", "f")[seed % 2],
        replicates=200,
    )
    levels = (0.5, 0.8, 0.95, 0.999)
    lows, highs = np.stack([bounds(result.at_level(level)) for level in levels], axis=1)
    assert (np.diff(lows, axis=0) <= 0).all() and (np.diff(highs, axis=0) >= 0).all()
    unsigned = result.table.query("kind != 'coefficient'")
    assert unsigned.eval("0 <= ci_low <= resi <= ci_high and ci_high > 0").all()


@pytest.mark.parametrize("interval", METHODS)
def test_units_signs_and_reference_levels_leave_a_terms_interval_alone(interval):
    frame, options = study(80), {"interval": interval, "replicates": 100}
    other = frame.assign(x=-1e4 * frame["x"], skewed=7 - frame["skewed"] / 1e3)
    first = anoes("skewed ~ g * x", frame, **options)
    second = anoes("skewed ~ g * x", other, reference={"g": "c"}, **options)
    terms = (first.table["kind"] != "coefficient").to_numpy()
    assert_allclose(bounds(first)[:, terms], bounds(second)[:, terms], atol=1e-8)


@pytest.mark.parametrize("interval", METHODS)
def test_outcomes_together_get_what_they_get_alone(interval):
    frame, options = study(60), read_options({"interval": interval, "replicates": 100})
    formulas = ["normal ~ g + x", "skewed ~ g + x", "positive ~ g + w"]
    together = analyse(formulas, DataFrameTable(frame), options, Execution(threads=2))
    for formula, result in zip(formulas, together, strict=True):
        alone = analyse([formula], DataFrameTable(frame), options, Execution())[0]
        assert_array_equal(bounds(result), bounds(alone))


@pytest.mark.parametrize("interval", METHODS)
def test_a_row_without_variance_has_no_interval_and_spares_the_others(interval):
    frame = study(90)
    frame.loc[frame["g"] == "a", "normal"] = 1.0
    table = anoes("normal ~ g", frame, interval=interval, replicates=100).table
    assert table["resi"].isna().tolist() == [True, False, False, False, False]
    assert table["ci_low"].isna().equals(table["resi"].isna())


def test_studentized_takes_the_bayesian_bootstrap_but_not_the_wild_one():
    frame, options = study(500), {"interval": "studentized"}
    pairs = anoes("normal ~ g + x", frame, **options)
    bayesian = anoes("normal ~ g + x", frame, resampling="bayesian", **options)
    assert_allclose(bounds(bayesian), bounds(pairs), atol=0.02)
    with pytest.raises(OptionError, match="studentized"):
        anoes("normal ~ x", frame, resampling="wild", multiplier="normal", **options)


def test_calibrated_covers_where_the_percentile_interval_does_not():
    rng, x = np.random.default_rng(0), 1.0 * (np.arange(50) < 15)
    errors = (rng.gamma(0.1, size=(150, 50)) - 0.1) / np.sqrt(0.1) * (x + 0.5)
    outcomes = 0.66 * np.sqrt(2.25 / 0.3 + 0.25 / 0.7) * x + errors
    frame = pd.DataFrame({f"y{i}": y for i, y in enumerate(outcomes)} | {"x": x})

    def coverage(interval):
        options = read_options({"interval": interval, "replicates": 300})
        results = analyse(
            [f"y{i} ~ x" for i in range(150)], DataFrameTable(frame), options, Execution()
        )
        return np.mean([[e.ci_low <= 0.66 <= e.ci_high for e in r.effects[1:]] for r in results], 0)

    assert (coverage("percentile") < 0.65).all()
    assert (coverage("calibrated") > 0.9).all()
