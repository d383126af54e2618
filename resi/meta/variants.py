"""Finds an effect again in the variants of its model, which `sensitivity` and `modifiers` make.

The variants are pooled as any models are. A `family` is one effect of a model as it is written: a
list of pools that differ only in their outcomes.
"""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from resi.design.formula import parse_formula, term_key
from resi.design.right_side import label_of
from resi.meta.grouping import group
from resi.meta.meta_settings import MetaSettings
from resi.meta.pools import ABSENT, Pool
from resi.meta.published_effects import as_test
from resi.meta.study_effects import (
    CODING_DIFFERS,
    coefficient_scale,
    formula_columns,
    meaning_of,
)
from resi.models.family_table import CROSS_SECTIONAL, INTERCEPT, OPPOSITE_QUANTITIES
from resi.results.collection_record import AnalysisRecord, AnalysisStack, CollectionRecord
from resi.results.published import Published
from resi.results.result import Result
from resi.results.result_data import Subject, rows_named
from resi.results.stacks import objects
from resi.results.status import MAIN, OUTCOME, Variant
from resi.tables.levels import matches

# These components are all the effect on one observation, in plain, clustered and two-part models.
_ALIKE_COMPONENTS = (CROSS_SECTIONAL, "", "count")
_UNFIT_PUBLICATION = "Its published result is not about this effect as it is modelled here."


@dataclass(frozen=True, eq=False)
class Counterpart:
    """An effect in one variant of its model."""

    variant: Variant
    # Each pool has an estimate, and comes with its outcomes (m,) as the written model names them.
    pools: dict[Pool, np.ndarray]
    lacking: dict[str, list[str]]  # the studies that it lacks, under a sentence that says why
    has_failed: bool = False  # one of those reasons is a failure
    _taken: dict[str, Pool | None] = field(default_factory=dict)

    def of_outcome(self, outcome: str) -> Pool | None:
        """The pool of one outcome with plain numbers, or None if the variant has no result."""
        if outcome not in self._taken:
            self._taken[outcome] = self._take(outcome)
        return self._taken[outcome]

    def _take(self, outcome: str) -> Pool | None:
        for pool, outcomes in self.pools.items():
            if outcome in outcomes:
                return pool.take(list(outcomes).index(outcome)) if np.ndim(pool.outcomes) else pool
        return None


@dataclass(frozen=True)
class Modification:
    """How one effect depends on one modifier."""

    modifier: str
    interactions: dict[str, Counterpart]  # by the level that is compared; "" for a number
    subgroups: dict[str, Counterpart]  # by level


