"""The one-stage fit: one coefficient β for all studies, with every other parameter free in each.

It needs no rows, only each study's profile (Schuemie et al., 2022). In shapes, m counts outcomes,
k studies, G a profile's trial values, and J the groups that are left out in turn.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from resi.inference.conversions import t_shrinkage
from resi.meta.random_effects import Mean, satterthwaite_df
from resi.tables.arrays import Array

_MOST_STEPS, _MOST_NEWTON_STEPS = 70, 20
_MOST_CELLS = 200_000
_LAST_STEP = 1e-7  # in standard errors


@dataclass(frozen=True, eq=False)
class Profile:
    """A study's score U for β, the information I = −dU/dβ, and the score's robust variance M.

    Each is (m, G), at the rising trial values `at`. A shorter profile repeats its last column. One
    of a single column is the linear form, U = I·(b − β), which is exact for a linear model.
    """

    at: Array
    score: Array
    information: Array
    variance: Array

    @classmethod
    def linear(cls, estimate: Array, information: Array, variance: Array) -> "Profile":
        """The profile of estimates b with their information and variance, (m,) each."""
        parts = estimate, np.zeros_like(estimate), information, information**2 * variance
        return cls(*(part[:, None] for part in parts))

    @classmethod
    def joined(cls, profiles: Sequence["Profile"]) -> "Profile":
        """The profiles of k studies as one of m·k rows, in which an outcome's rows are adjacent."""
        columns = np.arange(max(profile.at.shape[1] for profile in profiles))
        tables = [np.take(list(vars(each).values()), columns, -1, mode="clip") for each in profiles]
        return cls(*np.stack(tables, axis=2).reshape(4, -1, len(columns)))

    @np.errstate(all="ignore")
    def evaluated(self, beta: Array) -> Array:
        """U, I and M (3, m, J) at the values β (m, J).

        Beyond the last trial value U goes on in a straight line. If it has not reached 0 by then,
        the study's own estimate is infinite, and U only fades towards 0.
        """
        inside = np.clip(beta, self.at[:, :1], self.at[:, -1:])
        score, information, variance = self.score, self.information, self.variance
        if self.at.shape[1] > 1:
            score, information, variance = self._between(inside)
        fall = information * (beta - inside)
        is_fading = score * fall > 0
        left = np.exp(-np.where(is_fading, fall / score, 0.0))
        score = np.where(is_fading, score * left, score - fall)
        return np.stack([score, information * left, variance * left**2])

    @cached_property
    def _table(self) -> Array:
        """The trial values with U, I, r = log(M/I) and the second derivative of r: (5, m·G)."""
        tiny = np.finfo(float).tiny
        ratio = np.log(np.maximum(self.variance, tiny) / np.maximum(self.information, tiny))
        slopes = np.diff(ratio) / np.diff(self.at)
        bend = np.full(ratio.shape, np.nan)
        bend[:, 1:-1] = 2 * np.diff(slopes) / (self.at[:, 2:] - self.at[:, :-2])
        return np.reshape([self.at, self.score, self.information, ratio, bend], (5, -1))

    def _between(self, beta: Array) -> tuple[Array, Array, Array]:
        """U, I and M between trial values. U is the cubic with the right value and slope at both
        neighbours, and log(M/I) is a parabola.
        """
        right = np.maximum((self.at[:, None, :] < beta[..., None]).sum(axis=-1), 1)
        right += self.at.shape[1] * np.arange(len(beta))[:, None]
        (a0, u0, i0, r0, b0), (a1, u1, i1, r1, b1) = (
            self._table.take(right + i, 1) for i in (-1, 0)
        )
        width = np.where(a1 > a0, a1 - a0, 1.0)
        t, mean_fall = (beta - a0) / width, np.where(a1 > a0, (u0 - u1) / width, i0)
        square, cube = 3 * mean_fall - 2 * i0 - i1, i0 + i1 - 2 * mean_fall
        information = np.maximum(i0 + t * (2 * square + 3 * t * cube), 0.0)
        score = u0 - width * t * (i0 + t * (square + t * cube))
        bend = np.nan_to_num(np.fmin(b0, b1) + np.fmax(b0, b1), posinf=0.0, neginf=0.0) / 2
        ratio = r0 + t * (r1 - r0 - (1 - t) * bend * width**2 / 2)
        return score, information, information * np.exp(ratio)


class Contribution(NamedTuple):
    """What one study adds to a one-stage fit, for m outcomes."""

    profile: Profile
    n: Array  # its independent units
    trace: Array  # its estimate's variance over the one in its RESI; 1 for independent rows
    residual_df: Array
    divisor: Array  # of a standardised measure such as Hedges' g, or NaN


