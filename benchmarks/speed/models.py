"""Speed of the models beyond the GLMs, against refits by statsmodels, or else by R."""

import argparse
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import resi
from benchmarks.model_settings import SETTINGS, Setting
from benchmarks.speed.baseline import cpu_seconds
from benchmarks.speed.model_refits import REFITS, Data, arrays

REPLICATES = 1000
TIMED_REFITS = 20


def _resample(data: Data, rng: np.random.Generator) -> Data:
    people = np.split(np.arange(len(data["id"])), np.flatnonzero(np.diff(data["id"])) + 1)
    drawn = [people[index] for index in rng.integers(len(people), size=len(people))]
    rows, copies = np.concatenate(drawn), np.repeat(np.arange(len(drawn)), list(map(len, drawn)))
    return {name: values[rows] for name, values in data.items()} | {"id": copies}


def _refit_seconds(name: str, setting: Setting, frame: pd.DataFrame) -> float:
    if name in REFITS:
        data, refit, rng = arrays(frame, setting.repeated), REFITS[name], np.random.default_rng(1)
        start, resamples = refit(data, None), [_resample(data, rng) for _ in range(TIMED_REFITS)]
        return (
            cpu_seconds(lambda: [refit(resample, start) for resample in resamples], 3)
            / TIMED_REFITS
        )
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder) / "study.csv", index=False)
        command = [
            "Rscript",
            Path(__file__).with_name("model_refits.R"),
            name,
            path,
            str(TIMED_REFITS),
        ]
        return float(subprocess.run(command, capture_output=True, check=True).stdout)


def speed(name: str, setting: Setting) -> str:
    """Time a whole analysis against 1,000 refits by other software, as a line of the table."""
    people = 235 if setting.repeated else 1560 if "survey" in setting.options else 1000
    frame = setting.draw(people, np.random.default_rng(1))
    call = partial(resi.anoes, setting.formula, frame, **setting.options)
    ours, theirs = cpu_seconds(call, 3), REPLICATES * _refit_seconds(name, setting, frame)
    rows = call(interval="percentile", replicates=2).rows_used
    return f"{name:<32}{rows:>6}{ours:>8.2f} s{theirs:>9.1f} s{theirs / ours:>7.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", help=", ".join(SETTINGS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"{'model':<32}{'rows':>6}{'resi':>10}{'refits':>11}{'ratio':>7}")
    for name in arguments.models or SETTINGS:
        print(speed(name, SETTINGS[name]), flush=True)


if __name__ == "__main__":
    main()
