"""A user's own estimator, starting from the example in the manual."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from runpy import run_path

import numpy as np
import pytest
from scipy.optimize import minimize

import resi
from tests.models.studies import column, flags, quick, study

MANUAL = Path(__file__).parents[2] / "docs" / "guide" / "own-estimator.md"


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    script = tmp_path_factory.mktemp("manual") / "example.py"
    script.write_text(
        re.search(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.S)[1], "utf-8"
    )
    return run_path(script, {"frame": study()})


def altered(base, change):
    class Altered(base):
        def fit(self, weights):
            return change(super().fit, weights)

    return Altered


def test_the_manuals_example_minimises_its_loss(example, frame):
    result = example["result"]
    x = np.column_stack([np.ones(len(frame)), *(frame["group"] == g for g in "bc"), frame["x"]])

    def loss(beta):
        residuals = frame["score"].to_numpy() - x @ beta
        return np.mean(np.abs(0.8 - (residuals < 0)) * residuals**2)

    expected = minimize(loss, np.zeros(4), tol=1e-9).x
    assert column(result, "estimate", kind="coefficient") == pytest.approx(expected, abs=1e-5)
    assert (result.model, result.replicates_used, result.notes) == ("Expectile model", 1000, ())


@pytest.mark.parametrize(
    "options", [{"pairwise": "group"}, {"cluster": "id", "correlation": "independence"}]
)
def test_the_middle_expectile_is_least_squares(example, options, frame):
    options = options | {"reduced": "~ x", "covariance": "hc0", "replicates": 30}
    supplied = quick(
        "score ~ group * x", frame, family=partial(example["Expectile"], tau=0.5), **options
    )
    linear = quick("score ~ group * x", frame, **options)
    for name in ("resi", "ci_low", "ci_high"):
        assert column(supplied, name) == pytest.approx(column(linear, name))


def test_any_invertible_bread_and_nuisance_parameters_are_allowed(frame):
    class MeanAndVariance(resi.Estimator):
        basis = np.array([[1.0, 0.0]])

        def __init__(self, y, x):
            self.powers = np.column_stack([y, y**2])

        def fit(self, weights):
            total, mixing = weights.sum(axis=1), np.array([[1.0, 3.0], [2.0, -1.0]])
            moments = weights @ self.powers / total[:, None]
            scores = (self.powers - moments[:, None]) @ mixing.T
            return resi.Fits(moments, total[:, None, None] * mixing, scores)

    result, x = quick("x ~ 1", frame, family=MeanAndVariance), frame["x"]
    assert column(result, "resi") == pytest.approx(x.mean() / x.std(ddof=0))
    assert not flags(result)


def test_a_singular_replicate_is_dropped_alone(example, frame):
    frame["rare"] = frame.index < 3
    family = partial(example["Expectile"], tau=0.5)
    supplied, linear = (
        quick("score ~ rare", frame, family=each, covariance="hc0", replicates=100)
        for each in (family, "gaussian")
    )
    assert 85 < supplied.replicates_used == linear.replicates_used < 100


def test_the_result_is_stored_without_the_estimator(example, tmp_path):
    assert example["result"].options.estimator is None
    example["result"].save(tmp_path / "own.zip")
    assert resi.load(tmp_path / "own.zip").options.family == "own"


@pytest.mark.parametrize(
    "change",
    [
        lambda fit, weights: fit(np.ones_like(weights)),
        lambda fit, weights: replace(fit(weights), bread=fit(weights).bread / weights.shape[1]),
        lambda fit, weights: replace(fit(weights), scores=2 * fit(weights).scores),
    ],
)
def test_a_broken_contract_is_flagged(example, change, frame):
    result = quick("score ~ x", frame, family=altered(example["Expectile"], change))
    assert flags(result) == {"estimator_mismatch"}


def test_faults_are_named(example, frame):
    base = example["Expectile"]
    cases = {
        r"scores of Altered has the shape \(204, 2\), not \(1, 204, 2\)": {
            "family": altered(base, lambda fit, w: replace(fit(w), scores=fit(w).scores[0]))
        },
        "must return resi.Fits": {"family": altered(base, lambda fit, w: None)},
        "no usable": {"family": altered(base, lambda fit, w: replace(fit(w), usable=False))},
        "must be a resi.Estimator": {"family": lambda y, x: None},
        r"Expectile\(y, x, weights=...\)": {"family": base, "weights": "w"},
        "give a dispersion": {"family": base, "covariance": "parametric"},
        "written in Python": {"family": "own"},
    }
    for message, options in cases.items():
        with pytest.raises(resi.ResiError, match=message):
            quick("score ~ x", frame, **options)
