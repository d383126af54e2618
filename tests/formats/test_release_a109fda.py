"""The files that release a109fda stored still open, and still give the tables that it wrote.

That release made everything in `release_a109fda/`, so never regenerate a file there.

collection/  Two studies with their config, tables, cache, work files and report history. The
             models are a mixed logistic model, a GEE, an interaction whose effect is taken at
             age 40, a linear model with a comparison of two terms, and eleven outcomes in one file.
centre/      A pack of two other studies with the same models, and the tables of a run on that pack.
             The site withheld one analysis, and hid a few exclusions by rounding the flow of rows.
"""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import resi
from tests.collection.forked import forked_resi
from tests.collection.lab import as_expected

STORED = Path(__file__).with_name("release_a109fda")
RESULTS = STORED / "collection" / "results"
STUDIES = ("north", "south")
ADDED_BY_A_RUN = ["study", "model", "simultaneous_low", "simultaneous_high", "p_fwe"]


def stored_rows(table, **wanted):
    rows = pd.read_csv(RESULTS / f"{table}.csv")
    return rows[(rows[list(wanted)] == pd.Series(wanted)).all(axis=1)]


def loaded(study, model, **options):
    (path,) = (RESULTS / "cache" / study).glob(f"{model}.*")
    return resi.load(path, **options)


def assert_same_rows(now, stored, rtol, name=""):
    """Compare the stored columns, since a later release may add others. All gaps count as equal."""
    if "leads" in now:  # These methods are later additions, and come beside the released rows.
        now = now[~now.method.isin(["robust", "one_stage"])].copy()
        # The release gave the common effect no adjusted p-values.
        now.loc[now.method == "common", [name for name in now if "p_adjusted" in name]] = None
    now, stored = (table.reset_index(drop=True) for table in (now[list(stored)], stored))
    now, stored = (table.mask(table == "") for table in (now, stored))
    numbers = dict.fromkeys(stored.select_dtypes("number"), float)
    now, stored = now.astype(numbers), stored.astype(numbers)
    assert_frame_equal(now, stored, check_dtype=False, rtol=rtol, atol=1e-12, obj=name)


def without_corrected(table, name):
    """Drop from a table of the collection the rows that the release got wrong."""
    if name in ("adjusted", "pooled"):
        # Here the release moved a study by over half a standard error.
        return table.query("component != 'longitudinal' or term != 'Overall'")
    if name == "descriptives":
        # These were counted over rows, and not over people.
        return table.query("model not in ('gee', 'mixed') or variable not in ('group', 'age')")
    return table


def run_on_a_copy(name, target, folder):
    """Run a copy of a stored folder without its tables, and compare the tables that come back."""
    shutil.copytree(STORED / name, folder, dirs_exist_ok=True)
    tables = [path.relative_to(folder) for path in folder.glob("results/**/*.csv")]
    assert len(tables) == 17
    for table in tables:
        (folder / table).unlink()
    as_expected(*forked_resi(["run", str(folder), target, "--cores", "1"]), fails=False)
    for table in tables:
        now, stored = pd.read_csv(folder / table), pd.read_csv(STORED / name / table)
        if table.stem == "notes":
            # The robust pool has made the note on close agreement needless.
            stored = stored[~stored.note.str.contains("agree more closely")]
            # The stored pack has few events, and lacks what a one-stage pool needs.
            is_new = now.note.str.contains("may be biased.*an earlier release gave")
            assert is_new.any() == (name == "centre")
            now = now[~is_new]
        if name == "collection":
            now, stored = (without_corrected(each, table.stem) for each in (now, stored))
        # A later release may reword its messages.
        stored = stored.drop(columns=["message", "note"], errors="ignore")
        if (name, table.name) == ("collection", "effects.csv"):
            # The calibrated interval has since lost a small allowance on its side towards zero.
            for bound in ("ci_low", "ci_high", "simultaneous_low", "simultaneous_high"):
                before = stored.pop(bound).to_numpy()
                assert now[bound].to_numpy() == pytest.approx(before, abs=0.01, nan_ok=True)
                assert list(now[bound] > 0) == list(before > 0)
        assert_same_rows(now, stored, rtol=1e-6, name=table.name)


@pytest.mark.parametrize("model", ["mixed", "gee", "held", "handed"])
def test_a_stored_result_gives_the_rows_that_were_written(model):
    for study in STUDIES:
        result, written = loaded(study, model), stored_rows("effects", study=study, model=model)
        assert_same_rows(result.table, written.drop(columns=ADDED_BY_A_RUN), rtol=1e-12)
        assert written["term"].iloc[-1] in str(result)


def test_a_file_of_many_outcomes_gives_the_rows_that_were_written():
    written = stored_rows("effects", study="north", model="regions")
    assert written["outcome"].nunique() == 11
    for outcome, rows in written.groupby("outcome"):
        table = loaded("north", "regions", outcome=outcome).table
        assert_same_rows(table, rows.drop(columns=ADDED_BY_A_RUN), rtol=1e-12)


@pytest.mark.parametrize(
    ("model", "term", "shown_as"),
    [
        ("mixed", "group[treated]", "conditional odds ratio"),
        ("gee", "group[treated]", "difference"),
        ("held", "group[treated] at age = 40", "Hedges’ g"),
    ],
)
def test_pooling_stored_results_gives_the_tables_that_were_written(model, term, shown_as):
    meta = resi.meta_analysis({study: loaded(study, model) for study in STUDIES})
    for name in ("inputs", "adjusted", "pooled", "measures", "pooled_measures"):
        written = stored_rows(f"meta/{name}", model=model).drop(columns="model")
        now, written = (without_corrected(each, name) for each in (getattr(meta, name), written))
        assert_same_rows(now, written, rtol=1e-9, name=name)
    measures = meta.pooled_measures
    assert shown_as in set(measures.loc[measures["term"] == term, "shown_as"])


def test_a_run_among_the_stored_cache_and_work_files_gives_the_same_tables(tmp_path):
    run_on_a_copy("collection", "html", tmp_path)
    assert "at age = 40" in (tmp_path / "reports" / "report.html").read_text(encoding="utf-8")


def test_a_run_on_the_stored_pack_gives_the_same_tables(tmp_path):
    run_on_a_copy("centre", "tables", tmp_path)
    status = pd.read_csv(tmp_path / "results" / "status.csv").set_index(["study", "model"])
    assert list(status.index[status["status"] == "excluded"]) == [("west", "handed")]
    flow = pd.read_csv(tmp_path / "results" / "flow.csv")
    assert "at the site, less a few rows" in set(flow["reason"])
