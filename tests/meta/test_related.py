"""The three-level model and the moderators, against metafor and clubSandwich (related.R)."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import resi
from resi.files.csv_tables import single_rows
from resi.messages.errors import ConfigError, DataError, ResiWarning
from resi.meta.meta_settings import read_settings
from resi.meta.meta_tables import all_tables
from resi.meta.synthesis import Synthesis
from resi.results.status import Descriptive
from tests.meta.simulated import FROM_R, bcg_rows, close, collect, trials, with_analysis

NUMBERS = ("estimate", "std_error", "ci_low", "ci_high")


@pytest.mark.parametrize("name", ["schools", "youths"])
def test_the_three_level_mean(name):
    data, expected = FROM_R[name]["data"], FROM_R[name]["mean"]
    pooled = resi.pool(data["yi"], data["vi"], related_by=data["lab"])
    mean = pooled.multilevel
    for key in (*NUMBERS, "p_value"):
        close([getattr(mean, key)], expected[key])
    close([mean.df], expected["t_df"])
    close([mean.tau2_between, mean.tau2 - mean.tau2_between], expected["sigma2"])
    close(pooled.lead_weights, expected["weights"])


def test_three_level_regressions():
    data, expected = pd.DataFrame(FROM_R["schools"]["data"]), FROM_R["schools"]
    moderators = {"year": data.year - 1990, "kind": data.kind}
    fit = resi.meta_regression(data.yi, data.vi, moderators, related_by=data.lab)
    for key in (*NUMBERS, "p_value", "t_df"):
        close(fit[key], expected["all"][key])
    close(fit.moderator_p.iloc[0], expected["all"]["joint_p"])
    close(fit.term_p["kind[b]"], expected["kind"]["joint_p"])
    data = pd.DataFrame(FROM_R["youths"]["data"])
    fit = resi.meta_regression(data.yi, data.vi, data[["year"]], related_by=data.lab)
    close(fit.ci_low, FROM_R["youths"]["year"]["ci_low"])


def test_a_subgroup_of_one_lab_has_no_robust_variance():
    data = pd.DataFrame(FROM_R["schools"]["data"])
    alone = {"kind": np.where(data.lab == 11, "a", "b")}
    with pytest.raises(DataError, match="rests on one group"):
        resi.meta_regression(data.yi, data.vi, alone, related_by=data.lab)


@pytest.mark.parametrize(
    ("moderator", "name"),
    [("alloc", "alloc"), ("alloc + ablat", "both"), ("ns(ablat, 2) + year", "spline")],
)
def test_moderators_with_the_share_explained(moderator, name):
    meta, expected = (
        resi.meta_analysis({}, published=bcg_rows(), moderators=[moderator]),
        FROM_R["bcg"][name],
    )
    fit = meta.regression_measures
    assert set(fit.moderator) == set(meta.regression.moderator) == {moderator}
    for key in NUMBERS:
        close(fit[key], expected[key])
    for key in ("tau2", "r2", "moderator_p"):
        close(fit[key].iloc[0], expected[key])
    if name != "alloc":
        close(fit.term_p.iloc[1], expected["term_p"])


@pytest.fixture(scope="module")
def eight():
    return trials(8, interval="analytic")


def test_related_studies_add_a_row_and_change_no_other(eight):
    results = {name: models["main"] for name, models in eight.items()}
    about = {name: {"lab": "aAbcddef"[i], "year": 2000 + i} for i, name in enumerate(results)}
    plain = resi.meta_analysis(results, about=about, moderators=["year"])
    meta = resi.meta_analysis(results, about=about, moderators=["year"], related_by="lab")
    others, usual = (
        each.pooled.query("method in ('random', 'common')").reset_index(drop=True)
        for each in (meta, plain)
    )
    columns = list(plain.pooled.columns[: plain.pooled.columns.get_loc("k_published")])
    pd.testing.assert_frame_equal(others[columns], usual[columns])
    (row,) = meta.pooled.query("method == 'multilevel' and term == 'age'").itertuples()
    inputs = meta.adjusted.query("term == 'age'")
    expected = resi.pool(inputs.yi, inputs.vi, related_by=list("aabcddef")).multilevel
    close([row.groups, row.ci_low], [6, expected.ci_low])
    assert set(meta.regression.method) == {"random", "multilevel"}
    with pytest.warns(ResiWarning, match="'related_by' names 'labs'.*Did you mean 'lab'"):
        resi.meta_analysis(results, about=about, related_by="labs")


def test_a_moderator_may_be_any_column_of_the_data(eight):
    collection = collect(eight)

    def described(number, study):
        rows = (Descriptive("height", "", "", 50, 0, mean=160.0 + number**2, sd=9.0),)
        return with_analysis(study, constants={"protocol": "ab"[number % 2]}, descriptives=rows)

    collection = replace(collection, studies=tuple(map(described, range(8), collection.studies)))
    config = {"models": {"main": {}}, "moderators": ["protocol + mean(height)", "height"]}
    settings = read_settings(config, Path())
    assert settings.columns == ("protocol", "height")
    synthesis = Synthesis(collection, settings)
    assert "use 'mean(height)'" in synthesis.warnings[0]
    tables = {
        name: pd.DataFrame(single_rows(rows)) for name, (_, rows) in all_tables(synthesis).items()
    }
    inputs = tables["adjusted"].query("term == 'age'")
    expected = resi.meta_regression(
        inputs.yi, inputs.vi, {"p": list("abababab"), "h": 160 + np.arange(8) ** 2}
    )
    close(tables["regression"].query("term == 'age'").estimate, expected.estimate)
    with pytest.raises(ConfigError, match=r"as in ns\(year, 2\)"):
        read_settings({"moderators": ["ns(year)"]}, Path())


def test_the_about_values_of_published_rows_are_read_as_a_column():
    rows = bcg_rows()
    for row, changed in zip(
        rows, [{"year": "NR"}, {"year": 1949}, {"alloc": " Random"}], strict=False
    ):
        row["about"] |= changed
    fit = resi.meta_analysis({}, published=rows, moderators=["year", "alloc"]).regression
    assert fit.query("moderator == 'year'").k.tolist() == [12, 12]
    assert len(fit.query("moderator == 'alloc'")) == 3
    rows[3]["about"]["year"] = -99
    with pytest.warns(ResiWarning, match="code for missing"):
        resi.meta_analysis({}, published=rows, moderators=["year"])
