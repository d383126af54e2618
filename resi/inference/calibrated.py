"""The intervals that rest on the influence function: analytic, studentized and calibrated.

Each finds how far the interval reaches below and above the root R of a test statistic.
docs/methods/intervals.md derives them.

With light tails, the calibrated interval excludes 0 where the small-sample test rejects. Skewness
makes that test miss, so as the residuals show more skewness, a cautious test takes over. Away from
0 the interval allows for an uncertain variance too, by upper bounds, because a sample tends to miss
the tail of its population. The constants were tuned by simulation. benchmarks/coverage/constants.py
shows what each one does. After a change, check the coverage on designs not used before.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy import special

from resi.inference.influence import Influence, roots_of
from resi.inference.kurtosis import Shape
from resi.inference.sampling_distribution import Bounds, Extras, Level, SamplingDistribution
from resi.inference.small_sample import SmallSample
from resi.tables.arrays import Array

INFLUENCE_INTERVALS = ("analytic", "studentized", "calibrated")
PIVOTS = "pivots"  # among the extras: (usable replicates, k)

_LARGE_ROOT = 1000.0  # from here a noncentral χ is as good as normal, and its series is slow

_NO_SKEW, _FULL_SKEW = 0.5, 2.0  # standard errors, for no evidence of skewness and for full
_CAUTION, _CAUTION_BY_DIRECTION = 0.8, 0.5
# The bound on Σv² adds these multiples of its standard error: always, and in a design that puts
# all weight on a few units.
_BASE_ERRORS, _UNEVEN_ERRORS = 2.0, 7.0
_TAIL_ERRORS = 3.0
_HIDDEN_TAIL = 80.0
_HIDDEN_LEVERAGE = 4.0
_CAUTIOUS_TAIL_ERRORS, _MOST_SHRINKAGE = 2.0, 0.95
_LARGEST_DF = 1e9


def _roots_and_influence(distribution: SamplingDistribution) -> tuple[Array, Influence]:
    roots = roots_of(distribution.statistics, distribution.signed)
    return roots, Influence.stored_in(distribution.extras)


def standard_errors(distribution: SamplingDistribution) -> tuple[Array, Array]:
    """Return the standard errors (k,) of the RESI and of (T² − trace)/n, from the influence sums.

    The variance of the latter is (4λ·SE(R)² + 2·df·(Σu²)²)/n². Where the statistic uses a
    covariance V and the estimates have another, C, the second part is 2·tr((V⁻¹C)²).

    λ is T² − trace. Beside a bootstrap it is T², as in the population that the bootstrap resamples,
    so that a pool can treat these errors like those from the replicates.
    """
    roots, influence = _roots_and_influence(distribution)
    error = influence.error(roots)
    noncentrality = roots**2 if distribution.drawn else np.maximum(roots**2 - distribution.trace, 0)
    scale, df = distribution.null_chisq
    by_chance = 2 * df * np.where(distribution.trace == distribution.df, influence.uu, scale) ** 2
    squared = np.sqrt(4 * noncentrality * error**2 + by_chance)
    return error * distribution.shrinkage / np.sqrt(distribution.divisor), squared / distribution.n


def expected_spread(distribution: SamplingDistribution) -> Array:
    """Return the standard deviation (k,) of the replicates' z or T² that the influence implies."""
    roots, influence = _roots_and_influence(distribution)
    of_chisq = standard_errors(distribution)[1] * distribution.n
    return np.where(distribution.signed, influence.error(roots), of_chisq)


def analytic(distribution: SamplingDistribution, level: float) -> Bounds:
    """Return RESI bounds from the root R ± the normal quantile times its standard error."""
    roots, influence = _roots_and_influence(distribution)
    reach = special.ndtri((1 + level) / 2) * influence.error(roots)
    return bounds_from(distribution, level, reach, reach)


def studentized(distribution: SamplingDistribution, level: float) -> Bounds:
    """Return bootstrap-t bounds, which use the quantiles of (R* − R)/SE* for the normal ones."""
    roots, influence = _roots_and_influence(distribution)
    low, high = distribution.quantiles(distribution.extras[PIVOTS], level)
    error = influence.error(roots)
    return bounds_from(distribution, level, high * error, -low * error)


