"""How skewed and heavy-tailed a model's residuals are, and how much that bears on each effect.

The kurtosis is judged from all n residuals, even for an effect that rests on a few rows,
because the samples in which an interval fails are those whose few rows happen to show no tail.
"""

from dataclasses import dataclass

import numpy as np

from resi.inference.influence import Directions, RowInfluence, dot
from resi.inference.linalg import invert, times
from resi.tables.arrays import Array, Mask

NORMAL_KURTOSIS = 3.0
_LEAST_SCALE = 0.2  # of the mean absolute residual
_EXCESS_SCALE = 3.0
_CLEAR_EXCESS = 3.0  # standard errors
# Beyond this, the percentile interval covered less than about 93% in simulations.
_MOST_ADDED_VARIANCE = 0.02
_IMPACT_AT_ZERO = 0.2  # as a share of the impact of heavy tails at a large effect


@dataclass(frozen=True)
class Tails:
    """The kurtosis and skewness (B,) of the residuals of B fits to the original data."""

    excess: Array  # kurtosis beyond what the family expects, 0 or more
    relative_error: Array  # of the kurtosis
    are_clearly_heavy: Mask  # the excess is beyond chance
    has_tail: bool
    skewness: Array
    scale: Array  # (B, n): the fitted size of each residual; 0 in a gap

    @property
    def error(self) -> Array:
        """How far the sample's kurtosis may lie below the population's, for each fit (B,).

        The square root gives more room to a mild excess, which is all that a heavy tail shows in
        the samples that miss most of it. After a change, check the coverage of `calibrated` again.
        """
        return _EXCESS_SCALE * self.excess**0.5 * self.relative_error


@dataclass(frozen=True)
class Shape:
    """The shape of a model's residuals, and how it bears on each of k effects.

    A field has a value for each effect (k,), or one for all.
    """

    skewness: Array
    skewness_error: Array | float
    tail_direction: (
        Array  # 1 if a long tail in any unit would raise the root, −1 if it would lower it
    )
    effective_rows: Array  # 1/Σs², for the shares s that the design and the scale give
    excess: Array | float = 0.0
    is_clearly_heavy: Mask | bool = False
    has_tail: bool = True  # an outcome of 0s and 1s has none
    is_by_rows: bool = False  # else the residuals are the units' scores for the first parameter


def skewness_of(residuals: Array, n: Array | int) -> Array:
    """Return the skewness along the last axis, which holds n residuals and zeros for any gaps."""
    squares = residuals * residuals
    spread = squares.sum(axis=-1) / n
    return dot(squares, residuals) / n / np.where(spread > 0, spread, np.inf) ** 1.5


def shape_of_scores(scores: Array, effects: int) -> Shape:
    """Judge the residuals' shape from the units' scores (n,) for the first parameter.

    For an intercept, these scores are the residuals.
    """
    error, unknown = (6 / len(scores)) ** 0.5, np.full(effects, np.nan)
    return Shape(skewness_of(scores, len(scores)), error, np.zeros(effects), unknown)


