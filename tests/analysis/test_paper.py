"""The estimators, intervals and printed tables of Kang et al."""

import numpy as np
import pytest
from scipy import stats

import resi
from resi.inference import intervals
from resi.inference.sampling_distribution import SamplingDistribution
from tests.analysis.refit import refit

# Tables 2 and 3 and the appendix: n, residual df, then χ², df and the RESI as printed
PRINTED = [
    (98, 94, [(18.92, 1, "0.44"), (14.18, 1, "0.37"), (1.19, 1, "0.05"), (50.55, 3, "0.71")]),
    (98, 94, [(20.99, 1, "0.46"), (15.35, 1, "0.39"), (1.00, 1, "0.00"), (72.76, 3, "0.86")]),
    (130, 126, [(31.43, 1, "0.49"), (0.79, 1, "0.00"), (1.50, 1, "0.06"), (45.17, 3, "0.58")]),
    (130, 126, [(32.54, 1, "0.50"), (0.93, 1, "0.00"), (1.73, 1, "0.08"), (45.59, 3, "0.58")]),
    (98, 94, [(16.99, 2, "0.399")]),
]


@pytest.mark.parametrize(
    ("n", "residual_df", "chisq", "df", "printed"),
    [(n, r, *row) for n, r, rows in PRINTED for row in rows],
)
def test_printed_tables(n, residual_df, chisq, df, printed):
    unrounded = np.linspace(chisq - 0.005, chisq + 0.005, 11)[:, None]
    distribution = SamplingDistribution(
        np.array([False]),
        np.array([df]),
        unrounded[5],
        unrounded,
        11,
        n,
        residual_df,
        "residual_df",
    )
    digits = len(printed) - 2
    assert printed in [f"{size:.{digits}f}" for size in distribution.to_resi(unrounded).ravel()]


def test_oracle_estimator(frame):
    known = np.array([[0.2, -0.004], [-0.004, 1e-4]])
    beta, _ = refit(np.column_stack([np.ones(120), frame["age"]]), frame["score"].to_numpy())
    result = resi.anoes("score ~ age", frame, covariance=known)
    assert result.covariance == "known"
    np.testing.assert_allclose(result.table["std_error"][:2], np.sqrt(known.diagonal()))
    np.testing.assert_allclose(result.table["resi"][:2], beta / np.sqrt(120 * known.diagonal()))


@pytest.mark.parametrize(("outcome", "family"), [("score", "gaussian"), ("count", "poisson")])
def test_a_reference_value_is_the_same_as_an_offset(frame, outcome, family):
    formula = f"{outcome} ~ sex * dose + age"
    moved = resi.anoes(formula, frame, family=family, beta0={"age": 0.02, "sex[m]:dose": -0.1})
    offset = " + offset(0.02 * age - 0.1 * dose * (sex == 'm'))"
    expected = resi.anoes(formula + offset, frame, family=family)
    columns = ["statistic", "resi", "ci_low", "ci_high"]
    np.testing.assert_allclose(moved.table[columns], expected.table[columns], atol=1e-7)
    assert moved.table["estimate"][3] == pytest.approx(expected.table["estimate"][3] + 0.02)


@pytest.mark.parametrize("statistic", [9.0, 40.0, 1e3, 1e6])
@pytest.mark.parametrize("df", [1, 2])
def test_inverted_bounds_solve_their_equations(statistic, df):
    observed = np.array([statistic])
    roots = np.ravel(intervals.chisq_bounds(observed, df, 0.95))
    np.testing.assert_allclose(stats.ncx2.cdf(statistic, df, roots**2), [0.975, 0.025], rtol=1e-7)
    roots = np.ravel(intervals.f_bounds(observed, df, 60, 0.95))
    np.testing.assert_allclose(
        stats.ncf.cdf(statistic / df, df, 60, roots**2), [0.975, 0.025], rtol=1e-7
    )
    deltas = np.ravel(intervals.t_bounds(-np.sqrt(observed), 60, 0.95))
    np.testing.assert_allclose(
        stats.nct.cdf(-np.sqrt(statistic), 60, deltas), [0.975, 0.025], rtol=1e-7
    )


def test_inverted_bounds_at_the_edges():
    statistics = np.array([0.0, 1e-4, 2.0])
    for low, high in (
        intervals.chisq_bounds(statistics, 1, 0.95),
        intervals.f_bounds(statistics, 1, 30, 0.95),
    ):
        assert low.tolist() == [0, 0, 0]
        assert high[:2].tolist() == [0, 0]
        assert high[2] > np.sqrt(2)


@pytest.mark.parametrize("statistic", [1e6, 1e9, 1e14])
def test_inverted_bounds_of_huge_statistics_reach_their_limits(statistic):
    observed, root = np.array([statistic]), np.sqrt(statistic)
    found = np.ravel(intervals.chisq_bounds(observed, 1, 0.95))
    np.testing.assert_allclose(found - root, [-1.959964, 1.959964], rtol=1e-4)
    limit = root * np.sqrt(stats.chi2.ppf([0.025, 0.975], 20) / 20)
    np.testing.assert_allclose(
        np.ravel(intervals.f_bounds(observed, 1, 20, 0.95)), limit, rtol=1e-4
    )
    np.testing.assert_allclose(
        np.ravel(intervals.t_bounds(np.sqrt(observed), 20, 0.95)), limit, rtol=1e-4
    )


def test_a_signed_coefficient_gets_the_normal_interval_under_chisq(frame):
    row = resi.anoes("score ~ age", frame, interval="chisq").table.iloc[1]
    expected = row["resi"] + stats.norm.ppf([0.025, 0.975]) / np.sqrt(120)
    assert [row["ci_low"], row["ci_high"]] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "value", "arguments", "expected"),
    [
        ("chisq", 27, (2, 100), 0.5),
        ("z", -3, (36,), -0.5),
        ("f", 15, (2, 20, 100), 0.5),  # 2 × 15 × 18/20 = 27
        ("t", 2, (3, 25), 0.4 * np.sqrt(np.pi / 6)),  # Γ(3/2)/Γ(1) = √π/2
        ("d", -0.8, (), -0.4),
        ("d", 1, (0.2,), 0.4),
        ("f2", 0.0625, (), 0.25),
        ("r2", 0.2, (), 0.5),
    ],
)
def test_conversions_both_ways(name, value, arguments, expected):
    assert getattr(resi, f"{name}_to_resi")(value, *arguments) == pytest.approx(expected)
    assert getattr(resi, f"resi_to_{name}")(expected, *arguments) == pytest.approx(value)


def test_conversions_truncate_and_refuse():
    assert resi.chisq_to_resi([0.5, 5], 1, 100).tolist() == [0, 0.2]
    with pytest.raises(resi.ResiError, match="not a percentage"):
        resi.r2_to_resi(35)


def test_conversions_take_lists():
    assert resi.d_to_resi([0.2, 0.5]) == pytest.approx([0.1, 0.25])
    assert resi.resi_to_z([0.1, 0.25], 100) == pytest.approx([1, 2.5])
    assert resi.t_to_resi(resi.resi_to_t([0.1, 0.4], 10, 12).tolist(), 10, 12) == pytest.approx(
        [0.1, 0.4]
    )
