"""What a release stored still opens. Each `version_*` folder is a collection as that format's
release left it: never regenerate one.
"""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import resi
from resi.results.result_data import SIMULTANEOUS
from resi.results.storage import FORMAT_VERSION
from tests.collection.forked import forked_resi
from tests.collection.lab import as_expected

HERE = Path(__file__).parent
COLLECTIONS = sorted(HERE.glob("version_*"))
STORED = sorted(HERE.glob("version_*/results/cache/*/*.resi"))


def test_the_current_format_has_its_files():
    assert list(HERE.glob(f"version_{FORMAT_VERSION}/results/cache/*/*.resi"))


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.name.split(".")[0])
def test_a_stored_result_gives_the_rows_that_its_release_wrote(path):
    effects = pd.read_csv(path.parents[2] / "effects.csv")
    study, model = path.parent.name, path.name.split(".")[0]
    written = effects[(effects["study"] == study) & (effects["model"] == model)]
    result = resi.load(path)
    assert list(result.table["term"]) == list(written["term"])
    numbers = written.drop(
        columns=["flags", "component", *SIMULTANEOUS], errors="ignore"
    ).select_dtypes("number")
    assert_allclose(result.table[numbers.columns].astype(float), numbers, rtol=1e-12)
    # Made again from the stored replicates and influence sums
    assert_allclose(result.at_level(0.5).at_level(0.95).table["ci_high"], written["ci_high"])
    assert np.all(result.at_level(0.5).table["ci_high"] <= result.table["ci_high"])
    assert "group[treated]" in str(result)


def test_a_stored_result_agrees_with_statsmodels():
    frame = pd.read_csv(HERE / "version_1" / "studies" / "north.csv").query("age >= 18")
    fit = smf.ols("score ~ C(Group) + age", frame).fit(cov_type="HC3")
    (path,) = HERE.glob("version_1/results/cache/north/linear.*")
    assert_allclose(resi.load(path).table["resi"][:3], fit.tvalues / np.sqrt(len(frame)))


@pytest.mark.parametrize("stored", COLLECTIONS, ids=lambda path: path.name)
def test_a_stored_collection_runs_and_keeps_its_files_and_columns(stored, tmp_path):
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    for table in (tmp_path / "results").rglob("*.csv"):
        table.unlink()
    as_expected(*forked_resi(["run", str(tmp_path), "tables", "--cores", "1"]), fails=False)
    for table in (stored / "results").rglob("*.csv"):
        before, now = pd.read_csv(table), pd.read_csv(tmp_path / table.relative_to(stored))
        assert set(before) <= set(now), table.name
    kept = ["study", "model", "kind", "term", "estimate", "resi", "n"]
    before, now = (pd.read_csv(each / "results" / "effects.csv") for each in (stored, tmp_path))
    if stored.name == "version_1":  # it had these too small
        corrected = (before["component"] == "cross_sectional") & (before["kind"] != "coefficient")
        assert (now["resi"][corrected] >= before["resi"][corrected]).all()
        before.loc[corrected, "resi"] = now["resi"]
    assert_frame_equal(now[kept], before[kept], rtol=1e-6)


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    with zipfile.ZipFile(tmp_path / "newer.resi", "w") as archive:
        archive.writestr("result.json", json.dumps({"format_version": FORMAT_VERSION + 1}))
    with pytest.raises(resi.ResiError, match="from a newer release"):
        resi.load(tmp_path / "newer.resi")


def test_the_stored_results_of_many_outcomes_give_the_rows_that_were_written():
    folder = HERE / "outcomes_1"
    (path,), written = folder.glob("*.outcomes"), pd.read_csv(folder / "effects.csv")
    for outcome, rows in written.groupby("outcome"):
        result = resi.load(path, outcome=outcome)
        numbers = ["resi", "ci_low", "ci_high", "p_small_sample", "n"]
        assert_allclose(result.table[numbers].astype(float), rows[numbers], rtol=1e-12)
        assert_allclose([effect.p_fwe for effect in result.effects], rows["p_fwe"], rtol=1e-12)
        assert "dx[control]" in str(result)
