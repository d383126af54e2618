"""The statistics and replicates from which a result's intervals and its bias are computed.

They are stored with the result, and hold nothing about any single unit.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from resi.inference import conversions
from resi.tables.arrays import Array, Indices, Mask

Bounds = tuple[Array, Array]  # the lower and the upper, (k,) each
Level = float | Array  # of confidence: one for all effects, or for each (k,)
Extras = dict[str, np.ndarray]  # what one method needs beyond the statistics and replicates

MOST_DROPPED_UNFLAGGED = 0.05
MOST_DROPPED_WITH_INTERVAL = 0.5

HEAVY_TAILED = "heavy_tailed"  # among the extras: (k,), the rows that heavy tails bear on
TAIL_VARIANCE = "tail_variance"  # among the extras: (k,), what they add to Σv² where they are clear
KEPT = "kept"  # among the extras, if any replicate was dropped: (drawn,), true for the usable
# These extras exist where the statistics use a covariance V and the estimates have another, C.
TRACE = "trace"  # (k,): tr(V⁻¹C)
TRACE_OF_SQUARE = "trace_of_square"  # (k,): tr((V⁻¹C)²)
REPLICATE_TRACES = "replicate_traces"  # (usable replicates, k)


@dataclass(frozen=True, eq=False)
class SamplingDistribution:
    """The statistics of k effects, their bootstrap replicates, and what else the intervals need.

    A statistic is z for a signed effect and T² for the others.
    """

    signed: Mask  # (k,)
    df: Indices  # (k,)
    statistics: Array  # (k,)
    replicates: Array  # (usable replicates, k) statistics; NaN where an estimate was infinite
    drawn: int  # replicates, usable or not
    n: int
    residual_df: int
    conversion: str
    extras: Extras = field(default_factory=dict)

    @property
    def divisor(self) -> int:
        """The n, or the residual df, by which a noncentrality is divided to give S²."""
        return self.residual_df if self.conversion == "residual_df" else self.n

    @property
    def shrinkage(self) -> Array:
        """The factor (k,) by which the conversion to the RESI multiplies z or the root of T²."""
        if self.conversion != "f":
            return np.ones(len(self.df))
        unsigned = np.sqrt(conversions.f_shrinkage(self.residual_df))
        signed: Array = conversions.t_shrinkage(self.residual_df)
        return np.where(self.signed, signed, unsigned)

    @classmethod
    def bare(
        cls, signed: Mask, df: Indices, n: int, residual_df: int, conversion: str
    ) -> "SamplingDistribution":
        """Make a distribution with no statistics or replicates, for a result with only a table."""
        nothing = np.full(len(df), np.nan), np.empty((0, len(df)))
        return cls(signed, df, *nothing, 0, n, residual_df, conversion)

    def columns(self, chosen: slice) -> "SamplingDistribution":
        """Return the distribution of one outcome among many, without its failed replicates."""
        replicates = self.replicates[:, chosen]
        extras = {name: values[chosen] for name, values in self.extras.items()}
        if not (kept := np.asarray(~np.isnan(replicates).any(axis=1))).all():
            extras[KEPT] = kept
        arrays = self.signed[chosen], self.df[chosen], self.statistics[chosen], replicates[kept]
        return SamplingDistribution(
            *arrays, self.drawn, self.n, self.residual_df, self.conversion, extras
        )

    def without_replicates(self) -> "SamplingDistribution":
        per_effect = {name: v for name, v in self.extras.items() if v.shape == self.df.shape}
        return replace(self, replicates=np.empty((0, len(self.df))), drawn=0, extras=per_effect)

    @property
    def missing(self) -> Array:
        return np.full(len(self.df), np.nan)

    @property
    def has_replicates(self) -> bool:
        """Whether enough replicates are usable to represent the sampling distribution."""
        usable = len(self.replicates)
        return usable > 1 and 1 - usable / self.drawn <= MOST_DROPPED_WITH_INTERVAL

    @cached_property
    def used(self) -> Indices:
        """The number of usable replicates of each effect (k,)."""
        lacking = np.isnan(self.replicates).sum(axis=0) * np.isfinite(self.statistics)
        return len(self.replicates) - lacking

    @property
    def dropped_shares(self) -> Array:
        return (self.drawn - self.used) / max(self.drawn, 1)

    @cached_property
    def lacks_replicates(self) -> Mask:
        """Marks the effects (k,) that have too few usable replicates for an interval."""
        return (self.used < 2) | (self.dropped_shares > MOST_DROPPED_WITH_INTERVAL)

    def mean(self, values: Array) -> Array:
        """Average values (replicates, k) over the replicates that each effect has, giving (k,)."""
        if (self.used == len(values)).all():
            return values.sum(axis=0) / max(len(values), 1)
        return np.where(np.isnan(self.statistics), np.nan, np.nansum(values, axis=0)) / np.maximum(
            self.used, 1
        )

    def spread(self, values: Array) -> Array:
        """Return the standard deviation (k,) of values over the replicates that each effect has."""
        values = np.asfortranarray(values)  # much faster along the few columns
        variance = self.mean(np.square(values - self.mean(values)))
        return np.sqrt(variance * self.used / np.maximum(self.used - 1, 1))

    def quantiles(self, values: Array, level: float) -> Bounds:
        """Return the α/2 and 1 − α/2 quantiles of values (replicates, k), as in R's quantile()."""
        if self.lacks_replicates.all():
            return self.missing, self.missing
        ordered = np.sort(values.T, axis=1).T  # NaN goes last
        places = np.maximum(self.used - 1, 0) * np.array([[1 - level], [1 + level]]) / 2
        below, above = (
            np.take_along_axis(ordered, rounded(places).astype(int), axis=0)
            for rounded in (np.floor, np.ceil)
        )
        low, high = np.where(self.lacks_replicates, np.nan, below + (above - below) * (places % 1))
        return low, high

    @property
    def trace(self) -> Array:
        """The mean of T² under no effect (k,): df, unless the estimates have another covariance."""
        return self.extras.get(TRACE, self.df.astype(float))

    @property
    def replicate_traces(self) -> Array:
        return self.extras.get(REPLICATE_TRACES, self.trace)

    @property
    def null_chisq(self) -> tuple[Array, Array]:
        """The multiple and the df (k,) of the scaled χ² that T² about follows under no effect."""
        of_square = self.extras.get(TRACE_OF_SQUARE, self.trace)
        scale = of_square / np.where(of_square > 0, self.trace, np.nan)
        return scale, self.trace / scale

    @property
    def squared(self) -> Array:
        """The squared RESI (k,) before it is truncated at zero: (T² − trace)/n."""
        return (self.to_chisq(self.statistics) - self.trace) / self.n

    @property
    def replicate_squared(self) -> Array:
        return (self.to_chisq(self.replicates) - self.replicate_traces) / self.n

    @cached_property
    def replicate_resi(self) -> Array:
        """The RESI in each usable replicate (replicates, k), stored effect by effect for speed."""
        return self.to_resi(np.asfortranarray(self.replicates), self.replicate_traces)

    def to_resi(self, statistics: Array, traces: Array | None = None) -> Array:
        """Convert statistics (..., k) to the RESI, by the conversion that the analysis uses."""
        if self.conversion == "f":
            statistics = statistics * np.where(self.signed, self.shrinkage, self.shrinkage**2)
        roots = statistics - np.where(self.signed, 0.0, self.trace if traces is None else traces)
        unsigned = ~self.signed
        roots[..., unsigned] = np.sqrt(np.maximum(roots[..., unsigned], 0))
        roots /= np.sqrt(self.divisor)
        return roots

    def to_chisq(self, statistics: Array) -> Array:
        return np.square(statistics, out=statistics.astype(float), where=self.signed)


