"""The run of one scenario: many data sets are analysed, and summarised with Monte Carlo errors.

The quantity is the paper's: the unsigned RESI of x. Every estimator and interval meets the same
data sets, and the estimators of one data set share its replicates.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from resi.analysis.engine import Execution, analyse_one
from resi.data.dataframe import DataFrameTable
from resi.frame.model_frame import ModelFrames
from resi.inference.intervals import interval_bounds
from resi.inference.resampling import Resamples, Sampler, bootstrap
from resi.inference.sampling_distribution import SamplingDistribution
from resi.inference.wald import Hypothesis, WaldStatistics, WaldTests, usable_replicates
from resi.messages.errors import FitError
from resi.models.families.linear import LinearEstimator
from resi.models.family_table import INTERCEPT
from resi.models.model_data import Predictors
from resi.options import read_options
from resi.simulation.simulation_settings import BOOTSTRAPS, Scenario, SimulationSettings
from resi.tables.arrays import Array

_INVERTED = ("chisq", "f")
_SLOPE = Hypothesis(np.array([[0.0, 1.0]]))


@dataclass(frozen=True, eq=False)
class DataSet:
    """One simulated data set, with the test of its slope under each estimator of the covariance."""

    x: Array
    y: Array
    stream: tuple[str, ...]
    walds: dict[str, WaldStatistics]  # by estimator
    redrawn: int


def draw_data_set(scenario: Scenario, index: int, seed: int) -> DataSet:
    """Draw a scenario's data set of this number, and again while some estimator does not exist."""
    stream = (scenario.name, str(index))
    rng = np.random.default_rng([seed, index, *scenario.name.encode()])
    redrawn = 0
    while True:
        x, y = scenario.draw(rng)
        if walds := _slope_tests(scenario, x, y):
            return DataSet(x, y, stream, walds, redrawn)
        redrawn += 1


def _slope_tests(scenario: Scenario, x: Array, y: Array) -> dict[str, WaldStatistics] | None:
    """Test the slope under each estimator of the covariance, or return None if one fails."""
    try:
        predictors = Predictors(np.column_stack([np.ones(len(x)), x]), (INTERCEPT, "x"))
        estimator = LinearEstimator("y", y, predictors, None)
    except FitError:
        return None
    basis = estimator.coordinates.basis
    fit, tests = estimator.fit(estimator.unit_weights()), WaldTests([_SLOPE], basis, np.zeros(2))
    back = np.linalg.inv(basis)
    kinds: dict[str, Any] = {
        "oracle": back @ scenario.covariance @ back.T,
        "parametric": "parametric",
        "robust": estimator.robust_covariance,
    }
    walds = {name: WaldStatistics(estimator, tests, kind, fit) for name, kind in kinds.items()}
    exist = all(test.usable and np.isfinite(test.statistics[0]) for test in walds.values())
    return walds if exist else None


def _distribution(statistics: Array, n: int) -> SamplingDistribution:
    """Wrap the statistics of unsigned effects with one degree of freedom, without replicates."""
    k = len(statistics)
    return SamplingDistribution(
        np.zeros(k, bool), np.ones(k, int), statistics, np.empty((0, k)), 0, n, n - 2, "chisq"
    )


def percentile_bounds(data: DataSet, name: str, settings: SimulationSettings) -> Array:
    """Return a data set's percentile intervals (estimators, 2) under the bootstrap of this name."""
    walds = [data.walds[estimator] for estimator in settings.estimators]

    def statistics_of(resamples: Resamples) -> Array:
        fits = resamples.fit(walds[0].estimator)
        return np.hstack([wald.of_fits(fits, resamples.weights) for wald in walds])

    n = len(data.x)
    sampler = Sampler(n, settings.seed, data.stream, *BOOTSTRAPS[name])
    replicates = bootstrap(statistics_of, sampler, settings.replicates, n)
    bounds = []
    for column, wald in enumerate(walds):
        usable = usable_replicates(wald.statistics, replicates[:, [column]])[0]
        distribution = replace(
            _distribution(wald.statistics, n), replicates=usable, drawn=len(replicates)
        )
        bounds.append(np.ravel(interval_bounds("percentile", distribution, settings.level)))
    return np.array(bounds)


