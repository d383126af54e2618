"""No result outlives the rows or the code that it came from."""

import json
import os
import shutil
import time
from contextlib import chdir
from functools import cache

import pandas as pd
import pytest

from resi.cli.main import main
from resi.collection.config.config_file import read_config
from resi.collection.planning import fingerprints, work_files
from resi.collection.planning.cache import Cache
from resi.collection.planning.plan import Plan
from resi.collection.run import worker_process
from resi.collection.run.costs import RunProgress
from resi.collection.run.steps import Steps
from resi.options import read_options
from tests.collection.lab import Lab, study


class InThisProcess:
    """A stand-in for `Workers` that runs each task in the test's process."""

    def call(self, task, log, progress=lambda share: None, /, **arguments):
        plain = json.loads(json.dumps(arguments, default=vars))
        return worker_process.TASKS[task](progress, **plain)


def test_a_file_edited_during_a_run_and_then_restored_is_read_again(tmp_path):
    lab = Lab(tmp_path, studies="a", models={"m": "score ~ group"})
    file = tmp_path / "studies" / "a.csv"
    content, written = file.read_bytes(), file.stat().st_mtime_ns
    with chdir(tmp_path):
        plan = Plan(read_config(tmp_path / "config.yaml"))
        steps = Steps(plan, InThisProcess(), RunProgress(plan, as_bar=False))
        steps.agree_on_coding(str(work_files.CODING), 1, "")
        lab.add("a", study(9))
        steps.analyse("a", str(work_files.CODING), plan.manifests["a"], 1, "")
        assert "a.csv was changed during the run" in plan.manifests["a"].read_text()
    file.write_bytes(content)
    os.utime(file, ns=(written, written))
    lab.run("tables")
    means = study(0).groupby("group")["score"].mean()
    estimate = lab.table("effects").query("term == 'group[treated]'")["estimate"]
    assert float(estimate.item()) == pytest.approx(means["treated"] - means["control"])


@pytest.mark.parametrize("library", ["python", "numpy", "scipy", "pandas", "formulaic"])
def test_another_version_of_a_library_takes_nothing_from_the_cache(monkeypatch, library):
    def cache_file():
        return Cache().file_for("a", "m", "y", "y ~ x", read_options({}), "columns")

    before, versions = cache_file(), fingerprints.versions() | {library: "99.0.1"}
    monkeypatch.setattr(fingerprints, "versions", lambda: versions)
    monkeypatch.setattr(fingerprints, "_code_digest", cache(fingerprints._code_digest.__wrapped__))
    assert cache_file() != before


def treatment_effect(lab):
    return (
        lab.table("effects")
        .query("study == 'a' and model == 'linear' and term == 'group[treated]'")["estimate"]
        .item()
    )


def test_outputs_from_a_computer_whose_clock_is_ahead_are_replaced(finished_lab):
    lab, before = finished_lab, float(treatment_effect(finished_lab))
    shutil.rmtree(lab.folder / ".snakemake")
    shutil.rmtree(lab.folder / "results" / "work")
    lab.add("a", study(0).assign(score=lambda rows: rows.score + 100 * (rows.group == "treated")))
    for file in [lab.folder / "studies" / "a.csv", *(lab.folder / "results").glob("*.*")]:
        os.utime(file, (time.time() + 3600,) * 2)
    lab.run("results/effects.csv")
    assert float(treatment_effect(lab)) == pytest.approx(before + 100)


def test_a_step_refuses_the_outdated_results_of_a_rule_that_was_left_out(finished_lab):
    finished_lab.add("a", study(9))
    output = finished_lab.run("results/effects.xlsx", "--allowed-rules", "pool", fails=True)
    assert "Run again" in output
    assert not (finished_lab.folder / "results" / "effects.xlsx").exists()


def test_the_simulations_table_follows_its_settings_when_it_is_the_target(tmp_path):
    grid = {"resi": 0, "variances": "equal", "errors": "normal", "covariate": "fixed"}
    lab = Lab(tmp_path, studies=(), config={"simulation": {}})
    for n in (30, 40):
        lab.set(simulation=grid | {"n": n, "datasets": 10, "replicates": 40})
        lab.run("results/simulation/summary.csv")
        assert set(pd.read_csv(tmp_path / "results" / "simulation" / "summary.csv")["n"]) == {n}


def test_running_out_of_memory_is_said_plainly(lab, monkeypatch, capsys):
    def too_large(*arguments, **keywords):
        raise MemoryError

    monkeypatch.setitem(worker_process.TASKS, "analyse", too_large)
    answer = worker_process._answer({"task": "analyse", "arguments": {}}, print)
    monkeypatch.setattr("resi.analysis.engine.analyse_one", too_large)
    assert main(["anoes", str(lab.folder / "studies" / "a.csv"), "score ~ group"]) == 1
    for message in (answer["fault"], capsys.readouterr().err):
        assert "memory" in message
        assert "Traceback" not in message
