"""Common-effect and random-effects means of k estimates y with variances v.

The studies are on the last axis. One before it runs over outcomes, and is kept in the results.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtrc, chdtri, ndtr, ndtri, stdtr, stdtrit

from resi.meta.regression import (
    Regression,
    highest_peaks,
    regress,
    regress_multilevel,
    tau2_grid,
)
from resi.tables.arrays import Array, Indices, plain

FEWEST_FOR_FUNNEL = 10
_HALVINGS = 10
_MOST_STEPS = 200
_MOST_BY_PRODUCT = 60  # studies, up to which a matrix product beats running sums


@dataclass(frozen=True)
class Mean:
    """A pooled estimate. What does not apply, such as τ² with one study, is NaN."""

    estimate: float
    std_error: float
    ci_low: float
    ci_high: float
    p_value: float
    tau2: float = np.nan
    i2: float = np.nan  # a percentage
    q: float = np.nan
    q_p: float = np.nan
    pi_low: float = np.nan
    pi_high: float = np.nan
    df: float = np.inf  # of the t distribution behind the interval
    tau2_between: float = np.nan  # in the three-level model, the part of τ² between groups
    floor_se: float = np.nan  # if given, the interval is no narrower than a normal one with this

    def margin(self, level: Any) -> Any:
        """Half the width of the interval at a confidence level."""
        share = (1 + level) / 2
        return plain(
            np.fmax(self.std_error * stdtrit(self.df, share), self.floor_se * ndtri(share))
        )

    @np.errstate(all="ignore")
    def p_against(self, null: float) -> Any:
        """The two-sided p-value of the hypothesis that the mean is `null`."""
        distance = -abs(np.subtract(self.estimate, null))
        t = distance / self.std_error
        unfloored = np.where(np.isfinite(self.df), stdtr(self.df, t), ndtr(t))
        return plain(2 * np.fmax(unfloored, ndtr(distance / self.floor_se)))

    def with_interval(self, level: float, **changes: Any) -> "Mean":
        """A copy with some fields changed, and with the interval and p-value that then follow."""
        mean = replace(self, **{name: plain(value) for name, value in changes.items()})
        margin = mean.margin(level)
        low, high = mean.estimate - margin, mean.estimate + margin
        return replace(mean, ci_low=low, ci_high=high, p_value=mean.p_against(0.0))


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """The random-effects mean without each study in turn: (k,) each."""

    estimate: Array
    ci_low: Array
    ci_high: Array
    tau2: Array


@dataclass(frozen=True, eq=False, repr=False)
class Pooled:
    """A meta-analysis of k estimates. Each part is computed when it is first asked for."""

    yi: Array
    vi: Array
    level: float
    groups: Indices | None = None  # (k,): related studies share a number, counted from 0

    @property
    def k(self) -> int:
        return int(self.yi.shape[-1])

    @cached_property
    def common(self) -> Mean:
        """The inverse-variance mean with a normal interval, and Cochran's Q."""
        weights = 1 / self.vi
        mean, error = _average(self.yi, weights), weights.sum(axis=-1) ** -0.5
        margin = error * ndtri((1 + self.level) / 2)
        basics = (mean, error, mean - margin, mean + margin, 2 * ndtr(-abs(mean) / error))
        if self.k == 1:
            return Mean(*map(plain, basics))
        q = (weights * (self.yi - mean[..., None]) ** 2).sum(axis=-1)
        i2 = 100 * (1 - (self.k - 1) / np.maximum(q, self.k - 1))
        return Mean(*map(plain, (*basics, np.nan, i2, q, chdtrc(self.k - 1, q))))

    @cached_property
    def random(self) -> Mean:
        """The random-effects mean by REML, with a Knapp-Hartung interval.

        I² = τ²/(τ² + the typical variance). The prediction interval is the mean ± t(k − 1)·√(τ² +
        SE²).
        """
        if self.k == 1:
            return self.common
        return self._mean(regress(self.yi, self.vi, np.ones((self.k, 1)), self.level))

    @cached_property
    def multilevel(self) -> Mean | None:
        """The three-level mean with a cluster-robust interval, or None without two groups."""
        if self.groups is None:
            return None
        fit = regress_multilevel(self.yi, self.vi, np.ones((self.k, 1)), self.groups, self.level)
        return self._mean(fit) if fit else None

    @property
    def usual(self) -> Mean:
        """The three-level mean if there is one, and else the random-effects mean."""
        return self.multilevel or self.random

    lead = usual  # its released name

    @cached_property
    def robust(self) -> Mean:
        """The usual mean with a CR2 interval, which is no narrower than the model's normal one.

        With each study's share h of the weight and its residual e, the CR2 variance is
        Σh²e²/(1 − h). The three-level mean has a CR2 interval already.
        """
        weights = self._usual_weights
        floor_se = weights.sum(axis=-1) ** -0.5
        if self.k == 1 or self.multilevel:
            return self.usual.with_interval(self.level, floor_se=floor_se)
        shares = self.usual_weights / 100
        residuals = self.yi - np.expand_dims(self.usual.estimate, -1)
        variance = ((shares * residuals) ** 2 / _others(shares)).sum(axis=-1)
        return self.usual.with_interval(
            self.level, std_error=np.sqrt(variance), df=satterthwaite_df(shares), floor_se=floor_se
        )

    @property
    def members(self) -> Array:
        """Which of J independent groups each study is in (k, J). Unrelated studies are k groups."""
        return membership(self.groups, self.k)

    def _mean(self, fit: Regression) -> Mean:
        parts = fit.estimate, fit.std_error, fit.ci_low, fit.ci_high, fit.p_value
        mean, error, low, high, p_value = (plain(part[..., 0]) for part in parts)
        weights, df = 1 / self.vi, plain(fit.df[..., 0])
        typical = (self.k - 1) / (weights.sum(axis=-1) - _average(weights, weights))
        reach = plain(stdtrit(df, (1 + self.level) / 2) * np.sqrt(fit.tau2 + error**2))
        return Mean(
            mean,
            error,
            low,
            high,
            p_value,
            tau2=fit.tau2,
            i2=plain(100 * fit.tau2 / (fit.tau2 + typical)),
            q=self.common.q,
            q_p=self.common.q_p,
            pi_low=mean - reach,
            pi_high=mean + reach,
            df=df,
            tau2_between=fit.tau2_between,
        )

    @cached_property
    def tau2_interval(self) -> tuple[float, float]:
        """The Q-profile confidence interval for τ².

        Its ends are the τ² at which Σ(yᵢ − mean)²/(vᵢ + τ²) meets the quantiles of χ²(k − 1).
        """
        if self.k == 1:
            return np.nan, np.nan
        targets = chdtri(self.k - 1, np.array([1 - self.level, 1 + self.level]) / 2)
        y, v = self.yi[..., None, :], self.vi[..., None, :]
        tau2 = np.zeros((*self.yi.shape[:-1], 2))
        # Q is convex and falls in τ², so Newton's steps from 0 never pass the root.
        for _ in range(_MOST_STEPS):
            w = 1 / (v + tau2[..., None])
            misfit = w * (y - _average(y, w)[..., None]) ** 2
            excess = misfit.sum(axis=-1) - targets
            if not (is_open := excess > 1e-10 * targets).any():
                break
            tau2[is_open] += excess[is_open] / (w * misfit).sum(axis=-1)[is_open]
        return plain(tau2[..., 0]), plain(tau2[..., 1])

    @cached_property
    def weights(self) -> Array:
        """Each study's percentage of the random-effects weight (k,)."""
        weights = 1 / (self.vi + np.expand_dims(self.random.tau2 if self.k > 1 else 0.0, -1))
        return 100 * weights / weights.sum(axis=-1, keepdims=True)

    @cached_property
    def usual_weights(self) -> Array:
        """Each study's percentage of the weight (k,) in the usual mean."""
        return 100 * self._usual_weights / self._usual_weights.sum(axis=-1, keepdims=True)

    lead_weights = property(lambda self: self.usual_weights)  # its released name

    @cached_property
    def _usual_weights(self) -> Array:
        """The weights (k,) whose sum is 1 over the model's own variance of the usual mean."""
        tau2 = np.expand_dims(self.usual.tau2 if self.k > 1 else 0.0, -1)
        if not self.multilevel:
            return 1 / (self.vi + tau2)
        between = np.expand_dims(self.usual.tau2_between, -1)
        within = 1 / (self.vi + tau2 - between)
        return within / (1 + between * (within @ self.members @ self.members.T))

    @cached_property
    def leave_one_out(self) -> LeaveOneOut | None:
        """The random-effects mean without each study in turn, or None below three studies."""
        return _leave_one_out(self.yi, self.vi, self.level) if self.k >= 3 else None

    @cached_property
    @np.errstate(all="ignore")
    def egger_p(self) -> float:
        """The p-value of Egger's test: the t test of the intercept when y/s is regressed on 1/s.

        It is NaN with fewer than ten studies, or when all studies are equally precise.
        """
        if self.k < FEWEST_FOR_FUNNEL:
            return np.nan
        precision = self.vi.T**-0.5
        z, middle = self.yi.T * precision, precision.mean(axis=0)
        spread = ((precision - middle) ** 2).sum(axis=0)
        slope = ((precision - middle) * z).sum(axis=0) / spread
        intercept = z.mean(axis=0) - slope * middle
        scatter = ((z - intercept - slope * precision) ** 2).sum(axis=0) / (self.k - 2)
        t = intercept / np.sqrt(scatter * (1 / self.k + middle**2 / spread))
        is_defined = (np.ptp(precision, axis=0) > 1e-8 * precision.max(axis=0)) & (scatter >= 1e-20)
        return plain(np.where(is_defined, 2 * stdtr(self.k - 2, -abs(t)), np.nan))

    def __repr__(self) -> str:
        related = f",\n  multilevel={self.multilevel}" if self.multilevel else ""
        return f"Pooled(k={self.k},\n  random={self.random},\n  common={self.common}{related})"


