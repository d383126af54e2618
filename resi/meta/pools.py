"""A pool, which is one effect combined over studies, and the correction of its inputs for bias."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from resi.messages.notes import Note
from resi.meta import contributions
from resi.meta.items import PooledWithItems, has_items, with_items
from resi.meta.lead import FEWEST_SKEWED, Lead, choose_lead
from resi.meta.one_stage import OneStage
from resi.meta.random_effects import Mean, Pooled, membership
from resi.meta.study_effects import SIGNED, SQUARED, StudyEffect, back_transform, by_study
from resi.results import PerOutcome
from resi.results.result import Result
from resi.results.result_data import Effect, Subject
from resi.results.stacks import objects, taken
from resi.tables.arrays import Array, Indices, plain
from resi.tables.levels import level_key, level_label

FEWEST_ROBUST_DF = 4
LEAD = "lead"
NO_ESTIMATE = "it has no estimate"
ABSENT = "it has no such effect: a level or predictor is missing, or its reference level differs"
_HETEROGENEITY = ("tau2", "i2", "q", "q_p", "pi_low", "pi_high", "tau2_between")
_PER_OUTCOME = (
    "outcomes",
    "idle",
    "lost_to_few_events",
    "p_adjusted",
    "p_adjusted_small_sample",
    "simultaneous",
)
_UNSTABLE = 4.0  # times the median variance ratio
_MOST_BIAS = 0.5  # in standard errors of normal theory; a larger bias is not to be trusted


@dataclass(frozen=True)
class Key:
    """What identifies a pool: the effect, and the scale on which it is pooled."""

    model: str
    outcome: str  # the first of the pool's outcomes
    component: str
    term: str
    scale: str


class LeftOut(NamedTuple):
    """A study that has the effect, but stays out of its pool."""

    entry: StudyEffect
    reason: str  # a clause without a full stop
    is_warning: bool = False  # the reason is the message of one of the study's warnings
    is_thin: bool = False  # it only lacks a sound estimate of its own, so it counts in one stage


@dataclass(eq=False)
class Pool:
    """One effect across studies: the entries that are pooled, and those that are left out.

    A pool is a stack of m outcomes that have the same studies in it, so its numbers are arrays
    (m,). A report shows one outcome at a time, and gets it with plain numbers from `take`.
    """

    key: Key
    outcomes: PerOutcome[str]
    level: float
    adjusted: bool
    entries: list[StudyEffect] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    absent: list[str] = field(default_factory=list)  # studies whose model has no such effect
    lookalikes: list[str] = field(default_factory=list)  # studies that may be copies of others
    mixed_signs: bool = False  # of combined models, in which a sign may not mean the same
    # The next three adjust for the several outcomes of a model. Their keys are methods, or `LEAD`.
    p_adjusted: dict[str, PerOutcome[float]] = field(default_factory=dict)
    p_adjusted_small_sample: dict[str, PerOutcome[float]] = field(default_factory=dict)
    simultaneous: dict[str, tuple[PerOutcome[float], ...]] = field(default_factory=dict)
    related_by: str = ""
    wanted_lead: str = "auto"
    has_one_unit: bool = False  # all its studies give the coefficient, in one unit
    idle: PerOutcome[int] = 0  # people in studies that hold no information, as with no events
    # These studies are missing because they have few events, which may bias the pool.
    lost_to_few_events: PerOutcome[tuple[str, ...]] = ()
    measures: list["Pool"] = field(default_factory=list)  # the same effect in familiar units
    remarks: list[Note] = field(default_factory=list)  # cautions found while it was put together
    name: str = "RESI"  # of what is pooled, as it is shown
    is_ratio: bool = False  # it is shown as exp(estimate)
    null: float = 0.0  # the estimate at which there is no effect

    def __post_init__(self) -> None:
        if np.ndim(self.outcomes) and not np.ndim(self.idle):
            self.idle, self.lost_to_few_events = np.zeros(self.size, int), objects([()] * self.size)

    def take(self, chosen: int | Indices) -> "Pool":
        """The pool of the outcome at one position, or the stack at an array of positions."""
        per_outcome = {
            name: taken(getattr(self, name), chosen, Pool.__annotations__[name])
            for name in _PER_OUTCOME
        }
        return replace(
            self,
            key=replace(self.key, outcome=np.ravel(per_outcome["outcomes"]).item(0)),
            entries=[taken(entry, chosen) for entry in self.entries],
            left_out=[left._replace(entry=taken(left.entry, chosen)) for left in self.left_out],
            measures=[measure.take(chosen) for measure in self.measures],
            **per_outcome,
        )

    @property
    def size(self) -> int:
        """The number m of outcomes that the pool holds."""
        return np.size(self.outcomes)

    @property
    def k(self) -> int:
        return len(self.entries)

    @property
    def n(self) -> int:
        return sum(entry.n for entry in self.entries)

    @property
    def published(self) -> int:
        return sum(entry.published for entry in self.entries)

    @property
    def signed(self) -> bool:
        return self.key.scale != SQUARED

    @property
    def is_resi(self) -> bool:
        return self.key.scale in (SIGNED, SQUARED)

    @property
    def subject(self) -> Subject:
        """What the pooled effect is about. If all studies are published, only its name is known."""
        return self.example[1] or Subject("published", self.key.component, self.key.term)

    @property
    def all_entries(self) -> list[StudyEffect]:
        return self.entries + [each.entry for each in self.left_out]

    @property
    def counted(self) -> list[StudyEffect]:
        """The entries of a one-stage fit: the usual ones, and those with no sound estimate."""
        return self.entries + [each.entry for each in self.left_out if each.is_thin]

    @cached_property
    def example(self) -> tuple[Result, Effect] | tuple[None, None]:
        """The result and row of the first study with raw data, which tell what the effect means."""
        for entry in self.all_entries:
            if entry.result and entry.effect:
                return entry.result, entry.effect
        return None, None

    @cached_property
    def pooled(self) -> Pooled:
        """The meta-analysis of the pool's entries, of which there must be at least one."""
        return self.pooled_over(self.entries)

    def pooled_over(self, entries: list[StudyEffect]) -> Pooled:
        values = _bias_adjusted if self.adjusted else _unadjusted
        return self._pooled(entries, *values(entries))

    def pooled_part(self, rows: list[int]) -> Pooled:
        """The meta-analysis of some of the entries, with the values that they have in the whole."""
        entries = [self.entries[row] for row in rows]
        return self._pooled(entries, self.pooled.yi[..., rows], self.pooled.vi[..., rows])

    def _pooled(self, entries: list[StudyEffect], y: Array, v: Array) -> Pooled:
        given = y, v, self.level, self.groups_of(entries)
        return PooledWithItems(*given, entries) if has_items(entries) else Pooled(*given)

    def groups_of(self, entries: list[StudyEffect]) -> Indices | None:
        """Number the entries (k,) so that related studies share a number.

        A study with no value of `related_by` is related to no other. If none has one, give None.
        """
        values = [entry.facts.get(self.related_by) for entry in entries if self.related_by]
        if all(value is None for value in values):
            return None
        keys = [i if v is None else level_key(level_label(v)) for i, v in enumerate(values)]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        return np.array([numbers[key] for key in keys])

    @property
    def means(self) -> dict[str, Mean]:
        """The mean under each method that every pool has a row for, in the order of the tables."""
        if not self.k:
            return {}
        pooled = self.pooled
        means = {"random": pooled.random, "common": pooled.common, "multilevel": pooled.multilevel}
        return {method: mean for method, mean in means.items() if mean}

    @cached_property
    def is_sparse(self) -> Any:
        """Whether some study (m,) has a group with few events or few non-events."""
        return np.any(list(map(contributions.is_sparse, self.counted)), axis=0)

    @cached_property
    def is_skewed(self) -> Any:
        """Whether the outcome (m,) is skewed, in enough studies for that to bias the usual pool."""
        return contributions.is_skewed(self.counted) & (len(self.counted) >= FEWEST_SKEWED)

    @cached_property
    def one_stage(self) -> OneStage | None:
        """The one-stage fit of the `counted` entries, or None if they do not allow one."""
        entries = self.counted
        if not self.has_one_unit or len(entries) < 2:
            return None
        studies = contributions.contributions(entries, self.example[0])
        members = membership(self.groups_of(entries), len(entries))
        return OneStage(studies, members, self.idle) if studies else None

    def _on_its_scale(self, fit: OneStage) -> Mean:
        return fit.resi(self.level, self.coefficient_null)

    @property
    def coefficient_null(self) -> float:
        result, effect = self.example
        return result.options.beta0.get(effect.term, 0.0) if result and effect else 0.0

    @cached_property
    def _one_stage_mean(self) -> Mean | None:
        """The one-stage mean, with the usual pool's heterogeneity and prediction interval."""
        if self.one_stage is None:
            return None
        numbers = vars(self._on_its_scale(self.one_stage))
        mean = Mean(
            **{
                name: value if np.ndim(self.outcomes) else np.ravel(value).item()
                for name, value in numbers.items()
            }
        )
        if has_items(entries := self.counted):
            members = membership(self.groups_of(entries), len(entries))
            mean = with_items(mean, entries, self.one_stage.shares, members, self.level)
        return replace(
            mean, **{name: getattr(self.pooled.usual, name) for name in _HETEROGENEITY if self.k}
        )

    @cached_property
    def lead(self) -> Lead:
        """The pool that reports go by, for a pool that has at least one `counted` entry."""
        pooled = self.pooled if self.k else None
        return choose_lead(
            self.wanted_lead, pooled, lambda: self._one_stage_mean, self.is_sparse, self.is_skewed
        )

    @property
    def has_estimate(self) -> bool:
        """Whether anything is pooled. One stage may give a mean where no study has an estimate."""
        return bool(self.k or (self.counted and np.isfinite(self.lead.mean.estimate).any()))

    @property
    def lead_entries(self) -> list[StudyEffect]:
        """The entries that the lead rests on in every outcome of the pool."""
        counted = self.counted
        return counted if counted and np.all(self.lead.method == "one_stage") else self.entries

    @property
    def lead_weights(self) -> Array:
        """The percentage of the lead's weight (k,) that each of the `lead_entries` has."""
        if self.lead.method == "one_stage" and self.one_stage:
            return 100 * self.one_stage.shares[0]
        weights = 1 / self.pooled.vi if self.lead.method == "common" else self.pooled.usual_weights
        weights = self.pooled.weights if self.lead.method == "random" else weights
        return 100 * weights / weights.sum()

    def shown_value(self, value: PerOutcome[float]) -> float:
        return value if self.signed else back_transform(value)

    def shown(self, mean: Mean) -> tuple[float, float, float]:
        """A mean and its interval as they are reported: on the squared scale, as a RESI."""
        estimate, low, high = map(self.shown_value, (mean.estimate, mean.ci_low, mean.ci_high))
        return estimate, low, high

    def p_value(self, mean: Mean) -> float:
        """The p-value of a pooled mean against no effect. It is one-sided on the squared scale."""
        if self.k == 1 and self.is_resi and self.entries[0].effect:
            # One study has its own test. Only a mean with a floor rests on further studies.
            own = self.entries[0].reported("p_value")
            return plain(np.where(np.isnan(mean.floor_se), own, mean.p_value))
        if self.null:
            return mean.p_against(self.null)
        if self.signed:
            return mean.p_value
        return plain(np.where(mean.estimate > 0, mean.p_value / 2, 1 - mean.p_value / 2))

    @property
    def is_too_narrow(self) -> Any:
        """Whether Knapp-Hartung has shrunk the lead's interval, as when studies agree closely.

        That can happen only if the config chooses the lead.
        """
        if self.k < 2:
            return False
        is_usual = np.isin(self.lead.method, ("random", "multilevel"))
        return is_usual & (_width(self.lead.mean) < 0.9 * _width(self.pooled.common))


