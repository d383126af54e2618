"""Made-up studies of one effect, `y ~ x`, put together from a predictor and a kind of outcome."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import expit

Random = np.random.Generator
Columns = dict[str, np.ndarray]
Draw = Callable[[Random, int], np.ndarray]
# From the units' predictor and its slope, to columns. The slope is per unit of x.
Outcome = Callable[[Random, np.ndarray, float], Columns]


def groups(share: float = 0.5) -> Draw:
    return lambda rng, n: 1.0 * (np.arange(n) < round(share * n))


def random_groups(share: float) -> Draw:
    return lambda rng, n: 1.0 * (rng.random(n) < share)


def levels(count: int) -> Draw:
    """Equal groups, numbered from 0 to 1."""
    return lambda rng, n: np.arange(n) % count / (count - 1)


def one_sample(rng: Random, n: int) -> np.ndarray:
    return np.ones(n)


def normal(rng: Random, n: int) -> np.ndarray:
    return rng.normal(size=n)


def skewed(sigma: float) -> Draw:
    return lambda rng, n: rng.lognormal(0, sigma, n)


# Errors of mean 0 and variance 1, like `normal`
def student(df: int) -> Draw:
    return lambda rng, n: rng.standard_t(df, n) * np.sqrt(1 - 2 / df)


def log_normal(sigma: float) -> Draw:
    mean, spread = np.exp(sigma**2 / 2), np.sqrt(np.expm1(sigma**2))
    return lambda rng, n: (rng.lognormal(0, sigma, n) / mean - 1) / spread


def gamma(shape: float) -> Draw:
    return lambda rng, n: (rng.standard_gamma(shape, n) - shape) / np.sqrt(shape)


def contaminated(rng: Random, n: int) -> np.ndarray:
    return rng.normal(size=n) * np.where(rng.random(n) < 0.05, 4, 1) / np.sqrt(1.75)


def linear(errors: Draw = normal, spread: Callable[..., Any] = np.ones_like) -> Outcome:
    return lambda rng, x, slope: {"y": slope * x + spread(x) * errors(rng, len(x))}


def multiplied(errors: Draw, zeros: float = 0.0) -> Outcome:
    """A positive outcome whose spread grows with its mean, with a share of zeros."""
    return lambda rng, x, slope: {
        "y": np.exp(slope * x) * errors(rng, len(x)) * (rng.random(len(x)) >= zeros)
    }


def likert(*cuts: float) -> Outcome:
    return lambda rng, x, slope: {"y": 1.0 + np.digitize(slope * x + normal(rng, len(x)), cuts)}


def events(rate: float) -> Outcome:
    odds = np.log(rate / (1 - rate))
    return lambda rng, x, slope: {"y": 1.0 * (rng.random(len(x)) < expit(odds + slope * x))}


def counts(mean: float, shape: float = 1e6) -> Outcome:
    return lambda rng, x, slope: {
        "y": 1.0 * rng.poisson(mean * np.exp(slope * x) * rng.gamma(shape, 1 / shape, len(x)))
    }


def survival(share: float) -> Outcome:
    """About this share of the units have the event, where x is 0."""

    def draw(rng: Random, x: np.ndarray, slope: float) -> Columns:
        event = rng.exponential(np.exp(-slope * x))
        censoring = rng.exponential(share / (1 - share), len(x))
        return {"y": np.minimum(event, censoring), "died": 1.0 * (event < censoring)}

    return draw


def clustered(
    sizes: tuple[int, ...],
    correlation: float,
    errors: Draw = normal,
    within: bool = False,
    binary: bool = False,
) -> Outcome:
    """The units are clusters, whose sizes go round. `within` draws x anew for each row."""

    def draw(rng: Random, x: np.ndarray, slope: float) -> Columns:
        unit = np.repeat(np.arange(len(x)), np.resize(sizes, len(x)))
        rows = rng.permutation(x[unit]) if within else x[unit]
        y = slope * rows + np.sqrt(correlation) * errors(rng, len(x))[unit]
        y += np.sqrt(1 - correlation) * errors(rng, len(unit))
        return {"x": rows, "id": unit, "y": 1.0 * (y > 0.5) if binary else y}

    return draw


@dataclass(frozen=True)
class Recipe:
    units: int
    predictor: Draw
    outcome: Outcome
    slopes: tuple[float, ...]  # besides 0
    formula: str = "y ~ x"
    options: dict[str, Any] = field(default_factory=dict)
    exact_test: str = ""  # "t", "welch" or "anova", on the units' means
    known: dict[float, float] = field(default_factory=dict)  # slope -> its true RESI

    @property
    def is_additive(self) -> bool:
        """Whether the slope only adds to the outcome of a linear model, and has one df."""
        x, is_linear = np.array([0.0, 1.0, 2.0]), self.options.get("family") in (None, "huber")
        none, some = ({"x": x} | self.outcome(np.random.default_rng(0), x, s) for s in (0, 0.37))
        adds = np.allclose(some["y"] - none["y"], 0.37 * some["x"])
        return adds and is_linear and "factor" not in self.formula

    @property
    def runs(self) -> list[tuple[float, tuple[float, ...]]]:
        """The slopes to draw data with, each with the shifts that those data also serve."""
        slopes = (0.0, *self.slopes)
        return [(0.0, slopes)] if self.is_additive else [(slope, (0.0,)) for slope in slopes]

    @property
    def term(self) -> str:
        return "Intercept" if self.formula == "y ~ 1" else "x"

    def draw(self, rng: Random, slope: float, units: int | None = None) -> Columns:
        """With `z`, a covariate that has no effect."""
        x = self.predictor(rng, units or self.units)
        columns = {"x": x} | self.outcome(rng, x, slope)
        return columns | {"z": normal(rng, len(columns["y"]))}
