"""What a Snakemake user expects of a workflow."""

import errno
import os
import re
import shutil
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

from resi.cli.main import main
from resi.collection.run import snakemake_state
from resi.files.paths import BUNDLE
from tests.collection.forked import forked
from tests.collection.lab import Lab, as_expected, finished, study

UNDOCUMENTED = {
    "is_main_process",
    "modifier",
    "output_settings",
    "config_settings",
    "execution_settings",
    "local_exec",
    "cores",
    "dag_settings",
    "rules",
}


def test_the_undocumented_attributes_are_these_and_stand_in_one_file():
    state_file = Path(snakemake_state.__file__)
    files = [
        *(BUNDLE / "resi").rglob("*.py"),
        *BUNDLE.glob("workflow/rules/*"),
        BUNDLE / "Snakefile",
    ]
    used = {
        file: set(re.findall(r"(?<![\w/])_?workflow\.(\w+)", file.read_text())) for file in files
    }
    assert {file: names for file, names in used.items() if names} == {state_file: UNDOCUMENTED}


def test_as_a_module_it_takes_its_config_and_sits_between_a_users_rules(tmp_path):
    """The Snakefile and the config are those of the manual."""
    page = (BUNDLE / "docs" / "guide" / "snakemake.md").read_text()
    (tmp_path / "Snakefile").write_text(re.findall(r"```python\n(.*?)```", page, re.S)[0])
    (tmp_path / "config.yaml").write_text("not: [the config that is meant]")
    (tmp_path / "raw").mkdir()
    for seed, name in enumerate(("oslo", "bergen")):
        study(seed).to_json(tmp_path / "raw" / f"{name}.json", orient="records")
    command = [sys.executable, "-m", "snakemake", "--cores", "1"]
    # A process for each job takes seconds, so only the first jobs get one.
    finished([*command, "--until", "resi_survey"], cwd=tmp_path)
    command.append("--force-use-threads")
    finished(command, cwd=tmp_path)
    lines = (tmp_path / "treatment.csv").read_text().splitlines()
    assert [line.split(",")[0] for line in lines] == ["study", "oslo", "bergen"]

    study(2).drop(columns="age").to_json(tmp_path / "raw" / "oslo.json", orient="records")
    assert "1 of 2 analyses failed" in finished(command, fails=True, cwd=tmp_path)
    assert len((tmp_path / "treatment.csv").read_text().splitlines()) == 2


def test_a_study_file_that_a_users_rule_marks_as_temporary_may_go(tmp_path):
    page = (BUNDLE / "docs" / "guide" / "snakemake.md").read_text()
    rules = re.findall(r"```python\n(.*?)```", page, re.S)[0]
    (tmp_path / "Snakefile").write_text(
        rules.replace('"tidy/{site}.csv"', 'temp("tidy/{site}.csv")')
    )
    (tmp_path / "raw").mkdir()
    for seed, name in enumerate(("oslo", "bergen")):
        study(seed).to_json(tmp_path / "raw" / f"{name}.json", orient="records")
    words = ["-s", f"{tmp_path}/Snakefile", "-d", str(tmp_path), "-c1", "--force-use-threads"]
    as_expected(*forked("snakemake", words, tmp_path), fails=False)
    assert not list(tmp_path.glob("tidy/*"))
    assert len((tmp_path / "treatment.csv").read_text().splitlines()) == 3
    assert "Nothing to be done" in as_expected(*forked("snakemake", words, tmp_path), fails=False)


def test_a_failure_ends_with_an_error_without_hooks_too(finished_lab):
    finished_lab.set(studies=["studies/*.csv", "gone.csv"])
    output = finished_lab.snakemake("tables", "--cores", "1", "--no-hooks", fails=True)
    assert "2 of 6 analyses failed" in output


def test_snakemake_compares_the_params_without_importing_pandas(finished_lab):
    output = finished_lab.run("tables", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert "Nothing to be done" in output
    assert "snakemake.persistence" in output
    assert "pandas.core" not in output


def test_snakemake_itself_sees_which_settings_a_rule_depends_on(finished_lab):
    finished_lab.set(title="Another title")
    changed = finished_lab.run("tables", "--list-changes", "params")
    assert "results/work/findings.txt" in changed
    assert "results/effects.csv" not in changed


def test_the_study_files_are_inputs(finished_lab):
    assert "studies/a.csv" in finished_lab.run("tables", "--filegraph") + finished_lab.run(
        "tables", "--detailed-summary"
    )


@pytest.mark.skipif(not shutil.which("git"), reason="--archive needs git")
def test_an_archive_holds_the_studies_and_the_config(finished_lab):
    finished(["git", "init", "-q"], cwd=finished_lab.folder)
    finished_lab.run("tables", "--archive", "all.tar")
    with tarfile.open(finished_lab.folder / "all.tar") as archive:
        assert {"studies/a.csv", "studies/b.csv", "config.yaml"} <= set(archive.getnames())


def test_snakemakes_report_lists_the_results(finished_lab):
    finished_lab.run("tables", "--report", "run.zip")
    with zipfile.ZipFile(finished_lab.folder / "run.zip") as report:
        assert {"effects.csv", "pooled.csv"} <= {Path(name).name for name in report.namelist()}


def test_deleted_parts_of_the_report_come_back(finished_lab):
    finished_lab.run("html")
    reports = finished_lab.folder / "reports"
    for pattern in ("figures/*", "studies/*.html", "summary.txt"):
        (file := next(reports.glob(pattern))).unlink()
        finished_lab.run("html")
        assert file.exists()


def test_forceall_recomputes(finished_lab):
    before, results = finished_lab.cache(), finished_lab.results()
    finished_lab.run("tables", "--forceall")
    assert (len(finished_lab.computed_since(before)), finished_lab.results()) == (4, results)


def test_a_read_only_folder_is_said_plainly(lab, monkeypatch, capsys):
    def refuse(file):  # root may write anywhere, so the folder's mode would not do
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr("resi.files.writing._try_to_create", refuse)
    assert main(["run", str(lab.folder)]) == 1
    assert f"You may not write in {lab.folder}" in capsys.readouterr().err


def test_a_folder_of_any_name_runs(tmp_path):
    lab = Lab(tmp_path / "wave 2: {a, b} #1 'é' [x]=%20", models={"m": "score ~ group"})
    lab.run("tables")
    assert set(lab.table("status")["status"]) == {"ok"}
