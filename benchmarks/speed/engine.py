"""A whole `resi.anoes` call against a statsmodels refit loop, and against the first release."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

import resi
from benchmarks.speed import baseline
from benchmarks.speed.baseline import cpu_seconds, formula, refit_loop, study
from benchmarks.speed.whole_runs import first_release
from resi.inference.linalg import Gram

ROWS, TURNS, CALLS = 1338, 5, 10
IN_RELEASE = """
import runpy, sys, resi
own, family, predictors = runpy.run_path(sys.argv[1]), sys.argv[2], int(sys.argv[3])
frame, text = own["study"](int(sys.argv[4]), predictors), own["formula"](family, predictors)
print(own["cpu_seconds"](lambda: resi.anoes(text, frame, family=family).table, int(sys.argv[5])))
"""


def release_seconds(folder: Path, family: str, predictors: int) -> float:
    words = map(str, (baseline.__file__, family, predictors, ROWS, CALLS))
    return float(subprocess.check_output([sys.executable, "-c", IN_RELEASE, *words], cwd=folder))


def products_alone(call: Callable[[], object]) -> float:
    """The time of the call's large matrix products, replayed with nothing in between."""
    made: list[Callable[[], object]] = []

    def recording(name: str) -> object:
        original = getattr(Gram, name)

        def record(gram: Gram, argument: np.ndarray) -> object:
            made.append(partial(original, gram, argument.copy()))
            return original(gram, argument)

        return record

    names = ("predict", "total", "outer", "quadratic")
    with patch.multiple(Gram, **{name: recording(name) for name in names}):
        call()
    return sum(cpu_seconds(product, 3) for product in made)


def single_calls(release: Path) -> None:
    for family, columns in (("gaussian", 10), ("binomial", 7)):
        frame, text = study(ROWS, columns - 1), formula(family, columns - 1)

        def call(text: str = text, frame: object = frame, family: str = family) -> object:
            return resi.anoes(text, frame, family=family).table

        # In turns, so that all sides meet the same load on the machine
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
            f"{ours / before:.2f}; its matrix products alone: {products_alone(call) * 1e3:.0f} ms"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        single_calls(first_release(Path(scratch)).parent)
