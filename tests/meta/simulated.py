"""Small simulated collections, run through the real engine."""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import resi
from resi.results.collection_record import (
    AnalysisRecord,
    AnalysisStack,
    CollectionRecord,
    StudyRecord,
)

FROM_R = json.loads((Path(__file__).parent / "related.json").read_text())


def close(found, expected):
    np.testing.assert_allclose(np.array(found, dtype=float), expected, rtol=1e-5, atol=1e-9)


def bcg_rows():
    """The BCG trials as rows of `published`."""
    return [
        {"study": f"trial {row.Index}", "term": "group"}
        | {"events1": row.tpos, "n1": row.tpos + row.tneg}
        | {"events2": row.cpos, "n2": row.cpos + row.cneg}
        | {"about": {"ablat": row.ablat, "year": row.year, "alloc": row.alloc}}
        for row in pd.DataFrame(FROM_R["bcg"]["data"]).itertuples()
    ]


def trial(seed, n=120, effect=-0.6):
    """`effect` is Cohen's d of treated against control, so the RESI is half of it."""
    random = np.random.default_rng(seed)
    treated, age = random.integers(0, 2, n), random.normal(40, 10, n)
    signal = effect * treated + 0.03 * (age - 40)
    return pd.DataFrame(
        {
            "score": signal + random.normal(size=n),
            "relapse": np.where(signal + random.logistic(size=n) > 0, "yes", "no"),
            "visits": random.poisson(np.exp(1 + 0.3 * signal)),
            "group": np.where(treated, "treated", "control"),
            "age": age,
            "site": random.choice(["north", "south", "west"], n),
        }
    )


def fit(formula, frame, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", resi.ResiWarning)
        return resi.anoes(formula, frame, **{"replicates": 100} | options)


def record(study, model, result):
    """`result` is a Result, or the message of a failure."""
    if isinstance(result, str):
        return AnalysisRecord(model, "", "failed", result, study=study)
    message = " ".join(note.message for note in result.notes)
    rows = result.rows_read, result.rows_used
    status = "warning" if message else "ok"
    return AnalysisRecord(model, result.outcome, status, message, *rows, study=study, result=result)


def collect(results, about=None, notes=None):
    """A collection from {study: {model: a result, a list of results or a failure's message}}."""
    studies, models = [], {}
    for number, (name, by_model) in enumerate(results.items()):
        analyses = []
        for model, given in by_model.items():
            for result in given if isinstance(given, list) else [given]:
                analyses.append(AnalysisStack.of_one(record(name, model, result)))
                models[model] = models.get(model) or getattr(result, "formula", "")
        own = (about or {}).get(name, {}), (notes or {}).get(name, ()), tuple(analyses)
        studies.append(StudyRecord(name, f"s{number}", f"studies/s{number}.csv", *own))
    return CollectionRecord(tuple(studies), models, {})


def trials(k, formula="score ~ group + age", **options):
    """{study: {"main": result}} for k studies of different sizes."""
    return {
        f"study {i}": {"main": fit(formula, trial(i, 60 + 17 * (i % 11)), **options)}
        for i in range(k)
    }


def with_analysis(study, **fields):
    """A study of one analysis, with some fields of that analysis changed."""
    return replace(study, stacks=(AnalysisStack.of_one(replace(study.analyses[0], **fields)),))
