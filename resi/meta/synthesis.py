"""The meta-analysis of a whole collection."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from resi.messages.errors import quoted, suggest
from resi.messages.notes import Note
from resi.meta.grouping import difference_pools, group
from resi.meta.meta_settings import MetaSettings, moderator_terms
from resi.meta.moderators import matching, values_of
from resi.meta.multiplicity import adjust_for_outcomes
from resi.meta.pools import Pool
from resi.meta.published_effects import shared_arm_notes, why_no_coefficient
from resi.meta.reliability import item_notes
from resi.meta.variants import Variants
from resi.models.family_table import CROSS_SECTIONAL
from resi.results.collection_record import CollectionRecord


class Synthesis:
    """The pools of a collection. A pool is fitted only when its estimate is asked for."""

    def __init__(self, collection: CollectionRecord, settings: MetaSettings) -> None:
        collection, settings, self.odd_values = _with_about_read(collection, settings)
        self.collection, self.settings = collection, settings
        self.pools, self.unplaced = group(collection, settings)
        # The two components of a clustered model may share their measures.
        in_order = sorted(self.pools, key=lambda pool: pool.key.component == CROSS_SECTIONAL)
        self.measures = list(dict.fromkeys(m for pool in in_order for m in pool.measures))
        self.differences = difference_pools(collection, settings)
        self.by_model = self.sorted_by_model(self.pools)

    def sorted_by_model(self, pools: list[Pool]) -> dict[str, list[Pool]]:
        """Sort pools by their model or entry of `combine`. One without pools gets an empty list."""
        names = (*self.collection.models, *self.settings.combine)
        return {name: [pool for pool in pools if pool.key.model == name] for name in names}

    @cached_property
    def variants(self) -> Variants:
        """The pools of the models that `sensitivity` and `modifiers` make."""
        return Variants(self.collection, self.settings, self.pools)

    @cached_property
    def fitted(self) -> list[Pool]:
        """The pools of the RESI that have an estimate, adjusted for the other outcomes."""
        return _fitted(self.pools)

    @cached_property
    def fitted_measures(self) -> list[Pool]:
        """The pools in familiar units that have an estimate, adjusted for the other outcomes."""
        return _fitted(self.measures)

    def moderators_of(self, pool: Pool) -> tuple[str, ...] | None:
        """The moderators to try for a pool, or None for the default ones.

        A model with thousands of outcomes gets no regression that was not asked for.
        """
        if pool.key.model in self.collection.abridged_models:
            return self.settings.moderators or ()
        return self.settings.moderators

    @cached_property
    def warnings(self) -> list[str]:
        """Sentences about pooling settings that had no effect, and about odd values in them."""
        uncombined = [
            f"The models of 'combine.{name}' have no effect in common, so nothing is combined."
            for name in self.settings.combine
            if not self.by_model[name]
        ]
        return [
            *map(str, self.item_notes),
            *self.unplaced,
            *dict.fromkeys(self._published_warnings()),
            *map(str, self.odd_values),
            *self._unknown_moderators(),
            *self._untested_modifiers(),
            *uncombined,
            *(f"{text} Use `rename` to give them one name." for text in self.split_outcomes),
        ]

    @cached_property
    def item_notes(self) -> list[Note]:
        """The warnings about items that run against the rest of their score."""
        return list(item_notes(self.collection))

    @cached_property
    def split_outcomes(self) -> list[str]:
        """A sentence for each model whose outcomes seem to be spelled in more than one way."""
        sentences = []
        for model, names in self.collection.outcomes.items():
            alike = defaultdict(list)
            for name in names:
                alike[re.sub(r"[\W_]", "", name.casefold())].append(name)
            if not (twins := [spellings for spellings in alike.values() if len(spellings) > 1]):
                continue
            by_study = [
                {name for stack in s.stacks if stack.model == model for name in stack.outcomes}
                for s in self.collection.studies
            ]
            apart = [
                spellings
                for spellings in twins
                if all(len({*spellings} & in_study) < 2 for in_study in by_study)
            ]
            if apart:
                more = f" The same goes for {len(apart) - 1:,} more." if len(apart) > 1 else ""
                sentences.append(
                    f"In '{model}', {quoted(apart[0])} come from different studies and are pooled "
                    f"apart, though they may be one outcome.{more}"
                )
        return sentences

    @cached_property
    def unpooled(self) -> dict[str, str]:
        """Why a model has no pooled effect at all, for each such model."""
        return {
            model: self._why_unpooled(model)
            for model in self.collection.models
            if not any(pool.has_estimate for pool in self.by_model[model])
        }

    def _why_unpooled(self, model: str) -> str:
        if reasons := [left.reason for pool in self.by_model[model] for left in pool.left_out]:
            return f"every study is left out (the first: {reasons[0]})"
        stacks = [stack for stack in self.collection.stacks if stack.model == model]
        if any(stack.is_fitted for stack in stacks):
            return (
                "it estimates only the means of groups, or coefficients that mean something else "
                "in each study. A model with an intercept compares the groups"
            )
        statuses = {status for stack in stacks for status in np.ravel(stack.arrays.status)}
        causes = {"excluded": "has too few rows or events", "failed": "failed"}
        fate = " or ".join(cause for status, cause in causes.items() if status in statuses)
        return f"every study {fate}" if fate else "it applies to no study"

    def _published_warnings(self) -> Iterator[str]:
        """Warn of published rows that share a group, or that give a RESI but no coefficient."""
        for pool in self.pools:
            rows = [entry.row for entry in pool.entries if entry.row]
            yield from map(str, shared_arm_notes(rows))
            for row in rows:
                if reason := why_no_coefficient(row, pool.example[0]):
                    yield (
                        f"The published study '{row.study}' is left out of the pooled coefficient "
                        f"of '{row.model}': {reason}."
                    )

    def _untested_modifiers(self) -> Iterator[str]:
        """Warn of each modifier whose interaction no study could fit, as when it is misspelled."""
        if not (record := self.collection.variants):
            return
        for name, variant in record.variant_of.items():
            stacks = [stack for stack in record.stacks if stack.model == name]
            if variant.is_interaction and stacks and not any(stack.is_fitted for stack in stacks):
                first = stacks[0].at(0)
                yield (
                    f"The modifier '{variant.modifier}' of '{variant.model}' could not be tested "
                    f"in any study. In {first.study}: {first.message} What differs only between "
                    "studies belongs under `moderators`."
                )

    def _unknown_moderators(self) -> Iterator[str]:
        if not self.settings.columns:
            return
        entries = {id(e.analysis or e): e for pool in self.pools for e in pool.all_entries}.values()
        known = dict.fromkeys(name for entry in entries for name in values_of(entry))
        if not known:
            return
        names = [t.name for entry in self.settings.moderators or () for t in moderator_terms(entry)]
        for name in dict.fromkeys(names):
            if not matching(name, known):
                yield f"No study has the moderator '{name}'. {_advice(name, known)}"
        facts = dict.fromkeys(name for entry in entries for name in entry.facts)
        if (name := self.settings.related_by) and name not in facts:
            yield (
                f"'related_by' names '{name}', of which no study has one value, so the studies are "
                f"pooled as unrelated. {suggest(name, facts)}"
            ).strip()


def _with_about_read(
    collection: CollectionRecord, settings: MetaSettings
) -> tuple[CollectionRecord, MetaSettings, list[Note]]:
    """Read the `about` values of published and other studies together, as one column each.

    The collection and the settings come back with the values as read, and with any warnings.
    """
    if not any(row.about for row in settings.published):
        return collection, settings, []
    from resi.data.about import read_about

    given = {study.name: study.about for study in collection.studies}
    for row in settings.published:  # What one row says of a study holds for all its rows.
        name = f"{row.study} (published)"
        given[name] = row.about | given.get(name, {})
    facts, odd = read_about(given)
    studies = tuple(replace(study, about=facts[study.name]) for study in collection.studies)
    rows = tuple(replace(r, about=facts[f"{r.study} (published)"]) for r in settings.published)
    return replace(collection, studies=studies), replace(settings, published=rows), odd


def _fitted(pools: list[Pool]) -> list[Pool]:
    adjust_for_outcomes(pools)
    return [pool for pool in pools if pool.has_estimate]


def _advice(name: str, known: dict[str, None]) -> str:
    for feature in (f"mean({name})", f"share({name})"):
        if matching(feature, known):
            return f"That column varies within the studies: use '{feature}'."
    return suggest(name, known)
