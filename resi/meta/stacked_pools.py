"""The pools of many outcomes at once.

Outcomes that agree in all that decides who is pooled form a block. Its first outcome is grouped as
any single one is, and the others follow it.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from resi.meta.grouping import group
from resi.meta.measures import OTHER_UNITS, add_measures, own_estimate
from resi.meta.meta_settings import MetaSettings
from resi.meta.pools import Pool
from resi.meta.study_effects import CODING_DIFFERS, SCALE_DIFFERS, StudyEffect, own_effects
from resi.results.collection_record import AnalysisRecord, CollectionRecord, StudyRecord
from resi.results.effect import Summary, are_0_and_1
from resi.results.stacks import each_of, objects, outcomes_in, taken
from resi.tables.arrays import Indices

_FEWEST_IN_A_BLOCK = 3
_MOST_ESTIMATES = 10_000  # of one effect in a block, which bounds the memory


def stacked_pools(
    collection: CollectionRecord, settings: MetaSettings
) -> tuple[list[Pool], dict[str, set[str]]]:
    """The stacks of pools with their measures, and by model the outcomes that are in none."""
    pools, single = [], {}
    combined = {member for members in settings.combine.values() for member in members}
    for model in dict.fromkeys(
        stack.model for study in collection.studies for stack in study.stacks
    ):
        names, single[model] = (
            objects(list(collection.outcomes[model])),
            set(collection.outcomes[model]),
        )
        if settings.related_by or model in combined:
            continue  # these are fitted one at a time in any case
        held = [_Held(study, model, collection.outcomes[model]) for study in collection.studies]
        held = [each for each in held if each.stacks]
        # The first stays single, for all that asks about a model as a whole.
        apart = {names[0], *(row.outcome for row in settings.published if row.model == model)}
        apart |= set(settings.columns)
        for block in _blocks(held, np.array([name in apart for name in names])):
            pools += _pools(collection, settings, [each.at(block) for each in held], names[block])
            single[model] -= set(names[block])
    return pools, single


class _Held:
    """Where a study has each of a model's m outcomes."""

    def __init__(self, study: StudyRecord, model: str, numbers: dict[str, int]) -> None:
        self.study, self.stacks = study, [each for each in study.stacks if each.model == model]
        self.stack, self.position = np.full((2, len(numbers)), -1)
        for index, stack in enumerate(self.stacks):
            own = [numbers[name] for name in outcomes_in(stack)]
            self.stack[own], self.position[own] = index, np.arange(len(own))

    def column(self, value_of: Any) -> np.ndarray:
        """A number of each stack, for each outcome; NaN where the study lacks it."""
        found = np.full(len(self.stack), np.nan)
        for index, stack in enumerate(self.stacks):
            values, own = each_of(value_of(stack), len(outcomes_in(stack))), self.stack == index
            found[own] = values[self.position[own]]
        return found

    def at(self, block: Indices) -> StudyRecord:
        index = self.stack[block[0]]
        own = (taken(self.stacks[index], self.position[block]),) if index >= 0 else ()
        return replace(self.study, analyses=own, stacks=())


def _blocks(held: list[_Held], apart: np.ndarray) -> Iterator[Indices]:
    marks = [np.where(apart, np.arange(len(apart)), -1), *_twins(held), _other_units(held)]
    for each in held:
        marks += [each.stack, each.column(_warning_codes), each.column(_gap_codes)]
    marks = [mark for mark in map(np.nan_to_num, marks) if np.ptp(mark)]
    kinds = np.unique(np.column_stack(marks), axis=0, return_inverse=True)[1].ravel()
    for own in np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1]):
        if len(own) >= _FEWEST_IN_A_BLOCK:
            parts = -(-len(own) * len(held) // _MOST_ESTIMATES)
            yield from np.array_split(own, min(parts, len(own) // _FEWEST_IN_A_BLOCK))


def _warning_codes(stack: AnalysisRecord) -> np.ndarray:
    """Equal for outcomes that have the same of those warnings that keep a study out of a pool."""
    codes: dict[Any, int] = defaultdict(lambda: len(codes))
    return np.array(
        [
            codes[own and tuple(n for n in own if n.flag in (CODING_DIFFERS, SCALE_DIFFERS))]
            for own in each_of(stack.warnings, len(outcomes_in(stack)))
        ]
    )


def _gap_codes(stack: AnalysisRecord) -> np.ndarray:
    """Equal for outcomes that lack the same estimates and standard errors."""
    assert stack.result is not None
    size, masks = len(outcomes_in(stack)), []
    for entry in own_effects("", {}, stack.result):
        assert entry.effect is not None
        masks += [np.isfinite(entry.yi), np.isfinite(entry.sei) & (entry.sei > 0)]
        masks += [np.isfinite(entry.effect.estimate) & (entry.effect.std_error > 0)]
    table = np.packbits([np.broadcast_to(mask, size) for mask in masks], axis=0)
    return np.unique(table, axis=1, return_inverse=True)[1].ravel()


def _twins(held: list[_Held]) -> Iterator[np.ndarray]:
    """For each study, the first that seems to have its data, and whether that could be chance."""
    statistics = np.array([each.column(lambda s: s.result.effects[-1].statistic) for each in held])
    for index, own in enumerate(statistics):
        if (first := (abs(statistics - own) <= 1e-8 * abs(own)).argmax(axis=0) - index).any():
            yield first
            yield held[index].column(_is_binary)


def _outcome_of(stack: Any) -> Summary:
    """A pack may have withheld it."""
    return next((summary for summary in stack.result.sample if summary.is_outcome), Summary(""))


def _is_binary(stack: Any) -> Any:
    outcome, rows = _outcome_of(stack), stack.result.rows_used
    return np.bool_(are_0_and_1(outcome.mean, outcome.sd, rows))


def _other_units(held: list[_Held]) -> np.ndarray:
    """Where the outcome is far larger in one study than in another, each is judged on its own."""
    sizes = [
        each.column(lambda s: np.hypot(_outcome_of(s).mean, _outcome_of(s).sd)) for each in held
    ]
    differ = np.fmax.reduce(sizes) > OTHER_UNITS * np.fmin.reduce(sizes)
    return np.where(differ, np.arange(len(differ)), -1)


def _pools(
    collection: CollectionRecord, settings: MetaSettings, studies: list[StudyRecord], names: Any
) -> list[Pool]:
    firsts = tuple(replace(study, analyses=taken(study.analyses, 0)) for study in studies)
    alone = replace(settings, published=(), combine={})
    templates = group(replace(collection, studies=firsts), alone)[0]
    add_measures(templates)
    entries = {
        _name(entry): entry
        for study in studies
        for stack in study.analyses
        if stack.result
        for entry in own_effects(study.name, study.about, stack.result, stack)
    }

    def widened(pool: Pool) -> Pool:
        own = [entries[_name(entry)] for entry in pool.entries]
        if not pool.is_resi:
            pairs = ((entry, own_estimate(entry, pool.key.scale)) for entry in own)
            own = [replace(entry, yi=yi, sei=sei, bias=0.0) for entry, (yi, sei) in pairs]
        return replace(pool, key=replace(pool.key, outcome=names), entries=own)

    # The two components of a clustered model share their measures.
    measures = {measure: widened(measure) for pool in templates for measure in pool.measures}
    return [replace(widened(p), measures=[measures[m] for m in p.measures]) for p in templates]


def _name(entry: StudyEffect) -> tuple[str, ...]:
    assert entry.effect is not None
    return entry.study, entry.effect.component, entry.effect.kind, entry.effect.term
