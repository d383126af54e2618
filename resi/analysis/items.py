"""Lets a result's intervals and tests allow for the items, by refitting it without each one.

In shapes, J counts the items, n the clusters, and p the parameters of a model.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from resi.analysis.fitting import FittedModel, data_in_rows, models_of
from resi.frame.model_frame import ModelFrame
from resi.inference.contract import Fits
from resi.inference.covariance import inverse_bread
from resi.inference.items import combined_df, item_covariance
from resi.messages.errors import FitError, ResiError
from resi.messages.private_text import quoted_cell
from resi.models.family_table import CROSS_SECTIONAL
from resi.results.result import Result
from resi.results.result_data import Effect
from resi.tables.arrays import Array, Mask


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
    for index, model in enumerate(fitted):
        jackknife = _jackknife(frame, index, model)
        changes = _changes(model, jackknife.estimates, result.n)
        for column in range(len(model.effect_tests)):
            plain_rows.append(replace(next(rows), item_changes=tuple(changes[column].tolist())))
            effect = replace(plain_rows[-1], item_changes=(), item_df=item_df)
            effects.append(_allowing_for(effect, model, column, jackknife.covariance, result.n))
    allowed = replace(
        result, effects=tuple(effects), item_names=items.levels, without_items=tuple(plain_rows)
    )
    return allowed.at_level(result.options.level)


def _jackknife(frame: ModelFrame, index: int, model: FittedModel) -> _Jackknife:
    """Refit one of a frame's models without each item in turn.

    A cluster's influence A⁻¹ψᵢ is its weight times its distance from the estimate. So its change
    without an item is hᵢ(dᵢⱼ − d̄ⱼ), in the terms of `item_covariance`.
    """
    items, units, size = frame.items, model.model.estimator.n_units, len(model.basis)
    assert items is not None
    refitted, sums, squares = [], np.zeros((units, size)), np.zeros((size, size))
    for code, name in enumerate(items.levels):
        try:
            coefficients, influence = _refit(frame, index, model, items.codes != code)
        except ResiError as error:
            raise FitError(
                f"Option 'items' fits the model without each {items.name} in turn, which fails "
                f"without {quoted_cell(name)}. {error} No effect may rest on a single item: each "
                "condition needs two items or more, and for events, two or more that have some."
            ) from None
        refitted.append(coefficients)
        sums += influence
        squares += influence.T @ influence
    changes, to_parameters = refitted - np.mean(refitted, axis=0), np.linalg.pinv(model.basis)
    covariance = item_covariance(changes, squares - sums.T @ sums / len(refitted), units)
    return _Jackknife(
        model.wald.fit.estimates + changes @ to_parameters.T,
        to_parameters @ covariance @ to_parameters.T,
    )


@np.errstate(all="ignore")
def _refit(frame: ModelFrame, index: int, model: FittedModel, kept: Mask) -> tuple[Array, Array]:
    """Return a model's coefficients (q,) in the rows `kept`, and the clusters' influence (n, q).

    `index` is the model's place among those of the frame.
    """
    assert frame.data.clusters is not None
    basis, clusters = model.basis, np.arange(model.model.estimator.n_units)
    if not kept.any():
        raise FitError("There is no other item.")
    if (fit := model.model.estimator.without_rows(kept)) is None:
        estimator = models_of(frame, data_in_rows(frame.data, np.flatnonzero(kept)))[
            index
        ].estimator
        fit = estimator.fit(estimator.unit_weights())
        basis = np.eye(fit.estimates.shape[1]) if estimator.basis is None else estimator.basis
        clusters = np.unique(frame.data.clusters[kept])
    inverse, is_definite = inverse_bread(fit)
    is_separated = _unbounded_directions(fit) > _unbounded_directions(model.wald.fit)
    if is_separated:
        raise FitError("The other rows have too few events.")
    if len(basis) != len(model.basis) or not np.all(fit.usable & is_definite):
        raise FitError("The other rows do not give every coefficient.")
    influence = np.zeros((model.model.estimator.n_units, len(basis)))
    influence[clusters] = np.asarray(fit.scores)[0] @ inverse[0] @ basis.T
    return basis @ fit.estimates[0], influence


def _unbounded_directions(fit: Fits) -> int:
    return 0 if fit.unbounded is None else round(np.trace(fit.unbounded[0]))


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