class Variants:
    """The pools of all variants in a collection."""

    def __init__(
        self, collection: CollectionRecord, settings: MetaSettings, written: list[Pool]
    ) -> None:
        """Pool the variants. `written` has the pools of the models as they are written."""
        self._written = collection
        self.record = record = collection.variants or CollectionRecord((), {}, {})
        # Published results stay in each combination, or their absence would pass for its effect.
        published = tuple(
            self._carried_over(row, pool, variant)
            for pool in written
            for variant in self._of([pool])
            for row in _published_in(pool, variant)
        )
        about = {study.name: study.about for study in collection.studies}
        self._miscoded = dict(_miscoded_modifiers(record))
        studies = tuple(
            replace(
                study, about=about[study.name], stacks=tuple(filter(self._is_sound, study.stacks))
            )
            for study in record.studies
        )
        self._counterparts: dict[Hashable, Counterpart] = {}
        self._pools: dict[str, list[Pool]] = defaultdict(list)
        settings = replace(settings, published=published, combine={})
        for pool in group(replace(record, studies=studies), settings)[0]:
            self._pools[pool.key.model].append(pool)

    def _carried_over(self, row: Published, pool: Pool, variant: Variant) -> Published:
        """Restate a published row, which describes a pool's model, for a combination of it.

        Its coefficient holds only for the same outcome on the same scale. Elsewhere it keeps its
        test statistic, and with that its RESI.
        """
        stacks = (s for s in self.record.stacks if s.model == variant.name and s.is_fitted)
        before, after = pool.example[0], next((stack.at(0).result for stack in stacks), None)
        formulas = self._written.models[variant.model], self.record.models[variant.name]
        row = replace(row, model=variant.name)
        if not (before and after):
            return row
        scales = {
            (
                formula.partition("~")[0].replace(" ", ""),
                coefficient_scale(result, pool.key.component),
            )
            for formula, result in zip(formulas, (before, after), strict=True)
        }
        if len(scales) > 1:
            row = as_test(row, before)
        is_reversed = runs_the_other_way(before, after, pool.key.component)
        return replace(row, sign=-row.sign) if is_reversed else row

    def _miscoding(self, variant: Variant, study: str) -> str:
        """The warning that a study codes a variant's modifier unlike the others, or else ""."""
        return self._miscoded.get((variant.model, variant.modifier, study), "")

    def _is_sound(self, stack: AnalysisStack) -> bool:
        """Whether a stack may be pooled. With other codes, a subgroup would hold other people."""
        return not self._miscoding(self.record.variant_of[stack.model], stack.arrays.study)

    def analyses(self, variant: Variant, outcome: str) -> Iterator[AnalysisRecord]:
        """Yield a variant's analysis of one outcome in each study, whether pooled or not."""
        for stack in self.record.stacks:
            if stack.model == variant.name and stack.is_fitted and outcome in stack.outcomes:
                yield stack.at(list(stack.outcomes).index(outcome))

    def _of(self, family: list[Pool]) -> list[Variant]:
        return [v for v in self.record.variant_of.values() if v.model == family[0].key.model]

    def combinations(self, family: list[Pool]) -> list[Counterpart]:
        """The effect under each combination of choices, starting with the model as written."""
        if not (variants := [variant for variant in self._of(family) if variant.choices]):
            return []
        written = Variant(variants[0].model, dict.fromkeys(variants[0].choices, MAIN))
        pools = {pool: np.atleast_1d(pool.outcomes) for pool in family if pool.has_estimate}
        return [Counterpart(written, pools, {}), *(self._same(family, each) for each in variants)]

    def modifications(self, family: list[Pool]) -> Iterator[Modification]:
        """Yield the effect's interactions and subgroups for each of its model's modifiers."""
        variants = self._of(family)
        subject = family[0].subject
        for variant in (variant for variant in variants if variant.is_interaction):
            name = variant.modifier
            # The effect may be an interaction with this modifier already, or belong to no term.
            if name in subject.variables or subject.kind not in ("coefficient", "term"):
                continue
            by_level = _interactions(family[0], name, self._comparable(family[0], variant))
            yield Modification(
                name,
                {
                    level: self._counterpart(family, variant, pools)
                    for level, pools in (by_level or {"": []}).items()
                },
                {
                    v.level: self._same(family, v)
                    for v in variants
                    if v.is_subgroup and v.modifier == name
                },
            )

    def _same(self, family: list[Pool], variant: Variant) -> Counterpart:
        pools = _same_effect(family[0], self._comparable(family[0], variant))
        return self._counterpart(family, variant, pools)

    def _comparable(self, focal: Pool, variant: Variant) -> list[Pool]:
        """A variant's pools that are on the scale of a focal pool, and in a like component."""
        pools = [pool for pool in self._pools[variant.name] if pool.key.scale == focal.key.scale]
        wanted = [focal.key.component]
        if focal.key.component in _ALIKE_COMPONENTS:
            wanted += _ALIKE_COMPONENTS
        parts = ([pool for pool in pools if pool.key.component == name] for name in wanted)
        return next(filter(None, parts), [])

    def _counterpart(self, family: list[Pool], variant: Variant, pools: list[Pool]) -> Counterpart:
        # Several parts of a report ask for it, and its pools should be fitted only once.
        if (key := (variant.name, *family, *pools)) not in self._counterparts:
            self._counterparts[key] = self._new_counterpart(family, variant, pools)
        return self._counterparts[key]

    def _new_counterpart(
        self, family: list[Pool], variant: Variant, pools: list[Pool]
    ) -> Counterpart:
        as_written = {
            column: outcome
            for outcome, column in _outcome_columns(self._written, variant.model).items()
        }
        columns = _outcome_columns(self.record, variant.name)
        named = {
            pool: objects([as_written.get(columns.get(name), name) for name in pool.outcomes])
            for pool in pools
            if pool.has_estimate
        }
        # A modifier is reported by its coefficient, which a study too thin for a RESI still gives.
        reported = [in_familiar_units(pool) if variant.modifier else pool for pool in pools]
        pooled = {
            entry.study
            for pool, each in zip(pools, reported, strict=True)
            if pool in named
            for entry in each.lead_entries
        }
        expected = {entry.study for pool in family for entry in pool.lead_entries}
        reasons = {
            left.entry.study: left.reason for pool in (*pools, *reported) for left in pool.left_out
        }
        lacking, has_failed = defaultdict(list), False
        for stack in (stack for stack in self.record.stacks if stack.model == variant.name):
            analysis = stack.at(0)
            if analysis.status == "failed":
                lacking[f"It failed. {analysis.message}"].append(analysis.study)
                has_failed = True
            elif analysis.study in expected - pooled:
                clause = reasons.get(analysis.study, ABSENT)
                reason = (
                    f"{clause[0].upper()}{clause[1:]}." if stack.is_fitted else analysis.message
                )
                lacking[self._miscoding(variant, analysis.study) or reason].append(analysis.study)
        for row in (row for pool in family for row in _published_in(pool, variant)):
            if row.study in expected - pooled:
                lacking[_UNFIT_PUBLICATION].append(row.study)
        by_reason = {reason: list(dict.fromkeys(studies)) for reason, studies in lacking.items()}
        return Counterpart(variant, named, by_reason, has_failed)


