"""Tables that are not one row for each independent person: counts, surveys, imputations, levels."""

import numpy as np
import pandas as pd
import pytest

import resi
from resi.inference.resampling import Resamples, Sampler
from tests.analysis.test_designs import given
from tests.models.studies import column, fitted_models, flags, quick
from tests.models.test_further import table

SURVEY = {"weights": "w", "strata": "stratum", "psu": "site"}


def test_frequencies_give_the_result_of_the_expanded_table():
    counts = given("frequencies")
    counts.loc[len(counts)], counts.loc[len(counts) + 1] = [1, "X", 0, 0], [1, "Y", 1, np.nan]
    people = counts.loc[counts.index.repeat(counts["Freq"].fillna(0))]
    options = {"family": "binomial", "replicates": 20}
    found = resi.anoes("case ~ trt", counts, frequency="Freq", **options)
    assert (found.n, column(found, "resi")[1]) == (300, pytest.approx(0.265, abs=5e-4))
    options["interval"] = "percentile"
    found, expected = (
        resi.anoes("case ~ scale(trt) * sex", rows, frequency=name, **options)
        for rows, name in [(counts, "Freq"), (people, None)]
    )
    pd.testing.assert_frame_equal(found.table, expected.table)


def test_a_surveys_resi_is_that_of_the_population_that_it_stands_for():
    sample = table("further").assign(w=lambda rows: rows["w"].round())
    survey = quick("yes ~ arm + x", sample, family="binomial", survey=SURVEY)
    population = quick("yes ~ arm + x", sample, family="binomial", frequency="w", covariance="hc0")
    assert survey.n == len(sample)
    found, expected = (column(r, "resi", kind="coefficient") for r in (survey, population))
    assert found == pytest.approx(expected)


def test_a_surveys_replicate_is_a_refit_with_its_replicate_weights():
    sample = table("further")
    (model,) = fitted_models("score ~ arm + x", sample, {"survey": SURVEY})
    estimator, psus = model.model.estimator, sample.groupby(["stratum", "site"]).ngroup()
    weights = Sampler(estimator.n_units, 1, strata=estimator.strata).draw(0, 2).weights
    for frequencies, found in zip(weights, model.wald(Resamples(weights)), strict=True):
        drawn = sample.assign(w=sample["w"] * frequencies[psus])
        refit = quick("score ~ arm + x", drawn, survey={"weights": "w"})
        expected = column(refit, "resi", kind="coefficient")
        assert found[:4] / np.sqrt(len(sample)) == pytest.approx(expected)


def test_rao_wu_weights_give_a_total_its_design_variance():
    strata, values = np.array([0, 1, 0, 1, 1, 2]), np.array([1.0, 2.0, 5.0, 4.0, 9.0, 7.0])
    totals = Sampler(6, seed=1, strata=strata).draw(0, 20_000).weights @ values
    expected = 2 * values[strata == 0].var(ddof=1) + 3 * values[strata == 1].var(ddof=1)
    assert (totals.mean(), totals.var()) == pytest.approx((values.sum(), expected), rel=0.03)


def test_identical_imputations_give_the_result_of_one(frame):
    stacked = pd.concat([frame.assign(m=number) for number in range(1, 6)])
    for formula, options in [
        ("yes ~ group * w", {"family": "binomial"}),
        ("score ~ x + (1 | id)", {}),
    ]:
        found, expected = (
            resi.anoes(formula, rows, interval="analytic", imputation=name, **options)
            for rows, name in [(stacked, "m"), (frame, None)]
        )
        for name in ("resi", "ci_low", "ci_high", "n"):
            assert column(found, name) == pytest.approx(column(expected, name), abs=1e-6)


@pytest.mark.parametrize("interval", ["auto", "percentile", "analytic", "chisq"])
def test_the_variance_between_imputations_widens_the_interval_and_spares_the_resi(frame, interval):
    def result(spread):
        shifts = spread * np.array([-2, -1, 0, 1, 2])
        sets = (
            frame.assign(m=m + 1, score=frame["score"] + s * frame["x"])
            for m, s in enumerate(shifts)
        )
        options = {"imputation": "m", "interval": interval, "replicates": 200}
        return resi.anoes("score ~ x", pd.concat(sets), **options).effects[1]

    sure, unsure = result(0.0), result(0.15)
    assert unsure.resi == pytest.approx(sure.resi)
    widening = (unsure.ci_high - unsure.ci_low) / (sure.ci_high - sure.ci_low)
    assert widening > 0.8 * unsure.std_error / sure.std_error > 1.5