def _average(values: Array, weights: Array) -> Array:
    return (weights * values).sum(axis=-1) / weights.sum(axis=-1)


def membership(groups: Indices | None, k: int) -> Array:
    """A matrix (k, J) of 0 and 1 that puts k studies in groups. One group is taken as k groups."""
    return np.eye(k) if groups is None or not groups.max() else np.eye(groups.max() + 1)[groups]


def _others(shares: Array) -> Array:
    """1 − h for shares h (J,), kept above 0 where one share has rounded to 1."""
    return np.maximum(1 - shares, np.finfo(float).eps)


def satterthwaite_df(shares: Array) -> Array:
    """The degrees of freedom of the CR2 variance of a mean whose weights are the shares h (J,).

    They are 1/(Σhᵢ² + Σᵢ≠ⱼ aᵢaⱼ) with a = h²/(1 − h), which is J − 1 for equal shares.
    """
    a = np.sort(shares**2 / _others(shares), axis=-1)
    pairs = 2 * (a[..., 1:] * np.cumsum(a, axis=-1)[..., :-1]).sum(axis=-1)
    return 1 / ((shares**2).sum(axis=-1) + pairs)


def benjamini_hochberg(p_values: Array) -> Array:
    """The Benjamini-Hochberg adjusted p-values (m,): the smallest m·p₍ⱼ₎/j from each rank up."""
    order = np.argsort(p_values)[::-1]
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum.accumulate(
        p_values[order] * len(order) / np.arange(len(order), 0, -1)
    )
    return adjusted


