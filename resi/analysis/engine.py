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
from resi.analysis.items import with_items
from resi.analysis.pooling_inputs import without_estimates
from resi.frame.model_frame import ModelFrame, ModelFrames
from resi.inference.resampling import Progress, Sampler, bootstrap
from resi.inference.sampling_distribution import SamplingDistribution
from resi.messages.errors import FitError, ResiError
from resi.options import Options
from resi.results.result import Result
from resi.tables.arrays import Array
from resi.tables.table import Table

_Size = tuple[int, int, bytes]  # units, working cells, and a survey's strata


@dataclass(frozen=True)
class Execution:
    """The settings for running analyses, of which only `stream` affects the numbers."""

    stream: tuple[str, ...] = ()  # these words and the seed choose the random stream
    threads: int = 1
    progress: Progress | None = None
    among_outcomes: bool = False  # the results keep what simultaneous intervals need
    for_pools: bool = False  # a study with too few events for an estimate may count in a pool


@dataclass(frozen=True, eq=False)
class _Analysis:
    """A model frame with its fitted models, before any resampling."""

    frame: ModelFrame
    fitted: list[FittedModel]
    imputed: tuple["_Analysis", ...]  # the analyses of the further imputed data sets


def _size(fitted: list[FittedModel]) -> _Size:
    """Return the size of an analysis. Analyses of one size can share batches of resamples."""
    cells = (max(m.model.estimator.cells, m.wald.covariance.size) for m in fitted)
    estimator = fitted[0].model.estimator
    strata = b"" if estimator.strata is None else estimator.strata.tobytes()
    return estimator.n_units, max(cells), strata


def analyse(
    formulas: Sequence[str], table: Table, options: Options, execution: Execution
) -> list[Result | ResiError]:
    """Analyse several formulas on one table, and return each result or the error that stopped it.

    A result is the same, to the last digit, whether its formula comes alone or with others.
    """
    frames, shared = ModelFrames(table, options), SharedTests()
    outcomes: dict[int, Result | ResiError] = {}
    by_size: dict[_Size, dict[int, _Analysis]] = {}
    for index, formula in enumerate(formulas):
        try:
            frame = frames.of(formula)
            try:
                analysis = _fitted(frame, shared)
                by_size.setdefault(_size(analysis.fitted), {})[index] = analysis
            except FitError as error:
                if not execution.for_pools:
                    raise
                outcomes[index] = without_estimates(frame, error)
        except ResiError as error:
            outcomes[index] = error
    for group in by_size.values():
        for index, result in zip(group, _results(list(group.values()), execution), strict=True):
            try:
                outcomes[index] = _with_any_items(group[index], result)
            except FitError as error:
                outcomes[index] = error
    return [outcomes[index] for index in range(len(formulas))]


def analyse_one(frame: ModelFrame, execution: Execution) -> Result:
    """Analyse one model frame, and raise any error that stops the analysis."""
    analysis = _fitted(frame, SharedTests())
    result = _with_any_items(analysis, _results([analysis], execution)[0])
    if frame.options.estimator is None:
        return result
    # An estimator that the user wrote may hold data, and a result must not.
    return replace(result, options=replace(frame.options, estimator=None))


def _with_any_items(analysis: _Analysis, result: Result) -> Result:
    return with_items(analysis.frame, analysis.fitted, result) if analysis.frame.items else result


def _fitted(frame: ModelFrame, shared: SharedTests) -> _Analysis:
    """Fit the models of a frame and of its imputed data sets, and check that they can be used."""
    fitted = fit_models(frame, shared)
    if frame.options.interval == "studentized":
        check_pivots(fitted[0].wald.estimator)
    _check_residual_df(fitted, frame.options)
    imputed = tuple(_fitted(further, shared) for further in frame.imputed)
    check_alike([fitted, *(further.fitted for further in imputed)])
    return _Analysis(frame, fitted, imputed)


def _results(group: list[_Analysis], execution: Execution) -> list[Result]:
    """Resample analyses of one size together, and return the result of each."""
    options = group[0].frame.options
    if options.imputation:
        return [_over_imputations(analysis, execution) for analysis in group]
    models = [model for analysis in group for model in analysis.fitted]
    by_model = iter(replicates_of(models, options, execution))
    results = []
    for analysis in group:
        replicate_statistics = [next(by_model) for _ in analysis.fitted]
        distribution = _distribution(analysis, replicate_statistics, options, execution)
        results.append(assemble(analysis.frame, analysis.fitted, distribution))
    return results


def _distribution(
    analysis: _Analysis, replicate_statistics: list[Array], options: Options, execution: Execution
) -> SamplingDistribution:
    return distribution_of(
        analysis.fitted,
        replicate_statistics,
        options,
        execution.threads,
        execution.progress,
        execution.among_outcomes,
    )


def _over_imputations(first: _Analysis, execution: Execution) -> Result:
    """Return the combined result of imputed data sets, which divide the replicates among them."""
    sets, options = [first, *first.imputed], first.frame.options
    distributions = []
    for index, analysis in enumerate(sets):
        set_options = options_for_set(options, index, len(sets))
        stream = replace(execution, stream=(*execution.stream, str(index)), progress=None)
        replicate_statistics = replicates_of(analysis.fitted, set_options, stream)
        distributions.append(_distribution(analysis, replicate_statistics, set_options, stream))
        if execution.progress:
            execution.progress((index + 1) / len(sets))
    fitted, distribution = combined([analysis.fitted for analysis in sets], distributions, options)
    return assemble(first.frame, fitted, distribution)


def _replicate_function(model: FittedModel, options: Options) -> ReplicateFunction:
    """Return the function that computes a model's statistics in a batch of resamples."""
    wald = model.wald
    if options.interval == "studentized":
        return with_pivots(wald)
    return wald.with_traces if wald.has_trace else wald


def _check_residual_df(fitted: list[FittedModel], options: Options) -> None:
    df = residual_df(fitted)
    needed = 3 if options.conversion == "f" else 1
    if df < needed:
        units = fitted[0].model.estimator.n_units
        raise FitError(
            f"Too few rows: {units} independent units leave {df} residual degrees of "
            f"freedom, and at least {needed} are needed. Use fewer predictors."
        )


def replicates_of(models: list[FittedModel], options: Options, execution: Execution) -> list[Array]:
    """Compute each model's statistics (B, k) in the same B resamples.

    Where pivots or traces follow the statistics, the shape is (B, 2k).
    """
    widths = [
        len(model.effect_tests)
        * (2 if options.interval == "studentized" or model.wald.has_trace else 1)
        for model in models
    ]
    if not options.bootstraps:
        return [np.empty((0, width)) for width in widths]
    units, cells, _ = _size(models)
    strata = models[0].model.estimator.strata
    functions = [_replicate_function(model, options) for model in models]
    table = bootstrap(
        lambda resamples: np.hstack([compute(resamples) for compute in functions]),
        Sampler(
            units, options.seed, execution.stream, options.resampling, options.multiplier, strata
        ),
        options.replicates,
        cells,
        execution.threads,
        execution.progress,
    )
    return np.split(table, np.cumsum(widths)[:-1], axis=1)
