"""Replicates that are too wild for an interval give neither a standard error nor a bias."""

import numpy as np
import pandas as pd
import pytest

from tests.inference.studies import anoes, study


def with_rare_level(people, seed):
    rng = np.random.default_rng(seed)
    level = np.where(np.arange(600) < people, 3, np.arange(600) % 3)
    return pd.DataFrame({"f": level, "y": 0.4 * (level == 2) + rng.normal(size=600)})


@pytest.mark.parametrize("interval", ["auto", "percentile"])
@pytest.mark.parametrize("people", [3, 4, 5])
def test_a_rare_level_leaves_the_error_near_that_of_a_noncentral_chisq(people, interval):
    for seed in range(3):
        frame = with_rare_level(people, seed)
        result = anoes("y ~ factor(f)", frame, covariance="hc0", interval=interval, replicates=300)
        (term,) = (effect for effect in result.effects if effect.kind == "term")
        by_theory = np.sqrt(2 * 3 + 4 * term.statistic) / 600
        assert 0.7 * by_theory < term.squared_se < 2 * by_theory
        assert abs(term.bias) < term.squared_se


def test_sound_replicates_give_the_standard_error_beside_unsound_ones():
    frame = study(400).assign(site=np.arange(400) % 12)
    result = anoes("normal ~ x + factor(site)", frame, replicates=200)
    calculated = anoes("normal ~ x + factor(site)", frame, interval="analytic")
    rows = {(effect.kind, effect.term): row for row, effect in enumerate(result.effects)}
    slope, site = rows["coefficient", "x"], rows["term", "site"]
    by_hand = result.distribution.replicates[:, slope].std(ddof=1) / np.sqrt(400)
    assert result.effects[slope].resi_se == pytest.approx(by_hand)
    assert result.effects[site].resi_se == pytest.approx(calculated.effects[site].resi_se)


def test_the_bias_of_a_test_of_many_groups_is_mostly_removed():
    rng, group = np.random.default_rng(0), np.arange(96) % 8
    frames = (pd.DataFrame({"g": group, "y": rng.normal(0.2 * group)}) for _ in range(150))
    terms = [
        anoes("y ~ factor(g)", f, covariance="hc0", replicates=200).effects[-1] for f in frames
    ]
    errors = np.array([term.squared for term in terms]) - np.var(0.2 * group)
    biases = np.array([term.bias for term in terms])
    assert errors.mean() > 0.05
    assert abs((errors - biases).mean()) < 0.4 * errors.mean()
