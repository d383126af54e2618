"""A small seeded slice of the paper's simulation, against distribution theory."""

import numpy as np
import pandas as pd
import pypdf
import pytest
from scipy import stats

import resi
from resi.simulation.experiment import (
    draw_data_set,
    percentile_bounds,
    run_scenario,
    whole_call_bounds,
)
from resi.simulation.simulation_settings import Scenario, read_settings
from tests.collection.forked import forked_resi
from tests.collection.lab import as_expected, planned_jobs


def settings_with(**given):
    return read_settings({"simulation": given})


def test_the_default_is_the_papers_grid():
    settings = settings_with()
    assert len({scenario.name for scenario in settings.scenarios}) == 128
    assert (settings.datasets, settings.replicates) == (1000, 1000)
    assert len(settings_with(bootstraps="all").bootstraps) == 11


@pytest.mark.parametrize("variances", ["equal", "unequal"])
@pytest.mark.parametrize("errors", ["normal", "gamma"])
def test_a_scenario_has_the_effect_size_and_errors_that_it_claims(variances, errors):
    x, y = Scenario(400_000, 0.66, variances, errors, "random").draw(np.random.default_rng(1))
    difference = y[x == 1].mean() - y[x == 0].mean()
    assert difference / np.sqrt(y[x == 0].var() / 0.7 + y[x == 1].var() / 0.3) == pytest.approx(
        0.66, abs=0.02
    )
    assert y[x == 0].std() == pytest.approx(1 if variances == "equal" else 0.5, rel=0.03)
    assert stats.skew(y[x == 0]) == pytest.approx(0 if errors == "normal" else 6.32, abs=0.4)
    assert Scenario(50, 0, variances, errors, "fixed").draw(np.random.default_rng(1))[0].sum() == 15


def test_where_theory_is_exact_the_slice_agrees_with_it():
    scenario = Scenario(50, 1.0, "equal", "normal", "fixed")
    rows = pd.DataFrame(run_scenario(scenario, settings_with(datasets=800, replicates=200)))
    rows = rows.set_index(["estimator", "interval"])
    for method, distribution in (
        (("oracle", "chisq"), stats.ncx2(1, 50)),
        (("parametric", "f"), stats.ncf(1, 48, 50)),
    ):
        row = rows.loc[method]
        assert abs(row["coverage"] - 0.95) < 3 * row["coverage_se"]
        assert (
            abs(row["statistic_variance"] - distribution.var()) < 3 * row["statistic_variance_se"]
        )
        mean = distribution.expect(lambda value: np.sqrt((value - 1) / 50), lb=1)
        assert abs(row["bias"] - (mean - 1)) < 3 * row["bias_se"]
    assert (
        rows.loc["robust", "chisq"]["coverage"] < 0.9 < rows.loc["robust", "percentile"]["coverage"]
    )


def test_the_simulation_measures_what_users_get():
    scenario, settings = Scenario(50, 0.33, "unequal", "gamma", "random"), settings_with()
    data = draw_data_set(scenario, 0, settings.seed)
    np.testing.assert_allclose(
        percentile_bounds(data, "pairs", settings),
        whole_call_bounds(data, scenario, "percentile", settings),
        atol=1e-9,
    )
    term = resi.anoes("y ~ x", {"x": data.x, "y": data.y}, interval="none").effects[2]
    assert data.walds["robust"].statistics[0] == pytest.approx(term.statistic)


def test_degenerate_samples_are_redrawn_and_counted():
    scenario = Scenario(10, 0.5, "equal", "normal", "random")
    (row,) = run_scenario(
        scenario, settings_with(datasets=400, intervals="chisq", estimators="robust")
    )
    degenerate = stats.binom.cdf(1, 10, 0.3) + stats.binom.sf(8, 10, 0.3)
    assert row["redrawn"] == pytest.approx(400 * degenerate / (1 - degenerate), abs=27)


def test_the_target_writes_its_table_and_reports_and_caches_each_scenario(tmp_path):
    def run(sizes, *words):
        grid = f"n: {sizes}, resi: 1, covariate: random, datasets: 4, replicates: 30"
        methods = "estimators: robust, intervals: [f, percentile, calibrated], bootstraps: all"
        (tmp_path / "config.yaml").write_text(f"simulation: {{{grid}, {methods}}}")
        words = ["run", str(tmp_path), "simulation", "--cores", "1", *words]
        return as_expected(*forked_resi(words), fails=False)

    run([50])
    table = pd.read_csv(tmp_path / "results" / "simulation" / "summary.csv")
    assert len(table) == 4 * 13
    assert table[["bias", "coverage", "width", "width_se"]].notna().all(axis=None)
    assert (tmp_path / "reports" / "simulation.html").read_text().count("<figure>") == 6
    pages = pypdf.PdfReader(tmp_path / "reports" / "simulation.pdf").pages
    assert "Figure 6" in pages[-1].extract_text()
    assert planned_jobs(run([50, 100], "-n"))["simulate"] == 4