def test_stacked_imputations_are_warned_of_unless_one_is_picked():
    stacked = table("imputed")
    assert flags(quick("score ~ x", stacked)) == {"stacked_imputations"}
    assert not flags(quick("score ~ x", stacked[stacked[".imp"] == 1]))
    assert flags(quick("score ~ x", stacked[stacked[".imp"] < 3], imputation=".imp")) == {
        "few_imputations"
    }
    cut = stacked[(stacked[".imp"] != 1) | (np.arange(len(stacked)) % 2 == 0)]
    assert "unequal_imputations" in flags(quick("score ~ x", cut, imputation=".imp"))


@pytest.mark.parametrize("options", [{"imputation": ".imp"}, {"survey": {"psu": "id"}}])
def test_the_result_is_stored_and_read_back(options, tmp_path):
    result = resi.anoes("score ~ arm", table("imputed"), replicates=20, **options)
    result.save(tmp_path / "result.zip")
    pd.testing.assert_frame_equal(resi.load(tmp_path / "result.zip").table, result.table)


def test_several_columns_name_a_cluster_together():
    found, expected = (
        quick("score ~ x", table("further"), cluster=c) for c in (["site", "person"], "id")
    )
    pd.testing.assert_frame_equal(found.table, expected.table)


def test_the_way_forward_from_crossed_factors_works(frame):
    with pytest.raises(
        resi.ResiError, match=r"crossed.*as score ~ x \+ \(1 \| id\) and.*items: visit"
    ):
        quick("score ~ x + (1 | id) + (1 | visit)", frame)
    assert quick("score ~ x + (1 | id)", frame, items="visit").n == 60


def test_firths_standard_error_is_not_fooled_by_an_arm_with_no_events():
    trial = pd.DataFrame({"treated": np.repeat([0, 1], 50), "ill": np.arange(100) >= 90})
    effect = resi.anoes("ill ~ treated", trial, family="binomial", penalty="firth").effects[1]
    # Haldane's log odds ratio, with a half added to each cell
    assert effect.estimate == pytest.approx(np.log(10.5 / 40.5 * 50.5 / 0.5))
    assert effect.std_error == pytest.approx(
        np.sqrt(1 / 10.5 + 1 / 40.5 + 1 / 50.5 + 1 / 0.5), rel=0.03
    )
    assert (effect.interval, effect.flags) == ("calibrated", ("empty_arm",))
    assert effect.ci_high - effect.ci_low > 2 * 1.96 / np.sqrt(100)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("score ~ x", {"frequency": "w"}, "survey"),
        ("score ~ x", {"frequency": "x"}, "negative"),
        ("score ~ log(visit)", {"frequency": "trials"}, "data row 1:"),
        ("score ~ x", {"survey": {"ids": "site"}}, "'psu'"),
        ("score ~ x", {"survey": {"weights": "x"}}, "must not be negative"),
        ("score ~ x", {"survey": {"strata": "site", "psu": "site"}}, "No stratum has two PSUs"),
        ("score ~ x", {"survey": SURVEY, "weights": "w"}, "cannot go with 'weights'"),
        ("score ~ x", {"survey": SURVEY, "resampling": "bayesian"}, "PSUs within strata"),
        ("score ~ x + (1 | id)", {"survey": SURVEY}, "cannot go with"),
        ("score ~ x", {"imputation": "died"}, "two or more"),
        ("score ~ factor(site)", {"imputation": "stratum"}, "do not all have"),
        ("score ~ x", {"penalty": "firth"}, "for the family 'binomial'"),
        ("yes ~ x + (x | id)", {"family": "binomial"}, "one random intercept"),
        ("I(site > 9) ~ x + (1 | id)", {"family": "binomial"}, "hardly varies"),
        ("score ~ x + (1 | id/visit)", {}, "cannot be told apart"),
        ("rare ~ x", {"family": "mm"}, "scale of zero"),
        ("w ~ x", {"family": "robust_poisson"}, "whole counts"),
        ("count ~ x", {"family": "robust_poisson", "weights": "w"}, "whole numbers of trials"),
        ("I(x * w > 0) ~ x", {"family": "robust_binomial"}, "Separation"),
    ],
)
def test_faults_are_named(formula, options, message):
    with pytest.raises(resi.ResiError, match=message):
        quick(formula, table("further"), **options)
