"""What every part of a report is made from."""

from dataclasses import replace
from functools import cached_property

from markupsafe import Markup

from resi import paths
from resi.meta.meta_settings import MetaSettings
from resi.meta.moderators import moderations
from resi.meta.multiplicity import adjust_for_outcomes, families_of
from resi.meta.pools import Key, Pool
from resi.meta.synthesis import Synthesis
from resi.models.family_table import CROSS_SECTIONAL, LONGITUDINAL
from resi.report.content.focus import focal_effects
from resi.report.content.ranked_outcomes import RankedOutcomes
from resi.report.content.sentences import sentence
from resi.report.content.unknown_names import unknown_words
from resi.report.content.wording import Labels
from resi.report.drawing.page_table import PRINT, Limits
from resi.report.report_settings import ReportSettings
from resi.results.collection_record import AnalysisRecord, CollectionRecord, StudyRecord
from resi.results.result import Result
from resi.results.stacks import each_of, outcomes_in, taken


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
        self.focus, unknown = focal_effects(self.synthesis, settings)
        self.meta, self.unplaced = self.synthesis.settings, self.synthesis.unplaced
        self.split_outcomes = self.synthesis.split_outcomes
        # About the config, and so for the terminal and not for the report's reader
        self.warnings = self.synthesis.warnings + unknown + unknown_words(self.synthesis, settings)
        every = families_of(pool for pool in self.synthesis.with_stacks() if pool.k)
        families = {focus.key: every[focus.key] for focus in self.focus if focus.key in every}
        adjust_for_outcomes(pool for family in families.values() for pool in family)
        self.ranked = {key: RankedOutcomes.of(family) for key, family in families.items()}
        self.collection = collection
        if any(study.stacks for study in collection.studies):
            self._keep_the_largest(families)
        self.leading = [pool for focus in self.focus for pool in focus.leading]
        self.analyses = [a for study in self.collection.studies for a in study.analyses]

    def _keep_the_largest(self, families: dict[Key, list[Pool]]) -> None:
        """Of a model with many outcomes, only those are shown one by one. `whole` has the rest."""
        shown = {model: set(list(own)[:1]) for model, own in self.whole.outcomes.items()}
        for key, ranked in self.ranked.items():
            for model in self.meta.combine.get(key.model, [key.model]):
                shown[model].update(ranked.largest(PRINT.ranked_outcomes))
        for model, outcomes in self.meta.compared_outcomes.items():
            shown[model] |= outcomes
        published = tuple(
            row
            for row in self.meta.published
            if row.outcome in shown[row.model] or not self.whole.has_many(row.model)
        )
        self.collection = self.whole.unstacked(shown)
        self.synthesis = Synthesis(self.collection, replace(self.meta, published=published))
        self.focus = focal_effects(self.synthesis, self.settings)[0]
        for focus in self.focus:
            pools = {pool.key.outcome: pool for pool in focus.unranked}
            for source in families.get(focus.key, ()):
                for at, name in enumerate(outcomes_in(source.key)):
                    if name in pools:
                        adjusted = taken((source.p_adjusted_small_sample, source.simultaneous), at)
                        pools[name].p_adjusted_small_sample, pools[name].simultaneous = adjusted

    @cached_property
    def warned_unseen(self) -> list[AnalysisRecord]:
        """Of the outcomes that are not shown, the first with each set of warnings in each study."""
        shown, found = {(a.study, a.model, a.outcome) for a in self.analyses}, {}
        for stack in (stack for study in self.whole.studies for stack in study.stacks):
            names, bare = outcomes_in(stack), replace(stack, result=None, descriptives=())
            for at, warnings in enumerate(each_of(stack.warnings, len(names))):
                key = stack.study, stack.model, warnings
                if warnings and key not in found and (*key[:2], names[at]) not in shown:
                    found[key] = taken(bare, at)
        return list(found.values())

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
            for model, pools in self.synthesis.by_model.items()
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
        pools = self.synthesis.by_model[twin.model] if pool.key.component == CROSS_SECTIONAL else ()
        return sentence(pool, self.labels, next((p for p in pools if p.key == twin and p.k), None))
