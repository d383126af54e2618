"""What a run computes, and what it leaves alone."""

import json
import re
import shutil
import sys

import numpy as np
import pandas as pd
import pytest

import resi
from resi.collection.planning.plan import MOST_SMALL_JOBS
from resi.files.paths import SNAKEFILE
from tests.collection.lab import MODELS, Lab, finished, planned_jobs, study

EFFECT_HEADER = (
    "study,model,outcome,kind,component,term,estimate,std_error,statistic,df,p_value,resi,resi_se,"
    "ci_low,ci_high,interval,level,n,residual_df,replicates_used,flags,"
    "f_statistic,f_df,p_small_sample,simultaneous_low,simultaneous_high,p_fwe"
)


def test_the_tables_hold_what_anoes_gives(finished_lab):
    effects = finished_lab.table("effects")
    assert ",".join(effects) == EFFECT_HEADER
    assert (
        ",".join(finished_lab.table("status"))
        == "study,model,outcome,status,rows_read,rows_used,message"
    )
    expected = resi.anoes("event ~ group + age", study(1), family="binomial").table
    computed = effects.query("study == 'b' and model == 'logistic'")
    np.testing.assert_allclose(computed["resi"], expected["resi"], rtol=1e-12)
    provenance = json.loads(finished_lab.results()["provenance.json"])
    assert provenance["models"]["logistic"]["link"] == "logit"
    stored = resi.load(finished_lab.folder / provenance["studies"]["b"]["cache_files"][1])
    np.testing.assert_allclose(stored.table["ci_high"], computed["ci_high"], rtol=1e-12)


def test_a_run_ends_with_its_results_and_files_and_keeps_snakemake_quiet(lab):
    output = lab.run("tables")
    assert re.search(r"Main results:\n  linear · group \(treated vs control\), 2 studies", output)
    assert str(lab.folder / "results" / "effects.csv") in output
    assert "jobid" not in output


def test_results_are_identical_on_one_and_eight_cores(finished_lab, lab):
    assert "Main results:" in lab.snakemake("tables", "--cores", "8")
    assert lab.results() == finished_lab.results()


def test_a_second_run_does_nothing_even_in_a_copy(finished_lab):
    assert "Nothing to be done" in finished_lab.run("tables")


def test_a_new_study_computes_only_itself_and_a_removed_one_leaves(finished_lab):
    lab, before, effects = finished_lab, finished_lab.cache(), finished_lab.table("effects")
    lab.add("A new one", study(9))
    assert planned_jobs(lab.run("tables", "-n"))["analyse"] == 1
    lab.run("tables")
    assert len(lab.computed_since(before)) == 2
    kept = lab.table("effects").query("study != 'A new one'").reset_index(drop=True)
    pd.testing.assert_frame_equal(kept, effects)

    before = lab.cache()
    (lab.folder / "studies" / "a.csv").unlink()
    lab.run("tables")
    assert lab.computed_since(before) == []
    assert (
        set(lab.table("effects")["study"])
        == set(lab.table("meta/inputs")["study"])
        == {"A new one", "b"}
    )
    assert "Removed 2 stale" in finished([sys.executable, "-m", "resi", "prune", lab.folder])
    assert len(lab.cache()) == 4
    assert "Nothing to be done" in lab.run("tables", "-n")


def test_an_edited_model_computes_only_itself_and_going_back_computes_nothing(finished_lab):
    lab, before, results = finished_lab, finished_lab.cache(), finished_lab.results()
    lab.set(models={"linear": {"formula": "score ~ group"}})
    lab.run("tables")
    assert lab.computed_since(before) == [("a", "linear"), ("b", "linear")]
    assert set(lab.table("effects")["model"]) == {"linear"}
    before = lab.cache()
    lab.set(models=MODELS)
    lab.run("tables")
    assert (lab.computed_since(before), lab.results()) == ([], results)


def test_only_the_columns_used_count(finished_lab):
    before = finished_lab.cache()
    finished_lab.add("a", study(0).assign(remark="new", event=study(5)["event"]).iloc[:, ::-1])
    finished_lab.run("tables")
    assert finished_lab.computed_since(before) == [("a", "logistic")]


