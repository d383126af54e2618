"""Where some estimates run off to infinity, the others are those of the rows that remain."""

import numpy as np
import pytest

import resi
from resi.inference.resampling import Resamples, Sampler
from tests.analysis.refit import refit
from tests.models.studies import column, fitted_models, quick, study

pytestmark = pytest.mark.filterwarnings("ignore::resi.ResiWarning")


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("value", [0, 1])
def test_a_separated_covariate_spares_the_other_coefficients(frame, link, value):
    frame.loc[frame["sex"] == "f", "event"] = value
    result = resi.anoes("event ~ age + sex", frame, family="binomial", link=link, replicates=200)
    men = frame.query("sex == 'm'")
    x = np.column_stack([np.ones(len(men)), men["age"]])
    beta, covariance = refit(x, men["event"].to_numpy(float), "binomial", link)
    table = result.table.set_index(["kind", "term"])
    age = table.loc["coefficient", "age"]
    assert age["estimate"] == pytest.approx(beta[1], rel=1e-6)
    assert age["resi"] == pytest.approx(beta[1] / np.sqrt(120 * covariance[1, 1]), rel=1e-6)
    assert (age["flags"], age["replicates_used"]) == ("", 200)
    assert age["ci_low"] < age["resi"] < age["ci_high"]
    lost = table.drop(index="age", level="term")
    assert lost["flags"].eq("separation").all()
    assert lost[["estimate", "resi", "p_value", "ci_low"]].isna().all(axis=None)


def test_a_replicate_that_is_separated_still_counts_for_the_other_rows(frame):
    frame.loc[frame["sex"] == "f", "event"] = 1
    frame.loc[frame["sex"].eq("f").idxmax(), "event"] = 0
    (model,) = fitted_models("event ~ age + sex", frame, {"family": "binomial"})
    weights = Sampler(120, seed=1).draw(0, 30).weights
    without_her = weights[weights[:, frame["sex"].eq("f").idxmax()] == 0]
    with np.errstate(all="ignore"):
        found = model.wald(Resamples(without_her))
    assert len(found) > 5
    for counts, statistics in zip(without_her.astype(int), found, strict=True):
        men = frame.loc[frame.index.repeat(counts)].query("sex == 'm'")
        x = np.column_stack([np.ones(len(men)), men["age"]])
        beta, covariance = refit(x, men["event"].to_numpy(float), "binomial", "logit")
        assert statistics[1] == pytest.approx(beta[1] / np.sqrt(covariance[1, 1]), rel=1e-5)
        assert not np.isfinite(statistics[2])


def test_two_levels_can_be_compared_when_the_reference_is_separated(frame):
    frame.loc[frame["group"] == "control", "event"] = 0
    result = quick("event ~ group", frame, family="binomial", pairwise="group")
    odds = frame.groupby("group")["event"].mean().pipe(lambda p: p / (1 - p))
    estimates = column(result, "estimate", kind="contrast")
    assert np.isnan(estimates[:2]).all()
    assert estimates[2] == pytest.approx(np.log(odds["Placebo"] / odds["drug"]))


@pytest.mark.parametrize(
    ("left", "options"),
    [
        ("count", {"family": "poisson"}),
        ("count", {"family": "negative_binomial"}),
        ("count", {"family": "poisson", "cluster": "id", "correlation": "independence"}),
        ("Surv(days, died)", {"family": "cox"}),
        ("Surv(days, died)", {"family": "weibull"}),
        ("Surv(days, died)", {"family": "lognormal"}),
        ("inflated", {"family": "hurdle_poisson"}),
    ],
)
def test_every_family_has_its_limit(left, options):
    frame = study().copy()
    frame.loc[frame["group"] == "c", ["count", "died", "inflated"]] = 0
    whole, rest = (
        quick(f"{left} ~ x + group", rows, **options)
        for rows in (frame, frame.query("group != 'c'"))
    )
    for name in ("estimate", "std_error"):
        found, expected = (column(r, name, term="x", kind="coefficient") for r in (whole, rest))
        assert found == pytest.approx(expected, rel=1e-5)
    assert all("separation" in flags for flags in column(whole, "flags", term="group[c]"))


def test_an_exchangeable_gee_has_a_limit_too():
    frame = study().assign(yes=lambda rows: rows["yes"] * (rows["group"] != "c"))
    result = quick("yes ~ x + group", frame, family="binomial", cluster="id", replicates=30)
    assert np.isfinite(column(result, "ci_low", term="x")).all()
    assert np.isnan(column(result, "resi", term="group[c]")).all()


def test_without_excess_zeros_the_count_part_is_the_plain_model():
    frame = study().assign(y=lambda rows: rows["visit"] + (rows["x"] > -1.5))
    inflated = quick("y ~ w | 1", frame, family="zero_inflated_poisson")
    plain = quick("y ~ w", frame, family="poisson", covariance="hc0")
    assert column(inflated, "resi", component="count") == pytest.approx(column(plain, "resi"))
    assert "separation" in column(inflated, "flags", component="zero")[0]
