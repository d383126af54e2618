"""Confidence intervals for the RESI, and the rule by which `interval: auto` chooses among them.

A method maps a sampling distribution and a level to two bounds (k,). The methods `chisq` and `f`
invert a noncentral distribution. Their helpers take arrays that broadcast, and return bounds on the
root √λ of the noncentrality, or on δ for a signed statistic.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from resi.inference import calibrated
from resi.inference.kurtosis import Shape
from resi.inference.sampling_distribution import (
    MOST_DROPPED_UNFLAGGED,
    Bounds,
    Extras,
    SamplingDistribution,
)
from resi.messages.errors import OptionError
from resi.tables.arrays import Array, Indices, Mask

# Beyond this the series behind the exact distributions fail, and a limit is as good as exact.
_HUGE_STATISTIC = 1e8

CALIBRATED = "calibrated"  # among the extras: (k,), the effects that get the calibrated interval
TWINS = "twins"  # among the extras: (k,), as in `WaldTests.twins`

# Beyond these limits, the percentile interval covered less than about 94% in simulations.
FEWEST_UNITS = 150
_FEWEST_DF = 40
_FEWEST_EFFECTIVE_ROWS = 30  # given the design and the residuals' fitted scale
_FEWEST_DF_OF_SCORES = 50  # where there is no such scale, so about 25 events
_CLEAR_SKEWNESS = 3.0  # standard errors
_MOST_KURTOSIS_PER_UNIT = 0.004  # excess kurtosis per effective unit

_FEWEST_TO_JUDGE_SHIFT = 200
_LARGEST_SHIFT = 0.8  # standard deviations, at which a 95% interval covers under 90%
_MOST_SPREAD = 2.0  # of the replicates, over what the influence function leads one to expect
_CHANCE_SPREAD = 6.0  # over √replicates, it is three standard errors of that ratio for a χ²(1)


def normal_bounds(z: Array, level: float) -> tuple[Array, Array]:
    """Return the bounds z ∓ the normal quantile, for the mean of a z statistic."""
    half_width = special.ndtri((1 + level) / 2)
    return z - half_width, z + half_width


def chisq_bounds(statistic: Array, df: Any, level: float) -> tuple[Array, Array]:
    """Return bounds on √λ for a statistic T² that follows a noncentral χ²(df, λ).

    They are where P(χ² ≤ T²) is 1 − α/2 and α/2, or 0 if no λ ≥ 0 reaches that.
    """

    def cdf(root: Array, statistic: Array, df: Array) -> Array:
        huge = statistic > _HUGE_STATISTIC
        exact = special.chndtr(np.where(huge, 1, statistic), df, np.where(huge, 1, root**2))
        return np.where(huge, special.ndtr(np.sqrt(np.abs(statistic - df + 1)) - root), exact)

    return _invert(cdf, (statistic, df), 0.0, np.sqrt(statistic) + 40, level)


def f_bounds(statistic: Array, df: Any, residual_df: int, level: float) -> tuple[Array, Array]:
    """Return bounds on √λ for a statistic whose T²/df follows a noncentral F(df, r, λ)."""

    def cdf(root: Array, statistic: Array, df: Array) -> Array:
        huge = statistic > _HUGE_STATISTIC
        tame, noncentrality = np.where(huge, 1, statistic), np.where(huge, 1, root**2)
        exact = special.ncfdtr(df, residual_df, noncentrality, tame / df)
        limit = _huge_t_cdf(root, np.sqrt(statistic), residual_df)
        # Far in a tail the exact routine gives NaN for what is 0 or 1.
        return np.where(huge | np.isnan(exact), limit, exact)

    return _invert(cdf, (statistic, df), 0.0, _reach(np.sqrt(statistic), residual_df), level)


def t_bounds(t: Array, residual_df: int, level: float) -> tuple[Array, Array]:
    """Return bounds on the noncentrality δ of t, where P(t(r, δ) ≤ t) is 1 − α/2 and α/2."""

    def cdf(delta: Array, t: Array) -> Array:
        huge = t**2 > _HUGE_STATISTIC
        exact = special.nctdtr(residual_df, np.where(huge, 1, delta), np.where(huge, 1, t))
        return np.where(huge | np.isnan(exact), _huge_t_cdf(delta, t, residual_df), exact)

    low, high = _invert(cdf, (np.abs(t),), -40.0, _reach(np.abs(t), residual_df), level)
    return np.where(t < 0, -high, low), np.where(t < 0, -low, high)


def _huge_t_cdf(delta: Array, t: Array, residual_df: int) -> Array:
    """Approximate P((δ + Z)/√(χ²ᵣ/r) ≤ t) for a large t, counting Z as extra spread of the χ²."""
    df = 1 / (1 / residual_df + 2 / np.maximum(t, 1) ** 2)
    return special.chdtrc(df, df * (np.maximum(delta, 0) / np.maximum(t, 1e-100)) ** 2)


def _reach(root: Array, residual_df: int) -> Array:
    """Return a noncentrality that lies beyond any upper bound, to end the search for a root."""
    return root * (1 + 9 / np.sqrt(residual_df)) + 40


def _invert(
    cdf: Callable[..., Array], observed: tuple[Any, ...], least: float, most: Array, level: float
) -> tuple[Array, Array]:
    from scipy.optimize.elementwise import find_root

    def bound(probability: float) -> Array:
        def gap(root: Array, *arguments: Array) -> Array:
            return cdf(root, *arguments) - probability

        lowest = np.full(np.shape(most), least)
        search = find_root(gap, (lowest, most), args=observed, tolerances={"xrtol": 1e-12})
        return np.where(
            gap(lowest, *observed) <= 0, least, np.where(search.success, search.x, np.nan)
        )

    return bound((1 + level) / 2), bound((1 - level) / 2)


def rests_on_enough(shape: Shape, df: Array, df_of_scores: Array) -> Mask:
    """Mark the effects (k,) that rest on enough units for the percentile interval.

    Skewed or heavy-tailed residuals call for more units.
    """
    if shape.is_by_rows and shape.has_tail:
        units, fewest = shape.effective_rows, _FEWEST_EFFECTIVE_ROWS
    else:
        units, fewest = df_of_scores, _FEWEST_DF_OF_SCORES
    enough: Mask = (df >= _FEWEST_DF) & (units >= fewest)
    is_skewed = shape.has_tail & (abs(shape.skewness) > _CLEAR_SKEWNESS * shape.skewness_error)
    # A gamma distribution has this excess kurtosis for its skewness.
    has_light_tails = (
        np.maximum(shape.excess, 1.5 * shape.skewness**2) <= _MOST_KURTOSIS_PER_UNIT * units
    )
    return enough & (has_light_tails | ~(is_skewed | shape.is_clearly_heavy))


def has_complete_replicates(distribution: SamplingDistribution) -> Mask:
    """Mark the effects (k,) that lost few enough replicates for percentiles."""
    return distribution.dropped_shares <= MOST_DROPPED_UNFLAGGED


def chosen_intervals(distribution: SamplingDistribution, suits: Mask, twins: Indices) -> Extras:
    """Return the extras that tell `auto` which interval each effect gets.

    A signed effect gets percentiles if it `suits` them (k,), and an unsigned one follows its signed
    twin. The percentiles of an unsigned effect itself are far too cautious near zero, so one
    without a twin is always calibrated.
    """
    is_percentile = (suits & distribution.signed)[np.arange(len(twins)) + twins]
    # A row without a statistic has no interval, so it is labelled like the other rows.
    is_percentile[np.isnan(distribution.statistics)] = is_percentile.any()
    return {CALIBRATED: ~is_percentile, TWINS: twins}


def unsound_rows(distribution: SamplingDistribution) -> Mask:
    """Mark the effects (k,) that have replicates, but none fit to give a standard error or bias.

    Such replicates are incomplete, lie far to one side, or vary wildly. A resample with only one
    person of a rare level, for example, gives that level no variance, and so a huge statistic.
    """
    if not distribution.drawn:
        return np.zeros(len(distribution.df), dtype=bool)
    unsound = ~has_complete_replicates(distribution) | shifted_rows(distribution)
    if "uu" in distribution.extras:
        spread = distribution.spread(distribution.replicates)
        most = _MOST_SPREAD + _CHANCE_SPREAD / np.sqrt(np.maximum(distribution.used, 1))
        unsound |= spread > most * calibrated.expected_spread(distribution)
    return np.asarray(unsound & np.isfinite(distribution.statistics))


def shifted_rows(distribution: SamplingDistribution) -> Mask:
    """Mark the effects (k,) whose replicates lie far to one side of the original statistic.

    Resampling adds about df to T², so the percentile interval of a test with many df lies too high.
    """
    if len(distribution.replicates) < _FEWEST_TO_JUDGE_SHIFT:
        return np.zeros(len(distribution.df), dtype=bool)
    replicates = np.asfortranarray(distribution.replicates)
    shifts = np.abs(distribution.mean(replicates) - distribution.statistics)
    shifted: Mask = shifts > _LARGEST_SHIFT * distribution.spread(replicates)
    # An unsigned 95% interval that still reaches down to 0 has lost nothing by the shift.
    at_zero = (replicates <= distribution.replicate_traces).sum(axis=0)
    is_above_zero = at_zero < 0.025 * distribution.used
    return shifted & (distribution.signed | is_above_zero)


def interval_bounds(method: str, distribution: SamplingDistribution, level: float) -> Bounds:
    """Return the bounds (k,) of the RESI by the named method, or NaN where it gives no interval."""
    is_bare = not (distribution.drawn or distribution.extras)
    if is_bare and method not in ("chisq", "f", "none"):
        raise OptionError(
            f"This result holds neither the replicates nor the sums that the interval '{method}' "
            "needs, as when it came from a pack or holds one of many outcomes. "
            "Set 'level' where the rows are, and run it again."
        )
    return METHODS[method](distribution, level)


def standard_errors(distribution: SamplingDistribution, unsound: Mask) -> tuple[Array, Array]:
    """Return the standard errors (k,) of the RESI and of the untruncated (T² − trace)/n.

    They are the standard deviations of the replicates. Where those are lacking or `unsound` (k,),
    they come from the influence function.
    """
    lacking = distribution.lacks_replicates
    if "uu" in distribution.extras:
        lacking = lacking | unsound
    if lacking.all():
        return calibrated.standard_errors(distribution)
    errors = (
        distribution.spread(distribution.replicate_resi),
        distribution.spread(distribution.replicate_squared),
    )
    if not lacking.any():
        return errors
    of_resi, of_squared = np.where(lacking, calibrated.standard_errors(distribution), errors)
    return of_resi, of_squared


def least_errors(distribution: SamplingDistribution) -> tuple[Array, Array]:
    """Return lower limits (k,) for the standard errors of the RESI and of (T² − trace)/n.

    They are those of a z of variance 1 and of a noncentral χ²: 1/√n and √(2·df + 4T²)/n.
    """
    squares = distribution.to_chisq(distribution.statistics)
    of_squared = np.sqrt(2 * distribution.df + 4 * squares) / distribution.n
    # An unsigned RESI is cut off at 0, so its standard error has no such bound.
    return np.where(distribution.signed, distribution.n**-0.5, 0.0), of_squared


def _none(distribution: SamplingDistribution, level: float) -> Bounds:
    return distribution.missing, distribution.missing


def _percentile(distribution: SamplingDistribution, level: float) -> Bounds:
    return distribution.quantiles(distribution.replicate_resi, level)


def _auto(distribution: SamplingDistribution, level: float) -> Bounds:
    """Return percentile or calibrated bounds, as was chosen for each effect during the analysis."""
    if (rows := distribution.extras[CALIBRATED]).all():
        low, high = calibrated.calibrated(distribution, level)
    else:
        low, high = _percentile(distribution, level)
        if rows.any():
            low, high = np.where(rows, calibrated.calibrated(distribution, level), (low, high))
    if TWINS not in distribution.extras:
        return low, high
    return _agreeing_with_twins(distribution, low, high)


def _agreeing_with_twins(distribution: SamplingDistribution, low: Array, high: Array) -> Bounds:
    """Make each term of one df exclude zero exactly where the interval of its signed twin does.

    The term gets the absolute values of its twin's interval, extended to include its own estimate
    unless that is 0. A calibrated term keeps its own bounds, where they already agree.
    """
    offsets = distribution.extras[TWINS].astype(np.intp)
    terms = np.flatnonzero(offsets)
    twins = terms + offsets[terms]
    estimates = distribution.to_resi(distribution.statistics)[terms]
    nearest = np.maximum(np.maximum(low[twins], -high[twins]), 0)
    nearest = np.where(estimates > 0, np.minimum(nearest, estimates), nearest)
    furthest = np.maximum(np.maximum(high[twins], -low[twins]), estimates)
    is_calibrated = distribution.extras[CALIBRATED][terms]
    low[terms] = np.where(is_calibrated & (low[terms] > 0) & (nearest > 0), low[terms], nearest)
    high[terms] = np.where(is_calibrated, high[terms], furthest)
    return low, high


def _inverted(
    distribution: SamplingDistribution,
    signed: Callable[..., Bounds],
    unsigned: Callable[..., Bounds],
) -> Bounds:
    bounds = np.full((2, len(distribution.df)), np.nan)
    statistics, (scale, df) = distribution.statistics, distribution.null_chisq
    known = np.isfinite(statistics + scale)
    if (rows := known & distribution.signed).any():
        bounds[:, rows] = signed(statistics[rows] / np.sqrt(scale[rows]))
    if (rows := known & ~distribution.signed).any():
        bounds[:, rows] = unsigned(statistics[rows] / scale[rows], df[rows])
    low, high = bounds * np.sqrt(scale / distribution.divisor)
    return low, high


def _chisq(distribution: SamplingDistribution, level: float) -> Bounds:
    """Return RESI bounds by inverting the noncentral χ², or the normal for a signed effect."""
    return _inverted(
        distribution,
        lambda z: normal_bounds(z, level),
        lambda statistic, df: chisq_bounds(statistic, df, level),
    )


def _f(distribution: SamplingDistribution, level: float) -> Bounds:
    """Return RESI bounds by inverting the noncentral F, or the noncentral t for a signed effect."""
    return _inverted(
        distribution,
        lambda t: t_bounds(t, distribution.residual_df, level),
        lambda statistic, df: f_bounds(statistic, df, distribution.residual_df, level),
    )


METHODS: dict[str, Callable[[SamplingDistribution, float], Bounds]] = {
    "auto": _auto,
    "percentile": _percentile,
    "chisq": _chisq,
    "f": _f,
    "analytic": calibrated.analytic,
    "studentized": calibrated.studentized,
    "calibrated": calibrated.calibrated,
    "none": _none,
}
