"""A model's adjusted means and fitted curves, from which the report draws the finding."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from resi.analysis.fitting import FittedModel
from resi.design.matrix import Design
from resi.design.variables import Variable
from resi.expression.nodes import names_in
from resi.frame.model_frame import ModelFrame, Side
from resi.inference.contract import Fits
from resi.inference.wald import are_clear
from resi.models.family_table import FAMILIES
from resi.tables.arrays import Array
from resi.tables.levels import level_label
from resi.tables.table import Factor

_MOST_PREDICTORS, _MOST_LEVELS, _POINTS = 8, 12, 9
_Grid = tuple[list[Any], Array]  # a predictor's values (m,), and the design's rows there (m, p)
_GRIDS: WeakKeyDictionary[Side, dict[str, _Grid]] = WeakKeyDictionary()  # outcomes share them


def fitted_values(
    frame: ModelFrame, fitted: FittedModel, fit: Fits, covariances: Array
) -> dict[str, Any]:
    """By predictor: its values `at`, with the `estimate` and `std_error` on the scale of the link.

    Those two hold an array (m,) for each value, for m original fits with covariances (m, p, p).
    The other predictors are held at their means. Where the model has no mean of its own to show,
    as in survival models, the estimates are `relative` to the first value.
    """
    if len(frame.sides) != 1 or len(frame.sides[0].design.columns) < 2:
        return {}
    side, family = frame.sides[0], FAMILIES[frame.options.family]
    size = len(side.design.columns) - (not family.intercept)
    if side.design.aliasing or size != len(fitted.basis):
        return {}
    if side not in _GRIDS:
        _GRIDS[side] = _grids(frame, side, fitted)
    is_relative, found = family.strata or not family.intercept, {}
    for name, (at, design_rows) in _GRIDS[side].items():
        rows = (design_rows - design_rows[0] * is_relative)[:, -len(fitted.basis) :] @ fitted.basis
        estimates = rows @ fit.estimates.T
        errors = np.sqrt(((rows @ covariances) * rows).sum(axis=2).clip(0)).T
        is_bounded = fit.unbounded is None or are_clear(rows, fit.unbounded)[0].all()
        if is_bounded and np.isfinite(estimates + errors).all():
            numbers = {"estimate": list(estimates), "std_error": list(errors)}
            points = [np.full(len(fit.estimates), point, object) for point in at]
            found[name] = {"at": points, **numbers, "relative": is_relative}
    return found


def _grids(frame: ModelFrame, side: Side, fitted: FittedModel) -> dict[str, _Grid]:
    design = side.design
    nodes = frame.formula.structure(frame.options).parts[0].variables
    sources = [set(names_in(node)) for node in nodes]
    points: dict[str, list[Any]] = {}
    grids: dict[str, dict[int, Array]] = {}
    reported = {name for test in fitted.effect_tests for name in test.subject.variables}
    used = {v for term in design.terms for v in term if design.variables[v].name in reported}
    for position in sorted(used)[:_MOST_PREDICTORS]:
        variable = design.variables[position]
        # age and I(age^2) move together, and neither can move alone.
        moved = [v for v, own in enumerate(sources) if own & sources[position]]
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
    return {name: (points[name], own) for name, own in zip(grids, rows, strict=True)}


def _rows(design: Design, grids: list[dict[int, Array]]) -> list[Array]:
    """For each grid the design's rows (m, p), with some variables at its settings (m, columns)."""
    ends = np.cumsum([len(next(iter(settings.values()))) for settings in grids])
    every = [np.tile(_mean(variable), (ends[-1], 1)) for variable in design.variables]
    for end, settings in zip(ends, grids, strict=True):
        for position, values in settings.items():
            every[position][end - len(values) : end] = values
    return np.split(design.row(every), ends[:-1])


def _mean(variable: Variable) -> Array:
    """The share of each level, or the mean of each column."""
    if isinstance(values := variable.values, Factor):
        return np.bincount(values.codes, minlength=len(values.levels)) / len(values.codes)
    return values.reshape(len(values), -1).mean(axis=0)


def _along(x: Array, variables: dict[int, Variable]) -> tuple[list[Any], dict[int, Array]]:
    """Points over the middle 90% of a column, and each variable's columns there (m, columns)."""
    ordered = np.sort(x)
    distinct = ordered[np.append(True, ordered[1:] > ordered[:-1])]
    low, high = np.interp(np.array([0.05, 0.95]) * (len(x) - 1), np.arange(len(x)), ordered)
    if low == high:
        low, high = distinct[[0, -1]]
    points = np.linspace(low, high, _POINTS)
    if is_binary := len(distinct) == 2:
        points = distinct
    # The rows at the nearest values on either side are all that the interpolation needs.
    above = distinct.searchsorted(points)
    nearest = distinct[np.unique(np.clip([above - 1, above], 0, len(distinct) - 1))]
    rows = (x == nearest[:, None]).argmax(axis=1)
    settings = {
        position: np.column_stack([np.interp(points, nearest, column) for column in columns.T])
        for position, variable in variables.items()
        for columns in [np.asarray(variable.values)[rows].reshape(len(rows), -1)]
    }
    return [level_label(point) if is_binary else point for point in points.tolist()], settings
