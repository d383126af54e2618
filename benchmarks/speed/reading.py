"""Time the reading and typing of files: CSV against pandas.read_csv, and R's .rds."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from resi.data.study import load_studies
from resi.data.study_spec import StudySpec

# Each form comes with the arguments that pandas needs to write it and to read it.
FORMS = {
    "plain": ({}, {}),
    "semicolons, decimal commas": ({"sep": ";", "decimal": ","},) * 2,
    "quoted text, NA, CRLF": ({"quoting": 2, "na_rep": "NA", "lineterminator": "\r\n"}, {}),
    "title and footnote": ({}, {"skiprows": 2, "nrows": 1_000_000}),
}
MODEL_COLUMNS = ("accuracy", "group", "age", "gender")
_READ_RDS = """
import sys, time
from pathlib import Path
try:
    from resi.data.readers import r_data
except ImportError:  # release d39192d
    from resi.data import r_data
from resi.data.study import StudySpec, load_studies
start = time.process_time()
(study,) = load_studies(StudySpec("study.rds"), Path(sys.argv[1]))
for name in sys.argv[2:]:
    study.column(name)
print(time.process_time() - start)
"""


def make_frame(rows: int) -> pd.DataFrame:
    random = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "visit": random.integers(1, 6, rows),
            "age": random.integers(18, 90, rows),
            "group": random.choice(["control", "patient", "sibling"], rows),
            "gender": random.choice(["female", "male"], rows),
            "accuracy": random.random(rows).round(4),
            "volume": random.normal(1200, 100, rows),
            "score": np.where(
                random.random(rows) < 0.05, np.nan, random.normal(size=rows).round(2)
            ),
            "events": random.poisson(3, rows),
        }
    )


def read_columns(path: Path, names: tuple[str, ...] = ()) -> None:
    (study,) = load_studies(StudySpec(path.name), path.parent)
    for name in names or study.column_names:
        study.column(name)


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def long_files() -> None:
    print(f"{'rows':>9}  {'form':<28}{'pandas ms':>10}{'resi ms':>10}{'ratio':>7}  4 of 8 columns")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "study.csv"
        for rows, repeats in ((200, 50), (1_000_000, 5)):
            frame = make_frame(rows)
            for form, (writing, reading) in FORMS.items():
                text = frame.to_csv(index=False, **writing)
                if "skiprows" in reading:
                    text = f"Memory study\n\n{text}\nSource: the second wave\n"
                path.write_bytes(text.encode())
                readers = (
                    partial(pd.read_csv, path, **reading),
                    partial(read_columns, path),
                    partial(read_columns, path, MODEL_COLUMNS),
                )
                # The readers take turns, so that all meet the same load on the machine.
                rounds = [list(map(seconds, readers)) for _ in range(repeats)]
                theirs, ours, model = np.min(rounds, axis=0)
                times = f"{theirs * 1000:>10.1f}{ours * 1000:>10.1f}{ours / theirs:>7.2f}"
                print(f"{rows:>9,}  {form:<28}{times}{model / theirs:>16.2f}")


def wide_file(folder: Path) -> None:
    path = folder / "wide.csv"
    values = np.random.default_rng(1).normal(size=(300, 10_000)).round(4)
    pd.DataFrame(values).add_prefix("v").to_csv(path, index=False)
    readers = partial(pd.read_csv, path), partial(read_columns, path)
    theirs, ours = np.min([list(map(seconds, readers)) for _ in range(2)], axis=0)
    print(f"300 x 10,000: pandas {theirs:.2f} s, resi {ours:.2f} s, ratio {ours / theirs:.2f}")


def r_file(folder: Path, release: Path | None) -> None:
    """Time the reading of a large .rds file, each version in a new process. This needs Rscript."""
    make_frame(1_000_000).assign(id=lambda d: "S" + d.index.astype(str)).to_csv(
        folder / "r.csv", index=False
    )
    script = 'd <- read.csv("r.csv"); d$group <- factor(d$group); saveRDS(d, "study.rds")'
    subprocess.run(["Rscript", "-e", script], cwd=folder, check=True)
    for name, root in {"now": Path(__file__).parents[2], "release": release}.items():
        if root:
            command = [sys.executable, "-c", _READ_RDS, str(folder), *MODEL_COLUMNS]
            environment = os.environ | {"PYTHONPATH": str(root)}
            took = subprocess.check_output(command, cwd=root, env=environment, text=True)
            print(f".rds of 1,000,000 rows and 9 columns, {name}: {float(took):.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("long", "wide", "rds"))
    parser.add_argument("--release", type=Path, help="the folder of release d39192d; needs rdata")
    arguments = parser.parse_args()
    if arguments.part in (None, "long"):
        long_files()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.part in (None, "wide"):
            wide_file(Path(folder))
        if arguments.part in (None, "rds") and shutil.which("Rscript"):
            r_file(Path(folder), arguments.release)


if __name__ == "__main__":
    main()
