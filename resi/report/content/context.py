"""What every part of a report is made from."""

import re
from dataclasses import replace
from functools import cached_property

from markupsafe import Markup

from resi.files import paths
from resi.messages.errors import suggest
from resi.meta.meta_settings import MetaSettings
from resi.meta.moderators import moderations, values_of
from resi.meta.multiplicity import adjust_for_outcomes, families_of
from resi.meta.pools import Pool
from resi.meta.synthesis import Synthesis
from resi.models.family_table import CROSS_SECTIONAL, LONGITUDINAL
from resi.report.content.focus import Focus, RankedOutcomes, focal_effects
from resi.report.content.sentences import sentence
from resi.report.content.wording import Labels
from resi.report.drawing.page_table import PRINT, Limits
from resi.report.report_settings import ReportSettings
from resi.results.collection_record import AnalysisRecord, CollectionRecord, StudyRecord
from resi.results.result import Result
from resi.results.stacks import taken
from resi.tables.levels import level_label


def page_name(study: StudyRecord) -> str:
    return f"{study.slug}.html"


class Context:
    def __init__(
        self,
        collection: CollectionRecord,
        meta: MetaSettings,
        settings: ReportSettings,
        limits: Limits,
    ) -> None:
        self.settings, self.limits, self.labels = settings, limits, Labels(settings.labels)
        self.whole, self.synthesis = collection, Synthesis(collection, meta)
        focal, unknown = focal_effects(self.synthesis, settings)
        self.meta, self.unplaced = self.synthesis.settings, self.synthesis.unplaced
        self.split_outcomes = self.synthesis.split_outcomes
        # About the config, and so for the terminal and not for the report's reader
        self.warnings = self.synthesis.warnings + unknown + unknown_words(self.synthesis, settings)
        every = families_of(pool for pool in self.synthesis.pools if pool.k)
        families = {focus.key: every[focus.key] for focus in focal if focus.key in every}
        adjust_for_outcomes(pool for family in families.values() for pool in family)
        self.ranked = {key: RankedOutcomes.of(family) for key, family in families.items()}

        # From here on, each pool and each analysis is that of one outcome which the report shows.
        shown = self._shown_outcomes()
        self.collection = collection.showing(shown)
        self.analyses = [a for study in self.collection.studies for a in study.analyses]
        singles = {
            pool: [
                pool.take(position)
                for position, outcome in enumerate(pool.outcomes)
                if pool.key.model not in shown or outcome in shown[pool.key.model]
            ]
            for pool in self.synthesis.pools
        }
        self.pools = [pool for pools in singles.values() for pool in pools]
        self.by_model = self.synthesis.sorted_by_model(self.pools)
        self.differences = {name: p.take(0) for name, p in self.synthesis.differences.items()}
        focal = [
            Focus([one for pool in focus.unranked for one in singles[pool]]) for focus in focal
        ]
        self.focus = [focus for focus in focal if focus.unranked]
        self.leading = [pool for focus in self.focus for pool in focus.leading]

    def _shown_outcomes(self) -> dict[str, set[str]]:
        """For each model with many outcomes, the few that the report shows one by one.

        These are its first outcome, those with the largest focal effects, and those compared.
        """
        whole, combine = self.whole, self.meta.combine
        shown = {m: {next(iter(whole.outcomes[m]))} for m in whole.models if whole.has_many(m)}
        for key, ranked in self.ranked.items():
            for model in shown.keys() & combine.get(key.model, [key.model]):
                shown[model].update(ranked.largest(PRINT.ranked_outcomes))
        for model in shown.keys() & self.meta.compared_outcomes:
            shown[model] |= self.meta.compared_outcomes[model]
        for name, members in combine.items():
            if of_members := [shown[model] for model in members if model in shown]:
                shown[name] = set.intersection(*of_members)
        return shown

    @cached_property
    def warned_unseen(self) -> list[AnalysisRecord]:
        """Among the outcomes that are not shown, each study's first with each set of warnings."""
        shown, firsts = {(a.study, a.model, a.outcome) for a in self.analyses}, {}
        for stack in self.whole.stacks:
            study, statuses = (
                stack.arrays.study,
                replace(stack.arrays, result=None, descriptives=()),
            )
            for position, warnings in enumerate(statuses.warnings):
                key = study, stack.model, warnings
                is_shown = (study, stack.model, stack.outcomes[position]) in shown
                if warnings and not is_shown and key not in firsts:
                    firsts[key] = taken(statuses, position)
        return list(firsts.values())

    @cached_property
    def analysis_counts(self) -> dict[str, int]:
        """By study, shown or not."""
        return {study.name: study.count for study in self.whole.studies}

    @cached_property
    def links(self) -> dict[str, str]:
        """From the report to each study's page."""
        studies = self.collection.studies if self.limits.is_screen else ()
        return {study.name: f"{paths.STUDY_PAGES.name}/{page_name(study)}" for study in studies}

    def link(self, study: str, published: bool) -> str:
        return "" if published else self.links.get(study, "")

    @cached_property
    def links_within(self) -> dict[Pool, str]:
        """To the section of each leading focal effect."""
        return {pool: f"#effect-{number}" for number, pool in enumerate(self.leading, 1)}

    @property
    def named_studies(self) -> int:
        """The most that a focal forest plot names."""
        return min(self.limits.named_studies, self.limits.focal_rows // max(len(self.leading), 1))

    @cached_property
    def results(self) -> dict[str, list[Result]]:
        """By model."""
        results: dict[str, list[Result]] = {model: [] for model in self.collection.models}
        for analysis in self.analyses:
            if analysis.result:
                results[analysis.model].append(analysis.result)
        return results

    @cached_property
    def outcomes(self) -> dict[str, list[str]]:
        """By model: those with any pool."""
        found = {
            model: list(dict.fromkeys(pool.key.outcome for pool in pools))
            for model, pools in self.by_model.items()
        }
        return found | {
            m: list(own) for m, own in self.whole.outcomes.items() if self.whole.has_many(m)
        }

    def studies_fitted(self, model: str) -> int:
        return len({a.study for a in self.analyses if a.model == model and a.result})

    def analysis_name(self, model: str, outcome: str) -> str:
        several = bool(outcome) and len(self.outcomes[model]) > 1
        return self.labels.heading(model) + f": {self.labels(outcome)}" * several

    def title(self, pool: Pool) -> str:
        name = self.analysis_name(pool.key.model, pool.key.outcome)
        return f"{name} · {self.labels.effect(pool)}"

    @cached_property
    def focal_analyses(self) -> list[tuple[str, str]]:
        """The models and outcomes of the first page; without any, those that were fitted."""
        focal = [(p.key.model, p.key.outcome) for p in self.leading]
        focal = [pair for pair in focal if pair[0] in self.collection.models]
        return list(
            dict.fromkeys(focal or ((a.model, a.outcome) for a in self.analyses if a.result))
        )

    @cached_property
    def moderators_tested(self) -> list[str]:
        found = (moderations(pool, self.meta.moderators)[0] for pool in self.leading if pool.k)
        return list(dict.fromkeys(name for own in found for each in own for name in each.values))

    def sentence(self, pool: Pool) -> Markup:
        twin = replace(pool.key, component=LONGITUDINAL)
        pools = self.by_model[twin.model] if pool.key.component == CROSS_SECTIONAL else ()
        return sentence(pool, self.labels, next((p for p in pools if p.key == twin and p.k), None))


# The names in the config that match nothing in the results.


def unknown_names(
    collection: CollectionRecord, meta: MetaSettings, settings: ReportSettings
) -> list[str]:
    """A line for each moderator, published row, `focus` term or label that comes to nothing.

    The results need no intervals or replicates, and nothing is pooled.
    """
    synthesis = Synthesis(collection, meta)
    return (
        synthesis.warnings
        + focal_effects(synthesis, settings)[1]
        + unknown_words(synthesis, settings)
    )


def unknown_words(synthesis: Synthesis, settings: ReportSettings) -> list[str]:
    """Those of `labels` and `sort_forests`."""
    order, found = settings.sort_forests, _unknown_labels(synthesis, settings)
    if order not in ("", "effect", "n"):
        names = {
            name for pool in synthesis.pools for e in pool.all_entries for name in values_of(e)
        }
        choices = suggest(order, ["effect", "n", *sorted(names)])
        problem = (
            f"'sort_forests' names '{order}', which is no `about` value or moderator. {choices}"
        )
        found += [problem] * (order not in names)
    return found


def _unknown_labels(synthesis: Synthesis, settings: ReportSettings) -> list[str]:
    """A failed analysis does not tell its levels, so they are judged only where all models ran."""
    collection, meta = synthesis.collection, synthesis.settings
    analyses = [stack.at(0) for stack in collection.stacks]
    if not settings.labels or {a.model for a in analyses if a.result} != set(collection.models):
        return []
    known = {*synthesis.by_model, *meta.compare, *meta.columns, *(meta.moderators or ())}
    known |= {study.name for study in collection.studies} | {row.study for row in meta.published}
    known |= {name for text in collection.models.values() for name in re.findall(r"[\w.]+", text)}
    known |= {name for outcomes in collection.outcomes.values() for name in outcomes}
    facts = [study.about for study in collection.studies] + [row.about for row in meta.published]
    for analysis in analyses:
        facts.append(analysis.constants)
        known.add(analysis.outcome)
        known |= {name for row in analysis.descriptives for name in (row.variable, row.level)}
        for summary in analysis.result.sample if analysis.result else ():
            known |= {summary.name, *summary.counts}
        for effect in analysis.result.effects if analysis.result else ():
            known |= {effect.term, effect.parent, *effect.variables, *effect.term.split(":")}
    known |= {level_label(each) for own in facts for item in own.items() for each in item}
    if not known.issuperset(settings.labels):
        known |= {name for pool in synthesis.pools for e in pool.entries for name in values_of(e)}
    return [
        f"'labels' names '{name}', which is no model, study, column, term or level. "
        + suggest(name, sorted(known - {""}))
        for name in settings.labels
        if name not in known
    ]
