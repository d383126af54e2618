"""From two CSV files to a row per person, by `join` and `summarise`, against plain pandas."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.speed.reading import seconds
from resi.data.study import load_studies
from resi.data.study_spec import read_spec

TRIALS, PEOPLE = 1_000_000, 20_000
STEPS = [
    {"join": {"path": "people.csv", "by": "id"}},
    {"summarise": {"by": "id", "columns": {"time": "mean(rt)", "spread": "sd(rt)", "n": "n()"}}},
]
USED = ("time", "spread", "n", "group", "age")


def write_files(folder: Path, ids: np.ndarray) -> None:
    random = np.random.default_rng(1)
    group, age = random.choice(["control", "patient"], PEOPLE), random.integers(18, 90, PEOPLE)
    pd.DataFrame({"id": ids, "group": group, "age": age}).to_csv(folder / "people.csv", index=False)
    times = np.where(random.random(TRIALS) < 0.03, np.nan, random.gamma(9, 60, TRIALS).round(1))
    trials = {"id": random.choice(ids, TRIALS), "block": random.integers(1, 9, TRIALS), "rt": times}
    pd.DataFrame(trials).to_csv(folder / "trials.csv", index=False)


def with_resi(folder: Path) -> list:
    (study,) = load_studies(read_spec({"path": "trials.csv", "prepare": STEPS}), folder)
    return [study.column(name).values for name in USED]


def with_pandas(folder: Path) -> pd.DataFrame:
    trials, people = (pd.read_csv(folder / f"{name}.csv") for name in ("trials", "people"))
    groups = trials.merge(people, on="id", how="left", validate="many_to_one").groupby("id")
    own = {"time": ("rt", "mean"), "spread": ("rt", "std"), "n": ("rt", "size")}
    return groups.agg(**own, group=("group", "first"), age=("age", "first"))


def main() -> None:
    numbers = np.arange(PEOPLE)
    for kind, ids in (("numbers", numbers), ("text", np.char.add("sub-", numbers.astype(str)))):
        with tempfile.TemporaryDirectory() as name:
            write_files(folder := Path(name), ids)
            means = np.sort(with_resi(folder)[0])
            np.testing.assert_allclose(means, np.sort(with_pandas(folder)["time"]))
            ours, plain = (
                min(seconds(lambda work=work, folder=folder: work(folder)) for _ in range(3))
                for work in (with_resi, with_pandas)
            )
        print(f"keys are {kind}: resi {ours:.2f} s, pandas {plain:.2f} s, ratio {ours / plain:.2f}")


if __name__ == "__main__":
    main()