def for_each_effect(values: np.ndarray, directions: Directions) -> np.ndarray:
    """Repeat a value for each fit (B,), or one for all fits, to give one for each effect (B·k,)."""
    return np.repeat(values, len(directions.roots) // len(values))


def shape_of_rows(influence: RowInfluence, tails: Tails, directions: Directions) -> Shape:
    """Find how the residuals of a linear model or GLM bear on each effect, from its rows."""
    rows, along = influence.rows, influence.by_fit(directions.along)
    # This factor turns a Pearson residual into a score. It is negative under a falling link.
    slopes = np.sign(dot(rows.scores, rows.residuals))[:, None] * influence.weights
    slopes = slopes * (1.0 if rows.information is None else np.sqrt(rows.information))
    tail_direction, effective = np.empty((2, *along.shape[:2]))
    for effect_range in influence.passes(along.shape[1]):
        weights = influence.predict(along[:, effect_range], influence.inverse) * slopes[:, None]
        shares = weights * weights
        tail_direction[:, effect_range] = dot(shares, weights) / np.sqrt(
            dot(shares, shares) * shares.sum(axis=2)
        )
        shares *= np.square(tails.scale)[:, None]
        effective[:, effect_range] = shares.sum(axis=2) ** 2 / dot(shares, shares)
    skewness, n, excess, are_heavy = (
        for_each_effect(values, directions)
        for values in (
            tails.skewness,
            influence.weights.sum(1),
            tails.excess,
            tails.are_clearly_heavy,
        )
    )
    return Shape(
        skewness,
        (6 / n) ** 0.5,
        tail_direction.ravel() * np.sign(directions.roots * skewness),
        effective.ravel(),
        excess,
        are_heavy,
        tails.has_tail,
        is_by_rows=True,
    )


def tails_of(influence: RowInfluence, expected: float) -> Tails:
    """Find the residuals' skewness, and how far their kurtosis exceeds the `expected` one.

    The residuals are first divided by a fitted scale, since unequal variances are no heavy tail.
    """
    gram, present = influence.rows.gram, influence.weights
    residuals = influence.rows.residuals * influence.stretch
    n, sizes = present.sum(axis=1), np.abs(residuals)
    mean = (sizes.sum(axis=1) / n)[:, None]
    totals = gram.total((sizes - mean) * present)
    # Without gaps the columns are orthonormal.
    slopes = totals / n[:, None] if present.all() else times(invert(gram.outer(present))[0], totals)
    scale = np.maximum(mean + gram.predict(slopes), _LEAST_SCALE * mean)
    scaled = residuals / scale
    squares = np.square(scaled)
    fourths = squares * squares
    excess = n * fourths.sum(axis=1) / squares.sum(axis=1) ** 2 - expected
    # With many columns the fitted scale is noisy enough to fake a tail, so the raw one must agree.
    raw_squares = np.square(residuals)
    raw_excess = n * dot(raw_squares, raw_squares) / raw_squares.sum(axis=1) ** 2 - expected
    # A normal sample's kurtosis has the standard error √(24/n), and that of counts a larger one.
    chance = np.sqrt(24 / n) * (expected / NORMAL_KURTOSIS) ** 2
    return Tails(
        excess=np.maximum(excess, 0.0),
        relative_error=np.sqrt(dot(fourths, fourths)) / fourths.sum(axis=1),
        are_clearly_heavy=np.minimum(excess, raw_excess) > _CLEAR_EXCESS * chance,
        has_tail=bool(np.isfinite(expected)),
        skewness=skewness_of(scaled, n),
        scale=scale * present,
    )


def concentration(influence: RowInfluence, directions: Directions) -> Array:
    """Return Σsᵢ² (k,) for the share sᵢ of an effect's variance that the design gives each row.

    Its inverse is the effective number of rows.
    """
    effects, information = len(directions.roots), influence.rows.information
    if not influence.is_sandwich:
        from_residuals = influence.rows.has_dispersion and not influence.is_known
        return np.full(effects, from_residuals / influence.scores.size)
    along = influence.by_fit(directions.along)
    concentrations = np.empty(along.shape[:2])
    weights = influence.weights if information is None else influence.weights * information
    for effect_range in influence.passes(along.shape[1]):
        shares = (
            np.square(influence.predict(along[:, effect_range], influence.inverse))
            * weights[:, None]
        )
        concentrations[:, effect_range] = dot(shares, shares) / shares.sum(axis=2) ** 2
    return concentrations.ravel()


def heavy_tailed_effects(shape: Shape, concentrations: Array, roots: Array) -> tuple[Mask, Array]:
    """Mark the effects (k,) whose percentile interval heavy tails are likely to make too short.

    Heavy tails add excess·Σs² to the variance of the log of the variance estimate, and that amount
    is returned too. It matters more as this estimate's share in the variance of R grows.
    """
    added = np.nan_to_num(np.where(shape.is_clearly_heavy, shape.excess * concentrations, 0.0))
    from_variance = roots**2 * (shape.excess + 2) * concentrations / 4
    impact = _IMPACT_AT_ZERO + (1 - _IMPACT_AT_ZERO) * from_variance / (1 + from_variance)
    return added * impact > _MOST_ADDED_VARIANCE, added
