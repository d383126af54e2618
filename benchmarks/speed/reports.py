"""CPU time of pooling and of each report, from stored results, as collections grow."""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import resi
from resi.meta.meta_settings import MetaSettings
from resi.meta.meta_tables import write_meta
from resi.meta.synthesis import Synthesis
from resi.report.output.report_files import write_html, write_pdf, write_pooled
from resi.report.report_settings import ReportSettings
from resi.results.collection_record import (
    AnalysisRecord,
    AnalysisStack,
    CollectionRecord,
    StudyRecord,
)

ROWS, REPLICATES = 200, 100
FAMILIES = {"score": "gaussian", "relapse": "binomial", "visits": "poisson"}


def study(number: int, outcomes: int) -> StudyRecord:
    """Three models of one outcome each, or one model of many."""
    random, name = np.random.default_rng(number), f"study {number}"
    group, age = random.integers(0, 2, ROWS), random.normal(size=ROWS)
    signal = random.normal(0.5, 0.2) * group + 0.3 * age
    data = {
        "group": np.where(group, "treated", "control"),
        "age": age,
        "score": random.normal(signal),
        "relapse": (random.logistic(signal) > 0).astype(int),
        "visits": random.poisson(np.exp(signal)),
    }
    data |= {f"region_{i}": random.normal(signal * i / outcomes) for i in range(outcomes)}
    frame, analyses = pd.DataFrame(data), []
    for outcome in [f"region_{i}" for i in range(outcomes)] or FAMILIES:
        options = {"family": FAMILIES.get(outcome), "replicates": REPLICATES}
        result = resi.anoes(f"{outcome} ~ group + age", frame, **options)
        model = "regions" if outcomes else outcome
        analyses.append(
            AnalysisRecord(model, outcome, "ok", "", ROWS, ROWS, study=name, result=result)
        )
    about = {"year": 2000.0 + number % 20, "region": "NESW"[number % 4]}
    return StudyRecord(
        name, f"s{number}", f"{name}.csv", about, (), tuple(map(AnalysisStack.of_one, analyses))
    )


def cpu_time(write: Callable[..., object], *arguments: object) -> float:
    start = time.process_time()
    write(*arguments)
    return time.process_time() - start


def times(studies: list[StudyRecord], folder: Path) -> list[float]:
    models = {each.model: "{outcome} ~ group + age" for each in studies[0].analyses}
    collection, meta = CollectionRecord(tuple(studies), models, {}).restacked(), MetaSettings()
    start = time.process_time()
    write_meta(synthesis := Synthesis(collection, meta), folder)
    return [
        time.process_time() - start,
        cpu_time(write_pooled, synthesis, folder),
        cpu_time(write_html, collection, meta, ReportSettings(), folder),
        cpu_time(write_pdf, collection, meta, ReportSettings(), folder),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder to leave the reports in")
    keep = parser.parse_args().keep
    warnings.simplefilter("ignore", resi.ResiWarning)
    studies = [study(number, 0) for number in range(2000)]
    cases = {f"{k:,} studies, 3 models": studies[:k] for k in (4, 60, 200, 2000)}
    cases["4 studies, 500 outcomes"] = [study(number, 500) for number in range(4)]
    with tempfile.TemporaryDirectory() as scratch:
        times(studies[:1], Path(scratch))  # loads the libraries
        heads = ("meta", "xlsx", "html", "pdf", "total")
        print(f"{'CPU seconds':26}" + "".join(f"{head:>8}" for head in heads))
        totals = []
        for name, chosen in cases.items():
            found = times(chosen, (keep or Path(scratch)) / name.replace(",", "").replace(" ", "-"))
            totals.append(sum(found))
            print(f"{name:26}" + "".join(f"{t:8.1f}" for t in (*found, sum(found))), flush=True)
    print(f"2,000 studies cost {totals[3] / totals[2]:.1f} times what 200 do.")


if __name__ == "__main__":
    main()
