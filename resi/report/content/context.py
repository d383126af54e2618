"""The results, pools and settings from which every part of a report is made.

The names in the config that match nothing in those results are found here too.
"""

import re
from dataclasses import replace
from functools import cached_property
from itertools import chain

from markupsafe import Markup

from resi.files import paths
from resi.messages.errors import suggest
from resi.meta.meta_settings import MetaSettings
from resi.meta.moderators import Moderation, moderations, values_of
from resi.meta.multiplicity import adjust_for_outcomes, families_of
from resi.meta.pools import Pool
from resi.meta.synthesis import Synthesis
from resi.models.family_table import CROSS_SECTIONAL, LONGITUDINAL
from resi.report.content.focus import Focus, RankedOutcomes, focal_effects
from resi.report.content.sentences import direction, sentence
from resi.report.content.wording import Labels, prevalence
from resi.report.drawing.page_table import PRINT, Limits
from resi.report.report_settings import ReportSettings
from resi.results.collection_record import AnalysisRecord, CollectionRecord, StudyRecord
from resi.results.result import Result
from resi.results.stacks import taken
from resi.tables.levels import level_label


def page_name(study: StudyRecord) -> str:
    return f"{study.slug}.html"


class Context:
    """The results, pools and settings of one report.

    `whole` is the collection with all its outcomes. `collection`, `analyses` and `pools` hold only
    the outcomes that the report shows one by one, and `leading` has the pools of the first page.
    """

    def __init__(
        self,
        collection: CollectionRecord,
        meta: MetaSettings,
        settings: ReportSettings,
        limits: Limits,
    ) -> None:
        self.settings = settings
        self.limits = limits
        self.labels = Labels(settings.labels)
        self.whole = collection
        self.synthesis = Synthesis(collection, meta)
        focal, unknown = focal_effects(self.synthesis, settings)
        self.meta = self.synthesis.settings
        # These warnings are about the config, so they go to the terminal and not into the report.
        self.warnings = self.synthesis.warnings + unknown + unknown_words(self.synthesis, settings)
        all_families = families_of(pool for pool in self.synthesis.pools if pool.has_estimate)
        families = {
            focus.key: all_families[focus.key] for focus in focal if focus.key in all_families
        }
        adjust_for_outcomes(pool for family in families.values() for pool in family)
        self.ranked = {key: RankedOutcomes.of(family) for key, family in families.items()}

        # From here on, each pool and each analysis is that of one outcome which the report shows.
        shown = self._shown_outcomes()
        self.collection = collection.showing(shown)
        self.analyses = [a for study in self.collection.studies for a in study.analyses]
        by_outcome = {
            pool: [
                pool.take(position)
                for position, outcome in enumerate(pool.outcomes)
                if pool.key.model not in shown or outcome in shown[pool.key.model]
            ]
            for pool in self.synthesis.pools
        }
        self.pools = [pool for pools in by_outcome.values() for pool in pools]
        self.by_model = self.synthesis.sorted_by_model(self.pools)
        self.differences = {name: p.take(0) for name, p in self.synthesis.differences.items()}
        focal = [
            Focus([single for pool in focus.unranked for single in by_outcome[pool]])
            for focus in focal
        ]
        self.focus = [focus for focus in focal if focus.unranked]
        self.leading = [pool for focus in self.focus for pool in focus.leading]

    def _shown_outcomes(self) -> dict[str, set[str]]:
        """For each model with many outcomes, choose the few that the report shows one by one.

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
        """The analyses that stand for the warnings about outcomes that the report does not show.

        For each study and model, there is one analysis for each distinct set of warnings.
        """
        shown, firsts = {(a.study, a.model, a.outcome) for a in self.analyses}, {}
        for stack in self.whole.stacks:
            study = stack.arrays.study
            statuses = replace(stack.arrays, result=None, descriptives=())
            for position, warnings in enumerate(statuses.warnings):
                key = study, stack.model, warnings
                is_shown = (study, stack.model, stack.outcomes[position]) in shown
                if warnings and not is_shown and key not in firsts:
                    firsts[key] = taken(statuses, position)
        return list(firsts.values())

    @cached_property
    def analysis_counts(self) -> dict[str, int]:
        """The number of analyses of each study, including those that the report does not show."""
        return {study.name: study.count for study in self.whole.studies}

    @cached_property
    def links(self) -> dict[str, str]:
        """The address of each study's page. A report on paper has none."""
        studies = self.collection.studies if self.limits.is_screen else ()
        return {study.name: f"{paths.STUDY_PAGES.name}/{page_name(study)}" for study in studies}

    def link(self, study: str, published: bool) -> str:
        return "" if published else self.links.get(study, "")

    @cached_property
    def links_within(self) -> dict[Pool, str]:
        """The address of the report's section on each effect of the first page."""
        return {pool: f"#effect-{number}" for number, pool in enumerate(self.leading, 1)}

    @property
    def named_studies(self) -> int:
        """The largest number of studies that a focal forest plot names."""
        return min(self.limits.named_studies, self.limits.focal_rows // max(len(self.leading), 1))

    @cached_property
    def results(self) -> dict[str, list[Result]]:
        """The results of the analyses that the report shows, by model."""
        results: dict[str, list[Result]] = {model: [] for model in self.collection.models}
        for analysis in self.analyses:
            if analysis.result:
                results[analysis.model].append(analysis.result)
        return results

    @cached_property
    def outcomes(self) -> dict[str, list[str]]:
        """The outcomes of each model: all of them if it has many, or else those with a pool."""
        pooled = {
            model: list(dict.fromkeys(pool.key.outcome for pool in pools))
            for model, pools in self.by_model.items()
        }
        return pooled | {
            m: list(names) for m, names in self.whole.outcomes.items() if self.whole.has_many(m)
        }

    def studies_fitted(self, model: str) -> int:
        return len({a.study for a in self.analyses if a.model == model and a.result})

    def analysis_name(self, model: str, outcome: str) -> str:
        heading = self.labels.heading(model)
        if outcome and len(self.outcomes[model]) > 1:
            return f"{heading}: {self.labels(outcome)}"
        return heading

    def title(self, pool: Pool) -> str:
        name = self.analysis_name(pool.key.model, pool.key.outcome)
        return f"{name} · {self.labels.effect(pool)}"

    @cached_property
    def focal_analyses(self) -> list[tuple[str, str]]:
        """The (model, outcome) pairs of the first page, or all fitted pairs if it has none."""
        focal = [(p.key.model, p.key.outcome) for p in self.leading]
        focal = [pair for pair in focal if pair[0] in self.collection.models]
        return list(
            dict.fromkeys(focal or ((a.model, a.outcome) for a in self.analyses if a.result))
        )

    @cached_property
    def moderations(self) -> dict[Pool, tuple[list[Moderation], list[str]]]:
        """The meta-regressions of each effect of the first page, and the notes on them."""
        asked = self.meta.moderators
        return {
            pool: moderations(prevalence(pool) or pool, asked) if pool.k else ([], [])
            for pool in self.leading
        }

    @cached_property
    def moderators_tested(self) -> list[str]:
        tests = chain.from_iterable(tests for tests, _ in self.moderations.values())
        return list(dict.fromkeys(name for test in tests for name in test.values))

    def _coefficients(self, pool: Pool) -> list[Pool]:
        """Find the pools of the coefficients that a joint test covers. A signed pool has none."""
        if pool.signed:
            return []
        return [
            other
            for other in self.by_model[pool.key.model]
            if (other.key.outcome, other.key.component) == (pool.key.outcome, pool.key.component)
            and other.subject.kind == "coefficient"
            and pool.key.term in (other.subject.parent, "Overall")
        ]

    def direction(self, pool: Pool) -> str:
        return direction(pool, self.labels, self._coefficients(pool))

    def sentence(self, pool: Pool) -> Markup:
        """State a pool's result in APA style, with the longitudinal RESI if there is one."""
        twin = replace(pool.key, component=LONGITUDINAL)
        pools = self.by_model[twin.model] if pool.key.component == CROSS_SECTIONAL else ()
        longitudinal = next((p for p in pools if p.key == twin and p.has_estimate), None)
        return sentence(pool, self.labels, longitudinal, self._coefficients(pool))


def unknown_names(
    collection: CollectionRecord, meta: MetaSettings, settings: ReportSettings
) -> list[str]:
    """Warn of each moderator, published row, `focus` term or label that matches no result.

    The results need no intervals or replicates, and nothing is pooled.
    """
    synthesis = Synthesis(collection, meta)
    return (
        synthesis.warnings
        + focal_effects(synthesis, settings)[1]
        + unknown_words(synthesis, settings)
    )


def unknown_words(synthesis: Synthesis, settings: ReportSettings) -> list[str]:
    """Warn of the names in `labels` and `sort_forests` that match nothing in the results."""
    order = settings.sort_forests
    warnings = _unknown_labels(synthesis, settings)
    if order not in ("", "effect", "n"):
        names = {
            name for pool in synthesis.pools for e in pool.all_entries for name in values_of(e)
        }
        choices = suggest(order, ["effect", "n", *sorted(names)])
        problem = (
            f"'sort_forests' names '{order}', which is no `about` value or moderator. {choices}"
        )
        if order not in names:
            warnings.append(problem)
    return warnings


def _unknown_labels(synthesis: Synthesis, settings: ReportSettings) -> list[str]:
    """Warn of each label for a name that occurs nowhere in the collection.

    A failed analysis does not tell its levels, so labels are checked only if every model ran.
    """
    collection, meta = synthesis.collection, synthesis.settings
    analyses = [stack.at(0) for stack in collection.stacks]
    if not settings.labels or {a.model for a in analyses if a.result} != set(collection.models):
        return []
    known = {*synthesis.by_model, *meta.compare, *meta.columns, *(meta.moderators or ())}
    known |= {study.name for study in collection.studies} | {row.study for row in meta.published}
    known |= {name for text in collection.models.values() for name in re.findall(r"[\w.]+", text)}
    known |= {name for outcomes in collection.outcomes.values() for name in outcomes}
    known |= {word for name in known for word in re.findall(r"[\w.]+", name) if "(" in name}
    for variant in collection.variants.variant_of.values() if collection.variants else ():
        known |= {*variant.choices, *variant.choices.values(), variant.modifier, variant.level}
    known |= {row.score for study in collection.studies for row in study.reliability}
    facts = [study.about for study in collection.studies] + [row.about for row in meta.published]
    for analysis in analyses:
        facts.append(analysis.constants)
        known.add(analysis.outcome)
        known |= {name for row in analysis.descriptives for name in (row.variable, row.level)}
        if not analysis.result:
            continue
        for summary in analysis.result.sample:
            known |= {summary.name, *summary.counts}
        for effect in analysis.result.effects:
            known |= {effect.term, effect.parent, *effect.variables, *effect.term.split(":")}
    known |= {level_label(part) for values in facts for item in values.items() for part in item}
    if not known.issuperset(settings.labels):
        known |= {name for pool in synthesis.pools for e in pool.entries for name in values_of(e)}
    return [
        f"'labels' names '{name}', which is no model, study, column, term or level. "
        + suggest(name, sorted(known - {""}))
        for name in settings.labels
        if name not in known and name not in settings.labelled_in_files
    ]