def bounds_from(
    distribution: SamplingDistribution,
    level: Level,
    below: Array,
    above: Array,
    folded: bool = False,
) -> Bounds:
    """Turn the distances (k,) that an interval reaches below and above R into bounds on the RESI.

    An unsigned effect takes its bounds from the noncentral χ², which allows for the fold at zero,
    for the degrees of freedom and for a distance of one normal quantile. They are then moved by the
    rest of the distance. Such an upper bound cannot miss an effect of 0, so with `folded` the lower
    bound gets all of 1 − level there, as when a signed interval is folded at zero.
    """
    scale, all_df = distribution.null_chisq
    per_unit = distribution.shrinkage / np.sqrt(scale)
    roots = roots_of(distribution.statistics, distribution.signed) * per_unit
    below, above = below * per_unit, above * per_unit
    low, high = roots - below, roots + above
    if (rows := ~distribution.signed & np.isfinite(low + high)).any():
        level = np.broadcast_to(level, rows.shape)[rows]
        normal, df = special.ndtri((1 + level) / 2), all_df[rows]
        moved = np.maximum(low[rows] + normal, 0)
        lowest = _noncentral_root(moved, df, (1 + level) / 2)
        if folded:
            by_other_df = special.chdtri(df, 1 - level) - normal**2
            lowest = np.maximum(lowest, np.sqrt(np.maximum(moved**2 - by_other_df, 0)) - normal)
            lowest[moved == 0] = 0.0
        highest = _noncentral_root(roots[rows], df, (1 - level) / 2)
        estimate = np.sqrt(np.maximum(roots[rows] ** 2 - df, 0))
        low[rows] = np.minimum(lowest, estimate)
        # A tiny T² would give [0, 0]: it gets what a signed effect of 0 gets instead.
        high[rows] = np.maximum(np.maximum(highest, normal) + above[rows] - normal, estimate)
    unit = np.sqrt(scale / distribution.divisor)
    return low * unit, high * unit


def _noncentral_root(roots: Array, df: Array, probability: Array) -> Array:
    """Return the √λ at which P(χ²(df, λ) ≤ R²) has this probability, or 0 if no λ reaches it."""
    squares, exact = np.minimum(roots, _LARGE_ROOT) ** 2, np.zeros(len(roots))
    reached = special.chdtr(df, squares) > probability
    exact[reached] = np.sqrt(special.chndtrinc(squares[reached], df[reached], probability[reached]))
    normal: Array = np.sqrt(np.abs(roots**2 - df + 1)) - special.ndtri(probability)
    return np.where(roots > _LARGE_ROOT, normal, exact)


@dataclass(frozen=True)
class Allowances:
    """The quantities (k,) from which the calibrated interval is computed at any level.

    A result stores them under these names.
    """

    variance: Array  # of the root R where there is no effect, without bias
    test_df: Array  # the degrees of freedom of that variance
    deflation: Array  # undoes what estimating a whole covariance matrix adds to a joint test
    skew_evidence: Array  # from 0 to 1
    caution: Array  # the weight of the cautious test, where that is the stricter
    inward_vv: Array  # the upper bound on Σv² towards zero
    outward_vv: Array  # and away from it

    @classmethod
    def stored_in(cls, extras: Extras) -> "Allowances | None":
        """Read the allowances from a result's extras. A result of the first release has none."""
        names = [item.name for item in fields(cls)]
        return cls(*(extras[name] for name in names)) if names[0] in extras else None


def allowances(
    influence: Influence, shape: Shape, small_sample: SmallSample, along: Array, scale: Array
) -> Allowances:
    """Compute what the calibrated interval needs for the k effects of one fit.

    `along` (k, p) holds the direction of each test, and `scale` (k,) its trace divided by its df.
    """
    variance = np.einsum("kp,kp->k", along @ small_sample.covariance, along)
    if not (shape.is_by_rows and shape.has_tail):
        variance *= small_sample.inflation(small_sample.df_of_scores(along[:, None]))
    if not small_sample.is_exact:
        variance = np.maximum(variance, influence.uu)
    dfs = small_sample.covariance_df, small_sample.lost, small_sample.residual_df
    return allowances_for(influence, shape, variance, *dfs, scale)


def allowances_for(
    influence: Influence,
    shape: Shape,
    variance: Array,
    covariance_df: Array,
    lost: Array,
    residual_df: Array | int,
    scale: Array | float = 1.0,
) -> Allowances:
    """Compute what the calibrated interval needs from the variance (k,) of each test's root.

    The three kinds of degrees of freedom are those of `SmallSample`.
    """
    # The covariance of one row per cluster rests on all rows, and so is steadier.
    scale = np.minimum(scale, 1)
    lost, steadiness = lost * scale, scale**2
    df = np.minimum(covariance_df, _LARGEST_DF)
    evidence = np.interp(abs(shape.skewness) / shape.skewness_error, (_NO_SKEW, _FULL_SKEW), (0, 1))
    # A test misses on the side where the sample lacks the tail, if those units carry the effect.
    caution = (
        np.clip(_CAUTION - _CAUTION_BY_DIRECTION * shape.tail_direction, 0, 1)
        if shape.has_tail
        else 1.0
    )
    # This is 0 in a balanced design, and near 1 where a few units carry the effect.
    uneven = np.maximum(1 - df / residual_df, 0)
    vv_errors = _BASE_ERRORS + _UNEVEN_ERRORS * uneven
    inward = influence.vv + vv_errors * influence.vv_error
    inward += _TAIL_ERRORS * influence.tail_error * shape.is_by_rows
    inward += _HIDDEN_TAIL * evidence * abs(shape.skewness) * shape.has_tail * steadiness / df**1.5
    outward = influence.vv + influence.vv_error + _HIDDEN_LEVERAGE * steadiness * 2 * uneven / df
    return Allowances(
        variance,
        df - lost,
        np.sqrt(1 - lost / df),
        np.full(len(df), evidence),
        np.full(len(df), evidence) * caution,
        inward,
        outward,
    )


