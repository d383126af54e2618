"""Batched replicates against plain refits of the very same resamples."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import null_space

import resi
from resi.inference import linalg, resampling
from resi.inference.resampling import Sampler
from tests.analysis.refit import refit, wald

REPLICATES = 12
SEED = 5


def design(frame):
    columns = [1.0, frame["group"] == "drug", frame["group"] == "Placebo", frame["age"]]
    return np.column_stack(np.broadcast_arrays(*columns)).astype(float)


def table_of(beta, covariance):
    """z of each coefficient, then T² of group, age and both."""
    joint = [wald(beta, covariance, columns) for columns in ([1, 2], [3], [1, 2, 3])]
    return [*(beta / np.sqrt(np.diag(covariance))), *joint]


def drawn_rows(n):
    counts = Sampler(n, SEED).draw(0, REPLICATES).weights.astype(int)
    return [np.repeat(np.arange(n), row) for row in counts]


def replicates(formula, frame, **options):
    return resi.anoes(
        formula, frame, replicates=REPLICATES, seed=SEED, **options
    ).distribution.replicates


@pytest.mark.parametrize(
    ("outcome", "family", "link"),
    [
        *(("score", "gaussian", link) for link in ("identity", "log", "inverse", "sqrt")),
        *(("event", "binomial", link) for link in ("logit", "probit", "cloglog")),
        *(("share", "binomial", link) for link in ("logit", "log", "identity")),
        *(("count", "poisson", link) for link in ("log", "identity", "sqrt")),
        *(("cost", "gamma", link) for link in ("inverse", "log", "identity", "sqrt")),
        *(("cost", "inverse_gaussian", link) for link in ("inverse_squared", "inverse", "log")),
    ],
)
@pytest.mark.parametrize("weighted", [False, True])
def test_every_family_and_link(frame, outcome, family, link, weighted):
    frame["share"] = frame["hits"] / (frame["hits"] + frame["misses"])
    x, y, prior = design(frame), frame[outcome].to_numpy(), frame["w"].to_numpy() ** weighted
    expected = [table_of(*refit(x[r], y[r], family, link, prior[r])) for r in drawn_rows(len(y))]
    found = replicates(
        f"{outcome} ~ group + age",
        frame,
        family=family,
        link=link,
        weights="w" if weighted else None,
    )
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("covariance", ["hc0", "hc1", "hc2", "hc4", "hc5", "parametric"])
@pytest.mark.parametrize(
    ("family", "link"), [("gaussian", "identity"), ("poisson", "log"), ("gamma", "log")]
)
def test_every_covariance_with_an_offset(frame, covariance, family, link):
    frame["age"] = np.exp(frame["age"] / 8) / 100  # uneven leverage, which HC4 and HC5 respond to
    x, y, offset = design(frame), frame["cost"].to_numpy(), np.log(frame["dose"].to_numpy())
    expected = [
        table_of(*refit(x[r], y[r], family, link, 1.0, offset[r], covariance))
        for r in drawn_rows(len(y))
    ]
    formula = "cost ~ group + age + offset(log(dose))"
    found = replicates(formula, frame, family=family, link=link, covariance=covariance)
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(("family", "link"), [("binomial", "logit"), ("poisson", "log")])
def test_a_large_study_whose_replicates_settle_after_different_steps(family, link):
    rng, n = np.random.default_rng(3), 1500
    frame = pd.DataFrame(
        {
            "group": pd.Categorical.from_codes(np.arange(n) % 3, ["control", "drug", "Placebo"]),
            "age": rng.gamma(4, size=n),
        }
    )
    x = design(frame)
    frame["y"] = y = (rng.random(n) < 1 / (1 + np.exp(x @ [2.0, 0.5, 0.0, -0.3]))).astype(float)
    expected = [table_of(*refit(x[r], y[r], family, link, 1.0)) for r in drawn_rows(n)]
    found = replicates("y ~ group + age", frame, family=family)
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


def test_type_two_is_redone_in_each_replicates_own_metric(frame):
    x = design(frame)
    x, y = np.column_stack([x, x[:, 1:3] * x[:, 3:]]), frame["score"].to_numpy()
    relatives, both = np.eye(6)[4:], np.eye(6)[[1, 2, 4, 5]]
    expected = []
    for rows in drawn_rows(len(y)):
        beta, covariance = refit(x[rows], y[rows])
        complement = null_space(relatives @ covariance @ both.T).T @ both
        expected.append(wald(complement @ beta, complement @ covariance @ complement.T, [0, 1]))
    np.testing.assert_allclose(replicates("score ~ group * age", frame)[:, 6], expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("resampling", "multiplier"),
    [
        (resampling, multiplier)
        for resampling in ("wild", "pairs", "residual", "independent")
        for multiplier in ("none", "rademacher", "normal")
        if multiplier != "none" or resampling in ("residual", "independent")
    ],
)
def test_residual_bootstraps_follow_table_one(frame, resampling, multiplier):
    x, y, own = design(frame), frame["score"].to_numpy(), np.arange(len(frame))
    fitted = x @ refit(x, y)[0]
    draws = Sampler(len(y), SEED, (), resampling, multiplier).draw(0, REPLICATES)
    assert (draws.units is not None) == (resampling in ("pairs", "independent"))
    assert (draws.donors is draws.units) == (resampling in ("pairs", "wild"))
    expected = []
    for b in range(REPLICATES):
        rows = own if draws.units is None else draws.units[b]
        errors = (y - fitted)[own if draws.donors is None else draws.donors[b]]
        errors = errors if multiplier == "none" else errors * draws.multipliers[b]
        expected.append(table_of(*refit(x[rows], fitted[rows] + errors)))
    found = replicates("score ~ group + age", frame, resampling=resampling, multiplier=multiplier)
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(("outcome", "family"), [("score", "gaussian"), ("event", "binomial")])
def test_the_paths_for_large_studies_give_the_same_replicates(frame, monkeypatch, outcome, family):
    expected = replicates(f"{outcome} ~ group * age", frame, family=family)
    monkeypatch.setattr(linalg, "_MOST_TABLE_CELLS", 0)
    monkeypatch.setattr(linalg, "_FEWEST_BLOCK_ROWS", 50)
    monkeypatch.setattr(linalg, "_BLOCK_CELLS", 1)
    monkeypatch.setattr(linalg, "_LARGEST_VECTORISED", 0)
    found = replicates(f"{outcome} ~ group * age", frame, family=family)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_threads_batches_and_the_count_do_not_change_a_replicate(frame, monkeypatch):
    def run(**options):
        return resi.anoes("event ~ group + age", frame, family="binomial", **options)

    whole = run()
    monkeypatch.setattr(resampling, "_CELLS_PER_BATCH", 1)
    np.testing.assert_allclose(run(replicates=300).replicates, whole.replicates[:300], atol=1e-9)
    pd.testing.assert_frame_equal(run(threads=3).table, run().table, check_exact=True)
    assert run(seed=2).table["resi_se"][0] != whole.table["resi_se"][0]


@pytest.mark.parametrize(("outcome", "family"), [("score", "gaussian"), ("event", "binomial")])
def test_bayesian_interval_agrees_with_the_nonparametric_at_large_n(frame, outcome, family):
    large = pd.concat([frame] * 12)
    pairs, bayesian = (
        resi.anoes(
            f"{outcome} ~ group + age", large, family=family, resampling=name, replicates=4000
        )
        .table.query("kind == 'coefficient'")[["ci_low", "ci_high"]]
        .to_numpy()
        for name in ("pairs", "bayesian")
    )
    assert (np.abs(bayesian - pairs) < 0.06 * np.diff(pairs)).all()


def test_the_interval_and_standard_error_summarise_the_replicates(frame):
    result = resi.anoes("score ~ group + age", frame, level=0.9, interval="percentile")
    bounds = np.quantile(result.replicates, [0.05, 0.95], axis=0).T
    np.testing.assert_allclose(result.table[["ci_low", "ci_high"]], bounds, atol=1e-12)
    np.testing.assert_allclose(result.table["resi_se"], result.replicates.std(axis=0, ddof=1))
