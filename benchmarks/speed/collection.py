"""Whole runs of `snakemake --cores 8`, through to HTML and PDF. Times are on the wall clock."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import mean

import yaml

from benchmarks.speed.baseline import formula, refit_loop, study
from benchmarks.speed.whole_runs import first_release, run
from resi.files.paths import SNAKEFILE

ROWS, PREDICTORS, LOOPED, ADDED = 200, 3, 5, 4
FAMILIES = ("gaussian", "binomial", "poisson")


def add_study(folder: Path, seed: int) -> None:
    study(ROWS, PREDICTORS, seed).to_csv(folder / "studies" / f"study{seed:04}.csv", index=False)


def make_collection(folder: Path, studies: int) -> Path:
    (folder / "studies").mkdir(parents=True)
    for seed in range(studies):
        add_study(folder, seed)
    models = {name: {"formula": formula(name, PREDICTORS), "family": name} for name in FAMILIES}
    (folder / "config.yaml").write_text(
        yaml.safe_dump({"studies": "studies/*.csv", "models": models})
    )
    return folder


def snakemake_seconds(folder: Path, snakefile: Path = SNAKEFILE) -> float:
    return run(folder, snakefile).seconds


def loop_on(seed: int) -> None:
    for family in FAMILIES:
        refit_loop(formula(family, PREDICTORS), study(ROWS, PREDICTORS, seed), family)


def loop_seconds(studies: int) -> float:
    """The statistics alone, over all cores, worked out from a few studies."""
    cores = os.cpu_count() or 1
    with ProcessPoolExecutor(cores) as pool:
        list(pool.map(loop_on, range(cores)))
        started = time.perf_counter()
        list(pool.map(loop_on, range(LOOPED * cores)))
        return (time.perf_counter() - started) * studies / (LOOPED * cores)


def cache_times(folder: Path) -> set[tuple[Path, int]]:
    return {(file, file.stat().st_mtime_ns) for file in folder.glob("results/cache/*/*")}


def main(scratch: Path, studies: int, times_more: int) -> None:
    folder = make_collection(scratch / "usual", studies)
    cold, loop = snakemake_seconds(folder), loop_seconds(studies)
    print(
        f"{studies} studies × 3 models, cold: {cold:.1f} s; the loop: {loop:.0f} s; "
        f"ratio {loop / cold:.1f}"
    )

    (scratch / "Snakefile").touch()
    again = min(snakemake_seconds(folder) for _ in range(5))
    empty = min(snakemake_seconds(scratch, scratch / "Snakefile") for _ in range(5))
    print(f"again: {again:.2f} s; an empty Snakefile: {empty:.2f} s; ratio {again / empty:.2f}")

    # The machine's speed drifts, so these runs stand between two cold ones.
    before, each = cache_times(folder), []
    for seed in range(studies, studies + ADDED):
        add_study(folder, seed)
        each.append(snakemake_seconds(folder))
    colds = cold, snakemake_seconds(make_collection(scratch / "second", studies))
    print(
        f"one more study: {mean(each):.1f} s, or {mean(each) / mean(colds):.0%} of the cold runs' "
        f"{mean(colds):.1f} s, with {len(cache_times(folder) - before) // ADDED} analyses computed"
    )

    release = first_release(scratch)
    earlier = make_collection(scratch / "earlier", studies)
    release_cold = snakemake_seconds(earlier, release)
    add_study(earlier, studies)
    print(
        f"the first release, cold: {release_cold:.1f} s; "
        f"one more study: {snakemake_seconds(earlier, release):.1f} s"
    )

    if times_more:
        many = snakemake_seconds(make_collection(scratch / "many", studies * times_more))
        print(f"{studies * times_more:,} studies, cold: {many:.0f} s; ratio {many / cold:.1f}")

    def help_seconds() -> float:
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "resi", "--help"], check=True, capture_output=True)
        return time.perf_counter() - started

    print(f"resi --help: {min(help_seconds() for _ in range(5)):.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--times-more", type=int, default=10)
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), **vars(parser.parse_args()))