def test_a_new_title_runs_no_analysis(finished_lab):
    finished_lab.run("html")
    finished_lab.set(title="Sleep & memory")
    assert set(planned_jobs(finished_lab.run("html", "-n"))) == {"render_html", "verdict", "html"}
    finished_lab.run("html")
    assert "Sleep &amp; memory" in (finished_lab.folder / "reports" / "report.html").read_text()


def test_another_config_takes_nothing_from_the_example_and_finds_its_own_files(lab, tmp_path):
    elsewhere = Lab(tmp_path / "outputs", studies=())
    elsewhere.snakemake("tables", "--cores", "2", "--configfile", str(lab.folder / "config.yaml"))
    status = elsewhere.table("status")
    assert (set(status["study"]), set(status["model"])) == ({"a", "b"}, set(MODELS))


def test_many_small_studies_share_jobs(tmp_path):
    lab = Lab(tmp_path, studies=[f"s{j}" for j in range(70)], models={"linear": MODELS["linear"]})
    assert planned_jobs(lab.run("tables", "-n"))["analyse"] <= MOST_SMALL_JOBS
    lab.run("tables")
    before = lab.cache()
    lab.add("added", study(99))
    assert planned_jobs(lab.run("tables", "-n"))["analyse"] == 1
    lab.run("tables")
    assert (len(before), lab.computed_since(before)) == (70, [("added", "linear")])
    (log,) = lab.folder.glob("logs/analyse/*.2.log")
    assert re.findall("Reading (.*)", log.read_text()) == ["studies/added.csv"]

    # The other files of a batch are still read again when their coding changes.
    labelled = study(7).astype({"group": pd.CategoricalDtype(["treated", "control"])})
    labelled.to_stata(lab.folder / "studies" / "labelled.dta", write_index=False)
    lab.set(studies=["studies/*"])
    lab.run("tables")
    assert lab.table("effects")["term"].value_counts()["group[control]"] == 72


def test_a_new_study_that_changes_the_reference_level_reaches_the_older_ones(finished_lab):
    before = finished_lab.table("effects").query("term == 'group[treated]'")
    labelled = study(7).astype({"group": pd.CategoricalDtype(["treated", "control"])})
    labelled.to_stata(finished_lab.folder / "studies" / "c.dta", write_index=False)
    finished_lab.set(studies=["studies/*"])
    finished_lab.run("tables")
    after = finished_lab.table("effects").query("term == 'group[control]' and study != 'c'")
    np.testing.assert_allclose(after["resi"], -before["resi"])


def test_a_config_mistake_is_one_plain_line(lab):
    lab.set(models={"linear": {"formula": "score ~ lgo(age)"}})
    output = lab.snakemake("--cores", "1", "--quiet", "all", fails=True)
    assert "config.yaml: in 'models.linear': 'lgo()'" in output
    assert not (lab.folder / "results").exists()


def test_lint_is_clean():
    assert "in a good condition" in finished(
        [sys.executable, "-m", "snakemake", "--lint"], cwd=SNAKEFILE.parent
    )


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a shell")
def test_cluster_jobs_share_nothing_but_files(finished_lab, lab, tmp_path):
    submit = tmp_path / "submit.sh"
    submit.write_text(
        f'#!/bin/sh\necho "$1" >> "{tmp_path}/jobs"\nsh "$1" > /dev/null 2>&1\necho 1\n'
    )
    submit.chmod(0o755)
    cluster = Lab(tmp_path / "cluster")
    options = ["--executor", "cluster-generic", "--cluster-generic-submit-cmd", str(submit)]
    cluster.run("tables", *options, "--jobs", "4", "--seconds-between-status-checks", "1")
    # The jobs are survey, merge, pool and verdict, and an analysis for each of the two studies.
    assert len((tmp_path / "jobs").read_text().splitlines()) == 6
    assert cluster.results() == finished_lab.results()
