"""A run after a small change reuses what it can, and gives what a fresh run gives."""

import os
import shutil

import pytest

from resi.collection.run import workers
from resi.files import paths
from tests.collection.lab import Lab, study


def pages(lab):
    return {page.stem: page for page in (lab.folder / paths.STUDY_PAGES).glob("*.html")}


def rewritten_by_a_run(lab):
    for page in pages(lab).values():
        os.utime(page, (0, 0))
    lab.run("html")
    return {name for name, page in pages(lab).items() if page.stat().st_mtime}


def test_only_the_pages_that_would_change_are_written_again(tmp_path):
    lab = Lab(tmp_path, ("a", "b", "c"), models={"linear": {"formula": "score ~ group + age"}})
    lab.run("html")
    lab.add("b", study(7))
    lab.add("d", study(8))
    pages(lab)["c"].write_text("edited")
    assert rewritten_by_a_run(lab) == {"b", "c", "d"}

    kept = {name: page.read_bytes() for name, page in pages(lab).items()}
    shutil.rmtree(lab.folder / paths.REPORTS)
    lab.run("html")
    assert {name: page.read_bytes() for name, page in pages(lab).items()} == kept

    lab.set(labels={"age": "Age in years"})
    assert rewritten_by_a_run(lab) == {"a", "b", "c", "d"}
    assert all("Age in years" in pages(lab)[name].read_text() for name in "abcd")


def test_a_worker_outlives_a_failed_task_and_takes_the_next():
    started = workers.Workers()
    try:
        for _ in range(2):
            with pytest.raises(workers.WorkerError, match="FileNotFoundError"):
                started.call("pdf", os.devnull, index="absent.json", config={}, root=".")
    finally:
        started.kill()
    assert len(started._all) == 1
