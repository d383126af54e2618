"""One effect's rows under the default interval, for less work than a whole analysis.

Adding Δ·x to the outcome of a linear model changes no residual, so it gives the same statistics as
testing the slope against −Δ. One fit and one bootstrap thus serve every size of effect. And the
bootstrap is left out where the design and the residuals rule out the percentile interval.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.coverage.recipes import Columns, Recipe
from resi.analysis.effect_tests import EffectTest
from resi.analysis.engine import Execution, replicates_of
from resi.analysis.evidence import InfluenceRoute, distribution_of
from resi.analysis.fitting import FittedModel, SharedTests, fit_models
from resi.data.dataframe import DataFrameTable
from resi.frame.model_frame import ModelFrame, ModelFrames
from resi.inference.calibrated import calibrated
from resi.inference.intervals import CALIBRATED, FEWEST_UNITS, TWINS, interval_bounds
from resi.inference.sampling_distribution import KEPT, REPLICATE_TRACES, SamplingDistribution
from resi.inference.wald import WaldStatistics, WaldTests
from resi.models.model_data import Predictors
from resi.options import Options, read_options


class QuickFits:
    """Fits a recipe's data sets. It reads the formula once, and then swaps the numbers."""

    def __init__(self, recipe: Recipe, shifts: Sequence[float]) -> None:
        self._recipe, self._shifts, self._shared = recipe, shifts, SharedTests()
        self._last: tuple[Columns, ModelFrame] | None = None

    def _frame(self, columns: Columns) -> ModelFrame:
        if self._last is not None:
            before, frame = self._last
            data, names = frame.data, frame.data.parts[0].names
            y = np.column_stack([columns[name] for name in ("y", "died") if name in columns])
            data = replace(data, response=replace(data.response, columns=y))
            if "z" not in names and np.array_equal(before["x"], columns["x"]):
                return replace(frame, data=data)
            if set(names[1:]) <= set(columns):
                matrix = np.column_stack([np.ones(len(y)), *map(columns.get, names[1:])])
                self._shared = SharedTests()
                return replace(frame, data=replace(data, parts=(Predictors(matrix, names),)))
        table, options = DataFrameTable(pd.DataFrame(columns)), read_options(self._recipe.options)
        self._last = columns, ModelFrames(table, options).of(self._recipe.formula)
        return self._last[1]

    def __call__(self, columns: Columns) -> list[FittedModel]:
        """The fitted models, with the rows of the recipe's term alone, once for each shift."""
        models, frame = [], self._frame(columns)
        for model in fit_models(frame, self._shared):
            tests = [
                EffectTest(test.subject, replace(test.hypothesis, value=-shift if shift else None))
                for test in model.effect_tests
                if test.subject.term == self._recipe.term
                for shift in self._shifts
            ]
            wald = WaldTests([test.hypothesis for test in tests], model.basis, model.null)
            old = model.wald
            wald_statistics = WaldStatistics(old.estimator, wald, old.kind, old.fit)
            models.append(replace(model, effect_tests=tests, wald=wald_statistics))
        return models


def default_distribution(
    models: list[FittedModel], options: Options, stream: str
) -> SamplingDistribution:
    may_keep = models[0].model.estimator.n_units >= FEWEST_UNITS and any(
        InfluenceRoute(model.wald).suits_percentile().any() for model in models
    )
    if not may_keep:
        # Without any replicates, a GLM would get a jackknife for its bias.
        token = {"interval": "calibrated"} if options.is_linear else {"replicates": 2}
        options = replace(options, **token)
    return distribution_of(models, replicates_of(models, options, Execution((stream,))), options)


def side_by_side(found: list[SamplingDistribution]) -> SamplingDistribution:
    """Join the distributions of many data sets, whose intervals can then be computed at once."""
    k, drawn = len(found[0].df), max(each.drawn for each in found)
    absent = {CALIBRATED: np.ones(k, dtype=bool), TWINS: np.zeros(k)}

    def padded(values: np.ndarray) -> np.ndarray:
        return np.vstack([values, np.full((drawn - len(values), k), np.nan)])

    names = {name for each in found for name, value in each.extras.items() if value.shape == (k,)}
    extras = {
        name: np.concatenate([e.extras.get(name, absent.get(name, e.missing)) for e in found])
        for name in (names | set(absent)) - {KEPT}
    }
    if REPLICATE_TRACES in found[0].extras:
        extras[REPLICATE_TRACES] = np.hstack([padded(each.replicate_traces) for each in found])
    return replace(
        found[0],
        signed=np.tile(found[0].signed, len(found)),
        df=np.tile(found[0].df, len(found)),
        statistics=np.concatenate([each.statistics for each in found]),
        replicates=np.hstack([padded(each.replicates) for each in found]),
        drawn=drawn,
        extras=extras,
    )


def default_rows(found: list[SamplingDistribution], level: float) -> dict[str, np.ndarray]:
    """(data sets, k) each. `cautious`: whether the cautious test alone would exclude 0."""
    whole = side_by_side(found)
    cautious = whole.missing
    if "variance" in whole.extras:
        extras = {name: values for name, values in whole.extras.items() if name != "variance"}
        low, high = calibrated(replace(whole, extras=extras), level)
        cautious = np.where(np.isnan(low), np.nan, (low > 0) | (high < 0))
    low, high = interval_bounds("auto", whole, level)
    rows = {
        "resi": whole.to_resi(whole.statistics),
        "low": low,
        "high": high,
        "cautious": cautious,
        "small_sample_p": whole.extras["p_small_sample"] < 1 - level,
        "chisq_p": whole.extras["p_value"] < 1 - level,
        "percentile": ~whole.extras[CALIBRATED],
    }
    return {name: values.reshape(len(found), -1) for name, values in rows.items()}