def bias_of(distribution: SamplingDistribution, covariance: str, resamples_units: bool) -> Array:
    """Return the small-sample bias (k,) of the signed or the untruncated squared RESI.

    Pooling more studies does not average this bias away. It is given as 0 where it is unknown.

    From plain resamples: the mean over the replicates, less the true value in the resampled
    population, which is the statistic under the uncorrected sandwich. With no replicates: for a
    small GLM the jackknife's (n − 1)(mean without one unit − estimate), and otherwise how far a
    signed RESI lies from its value under HC2, whose variance is unbiased.
    """
    whole, n, root_n = distribution.statistics, distribution.n, math.sqrt(distribution.n)
    plug_in, to_hc2 = (distribution.extras.get(name) for name in ("plug_in", "debiasing"))
    if plug_in is not None and distribution.has_replicates and resamples_units:
        signed = distribution.to_resi(distribution.mean(distribution.replicates)) - plug_in / root_n
        squared = distribution.mean(distribution.replicate_squared) - plug_in / n
        signed[distribution.lacks_replicates] = squared[distribution.lacks_replicates] = 0.0
    elif (without_one := distribution.extras.get("without_one")) is not None:
        signed = (n - 1) * (without_one / math.sqrt(n - 1) - whole / root_n)
        signed += distribution.to_resi(whole) - whole / root_n
        squared = (without_one - distribution.df) - (n - 1) * distribution.squared
    elif to_hc2 is not None and covariance.startswith("hc") and distribution.lacks_replicates.any():
        signed = distribution.to_resi(whole) - whole * to_hc2 / root_n
        squared = np.zeros_like(signed)
    else:
        return np.zeros(len(whole))
    bias = np.where(distribution.signed, signed, squared)
    return np.where(np.isfinite(bias), bias, 0.0)


@np.errstate(all="ignore")
def bias_by_influence(distribution: SamplingDistribution, covariance: str) -> Array:
    """Return the bias (k,) that `bias_of` stands for, by normal theory and without the replicates.

    Dividing by an unbiased covariance on η degrees of freedom raises a T² of q degrees of freedom
    by the share (q + 1)/η, and a z by 3/(4η). η is that of the small-sample test, or 2/Σv² if that
    is larger, since a rare level hardly disturbs an effect that lies in the other levels. The bias
    is given as 0 where η is too small for this expansion, and where T² has a trace other than q.
    """
    extras, q, whole = distribution.extras, distribution.df, distribution.statistics
    if "vv" not in extras or not covariance.startswith("hc"):
        return np.zeros(len(q))
    eta, to_hc2 = np.fmax(extras["f_df"] + q - 1, 2 / extras["vv"]), extras["debiasing"]
    unbiased_z = whole * to_hc2 / (1 + 3 / (4 * eta))
    signed = distribution.to_resi(whole) - unbiased_z / math.sqrt(distribution.n)
    squared = whole * (1 - to_hc2**2 / (1 + (q + 1) / eta)) / distribution.n
    is_known = (eta > 2 * (q + 1)) & (distribution.trace == q)
    return np.nan_to_num(np.where(is_known, np.where(distribution.signed, signed, squared), 0.0))


def knows_its_bias(distribution: SamplingDistribution, is_linear: bool) -> bool:
    return bool(len(distribution.replicates) or is_linear or "without_one" in distribution.extras)
