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


def test_a_reserved_worker_waits_for_its_task_and_a_failed_preparation_does_no_harm(monkeypatch):
    monkeypatch.setattr(workers, "processors", lambda: 2)
    asked, pool = [], workers.Workers()
    ask = pool._ask
    monkeypatch.setattr(pool, "_ask", lambda own, *more: asked.append(own.pid) or ask(own, *more))
    try:
        pool.reserve("pdf", "prepare", form="pdf", index="absent.json")
        for _ in range(2):
            assert pool.call("load", os.devnull, purpose="findings") is None
        with pytest.raises(workers.WorkerError, match="FileNotFoundError"):
            pool.call("pdf", os.devnull, index="absent.json", config={}, root=".")
    finally:
        pool.kill()
    assert asked[0] == asked[1] != asked[2]
    assert len(pool._all) == 2
