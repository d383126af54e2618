"""Which pool leads, the robust interval, and the guards on the adjustment."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import resi
from resi.messages.errors import ConfigError
from tests.meta.simulated import close, fit
from tests.meta.test_one_stage import FROM_R, analysed, lead_of, pooled

INPUTS = Path(__file__).parent / "inputs"


def two_groups(rng, controls, treated, d=0.4, transform=np.positive):
    g = np.repeat([0, 1], [controls, treated])
    return pd.DataFrame({"g": g, "y": transform(rng.normal(d * g))})


def studies(frames, formula="y ~ g"):
    return {f"s{i}": fit(formula, frame) for i, frame in enumerate(frames)}


def from_files(name):
    return studies(map(pd.read_csv, sorted((INPUTS / name).glob("*.csv"))))


def leading(meta):
    (row,) = meta.pooled.query("leads").itertuples()
    return row


def test_robust_equals_metafor_with_clubsandwich():
    expected = dict(FROM_R["robust"])
    mean = resi.pool(expected.pop("yi"), expected.pop("vi")).robust
    close([getattr(mean, name) for name in expected], list(expected.values()))


def test_studies_that_agree_closely_get_no_narrower_interval_than_the_common_effect():
    meta = pooled(from_files("close_agreement"))
    random, common, robust = meta.pooled.itertuples()
    assert (robust.method, robust.leads, random.leads) == ("robust", True, False)
    assert random.ci_low > common.ci_low
    close([robust.ci_low, robust.p_value], [common.ci_low, common.p_value])


def test_one_large_study_makes_the_robust_pool_lead():
    rng = np.random.default_rng(1)
    frames = [two_groups(rng, 1500, 1500), *(two_groups(rng, 15, 15) for _ in range(9))]
    assert leading(pooled(studies(frames))).method == "robust"


def test_ordinary_studies_lead_with_the_usual_pool_unless_the_user_chooses():
    rng = np.random.default_rng(2)
    results = studies(two_groups(rng, 40, 40, d) for d in np.linspace(0, 1.5, 6))
    meta = pooled(results)
    assert list(meta.pooled.method) == ["random", "common"]
    assert leading(meta).method == "random"
    labs = {name: {"lab": "aabbcc"[i]} for i, name in enumerate(results)}
    assert leading(pooled(results, about=labs, related_by="lab")).method == "multilevel"
    for method in ("random", "common", "robust", "one_stage"):
        chosen = pooled(results, lead=method)
        assert leading(chosen).method == lead_of(chosen, "hedges_g").method == method
        pd.testing.assert_frame_equal(chosen.pooled.iloc[:2, :17], meta.pooled.iloc[:, :17])
    with pytest.raises(ConfigError, match="Did you mean 'one_stage'"):
        pooled(results, lead="onestage")
    with pytest.raises(ConfigError, match="needs 'related_by'"):
        pooled(results, lead="multilevel")


@pytest.fixture(scope="module")
def skewed():
    rng = np.random.default_rng(3)
    return [two_groups(rng, 20, 20, 0.6, np.exp) for _ in range(10)]


def test_a_skewed_outcome_is_pooled_in_one_stage_if_the_studies_share_a_unit(skewed):
    assert leading(pooled(studies(skewed))).method == "one_stage"
    assert leading(pooled(studies(skewed[:4]))).method != "one_stage"
    in_grams = studies([skewed[0].assign(y=1000 * skewed[0].y), *skewed[1:]])
    meta = pooled(in_grams, lead="one_stage")
    assert leading(meta).method != "one_stage"
    assert np.isnan(leading(meta).asymmetry_p)
    for words in ("may be biased, because the outcome is skewed", "`lead: one_stage`, which"):
        assert meta.notes.note.str.contains(words).any()


def test_a_moderator_of_a_skewed_outcome_comes_with_a_doubt(skewed):
    results = studies(skewed)
    about = {name: {"year": 2000 + i} for i, name in enumerate(results)}
    notes = pooled(results, about=about, moderators=["year"]).notes.note
    assert notes.str.contains("'year', the studies' own estimates are used").any()


def test_related_studies_are_left_out_together(skewed):
    results = studies(skewed)
    labs = {name: {"lab": i // 2} for i, name in enumerate(results)}
    lead = lead_of(pooled(results, about=labs, related_by="lab"))
    by_lab = np.reshape([result.effects[1].estimate for result in results.values()], (5, 2)).mean(1)
    close(
        [lead.estimate, lead.std_error, lead.t_df], [by_lab.mean(), by_lab.std(ddof=1) / 5**0.5, 4]
    )


def test_a_group_of_two_stays_out_of_the_pool_of_the_resi():
    meta = pooled(from_files("group_of_two"))
    assert "s7" not in set(meta.inputs.study)
    assert meta.notes.query("study == 's7'").note.str.contains("fewer than 4 degrees").all()
    assert leading(meta).ci_low < 0 < leading(meta).ci_high


def test_a_rare_level_leaves_the_pooled_joint_test_among_the_studies_values():
    rng, frames = np.random.default_rng(4), []
    for rare in (2, 3, 30):
        level = np.concatenate([rng.integers(5, size=1500), [5] * rare])
        frames.append(pd.DataFrame({"f": level, "y": rng.normal(0.15 * level)}))
    meta = pooled(studies(frames, "y ~ factor(f)"))
    own = np.sqrt(meta.inputs.query("term == 'f'").yi)
    (lead,) = meta.pooled.query("leads and term == 'f'").resi
    assert own.min() - 0.02 < lead < own.max()


@pytest.mark.parametrize("seed", range(6))
def test_the_adjustment_moves_no_study_by_over_half_a_standard_error(seed):
    rng, frames = np.random.default_rng(seed), []
    for n in rng.integers(12, 200, 5):
        level = rng.choice(4, n, p=rng.dirichlet([2.0] * 4))
        level = np.concatenate([level, np.repeat(np.arange(4), 3)])
        frames.append(pd.DataFrame({"f": level, "y": 0.3 * level + rng.standard_t(2, len(level))}))
    meta = pooled(studies(frames, "y ~ factor(f)"))
    both = meta.inputs.merge(meta.adjusted, on=["study", "term", "scale", "n"], suffixes=("", "_2"))
    for (_, scale), rows in both.groupby(["term", "scale"]):
        mean = max(0, np.average(rows.yi, weights=rows.n))
        variance = 1 / rows.n if scale == "signed" else (6 + 4 * rows.n * mean) / rows.n**2
        assert (abs(rows.yi_2 - rows.yi) <= 0.5 * np.sqrt(variance) + 1e-12).all()


@pytest.mark.parametrize("seed", range(4))
def test_one_tiny_study_cannot_move_a_pool_far(seed):
    rng = np.random.default_rng(seed)
    results = analysed("y ~ g", {i: two_groups(rng, 50, 50) for i in range(8)}, replicates=100)
    before = leading(pooled(results))
    for sizes in ((2, 2), (2, 28), (3, 3), (4, 4), (3, 9)):
        tiny = fit("y ~ g", two_groups(rng, *sizes))
        after = leading(pooled(results | {"tiny": tiny}))
        assert abs(after.estimate - before.estimate) < 800**-0.5


def test_design_is_not_taken_for_publication_bias_but_selection_is_found():
    rng = np.random.default_rng(5)
    designs = [two_groups(rng, *sizes, 0.8) for sizes in [(20, 20), (360, 40)] * 10]
    meta = pooled(studies(designs))
    assert meta.pooled.egger_p[0] < 0.05 < leading(meta).asymmetry_p
    assert meta.notes.note.str.contains("The shares of the groups of 'g' differ").any()
    selected = []
    for n in range(10, 250, 16):
        drawn = (two_groups(rng, n, n, 0.0) for _ in range(10_000))
        least = norm.ppf(0.975) * np.sqrt(2 / n)
        selected.append(
            next(d for d in drawn if np.diff(d.y.to_numpy().reshape(2, -1).mean(1)) > least)
        )
    assert leading(pooled(studies(selected))).asymmetry_p < 0.01
