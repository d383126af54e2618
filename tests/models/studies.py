"""One simulated study with an outcome for every model, and the models themselves."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import resi
from resi.analysis.fitting import SharedTests, fit_models
from resi.data.dataframe import DataFrameTable
from resi.frame.model_frame import ModelFrames
from resi.options import read_options


@cache
def study(people=60, seed=3):
    """Up to four visits of each person, some missed, with the rows in no order."""
    rng = np.random.default_rng(seed)
    person, visit = np.divmod(rng.permutation(4 * people)[: int(3.4 * people)], 4)
    n = len(person)
    group, x = person % 3, rng.normal(size=n)
    level, slope = rng.normal(size=(2, people))[:, person]
    eta = 0.3 * x + 0.3 * (group == 1) + 0.1 * visit + 0.4 * level
    failure, dropout = rng.weibull(1.4, n) * np.exp(-eta), rng.exponential(3, n)
    count = rng.negative_binomial(3, 3 / (3 + np.exp(1.2 + eta)))
    dose = rng.choice([0, 0.5, 1, 2, 4, 8], n)
    return pd.DataFrame(
        {
            "id": [f"person-{i:03}" for i in person],
            "visit": visit,
            "next_visit": visit + 1,
            "half": visit // 2,
            "group": np.array(["a", "b", "c"])[group],
            "site": np.where(person < people / 2, "north", "south"),
            "x": x,
            "w": rng.uniform(0.5, 2, n),
            "score": 10 + 2 * eta + 0.4 * slope * visit + rng.standard_t(5, n),
            "yes": (eta + rng.logistic(size=n) > 0.3) * 1,
            "amount": rng.gamma(6, np.exp(eta / 2) / 6),
            "count": count,
            "inflated": count * (rng.random(n) > 1 / (1 + np.exp(0.7 - 0.5 * x))),
            "days": np.ceil(20 * np.minimum(failure, dropout)),
            "died": (failure < dropout) * 1,
            "dose": dose,
            "response": 5 * dose / (1.5 + dose) + 0.2 * level + rng.normal(0, 0.4, n),
        }
    )


def _model(formula, family, **options):
    return formula, {"family": family, **options}


CURVE = {"start": {"top": 4, "half": 1, "hill": 1}}
MODELS = {
    "gee_independence": _model(
        "yes ~ group + x", "binomial", cluster="id", correlation="independence"
    ),
    "gee_exchangeable": _model("count ~ group * x", "poisson", cluster="id", weights="w"),
    "gee_gamma": _model("amount ~ group + x", "gamma", cluster="id"),
    "gee_ar1": _model(
        "score ~ group + x", "gaussian", cluster="id", correlation="ar1", time="visit"
    ),
    "mixed_intercept": _model("score ~ group + x + (1 | id)", "gaussian", weights="w"),
    "mixed_slope": _model("score ~ group * visit + (visit | id)", "gaussian"),
    "cox": _model("Surv(days, died) ~ group * x", "cox"),
    "cox_strata": _model("Surv(days, died) ~ group + x + strata(site)", "cox", weights="w"),
    "cox_start_stop": _model("Surv(visit, next_visit, yes) ~ group + x", "cox", cluster="id"),
    "cox_clusters": _model("Surv(days, died) ~ group + x", "cox", cluster="id"),
    "weibull": _model("Surv(days, died) ~ group + x + strata(site)", "weibull"),
    "lognormal": _model("Surv(days, died) ~ group + x", "lognormal", weights="w"),
    "loglogistic": _model("Surv(days, died) ~ group + x", "loglogistic"),
    "negative_binomial": _model("count ~ group + x + offset(log(w))", "negative_binomial"),
    **{
        family: _model("inflated ~ group + x | x", family)
        for model in ("zero_inflated", "hurdle")
        for family in (f"{model}_poisson", f"{model}_negative_binomial")
    },
    "huber": _model("score ~ group + x", "huber"),
    "huber_clusters": _model("score ~ group + x", "huber", cluster="id"),
    "nonlinear": _model("response ~ top * dose^hill/(half^hill + dose^hill)", "nonlinear", **CURVE),
}
# They owe the same to the contract, but are spared the slower tests.
FURTHER_MODELS = {
    "ordinal": _model("pmin(count, 3) ~ group + x", "ordinal", weights="w"),
    "ordinal_with_rare_categories": _model("count ~ group + x", "ordinal", link="probit"),
    "ordinal_clusters": _model("pmin(count, 3) ~ group + x", "ordinal", cluster="id"),
    "multinomial": _model("group ~ site + x", "multinomial"),
    "firth": _model("I(yes * (group != 'b')) ~ group + x", "binomial", penalty="firth"),
    "mixed_binomial": _model("I(score > 10.5) ~ group + x + (1 | id)", "binomial"),
    "mixed_poisson": _model("count ~ group + x + offset(log(w)) + (1 | id)", "poisson"),
    "mm": _model("score ~ x", "mm"),
    "robust_binomial": _model("yes ~ group + x", "robust_binomial"),
    "robust_poisson": _model("count ~ group + x", "robust_poisson"),
    "nested": _model("score ~ group + x + (1 | id/half)", "gaussian"),
}
every_model = pytest.mark.parametrize(("formula", "options"), MODELS.values(), ids=MODELS)


def fitted_models(formula, frame, options):
    sample = ModelFrames(DataFrameTable(frame), read_options(options)).of(formula)
    return fit_models(sample, SharedTests())


def quick(formula, frame=None, **options):
    """The estimates, with a token bootstrap."""
    return resi.anoes(formula, frame, **{"replicates": 2, "interval": "percentile"} | options)


def flags(result):
    return {note.flag for note in result.notes} - {
        "replicates_dropped",
        "no_interval",
        "no_standard_error",
    }


def column(result, name, **where):
    table = result.table
    for key, value in where.items():
        table = table[table[key] == value]
    assert len(table)
    return table[name].to_numpy()
