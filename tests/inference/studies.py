"""Made-up studies, and the way into the engine's fitted models."""

import warnings

import numpy as np
import pandas as pd

import resi
from resi.analysis.fitting import SharedTests, fit_models
from resi.data.dataframe import DataFrameTable
from resi.frame.model_frame import ModelFrames
from resi.options import read_options

METHODS = ("auto", "analytic", "studentized", "calibrated")


def study(n, seed=0):
    """No family fits its outcome exactly, so that nothing cancels by luck."""
    rng = np.random.default_rng(seed)
    x, g = rng.uniform(-1, 1, n), rng.integers(3, size=n)
    eta = 0.5 * x + 0.3 * g - 0.4 * x * (g == 1) + 0.2 * x**2
    return pd.DataFrame(
        {
            "x": x,
            "g": np.array(["a", "b", "c"])[g],
            "w": rng.uniform(0.5, 2, n),
            "o": rng.uniform(0, 0.1, n),
            "normal": eta + rng.normal(size=n),
            "skewed": eta + rng.gamma(0.2, 2, n),
            "positive": (2 + eta) * rng.gamma(4, 0.25, n),
            "count": rng.poisson(3 * np.exp(eta) * rng.gamma(5, 0.2, n)),
            "event": (rng.random(n) < 0.3 + 0.15 * eta).astype(int),
        }
    )


def anoes(formula, frame, **options):
    with warnings.catch_warnings(action="ignore"):
        return resi.anoes(formula, frame, **options)


def wald_of(formula, frame, **options):
    sample = ModelFrames(DataFrameTable(frame), read_options(options)).of(formula)
    return fit_models(sample, SharedTests())[0].wald


def bounds(result):
    return result.table[["ci_low", "ci_high"]].to_numpy().T