@np.errstate(all="ignore")
def calibrated(distribution: SamplingDistribution, level: Level) -> Bounds:
    """Return the bounds (k,) of the calibrated interval for the RESI."""
    roots, influence = _roots_and_influence(distribution)
    inward, outward = _cautious_reaches(distribution, influence, roots, level)
    if (allowed := Allowances.stored_in(distribution.extras)) is not None:
        inward, outward = _reaches(distribution, influence, allowed, roots, inward, level)
    below, above = np.where(roots >= 0, (inward, outward), (outward, inward))
    return bounds_from(distribution, level, below, above, folded=allowed is not None)


def _empirical_quantile(influence: Influence, level: Level) -> Array:
    return special.stdtrit(2 / np.maximum(influence.unsteadiness, 1e-12), (1 + level) / 2)


def _cautious_reaches(
    distribution: SamplingDistribution, influence: Influence, roots: Array, level: Level
) -> Bounds:
    """Return how far the cautious interval reaches from each root, towards zero and away from it.

    Every allowance is taken at the estimate, and not at the bound.
    """
    quantile = _empirical_quantile(influence, level)
    # A covariance that is not a sandwich is believed where it is the larger.
    uu = np.maximum(influence.uu, distribution.null_chisq[0])
    variance = influence.error(roots) ** 2 + (uu - influence.uu) + roots**2 / 4 * influence.vv_error
    outward = quantile * np.sqrt(variance)
    # A tail that was missed can only have made the effect look larger, and cannot turn its sign.
    variance += roots**2 / 4 * _CAUTIOUS_TAIL_ERRORS * influence.tail_error
    inward = np.minimum(
        quantile * np.sqrt(variance), np.hypot(quantile * np.sqrt(uu), _MOST_SHRINKAGE * roots)
    )
    bias = np.abs(roots) * (influence.debiasing - 1)
    return inward + np.maximum(-bias, 0), outward + np.maximum(bias, 0)


def _reaches(
    distribution: SamplingDistribution,
    influence: Influence,
    allowed: Allowances,
    roots: Array,
    cautious: Array,
    level: Level,
) -> Bounds:
    """Return how far the calibrated interval reaches from each root, towards zero and away from it.

    The work is in units of the standard error, in which the root is a t statistic.
    """
    error, (scale, df) = np.sqrt(allowed.variance), distribution.null_chisq
    whole = np.abs(roots) / error
    t, uv = whole * allowed.deflation, influence.uv * np.sign(roots) / np.sqrt(influence.uu)
    # A joint test needs a larger root than a z test does. The bound is found for what lies beyond.
    head_start = np.sqrt(special.chdtri(df, 1 - level)) - special.ndtri((1 + level) / 2)
    head_start[df == 1] = 0.0
    # Noise in C makes the eigenvalues of V⁻¹C look unequal, and so their df too few.
    df = 1 / np.maximum(1 / df - 1 / allowed.test_df, 1 / distribution.df)
    quantile = np.sqrt(df * special.fdtri(df, allowed.test_df, level)) - head_start  # Student's
    empirical, lead = _empirical_quantile(influence, level), t - head_start

    # The bound L solves (t − L)² = (1 − L/t)·near + (L/t)·far.
    excess = cautious**2 / np.minimum(allowed.variance, np.maximum(influence.uu, scale))
    excess -= quantile**2
    near = quantile**2 + excess * np.where(excess > 0, allowed.caution, allowed.skew_evidence)
    far = quantile**2 * np.maximum(1 - t * uv + t**2 * allowed.inward_vv / 4, 0)
    slope, gap = 2 * lead + (far - near) / lead, lead**2 - near
    short_of_zero = 2 * gap / (slope + np.sqrt(np.maximum(slope**2 - 4 * gap, 0)))
    short_of_zero *= np.minimum(influence.debiasing, 1)
    beyond_zero = (lead - np.sqrt(near)) * np.maximum(empirical / np.sqrt(near), 1)
    bound = np.where(beyond_zero > 0, short_of_zero, beyond_zero)
    inward = whole - bound - head_start * np.sqrt(scale) / error

    # Fitting p coefficients makes an effect look smaller by about √((n − p)/n).
    shrunk = (distribution.n / distribution.residual_df) ** (np.minimum(scale, 1) / 2) - 1
    spread = np.sqrt(np.maximum(1 - whole * uv + whole**2 * allowed.outward_vv / 4, 0))
    outward = whole * shrunk + np.maximum(quantile, empirical) * spread
    return inward * error, outward * error
