"""Runs analyses: one formula, or several outcomes that share a design and its resamples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from resi.analysis.assembly import assemble
from resi.analysis.evidence import (
    ReplicateFunction,
    check_pivots,
    distribution_of,
    residual_df,
    with_pivots,
)
from resi.analysis.fitting import FittedModel, SharedTests, fit_models
from resi.analysis.imputations import check_alike, combined, options_for_set
from resi.frame.model_frame import ModelFrame, ModelFrames
from resi.inference.resampling import Progress, Sampler, bootstrap
from resi.messages.errors import FitError, ResiError
from resi.options import Options
from resi.results.result import Result
from resi.tables.arrays import Array
from resi.tables.table import Table

_Size = tuple[int, int, bytes]  # units, working cells, and a survey's strata


@dataclass(frozen=True)
class Execution:
    """How analyses are run. Only `stream` bears on the numbers."""

    stream: tuple[str, ...] = ()  # with the seed, it names the random stream
    threads: int = 1
    progress: Progress | None = None
    among_outcomes: bool = False  # the results keep what simultaneous intervals need


@dataclass(frozen=True, eq=False)
class _Analysis:
    frame: ModelFrame
    fitted: list[FittedModel]
    imputed: tuple["_Analysis", ...] = ()  # of the further imputed data sets


def _size(fitted: list[FittedModel]) -> _Size:
    """Analyses of one size can go through the same batches."""
    cells = (max(m.model.estimator.cells, m.wald.covariance.size) for m in fitted)
    estimator = fitted[0].model.estimator
    strata = b"" if estimator.strata is None else estimator.strata.tobytes()
    return estimator.n_units, max(cells), strata


def analyse(
    formulas: Sequence[str], table: Table, options: Options, execution: Execution
) -> list[Result | ResiError]:
    """For each formula its result, or the error that stopped it.

    A result is the same, to the last digit, whether its formula comes alone or with others.
    """
    frames, shared = ModelFrames(table, options), SharedTests()
    outcomes: dict[int, Result | ResiError] = {}
    by_size: dict[_Size, dict[int, _Analysis]] = {}
    for index, formula in enumerate(formulas):
        try:
            analysis = _fitted(frames.of(formula), shared)
            by_size.setdefault(_size(analysis.fitted), {})[index] = analysis
        except ResiError as error:
            outcomes[index] = error
    for group in by_size.values():
        outcomes.update(zip(group, _results(list(group.values()), execution), strict=True))
    return [outcomes[index] for index in range(len(formulas))]


def analyse_one(frame: ModelFrame, execution: Execution) -> Result:
    (result,) = _results([_fitted(frame, SharedTests())], execution)
    if frame.options.estimator is None:
        return result
    # A user's own estimator may hold data, and a result must not.
    return replace(result, options=replace(frame.options, estimator=None))


def _fitted(frame: ModelFrame, shared: SharedTests) -> _Analysis:
    fitted = fit_models(frame, shared)
    analysis = _Analysis(frame, fitted)
    if frame.options.interval == "studentized":
        check_pivots(fitted[0].wald.estimator)
    _check_residual_df(analysis)
    imputed = tuple(_fitted(further, shared) for further in frame.imputed)
    check_alike([fitted, *(each.fitted for each in imputed)])
    return replace(analysis, imputed=imputed)


def _results(group: list[_Analysis], execution: Execution) -> list[Result]:
    options, results = group[0].frame.options, []
    if options.imputation:
        return [_over_imputations(each, execution) for each in group]
    models = [model for each in group for model in each.fitted]
    replicate_statistics = iter(replicates_of(models, options, execution))
    for each in group:
        own = [next(replicate_statistics) for _ in each.fitted]
        how = execution.threads, execution.progress, execution.among_outcomes
        found = distribution_of(each.fitted, own, options, *how)
        results.append(assemble(each.frame, each.fitted, found))
    return results


def _over_imputations(first: _Analysis, execution: Execution) -> Result:
    """The data sets share out the replicates."""
    sets, options, found = [first, *first.imputed], first.frame.options, []
    for index, each in enumerate(sets):
        own = options_for_set(options, index, len(sets))
        stream = replace(execution, stream=(*execution.stream, str(index)), progress=None)
        replicate_statistics = replicates_of(each.fitted, own, stream)
        found.append(
            distribution_of(
                each.fitted,
                replicate_statistics,
                own,
                execution.threads,
                None,
                execution.among_outcomes,
            )
        )
        if execution.progress:
            execution.progress((index + 1) / len(sets))
    return assemble(first.frame, *combined([each.fitted for each in sets], found, options))


def _replicate_function(model: FittedModel, options: Options) -> ReplicateFunction:
    wald = model.wald
    if options.interval == "studentized":
        return with_pivots(wald)
    return wald.with_traces if wald.has_trace else wald


def _check_residual_df(analysis: _Analysis) -> None:
    options, found = analysis.frame.options, residual_df(analysis.fitted)
    needed = 3 if options.conversion == "f" else 1
    if found < needed:
        units = analysis.fitted[0].model.estimator.n_units
        raise FitError(
            f"Too few rows: {units} independent units leave {found} residual degrees of "
            f"freedom, and at least {needed} are needed. Use fewer predictors."
        )


def replicates_of(models: list[FittedModel], options: Options, execution: Execution) -> list[Array]:
    """Compute each model in the same resamples: (B, k), or (B, 2k) with pivots or traces."""
    widths = [
        len(model.effect_tests)
        * (2 if options.interval == "studentized" or model.wald.has_trace else 1)
        for model in models
    ]
    table = np.empty((0, sum(widths)))
    if options.bootstraps:
        (units, cells, _), strata = _size(models), models[0].model.estimator.strata
        scheme = options.resampling, options.multiplier
        functions = [_replicate_function(model, options) for model in models]
        table = bootstrap(
            lambda resamples: np.hstack([compute(resamples) for compute in functions]),
            Sampler(units, options.seed, execution.stream, *scheme, strata),
            options.replicates,
            cells,
            execution.threads,
            execution.progress,
        )
    return np.split(table, np.cumsum(widths)[:-1], axis=1)
