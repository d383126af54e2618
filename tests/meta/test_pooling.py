"""The mathematics against metafor 3.8.1, whose results are in metafor.json and below."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import false_discovery_control

from resi.api.meta_analysis import meta_regression, pool
from resi.messages.errors import DataError, OptionError
from resi.meta.random_effects import benjamini_hochberg

CASES = {
    case["name"]: case for case in json.loads(Path(__file__).with_name("metafor.json").read_text())
}


def close(expected):
    return pytest.approx(expected, rel=1e-5, abs=1e-20)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("method", ["random", "common"])
def test_means_match_metafor(name, method):
    case = CASES[name]
    mean = getattr(pool(case["yi"], case["vi"]), method)
    assert {key: getattr(mean, key) for key in case[method]} == close(case[method])


@pytest.mark.parametrize("name", ["heterogeneous", "many"])
def test_regression_leave_one_out_and_egger_match_metafor(name):
    case = CASES[name]
    pooled = pool(case["yi"], case["vi"])
    assert pooled.leave_one_out.estimate.tolist() == close(case["leave_one_out"])
    assert pooled.egger_p == close(case["egger_p"])
    fit = meta_regression(case["yi"], case["vi"], {"mean_age": case["mean_age"]})
    assert fit["estimate"].tolist() == close(case["regression"]["estimate"])
    assert fit["std_error"].tolist() == close(case["regression"]["std_error"])
    assert fit["tau2"].iloc[0] == close(case["regression"]["tau2"])


def test_several_moderators_and_weights_match_metafor():
    case = CASES["heterogeneous"]
    fit = meta_regression(case["yi"], case["vi"], {"age": case["mean_age"], "g": list("abc") * 4})
    assert fit.index.tolist() == ["Intercept", "age", "g[b]", "g[c]"]
    assert fit["estimate"].tolist() == close([-0.26270217, 0.01162726, 0.03185503, 0.10335427])
    assert fit["ci_low"].tolist() == close([-0.64507914, 0.004208919, -0.14547508, -0.07522058])
    assert fit["p_value"].tolist() == close([0.15178917, 0.00683835, 0.68957981, 0.21872514])
    assert fit["moderator_p"].iloc[0] == close(0.04068696)
    pooled = pool(case["yi"], case["vi"])
    assert pooled.weights[:3].tolist() == close([7.098123, 7.098123, 8.097274])
    assert pooled.random.p_value == close(1.408356e-05)


def awkward_collections():
    random = np.random.default_rng(4)
    for _ in range(40):
        k = random.integers(3, 12)
        v = 10 ** random.uniform(-7, -1, k)
        yield random.normal(0, np.sqrt(v + random.choice([0, 1e-4, 0.3]))), v


def test_tau2_is_the_global_maximum_of_the_restricted_likelihood():
    def likelihood(y, v, tau2):
        w = 1 / (v + np.reshape(tau2, (-1, 1)))
        mean = (w * y).sum(axis=1, keepdims=True) / w.sum(axis=1, keepdims=True)
        return (np.log(w) - w * (y - mean) ** 2).sum(axis=1) - np.log(w.sum(axis=1))

    for y, v in awkward_collections():
        best = likelihood(y, v, np.append(0, np.geomspace(1e-10, 100, 3000))).max()
        assert likelihood(y, v, pool(y, v).random.tau2)[0] >= best - 1e-8


def test_leave_one_out_equals_refitting():
    for y, v in awkward_collections():
        without = pool(y, v).leave_one_out
        for i in range(len(y)):
            refit = pool(np.delete(y, i), np.delete(v, i)).random
            found = without.estimate[i], without.ci_low[i], without.tau2[i]
            assert found == pytest.approx((refit.estimate, refit.ci_low, refit.tau2), 1e-5, 1e-8)


def test_one_study_is_itself_and_claims_nothing_about_heterogeneity():
    pooled = pool([0.3], [0.01])
    assert (pooled.random.ci_low, pooled.random.ci_high) == close((0.1040036, 0.4959964))
    assert np.isnan([pooled.random.tau2, pooled.random.i2, pooled.egger_p]).all()
    assert pooled.leave_one_out is None


def test_identical_estimates_keep_their_sampling_error():
    assert pool([0.2] * 4, [0.04] * 4).random.std_error == close(0.1)


def test_egger_needs_ten_studies_that_differ_in_precision():
    case = CASES["many"]
    assert np.isnan(pool(case["yi"][:9], case["vi"][:9]).egger_p)
    assert np.isnan(pool(case["yi"][:12], [0.01] * 12).egger_p)
    assert 0 < pool(case["yi"][:10], case["vi"][:10]).egger_p < 1


def test_benjamini_hochberg_matches_scipy():
    p = np.random.default_rng(1).random(50).round(2) ** 3
    assert benjamini_hochberg(p) == pytest.approx(false_discovery_control(p))


@pytest.mark.parametrize(
    ("yi", "vi"), [([], []), ([1, 2], [1]), ([1, np.nan], [1, 1]), ([1, 2], [1, 0]), (["a"], [1])]
)
def test_bad_estimates_are_refused(yi, vi):
    with pytest.raises(DataError):
        pool(yi, vi)


def test_a_level_in_percent_is_refused():
    with pytest.raises(OptionError, match=r"0\.95"):
        pool([1, 2], [1, 1], level=95)


@pytest.mark.parametrize("column", [[1, 1, 1], [1, None, 2], ["a", "b", "c"], [1, 2], ["a"] * 3])
def test_unusable_moderators_are_refused(column):
    with pytest.raises(DataError):
        meta_regression([0.1, 0.2, 0.4], [0.01] * 3, {"x": column})
