"""What `sensitivity` and `items` cost, against the same work without them."""

import tempfile
import warnings
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median

import numpy as np
import yaml

import resi
from benchmarks.coverage.items_and_modifiers import Design
from benchmarks.speed.baseline import formula
from benchmarks.speed.collection import PREDICTORS, make_collection
from benchmarks.speed.reading import seconds
from benchmarks.speed.whole_runs import run

STUDIES, ROUNDS = 20, 3
MODEL = {"formula": formula("gaussian", PREDICTORS)}
CHOICES = {
    "exclusions": {f"under_{limit}": {"filter": f"x1 < {limit}"} for limit in (1, 1.5, 2)},
    "covariates": {f"first_{n}": {"formula": formula("gaussian", n)} for n in (1, 2)},
    "outliers": {"downweighted": {"family": "huber"}},
}
ITEM_MODELS = {
    "linear GEE": ("y ~ treated", {"cluster": "id"}),
    "random intercept": ("y ~ treated + (1 | id)", {}),
    "random slope": ("y ~ treated + (treated | id)", {}),
    "logistic GEE": ("I(y > 0) ~ treated", {"cluster": "id", "family": "binomial"}),
    "mixed logistic": ("I(y > 0) ~ treated + (1 | id)", {"family": "binomial"}),
}


def whole_run(models: dict) -> float:
    with tempfile.TemporaryDirectory() as name:
        folder = make_collection(Path(name), STUDIES)
        config = {"studies": "studies/*.csv", "models": models}
        (folder / "config.yaml").write_text(yaml.safe_dump(config))
        return run(folder).seconds


def time_sensitivity() -> None:
    combinations = product(*([{}, *choice.values()] for choice in CHOICES.values()))
    written_out = {f"m{i}": MODEL | a | b | c for i, (a, b, c) in enumerate(combinations)}
    both = {"m": MODEL | {"sensitivity": CHOICES}}, written_out
    rounds = [[whole_run(models) for models in both] for _ in range(ROUNDS)]
    varied, written = map(median, zip(*rounds, strict=True))
    print(
        f"{len(written_out)} combinations of {STUDIES} studies: {varied:.1f} s; written out: "
        f"{written:.1f} s; ratio {varied / written:.2f}"
    )


def time_items(people: int, **shared: str) -> None:
    (frame,) = Design((people,), 100).labs(np.random.default_rng(1))
    for name, (text, options) in ITEM_MODELS.items():
        analyse = partial(resi.anoes, text, frame, **options, **shared)
        allowed, plain = (
            min(seconds(partial(analyse, items=items)) for _ in range(ROUNDS))
            for items in ("item", None)
        )
        print(
            f"100 items, {people} people, {name} {shared or ''}: {allowed:.2f} s; without items: "
            f"{plain:.2f} s; ratio {allowed / plain:.1f}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", resi.ResiWarning)
    time_sensitivity()
    time_items(30)
    time_items(100)
    time_items(30, interval="none")
