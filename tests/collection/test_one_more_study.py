"""A run after a small change reuses what it can, and gives what a fresh run gives."""

import os
import shutil

import pytest

from resi.collection.run import workers
from resi.files import paths
from tests.collection.lab import Lab, study


def pages(lab):
    return {page.stem: page for page in (lab.folder / paths.STUDY_PAGES).glob("*.html")}


def test_the_pages_after_a_change_are_those_of_a_fresh_run(tmp_path):
    lab = Lab(tmp_path, ("a", "b", "c"), models={"linear": {"formula": "score ~ group + age"}})
    lab.run("html")
    lab.add("b", study(7))
    lab.add("d", study(8))
    pages(lab)["c"].write_text("edited")
    lab.run("html")
    assert set(pages(lab)) == {"a", "b", "c", "d"}

    kept = {name: page.read_bytes() for name, page in pages(lab).items()}
    shutil.rmtree(lab.folder / paths.REPORTS)
    lab.run("html")
    assert {name: page.read_bytes() for name, page in pages(lab).items()} == kept

    lab.set(labels={"age": "Age in years"})
    lab.run("html")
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
