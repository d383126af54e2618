"""A model's adjusted means and fitted curves, from which the report draws the finding."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from resi.analysis.fitting import FittedModel
from resi.design.matrix import Design, Variable
from resi.expression.nodes import names_in
from resi.frame.model_frame import ModelFrame, Side
from resi.inference.contract import Fits
from resi.inference.wald import are_clear
from resi.models.family_table import FAMILIES
from resi.tables.arrays import Array
from resi.tables.levels import level_label
from resi.tables.table import Factor

_MOST_PREDICTORS = 8
_MOST_LEVELS = 12
_POINTS = 9
_Grid = tuple[list[Any], Array]  # a predictor's values (m,), and the design's rows there (m, p)
# Outcomes with the same right side share its grids.
_GRIDS: WeakKeyDictionary[Side, dict[str, _Grid]] = WeakKeyDictionary()


def fitted_values(
    frame: ModelFrame, fitted: FittedModel, fit: Fits, covariances: Array
) -> dict[str, Any]:
    """Compute a model's fitted values along each predictor, on the scale of the link.

    A predictor gets its values `at`, and for each value an `estimate` and a `std_error`. These are
    arrays (m,), for m original fits with covariances (m, p, p). The other predictors are held at
    their means. Where the model has no mean to show, as in survival models, the estimates are
    `relative` to the first value.
    """
    if len(frame.sides) != 1 or len(frame.sides[0].design.columns) < 2:
        return {}
    side, family = frame.sides[0], FAMILIES[frame.options.family]
    size = len(side.design.columns) - (not family.intercept)
    if side.design.aliasing or size != len(fitted.basis):
        return {}
    if side not in _GRIDS:
        _GRIDS[side] = _grids(side, fitted)
    is_relative = family.strata or not family.intercept
    by_predictor = {}
    for name, (at, design_rows) in _GRIDS[side].items():
        compared = design_rows - design_rows[0] if is_relative else design_rows
        rows = compared[:, -len(fitted.basis) :] @ fitted.basis
        estimates = rows @ fit.estimates.T
        errors = np.sqrt(((rows @ covariances) * rows).sum(axis=2).clip(0)).T
        is_bounded = fit.unbounded is None or are_clear(rows, fit.unbounded)[0].all()
        if is_bounded and np.isfinite(estimates + errors).all():
            numbers = {"estimate": list(estimates), "std_error": list(errors)}
            points = [np.full(len(fit.estimates), point, object) for point in at]
            by_predictor[name] = {"at": points, **numbers, "relative": is_relative}
    return by_predictor


def _grids(side: Side, fitted: FittedModel) -> dict[str, _Grid]:
    """Choose values for each reported predictor that can vary alone, with the design's rows."""
    design = side.design
    sources = [set(names_in(node)) for node in side.nodes]
    points: dict[str, list[Any]] = {}
    grids: dict[str, dict[int, Array]] = {}
    reported = {name for test in fitted.effect_tests for name in test.subject.variables}
    used = {v for term in design.terms for v in term if design.variables[v].name in reported}
    for position in sorted(used)[:_MOST_PREDICTORS]:
        variable = design.variables[position]
        # age and I(age^2) move together, and neither can move alone.
        moved = [v for v, columns in enumerate(sources) if columns & sources[position]]
        if variable.levels:
            if len(moved) > 1 or len(variable.levels) > _MOST_LEVELS:
                continue
            name, at = variable.name, list(variable.levels)
            settings = {position: np.eye(len(at))}
        else:
            name = min(sources[position])
            is_alone = all(sources[v] == {name} and not design.variables[v].levels for v in moved)
            if name in grids or not is_alone or name not in side.numbers:
                continue
            at, settings = _along(side.numbers[name], {v: design.variables[v] for v in moved})
        points[name], grids[name] = at, settings
    rows = _rows(design, list(grids.values())) if grids else []
    return {name: (points[name], matrix) for name, matrix in zip(grids, rows, strict=True)}


def _rows(design: Design, grids: list[dict[int, Array]]) -> list[Array]:
    """Return the design's rows (m, p) for each grid of settings (m, columns) of some variables.

    The other variables are held at their means.
    """
    ends = np.cumsum([len(next(iter(settings.values()))) for settings in grids])
    by_variable = [_mean(variable)[None].repeat(ends[-1], axis=0) for variable in design.variables]
    for end, settings in zip(ends, grids, strict=True):
        for position, values in settings.items():
            by_variable[position][end - len(values) : end] = values
    return np.split(design.row(by_variable), ends[:-1])


def _mean(variable: Variable) -> Array:
    """Return the share of each level of a factor, or the mean of each column of a number."""
    if isinstance(values := variable.values, Factor):
        return np.bincount(values.codes, minlength=len(values.levels)) / len(values.codes)
    return values.reshape(len(values), -1).mean(axis=0)


def _along(x: Array, variables: dict[int, Variable]) -> tuple[list[Any], dict[int, Array]]:
    """Return points over the middle 90% of `x`, and each variable's values there (m, columns)."""
    ordered = np.sort(x)
    distinct = ordered[np.append(True, ordered[1:] > ordered[:-1])]
    low, high = np.interp(np.array([0.05, 0.95]) * (len(x) - 1), np.arange(len(x)), ordered)
    if low == high:
        low, high = distinct[[0, -1]]
    points = np.linspace(low, high, _POINTS)
    if is_binary := len(distinct) == 2:
        points = distinct
    # The rows at the nearest values on either side are all that the interpolation needs.
    above = distinct.searchsorted(points).tolist()
    nearest = distinct[sorted({*above, *(place - 1 for place in above)} - {-1, len(distinct)})]
    rows = (x == nearest[:, None]).argmax(axis=1)
    settings = {}
    for position, variable in variables.items():
        columns = np.asarray(variable.values)[rows].reshape(len(rows), -1).T
        settings[position] = np.column_stack([np.interp(points, nearest, y) for y in columns])
    return [level_label(point) if is_binary else point for point in points.tolist()], settings