def _leave_one_out(y: Array, v: Array, level: float) -> LeaveOneOut:
    """Fit the random-effects mean without each of k studies, by bisecting all k τ² at once.

    The more studies, the closer their τ² and the more trial values they share, so the cost stays
    linear in k.
    """
    shape, k = y.shape, y.shape[-1]
    y, v = y.reshape(-1, k), v.reshape(-1, k)
    centre = np.median(y, axis=1)[:, None]
    outcomes, studies = np.arange(len(y))[:, None], np.arange(k)
    y, grid = y - centre, tau2_grid(y - centre, v)
    likelihood, fits = _without_each(y, v, grid)
    peak = highest_peaks(likelihood.swapaxes(0, 1), fits[0].swapaxes(0, 1))
    ends = np.stack([np.maximum(peak - 1, 0), peak])
    bracket = grid[outcomes, ends]  # (2, m, k)
    at_ends = fits[:, outcomes, ends, studies]  # (3, 2, m, k)
    for _ in range(_HALVINGS):
        middle = bracket.mean(axis=0)
        trials, which = _distinct(middle)
        at_middle = _without_each(y, v, trials)[1][:, outcomes, which, studies]
        side = (at_middle[0] <= 0).astype(int)
        bracket[side, outcomes, studies], at_ends[:, side, outcomes, studies] = middle, at_middle
    fall = at_ends[0, 0] - at_ends[0, 1]
    share = np.divide(at_ends[0, 0], fall, out=np.zeros(y.shape), where=fall > 0)
    _, mean, variance = at_ends[:, 0] + share * (at_ends[:, 1] - at_ends[:, 0])
    margin = stdtrit(k - 2, (1 + level) / 2) * np.sqrt(variance)
    mean += centre
    tau2 = bracket[0] + share * (bracket[1] - bracket[0])
    return LeaveOneOut(
        *(part.reshape(shape) for part in (mean, mean - margin, mean + margin, tau2))
    )


