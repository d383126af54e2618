import numpy as np
import pytest
from numpy.testing import assert_allclose

from resi.messages.errors import OptionError
from tests.inference.studies import anoes, bounds, study

MODELS = [
    ("Surv(positive, event) ~ g + x", {"family": "cox"}),
    ("Surv(positive, event) ~ g + x", {"family": "weibull"}),
    ("count ~ g + x", {"family": "negative_binomial"}),
    ("normal ~ g + x", {"family": "huber"}),
    ("event ~ g + x", {"family": "binomial", "cluster": "id"}),
    ("normal ~ g + x + (1 | id)", {}),
]


@pytest.fixture(scope="module")
def frame():
    unit = np.arange(450) // 3
    shared = np.random.default_rng(1).normal(size=150)[unit]
    return study(450).assign(id=unit, normal=lambda f: f["normal"] + shared)


@pytest.mark.parametrize(("formula", "options"), MODELS)
def test_the_jackknife_gives_the_bootstraps_standard_errors(frame, formula, options):
    drawn = anoes(formula, frame, interval="percentile", **options).table
    analytic, calibrated = (
        anoes(formula, frame, interval=interval, **options)
        for interval in ("analytic", "calibrated")
    )
    signed = drawn["kind"] == "coefficient"
    assert_allclose(analytic.table["resi_se"][signed], drawn["resi_se"][signed], rtol=0.15)
    # Its allowances grow with the effect, so in a study of this size the slopes need few.
    (wide,), (narrow,) = (np.diff(bounds(each), axis=0) for each in (calibrated, analytic))
    ratios = (wide / narrow)[signed & (drawn["term"] != "Intercept")]
    assert ((ratios > 0.95) & (ratios < 1.5)).all(), ratios


@pytest.mark.parametrize(("formula", "options"), MODELS)
def test_studentized_is_refused_with_the_alternatives(frame, formula, options):
    with pytest.raises(OptionError, match=r"studentized.*calibrated"):
        anoes(formula, frame, interval="studentized", **options)