def _width(mean: Mean) -> float:
    return mean.ci_high - mean.ci_low


def _unadjusted(entries: Sequence[StudyEffect]) -> tuple[Array, Array]:
    """The estimates and variances (m, k) of k studies, as the studies give them."""
    return by_study(e.yi for e in entries), by_study(e.sei**2 for e in entries)


def _bias_adjusted(entries: Sequence[StudyEffect]) -> tuple[Array, Array]:
    """The estimates (m, k) less their bias, and variances that do not depend on them.

    Pooling a standardised effect size by its standard error has two biases. A study that overshoots
    gets a larger standard error, so inverse-variance weights pull the mean towards zero. And each
    estimate has a bias of order 1/n, which more studies do not average away.

    The variances are vᵢ = u·Vᵢ. V is the variance of normal theory: 1/n if signed, and (2·df +
    4λ)/n² if squared, with λ = nS² at the n-weighted mean S². u is the n-weighted mean ratio of a
    study's variance to its V. In that ratio V is taken at the study's T², because a bootstrap
    resamples a population with λ = T², so at S = 0 its variance is three times too large.

    Where chance adds a trace to T² and not df, as in cross-sectional rows, T² is on a scale of c =
    trace/df, so V is c/n or c(2·trace + 4λ)/n².
    """
    y, v = _unadjusted(entries)
    if len(entries) == 1:
        return y, v
    n, df, bias, noncentrality = (
        by_study(getattr(entry, name) for entry in entries) + np.zeros(y.shape)
        for name in ("n", "df", "bias", "noncentrality")
    )
    trace = by_study(e.number("trace") for e in entries)
    trace = np.where(trace > 0, trace, df)
    expected = theory = trace / df / n
    if entries[0].scale != SIGNED:
        mean = np.maximum(0.0, np.average(y, -1, n, keepdims=True))
        expected, theory = theory * (2 * trace + 4 * np.stack([noncentrality, n * mean])) / n
    # A study that hangs on a few rows keeps its own variance, and does not inflate the others'.
    ratio = v / expected
    highest = _UNSTABLE * np.median(ratio, axis=-1, keepdims=True)
    smooth = theory * np.average(np.minimum(ratio, highest), -1, n, keepdims=True)
    most_bias = _MOST_BIAS * np.sqrt(np.minimum(smooth, theory))
    variances = np.where(ratio > highest, np.maximum(v, smooth), smooth)
    return y - bias.clip(-most_bias, most_bias), variances
