"""Time and peak memory of large studies, each in a process of its own, data included."""

import hashlib
import os
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import resi
from benchmarks.speed.baseline import formula, study

CORES = os.cpu_count() or 1


def measure(rows: int, columns: int, family: str, threads: int) -> tuple[float, float, str]:
    frame = study(rows, columns - 1)
    warnings.simplefilter("ignore", resi.ResiWarning)
    started = time.perf_counter()
    result = resi.anoes(formula(family, columns - 1), frame, family=family, threads=threads)
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return seconds, peak / 1e9, hashlib.sha256(result.replicates.tobytes()).hexdigest()


def show(rows: int, columns: int, family: str, threads: int) -> tuple[float, str]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        seconds, gigabytes, replicates = pool.submit(
            measure, rows, columns, family, threads
        ).result()
    print(
        f"{family:<9}{rows:>10,} × {columns:<4}{threads:>2} threads {seconds:>7.1f} s "
        f"{gigabytes:>6.2f} GB",
        flush=True,
    )
    return seconds, replicates


def two_processes() -> float:
    """How much quicker separate processes are than one, which is the most that threads can be."""
    with ProcessPoolExecutor(CORES, get_context("spawn")) as pool:
        work = [[250_000] * CORES, [10] * CORES, ["gaussian"] * CORES, [1] * CORES]
        together = max(seconds for seconds, _, _ in pool.map(measure, *work))
    return CORES * show(250_000, 10, "gaussian", 1)[0] / together


if __name__ == "__main__":
    # In this order, a machine that gets slower or quicker meanwhile favours neither side.
    turns = [show(1_000_000, 10, "gaussian", threads) for threads in (1, CORES, CORES, 1)]
    seconds, replicates = zip(*turns, strict=True)
    ratio = (seconds[0] + seconds[3]) / (seconds[1] + seconds[2])
    print(f"{CORES} threads: {ratio:.2f} times as fast, identical: {len(set(replicates)) == 1}")
    print(f"{CORES} processes: {two_processes():.2f} times as fast", flush=True)
    if "--threads" not in sys.argv:
        show(1_000_000, 10, "binomial", CORES)
        show(5_000, 200, "gaussian", CORES)
