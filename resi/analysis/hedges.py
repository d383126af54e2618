"""Hedges' g, for comparisons of two levels and for the mean of one sample."""

import numpy as np

from resi.analysis.fitting import FittedModel
from resi.frame.model_frame import ModelFrame
from resi.inference.contract import Fits
from resi.inference.conversions import t_shrinkage
from resi.models.family_table import INTERCEPT
from resi.results.effect import Subject
from resi.tables.arrays import Array


def hedges_g(frame: ModelFrame, fitted: FittedModel, fits: Fits, n: int) -> dict[str, list[Array]]:
    """By term, g = J(r)·β/σ and its variance c + g²/(2n), for original fits on n rows: (m,) each.

    σ is the residual SD on r degrees of freedom, and c is β's element of (X'X)⁻¹. Only an
    unweighted linear model of independent rows has them.
    """
    data, options = frame.data, frame.options
    is_plain = options.is_linear and data.weights is None and data.clusters is None
    if not is_plain or fits.inverse_bread is None or fits.dispersion is None:
        return {}
    sigma, factor, found = np.sqrt(fits.dispersion()), t_shrinkage(n - len(fitted.basis)), {}
    for test in fitted.effect_tests:
        if test.subject.signed and (step := _step(frame, test.subject)):
            row, term = test.hypothesis.matrix[0] @ fitted.basis, test.subject.term
            null = (test.hypothesis.value or 0.0) + options.beta0.get(term, 0.0)
            if np.isfinite(g := factor * step * (fits.estimates @ row - null) / sigma).all():
                found[term] = [g, step**2 * (fits.inverse_bread @ row @ row) + g**2 / (2 * n)]
    return found


def _step(frame: ModelFrame, subject: Subject) -> float:
    """The distance between the two levels that a row compares; 0 if it compares no two."""
    design = frame.sides[0].design
    if subject.term == INTERCEPT:
        return float(len(design.columns) == 1)
    if len(subject.variables) != 1 or not subject.parent:
        return 0.0
    if subject.comparisons:
        return 1.0
    values = next(v.values for v in design.variables if v.name == subject.variables[0])
    if not isinstance(values, np.ndarray) or values.ndim > 1:
        return 0.0
    low, high = values.min(), values.max()
    return float(high - low) if ((values == low) | (values == high)).all() else 0.0