class OneStage:
    """The fit of k studies in one stage, and the same without each of J groups of studies.

    `members` (k, J) puts the studies in groups. `idle` (m,) counts the people of further studies
    that hold no information: they are part of the population that a RESI speaks of.
    """

    def __init__(
        self, studies: Sequence[Contribution], members: Array, idle: Array | float
    ) -> None:
        self._studies, self._members, self._idle = studies, members, idle
        self._profiles = Profile.joined([study.profile for study in studies])
        self._traces = np.transpose([study.trace for study in studies])
        # Column 0 is the fit to all studies, and column j the fit without group j.
        self._kept = np.hstack([np.ones((len(members), 1)), 1 - members])

    def _evaluated(self, beta: Array) -> Array:
        """Each study's U, I and M (3, m, k, J) at the values β (m, J)."""
        k = len(self._studies)
        return self._profiles.evaluated(beta.repeat(k, axis=0)).reshape(3, len(beta), k, -1)

    def _sums(self, beta: Array, kept: Array) -> Array:
        """ΣU, ΣI, ΣM and ΣM/trace (4, m, J) at β (m, J), over the studies `kept` (k, J)."""
        step, sums = max(1, _MOST_CELLS // self._traces.size), []
        for fits in (slice(first, first + step) for first in range(0, beta.shape[1], step)):
            numbers = self._evaluated(beta[:, fits]) * kept[:, fits]
            sums.append([*numbers.sum(axis=2), (numbers[2] / self._traces[..., None]).sum(axis=1)])
        return np.concatenate(sums, axis=-1)

    def _solved(self, start: Array, kept: Array) -> Array:
        """The β (m, J) at which ΣU = 0, or NaN where it lies beyond every study's trial values.

        That happens if all events are in one group. ΣU falls with β, so a Newton step that leaves
        the range that is still open gives way to halving it.
        """
        tried = self._profiles.at.reshape(len(start), -1)
        lowest, highest = tried.min(axis=1, keepdims=True), tried.max(axis=1, keepdims=True)
        low, high, beta = lowest, highest, np.clip(start, lowest, highest)
        for step in range(_MOST_STEPS):
            score, information, variance, _ = self._sums(beta, kept)
            is_done = abs(score) <= _LAST_STEP * np.sqrt(variance)
            low, high = np.where(score > 0, beta, low), np.where(score < 0, beta, high)
            if (is_done | ~(high > low)).all():
                break
            stepped = np.clip(beta + score / information, lowest, highest)
            is_open = (stepped >= low) & (stepped <= high) & (step < _MOST_NEWTON_STEPS)
            beta = np.where(is_done, beta, np.where(is_open, stepped, (low + high) / 2))
        return np.where(is_done, beta, np.nan)

    @cached_property
    @np.errstate(all="ignore")
    def _fits(self) -> tuple[Array, Array]:
        """The estimates (m, 1 + J) of all fits, and the sums at them.

        Where no finite estimate is left without a group, one Newton step stands in for it.
        """
        tried = self._profiles.at.reshape(len(self._traces), -1)
        whole = self._solved(np.median(tried, axis=1, keepdims=True), self._kept[:, :1])
        start = np.repeat(whole, self._kept.shape[1], axis=1)
        score, information, _, _ = self._sums(start, self._kept)
        one_step = start + score / information
        beta = self._solved(one_step, self._kept)
        beta = np.where(np.isnan(beta), one_step, beta)
        return beta, self._sums(beta, self._kept)

    @cached_property
    def at_estimate(self) -> Array:
        """Each study's U, I and M (3, m, k) at the pooled estimate."""
        return self._evaluated(self._fits[0][:, :1])[..., 0]

    @property
    @np.errstate(all="ignore")
    def shares(self) -> Array:
        """Each study's share h (m, k) of the information."""
        return self.at_estimate[1] / self.at_estimate[1].sum(axis=-1, keepdims=True)

    def _totals(self, values: Sequence[Array]) -> Array:
        """The sum (m, 1 + J) of one number (m,) from each study, over the studies of each fit."""
        return np.transpose(values) @ self._kept

    @np.errstate(all="ignore")
    def coefficient(self, level: float) -> Mean:
        return self._mean(np.ones(1), 0.0, level)

    @np.errstate(all="ignore")
    def resi(self, level: float, null: float) -> Mean:
        """The RESI (β̂ − null)/(s√N), where s = √(ΣM)/ΣI is the standard error within studies."""
        _, information, _, variance = self._fits[1]
        people = self._totals([study.n for study in self._studies]) + np.reshape(
            self._idle, (-1, 1)
        )
        return self._mean(np.sqrt(variance * people) / information, null, level)

    @np.errstate(all="ignore")
    def standardised(self, level: float, null: float) -> Mean:
        """J(r)·(β̂ − null)/σ, where σ² is the mean squared divisor, on r degrees of freedom."""
        df = self._totals([study.residual_df for study in self._studies])
        squares = self._totals([study.residual_df * study.divisor**2 for study in self._studies])
        return self._mean(np.sqrt(squares / df) / t_shrinkage(df), null, level)

    def _mean(self, divisors: Array, null: float, level: float) -> Mean:
        """The mean θ = (β̂ − null)/divisor, with the variance Σ(1 − hⱼ)(θ₍₋ⱼ₎ − θ)² over groups.

        The interval is no narrower than the normal one with the standard error within studies.
        """
        beta, (_, information, variance, _) = self._fits
        theta, shares = (beta - null) / divisors, self.shares @ self._members
        scatter = ((1 - shares) * (theta[:, 1:] - theta[:, :1]) ** 2).sum(axis=-1)
        return Mean(*[np.nan] * 5).with_interval(
            level,
            estimate=np.where(np.isfinite(scatter), theta[:, 0], np.nan),
            std_error=np.sqrt(scatter),
            df=satterthwaite_df(shares),
            floor_se=(np.sqrt(variance) / information / divisors)[:, 0],
        )
