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
SIZES_WITHOUT_INTERVAL = (200, 1000)
# This program prints the median time of a first call on a DataFrame, and of a second call on it.
WITHOUT_INTERVAL = """
import sys, time, numpy as np, pandas as pd, resi
rows, rng, times = int(sys.argv[1]), np.random.default_rng(0), []
for _ in range(100):
    group, age = rng.choice(["control", "treated"], rows), rng.integers(18, 80, rows)
    frame = pd.DataFrame({"y": rng.normal(size=rows), "group": group, "age": age})
    for _ in range(2):
        started = time.process_time()
        resi.anoes("y ~ group + age", frame, interval="none")
        times.append(time.process_time() - started)
print(np.median(times[::2]), np.median(times[1::2]))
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


def seconds_without_interval(folder: Path, rows: int) -> list[float]:
    """Time a first and a repeated call with no interval, using the package in `folder`."""
    output = subprocess.check_output(
        [sys.executable, "-c", WITHOUT_INTERVAL, str(rows)], cwd=folder
    )
    return list(map(float, output.split()))


def calls_without_interval(release: Path) -> None:
    folders = Path(resi.__file__).parents[1], release
    for rows in SIZES_WITHOUT_INTERVAL:
        turns = [
            [seconds_without_interval(folder, rows) for folder in folders] for _ in range(TURNS)
        ]
        for call, ours, before in zip(("first", "repeated"), *np.min(turns, axis=0), strict=True):
            print(
                f"no interval, {rows} rows, {call} call: {ours * 1e3:.1f} ms; the first release: "
                f"{before * 1e3:.1f} ms, ratio {ours / before:.2f}"
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        checkout = first_release(Path(scratch)).parent
        single_calls(checkout)
        calls_without_interval(checkout)
