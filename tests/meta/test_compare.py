"""The difference between two effect sizes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import resi
from resi.files.csv_tables import single_rows
from resi.messages.errors import ConfigError, OptionError
from resi.meta.meta_settings import read_settings
from resi.meta.meta_tables import all_tables
from resi.meta.synthesis import Synthesis
from resi.results.result import Difference
from tests.meta.simulated import close, collect, fit, trial, trials
from tests.report.samples import first_screen, page_of


def twins(seed, n=120):
    frame = trial(seed, n)
    return frame.assign(twin=frame.score + np.random.default_rng(seed).normal(0, 0.3, n))


def hc3_resi(y, x):
    inverse = np.linalg.inv(x.T @ x)
    beta, hat = inverse @ x.T @ y, ((x @ inverse) * x).sum(axis=1)
    return (
        beta[1] / np.linalg.norm((x @ inverse)[:, 1] * (y - x @ beta) / (1 - hat)) / len(y) ** 0.5
    )


def test_the_two_effects_share_their_resamples():
    frame, random = twins(1), np.random.default_rng(0)
    x, ys = (
        np.column_stack([np.ones(120), frame.group == "treated"]),
        frame[["score", "twin"]].to_numpy(),
    )

    def difference(rows):
        return hc3_resi(ys[rows, 0], x[rows]) - hc3_resi(ys[rows, 1], x[rows])

    found = resi.compare("score ~ group", "twin ~ group", frame)
    close(found.estimate, difference(np.arange(120)))
    draws = [difference(random.integers(120, size=120)) for _ in range(1000)]
    # Two bootstraps of 1,000 differ by about 3%; independent resamples would give five times this.
    assert found.std_error == pytest.approx(np.std(draws), rel=0.1)


def test_only_the_rows_that_both_can_use_count_and_it_says_so():
    frame = twins(1)
    frame.loc[:9, "score"], frame.loc[5:24, "twin"] = np.nan, np.nan
    found = resi.compare("score ~ group", "twin ~ group", frame, replicates=50)
    close(found.resi_first, fit("score ~ group", frame.dropna()).effects[1].resi)
    assert "on the 95 rows" in repr(found)
    assert "would use 110 rows, and the second 100" in repr(found)


def test_replicates_that_one_model_loses_stay_paired():
    frame = twins(1, 40).assign(rare=np.arange(40) < 3)
    with pytest.warns(resi.ResiWarning, match="could not be fitted"):
        found = resi.compare("score ~ group + rare", "score ~ group", frame, replicates=200)
    assert found.std_error < 0.5 * fit("score ~ group", frame).effects[1].resi_se


def test_terms_signs_and_joint_tests():
    frame, shared = trial(1), {"formula": "score ~ group + age + site", "replicates": 50}
    table = fit(shared["formula"], frame).table.drop_duplicates("term").set_index("term").resi
    found = resi.compare({"term": "group", "reverse": True}, {"term": "age"}, frame, **shared)
    close(found.estimate, -table["group[treated]"] - table["age"])
    found = resi.compare({"term": "group"}, {"term": "site"}, frame, **shared)
    close(found.estimate, abs(table["group[treated]"]) - table["site"])
    with pytest.raises(OptionError, match="Did you mean 'site'"):
        resi.compare({}, {"term": "sites"}, frame, **shared)
    with pytest.raises(OptionError, match="same independent units"):
        resi.compare({}, {"cluster": "id"}, frame.assign(id=np.arange(120) // 2), **shared)


def test_differences_are_pooled_and_reported():
    collection = collect(trials(4, interval="analytic"))
    found = [
        resi.compare("score ~ group", "twin ~ group", twins(i), replicates=50) for i in range(3)
    ]
    found.append(Difference(message="The fit failed."))
    studies = (
        replace(s, differences={"pair": d}) for s, d in zip(collection.studies, found, strict=True)
    )
    collection = replace(collection, studies=tuple(studies))
    config = {"compare": {"pair": ["main", {"model": "main", "term": "age"}]}, "pooling": "plain"}
    tables = all_tables(
        Synthesis(collection, read_settings(config | {"models": {"main": {}}}, Path()))
    )
    pooled = pd.DataFrame(single_rows(tables["pooled_comparisons"][1])).iloc[0]
    expected = resi.pool(
        [d.estimate for d in found[:3]], [d.std_error**2 for d in found[:3]]
    ).random
    close([pooled.k, pooled.ci_low], [3, expected.ci_low])
    page = page_of(collection, **config)
    assert "the RESIs for “main” and for “age in main” did not clearly differ" in first_screen(page)
    assert "study 3 is left out of the pooling. The fit failed." in page


@pytest.mark.parametrize(
    ("sides", "message"),
    [
        (["a"], "two different"),
        (["a", "a"], "two different"),
        (["a", "many"], "Name one"),
        (["a", "c"], "unknown model"),
    ],
)
def test_a_bad_comparison_is_refused(sides, message):
    with pytest.raises(ConfigError, match=message):
        read_settings(
            {"models": {"a": {}, "many": {"outcomes": ["x*"]}}, "compare": {"c": sides}}, Path()
        )


def test_rows_of_counts_compare_as_the_people_they_stand_for():
    frame = twins(1, 40).assign(count=np.arange(40) % 3 + 1)
    frame.loc[:3, "twin"] = np.nan
    people = frame.loc[frame.index.repeat(frame["count"])]
    found = resi.compare("score ~ group", "twin ~ group", frame, frequency="count", replicates=20)
    expected = resi.compare("score ~ group", "twin ~ group", people, replicates=20)
    close([found.estimate, found.n], [expected.estimate, expected.n])
