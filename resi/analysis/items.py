"""Lets a result's intervals and tests allow for the items, by refitting it without each one.

In shapes, J counts the items, n the clusters, and p the parameters of a model.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from resi.analysis.fitting import FittedModel, models_of, rows_of
from resi.frame.model_frame import ModelFrame
from resi.inference.covariance import inverse_bread
from resi.inference.items import combined_df, item_covariance
from resi.messages.errors import FitError, ResiError
from resi.messages.private_text import quoted_cell
from resi.models.family_table import CROSS_SECTIONAL
from resi.results.result import Result
from resi.results.result_data import Effect
from resi.tables.arrays import Array


class _Jackknife(NamedTuple):
    """What one model's refits show, in the coordinates of its original fit."""

    estimates: Array  # (J, p): without each item
    covariance: Array  # (p, p): what the items add


def with_items(frame: ModelFrame, fitted: list[FittedModel], result: Result) -> Result:
    """Return a result whose standard errors, intervals and tests allow for the frame's items."""
    items, clusters = frame.items, frame.data.clusters
    assert items is not None
    assert clusters is not None
    # An item that only one person saw adds nothing, so it gives no degree of freedom either.
    pairs = np.unique(clusters * len(items.levels) + items.codes)
    item_df = max(int(np.sum(np.bincount(pairs % len(items.levels)) > 1)) - 1, 1)
    rows, plain_rows, effects = iter(result.effects), [], []
    for model, jackknife in zip(fitted, _jackknives(frame, fitted), strict=True):
        changes = _changes(model, jackknife.estimates, result.n)
        for column in range(len(model.effect_tests)):
            plain_rows.append(replace(next(rows), item_changes=tuple(changes[column].tolist())))
            effect = replace(plain_rows[-1], item_changes=(), item_df=item_df)
            effects.append(_allowing_for(effect, model, column, jackknife.covariance, result.n))
    allowed = replace(
        result, effects=tuple(effects), item_names=items.levels, without_items=tuple(plain_rows)
    )
    return allowed.at_level(result.options.level)


def _jackknives(frame: ModelFrame, fitted: list[FittedModel]) -> Iterator[_Jackknife]:
    """Refit the models without each item, and yield what that shows for each model.

    A cluster's influence A⁻¹ψᵢ is its weight times its distance from the estimate. So its change
    without an item is hᵢ(dᵢⱼ − d̄ⱼ), in the terms of `item_covariance`.
    """
    assert frame.items is not None
    count, units = len(frame.items.levels), fitted[0].model.estimator.n_units
    size = len(fitted[0].basis)
    coefficients = np.empty((len(fitted), count, size))
    sums, squares = np.zeros((len(fitted), units, size)), np.zeros((len(fitted), size, size))
    for item in range(count):
        for index, (estimates, influence) in enumerate(_refits(frame, item, size)):
            coefficients[index, item] = estimates
            sums[index] += influence
            squares[index] += influence.T @ influence
    for model, refitted, total, square in zip(fitted, coefficients, sums, squares, strict=True):
        changes, to_parameters = refitted - refitted.mean(axis=0), np.linalg.pinv(model.basis)
        covariance = item_covariance(changes, square - total.T @ total / count, units)
        yield _Jackknife(
            model.wald.fit.estimates + changes @ to_parameters.T,
            to_parameters @ covariance @ to_parameters.T,
        )


