"""One effect across studies."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, stdtr

from resi.messages.notes import Note
from resi.meta import bias_adjustment
from resi.meta.random_effects import Mean, Pooled
from resi.meta.study_effects import SIGNED, SQUARED, StudyEffect, back_transform
from resi.results import PerOutcome
from resi.results.effect import Effect, Subject
from resi.results.result import Result
from resi.results.stacks import taken
from resi.tables.arrays import Indices, plain
from resi.tables.levels import level_key, level_label

FEWEST_ROBUST_DF = 4
ABSENT = "it has no such effect: a level or predictor is missing, or its reference level differs"


@dataclass(frozen=True)
class Key:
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
    # By method, over the outcomes of a model that has several
    p_adjusted: dict[str, PerOutcome[float]] = field(default_factory=dict)
    p_adjusted_small_sample: dict[str, PerOutcome[float]] = field(
        default_factory=dict
    )  # the one shown
    simultaneous: dict[str, tuple[PerOutcome[float], ...]] = field(default_factory=dict)
    related_by: str = ""
    measures: list["Pool"] = field(default_factory=list)  # the same effect in familiar units
    remarks: list[Note] = field(default_factory=list)  # cautions found while it was put together
    name: str = "RESI"  # of what is pooled, as it is shown
    is_ratio: bool = False  # it is shown as exp(estimate)
    null: float = 0.0  # the estimate at which there is no effect

    def take(self, chosen: int | Indices) -> "Pool":
        """The pool of the outcome at one position, or the stack at an array of positions."""
        adjusted = {
            name: taken(getattr(self, name), chosen, Pool.__annotations__[name])
            for name in ("outcomes", "p_adjusted", "p_adjusted_small_sample", "simultaneous")
        }
        return replace(
            self,
            key=replace(self.key, outcome=np.ravel(adjusted["outcomes"]).item(0)),
            entries=[taken(entry, chosen) for entry in self.entries],
            left_out=[each._replace(entry=taken(each.entry, chosen)) for each in self.left_out],
            measures=[measure.take(chosen) for measure in self.measures],
            **adjusted,
        )

    @property
    def size(self) -> int:
        """The number m of its outcomes."""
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
        """Where all studies are published ones, only the name of the effect is known."""
        return self.example[1] or Subject("published", self.key.component, self.key.term)

    @property
    def all_entries(self) -> list[StudyEffect]:
        return self.entries + [each.entry for each in self.left_out]

    @cached_property
    def example(self) -> tuple[Result, Effect] | tuple[None, None]:
        """A study's own result and row, which tell what the effect means."""
        for entry in self.all_entries:
            if entry.result and entry.effect:
                return entry.result, entry.effect
        return None, None

    @cached_property
    def pooled(self) -> Pooled:
        """Needs at least one entry."""
        return self.pooled_over(self.entries)

    def pooled_over(self, entries: list[StudyEffect]) -> Pooled:
        values = bias_adjustment.adjusted if self.adjusted else bias_adjustment.unadjusted
        return Pooled(*values(entries), self.level, self.groups_of(entries))

    def groups_of(self, entries: list[StudyEffect]) -> Indices | None:
        """Related studies share a number. A study with no value is related to no other."""
        values = [entry.facts.get(self.related_by) for entry in entries if self.related_by]
        if all(value is None for value in values):
            return None
        keys = [i if v is None else level_key(level_label(v)) for i, v in enumerate(values)]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        return np.array([numbers[key] for key in keys])

    @property
    def means(self) -> dict[str, Mean]:
        """By method, in the order of the tables."""
        pooled = self.pooled
        means = {"random": pooled.random, "common": pooled.common, "multilevel": pooled.multilevel}
        return {method: mean for method, mean in means.items() if mean}

    @property
    def method(self) -> str:
        """The one that reports lead with."""
        return "multilevel" if self.pooled.multilevel else "random"

    def shown_value(self, value: PerOutcome[float]) -> float:
        return value if self.signed else back_transform(value)

    def shown(self, mean: Mean) -> tuple[float, float, float]:
        """A mean and its interval as they are reported: on the squared scale, as a RESI."""
        estimate, low, high = map(self.shown_value, (mean.estimate, mean.ci_low, mean.ci_high))
        return estimate, low, high

    def p_value(self, mean: Mean) -> float:
        """Of no effect. On the squared scale only a positive mean speaks against that."""
        if self.k == 1 and self.is_resi and self.entries[0].effect:
            return self.entries[0].number("p_value")
        if self.null:
            t = -abs(mean.estimate - self.null) / mean.std_error
            return plain(2 * np.where(np.isfinite(mean.df), stdtr(mean.df, t), ndtr(t)))
        if self.signed:
            return mean.p_value
        return plain(np.where(mean.estimate > 0, mean.p_value / 2, 1 - mean.p_value / 2))

    @property
    def is_too_narrow(self) -> Any:
        """Whether Knapp-Hartung has shrunk the interval, as it does if studies agree closely."""
        return self.k > 1 and _width(self.pooled.lead) < 0.9 * _width(self.pooled.common)


def _width(mean: Mean) -> float:
    return mean.ci_high - mean.ci_low
