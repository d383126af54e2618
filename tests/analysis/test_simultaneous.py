"""Simultaneous intervals against the exact distribution of the largest of correlated statistics."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from resi.analysis.engine import Execution, analyse
from resi.analysis.simultaneous import DRAWS, OutcomeFamily
from resi.data.dataframe import DataFrameTable
from resi.meta.multiplicity import adjust_for_outcomes
from resi.meta.pools import Key, Pool
from resi.meta.study_effects import SIGNED, StudyEffect
from resi.options import read_options
from resi.results.stacks import as_stack, objects

OUTCOMES = 12
THREE_ERRORS = 3 * (0.05 * 0.95 / DRAWS) ** 0.5


def correlated(rng, rows, correlation):
    own = rng.normal(size=(OUTCOMES, rows))
    return correlation**0.5 * rng.normal(size=rows) + (1 - correlation) ** 0.5 * own


def chance_beyond(z, correlation):
    """That the largest of equally correlated normal statistics is beyond ±z."""

    def all_within(shared):
        ends = (np.array([-z, z]) - correlation**0.5 * shared) / (1 - correlation) ** 0.5
        return np.diff(stats.norm.cdf(ends))[0] ** OUTCOMES * stats.norm.pdf(shared)

    return 1 - integrate.quad(all_within, -8, 8, points=[-z, z])[0]


def family_bounds(correlation, **given):
    rng, options = np.random.default_rng(3), read_options({"only": ["x"]} | given)
    frame = pd.DataFrame(correlated(rng, 1500, correlation).T).add_prefix("y")
    formulas = [f"{name} ~ x" for name in frame]
    table = DataFrameTable(frame.assign(x=np.arange(1500) % 2))
    results = analyse(formulas, table, options, Execution(among_outcomes=True))
    family = OutcomeFamily(options)
    for result in results:
        family.add(result.effects, result.distribution)
    bounds = np.vstack([family.bounds(each.effects, each.distribution) for each in results])
    return bounds, np.array([each.effects[0].shown_p for each in results])


@pytest.mark.parametrize("correlation", [0.0, 0.6, 0.95])
def test_a_study_allows_for_the_correlation_of_its_outcomes(correlation):
    bounds, p_values = family_bounds(correlation, replicates=500)
    widths = (bounds[:, 0, 1] - bounds[:, 0, 0]) * 1500**0.5 / 2
    assert chance_beyond(widths.mean(), correlation) == pytest.approx(0.05, abs=THREE_ERRORS)
    expected = [chance_beyond(stats.norm.isf(p / 2), correlation) for p in p_values]
    assert bounds[:, 0, 2] == pytest.approx(expected, abs=0.04)
    assert bounds[:, 1, 2] == pytest.approx(bounds[:, 0, 2])  # the term of that coefficient


def test_without_replicates_the_outcomes_count_as_independent():
    bounds, p_values = family_bounds(0.95, interval="analytic")
    assert bounds[:, 0, 2] == pytest.approx(1 - (1 - p_values) ** OUTCOMES)


@pytest.mark.parametrize(("studies", "correlation"), [(2, 0.99), (8, 0.0), (8, 0.99)])
def test_a_pool_does_too(studies, correlation):
    rng = np.random.default_rng(studies)
    pools = [
        Pool(Key("m", str(outcome), "", "x", SIGNED), objects([str(outcome)]), 0.95, False)
        for outcome in range(OUTCOMES)
    ]
    for pool, estimates in zip(pools, correlated(rng, studies, correlation), strict=True):
        pool.entries += [
            as_stack(StudyEffect(str(i), {}, SIGNED, y, 1.0, 100, 1, 0.0, 0.0, (y, y, y)))
            for i, y in enumerate(estimates)
        ]
    adjust_for_outcomes(pools)
    first = pools[0].take(0)
    low, high, _ = first.simultaneous["random"]
    single = 2 * stats.t.sf((high - low) / 2 / first.pooled.random.std_error, studies - 1)
    if studies == 2:
        assert single == pytest.approx(1 - 0.95 ** (1 / OUTCOMES))
        return
    draws = (correlated(rng, studies * 4000, correlation)).reshape(OUTCOMES, 4000, studies)
    smallest = stats.ttest_1samp(draws, 0, axis=2).pvalue.min(axis=0)
    assert np.mean(smallest < single) == pytest.approx(0.05, abs=THREE_ERRORS)