@np.errstate(all="ignore")
def _refits(frame: ModelFrame, item: int, size: int) -> list[tuple[Array, Array]]:
    """Return each model's `size` coefficients without one item, and the clusters' influence."""
    items, clusters = frame.items, frame.data.clusters
    assert items is not None
    assert clusters is not None
    kept, refits = np.flatnonzero(items.codes != item), []
    try:
        if not len(kept):
            raise FitError("There is no other item.")
        for model in models_of(frame, rows_of(frame.data, kept)):
            estimator = model.estimator
            fit = estimator.fit(estimator.unit_weights())
            basis = np.eye(fit.estimates.shape[1]) if estimator.basis is None else estimator.basis
            if len(basis) != size or not np.all(fit.usable):
                raise FitError("It then lacks a category, or does not converge.")
            scores = np.asarray(fit.scores if fit.actual_scores is None else fit.actual_scores)
            influence = np.zeros((clusters.max() + 1, size))
            influence[np.unique(clusters[kept])] = scores[0] @ inverse_bread(fit)[0][0] @ basis.T
            refits.append((basis @ fit.estimates[0], influence))
    except ResiError as error:
        raise FitError(
            f"Option 'items' fits the model without each {items.name} in turn, which fails without "
            f"{quoted_cell(items.levels[item])}. Each condition needs at least two items, and no "
            f"predictor may single one out. {error}"
        ) from None
    return refits


@np.errstate(all="ignore")
def _changes(model: FittedModel, estimates: Array, n: int) -> Array:
    """Return how each effect (k, J) moves without each item: its RESI if signed, else its square.

    The RESI's variance is held at that of the whole study, as a RESI is defined with all items.
    """
    wald, count = model.wald, len(estimates)
    covariances = np.broadcast_to(wald.covariance, (count, *wald.covariance.shape))
    fits = replace(wald.fit, estimates=estimates, unbounded=None)
    statistics = wald.of_estimates(fits, covariances, np.ones(count, bool))
    values = statistics / np.where(wald.tests.signed, math.sqrt(n), n)
    return np.nan_to_num(values - values.mean(axis=0)).T


def _positive_part(model: FittedModel, column: int, added: Array) -> Array:
    """Cut a covariance (p, p) down to the directions that one test is of, and in them to ≥ 0."""
    actual, tests = model.wald.actual, model.wald.tests
    if joint := next((test for test in tests.joint if test.column == column), None):
        axes = joint.axes(actual)[-joint.df :]
    else:
        row = tests.single_rows[tests.single == column]
        axes = row / np.sqrt(row @ actual @ row.T)
    sizes, directions = np.linalg.eigh(axes @ added @ axes.T)
    back = actual @ axes.T @ directions
    return back * np.maximum(sizes, 0.0) @ back.T


@np.errstate(all="ignore")
def _allowing_for(effect: Effect, model: FittedModel, column: int, added: Array, n: int) -> Effect:
    """Return a row whose standard errors and tests have the covariance `added` (p, p) in them."""
    wald, df = model.wald, effect.df
    if math.isnan(effect.resi):
        return effect
    added = _positive_part(model, column, added)
    on_resi = wald.tests.traces(wald.covariance[None], added[None])[0, column] / (df * n)
    before, after = wald.actual_statistics[column], wald.under(wald.actual + added)[column]
    before, after = (before**2, after**2) if effect.signed else (before, after)
    # The small-sample test has a somewhat larger variance than the plain one, and the items add the
    # same amount to both.
    f = before / df if math.isnan(effect.f_statistic) else effect.f_statistic
    increase = float(np.nan_to_num(f * df * (1 / after - 1 / before)).clip(0))
    people_df = math.inf if math.isnan(effect.f_df) else effect.f_df
    f, f_df = f / (1 + increase), float(combined_df(1.0, people_df, increase, effect.item_df))
    p_value = float(fdtrc(df, min(f_df, 1e9), f))
    on_square = 4 * max(effect.squared, 0.0) * on_resi + 2 * df * on_resi**2
    effect = replace(
        effect,
        item_variance=float(on_resi),
        resi_se=math.sqrt(effect.resi_se**2 + on_resi),
        squared_se=math.sqrt(effect.squared_se**2 + on_square),
        p_value=p_value,
        f_statistic=f,
        f_df=f_df,
        p_small_sample=p_value,
    )
    if effect.component == CROSS_SECTIONAL:
        return effect  # Its standard error and statistic are those of a study that was never run.
    std_error = effect.std_error * math.sqrt(1 + n * on_resi)
    return replace(effect, std_error=std_error, statistic=float(after))
