"""Hedges' g, for comparisons of two levels and for the mean of one sample."""

import math

import numpy as np

from resi.frame.model_frame import ModelFrame
from resi.inference.contract import Fits
from resi.inference.conversions import t_shrinkage
from resi.models.family_table import INTERCEPT
from resi.results.published import Published
from resi.results.result_data import Subject
from resi.tables.arrays import Array, has_two_values

NAME = "Hedges’ g"
METHOD = (
    "Hedges’ g (Hedges, 1981) was computed with the residual standard deviation of each "
    "study’s model."
)
REFERENCES = {
    "Hedges, 1981": "Hedges, L. V. (1981). Distribution theory for Glass’s estimator of effect "
    "size and related estimators. Journal of Educational Statistics, 6(2), 107–128.",
}


def of_fits(
    frame: ModelFrame, fits: Fits, n: int, row: Subject, weights: Array, null: float
) -> tuple[Array, ...] | None:
    """Hedges' g = J(r)·β/σ, its variance c + g²/(2n), and σ, for m fits on n rows: (m,) each.

    σ is the residual SD on r degrees of freedom, and c is β's element of (X'X)⁻¹. Only an
    unweighted linear model of independent rows has a g.
    """
    data = frame.data
    is_unweighted_linear = (
        frame.options.is_linear and data.weights is None and data.clusters is None
    )
    if not is_unweighted_linear or fits.inverse_bread is None or fits.dispersion is None:
        return None
    if not (distance := _distance_of_levels(frame, row)):
        return None
    difference = fits.estimates @ weights - null
    divisor = np.sqrt(fits.dispersion()) / distance
    g = t_shrinkage(n - len(weights)) * difference / divisor
    return g, distance**2 * (fits.inverse_bread @ weights @ weights) + g**2 / (2 * n), divisor


def _distance_of_levels(frame: ModelFrame, row: Subject) -> float:
    """The distance between the two levels that a row compares, or 0 if it compares no two."""
    design = frame.sides[0].design
    if row.term == INTERCEPT:
        return float(len(design.columns) == 1)
    if len(row.variables) != 1 or not row.parent:
        return 0.0
    if row.comparisons:
        return 1.0
    values = next(v.values for v in design.variables if v.name == row.variables[0])
    if isinstance(values, np.ndarray) and has_two_values(values):
        return float(np.ptp(values))
    return 0.0


def of_published(row: Published, null: float) -> tuple[float, ...] | None:
    """Hedges' g, its variance and σ from a paper's means with their SDs, or from its Cohen's d."""
    given, n, pooled_sd = row.numbers, row.n, math.nan
    if row.statistic == "d":
        d, df, c = row.sign * row.size, row.residual_df, 1 / (n * row.share * (1 - row.share))
        if row.term == INTERCEPT:
            df, c = n - 1, 1 / n
    elif row.statistic == "mean1":
        groups = [(given[f"n{g}"], given[f"sd{g}"]) for g in "12" if f"n{g}" in given]
        df, c = n - len(groups), sum(1 / size for size, _ in groups)
        pooled_sd = math.sqrt(sum((size - 1) * sd**2 for size, sd in groups) / df)
        d = (given["mean1"] - given.get("mean2", 0.0) - null) / pooled_sd
    else:
        return None
    g = float(t_shrinkage(df)) * d
    return g, c + g**2 / (2 * n), pooled_sd
