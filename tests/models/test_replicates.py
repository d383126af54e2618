"""What every model owes to the contract."""

import tracemalloc
from itertools import product

import numpy as np
import pandas as pd
import pytest

import resi
from resi.inference.resampling import Resamples, Sampler
from tests.models.studies import (
    FURTHER_MODELS,
    MODELS,
    column,
    every_model,
    fitted_models,
    flags,
    quick,
    study,
)


def expanded(frame, counts, by_person):
    """The resample as data. Each copy of a person has an identifier of its own."""
    if not by_person:
        return frame.loc[frame.index.repeat(counts)]
    copies = [
        rows.assign(id=f"{name}-{copy}")
        for (name, rows), count in zip(frame.groupby("id"), counts, strict=True)
        for copy in range(count)
    ]
    return pd.concat(copies)


def statistics_of(models, weights):
    with np.errstate(all="ignore"):
        return np.hstack([model.wald(Resamples(weights)) for model in models])


@pytest.mark.parametrize(
    ("name", "covariance"),
    [*product(MODELS, ["robust", "parametric"]), *product(FURTHER_MODELS, ["robust"])],
)
def test_a_weighted_replicate_is_a_refit_of_the_expanded_data(name, covariance, frame):
    formula, options = (MODELS | FURTHER_MODELS)[name]
    options = options | {"covariance": covariance}
    models = fitted_models(formula, frame, options)
    units = models[0].model.estimator.n_units
    weights = Sampler(units, seed=1).draw(0, 2).weights
    for counts, found in zip(weights.astype(int), statistics_of(models, weights), strict=True):
        refits = fitted_models(formula, expanded(frame, counts, units < len(frame)), options)
        expected = np.concatenate([refit.wald.statistics for refit in refits])
        assert np.isfinite(expected).all()
        # A replicate of a mixed GLM has fewer quadrature nodes than a fit of its own.
        by_quadrature = name in ("mixed_binomial", "mixed_poisson")
        assert found == pytest.approx(expected, rel=1e-5, abs=1e-3 if by_quadrature else 1e-6)


@every_model
def test_fractional_weights_continue_the_whole_ones(formula, options, frame):
    models = fitted_models(formula, frame, options)
    counts = Sampler(models[0].model.estimator.n_units, seed=2).draw(0, 1).weights
    whole, nearly = statistics_of(models, np.vstack([counts, counts + 1e-7]))
    # A median of an even number of rows lies between two of them, so it is not continuous.
    assert nearly == pytest.approx(
        whole, rel=0.05 if options["family"] == "huber" else 1e-4, abs=1e-4
    )


@every_model
def test_the_bayesian_and_the_pairs_bootstrap_agree(formula, options, frame):
    pairs, bayesian = (
        resi.anoes(
            formula, frame, replicates=150, interval="percentile", resampling=scheme, **options
        )
        for scheme in ("pairs", "bayesian")
    )
    assert min(pairs.replicates_used, bayesian.replicates_used) >= 147
    assert not flags(pairs)
    errors = [column(result, "resi_se", kind="coefficient") for result in (pairs, bayesian)]
    assert np.mean(errors[1] / errors[0]) == pytest.approx(1, abs=0.2)


@every_model
def test_the_order_of_the_rows_does_not_matter(formula, options, frame):
    results = [quick(formula, rows, **options) for rows in (frame, frame.sort_values("x"))]
    # Clusters are numbered by their names, so even their resamples stay.
    for name in ["resi"] + ["ci_low"] * (results[0].n < len(frame)):
        assert column(results[0], name) == pytest.approx(column(results[1], name), abs=1e-6)


@pytest.mark.parametrize(
    "name", ["gee_ar1", "mixed_slope", "cox_clusters", "hurdle_poisson", "nonlinear"]
)
def test_a_stored_result_reads_back_and_names_no_one(name, frame, tmp_path):
    formula, options = MODELS[name]
    result = quick(formula, frame, **options, interval="calibrated")
    assert np.isfinite(column(result, "ci_high")).all()
    result.save(tmp_path / "result.zip")
    pd.testing.assert_frame_equal(resi.load(tmp_path / "result.zip").table, result.table)
    assert b"person-" not in (tmp_path / "result.zip").read_bytes()


def test_memory_is_bounded_with_few_clusters_of_many_rows():
    frame = study(people=6000).assign(id=lambda rows: np.arange(len(rows)) % 30)
    tracemalloc.start()
    quick("score ~ x", frame, cluster="id", correlation="independence", replicates=250)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * 2**20  # one array for all the replicates at once would be 39 MiB
