"""One refit of each model by statsmodels, with a robust covariance where it has one.

Each works on arrays, with no formula, and starts from `start`, the estimate on all the data.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize, special
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.discrete.truncated_model import TruncatedLFNegativeBinomialP, TruncatedLFPoisson

Data = dict[str, np.ndarray]
ROBUST = {"disp": 0, "cov_type": "HC0"}


def arrays(frame: pd.DataFrame, repeated: bool) -> Data:
    data = {name: values.to_numpy() for name, values in frame.drop(columns="arm").items()}
    columns = [np.ones(len(frame)), frame["arm"] == "b", frame["arm"] == "c", frame["x"]]
    return data | {"X": np.column_stack(columns + [frame["visit"]] * repeated)}


def _gee(outcome: str, family: Any, structure: Callable[[], Any], d: Data, start: Any) -> Any:
    model = sm.GEE(d[outcome], d["X"], d["id"], family=family, cov_struct=structure())
    return model.fit(start_params=start).params


def _mixed(d: Data, start: Any) -> Any:
    model = sm.MixedLM(d["growing"], d["X"], d["id"], d["X"][:, [0, 4]])
    return model.fit(start_params=start).params_object


def _cox(d: Data, start: Any) -> Any:
    model = sm.PHReg(d["weibull"], d["X"][:, 1:], d["weibull_event"], ties="efron")
    return model.fit(groups=np.arange(len(d["X"])), start_params=start).params


class _FailureTime(GenericLikelihoodModel):
    """Refit a model that statsmodels lacks, by giving it the likelihood and its exact scores."""

    def _terms(self, params: np.ndarray) -> tuple[np.ndarray, ...]:
        z, event = (self.endog - self.exog @ params[:-1]) / np.exp(params[-1]), self.event
        if self.error == "weibull":
            return z, event * z - np.exp(z), event - np.exp(z)
        if self.error == "loglogistic":
            log = event * z - (1 + event) * np.logaddexp(0, z)
            return z, log, event - (1 + event) * special.expit(z)
        tail = special.log_ndtr(-z)
        hazard = np.exp(-z * z / 2 - tail) / np.sqrt(2 * np.pi)
        return z, np.where(event, -z * z / 2, tail), -np.where(event, z, hazard)

    def loglikeobs(self, params: np.ndarray) -> np.ndarray:
        return self._terms(params)[1] - self.event * params[-1]

    def score_obs(self, params: np.ndarray) -> np.ndarray:
        z, _, slope = self._terms(params)
        location = self.exog * (slope / np.exp(params[-1]))[:, None]
        return -np.column_stack([location, z * slope + self.event])

    def score(self, params: np.ndarray) -> np.ndarray:
        return self.score_obs(params).sum(axis=0)

    def hessian(self, params: np.ndarray) -> np.ndarray:
        return optimize.approx_fprime(params, self.score)


def _failure_time(error: str, d: Data, start: Any) -> Any:
    model = _FailureTime(np.log(d[error]), d["X"], extra_params_names=["log_scale"])
    model.error, model.event = error, d[f"{error}_event"]
    start = np.array([6.0, 0, 0, 0, 0]) if start is None else start
    return model.fit(start, method="bfgs", **ROBUST).params


def _negative_binomial(d: Data, start: Any) -> Any:
    return sm.NegativeBinomial(d["count"], d["X"]).fit(start, **ROBUST).params


def _zero_inflated(model: Any, outcome: str, d: Data, start: Any) -> Any:
    return model(d[outcome], d["X"], d["X"][:, [0, 3]]).fit(start, maxiter=200, **ROBUST).params


def _hurdle(model: Any, outcome: str, d: Data, start: Any) -> Any:
    """Refit a hurdle model part by part, as that of statsmodels has no logistic zero part."""
    count, zero = start or (None, None)
    return (
        model(d[outcome], d["X"]).fit(count, maxiter=200, **ROBUST).params,
        sm.Logit(d[outcome] > 0, d["X"][:, [0, 3]]).fit(zero, **ROBUST).params,
    )


def _nonlinear(d: Data, start: Any) -> Any:
    """Refit a nonlinear model by scipy, as statsmodels has none."""

    def curve(dose: np.ndarray, top: float, gain: float, half: float) -> np.ndarray:
        return (top + gain * d["X"][:, 2]) * dose / (half + dose)

    fit = optimize.least_squares(
        lambda theta: curve(d["dose"], *theta) - d["response"],
        [1, 0, 2] if start is None else start,
        method="lm",
    )
    half = np.linalg.solve(fit.jac.T @ fit.jac, fit.jac.T * fit.fun)
    np.matmul(half, half.T)  # the sandwich
    return fit.x


def _pairwise(d: Data, start: Any) -> Any:
    design = np.hstack([d["X"], d["X"][:, 1:3] * d["X"][:, 3:]])
    return sm.OLS(d["unequal"], design).fit(cov_type="HC3").t_test(np.eye(6)[1:3]).tvalue


REFITS: dict[str, Callable[[Data, Any], Any]] = {
    "gee_exchangeable": partial(_gee, "yes", sm.families.Binomial(), sm.cov_struct.Exchangeable),
    "gee_ar1": partial(
        _gee, "drifting", sm.families.Gaussian(), partial(sm.cov_struct.Autoregressive, grid=True)
    ),
    "mixed": _mixed,
    "cox": _cox,
    **{error: partial(_failure_time, error) for error in ("weibull", "lognormal", "loglogistic")},
    "negative_binomial": _negative_binomial,
    "zero_inflated_poisson": partial(_zero_inflated, sm.ZeroInflatedPoisson, "poisson_zeros"),
    "zero_inflated_negative_binomial": partial(
        _zero_inflated, sm.ZeroInflatedNegativeBinomialP, "spread_zeros"
    ),
    "hurdle_poisson": partial(_hurdle, TruncatedLFPoisson, "poisson_zeros"),
    "hurdle_negative_binomial": partial(_hurdle, TruncatedLFNegativeBinomialP, "spread_zeros"),
    "huber": lambda d, start: sm.RLM(d["score"], d["X"]).fit(start_params=start).params,
    "nonlinear": _nonlinear,
    "pairwise": _pairwise,
}