def whole_call_bounds(
    data: DataSet, scenario: Scenario, interval: str, settings: SimulationSettings
) -> Array:
    """Return a data set's intervals (estimators, 2) from a whole analysis, as a user would run it.

    This serves the methods that need more than the test statistics.
    """
    table = DataFrameTable(pd.DataFrame({"x": data.x, "y": data.y}))
    bounds = []
    shared = {name: getattr(settings, name) for name in ("replicates", "level", "seed")}
    for estimator in settings.estimators:
        covariance = scenario.covariance if estimator == "oracle" else estimator
        options = read_options(shared | {"interval": interval, "covariance": covariance})
        result = analyse_one(ModelFrames(table, options).of("y ~ x"), Execution(data.stream))
        term = result.effects[2]  # The two coefficients come first.
        bounds.append([term.ci_low, term.ci_high])
    return np.array(bounds)


def run_scenario(scenario: Scenario, settings: SimulationSettings) -> list[dict[str, Any]]:
    """Simulate a scenario, and return a row of the summary for each estimator and interval."""
    statistics = []
    redrawn = 0
    bounds: dict[tuple[str, str], list[Array]] = {}
    for index in range(settings.datasets):
        data = draw_data_set(scenario, index, settings.seed)
        redrawn += data.redrawn
        statistics.append([data.walds[name].statistics[0] for name in settings.estimators])
        for interval in settings.intervals:
            if interval == "percentile":
                for name in settings.bootstraps:
                    bounds.setdefault((interval, name), []).append(
                        percentile_bounds(data, name, settings)
                    )
            elif interval not in _INVERTED:
                bounds.setdefault((interval, ""), []).append(
                    whole_call_bounds(data, scenario, interval, settings)
                )

    rows = []
    for column, estimator in enumerate(settings.estimators):
        distribution = _distribution(np.array(statistics)[:, column], scenario.n)
        by_method = {
            (interval, ""): np.column_stack(interval_bounds(interval, distribution, settings.level))
            for interval in settings.intervals
            if interval in _INVERTED
        } | {method: np.array(ends)[:, column] for method, ends in bounds.items()}
        shared = vars(scenario) | {
            "estimator": estimator,
            "datasets": settings.datasets,
            "redrawn": redrawn,
        }
        shared |= _estimator_summary(distribution, scenario.resi)
        rows += [
            shared
            | {"interval": interval, "bootstrap": name}
            | _interval_summary(ends, scenario.resi)
            for (interval, name), ends in by_method.items()
        ]
    return rows


def _mean(name: str, values: Array) -> dict[str, float | None]:
    """Return the mean over the data sets as `name`, and its Monte Carlo error as `name`_se."""
    if len(values) < 2:
        return {name: None, f"{name}_se": None}
    return {
        name: float(values.mean()),
        f"{name}_se": float(values.std(ddof=1) / np.sqrt(len(values))),
    }


def _estimator_summary(distribution: SamplingDistribution, truth: float) -> dict[str, Any]:
    statistics = distribution.statistics
    squares = (statistics - statistics.mean()) ** 2 * len(statistics) / (len(statistics) - 1)
    errors = distribution.to_resi(statistics) - truth
    return _mean("bias", errors) | _mean("statistic_variance", squares)


def _interval_summary(bounds: Array, truth: float) -> dict[str, Any]:
    """Summarise the coverage and width of intervals. A data set with none counts as a miss."""
    low, high = bounds.T
    exists = np.isfinite(low)
    covered = ((low <= truth) & (truth <= high)).astype(float)
    return (
        _mean("coverage", covered)
        | _mean("width", (high - low)[exists])
        | {"no_interval": int(np.sum(~exists))}
    )
