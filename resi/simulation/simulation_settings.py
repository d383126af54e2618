"""The scenarios of the simulation, and the config's `simulation` key, which chooses among them.

This module loads on every parse of the Snakefile, so it imports nothing heavy.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from resi.messages.errors import ConfigError
from resi.options import OPTIONS, Options, read_option
from resi.tables import limits

_TENTHS_EXPOSED = 3
_GAMMA_SHAPE = 0.1  # a skewness of 2/√0.1 = 6.3
_SPREADS = {"equal": (1.0, 1.0), "unequal": (0.5, 1.5)}  # the SD of ε where x is 0 and 1


# The eleven bootstraps of the paper's Table 1: name -> (resampling, multiplier)
BOOTSTRAPS = {
    resampling if multiplier == "none" else f"{resampling}_{multiplier}": (resampling, multiplier)
    for resampling in ("pairs", "wild", "residual", "independent")
    for multiplier in OPTIONS["multiplier"]["choices"]
    if (resampling, multiplier) != ("wild", "none")
}
ESTIMATORS = ("oracle", "parametric", "robust")
_INTERVALS = [name for name in OPTIONS["interval"]["choices"] if name != "none"]
_MOST_SCENARIOS = 10_000

# The grid: key -> the paper's values, and the schema of one value
_GRID: dict[str, tuple[list[Any], dict[str, Any]]] = {
    "n": ([50, 100, 250, 500], {"type": "integer", "minimum": 10, "maximum": 1_000_000}),
    "resi": ([0, 0.33, 0.66, 1], {"type": "number", "minimum": 0, "maximum": 100}),
    "variances": (["equal", "unequal"], {"enum": ["equal", "unequal"]}),
    "errors": (["normal", "gamma"], {"enum": ["normal", "gamma"]}),
    "covariate": (["fixed", "random"], {"enum": ["fixed", "random"]}),
}
_METHODS: dict[str, tuple[list[Any], dict[str, Any]]] = {
    "estimators": (list(ESTIMATORS), {"enum": list(ESTIMATORS)}),
    "intervals": (["chisq", "f", "percentile"], {"enum": _INTERVALS}),
    "bootstraps": (["pairs"], {"enum": [*BOOTSTRAPS, "all"]}),
}
_OPTIONS = ("replicates", "level", "seed")

KEYS: dict[str, dict[str, Any]] = {
    "simulation": {
        "description": "the grid, counts and methods of the target `simulation`",
        "type": "object",
        "additionalProperties": False,
        "properties": {
            **{
                key: {"type": ["array", "string", "number"], "minItems": 1, "items": schema}
                | {"if": {"type": "array"}, "else": schema}
                for key, (_, schema) in (_GRID | _METHODS).items()
            },
            "datasets": {"type": "integer", "minimum": 2, "maximum": limits.REPLICATES},
            **{name: {} for name in _OPTIONS},
        },
    }
}


@dataclass(frozen=True)
class Scenario:
    """One scenario of Kang et al.: y = βx + ε, with x = 1 for 30% of the sample."""

    n: int
    resi: float
    variances: str  # equal or unequal
    errors: str  # normal or gamma
    covariate: str  # fixed or random

    @property
    def name(self) -> str:
        return f"n{self.n}-s{self.resi!r}-{self.variances}-{self.errors}-{self.covariate}"

    @property
    def _exposed(self) -> int:
        return math.ceil(self.n * _TENTHS_EXPOSED / 10)

    @property
    def _share(self) -> float:
        return self._exposed / self.n if self.covariate == "fixed" else _TENTHS_EXPOSED / 10

    @property
    def covariance(self) -> list[list[float]]:
        """The true covariance Σ/n of the intercept and the slope, for the oracle estimator."""
        spread_0, spread_1 = _SPREADS[self.variances]
        # These are the variances of the two groups' means.
        variance_0 = spread_0**2 / (1 - self._share) / self.n
        variance_1 = spread_1**2 / self._share / self.n
        return [[variance_0, -variance_0], [-variance_0, variance_0 + variance_1]]

    @property
    def slope(self) -> float:
        """The slope β = S·√(σ₀²/(1 − π) + σ₁²/π), which makes the true RESI equal to S."""
        return self.resi * math.sqrt(self.n * self.covariance[1][1])

    def draw(self, rng: Any) -> tuple[Any, Any]:
        """Draw one data set with a NumPy Generator: x and y, (n,) each."""
        if self.covariate == "fixed":
            x = (rng.permutation(self.n) < self._exposed).astype(float)
        else:
            x = (rng.random(self.n) < self._share).astype(float)
        if self.errors == "normal":
            errors = rng.standard_normal(self.n)
        else:
            centred = rng.standard_gamma(_GAMMA_SHAPE, self.n) - _GAMMA_SHAPE
            errors = centred / math.sqrt(_GAMMA_SHAPE)
        spread_0, spread_1 = _SPREADS[self.variances]
        return x, self.slope * x + errors * (spread_0 + (spread_1 - spread_0) * x)


@dataclass(frozen=True)
class SimulationSettings:
    scenarios: tuple[Scenario, ...]
    estimators: tuple[str, ...]
    intervals: tuple[str, ...]
    bootstraps: tuple[str, ...]  # those of the percentile interval
    datasets: int
    replicates: int
    level: float
    seed: int
    paper: str

    def per_scenario(self) -> dict[str, Any]:
        """Return the settings that decide the numbers of any one scenario."""
        return {
            key: value for key, value in vars(self).items() if key not in ("scenarios", "paper")
        }


def read_settings(config: Mapping[str, Any]) -> SimulationSettings:
    given = config.get("simulation") or {}

    def values(key: str) -> tuple[Any, ...]:
        value = given.get(key, (_GRID | _METHODS)[key][0])
        return tuple(dict.fromkeys(value if isinstance(value, list) else [value]))

    if len(values("n")) * len(values("resi")) * 8 > _MOST_SCENARIOS:
        raise ConfigError(
            f"The grid may have {_MOST_SCENARIOS:,} scenarios. Shorten 'n' or 'resi'."
        )
    sizes = sorted(map(int, values("n"))), sorted(map(float, values("resi")))
    grid = product(*sizes, *map(values, ("variances", "errors", "covariate")))
    options = {name: read_option(name, given.get(name)) for name in _OPTIONS}
    if "bootstraps" in given and "percentile" not in values("intervals"):
        raise ConfigError("'bootstraps' needs 'percentile' among the 'intervals'.")
    return SimulationSettings(
        scenarios=tuple(Scenario(*point) for point in grid),
        estimators=values("estimators"),
        intervals=values("intervals"),
        bootstraps=tuple(BOOTSTRAPS) if "all" in values("bootstraps") else values("bootstraps"),
        datasets=int(given.get("datasets", 1000)),
        paper=str(config.get("paper", "A4")).capitalize(),
        **{name: getattr(Options, name) if v is None else v for name, v in options.items()},
    )
