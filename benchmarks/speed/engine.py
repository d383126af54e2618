"""A whole `resi.anoes` call against a statsmodels refit loop, and against the first release."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import resi
from benchmarks.speed import baseline
from benchmarks.speed.baseline import cpu_seconds, formula, refit_loop, study
from benchmarks.speed.whole_runs import first_release

ROWS, TURNS, CALLS = 1338, 5, 10
IN_RELEASE = """
import runpy, sys, resi
baseline, family, predictors = runpy.run_path(sys.argv[1]), sys.argv[2], int(sys.argv[3])
frame = baseline["study"](int(sys.argv[4]), predictors)
text = baseline["formula"](family, predictors)
call = lambda: resi.anoes(text, frame, family=family).table
print(baseline["cpu_seconds"](call, int(sys.argv[5])))
"""


def release_seconds(folder: Path, family: str, predictors: int) -> float:
    words = map(str, (baseline.__file__, family, predictors, ROWS, CALLS))
    return float(subprocess.check_output([sys.executable, "-c", IN_RELEASE, *words], cwd=folder))


def single_calls(release: Path) -> None:
    for family, columns in (("gaussian", 10), ("binomial", 7)):
        frame, text = study(ROWS, columns - 1), formula(family, columns - 1)

        def call(text: str = text, frame: object = frame, family: str = family) -> object:
            return resi.anoes(text, frame, family=family).table

        # The three take turns, so that all meet the same load on the machine.
        turns = [
            (
                cpu_seconds(call, CALLS),
                release_seconds(release, family, columns - 1),
                cpu_seconds(partial(refit_loop, text, frame, family)),
            )
            for _ in range(TURNS)
        ]
        ours, before, loop = np.min(turns, axis=0)
        print(
            f"{family}, {columns} columns: {ours * 1e3:.0f} ms; the loop: {loop:.2f} s, ratio "
            f"{loop / ours:.1f}; the first release: {before * 1e3:.0f} ms, share "
            f"{ours / before:.2f}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        single_calls(first_release(Path(scratch)).parent)
