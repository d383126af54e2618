"""What the speed benchmarks share: made-up studies, a timer and the statsmodels refit loop."""

import time
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

REPLICATES = 1000


def study(rows: int, predictors: int, seed: int = 0) -> pd.DataFrame:
    """Make a study with a two-level `group`, x1, x2, ..., and an outcome for three families."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, predictors - 1))
    treated = rng.random(rows) < 0.5
    signal = 0.5 * treated + x @ np.full(predictors - 1, 0.5 / np.sqrt(predictors))
    frame = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(predictors - 1)])
    return frame.assign(
        group=pd.Categorical.from_codes(treated.astype(int), ["control", "treated"]),
        gaussian=signal + rng.normal(size=rows),
        binomial=(rng.random(rows) < 1 / (1 + np.exp(0.5 - signal))).astype(int),
        poisson=rng.poisson(np.exp(0.5 * signal)),
    )


def formula(outcome: str, predictors: int) -> str:
    return f"{outcome} ~ " + " + ".join(["group", *(f"x{j}" for j in range(1, predictors))])


def cpu_seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """Return the least processor time of several runs of `work`."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def refit_loop(text: str, frame: pd.DataFrame, family: str) -> None:
    """Bootstrap the plain way: build the matrix once, and let statsmodels fit each resample."""
    import statsmodels.api as sm
    from formulaic import model_matrix

    y, x = (np.asarray(side) for side in model_matrix(text, frame))
    rng = np.random.default_rng(0)
    families = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}
    with warnings.catch_warnings(action="ignore"):
        for _ in range(REPLICATES):
            rows = rng.integers(len(y), size=len(y))
            if family == "gaussian":
                sm.OLS(y[rows, 0], x[rows]).fit(cov_type="HC3")
            else:
                sm.GLM(y[rows, 0], x[rows], family=families[family]).fit(cov_type="HC3")
