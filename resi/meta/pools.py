"""One effect across studies."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtr

from resi.messages.errors import quoted
from resi.meta import bias_adjustment
from resi.meta.bias_adjustment import bias_notes
from resi.meta.random_effects import Mean, Pooled
from resi.meta.study_effects import SIGNED, SQUARED, StudyEffect, back_transform
from resi.results.effect import Effect, Subject
from resi.results.result import Result
from resi.tables.arrays import Indices, plain
from resi.tables.levels import level_key, level_label

FEWEST_ROBUST_DF = 4
ABSENT = "it has no such effect: a level or predictor is missing, or its reference level differs"


@dataclass(frozen=True)
class Key:
    model: str
    outcome: str
    component: str
    term: str
    scale: str


@dataclass(eq=False)
class Pool:
    """The entries that are pooled, and those that are not, each with the reason.

    It may be a stack: then the key's outcome and the entries' numbers are arrays (m,).
    """

    key: Key
    level: float
    adjusted: bool
    entries: list[StudyEffect] = field(default_factory=list)
    left_out: list[tuple[StudyEffect, str]] = field(default_factory=list)
    absent: list[str] = field(default_factory=list)  # studies whose model has no such effect
    lookalikes: list[str] = field(default_factory=list)  # studies that may be copies of others
    mixed_signs: bool = False  # of combined models, in which a sign may not mean the same
    # By method, over the outcomes of a model that has several
    p_adjusted: dict[str, float] = field(default_factory=dict)
    p_adjusted_small_sample: dict[str, float] = field(default_factory=dict)  # the one shown
    simultaneous: dict[str, tuple[float, float, float]] = field(default_factory=dict)  # and p_fwe
    related_by: str = ""
    measures: list["Pool"] = field(default_factory=list)  # the same effect in familiar units
    remarks: list[str] = field(default_factory=list)  # notes that others have found
    name: str = "RESI"  # of what is pooled, as it is shown
    is_ratio: bool = False  # it is shown as exp(estimate)
    null: float = 0.0  # the estimate at which there is no effect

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
        return self.entries + [entry for entry, _ in self.left_out]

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

    def shown_value(self, value: float) -> float:
        return value if self.signed else back_transform(value)

    def shown(self, mean: Mean) -> tuple[float, float, float]:
        """A mean and its interval as they are reported: on the squared scale, as a RESI."""
        estimate, low, high = map(self.shown_value, (mean.estimate, mean.ci_low, mean.ci_high))
        return estimate, low, high

    def p_value(self, mean: Mean) -> float:
        """Of no effect. On the squared scale only a positive mean speaks against that."""
        if self.k == 1 and self.is_resi and (effect := self.entries[0].effect):
            return effect.p_value
        if self.null:
            t = -abs(mean.estimate - self.null) / mean.std_error
            return plain(2 * (stdtr(mean.df, t) if math.isfinite(mean.df) else ndtr(t)))
        if self.signed:
            return mean.p_value
        return plain(np.where(mean.estimate > 0, mean.p_value / 2, 1 - mean.p_value / 2))

    @property
    def is_too_narrow(self) -> bool:
        """Knapp-Hartung shrinks the interval when the studies happen to agree closely."""
        return self.k > 1 and _width(self.pooled.lead) < 0.9 * _width(self.pooled.common)

    @property
    def notes(self) -> list[str]:
        """What a reader must know about the pooled estimate."""
        return [note for note, holds in self.possible_notes.items() if holds]

    @property
    def possible_notes(self) -> dict[str, Any]:
        """Each with whether it holds, which in a stack may depend on the outcome."""
        dfs = sorted({entry.df for entry in self.entries}) or [0]
        return {
            "Only one study gives this effect, so nothing is pooled and nothing can be said "
            "about agreement between studies.": self.k == 1,
            "With two studies the heterogeneity can hardly be estimated, and the random-effects "
            "interval rests on one degree of freedom. Read the two studies side by side.": (
                self.k == 2
            ),
            f"The studies test from {dfs[0]} to {dfs[-1]} degrees of freedom, "
            "so they do not all compare the same levels or terms.": len(dfs) > 1,
            "The studies agree more closely than chance would have them, which makes the "
            "random-effects interval narrower than the common-effect one. The wider is safer.": (
                self.is_too_narrow
            ),
            "By chance the whole interval lies below 0 on the squared scale, and so is shown "
            "as (0, 0). That is no sign of an effect, and no proof that there is none.": (
                self.k > 1 and not self.signed and self.pooled.lead.ci_high <= 0
            ),
            **(bias_notes(self.entries, self.pooled.lead) if self.k > 1 and self.is_resi else {}),
            f"The counts of {quoted(self.lookalikes)} equal those of another study. "
            "Both are pooled: check that they are different samples.": bool(self.lookalikes),
            "The combined models differ in family, link or event, and their signs are pooled "
            "as they are. Check that a positive coefficient means the same in each.": (
                self.mixed_signs
            ),
            **dict.fromkeys([*self.relation_notes.values(), *self.remarks], True),
        }

    @property
    def relation_notes(self) -> dict[str, str]:
        """Where `related_by` could not do all that it should, by cause."""
        if self.k < 2 or self.pooled.groups is None:
            return {}
        name, notes = self.related_by, {}
        if alone := [entry.study for entry in self.entries if name not in entry.facts]:
            notes["alone"] = f"{quoted(alone)}: no single value of '{name}', so taken as unrelated."
        if (mean := self.pooled.multilevel) is None:
            notes["one group"] = (
                f"All the studies share one value of '{name}', so they are pooled as if they "
                "were unrelated, and the result speaks for that one alone."
            )
        elif mean.df < FEWEST_ROBUST_DF:
            notes["few groups"] = (
                f"The three-level interval has only {mean.df:.1f} degrees of freedom, because few "
                f"values of '{name}' carry the weight. Below 4 it is a rough guide."
            )
        return notes


def _width(mean: Mean) -> float:
    return mean.ci_high - mean.ci_low
