"""One bad study, a kill, a dead worker, a damaged cache or a full disk costs little."""

import os
import re
import resource
import signal
import subprocess
import time
import zipfile
from contextlib import contextmanager, suppress

import psutil
import pytest

from resi.collection.run.snakemake_state import hold_folder
from tests.collection.lab import Lab, study

SLOW = {
    "quick": {"formula": "score ~ group"},
    "slow": {
        "formula": "event ~ group + age",
        "family": "binomial",
        "replicates": 20_000,
        "studies": ["b"],
    },
}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def caught_at_work(lab):
    """Yield a run and its workers, caught in the middle of study b's slow model."""
    command = lab.command("tables", "--cores", "1")
    run = subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, start_new_session=True
    )
    try:
        wait_for(lambda: any(file.parent.name == "b" for file in lab.cache()))
        yield run, psutil.Process(run.pid).children(recursive=True)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)
        run.communicate()


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("undisturbed"), models=SLOW)
    lab.run("tables")
    return lab.results()


@pytest.mark.parametrize(
    "stop",
    [
        lambda run: run.kill(),
        lambda run: os.killpg(run.pid, signal.SIGINT),
        lambda run: os.killpg(run.pid, signal.SIGTERM),
    ],
    ids=["kill -9", "Ctrl-C", "kill"],
)
def test_a_stopped_run_carries_on(tmp_path, undisturbed, stop):
    lab = Lab(tmp_path, models=SLOW)
    with caught_at_work(lab) as (run, workers):
        stop(run)
        assert run.wait(60) != 0
        assert "Exception" not in run.stdout.read()
        wait_for(lambda: all(map(is_gone, workers)))
    before = lab.cache()
    assert workers
    assert not any(file.name.startswith("slow") for file in before)
    lab.run("tables")
    assert before.items() <= lab.cache().items()
    assert lab.results() == undisturbed


def test_a_dead_worker_fails_its_own_study_and_is_retried(tmp_path, undisturbed):
    lab = Lab(tmp_path, models=SLOW)
    with caught_at_work(lab) as (run, workers):
        for worker in workers:
            worker.kill()
        assert "worker process died (SIGKILL)" in run.stdout.read()
        assert run.wait() != 0
    assert lab.table("status").groupby("study")["status"].agg(set).to_dict() == {
        "a": {"ok"},
        "b": {"failed"},
    }
    lab.run("tables")
    assert lab.results() == undisturbed


def test_a_live_run_is_never_disturbed(lab):
    with hold_folder(lab.folder):
        output = lab.run(fails=True)
    assert f"Another run is at work in this folder (process {os.getpid()}" in output


def test_a_lock_from_another_machine_is_left_alone(tmp_path):
    lock = tmp_path / ".snakemake" / "locks" / "0.output.lock"
    lock.parent.mkdir(parents=True)
    lock.touch()
    (tmp_path / ".snakemake" / "resi.lock").write_text("some-other-node 123\n")
    for _ in range(2):
        with hold_folder(tmp_path):
            assert lock.exists()


def test_failures_are_local_and_fail_every_run_until_allowed(lab):
    (lab.folder / "studies" / "empty.csv").touch()
    lab.add("split", study(3).assign(event=lambda frame: (frame["age"] > 40).astype(int)))
    lab.set(studies=["studies/*.csv", "raw/gone.sav"])
    assert "5 of 10 analyses failed" in lab.run("html", fails=True)
    failed = lab.table("status").query("status == 'failed'")
    assert list(failed["study"]) == ["empty", "empty", "split", "gone", "gone"]
    assert re.search("Separation: .*'age'", failed["message"].iloc[2])
    assert set(lab.table("effects")["study"]) == {"a", "b", "split"}
    assert "Separation" in (lab.folder / "reports" / "report.html").read_text()

    before = lab.cache()
    assert "5 of 10 analyses failed" in lab.run("html", fails=True)
    lab.set(allow_failures=True)
    assert "5 of 10 analyses failed" in lab.run("html")
    assert lab.computed_since(before) == []


def test_damaged_cache_files_are_recomputed(finished_lab):
    lab, results = finished_lab, finished_lab.results()
    cut, gone, swapped, intact = (lab.folder / file for file in sorted(lab.cache()))
    cut.write_bytes(cut.read_bytes()[:500])
    gone.unlink()
    swapped.write_bytes(intact.read_bytes())
    before = lab.cache()
    lab.run("tables")
    assert (len(lab.computed_since(before)), lab.results()) == (3, results)


def test_damage_that_leaves_size_and_time_alone_is_caught_on_reading(finished_lab):
    lab, results = finished_lab, finished_lab.results()
    name, written = next(iter(lab.cache().items()))
    content = bytearray((lab.folder / name).read_bytes())
    with zipfile.ZipFile(lab.folder / name) as archive:
        largest = max(archive.infolist(), key=lambda member: member.compress_size)
    content[largest.header_offset + largest.compress_size // 2] ^= 1
    (lab.folder / name).write_bytes(content)
    os.utime(lab.folder / name, ns=(written, written))
    (lab.folder / "results" / "effects.csv").unlink()
    lab.run("tables")
    assert lab.results() == results
    assert lab.cache()[name] != written


def test_a_full_disk_is_said_plainly_and_leaves_the_cache_valid(finished_lab):
    lab, before = finished_lab, finished_lab.cache()
    lab.set(models=lab.config["models"] | {"big": {"formula": "score ~ age", "replicates": 20_000}})

    def no_room_for_large_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    output = lab.run("tables", fails=True, preexec_fn=no_room_for_large_files)
    assert "There is no room on the disk" in output
    assert lab.cache() == before
    assert not list(lab.folder.rglob("*.partial"))
    lab.run("tables")
    assert lab.computed_since(before) == [("a", "big"), ("b", "big")]


def test_without_pango_the_html_is_still_written(finished_lab, tmp_path):
    (tmp_path / "weasyprint.py").write_text("raise OSError('cannot load library libpango')")
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    output = finished_lab.run(fails=True, env=os.environ | {"PYTHONPATH": path})
    assert "apt install libpango" in output
    assert (finished_lab.folder / "reports" / "report.html").exists()


def test_no_name_reaches_a_shell_or_leaves_the_output_folders(tmp_path):
    names = ["../../up", "$(touch hit); 'x' {y}", "=1+1", "研究 [2].v1"]
    lab = Lab(tmp_path / "inner" / "lab", studies=list("abcd"))
    studies = [
        {"path": f"studies/{file}.csv", "name": name}
        for file, name in zip("abcd", names, strict=True)
    ]
    lab.set(studies=studies, models={"../`touch hit`": {"formula": "score ~ group"}})
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    lab.run("html")
    assert list(lab.table("status")["study"]) == [*names[:2], "'=1+1", names[3]]
    made = {file for file in tmp_path.rglob("*") if file.is_file()} - set(before)
    assert {file.relative_to(lab.folder).parts[0] for file in made} == {
        "results",
        "reports",
        "logs",
        ".snakemake",
    }
    assert all(file.read_bytes() == content for file, content in before.items())
