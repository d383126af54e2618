"""Whole runs against the last release, on the wall clock. The two take turns on the same data."""

import argparse
import shutil
import tempfile
from pathlib import Path

from benchmarks.speed import collection, outcomes
from benchmarks.speed.whole_runs import LAST_RELEASE, released, run
from resi.files.paths import SNAKEFILE

STUDIES = 200
COLLECTIONS = {
    "studies": lambda folder: collection.make_collection(folder, STUDIES),
    "whole": lambda folder: outcomes.make_collection(folder, 1000),
    "gaps": lambda folder: outcomes.make_collection(folder, 1000, 0.02, only=["group"]),
    "only": lambda folder: outcomes.make_collection(folder, 10_000, only=["group"]),
}


def main(scratch: Path, parts: list[str]) -> None:
    release = released(LAST_RELEASE, scratch)

    def compare(name: str, now: Path, before: Path) -> None:
        ours, theirs = run(now, SNAKEFILE), run(before, release)
        ratio = ours.seconds / theirs.seconds
        print(f"{name}: {ours}; {LAST_RELEASE}: {theirs}; ratio {ratio:.2f}", flush=True)

    for name in parts:
        now = COLLECTIONS[name](scratch / name)
        before = shutil.copytree(now, scratch / f"{name}_before")
        compare(name, now, before)
        if name == "studies":
            for folder in (now, before):
                collection.add_study(folder, STUDIES)
            compare("one more study", now, before)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(COLLECTIONS))
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), parser.parse_args().parts)