def _published_in(pool: Pool, variant: Variant) -> list[Published]:
    """The published rows of a pool that a variant should have too. Modifiers need raw data."""
    rows = [entry.row for entry in pool.all_entries if entry.row and variant.choices]
    return [
        row
        for row in rows
        if not variant.studies or any(matches(row.study, each) for each in variant.studies)
    ]


def runs_the_other_way(first: Result, second: Result, component: str) -> bool:
    """Tell whether two models give one effect opposite signs, as a hazard and a time do."""
    meanings = [meaning_of(result, component) for result in (first, second)]
    are_opposites = {meaning.quantity for meaning in meanings} in OPPOSITE_QUANTITIES
    return meanings[0].orientation * meanings[1].orientation * (-1 if are_opposites else 1) < 0


def _miscoded_modifiers(record: CollectionRecord) -> Iterator[tuple[tuple[str, str, str], str]]:
    """Yield each model, modifier and study whose coding differs from the rest, with the warning."""
    for stack in record.stacks:
        variant = record.variant_of[stack.model]
        if variant.is_interaction:
            formula = record.models[stack.model].replace(OUTCOME, "outcome")
            columns = formula_columns(formula)[1][variant.modifier]
            for note in stack.at(0).warnings:
                if note.flag == CODING_DIFFERS and note.column in columns:
                    yield (variant.model, variant.modifier, stack.arrays.study), note.message


def in_familiar_units(pool: Pool) -> Pool:
    """The pool of an effect's coefficient, or of its next measure, or failing those of its RESI."""
    return next((measure for measure in pool.measures if measure.has_estimate), pool)


def _outcome_columns(collection: CollectionRecord, model: str) -> dict[str, str | None]:
    """For each outcome of a model, the column that fills {outcome}, or "" if there is no such mark.

    By that column `volume` and `log(volume)` are known for one outcome.
    """
    template = re.escape("".join(collection.models[model].split()))
    pattern = re.compile(template.replace(re.escape(OUTCOME), "(.+?)") + "()")
    return {
        outcome: match[1] if (match := pattern.fullmatch("".join(formula.split()))) else outcome
        for stack in collection.stacks
        if stack.model == model and stack.arrays.result
        for outcome, formula in zip(stack.outcomes, stack.arrays.result.formula, strict=True)
    }


def _named(name: str, pools: list[Pool]) -> list[Pool]:
    terms = {row.term for row in rows_named(name, [pool.subject for pool in pools])}
    return [pool for pool in pools if pool.key.term in terms]


def _compares_alike(focal: Subject, other: Subject) -> bool:
    return all(other.comparisons.get(name) == pair for name, pair in focal.comparisons.items())


def _same_effect(focal: Pool, pools: list[Pool]) -> list[Pool]:
    """Find a focal effect among a variant's pools.

    It has the same name and reference levels. But if the variant puts a new predictor first in
    the focal one's place, as log(dose) for dose, that predictor's one coefficient stands for it.
    """
    subject = focal.subject
    if named := _named(subject.repeats or subject.term, pools):
        return [pool for pool in named if _compares_alike(subject, pool.subject)]
    before = _predictors(focal.example[0])
    after = _predictors(pools[0].example[0]) if pools else []
    if not after or list(subject.variables) != before[:1] or after[0] in before:
        return []
    named = _named(after[0], pools) if before and before[0] not in after else []
    return named if len({pool.key.term for pool in named}) == 1 else []


def _predictors(result: Result | None) -> list[str]:
    parts = parse_formula(result.formula).structure(result.options).parts if result else ()
    return [label_of(node) for part in parts[:1] for node in part.variables]


def _interactions(focal: Pool, modifier: str, pools: list[Pool]) -> dict[str, list[Pool]]:
    """Find the pools of a focal effect's interaction with a modifier, by the modifier's level."""
    subject = focal.subject
    name = subject.repeats or subject.term
    parts = term_key(name) if name != INTERCEPT else frozenset()
    by_level = {}
    for row in (pool.subject for pool in pools):
        is_product = {*row.variables} == {*subject.variables, modifier} and not row.repeats
        if is_product and parts <= term_key(row.term) and _compares_alike(subject, row):
            level = row.comparisons.get(modifier, [""])[0]
            by_level[level] = _named(row.term, pools)
    return by_level
