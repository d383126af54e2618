"""How skewed and heavy-tailed a model's residuals are, and how much that bears on each effect.

All n residuals speak on the kurtosis, also for an effect that rests on a few rows. That matters:
the samples in which an interval fails are those whose few rows happen to show no tail.
"""

from dataclasses import dataclass

import numpy as np

from resi.inference.influence import Directions, dot
from resi.inference.linalg import invert, times
from resi.inference.row_influence import RowInfluence
from resi.tables.arrays import Array, Mask

NORMAL_KURTOSIS = 3.0
_LEAST_SCALE = 0.2  # of the mean absolute residual
_EXCESS_SCALE = 3.0
_CLEAR_EXCESS = 3.0  # standard errors
# Where the percentile interval's coverage falls below about 0.93 in simulations
_HARMFUL_VARIANCE = 0.02
_HARM_AT_ZERO = 0.2  # of the harm at a large effect


@dataclass(frozen=True)
class Tails:
    """Of B original fits: (B,) each."""

    excess: Array  # kurtosis beyond what is harmless, 0 or more
    relative_error: Array  # of the kurtosis
    are_clearly_heavy: Mask  # the excess is beyond chance
    has_tail: bool
    skewness: Array
    scale: Array  # (B, n): the fitted size of each residual; 0 in a gap

    @property
    def error(self) -> Array:
        """How far the kurtosis may be too low.

        The root gives more to a mild excess, which is all that a heavy tail shows in the samples
        that miss most of it. Part of `calibrated`: after a change, measure that again.
        """
        return _EXCESS_SCALE * self.excess**0.5 * self.relative_error


@dataclass(frozen=True)
class Shape:
    """The residuals of any model, and how each effect leans on them: (k,) each, or one for all."""

    skewness: Array
    skewness_error: Array | float
    lean: Array  # 1 if a long tail in any unit would raise the root, −1 if it would lower it
    effective_rows: Array  # 1/Σs², for the shares s that the design and the scale give
    excess: Array | float = 0.0
    is_clearly_heavy: Mask | bool = False
    has_tail: bool = True  # an outcome of 0s and 1s has none
    is_by_rows: bool = False  # else the residuals are the units' scores for the first parameter


def skewness_of(residuals: Array, n: Array | int) -> Array:
    """Along the last axis, which has n values and any further zeros."""
    squares = residuals * residuals
    spread = squares.sum(axis=-1) / n
    return dot(squares, residuals) / n / np.where(spread > 0, spread, np.inf) ** 1.5


def shape_of_scores(scores: Array, effects: int) -> Shape:
    """From the scores (n,) of the first parameter. For an intercept, they are the residuals."""
    error, unknown = (6 / len(scores)) ** 0.5, np.full(effects, np.nan)
    return Shape(skewness_of(scores, len(scores)), error, np.zeros(effects), unknown)


def for_each_effect(values: np.ndarray, directions: Directions) -> np.ndarray:
    """A value for each fit (B,), or one for all -> (B·k,)."""
    return np.repeat(values, len(directions.roots) // len(values))


def shape_of_rows(influence: RowInfluence, tails: Tails, directions: Directions) -> Shape:
    rows, along = influence.rows, influence.by_fit(directions.along)
    # What turns a Pearson residual into a score; it is negative under a link that falls.
    slopes = np.sign(dot(rows.scores, rows.residuals))[:, None] * influence.weights
    slopes = slopes * (1.0 if rows.information is None else np.sqrt(rows.information))
    lean, effective = np.empty((2, *along.shape[:2]))
    for some in influence.passes(along.shape[1]):
        weights = influence.predict(along[:, some], influence.inverse) * slopes[:, None]
        shares = weights * weights
        lean[:, some] = dot(shares, weights) / np.sqrt(dot(shares, shares) * shares.sum(axis=2))
        shares *= np.square(tails.scale)[:, None]
        effective[:, some] = shares.sum(axis=2) ** 2 / dot(shares, shares)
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
        lean.ravel() * np.sign(directions.roots * skewness),
        effective.ravel(),
        excess,
        are_heavy,
        tails.has_tail,
        is_by_rows=True,
    )


def tails_of(influence: RowInfluence, harmless: float) -> Tails:
    """The residuals are first divided by a fitted scale: unequal variances are no heavy tail."""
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
    excess = n * fourths.sum(axis=1) / squares.sum(axis=1) ** 2 - harmless
    # With many columns the fitted scale is noisy enough to fake a tail, so the raw one must agree.
    raw_squares = np.square(residuals)
    raw_excess = n * dot(raw_squares, raw_squares) / raw_squares.sum(axis=1) ** 2 - harmless
    # A normal sample's kurtosis has the standard error √(24/n), and that of counts a larger one.
    chance = np.sqrt(24 / n) * (harmless / NORMAL_KURTOSIS) ** 2
    return Tails(
        excess=np.maximum(excess, 0.0),
        relative_error=np.sqrt(dot(fourths, fourths)) / fourths.sum(axis=1),
        are_clearly_heavy=np.minimum(excess, raw_excess) > _CLEAR_EXCESS * chance,
        has_tail=bool(np.isfinite(harmless)),
        skewness=skewness_of(scaled, n),
        scale=scale * present,
    )


def concentration(influence: RowInfluence, directions: Directions) -> Array:
    """Σsᵢ² for each row's share sᵢ of the variance, by design: 1/(effective rows), (k,)."""
    effects, information = len(directions.roots), influence.rows.information
    if not influence.is_sandwich:
        from_residuals = influence.rows.has_dispersion and not influence.is_known
        return np.full(effects, from_residuals / influence.scores.size)
    along = influence.by_fit(directions.along)
    found = np.empty(along.shape[:2])
    weights = influence.weights if information is None else influence.weights * information
    for some in influence.passes(along.shape[1]):
        shares = np.square(influence.predict(along[:, some], influence.inverse)) * weights[:, None]
        found[:, some] = dot(shares, shares) / shares.sum(axis=2) ** 2
    return found.ravel()


def harm_of_tails(shape: Shape, concentrations: Array, roots: Array) -> tuple[Mask, Array]:
    """The effects (k,) whose percentile interval is likely to undercover, and the cause's size.

    Heavy tails add excess·Σs² to the variance of the log of the variance estimate. The harm grows
    with the share that this estimate has in the variance of R.
    """
    added = np.nan_to_num(shape.is_clearly_heavy * shape.excess * concentrations)
    from_variance = roots**2 * (shape.excess + 2) * concentrations / 4
    harm = _HARM_AT_ZERO + (1 - _HARM_AT_ZERO) * from_variance / (1 + from_variance)
    return added * harm > _HARMFUL_VARIANCE, added