def _distinct(values: Array) -> tuple[Array, Indices]:
    """Each row's distinct values (m, G), padded with zeros, and where each value is in them."""
    rows, order = np.arange(len(values))[:, None], np.argsort(values, axis=1)
    ranks = np.cumsum(np.diff(values[rows, order], axis=1, prepend=-1) > 0, axis=1) - 1
    distinct, which = np.zeros((len(values), ranks.max() + 1)), np.empty_like(order)
    distinct[rows, ranks], which[rows, order] = values[rows, order], ranks
    return distinct, which


def _without_each(y: Array, v: Array, tau2: Array) -> tuple[Array, Array]:
    """Evaluate the random-effects model without each of k studies, at G trial values of τ².

    The first array (m, G, k) is twice the restricted log-likelihood. The second (3, m, G, k) holds
    its score, the mean and the variance of the mean.
    """
    w, y = 1 / (v[:, None] + tau2[..., None]), y[:, None]
    first = np.stack([w, w * y, w * y * y])
    terms = np.concatenate([first, w * first, np.log(w)[None]])
    # The other studies are summed afresh: subtracting a dominant one would lose their digits.
    sums = np.zeros_like(terms)
    if y.shape[-1] <= _MOST_BY_PRODUCT:
        sums = (terms.reshape(-1, y.shape[-1]) @ (1 - np.eye(y.shape[-1]))).reshape(terms.shape)
    else:
        sums[..., 1:] = terms[..., :-1].cumsum(axis=-1)
        sums[..., :-1] += terms[..., :0:-1].cumsum(axis=-1)[..., ::-1]
    total, wy, wyy, ww, wwy, wwyy, log_w = sums
    mean = wy / total
    misfit = wyy - mean * wy
    score = wwyy - 2 * mean * wwy + mean**2 * ww - total + ww / total
    scale = np.where(misfit > 1e-12, misfit / (y.shape[-1] - 2), 1.0)
    return log_w - np.log(total) - misfit, np.stack([score, mean, scale / total])
